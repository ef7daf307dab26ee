"""The limit that drift sets on the step: the condition of Courant, Friedrichs and Lewy (CFL).

The limited stencil creates no new extremum in an Euler step whose Courant number is at most ½, less
what diffusion takes. The limits of the other methods are those found for a square pulse. A fixed
step is checked before the run, and now and then during it if the speeds depend on the state.
src_c/pde/courant.c holds any other step to the speeds of the moment.
"""

from __future__ import annotations

import functools
import math
import sys
from typing import NamedTuple

import numpy as np

from rdcore._base.warn import warn
from rdcore._core import native
from rdcore._language.calculus import partial
from rdcore._language.drift import named_axes
from rdcore._language.expr import (
    DRIFTS,
    ONE,
    STATE,
    ZERO,
    Expr,
    any_of,
    has_no_stencil,
    node,
    total,
    walk,
    wrap,
)
from rdcore._language.functions import power_of
from rdcore._run.options import Options
from rdcore._space.advection import Advection, Motion, advective_terms, diffusivity
from rdcore._space.boundaries import Geometry, spacing
from rdcore._space.drift import carried_roots, with_clipped_roots
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import rounded_down
from rdcore.errors import GridWarning

# Between two checks of a fixed step, in the units of `rd_run_work` in src_c/pde/run.h. A check
# costs as much as some tens of steps.
_LEAST_WAIT = 500
_CHECKS_TO_DOUBLE = 4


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


def longest_fixed_step(limit: CourantLimit, advection: Advection, t_end: float) -> float:
    """The longest step that the drift in one state allows, at any time up to `t_end`."""
    if not advection.drifts:
        return math.inf
    motions = advection.drift_motions(t_end)
    return min((_longest_step(limit, each) for each in motions), default=math.inf)


class CourantWatch:
    """Warns once if a drift that depends on the state comes to be too fast for a fixed step."""

    def __init__(self, on_grid: ModelOnGrid, limit: CourantLimit | None, options: Options) -> None:
        self._on_grid = on_grid
        self._limit = limit
        self._dt = min(options.dt or 0, options.span)
        drifts = [e for e in advective_terms(on_grid.rhs) if self._dt and e.op in DRIFTS]
        speeds = [_speed(e, a) for e in drifts for a in named_axes(e) or on_grid.geometry.axes]
        factors = [partial(rhs, e) for rhs in on_grid.rhs for e in drifts]
        self._is_watching = any(e.depends & STATE for e in speeds + factors)

    def schedule(self, stepper: native.Stepper) -> None:
        """Make the stepper pause for the next check."""
        wait = max(_LEAST_WAIT, stepper.work // _CHECKS_TO_DOUBLE)
        stepper.pause_at(stepper.work + wait if self._is_watching else sys.maxsize)

    def check(self, stepper: native.Stepper) -> None:
        if not self._is_watching or self._limit is None:
            return
        now = Advection(self._on_grid, self._on_grid.layout.fields(stepper.state), stepper.t)
        with np.errstate(all="ignore"):
            longest = longest_fixed_step(self._limit, now, stepper.t)
        if self._dt > longest * (1 + 1e-9):
            self._is_watching = False
            warn(
                f"By t = {stepper.t:g} drift has become too fast for dt = {self._dt:g}: the limit "
                f"on this grid (the CFL condition) has fallen to {rounded_down(longest)}. A "
                "density may overshoot or go negative. Use a smaller dt, or leave dt out.",
                GridWarning,
            )


def _wave_speed(term: Expr, flux: Expr) -> Expr:
    """The slope of a flux in the carried variable. A root's has no bound, and counts as zero."""
    roots = carried_roots(term)
    slope = node("abs", partial(flux, term.args[-2]))
    if not roots:
        return slope
    (slope,) = with_clipped_roots([slope], {root.args[0] for root in roots}.__contains__)
    powers = (wrap(power_of(root) or root.args[1]) for root in roots)
    return node("where", any_of(node("lt", power, ONE) for power in powers), ZERO, slope)


def _speed(term: Expr, axis: int) -> Expr:
    """How fast one drift carries a change in its variable along an axis."""
    if term.op == "drift":
        return _wave_speed(term, term.args[axis] * term.args[-1])
    c, w, _, e = term.args
    # This is the steeper of the slopes on the two faces.
    curvature = node("abs", node("flux", ONE, w, value=axis))
    slope = node("abs", node("derivative", w, value=axis)) + 0.5 * spacing(axis) * curvature
    return _wave_speed(term, c * e) * slope


def _rate(name: str, rhs: Expr, geometry: Geometry, is_explicit: bool) -> Expr:
    """The Courant number of a step of one, with what diffusion adds to it.

    Unless the method is explicit, it damps the shortest waves at any step. The number is then zero
    where diffusion dominates.
    """
    drifting = total(
        node("abs", partial(rhs, term)) * _speed(term, axis) / spacing(axis)
        for term in walk([rhs], has_no_stencil)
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
