"""The equations in a few cells, each taken as if its state held everywhere."""

from __future__ import annotations

from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import K2, fraction_of_k2, well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import linearised


class CellSample:
    """Some cells, given by an array of indices for each axis, and a state for each of them."""

    def __init__(
        self, on_grid: ModelOnGrid, cells: tuple[Any, ...], state: Array, t: float
    ) -> None:
        self._on_grid = on_grid
        self._count = state.shape[1]
        self._values = {
            e: np.broadcast_to(value, on_grid.shape)[cells] if np.ndim(value) else value
            for e, value in on_grid.values.items()
            if e.op != "side"
        }
        self._values |= bind("var", dict(zip(on_grid.variables, state, strict=True)))
        self._values |= {fraction_of_k2(axis): 1.0 for axis in on_grid.geometry.axes}
        self._values[leaf("time")] = t

    def rates(self) -> Array:
        """Each variable's rate of change in each cell."""
        found = evaluate(at_steady_state(well_mixed(self._on_grid.rhs)), self._values)
        return np.array([np.broadcast_to(each, self._count) for each in found])

    def matrices(self, k: Array) -> Array:
        """J - k²D for each wavenumber and cell. An entry that is not finite counts as zero."""
        names = self._on_grid.variables
        entries = {
            (i, names.index(name)): entry
            for i, row in enumerate(linearised(self._on_grid.rhs))
            for name, entry in row.items()
        }
        result = np.zeros((len(k), self._count, len(names), len(names)))
        values = evaluate(list(entries.values()), self._values | {K2: k[:, None] ** 2})
        for (i, j), value in zip(entries, values, strict=True):
            result[..., i, j] = value
        return np.where(np.isfinite(result), result, 0.0)
