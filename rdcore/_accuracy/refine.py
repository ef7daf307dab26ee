"""Arrays on a grid, taken to one whose cells are each divided into equal parts, and back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array

Flags = NDArray[np.bool_]

# A difference between two cells is a jump if it is this many times those on either side, and this
# much of the array's range.
_JUMP_OVER_NEXT = 4
_JUMP_OF_RANGE = 0.05

_MOST_CLASSES = 3  # an array with so few values is a map of classes, and jumps at every change


def _next(values: Array, cells: int, wraps: bool) -> Array:
    """The values so many cells further along the last axis. NaN where there is none."""
    moved = np.roll(values, -cells, axis=-1)
    if not wraps:
        moved[..., slice(-cells, None) if cells > 0 else slice(-cells)] = np.nan
    return moved


def _jumps(ahead: Array, spread: float, wraps: bool) -> Flags:
    """Which differences to the next cell are a step, or one side of a peak in a single cell."""
    size = np.abs(ahead)
    far_before, before, after, far_after = (_next(size, k, wraps) for k in (-2, -1, 1, 2))
    beside = np.fmin(np.fmax(before, np.fmin(after, far_after)), np.fmax(far_before, after))
    return np.asarray((size > _JUMP_OVER_NEXT * beside) & (size > _JUMP_OF_RANGE * spread))


def _has_classes(values: Array) -> bool:
    distinct = len(np.unique(values))
    return 1 < distinct <= _MOST_CLASSES and values.size > 2 * distinct


def has_jump(values: Array) -> bool:
    """Whether an array has an edge beside level ground. Noise has none."""
    spread = float(np.ptp(values))
    for axis in range(values.ndim):
        lines = np.moveaxis(values, axis, -1)
        ahead = _next(lines, 1, False) - lines
        is_level = ahead == 0
        if not is_level.any():
            continue
        is_beside_level = np.roll(is_level, 1, axis=-1) | np.roll(is_level, -1, axis=-1)
        if np.any(_jumps(ahead, spread, False) & is_beside_level):
            return True
    return _has_classes(values)


def _divided_lines(lines: Array, count: int, spread: float, wraps: bool) -> Array:
    """Divide along the last axis, by the parabola through each cell and its two neighbours.

    Beside a jump or an edge it is that of the next cell, so a jump stays as sharp as it is.
    """
    ahead = _next(lines, 1, wraps) - lines
    ahead[_jumps(ahead, spread, wraps)] = np.nan
    behind = _next(ahead, -1, wraps)
    second = ahead - behind
    borrowed = np.where(np.isnan(ahead), _next(second, -1, wraps), _next(second, 1, wraps))
    second = np.nan_to_num(np.where(np.isnan(second), borrowed, second))
    slope = np.where(np.isnan(ahead), behind + second / 2, ahead - second / 2)
    second[np.isnan(slope)] = 0
    slope = np.nan_to_num(slope)
    offsets = (np.arange(count) + 0.5) / count - 0.5
    parts = lines[..., None] + offsets * (slope[..., None] + offsets * second[..., None] / 2)
    return np.asarray(parts.reshape(*lines.shape[:-1], -1))


def repeated(values: NDArray[np.generic], parts: Sequence[int]) -> NDArray[np.generic]:
    for axis, count in enumerate(parts, -len(parts)):
        values = values.repeat(count, axis)
    return values


def divided(
    values: Array, parts: Sequence[int], mask: Flags | None, wraps: Sequence[bool]
) -> Array:
    """The values in the parts of each cell. `values` may have further axes in front."""
    if mask is not None:
        values = np.where(mask, values, np.nan)
    known = values[~np.isnan(values)]
    if _has_classes(known):
        return np.asarray(np.nan_to_num(repeated(values, parts)), dtype=float)
    spread = float(np.ptp(known))
    for axis, count in enumerate(parts, -len(parts)):
        lines = _divided_lines(np.moveaxis(values, axis, -1), count, spread, wraps[axis])
        values = np.moveaxis(lines, -1, axis)
    if known.min() >= 0:  # a density stays one, and a diffusivity makes no barrier
        values = np.maximum(values, known.min() / 2)
    return np.asarray(np.nan_to_num(values))


def _midway(lines: Array, low: NDArray[np.intp]) -> Array:
    """The values between cells `low` and the next, along the last axis.

    The error of their mean, h²u″/8, is as large as that of a stencil. So it is taken off, by the
    smaller of the two second differences, which is zero at a jump.
    """
    last = lines.shape[-1] - 1
    before = np.where(low > 0, lines[..., low - 1], np.nan)
    left = lines[..., low]
    right = lines[..., low + 1]
    after = np.where(low + 1 < last, lines[..., np.minimum(low + 2, last)], np.nan)
    seconds = ((before - left) + (right - left), (left - right) + (after - right))
    second = np.maximum(np.fmin(*seconds), 0) + np.minimum(np.fmax(*seconds), 0)
    mean = (left + right) / 2
    found = mean - np.nan_to_num(second) / 8
    return np.where(np.sign(found) == np.sign(mean), found, mean)


def at_centres(values: Array, parts: Sequence[int], mask: Flags | None) -> Array:
    """The values at the centres of the whole cells, whose mask this is."""
    if mask is not None:
        values = np.where(repeated(mask, parts), values, np.nan)
    for axis, count in enumerate(parts, -len(parts)):
        lines = np.moveaxis(values, axis, -1)
        low = np.arange((count - 1) // 2, lines.shape[-1], count)
        values = np.moveaxis(lines[..., low] if count % 2 else _midway(lines, low), -1, axis)
    return values if mask is None else np.where(mask, values, 0.0)
