"""The table of mathematical functions. A new one is an entry here, and nothing else.

Both kinds of kernel take a function from the C library by its name. If `rdcore._compile.vecmath`
has its own code for one, compiled kernels use that instead, on whole vectors. The functions that
jump are in rdcore/_language/jumps.py.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdcore._language import intervals, table_data
from rdcore._language.expr import ZERO, Expr, node


class Kink(NamedTuple):
    """Where a function of one argument is not smooth."""

    at: float
    branches: Callable[[Expr], tuple[Expr, Expr]]  # its smooth forms below and above that argument


@dataclass(frozen=True)
class Function:
    """How to evaluate, differentiate, bound and print one mathematical function."""

    numpy: Callable[..., Any]
    sympy: str  # its name in SymPy, or empty if it is not at the top level there
    derivative: Callable[..., Expr]  # of the call itself, its arguments, and their derivatives
    bounds: intervals.Rule  # of its values, given those of its arguments
    cost: int  # roughly, in additions
    arity: int = 1
    has_domain: bool = False  # a rounding error in the argument can make it NaN
    is_singular_at_zero: bool = False
    period: float | None = None
    kink: Kink | None = None
    power: float | None = None  # p, if its size is that of its argument to the power p
    aliases: tuple[str, ...] = ()
    is_hidden: bool = False  # text cannot call it


def _erf(a: Any) -> Any:
    from scipy.special import erf  # which is slow to import

    return erf(a)


def _parity_wave(a: Any) -> Any:
    """sin(π a), but never zero: positive exactly where floor(a) is even."""
    nearest = np.rint(a)
    size = np.where(a == nearest, sys.float_info.min, np.sin(np.pi * (a - nearest)))
    return np.where(nearest % 2 == 0, size, -size)[()]


def _excess(a: Any, b: Any) -> Any:
    """a - b, or zero if that is within rounding, so that a remainder never has the wrong sign."""
    return np.where(np.abs(a - b) < 2 * sys.float_info.epsilon * np.abs(a), 0.0, a - b)[()]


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
        is_singular_at_zero=True,
        aliases=("ln",),
    ),
    "log10": Function(
        numpy=np.log10,
        sympy="",
        derivative=lambda f, a, da: da / (a * np.log(10)),
        bounds=intervals.increasing("log10", least_argument=0),
        cost=25,
        has_domain=True,
        is_singular_at_zero=True,
    ),
    "sqrt": Function(
        numpy=np.sqrt,
        sympy="sqrt",
        derivative=lambda f, a, da: da / (2 * f),
        bounds=intervals.increasing("sqrt", least_argument=0),
        cost=8,
        has_domain=True,
        is_singular_at_zero=True,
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
    "asin": Function(
        numpy=np.arcsin,
        sympy="asin",
        derivative=lambda f, a, da: da / node("sqrt", (1 - a) * (a + 1)),
        bounds=intervals.arcsine,
        cost=60,
        has_domain=True,
    ),
    "acos": Function(
        numpy=np.arccos,
        sympy="acos",
        derivative=lambda f, a, da: -da / node("sqrt", (1 - a) * (a + 1)),
        bounds=intervals.arccosine,
        cost=60,
        has_domain=True,
    ),
    "atan": Function(
        numpy=np.arctan,
        sympy="atan",
        derivative=lambda f, a, da: da / (a * a + 1),
        bounds=intervals.increasing("atan"),
        cost=60,
    ),
    "atan2": Function(
        numpy=np.arctan2,
        sympy="atan2",
        derivative=lambda f, y, x, dy, dx: (x * dy - y * dx) / (x * x + y * y),
        bounds=intervals.angle,
        cost=80,
        arity=2,
    ),
    "sinh": Function(
        numpy=np.sinh,
        sympy="sinh",
        derivative=lambda f, a, da: node("cosh", a) * da,
        bounds=intervals.increasing("sinh"),
        cost=60,
    ),
    "cosh": Function(
        numpy=np.cosh,
        sympy="cosh",
        derivative=lambda f, a, da: node("sinh", a) * da,
        bounds=lambda a: intervals.increasing("cosh")(intervals.absolute(a)),
        cost=60,
    ),
    "erf": Function(
        numpy=_erf,
        sympy="erf",
        derivative=lambda f, a, da: node("exp", -(a * a)) * (2 / np.sqrt(np.pi)) * da,
        bounds=intervals.increasing("erf"),
        cost=60,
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
    # The parts of the functions that jump. This floor is no switch by itself.
    "floor": Function(
        numpy=np.floor,
        sympy="floor",
        derivative=lambda f, a, da: ZERO,
        bounds=intervals.increasing("floor"),
        cost=1,
        is_hidden=True,
    ),
    "parity_wave": Function(
        numpy=_parity_wave,
        sympy="",
        derivative=lambda f, a, da: node("cos", a * np.pi) * np.pi * da,
        bounds=intervals.sinusoid("parity_wave", crest=0.5, period=2),
        period=2,
        cost=30,
        is_hidden=True,
    ),
    "excess": Function(
        numpy=_excess,
        sympy="",
        derivative=lambda f, a, b, da, db: da - db,
        bounds=intervals.excess,
        cost=4,
        arity=2,
        is_hidden=True,
    ),
    # The parts of a table's formula; see rdcore/_language/tables.py.
    "entry": Function(
        numpy=table_data.entry,
        sympy="",
        derivative=lambda f, table, index, *changes: ZERO,
        bounds=lambda table, index: intervals.UNBOUNDED,
        cost=4,
        arity=2,
        is_hidden=True,
    ),
    "position": Function(
        numpy=table_data.position,
        sympy="",
        derivative=lambda f, table, x, _, dx: dx / table_data.width(table, node("floor", f)),
        bounds=intervals.increasing_in_last("position"),
        cost=40,
        arity=2,
        is_hidden=True,
    ),
    "piece": Function(  # the floor of a position, where the table has a kink but no jump
        numpy=np.floor,
        sympy="",
        derivative=lambda f, a, da: ZERO,
        bounds=intervals.increasing("piece"),
        cost=1,
        is_hidden=True,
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
