"""The points of a path at which a characteristic root crosses the imaginary axis.

A whole number, the regime, changes at each, and the change is bisected. Unlike a determinant, it
also sees double roots. Two changes within one step would cancel, so a step is searched more closely
wherever a root comes near the axis and turns back.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed, Point
from rdcore.analysis._uniform.characteristic import Roots
from rdcore.analysis._uniform.curve import LIMIT
from rdcore.analysis._uniform.linear_modes import LinearModes
from rdcore.analysis._uniform.path import FOLD, Path
from rdcore.analysis._uniform.verdict import eigenvalue_rounding, growing
from rdcore.errors import ModelError

OF_UNIFORM_MODE = ("hopf", "fold")

_POINTS_AT_ONCE = 16
_HALVINGS = 12  # of a step in which a root comes near the axis
_ZERO_FREQUENCY = 1e-8  # relative to the largest root


@dataclass(frozen=True)
class Crossing:
    """A threshold on a path, and the mode that is neutral there."""

    point: Point
    wavenumber: float = 0.0
    frequency: float = 0.0


@dataclass(frozen=True)
class _Sample:
    point: Point
    regime: int
    margin: float  # falls to zero at a threshold of the kind that is sought
    strict_regime: int | None  # with no allowance for rounding; None if that would be noise


class Search:
    """The thresholds of one kind on a path.

    Attributes
    ----------
    jumps : list of float
        The values found so far at which stability changes though no root is neutral.
    """

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self.kind = kind
        self.jumps: list[float] = []

    def _modes(self, points: Sequence[Point]) -> LinearModes:
        return self.path.curve.modes(np.array([point.z for point in points]))

    def _margins(self, modes: LinearModes) -> tuple[np.ndarray, np.ndarray]:
        return modes.turing_margin() if self.kind == "turing" else modes.wave_margin()

    def samples(self, points: Sequence[Point]) -> list[_Sample]:
        modes = self._modes(points)
        if self.kind not in OF_UNIFORM_MODE:
            margins = self._margins(modes)[0].tolist()
            pairs = zip(points, margins, strict=True)
            return [_Sample(point, int(margin > 0), abs(margin), None) for point, margin in pairs]
        roots = modes.uniform_roots()
        parts = np.abs(roots.real)
        is_clear = parts > eigenvalue_rounding(roots)
        is_sought = is_clear & ((roots.imag != 0) == (self.kind == "hopf"))
        margins = np.where(is_sought, parts, math.inf).min(axis=1).tolist()
        regimes = growing(roots).tolist()
        strict = [n if row.all() else None for n, row in zip(regimes, is_clear, strict=True)]
        return list(map(_Sample, points, regimes, margins, strict))

    def _regime(self, point: Point, is_strict: bool) -> int:
        if is_strict:
            return int(np.count_nonzero(self._modes([point]).uniform_roots().real > 0))
        return self.samples([point])[0].regime

    def _bisected(self, a: _Sample, b: _Sample) -> Iterator[Point]:
        """Each change of regime between two points, from the side of the higher regime."""
        arc = Arc(a.point, b.point)
        is_strict = a.strict_regime is not None and b.strict_regime is not None
        shortest = 1e-15 / np.abs(arc.chord).max()
        low = 0.0
        before = a.regime
        while before != b.regime:  # one step may hold several
            high = 1.0
            after = b.regime
            with contextlib.suppress(Failed):
                while high - low > max(shortest, 1e-14):
                    middle = (low + high) / 2
                    regime = self._regime(arc.at(middle), is_strict)
                    if regime == before:
                        low = middle
                    else:
                        high = middle
                        after = regime
            yield arc.at(high if after > before else low)
            low = high
            before = after

    def _within(self, window: Sequence[_Sample], halvings: int) -> Iterator[Point]:
        """The changes between the middle two of four neighbouring points."""
        before, a, b, after = window
        if np.array_equal(a.point.z, b.point.z):
            return
        if a.regime != b.regime:
            yield from self._bisected(a, b)
            return
        margins = [each.margin if each.regime == a.regime else 0 for each in window]
        least = min(a.margin, b.margin)
        if not halvings or least > min(margins) or 2 * least >= max(margins):
            return
        try:
            (middle,) = self.samples([Arc(a.point, b.point).at(0.5)])
        except Failed:
            return
        yield from self._within([before, a, middle, b], halvings - 1)
        yield from self._within([a, middle, b, after], halvings - 1)

    def _changes(self) -> Iterator[Point]:
        """All changes in order. With delays, later points cost ever more, so this is lazy."""
        points = [point for point in self.path.points if point.kind != LIMIT]
        firsts = range(0, len(points), _POINTS_AT_ONCE)
        batches = (self.samples(points[first : first + _POINTS_AT_ONCE]) for first in firsts)
        window: list[_Sample] = []
        for sample in itertools.chain.from_iterable(batches):
            window = [*window[-3:], sample] if window else [sample, sample]
            if len(window) == 4:
                yield from self._within(window, _HALVINGS)
        if len(window) > 2:
            yield from self._within([*window[-3:], window[-1]], _HALVINGS)

    def _roots(self, points: Sequence[Point]) -> tuple[Roots, np.ndarray]:
        """The roots of the most unstable mode at each point, and its squared wavenumber."""
        modes = self._modes(points)
        if self.kind in OF_UNIFORM_MODE:
            return modes.uniform_roots(), np.zeros(len(points))
        q = self._margins(modes)[1]
        return modes.roots(modes.all_states, q), q

    def _checked(self, point: Point) -> Crossing | None:
        """The threshold at a change, if a root of the right kind passes through the axis there."""
        has_changed = False
        for sides in self.path.beside(point):
            try:
                samples = self.samples(sides)
            except ModelError:  # beyond the bracket, a delay may be negative
                break
            if samples[0].regime == samples[1].regime:
                continue
            uniform = self._modes(sides).uniform_roots()
            if self.kind not in OF_UNIFORM_MODE and np.ptp(growing(uniform)):
                return None  # it is the uniform state that changes
            rate = np.abs(uniform[np.isfinite(uniform)]).max(initial=0) or math.inf
            unstable = max(samples, key=lambda sample: sample.regime).point
            roots, q = self._roots([point, unstable])
            rounding = eigenvalue_rounding(roots)
            grown = roots[1, roots[1].real > rounding[1]]
            if not len(grown):
                continue
            has_changed = True
            root = roots[0, np.argmin(np.abs(roots[0] - grown[-1]))]
            # The rounding of very short waves must not excuse a root that passes through infinity.
            if abs(root.real) > 0.01 * grown[-1].real + min(rounding[0, 0], 1e-3 * rate):
                continue
            largest = np.abs(roots[0, np.isfinite(roots[0])]).max()
            oscillates = abs(root.imag) > _ZERO_FREQUENCY * largest + 100 * abs(root.real)
            if oscillates != (self.kind in ("hopf", "wave")):
                return None
            return Crossing(point, math.sqrt(q[0]), abs(root.imag) if oscillates else 0.0)
        if has_changed and self.kind != "wave":  # a growing wave may just come to a halt
            self.jumps.append(self.path.value(point))
        return None

    def _end(self, inwards: Sequence[Point]) -> list[Crossing]:
        """The first of these points, if the equilibrium ends there with a root going to zero.

        Either the curve turns back, or a species dies out and beyond that would be negative.
        """
        end = inwards[0]
        if self.kind != "fold" or end.kind not in (FOLD, LIMIT):
            return []
        if end.kind == FOLD:
            near = end
            others = [*self.path.beside(end)][-1:]
        else:
            near = inwards[1]
            outwards = inwards[:0:-1]
            others = [[outwards[self.path.curve.earlier(outwards, near, 6) or 0]]]
        for points in others:
            roots = self._modes([near, *points]).uniform_roots()
            sizes = np.sort(np.abs(roots), axis=1)
            shrinks = (sizes[0] < sizes[1:] / 2) & (sizes[1:] > eigenvalue_rounding(roots[1:]))
            if shrinks.any(axis=1).all():
                return [Crossing(end)]
        return []

    def crossings(self) -> Iterator[Crossing]:
        """The thresholds, from the first end on."""
        yield from self._end(self.path.points)
        yield from filter(None, map(self._checked, self._changes()))
        yield from self._end(self.path.points[::-1])
