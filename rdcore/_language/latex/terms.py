"""An equation solved for its time derivative, and split into its drift and its noise."""

from __future__ import annotations

from rdcore._language.expr import ONE, ZERO, Expr, fold, leaf, node, total, walk
from rdcore._language.latex.forms import negated
from rdcore._language.latex.tree import Node

RATE = leaf("rate", "")


def solved(left: Expr, right: Expr, at: Node) -> Expr:
    """The rate, from an equation such as ε u_t - Δu = f, by undoing what is done to it."""
    with_rate = {RATE}
    for each in walk([left]):
        if with_rate.intersection(each.args):
            with_rate.add(each)
    while left is not RATE:
        is_first = bool(left.args) and left.args[0] in with_rate
        is_linear = left.op in ("add", "sub", "mul", "neg") or (left.op == "div" and is_first)
        if left not in with_rate or not is_linear:
            raise at.error("the time derivative may only have a factor, and other terms beside it.")
        other = left.args[-1 if is_first else 0]
        if left.op == "add":
            right = negated(other) if right is ZERO else right - other
        elif left.op == "sub":
            right = right + other if is_first else other - right
        elif left.op == "neg":
            right = negated(right)
        elif left.op == "div":
            right = other * right
        elif other.op == "div":  # (1/N) dN/dt = g has a value at N = 0 too
            right = other.args[1] * right / other.args[0]
        else:
            right = right / other
        left = left.args[0 if is_first else 1]
    return right


def _by_differential(value: Expr, at: Node) -> dict[str, Expr]:
    """The factor of dt and of each dW, and under "" the terms that have none."""

    def visit(each: Expr, parts: list[dict[str, Expr]]) -> dict[str, Expr]:
        if each.op == "noise":
            return {each.value: ONE}
        has_none = [list(part) == [""] for part in parts]
        if all(has_none):
            return {"": each}
        if each.op in ("add", "sub", "neg"):
            keys = dict.fromkeys(key for part in parts for key in part)
            return {key: node(each.op, *(part.get(key, ZERO) for part in parts)) for key in keys}
        if each.op in ("mul", "div") and has_none[1]:
            return {key: node(each.op, c, each.args[1]) for key, c in parts[0].items()}
        if each.op == "mul" and has_none[0]:
            return {key: each.args[0] * c for key, c in parts[1].items()}
        raise at.error("dt and dW can only be factors, and a term has one of them.")

    return fold([value], visit)[0]


def drift_and_noise(value: Expr, at: Node, is_differential: bool) -> tuple[Expr, Expr]:
    """The f and the g dW of f dt + g dW, or of f + g dW/dt."""
    factors = _by_differential(value, at)
    drift = factors.pop("dt" if is_differential else "", ZERO)
    if "" in factors or "dt" in factors:
        raise at.error("after dX = every term needs a dt or a dW, and after dX/dt = none has a dt.")
    return drift, total(factor * leaf("var", name) for name, factor in factors.items())
