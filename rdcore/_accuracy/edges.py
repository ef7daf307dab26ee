"""The edges in a problem's text. Cells move each to the nearest face, alike on several grids."""

from __future__ import annotations

import numpy as np

from rdcore._accuracy.narrow import axes_of, profiles_in
from rdcore._accuracy.sharpness import switches_in_space
from rdcore._accuracy.trials import Shape, Trials
from rdcore._base.checks import Array
from rdcore._language.expr import Expr, is_static
from rdcore._language.numeric import bind
from rdcore._space.model_on_grid import ModelOnGrid

_SAMPLES = 2**14  # along an axis, between which edges are sought
_BISECTIONS = 40
_ON_A_FACE = 1e-11  # the distance from it, as a share of the axis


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
