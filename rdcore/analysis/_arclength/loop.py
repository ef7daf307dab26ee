"""Follow a curve by pseudo-arclength continuation.

A step of length Δs from z₀ along the unit tangent t solves F(z) = 0 with t·(z - z₀) = Δs, which is
regular at a fold (Keller, 1977, in Applications of Bifurcation Theory, Academic Press).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.progress import Progress, ProgressBar
from rdcore.analysis._arclength.curve import Curve, Failed, P, Point, unit
from rdcore.errors import SolverError

Result = TypeVar("Result")

_FIRST_STEP = 0.005
_SHORT_STEP = 1e-5  # a step this short need not be straight, or keep its bifurcations apart
_SHORTEST_STEP = 1e-8
_MOST_SHORT_STEPS = 200  # in a row; a corner takes a few dozen
_LARGEST_TURN = 0.3  # radians in one step
_UNBOUNDED = 1e6
_STILL = 1e-5  # of a scaled parameter, for each unit of arclength
_EDGE = 1e-7  # a branch may only approach an end of the bracket, as where a diffusivity is zero
_MOST_STEPS = 100  # times the steps that a straight branch would take


def _parameter_indices(point: Point) -> range:
    return range(-len(point.curve.parameters), 0)


def _first_exit(last: Point, z: Array) -> tuple[Array, int] | None:
    """Where the line from the last point to z leaves the brackets, and the entry that does."""
    exits = []
    for index in _parameter_indices(last):
        if not 0 <= z[index] <= 1:
            end = float(z[index] > 1)
            exits.append(((end - last.z[index]) / (z[index] - last.z[index]), index, end))
    if not exits:
        return None
    fraction, index, end = min(exits)
    at_end = last.z + fraction * (z - last.z)
    at_end[index] = end
    return at_end, index


def _advance(last: P, length: float) -> P:
    """Predict along the tangent, and correct; stop at the end of a bracket."""
    curve: Curve[P] = last.curve
    metric = curve.weights(last.z)
    z = last.z + length * last.tangent
    if _first_exit(last, z) is None:
        z = curve.correct(z, metric * last.tangent)
    leaving = _first_exit(last, z)
    if leaving:
        z = curve.correct_with_fixed(*leaving)
        if _first_exit(last, z):  # near a corner of two brackets
            raise Failed("left the brackets")
    try:
        tangent = curve.tangent(z, z - last.z)
    except Failed:
        if not leaving:
            raise
        tangent = last.tangent  # the bracket ends exactly at a branch point
    if not last.kind:
        turns = [last.tangent @ (metric * unit(v, metric)) for v in (tangent, z - last.z)]
        # A corner, as where min() changes sides, does not straighten as the steps shorten.
        if min(turns) < math.cos(_LARGEST_TURN) and length > _SHORT_STEP:
            raise Failed("jumped to another branch")
    if (z - last.z) @ (metric * (z - last.z)) > (30 * length) ** 2:
        raise Failed("jumped to another branch")
    return curve.point(z, tangent)


def _step(last: P, length: float) -> list[P]:
    """The bifurcations in the next step and the point after it, as far as the curve goes."""
    point = _advance(last, length)
    if last.kind:
        return [point]
    found = []
    for each in (*last.curve.between(last, point, length <= _SHORT_STEP), point):
        found.append(each)
        if each.is_end:
            break
    return found


def _has_ended(last: Point) -> bool:
    # A species that was rare at the start may grow that much too, but the parameters still move.
    speed = max(abs(last.tangent[index]) for index in _parameter_indices(last))
    if last.is_end or np.abs(last.z).max() > _UNBOUNDED ** (1 if speed < _STILL else 3):
        return True
    for index in _parameter_indices(last):
        scaled = last.z[index]
        direction = last.tangent[index]
        if (scaled < _EDGE and direction < 0) or (scaled > 1 - _EDGE and direction > 0):
            return not last.kind
    return False


class HalfBranch(Generic[P]):
    """The points of a curve in one direction from a start, which is the first of them.

    If the start is a bifurcation, its tangent need only be rough.
    """

    def __init__(self, start: P, longest: float) -> None:
        self.start = start
        self.longest = longest
        self.points = [start]
        self.is_closed = False

    def _close(self, last: P) -> None:
        if not self.start.kind:
            self.points += last.curve.between(last, self.start, True)
        self.is_closed = True
        self.points.append(replace(self.start, kind=""))

    def steps(self) -> Iterator[P]:
        """Add points until the curve leaves its brackets, closes, ends, or grows without bound.

        The last point is yielded after each step.
        """
        first = min(_FIRST_STEP, self.longest)
        last = self.start
        length = first
        most = int(_MOST_STEPS / min(self.longest, 0.04))
        short_steps = 0
        for _ in range(most):
            if _has_ended(last):
                self.is_closed = last.is_end and not last.kind
                return
            curve: Curve[P] = last.curve
            distance = curve.distance_to(self.start, last)
            if distance < 1.5 * first:
                return self._close(last)
            length = min(length, distance - first, curve.longest_step(last))
            short_steps = short_steps + 1 if length < _SHORT_STEP else 0
            if short_steps > _MOST_SHORT_STEPS:
                raise Failed("converged only for very short steps")
            try:
                self.points += _step(last, length)
            except Failed:
                length /= 2
                if length < (_SHORT_STEP if last.kind else _SHORTEST_STEP):
                    raise
                continue
            self.points[-1:] = curve.ending(self.points) or self.points[-1:]
            previous = last
            last = self.points[-1]
            yield last
            if not last.is_end:
                cosine = previous.tangent @ (curve.weights(last.z) * last.tangent)
                growth = 2 if cosine > math.cos(_LARGEST_TURN / 3) else 1.1
                length = min(self.longest, growth * length)
                last = curve.adapted(last)
        raise Failed(f"took {most:,} steps without leaving the bracket")


class WholeBranch(Generic[P]):
    """The points of a curve on both sides of a start or, if it `is_one_way`, on one.

    Attributes
    ----------
    losses : list
        For each end at which the curve was lost, the last point and the reason.
    """

    def __init__(self, start: P, longest: float, *, is_one_way: bool = False) -> None:
        self._forward = HalfBranch(start, longest)
        self._backward = HalfBranch(replace(start, tangent=-start.tangent), longest)
        self._is_one_way = is_one_way
        self.losses: list[tuple[P, str]] = []

    @property
    def points(self) -> list[P]:
        """All that are known so far, in order. Tangents point away from the start."""
        return [*self._backward.points[:0:-1], *self._forward.points]

    def run(self, observer: Callable[[P], object] = lambda point: None) -> None:
        """Follow the curve. The observer is called after each step, with the last point."""
        for half in (self._forward, self._backward):
            try:
                for point in half.steps():
                    observer(point)
            except Failed as failure:
                is_at_edge = any(half.start.z[i] in (0, 1) for i in _parameter_indices(half.start))
                if len(half.points) > 1 or not is_at_edge:
                    self.losses.append((half.points[-1], str(failure)))
            if half.is_closed or self._is_one_way:
                return


def follow(
    branch: WholeBranch[P],
    result_of: Callable[[list[P]], Result],
    advice: Callable[[P], str],
    progress: Progress,
) -> Result:
    """Follow a branch in one parameter, and make a result of its points.

    If it is lost, or Ctrl-C is pressed, the exception holds what was found as its ``solution``.
    """
    (start,) = branch.points
    (parameter,) = start.curve.parameters
    bar = ProgressBar(progress, parameter.first, parameter.last, parameter.name)
    try:
        branch.run(lambda point: bar(parameter.value(point.z[-1])))
    except KeyboardInterrupt as stop:
        stop.solution = result_of(branch.points)  # type: ignore[attr-defined]
        raise
    finally:
        bar.close()
    result = result_of(branch.points)
    if not branch.losses and len(branch.points) > 1:
        return result
    last, reason = branch.losses[0] if branch.losses else (start, "found none inside the bracket")
    error = SolverError(
        f"The branch was lost at {parameter.name} = {parameter.value(last.z[-1]):.8g}, where "
        f"Newton's method {reason}. {advice(last)} The part that was found is this error's "
        ".solution."
    )
    error.solution = result  # type: ignore[assignment]
    raise error
