"""One variable on a grid, checked and cut down to what a measure of its pattern needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore.boundary import EDGE, resolve, side_names
from rdcore.errors import ModelError
from rdcore.grid import Grid, on_cells, require_grid, require_shape
from rdcore.network import refuse_network
from rdcore.solution import Solution

Cells = NDArray[np.bool_]


@dataclass(frozen=True)
class Field:
    """Departures from the mean over the habitat, in units of `scale`, and zero outside it."""

    values: Array
    habitat: Cells
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]
    scale: float  # the largest magnitude, divided out so that no square overflows

    @property
    def size(self) -> tuple[float, ...]:
        return tuple(n * h for n, h in zip(self.values.shape, self.spacing, strict=True))

    @property
    def modes(self) -> list[str]:
        """How `scipy.ndimage` is to continue the field along each axis."""
        return ["wrap" if is_periodic else "reflect" for is_periodic in self.periodic]


def _periodic_axes(grid: Grid) -> list[bool]:
    """For each axis, whether it is periodic for any variable."""
    boundary = grid.boundary
    variables = [""]
    if isinstance(boundary, Mapping) and any(  # then its keys are variables, and not sides
        (key not in side_names(grid.ndim) and (key != EDGE or given == "periodic"))
        or isinstance(given, Mapping)
        for key, given in boundary.items()
    ):
        variables = list(boundary)
    sides = resolve(boundary, grid.ndim, variables)

    def is_periodic(axis: int) -> bool:
        return any(each[axis][0] == "periodic" for each in sides)

    return [is_periodic(axis) for axis in range(grid.ndim)]


def _checked_values(field: ArrayLike, grid: Grid) -> Array:
    if isinstance(field, Solution | Mapping):
        raise ModelError('The field must be one variable at one time, such as sol.final["u"].')
    require_grid(grid)
    refuse_network(grid, "The analysis of a pattern", "Draw it with rd.plot.snapshots.")
    values = on_cells(field, grid, "The field")
    if values.shape[1:] == grid.shape:
        raise ModelError(
            f"The field has shape {values.shape}, which is a series of frames on this grid. "
            'Pick one, such as sol["u"][-1].'
        )
    require_shape(values, grid.shape, "The field")
    checks.require_finite(values, "The field", grid.mask)
    return np.broadcast_to(values, grid.shape)


def read_field(field: ArrayLike, grid: Grid) -> Field:
    """A user's field within the box that holds the habitat, without axes of a single cell."""
    values = _checked_values(field, grid)
    habitat = np.ones(grid.shape, dtype=bool) if grid.mask is None else grid.mask
    box: list[slice | int] = []
    spacing: list[float] = []
    periodic: list[bool] = []
    for axis, is_periodic in enumerate(_periodic_axes(grid)):
        other_axes = tuple(set(range(grid.ndim)) - {axis})
        used = np.flatnonzero(habitat.any(axis=other_axes))
        first = int(used[0])
        length = int(used[-1] - used[0]) + 1
        is_only_axis_left = axis == grid.ndim - 1 and not spacing
        if length > 1 or is_only_axis_left:
            box.append(slice(first, first + length))
            spacing.append(grid.spacing[axis])
            periodic.append(is_periodic and length == grid.shape[axis])
        else:
            box.append(first)
    values = values[tuple(box)]
    habitat = habitat[tuple(box)]
    inside = values[habitat]
    scale = float(np.abs(inside).max()) or 1.0
    departures = np.zeros(habitat.shape)
    departures[habitat] = inside / scale - np.mean(inside / scale)
    return Field(departures, habitat, tuple(spacing), tuple(periodic), scale)
