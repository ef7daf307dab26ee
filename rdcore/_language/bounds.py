"""Bounds on the values of whole expressions, given those of their leaves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from rdcore._base.checks import Array
from rdcore._language.expr import AVERAGES, ZERO, Expr, fold, leaf, node, rebuild
from rdcore._language.functions import FUNCTIONS
from rdcore._language.intervals import OPERATORS, UNBOUNDED, Interval, hull, point, square


def _of_product(entries: Interval, field: Interval) -> Interval:
    """A sum of any number of products has the sign that they share, if they share one."""
    low, high = OPERATORS["mul"](entries, field)
    return Interval(
        node("where", node("le", ZERO, low), ZERO, UNBOUNDED.low),
        node("where", node("le", high, ZERO), ZERO, UNBOUNDED.high),
    )


def bounds(roots: Sequence[Expr], known: Mapping[Expr, Interval]) -> list[Interval]:
    """Intervals that hold the roots' values. A parameter that is not `known` stands for itself.

    Any other leaf, and any derivative in space, may then have any value.
    """

    def visit(each: Expr, args: list[Interval]) -> Interval:
        if each in known:
            return known[each]
        if each.op in ("const", "param"):
            return point(each)
        if each.op == "delayed":
            return known.get(leaf("var", each.value), UNBOUNDED)
        if each.op in AVERAGES:
            return args[0]
        if each.op == "table":
            return each.value.bounds(*args[2:])  # type: ignore[no-any-return]
        if each.op == "convolve" and each.value.is_positive:  # part of it may lie outside
            return hull(ZERO, *(each.args[1] * end for end in args[0]))
        if each.op == "dot":
            return _of_product(known.get(leaf("param", each.value), UNBOUNDED), args[0])
        rule = FUNCTIONS[each.op].bounds if each.op in FUNCTIONS else OPERATORS.get(each.op)
        if rule is None:
            return UNBOUNDED
        if all(arg.is_point for arg in args):
            return point(rebuild(each, [arg.low for arg in args]))
        if each.op == "mul" and each.args[0] is each.args[1]:
            return square(args[0])
        return rule(*args)

    return fold(roots, visit, known.__contains__)


def range_over_habitat(number: int) -> Interval:
    """Parameters that stand for the least and the greatest value of a term in position."""
    return Interval(leaf("param", f"least {number}"), leaf("param", f"most {number}"))


def values_of_ranges(
    ranges: Mapping[Expr, Interval], in_habitat: Callable[[Expr], Array]
) -> dict[Expr, float]:
    """The values of those parameters, given a way to evaluate each term in the habitat's cells."""
    values = {}
    for term, (least, most) in ranges.items():
        cells = in_habitat(term)
        values[least] = float(cells.min())
        values[most] = float(cells.max())
    return values
