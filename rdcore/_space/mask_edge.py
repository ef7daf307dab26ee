"""Put the conditions on a mask's edge into a model's geometry, with the arrays that they read."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base.checks import Array
from rdcore._space.boundaries import Geometry, Side
from rdcore._space.conditions import solve_conditions
from rdcore._space.outline import edge_faces, face_weights
from rdcore.boundary import EDGE, Dirichlet, Outflow, resolve_edge
from rdcore.errors import ModelError
from rdcore.grid import Grid, subdivision

if TYPE_CHECKING:
    from rdcore._space.model_on_grid import ModelOnGrid


@functools.lru_cache(maxsize=1)  # a run or a sweep asks again and again for the same grid
def _weights(grid: Grid, wraps: tuple[bool, ...]) -> Array:
    """The weights of the faces. Cells that were divided keep the outline of the whole ones."""
    assert grid.mask is not None
    parts = subdivision(grid)
    whole = grid.mask[tuple(slice(None, None, count) for count in parts)]
    weights = face_weights(whole, wraps, np.multiply(grid.spacing, parts).tolist())
    for axis, count in enumerate(parts, -grid.ndim):
        weights = weights.repeat(count, axis)
    return weights


def with_mask_edge(on_grid: ModelOnGrid, grid: Grid) -> Geometry:
    """The geometry of `on_grid`, with the conditions on the mask's edge if it has any."""
    geometry = on_grid.geometry
    given = resolve_edge(grid.boundary, grid.ndim, on_grid.variables)
    if all(condition == "neumann" for condition in given):
        return geometry
    if grid.mask is None:
        raise ModelError(
            f"The boundary names {EDGE!r}, but the grid has no mask. Pass mask= to the grid, or "
            "name its sides."
        )
    wraps = tuple(map(geometry.wraps, geometry.axes))
    faces = edge_faces(grid.mask, wraps)
    has_flux = not all(isinstance(each, str | Dirichlet | Outflow) for each in given)
    for axis, end in np.ndindex(grid.ndim, 2):
        side = Side(axis, end, is_mask_edge=True)
        on_grid.values[side.cells] = faces[axis, end]
        on_grid.values[side.weight] = _weights(grid, wraps)[axis, end] if has_flux else np.ones(())
    everywhere = [((condition, condition),) * grid.ndim for condition in given]
    conditions = solve_conditions(on_grid, everywhere, is_mask_edge=True)
    return replace(geometry, mask_edge=replace(geometry, conditions=conditions, is_mask_edge=True))
