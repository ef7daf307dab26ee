"""Where a branch of periodic orbits ends.

The shooting equations are singular at each such end, so it is approached and then extrapolated.

| The orbit | The parameter p nears its limit as | Kind |
|---|---|---|
| shrinks to an equilibrium | the square of the amplitude | hopf |
| merges with one of half its period | the square of the gap between its halves | doubling |
| loses a species | that species' density | branch |
| meets a saddle or a saddle-node | exp(-λT) or 1/T² | infinite period |
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits import search
from rdcore.analysis._orbits.equations import Nodes
from rdcore.analysis._orbits.multipliers import by_size
from rdcore.analysis._orbits.points import Orbit, OrbitPoint
from rdcore.analysis._orbits.velocity import velocities

_NEARLY_NEUTRAL = 1e-4  # the distance of a multiplier from 1
_SMALL_ASYMMETRY = 2e-3
_RARE = 1e-5  # of a species' greatest density along the branch
_CONVERGED = 1e-7  # the parameter's change, relative to its size
_LONGER = 1.3  # the factor by which the period grows meanwhile
_STEADY_RANGE = 0.01  # and the relative change of the extremes
_CREEPING = 0.01  # the least speed times the period, relative to the range
_NEARLY_ZERO = 1e-3  # of the parameter's greatest size along the branch
_SLOWER = 5  # the period's growth as the parameter falls tenfold; near a saddle-node it is 3.2


def _limit(before: OrbitPoint, last: OrbitPoint, distances: Sequence[float]) -> float:
    """The value of the parameter at which a distance, in which it is linear, would be zero."""
    return float(_extrapolated(before.value, last.value, distances))


def _extrapolated(before: Any, last: Any, distances: Sequence[float]) -> Any:
    return last + (last - before) * distances[1] / (distances[0] - distances[1])


def _end(last: OrbitPoint, kind: str, limit: Orbit, length: float) -> list[OrbitPoint]:
    """The last point, and then the limit, which lies about this far ahead."""
    parameter = last.curve.parameter
    z = last.z + length * last.tangent
    z[-1] = parameter.scaled(limit.shooter.params[parameter.name])
    if not 0 <= z[-1] <= 1 + 1e-9:
        return []
    tangent = np.append(last.tangent[:-1], 0)
    return [last, replace(last, z=z, tangent=tangent, limit=limit, kind=kind, is_end=True)]


def _hopf_point(before: OrbitPoint, last: OrbitPoint, squares: list[float]) -> Orbit:
    centres = [each.shot.trace.even.mean(axis=0) for each in (before, last)]
    state = _extrapolated(centres[0], centres[1], squares)
    period = _extrapolated(before.shot.nodes.period, last.shot.nodes.period, squares)
    multipliers = last.shot.multipliers.copy()
    multipliers[np.abs(multipliers - 1).argmin()] = 1
    shooter = last.curve.shooter_at(_limit(before, last, squares))
    return Orbit.at_rest(shooter, Nodes.single(state, period), multipliers)


def doubled(orbit: Orbit) -> Orbit:
    """The same orbit, run round twice."""
    return replace(
        orbit,
        shooter=orbit.shooter.times(2),
        nodes=orbit.nodes.twice(),
        multipliers=by_size(orbit.multipliers**2),
        samples=np.vstack([orbit.samples, orbit.samples]),
    )


def _collapse(points: Sequence[OrbitPoint]) -> list[OrbitPoint]:
    """The end at a Hopf point, or at the doubling of a shorter orbit."""
    before, last = points[-2:]
    if last.distance_from_one > _NEARLY_NEUTRAL or not last.asymmetry.size or before.limit:
        return []
    sizes = [float(np.linalg.norm(each.asymmetry)) for each in (before, last)]
    largest = max(np.linalg.norm(each.asymmetry) for each in points if not each.limit)
    if sizes[1] > min(_SMALL_ASYMMETRY, 0.99 * sizes[0], largest / 4):
        return []
    squares = [size**2 for size in sizes]
    chord = last.z - last.curve.base.z
    length = math.sqrt(chord @ (last.curve.weights(last.z) * chord)) / (sizes[0] / sizes[1] - 1)
    if last.shot.shooter.kind == "cycle" and search.amplitude(last.shot) < 10 * sizes[1]:
        return _end(last, "hopf", _hopf_point(before, last, squares), length)
    shooter = last.curve.shooter_at(_limit(before, last, squares)).times(0.5)
    half = search.beside(last.shot, shooter, last.shot.nodes.part(0.5))
    if np.abs(half.multipliers + 1).min() > _NEARLY_NEUTRAL:
        return []
    return _end(last, "doubling", doubled(Orbit.of(half)), length)


def _extinction(points: Sequence[OrbitPoint]) -> list[OrbitPoint]:
    """The end at an orbit with fewer species, which the others can just invade."""
    before, last = points[-2:]
    if last.distance_from_one > _NEARLY_NEUTRAL:
        return []
    equations = last.shot.equations
    falls = np.where(equations.coordinates.is_log, np.log(before.orbit.most / last.orbit.most), 0)
    index = np.argmax(falls)
    if not 0 < falls[index] < np.inf:
        return []
    if last.orbit.most[index] > _RARE * max(each.orbit.most[index] for each in points):
        return []
    value = _limit(before, last, [each.orbit.most[index] for each in (before, last)])
    nodes = last.shot.nodes
    without = Nodes(nodes.cuts, np.where(falls > falls[index] / 4, 0, nodes.states), nodes.period)
    shot = search.beside(last.shot, last.curve.shooter_at(value), without)
    if np.abs(shot.multipliers - 1).min() > 0.01 * _NEARLY_NEUTRAL:
        return []
    return _end(last, "branch", Orbit.of(shot), 1.0)


def _creeps(point: OrbitPoint) -> bool:
    """Whether the orbit all but stops somewhere. A canard is slow, but keeps moving."""
    shot = point.shot
    if shot.shooter.kind != "cycle":
        return True
    ranges = point.orbit.most - point.orbit.least
    rates = velocities(shot.shooter.dynamics, shot.shooter.params, shot.trace.states, 0)
    speeds = np.abs(rates[:, ranges > 0] / ranges[ranges > 0]).max(axis=1)
    return bool(speeds.min() * shot.nodes.period < _CREEPING)


def _infinite_period(points: Sequence[OrbitPoint]) -> list[OrbitPoint]:
    """The end at which the period grows while the parameter and the orbit's shape have settled."""
    last = points[-1]
    period = last.orbit.nodes.period
    shorter = [k for k, each in enumerate(points) if _LONGER * each.orbit.nodes.period < period]
    if not shorter or not last.shot.shooter.is_autonomous:
        return []
    recent = points[shorter[-1] :]
    parameter = last.curve.parameter
    travelled = np.ptp([each.value for each in points])
    size = min(abs(parameter.last - parameter.first), max(abs(last.value), travelled))
    if np.ptp([each.value for each in recent]) > _CONVERGED * size:
        return []
    extremes = np.array([(each.orbit.least, each.orbit.most) for each in recent])
    ranges = last.orbit.most - last.orbit.least
    is_settled = np.all(
        np.ptp(extremes, axis=0) <= _STEADY_RANGE * ranges + 1e-9 * np.abs(extremes[-1])
    )
    if not is_settled or not _creeps(last):
        return []
    return [replace(last, kind="infinite period", is_end=True)]


def _require_finite_periods(points: Sequence[OrbitPoint]) -> None:
    """Give up on an end of the bracket at zero, if the period grows as one over the parameter.

    The parameter is then a rate that sets the pace. Each run would take longer than the last.
    """
    last = points[-1]
    parameter = last.curve.parameter
    if parameter.first * parameter.last != 0 or last.value == 0:
        return
    ratios = np.array([each.value / last.value for each in points])
    if ratios.max() * _NEARLY_ZERO < 1:
        return
    earlier = points[np.flatnonzero(ratios > 10)[-1]]  # a decade ago
    if last.orbit.nodes.period > _SLOWER * earlier.orbit.nodes.period:
        raise Failed(f"met periods that seem to grow without bound as {parameter.name} nears 0")


def ending(points: Sequence[OrbitPoint]) -> list[OrbitPoint]:
    """The points that take the place of the last one, if the branch ends there; else none."""
    if not points[-1].is_end:
        for test in (_collapse, _extinction, _infinite_period):
            with contextlib.suppress(Failed):
                if found := test(points):
                    return found
        _require_finite_periods(points)
    return []
