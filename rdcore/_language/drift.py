"""The nodes of drift(e, velocity), which stands for -∇·(v e).

    drift(vx, ..., carried, e)   one to three components of the velocity
    taxis(c, w, carried, e)      the velocity c grad w; if `value` is an axis, that component alone

`carried` is the variable that moves, such as the u of u*(1 - u). Upwinding needs to know it, since
the flux need not rise with it. Where there is none, it is `e` itself.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

from rdcore._language.calculus import partial
from rdcore._language.expr import (
    DRIFTS,
    ONE,
    STENCILS,
    ZERO,
    Expr,
    const,
    fold,
    has_no_stencil,
    is_spatial,
    is_uniform,
    leaf,
    node,
    rebuild,
    split_product,
    walk,
)


def pointwise_variables(e: Expr) -> list[Expr]:
    """The variables of which `e` takes the value in the cell itself, outside any operator."""
    return [each for each in walk([e], is_spatial) if each.op == "var"]


def _carried(e: Expr) -> Expr:
    variables = pointwise_variables(e)
    return variables[0] if len(variables) == 1 else e


def drift(e: Expr, velocity: Sequence[Expr]) -> Expr:
    """The drift of `e` at a velocity with these components."""
    moving = [axis for axis, component in enumerate(velocity) if component is not ZERO]
    return node("drift", *velocity[: moving[-1] + 1], _carried(e), e) if moving else ZERO


def taxis(e: Expr, c: Expr, w: Expr, axis: int | None = None) -> Expr:
    """The drift of `e` at the velocity c grad w, or at its component along one axis."""
    return node("taxis", c, w, _carried(e), e, value=axis)


def with_carried_variables(variables: Sequence[str], rhs: Sequence[Expr]) -> list[Expr]:
    """The equations, with drift(u*w, ...) taken to carry the first variable whose equation has it.

    A term that two equations share stays one term, so that what one gains the other can lose.
    """
    carried: dict[Expr, Expr] = {}
    for name, each in zip(variables, rhs, strict=True):
        own = leaf("var", name)
        for e in walk([each], has_no_stencil):
            if e.op in DRIFTS and e.args[-2] is not own and own in pointwise_variables(e.args[-1]):
                carried.setdefault(e, own)

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return rebuild(old, [*args[:-2], carried[old], args[-1]] if old in carried else args)

    return fold(rhs, visit) if carried else list(rhs)


@functools.lru_cache(maxsize=64)
def with_signs_inside(variables: tuple[str, ...], rhs: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """The equations, with c*drift(u, v) written as c*s*drift(u, s*v), where s is the sign of c.

    The two are equal, but only the second tells the stencil which way u moves.
    """
    signs: dict[Expr, Expr] = {}
    for name, each in zip(variables, rhs, strict=True):
        for e in walk([each], has_no_stencil):
            if e.op in DRIFTS and e.args[-2] is leaf("var", name):
                c, _ = split_product(partial(each, e), is_uniform)
                is_negative = const(c.value < 0) if c.op == "const" else node("lt", c, ZERO)
                signs[e] = node("where", is_negative, -ONE, ONE)

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old not in signs:
            return rebuild(old, args)
        count = 1 if old.op == "taxis" else len(args) - 2
        return signs[old] * rebuild(old, [*(signs[old] * v for v in args[:count]), *args[count:]])

    return tuple(fold(rhs, visit)) if signs else rhs


def as_in_equations(e: Expr, variables: Sequence[str], rhs: Sequence[Expr]) -> Expr:
    """A definition whose drift carries the same variable, the same way, as it does in them."""

    def uncarried(each: Expr, args: Sequence[Expr]) -> tuple[object, ...]:
        return each.op, each.value, *args[:-2], args[-1]

    known = {uncarried(each, each.args): each for each in walk(rhs) if each.op in DRIFTS}

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return (known.get(uncarried(old, args)) if old.op in DRIFTS else None) or rebuild(old, args)

    return with_signs_inside((*variables, ""), (*rhs, *fold([e], visit)))[-1]


def named_axes(e: Expr) -> list[int]:
    """The axes that an operator singles out. One that treats all directions alike has none."""
    if e.op == "drift":
        return [axis for axis, component in enumerate(e.args[:-2]) if component is not ZERO]
    if e.op == "convolve" and not e.value.is_radial:
        return list(range(e.value.ndim))
    return [e.value] if e.op in STENCILS and e.value is not None else []
