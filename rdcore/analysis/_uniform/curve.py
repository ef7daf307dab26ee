"""A curve of uniform equilibria, as the continuation loop sees it.

In the coordinates of a `Chart`, a species that dies out at a finite value of the parameters goes
off to minus infinity, while the parameters converge geometrically. Such a curve ends in its limit,
which Aitken's extrapolation gives. So does one on which a frequency or a wavenumber tends to zero.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed, Point
from rdcore.analysis._arclength.dense import DenseCurve
from rdcore.analysis._uniform.chart import Chart, Mask
from rdcore.analysis._uniform.kinetics import TINY, Kinetics
from rdcore.analysis._uniform.linear_modes import LinearModes

LIMIT = "limit"  # the kind of a last point that has entries of minus infinity
UNBOUNDED = "unbounded"  # and of one beyond which something grows without bound

# A change of this many e-folds counts as much in the arclength as a whole bracket does.
_E_FOLDS_OF_STATE = 10.0
_E_FOLDS_OF_PARAMETER = 16.0
_INCREMENT = 1e-5  # of a central difference, relative to the value
_SAME_POINT = 1e-6  # an arclength
_FARTHEST = -math.log(TINY)
_SPACING = 0.8  # in e-folds, of the points from which a limit is extrapolated
_SLOWEST_DECAY = 0.2  # per e-fold, of a quantity that counts as converging


class UniformCurve(DenseCurve[Point]):
    """The equilibria of a chart that also meet some `conditions`.

    z has `extra` further unknowns, each the logarithm of a positive number.
    """

    extra = 0
    arrival: float  # the relative distance of the parameters from their limit, at the last step

    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self.parameters = chart.parameters
        self.unknowns = len(chart.present) + self.extra
        self._widths = np.abs([each.width for each in chart.parameters])
        self._sizes = np.append(np.ones(self.unknowns), 1 / self._widths)
        self._increments = np.minimum(_INCREMENT * self._sizes, 1e-3)
        identity = np.eye(len(self._sizes))
        self._stencil = np.vstack([0 * self._sizes, identity, -identity])
        self._zeros = np.array([each.scaled(0) for each in chart.parameters])

    def conditions(self, z: Array, kinetics: Kinetics, states: Array) -> Array:
        """For each row of z, the further quantities that vanish on the curve."""
        return np.empty((len(z), 0))

    def linearised_each(self, z: Array) -> tuple[Array, Array]:
        """F and its Jacobian at each row of z. The rates' derivatives by the state are exact."""
        count, size = z.shape
        width = len(self._stencil)
        present = len(self.chart.present)
        # A parameter may have a pole at zero, as K has in u/K, so there its increment shrinks.
        increments = np.tile(self._increments, (count, 1))
        from_zero = np.abs(z[:, self.unknowns :] - self._zeros) * self._widths
        increments[:, self.unknowns :] *= (100 * from_zero).clip(1e-4, 1)
        rows = (z[:, None] + self._stencil * increments[:, None]).reshape(-1, size)
        with np.errstate(all="ignore"):
            kinetics = self.chart.kinetics(rows)
            states = self.chart.states(rows)
            rates, slopes = self.chart.rates(kinetics, states, states[::width].repeat(width, 0))
            table = np.hstack([rates, self.conditions(rows, kinetics, states)])
            table = table.reshape(count, width, table.shape[1])
            above = table[:, 1 : size + 1] - table[:, :1]
            below = table[:, :1] - table[:, size + 1 :]
            # At the edge of the equations' domain, only one side has a value.
            changes = np.where(np.isfinite(above), above, below)
            changes += np.where(np.isfinite(below), below, above)
            jacobians = changes.swapaxes(1, 2) / (2 * increments[:, None])
        jacobians[:, :present, :present] = slopes[::width]
        return table[:, 0], jacobians

    def linearised(self, z: Array) -> tuple[Array, Array]:
        residuals, jacobians = self.linearised_each(z[None])
        return residuals[0], jacobians[0]

    def sizes(self, z: Array) -> Array:
        return self._sizes

    def weights(self, z: Array) -> Array:
        """A parameter's change counts against its bracket or against itself, whichever is more."""
        scales = [1 / _E_FOLDS_OF_STATE] * self.unknowns
        for each, scaled in zip(self.chart.parameters, z[self.unknowns :], strict=True):
            share = math.hypot(each.value(scaled), each.unit) / abs(each.last - each.first)
            scales.append(each.width * max(share, 1 / _E_FOLDS_OF_PARAMETER))
        return np.square(scales)

    def point(self, z: Array, tangent: Array) -> Point:
        return Point(self, z, tangent)

    def between(self, a: Point, b: Point, is_short: bool) -> list[Point]:
        return []

    def modes(self, z: Array) -> LinearModes:
        """The linearised equations at each row of z."""
        return LinearModes(self.chart.kinetics(z), self.chart.states(z))

    def pace(self, tangent: Array) -> float:
        """The relative change in the parameters, per e-fold of the unknown that changes most."""
        moves = np.abs(tangent[self.unknowns :]) * np.maximum(self._widths, 1)
        fastest = np.abs(tangent[: self.unknowns]).max(initial=0)
        return float(moves.max() / fastest) if fastest > 1e-100 else math.inf

    def e_folds(self, a: Point, b: Point) -> float:
        """The largest change in an unknown between two points."""
        return float(np.abs(a.z - b.z)[: self.unknowns].max(initial=0))

    def ending(self, points: Sequence[Point]) -> list[Point]:
        last = points[-1]
        if last.is_end:
            return []
        if np.abs(last.z).max() > _FARTHEST:
            return [replace(last, kind=UNBOUNDED, is_end=True)]
        return self.limit(points, self.arrival)

    def earlier(self, points: Sequence[Point], point: Point, e_folds: float) -> int | None:
        """The index of the last of these points that is so far from one."""
        far = (i for i in reversed(range(len(points))) if self.e_folds(points[i], point) >= e_folds)
        return next(far, None)

    def limit(self, points: Sequence[Point], distance: float) -> list[Point]:
        """The last point and the curve's limit, if the parameters are this near to one.

        It uses three points, since the tangents lose their digits long before the points do.
        """
        last = points[-1]
        if len(points) < 3 or self.pace(last.tangent) > 100 * distance:
            return []
        j = self.earlier(points, last, _SPACING)
        i = None if j is None else self.earlier(points[:j], points[j], _SPACING)
        if i is None or j is None:
            return []
        then = points[j].z - points[i].z
        now = last.z - points[j].z
        spans = self.e_folds(points[i], points[j]), self.e_folds(points[j], last)
        if not self.pace(now) <= min(distance, self.pace(then) * math.exp(-_SLOWEST_DECAY)):
            return []
        decays = _decay_rates(then, now, spans)
        runs_off = (np.abs(now) > 0.05 * spans[1]) & (decays <= _SLOWEST_DECAY)
        z = last.z + now / np.expm1(decays * spans[1])
        z[runs_off] = -math.inf
        z[self.unknowns :] = z[self.unknowns :].clip(0, 1)
        if np.any(now[runs_off] > 0) or not np.isfinite(self.chart.states(z)).all():
            return [replace(last, kind=UNBOUNDED, is_end=True)]
        return [last, Point(self, z, last.tangent, kind=LIMIT, is_end=True)]


def _decay_rates(then: Array, now: Array, spans: tuple[float, float]) -> Array:
    """The r of each entry, if it is c + a·exp(-rx) and changes so over two adjacent spans of x."""
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.abs(then / now), nan=1).clip(1e-9, 1e9)
    rates = np.ones(len(now))
    for _ in range(8):  # then/now = exp(r(s + t)/2) sinh(rs/2)/sinh(rt/2), for spans s and t
        unequal = np.sinh(rates * spans[0] / 2) / np.sinh(rates * spans[1] / 2)
        rates = (2 * np.log(ratios / unequal) / sum(spans)).clip(_SLOWEST_DECAY, 10)
    return rates


def null_space(jacobian: Array, sizes: Array, tolerance: float) -> Array:
    """Orthonormal rows, in units of `sizes`, that span the null space of a wide matrix."""
    scaled = jacobian * sizes
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
    _, values, rows = np.linalg.svd(scaled)
    return np.asarray(rows[np.count_nonzero(values > tolerance) :])


def is_on(points: Sequence[Point], z: Array) -> Mask:
    """Which rows of z, each a solution of a curve's equations, lie on this stretch of it."""
    points = [point for point in points if np.isfinite(point.z).all()]
    found = np.zeros(len(z), dtype=bool)
    for a, b in itertools.pairwise(points):
        if np.array_equal(a.z, b.z):
            continue
        arc = Arc(a, b)
        along = (z - a.z) @ arc.normal
        squared_length = arc.chord**2 @ arc.metric
        squared_offsets = (z - a.z - along[:, None] * arc.chord) ** 2 @ arc.metric
        is_near = (np.abs(along - 0.5) < 0.501) & (squared_offsets < 0.01 * squared_length)
        for i in np.flatnonzero(is_near & ~found):
            # Another curve may run closer than the interpolant does, so a doubt is settled exactly.
            found[i] = (arc.cubic(along[i]) - z[i]) ** 2 @ arc.metric < _SAME_POINT**2
            with contextlib.suppress(Failed):
                found[i] = (
                    found[i] or (arc.state(along[i]) - z[i]) ** 2 @ arc.metric < _SAME_POINT**2
                )
    return found
