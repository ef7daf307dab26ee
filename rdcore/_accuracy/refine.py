"""Arrays on a grid, taken to one whose cells are each divided into equal parts, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from rdcore._base.checks import Array

# A difference between two cells is a jump if it is this many times the next, and this much of the
# array's range.
_JUMP_OVER_NEXT = 4
_JUMP_OF_RANGE = 0.05


def _differences(values: Array, inside: Any, wraps: bool) -> tuple[Array, Array]:
    """Those to each cell from the one before, and from it to the next. NaN where there is none."""
    ahead = np.roll(values, -1, axis=-1) - values
    ahead = np.where(inside & np.roll(inside, -1, axis=-1), ahead, np.nan)
    if not wraps:
        ahead[..., -1] = np.nan
    return np.roll(ahead, 1, axis=-1), ahead


def _is_jump(difference: Array, beside: Array, spread: float) -> Any:
    size = np.abs(difference)
    return (size > _JUMP_OVER_NEXT * np.abs(beside)) & (size > _JUMP_OF_RANGE * spread)


def has_jump(values: Array) -> bool:
    """Whether an array has an edge beside level ground. Noise has none."""
    spread = float(np.ptp(values))
    for axis in range(values.ndim):
        behind, ahead = _differences(np.moveaxis(values, axis, -1), np.ones(1, dtype=bool), False)
        for jump, level in ((ahead, behind), (behind, ahead)):
            if np.any(_is_jump(jump, level, spread) & (level == 0)):
                return True
    return False


def divided(values: Array, parts: tuple[int, ...], mask: Any, wraps: list[bool]) -> Array:
    """The values in the parts of each cell. `values` may have further axes in front.

    They lie on the parabola through the cell and its neighbours. Beside a jump or an edge they lie
    on the line through its other neighbour, so a jump stays as sharp as it is.
    """
    inside = np.ones(values.shape[-len(parts) :], dtype=bool) if mask is None else mask
    values = np.where(inside, values, 0)
    in_habitat = values[..., inside]
    spread = float(np.ptp(in_habitat))
    for axis, (count, is_periodic) in enumerate(zip(parts, wraps, strict=True), -len(parts)):
        lines = np.moveaxis(values, axis, -1)
        behind, ahead = _differences(lines, np.moveaxis(inside, axis, -1), is_periodic)
        lacks_behind = np.isnan(behind) | _is_jump(behind, ahead, spread)
        lacks_ahead = np.isnan(ahead) | _is_jump(ahead, behind, spread)
        behind = np.nan_to_num(np.where(lacks_behind, ahead, behind))
        ahead = np.where(lacks_ahead, behind, ahead)
        offsets = (np.arange(count) + 0.5) / count - 0.5
        slope = (ahead + behind)[..., None] / 2
        curvature = (ahead - behind)[..., None] / 2
        lines = lines[..., None] + offsets * (slope + offsets * curvature)
        values = np.moveaxis(lines.reshape(*lines.shape[:-2], -1), -1, axis)
        inside = inside.repeat(count, axis)
    return np.maximum(values, 0) if in_habitat.min() >= 0 else values


def at_centres(values: Array, parts: tuple[int, ...]) -> Array:
    """The values at the centres of the whole cells: of the middle part, or between the two."""
    for axis, count in enumerate(parts, -len(parts)):
        first = np.arange(0, values.shape[axis], count)
        low = values.take(first + (count - 1) // 2, axis)
        values = low if count % 2 else (low + values.take(first + count // 2, axis)) / 2
    return values


def averaged(values: Array, parts: tuple[int, ...]) -> Array:
    """The mean over the parts of each cell. Equal parts give their own value, to the bit."""
    for axis, count in enumerate(parts):
        cells = np.moveaxis(values, axis, -1)
        cells = cells.reshape(*cells.shape[:-1], -1, count)
        values = np.moveaxis(cells[..., 0] + (cells - cells[..., :1]).mean(axis=-1), -1, axis)
    return values
