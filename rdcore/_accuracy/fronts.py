"""Fronts that are narrower than the cells. Such a front sticks, and alike on several grids."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdcore._accuracy.trials import MOST_LOOKS, Trial
from rdcore._base.checks import Array
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import CellSample

_STEEP = 0.2  # of the range, between two cells
_AT_REST = 2e-3  # of a cell: a front that cannot spread further in the whole run


class _Face(NamedTuple):
    """The steepest one of a variable along an axis, in one frame."""

    rise: float  # as a share of the range
    field: int
    axis: int
    cells: tuple[tuple[int, int], ...]  # the indices of its two cells along each axis
    state: Array  # in those
    t: float


def _steepest_faces(trial: Trial, ranges: Array) -> Iterator[_Face]:
    solution = trial.solution
    assert solution.grid is not None
    mask = solution.grid.mask
    times = np.append(solution.t, solution.t_final)
    later = np.flatnonzero(times > solution._call.options.t0)
    states = trial.states
    for frame in later[:: -(len(later) // MOST_LOOKS + 1)]:
        for field in np.flatnonzero(ranges).tolist():
            values = states[field, frame]
            values = values if mask is None else np.where(mask, values, np.nan)
            for axis in np.flatnonzero(np.greater(values.shape, 1)).tolist():
                rises = np.nan_to_num(np.abs(np.diff(values, axis=axis)))
                low = np.unravel_index(rises.argmax(), rises.shape)
                cells = tuple((int(i), int(i + (k == axis))) for k, i in enumerate(low))
                state = states[(slice(None), frame, *cells)]
                yield _Face(rises[low] / ranges[field], field, axis, cells, state, times[frame])


def steepest_rise(trial: Trial, ranges: Array) -> float:
    """The largest difference of neighbouring cells after the start, as a share of the range."""
    return max((face.rise for face in _steepest_faces(trial, ranges)), default=0)


def _is_too_narrow(face: _Face, on_grid: ModelOnGrid, elapsed: float) -> bool:
    """Whether diffusion over a cell is slower than the reactions or the run, and yet matters.

    If it is faster or absent, the rise is a true jump, as at a barrier or in a sessile species.
    """
    sample = CellSample(on_grid, face.cells, face.state, face.t)
    wavenumbers = np.array([0, 1 / on_grid.spacing[face.axis]])
    mixed, perturbed = sample.matrices(wavenumbers)[:, :, face.field]
    diffusion = float(np.abs(perturbed - mixed)[:, face.field].max())
    rate = max(float(np.abs(mixed[:, face.field]).max()), 1 / elapsed)
    return diffusion < rate and elapsed * math.sqrt(diffusion * rate) > _AT_REST


def has_unresolved_front(trial: Trial, ranges: Array) -> bool:
    steep = [face for face in _steepest_faces(trial, ranges) if face.rise > _STEEP]
    if not steep:
        return False
    solution = trial.solution
    on_grid = ModelOnGrid(solution.model, solution.grid)
    t0 = solution._call.options.t0
    return any(_is_too_narrow(face, on_grid, face.t - t0) for face in steep)
