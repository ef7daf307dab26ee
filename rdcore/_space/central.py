"""Central finite differences of second order, on a cell-centred grid.

Along each axis, with spacing h:

    laplace(u)      (u[i-1] - 2 u[i] + u[i+1]) / h²
    dx(u)           (u[i+1] - u[i-1]) / 2h
    div(c grad u)   (c[i+½] (u[i+1] - u[i]) + c[i-½] (u[i-1] - u[i])) / h²

The last is the conservative finite-volume form. A coefficient that describes the medium takes the
harmonic mean on a face (Patankar 1980, Numerical Heat Transfer and Fluid Flow, Hemisphere,
chapter 4).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rdcore._language.expr import (
    ONE,
    POSITION,
    STATE,
    STENCIL,
    ZERO,
    Expr,
    is_static,
    leaf,
    node,
    split_product,
    substitute,
    total,
)
from rdcore._space.barriers import Medium
from rdcore._space.boundaries import Geometry, boundary_position, on_mask_edge, spacing
from rdcore._space.layout import CENTRE, Offset

if TYPE_CHECKING:
    from rdcore._space.stencils import Discretiser


def neighbours_inside(axis: int) -> Expr:
    """How many of a cell's two neighbours lie in the habitat. A ghost cell counts as its source."""
    return leaf("array", f"neighbours {axis}")


def harmonic_mean(a: Expr, b: Expr) -> Expr:
    """The coefficient of two half cells in series. Across a change of sign it is the average."""
    same_sign = node("lt", ZERO, a * b)
    fallback = node("where", node("lt", a * b, ZERO), 0.5 * (a + b), ZERO)
    return node("where", same_sign, 2 * (a * b) / (a + b), fallback)


def face_coefficient(static: Expr, axis: int) -> Expr:
    """A coefficient that depends on position alone, on the high face of each cell."""
    return harmonic_mean(static, node("next", static, value=axis))


def _operand_on(boundary: Geometry, e: Expr, axis: int, end: int) -> Expr:
    """The value that the operand of `e` is to have on a boundary."""
    operand = e.args[-1]
    if e.op == "derivative":
        return boundary.on_boundary(operand, axis, end)
    if boundary.kinds(e.args, axis, end) == {"zero flux"}:
        return operand  # nothing crosses, even if it varies with position
    return boundary.flux_target(operand, axis, end)


class CentralDifferences:
    """The stencils of laplace, flux and derivative nodes."""

    def __init__(self, discretiser: Discretiser) -> None:
        self.cells = discretiser
        self.geometry = discretiser.geometry

    def formula(self, e: Expr, is_edge: bool) -> Expr:
        """The stencil of one node, for inner cells or for those on the grid's edge."""
        if not e.args[-1].depends & (STATE | POSITION):
            return ZERO
        stencils = {"laplace": self.laplace, "flux": self.flux, "derivative": self.derivative}
        return stencils[e.op](e, is_edge)

    def neighbour(self, e: Expr, axis: int, end: int, is_edge: bool) -> Expr:
        """The operand of operator `e` in the next cell, which beyond a boundary is a ghost cell."""
        geometry = self.geometry
        operand = e.args[-1]
        offset = self.cells.step(axis, end)
        field = self.cells.field(operand)

        def mirrored(on_boundary: Expr) -> Expr:
            if on_boundary is operand:
                return field(CENTRE)
            return 2 * self.cells.at(on_boundary, CENTRE, is_edge) - field(CENTRE)

        value = field(offset)
        if is_edge and geometry.wraps(axis) and not operand.depends & (STATE | STENCIL):
            # A potential such as x does not wrap round: its gradient is what is periodic.
            x = leaf("coord", axis)
            period = boundary_position(axis, 1) - boundary_position(axis, 0)
            beyond = substitute([operand], {x: x + period if end else x - period})[0]
            if beyond is not operand:
                value = self.cells.on_side(axis, end, self.cells.at(beyond, offset, False), value)
        if geometry.has_mask:
            on_edge = on_mask_edge(operand, axis) if e.op == "derivative" else operand
            if edge := geometry.open_edge(e.args):
                on_edge = _operand_on(edge, e, axis, end)
            value = self.cells.at_mask_edge(axis, end, mirrored(on_edge), value)
        if geometry.kinds(e.args, axis, end) == {"periodic"} or not is_edge:
            return value
        on_boundary = _operand_on(geometry, e, axis, end)
        if on_boundary is operand and not geometry.wraps(axis):
            return value
        return self.cells.on_side(axis, end, mirrored(on_boundary), value)

    def axes(self, e: Expr) -> Sequence[int]:
        """The axes along which the operator `e` acts."""
        return self.geometry.axes if e.value is None else [e.value]

    def padded_laplace(self, e: Expr) -> Expr:
        """The Laplacian of a variable that is zero outside the mask.

        Those zeros can be added with no test. Only the weight of the centre changes, to the number
        of neighbours inside.
        """
        axes = self.axes(e)
        field = self.cells.field(e.args[-1])
        groups = [axes] if self.geometry.has_equal_spacing else [[axis] for axis in axes]
        terms = []
        for group in groups:
            around = total(
                field(self.cells.step(a, 0)) + field(self.cells.step(a, 1)) for a in group
            )
            count = self.cells.static(total(map(neighbours_inside, group)), CENTRE)
            h = spacing(group[0])
            terms.append((around - count * field(CENTRE)) / (h * h))
        return total(terms)

    def laplace(self, e: Expr, is_edge: bool) -> Expr:
        if self.cells.pads and e.args[-1].op == "var" and not self.geometry.open_edge(e.args):
            sides = [(axis, end) for axis in self.axes(e) for end in (0, 1)]
            if not is_edge or all(
                self.geometry.kinds(e.args, *side) == self.geometry.kinds((), *side)
                for side in sides
            ):
                return self.padded_laplace(e)
        axes = self.axes(e)
        centre = self.cells.field(e.args[-1])(CENTRE)
        pairs = [
            self.neighbour(e, axis, 0, is_edge) + self.neighbour(e, axis, 1, is_edge)
            for axis in axes
        ]
        if self.geometry.has_equal_spacing and pairs:
            return (total(pairs) - 2 * len(pairs) * centre) / (spacing(0) * spacing(0))
        return total(
            (p - 2 * centre) / (spacing(a) * spacing(a)) for a, p in zip(axes, pairs, strict=True)
        )

    def derivative(self, e: Expr, is_edge: bool) -> Expr:
        low = self.neighbour(e, e.value, 0, is_edge)
        high = self.neighbour(e, e.value, 1, is_edge)
        return (high - low) / (2 * spacing(e.value))

    def flux(self, e: Expr, is_edge: bool) -> Expr:
        """div(c grad f), as the sum of what crosses each face, so that mass is conserved."""
        uniform, varying = split_product(e.args[0], lambda c: not c.depends & (STATE | POSITION))
        if varying is ONE:
            return uniform * self.laplace(e, is_edge)
        axes = self.axes(e)
        centre = self.cells.field(e.args[1])(CENTRE)

        def through_face(axis: int, end: int) -> Expr:
            coefficient = self.on_face(e, varying, (axis, end), is_edge)
            return coefficient * (self.neighbour(e, axis, end, is_edge) - centre)

        by_axis = [through_face(axis, 0) + through_face(axis, 1) for axis in axes]
        if self.geometry.has_equal_spacing and by_axis:
            return uniform * total(by_axis) / (spacing(0) * spacing(0))
        return uniform * total(
            f / (spacing(a) * spacing(a)) for a, f in zip(axes, by_axis, strict=True)
        )

    def on_face(self, e: Expr, c: Expr, side: tuple[int, int], is_edge: bool) -> Expr:
        """The coefficient `c` of the flux `e`, on one face of the cell.

        Its factors that depend on the state are averaged: a harmonic mean would stop a front where
        they vanish. The others describe the medium, which may be discontinuous, and take the
        harmonic mean. rdcore/_space/barriers.py says which variables count as medium.
        """
        geometry = self.geometry
        offset = self.cells.step(*side)
        setting = geometry.medium(e)
        medium, of_state = setting.split(c)
        if is_static(medium):
            value = self.cells.static(
                face_coefficient(medium, side[0]), CENTRE if side[1] else offset
            )
        elif medium is not ONE:
            value = harmonic_mean(
                self.cells.field(medium)(CENTRE), self.cells.field(medium)(offset)
            )
        else:
            value = ONE
        if of_state is not ONE:
            both = total(
                self.in_series(of_state, setting, cell, offset) for cell in (CENTRE, offset)
            )
            value = value * (0.5 * both)
        if edge := geometry.open_edge(e.args):
            there = self.cells.at(edge.boundary_coefficient(c, e.args[1], *side), CENTRE, is_edge)
            value = self.cells.at_mask_edge(*side, there, value)
        else:
            value = self.cells.in_habitat(offset, value)  # outside it the coefficient may be NaN
        if not is_edge or geometry.kinds(e.args, *side) in ({"periodic"}, {"zero flux"}):
            return value
        there = self.cells.at(geometry.boundary_coefficient(c, e.args[1], *side), CENTRE, is_edge)
        return self.cells.on_side(*side, there, value)

    def in_series(self, c: Expr, medium: Medium, cell: Offset, beyond: Offset) -> Expr:
        """`c` at the state of `cell`, on the face between this cell and the one `beyond`.

        A medium that is no factor of `c`, as in where(fence, 0, 1 + u), still takes the harmonic
        mean. So the result is what it would be for where(fence, 0, 1)*(1 + u).
        """
        if not self.geometry.may_bar(medium, c):
            return self.cells.field(c)(cell)
        return harmonic_mean(
            self.cells.displaced(c, medium, CENTRE, cell),
            self.cells.displaced(c, medium, beyond, cell),
        )
