"""The equations in a few cells, each taken as if its state held everywhere."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import K2, Partials, fraction_of_k2, linearise, well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import DELAYED, Expr, leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._language.sharing import around_totals, with_entries
from rdcore._space.model_on_grid import ModelOnGrid


@functools.lru_cache(maxsize=64)
def linearised(rhs: tuple[Expr, ...]) -> tuple[list[Partials], list[str]]:
    """The rows of J - k²D, with delayed values held fixed at the present ones.

    Shared totals are kept apart, and their names are returned too: see `around_totals`.
    """
    rows, totals = around_totals(rhs, linearise)
    if totals:
        rows = with_entries(rows, well_mixed)
    if any(root.depends & DELAYED for root in rhs):
        rows = with_entries(rows, at_steady_state)
    return rows, totals


def linear_matrices(
    on_grid: ModelOnGrid, values: Mapping[Expr, Any], shape: tuple[int, ...]
) -> Array:
    """J - k²D at values of that shape. An entry that is not finite counts as zero."""
    rows, totals = linearised(on_grid.rhs)
    columns = {name: j for j, name in enumerate([*on_grid.variables, *totals])}
    entries = {
        (i, columns[name]): entry for i, row in enumerate(rows) for name, entry in row.items()
    }
    result = np.zeros((*shape, len(columns), len(columns)))
    for (i, j), value in zip(entries, evaluate(list(entries.values()), values), strict=True):
        result[..., i, j] = value
    result[~np.isfinite(result)] = 0
    for _ in totals:  # the chain rule, through the last one
        with np.errstate(all="ignore"):
            result = result[..., :-1, :-1] + result[..., :-1, -1:] * result[..., -1:, :-1]
        result[~np.isfinite(result)] = 0
    return result


def values_in(on_grid: ModelOnGrid, cells: tuple[Any, ...]) -> dict[Expr, Any]:
    """The parameters and the position in some cells, given by indices or a slice for each axis."""
    found = {e: value for e, value in on_grid.values.items() if e.op != "side"}
    for e, value in found.items():
        if e.op == "coord" and not isinstance(cells[e.value], slice):
            found[e] = value.ravel()[np.asarray(cells[e.value])]
        elif isinstance(value, np.ndarray) and value.ndim:
            found[e] = np.broadcast_to(value, on_grid.shape)[cells]
    return found


class CellSample:
    """Some cells, given by an array of indices for each axis, and a state for each of them."""

    def __init__(
        self, on_grid: ModelOnGrid, cells: tuple[Any, ...], state: Array, t: float
    ) -> None:
        self._on_grid = on_grid
        self._state = state
        self._values = values_in(on_grid, cells)
        self._values |= bind("var", dict(zip(on_grid.variables, state, strict=True)))
        self._values |= {fraction_of_k2(axis): 1.0 for axis in on_grid.geometry.axes}
        self._values[leaf("time")] = t

    def rates(self) -> Array:
        """Each variable's rate of change in each cell."""
        rates = np.empty(self._state.shape)
        found = evaluate(at_steady_state(well_mixed(self._on_grid.rhs)), self._values)
        for row, each in zip(rates, found, strict=True):
            row[...] = each
        return rates

    def matrices(self, k: Array) -> Array:
        """J - k²D for each wavenumber and cell."""
        values = self._values | {K2: k[:, None] ** 2}
        return linear_matrices(self._on_grid, values, (len(k), self._state.shape[1]))


def geometric(low: float, high: float, count: int) -> Array:
    """`np.geomspace`, in a tenth of its time."""
    return np.asarray(low * (high / low) ** (np.arange(count) / (count - 1)))
