"""Whether a medium changes so abruptly that it may hold a barrier.

Averaging a coefficient over the two cells of a face opens a barrier, so the stencils then take more
care. That costs time, which a smooth medium is spared.

A variable belongs to the medium of another's transport in these cases:

    a switch in the coefficient reads it;
    it makes a fence one cell wide in the initial state;
    it does not move, and makes a jump in that state or is changed by a rough term in position.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import (
    DRIFTS,
    POSITION,
    STATE,
    STENCIL,
    Expr,
    has_no_stencil,
    is_static,
    node,
    split_product,
    total,
    walk,
)
from rdcore._language.numeric import bind
from rdcore._language.switches import is_piecewise

_ABRUPT = 0.25  # a second difference, as a fraction of the range of the values
_JUMP = 2  # a ratio of coefficients that their average describes poorly


def variables_in(roots: Sequence[Expr]) -> frozenset[str]:
    """The variables of which some expressions read a present or a past value."""
    return frozenset(e.value for e in walk(roots) if e.op in ("var", "delayed"))


def _switched_variables(roots: Sequence[Expr]) -> frozenset[str]:
    """The variables that decide a jump or a kink in some expressions."""
    switches = filter(is_piecewise, walk(roots))
    return variables_in([e.args[0] if e.op == "where" else e for e in switches])


class Medium(NamedTuple):
    """What an operator moves things through: position, time, and these variables."""

    variables: frozenset[str] = frozenset()

    def is_all_of(self, e: Expr) -> bool:
        """Whether `e` reads no other state."""
        if not (self.variables and e.depends & STATE):
            return not e.depends & STATE
        return frozenset() < variables_in([e]) <= self.variables

    def has_variable_in(self, e: Expr) -> bool:
        return bool(self.variables and self.variables & variables_in([e]))

    def varies_in(self, e: Expr) -> bool:
        """Whether the medium can make `e` differ from cell to cell."""
        return bool(e.depends & POSITION) or self.has_variable_in(e)

    def split(self, c: Expr) -> tuple[Expr, Expr]:
        """The product of a coefficient's factors that are all medium, and of the others."""
        return split_product(c, self.is_all_of)


def _transport_in(rhs: Expr) -> list[Expr]:
    """The operators that have a coefficient on each face."""
    return [e for e in walk([rhs], has_no_stencil) if e.op in ("flux", *DRIFTS)]


def operands_of(operator: Expr) -> frozenset[str]:
    """The variables that a flux or a drift carries, or whose gradient it follows."""
    if operator.op == "flux":
        return variables_in(operator.args[1:])
    potential = [operator.args[1]] if operator.op == "taxis" else []
    return variables_in([operator.args[-2], *potential])


@functools.lru_cache(maxsize=64)
def find_media(
    variables: tuple[str, ...], rhs: tuple[Expr, ...], fences: frozenset[str]
) -> tuple[tuple[frozenset[str], Medium], ...]:
    """Each medium that has variables, with the operands of the operators that act in it.

    `fences` are the variables that belong to it even where no switch reads them.
    """
    abrupt: dict[frozenset[str], set[str]] = {}
    moved: dict[frozenset[str], set[str]] = {}
    for name, e in zip(variables, rhs, strict=True):
        for operator in _transport_in(e):
            operands = operands_of(operator)
            found = _switched_variables(operator.args) | (variables_in([operator]) & fences)
            abrupt.setdefault(operands, set()).update(found)
            moved.setdefault(operands, set(operands)).add(name)
    media = {key: frozenset(names - moved[key]) for key, names in abrupt.items()}
    return tuple((key, Medium(names)) for key, names in media.items() if names)


def _parts_in_position(roots: Sequence[Expr]) -> list[Expr]:
    return [e for e in walk(roots) if e.depends & POSITION]


@functools.lru_cache(maxsize=64)
def _averaged_parts(rhs: tuple[Expr, ...]) -> list[Expr]:
    """The parts that depend on position, in all that would be averaged on a face."""
    averaged = [Medium().split(e.args[0])[1] for e in walk(rhs) if e.op == "flux"]
    averaged += [e for e in walk(rhs) if e.op in DRIFTS]
    return _parts_in_position(averaged)


def _is_abrupt(values: Array) -> bool:
    """Whether a field vanishes somewhere, or is not resolved by its cells."""
    finite = values[np.isfinite(values)]
    if not finite.all():
        return True
    jump = _ABRUPT * np.ptp(finite) if finite.size else 0
    with np.errstate(all="ignore"):
        return any(np.any(np.abs(np.diff(values, 2, axis)) > jump) for axis in range(values.ndim))


def _coefficient(operator: Expr) -> Expr:
    """What vanishes where a flux or a drift is stopped, from the values in one cell."""
    c = operator.args[0]
    if operator.op == "drift":
        c = total(node("abs", v) for v in operator.args[:-2])
    if operator.op in DRIFTS:
        c = c * operator.args[-1]
    return at_steady_state(well_mixed([c]))[0]


def _has_thin_fence(values: Array) -> bool:
    """Whether a field is far smaller in some cell than on both sides of it."""
    for axis in range(values.ndim):
        sides = np.minimum(np.roll(values, 1, axis), np.roll(values, -1, axis))
        if np.any(values < sides / _JUMP):
            return True
    return False


def find_fences(
    rhs: Sequence[Expr],
    changes: Sequence[Sequence[Expr]],
    fields: Mapping[str, Array],
    evaluate: Callable[..., Array],
) -> frozenset[str]:
    """The variables that make a rough medium in one state, or may come to.

    `changes` holds, for each variable, the effects of impulses on it.
    """
    immobile = {
        name: [e, *effects]
        for name, e, effects in zip(fields, rhs, changes, strict=True)
        if not e.depends & STENCIL
    }
    found: set[str] = set()
    for name, e in zip(fields, rhs, strict=True):
        for operator in _transport_in(e):
            moved = operands_of(operator) | {name}
            others = variables_in([operator]) - moved
            if not others:
                continue
            state = {**fields, **{each: np.mean(fields[each]) for each in moved}}
            c = np.abs(evaluate(_coefficient(operator), bind("var", state)))
            if _has_thin_fence(c):
                found |= others
            for other in others & immobile.keys():
                has_jump = c.max() > _JUMP * c.min() and _is_abrupt(c)
                if has_jump or _is_rough(_parts_in_position(immobile[other]), evaluate):
                    found.add(other)
    return frozenset(found)


def _is_rough(parts: Sequence[Expr], evaluate: Callable[[Expr], Array]) -> bool:
    if any(map(is_piecewise, parts)):
        return True
    return any(_is_abrupt(evaluate(e)) for e in parts if is_static(e))


def may_have_barriers(rhs: tuple[Expr, ...], evaluate: Callable[[Expr], Array]) -> bool:
    """Whether a medium that would be averaged has a kink, a jump or a zero."""
    return _is_rough(_averaged_parts(rhs), evaluate)
