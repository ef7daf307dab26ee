"""The piece of a curve between two neighbouring points, and the zeros of test functions on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Curve, Failed, P, unit


class Arc(Generic[P]):
    """The curve between two points, as a function of the distance s along their chord."""

    def __init__(self, a: P, b: P) -> None:
        self.curve: Curve[P] = a.curve
        self.a = a
        self.b = b
        self.metric = self.curve.weights(a.z)
        self.chord = b.z - a.z
        self.normal = self.metric * self.chord / (self.chord @ (self.metric * self.chord))
        self.known = {0.0: a, 1.0: b}

    def cubic(self, s: float) -> Array:
        """The Hermite interpolant of the two ends and their tangents."""
        first, last = (p.tangent / (self.normal @ p.tangent) - self.chord for p in (self.a, self.b))
        return np.asarray(self.a.z + s * self.chord + s * (1 - s) * ((1 - s) * first - s * last))

    def direction(self, s: float) -> Array:
        """The interpolant's unit tangent. Unlike the true one, it exists at a branch point."""
        return unit(self.cubic(s + 1e-4) - self.cubic(s - 1e-4), self.metric)

    def state(self, s: float) -> Array:
        """The z of the curve at s."""
        # Near a branch point only a very good prediction stays on the branch.
        known = sorted(self.known)
        errors = [self.known[each].z - self.cubic(each) for each in known]
        fractions = [np.interp(s, known, row) for row in np.eye(len(known))]
        z = self.cubic(s) + np.dot(fractions, errors)
        try:
            return self.curve.correct(z, self.normal)
        except Failed:
            if min(abs(s - each) for each in known) > 1e-3:
                raise
            return np.asarray(z)

    def at(self, s: float) -> P:
        """The point at s."""
        if s not in self.known:
            self.known[s] = self._new_point(s)
        return self.known[s]

    def _new_point(self, s: float) -> P:
        return self.curve.point(self.state(s), self.direction(s))

    def zero_of(self, test: Callable[[P], float], tolerance: float = 1e-10) -> P:
        """The point at which a test function, whose signs at the ends differ, is zero."""
        from scipy.optimize import brentq

        return self.at(brentq(lambda s: test(self.at(s)), 0, 1, xtol=tolerance, disp=False))

    def in_order(self, points: list[P]) -> list[P]:
        """Points of this arc, from its first end to its last."""
        return sorted(points, key=lambda point: self.normal @ point.z)

    @property
    def turns(self) -> bool:
        """Whether the last parameter changes direction between the ends."""
        ends = self.a.tangent[-1], self.b.tangent[-1]
        return bool(ends[0] * ends[1] < 0 and max(map(abs, ends)) > 1e-9)

    def turning_point(self) -> float:
        """The s at which it does so, by linear interpolation."""
        return float(self.a.tangent[-1] / (self.a.tangent[-1] - self.b.tangent[-1]))
