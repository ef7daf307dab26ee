"""What each operator and function of the language accepts, and what it gives."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdcore._language.delays import integral
from rdcore._language.drift import drift, taxis
from rdcore._language.expr import (
    AXES,
    HABITAT_SIZE,
    ONE,
    STENCIL,
    ZERO,
    Expr,
    const,
    fold,
    node,
    total,
)
from rdcore._language.functions import FUNCTIONS
from rdcore._language.jumps import JUMPS
from rdcore._language.kernels.kernel import OFFSETS, convolve
from rdcore._language.numeric import NUMPY_OPERATIONS, evaluate
from rdcore._language.tokens import Token


@dataclass(frozen=True)
class Condition:
    """A comparison, which only `where`, `and` and `or` accept."""

    test: Expr


@dataclass(frozen=True)
class Gradients:
    """A sum of coefficient*grad(field), by field, which `div` or `drift` turns into a number."""

    terms: dict[Expr, Expr]


@dataclass(frozen=True, eq=False)
class NamedFunction:
    """A name that the text can call, or pass to an operator. Each kind is a subclass."""

    name: str
    arguments: tuple[str, ...]  # their names

    def of(self, token: Token, args: Sequence[Expr]) -> Value:
        """Its value for one expression in place of each argument. Errors point at `token`."""
        raise NotImplementedError


Value = Expr | Condition | Gradients | NamedFunction

# Each name that text may use for a mathematical function, with its key in `FUNCTIONS`.
_SPELLINGS = {
    spelling: name
    for name, function in FUNCTIONS.items()
    for spelling in (name, *function.aliases)
    if not function.is_hidden
}

# `min`, `max` and `drift` take this many arguments or more.
ARITY = {
    **{spelling: FUNCTIONS[name].arity for spelling, name in _SPELLINGS.items()},
    **{name: arity for name, (arity, _) in JUMPS.items()},
    **{"min": 2, "max": 2, "screened": 2, "dot": 2, "drift": 2, "where": 3, "integral": 4},
    "convolve": 2,
    **dict.fromkeys(("laplace", "div", "grad", "dx", "dy", "dz", "mean", "total"), 1),
}


def scalar(value: Value, token: Token) -> Expr:
    """`value` as a number. Any other kind of value is an error at `token`."""
    if isinstance(value, NamedFunction):
        called = f"{value.name}({', '.join(value.arguments)})"
        raise token.error(f"{value.name} is a function: give its arguments, as in {called}.")
    if isinstance(value, Condition):
        raise token.error("a comparison is not a number. Write where(a < b, 1, 0).")
    if isinstance(value, Gradients):
        raise token.error(
            "grad(...) is a vector. Use it as in div(D*grad(u)) or drift(u, c*grad(w)), or write "
            "dx(u) for a component."
        )
    return value


def _test(value: Value, token: Token) -> Expr:
    if not isinstance(value, Condition):
        raise token.error(f"{token.text!r} needs a comparison, as in where(u > 0, p, q).")
    return value.test


def negated(test: Expr) -> Expr:
    """The opposite condition, by De Morgan's laws, so that no kernel needs a `not`."""
    opposite = {"lt": "le", "le": "lt", "eq": "ne", "ne": "eq", "and": "or", "or": "and"}

    def visit(each: Expr, parts: list[Expr]) -> Expr:
        if each.op == "const":
            return const(1 - each.value)
        return node(opposite[each.op], *(parts or reversed(each.args)))

    return fold([test], visit, lambda each: each.op not in ("and", "or"))[0]


def _arithmetic(op: str, token: Token, *args: Expr) -> Expr:
    """The operation, worked out at once if its arguments are plain numbers."""
    if op == "div" and args[1] is ZERO:
        raise token.error("this divides by zero.")
    if any(arg.op != "const" for arg in args):
        return node(op, *args)
    with np.errstate(all="ignore"):
        result = float(NUMPY_OPERATIONS[op](*(arg.value for arg in args)))
    if not math.isfinite(result):
        raise token.error(f"this comes to {result}, which is not a finite number. Check its size.")
    return const(result)


def _jump(name: str, token: Token, args: list[Expr]) -> Expr:
    """One of the functions that jump, likewise."""
    if name == "mod":
        _arithmetic("div", token, *args)  # refuses a zero
    e = JUMPS[name][1](*args)
    return const(evaluate([e], {})[0]) if all(arg.op == "const" for arg in args) else e


def _combine_gradients(op: str, token: Token, args: tuple[Value, ...]) -> Gradients | None:
    """The result of a linear operation on gradients, or None if this is not one."""
    a = args[0]
    b = args[-1]
    if op == "mul" and isinstance(a, Expr):
        a, b = b, a
    if not isinstance(a, Gradients):
        return None
    if op == "neg":
        return Gradients({field: -c for field, c in a.terms.items()})
    if op in ("mul", "div") and isinstance(b, Expr):
        return Gradients({field: _arithmetic(op, token, c, b) for field, c in a.terms.items()})
    if op in ("add", "sub") and isinstance(b, Gradients):
        merged = {field: node(op, a.terms.get(field, ZERO), c) for field, c in b.terms.items()}
        return Gradients(a.terms | merged)
    return None


def apply(op: str, token: Token, *args: Value) -> Value:
    """Apply an operator such as "add" or "lt". Errors point at `token`."""
    if op == "not":
        return Condition(negated(_test(args[0], token)))
    if op in ("and", "or"):
        return Condition(_arithmetic(op, token, *(_test(arg, token) for arg in args)))
    if gradients := _combine_gradients(op, token, args):
        return gradients
    numbers = [scalar(arg, token) for arg in args]
    if op in ("gt", "ge"):
        mirrored = "lt" if op == "gt" else "le"
        return Condition(_arithmetic(mirrored, token, *reversed(numbers)))
    result = _arithmetic(op, token, *numbers)
    return Condition(result) if op in ("lt", "le", "eq", "ne") else result


# A sum of c*dx(f) and a remainder, held as the coefficient c of each f, and that remainder.
_Split = tuple[dict[Expr, Expr], Expr]


def _combine_splits(each: Expr, parts: list[_Split]) -> _Split:
    """Split an arithmetic node, given the splits of its arguments."""
    if not any(coefficients for coefficients, _ in parts):
        return {}, each
    if each.op == "where":
        test = each.args[0]
        _, (yes, yes_rest), (no, no_rest) = parts
        chosen = {f: node("where", test, yes.get(f, ZERO), no.get(f, ZERO)) for f in yes | no}
        return chosen, node("where", test, yes_rest, no_rest)
    left, left_rest = parts[0]
    if each.op == "neg":
        return {f: -c for f, c in left.items()}, -left_rest
    right, right_rest = parts[1]
    if each.op in ("add", "sub"):
        coefficients = left | {f: node(each.op, left.get(f, ZERO), c) for f, c in right.items()}
    elif not right:
        coefficients = {f: node(each.op, c, right_rest) for f, c in left.items()}
    elif each.op == "mul" and not left:
        coefficients = {f: left_rest * c for f, c in right.items()}
    else:  # it is not linear in the derivatives
        return {}, each
    return coefficients, node(each.op, left_rest, right_rest)


def _split(e: Expr, axis: int) -> _Split:
    """Take the terms c*dx(f) along one axis out of `e`, so that they can be put on the faces.

    Two centred differences in a row would skip every other cell, and so decouple the odd cells
    from the even ones.
    """

    def is_term(each: Expr) -> bool:
        is_choice = each.op == "where" and not each.args[0].depends & STENCIL
        is_linear = is_choice or each.op in ("add", "sub", "neg", "mul", "div")
        return not is_linear or not each.depends & STENCIL

    def visit(each: Expr, parts: list[_Split]) -> _Split:
        if each.op == "derivative" and each.value == axis:
            return {each.args[0]: ONE}, ZERO
        return _combine_splits(each, parts)

    return fold([e], visit, is_term)[0]


def _derivative(e: Expr, axis: int) -> Expr:
    """dx(e), with any dx(c*dx(f)) in it made a flux."""
    coefficients, rest = _split(e, axis)
    fluxes = total(node("flux", c, f, value=axis) for f, c in coefficients.items())
    return fluxes if rest is ZERO else fluxes + node("derivative", rest, value=axis)


def _drift(token: Token, args: list[Value]) -> Expr:
    """drift(e, vx, vy, vz) or drift(e, c*grad(w))."""
    forms = "drift(u, vx), drift(u, vx, vy), drift(u, vx, vy, vz) or drift(u, c*grad(w))"
    has_gradient = any(isinstance(arg, Gradients) for arg in args)
    is_taxis = len(args) == 2 and isinstance(args[0], Expr)
    if not 2 <= len(args) <= 1 + len(AXES) or (has_gradient and not is_taxis):
        raise token.error(f"drift takes what is carried and then its velocity: {forms}.")
    e = scalar(args[0], token)
    if isinstance(args[1], Gradients):
        return total(taxis(e, c, w) for w, c in args[1].terms.items())
    splits = [_split(scalar(arg, token), axis) for axis, arg in enumerate(args[1:])]
    along = [taxis(e, c, w, a) for a, (terms, _) in enumerate(splits) for w, c in terms.items()]
    return total([*along, drift(e, [rest for _, rest in splits])])


def _convolve(token: Token, k: Value, e: Expr) -> Expr:
    if not isinstance(k, NamedFunction) or len(k.arguments) > len(AXES):
        raise token.error(
            "the first argument of convolve must name a function or a Table of the distance, or a "
            "function of the offsets along each axis, as in k(d) = exp(-d)/2 and convolve(k, u)."
        )
    body = scalar(k.of(token, OFFSETS[: len(k.arguments)]), token)
    return convolve(token, k.name, k.arguments, body, e)


def call(name: str, token: Token, args: list[Value]) -> Value:
    """Call one of the functions in `ARITY`. Errors point at `token`."""
    if name == "drift":
        return _drift(token, args)
    wanted = ARITY[name]
    if len(args) < wanted or (len(args) > wanted and name not in ("min", "max")):
        plural = "s" if wanted > 1 else ""
        raise token.error(f"{name} takes {wanted} argument{plural}, not {len(args)}.")
    if name == "where":
        return node("where", _test(args[0], token), *(scalar(arg, token) for arg in args[1:]))
    if name == "convolve":
        return _convolve(token, args[0], scalar(args[1], token))
    if name == "div":
        if not isinstance(args[0], Gradients):
            raise token.error("div needs a gradient, as in div(D*grad(u)).")
        return total(node("flux", c, field) for field, c in args[0].terms.items())
    numbers = [scalar(arg, token) for arg in args]
    if name in ("min", "max"):
        return functools.reduce(lambda a, b: _arithmetic(name, token, a, b), numbers)
    if name in JUMPS:
        return _jump(name, token, numbers)
    if name == "integral":
        return integral(token, *numbers)
    if name == "screened":
        if numbers[1].depends:
            raise token.error("the range a in screened(e, a) may depend only on parameters.")
        return node(name, *numbers)
    if name == "dot":
        if numbers[0].op != "param":
            raise token.error(
                "the first argument of dot must be the name of a matrix in params. Move any factor "
                "outside, as in b*dot(A, u)."
            )
        return node(name, numbers[1], value=numbers[0].value)
    if name == "grad":
        return Gradients({numbers[0]: ONE})
    if name in ("dx", "dy", "dz"):
        return _derivative(numbers[0], AXES.index(name[1]))
    if name == "total":
        return HABITAT_SIZE * node("mean", numbers[0])
    if name in ("laplace", "mean"):
        return node(name, numbers[0])
    return _arithmetic(_SPELLINGS[name], token, *numbers)
