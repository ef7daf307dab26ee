"""The velocity with which the integrator leaves a state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._ode.dynamics import Dynamics


def velocities(dynamics: Dynamics, params: Mapping[str, Any], states: Array, t: float) -> Array:
    """dx/dt at each of the states, which have shape (count, variables)."""
    values = bind("var", dict(zip(dynamics.variables, states.T, strict=True)))
    values |= bind("param", params) | {leaf("time"): t}
    result = np.empty(states.shape)
    for column, value in enumerate(evaluate(dynamics.rhs, values)):
        result[:, column] = value
    return result
