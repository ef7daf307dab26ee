"""The method for stiff reactions: implicit within each cell, and explicit between cells.

It is BDF2, solved by Chebyshev iteration (van der Houwen and Sommeijer, 1983, IMA J. Numer. Anal.
3, 417-437), with the exact Jacobian J of each cell's reactions as the preconditioner:

    (c I - θh J) δ = ψ + θh F(Yⱼ₋₁) - Yⱼ₋₁       Yⱼ = Yⱼ₋₁ + ωⱼ δ + (ωⱼ - 1)(Yⱼ₋₁ - Yⱼ₋₂)

src_c/pde/imex.c has the scheme. The linear solve is written out as expressions, so that it is part
of the row kernel.
"""

from __future__ import annotations

import functools
import math

from rdcore._compile.program import WEIGHTS, Formulas
from rdcore._language.calculus import Partials, local_jacobian
from rdcore._language.elimination import TooDense, eliminate
from rdcore._language.expr import (
    ONE,
    STATE,
    ZERO,
    Expr,
    const,
    fold,
    is_spatial,
    leaf,
    node,
    rebuild,
)
from rdcore._language.sharing import around_totals
from rdcore._pde.methods.adi import METHOD as ADI
from rdcore._pde.methods.base import Method, Recipe
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation, rounded_down
from rdcore.errors import ModelError

_NAN = const(math.nan)

_MOST_TURNING = 0.5  # of dt times the frequency of diffusion


def _finite_columns(rows: list[Partials]) -> list[Partials]:
    """A Jacobian in which a column is zero wherever it is not finite, as that of sqrt(u) at zero.

    Dropping single entries would spoil conservation.
    """
    sizes: Partials = {}
    for row in rows:
        for name, entry in row.items():
            sizes[name] = sizes.get(name, ZERO) + node("abs", entry)
    is_finite = {name: node("lt", size, const(math.inf)) for name, size in sizes.items()}
    return [
        {name: node("where", is_finite[name], entry, ZERO) for name, entry in row.items()}
        for row in rows
    ]


def _reverses_growth(diagonal: Partials, pivots: Partials, corrections: Partials) -> Expr:
    """Whether cI - θhJ has an eigenvalue with a negative real part, by its determinant or trace.

    A variable that does not move, such as a species that is absent, is left out.
    """
    determinant = ONE
    trace = ZERO
    for name, correction in corrections.items():
        moves = node("ne", correction, ZERO)
        determinant *= node("where", moves, pivots[name], ONE)
        trace += node("where", moves, diagonal.get(name, ZERO), ZERO)
    return node("or", node("lt", determinant, ZERO), node("lt", trace, ZERO))


def _iteration(
    variables: tuple[str, ...], rhs: tuple[Expr, ...], jacobian: list[Partials], totals: list[str]
) -> tuple[Expr, ...]:
    """One iteration, written in differences so that a state of rest is kept to the bit."""
    step, c, omega, implicit_step = WEIGHTS
    matrix = {}
    residuals = {}
    for field, (name, row) in enumerate(zip(variables, jacobian, strict=False)):
        matrix[name] = {column: -(implicit_step * entry) for column, entry in row.items()}
        matrix[name][name] = c + matrix[name].get(name, ZERO)
        known = leaf("operand", ("base", field))
        residuals[name] = (known - leaf("var", name)) + step * rhs[field]
    diagonal = {name: row[name] for name, row in matrix.items()}
    for name, row in zip(totals, jacobian[len(variables) :], strict=True):  # δN - Σ ∂N/∂u δu = 0
        matrix[name] = {column: -entry for column, entry in row.items()} | {name: ONE}
        residuals[name] = ZERO
    # Should a pivot vanish in a cell, the step is rejected. A shorter one has a dominant diagonal.
    try:
        corrections, pivots = eliminate(matrix, residuals)
    except TooDense:
        raise ModelError(
            "method='imex' cannot treat this model: too many of its variables react with each "
            "other. Use method='rkc', which can."
        ) from None
    is_reversed = _reverses_growth(diagonal, pivots, corrections)
    # Growth that is too fast for the step would turn into decay, with no sign in the error while it
    # is small. NaN has the step rejected.
    corrections[variables[0]] += node("where", is_reversed, _NAN, ZERO)
    results = []
    for field, name in enumerate(variables):
        y = leaf("var", name)
        previous = leaf("operand", ("previous", field))
        results.append(y + (omega * corrections[name] + (omega - 1) * (y - previous)))
    return tuple(results)


def _transport(variables: tuple[str, ...], rhs: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Expressions whose Jacobian is all that `local_jacobian` leaves out.

    Outside the operators a variable is read from the base state. Terms without an operator are
    dropped, since fast reactions would drown the rest in rounding.
    """
    bases = {leaf("var", name): leaf("operand", ("base", k)) for k, name in enumerate(variables)}

    def visit(old: Expr, args: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        """The whole of a node, and its terms that hold an operator."""
        if is_spatial(old):
            return old, old if old.depends & STATE else ZERO
        whole = bases.get(old) or rebuild(old, [each for each, _ in args])
        kept = [each for _, each in args]
        if all(each is ZERO for each in kept):
            return whole, ZERO
        return whole, rebuild(old, kept) if old.op in ("add", "sub", "neg") else whole

    return tuple(kept for _, kept in fold(rhs, visit, is_spatial))


@functools.lru_cache(maxsize=64)
def _formulas(variables: tuple[str, ...], rhs: tuple[Expr, ...]) -> Formulas:
    """The three programs of imex.c."""
    rows, totals = around_totals(rhs, local_jacobian)
    jacobian = _finite_columns(rows)
    diagonal = (row.get(name, ZERO) for name, row in zip(variables, jacobian, strict=False))
    rates = tuple(node("abs", entry) for entry in diagonal)
    return _iteration(variables, rhs, jacobian, totals), _transport(variables, rhs), rates


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    turning = linearisation.diffusion_frequency / _MOST_TURNING
    if options.dt is not None and min(options.dt, options.span) * turning > 1:
        raise ModelError(
            f"dt = {options.dt:g} is past the stability limit of imex, "
            f"{rounded_down(1 / turning)}, which is set by the complex eigenvalues of the "
            "diffusion matrix. Use a smaller dt, leave dt out, or use method='adi'."
        )
    return Recipe(_formulas(on_grid.variables, on_grid.rhs))


METHOD = Method(_recipe, order=2, startup_steps=ADI.startup_steps)
