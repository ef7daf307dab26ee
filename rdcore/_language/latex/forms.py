"""Expressions in the forms that read best as plain text."""

from __future__ import annotations

from rdcore._language.expr import ONE, Expr, fold, node, rebuild, split_product, walk
from rdcore._language.latex.tree import Node
from rdcore._language.text import write_expression

_LONGEST_REGROUPED = 20  # factors
_LARGEST = 10_000  # operations


def called(name: str, *args: Expr) -> Expr:
    return node("call", *args, value=name)


HABITAT = called("total", ONE)  # |Ω|


def negated(value: Expr) -> Expr:
    """-a/b, which needs no brackets, for -(a/b)."""
    later: list[tuple[str, Expr]] = []
    while value.op in ("mul", "div") and len(later) < _LONGEST_REGROUPED:
        later.append((value.op, value.args[1]))
        value = value.args[0]
    value = -value
    for op, factor in reversed(later):
        value = node(op, value, factor)
    return value


def times(left: Expr, right: Expr) -> Expr:
    """A product, in which 1/|Ω| times a total is a mean, since only that has a well-mixed form."""
    if left.op == "div" and right.op == "call" and right.value == "total":
        size, rest = split_product(left.args[1], lambda each: each is HABITAT)
        if size is HABITAT:
            return left.args[0] / rest * called("mean", *right.args)
    return left * right


def has_gradient(value: Expr) -> bool:
    """Whether `value` is a vector."""
    terms = walk([value], lambda each: each.op == "call")
    return any(each.op == "call" and each.value == "grad" for each in terms)


def written(value: Expr, at: Node) -> str:
    """The plain text of an expression."""

    def as_call(old: Expr, args: list[Expr]) -> Expr:
        return called(old.value, *args) if old.op == "past" else rebuild(old, args)

    # A chain a < b < c repeats b, so nested ones could make a text of any length.
    if fold([value], lambda _, sizes: 1 + sum(sizes))[0] > _LARGEST:
        raise at.error("this is too long when it is written out. Name its parts.")
    return write_expression(fold([value], as_call)[0])
