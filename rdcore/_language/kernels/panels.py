"""Adaptive quadrature by Gauss-Legendre panels, which are halved until a polynomial fits each.

It needs to know nothing of a function's jumps and corners, and works on many integrals at once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from rdcore._base.checks import Array

Index = NDArray[np.intp]
Complex = NDArray[np.complex128]

_POINTS = 16
_NODES, _WEIGHTS = legendre.leggauss(_POINTS)
_TO_COEFFICIENTS = legendre.legvander(_NODES, _POINTS - 1) * np.outer(
    _WEIGHTS, np.arange(_POINTS) + 0.5
)
# A jump may lie beyond the last node. So the fit is also tested just inside each end.
_PROBES = np.array([-1, 1]) * (1 - 1e-10)
_TO_PROBES = legendre.legvander(_PROBES, _POINTS - 1).T

_MOST_HALVINGS = 200
_MOST_PANELS = 100_000
_NARROWEST = 4e-16  # of a panel's distance from zero
_RESOLVED_WAVE = 8  # radians in half a panel, which its nodes integrate to rounding
_VALUES_AT_ONCE = 2**18


class Panels(NamedTuple):
    """Intervals, each with the index of its integral, and the function's values at its nodes."""

    owner: Index
    centre: Array
    half: Array  # the width
    values: Array
    error: Array  # that is left in its integral

    def sums(self, count: int = 1) -> Array:
        """Each of the integrals."""
        return np.asarray(np.bincount(self.owner, self.half * (self.values @ _WEIGHTS), count))

    def sizes(self, count: int = 1) -> Array:
        """The integrals of the magnitude."""
        return self._replace(values=np.abs(self.values)).sums(count)

    def take(self, which: NDArray[np.generic]) -> Panels:
        return Panels(*(each[which] for each in self))  # type: ignore[arg-type,index]


def fit(function: Callable[[Array, Index], Array], edges: Array, tolerance: float) -> Panels:
    """Panels on which `function(x, owner)` is resolved. Each row of `edges` is one integral."""
    edges = np.atleast_2d(edges)
    owner, first = np.nonzero(np.diff(edges) > 0)
    half = (edges[owner, first + 1] - edges[owner, first]) / 2
    centre = edges[owner, first] + half
    finished: list[Panels] = []
    sizes = np.zeros(len(edges))
    for level in range(_MOST_HALVINGS + 1):
        x = centre[:, None] + half[:, None] * np.append(_NODES, _PROBES)
        values = function(x, owner[:, None])
        coefficients = values[:, :_POINTS] @ _TO_COEFFICIENTS
        error = half * np.abs(coefficients[:, -2:]).sum(axis=1)
        missed = half * np.abs(values[:, _POINTS:] - coefficients @ _TO_PROBES).max(axis=1)
        panels = Panels(owner, centre, half, values[:, :_POINTS], error)
        allowed = tolerance * (sizes + panels.sizes(len(edges)))[owner]
        is_rough = (np.maximum(error, missed) > allowed) & (half > _NARROWEST * np.abs(centre))
        if level == _MOST_HALVINGS or is_rough.sum() > _MOST_PANELS:
            is_rough[:] = False
        finished.append(panels.take(~is_rough))
        if not is_rough.any():
            break
        sizes += finished[-1].sizes(len(edges))
        quarter = half[is_rough] / 2
        owner = np.tile(owner[is_rough], 2)
        centre = np.append(centre[is_rough] - quarter, centre[is_rough] + quarter)
        half = np.tile(quarter, 2)
    return Panels(*map(np.concatenate, zip(*finished, strict=True)))


def jumps(panels: Panels) -> Array:
    """The places towards which the panels of one integral have shrunk to almost nothing."""
    ordered = panels.take(np.argsort(panels.centre))
    half = ordered.half
    is_least = (half <= np.roll(half, 1)) & (half <= np.roll(half, -1))
    return np.asarray(ordered.centre[is_least & (half < 1e-10 * np.abs(ordered.centre))])


def _by_bessel_functions(coefficients: Array, angle: Array) -> Complex:
    """∫ Σ cₙPₙ(x) exp(-iωx) dx = 2 Σ cₙ (-i)ⁿ jₙ(ω), over [-1, 1], for large angles ω."""
    before = np.cos(angle) / angle
    bessel = np.sin(angle) / angle
    found = np.zeros(len(angle), dtype=complex)
    for n in range(_POINTS):
        found += 2 * (-1j) ** n * (coefficients[:, n] * bessel)
        before, bessel = bessel, (2 * n + 1) / angle * bessel - before
    return found


def _fourier_directly(panels: Panels, k: Array) -> Complex:
    """By Filon's idea: where the wave is too short for the nodes, the polynomial is integrated."""
    angle = k[:, None] * panels.half
    own = np.empty(angle.shape, dtype=complex)
    is_short = angle > _RESOLVED_WAVE
    short = panels.values[np.nonzero(is_short)[1]]
    own[is_short] = _by_bessel_functions(short @ _TO_COEFFICIENTS, angle[is_short])
    weighted = (panels.values * _WEIGHTS)[np.nonzero(~is_short)[1]]
    middle = _POINTS // 2
    right = weighted[:, middle:]
    left = weighted[:, middle - 1 :: -1]
    phases = angle[~is_short][:, None] * _NODES[middle:]
    even = np.einsum("ij,ij->i", right + left, np.cos(phases))
    own[~is_short] = even - 1j * np.einsum("ij,ij->i", right - left, np.sin(phases))
    return np.asarray((own * panels.half * np.exp(-1j * k[:, None] * panels.centre)).sum(axis=1))


def fourier(panels: Panels, k: Array) -> Complex:
    """∫ f(x) exp(-ikx) dx, at wavenumbers that are not negative.

    If f ends at X, that turns by at most X radians in a unit of k. So many values are interpolated.
    """
    step = 4 / np.max(np.abs(panels.centre) + panels.half)
    pieces, piece_of = np.unique(k // step, return_inverse=True)
    is_interpolated = len(pieces) * _POINTS < len(k) and k.max() < 1e6 * step
    wanted = ((pieces[:, None] + (1 + _NODES) / 2) * step).ravel() if is_interpolated else k
    parts = np.array_split(wanted, 1 + len(wanted) * panels.values.size // _VALUES_AT_ONCE)
    found = np.concatenate([_fourier_directly(panels, part) for part in parts])
    if not is_interpolated:
        return found
    coefficients = (found.reshape(-1, _POINTS) @ _TO_COEFFICIENTS).T[:, piece_of]
    place = 2 * (k / step - pieces[piece_of]) - 1
    return np.asarray(legendre.legval(place, coefficients, tensor=False))
