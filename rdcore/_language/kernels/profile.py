"""A kernel at one set of its parameters' values: its reach, its integral and its transforms."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.kernels import panels
from rdcore._language.kernels.panels import Complex, Index, Panels
from rdcore.errors import ModelError

SPACES = ("", "a line", "a plane", "three dimensions")

# A kernel is first sampled along rays, at these distances. It may have any units.
_IN_OCTAVE = 32
_RADII = 2.0 ** (np.arange(-100 * _IN_OCTAVE, 100 * _IN_OCTAVE + 1) / _IN_OCTAVE)
_RAYS = (0, 2, 128, 256)  # by the number of dimensions
_SPHERES = (0, 2, 2 * math.pi, 4 * math.pi)  # their measures, at a radius of one

_LEAST_FALL = 1e-6  # of the mass in an octave, from its peak to either end of the samples
_NEGLIGIBLE = 1e-16
_UNDERFLOW = 1e-290
_MOST_PEAKS = 32
_FINER = 16
_TOLERANCE = 1e-14
_NESTED_TOLERANCES = (1e-11, 1e-9)  # of an inner integral and of the outer one
_UNRESOLVED = 1e-4
_IS_ONE = 1e-11  # an integral this near one is taken to be exact, so that totals are kept
_EXPONENTIAL = 0.97  # the least ratio of a tail's last decay rate to an earlier one


def _rays(ndim: int) -> Array:
    """Unit vectors that are spread evenly, with shape (ndim, rays)."""
    index = np.arange(_RAYS[ndim])
    if ndim < 3:
        angles = 2 * math.pi * index / len(index)
        return np.array([np.cos(angles), np.sin(angles)][:ndim])
    height = (2 * index + 1) / len(index) - 1  # a Fibonacci spiral
    ring = np.sqrt(1 - height**2) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * index)
    return np.array([ring.real, ring.imag, height])


def _tail_rate(values: Array) -> float:
    """The s of a tail exp(-s d) along one ray: zero if it is fatter, and infinite if it ends."""
    (seen,) = np.nonzero(values > _UNDERFLOW)
    if not len(seen) or (seen[-1] < len(values) - 1 and values[seen[-1]] > 1e-100):
        return math.inf
    ends = seen[-1] - np.array([2 * _IN_OCTAVE, _IN_OCTAVE, 0])
    earlier, last = -np.diff(np.log(values[ends].clip(_UNDERFLOW))) / np.diff(_RADII[ends])
    return float(last) if last > _EXPONENTIAL * earlier else 0.0


class Profile:
    """`formula` takes the distance if the kernel `is_radial`, and else an offset for each axis."""

    def __init__(
        self,
        name: str,
        formula: Callable[..., Array],
        ndim: int,
        *,
        is_radial: bool,
        may_jump: bool,
    ) -> None:
        self.name = name
        self.formula = formula
        self.ndim = ndim
        self.is_radial = is_radial
        self.may_jump = may_jump
        self._rays = np.ones((1, 1)) if is_radial else _rays(ndim)
        samples = formula(*(self._rays[:, :, None] * _RADII))
        # Far out in a tail, a formula such as d^20*exp(-d) comes to infinity times zero.
        previous = np.where(np.isfinite(samples), np.arange(len(_RADII)), 0)
        held = np.take_along_axis(samples, np.maximum.accumulate(previous, axis=1), axis=1)
        samples = np.where(np.isnan(samples) & (np.abs(held) < 1e-100), 0, samples)
        self._require_finite(samples, _RADII)
        self.is_positive = bool(samples.min() >= 0)
        samples = np.abs(samples)
        self._peak = float(samples.max())
        self._tail_rates = np.array(list(map(_tail_rate, samples)))
        self._density = samples.max(axis=0) * _RADII**ndim  # about the mass in an octave
        self._require_integrable()
        self._edges = functools.cache(self._find_edges)
        self._projection = functools.cache(lambda along: self._projected(along, _NEGLIGIBLE))

    def _require_finite(self, values: Array, distances: Array) -> None:
        is_bad = ~np.isfinite(values)
        if is_bad.any():
            nearest = np.argmin(np.where(is_bad, np.abs(distances), np.inf))
            distance = abs(np.broadcast_to(distances, values.shape).flat[nearest])
            raise ModelError(
                f"The kernel {self.name} cannot be integrated: it is {values.flat[nearest]} at a "
                f"distance of {distance if distance > _RADII[0] else 0:.3g}. Check its formula and "
                "its parameters, or that its table begins at zero and has no period."
            )

    def _require_integrable(self) -> None:
        where = f"The kernel {self.name} cannot be integrated over {SPACES[self.ndim]}"
        least = _LEAST_FALL * self._density.max()
        if self._density[-_IN_OCTAVE:].max() > least:
            raise ModelError(
                f"{where}: far away it must fall clearly faster than 1/d^{self.ndim}. Cut it off, "
                "as in where(d < R, ..., 0), or for an even weight everywhere use mean(...)."
            )
        if self._density[:_IN_OCTAVE].max() > least:
            raise ModelError(
                f"{where}: near zero it must rise clearly slower than 1/d^{self.ndim}. Give it a "
                "core, as in max(d, d0)."
            )

    def reach(self, fraction: float) -> float:
        """The distance beyond which the kernel is below this fraction of what it is at its best."""
        (seen,) = np.nonzero(self._density > fraction * self._density.max())
        margin = _IN_OCTAVE if len(self._rays) > 1 else 1  # a corner may lie between two rays
        return float(_RADII[min(seen[-1] + margin, len(_RADII) - 1)]) if len(seen) else 0.0

    @property
    def width(self) -> float:
        """The distance at which most of it lies."""
        return float(_RADII[np.argmax(self._density)])

    def steepest_edge(self, direction: Array) -> float:
        """The s from which ∫ k(x) exp(s x·direction) dx is infinite."""
        cosines = np.ones(1) if self.is_radial else direction[: self.ndim] @ self._rays
        is_ahead = cosines > 1e-9
        return float((self._tail_rates[is_ahead] / cosines[is_ahead]).min(initial=math.inf))

    def _at(self, *arguments: Array) -> Array:
        values = self.formula(*arguments)
        self._require_finite(values, arguments[0])
        return values

    def _find_edges(self, fraction: float) -> Array:
        """Distances between which the panels begin: octaves, peaks and jumps."""
        reach = self.reach(fraction) or 1.0
        inner = _RADII[np.argmax(self._density >= 0.1 * self._density.max())]
        octaves = _RADII[::_IN_OCTAVE]
        middle = self._density[1:-1]
        is_peak = (middle > self._density[:-2]) & (middle >= self._density[2:])
        peaks = _RADII[1:-1][is_peak][np.argsort(-middle[is_peak])[:_MOST_PEAKS]]
        edges = np.unique(np.minimum([0, *octaves[octaves > inner], *peaks, reach], reach))
        if not self.is_radial:
            return edges
        return np.union1d(edges, panels.jumps(panels.fit(self._on_spheres, edges, _TOLERANCE)))

    def _on_spheres(self, distances: Array, _: Index) -> Array:
        return _SPHERES[self.ndim] * distances ** (self.ndim - 1) * self._at(distances)

    def _across(self, x: Array, direction: tuple[float, ...], edges: Array) -> Array:
        """The integral of the kernel over the plane or the line that crosses `direction` at x."""
        if self.ndim == 1:
            return self._at(x * direction[0])
        along = x.ravel()

        def radially(y: Array, owner: Index) -> Array:
            sphere = _SPHERES[self.ndim - 1] * y ** (self.ndim - 2)
            return sphere * self._at(np.hypot(along[owner], y))

        def by_offsets(y: Array, owner: Index) -> Array:
            c, s = direction
            return self._at(c * along[owner] - s * y, s * along[owner] + c * y)

        if self.is_radial:
            ends = np.sqrt(np.maximum(edges**2 - along[:, None] ** 2, 0))
        else:
            parts = _FINER if self.may_jump else 1  # a line may cross only a corner of it
            finer = np.linspace(edges[:-1], edges[1:], parts + 1).ravel()
            ends = np.tile(np.union1d(-finer, finer), (len(along), 1))
        found = panels.fit(radially if self.is_radial else by_offsets, ends, _NESTED_TOLERANCES[0])
        return found.sums(len(along)).reshape(x.shape)

    @property
    def has_transforms(self) -> bool:
        """Three nested integrals would take too long."""
        return self.is_radial or self.ndim < 3

    def _projected(self, direction: tuple[float, ...], fraction: float, s: float = 0) -> Panels:
        """The kernel as a function of x along one direction, times exp(s x). Half, if radial."""
        if not self.has_transforms:
            raise ModelError(
                f"This analysis cannot treat the kernel {self.name}, which depends on direction in "
                "three dimensions. Use a function of the distance, or run the model with rd.solve."
            )
        edges = self._edges(fraction)

        def tilted(x: Array, _: Index) -> Array:
            root = np.exp(np.minimum(s * x / 2, 700))  # the whole of it could overflow
            return np.asarray(self._across(x, direction, edges) * root * root)

        ends = edges if self.is_radial else np.append(-edges[::-1], edges)
        return panels.fit(tilted, ends, _TOLERANCE if self.ndim == 1 else _NESTED_TOLERANCES[1])

    @functools.cached_property
    def mass(self) -> float:
        """The integral over all of space."""
        if self.is_radial:
            found = panels.fit(self._on_spheres, self._edges(_NEGLIGIBLE), _TOLERANCE)
        else:
            found = self._projection((1.0, 0.0)[: self.ndim])
        (size,) = found.sizes()
        if found.error.sum() > _UNRESOLVED * size:
            place = abs(found.centre[np.argmax(found.error)])
            raise ModelError(
                f"The kernel {self.name} cannot be integrated near a distance of {place:.3g}, "
                "where it has a pole or keeps oscillating. Check its formula."
            )
        mass = float(found.sums()[0])
        return next((whole for whole in (0.0, 1.0) if abs(mass - whole) <= _IS_ONE * size), mass)

    def fourier(self, k: Array, direction: tuple[float, ...] = (1.0,)) -> Complex:
        """∫ k(x) exp(-i k x·direction) dx: the factor by which it multiplies a Fourier mode."""
        projection = self._projection(direction)
        both = 2 if self.is_radial else 1
        found = both * panels.fourier(projection, k)
        if self.mass:  # so that long waves tend to the mass itself
            found *= self.mass / (both * projection.sums()[0])
        if self.is_radial:  # the other half cancels the imaginary part
            found.imag = 0
        found[np.abs(found) < _TOLERANCE * projection.sizes()[0]] = 0  # that is rounding
        return np.where(k == 0, self.mass, found)

    def moment(self, s: float, direction: tuple[float, ...] = (1.0,)) -> float:
        """∫ k(x) exp(s x·direction) dx: the same for a leading edge exp(-s x·direction)."""
        if s >= self.steepest_edge(np.array(direction)):
            return math.inf
        fraction = _UNDERFLOW / min(1, self._peak or 1)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.is_radial:
                found = panels.fit(self._tilted_spheres(s), self._edges(fraction), _TOLERANCE)
            else:
                found = self._projected(direction, fraction, s)
            return float(np.nan_to_num(found.sums()[0], nan=math.inf, posinf=math.inf))

    def _tilted_spheres(self, s: float) -> Callable[[Array, Index], Array]:
        from scipy.special import exprel, i0e

        def function(distances: Array, owner: Index) -> Array:
            z = s * distances
            # The mean of exp(s x) on a sphere is cosh z, I₀(z) or sinh(z)/z. These lack exp(z).
            mean = ((1 + np.exp(-2 * z)) / 2, i0e(z), exprel(-2 * z))[self.ndim - 1]
            root = np.exp(np.minimum(z / 2, 700))
            return np.asarray(self._on_spheres(distances, owner) * root * mean * root)

        return function
