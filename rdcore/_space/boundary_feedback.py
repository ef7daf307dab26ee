"""What boundary conditions that use the state mean for a run: whether they can be met, how stiff.

Let u_b change by (1 - f) times a change in the edge cell's u. Zero flux has f = 0, and a fixed
value f = 1. The ghost cell is then -r times the edge cell, with r = 2f - 1. For r > 1 the Laplacian
has a mode (-1/r)ⁱ that clings to the boundary, with k² = (2 + r + 1/r)/h², above the usual 4/h².
With several variables, f is the largest eigenvalue of the matrix of such feedbacks.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import local_partials
from rdcore._language.expr import Expr, leaf
from rdcore._language.numeric import bind
from rdcore._space import spectra
from rdcore._space.boundaries import Geometry
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import ModelError


class _AtSide:
    """The conditions on one side, in the cells along it."""

    def __init__(
        self, on_grid: ModelOnGrid, values: dict[Expr, Any], boundary: Geometry, axis: int, end: int
    ) -> None:
        self._on_grid = on_grid
        self._values = values
        self._side = boundary.side(axis, end)
        self._is_beside = on_grid.habitat(on_grid.evaluate(self._side.cells)) != 0
        self._conditions = {name: boundary.condition(name, axis, end) for name in on_grid.variables}

    def _evaluate(self, e: Expr) -> Array:
        on_grid = self._on_grid
        return np.asarray(on_grid.habitat(on_grid.evaluate(e, self._values))[self._is_beside])

    def require_solvable(self) -> None:
        for name, condition in self._conditions.items():
            if not condition.uses_state:
                continue
            what = f"The boundary condition of {name} at {self._side.name}"
            if not np.isfinite(self._evaluate(condition.value)).all():
                raise ModelError(
                    f"{what} gives no finite value at the start. Check that it is defined there, "
                    f"and that the conditions determine {name}: u = v with v = u does not. For "
                    "free exchange use rd.Neumann('k*(v - u)') and its opposite, with a large k."
                )
            if np.any(self._evaluate(condition.margin) < 0):
                raise ModelError(
                    f"{what} cannot be met on this grid: its inflow rises with the state by more "
                    "than 2/h. Check its sign (the derivative is outward), or use a finer grid."
                )

    def _response(self, value: Expr) -> dict[str, Array]:
        """The change in a value on the boundary, when each variable changes in the edge cells."""
        response: dict[str, Any] = {}
        for e, slope in local_partials([value])[0].items():
            if e.op == "var":
                parts = {e.value: 1.0}
            else:  # a mean, to which those cells contribute their share
                parts = {
                    k: self._is_beside.mean() * d for k, d in self._response(e.args[0]).items()
                }
            for name, part in parts.items():
                response[name] = response.get(name, 0) + self._evaluate(slope) * part
        return response

    def feedback(self) -> float:
        """The largest f among the cells."""
        names = [name for name, each in self._conditions.items() if each.uses_state]
        if not names or not self._is_beside.any():
            return 0.0
        matrices = np.tile(np.eye(len(names)), (int(self._is_beside.sum()), 1, 1))
        for row, name in enumerate(names):
            response = self._response(self._conditions[name].value)
            for column, other in enumerate(names):
                matrices[:, row, column] -= response.get(other, 0)
        matrices[~np.isfinite(matrices)] = 0
        return float(spectra.eigenvalues(matrices).real.max())


def stiffening(on_grid: ModelOnGrid, state: Array, t: float) -> list[float]:
    """The factor by which the conditions raise the largest k² along each axis, at a state.

    Raises `ModelError` if they cannot be met there.
    """
    geometry = on_grid.geometry
    values = bind("var", dict(zip(on_grid.variables, state, strict=True))) | {leaf("time"): t}
    factors = [1.0 for _ in geometry.axes]
    for boundary, axis, end in geometry.sides() if geometry.uses_state else ():
        side = _AtSide(on_grid, values, boundary, axis, end)
        side.require_solvable()
        r = max(1, 2 * side.feedback() - 1)
        factors[axis] = max(factors[axis], (2 + r + 1 / r) / 4)
    return factors
