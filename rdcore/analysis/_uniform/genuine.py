"""Whether a state that Newton's method gives is truly an equilibrium, and how exact it is."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import Expr
from rdcore.analysis._totals import sizes_of_terms
from rdcore.analysis._uniform.faces import on_faces
from rdcore.analysis._uniform.kinetics import Kinetics, largest, solve_each
from rdcore.analysis._uniform.verdict import ROUNDING_SAMPLES, random_rounding, state_error

Flags = NDArray[np.bool_]

_RESIDUAL = 1e-12  # of a rate, relative to the size of its terms
_EXTREME = 1e4  # times a variable's typical size, or so many times less
_ISOLATED = 1e-7  # the least relative change in the rates as an isolated root moves
_OF_HELD = 1e-4  # a total that cancels to zero still has the rounding of the state that gave it
_MANY_ROOTS = 10  # on one face; a continuum always gives more
_PROBE = math.pi / 300  # a relative step, and no round number, so that it lands on no other root

_sizes_of_terms = functools.lru_cache(maxsize=64)(sizes_of_terms)


def term_sizes(kinetics: Kinetics, roots: list[Expr], states: Array) -> Array:
    """The size of the terms of some expressions at the states, or zero where that is not finite."""
    sizes = kinetics.table(_sizes_of_terms(tuple(roots)), states)
    return np.where(np.isfinite(sizes), sizes, 0)


def is_steady(kinetics: Kinetics, states: Array) -> Flags:
    """Whether every rate is zero at each of a list of states, beside the size of its terms.

    A term such as sin(u) vanishes by itself, so the change that each variable causes counts too.
    """
    rhs, jacobians = kinetics(states)
    with np.errstate(invalid="ignore"):
        effects = np.abs(jacobians * states[:, None])
    effects = np.where(np.isfinite(effects), effects, 0).sum(axis=2)
    terms = term_sizes(kinetics, kinetics.reactions, states)
    sizes = terms + effects
    # Newton's method stops a little short of a multiple root, such as that of (u - 1)³.
    tolerances = _RESIDUAL * sizes + np.where(terms < 100 * _RESIDUAL * effects, terms, 0)
    for weights in np.abs(kinetics.totals.weights):  # one rate has the rounding of all the others
        tolerances += 1e-14 * (sizes @ weights)[:, None] / np.where(weights, weights, np.inf)
    return np.asarray(np.all(np.abs(rhs) <= tolerances, axis=1))


def _is_on_plateau(kinetics: Kinetics, roots: Array, typical: Array) -> Flags:
    """Whether a rate that can vary is exactly zero to one side, as where exp(-u) underflows."""
    n = roots.shape[1]
    increments = _PROBE * np.eye(n)
    factors = np.stack([1 + increments, 1 - increments])[:, :, None]
    is_zero = kinetics.table(kinetics.reactions, roots * factors) == 0  # by side, then increment
    is_flat = np.all(is_zero | (roots == 0).T[..., None], axis=1).any(axis=0) & (roots != 0)
    if not is_flat.any():
        return np.zeros(len(roots), dtype=bool)
    sizes = typical * 10 ** np.random.default_rng(0).uniform(-1, 1, (8, 1, n))
    can_vary = np.any(kinetics(np.sign(roots) * sizes)[0] != 0, axis=0)
    return np.asarray(np.any(is_flat & can_vary, axis=1))


def _idle_directions(kinetics: Kinetics, root: Array, tolerance: float) -> Array:
    """Rows that span the relative changes in a root that hardly affect its rates or held totals."""
    jacobian = kinetics(root)[1]
    sizes = term_sizes(kinetics, kinetics.reactions, root)
    if kinetics.held is not None and len(kinetics.totals):
        weights, _ = kinetics.totals.solved_for_largest(np.abs(root[None]))
        jacobian = np.vstack([jacobian, weights[0] @ kinetics.gains(root)[1]])
        sizes = np.append(sizes, _OF_HELD * np.abs(weights[0]) @ np.abs(kinetics.held))
    with np.errstate(invalid="ignore"):
        effects = np.nan_to_num(jacobian * root, posinf=0, neginf=0)
    effects /= np.maximum(np.maximum(largest(effects), sizes), 1e-300)[:, None]
    _, gains, directions = np.linalg.svd(effects[:, root != 0], full_matrices=False)
    return np.asarray(directions[gains < tolerance] @ np.eye(len(root))[root != 0])


def _is_limit(kinetics: Kinetics, roots: Array, typical: Array) -> Flags:
    """Whether some variables are so minute or so huge that their values no longer matter."""
    is_extreme = (roots != 0) & (np.abs(np.log(np.abs(roots) / typical)) > math.log(_EXTREME))
    found = np.zeros(len(roots), dtype=bool)
    for i in np.flatnonzero(is_extreme.any(axis=1)):
        idle = _idle_directions(kinetics, roots[i], 100 * _RESIDUAL)
        found[i] = np.linalg.norm(idle[:, is_extreme[i]]) > 0.1
    return found


def is_genuine(kinetics: Kinetics, roots: Array, typical: Array) -> Flags:
    """False for a zero that only rounding makes, or for one that truly lies at zero or infinity."""
    return ~(_is_on_plateau(kinetics, roots, typical) | _is_limit(kinetics, roots, typical))


def is_isolated(kinetics: Kinetics, root: Array) -> bool:
    """Whether the root cannot move within its face without changing the reactions."""
    return not root.any() or not len(_idle_directions(kinetics, root, _ISOLATED))


def is_continuum(kinetics: Kinetics, roots: Sequence[Array] | Array) -> bool:
    """Whether these roots of one face are many, and none of a sample of them is isolated."""
    if len(roots) <= _MANY_ROOTS:
        return False
    return not any(is_isolated(kinetics, root) for root in roots[:: len(roots) // _MANY_ROOTS])


def root_errors(kinetics: Kinetics, roots: Array) -> Array:
    """For each root, a displacement surely longer than the way to the true one. Zeros are exact."""
    which = np.tile(np.arange(len(roots)), ROUNDING_SAMPLES)
    copies = roots[which]
    kinetics = kinetics.take(which).holding(copies)
    with np.errstate(all="ignore"):
        residuals = kinetics.table(kinetics.reactions, copies, operations=random_rounding())
        residuals, jacobians = on_faces(kinetics, copies, residuals, kinetics(copies)[1])
        steps = solve_each(jacobians * np.where(copies != 0, copies, 1)[:, None], residuals)
    return roots * state_error(steps.reshape(ROUNDING_SAMPLES, *roots.shape))
