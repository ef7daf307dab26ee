"""A model's well-mixed rates and their exact Jacobian, on many states at once."""

from __future__ import annotations

import numpy as np

from rdcore._checks import Array
from rdcore._language.calculus import linearise, well_mixed
from rdcore._language.expr import AXES, TIME, ZERO, values_of
from rdcore._language.numeric import bind, evaluate
from rdcore.errors import ModelError
from rdcore.model import Model, require_model


class Kinetics:
    """States have shape (..., variables)."""

    def __init__(self, model: Model) -> None:
        require_model(model)
        if model.impulses or model._system.is_map:
            raise ModelError(
                f"This takes differential equations without impulses, not a "
                f"{'model with them' if model.impulses else 'map'}. For its fixed point use "
                "rd.analysis.periodic_orbit(model, guess)."
            )
        self.variables = model.variables
        self._rates = well_mixed(model._system.rates)
        used = values_of(self._rates, "param")
        varying = [f"the array {name}" for name in used if np.ndim(model.params[name])]
        varying += [AXES[axis] for axis in values_of(self._rates, "coord")]
        varying += ["t"] * any(rate.depends & TIME for rate in self._rates)
        if varying:
            raise ModelError(
                f"The reactions depend on {varying[0]}, so the model has no uniform steady state. "
                "Put a constant parameter in its place."
            )
        self._params = bind("param", model.params)
        rows = linearise(self._rates)
        self._entries = [row.get(name, ZERO) for row in rows for name in self.variables]

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """The rates, and the Jacobians with shape (..., variables, variables)."""
        n = len(self.variables)
        by_name = dict(zip(self.variables, np.moveaxis(states, -1, 0), strict=True))
        values = evaluate([*self._rates, *self._entries], self._params | bind("var", by_name))
        table = np.empty((*states.shape[:-1], len(values)))
        for column, value in enumerate(values):
            table[..., column] = value
        return table[..., :n], table[..., n:].reshape(*states.shape, n)
