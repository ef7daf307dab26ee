"""The limit that drift sets on the step: the condition of Courant, Friedrichs and Lewy (CFL).

The limited stencil creates no new extremum in an Euler step whose Courant number is at most ½, less
what diffusion takes. The limits of the other methods are those found for a square pulse. A fixed
step is checked before the run. src_c/pde/courant.c holds any other to the speeds of the moment.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from rdcore._language.calculus import partial
from rdcore._language.drift import named_axes
from rdcore._language.expr import DRIFTS, ONE, ZERO, Expr, node, total, walk
from rdcore._space.advection import Motion, diffusivity
from rdcore._space.boundaries import Geometry, spacing
from rdcore._space.step_limits import Linearisation


class CourantLimit(NamedTuple):
    """The largest Courant number that a method may take."""

    number: float
    is_explicit: bool = False  # in the diffusion too, which then counts towards that number


def _longest_step(limit: CourantLimit, motion: Motion) -> float:
    """The longest step that keeps one variable within its bounds."""
    if not motion.rate:
        return math.inf
    crossing_time = 1 / (motion.rate + motion.diffusion_rate)
    if limit.is_explicit:
        return limit.number * crossing_time
    # A step may cross many cells if diffusion smooths over as many.
    return limit.number * max(crossing_time, motion.spreading_time)


def longest_fixed_step(limit: CourantLimit, linearisation: Linearisation, t_end: float) -> float:
    """The longest step that the drift at the start allows, at any time up to `t_end`."""
    if not linearisation.advection.drifts:
        return math.inf
    motions = linearisation.advection.drift_motions(t_end)
    return min((_longest_step(limit, each) for each in motions), default=math.inf)


def _speed(term: Expr, axis: int) -> Expr:
    """How fast one drift carries a change in its variable along an axis."""
    if term.op == "drift":
        return node("abs", partial(term.args[axis] * term.args[-1], term.args[-2]))
    c, w, carried, e = term.args
    # This is the steeper of the slopes on the two faces.
    curvature = node("abs", node("flux", ONE, w, value=axis))
    slope = node("abs", node("derivative", w, value=axis)) + 0.5 * spacing(axis) * curvature
    return node("abs", partial(c * e, carried)) * slope


def _rate(name: str, rhs: Expr, geometry: Geometry, is_explicit: bool) -> Expr:
    """The Courant number of a step of one, with what diffusion adds to it.

    Unless the method is explicit, it damps the shortest waves at any step. The number is then zero
    where diffusion dominates.
    """
    drifting = total(
        node("abs", partial(rhs, term)) * _speed(term, axis) / spacing(axis)
        for term in walk([rhs])
        if term.op in DRIFTS
        for axis in named_axes(term) or geometry.axes
    )
    if drifting is ZERO:
        return ZERO
    diffusing = total(
        node("max", diffusivity(rhs, name, axis), ZERO) / (spacing(axis) * spacing(axis))
        for axis in geometry.axes
    )
    matters = node("lt", ZERO if is_explicit else diffusing, drifting)
    return node("where", matters, drifting + diffusing, ZERO)


@functools.lru_cache(maxsize=64)
def courant_formulas(
    rhs: tuple[Expr, ...], geometry: Geometry, is_explicit: bool
) -> list[tuple[Expr]]:
    """The formula of `courant_program` in src_c/pde/system.h, if the model has drift."""
    equations = zip(geometry.variables, rhs, strict=True)
    rates = [_rate(*each, geometry, is_explicit) for each in equations]
    rates = [rate for rate in rates if rate is not ZERO]
    return [(-functools.reduce(functools.partial(node, "max"), rates),)] if rates else []
