"""Branch switching: the directions in which new branches leave a branch point."""

from __future__ import annotations

import itertools

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import unit
from rdcore.analysis._steady.equations import Equations
from rdcore.analysis._steady.jacobian import orthonormal
from rdcore.analysis._steady.neutral import translations
from rdcore.analysis._steady.points import SteadyPoint, weights

_MOST_MIXED = 6  # pure modes, of which mixtures are tried


def _even(equations: Equations, point: SteadyPoint, kernel: Array) -> Array:
    """Of the modes that differ only by a shift round a periodic axis, the one that is a cosine."""
    discrete = equations.discrete
    for axis in equations.axes:
        if not translations(discrete, point.z[:-1], [axis]).size:
            mirrored = [discrete.pack(np.flip(discrete.unpack(v), axis + 1)) for v in kernel.T]
            even = orthonormal(0.5 * (kernel + np.column_stack(mirrored)), 0.5)
            kernel = even if even.size else kernel
    return kernel


def _pure(equations: Equations, kernel: Array) -> list[Array]:
    """The basis in which each vector has one of the kernel's leading cosines, and no other.

    The eigensolver returns any mixture of a multiple eigenvalue's modes, but a branch leaves only
    along those with some symmetry.
    """
    from scipy.fft import dctn
    from scipy.linalg import qr

    discrete = equations.discrete
    axes = tuple(range(1, len(discrete.on_grid.shape) + 1))
    cosines = np.array(
        [dctn(discrete.unpack(v), axes=axes, norm="ortho").ravel() for v in kernel.T]
    )
    # The slight tilt settles ties, so that the order of the modes does not depend on rounding.
    tilted = cosines * np.linspace(1.001, 1, cosines.shape[1])
    leading = np.sort(qr(tilted, mode="r", pivoting=True)[1][: len(cosines)])[::-1]
    return [v / np.linalg.norm(v) for v in np.linalg.solve(cosines[:, leading], kernel.T)]


def modes_at(equations: Equations, point: SteadyPoint) -> list[Array]:
    """The directions to try: each pure mode, then the sum and difference of each pair."""
    kernel = point.spectrum.span(list(point.critical))
    pure = _pure(equations, _even(equations, point, kernel))
    pairs = itertools.combinations(pure[:_MOST_MIXED], 2)
    mixed = [(a + sign * b) / np.linalg.norm(a + sign * b) for a, b in pairs for sign in (1, -1)]
    return pure + mixed


def new_tangent(equations: Equations, z: Array, old_tangent: Array, mode: Array) -> Array:
    """The direction across the old branch, in the plane that holds both tangents.

    A step's plane is then parallel to the old branch, so Newton's method cannot fall back on it.
    """
    metric = weights(equations, z)
    old = unit(old_tangent, metric)
    new = unit(np.append(mode, 0), metric)
    if abs(old @ (metric * new)) > 0.999:  # the old branch is the one that turns here
        new = np.append(np.zeros(len(mode)), 1)
    return unit(new - (old @ (metric * new)) * old, metric)
