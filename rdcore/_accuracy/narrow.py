"""The features of a text that fit between cell centres. Two grids that miss one agree, wrongly."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import partial
from rdcore._language.expr import (
    AXES,
    POSITION,
    TIME,
    ZERO,
    Expr,
    fold,
    is_spatial,
    leaf,
    node,
    total,
    walk,
)
from rdcore._language.numeric import bind
from rdcore._space.model_on_grid import ModelOnGrid

# Along each axis, by the number of axes along which a text varies. Primes alias with few waves.
_SAMPLES = {1: 16381, 2: 251, 3: 41}

# A sample's height over the mean of its neighbours is an eighth of their second difference on a
# smooth curve, and half of it at a jump or a kink. More than this is a peak that they do not show.
_PEAK_OVER_CURVATURE = 0.6

_SAMPLES_TO_A_WAVE = 8  # with which no wave has such a peak
_ARITHMETIC = ("coord", "add", "sub", "neg", "mul", "div")


def profiles_in(roots: Iterable[Expr]) -> list[Expr]:
    """The largest parts of these expressions that are formulas in position, and perhaps time."""

    def is_profile(e: Expr) -> bool:
        if e.depends & ~TIME != POSITION:
            return False
        return not any(each.op in ("array", "side") or is_spatial(each) for each in walk([e]))

    return [e for e in walk(roots, stop=is_profile) if is_profile(e)]


def axes_of(profile: Expr) -> list[int]:
    return sorted({e.value for e in walk([profile]) if e.op == "coord"})


def _slope(phase: Expr, axis: int) -> Expr | None:
    """The derivative of a linear function of position; None if it is not one."""
    if any(e.depends & POSITION and e.op not in _ARITHMETIC for e in walk([phase])):
        return None
    slopes = [partial(phase, leaf("coord", each)) for each in range(len(AXES))]
    return None if any(each.depends & POSITION for each in slopes) else slopes[axis]


@functools.lru_cache(maxsize=64)
def _highest_wavenumber(profile: Expr, axis: int) -> Expr | None:
    """That along an axis, if the profile is a polynomial in plane waves."""

    def visit(e: Expr, args: list[Any]) -> Expr | None:
        if not e.depends & POSITION:
            return ZERO
        if e.op in ("sin", "cos"):
            slope = _slope(e.args[0], axis)
            return slope and node("abs", slope)
        if not args or None in args:
            return None
        if e.op in ("add", "sub", "neg"):
            return node("max", args[0], args[-1])
        is_scaled = e.op == "div" and not e.args[1].depends & POSITION
        return total(args) if e.op == "mul" or is_scaled else None

    found: list[Expr | None] = fold([profile], visit)
    return found[0]


def _stride(on_grid: ModelOnGrid, profile: Expr, t: float, count: int) -> int:
    """A power of two by which the samples can be thinned, since nothing hides in a few waves."""
    assert on_grid.grid is not None
    most_waves = 1.0
    for axis in axes_of(profile):
        k = _highest_wavenumber(profile, axis)
        if k is None:
            return 1
        waves = on_grid.evaluate(k, {leaf("time"): t}) * on_grid.grid.size[axis] / (2 * math.pi)
        most_waves = max(most_waves, float(waves))
    stride = 1
    while count / stride >= _SAMPLES_TO_A_WAVE * most_waves:
        stride *= 2
    return stride


def _hidden(lines: Array) -> float:
    """The mean height of the peaks that every other sample along the first axis would not show."""
    curvature = np.abs(lines[:-4] - 2 * lines[2:-2] + lines[4:])
    height = np.abs(lines[3:-3] - (lines[2:-4] + lines[4:-2]) / 2)
    height -= _PEAK_OVER_CURVATURE * np.maximum(curvature[:-2], curvature[2:])
    return float(np.maximum(height, 0).sum() / lines.size)


def _cells_to_show(samples: Array, axis: int, tolerance: float) -> int:
    """The fewest of the samples along an axis with which no finer look finds more."""
    samples = np.moveaxis(samples, axis, 0)
    while len(samples) > 6:
        if _hidden(samples) > tolerance:
            return len(samples)
        samples = samples[(slice(None, None, 2),) * samples.ndim]
    return 1


def least_shape(
    on_grid: ModelOnGrid, roots: Iterable[Expr], times: Sequence[float], share: float
) -> tuple[int, ...]:
    """The cells along each axis that miss at most that share of any profile in the expressions."""
    grid = on_grid.grid
    assert grid is not None
    cells = [1] * grid.ndim
    for profile in profiles_in(roots):
        axes = axes_of(profile)
        count = _SAMPLES[len(axes)]
        for t in times if profile.depends & TIME else times[:1]:
            along = (np.arange(0, count, _stride(on_grid, profile, t, count)) + 0.5) / count
            lines = [grid.origin[axis] + grid.size[axis] * along for axis in axes]
            coords = dict(zip(axes, np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))
            samples = on_grid.evaluate(profile, bind("coord", coords) | {leaf("time"): t})
            samples = np.where(np.isfinite(samples), samples, 0.0)
            variation = np.abs(samples - samples.mean()).mean()
            rounding = 10 * math.ulp(np.abs(samples).max())
            for index, axis in enumerate(axes):
                needed = _cells_to_show(samples, index, share * variation + rounding)
                cells[axis] = max(cells[axis], needed)
    return tuple(cells)
