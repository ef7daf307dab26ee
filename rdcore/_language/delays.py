"""Discrete and distributed delays: u(t - tau) and integral(e, s, a, b).

For analysis, an integral is replaced by Gauss-Legendre quadrature with nodes x_i and weights w_i:

    ∫ f(s) ds from a to b  ≈  (b - a) Σ (w_i/2) f(a + (b - a)(1 + x_i)/2)

(Abramowitz and Stegun 1964, Handbook of Mathematical Functions, section 25.4).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdcore._language.expr import (
    DELAYED,
    POSITION,
    STATE,
    STENCIL,
    TIME,
    ZERO,
    Expr,
    const,
    fold,
    leaf,
    node,
    rebuild,
    split_product,
    substitute,
    total,
    walk,
)
from rdcore._language.tokens import BRACKETS, Token

_T = leaf("time")


def lag_of(moment: Expr) -> Expr | None:
    """The delay t - moment, or None if `moment` is neither a sum with t in it nor a multiple."""

    def is_term(each: Expr) -> bool:
        return each.op not in ("add", "sub", "neg") or not each.depends & TIME

    def visit(each: Expr, parts: list[tuple[int, Expr]]) -> tuple[int, Expr]:
        """Write a node as count*t - lag, so that a constant lag holds no t."""
        if not parts:
            return (1, ZERO) if each is _T else (0, -each)
        left_count, left_lag = parts[0]
        if each.op == "neg":
            return -left_count, -left_lag
        right_count, right_lag = parts[1]
        if each.op == "add":
            return left_count + right_count, left_lag + right_lag
        return left_count - right_count, left_lag - right_lag

    count, lag = fold([moment], visit, is_term)[0]
    if count == 1:
        return lag
    first = moment.args[0] if moment.op == "sub" else moment
    time, factor = split_product(first, lambda each: each is _T)
    return _T - moment if time is _T and not factor.depends else None


def delayed(e: Expr, lag: Expr) -> Expr:
    """The value that `e` had `lag` ago."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op in ("var", "delayed"):
            return node("delayed", total([lag, *args]), value=old.value)
        return _T - lag if old is _T else rebuild(old, args)

    return e if lag is ZERO else fold([e], visit)[0]


def delayed_value(source: Expr, lag: Expr, token: Token) -> Expr:
    """`delayed`, for a lag that the user typed at `token` and that must be checked."""
    if lag.depends & (STATE | POSITION | STENCIL | DELAYED):
        raise token.error(
            "a delay may depend on t and on parameters, but not on the variables or on position. "
            f"For a product write {token.text}*(...)."
        )
    if lag.op == "const" and lag.value < 0:
        raise token.error(
            f"this looks into the future. A past value is {token.text}(t - {-lag.value:g})."
        )
    return delayed(source, lag)


def integral(token: Token, body: Expr, dummy: Expr, low: Expr, high: Expr) -> Expr:
    """The node for integral(body, dummy, low, high), with its arguments checked."""
    if dummy.op != "dummy":
        raise token.error(
            "the second argument is the variable of integration, as in integral(u(t - s), s, 0, "
            "h). Give it a name that nothing else has."
        )
    if any(e.depends & ~TIME or free_dummies(e) for e in (low, high)):
        raise token.error("the limits of an integral may depend only on t and on parameters.")
    if any(each.op == "integral" for each in walk([body])):
        raise token.error("integrals cannot be nested. Give the inner one an equation of its own.")
    return node("integral", body, low, high, value=dummy.value)


def dummy_names(tokens: list[Token]) -> list[str]:
    """The names that stand as the second argument of an integral."""
    found: list[str] = []
    awaits_name: list[bool] = []  # for each open bracket
    for before, token, after in zip(tokens[-1:] + tokens, tokens, tokens[1:], strict=False):
        if token.kind in BRACKETS:
            awaits_name.append(before.text == "integral")
        elif token.kind in BRACKETS.values() and awaits_name:
            awaits_name.pop()
        elif token.kind == "," and awaits_name and awaits_name[-1]:
            awaits_name[-1] = False
            if after.kind == "name":
                found.append(after.text)
    return found


def free_dummies(e: Expr) -> set[str]:
    """The variables of integration that stand outside their integrals."""

    def visit(each: Expr, inner: list[set[str]]) -> set[str]:
        if each.op == "dummy":
            return {each.value}
        free: set[str] = set().union(*inner)
        if each.op == "integral":
            free.discard(each.value)
        return free

    return fold([e], visit)[0]


def delayed_values(roots: Sequence[Expr]) -> list[Expr]:
    """The delayed values that stand outside integrals."""
    if not any(root.depends & DELAYED for root in roots):
        return []
    return [e for e in walk(roots, lambda each: each.op == "integral") if e.op == "delayed"]


def at_steady_state(roots: Sequence[Expr]) -> list[Expr]:
    """The expressions at a steady state, where each delayed value equals the present one."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return leaf("var", old.value) if old.op == "delayed" else rebuild(old, args)

    return fold(roots, visit) if any(root.depends & DELAYED for root in roots) else list(roots)


def with_quadrature(roots: Sequence[Expr], nodes: int) -> list[Expr]:
    """The expressions with each integral replaced by a Gauss-Legendre sum of `nodes` terms."""
    abscissae, weights = np.polynomial.legendre.leggauss(nodes)
    fractions = ((1 + abscissae) / 2).tolist()  # of the way from the lower limit to the upper

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op != "integral":
            return rebuild(old, args)
        body, low, high = args
        dummy = leaf("dummy", old.value)
        terms = []
        for fraction, weight in zip(fractions, weights, strict=True):
            point = low + (high - low) * fraction
            terms.append(const(weight / 2) * substitute([body], {dummy: point})[0])
        return (high - low) * total(terms)

    return fold(roots, visit) if any(root.depends & DELAYED for root in roots) else list(roots)
