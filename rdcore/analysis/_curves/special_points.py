"""The points of codimension two on a curve, as the zeros of test functions.

    cusp             the fold curve comes to rest in the plane of the parameters, and turns back
    Bogdanov-Takens  χ'(0) = 0 on a curve of χ(0) = 0, so that the zero root is double
    Bautin           the first Lyapunov coefficient is zero on a Hopf curve
    Turing-Hopf      a complex pair of uniform roots crosses the axis on a Turing curve

The first three are in Kuznetsov, 2004, Elements of Applied Bifurcation Theory, chapter 8.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed, Point
from rdcore.analysis._curves.bifurcating import Bifurcating
from rdcore.analysis._curves.characteristic import COMPLEX_STEP
from rdcore.analysis._curves.uniform_modes import Fold
from rdcore.analysis._uniform.threshold import lyapunov_coefficient
from rdcore.analysis._uniform.verdict import growing

Test = Callable[[Point], float]

_BESIDE = 0.003  # of a step: how far on each side of a zero its test function is checked
_STRIDE = 4
_STANDSTILL = 1e-4  # of the parameters at a cusp, relative to their pace at the ends of its step


def _coefficient(curve: Bifurcating, z: Array) -> float:
    """The first Lyapunov coefficient at a point of a Hopf curve, or NaN."""
    frequency = curve.frequencies(z[None])[0]
    found = lyapunov_coefficient(curve.chart.kinetics(z), curve.chart.states(z), frequency)
    return math.nan if found is None else found


def lyapunov_coefficients(curve: Bifurcating, z: Array) -> Array:
    """The first one at each row of z. Being costly, it is interpolated where it varies little."""
    found = np.full(len(z), math.nan)
    marks = [*range(0, len(z) - 1, _STRIDE), len(z) - 1]
    found[marks] = [_coefficient(curve, z[i]) for i in marks]
    for i, j in itertools.pairwise(marks):
        if abs(found[i] - found[j]) < abs(found[i] + found[j]) / 3:  # within a factor of two
            found[i:j] = np.linspace(found[i], found[j], j - i, endpoint=False)
        else:
            found[i + 1 : j] = [_coefficient(curve, row) for row in z[i + 1 : j]]
    return found


def _zero(arc: Arc[Point], test: Test, kind: str) -> Iterator[Point]:
    """The zero in a step over which a test changes sign, unless that is a pole, a jump or noise."""
    try:
        point = arc.zero_of(test)
        s = float(arc.normal @ (point.z - arc.a.z))
        one, other = (test(arc.at(s + side)) for side in (-_BESIDE, _BESIDE))
    except (Failed, ValueError):  # Brent's method refuses a NaN
        return
    largest = max(abs(test(arc.a)), abs(test(arc.b)))
    if one * other < 0 and max(abs(one), abs(other)) < 0.2 * largest:
        yield replace(point, kind=kind)


def _zeros(
    points: Sequence[Point], values: Array, test: Test, kind: str
) -> Iterator[tuple[int, Point]]:
    signs = np.sign(values)
    for i, j in itertools.pairwise(np.flatnonzero(np.abs(signs) == 1).tolist()):
        if signs[i] != signs[j] and j - i <= 2:  # a point between them may be the zero itself
            for zero in _zero(Arc(points[i], points[j]), test, kind):
                yield i, zero


def _cusp(curve: Fold, arc: Arc[Point]) -> Iterator[Point]:
    first, last = (p.tangent[-2:] * np.sign(p.tangent @ arc.normal) for p in (arc.a, arc.b))
    if first @ last >= 0:
        return

    def velocity(point: Point) -> Array:
        return curve.tangent(point.z, arc.chord)[-2:]

    for zero in _zero(arc, lambda point: float(velocity(point) @ (first - last)), "cusp"):
        is_still = np.linalg.norm(velocity(zero)) < _STANDSTILL * np.linalg.norm(first - last)
        if is_still and curve.is_regular(zero.z[None])[0]:
            yield zero


def _turing_hopf(
    curve: Bifurcating, points: Sequence[Point], counts: Sequence[int]
) -> Iterator[tuple[int, Point]]:
    for i, pair in enumerate(itertools.pairwise(counts)):
        for rank in range(min(pair), max(pair) - 1, 2):

            def root(point: Point, rank: int = rank) -> complex:
                return complex(curve.modes(point.z[None]).uniform_roots()[0, rank])

            arc = Arc(points[i], points[i + 1])
            for zero in _zero(arc, lambda p: root(p).real, "turing-hopf"):
                if abs(root(zero).imag) > 100 * abs(root(zero).real):
                    yield i, zero


def special_points(
    curve: Bifurcating, points: Sequence[Point], coefficients: Array
) -> Iterator[tuple[int, Point]]:
    """Each special point, after the index of the point before it.

    `coefficients` are the `lyapunov_coefficients` of the points of a Hopf curve.
    """
    z = np.array([point.z for point in points])

    def slopes(z: Array) -> Array:
        return np.asarray(
            curve.modes(z).function(curve.species, COMPLEX_STEP).imag / COMPLEX_STEP.imag
        )

    if curve.kind == "hopf":
        yield from _zeros(points, coefficients, lambda p: _coefficient(curve, p.z), "bautin")
    elif curve.kind == "turing":
        yield from _turing_hopf(curve, points, growing(curve.modes(z).uniform_roots()).tolist())
    elif curve.kind != "branch":
        yield from _zeros(points, slopes(z), lambda p: slopes(p.z[None])[0], "bogdanov-takens")
    if isinstance(curve, Fold):
        for i, ends in enumerate(itertools.pairwise(points)):
            yield from ((i, cusp) for cusp in _cusp(curve, Arc(*ends)))
