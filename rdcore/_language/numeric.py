"""Evaluate expressions with NumPy, for set-up and analysis. Time stepping uses kernels instead."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._language.expr import Expr, leaf, walk
from rdcore._language.functions import FUNCTIONS
from rdcore._language.table_data import guard

# A value to try in place of one that is not known. No sum is likely to cancel there by chance.
ARBITRARY = 0.7390851332151607

NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "where": np.where,
    "guard": guard,
    "table": lambda formula, table, x, cell: guard(formula, table, x),
    **{name: function.numpy for name, function in FUNCTIONS.items()},
}


def bind(op: str, values: Mapping[Any, Any]) -> dict[Expr, Any]:
    """Key each value by the leaf of kind `op` that has its name, as `evaluate` needs."""
    return {leaf(op, name): value for name, value in values.items()}


@functools.lru_cache(maxsize=64)
def _schedule(roots: tuple[Expr, ...]) -> list[tuple[Expr, list[Expr]]]:
    """The nodes in order, each with the arguments that it is the last to use."""
    needed = set(roots)
    steps = []
    for each in reversed(list(walk(roots))):
        steps.append((each, list(set(each.args) - needed)))
        needed.update(each.args)
    return steps[::-1]


def evaluate(
    roots: Sequence[Expr],
    values: Mapping[Expr, Any],
    extra: Mapping[str, Callable[..., Any]] | None = None,
) -> list[Any]:
    """The roots, given the values of their leaves. NaN and infinity pass without a warning.

    `extra` defines further operations; each is called with the node's value, then its arguments.
    """
    done: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for each, spent in _schedule(tuple(roots)):
            if not each.args:
                done[each] = each.value if each.op == "const" else values[each]
            elif extra and each.op in extra:
                done[each] = extra[each.op](each.value, *[done[arg] for arg in each.args])
            elif each.op == "transform":
                done[each] = each.value.transform(*[done[arg] for arg in each.args])
            else:
                done[each] = NUMPY_OPERATIONS[each.op](*[done[arg] for arg in each.args])
            for arg in spent:  # intermediate arrays can be as large as the grid
                del done[arg]
    return [done[root] for root in roots]
