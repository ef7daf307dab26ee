"""What a model's kernels are functions of, and in how many dimensions they lie without a grid.

One argument is the distance. The exception is an argument named x, in a function that is not even
and dies away on both sides: that is the offset along a line. So is that of such a table.

A function of the distance has another integral in each number of dimensions. It is taken to lie
where a kernel of offsets does; or else where it is normalised; or else on a line, with a warning
unless its argument is named x.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.expr import ZERO, Expr, substitute
from rdcore._language.kernels.kernel import OFFSETS, Kernel, kernels_in
from rdcore._language.table_data import Packed
from rdcore.errors import ModelError, ModelWarning

_TRIALS = 8192
_ABOUT_ONE = 0.02  # as the integral of a measured table is


def _is_unchanged(
    kernel: Kernel, values: Mapping[Expr, Any], move: Callable[[Array], Any], sign: int = 1
) -> bool:
    """Whether moving the offsets so only multiplies it by `sign`, at any parameters it tries."""
    generator = np.random.default_rng(0)
    tried = [
        each if isinstance(each, Packed) else (each or 1) * 10 ** generator.normal(0, 2, _TRIALS)
        for each in kernel.values_in(values)
    ]
    offsets = generator.normal(size=(len(kernel.arguments), _TRIALS))
    offsets *= 10 ** generator.uniform(-6, 6, _TRIALS)
    formula = kernel.formula(tried)
    moved = sign * formula(*move(offsets))
    return np.allclose(formula(*offsets), moved, 1e-6, 1e-290, equal_nan=True)


def _onto_first_axis(offsets: Array) -> Array:
    return np.array([np.linalg.norm(offsets, axis=0), *(0 * offsets[1:])])


def _read(kernel: Kernel, values: Mapping[Expr, Any]) -> Kernel:
    ndim = len(kernel.arguments)
    if ndim == 1 and kernel.arguments not in (("x",), ("...",)):
        return kernel
    if _is_unchanged(kernel, values, _onto_first_axis):
        (body,) = substitute([kernel.body], dict.fromkeys(OFFSETS[1:], ZERO))
        return replace(kernel, body=body, ndim=ndim)
    is_even = _is_unchanged(kernel, values, np.negative)
    is_odd = _is_unchanged(kernel, values, np.negative, -1)
    of_offsets = replace(kernel, ndim=ndim, is_radial=False, is_even=is_even, is_odd=is_odd)
    if ndim == 1:
        try:
            of_offsets.profile(values)
        except ModelError:
            return kernel
    return of_offsets


def _mass(kernel: Kernel, values: Mapping[Expr, Any]) -> float:
    with contextlib.suppress(ModelError):
        return kernel.profile(values).mass
    return math.nan


def _signs_of_normalising(kernel: Kernel, values: Mapping[Expr, Any]) -> Array:
    """How many parameters leave its integral alone, and how near that is to one.

    A width does so in only one number of dimensions, even if a factor such as survival is included.
    """
    mass = _mass(kernel, values)
    numbers = [each for each in kernel.params if isinstance(values.get(each), float)]
    changed = [_mass(kernel, {**values, each: 0.9 * values[each]}) for each in numbers]
    kept = sum(math.isclose(each, mass, rel_tol=1e-7) for each in changed)
    return np.array([kept, np.fmax(_ABOUT_ONE - abs(mass - 1), 0)])


def _likeliest_ndim(kernels: Sequence[Kernel], values: Mapping[Expr, Any]) -> int | None:
    """None if nothing tells the spaces apart."""

    def signs(ndim: int) -> list[float]:
        each = [_signs_of_normalising(replace(kernel, ndim=ndim), values) for kernel in kernels]
        return list(np.sum(each, axis=0))

    if not kernels or any(_mass(kernel, values) == 1 for kernel in kernels):
        return 1
    found = [signs(ndim) for ndim in (1, 2, 3)]
    return None if min(found) == max(found) else 1 + found.index(max(found))


def as_read(kernels: Sequence[Kernel], values: Mapping[Expr, Any]) -> tuple[Kernel, ...]:
    """A model's kernels, with what its parameters' values show of them."""
    read = [_read(kernel, values) for kernel in kernels]
    fixed = [kernel.ndim for kernel in read if not kernel.fits_any_space]
    ndim = fixed[0] if fixed else _likeliest_ndim(read, values)
    is_shown = ndim is not None or any(each.arguments == ("x",) for each in read)
    return tuple(
        replace(each, ndim=ndim or 1, is_space_guessed=not is_shown)
        if each.fits_any_space
        else each
        for each in read
    )


def warn_of_offsets_as_distances(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> None:
    """For a kernel that was normalised as one of the offset, but whose argument is not named x."""
    for kernel in kernels_in(roots):
        if not kernel.fits_any_space or abs(_mass(kernel, values) - 1) < _ABOUT_ONE:
            continue
        if math.isclose(_mass(replace(kernel, ndim=1, is_radial=False), values), 1, rel_tol=1e-6):
            warn(
                f"The argument of the kernel {kernel.name} is taken as a distance, so the kernel "
                "is the same each way. Yet its integral is one only if that is an offset with a "
                f"sign, as for seeds in a wind. For that, name it x: {kernel.name}(x) = ...",
                ModelWarning,
            )


def warn_of_guessed_space(roots: Sequence[Expr]) -> None:
    """For an analysis without a grid, whose result would not hold for a run in a plane."""
    for name in dict.fromkeys(each.name for each in kernels_in(roots) if each.is_space_guessed):
        warn(
            f"Without a grid, the kernel {name} is taken on a line. In a plane it has another "
            f"integral, and so other results. Say which is meant: pass line(x) = {name}(abs(x)) or "
            f"plane(x, y) = {name}(sqrt(x^2 + y^2)) to convolve.",
            ModelWarning,
        )
