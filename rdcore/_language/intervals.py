"""Interval arithmetic: bounds on an operation's values, given bounds on its arguments.

The rules are Moore's (Interval Analysis, 1966), without outward rounding. The bounds are themselves
expressions, so NumPy or a kernel can work them out. An infinite bound stands for values that are
finite but unbounded, so zero times it is zero. A condition lies between 0 and 1.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from rdcore._language.expr import ONE, ZERO, Expr, const, node


class Interval(NamedTuple):
    low: Expr
    high: Expr

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def width(self) -> Expr:
        return ZERO if self.is_point else self.high - self.low


Rule = Callable[..., Interval]

UNBOUNDED = Interval(const(-math.inf), const(math.inf))
NON_NEGATIVE = Interval(ZERO, const(math.inf))


def point(value: Expr) -> Interval:
    return Interval(value, value)


def hull(*values: Expr) -> Interval:
    """The shortest interval that holds these values."""
    distinct = list(dict.fromkeys(values))
    low = functools.reduce(functools.partial(node, "min"), distinct)
    high = functools.reduce(functools.partial(node, "max"), distinct)
    return Interval(low, high)


def select(test: Expr, first: Interval, second: Interval) -> Interval:
    low = node("where", test, first.low, second.low)
    high = node("where", test, first.high, second.high)
    return Interval(low, high)


def _by_ends(op: str, *args: Interval) -> Interval:
    """The rule for an operation that never decreases with any argument."""
    return Interval(node(op, *(a.low for a in args)), node(op, *(a.high for a in args)))


def increasing(name: str, least_argument: float | None = None) -> Rule:
    """The rule for a function that never decreases."""

    def bounds(a: Interval) -> Interval:
        if least_argument is not None:
            a = _by_ends("max", a, point(const(least_argument)))
        return _by_ends(name, a)

    return bounds


def increasing_in_last(name: str) -> Rule:
    """The same for a function of two arguments, of which the first is a single value."""
    return functools.partial(_by_ends, name)


def _holds_phase(a: Interval, phase: float, period: float) -> Expr:
    """Whether phase + k*period lies in the interval for some whole k."""
    return node("le", (a.low - phase) / period, node("floor", (a.high - phase) / period))


def sinusoid(name: str, crest: float, period: float = math.tau) -> Rule:
    """The rule for a sine wave that has the value 1 at `crest`."""

    def bounds(a: Interval) -> Interval:
        ends = hull(node(name, a.low), node(name, a.high))
        low = node("where", _holds_phase(a, crest + period / 2, period), -ONE, ends.low)
        high = node("where", _holds_phase(a, crest, period), ONE, ends.high)
        return Interval(low, high)

    return bounds


def tangent(a: Interval) -> Interval:
    has_pole = _holds_phase(a, math.pi / 2, math.pi)
    return select(has_pole, UNBOUNDED, _by_ends("tan", a))


def _within_one(a: Interval) -> Interval:
    return _by_ends("min", _by_ends("max", a, point(-ONE)), point(ONE))


def arcsine(a: Interval) -> Interval:
    return _by_ends("asin", _within_one(a))


def arccosine(a: Interval) -> Interval:
    high, low = _by_ends("acos", _within_one(a))
    return Interval(low, high)


def angle(y: Interval, x: Interval) -> Interval:
    """The rule for atan2. Away from its jump on the negative x axis, corners are its extremes."""
    meets_axis = node("and", node("le", y.low, ZERO), node("le", ZERO, y.high))
    may_jump = node("and", meets_axis, node("le", x.low, ZERO))
    corners = hull(*(node("atan2", p, q) for p in y for q in x))
    return select(may_jump, Interval(const(-math.pi), const(math.pi)), corners)


def excess(a: Interval, b: Interval) -> Interval:
    return Interval(node("excess", a.low, b.high), node("excess", a.high, b.low))


def absolute(a: Interval) -> Interval:
    low = node("max", node("max", a.low, -a.high), ZERO)
    return Interval(low, node("max", -a.low, a.high))


def _times(p: Expr, q: Expr) -> Expr:
    product = p * q
    return node("where", node("eq", product, product), product, ZERO)


def _product(a: Interval, b: Interval) -> Interval:
    return hull(*(_times(p, q) for p in a for q in b))


def square(a: Interval) -> Interval:
    size = absolute(a)
    return _by_ends("mul", size, size)


def _reciprocal(a: Interval) -> Interval:
    """Zero itself is left out, so an interval that ends there keeps its sign."""
    if a.is_point:
        return point(ONE / a.low)
    low = node("where", node("eq", a.high, ZERO), UNBOUNDED.low, ONE / a.high)
    high = node("where", node("eq", a.low, ZERO), UNBOUNDED.high, ONE / a.low)
    has_pole = node("and", node("lt", a.low, ZERO), node("lt", ZERO, a.high))
    return select(has_pole, UNBOUNDED, Interval(low, high))


def _is_whole(value: Expr) -> Expr:
    if value.op == "const":
        return const(value.value.is_integer())
    return node("eq", node("floor", value), value)


def _power(a: Interval, b: Interval) -> Interval:
    def of_non_negative(base: Interval) -> Interval:
        return hull(*(p**q for p in base for q in b))

    real = of_non_negative(_by_ends("max", a, point(ZERO)))
    if not b.is_point:
        return real
    exponent = b.low
    half = const(exponent.value / 2) if exponent.op == "const" else exponent / 2
    odd = _by_ends("pow", a, point(node("abs", exponent)))
    odd = select(node("lt", exponent, ZERO), _reciprocal(odd), odd)
    whole = select(_is_whole(half), of_non_negative(absolute(a)), odd)
    return select(_is_whole(exponent), whole, real)


def _comparison(op: str) -> Rule:
    return lambda a, b: Interval(node(op, a.high, b.low), node(op, a.low, b.high))


def _equal(a: Interval, b: Interval) -> Interval:
    at_most = _comparison("le")
    return _by_ends("and", at_most(a, b), at_most(b, a))


def _unequal(a: Interval, b: Interval) -> Interval:
    below = _comparison("lt")
    return _by_ends("or", below(a, b), below(b, a))


def _where(test: Interval, a: Interval, b: Interval) -> Interval:
    return select(test.low, a, select(test.high, hull(*a, *b), b))


OPERATORS: dict[str, Rule] = {
    **{op: functools.partial(_by_ends, op) for op in ("add", "min", "max", "and", "or")},
    "sub": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "mul": _product,
    "div": lambda a, b: _product(a, _reciprocal(b)),
    "pow": _power,
    "neg": lambda a: Interval(-a.high, -a.low),
    "lt": _comparison("lt"),
    "le": _comparison("le"),
    "eq": _equal,
    "ne": _unequal,
    "where": _where,
    "guard": lambda value, table, x: value,
}
