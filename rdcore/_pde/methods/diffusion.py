"""Sort a model's diffusion terms by how the ADI method can treat them."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass

from rdcore._language.calculus import local_jacobian, local_partials
from rdcore._language.drift import pointwise_variables
from rdcore._language.expr import (
    ONE,
    STATE,
    STENCIL,
    STENCILS,
    TIME,
    ZERO,
    Expr,
    fold,
    has_no_stencil,
    is_spatial,
    leaf,
    node,
    rebuild,
    substitute,
    walk,
)
from rdcore._space.boundaries import Geometry


class Untreatable(Exception):
    """The model is beyond the method; the message says why."""


@dataclass(frozen=True)
class Term:
    """A term `outer * div(inner * grad(operand))` in the right-hand side of one variable."""

    operator: Expr
    outer: Expr
    derivatives: dict[str, Expr]  # of the operand, in each variable that it holds

    @property
    def inner(self) -> Expr:
        return self.operator.args[0] if self.operator.op == "flux" else ONE

    @property
    def is_constant(self) -> bool:
        """Whether it is linear in the state, with coefficients that do not change in time."""
        parts = (self.outer, self.inner, *self.derivatives.values())
        return not any(part.depends & (STATE | TIME) for part in parts)


@dataclass(frozen=True)
class Diffusion:
    """A model's diffusion terms, sorted by how ADI treats them."""

    implicit: dict[str, list[Term]]  # by variable; any other term is left explicit
    groups: list[tuple[str, ...]]  # variables that the implicit terms couple
    changing: dict[str, list[Term]]  # each variable's own diffusion, if that is not constant


@functools.lru_cache(maxsize=64)
def outer_factors(rhs: Expr) -> dict[Expr, Expr]:
    """The factor by which a right-hand side multiplies each of its stencils."""
    # The parts without a stencil can be long, and only their values matter.
    plain = [e for e in walk([rhs], has_no_stencil) if has_no_stencil(e) and e.depends & STATE]
    stand_ins = {e: leaf("var", f"part {k}") for k, e in enumerate(plain)}
    originals = {new: old for old, new in stand_ins.items()}
    (rhs,) = fold(substitute([rhs], stand_ins), _taxis_as_flux)
    (partials,) = local_partials([rhs])
    stencils = [e for e in walk([rhs], is_spatial) if e.op in STENCILS]
    factors = substitute([partials.get(e, ZERO) for e in stencils], originals)
    return dict(zip(substitute(stencils, originals), factors, strict=True))


def _terms(name: str, rhs: Expr) -> list[Term]:
    """The diffusion terms of one right-hand side."""
    terms = []
    for e, outer in outer_factors(rhs).items():
        if any(arg.depends & STENCIL for arg in e.args):
            raise Untreatable(f"the equation of {name} has one spatial operator inside another")
        if e.op in ("laplace", "flux") and e.args[-1].depends & STATE:
            if outer.depends & STENCIL:
                raise Untreatable(f"the equation of {name} is not linear in its diffusion terms")
            (derivatives,) = local_jacobian(e.args[-1:])
            terms.append(Term(e, outer, derivatives))
    return terms


def _taxis_as_flux(old: Expr, args: list[Expr]) -> Expr:
    """drift(u, c*grad(w)) is -div(c*u*grad(w)) but for its stencil, so it is as stiff."""
    if old.op == "taxis" and args[-1].depends & STATE:
        return -node("flux", args[0] * args[-1], args[1], value=old.value)
    return rebuild(old, args)


def _reachable(origin: str, edges: dict[str, set[str]]) -> set[str]:
    """The nodes of a directed graph that can be reached from `origin`, itself included."""
    found = {origin}
    pending = [origin]
    while pending:
        fresh = edges[pending.pop()] - found
        found |= fresh
        pending += fresh
    return found


def _operand_variables(terms: Iterable[Term]) -> list[str]:
    """The variables that some terms diffuse, in order and with repeats."""
    return [name for term in terms for name in term.derivatives]


def _require_one_way(terms: dict[str, list[Term]], implicit: dict[str, list[Term]]) -> None:
    """Refuse an explicit cross term, such as taxis, if anything diffuses back the other way."""
    follows = {name: set(_operand_variables(own)) for name, own in terms.items()}
    for name, own in terms.items():
        explicit = [term for term in own if term not in implicit[name]]
        for other in _operand_variables(explicit):
            if other != name and name in _reachable(other, follows):
                raise Untreatable(f"{name} and {other} are coupled by nonlinear cross-diffusion")


def _read_on_boundaries(geometry: Geometry, names: Iterable[str]) -> set[str]:
    """The variables on which the values of these ones depend, at a boundary that uses the state."""
    found = (each.condition(name, *side) for name in names for each, *side in geometry.sides())
    return {u.value for each in found if each.uses_state for u in pointwise_variables(each.value)}


def _groups(geometry: Geometry, implicit: dict[str, list[Term]]) -> list[tuple[str, ...]]:
    """The sets of variables that the implicit terms couple, each in the model's order."""
    variables = geometry.variables
    coupled: dict[str, set[str]] = {name: set() for name in variables}
    for name, own in implicit.items():
        diffused = _operand_variables(own)
        for other in {*diffused, *_read_on_boundaries(geometry, diffused)}:
            coupled[name].add(other)
            coupled[other].add(name)
    groups = []
    for name in variables:
        if coupled[name]:
            members = _reachable(name, coupled)
            groups.append(tuple(v for v in variables if v in members))
    return list(dict.fromkeys(groups))


@functools.lru_cache(maxsize=64)
def sort_diffusion(geometry: Geometry, rhs: tuple[Expr, ...]) -> Diffusion:
    """Sort the diffusion terms of a model, or raise `Untreatable`."""
    terms = {name: _terms(name, each) for name, each in zip(geometry.variables, rhs, strict=True)}
    changing = {}
    for name, own in terms.items():
        if any(name in term.derivatives and not term.is_constant for term in own):
            changing[name] = [term for term in own if name in term.derivatives]

    def is_implicit(name: str, term: Term) -> bool:
        return term.is_constant and changing.keys().isdisjoint([name, *term.derivatives])

    implicit = {}
    for name, own in terms.items():
        implicit[name] = [term for term in own if is_implicit(name, term)]
    _require_one_way(terms, implicit)
    groups = _groups(geometry, implicit)
    is_grouped = any(name in changing for group in groups for name in group)
    if is_grouped or any(_read_on_boundaries(geometry, [name]) - {name} for name in changing):
        raise Untreatable("a boundary condition couples variables whose diffusion is not constant")
    return Diffusion(implicit, groups, changing)
