"""The tables of src_c/pde/convolution, from the weights of a kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._core import native
from rdcore._language.calculus import has_as_factor
from rdcore._language.expr import STENCILS, Expr, fold, is_spatial, leaf, rebuild, total, walk
from rdcore._language.numeric import ARBITRARY
from rdcore._pde.spectral.transforms import half_spectrum, next_fast_size
from rdcore._space.kernel_weights import Weights, weights_of
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import GridWarning

_ROUNDING = 1e-17  # of the largest weight
_LAYERS_OF_WEIGHTS = 4  # beyond one dimension, where each takes much memory

# Direct sums are quicker up to about this many weights; and then by these factors on a line, whose
# transform has no lanes, and where faint results may need several levels.
_MOST_SUMMED = 64
_ON_A_LINE = 4
_WITH_LEVELS = 8

_COST = 60  # of a cell, in additions
_ANY = leaf("input", "any value")


def _cells(points: NDArray[np.intp], n: int, period: int) -> NDArray[np.int32]:
    """The cell at each of some points. A period of 0 extends by zeros, and one of 2n by mirrors."""
    if not period:
        return np.where((points >= 0) & (points < n), points, -1).astype(np.int32)
    within = points % period
    return np.where(within < n, within, period - 1 - within).astype(np.int32)


class Convolution:
    """The members of `rd_convolution`, apart from the fields. The axes are those of memory."""

    def __init__(
        self, on_grid: ModelOnGrid, weights: Weights, periods: Sequence[int], layers: int
    ) -> None:
        """`periods` is as for `_cells`. With no `layers`, faint results are set to zero."""
        layout = on_grid.layout
        self._shape = layout.shape
        self._periods = np.zeros(3, dtype=int)
        self._periods[list(layout.axes)] = periods
        first = np.zeros(3, dtype=int)
        first[list(layout.axes)] = weights.first
        shape = np.ones(3, dtype=int)
        shape[list(layout.axes)] = weights.values.shape
        values = np.empty((1, *shape))
        layout.in_grid_order(values)[0] = weights.values
        faintest = native.LAYER**layers if layers else _ROUNDING
        is_kept = np.abs(values[0]) > faintest * np.abs(values).max()
        self._offsets = np.array(np.nonzero(is_kept)) + first[:, None]
        self.weights = values[0][is_kept]
        self.mass = math.fsum(self.weights) if len(self.weights) < 1e5 else self.weights.sum()
        self.keeps_uniform = all(periods)
        self._is_line = self._shape[:2] == (1, 1)
        most = _MOST_SUMMED * (_ON_A_LINE if self._is_line else 1) * (_WITH_LEVELS if layers else 1)
        self.cost = min(len(self.weights), _COST)
        self.spectra: Array | None = None
        if len(self.weights) <= most:
            self._prepare_sums()
        else:
            self._prepare_transforms(layers)

    def _extend(self, before: Sequence[int]) -> None:
        axes = zip(self.points, before, self._shape, self._periods, strict=True)
        self.cells = [_cells(np.arange(size) - low, n, period) for size, low, n, period in axes]

    def _prepare_sums(self) -> None:
        highest = self._offsets.max(axis=1, initial=0)
        self.points = (self._shape + highest - self._offsets.min(axis=1, initial=0)).tolist()
        self._extend(highest)
        reads = tuple(highest[:, None] - self._offsets)
        self.offsets = np.ravel_multi_index(reads, self.points).astype(np.int64)
        self.work = math.prod(self.points) + native.SUMMED_CELLS

    def _prepare_transforms(self, most_layers: int) -> None:
        reach = np.abs(self._offsets).max(axis=1)
        axes = zip(self._shape, reach.tolist(), self._periods.tolist(), strict=True)
        self.points = [period or next_fast_size(n + far) for n, far, period in axes]
        self._extend((0, 0, 0))
        self.along = [half_spectrum(self.points[a], a == 2 and self._is_line) for a in range(3)]
        self.strips = self.points[2] // 2 // native.LINE + 1
        sizes = np.abs(self.weights)
        layer_of = (np.log(sizes / sizes.max()) / math.log(native.LAYER)).astype(int)
        self.n_layers = min(most_layers, int(layer_of.max()) + 1)
        in_strip = self.points[1] * native.LANES
        self.work = self.strips * self._shape[0] * in_strip
        self.spectrum = self.strips * self.points[0] * in_strip  # the doubles in one
        needed = 8.0 * (self.work + (4 + 2 * self.n_layers) * self.spectrum)
        machine.require_memory(needed, "A convolution", "Use a coarser grid or a shorter kernel.")
        parts = [self.weights, *(self.weights * (layer_of == a) for a in range(self.n_layers))]
        self.norms = np.array([np.abs(part).sum() for part in parts])
        self.spectra = native.aligned_zeros(len(parts) * self.spectrum)
        for part, spectrum in zip(parts, np.split(self.spectra, len(parts)), strict=True):
            self._transform(part, spectrum)

    def _transform(self, weights: Array, spectrum: Array) -> None:
        dense = np.zeros(self.points)
        dense[tuple(self._offsets)] = weights / dense.size
        half = np.fft.rfftn(dense)
        half = np.pad(half, [(0, 0), (0, 0), (0, self.strips * native.LINE - half.shape[2])])
        strips = half.reshape(*self.points[:2], self.strips, -1).transpose(2, 1, 0, 3)
        lanes = spectrum.reshape(*strips.shape[:3], 2, -1)
        lanes[..., 0, :] = strips.real
        lanes[..., 1, :] = strips.imag


def _is_harmless(on_grid: ModelOnGrid, name: str, rhs: Expr, terms: list[Expr]) -> bool:
    """Whether these terms only add to a rate per head, so that faint values of them do nothing."""
    faint = leaf("input", "faint")

    def in_one_cell(old: Expr, args: list[Expr]) -> Expr:
        if old in terms:
            return faint
        if old.op in STENCILS:  # what it moves is a factor of it
            return args[-1] * (total(args[:-1]) + 1)
        return _ANY if is_spatial(old) or old.op == "delayed" else rebuild(old, args)

    (local,) = fold([rhs], in_one_cell)
    if faint not in walk([local]):
        return True
    others = [_ANY, leaf("time"), *(leaf("var", each) for each in on_grid.variables)]
    values = {e: ARBITRARY / k for k, e in enumerate(others, start=1)} | {faint: 0.0}
    at_zero = on_grid.habitat(on_grid.evaluate(local, values))
    return has_as_factor(local, name) and bool(np.all(np.isfinite(at_zero) & (at_zero != 0)))


def layers_for(on_grid: ModelOnGrid, terms: list[Expr]) -> int:
    """The layers that the weights of some of a model's terms need; see convolution.h."""
    equations = zip(on_grid.variables, on_grid.rhs, strict=True)
    if not on_grid.neutral_terms and all(_is_harmless(on_grid, *each, terms) for each in equations):
        return 0
    return native.LEVELS if len(on_grid.shape) == 1 else _LAYERS_OF_WEIGHTS


def convolution_of(on_grid: ModelOnGrid, term: Expr) -> Convolution:
    """The tables of a convolve node."""
    alike = [e for e in walk(on_grid.rhs) if e.op == term.op and e.value == term.value]
    layers = layers_for(on_grid, alike)
    wraps = tuple(map(on_grid.geometry.wraps, on_grid.geometry.axes))
    faintest = native.LAYER**layers if layers else _ROUNDING
    profile = term.value.profile(on_grid.values)
    weights = weights_of(profile, on_grid.shape, on_grid.spacing, wraps, faintest)
    if weights.caveat:
        warn(weights.caveat, GridWarning)
    return Convolution(on_grid, weights, np.multiply(on_grid.shape, wraps).tolist(), layers)
