"""What ADI solves with in place of a diffusivity that changes during the run.

That is a number, which the core keeps just above the diffusivity, times a fixed operator. Any
operator gives the same order. But a step conserves only what the operator conserves, so it takes
from the equation whatever bears on that:

    a factor of position outside, as in div(x*u*grad(u))/x, which weights the conserved total;
    barriers, on each side of which a total is conserved;
    the axes along which anything moves.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.bounds import bounds
from rdcore._language.calculus import well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import (
    DELAYED,
    ONE,
    POSITION,
    STATE,
    STENCIL,
    TIME,
    ZERO,
    Expr,
    const,
    fold,
    is_static,
    leaf,
    node,
    split_product,
    total,
    values_of,
    walk,
)
from rdcore._language.functions import FUNCTIONS, power_of
from rdcore._language.intervals import NON_NEGATIVE, point
from rdcore._language.numeric import evaluate
from rdcore._pde.methods.diffusion import Term
from rdcore._space.barriers import variables_in
from rdcore._space.boundaries import spacing
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation

# A medium that varies by less is no barrier. Leaving it out lets all lines share their factors.
_LEAST_CONTRAST = 10
_BARRIER_CONTRAST = 100  # from which the leak that a bound causes can rival the true flux

_FRACTIONS = np.linspace(0.05, 1, 20)[:, None]  # of a variable's largest value


class Bounded(NamedTuple):
    """The fixed operator of one variable, and the multiple of it that is its own diffusion."""

    terms: list[Term]
    diffusivity: Expr
    fastest_rate: Expr  # of that diffusion, in each cell


def _is_fixed(e: Expr) -> bool:
    return not e.depends & (STATE | TIME | STENCIL | DELAYED)


def _shared_factor(coefficients: Iterable[Expr]) -> Expr:
    """The size of the factors of position, if all the coefficients have the same; else one."""
    factors = {split_product(c, is_static)[0] for c in coefficients}
    if len(factors) > 1 or not (factor := factors.pop()).depends:
        return ONE
    return node("abs", factor)


def _vanishes_at_zero(op: str) -> bool:
    function = FUNCTIONS.get(op)
    with np.errstate(all="ignore"):
        return function is not None and function.arity == 1 and bool(function.numpy(0.0) == 0)


def _size(coefficient: Expr) -> Expr:
    """Roughly how a coefficient varies with position, if all that changes in it counts as one.

    It is zero only where the coefficient is zero in every state and at all times.
    """

    def visit(e: Expr, args: list[Expr]) -> Expr:
        if _is_fixed(e):
            return const(abs(e.value)) if e.op == "const" else node("abs", e)
        if e.op == "mul" or (e.op == "div" and _is_fixed(e.args[1])):
            return node(e.op, *args)
        if e.op in ("div", "neg") or power_of(e) == 1:
            return args[0]
        if e.op == "pow" or _vanishes_at_zero(e.op):
            return node("where", node("eq", args[0], ZERO), ZERO, ONE)
        if e.op == "where" and _is_fixed(e.args[0]):
            return node("where", e.args[0], args[1], args[2])
        if e.op in ("add", "sub", "min", "max", "where"):
            return node("max", *args[-2:])
        return ONE

    return fold([coefficient], visit, _is_fixed)[0]


def _medium(on_grid: ModelOnGrid, terms: list[Term], is_weighted: bool) -> Expr:
    """The coefficient inside the fixed operator."""
    outers = [split_product(term.outer, lambda f: not f.depends)[0] for term in terms]
    medium = total(_size(outer * term.inner) for outer, term in zip(outers, terms, strict=True))
    if not medium.depends:
        return ONE
    values = on_grid.in_habitat(medium)
    if not np.isfinite(values).all():
        return ONE
    is_barrier = np.max(values) > _LEAST_CONTRAST * np.min(values)
    return medium if is_weighted or is_barrier else ONE


def bounded(on_grid: ModelOnGrid, name: str, terms: list[Term]) -> Bounded:
    """The fixed operator for the terms by which a variable diffuses down its own gradient."""
    weight = _shared_factor(term.outer for term in terms)
    medium = _medium(on_grid, terms, weight is not ONE)
    u = leaf("var", name)
    named = {term.operator.value for term in terms}
    axes = [axis for axis in on_grid.geometry.axes if named & {axis, None}]
    if len(axes) == len(on_grid.shape):
        operators = [node("laplace", u) if medium is ONE else node("flux", medium, u)]
    else:
        operators = [node("flux", medium, u, value=axis) for axis in axes]
    diffusivity = total(term.outer * term.inner * term.derivatives[name] for term in terms)
    fastest_rate = diffusivity * total(4 / spacing(axis) ** 2 for axis in axes)
    fixed = weight * medium
    if fixed is not ONE:
        diffusivity = node("where", node("lt", ZERO, fixed), diffusivity / fixed, ZERO)
    fixed_terms = [Term(operator, weight, {name: ONE}) for operator in operators]
    return Bounded(fixed_terms, diffusivity, fastest_rate)


def _sampled(linearisation: Linearisation, e: Expr, changed: dict[Expr, Array]) -> Array:
    """An expression in the sampled cells of the initial condition, with some values changed."""
    local = at_steady_state(well_mixed([e]))
    return np.asarray(evaluate(local, linearisation.values | changed)[0], dtype=float)


def _is_moving_medium(diffusivity: Expr) -> bool:
    """Whether a diffusivity switches with time in some places only, as a gate does."""
    switches = (e for e in walk([diffusivity]) if e.op in ("where", "min", "max"))
    return any(e.depends & TIME and e.depends & POSITION for e in switches)


def is_gate(diffusivity: Expr) -> bool:
    """Whether such a diffusivity has a condition on time, and not just a fence that stays put."""
    tests = (e for e in walk([diffusivity]) if e.op in ("lt", "le", "min", "max"))
    return _is_moving_medium(diffusivity) and any(e.depends & TIME for e in tests)


def is_barred_by_variable(linearisation: Linearisation, name: str, bound: Bounded) -> bool:
    """Whether other variables make a diffusivity far smaller in places, or could come to."""
    others = variables_in([bound.diffusivity]) - {name}
    if not others:
        return False
    u = leaf("var", name)
    full = {u: np.array(np.abs(linearisation.values[u]).max() or 1.0)}
    values = _sampled(linearisation, bound.diffusivity, full)
    least = values.min()
    (local,) = at_steady_state(well_mixed([bound.diffusivity]))
    media = (medium.variables for _, medium in linearisation.on_grid.geometry.media)
    switched = others & frozenset().union(*media)
    if switched:
        known = {e: point(e) for e in walk([local]) if not e.args}
        known |= {leaf("var", other): NON_NEGATIVE for other in switched}
        least = min(least, _sampled(linearisation, bounds([local], known)[0].low, full).min())
    return bool(_BARRIER_CONTRAST * least < values.max())


def is_tame(linearisation: Linearisation, name: str, bound: Bounded) -> bool:
    """Whether a diffusivity is far below its bound only where the variable itself is small.

    That holds for laplace(u^2). Whatever the bound then does there is small too.
    """
    if set(values_of([bound.diffusivity], "var")) - {name} or _is_moving_medium(bound.diffusivity):
        return False
    u = leaf("var", name)
    largest = float(np.abs(linearisation.values[u]).max()) or 1.0
    values = _sampled(linearisation, bound.diffusivity, {u: largest * _FRACTIONS})
    return bool(np.all(_LEAST_CONTRAST * values >= values.max() * _FRACTIONS**2))


def is_loose(linearisation: Linearisation, bound: Bounded) -> bool:
    """Whether a diffusivity is far below its bound somewhere from the start, or a gate shuts."""
    values = _sampled(linearisation, bound.diffusivity, {})
    is_uneven = values.max() > _LEAST_CONTRAST * values.min()
    return bool(is_uneven) or _is_moving_medium(bound.diffusivity)
