"""Follow uniform equilibria across the bracket of one parameter."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.delays import at_steady_state, delayed_values
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed, Point, unit
from rdcore.analysis._arclength.loop import HalfBranch
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._uniform.chart import Chart, StretchedParameter
from rdcore.analysis._uniform.curve import UniformCurve, is_on, null_space
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.linear_modes import Index
from rdcore.analysis._uniform.surfaces import surfaces_of
from rdcore.analysis._uniform.tracking import ReferenceEquilibrium, orientation

FOLD = "fold"

_STEP = 1 / 64
_OVERSHOOT = 1e-5  # beyond each end, in the scaled value
_SINGULAR = 1e-11
_OFF_A_FOLD = 1e-4  # an arclength
_MOST_HOPS = 20
_LARGEST_HOP = 0.1  # in e-folds of the state
_LEAST_BEND = 1e-7  # in those too
_LOOSE_ARRIVAL = 1e-4


def widened(
    parameter: ContinuationParameter, kinetics: Kinetics, *, past_zero: bool
) -> StretchedParameter:
    """The bracket with a little more at each end, so that a threshold there has two sides."""
    exact = StretchedParameter.of(parameter, kinetics.model)
    delays = [term.args[0] for term in delayed_values(kinetics.equations)]
    ends = []
    for end, beyond in ((exact.first, -_OVERSHOOT), (exact.last, 1 + _OVERSHOOT)):
        value = exact.values(np.array([beyond]))
        there = kinetics.over({exact.name: value})
        is_valid = np.all(there.table(delays, np.ones((1, len(kinetics.variables)))) >= 0)
        ends.append(float(value[0]) if is_valid and (end or past_zero) else end)
    return replace(exact, first=ends[0], last=ends[1])


class _Equilibria(UniformCurve):
    """The equilibria in one parameter, between two folds unless it `rounds_folds`."""

    arrival = 1e-7

    def __init__(self, chart: Chart, rounds_folds: bool) -> None:
        super().__init__(chart)
        self._rounds_folds = rounds_folds
        self._pins: tuple[Index, Array, Array] | None = None

    def pin(self, z: Array) -> None:
        """On a continuum of equilibria, replace the redundant equations by ones that stay put."""
        from scipy.linalg import qr

        jacobian = self.linearised(z)[1][:, :-1]
        free = null_space(jacobian, np.ones(self.unknowns), _SINGULAR)
        scaled = jacobian / np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-300)
        rows = qr(scaled.T, mode="r", pivoting=True)[1][self.unknowns - len(free) :]
        self._pins = rows, np.pad(free, ((0, 0), (0, 1))), z

    def linearised(self, z: Array) -> tuple[Array, Array]:
        residual, jacobian = super().linearised(z)
        if self._pins:
            rows, free, origin = self._pins
            residual[rows] = free @ (z - origin)
            jacobian[rows] = free
        return residual, jacobian

    def is_singular(self, z: Array) -> bool:
        jacobian = self.linearised(z)[1][:, :-1]
        if not jacobian.size or not np.isfinite(jacobian).all():
            return False
        sizes = 1 / np.maximum(np.abs(jacobian).max(axis=0), 1e-300)
        return len(null_space(jacobian, sizes, _SINGULAR)) > 0

    def start(self, z: Array) -> Point:
        """The point at z, with the tangent that leads most directly towards the last end."""
        jacobian = self.linearised(z)[1]
        if not np.isfinite(jacobian).all():
            raise Failed("met a state at which the equations have no finite derivative")
        kernel = null_space(jacobian, self.sizes(z), _SINGULAR)
        direction = kernel[:, -1] @ kernel if kernel[:, -1].any() else kernel[0]
        return self.point(z, unit(direction * self.sizes(z), self.weights(z)))

    def between(self, a: Point, b: Point, is_short: bool) -> list[Point]:
        arc = Arc(a, b)
        # Near a pitchfork the two branches are all but parallel, except in how the state changes.
        first, last = ((p.tangent / (arc.normal @ p.tangent))[:-1] for p in (a, b))
        bend, *moves = (np.abs(each).max(initial=0) for each in (last - first, first, last))
        if bend > max(moves) / 2 + _LEAST_BEND and not is_short:
            raise Failed("jumped to another branch")
        if self._rounds_folds or not arc.turns:
            return []
        try:
            turn = arc.zero_of(lambda point: self.tangent(point.z, arc.chord)[-1], 1e-13)
        except Failed:  # Newton's method is singular at the tip of a pitchfork
            if not is_short:
                raise
            turn = self.point(arc.cubic(arc.turning_point()), a.tangent)
        tangent = unit(np.append(turn.tangent[:-1], 0), arc.metric)
        return [replace(turn, tangent=tangent, kind=FOLD, is_end=True)]


class Path:
    """One equilibrium, from its value nearest the first end to that nearest the last.

    Attributes
    ----------
    points : list of Point
        A first or last one that has a `kind` is where the equilibrium ends.
    losses : list of str
        Where and why it was lost, if it was.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        parameter: StretchedParameter,
        value: float,
        reference: ReferenceEquilibrium,
        *,
        rounds_folds: bool = False,
    ) -> None:
        if kinetics.held is None:
            kinetics = kinetics.holding(reference.state)
        self.parameter = parameter
        self.chart = Chart.around(kinetics, parameter, reference.state, reference.is_density)
        self.curve = _Equilibria(self.chart, rounds_folds)
        self.losses: list[str] = []
        self._reference = reference
        scaled = min(max(parameter.scaled(value), 0), 1)
        z = np.append(self.chart.coordinates(reference.state), scaled)
        self.points = [self.curve.point(z, np.eye(len(z))[-1])]
        if self._is_on_a_continuum(z):
            self.curve.pin(z)
        try:
            start = self._off_a_fold(self.curve.start(z))
        except Failed as failure:
            self._lose(self.points[0], failure)
            return
        self.points = self._one_way(start)
        if len(self.points) < 3 or not np.array_equal(self.points[-1].z, start.z):  # not closed
            self.points[:0] = self._one_way(replace(start, tangent=-start.tangent))[:0:-1]

    def value(self, point: Point) -> float:
        return self.parameter.value(point.z[-1])

    def covers(self, value: float) -> bool:
        """Whether the equilibrium was followed through this value."""
        values = [self.value(point) for point in self.points]
        return min(values) <= value <= max(values)

    def _hop(self, z: Array, change: float) -> Array | None:
        """The equilibrium after a change in the scaled value alone, unless it is far off."""
        moved = np.append(z[:-1], z[-1] + change)
        guess = self.chart.states(z[None])
        state = self._reference.refine(self.chart.kinetics(moved[None]), guess)[0]
        moved[:-1] = self.chart.coordinates(state)
        return moved if np.all(np.abs(moved - z)[:-1] < _LARGEST_HOP) else None

    def _is_on_a_continuum(self, z: Array) -> bool:
        if not self.curve.is_singular(z):
            return False
        beside = self._hop(z, math.copysign(1e-3, 0.5 - z[-1]))
        return beside is not None and self.curve.is_singular(beside)

    def _off_a_fold(self, start: Point) -> Point:
        """The start or, if that is a fold, a point beside it on the half that is no saddle."""
        metric = self.curve.weights(start.z)
        if abs(start.tangent[-1]) * math.sqrt(metric[-1]) > _OFF_A_FOLD:
            return start
        sides = []
        for step in (_OFF_A_FOLD * start.tangent, -_OFF_A_FOLD * start.tangent):
            with contextlib.suppress(Failed):
                sides.append(self.curve.correct(start.z + step, metric * step))
        inside = [z for z in sides if 0 <= z[-1] <= 1] or [start.z]
        best = max(inside, key=lambda z: orientation(self.chart.kinetics(z), self.chart.states(z)))
        return self.curve.start(best)

    def _one_way(self, start: Point) -> list[Point]:
        """The points on one side of a start. A sharp corner, as min() can make, is hopped over."""
        points: list[Point] = []
        for _ in range(_MOST_HOPS):
            half = HalfBranch(start, _STEP)
            try:
                for _ in half.steps():
                    pass
                return points + half.points
            except Failed as failure:
                reason = failure
            points += half.points
            last = points[-1]
            if ending := self.curve.limit(points, _LOOSE_ARRIVAL):
                return points[:-1] + ending
            following = self._beyond(last)
            if following is None:
                break
            start = following
        self._lose(points[-1], reason)
        return points

    def _beyond(self, last: Point) -> Point | None:
        direction = math.copysign(1, last.tangent[-1])
        z = self._hop(last.z, direction * 1e-6 / math.sqrt(self.curve.weights(last.z)[-1]))
        if z is not None and 0 <= z[-1] <= 1:
            with contextlib.suppress(Failed):
                start = self.curve.start(z)
                return replace(start, tangent=direction * start.tangent)
        return None

    def _lose(self, last: Point, reason: Failed) -> None:
        if 2 * _OVERSHOOT < last.z[-1] < 1 - 2 * _OVERSHOOT:
            where = f"{self.parameter.name} = {self.value(last):.8g}"
            self.losses.append(
                f"It ends at {where} on a switch, beyond which rd.analysis.equilibria may list a "
                "sliding state."
                if self._is_on_a_switch(last)
                else f"It was lost at {where}, where Newton's method {reason}."
            )

    def _is_on_a_switch(self, point: Point) -> bool:
        z = point.z + np.outer([-_OFF_A_FOLD, _OFF_A_FOLD], point.tangent)
        kinetics = self.chart.kinetics(z)
        gaps = at_steady_state([each.gap for each in surfaces_of(Kinetics(kinetics.model))])
        return bool(np.any(kinetics.table(gaps, self.chart.states(z)).prod(axis=0) < 0))

    def passes(self, value: float, state: Array) -> bool:
        """Whether this equilibrium lies on the path."""
        z = np.append(self.chart.coordinates(state), self.parameter.scaled(value))
        return not state[~self.chart.is_present].any() and bool(is_on(self.points, z[None])[0])

    def beside(self, point: Point) -> Iterator[list[Point]]:
        """Pairs of points on the two sides of one, ever further from it."""
        normal = self.curve.weights(point.z) * point.tangent
        for distance in (1e-7, 1e-5, 1e-3):
            with contextlib.suppress(Failed):
                steps = (-distance * point.tangent, distance * point.tangent)
                sides = [self.curve.correct(point.z + step, normal) for step in steps]
                yield [self.curve.point(z, point.tangent) for z in sides]
