"""The typical size of each variable, as the equations themselves suggest it.

Something happens where the terms of a sum are alike in size, as u and K are in 1 - u/K. The
logarithm of a term's size is linear in the logarithms of the variables, so each sum gives one
linear equation for them. The sizes are the fit to all of these, as when a model is made
dimensionless. They change with the units just as the variables do.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import COMPARISONS, CONDITIONS, STATE, Expr, fold, walk
from rdcore._language.functions import power_of
from rdcore._language.numeric import evaluate
from rdcore._language.tables import as_sigmoids
from rdcore.table import Table

# The coefficients of each variable's logarithm, and then a constant. None stands for zero.
_LogSize = Array | None

_OF_LIKE_SIZES = ("add", "sub", "excess", "min", "max")
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")
_REWEIGHTINGS = 3
_LARGEST_LOG = 70  # so that a cube neither overflows nor underflows


def is_constant(each: Expr) -> bool:
    return not each.depends & STATE


def constant_parts(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> dict[Expr, float]:
    """The value of each part of the roots that does not depend on the state."""
    parts = list(filter(is_constant, walk(roots)))
    found = zip(parts, evaluate(parts, values), strict=True)
    return {part: float(value) for part, value in found if not isinstance(value, Table)}


def _balances(
    roots: Sequence[Expr], variables: Sequence[str], constants: Mapping[Expr, float]
) -> list[Array]:
    """For each sum, comparison and function, the logarithm of a ratio that should be near one."""
    units: Array = np.eye(len(variables) + 1)
    of_order_one: Array = np.zeros(len(units))
    found: list[Array] = []

    def visit(each: Expr, sizes: list[_LogSize]) -> _LogSize:
        known = [size for size in sizes[each.op == "where" :] if size is not None]
        if each in constants and (each.op not in _ARITHMETIC or not constants[each]):
            size = abs(constants[each])
            return np.asarray(math.log(size) * units[-1]) if 0 < size < math.inf else None
        if each in constants and each.op in ("add", "sub"):  # r - m may chance to be nearly zero
            return np.asarray(np.max(known, axis=0)) if known else None
        if each.op == "param":  # a table
            return None
        if each.op == "var":
            return np.asarray(units[variables.index(each.value)])
        if each.op in (*_OF_LIKE_SIZES, "atan2", *COMPARISONS) and len(known) == 2:
            found.append(known[0] - known[1])
        if each.op in (*CONDITIONS, "atan2"):
            return of_order_one
        if each.op in (*_OF_LIKE_SIZES, "neg", "where"):
            return np.asarray((known[0] + known[-1]) / 2) if known else None
        if each.op in ("mul", "div"):
            sign = 1 if each.op == "mul" else -1
            return known[0] + sign * known[1] if len(known) == 2 else None
        power = constants.get(each.args[1]) if each.op == "pow" else power_of(each)
        if power is not None:
            return None if sizes[0] is None else power * sizes[0]
        found.extend(known[-1:])  # an exponent, or the argument of a function, has no units
        return of_order_one

    fold(roots, visit)
    return found


@functools.lru_cache(maxsize=16)
def _fit(
    roots: tuple[Expr, ...],
    variables: tuple[str, ...],
    constants: tuple[tuple[Expr, float], ...],
    default: float,
) -> Array:
    balances = np.reshape(_balances(roots, variables, dict(constants)), (-1, len(variables) + 1))
    balances = balances[np.isfinite(balances).all(axis=1)]
    slopes = balances[:, :-1]
    misfits = slopes.sum(axis=1) * math.log(default) + balances[:, -1]
    shifts = np.zeros(len(variables))
    weights = np.ones(len(balances))
    # The sum of absolute misfits is minimised, so that one minute term does not drag the rest.
    for _ in range(_REWEIGHTINGS + 1 if slopes.size else 0):
        shifts = np.linalg.lstsq(weights[:, None] * slopes, -weights * misfits, rcond=1e-10)[0]
        weights = np.maximum(np.abs(slopes @ shifts + misfits), 1) ** -0.5
    return np.asarray(np.exp(np.clip(math.log(default) + shifts, -_LARGEST_LOG, _LARGEST_LOG)))


def typical_sizes(
    roots: Sequence[Expr], variables: Sequence[str], values: Mapping[Expr, Any], default: float = 1
) -> Array:
    """The sizes, which are as near the `default` as the equations leave them free to be.

    The roots have no operators in space or time, and `values` has a number for each other leaf.
    """
    roots = as_sigmoids(roots)
    constants = tuple(constant_parts(roots, values).items())
    return _fit(tuple(roots), tuple(variables), constants, default).copy()
