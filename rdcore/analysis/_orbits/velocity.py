"""The velocity with which the integrator leaves a state."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics
from rdcore._ode.switches import find_switches

_LOOK_AHEAD = 1e-6  # how far to search for switches in time, relative to t


@functools.lru_cache(maxsize=64)
def _flow_with_jumps(dynamics: Dynamics) -> Dynamics | None:
    """The dynamics without their impulses; None unless the velocity jumps with the state."""
    flow = replace(dynamics, impulses=())
    switches = find_switches(flow, includes_time=False)
    return flow if switches and switches.may_slide else None


def velocities(dynamics: Dynamics, params: Mapping[str, Any], states: Array, t: float) -> Array:
    """dx/dt at each of the states, which have shape (count, variables).

    On a threshold it is that of the side which the flow enters, or of the sliding motion. A
    parameter may have a value for each state.
    """
    flow = _flow_with_jumps(dynamics)
    if flow and len(states):
        swept = {name: np.asarray(each, float) for name, each in params.items() if np.ndim(each)}
        starts = np.ascontiguousarray(states, dtype=float)
        end = t + _LOOK_AHEAD * (abs(t) or 1)
        job = jobs.Job(flow, params, starts, t, end, "dop853", swept=swept, threads=1)
        return jobs.prepare(job, None).velocities()
    values = bind("var", dict(zip(dynamics.variables, states.T, strict=True)))
    values |= bind("param", params) | {leaf("time"): t}
    result = np.empty(states.shape)
    for column, value in enumerate(evaluate(dynamics.rhs, values)):
        result[:, column] = value
    return result
