"""When two samples of a run are the same, and after how many the run repeats."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._ode.dynamics import Dynamics
from rdcore.analysis._orbits.sections import Samples

# The least scale of a variable, relative to the largest size in its run. The error of a density
# is relative to itself, but any other variable may be zero but for an absolute error.
_LEAST_DENSITY = 1e-9
_SMALL = 1e-2
_CLEAR_FALL = 1e-6
_STEEP_FALL = 0.01  # from the first half of the samples to the second, which chaos seldom makes


def _is_falling(sizes: Array) -> NDArray[np.bool_]:
    """Whether the largest of each row's sizes keeps falling. No repeating orbit's does."""
    parts = np.array_split(sizes, min(4, sizes.shape[1]), axis=1)
    peaks = np.array([part.max(axis=1) for part in parts])
    early = peaks[: (len(peaks) + 1) // 2].max(axis=0)
    late = peaks[len(peaks) // 2 :].max(axis=0)
    is_steady = np.all(peaks[1:] <= peaks[:-1], axis=0)
    return np.asarray(late < np.where(is_steady, 1 - _CLEAR_FALL, _STEEP_FALL) * early)


def scales_of(dynamics: Dynamics, samples: Samples, starts: Array) -> Array:
    """For each member and variable, the size against which differences are judged.

    That is the size of its samples, or of its start unless the samples are far smaller. A variable
    that is zero, or dying out, would then look ever different from itself, and takes the largest
    size in its run.
    """
    scales = np.abs(samples.states).max(axis=1)
    near_start = np.where(scales < _SMALL * np.abs(starts), 0, np.abs(starts))
    largest = np.maximum(samples.largest, np.abs(starts))
    members, variables = np.nonzero(scales < _SMALL * largest)
    values = samples.states[members, :, variables]
    own = scales[members, variables]
    reached = largest[members, variables]
    has_one_sign = (values.min(axis=1) > 0) | (values.max(axis=1) < 0)
    is_density = has_one_sign & (np.array(dynamics.keeps_sign)[variables] | dynamics.is_map)
    least = np.where(is_density, _LEAST_DENSITY, _SMALL) * reached
    is_vanishing = _is_falling(np.abs(values)) | (own == 0)
    scales[members, variables] = np.where(is_vanishing, reached, np.maximum(own, least))
    return np.asarray(np.maximum(scales, near_start))


def periods(states: Array, scales: Array, tolerance: float) -> NDArray[np.int64]:
    """The least shift that repeats each member's samples, at least twice over; 0 if none does."""
    fields = np.ascontiguousarray(states.transpose(2, 0, 1))
    allowed = tolerance * scales.T[..., None]
    half = states.shape[1] // 2
    result = np.zeros(len(states), dtype=np.int64)
    # Few shifts bring back both the first sample and the last; only those are tried in full.
    is_likely = np.all(np.abs(fields[..., 1 : half + 1] - fields[..., :1]) <= allowed, axis=0)
    is_likely &= np.all(
        np.abs(fields[..., -2 : -half - 2 : -1] - fields[..., -1:]) <= allowed, axis=0
    )
    for shift in np.flatnonzero(is_likely.any(axis=0)) + 1:
        tried = np.flatnonzero(is_likely[:, shift - 1] & (result == 0))
        gaps = np.abs(fields[:, tried, shift:] - fields[:, tried, :-shift])
        result[tried[np.all(gaps <= allowed[:, tried], axis=(0, 2))]] = shift
    return result
