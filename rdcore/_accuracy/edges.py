"""The edges in a problem's text. Cells move each to the nearest face, alike on several grids."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rdcore._accuracy.narrow import axes_of, profiles_in
from rdcore._accuracy.sharpness import switches_in_space
from rdcore._accuracy.trials import Shape, Trials
from rdcore._base.checks import Array
from rdcore._language.expr import Expr, is_static, leaf, values_of
from rdcore._language.numeric import bind
from rdcore._space.model_on_grid import ModelOnGrid

_SAMPLES = 2**14  # along an axis, between which edges are sought
_BISECTIONS = 40
_ON_A_FACE = 1e-11  # the distance from it, as a share of the axis

_POINTS = 2**19  # in all the cells that an edge cuts
_POINTS_TO_A_CELL = (2**6, 2**18)  # the least and the most
_IRRATIONALS = (0.6180339887498949, 0.4142135623730951, 0.7320508075688772)  # they spread evenly


class Edges:
    """Those in the equations, the sides and the impulses.

    A *straight* one stands still across one axis, so its distance from the faces is known.
    """

    def __init__(self, trials: Trials) -> None:
        self._straight: list[tuple[int, float]] = []  # the axis, and the share of its length
        self.are_all_straight = True
        for switch in switches_in_space(trials.equations):
            axes = axes_of(switch)
            if is_static(switch) and len(axes) == 1 and profiles_in([switch]) == [switch]:
                places = _places(trials.on_grid, switch, axes[0])
                self._straight += [(axes[0], place) for place in places]
            elif axes or not is_static(switch):  # else it compares arrays, which jump at faces
                self.are_all_straight = False

    def shifts(self, shape: Shape) -> Array:
        """How far such cells move each straight edge, as a share of its axis."""
        moved = [round(place * shape[axis]) / shape[axis] - place for axis, place in self._straight]
        return np.where(np.abs(moved) > _ON_A_FACE, moved, 0.0)

    def ratio(self, coarse: Shape, fine: Shape) -> float:
        """The finer cells' shift over the coarser ones', for the edge at which that is largest."""
        before = np.abs(self.shifts(coarse))
        after = np.abs(self.shifts(fine))
        return float((after / np.maximum(before, _ON_A_FACE)).max(initial=0))

    def cells_moved(self, shape: Shape) -> float:
        """The sum of the shifts, in cells."""
        return float(np.abs(self.shifts(shape)) @ [shape[axis] for axis, _ in self._straight])


def _places(on_grid: ModelOnGrid, switch: Expr, axis: int) -> Array:
    """Where a comparison in one coordinate changes, as shares of the axis."""
    grid = on_grid.grid
    assert grid is not None

    def holds(shares: Array) -> Array:
        coords = {axis: grid.origin[axis] + grid.size[axis] * shares}
        return np.asarray(on_grid.evaluate(switch, bind("coord", coords)))

    samples = np.linspace(0, 1, _SAMPLES)
    changes = np.flatnonzero(np.diff(holds(samples)))
    low = samples[changes]
    high = samples[changes + 1]
    before = holds(low)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before = holds(middle) == before
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    return low


def _cut_cells(on_grid: ModelOnGrid, text: Expr) -> tuple[NDArray[np.intp], ...]:
    """The indices of the cells in which a comparison differs between the centre and a corner."""
    assert on_grid.grid is not None
    centres = on_grid.grid.coords
    is_cut = np.zeros(on_grid.shape, dtype=bool)
    for switch in switches_in_space([text]):
        at_centre = on_grid.evaluate(switch)
        for corner in np.ndindex((2,) * len(centres)):
            offsets = (np.array(corner) - 0.5) * on_grid.spacing
            coords = {axis: centres[axis] + offset for axis, offset in enumerate(offsets)}
            is_cut |= on_grid.evaluate(switch, bind("coord", coords)) != at_centre
    return np.nonzero(is_cut)


def averaged_at_edges(on_grid: ModelOnGrid, text: Expr) -> Array:
    """A text at the cell centres, but its mean over each cell that one of its edges cuts."""
    grid = on_grid.grid
    assert grid is not None
    values = np.array(np.broadcast_to(on_grid.evaluate(text), grid.shape), dtype=float)
    cells = _cut_cells(on_grid, text)
    count = int(np.clip(_POINTS // max(1, len(cells[0])), *_POINTS_TO_A_CELL))
    steps = (1 / count, *_IRRATIONALS)
    # Each cell has its own points, so that their errors cancel along an edge.
    shifts = np.arange(len(cells[0]))[:, None] * _IRRATIONALS[-1]
    at_points = {}
    for axis, index in enumerate(cells):
        within = ((np.arange(count) + 0.5) * steps[axis] + shifts) % 1
        place = grid.origin[axis] + (index[:, None] + within) * grid.spacing[axis]
        at_points[leaf("coord", axis)] = place
    for name in values_of([text], "array"):
        array = np.broadcast_to(on_grid.values[leaf("array", name)], grid.shape)
        at_points[leaf("array", name)] = array[cells][:, None]
    samples = np.asarray(on_grid.evaluate(text, at_points), dtype=float)
    first = samples[:, 0]  # equal samples then give their own value, to the bit
    with np.errstate(invalid="ignore"):
        values[cells] = first + (samples - first[:, None]).mean(axis=1)
    return values
