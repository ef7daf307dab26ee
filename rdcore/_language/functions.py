"""The table of mathematical functions. A new one is an entry here, and nothing else.

Both kinds of kernel take a function from the C library by its name. If `rdcore._compile.vecmath`
has its own code for one, compiled kernels use that instead, on whole vectors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdcore._language import intervals
from rdcore._language.expr import ZERO, Expr, node


class Kink(NamedTuple):
    """Where a function of one argument is not smooth."""

    at: float
    branches: Callable[[Expr], tuple[Expr, Expr]]  # its smooth forms below and above that argument


@dataclass(frozen=True)
class Function:
    """How to evaluate, differentiate, bound and print one mathematical function."""

    numpy: Callable[..., Any]
    sympy: str  # its name in SymPy
    derivative: Callable[..., Expr]  # of the call itself, its arguments, and their derivatives
    bounds: intervals.Rule  # of its values, given those of its arguments
    cost: int  # roughly, in additions
    arity: int = 1
    has_domain: bool = False  # a rounding error in the argument can make it NaN
    period: float | None = None
    kink: Kink | None = None
    power: float | None = None  # p, if its size is that of its argument to the power p
    aliases: tuple[str, ...] = ()


FUNCTIONS = {
    "exp": Function(
        numpy=np.exp,
        sympy="exp",
        derivative=lambda f, a, da: f * da,
        bounds=intervals.increasing("exp"),
        cost=20,
    ),
    "log": Function(
        numpy=np.log,
        sympy="log",
        derivative=lambda f, a, da: da / a,
        bounds=intervals.increasing("log", least_argument=0),
        cost=25,
        has_domain=True,
        aliases=("ln",),
    ),
    "sqrt": Function(
        numpy=np.sqrt,
        sympy="sqrt",
        derivative=lambda f, a, da: da / (2 * f),
        bounds=intervals.increasing("sqrt", least_argument=0),
        cost=8,
        has_domain=True,
        power=0.5,
    ),
    "sin": Function(
        numpy=np.sin,
        sympy="sin",
        derivative=lambda f, a, da: node("cos", a) * da,
        bounds=intervals.sinusoid("sin", crest=np.pi / 2),
        period=2 * np.pi,
        cost=30,
    ),
    "cos": Function(
        numpy=np.cos,
        sympy="cos",
        derivative=lambda f, a, da: -node("sin", a) * da,
        bounds=intervals.sinusoid("cos", crest=0),
        period=2 * np.pi,
        cost=30,
    ),
    "tan": Function(
        numpy=np.tan,
        sympy="tan",
        derivative=lambda f, a, da: (f * f + 1) * da,
        bounds=intervals.tangent,
        cost=30,
    ),
    "tanh": Function(
        numpy=np.tanh,
        sympy="tanh",
        derivative=lambda f, a, da: (1 - f * f) * da,
        bounds=intervals.increasing("tanh"),
        cost=25,
    ),
    "abs": Function(
        numpy=np.abs,
        sympy="Abs",
        derivative=lambda f, a, da: node("where", node("lt", a, ZERO), -da, da),
        bounds=intervals.absolute,
        kink=Kink(0, lambda a: (-a, a)),
        power=1,
        cost=1,
    ),
}


def power_of(e: Expr) -> float | None:
    """The p for which `e` has the size of its first argument to the power p, if one is typed."""
    if e.op == "pow":
        return float(e.args[1].value) if e.args[1].op == "const" else None
    return FUNCTIONS[e.op].power if e.op in FUNCTIONS else None


def is_root(e: Expr) -> bool:
    """Whether `e` is a power that may not be whole, and so is NaN for a negative base."""
    power = power_of(e)
    return e.op == "pow" if power is None else not float(power).is_integer()
