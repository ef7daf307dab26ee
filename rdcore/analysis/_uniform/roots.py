"""Find the zeros of a model's reactions, by Newton's method from guesses of every size.

A face of the state space gives each variable a sign, and holds at zero those with none. Each face
is searched by itself. The search uses the per-capita growth rates fᵢ/xᵢ as well as f, because they
lack the zeros on the boundary that would otherwise draw most guesses.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._uniform.kinetics import Kinetics, solve_each
from rdcore.analysis._uniform.newton import FLOOR, RESIDUAL_TOLERANCE, newton
from rdcore.analysis._uniform.verdict import (
    ROUNDING_SAMPLES,
    SAME_ROOT,
    random_rounding,
    state_error,
)

DECADES = 12  # guesses lie between 10^-DECADES and 10^DECADES

_PATIENCE = 45  # steps, which is enough to cross all those decades
_LARGEST_LOG = 100  # of a root's components, in size
_PROBE = math.pi / 300  # a relative step, and no round number, so that it lands on no other root
_MOST_PAIRS = 50  # of close roots, between which more are sought


@functools.lru_cache(maxsize=16)
def _guesses(n: int, faces: int = 1) -> Array:
    """Positive states whose components are alike or unlike in size, and near one or far from it."""
    fewest = 4 if faces > 1 else 8
    count = max(fewest, min(150, 20_000 // (n**2 * faces)))
    generator = np.random.default_rng(0)
    exponents = [
        generator.uniform(-common, common, (count, 1)) + generator.uniform(-own, own, (count, n))
        for common, own in ((0, 1), (1, 2), (DECADES - 2, 2), (0, DECADES))
    ]
    return np.exp(np.concatenate(exponents) * math.log(10))


def _on_faces(kinetics: Kinetics, states: Array, per_capita: Any) -> tuple[Array, Array]:
    """f and J, with the equation xᵢ = 0 in place of that of each absent variable.

    `per_capita` says, for all states or for each, whether J is for the per-capita rates.
    """
    rhs, jacobians = kinetics(states)
    if kinetics.held is not None:
        rhs, jacobians = kinetics.constrain(states, rhs, jacobians, np.abs(states))
    return _restricted(states, rhs, jacobians, per_capita)


def _restricted(
    states: Array, rhs: Array, jacobians: Array, per_capita: Any
) -> tuple[Array, Array]:
    identity = np.eye(states.shape[1])
    if np.any(per_capita):  # the derivative of fᵢ/xᵢ, times xᵢ
        rates = np.where(np.reshape(per_capita, (-1, 1)), rhs / states, 0)
        jacobians = jacobians - rates[:, :, None] * identity
    if states.all():
        return rhs, jacobians
    is_present = states != 0
    is_inside = is_present[:, :, None] & is_present[:, None]
    return np.where(is_present, rhs, 0), np.where(is_inside, jacobians, identity)


def _converged(kinetics: Kinetics, guesses: Array, per_capita: Any) -> Array:
    """The roots that the guesses lead to, each on the face of its guess."""
    by_row = np.broadcast_to(per_capita, len(guesses))
    floors = (guesses == 0).astype(float)
    roots = newton(
        lambda states, rows: _on_faces(kinetics, states, by_row[rows]), guesses, floors, _PATIENCE
    )
    is_in_range = (guesses == 0) | (np.abs(np.log(np.abs(roots))) < _LARGEST_LOG)
    return np.asarray(roots[np.all(is_in_range & np.isfinite(roots), axis=1)])


def _is_genuine(kinetics: Kinetics, state: Array) -> bool:
    """False for a zero that only rounding makes, or for a state of a lower face in disguise."""
    is_present = state != 0
    increments = _PROBE * np.eye(len(state))[is_present]
    is_zero_above = np.all(kinetics(state * (1 + increments))[0] == 0, axis=0)
    is_zero_below = np.all(kinetics(state * (1 - increments))[0] == 0, axis=0)
    elsewhere = kinetics(np.sign(state) * _guesses(len(state))[:8])[0]
    can_vary = is_present & np.any(elsewhere != 0, axis=0)
    if np.any(can_vary & (is_zero_above | is_zero_below)):
        return False  # a plateau, as where exp(-u) underflows
    rhs, jacobian = kinetics(state)
    effects = np.abs(jacobian * state - np.diag(rhs))[np.ix_(is_present, is_present)]
    is_idle = np.all(effects <= 1e-11 * effects.max(axis=1, keepdims=True, initial=0), axis=0)
    is_minute = np.abs(state[is_present]) < 1e-10 * np.abs(state).max()
    return not np.any(is_idle & is_minute)


def _vanishes(kinetics: Kinetics, states: Array, tolerance: float) -> NDArray[np.bool_]:
    """Which components of f are zero, relative to the effect on them of the variables present."""
    rhs, jacobians = kinetics(states)
    effects = np.where(states[:, None] != 0, jacobians * states[:, None], 0)
    return np.asarray(np.abs(rhs) <= tolerance * np.abs(effects).sum(axis=2))


def _distinct(states: Array) -> list[Array]:
    """One of each group of states that are the same but for rounding, in order."""
    kept = []
    while len(states):
        first = states[0]
        kept.append(first)
        states = states[np.any(np.abs(states - first) > SAME_ROOT * np.abs(first), axis=1)]
    return sorted(kept, key=tuple)


def _between_neighbours(kinetics: Kinetics, roots: list[Array]) -> list[Array]:
    """Roots that lie between two close ones, and so draw few guesses from afar."""
    fractions = np.linspace(0, 1, 10)[1:-1, None]
    close = [(a, b) for a, b in itertools.pairwise(roots) if np.all(np.abs(a - b) <= np.abs(a) / 2)]
    if not close:
        return []
    guesses = np.concatenate([a + fractions * (b - a) for a, b in close[:_MOST_PAIRS]])
    return list(_converged(kinetics, guesses, per_capita=True))


def _where_faces_are_crossed(kinetics: Kinetics, guesses: Array) -> list[Array]:
    """Roots with a zero, on faces that orbits pass through, such as v = 0 for u' = v, v' = g(u).

    The equations of the variables present do not determine such a root, so all are left free.
    """
    sizes = np.abs(guesses).max(axis=0)
    system = kinetics if kinetics.held is None else kinetics.constrained
    roots = newton(lambda states, _: system(states), guesses, FLOOR * sizes, _PATIENCE)
    roots[np.abs(roots) < 1e-12 * sizes] = 0
    roots = roots[np.isfinite(roots).all(axis=1) & ~roots.all(axis=1)]
    return list(roots[_vanishes(kinetics, roots, RESIDUAL_TOLERANCE).all(axis=1)])


def roots_on_faces(
    kinetics: Kinetics, faces: Array, box: Array, extra: Array | None = None
) -> list[Array]:
    """The distinct roots found in a box of shape (variables, 2).

    `faces` has rows of signs, and `extra` has further guesses.
    """
    n = faces.shape[1]
    sizes = _guesses(n, len(faces))
    if extra is not None:
        sizes = np.vstack([np.abs(extra[: len(sizes)]) + 1e-300, sizes])
    guesses = (faces[:, None] * sizes).reshape(-1, n)
    with np.errstate(all="ignore"):
        found = _converged(
            kinetics, np.tile(guesses, (2, 1)), np.repeat([True, False], len(guesses))
        )
        found = np.vstack([found, *_between_neighbours(kinetics, _distinct(found))])
        found = found[np.all((found != 0) | _vanishes(kinetics, found, 1e-10), axis=1)]
        if extra is not None and not all(kinetics.has_own_factor()):
            found = np.vstack([found, *_where_faces_are_crossed(kinetics, extra)])
        low, high = (box + 1e-12 * np.abs(box) * [-1, 1]).T
        found = found[np.all((low <= found) & (found <= high), axis=1)]
        found = found[kinetics.has_held_totals(found)]
        return [state for state in _distinct(found) if _is_genuine(kinetics, state)]


def positive_roots(kinetics: Kinetics) -> list[Array]:
    """The roots in which every variable is positive, in order of the first."""
    n = len(kinetics.variables)
    return roots_on_faces(kinetics, np.ones((1, n)), np.tile([0, math.inf], (n, 1)))


def root_error(kinetics: Kinetics, root: Array) -> Array:
    """A displacement that is surely longer than the way to the true root. Zeros are exact."""
    copies = np.tile(root, (ROUNDING_SAMPLES, 1))
    with np.errstate(all="ignore"):
        residuals = kinetics.table(kinetics.reactions, copies, operations=random_rounding())
        system = kinetics.holding(root).constrain(copies, residuals, kinetics(copies)[1], abs(root))
        residuals, jacobians = _restricted(copies, *system, per_capita=False)
        steps = solve_each(jacobians * np.where(root != 0, root, 1), residuals)
    return root * state_error(steps)
