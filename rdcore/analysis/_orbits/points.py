"""A point on a branch of periodic orbits."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Point
from rdcore.analysis._orbits.equations import Nodes, Shot
from rdcore.analysis._orbits.multipliers import Multipliers, distance
from rdcore.analysis._orbits.shooting import Shooter

if TYPE_CHECKING:
    from rdcore.analysis._orbits.curve import OrbitCurve

_SAME_ORBIT = 1e-5
_SAME_MULTIPLIERS = 1e-3


@dataclass(frozen=True, eq=False)
class Orbit:
    """What is reported of an orbit."""

    shooter: Shooter
    nodes: Nodes
    multipliers: Multipliers  # without the neutral ones
    least: Array
    most: Array
    samples: Array  # the state just after each pulse, from the first node on

    @classmethod
    def of(cls, shot: Shot) -> Orbit:
        trace = shot.trace
        samples = np.roll(trace.samples, 1, axis=0)
        return cls(shot.shooter, shot.nodes, shot.multipliers, trace.least, trace.most, samples)

    @classmethod
    def at_rest(cls, shooter: Shooter, nodes: Nodes, multipliers: Multipliers) -> Orbit:
        """The cycle of no size at a Hopf point."""
        state = nodes.states[0]
        return cls(shooter, nodes, multipliers, state, state, np.empty((0, len(state))))

    def is_same_as(self, other: Orbit) -> bool:
        """Whether it is the same but for its phase and its cuts.

        The multipliers count too, since the states need not depend on the parameter at all.
        """
        if distance(self.multipliers, other.multipliers) > _SAME_MULTIPLIERS:
            return False
        extent = np.maximum(-self.least, self.most)
        gaps = np.abs([self.least - other.least, self.most - other.most])
        is_as_long = abs(self.nodes.period / other.nodes.period - 1) < _SAME_ORBIT
        return bool(is_as_long and np.all(gaps <= _SAME_ORBIT * extent))


@dataclass(frozen=True, eq=False)
class OrbitPoint(Point):
    """An orbit on a branch. Where that begins or ends, it is the `limit`, and z is only near it."""

    curve: OrbitCurve
    shot: Shot
    limit: Orbit | None = field(default=None, kw_only=True)

    @functools.cached_property
    def orbit(self) -> Orbit:
        return self.limit or Orbit.of(self.shot)

    @property
    def value(self) -> float:
        """Of the parameter."""
        shooter = self.limit.shooter if self.limit else self.shot.shooter
        return float(shooter.params[self.curve.parameter.name])

    @property
    def distance_from_one(self) -> float:
        """That of the nearest multiplier."""
        return float(np.abs(self.shot.multipliers - 1).min(initial=np.inf))

    @functools.cached_property
    def asymmetry(self) -> Array:
        """The orbit less its shift by half a period, scaled to have the mean square as its norm.

        It vanishes where the orbit shrinks to an equilibrium, or to one of half the period. It is
        empty if the orbit can do neither.
        """
        shot = self.shot
        if not self.curve.can_halve:
            return np.empty(0)
        first, second = np.split(shot.equations.coordinates.of(shot.trace.even), 2)
        return np.asarray((first - second).ravel() / np.sqrt(len(first)))
