"""Locate and name the bifurcations between two neighbouring orbits of a branch.

A change in the number of multipliers outside the unit circle marks one, and Brent's method finds
where |μ| = 1. A real multiplier of 1 is a fold if the branch turns there, and else a branch point;
one of -1 is a period doubling; a complex pair gives a torus (Kuznetsov 2004, Elements of Applied
Bifurcation Theory, Springer).
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits.multipliers import distance
from rdcore.analysis._orbits.points import Orbit, OrbitPoint

_ON_CIRCLE = 1e-7  # in ln|μ|: a multiplier that moves less than this crosses only by rounding
_AT_CROSSING = 1e-3  # one that never comes this near to the circle has jumped
_REAL = 1e-5
_NEAR_ONE = 0.5
_LARGEST_MOVE = 0.2  # of the multipliers in one step
_MOST_SHRINKING = 0.3  # of the asymmetry in one step
_SAME_VALUE = 1e-5  # as a fraction of the bracket
_ALIGNED = 0.9  # a cosine
_VERTICAL = 1e-9  # the parameter's part of a tangent along which it is constant but for rounding


def _logs(point: OrbitPoint) -> Array:
    return np.asarray(np.log(np.maximum(np.abs(point.shot.multipliers), 1e-300)))


class OrbitArc(Arc[OrbitPoint]):
    """The branch of orbits between two points."""

    def _new_point(self, s: float) -> OrbitPoint:
        z = self.state(s)
        curve = self.b.curve
        return OrbitPoint(curve, z, self.direction(s), curve.shot(z))

    def require_plain(self) -> None:
        """Ask for a shorter step, if this one may hide a bifurcation or pass through an end."""
        a, b = self.a, self.b
        if distance(a.shot.multipliers, b.shot.multipliers) > _LARGEST_MOVE:
            raise Failed("could not follow the multipliers")
        slopes = [a.tangent[-1], self.direction(0.5)[-1], b.tangent[-1]]
        if slopes[0] * slopes[1] < 0 < slopes[0] * slopes[2] and abs(slopes[1]) > 1e-6:
            raise Failed("could not tell two folds apart")
        if self.turns and not self._keeps_phase():
            raise Failed("slid back along the orbit")
        is_near_one = min(a.distance_from_one, b.distance_from_one) < _NEAR_ONE
        if is_near_one and a.asymmetry @ b.asymmetry < _MOST_SHRINKING * a.asymmetry @ a.asymmetry:
            raise Failed("passed through the end of the branch")

    def _keeps_phase(self) -> bool:
        """Whether the flow at the nodes keeps its direction.

        Where it comes to lie in a node's plane, the curve turns back although the branch does not.
        """
        count = self.a.shot.equations.count
        first, last = (p.shot.phase_conditions()[:, :count].ravel() for p in (self.a, self.b))
        return bool(first @ last >= _ALIGNED * np.linalg.norm(first) * np.linalg.norm(last))

    def _kind(self, multiplier: complex) -> str:
        if not abs(np.log(abs(multiplier))) < _AT_CROSSING:
            return "border collision"
        if abs(multiplier.imag) > _REAL:
            return "torus"
        if multiplier.real < 0:
            return "doubling"
        is_vertical = max(abs(self.a.tangent[-1]), abs(self.b.tangent[-1])) <= _VERTICAL
        return "fold" if self.turns or is_vertical else "branch"

    def _crossing(self, rank: int) -> OrbitPoint:
        """The point at which the multiplier of that rank has size one."""
        point = self.zero_of(lambda each: float(np.tanh(_logs(each)[rank])))
        orbit = point.orbit  # so that a failure to trace it shortens the step
        return replace(point, kind=self._kind(orbit.multipliers[rank]))

    def _pitchfork(self) -> list[OrbitPoint]:
        """A turn at which no multiplier crosses: the branch passes through a more symmetric one.

        Newton's method is singular there, so the point is interpolated.
        """
        from scipy.optimize import brentq

        s = brentq(lambda each: self.direction(each)[-1], 0, 1)
        point = self.b.curve.point(self.cubic(s), self.direction(s))
        return [replace(point, kind="branch")] if point.distance_from_one < _AT_CROSSING else []

    def bifurcations(self) -> list[OrbitPoint]:
        """All those between the ends, in order."""
        first = _logs(self.a)
        last = _logs(self.b)
        crosses = ((first > 0) != (last > 0)) & (np.abs(first - last) > _ON_CIRCLE)
        found: list[OrbitPoint] = []
        for rank in np.flatnonzero(crosses).tolist():
            is_second_of_pair = found and found[-1].shot.multipliers[rank].imag < -_REAL
            if not (is_second_of_pair and crosses[rank - 1]):
                found.append(self._crossing(rank))
        is_neutral = max(self.a.distance_from_one, self.b.distance_from_one) < _ON_CIRCLE
        turns = self.turns and self.direction(0)[-1] * self.direction(1)[-1] < 0
        if turns and not found and not is_neutral:
            found = self._pitchfork()
        return self.in_order(found)

    def with_closure(self, found: list[OrbitPoint], origin: Orbit | None) -> list[OrbitPoint]:
        """These points and, if the branch comes back to its first orbit here, that as its end."""
        if origin is None:
            return found
        parameter = self.b.curve.parameter
        value = origin.shooter.params[parameter.name]
        near = _SAME_VALUE * abs(parameter.last - parameter.first)
        found = [
            replace(p, is_end=abs(p.value - value) < near and p.orbit.is_same_as(origin))
            for p in found
        ]
        points = [self.a, *found, self.b]
        for first, last in itertools.pairwise(points):
            if (first.value - value) * (last.value - value) < 0 and not last.is_end:
                point = OrbitArc(first, last).zero_of(lambda each: each.value - value, 1e-8)
                if point.orbit.is_same_as(origin):
                    return self.in_order([*found, replace(point, is_end=True)])
        return found
