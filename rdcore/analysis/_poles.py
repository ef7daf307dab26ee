"""Keep Newton's method on its own side of every pole of the equations.

A step that leaps over the pole of s/(K + s) lands where the term has its usual sign again, and may
converge there to a root that no orbit can reach. So each factor of each denominator must keep its
sign, and a step that would change one is shortened.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import STATE, Expr, const, fold, node
from rdcore._language.functions import power_of

_UNUSED = const(math.nan)
_LEAST_REMAINDER = 0.01  # of a factor after one step, as a fraction of it
_HALVINGS = 60


def _factors(product: Expr) -> list[Expr]:
    """The parts of a product that the state can make zero. Unlike (K + s)², they change sign."""
    found = []
    waiting = [product]
    while waiting:
        each = waiting.pop()
        if not each.depends & STATE or each.op == "exp":
            continue
        if each.op == "mul":
            waiting += each.args
        elif each.op in ("div", "neg", "pow") or power_of(each) is not None:
            waiting.append(each.args[0])
        else:
            found.append(each)
    return found


def _own_factors(each: Expr) -> list[Expr]:
    """The factors at whose zeros this one operation is infinite."""
    if each.op == "div":
        return _factors(each.args[1])
    if each.op == "log":
        return _factors(each.args[0])
    if each.op == "tan":
        return _factors(node("cos", each.args[0]))
    if each.op != "pow":
        return []
    base, exponent = each.args
    if exponent.op == "const":
        return _factors(base) if exponent.value < 0 else []
    is_negative = node("lt", exponent, const(0))
    return [node("where", is_negative, factor, _UNUSED) for factor in _factors(base)]


@functools.lru_cache(maxsize=64)
def pole_factors(roots: tuple[Expr, ...]) -> list[Expr]:
    """Expressions that are zero at the poles of the roots, and NaN where a `where` avoids them."""

    def visit(each: Expr, below: list[list[Expr]]) -> list[Expr]:
        if each.op == "where":
            condition = each.args[0]
            below = [
                [node("where", condition, factor, _UNUSED) for factor in below[1]],
                [node("where", condition, _UNUSED, factor) for factor in below[2]],
            ]
        inherited = (factor for factors in below for factor in factors)
        return list(dict.fromkeys([*inherited, *_own_factors(each)]))

    return list(dict.fromkeys(factor for factors in fold(roots, visit) for factor in factors))


def fractions_short_of_poles(factors_after: Callable[[Array], Array], count: int) -> Array:
    """The fraction of each of `count` steps that stays clear of every pole.

    `factors_after` takes a fraction of each step, and returns a row of the values of the
    `pole_factors` there. A step on a grid can be one row for all cells, or a row for each.
    """
    fractions = np.ones(count)
    with np.errstate(all="ignore"):
        before = factors_after(np.zeros(count))
        before = np.where(before != 0, before, np.nan)  # a start on a pole is on neither side
        for _ in range(_HALVINGS):
            is_too_long = np.any(factors_after(fractions) / before < _LEAST_REMAINDER, axis=1)
            if not is_too_long.any():
                break
            fractions[is_too_long] /= 2
    return fractions
