"""Equations with spatial operators, to linear terms on modes and formulas in the cells.

Each expression becomes a *form*: a sum of terms, coefficient × symbol × source, and a pointwise
rest. A source is a variable, or a pointwise expression that is transformed: once if it is constant,
and else as an *output* of a kernel. Where a product needs the values of some terms, their sum
becomes an *input* of a kernel.

First derivatives that carry something along are filtered, unless they are linear and exact.
Diffusion never is, since it must damp the last modes. Nor is a variable that carries itself, as in
Burgers' equation. Its term is written as (∂u² + u ∂u)/3, in which aliasing changes neither the sum
of u nor that of u².
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rdcore._language.calculus import partial
from rdcore._language.drift import named_axes
from rdcore._language.expr import (
    AXES,
    DRIFTS,
    ONE,
    POSITION,
    STATE,
    STENCIL,
    STENCILS,
    ZERO,
    Expr,
    fold,
    is_spatial,
    leaf,
    node,
    rebuild,
    substitute,
    total,
    values_of,
    walk,
)
from rdcore._pde.spectral.sides import Extension, Sides, refuse
from rdcore._pde.spectral.symbols import (
    NOTHING,
    Basis,
    Factor,
    Symbol,
    basis_after,
    composed,
    differentiated,
    on_axis,
)
from rdcore._space.boundaries import Geometry
from rdcore._space.series import SINES


class Source(NamedTuple):
    """A pointwise expression, and the modes that it is expanded in."""

    values: Expr
    basis: Basis

    @property
    def is_constant(self) -> bool:
        return not self.values.depends & ~POSITION


Terms = dict[tuple[Source, Symbol], Expr]  # the coefficient of each, which is constant


@dataclass
class Form:
    terms: Terms = field(default_factory=dict)
    rest: Expr = ZERO

    def add(self, coefficient: Expr, other: Form) -> None:
        for key, own in other.terms.items():
            self.terms[key] = self.terms.get(key, ZERO) + coefficient * own
        self.rest += coefficient * other.rest


class WallFlux(NamedTuple):
    """A flux that the modes take to vanish at one end of an axis. Only its values can tell."""

    flux: Expr
    axis: int
    end: int


def _is_linear(e: Expr) -> bool:
    """Whether `e` is a sum of its arguments with constant coefficients."""
    if e.op == "mul":
        return any(map(_is_coefficient, e.args))
    return e.op in ("add", "sub", "neg") or (e.op == "div" and _is_coefficient(e.args[1]))


def _is_coefficient(e: Expr) -> bool:
    return not e.depends and not values_of([e], "mean")


def _summands(e: Expr, is_whole: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """`e` as a sum: the constant coefficient of each part that is whole or is not linear."""

    def visit(old: Expr, args: list[dict[Expr, Expr]]) -> dict[Expr, Expr]:
        if not args:
            return {old: ONE}
        if old.op == "neg":
            return {part: -c for part, c in args[0].items()}
        if old.op in ("add", "sub"):
            left, right = args
            return left | {p: node(old.op, left.get(p, ZERO), c) for p, c in right.items()}
        if old.op == "mul" and _is_coefficient(old.args[0]):
            return {part: old.args[0] * c for part, c in args[1].items()}
        return {part: node(old.op, c, old.args[1]) for part, c in args[0].items()}

    return fold([e], visit, lambda each: is_whole(each) or not _is_linear(each))[0]


def _as_quadratic(flux: Expr) -> tuple[Expr, Expr] | None:
    """The variable u and the slope df/du of a flux f = a + bu + cu², if it is one with c ≠ 0."""
    fields = [e for e in walk([flux], is_spatial) if e.op == "var" or is_spatial(e)]
    if len(fields) != 1 or fields[0].op != "var" or flux.depends != STATE:
        return None
    slope = partial(flux, fields[0])
    return (fields[0], slope) if _is_sloping_line(slope, fields[0]) else None


def _is_sloping_line(e: Expr, u: Expr) -> bool:
    """Whether `e` is a constant plus a multiple of `u`."""
    parts = _summands(e, _is_coefficient)
    return u in parts and all(part is u or _is_coefficient(part) for part in parts)


def _with_ends(basis: Basis, axis: int, extension: Extension) -> Basis:
    return (*basis[:axis], extension.ends, *basis[axis + 1 :])


class Lowering:
    """The equations of one model, as terms on modes."""

    def __init__(self, geometry: Geometry, rhs: tuple[Expr, ...], zeros: frozenset[Expr]) -> None:
        self._sides = Sides(geometry, zeros)
        self._axes = geometry.axes
        self._identity = (NOTHING,) * len(geometry.axes)
        stencils = [e for e in walk(rhs) if e.op in STENCILS]
        self._nested = set(walk(arg for e in stencils for arg in e.args))
        self._operator = functools.cache(self._lower_operator)
        self._has_operator = functools.cache(lambda e: any(map(is_spatial, walk([e], is_spatial))))
        self.inputs: dict[Expr, Terms] = {}  # by the variable that stands for each
        self.wall_fluxes: list[WallFlux] = []
        self.variables = [Source(leaf("var", v), basis) for v, basis in self._sides.bases.items()]
        self.equations = list(map(self._equation, self.variables, rhs))

    def lift(self, variable: Source, axis: int) -> Source:
        """What has a variable's fixed values at the ends of an axis, in that variable's modes."""
        return Source(self._sides.sealed_extension(variable.values, axis).lift, variable.basis)

    def _equation(self, variable: Source, rhs: Expr) -> Terms:
        """A right-hand side as terms in its variable's modes. Its reactions stay as typed."""
        form = self._form(rhs, lambda e: not self._has_operator(e))
        terms: Terms = {}
        for (source, symbol), c in self._in_modes(form, variable.basis, self._axes).items():
            if source in self.variables or source.is_constant:
                symbol = tuple(factor._replace(is_filtered=False) for factor in symbol)
            terms[source, symbol] = terms.get((source, symbol), ZERO) + c
        return terms

    def _form(self, e: Expr, is_whole: Callable[[Expr], bool] = _is_coefficient) -> Form:
        form = Form()
        for part, coefficient in _summands(e, is_whole).items():
            if is_spatial(part):
                form.add(coefficient, self._operator(part))
            elif part.op == "var":
                source = Source(part, self._sides.bases[part.value])
                form.add(coefficient, Form({(source, self._identity): ONE}))
            else:
                form.add(coefficient, self._advection(part) or Form(rest=self._pointwise(part)))
        return form

    def _pointwise(self, e: Expr) -> Expr:
        """`e` with an input in place of each spatial operator."""

        def visit(old: Expr, args: list[Expr]) -> Expr:
            return self._values(self._operator(old)) if is_spatial(old) else rebuild(old, args)

        return fold([e], visit, is_spatial)[0]

    def _values(self, form: Form) -> Expr:
        """A form in the cells. The terms in each basis take one inverse transform."""
        result = form.rest
        by_basis: dict[Basis, Terms] = {}
        for (source, symbol), c in form.terms.items():
            if symbol == self._identity:
                result += c * source.values
            else:
                by_basis.setdefault(basis_after(source.basis, symbol), {})[source, symbol] = c
        for terms in by_basis.values():
            known = [name for name, each in self.inputs.items() if each == terms]
            name = known[0] if known else leaf("var", f"input {len(self.inputs)}")
            self.inputs[name] = terms
            result += name
        return result

    def _in_modes(self, form: Form, basis: Basis, axes: Iterable[int]) -> Terms:
        """A form as terms alone, whose modes are those of `basis` along the given axes."""
        terms: Terms = {}
        others = Form(rest=form.rest)
        for (source, symbol), c in form.terms.items():
            own = basis_after(source.basis, symbol)
            fits = all(own[axis] == basis[axis] for axis in axes)
            (terms if fits else others.terms)[source, symbol] = c
        if (values := self._values(others)) is not ZERO:
            key = (Source(values, basis), self._identity)
            terms[key] = terms.get(key, ZERO) + ONE
        return terms

    def _derivative(
        self, operand: Form, basis: Basis, axis: int, extension: Extension, factor: Factor
    ) -> Form:
        """A derivative of a form. Across the axis any modes will do, so `basis` only saves work."""
        basis = _with_ends(basis, axis, extension)
        terms = self._in_modes(operand, basis, [axis])
        if extension.lift is not ZERO:
            key = (Source(extension.lift, basis), self._identity)
            terms[key] = terms.get(key, ZERO) - ONE
        result = _applied(on_axis(len(basis), axis, factor), terms)
        return Form(result, extension.slope if factor.order == 1 else ZERO)

    def _lower_operator(self, e: Expr) -> Form:
        if e.op in ("mean", "screened", "convolve"):
            return self._average(e)
        if e.op == "derivative":
            return self._divergence(e.args[0], e.value, self._is_filtered(e))
        form = Form()
        for axis in named_axes(e) or self._axes:
            self._sides.kinds(e.args, axis)  # refuses conditions that contradict each other
            if e.op == "drift":
                form.add(-ONE, self._drift(e, e.args[axis] * e.args[-1], axis))
            elif e.op == "taxis":
                form.add(-ONE, self._gradient_flux(e, e.args[0] * e.args[-1], e.args[1], axis))
            else:
                c = e.args[0] if e.op == "flux" else ONE
                form.add(ONE, self._gradient_flux(e, c, e.args[-1], axis))
        return form

    def _is_filtered(self, e: Expr) -> bool:
        """Whether an operator carries something along, and can be no part of a diffusion."""
        if e.op == "taxis" and set(values_of(e.args[1:2], "var")) & {*values_of(e.args[2:], "var")}:
            return False
        is_alone = e not in self._nested and not any(arg.depends & STENCIL for arg in e.args)
        return is_alone and e.op not in ("laplace", "flux")

    def _average(self, e: Expr) -> Form:
        if e.op == "mean":
            basis = self._sides.even_basis(e.args)
            factor = Factor(is_mean=True)
        else:
            basis = self._sides.even_basis([])
            factor = Factor(smoothers=(rebuild(e, [ONE, e.args[1]]),))
        terms = self._in_modes(self._form(e.args[0]), basis, self._axes)
        return Form(_applied((factor,) * len(basis), terms))

    def _divergence(self, flux: Expr, axis: int, is_filtered: bool) -> Form:
        """The derivative of a flux along an axis."""
        quadratic = _as_quadratic(flux) if is_filtered else None
        form = quadratic and self._self_advection(*quadratic, axis)
        return form or self._first_derivative(flux, axis, is_filtered)

    def _advection(self, e: Expr) -> Form | None:
        """The form of a product (b + cu) ∂u, if `e` is one."""
        if e.op != "mul":
            return None
        for speed, gradient in (e.args, e.args[::-1]):
            if gradient.op == "derivative" and self._is_filtered(gradient):
                (u,) = gradient.args
                if u.op == "var" and _is_sloping_line(speed, u):
                    return self._self_advection(u, speed, gradient.value)
        return None

    def _self_advection(self, u: Expr, speed: Expr, axis: int) -> Form | None:
        """(b + cu) ∂u = b ∂u + c (∂u² + u ∂u)/3, for the speed b + cu, if u² has smooth modes."""
        if not self._sides.is_even(u * u, axis):
            return None
        gradient = self._first_derivative(u, axis, is_filtered=False)
        third = partial(speed, u) / 3
        form = Form()
        form.add(substitute([speed], {u: ZERO})[0], gradient)
        form.add(third, self._first_derivative(u * u, axis, is_filtered=False))
        form.rest += third * u * self._values(gradient)
        form.terms = {key: c for key, c in form.terms.items() if c is not ZERO}
        return form

    def _first_derivative(self, e: Expr, axis: int, is_filtered: bool) -> Form:
        is_profile = not e.depends & STATE and e.op != "array" and not is_spatial(e)
        extension = None if is_profile else self._sides.extension(e, axis, is_sealed=False)
        if extension is not None:
            basis = self._sides.basis_of([e])
            return self._derivative(self._form(e), basis, axis, extension, Factor(1, is_filtered))
        if is_spatial(e):
            refuse(f"this derivative along {AXES[axis]} of another, between sides with zero flux")
        return self._form(_by_chain_rule(e, axis))

    def _walls(self, e: Expr, axis: int) -> list[bool]:
        """Which ends of an axis the flux of the operator `e` may not cross."""
        carries_state = e.op in DRIFTS and e.args[-2].depends & STATE
        owners = [e.args[-2]] if carries_state else e.args
        return [kinds == {"zero flux"} for kinds in self._sides.kinds(owners, axis)]

    def _drift(self, e: Expr, flux: Expr, axis: int) -> Form:
        """The derivative of a flux that is given pointwise. At a wall it must vanish of itself."""
        walls = self._walls(e, axis)
        for end in (0, 1):
            if walls[end] and (there := self._sides.on_wall(flux, axis, end)) is not ZERO:
                self.wall_fluxes.append(WallFlux(there, axis, end))
        if not all(walls):
            return self._divergence(flux, axis, self._is_filtered(e))
        basis = self._sides.basis_of(e.args[::-1])
        factor = Factor(1, self._is_filtered(e))
        return self._derivative(self._form(flux), basis, axis, Extension(SINES), factor)

    def _gradient_flux(self, e: Expr, c: Expr, w: Expr, axis: int) -> Form:
        """∂(c ∂w) along one axis."""
        if not w.depends & STATE:
            return self._drift(e, c * _by_chain_rule(w, axis), axis)
        sealed = [self._sides.sealed_extension(w, each) for each in named_axes(e) or self._axes]
        basis = self._sides.basis_of([w])
        for each, extension in zip(named_axes(e) or self._axes, sealed, strict=True):
            basis = _with_ends(basis, each, extension)
        inner = self._sides.sealed_extension(w, axis)
        for own, is_wall in zip(inner.ends, self._walls(e, axis), strict=True):
            if own == "dirichlet" and is_wall:
                refuse("a taxis into a side that has zero flux for what moves")
            if own == "zero flux" and not is_wall and axis in _coordinates_in(w):
                refuse(f"a flux through a Dirichlet side, along a gradient that holds {AXES[axis]}")
        if _is_coefficient(c):
            form = Form()
            form.add(c, self._derivative(self._form(w), basis, axis, inner, Factor(2)))
            return form
        gradient = self._values(self._derivative(self._form(w), basis, axis, inner, Factor(1)))
        flux = Form(rest=self._pointwise(c) * gradient)
        outer = Extension(differentiated(inner.ends))
        basis = self._sides.basis_of(e.args[::-1])
        return self._derivative(flux, basis, axis, outer, Factor(1, self._is_filtered(e)))


def _coordinates_in(e: Expr) -> list[int]:
    return [each.value for each in walk([e], is_spatial) if each.op == "coord"]


def _applied(symbol: Symbol, terms: Mapping[tuple[Source, Symbol], Expr]) -> Terms:
    result: Terms = {}
    for (source, own), c in terms.items():
        key = (source, composed(own, symbol))
        result[key] = result.get(key, ZERO) + c
    return result


def _by_chain_rule(e: Expr, axis: int) -> Expr:
    """The derivative of `e` along an axis, from those of the fields in it. That of x is exact."""
    parts: Sequence[Expr] = [
        each for each in walk([e], is_spatial) if each.op in ("var", "array") or is_spatial(each)
    ]
    through_fields = (partial(e, part) * node("derivative", part, value=axis) for part in parts)
    return total(through_fields) + partial(e, leaf("coord", axis))
