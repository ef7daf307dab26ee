"""The totals that a model conserves: the weighted sums w·x that no rate and no impulse changes.

The rates and the jumps are sampled at random states, times and settings of the switches. The
weights are the left null vectors of those samples, to within the samples' rounding errors.

A total is neutral, so it adds an eigenvalue of 0 or a multiplier of 1 that says nothing about
stability. Every analysis holds the totals fixed, and judges only the perturbations that keep them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.calculus import well_mixed
from rdcore._language.delays import at_steady_state, with_quadrature
from rdcore._language.expr import (
    STATE,
    TIME,
    Expr,
    fold,
    is_spatial,
    leaf,
    node,
    rebuild,
    substitute,
    values_of,
    walk,
)
from rdcore._language.numeric import NUMPY_OPERATIONS, evaluate
from rdcore._language.tables import CELL
from rdcore.analysis._typical import typical_sizes
from rdcore.errors import ModelError
from rdcore.model import Model, parsed
from rdcore.table import Table

_ROUNDING = 1e-13  # of a sample, relative to the size of its terms
_GAUSS_POINTS = 8  # a total holds for each point of a distributed delay, so a few serve
_DECADES = (0.5, 3, 9)  # a third of the states each lie within so many decades of typical
_MAY_VANISH = ("exp", "tanh", "pow", "min", "max", "abs")
_SAME_WEIGHTS = 1e-8


@dataclass(frozen=True, eq=False)
class Totals:
    """The weights of a model's totals, as rows in reduced echelon form. There may be none."""

    variables: tuple[str, ...]
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def __str__(self) -> str:
        return " and ".join(map(self._in_words, self.weights))

    def _in_words(self, row: Array) -> str:
        terms = [
            f"{'-' if weight < 0 else '+'} {abs(weight):.6g}*{name}".replace(" 1*", " ")
            for weight, name in zip(row, self.variables, strict=True)
            if weight
        ]
        return " ".join(terms).removeprefix("+ ")

    def of(self, states: Array) -> Array:
        """The totals of states that have the variables along their last axis."""
        return np.asarray(states @ self.weights.T)

    @property
    def leading(self) -> NDArray[np.intp]:
        """For each total, the variable that has a weight of one in it and is in no other."""
        return np.asarray(np.argmax(self.weights != 0, axis=1), np.intp)

    def reduced(self, matrices: Array) -> Array:
        """Matrices of shape (..., n, n) with w·M = 0, as if each leading variable were eliminated.

        They have the same eigenvalues, less one zero for each total.
        """
        if not len(self):
            return matrices
        free = np.delete(np.arange(len(self.variables)), self.leading)
        rows = matrices[..., free, :]
        return np.asarray(rows[..., free] - rows[..., self.leading] @ self.weights[:, free])

    def solved_for_largest(self, sizes: Array) -> tuple[Array, NDArray[np.intp]]:
        """For each row of sizes, the totals recombined so that each has a variable of its own.

        That is its largest contributor, since a rare one would be lost in the sum's rounding.
        Returns the weights, of shape (rows, totals, variables), and those variables. A total whose
        contributors all have a size of zero gets weights of zero.
        """
        rows = np.arange(len(sizes))
        weights = np.tile(self.weights, (len(sizes), 1, 1))
        dependent = np.empty(weights.shape[:2], dtype=np.intp)
        for i in range(len(self)):  # Gauss-Jordan elimination
            shares = np.abs(weights[:, i]) * sizes
            dependent[:, i] = np.argmax(shares, axis=1)
            column = weights[rows, :, dependent[:, i]]
            own = weights[:, i] / np.where(shares.any(axis=1), column[:, i], np.inf)[:, None]
            remainder = weights - column[:, :, None] * own[:, None]
            weights = np.where(np.abs(remainder) > 1e-12 * np.abs(weights), remainder, 0)
            weights[:, i] = own
        return weights, dependent

    def dependent(self, sizes: Array) -> NDArray[np.intp]:
        """For each total, a variable whose equation it can replace."""
        return np.asarray(self.solved_for_largest(sizes[None] + 1e-200)[1][0])

    def kept_directions(self, sizes: Array) -> Array:
        """Orthonormal columns that span the changes that keep the totals, in units of `sizes`."""
        return np.asarray(np.linalg.qr((self.weights * sizes).T, "complete")[0][:, len(self) :])


def _size_of_terms(each: Expr, sizes: list[Expr]) -> Expr:
    if each.op in ("add", "sub"):
        return sizes[0] + sizes[1]
    if each.op in ("mul", "neg"):
        return rebuild(each, sizes) if each.op == "mul" else sizes[0]
    if each.op == "div":
        return sizes[0] / node("abs", each.args[1])
    if each.op == "where":
        return node("where", each.args[0], sizes[1], sizes[2])
    return node("abs", each)


def sizes_of_terms(roots: Sequence[Expr]) -> list[Expr]:
    """The values that these expressions would have if none of their terms cancelled."""
    return fold(roots, _size_of_terms)


def _with_unknowns(roots: Sequence[Expr], picks: Callable[[Expr], bool]) -> list[Expr]:
    """The roots with a variable of its own in place of each of some parts."""
    parts = filter(picks, walk(roots, picks))
    unknowns = {part: leaf("var", f"{part.op} {k}") for k, part in enumerate(parts)}
    return substitute(roots, unknowns)


@functools.lru_cache(maxsize=64)
def _changes(
    updates: tuple[tuple[Expr, ...], ...], at_each_point: bool, at_each_instant: bool
) -> list[Expr]:
    """The changes, by default on a uniform and constant state; then the sizes of their terms."""
    changes = with_quadrature([e for update in updates for e in update], _GAUSS_POINTS)
    # A pulse in time may be zero in every sample.
    changes = _with_unknowns(changes, lambda each: each.depends == TIME and each.op in _MAY_VANISH)
    if at_each_point:
        changes = _with_unknowns(changes, is_spatial)
    if at_each_instant:
        changes = _with_unknowns(changes, lambda each: each.op == "delayed")
    changes = at_steady_state(well_mixed(changes))
    return [*changes, *sizes_of_terms(changes)]


def _updates(model: Model) -> tuple[tuple[Expr, ...], ...]:
    """For the equations and for each impulse, the change that it makes in each variable."""
    equations = parsed(model)
    state = [leaf("var", name) for name in model.variables]

    def less_state(new: Sequence[Expr]) -> tuple[Expr, ...]:
        return tuple(after - before for after, before in zip(new, state, strict=True))

    own = less_state(equations.rhs) if equations.system.is_map else equations.rhs
    return (own, *(less_state(impulse.effect) for impulse in equations.impulses))


def _random_switches() -> dict[str, Callable[..., Any]]:
    """Inequalities that are reversed in half of the samples, so that every branch is tried.

    A hash of the two sides decides which, so that a < b and b <= a stay each other's opposites.
    """

    def at_random(name: str) -> Callable[..., Any]:
        def compare(_: object, a: Any, b: Any) -> Any:
            is_reversed = (np.frexp(a)[0] + 2) * (np.frexp(b)[0] + 2) * 2**20 % 2 < 1
            varies = np.ndim(a + b) > 0  # a comparison of constants is what it is
            return NUMPY_OPERATIONS[name](a, b) ^ (is_reversed & varies)

        return compare

    return {name: at_random(name) for name in ("lt", "le")}


def _cells_in_maps(params: Mapping[str, Any]) -> int:
    return max(
        each.values.size // len(each.at) for each in params.values() if isinstance(each, Table)
    )


def _samples(
    roots: list[Expr], variables: Sequence[str], params: Mapping[str, Any]
) -> tuple[Array, Array]:
    """Changes and the sizes of their terms, with a row for each variable."""
    n = len(variables)
    decades = np.repeat(_DECADES, 2 * n + 8)
    generator = np.random.default_rng(0)
    values: dict[Expr, Any] = {}
    for each in walk(roots):
        if isinstance(params.get(each.value), Table) and each.op == "param":
            values[each] = params[each.value]
        elif each is CELL:
            values[each] = generator.integers(_cells_in_maps(params), size=len(decades))
        elif each.op in ("param", "array"):
            given = np.asarray(params.get(each.value, np.nan))
            cells = given[np.isfinite(given)]
            values[each] = generator.choice(cells, len(decades)) if given.ndim else float(given)
        elif not each.args and each.op != "const":
            spread = decades if each.depends & STATE else 2
            values[each] = 10 ** (spread * generator.uniform(-1, 1, len(decades)))
    # The states lie around their typical sizes, since far off one term drowns all the others.
    first = {each: np.ravel(value)[0] for each, value in values.items()}
    names = list(dict.fromkeys([*variables, *values_of(roots, "var")]))
    typical = typical_sizes(roots[: len(roots) // 2], names, first)
    for each in values.keys() & {leaf("var", name) for name in names}:
        values[each] *= typical[names.index(each.value)]
    table = np.array(np.broadcast_arrays(*evaluate(roots, values, _random_switches()), decades))
    changes, sizes = (np.hstack(part) for part in table[:-1].reshape(2, -1, n, len(decades)))
    is_finite = np.isfinite(changes + sizes).all(axis=0)
    return changes[:, is_finite], sizes[:, is_finite]


def _eliminated(changes: Array, sizes: Array) -> Array:
    """The null vectors, with the digits that elimination leaves them.

    This is Gaussian elimination from the last row up, which carries along the sizes of the terms.
    Each entry is judged against its own size, so neither units nor a slow leak mislead it.
    """
    n = len(changes)
    changes = changes.copy()
    sizes = sizes.copy()
    weights = np.eye(n)
    weight_sizes = np.eye(n)
    is_total = np.zeros(n, dtype=bool)
    for row in reversed(range(n)):
        clarity = np.abs(changes[row]) / np.maximum(sizes[row], 1e-300)
        is_total[row] = np.all(clarity <= _ROUNDING)
        if is_total[row]:
            continue
        # Of the entries that are known best, the pivot is the largest beside those of other rows.
        others = (sizes[:row] / np.maximum(np.abs(changes[row]), 1e-300)).clip(1e-100, 1e100)
        excess = np.log(others) - np.median(np.log(others), axis=1, keepdims=True)
        excess = np.where(clarity >= 0.1 * clarity.max(), excess.max(axis=0, initial=-1e3), np.inf)
        pivot = np.argmin(excess)
        multiples = (changes[:row, pivot] / changes[row, pivot])[:, None]
        doubts = (sizes[:row, pivot] / abs(changes[row, pivot]) / clarity[pivot])[:, None]
        changes[:row] -= multiples * changes[row]
        sizes[:row] += np.abs(multiples) * sizes[row] + doubts * np.abs(changes[row])
        weights[:row] -= multiples * weights[row]
        weight_sizes[:row] += np.abs(multiples) * weight_sizes[row] + doubts * np.abs(weights[row])
    weights[np.abs(weights) <= _ROUNDING * weight_sizes] = 0
    return weights[is_total]


def null_weights(changes: Array, sizes: Array) -> Array:
    """Rows w in reduced echelon form, with w·change = 0 in each column but for rounding."""
    weights = _eliminated(changes, sizes)
    for row in weights:  # polish each by least squares, in which every column counts alike
        free = np.flatnonzero(row)[1:]
        scaled = changes / np.maximum(np.abs(row) @ sizes, 1e-300)
        relative = np.linalg.lstsq(scaled[free].T * row[free], row @ scaled, rcond=None)[0]
        row[free] *= 1 - relative
    # The bounds of elimination are generous, and may let a slow leak pass.
    is_kept = np.abs(weights @ changes) <= _ROUNDING * (np.abs(weights) @ sizes)
    weights = weights[is_kept.all(axis=1)]
    whole = weights.round()
    return np.where(np.abs(weights - whole) <= 1e-12 * np.abs(whole), whole, weights)


def totals_of(
    model: Model,
    trials: Sequence[Mapping[str, float]] = (),
    *,
    at_each_point: bool = False,
    at_each_instant: bool = False,
    apart_from_sources: bool = False,
) -> Totals:
    """The totals of a model's uniform states.

    If parameters will be varied, `trials` has typical values of them. A total must then hold at
    all of these: one that needs a special value, such as a death rate of zero, does not count.

    `at_each_point` leaves only the totals that no spatial term moves about, and `at_each_instant`
    only those of which no part is in transit during a delay. `apart_from_sources` adds those
    whose rate of change is the same at every state.
    """
    updates = _updates(model)
    if apart_from_sources:
        second = {leaf("var", name): leaf("var", f"other {name}") for name in model.variables}
        updates = tuple(tuple(e - substitute([e], second)[0] for e in each) for each in updates)
    roots = _changes(updates, at_each_point, at_each_instant)
    found = []
    for changed in trials or [{}]:
        with np.errstate(all="ignore"):
            changes, sizes = _samples(roots, model.variables, {**model.params, **changed})
            is_known = changes.shape[1] >= len(changes)  # else the equations are seldom finite
            weights = null_weights(changes, sizes) if is_known else np.empty((0, len(changes)))
        found.append(Totals(model.variables, weights))
    fewest = min(found, key=len)
    for other in found:
        if len(other) == len(fewest) and not np.allclose(
            other.weights, fewest.weights, rtol=_SAME_WEIGHTS, atol=0
        ):
            raise ModelError(
                f"The model conserves a total whose weights change with {' or '.join(trials[0])}, "
                f"such as {fewest}, so it is not clear what to hold fixed. Measure the variables "
                "in the same units, or eliminate one of them by means of the total."
            )
    return fewest
