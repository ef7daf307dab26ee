"""A user's boundary conditions, as each variable's value on the boundary given the cell's state.

With u the edge cell's value, u_b that on the boundary and d = h/2 the distance between them, the
outward derivative is (u_b - u)/d. So the condition a*u + b*du/dn = value becomes

    R = d (a u_b - value) + b (u_b - u) = 0

On a mask's edge d is h/2 times the weight of rdcore/_space/outline.py.

Variables in a condition's text stand for their values on the boundary. Such conditions are solved
together, by one step of Newton's method from the cell's state. That is exact if they are linear,
and else of second order. Fluxes that cancel in the text cancel in the result, so an exchange
conserves mass.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdcore._language.calculus import local_jacobian
from rdcore._language.drift import pointwise_variables
from rdcore._language.elimination import TooDense, eliminate
from rdcore._language.expr import (
    DELAYED,
    ONE,
    STATE,
    STENCIL,
    TIME,
    ZERO,
    Expr,
    fold,
    is_spatial,
    leaf,
    rebuild,
    substitute,
    values_of,
)
from rdcore._space.boundaries import AxisConditions, Side, SideCondition, spacing
from rdcore.boundary import Condition, Dirichlet, Neumann, Outflow, Sides
from rdcore.errors import ModelError
from rdcore.model import parsed

if TYPE_CHECKING:
    from rdcore._space.model_on_grid import ModelOnGrid

_SINGULAR_RTOL = 1e-12  # a*h/2 + b counts as zero below this fraction of its terms' sizes


class _Terms(NamedTuple):
    """The condition a*u + b*du/dn = value."""

    a: Expr
    b: Expr
    value: Expr


def in_own_cell(e: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """`e` with some leaves replaced, except under a mean, which is over other cells."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return rebuild(old, args) if args else replacements.get(old, old)

    return fold([e], visit, is_spatial)[0]


class _SideSolver:
    """The conditions of all variables on one side of the grid, or on one face of a mask's edge."""

    def __init__(self, on_grid: ModelOnGrid, side: Side) -> None:
        self.on_grid = on_grid
        self.side = side
        self.distance = 0.5 * spacing(side.axis) * side.weight

    def _what(self, name: str) -> str:
        return f"The boundary condition of {name} at {self.side.name}"

    def _parsed(self, text: str, name: str) -> Expr:
        on_grid = self.on_grid
        what = self._what(name)
        system = parsed(on_grid.model).system
        e = system.expression(text, what)
        if e.depends & STENCIL:
            raise ModelError(
                f"{what} uses a spatial operator. It may use the variables, t, the coordinates, "
                "the parameters, mean(...) and total(...). For a derivative use rd.Robin."
            )
        if e.depends & DELAYED or system.neutral_terms.keys() & values_of([e], "var"):
            raise ModelError(
                f"{what} uses a past value. Give the delay to an equation, such as "
                "dw/dt = (u(t - tau) - w)/eps, and use that variable."
            )
        # The residents' part of a model lacks the invaders, which are absent.
        absent = {leaf("var", v): ZERO for v in values_of([e], "var") if v not in system.variables}
        (e,) = on_grid.bind_to_grid(substitute([e], absent), what)
        return in_own_cell(e, {leaf("coord", self.side.axis): self.side.position})

    def _terms(self, condition: Condition, name: str) -> _Terms:
        def term(key: str) -> Expr:
            given = getattr(condition, key)
            if isinstance(given, str):
                return self._parsed(given, name)
            hidden = leaf("param", f"{key} {name} {self.side.name}")
            self.on_grid.values[hidden] = given  # so a new number compiles nothing
            return hidden

        if isinstance(condition, Dirichlet):
            return _Terms(ONE, ZERO, term("value"))
        if isinstance(condition, Neumann):
            return _Terms(ZERO, ONE, term("outward_derivative"))
        return _Terms(term("a"), term("b"), term("value"))

    def _require_regular(self, name: str, a: Expr, b: Expr) -> None:
        if (a.depends | b.depends) & (TIME | STATE):
            return
        evaluate = self.on_grid.evaluate
        weights = np.abs(evaluate(self.distance * a)) + np.abs(evaluate(b))
        is_singular = np.abs(evaluate(self.distance * a + b)) <= _SINGULAR_RTOL * weights
        if np.any(self.on_grid.habitat(is_singular & (evaluate(self.side.cells) != 0))):
            raise ModelError(
                f"{self._what(name)} cannot be met on this grid, since a*h/2 + b is zero. Check "
                "the signs of a and b (the derivative is outward), or use a finer grid."
            )

    def _explicit(self, name: str, condition: Condition, terms: _Terms) -> Expr:
        """The value on the boundary, for a condition in whose text no variable has one."""
        u = leaf("var", name)
        a, b, value = terms
        if isinstance(condition, Dirichlet):
            return value
        if isinstance(condition, Neumann):
            return u + self.distance * value
        self._require_regular(name, a, b)
        return (self.distance * value + b * u) / (self.distance * a + b)

    def _newton_step(
        self, coupled: Mapping[str, _Terms], known: Mapping[Expr, Expr]
    ) -> dict[str, tuple[Expr, Expr]]:
        """Each coupled variable's value on the boundary, and its `SideCondition.margin`."""
        matrix = {}
        right = {}
        limits = {}  # of the pivots, as the cells shrink
        for name, terms in coupled.items():
            a, b, value = (in_own_cell(e, known) for e in terms)
            residual = self.distance * (a * leaf("var", name) - value)
            if pointwise_variables(b):  # held at the cell's state, it would cost an order
                residual /= b
                b = ONE
            (row,) = local_jacobian([residual])
            matrix[name] = {other: entry for other, entry in row.items() if other in coupled}
            matrix[name][name] = b + row.get(name, ZERO)
            right[name] = -residual
            limits[name] = b
        try:
            changes, pivots = eliminate(matrix, right)
        except TooDense:
            raise ModelError(
                f"Too many variables use each other in their conditions at {self.side.name}. Write "
                "the exchange as a reaction in the edge cells, with where(...)."
            ) from None
        return {v: (leaf("var", v) + changes[v], pivots[v] * limits[v]) for v in coupled}

    def solve(self, conditions: Sequence[Condition]) -> list[SideCondition]:
        found = {}
        coupled = {}
        for name, condition in zip(self.on_grid.variables, conditions, strict=True):
            u = leaf("var", name)
            if isinstance(condition, str):
                found[name] = SideCondition(
                    "periodic" if condition == "periodic" else "zero flux", u
                )
                continue
            if isinstance(condition, Outflow):
                found[name] = SideCondition("zero flux", u, is_outflow=True)
                continue
            terms = self._terms(condition, name)
            if any(map(pointwise_variables, terms)):
                coupled[name] = terms
            is_fixed = isinstance(condition, Dirichlet) or getattr(condition, "b", None) == 0
            found[name] = SideCondition(
                kind="dirichlet" if is_fixed else "robin",
                value=u if name in coupled else self._explicit(name, condition, terms),
                uses_state=any(e.depends & STATE for e in terms),
            )
        known = {leaf("var", name): each.value for name, each in found.items()}
        for name, (value, margin) in self._newton_step(coupled, known).items():
            found[name] = replace(found[name], value=value, margin=margin)
        return list(found.values())


def solve_conditions(
    on_grid: ModelOnGrid, given: Sequence[Sides], is_mask_edge: bool = False
) -> tuple[tuple[AxisConditions, ...], ...]:
    """The conditions by variable, axis and end: on the grid's sides, or on the edge of its mask."""

    @functools.cache
    def on_side(axis: int, end: int) -> list[SideCondition]:
        solver = _SideSolver(on_grid, Side(axis, end, is_mask_edge))
        return solver.solve([sides[axis][end] for sides in given])

    return tuple(
        tuple((on_side(axis, 0)[index], on_side(axis, 1)[index]) for axis in range(len(sides)))
        for index, sides in enumerate(given)
    )
