"""The alternating direction implicit (ADI) method: its formulas and line operators.

It is BDF2 with approximate matrix factorisation (Hundsdorfer and Verwer, 2003, Numerical Solution
of Time-Dependent Advection-Diffusion-Reaction Equations, Springer). With p the linear prediction,

    (I - θh Ax)(I - θh Ay)(I - θh Az) (uₙ₊₁ - p) = θ (h F(tₙ₊₁, p) - (p - uₙ))

src_c/pde/adi.c has the scheme, and its other form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._compile.program import WEIGHTS, Formulas
from rdcore._language.expr import (
    DELAYED,
    DRIFTS,
    POSITION,
    STATE,
    ZERO,
    Expr,
    leaf,
    node,
    substitute,
    total,
    values_of,
    walk,
)
from rdcore._pde.methods.base import Method, Recipe
from rdcore._pde.methods.changing_diffusion import (
    Bounded,
    bounded,
    is_barred_by_variable,
    is_gate,
    is_loose,
    is_tame,
)
from rdcore._pde.methods.diffusion import Diffusion, Term, Untreatable, sort_diffusion
from rdcore._pde.methods.line_operators import LineOperator
from rdcore._pde.methods.safe_powers import with_safe_powers
from rdcore._pde.methods.sealed_sides import inflow, is_sealed
from rdcore._run.options import Options
from rdcore._space.conditions import in_own_cell
from rdcore._space.layout import Tridiagonal
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation, rounded_down
from rdcore.errors import ModelError
from rdcore.model import parsed

_REACTION_LIMIT = 4 / 3  # of dt times a rate of decay, for terms that are extrapolated

# Of dt times diffusion's fastest rate, for three line operators that do not commute. On random
# masks, the worst case found, instability sets in between 36 and 60.
_ROUGH_LIMIT = 30

_RAMP = 16  # RAMP of src_c/pde/adi.c
_RANK_TOLERANCE = 1e-12  # a singular value below this fraction of the largest counts as zero
_REAL_TOLERANCE = 1e-6  # and so does an imaginary part below this fraction of the modulus

_MAY_LEAK = (
    "Time or another variable can shut off diffusion in some places, as at a gate. ADI lets "
    "density leak through such a barrier. Use method='rkc' or 'auto'."
)


@dataclass(frozen=True)
class Implicit:
    """What `rd_adi` of src_c/pde/adi.h is filled from."""

    matrices: list[Tridiagonal]
    forms: list[str]  # for each variable: "correct", "increment", "bound" or "bound increment"
    roughness: float  # of line operators that are split three ways
    has_loose_bound: bool = False  # then the steps will be short, and fixed ones inaccurate


def _shared_matrix(operators: list[LineOperator]) -> Array | None:
    """The matrix of which every block is a multiple, if the operators commute for that reason."""
    if any(operator.varies for operator in operators):
        return None
    m = len(operators[0].group)
    blocks = np.concatenate([operator.blocks().reshape(-1, m * m) for operator in operators])
    sizes = np.linalg.svd(blocks, compute_uv=False)
    if len(sizes) > 1 and sizes[1] > _RANK_TOLERANCE * sizes[0]:
        return None
    return np.asarray(blocks[np.argmax(np.abs(blocks).sum(axis=1))].reshape(m, m))


def _form(operators: list[LineOperator]) -> str:
    """Whether a group solves for a correction, or must solve for its whole increment."""
    if len(operators) < 2:  # nothing is split
        return "correct"
    matrix = _shared_matrix(operators)
    if matrix is None:
        return "increment"
    eigenvalues = np.linalg.eigvals(matrix)
    is_complex = np.any(np.abs(eigenvalues.imag) > _REAL_TOLERANCE * np.abs(eigenvalues))
    return "increment" if is_complex else "correct"


def _implicit(on_grid: ModelOnGrid, diffusion: Diffusion, terms: dict[str, list[Term]]) -> Implicit:
    """Build the line operators of each group of coupled variables, and choose its form."""
    groups = [*diffusion.groups, *((name,) for name in diffusion.changing)]
    if on_grid.mask is not None or any(rhs.depends & POSITION for rhs in on_grid.rhs):
        entries = sum(len(group) ** 2 for group in groups) * (7 * len(on_grid.shape) + 9)
        needed = 8.0 * entries * math.prod(on_grid.shape)
        machine.require_memory(needed, "ADI's line operators", "Use method='rkc'.")
    roughness = 0.0
    matrices = []
    forms = dict.fromkeys(on_grid.variables, "correct")
    for group in groups:
        operators = [LineOperator(on_grid, group, terms, axis) for axis in on_grid.geometry.axes]
        operators = [each for each in operators if not each.is_zero]
        matrices += [operator.tridiagonal() for operator in operators]
        form = _form(operators)
        if len(operators) == 3:
            roughness = max(roughness, *(operator.roughness() for operator in operators))
        if group[0] in diffusion.changing:
            form = "bound increment" if form == "increment" else "bound"
        forms |= dict.fromkeys(group, form)
    return Implicit(sorted(matrices, key=lambda each: each.axis), list(forms.values()), roughness)


def _largest_diffusivity(on_grid: ModelOnGrid, name: str, diffusivity: Expr) -> Expr:
    """The diffusivity in a cell or, in an edge cell, on the boundary if it is larger there.

    The value on the boundary may be the only one that is not zero at first.
    """
    largest = diffusivity
    for boundary, axis, end in on_grid.geometry.sides():
        if boundary.condition(name, axis, end).kind in ("dirichlet", "robin"):
            there = boundary.on_boundary(diffusivity, axis, end)
            in_edge_cell = node("where", boundary.side(axis, end).cells, there, ZERO)
            largest = node("max", largest, in_edge_cell)
    return largest


def _explicit_inflow(on_grid: ModelOnGrid, name: str, terms: list[Term]) -> Expr:
    """What some terms add at the boundary that changes with the state, but is in no line operator.

    That is all that crosses a sealed side, and elsewhere what a mean brings in.
    """
    empty = {leaf("var", each): ZERO for each in on_grid.variables}
    result = ZERO
    for boundary, axis, end in on_grid.geometry.sides():
        flux = total(term.outer * inflow(boundary, term.operator, axis, end) for term in terms)
        if not is_sealed(on_grid, name, boundary, axis, end):
            flux = in_own_cell(flux, empty)
            flux = flux if flux.depends & STATE and values_of([flux], "mean") else ZERO
        result += node("where", boundary.side(axis, end).cells, flux, ZERO)
    return result


def _formulas(
    on_grid: ModelOnGrid, terms: dict[str, list[Term]], bounds: dict[str, Bounded], scheme: Implicit
) -> Formulas:
    """The four programs of adi.c, as far as they are needed."""
    forms = scheme.forms
    rows = []
    for field, (name, rhs) in enumerate(zip(on_grid.variables, on_grid.rhs, strict=True)):
        advance = leaf("var", name) - leaf("operand", ("base", field))
        residual = WEIGHTS[0] * rhs + WEIGHTS[1] * advance
        implicit = ZERO
        if "increment" in forms[field]:
            sealed = _explicit_inflow(on_grid, name, terms[name])
            implicit = total(term.outer * term.operator for term in terms[name]) - sealed
            rest = rhs
            if name not in bounds:
                rest = substitute([rhs], {term.operator: ZERO for term in terms[name]})[0] + sealed
            known = leaf("operand", ("base_rhs", field))
            residual = known + WEIGHTS[0] * rest + WEIGHTS[2] * advance
        diffusivity = ZERO
        stiffness = ZERO
        if name in bounds:
            diffusivity = _largest_diffusivity(on_grid, name, bounds[name].diffusivity)
            stiffness = WEIGHTS[0] * bounds[name].fastest_rate
        rows.append((residual, WEIGHTS[0] * implicit, diffusivity, stiffness))
    programs = tuple(zip(*rows, strict=True))
    if bounds:
        return programs
    return programs[:2] if "increment" in forms else programs[:1]


def _require_stable(step: float, implicit: Implicit, linearisation: Linearisation) -> None:
    rates = {
        "the reactions at the start, since it is implicit in the diffusion only": (
            linearisation.fastest_decay(0) / _REACTION_LIMIT
        ),
        "a mask or a medium that varies, in 3D": (
            linearisation.diffusion_rate * implicit.roughness**2 / _ROUGH_LIMIT
        ),
    }
    cause = max(rates, key=rates.__getitem__)
    if step * rates[cause] > 1:
        raise ModelError(
            f"A step of {step:g} is past the stability limit of ADI, "
            f"{rounded_down(1 / rates[cause])}, which is set by {cause}. Use a smaller dt, leave "
            "dt out, or use method='rkc'."
        )


def _stays_uniform(linearisation: Linearisation) -> bool:
    """Whether the state is the same in every cell, and nothing can ever make it otherwise."""
    on_grid = linearisation.on_grid
    if any(np.ptp(linearisation.values[leaf("var", name)]) for name in on_grid.variables):
        return False
    effects = [e for impulse in parsed(on_grid.model).impulses for e in impulse.effect]
    roots = [*on_grid.rhs, *on_grid.bind_to_grid(effects, "An impulse")]
    kinds = {side.kind for side in on_grid.geometry.side_conditions()}
    has_cause = any(e.depends & (POSITION | DELAYED) or e.op in DRIFTS for e in walk(roots))
    return kinds <= {"zero flux", "periodic"} and not has_cause


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    try:
        if sum(n > 1 for n in on_grid.shape) == 3 and linearisation.diffusion_angle > math.pi / 4:
            raise Untreatable(
                "in 3D no ADI step is stable for a diffusion matrix whose eigenvalues have larger "
                "imaginary than real parts"
            )
        diffusion = sort_diffusion(on_grid.geometry, on_grid.rhs)
        bounds = {name: bounded(on_grid, name, own) for name, own in diffusion.changing.items()}
        terms = diffusion.implicit | {name: bound.terms for name, bound in bounds.items()}
        implicit = _implicit(on_grid, diffusion, terms)
    except Untreatable as reason:
        raise ModelError(
            f"method='adi' cannot treat this model: {reason}. Use method='rkc', which can."
        ) from None
    if options.dt is not None:
        _require_stable(min(options.dt, options.span), implicit, linearisation)
    if _stays_uniform(linearisation):
        # The solves would change nothing but the rounding, from which a pattern could grow.
        implicit = Implicit([], ["correct"] * len(on_grid.variables), 0.0)
        bounds = {}
    wild = [each for name, each in bounds.items() if not is_tame(linearisation, name, each)]
    may_leak = any(is_gate(each.diffusivity) for each in wild) or any(
        is_barred_by_variable(linearisation, name, each) for name, each in bounds.items()
    )
    if bounds:
        has_loose_bound = may_leak or any(is_loose(linearisation, each) for each in wild)
        implicit = replace(implicit, has_loose_bound=has_loose_bound)
    formulas = _formulas(on_grid, terms, bounds, implicit)
    caveat = _MAY_LEAK if may_leak else ""
    return Recipe(with_safe_powers(formulas, linearisation), implicit, caveat=caveat)


def _startup_steps(dt: float, first_dt: float) -> float:
    """A bound on the number of steps in which the method works up to a fixed dt."""
    return _RAMP * (1 + math.log(max(_RAMP, dt / first_dt)))


METHOD = Method(_recipe, order=2, is_blocked=False, startup_steps=_startup_steps)
