"""The linear speed of spread.

A leading edge exp(-s x) grows at a rate λ(s), and so moves at λ(s)/s. An invasion from a bounded
patch takes the least of these speeds (Weinberger, Lewis and Li 2002, Journal of Mathematical
Biology 45, 183-218). That holds for a class of invaders that all give rise to one another.

If one class feeds another and gets nothing back, the second can grow on the tail of the first. It
does so if that tail is the shallower of the two, and its speed is then the least of max(λ₁, λ₂)/s,
which exceeds that of either alone (Weinberger, Lewis and Li 2007, the same journal, 55, 207-222).
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rdcore.analysis._invasion.linearised import Linearised, Members
from rdcore.analysis._invasion.movement import Movement
from rdcore.analysis._uniform.classes import classes

_FACTOR = 3.0  # between the decay rates that are tried for a bracket
_MOST_STEPS = 24


@dataclass(frozen=True, order=True)
class Front:
    speed: float
    decay_rate: float


def _slowest(growth: Callable[[float], float], first: float, steepest: float) -> Front:
    """The minimum of growth(s)/s below `steepest`. The growth is convex, so there is only one."""
    from scipy.optimize import minimize_scalar

    def decay(z: float) -> float:
        return 1 / (math.pow(_FACTOR, -z) / first + 1 / steepest)

    @functools.cache
    def speed(z: float) -> float:
        return growth(decay(z)) / decay(z)

    step = 1 if speed(1) < speed(0) else -1
    z = 0
    while speed(z + step) < speed(z):
        z += step
        if z == _MOST_STEPS:  # nothing diffuses, so the edge is sharp and moves with the current
            limit = speed(z) + (speed(z) - speed(z - 1)) / (_FACTOR - 1)
            return Front(limit if abs(limit) > 1e-6 * abs(speed(z)) else 0.0, steepest)
    best = minimize_scalar(
        lambda offset: speed(z + offset), bounds=(-1, 1), method="bounded", options={"xatol": 1e-9}
    )
    return Front(float(best.fun), decay(z + best.x))


def front(
    linear: Linearised, movement: Movement, links: NDArray[np.bool_], axis: int, sign: int
) -> Front:
    """The fastest of the invaders' fronts that travel one way along an axis."""
    found, reaches = classes(links)

    def slowest(*together: Members) -> Front:
        def growth(decay: float) -> float:
            return max(linear.growth(members, sign * decay, axis) for members in together)

        members = sorted(itertools.chain(*together))
        first, steepest = movement.decay_rates(members, axis, sign, growth(0))
        if not steepest:  # no exponential edge can form, and the front accelerates
            return Front(math.inf, 0.0)
        return _slowest(growth, first, steepest) if first else Front(0.0, math.inf)

    noise = linear.uncertainty()
    alone = {members: slowest(members) for members in found if linear.growth(members) > noise}
    fronts = list(alone.values())
    for source, fed in itertools.product(found, alone):
        tail = alone[source].decay_rate if source in alone else 0
        if source != fed and reaches[fed[0], source[0]] and tail < alone[fed].decay_rate:
            fronts.append(slowest(source, fed))
    fastest = max(fronts)
    return replace(fastest, speed=min(fastest.speed, movement.greatest_speed(axis)))
