"""Two ways to steer Newton's method: boldly in a search for all roots, warily from a guess."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._run.signs import densities
from rdcore.analysis._poles import fractions_short_of_poles, pole_factors
from rdcore.analysis._uniform.genuine import is_steady
from rdcore.analysis._uniform.kinetics import Kinetics, largest
from rdcore.analysis._uniform.newton import PATIENCE_FOR_A_GUESS, newton

_LONGEST_LEAP = 16.0  # steps
_SAME_STEP = 0.1  # the relative difference within which a step repeats the last
_CONVERGING = 0.005  # no step that is this short in the logarithm counts as a repeat
_LARGEST_LOG = 100  # of a variable, relative to its typical size
_LEAST_REMAINDER = 0.1  # of a density after one step, as a fraction of it
_NOISE = 1e-9  # of a variable that converges to zero, relative to its floor


class Leaps:
    """Hastens a density that Newton's method changes by the same factor again and again.

    That happens while one power of it rules the equations, as it may for many decades. The factor
    is then applied twice, four times and so on. After an overshoot the leaps are shorter. A guess
    that runs off to zero or infinity soon gets there, and is given up.
    """

    def __init__(self, count: int, typical: Array) -> None:
        self._typical = typical
        self._rows = np.arange(count)
        self._logs = np.zeros((count, len(typical)))
        self._powers = np.ones_like(self._logs)
        self._limits = np.full_like(self._logs, _LONGEST_LEAP)

    def __call__(self, states: Array, following: Array, rows: NDArray[np.intp]) -> Array:
        kept = np.searchsorted(self._rows, rows)
        previous = self._logs.take(kept, axis=0)
        powers = self._powers.take(kept, axis=0)
        logs = np.log(following / states)
        repeats = np.abs(logs - previous) < _SAME_STEP * np.abs(logs) - _CONVERGING
        has_overshot = ~repeats & (powers > 2)
        self._limits = np.where(has_overshot, powers / 2, self._limits.take(kept, axis=0))
        self._powers = np.where(repeats, np.minimum(2 * powers, self._limits), 1)
        self._logs = logs
        self._rows = rows
        following = np.where(repeats, states * np.exp(self._powers * logs), following)
        relative = np.where(following == 0, 1, np.abs(following) / self._typical)
        following[largest(np.log(relative)) > _LARGEST_LOG] = np.nan
        return following


class _Guards:
    """Keeps each step from one guess on its side of every pole, and its densities positive."""

    def __init__(self, kinetics: Kinetics, guess: Array) -> None:
        self._kinetics = kinetics
        self._guess = guess
        self._poles = pole_factors(tuple(kinetics.reactions))

    @functools.cached_property
    def _is_density(self) -> NDArray[np.bool_]:
        names = np.array(self._kinetics.variables)
        found = densities(self._kinetics.model, set(names[self._guess >= 0].tolist()))
        return np.isin(names, list(found))

    def __call__(self, states: Array, following: Array, _: object) -> Array:
        crosses = (states >= 0) & (following < 0)
        if crosses.any():
            crosses &= self._is_density
            # A constant loss does carry a density through zero.
            crosses &= ~(self._kinetics(np.where(crosses, 0, states))[0] < 0)
            following = np.where(crosses, _LEAST_REMAINDER * states, following)
        if not self._poles:
            return following
        steps = following - states

        def factors_after(fractions: Array) -> Array:
            return self._kinetics.table(self._poles, states + fractions[:, None] * steps)

        fractions = fractions_short_of_poles(factors_after, len(states))[:, None]
        return np.where(fractions < 1, states + fractions * steps, following)


def root_near(kinetics: Kinetics, guess: Array, floors: Array) -> Array:
    """The equilibrium that a guess leads to, or NaN. `floors` are those of `newton`.

    It has the totals that `kinetics` holds, or else those of the guess.
    """
    held = kinetics.holding(guess) if kinetics.held is None else kinetics

    def system(states: Array, _: object) -> tuple[Array, Array]:
        return held.constrained(states)

    guards = _Guards(kinetics, guess)
    (root,) = newton(system, guess[None], floors, PATIENCE_FOR_A_GUESS, steering=guards)
    for state in (np.where(np.abs(root) < _NOISE * floors, 0, root), root):
        if np.isfinite(state).all() and is_steady(kinetics, state[None])[0]:
            return np.asarray(state)
    return np.full(len(guess), np.nan)
