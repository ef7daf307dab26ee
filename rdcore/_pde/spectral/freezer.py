"""The constants that stand for the coefficients of the frozen terms, at the state of the moment."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import Expr, leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._pde.spectral.frozen import Entry
from rdcore._pde.spectral.symbols import order_of
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import values_in

_SAMPLED_CELLS = 1024
_OUTLIER = 10  # a cell's rate over the median, from which the mean leaves it out

# Where the step times a cell's excess over the mean rate nears the limit of stability, the mean
# leans towards the fast cells, by this power of their rates.
_NEAR_INSTABILITY = 2.5
_LEANING = 3
_STIFF_OUTLIER = 100

# The stiffest modes are stable while the true diffusivity is under 1.68 times the frozen one.
_LARGEST_OVER_FROZEN = 1.25

_MILD_CONTRAST = 3


class Frozen(NamedTuple):
    coefficients: Array
    overdamping: Array  # the rows `contrast` and `damping` of src_c/pde/spectral/modes.h


class _Group:
    """The entries of the reactions, or those of the spatial terms."""

    def __init__(self, entries: Sequence[Entry], peaks: Array, *, is_spatial: bool) -> None:
        self.indices = [
            k for k, each in enumerate(entries) if bool(order_of(each.symbol)) == is_spatial
        ]
        self.roots = [entries[k].coefficient for k in self.indices]
        self.is_own = np.array([entries[k].row == entries[k].column for k in self.indices], bool)
        self.signs = -np.sign(peaks[self.indices])  # of a coefficient that damps
        self._peaks = np.abs(peaks[self.indices])

    def overdamping(self, table: Array, coefficients: Array) -> tuple[float, float]:
        """How far the constants damp some cell more than its own values do, and how fast."""
        frozen = self.signs * coefficients
        weakest = np.maximum((self.signs[:, None] * table).min(axis=1), 0)
        is_overdamped = self.is_own & (frozen > _MILD_CONTRAST * weakest)
        if not is_overdamped.any():
            return 1, 0
        with np.errstate(all="ignore"):
            contrasts = frozen[is_overdamped] / weakest[is_overdamped]
        return contrasts.max(), (frozen * self._peaks)[is_overdamped].max()


class Freezer:
    def __init__(self, on_grid: ModelOnGrid, entries: Sequence[Entry], peaks: Array) -> None:
        """`peaks` holds the value of each entry's symbol that is largest in magnitude."""
        self._on_grid = on_grid
        self._count = len(entries)
        self._reactions = _Group(entries, peaks, is_spatial=False)
        self._spatial = _Group(entries, peaks, is_spatial=True)
        stride = (math.prod(on_grid.shape) / _SAMPLED_CELLS) ** (1 / len(on_grid.shape))
        self._sample = (slice(None, None, max(1, round(stride))),) * len(on_grid.shape)
        self._sampled_values = values_in(on_grid, self._sample)
        self.last_sample: Array | None = None  # of the state

    def _table(self, group: _Group, values: Mapping[Expr, Any], state: Array, t: float) -> Array:
        """A group's coefficients in some cells. All are zero in a cell where one is not finite."""
        fields = bind("var", dict(zip(self._on_grid.variables, state, strict=True)))
        found = evaluate(group.roots, {**values, **fields, leaf("time"): t})
        table = np.empty((len(found), *state.shape[1:]))
        for row, value in zip(table, found, strict=True):
            row[...] = value
        table = table.reshape(len(table), -1)
        if not np.isfinite(table).all():
            table[:, ~np.isfinite(table).all(axis=0)] = 0
        return table

    def _activity(self, sample: Array) -> Array:
        """For each sampled cell, the square of its change since the last look, in any units."""
        last = sample if self.last_sample is None else self.last_sample
        self.last_sample = sample
        changes = np.abs(sample - last)
        largest = changes.max(axis=1, keepdims=True)
        if not largest.any():
            return np.ones(sample.shape[1])
        return np.asarray(((changes / np.where(largest, largest, 1)) ** 2).sum(axis=0))

    def _of_reactions(self, state: Array, t: float, step: float) -> tuple[Array, Array]:
        """The mean Jacobian over the cells that are changing, which is where errors are made.

        All its entries take the same weights, so it conserves what the reactions do.
        """
        sample = state[(slice(None), *self._sample)].copy()
        table = self._table(self._reactions, self._sampled_values, sample, t)
        rates = np.abs(table[self._reactions.is_own]).sum(axis=0)
        median = np.partition(rates, len(rates) // 2)[len(rates) // 2]
        activity = self._activity(sample.reshape(len(sample), -1)) + 1e-100
        weights = activity * (rates <= _OUTLIER * median)
        mean_rate = (rates * weights).sum() / weights.sum()
        if step * (rates.max() - mean_rate) > _NEAR_INSTABILITY:
            leaning = (rates / rates.max()) ** _LEANING + 1e-100
            weights = activity * leaning * (rates <= _STIFF_OUTLIER * median)
        return table, (table * (weights / weights.sum())).sum(axis=1)

    def _of_spatial_terms(self, state: Array, t: float) -> tuple[Array, Array]:
        """The mean of a cross term, and nearly the largest of a variable's own diffusivity."""
        group = self._spatial
        table = self._table(group, self._on_grid.values, state, t)
        means = table.mean(axis=1)
        largest = (group.signs[:, None] * table).max(axis=1)
        bounds = group.signs * np.maximum(group.signs * means, largest / _LARGEST_OVER_FROZEN)
        return table, np.where(group.is_own, bounds, means)

    def freeze(self, state: Array, t: float, step: float) -> Frozen:
        """`step` is the length of the recent ones."""
        frozen = Frozen(np.zeros(self._count), np.zeros((2, 2)))
        for column, group in enumerate((self._reactions, self._spatial)):
            if not group.indices:
                continue
            if group is self._reactions:
                table, coefficients = self._of_reactions(state, t, step)
            else:
                table, coefficients = self._of_spatial_terms(state, t)
            frozen.coefficients[group.indices] = coefficients
            frozen.overdamping[:, column] = group.overdamping(table, coefficients)
        return frozen
