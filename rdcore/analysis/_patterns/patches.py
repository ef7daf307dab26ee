"""The high and the low patches of a field, and which of them are round.

The field is blurred, and thresholded at the local mid-range (max + min)/2. Patches are the
connected components of each side, and their inscribed radii come from a distance transform.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._patterns.field import Cells, Field

# Shapes are measured at about this many cells a wavelength, whatever the grid had.
_CELLS_PER_WAVELENGTH = 24
_MOST_CELLS = 4e6
# Lengths in wavelengths: the blur that removes noise, and the window of the local range.
_BLUR = 1 / 16
_WINDOW = 2.5
# Where the local range is under this fraction of the largest, there is only background.
_FLAT = 0.5
# A gap either side of the middle of the range separates patches that touch only at a saddle.
_GAP = 0.05
# A patch is round if its area is at most this many times that of the largest disc inside it.
# In 3D the ratio of radii is the same.
_ROUND = 1.9


@dataclass(frozen=True)
class Patches:
    """For each connected patch, its fraction of the habitat and whether it is round."""

    areas: Array
    is_round: Cells

    @property
    def count(self) -> int:
        """The number of round patches."""
        return int(self.is_round.sum())

    @property
    def round_fraction(self) -> float:
        """The fraction of the patches' area that lies in round ones."""
        return float(self.areas[self.is_round].sum() / self.areas.sum()) if self.count else 0.0


def smoothed(field: Field, wavelength: float) -> Field:
    """The field on cells that suit `wavelength`, blurred within the habitat only."""
    from scipy import ndimage

    shape = field.values.shape
    ndim = field.values.ndim
    sums = field.values
    weights = field.habitat.astype(float)
    finest = max(1, int((_MOST_CELLS / sums.size) ** (1 / ndim)))
    for axis, (n, h) in enumerate(zip(shape, field.spacing, strict=True)):
        ratio = _CELLS_PER_WAVELENGTH * h / wavelength
        if ratio < 0.5:  # the grid is finer than is needed, so merge cells
            starts = np.linspace(0, n, math.ceil(n * ratio), endpoint=False).astype(int)
            sums, weights = (np.add.reduceat(each, starts, axis) for each in (sums, weights))
        else:
            copies = min(max(1, round(ratio)), finest, _CELLS_PER_WAVELENGTH // 2)
            sums, weights = (np.repeat(each, copies, axis) for each in (sums, weights))
    spacing = tuple(length / n for length, n in zip(field.size, sums.shape, strict=True))
    # At least 0.4 of an original cell, which rounds off the steps that repeating made.
    sigma = [
        min(max(_BLUR * wavelength, 0.4 * old) / new, n)
        for old, new, n in zip(field.spacing, spacing, sums.shape, strict=True)
    ]
    habitat = weights > 0
    sums, weights = (ndimage.gaussian_filter(a, sigma, mode=field.modes) for a in (sums, weights))
    values = np.divide(sums, weights, out=np.zeros(sums.shape), where=habitat)
    return replace(field, values=values, habitat=habitat, spacing=spacing)


def thinned(field: Field, wavelength: float) -> Field:
    """A smoothed field with only about eight cells a wavelength, for measures that need no more."""
    axes = zip(field.values.shape, field.spacing, strict=True)
    steps = [max(1, min(int(wavelength / 7 / h), n // 8)) for n, h in axes]
    kept = tuple(slice(step // 2, None, step) for step in steps)
    spacing = tuple(step * h for step, h in zip(steps, field.spacing, strict=True))
    return replace(field, values=field.values[kept], habitat=field.habitat[kept], spacing=spacing)


def cells_in(length: float, field: Field) -> list[int]:
    """How many cells cover `length` along each axis, but no more than it has."""
    axes = zip(field.values.shape, field.spacing, strict=True)
    return [min(math.ceil(length / h), n) for n, h in axes]


def high_and_low(field: Field, wavelength: float) -> tuple[Cells, Cells]:
    """The cells above and below the middle of the local range, which follows any trend."""
    from scipy import ndimage

    window = [2 * n + 1 for n in cells_in(_WINDOW * wavelength / 2, field)]
    least = field.values[field.habitat].min()
    most = field.values[field.habitat].max()
    # Cells outside the habitat take a value that cannot win either filter.
    top = ndimage.maximum_filter(
        np.where(field.habitat, field.values, least), window, mode=field.modes
    )
    bottom = ndimage.minimum_filter(
        np.where(field.habitat, field.values, most), window, mode=field.modes
    )
    is_flat = top - bottom < _FLAT * (top - bottom).max()
    top = np.where(is_flat, most, top)
    bottom = np.where(is_flat, least, bottom)
    above = field.values - (top + bottom) / 2
    gap = _GAP * (top - bottom)
    return field.habitat & (above > gap), field.habitat & (above < -gap)


def label(cells: Cells, periodic: tuple[bool, ...]) -> tuple[NDArray[np.intp], int]:
    """Number the connected patches from 1, joining those that meet across a periodic boundary."""
    from scipy import ndimage, sparse

    labels, count = ndimage.label(cells)
    for axis in np.flatnonzero(periodic):
        first, last = (np.take(labels, [end], axis).ravel() for end in (0, -1))
        meet = (first > 0) & (last > 0)
        pairs = first[meet], last[meet]
        adjacency = sparse.csr_matrix((np.ones(meet.sum()), pairs), (count + 1,) * 2)
        groups, merged = sparse.csgraph.connected_components(adjacency, directed=False)
        labels = merged[labels]
        count = groups - 1
    return labels, count


def measure(cells: Cells, field: Field, wavelength: float) -> Patches:
    """The area and the roundness of each patch that `cells` form.

    Depth is the distance to the rest of the habitat, not to a boundary, so half a spot at a
    boundary is as deep as a whole one and stays round.
    """
    from scipy import ndimage

    labels, count = label(cells, field.periodic)
    if not count:
        return Patches(np.zeros(0), np.zeros(0, dtype=bool))
    margins = np.multiply(cells_in(wavelength, field), field.periodic)
    padded = np.pad(cells | ~field.habitat, [(m, m) for m in margins], mode="wrap")
    depth = ndimage.distance_transform_edt(padded, sampling=field.spacing)
    depth = depth[tuple(slice(m, m + n) for m, n in zip(margins, cells.shape, strict=True))]
    radii = np.zeros(count + 1)
    np.maximum.at(radii, labels[cells], depth[cells])
    # On a grid too large to refine, the deepest cell misses the centre by a sizeable part.
    radii += max(0, min(field.spacing) - 1.5 * wavelength / _CELLS_PER_WAVELENGTH) / 2
    sizes = np.bincount(labels[cells], minlength=count + 1)[1:]
    unit_ball = math.pi ** (cells.ndim / 2) / math.gamma(cells.ndim / 2 + 1)
    balls = unit_ball * np.prod([radii[1:] / h for h in field.spacing], axis=0)
    is_round = (sizes <= _ROUND ** (cells.ndim / 2) * balls) | (cells.ndim == 1)
    return Patches(sizes / field.habitat.sum(), is_round)
