"""The value of an expression on a side of the grid, from its variables' boundary conditions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from rdcore._language.expr import (
    AXES,
    STENCILS,
    ZERO,
    Expr,
    fold,
    leaf,
    rebuild,
    values_of,
)
from rdcore.errors import ModelError


def spacing(axis: int) -> Expr:
    """The width of a cell. Like all hidden parameters, its name holds a space."""
    return leaf("param", f"spacing {axis}")


def wall_position(axis: int, end: int) -> Expr:
    return leaf("param", f"wall {axis} {end}")


@dataclass(frozen=True)
class Wall:
    """One variable's condition on one side. `value` is its value there, given its edge cell's."""

    kind: Literal["closed", "periodic", "fixed", "mixed"]
    value: Expr


@dataclass(frozen=True)
class Geometry:
    """All that the form of the stencils depends on. The numbers are parameters."""

    variables: tuple[str, ...]
    walls: tuple[tuple[tuple[Wall, Wall], ...], ...]  # by variable, axis and end
    memory_axes: tuple[int, ...]  # where each axis of the grid lies in the core's three
    has_equal_spacing: bool
    has_mask: bool

    @property
    def axes(self) -> range:
        return range(len(self.memory_axes))

    def wall(self, variable: str, axis: int, end: int) -> Wall:
        return self.walls[self.variables.index(variable)][axis][end]

    def wraps(self, axis: int) -> bool:
        """Whether the core joins the ends of this axis, which it does for all fields or none."""
        return any(walls[axis][0].kind == "periodic" for walls in self.walls)

    def kinds(self, operands: tuple[Expr, ...], axis: int, end: int) -> set[str]:
        """The kinds of wall that the variables under one operator meet."""
        names = values_of(operands, "var")
        if not names:
            return {"periodic" if self.wraps(axis) else "closed"}
        kinds: set[str] = {self.wall(name, axis, end).kind for name in names}
        if "periodic" in kinds and len(kinds) > 1:
            raise ModelError(
                f"The boundary conditions contradict each other: {' and '.join(names)} stand under "
                f"one spatial operator, but only some are periodic in {AXES[axis]}. Make all of "
                "them periodic, or none."
            )
        return kinds

    def on_wall(self, e: Expr, axis: int, end: int, *, of_mask: bool = False) -> Expr:
        """`e` half a cell outward of an edge cell's centre, in terms of that cell's values.

        A derivative across the wall is taken over that half cell. Other operators and array
        parameters keep their values from the centre. The edge of a mask is always closed.
        """

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old.op == "slope" and old.value == axis:
                inside = old.args[0]
                outside = self.on_wall(inside, axis, end, of_mask=of_mask)
                if outside is inside:
                    return ZERO
                return (outside - inside) * ((2 if end else -2) / spacing(axis))
            if of_mask and not args:
                return old
            if old.op == "var":
                return self.wall(old.value, axis, end).value
            if old.op == "coord" and old.value == axis:
                return wall_position(axis, end)
            return rebuild(old, args) if args else old

        return fold([e], visit, lambda each: each.op in STENCILS)[0]
