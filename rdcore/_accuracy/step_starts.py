"""A start with steps, on cells. Sampled at the centres, a step would move by part of a cell."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rdcore._accuracy.sharpness import switches_in_space
from rdcore._base.checks import Array
from rdcore._language.expr import Expr, leaf, values_of
from rdcore._language.numeric import bind
from rdcore._space.model_on_grid import ModelOnGrid

_POINTS = 2**18  # for all the cells beside a step
_POINTS_TO_A_CELL = (2**6, 2**14)  # the least and the most
_IRRATIONALS = (0.6180339887498949, 0.4142135623730951, 0.7320508075688772)  # they spread evenly


def _positions(on_grid: ModelOnGrid, axis: int, cells: Array) -> Array:
    """Those at so many cells along an axis. Beyond its ends they are wrapped or mirrored."""
    assert on_grid.grid is not None
    count = on_grid.shape[axis]
    mirrored = count - np.abs(count - np.abs(cells))
    inside = cells % count if on_grid.geometry.wraps(axis) else mirrored
    return on_grid.grid.origin[axis] + inside * on_grid.spacing[axis]


def _cells_beside_steps(on_grid: ModelOnGrid, text: Expr) -> tuple[NDArray[np.intp], ...]:
    """The indices of those in which a comparison differs from that in a neighbour."""
    indices = np.indices(on_grid.shape, sparse=True)
    is_beside = np.zeros(on_grid.shape, dtype=bool)
    for switch in switches_in_space([text]):
        at_centre = on_grid.evaluate(switch)
        for neighbour in np.ndindex((3,) * len(indices)):
            coords = {
                axis: _positions(on_grid, axis, index + neighbour[axis] - 0.5)
                for axis, index in enumerate(indices)
            }
            is_beside |= on_grid.evaluate(switch, bind("coord", coords)) != at_centre
    return np.nonzero(is_beside)


def averaged_at_steps(on_grid: ModelOnGrid, text: Expr) -> Array:
    """A text at the cell centres, but beside a step its mean with weights 1 - |x - centre|/h.

    These keep both the mass and its centre, so the error hardly depends on where the step lies.
    """
    values = np.array(np.broadcast_to(on_grid.evaluate(text), on_grid.shape), dtype=float)
    cells = _cells_beside_steps(on_grid, text)
    count = int(np.clip(_POINTS // max(1, len(cells[0])), *_POINTS_TO_A_CELL))
    strides = (1 / count, *_IRRATIONALS)
    # Each cell has its own points, so that their errors cancel along a step.
    shifts = np.arange(len(cells[0]))[:, None] * _IRRATIONALS[-1]
    at_points = {}
    for axis, index in enumerate(cells):
        even = ((np.arange(count) + 0.5) * strides[axis] + shifts) % 1 * 2 - 1
        offsets = np.sign(even) * (1 - np.sqrt(1 - np.abs(even)))
        at_points[leaf("coord", axis)] = _positions(on_grid, axis, index[:, None] + 0.5 + offsets)
    for name in values_of([text], "array"):
        array = np.broadcast_to(on_grid.values[leaf("array", name)], on_grid.shape)
        at_points[leaf("array", name)] = array[cells][:, None]
    samples = np.asarray(on_grid.evaluate(text, at_points), dtype=float)
    first = samples[:, 0]  # equal samples then give their own value, to the bit
    with np.errstate(invalid="ignore"):
        values[cells] = first + (samples - first[:, None]).mean(axis=1)
    return values
