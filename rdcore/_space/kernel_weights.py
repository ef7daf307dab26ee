"""The weights of convolve(k, e) on a grid: the kernel's integral over the cell at each offset.

Samples at the cells' centres would give a top-hat the wrong integral, with an error of first order.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import Expr, fold, leaf, node, rebuild
from rdcore._language.kernels.kernel import Kernel, kernels_in
from rdcore._language.kernels.profile import Profile
from rdcore.errors import ModelError

# The five-point rule of Gauss and Lobatto, on [-1, 1]. With the corners, it sees a cut in a cell.
_NODES = np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 90

_TOLERANCES = (0, 1e-13, 1e-9, 1e-6)  # of a weight, by the number of dimensions
_TAIL_TOLERANCE = 1e-2  # of a weight too small for that to matter
_MOST_HALVINGS = 80
_MOST_SAMPLES = 4_000_000  # in halving the cells that a jump cuts
_SAMPLES_AT_ONCE = 2**16
_MOST_CELLS = 2**20  # to which the images of a long kernel are followed
_MARGIN = 2  # the cells on each side that a fourth difference needs

_NARROW = 0.6  # the share of a kernel within one cell along an axis
_MISSED = 0.01  # of its integral


class Weights(NamedTuple):
    """`values[j]` is for the offset `first + j`, in cells. A period holds each offset once."""

    values: Array
    first: tuple[int, ...]
    caveat: str = ""  # a warning for the user


def bound_to_grid(roots: Sequence[Expr], ndim: int, values: dict[Expr, Any]) -> list[Expr]:
    """The roots with their kernels in the grid's dimensions. `values` gets the kernels' masses."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op != "convolve":
            return rebuild(old, args)
        kernel = _in_dimensions(old.value, ndim)
        profile = kernel.profile(values)
        mass = leaf("param", f"mass of {kernel.name}")
        values[mass] = profile.mass if profile.has_transforms else 1.0  # only as a typical size
        return node(old.op, args[0], mass, value=replace(kernel, is_positive=profile.is_positive))

    return fold(roots, visit) if kernels_in(roots) else list(roots)


def _in_dimensions(kernel: Kernel, ndim: int) -> Kernel:
    if kernel.ndim != ndim and not kernel.fits_any_space:
        raise ModelError(
            f"The kernel {kernel.name}({', '.join(kernel.arguments)}) is a function of the offsets "
            f"in {kernel.ndim}D, but the grid is {ndim}D. Give it one argument for each axis, or "
            f"make it a function of the distance, as {kernel.name}(d)."
        )
    return replace(kernel, ndim=ndim)


def _box_sums(function: Callable[..., Array], centres: Array, half: Array) -> Array:
    """The rule on boxes of one size. `centres` has shape (axes, boxes)."""
    ndim = len(half)
    nodes = np.array(list(itertools.product(_NODES, repeat=ndim))).T * half[:, None]
    weights = functools.reduce(np.multiply.outer, [_WEIGHTS * each for each in half]).ravel()
    parts = np.array_split(centres, 1 + centres.shape[1] * len(weights) // _SAMPLES_AT_ONCE, axis=1)
    sums = []
    for part in parts:
        values = function(*(part[:, :, None] + nodes[:, None]))
        sums.append((np.where(np.isfinite(values), values, 0) * weights).sum(axis=1))  # a pole at 0
    return np.concatenate(sums)


def _by_halving(
    function: Callable[..., Array], centres: Array, half: Array, allowed: Callable[[Array], Array]
) -> Array:
    """Integrals over cells, which are halved along every axis until that changes little."""
    corners = np.array(list(itertools.product((-1, 1), repeat=len(half)))).T
    count = corners.shape[1]
    sums = _box_sums(function, centres, half)
    found = sums.copy()
    owner = np.arange(len(sums))
    samples = 0
    for _ in range(_MOST_HALVINGS):
        half = half / 2
        centres = centres[:, :, None] + (corners * half[:, None])[:, None]
        parts = _box_sums(function, centres.reshape(len(half), -1), half).reshape(-1, count)
        change = parts.sum(axis=1) - sums
        np.add.at(found, owner, change)
        is_rough = np.abs(change) > allowed(found[owner])
        centres = centres[:, is_rough].reshape(len(half), -1)
        sums = parts[is_rough].ravel()
        owner = np.repeat(owner[is_rough], count)
        samples += len(sums) * count * len(_NODES) ** len(half)
        if not len(sums) or samples > _MOST_SAMPLES:
            break
    return found


def _by_differences(values: Array) -> tuple[Array, Array]:
    """Means over cells as f + δ²f/24, and their errors 17 δ⁴f/5760. The margins are left out."""
    inner = (slice(_MARGIN, -_MARGIN),) * values.ndim
    means = values
    errors = np.zeros(values[inner].shape)
    for axis in range(values.ndim):
        line = (*inner[:axis], slice(None), *inner[axis + 1 :])
        errors += np.abs(np.diff(values[line], 4, axis))
        middle = (*[slice(None)] * axis, slice(1, -1))
        means = means[middle][middle] + np.diff(means[middle], 2, axis) / 24
    return means, errors * (17 / 5760)


def _cell_integrals(profile: Profile, spacing: Array, counts: Sequence[int]) -> Array:
    """The weights from -count to count along each axis."""

    def function(*offsets: Array) -> Array:
        if profile.is_radial:
            return profile.formula(np.sqrt(sum(each * each for each in offsets)))
        return profile.formula(*offsets)

    first = np.array([0 if profile.is_radial else -count for count in counts])
    lines = zip(first, counts, spacing, strict=True)
    places = [np.arange(low - _MARGIN, high + _MARGIN + 1) * h for low, high, h in lines]
    found, errors = _by_differences(function(*np.ix_(*places)) * spacing.prod())
    tolerance = _TOLERANCES[len(counts)]
    typical = np.abs(found[np.isfinite(found)]).max(initial=0)

    def allowed(weights: Array) -> Array:
        sizes = np.abs(weights)
        return np.asarray(np.minimum(tolerance * sizes.clip(typical), _TAIL_TOLERANCE * sizes))

    is_rough = ~(errors <= allowed(found)) | ~np.isfinite(found)
    is_rough[tuple(slice(max(-low - 1, 0), 2 - low) for low in first)] = True  # it may lie within
    centres = (np.array(np.nonzero(is_rough)) + first[:, None]) * spacing[:, None]
    found[is_rough] = _by_halving(function, centres, spacing / 2, allowed)
    if profile.is_radial:
        found = np.pad(found, [(count, 0) for count in counts], "reflect")
    return found


def _counts(reach: Array, shape: Sequence[int], wraps: Sequence[bool]) -> list[int]:
    """How many cells each way get weights. Images are followed through whole periods."""
    counts = [int(r if w else min(r, n - 1)) for r, n, w in zip(reach, shape, wraps, strict=True)]
    while math.prod(count + 1 for count in counts) > _MOST_CELLS:
        long = [a for a, n in enumerate(shape) if wraps[a] and counts[a] > n]
        if not long:
            break
        axis = max(long, key=lambda a: counts[a] / reach[a])
        counts[axis] = max(1, int(0.9 * counts[axis]) // shape[axis]) * shape[axis]
    return counts


def _wrapped(values: Array, axis: int, period: int) -> Array:
    """Weights about a middle one, added up by their offsets from -period//2 in one period."""
    count = values.shape[axis] // 2
    before = (period // 2 - count) % period
    widths = [(0, 0)] * values.ndim
    widths[axis] = (before, -(before + values.shape[axis]) % period)
    periods = np.pad(values, widths).reshape(
        *values.shape[:axis], -1, period, *values.shape[axis + 1 :]
    )
    return np.asarray(periods.sum(axis=axis))


def _caveat(profile: Profile, values: Array, missed: float, shape: Sequence[int]) -> str:
    sizes = np.abs(values)
    whole = max(sizes.sum(), abs(profile.mass) if profile.has_transforms else 0)
    slabs = [np.moveaxis(sizes, a, 0).reshape(sizes.shape[a], -1).sum(1) for a in range(len(shape))]
    most = max((slab.max() for slab, n in zip(slabs, shape, strict=True) if n > 1), default=0)
    if most > _NARROW * whole:
        return (
            f"The kernel {profile.name} is narrower than a cell, or hardly wider: "
            f"{most / whole:.0%} of it lies within one, so the result will reflect the cells. Use "
            "a finer grid, or check the kernel's units."
        )
    if not whole and profile.may_jump:
        return (
            f"The kernel {profile.name} is zero wherever it was sampled, so it does nothing. If it "
            "is a ring or a spot that is narrower than a cell, widen it."
        )
    if abs(missed) > _MISSED * whole:
        return (
            f"The kernel {profile.name} has parts that are narrower than a cell, which hold "
            f"{abs(missed) / whole:.0%} of it, so the result will reflect the cells. Use a finer "
            "grid, or widen them."
        )
    return ""


@functools.lru_cache(maxsize=8)
def weights_of(
    profile: Profile,
    shape: tuple[int, ...],
    spacing: tuple[float, ...],
    wraps: tuple[bool, ...],
    faintest: float,
) -> Weights:
    """The weights, as far out as the kernel exceeds the fraction `faintest` of its peak."""
    reach = np.floor(profile.reach(faintest) / np.array(spacing) + 1.5)
    counts = _counts(reach, shape, wraps)
    with np.errstate(all="ignore"):
        values = _cell_integrals(profile, np.array(spacing), counts)
    is_cut = np.array(counts) < reach
    for axis in np.flatnonzero(is_cut & wraps).tolist():  # the two ends are the same cell
        np.moveaxis(values, axis, 0)[[0, -1]] /= 2
    left = profile.mass - values.sum() if profile.has_transforms else 0.0
    caveat = _caveat(profile, values, 0 if is_cut.any() else left, shape)
    if not is_cut.any() and values.any():  # what the halving has missed, so that totals are kept
        values += left / np.abs(values).sum() * np.abs(values)
    for axis, period in enumerate(shape):
        if wraps[axis] and values.shape[axis] > period:
            values = _wrapped(values, axis, period)
    if is_cut.any() and all(wraps):  # the farther images add nearly the same to every cell
        values += left / values.size
    return Weights(values, tuple(-(n // 2) for n in values.shape), caveat)
