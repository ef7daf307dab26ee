"""A branch of steady states, as the continuation loop sees it."""

from __future__ import annotations

import math

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Curve, Failed, unit
from rdcore.analysis._steady.bifurcations import SteadyArc
from rdcore.analysis._steady.equations import Equations
from rdcore.analysis._steady.newton import correct
from rdcore.analysis._steady.points import EIGENVALUES, SteadyPoint, tangent_at, weights

_OVERSHOOT = 1.5  # a step goes at most this many times as far as the next expected crossing
_SHORTEST_LIMIT = 1e-4
_AT_ZERO = 1e-7  # in the scaled parameter
_LAST_STEP = 2e-5  # at most, if longer ones to the end of the bracket have failed


class SteadyCurve(Curve[SteadyPoint]):
    """The zeros of a model's right-hand side, on a grid or without, in one parameter."""

    def __init__(self, equations: Equations, start: float) -> None:
        """`start` is the parameter's scaled value at the first point."""
        assert equations.parameter
        self.equations = equations
        self.parameters = [equations.parameter]
        self._start = start
        self._ahead: tuple[Array | None, float] = (None, math.inf)  # of a point, the next crossing

    def weights(self, z: Array) -> Array:
        return weights(self.equations, z)

    def correct(self, z: Array, normal: Array) -> Array:
        return correct(self.equations, z, normal)

    def correct_with_fixed(self, z: Array, index: int) -> Array:
        return correct(self.equations, z)  # needs no derivative in the parameter

    def tangent(self, z: Array, direction: Array) -> Array:
        tangent = tangent_at(self.equations, z, direction)
        if self._is_at_zero(z):
            # A rate of zero often leaves a line of steady states, which is no part of this branch.
            metric = self.weights(z)
            is_short = direction @ (metric * direction) < _LAST_STEP**2
            if is_short and tangent @ (metric * unit(direction, metric)) < 0.9:
                raise Failed("met a singular Jacobian")
        return tangent

    def _is_at_zero(self, z: Array) -> bool:
        """Whether z lies at an end of the bracket at which the parameter is zero."""
        zero = self.parameters[0].scaled(0)
        return zero in (0, 1) and bool(abs(z[-1] - zero) < _AT_ZERO)

    def _only_fades(self, point: SteadyPoint, end: SteadyPoint) -> bool:
        """Whether a seeming Hopf point is a pair that shrinks to zero along with the parameter."""
        if point.kind != "hopf" or not self._is_at_zero(end.z):
            return False
        roots = point.spectrum.values[list(point.critical)]
        gaps = np.abs(end.spectrum.values[:, None] - roots).min(axis=0)
        return bool(np.all(gaps > np.abs(roots) / 2))

    def point(self, z: Array, tangent: Array) -> SteadyPoint:
        if self.equations.unbalanced(z, self.equations.sizes(z)[:-1]).any():
            raise Failed("stopped at a state whose rates are not small beside their terms")
        spectrum = self.equations.spectrum(z, EIGENVALUES, past_axis=True)
        return SteadyPoint(self, z, tangent, spectrum)

    def longest_step(self, point: SteadyPoint) -> float:
        """A limit that keeps a wide bracket or a long step from hiding bifurcations.

        The parameter changes by at most half of its own size, or of that at the start. And an
        eigenvalue that heads for the axis is not given room to cross it and return.
        """
        (parameter,) = self.parameters
        zero = parameter.scaled(0)
        size = max(abs(point.z[-1] - zero), abs(self._start - zero) or 0.01)
        limit = 0.5 * size / max(abs(point.tangent[-1]), 1e-300)
        if point.z is self._ahead[0]:
            limit = min(limit, _OVERSHOOT * self._ahead[1])
        return float(max(limit, _SHORTEST_LIMIT))

    def _require_continuous(self, a: Array, b: Array) -> None:
        """Refuse a step that leaps over a pole or a jump of the equations."""
        equations = self.equations
        if equations.switches.jump_between(a, b):
            raise Failed("crossed a jump of the equations")
        # A ratio is 0/0 where a branch passes the origin, and may be so among negative densities.
        before = equations.pole_factors(a)
        is_crossed = before * equations.pole_factors(b) < 0
        if is_crossed.any() and equations.region.holds(a[:-1]):
            is_crossed &= equations.pole_factors(np.append(0 * a[:-1], a[-1])) != 0
            if is_crossed.any():
                raise Failed("crossed a pole of the equations")

    def between(self, a: SteadyPoint, b: SteadyPoint, is_short: bool) -> list[SteadyPoint]:
        self._require_continuous(a.z, b.z)
        arc = SteadyArc(self.equations, a, b)
        if not is_short and (arc.hides_crossings() or arc.hides_folds()):
            raise Failed("could not tell the bifurcations apart")
        found = arc.bifurcations()
        # A pair may cross, meet on the real axis, and send one eigenvalue back.
        is_odd = (a.spectrum.unstable - b.spectrum.unstable) % 2
        if not is_short and is_odd and any(point.kind == "hopf" for point in found):
            raise Failed("could not tell the bifurcations apart")
        real = [p for p in found if not any(self._only_fades(p, end) for end in (a, b))]
        if not is_short and len(real) < len(found):
            raise Failed("could not tell the bifurcations apart")
        self._ahead = (b.z, arc.distance_to_crossing())
        return real
