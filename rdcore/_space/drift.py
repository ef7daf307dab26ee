"""Drift, -∇·(v e), by finite volumes with limited upwinding.

A first stage gives the carried variable u a value on each face of its cell. With a the difference
behind the cell and b the one across the face, that is u + (a + 2b)/6, held to within a and b of u
and to u itself at an extremum. This is Koren's limiter (Hundsdorfer and Verwer 2003, Numerical
Solution of Time-Dependent Advection-Diffusion-Reaction Equations, Springer, chapter III). The
scheme is of second order where u is smooth, and creates no new extremum.

Each face then has two values, and the flux through it is that of the upwind one. If the flux is not
linear in u, it is Godunov's: the least flux between the two values if u rises across the face, and
else the greatest (LeVeque 2002, Finite Volume Methods for Hyperbolic Problems, Cambridge University
Press, chapter 12). That is sought at the two values and half-way between them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from rdcore._language.calculus import linearise
from rdcore._language.drift import named_axes, pointwise_variables
from rdcore._language.expr import (
    ONE,
    STATE,
    ZERO,
    Expr,
    fold,
    is_spatial,
    is_uniform,
    leaf,
    node,
    rebuild,
    split_product,
    substitute,
    total,
    values_of,
    walk,
)
from rdcore._language.functions import is_root, power_of
from rdcore._space.boundaries import Geometry, spacing
from rdcore._space.layout import CENTRE, Offset
from rdcore._space.limiter import as_they_leave, clamped, limiter_slack, rise_to_outflow

if TYPE_CHECKING:
    from rdcore._space.stencils import Discretiser

_Choice = Callable[[Expr, Expr], Expr]  # between a value on a boundary and one elsewhere

_ON_FACE = leaf("var", "the value on the face")
_TRUE = node("eq", ZERO, ZERO)
_TIE = 1e-8  # the relative difference of two values below which rounding could misorder fluxes


def with_clipped_roots(roots: Sequence[Expr], picks: Callable[[Expr], bool]) -> list[Expr]:
    """Expressions with b^p as max(b, 0)^p, for each base that is picked, if p may not be whole."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if not (is_root(old) and picks(old.args[0])):
            return rebuild(old, args)
        clipped = node("max", args[0], ZERO)
        if power_of(old) is None and is_uniform(args[1]):
            is_whole = node("eq", node("floor", args[1]), args[1])
            clipped = node("where", is_whole, args[0], clipped)
        return rebuild(old, [clipped, *args[1:]])

    return fold(roots, visit)


def carried_roots(term: Expr) -> list[Expr]:
    """The roots and real powers that a drift takes of the variable that it carries."""
    roots = (e for e in walk(term.args, is_spatial) if is_root(e))
    return [e for e in roots if term.args[-2] in pointwise_variables(e.args[0])]


def _upwind_flux(speed: Expr, shape: Expr, sides: tuple[Expr, Expr], slack: Expr) -> Expr:
    """The flux speed*shape through a face, given the values on its low side and its high side."""

    def flux(value: Expr) -> Expr:
        return speed * substitute([shape], {_ON_FACE: value})[0]

    low, high = sides
    slope = linearise([shape])[0].get(_ON_FACE.value, ZERO)
    wave_speed = speed * substitute([slope], {_ON_FACE: low})[0]
    upwind = node("where", node("lt", ZERO, wave_speed), flux(low), flux(high))
    if shape is _ON_FACE or low is high:
        return upwind
    middle = flux(0.5 * (low + high))
    least = node("min", node("min", flux(low), flux(high)), middle)
    greatest = node("max", node("max", flux(low), flux(high)), middle)
    is_tie = node("le", node("abs", high - low), _TIE * node("abs", low) + slack)
    return node("where", is_tie, upwind, node("where", node("lt", low, high), least, greatest))


class DriftStencil:
    """The stencil of one drift or taxis node, for inner cells or for those on the grid's edge.

    The flux along an axis is held as speed*shape, where only the shape holds the carried variable.
    For taxis the speed is yet to be multiplied by the gradient.
    """

    def __init__(self, discretiser: Discretiser, e: Expr, is_edge: bool) -> None:
        self.cells = discretiser
        self.geometry = discretiser.geometry
        self.is_edge = is_edge
        self.e = e
        self.medium = self.geometry.medium(e)
        self.carried = e.args[-2]
        self.potential = e.args[1] if e.op == "taxis" else None
        has_slack = discretiser.has_slack and self.carried.op == "var"
        self.slack = limiter_slack(self.carried.value) if has_slack else ZERO
        self.speeds: dict[int, Expr] = {}
        self.shapes: dict[int, Expr] = {}
        for axis in named_axes(e) or self.geometry.axes:
            velocity = e.args[0 if self.potential else axis]
            if self.carried.op == "var":
                factors = split_product(velocity * e.args[-1], lambda f: not self._holds_carried(f))
            else:
                factors = (velocity, self.carried)
            self.speeds[axis], self.shapes[axis] = factors

    def _holds_carried(self, e: Expr) -> bool:
        return self.carried in pointwise_variables(e)

    def formula(self) -> Expr:
        """What enters the cell less what leaves it, over its width."""
        return total(
            (self._flux(axis, 0) - self._flux(axis, 1)) / spacing(axis) for axis in self.speeds
        )

    def _kind(self, boundary: Geometry, axis: int, end: int) -> str:
        """What one side of the grid, or the mask's edge, is to the carried variable."""
        boundary.kinds(self.e.args, axis, end)  # refuses a side that is only partly periodic
        owners = (self.carried,) if self.carried.depends & STATE else self.e.args
        kinds = boundary.kinds(owners, axis, end)
        if kinds == {"zero flux"} and boundary.is_outflow(owners, axis, end):
            return "outflow"
        return next(k for k in ("robin", "dirichlet", "periodic", "zero flux") if k in kinds)

    def _boundaries(self, axis: int, end: int, is_edge: bool) -> Iterator[tuple[Geometry, _Choice]]:
        """The boundaries that one face may lie on, each with the way to choose a value there."""
        edge = self.geometry.mask_edge
        if edge and self._kind(edge, axis, end) != "zero flux":
            yield edge, functools.partial(self.cells.at_mask_edge, axis, end)
        if self._kind(self.geometry, axis, end) != "periodic" and is_edge:
            yield self.geometry, functools.partial(self.cells.on_side, axis, end)

    def _at(self, boundary: Geometry, e: Expr, axis: int, end: int) -> Expr:
        there = self.cells.at(boundary.on_boundary(e, axis, end), CENTRE, True)
        if (
            e is self.carried
            and e.op == "var"
            and boundary.condition(e.value, axis, end).uses_state
        ):
            return as_they_leave(there, self.cells, boundary, axis, end)
        return there

    def _rise(self, axis: int, end: int, is_edge: bool) -> tuple[Expr, Expr]:
        """The carried variable's rise towards one end: over a whole cell, and to its next value.

        The two differ beside a boundary, whose value lies only half a cell away.
        """
        cells = self.cells
        u = cells.field(self.carried)
        offset = cells.step(axis, end)
        rise = cells.in_habitat(offset, u(offset) - u(CENTRE))
        to_next = rise
        for boundary, choose in self._boundaries(axis, end, is_edge):
            is_given = self._kind(boundary, axis, end) in ("dirichlet", "robin")
            half = self._at(boundary, self.carried, axis, end) - u(CENTRE) if is_given else ZERO
            rise = choose(2 * half, rise)
            to_next = choose(half, to_next)
        return rise, to_next

    def _reconstructed(self, axis: int, end: int, is_edge: bool) -> Expr:
        """The carried variable on one face of the cell, as seen from inside it."""
        u = self.cells.field(self.carried)(CENTRE)
        ahead, to_next = self._rise(axis, end, is_edge)
        behind, to_last = self._rise(axis, 1 - end, is_edge)
        low = node("min", node("max", to_next, -to_last), ZERO) - self.slack
        high = node("max", node("min", to_next, -to_last), ZERO) + self.slack
        change = clamped((2 * ahead - behind) / 6, low, high)
        for boundary, choose in self._boundaries(axis, end, is_edge):
            if self._kind(boundary, axis, end) == "outflow":
                change = choose(rise_to_outflow(u, behind, self.slack), change)
        return u + change

    def _on_face(self, axis: int, end: int, cell: Offset) -> Expr:
        """The value that an earlier stage has put on one face of a cell."""
        key = ("face", self.carried, axis, end, *(self._kind(*s) for s in self.geometry.sides()))
        return self.cells.stored(key, lambda is_edge: self._reconstructed(axis, end, is_edge))(cell)

    def _shape(self, axis: int, read: Callable[[Expr], Expr]) -> Expr:
        """The shape as a function of `_ON_FACE`. All else in it is what `read` makes of it."""

        def is_whole(e: Expr) -> bool:
            return e is self.carried or is_spatial(e) or not self._holds_carried(e)

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old is self.carried:
                return _ON_FACE
            return rebuild(old, args) if args else read(old)

        shape = fold([self.shapes[axis]], visit, is_whole)
        # A stage may take an empty cell below zero.
        return with_clipped_roots(shape, lambda base: _ON_FACE in walk([base]))[0]

    def _mean_shape(self, axis: int, offset: Offset) -> Expr:
        """The shape on the face towards `offset`. It is zero if one cell's medium makes it so."""
        here = self._shape(axis, lambda e: self.cells.field(e)(CENTRE))
        there = self._shape(axis, lambda e: self.cells.field(e)(offset))
        if here is there:
            return here
        mean = 0.5 * (here + there)
        if not self.geometry.may_bar(self.medium, self.shapes[axis]):
            return mean
        is_closed = node("or", node("eq", here, ZERO), node("eq", there, ZERO))
        return node("where", node("and", is_closed, node("ne", here, there)), ZERO, mean)

    def _reverses(self, axis: int) -> Expr:
        """Negative in a cell across which the speed along an axis changes sign."""
        cells = self.cells
        speed = cells.field(self.speeds[axis])
        low, high = (cells.step(axis, end) for end in (0, 1))
        return cells.in_habitat(low, speed(low)) * cells.in_habitat(high, speed(high))

    def _is_still(self, axis: int, cell: Offset, other: Offset) -> Expr:
        """Whether the medium of `cell` stops all motion along an axis, at either cell's state.

        A point at which the flow merely turns round does not count.
        """
        speed = self.speeds[axis]
        reverses = self.cells.stored(("reverses", speed, axis), lambda _: self._reverses(axis))
        is_still = node("le", ZERO, reverses(cell))
        for state in (cell,) if self.medium.is_all_of(speed) else (cell, other):
            is_zero = node("eq", self.cells.displaced(speed, self.medium, cell, state), ZERO)
            is_still = node("and", is_still, is_zero)
        return is_still

    def _is_closed(self, axis: int, cell: Offset, other: Offset, outward: Expr) -> Expr:
        """Whether `cell` closes its face with `other`, through which it has the speed `outward`.

        Nothing leaves a cell along an axis on which it is still. If it is still on every axis, it
        is a barrier, and nothing enters either.
        """
        others = (self._is_still(a, cell, other) for a in self.speeds if a != axis)
        is_barrier = functools.reduce(functools.partial(node, "and"), others, _TRUE)
        is_blocked = node("or", node("lt", ZERO, outward), is_barrier)
        return node("and", self._is_still(axis, cell, other), is_blocked)

    def _speed(self, axis: int, end: int) -> Expr:
        """The speed through one face between two cells."""
        cells = self.cells
        offset = cells.step(axis, end)
        uniform, varying = split_product(self.speeds[axis], is_uniform)
        if self.potential:
            w = cells.field(self.potential)(CENTRE)
            curvature = node("laplace", self.potential)
            beyond = cells.central.neighbour(curvature, axis, end, self.is_edge)
            c = cells.central.on_face(self.e, varying, (axis, end), False)
            return uniform / spacing(axis) * c * (beyond - w if end else w - beyond)
        if varying is ONE:
            return uniform
        speed = 0.5 * uniform * (cells.field(varying)(CENTRE) + cells.field(varying)(offset))
        if not self.geometry.may_bar(self.medium, varying):
            return speed
        outward = speed if end else -speed
        by_this = self._is_closed(axis, CENTRE, offset, outward)
        by_other = self._is_closed(axis, offset, CENTRE, -outward)
        return node("where", node("or", by_this, by_other), ZERO, speed)

    def _boundary_speed(self, boundary: Geometry, axis: int, end: int) -> Expr:
        """The speed through a face that lies on a boundary."""
        speed = self._at(boundary, self.speeds[axis], axis, end)
        if not self.potential:
            return speed
        w = self.cells.field(self.potential)
        if values_of([self.potential], "array") and not self.potential.depends & STATE:
            inward = self.cells.step(axis, 1 - end)  # a map has no value on the boundary
            rise = self.cells.in_habitat(inward, w(CENTRE) - w(inward))
        else:
            target = boundary.flux_target(self.potential, axis, end)
            rise = 2 * (self.cells.at(target, CENTRE, True) - w(CENTRE))
        return speed / spacing(axis) * (rise if end else -rise)

    def _boundary_flux(self, boundary: Geometry, axis: int, end: int) -> Expr:
        """The flux through a boundary that is not periodic.

        Beyond an outflow there is nothing to come in. A Robin condition sets the total flux, as in
        v*u - D*du/dx = 0, so its value is carried whichever way the flow goes.
        """
        kind = self._kind(boundary, axis, end)
        if kind == "zero flux":
            return ZERO
        outside = ZERO if kind == "outflow" else self._at(boundary, self.carried, axis, end)
        inside = outside if kind == "robin" else self._on_face(axis, end, CENTRE)
        shape = self._shape(axis, lambda e: self._at(boundary, e, axis, end))
        sides = (inside, outside) if end else (outside, inside)
        return _upwind_flux(self._boundary_speed(boundary, axis, end), shape, sides, self.slack)

    def _flux(self, axis: int, end: int) -> Expr:
        """The flux along an axis, through one face of the cell."""
        offset = self.cells.step(axis, end)
        own = self._on_face(axis, end, CENTRE)
        other = self._on_face(axis, 1 - end, offset)
        sides = (own, other) if end else (other, own)
        shape = self._mean_shape(axis, offset)
        flux = _upwind_flux(self._speed(axis, end), shape, sides, self.slack)
        flux = self.cells.in_habitat(offset, flux)
        for boundary, choose in self._boundaries(axis, end, self.is_edge):
            flux = choose(self._boundary_flux(boundary, axis, end), flux)
        return flux
