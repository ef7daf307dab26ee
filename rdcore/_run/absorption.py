"""Which variables of a stochastic equation can reach a bound but cannot pass it.

A region is invariant if on each of its faces the noise across the face vanishes and the drift does
not point outwards. That is tested by interval arithmetic, for the faces u = 0 and for those, such
as p = 1, that the noise's text suggests.

Noise that vanishes like u^a reaches the face only if a < 1 (Karlin and Taylor 1981, A Second Course
in Stochastic Processes, Academic Press, chapter 15). With noise such as σu, a step across zero is
therefore an error and not an extinction, and it is left for rdcore._run.signs to report.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.matrices import entries
from rdcore._language.bounded_steps import Bound
from rdcore._language.bounds import bounds
from rdcore._language.expr import (
    AVERAGES,
    ONE,
    STATE,
    STENCILS,
    ZERO,
    Expr,
    const,
    leaf,
    substitute,
    values_of,
    walk,
)
from rdcore._language.functions import FUNCTIONS, is_root
from rdcore._language.impulses import ParsedImpulse
from rdcore._language.intervals import Interval, point
from rdcore._language.noise import Equations, factors_by_source
from rdcore._language.numeric import bind, evaluate
from rdcore._language.tables import table_calls
from rdcore._run.restart import RestartState
from rdcore.model import Model, parsed
from rdcore.table import Table

_REACHED = "reached a bound"  # a key of `RestartState.arrays`
_INFINITY = const(math.inf)
_ORDER_OF_A_JUMP = 1e-9  # above zero, which is the order of what does not vanish


@dataclass(frozen=True)
class StateBounds:
    """The bounds that a run must keep."""

    bounds: tuple[Bound, ...]
    table: Array  # (variables, 2): the lower and the upper bound, infinite where there is none


class _Equations(NamedTuple):
    """`Equations` that can be the key of a cache."""

    variables: tuple[str, ...]
    rhs: tuple[Expr, ...]
    noise: tuple[Expr, ...]


_Ranges = tuple[tuple[Expr, float, float], ...]  # leaves, with their least and greatest values


@functools.lru_cache(maxsize=64)
def _may_vanish_steeply(noise: tuple[Expr, ...]) -> bool:
    return any((e.op in ("pow", "where") or is_root(e)) and e.depends & STATE for e in walk(noise))


@functools.lru_cache(maxsize=256)
def _intervals(
    roots: tuple[Expr, ...], box: tuple[tuple[Expr, Interval], ...], u: Expr, value: Expr
) -> list[Expr]:
    """The two ends for each root in turn, where u has one value and the rest lie in the box.

    They are in terms of the parameters, to serve a whole sweep.
    """
    known = dict(box)
    # At other times and in other cells, u may be anywhere in the box.
    elsewhere = [e for e in walk(roots) if e.op in ("delayed", "dot", "convolve", *AVERAGES)]
    known |= dict(zip(elsewhere, bounds(elsewhere, known), strict=True))
    return [end for interval in bounds(roots, known | {u: point(value)}) for end in interval]


def _ceilings(noise: Expr, u: Expr) -> list[Expr]:
    """The values above zero at which noise might vanish: 1, and the roots of K - u and the like."""
    found = [ONE]
    for each in walk([noise]):
        if each.op != "sub" or each.args[0].depends:
            continue
        top, term = each.args
        if term is u:
            found.append(top)
        elif term.op == "div" and term.args[0] is u and not term.args[1].depends:
            found.append(top * term.args[1])
    return [each for each in found if not values_of([each], "mean")]


def _without_transport(rhs: Expr, name: str) -> Expr:
    """Transport moves nothing out of an empty place. Other spatial terms may have either sign."""
    operators = [each for each in walk([rhs]) if each.op in STENCILS]
    if name not in values_of([each.args[-1] for each in operators], "var"):
        return rhs
    return substitute([rhs], dict.fromkeys(operators, ZERO))[0]


class _Region:
    """The box of states that a run cannot leave, as the list of its faces."""

    def __init__(self, given: Equations, ranges: _Ranges) -> None:
        self.variables = [leaf("var", name) for name in given.variables]
        self.rhs = list(map(_without_transport, given.rhs, given.variables))
        self.factors = list(zip(*factors_by_source(given.noise).values(), strict=True))
        values = {e: (low, high) for e, low, high in ranges}
        self.numbers = {e: low for e, low, high in ranges if e.op == "param" and low == high}
        self.known = {
            e: Interval(const(low), const(high))
            for e, low, high in ranges
            if e.op in ("param", "array", "coord") and e not in self.numbers
        }
        if values[leaf("time")][0] >= 0:
            self.known[leaf("time")] = Interval(ZERO, _INFINITY)
        self.faces = [
            face
            for index, u in enumerate(self.variables)
            for face in self._candidates(index, given.noise[index], values[u])
        ]
        while len(kept := list(filter(self._is_closed, self.faces))) < len(self.faces):
            self.faces = kept  # each face that drops out may take others with it

    def _candidates(self, index: int, noise: Expr, initial: tuple[float, float]) -> list[Bound]:
        found = [Bound(index, ZERO)] if initial[0] >= 0 else []
        for ceiling in dict.fromkeys(_ceilings(noise, self.variables[index])):
            if any(each in self.known for each in walk([ceiling])):
                continue
            if 0 < self.value(ceiling) >= initial[1]:
                found.append(Bound(index, ceiling))
        return found

    def value(self, e: Expr) -> float:
        return float(evaluate([e], self.numbers)[0])

    def on_face(self, roots: Sequence[Expr], face: Bound) -> Array:
        """The least and the greatest value of each root on a face, as (roots, 2)."""
        known = dict(self.known)
        for each in self.faces:
            u = self.variables[each.variable]
            low, high = known.get(u, (-_INFINITY, _INFINITY))
            known[u] = Interval(ZERO, high) if each.value is ZERO else Interval(low, each.value)
        u = self.variables[face.variable]
        ends = _intervals(tuple(roots), tuple(known.items()), u, face.value)
        return np.array(evaluate(ends, self.numbers), dtype=float).reshape(-1, 2)

    def _is_closed(self, face: Bound) -> bool:
        ranges = self.on_face([self.rhs[face.variable], *self.factors[face.variable]], face)
        points_inwards = ranges[0, 0] >= 0 if face.value is ZERO else ranges[0, 1] <= 0
        return bool(points_inwards and not ranges[1:].any())

    def order(self, roots: Sequence[Expr], face: Bound) -> float:
        """The least a such that a root vanishes like gap^a on a face. It is 0 if one does not."""
        tables = {call.args[1] for call in table_calls(roots)}
        nodes = [each for each in walk(roots) if each not in tables]
        ranges = dict(zip(nodes, self.on_face(nodes, face), strict=True))
        orders: dict[Expr, float] = dict.fromkeys(tables, 0)
        for each in nodes:
            args = [orders[arg] for arg in each.args]
            if ranges[each].any():
                orders[each] = 0
            elif not each.depends & STATE:
                orders[each] = math.inf
            elif each.op == "pow":
                orders[each] = args[0] * ranges[each.args[1]][0]
            else:
                orders[each] = _order_of(each.op, args)
        return min(orders[root] for root in roots)


def _order_of(op: str, args: list[float]) -> float:
    """The order of an operation that vanishes, given those of its arguments."""
    if op in FUNCTIONS and (power := FUNCTIONS[op].power):
        return args[0] * power
    if op == "table":  # its formula may be a difference of entries, each of order zero
        return args[2] or 1
    if op == "mul":
        return sum(args)
    if op == "where":  # the other branch may hold just beside the face
        return max(min(args[1:]), _ORDER_OF_A_JUMP)
    return min((order for order in args if order), default=1)  # 1 - u has a simple root


def _is_watched(region: _Region, face: Bound, impulses: Sequence[ParsedImpulse]) -> bool:
    """Whether an impulse such as when="u < 0" acts at the bound, and needs it to be crossed."""
    u = region.variables[face.variable]
    conditions = [
        impulse.event_function
        for impulse in impulses
        if impulse.kind == "when"
        and (impulse.is_terminal or impulse.effect[face.variable] is not u)
    ]
    joins = ("min", "max")  # of "and" and "or"
    parts = walk(conditions, lambda each: each.op not in joins)
    tests = [each for each in parts if each.op not in joins and u in walk([each])]
    return any(not ends.any() for ends in region.on_face(tests, face))


def find_bounds(
    given: Equations, values: Mapping[Expr, Any], impulses: Sequence[ParsedImpulse] = ()
) -> StateBounds | None:
    """The bounds that noise can reach but not pass, if there are any.

    `values` holds those of the leaves at the start: the variables, the parameters, the time and,
    on a grid, the arrays and coordinates.
    """
    if not _may_vanish_steeply(given.noise):
        return None
    kinds = ("var", "param", "array", "coord", "time")
    ranges = tuple((e, *_range(v)) for e, v in values.items() if e.op in kinds and v is not None)
    return _find_bounds(
        _Equations(given.variables, given.rhs, given.noise), ranges, tuple(impulses)
    )


def _range(values: Any) -> tuple[Any, Any]:
    """The least and the greatest, apart from the NaN that an array may have outside a mask."""
    if isinstance(values, Table):
        return values, values
    flat = np.asarray(entries(values), dtype=float).ravel()
    return float(np.fmin.reduce(flat)), float(np.fmax.reduce(flat))


@functools.lru_cache(maxsize=64)
def _find_bounds(
    given: _Equations, ranges: _Ranges, impulses: tuple[ParsedImpulse, ...]
) -> StateBounds | None:
    region = _Region(given, ranges)
    found = []
    table = np.tile([-math.inf, math.inf], (len(given.variables), 1))
    for face in region.faces:
        index = face.variable
        if region.order(region.factors[index], face) >= 1 or _is_watched(region, face, impulses):
            continue
        drift = [region.rhs[index]]
        arrives = not region.on_face(drift, face).any() and region.order(drift, face) < 1
        found.append(face._replace(drift_arrives=arrives))
        if face.value is ZERO:
            table[index, 0] = 0
        else:
            table[index, 1] = min(table[index, 1], region.value(face.value))
    return StateBounds(tuple(found), table) if found else None


def held_at_zero(model: Model, non_negative: set[str]) -> set[str]:
    """The variables that noise cannot take below zero, given those that start non-negative."""
    equations = parsed(model)
    starts = {name: math.inf if name in non_negative else -1 for name in model.variables}
    values = bind("param", model.params) | bind("var", starts) | {leaf("time"): 0}
    given = _Equations(model.variables, equations.rhs, equations.noise)
    found = find_bounds(given, values, equations.impulses)
    return {model.variables[bound.variable] for bound in found.bounds} if found else set()


def has_reached_bound(restart: RestartState) -> bool:
    """Whether the run that is being continued had been on a bound, and so took limited steps."""
    return _REACHED in restart.arrays


def noting_bound(restart: RestartState, was_reached: bool) -> RestartState:
    """The restart state, with what `has_reached_bound` reads."""
    if not was_reached:
        return restart
    return replace(restart, arrays={**restart.arrays, _REACHED: np.ones(1)})
