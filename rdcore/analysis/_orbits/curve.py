"""A branch of periodic orbits, as the continuation loop sees it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.dense import DenseCurve
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._orbits import legs, mesh, search
from rdcore.analysis._orbits.bifurcations import OrbitArc
from rdcore.analysis._orbits.endings import ending
from rdcore.analysis._orbits.equations import Equations, Shot
from rdcore.analysis._orbits.multipliers import distance
from rdcore.analysis._orbits.points import Orbit, OrbitPoint
from rdcore.analysis._orbits.shooting import Shooter
from rdcore.errors import ModelError

_INCREMENT = 1e-6  # of the parameter, relative to its size, for the derivative in it
_LEAST_INCREMENT = 1e-11  # to which it is cut, where the orbit is sensitive
_LEAST_SIZE = 0.05  # of the parameter, as a fraction of the bracket
_SAME_DERIVATIVE = 1e-5  # that derivative is kept while z moves less than this
_FURTHEST = 3  # from the start of a step, in units of the sizes: beyond it a run might never end
_FIRST_MOVE = 0.02  # of the multipliers, in the first step from a bifurcation
_NODE_WEIGHT = 0.25  # in the arclength, of all nodes together for each variable


class OrbitCurve(DenseCurve[OrbitPoint]):
    """The orbits within one step of a base point, whose legs and whose phase they share.

    Attributes
    ----------
    origin : Orbit or None
        The first of the branch, which has closed if it comes back there.
    generation : int
        How many steps lie between that and the base.
    """

    tolerance = 1e-10
    base: OrbitPoint

    def __init__(
        self,
        equations: Equations,
        shooter: Shooter,
        parameter: ContinuationParameter,
        z: Array,
        phase_conditions: Array,
    ) -> None:
        self.equations = equations
        self.parameter = parameter
        self.parameters = [parameter]
        self.origin: Orbit | None = None
        self.generation = 0
        self.can_halve = shooter.can_halve
        self._shooter = shooter
        self.anchor = z
        self._phase = np.pad(phase_conditions, ((0, 0), (0, 1)))
        self._last: tuple[Array, Shot] | None = None
        self._derivative: tuple[Array, Array] | None = None

    @classmethod
    def through(cls, shot: Shot, parameter: ContinuationParameter, scaled: float) -> OrbitCurve:
        """With this orbit as its base, which `based` then gives a direction."""
        z = np.append(shot.u, scaled)
        shooter = shot.shooter.expecting(shot.nodes.period)
        curve = cls(shot.equations, shooter, parameter, z, shot.phase_conditions())
        curve._last = z, shot
        return curve

    def based(self, direction: Array) -> OrbitPoint:
        """The base point, with its tangent on the side of `direction`."""
        z = self.anchor
        self.base = OrbitPoint(self, z, self.tangent(z, direction), self.shot(z))
        return self.base

    def shooter_at(self, value: float) -> Shooter:
        try:
            return self._shooter.with_params({self.parameter.name: value})
        except ModelError as error:
            raise Failed(f"met a value that the model refuses ({str(error)[:-1]})") from None

    def shot(self, z: Array) -> Shot:
        if self._last is None or not np.array_equal(z, self._last[0]):
            if np.abs((z - self.anchor) / self.sizes(self.anchor)).max() > _FURTHEST:
                raise Failed("diverged")
            shooter = self.shooter_at(self.parameter.value(z[-1]))
            self._last = z, Shot(self.equations, shooter, z[:-1])
        return self._last[1]

    def sizes(self, z: Array) -> Array:
        return np.append(self.equations.sizes(z[:-1]), 1)

    def weights(self, z: Array) -> Array:
        weights = super().weights(z)
        count = self.equations.count
        weights[:count] *= _NODE_WEIGHT / self.equations.shape[0]
        durations = np.exp(z[count:-1])
        weights[count:-1] = durations / durations.sum()
        return weights

    def _change_in_gaps(self, shot: Shot, scaled: float) -> Array:
        shooter = self.shooter_at(self.parameter.value(scaled))
        equations = self.equations
        nodes = equations.unpack(shot.u, shooter)
        starts = zip(nodes.states, nodes.spans, strict=True)
        ends = np.array([legs.end_of(shooter, state, span, nodes.period) for state, span in starts])
        return equations.gaps(shot.u, ends) - shot.gaps

    def _by_parameter(self, z: Array, shot: Shot) -> Array:
        """The derivative of the gaps, by a difference toward the middle of the bracket.

        The parameter may time an impulse, which the variational equations could not follow.
        """
        if self._derivative is not None:
            known_at, derivative = self._derivative
            if np.abs((z - known_at) / self.sizes(z)).max() < _SAME_DERIVATIVE:
                return derivative
        parameter = self.parameter
        size = max(abs(parameter.value(z[-1]) / (parameter.last - parameter.first)), _LEAST_SIZE)
        increment = math.copysign(_INCREMENT * size, 0.5 - z[-1])
        while True:
            change = self._change_in_gaps(shot, z[-1] + increment)
            largest = np.abs(change).max(initial=0)
            if largest < 100 * _INCREMENT or abs(increment) < _LEAST_INCREMENT * size:
                break
            increment *= max(_INCREMENT / largest, 0.01)
        self._derivative = z, change / increment
        return self._derivative[1]

    def linearised(self, z: Array) -> tuple[Array, Array]:
        shot = self.shot(z)
        residual = np.append(shot.residual(), self._phase @ (z - self.anchor))
        jacobian = np.column_stack([shot.jacobian(), self._by_parameter(z, shot)])
        jacobian[shot.replaced, -1] = 0
        return residual, np.vstack([jacobian, self._phase])

    def tangent(self, z: Array, direction: Array) -> Array:
        self._derivative = None  # a rough one would bend the tangent
        return super().tangent(z, direction)

    def point(self, z: Array, tangent: Array) -> OrbitPoint:
        shot = self.shot(z)
        search.check(shot)
        limit = self.base.limit  # no bifurcation is sought in the first step from one
        if limit and distance(limit.multipliers, shot.multipliers) > _FIRST_MOVE:
            raise Failed("could not follow the multipliers")
        return OrbitPoint(self, z, tangent, shot)

    def between(self, a: OrbitPoint, b: OrbitPoint, is_short: bool) -> list[OrbitPoint]:
        arc = OrbitArc(a, b)
        if not is_short:
            arc.require_plain()
        return arc.with_closure(arc.bifurcations(), self.origin)

    def ending(self, points: Sequence[OrbitPoint]) -> list[OrbitPoint]:
        return ending(points)

    def distance_to(self, start: OrbitPoint, last: OrbitPoint) -> float:
        return math.inf  # their nodes cannot be compared, so `between` notices a closure

    def _rebased(self, point: OrbitPoint, shot: Shot) -> OrbitPoint:
        curve = OrbitCurve.through(shot, self.parameter, point.z[-1])
        curve.origin = self.origin
        curve.generation = self.generation + 1
        if shot is point.shot:
            curve._derivative = self._derivative
            return curve.based(point.tangent)
        # Only the period and the parameter, and perhaps the first node, mean the same as before.
        count, n = shot.equations.shape
        direction = np.zeros(len(curve.anchor))
        direction[count * n :] = (self.weights(point.z) * point.tangent)[
            self.equations.count : -1
        ].sum()
        direction[-1] = point.tangent[-1]
        if np.array_equal(shot.nodes.states[0], point.shot.nodes.states[0]):
            direction[:n] = point.tangent[:n]
        return curve.based(direction)

    def adapted(self, point: OrbitPoint) -> OrbitPoint:
        """The base of the next step, with new cuts if they would be better."""
        shot = search.resolved(point.shot)
        with contextlib.suppress(Failed):
            if shot is point.shot and (nodes := mesh.simplified(shot)):
                return self._rebased(point, search.resolved(search.on_nodes(shot, nodes)))
        with contextlib.suppress(Failed):
            return self._rebased(point, shot)
        self.base = replace(point)  # the bracket may end exactly at a branch point
        return point


def regular_start(shot: Shot, parameter: ContinuationParameter, scaled: float) -> OrbitPoint:
    """The first point of a branch through this orbit, facing the last end of the bracket."""
    curve = OrbitCurve.through(shot, parameter, scaled)
    start = curve.based(np.append(np.zeros(len(shot.u)), 1))
    curve.origin = start.orbit
    return start
