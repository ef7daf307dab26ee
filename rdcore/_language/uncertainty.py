"""How far an expression's value may be off, through rounding and the errors in its leaves.

This is running error analysis (Higham 2002, Accuracy and Stability of Numerical Algorithms, 2nd
edition, SIAM, section 3.3). To first order, an operation e of the arguments a has the error

    δe = Σ |∂e/∂a| δa + ε |e|
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence

from rdcore._language.calculus import chain_rule
from rdcore._language.expr import COMPARISONS, STATE, TIME, ZERO, Expr, fold, node, total
from rdcore._language.functions import FUNCTIONS, power_of

EPSILON = sys.float_info.epsilon


def magnitude(e: Expr) -> Expr:
    return e if e is ZERO else node("abs", e)


def _is_too_close_to_call(each: Expr, errors: Sequence[Expr]) -> Expr:
    """Whether the errors could change which of two arguments is the larger."""
    first, second = each.args
    return node("lt", magnitude(first - second), total(errors))


def _through_smooth(each: Expr, errors: Sequence[Expr]) -> Expr:
    """Σ |∂e/∂a| δa. An exact argument adds nothing, even where the derivative is infinite."""
    terms = []
    for index, error in enumerate(errors):
        if error is not ZERO:
            changes = [error if other == index else ZERO for other in range(len(errors))]
            term = magnitude(chain_rule(each, changes))
            if each.op not in ("mul", "div"):
                term = node("where", node("lt", ZERO, error), term, ZERO)
            terms.append(term)
    return total(terms)


def _of_choice(each: Expr, errors: Sequence[Expr], counts_jumps: bool) -> Expr:
    """The error of `where`, `min` or `max`: that of the branch taken or, in doubt, of both."""
    either = errors[-2] + errors[-1]
    if each.op != "where":
        return node("where", _is_too_close_to_call(each, errors), either, chain_rule(each, errors))
    if counts_jumps:
        either += magnitude(each.args[1] - each.args[2])
    return node("where", errors[0], either, chain_rule(each, errors))


def uncertainties(
    roots: Sequence[Expr], known: Mapping[Expr, Expr] | None = None, *, counts_jumps: bool = False
) -> list[Expr]:
    """Bounds on the errors of pointwise expressions. Those of the `known` nodes are given.

    Only what varies during a run counts, since the rounding of a constant is no noise. The error
    of a condition is one if its truth is in doubt, and else zero. With `counts_jumps`, such doubt
    costs the whole difference between the branches.
    """
    given = known or {}

    def is_source(each: Expr) -> bool:
        is_past = each.op in ("delayed", "integral")
        return each in given or is_past or not each.depends & (STATE | TIME)

    def visit(each: Expr, errors: list[Expr]) -> Expr:
        if each in given:
            return given[each]
        if not each.depends & (STATE | TIME):
            return ZERO
        if each.op in COMPARISONS:
            return ZERO if counts_jumps else _is_too_close_to_call(each, errors)
        if each.op in ("and", "or"):
            return ZERO if total(errors) is ZERO else node("lt", ZERO, total(errors))
        if each.op in ("where", "min", "max"):
            return _of_choice(each, errors, counts_jumps)
        if each.op in ("neg", "table", "guard") or power_of(each) == 1:
            return errors[0]
        rounding = EPSILON * magnitude(each)
        if each.op in ("mul", "div", "pow") or each.op in FUNCTIONS:
            return _through_smooth(each, errors) + rounding
        return total(errors) + rounding

    return fold(roots, visit, is_source)
