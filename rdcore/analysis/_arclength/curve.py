"""What the continuation loop needs to know of a curve.

A curve is the zeros of equations that have one unknown too many. A point z on it holds the
unknowns and then the scaled values of the parameters, each from 0 to 1.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.parameter import ContinuationParameter


class Failed(Exception):
    """An iteration that gave up. The message completes "Newton's method ..."."""

    def __init__(self, reason: str, reached: Array | None = None) -> None:
        super().__init__(reason)
        self.reached = reached


@dataclass(frozen=True, eq=False)
class Point:
    """A point on a curve, and the curve's unit tangent there."""

    curve: Curve[Any]  # in whose coordinates z is given
    z: Array
    tangent: Array
    kind: str = field(default="", kw_only=True)  # of bifurcation
    # The curve does not go on beyond it: it ends in this bifurcation or, if it is none, has closed.
    is_end: bool = field(default=False, kw_only=True)


P = TypeVar("P", bound=Point)


def unit(vector: Array, metric: Array) -> Array:
    """The vector, scaled to length one under these weights."""
    return vector / math.sqrt(vector @ (metric * vector))


class Curve(abc.ABC, Generic[P]):
    """The equations of a curve. Any method may raise `Failed`, and the step is then halved."""

    parameters: Sequence[ContinuationParameter]

    @abc.abstractmethod
    def weights(self, z: Array) -> Array:
        """The weight of each entry of z in the squared arclength."""

    @abc.abstractmethod
    def correct(self, z: Array, normal: Array) -> Array:
        """The point beside a good prediction z, in the plane through z that has this normal."""

    @abc.abstractmethod
    def tangent(self, z: Array, direction: Array) -> Array:
        """The unit tangent at z, on the side of `direction`."""

    @abc.abstractmethod
    def point(self, z: Array, tangent: Array) -> P:
        """A point, with all that `between` needs to know of it."""

    @abc.abstractmethod
    def between(self, a: P, b: P, is_short: bool) -> list[P]:
        """The bifurcations between two neighbouring points, in order.

        Unless the step `is_short` already, `Failed` asks for a shorter one.
        """

    def correct_with_fixed(self, z: Array, index: int) -> Array:
        """The point beside z at which one entry keeps its value."""
        normal = np.zeros(len(z))
        normal[index] = 1
        found = self.correct(z, normal).copy()
        found[index] = z[index]  # to the bit
        return found

    def adapted(self, point: P) -> P:
        """The same point, in the coordinates that best suit the next step."""
        return point

    def longest_step(self, point: P) -> float:
        """A limit of the curve's own on the next step."""
        return math.inf

    def ending(self, points: Sequence[P]) -> list[P]:
        """The last points, if the curve ends after these ones; else none.

        The first of them takes the place of ``points[-1]``.
        """
        return []

    def distance_to(self, start: P, last: P) -> float:
        """The distance from the last point to the start, if that lies straight ahead."""
        metric = self.weights(last.z)
        gap = start.z - last.z
        distance = math.sqrt(gap @ (metric * gap))
        is_ahead = last.tangent @ (metric * gap) > 0.95 * distance
        is_aligned = last.tangent @ (metric * start.tangent) > 0
        return distance if is_ahead and is_aligned else math.inf
