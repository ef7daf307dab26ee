"""Expressions with spatial operators, to stages that read each cell's nearest neighbours.

rdcore/_space/central.py has the finite differences, and rdcore/_space/drift.py the fluxes of drift.

The core gives every field mirrored or wrapped neighbours, which is all that zero flux and periodic
axes need. Each expression is written twice: for inner cells, and for cells on the grid's edge,
where any other condition replaces the missing neighbour. The two are the same object unless such a
condition applies. The edge of a mask may lie anywhere, so both test for it.

A costly operand, or one that holds an operator itself, is computed once for each cell in an earlier
stage. Whatever depends on position alone is computed once for the run, as an array.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rdcore._language.expr import (
    DRIFTS,
    POSITION,
    STATE,
    STENCIL,
    STENCILS,
    ZERO,
    Expr,
    fold,
    is_static,
    leaf,
    node,
    rebuild,
    values_of,
    walk,
)
from rdcore._space.barriers import Medium
from rdcore._space.boundaries import Geometry
from rdcore._space.central import CentralDifferences
from rdcore._space.drift import DriftStencil
from rdcore._space.layout import CENTRE, MASK, Offset

Field = Callable[[Offset], Expr]

_MOST_REPEATED_OPERATIONS = 2


class Load(NamedTuple):
    """Where a kernel reads a value, relative to the cell that it computes."""

    source: str  # a key of `rdcore._core.native.SOURCES`
    which: int  # the stage or the array
    field: int
    offset: Offset
    is_splat: bool = False  # one value serves the whole row


@dataclass(frozen=True)
class StageFormulas:
    """The outputs of one stage, for inner cells and for cells on the grid's edge."""

    inner: list[Expr]
    edge: list[Expr]
    sides: list[tuple[int, int]]  # the sides, by memory axis and end, on which `edge` applies


def _is_cheap(e: Expr) -> bool:
    """Whether computing `e` again at each neighbour costs less than storing it."""
    parts = walk([e], lambda each: is_static(each) or is_auxiliary(each))
    varying = [
        each for each in parts if each.args and each.depends & STATE and not is_auxiliary(each)
    ]
    simple = all(each.op in ("add", "sub", "mul", "neg") for each in varying)
    is_moving_profile = e.depends & POSITION and not e.depends & STATE and not is_static(e)
    if is_moving_profile or e.depends & STENCIL:
        return False
    return simple and len(varying) <= _MOST_REPEATED_OPERATIONS


def is_auxiliary(e: Expr) -> bool:
    """Whether `e` is read from an array that the core fills in as the run goes."""
    return e.op in ("delayed", "auxiliary")


class Discretiser:
    """Turns the outputs of one program into its stages. Programs share `arrays`, and add to it.

    With `pads`, the variables can be read as zeros outside a mask. With `has_slack`, drift does not
    limit differences below `limiter_slack`, so that rounding cannot choose the Jacobian.
    """

    def __init__(
        self,
        geometry: Geometry,
        arrays: dict[Expr, int],
        *,
        pads: bool = False,
        has_slack: bool = False,
    ) -> None:
        self.has_slack = has_slack
        self.pads = pads and geometry.has_mask
        self.geometry = geometry
        self.arrays = arrays
        self.fields = {name: index for index, name in enumerate(geometry.variables)}
        self.intermediates: dict[Hashable, tuple[int, int]] = {}  # to (stage, field)
        self.formulas: list[list[tuple[Expr, Expr]]] = []
        self.operators: dict[tuple[Expr, bool], Expr] = {}
        self.placed: dict[tuple[Offset, bool], dict[Expr, Expr]] = {}  # what `at` has found
        self.central = CentralDifferences(self)

    def stages(self, outputs: Sequence[Expr]) -> list[StageFormulas]:
        """The stages that compute `outputs`, in order. Only the last one writes the outputs."""
        last = [(self.at(e, CENTRE, False), self.at(e, CENTRE, True)) for e in outputs]
        if self.geometry.has_mask:
            # "masked" is a `where` that does not keep the divisions under it from merging.
            inside = self.static(MASK, CENTRE)
            last = [
                (node("masked", inside, a, ZERO), node("masked", inside, b, ZERO)) for a, b in last
            ]
        sides = {index: e.value for e, index in self.arrays.items() if e.op == "side"}
        result = []
        for pairs in (*self.formulas, last):
            inner = [formula for formula, _ in pairs]
            edge = [formula for _, formula in pairs]
            read = {load.which for load in values_of(edge, "load") if load.source == "array"}
            used = [side for index, side in sides.items() if index in read]
            edge_sides = [(self.geometry.memory_axes[axis], end) for axis, end in used]
            result.append(StageFormulas(inner, edge, edge_sides))
        return result

    def at(self, e: Expr, offset: Offset, is_edge: bool) -> Expr:
        """`e` in the cell at `offset`, which must be the centre if `e` holds an operator."""

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if is_static(old):
                return self.static(old, offset)
            if old.op == "var":
                return leaf("load", Load("state", 0, self.fields[old.value], offset))
            if is_auxiliary(old):
                index = self.arrays.setdefault(old, len(self.arrays))
                return leaf("load", Load("array", index, 0, offset))
            if old.op == "operand":
                return leaf("load", Load(old.value[0], 0, old.value[1], offset))
            return self.operator(old, is_edge) if old.op in STENCILS else rebuild(old, args)

        def is_whole(each: Expr) -> bool:
            return is_static(each) or is_auxiliary(each) or each.op in STENCILS

        return fold([e], visit, is_whole, self.placed.setdefault((offset, is_edge), {}))[0]

    def static(self, e: Expr, offset: Offset) -> Expr:
        """Read an expression of position at `offset`, from the array that holds it."""
        index = self.arrays.setdefault(e, len(self.arrays))
        axes = [self.geometry.memory_axes[axis] for axis in axes_of(e, self.geometry)]
        offset = tuple(step if axis in axes else 0 for axis, step in enumerate(offset))
        return leaf("load", Load("array", index, 0, offset, 2 not in axes))

    def field(self, e: Expr) -> Field:
        """A way to read `e` in this cell and its neighbours."""
        if _is_cheap(e):
            return lambda offset: self.at(e, offset, False)
        return self.stored(e, lambda is_edge: self.at(e, CENTRE, is_edge))

    def stored(self, key: Hashable, formula: Callable[[bool], Expr]) -> Field:
        """A field that an earlier stage computes, by a formula for inner or for edge cells."""
        if key not in self.intermediates:
            pair = (formula(False), formula(True))
            earlier = [load.which for load in values_of(pair, "load") if load.source == "stage"]
            stage = max(earlier, default=-1) + 1
            if stage == len(self.formulas):
                self.formulas.append([])
            self.intermediates[key] = (stage, len(self.formulas[stage]))
            self.formulas[stage].append(pair)
        return lambda offset: leaf("load", Load("stage", *self.intermediates[key], offset))

    def step(self, axis: int, end: int) -> Offset:
        """The offset of the neighbour towards one end of an axis."""
        along = self.geometry.memory_axes[axis]
        return tuple((1 if end else -1) if each == along else 0 for each in range(3))

    def operator(self, e: Expr, is_edge: bool) -> Expr:
        """The stencil of a spatial operator."""
        if (e, is_edge) not in self.operators:
            if e.op in DRIFTS:
                self.operators[e, is_edge] = DriftStencil(self, e, is_edge).formula()
            else:
                self.operators[e, is_edge] = self.central.formula(e, is_edge)
        return self.operators[e, is_edge]

    def on_side(self, axis: int, end: int, there: Expr, elsewhere: Expr) -> Expr:
        """Choose `there` in the cells along one side of the grid, and `elsewhere` in the rest."""
        if there is elsewhere:
            return there
        return node("where", self.static(leaf("side", (axis, end)), CENTRE), there, elsewhere)

    def at_mask_edge(self, axis: int, end: int, there: Expr, elsewhere: Expr) -> Expr:
        """Choose `there` in the cells whose neighbour towards one end is outside the habitat."""
        return node("where", self.static(MASK, self.step(axis, end)), elsewhere, there)

    def in_habitat(self, offset: Offset, value: Expr) -> Expr:
        """`value` if the cell at `offset` lies in the habitat, and else zero."""
        if not self.geometry.has_mask:
            return value
        return node("where", self.static(MASK, offset), value, ZERO)

    def displaced(self, e: Expr, medium: Medium, place: Offset, state: Offset) -> Expr:
        """`e` with the medium of one cell and the state of another."""

        def is_whole(each: Expr) -> bool:
            is_mixed = medium.varies_in(each) and not medium.is_all_of(each)
            return not is_mixed or each.op in STENCILS

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if args:
                return rebuild(old, args)
            return self.field(old)(place if medium.is_all_of(old) else state)

        return fold([e], visit, is_whole)[0]


def axes_of(static: Expr, geometry: Geometry) -> list[int]:
    """The axes of the grid along which an expression of position varies."""
    if values_of([static], "array"):
        return list(geometry.axes)
    side_axes = [axis for axis, _ in values_of([static], "side")]
    return sorted({*values_of([static], "coord"), *side_axes})
