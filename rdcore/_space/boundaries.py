"""The value of an expression on a side of the grid, from its variables' boundary conditions.

The grid is cell-centred, so a boundary lies half a cell beyond the centre of the edge cell. Each
condition is held as the value u_b on the boundary, in terms of the edge cell's value u. The
stencils then use the ghost cell 2 u_b - u (LeVeque 2002, Finite Volume Methods for Hyperbolic
Problems, Cambridge University Press, chapter 7, describes ghost cells). The edge of a mask is
treated in the same way, face by face.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from rdcore._language.delays import delayed
from rdcore._language.expr import (
    AXES,
    ONE,
    POSITION,
    ZERO,
    Expr,
    fold,
    is_spatial,
    leaf,
    rebuild,
    values_of,
    walk,
)
from rdcore._space.barriers import Medium, operands_of
from rdcore.errors import ModelError


def spacing(axis: int) -> Expr:
    """The width of a cell. Like all hidden parameters, its name holds a space."""
    return leaf("param", f"spacing {axis}")


def boundary_position(axis: int, end: int) -> Expr:
    """The coordinate of the low (0) or high (1) end of an axis."""
    return leaf("param", f"boundary {axis} {end}")


class Side(NamedTuple):
    """One end of an axis: a side of the grid, or the faces of a mask's edge that look that way."""

    axis: int
    end: int
    is_mask_edge: bool

    @property
    def name(self) -> str:
        return "the edge of the mask" if self.is_mask_edge else AXES[self.axis] + "-+"[self.end]

    @property
    def cells(self) -> Expr:
        """True in the cells that have a face there."""
        if self.is_mask_edge:
            return leaf("array", f"mask edge {self.axis} {self.end}")
        return leaf("side", (self.axis, self.end))

    @property
    def position(self) -> Expr:
        """The coordinate of that face."""
        if self.is_mask_edge:
            return leaf("coord", self.axis) + (self.end - 0.5) * spacing(self.axis)
        return boundary_position(self.axis, self.end)

    @property
    def weight(self) -> Expr:
        """How much of the true outline that face stands for; see rdcore/_space/outline.py."""
        return leaf("array", f"weight {self.axis} {self.end}") if self.is_mask_edge else ONE


@dataclass(frozen=True)
class SideCondition:
    """One variable's condition on one side. `value` is its value there, given its edge cell's."""

    kind: Literal["zero flux", "periodic", "dirichlet", "robin"]
    value: Expr
    is_outflow: bool = False  # drift leaves by this side, which to all else has zero flux
    uses_state: bool = False  # in its text
    margin: Expr = ONE  # negative where the cells are too wide for the feedback in that text


AxisConditions = tuple[SideCondition, SideCondition]  # at the low end and the high end


@dataclass(frozen=True)
class Geometry:
    """All that the form of the stencils depends on. The numbers are parameters."""

    variables: tuple[str, ...]
    conditions: tuple[tuple[AxisConditions, ...], ...]  # by variable, axis and end
    memory_axes: tuple[int, ...]  # where each axis of the grid lies in the core's three
    has_equal_spacing: bool
    has_mask: bool
    may_have_barriers: bool  # see rdcore/_space/barriers.py
    media: tuple[tuple[frozenset[str], Medium], ...]  # of `find_media` there
    is_network: bool = False  # then laplace is no stencil, but a product with a matrix
    # The same with the conditions on the mask's edge in place of the sides', if it has any.
    mask_edge: Geometry | None = None
    is_mask_edge: bool = False

    @property
    def axes(self) -> range:
        return range(len(self.memory_axes))

    def medium(self, operator: Expr) -> Medium:
        """The medium in which a flux or a drift acts."""
        return dict(self.media).get(operands_of(operator), Medium()) if self.media else Medium()

    def may_bar(self, medium: Medium, c: Expr) -> bool:
        """Whether a medium may make a barrier of a coefficient that would be averaged."""
        is_rough = self.may_have_barriers and bool(c.depends & POSITION)
        return is_rough or medium.has_variable_in(c)

    def side(self, axis: int, end: int) -> Side:
        return Side(axis, end, self.is_mask_edge)

    def sides(self) -> Iterator[tuple[Geometry, int, int]]:
        """Each axis and end, for the grid's sides and then for the mask's edge."""
        for boundary in filter(None, (self, self.mask_edge)):
            for axis in self.axes:
                yield from ((boundary, axis, end) for end in (0, 1))

    def side_conditions(self) -> Iterator[SideCondition]:
        """The condition of every variable on every side, and on the mask's edge."""
        for boundary, axis, end in self.sides():
            yield from (by_axis[axis][end] for by_axis in boundary.conditions)

    @property
    def uses_state(self) -> bool:
        """Whether the text of some condition does."""
        return any(each.uses_state for each in self.side_conditions())

    def with_values(self, change: Callable[[Expr], Expr]) -> Geometry:
        """The same conditions, with each value on a boundary rewritten."""

        def changed(low: SideCondition, high: SideCondition) -> AxisConditions:
            return replace(low, value=change(low.value)), replace(high, value=change(high.value))

        conditions = tuple(tuple(changed(*ends) for ends in each) for each in self.conditions)
        mask_edge = self.mask_edge and self.mask_edge.with_values(change)
        return replace(self, conditions=conditions, mask_edge=mask_edge)

    def open_edge(self, operands: tuple[Expr, ...]) -> Geometry | None:
        """The mask's edge, unless it has zero flux for all the variables under one operator."""
        edge = self.mask_edge
        return edge if edge and edge.kinds(operands, 0, 0) != {"zero flux"} else None

    def condition(self, variable: str, axis: int, end: int) -> SideCondition:
        return self.conditions[self.variables.index(variable)][axis][end]

    def wraps(self, axis: int) -> bool:
        """Whether the core joins the ends of this axis, which it does for all fields or none."""
        return axis in self._wrapped_axes

    @functools.cached_property
    def _wrapped_axes(self) -> set[int]:
        ends = (each for conditions in self.conditions for each in enumerate(conditions))
        return {axis for axis, (low, _) in ends if low.kind == "periodic"}

    def kinds(self, operands: tuple[Expr, ...], axis: int, end: int) -> set[str]:
        """The kinds of boundary that the variables under one operator meet."""
        names = [*values_of(operands, "var"), *values_of(operands, "delayed")]
        if not names:
            return {"periodic" if self.wraps(axis) else "zero flux"}
        kinds: set[str] = {self.condition(name, axis, end).kind for name in names}
        if "periodic" in kinds and len(kinds) > 1:
            raise ModelError(
                f"The boundary conditions contradict each other: {' and '.join(names)} stand under "
                f"one spatial operator, but only some are periodic in {AXES[axis]}. Make all of "
                "them periodic, or none."
            )
        return kinds

    def require_kernels_to_wrap_alike(self, roots: tuple[Expr, ...]) -> None:
        """A convolution wraps with the grid, so it would carry any other variable past its side."""
        for axis in filter(self.wraps, self.axes):
            for e in walk(roots):
                if e.op == "convolve" and "periodic" not in self.kinds(e.args, axis, 0):
                    raise ModelError(
                        f"convolve({e.value.name}, ...) wraps round {AXES[axis]}, since some "
                        "variables are periodic there, but those in it are not. Make all of them "
                        "periodic, or none."
                    )

    def is_outflow(self, operands: tuple[Expr, ...], axis: int, end: int) -> bool:
        """Whether a side is an outflow for some variable under one operator."""
        names = [*values_of(operands, "var"), *values_of(operands, "delayed")]
        return any(self.condition(name, axis, end).is_outflow for name in names)

    def on_boundary(self, e: Expr, axis: int, end: int, fraction: float = 1) -> Expr:
        """`e` on the boundary, or a `fraction` of the way there from the edge cell's centre.

        A derivative across the boundary is taken over the half cell. Other operators and array
        parameters keep their values from the centre.
        """

        def there(old: Expr) -> Expr:
            if old.op == "derivative" and old.value == axis:
                inside = old.args[0]
                outside = self.on_boundary(inside, axis, end)
                step = spacing(axis) * (0.5 if end else -0.5)
                return ZERO if outside is inside else (outside - inside) / step
            if old.op == "var":
                return self.condition(old.value, axis, end).value
            if old.op == "delayed":
                return delayed(self._value_to_delay(old.value, axis, end), old.args[0])
            return self.side(axis, end).position if old is leaf("coord", axis) else old

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if args:
                return rebuild(old, args)
            new = there(old)
            if new is old or fraction == 1:
                return new
            return old + fraction * (new - old)

        return fold([e], visit, _is_opaque)[0]

    def _value_to_delay(self, variable: str, axis: int, end: int) -> Expr:
        condition = self.condition(variable, axis, end)
        if condition.uses_state:
            raise ModelError(
                f"A past value of {variable} stands under a spatial operator, and the boundary "
                f"condition of {variable} uses the state, whose past is not kept there. Move the "
                "delay out of the operator, or the state out of the condition."
            )
        return condition.value

    def flux_target(self, e: Expr, axis: int, end: int) -> Expr:
        """The boundary value that gives the right gradient of `e` over the half cell.

        Where a condition sets the gradient itself, an error in it does not shrink with the cell. So
        unless `e` is linear there, the gradient is taken at the boundary, from the parabola through
        the values at the cell's centre, half-way, and on the boundary.
        """
        there = self.on_boundary(e, axis, end)
        if e.op == "var" or there is e or "dirichlet" in self.kinds((e,), axis, end):
            return there
        return 3 * there - 4 * self.on_boundary(e, axis, end, 0.5) + 2 * e

    def boundary_coefficient(self, c: Expr, operand: Expr, axis: int, end: int) -> Expr:
        """The c of div(c grad operand) on the boundary.

        Where the operand's value is fixed, c is averaged over the half cell: in u*grad(u) with
        u = 0 on the boundary it vanishes there, and yet there is a flux.
        """
        there = self.on_boundary(c, axis, end)
        return 0.5 * (there + c) if "dirichlet" in self.kinds((operand,), axis, end) else there


def _is_opaque(e: Expr) -> bool:
    """Whether a node is moved to a boundary as a whole, and not through its arguments."""
    return is_spatial(e) or e.op == "delayed"


def on_mask_edge(e: Expr, axis: int) -> Expr:
    """`e` on the edge of a mask, where nothing has a gradient across."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op == "derivative" and old.value == axis:
            return ZERO
        return rebuild(old, args) if args else old

    return fold([e], visit, _is_opaque)[0]
