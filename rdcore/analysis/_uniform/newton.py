"""Newton's method for uniform states, from many guesses at once.

Each step solves J·Δx = -f, with Δx measured relative to the size of each variable, so that
densities of very different sizes are treated alike. A step is shortened where it would take a
density through zero. On request it is also damped by the natural monotonicity test (Deuflhard,
2004, Newton Methods for Nonlinear Problems, Springer).

Every search for a uniform state uses this iteration. A caller with other equations to solve, such
as those of one face or those with a conserved total, passes them as the `system`.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._uniform.kinetics import largest, solve_each

# Takes the states that are still iterated and their rows among the guesses. Returns f and J.
System = Callable[[Array, NDArray[np.intp]], tuple[Array, Array]]
# Takes those states, where their steps would lead, and their rows. Returns where to go instead.
Steering = Callable[[Array, Array, NDArray[np.intp]], Array]

FLOOR = 1e-3  # a variable that may pass through zero is measured against this much of its size
RESIDUAL_TOLERANCE = 1e-6  # relative to the change in f when a variable doubles
PATIENCE_FOR_A_GUESS = 100  # steps, since a user's guess may be many decades off

# At a double root convergence is linear, and stalls near the square root of the rounding error.
_STEP_TOLERANCE = 1e-7
_ROUNDING = 1e-14  # a relative error or residual that no further step improves
_LONGEST_NOISE = 0.01  # of the steps that rounding can cause in a density near zero
_SHORTEST_STEP = 1e-12
_ABSENT = 1e-9  # a step this short from a zero with no growth is rounding error
_LARGEST_FALL = 0.9  # of a density in one step, as a fraction of it
_LARGEST_RISE = 9.0
_CONTRACTION = 0.9
_CONTRACTING_STEPS = 45
_HALVINGS = 14


def _within_limits(steps: Array, keeps_sign: NDArray[np.bool_], states: Array) -> Array:
    """The steps, shortened so that no density changes by more than a factor of ten."""
    growth = steps * np.copysign(keeps_sign, states)
    excess = largest(np.maximum(growth / _LARGEST_RISE, growth / -_LARGEST_FALL))
    return np.asarray(steps / np.maximum(1, excess)[:, None])


def _damping(
    rhs_after: Callable[[Array], Array], matrices: Array, steps: Array, lengths: Array
) -> Array:
    """The fraction of each step after which the same matrix gives a shorter one; NaN if none."""
    fractions = np.ones(len(steps))
    for _ in range(_HALVINGS):
        remaining = largest(solve_each(matrices, rhs_after(fractions[:, None] * steps)))
        is_accepted = (remaining < (1 - fractions / 4) * lengths) | (lengths < _STEP_TOLERANCE)
        if is_accepted.all():
            break
        fractions[~is_accepted] /= 2
    return np.where(is_accepted, fractions, np.nan)


def newton(
    system: System,
    guesses: Array,
    floors: Array,
    patience: int,
    *,
    damped: bool = False,
    steering: Steering | None = None,
) -> Array:
    """The root that each guess leads to, or a row of NaN.

    Parameters
    ----------
    system : callable
    guesses : array of shape (count, variables)
    floors : array of shape (variables,) or (count, variables)
        A step is measured against the variable's size or its floor, whichever is larger. A floor
        of zero marks a density, which keeps the sign of its guess.
    patience : int
        After this many steps, a guess is given up as soon as a step fails to shrink.
    damped : bool
        Halve each step until it makes progress. That costs more, but does not leap past a root.
    steering : callable, optional
        Has the last word on each step.
    """
    roots = np.full(guesses.shape, np.nan)
    rows = np.arange(len(guesses))
    states = guesses
    previous = np.full(len(guesses), math.inf)
    with np.errstate(all="ignore"):
        for iteration in range(patience + _CONTRACTING_STEPS):
            floor = floors if floors.ndim == 1 else floors[rows]
            following, lengths, residuals = _step(system, states, rows, floor, damped)
            if steering is not None:
                following = steering(states, following, rows)
            shrinks = lengths < _CONTRACTION * previous
            is_root = (lengths < _STEP_TOLERANCE) & (residuals <= RESIDUAL_TOLERANCE)
            is_noise = ~shrinks & (lengths < _LONGEST_NOISE) & (residuals <= _ROUNDING)
            if is_noise.any():  # such a step can only lead away from the root
                following[is_noise] = states[is_noise]
                is_root |= is_noise
            roots[rows[is_root]] = following[is_root]
            # A root is polished while its steps shrink, until the next one would be rounding.
            is_polished = is_root & (lengths * (lengths / previous) ** 2 < _ROUNDING)
            is_patient = (previous > _STEP_TOLERANCE) & ~is_root & (iteration < patience)
            goes_on = (shrinks | is_patient) & ~is_polished & (lengths > _SHORTEST_STEP)
            rows = rows[goes_on]
            if not len(rows):
                break
            states = following[goes_on]
            previous = lengths[goes_on]
    return roots


def _step(
    system: System, states: Array, rows: NDArray[np.intp], floors: Array, damped: bool
) -> tuple[Array, Array, Array]:
    """The next states, the relative lengths of the full steps, and the relative residuals."""
    rhs, jacobians = system(states, rows)
    scales = np.maximum(np.abs(states), floors)
    matrices = jacobians * scales[:, None]
    steps = -solve_each(matrices, rhs)
    if not states.all():  # an absent species stays absent
        steps[(states == 0) & (rhs == 0) & (np.abs(steps) < _ABSENT)] = 0
    lengths = largest(steps)
    residuals = largest(rhs / np.maximum(largest(matrices), 1e-300))
    if not np.all(lengths < _LARGEST_FALL):
        steps = _within_limits(steps, floors == 0, states)
    if damped:

        def rhs_after(trials: Array) -> Array:
            return system(states + scales * trials, rows)[0]

        steps *= _damping(rhs_after, matrices, steps, lengths)[:, None]
    return states + scales * steps, lengths, residuals
