"""The Jacobian at an equilibrium, its eigenvalues, and how far they can be trusted."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import ONE, STATE, ZERO, Expr, node, walk
from rdcore._language.switches import switching_test
from rdcore._run.signs import densities
from rdcore.analysis._uniform.characteristic import Roots
from rdcore.analysis._uniform.genuine import Flags, root_errors, term_sizes
from rdcore.analysis._uniform.kinetics import TINY, Kinetics
from rdcore.analysis._uniform.linear_modes import LinearModes
from rdcore.analysis._uniform.verdict import eigenvalue_rounding

_ENTRY_ROUNDING = 1e-14  # of an entry of the Jacobian, relative to the size of its terms
_BESIDE = 1e-11  # a state this near a threshold, relative to its size, may lie on it
_LEAST_BREAK = 1e-7  # the relative size of a jump or kink, which is more than so short a way causes


@dataclass(frozen=True)
class Linearisation:
    """What decides the stability of one state.

    Attributes
    ----------
    uncertainty : array
        Of the real part of each eigenvalue.
    dimension : int
        The number of directions in which the state is free to move.
    across : tuple of int
        For each surface along which the state slides: -1 if it attracts, 1 if it repels, else 0.
    """

    jacobian: Array
    eigenvalues: Roots
    uncertainty: Array
    dimension: int
    across: tuple[int, ...] = ()


@functools.lru_cache(maxsize=64)
def _truths(roots: tuple[Expr, ...]) -> list[Expr]:
    """For each jump or kink in the state, 1 on one side of it and 0 on the other."""
    tests = dict.fromkeys(switching_test(each.op, each.args) for each in walk(roots))
    return [node("where", test, ONE, ZERO) for test in tests if test and test.depends & STATE]


def _differ(kinetics: Kinetics, jacobians: Array, others: Array, tolerance: float) -> Flags:
    """Whether any of the other Jacobians at each state differs from its own, in like units."""
    typical = kinetics.typical_sizes()
    units = typical / typical[:, None]
    with np.errstate(invalid="ignore"):
        changes = np.abs((others - jacobians) * units).max(axis=(0, 2, 3))
        sizes = np.abs(jacobians * units).max(axis=(1, 2))
        return np.asarray(~(changes <= tolerance * sizes + 1e20 * TINY))


def _beside(kinetics: Kinetics, states: Array) -> Array:
    """The states with each variable in turn a little higher, and then a little lower.

    A zero stands for the limit from above, and a density has no other.
    """
    names = kinetics.variables
    below_zero = np.zeros(len(names))
    if not states.all():
        found = densities(kinetics.model, set(names))
        below_zero[[name not in found for name in names]] = -TINY
    identity = np.eye(len(names))[:, None]
    above = states + identity * _BESIDE * states
    below = states + identity * np.where(states == 0, below_zero, -_BESIDE * states)
    return np.concatenate([above, below])


def _is_on_threshold(kinetics: Kinetics, states: Array, jacobians: Array) -> Flags:
    """Whether the reactions have a jump or a kink at each state."""
    truths = _truths(tuple(kinetics.reactions))
    if not truths:
        return np.zeros(len(states), dtype=bool)
    beside = _beside(kinetics, states)
    switches = np.any(kinetics.limits(truths, beside) != kinetics.table(truths, states), (0, 2))
    if not switches.any():
        return np.asarray(switches)
    others = kinetics(beside)[1]
    with np.errstate(invalid="ignore"):
        effects = np.abs(others * beside[..., None, :]).sum(axis=-1)
    sizes = term_sizes(kinetics, kinetics.reactions, beside) + effects
    rhs = kinetics.limits(kinetics.reactions, beside)
    jumps = np.any(np.abs(rhs) > _LEAST_BREAK * sizes + 1e20 * TINY, axis=(0, 2))
    return np.asarray(switches & (jumps | _differ(kinetics, jacobians, others, _LEAST_BREAK)))


def is_singular(kinetics: Kinetics, states: Array, jacobians: Array) -> Flags:
    """Whether each Jacobian is infinite, or depends on the way in which its state is approached."""
    found = ~np.isfinite(jacobians).all(axis=(1, 2))
    if not states.all():
        approaches = TINY ** (1 + 1.5 * np.eye(states.shape[1]))  # each in turn is far the least
        others = kinetics(np.where(states == 0, approaches[:, None], states))[1]
        found |= _differ(kinetics, jacobians, others, 1e-9)
    return np.asarray(found | _is_on_threshold(kinetics, states, jacobians))


def with_neighbours(kinetics: Kinetics, states: Array) -> LinearModes:
    """The linear modes of the roots, and then of two states for each that bracket its error."""
    errors = root_errors(kinetics, states)
    thrice = kinetics.take(np.tile(np.arange(len(states)), 3))
    return LinearModes(thrice, np.vstack([states, states - errors, states + errors]))


def with_uncertainty(kinetics: Kinetics, states: Array, roots: Roots) -> tuple[Roots, Array]:
    """The eigenvalues at the states and their uncertainty, from those of `with_neighbours`."""
    n = states.shape[1]
    own, below, above = roots.reshape(3, len(states), roots.shape[1])
    with np.errstate(invalid="ignore"):
        changes = np.fmax(np.abs(below.real - own.real), np.abs(above.real - own.real))
    diagonal = term_sizes(kinetics, kinetics.entries[:: n + 1], states).max(axis=1, keepdims=True)
    rounding = eigenvalue_rounding(own[:, :n]) + _ENTRY_ROUNDING * diagonal
    return own, rounding + np.where(np.isfinite(changes), changes, 0)


def uniform_eigenvalues(kinetics: Kinetics, states: Array) -> tuple[Roots, Array]:
    """The eigenvalues at each root, and the uncertainty of each one's real part."""
    return with_uncertainty(kinetics, states, with_neighbours(kinetics, states).uniform_roots())


def linearisations(kinetics: Kinetics, states: Array) -> list[Linearisation | None]:
    """The linearisation at each of a list of roots, or None where there is no derivative."""
    jacobians = kinetics(states)[1]
    found: list[Linearisation | None] = [None] * len(states)
    regular = np.flatnonzero(~is_singular(kinetics, states, jacobians))
    if not len(regular):
        return found
    dimension = states.shape[1] - len(kinetics.totals)
    eigenvalues = uniform_eigenvalues(kinetics.take(regular), states[regular])
    for i, roots, uncertainty in zip(regular, *eigenvalues, strict=True):
        exists = np.isfinite(roots)
        found[i] = Linearisation(jacobians[i].copy(), roots[exists], uncertainty[exists], dimension)
    return found
