"""Expressions as SymPy objects, built node by node: SymPy never sees the user's text."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import sympy
from sympy.codegen.cfunctions import log10

from rdcore._language.expr import AXES, HABITAT_SIZE, Expr, fold
from rdcore._language.functions import FUNCTIONS
from rdcore._language.jumps import as_calls
from rdcore._language.system import System

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    **{name: getattr(sympy, each.sympy) for name, each in FUNCTIONS.items() if each.sympy},
    "log10": log10,
    "mod": lambda a, b: sympy.Mod(a, b, evaluate=False),
    "min": sympy.Min,
    "max": sympy.Max,
    "lt": sympy.Lt,
    "le": sympy.Le,
    "eq": sympy.Eq,
    "ne": sympy.Ne,
    "and": lambda *tests: sympy.And(*map(_truth, tests)),
    "or": lambda *tests: sympy.Or(*map(_truth, tests)),
    "where": lambda test, p, q: sympy.Piecewise((p, test), (q, True)),
    "laplace": sympy.Function("laplace"),
    "flux": lambda c, e: sympy.Function("div")(c * sympy.Function("grad")(e)),
    "drift": lambda *args: sympy.Function("drift")(args[-1], *args[:-2]),
    "taxis": lambda c, w, _, e: sympy.Function("drift")(e, c * sympy.Function("grad")(w)),
    "mean": sympy.Function("mean"),
    "screened": sympy.Function("screened"),
}
_LARGEST_INTEGER = 1e6  # whole numbers from here on are shown as floats


def _truth(test: Any) -> Any:
    return bool(test) if test.is_Number else test


def _number(value: float) -> Any:
    if value == math.pi:
        return sympy.pi
    if value.is_integer() and abs(value) < _LARGEST_INTEGER:
        return sympy.Integer(int(value))
    return sympy.Float(value)


def _convert(each: Expr, args: list[Any]) -> Any:
    if each.op == "const":
        return _number(each.value)
    if each.op in ("derivative", "flux") and each.value is not None:
        along = sympy.Function("d" + AXES[each.value])
        return along(args[0] * along(args[1]) if each.op == "flux" else args[0])
    if each.op == "taxis" and each.value is not None:
        component = args[0] * sympy.Function("d" + AXES[each.value])(args[1])
        return sympy.Function("drift")(args[-1], *[0] * each.value, component)
    if each.op == "mul" and each.args[0] is HABITAT_SIZE:
        return sympy.Function("total")(*args[1].args)
    if each.op == "transform":  # the mass of a kernel, which stands for its name
        return sympy.Symbol(each.value.name)
    if each.op == "convolve":
        return sympy.Function("convolve")(args[1], args[0])
    if each.op == "dot":
        return sympy.Function("dot")(sympy.Symbol(each.value), *args)
    if each.op == "time":
        return sympy.Symbol("t")
    if each.op == "delayed":
        return sympy.Function(each.value)(sympy.Symbol("t") - args[0])
    if each.op == "table":
        return sympy.Function(each.value.name)(args[2])
    if each.op == "integral":
        return sympy.Integral(args[0], (sympy.Symbol(each.value), *args[1:]))
    if not args:
        return sympy.Symbol(AXES[each.value] if each.op == "coord" else each.value)
    return _OPERATIONS[each.op](*args)


def to_sympy(system: System) -> dict[str, Any]:
    """The right-hand side of each variable, and the formula of each neutral term, by name."""
    right_sides = dict(zip(system.variables, system.rhs, strict=True)) | dict(system.neutral_terms)
    converted = fold(as_calls(list(right_sides.values())), _convert)
    return dict(zip(right_sides, converted, strict=True))
