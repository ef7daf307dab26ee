"""Newton's method for steady states on a grid, and the corrector of a continuation step.

Steps are damped by the natural monotonicity test (Deuflhard, 2004, Newton Methods for Nonlinear
Problems, Springer). If they fail, pseudo-transient continuation moves the guess by the implicit
Euler steps (1/Δt - J)·Δx = f (Kelley and Keyes, 1998, SIAM Journal on Numerical Analysis 35).
No step of a search leaves the `Region` of its guess.
"""

from __future__ import annotations

import contextlib

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._steady import neutral
from rdcore.analysis._steady.equations import REGULARISATION, Equations, Linearisation

_TOLERANCE = 1e-10
_ITERATIONS = 60
_CORRECTOR_ITERATIONS = 10
_TIME_STEPS = 200
_PHASE_STEPS = 10
_MANIFOLD_STEPS = 60


def _obstacle(linear: Linearisation, step: Array) -> str:
    """What lies in the way of a step, as the end of a sentence."""
    equations = linear.equations
    if linear.normal is not None or not np.isfinite(step).all():
        return ""
    trial = equations.moved(linear.z, step)
    stopped_by = equations.region.stopped_by
    if switch := equations.switches.jump_between(linear.z, trial):
        return f", beside the switch {switch}, on which the state may slide"
    return stopped_by and f", {stopped_by}"


def _damped(equations: Equations, z: Array, normal: Array | None, limit: int) -> Array:
    """Take at most `limit` Newton steps, damped by the natural monotonicity test.

    A step must shorten the next one, as the same matrix would give it. Unlike the residual, that
    measure is not swamped by the stiff terms of a fine grid.
    """
    damping = 1.0
    is_search = limit == _ITERATIONS and normal is None
    least = 1e-4 if limit == _ITERATIONS else 0.5
    move = equations.moved if is_search else np.add
    shift: float | None = None
    for iteration in range(limit):
        linear = Linearisation(equations, z, normal)
        if linear.is_within(0, 1):
            return z
        solve = linear.solver(shift)
        step = solve(linear.rhs, z)
        length = linear.length(step)
        damping = min(1, 4 * damping)
        while True:
            trial = move(z, damping * step)
            rhs = equations.rhs(trial)
            following = solve(rhs, trial)
            remaining = linear.length(following)
            if remaining < _TOLERANCE and length < 1e-3:
                return move(trial, following)
            # Near the end, a nearly singular matrix turns rounding into steps that never shrink.
            if remaining > 0.1 * length and linear.is_within(10 * REGULARISATION, 30):
                if np.abs(rhs).max() < 0.1 * np.abs(linear.rhs).max():
                    break
                if linear.is_within(1e-15, 30):
                    return z
                if shift is None:  # the regularisation holds back a slow mode that still moves
                    shift = 0
                    trial = z
                    break
            if remaining < length - linear.length(trial - z) / 4:
                break
            damping /= 2
            if damping < least:
                raise Failed(f"stalled after {iteration + 1} steps{_obstacle(linear, step)}", z)
        z = trial
    raise Failed(f"did not converge in {limit} steps{_obstacle(linear, step)}", z)


def _release_phase(equations: Equations, z: Array, normal: Array | None) -> Array:
    """Drop the phase condition, and move a pattern to where the cells leave it at rest."""
    for _ in range(_PHASE_STEPS):
        shifts = equations.shifts(z)
        if not shifts.size and not equations.totals.size:
            return z
        linear = Linearisation(equations, z, normal)
        if linear.is_within(1e-10, 100):
            return z
        if not shifts.size:
            raise Failed("found that a total of the variables changes at a constant rate")
        step = linear.solver(0, fix_phase=False, is_rough=False)(linear.rhs)
        per_cell = neutral.change_per_cell(equations.discrete, z[:-1], equations.axes)
        cells = np.abs(np.linalg.lstsq(per_cell, step[:-1], rcond=1e-3)[0]).max()
        # The force of the cells has a period of one cell, so a long step would skip its zeros.
        z = _damped(equations, z + step / max(1, 8 * cells), normal, _ITERATIONS)
    raise Failed("found a pattern that travels round the periodic grid instead of resting")


def correct(equations: Equations, z: Array, normal: Array | None = None) -> Array:
    """The steady state beside a good prediction."""
    return _release_phase(equations, _damped(equations, z, normal, _CORRECTOR_ITERATIONS), normal)


def pseudo_transient(equations: Equations, z: Array) -> Array:
    """Implicit Euler steps that lengthen as the state settles, until they are Newton's."""
    linear = Linearisation(equations, z)
    speed = linear.length(np.append(linear.rhs, 0))
    first = max(2 * linear.jacobian.slow_rates.max(), 1e-6 * linear.jacobian.norm) or speed
    shift = first  # the reciprocal of the time step
    for _ in range(_TIME_STEPS):
        try:
            step = linear.solver(shift)(linear.rhs, linear.z)
            trial = equations.moved(linear.z, step)
            following = Linearisation(equations, trial) if linear.length(step) < 0.5 else None
        except Failed:
            following = None
        if following is None:
            shift *= 4
            continue
        shift *= float(np.clip(linear.length(step) / 0.1, 0.3, 2))
        linear = following
        if shift < 1e-6 * first:
            break
    return linear.z


def _along_slow_manifold(equations: Equations, z: Array) -> Array:
    """Follow a curved valley of nearly steady states, as when spots drift slowly to rest.

    A straight step leaves the valley, and so fails any test of progress. Strongly regularised
    steps return to it without moving along it.
    """
    for _ in range(_MANIFOLD_STEPS):
        for _ in range(5):
            linear = Linearisation(equations, z)
            solve = linear.solver(1e-2 * linear.jacobian.slow_rates.min())
            z = equations.moved(z, solve(linear.rhs, z))
        linear = Linearisation(equations, z)
        if linear.is_within(1e-13, 30):
            return z
        if not linear.is_within(1e-3, 30):
            break
        step = linear.solver(0, is_rough=False)(linear.rhs, z)
        z = equations.moved(z, step / max(1, 5 * linear.length(step)))
        if linear.length(step) < 1e-4:
            return _damped(equations, z, None, _ITERATIONS)
    raise Failed("left the nearly steady states")


def search(equations: Equations, z: Array) -> Array:
    """The steady state from a rough guess. `Failed` says what each attempt ran into."""
    reasons = []
    for after_time_steps in (False, True):
        try:
            start = pseudo_transient(equations, z) if after_time_steps else z
            return _release_phase(equations, _damped(equations, start, None, _ITERATIONS), None)
        except Failed as failure:
            reasons.append(str(failure))
            if failure.reached is not None:
                with contextlib.suppress(Failed):
                    return _release_phase(
                        equations, _along_slow_manifold(equations, failure.reached), None
                    )
    raise Failed("; after implicit steps in time, it ".join(reasons))
