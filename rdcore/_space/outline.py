"""The edge of a mask: its faces, and the direction of the smooth outline that they stand for.

A staircase is longer than its curve, by 4/π round a disc, however small the steps. So a flux that
is given for each unit of the outline is multiplied, on a face across the axis a, by the component
|nₐ| of the outline's unit normal. The faces across each axis add up to ∫|nₐ| ds, so the weighted
ones add up to ∫ Σ nₐ² ds, which is the outline's length.

The normal is the mean of the faces' own, over a stretch of the edge. As the grid is refined, that
stretch holds more cells and yet gets shorter. It ends at a corner between two straight walls.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

_WALL = 3  # faces in a row; the steps of a curve are never this long on both sides of a corner
_LEAST_WEIGHT = 1e-9  # with zero, a Robin condition whose b vanishes would read 0/0
# Of the shortest mean normal that a flat outline has. A shorter one shows a tight bend, round
# which a wider mean would lose the direction.
_TIGHT_BEND = 0.8


def edge_faces(mask: Flags, wraps: Sequence[bool]) -> Flags:
    """Whether the habitat ends at each face of each of its cells, by axis and end.

    A side of the grid is no part of the edge.
    """
    faces = np.empty((mask.ndim, 2, *mask.shape), dtype=bool)
    for axis, end in np.ndindex(mask.ndim, 2):
        beyond = np.arange(mask.shape[axis]) + (1 if end else -1)
        faces[axis, end] = mask & ~mask.take(beyond, axis, mode="wrap" if wraps[axis] else "clip")
    return faces


class _Surface:
    """The faces of the edge as a list, each with its cell and its outward unit vector."""

    def __init__(self, mask: Flags, wraps: Sequence[bool]) -> None:
        self.mask = mask
        self.modes: Any = tuple("wrap" if each else "clip" for each in wraps)
        self.wraps = np.array(wraps)
        self.shape = (mask.ndim, 2, *mask.shape)
        self.numbers = np.flatnonzero(edge_faces(mask, wraps))
        self.axis, end, *cells = np.unravel_index(self.numbers, self.shape)
        self.cells = np.column_stack(cells)
        self.outward = self.unit(self.axis) * (2 * end[:, None] - 1)

    def unit(self, axis: Indices) -> Indices:
        return np.eye(self.mask.ndim, dtype=np.intp)[axis]

    def _flat(self, cells: Indices) -> Indices:
        return np.asarray(np.ravel_multi_index(tuple(cells.T), self.mask.shape, mode=self.modes))

    def _is_inside(self, cells: Indices) -> Flags:
        return np.asarray(self.mask.ravel()[self._flat(cells)])

    def _is_wall(self, cells: Indices, outward: Indices, along: Indices) -> Flags:
        """Whether the edge runs straight from these faces in one direction."""
        is_wall = np.ones(len(cells), dtype=bool)
        for distance in range(1, _WALL):
            further = cells + distance * along
            is_wall &= self._is_inside(further) & ~self._is_inside(further + outward)
        return is_wall

    def next_faces(self, along: Indices) -> Indices:
        """The face that adjoins each in a direction; at a corner or a side, the face itself."""
        beside = self.cells + along
        is_convex = ~self._is_inside(beside)[:, None]
        is_concave = ~is_convex & self._is_inside(beside + self.outward)[:, None]
        cells = np.where(is_convex, self.cells, beside + is_concave * self.outward)
        outward = np.select([is_convex, is_concave], [along, -along], self.outward)
        onward = np.where(is_convex, -self.outward, self.outward)
        is_corner = (is_convex | is_concave)[:, 0] & self._is_wall(cells, outward, onward)
        is_corner &= self._is_wall(self.cells, self.outward, -along)
        is_beyond = np.any(((beside < 0) | (beside >= self.mask.shape)) & ~self.wraps, axis=1)
        side = 2 * np.abs(outward).argmax(axis=1) + (outward.sum(axis=1) > 0)
        found = self.numbers.searchsorted(side * self.mask.size + self._flat(cells))
        return np.where(is_corner | is_beyond, np.arange(len(found)), found)

    def mean_normals(self) -> Array:
        """The outward vectors after diffusing along the edge, over the cube root of its width."""
        ndim = self.mask.ndim
        turns = itertools.product(range(1, ndim), (-1, 1))
        neighbours = [
            self.next_faces(sign * self.unit((self.axis + k) % ndim)) for k, sign in turns
        ]
        width = np.count_nonzero(self.mask) ** (1 / ndim)
        means = self.outward.astype(float)
        normals = means.copy()
        for _ in range(math.ceil(len(neighbours) * width ** (2 / 3))):
            means = 0.5 * means + sum(means[each] for each in neighbours) / (2 * len(neighbours))
            is_clear = np.square(means).sum(axis=1) > _TIGHT_BEND**2 / ndim
            np.copyto(normals, means, where=is_clear[:, None])
        return normals


def face_weights(mask: Flags, wraps: Sequence[bool], spacing: Sequence[float]) -> Array:
    """|nₐ| on each face of the edge and one elsewhere, by axis and end."""
    surface = _Surface(mask, wraps)
    normals = surface.mean_normals() * (min(spacing) / np.array(spacing))  # times a face's area
    cosines = np.sum(normals * surface.outward, axis=1) / np.linalg.norm(normals, axis=1)
    weights = np.ones(surface.shape)
    weights.flat[surface.numbers] = np.maximum(cosines, _LEAST_WEIGHT)
    return weights
