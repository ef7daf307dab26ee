"""The operations that jump, or have a kink, and the comparisons at whose changes they do so."""

from __future__ import annotations

from collections.abc import Sequence

from rdcore._language import jumps
from rdcore._language.expr import Expr, const, node
from rdcore._language.functions import FUNCTIONS


def switching_test(op: str, args: Sequence[Expr]) -> Expr | None:
    """The comparison behind an operation, or None if that is smooth or tests for equality."""
    if op in ("lt", "le"):
        return node(op, *args)
    if op == "min":
        return node("lt", *args)
    if op == "max":
        return node("lt", *reversed(args))
    if op == "piece":
        return jumps.floor(*args).args[0]
    kink = FUNCTIONS[op].kink if op in FUNCTIONS else None
    return kink and node("lt", args[0], const(kink.at))


def branch(op: str, args: Sequence[Expr], holds: Expr) -> Expr:
    """Such an operation, given whether its comparison holds."""
    if op in ("lt", "le"):
        return holds
    first = args[0]
    if op == "piece":
        return node("where", holds, *jumps.floor(first).args[1:])
    if op in FUNCTIONS and (kink := FUNCTIONS[op].kink):
        return node("where", holds, *kink.branches(first))
    chosen = node("where", holds, *args)
    if not first.args:
        return chosen
    return node("where", node("eq", first, first), chosen, first)  # min and max pass a NaN on


def is_piecewise(e: Expr) -> bool:
    """Whether this operation chooses between formulas."""
    return e.op == "where" or switching_test(e.op, e.args) is not None
