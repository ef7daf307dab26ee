"""The modes in which the operand of a spatial operator meets the boundary conditions.

A side with zero flux takes an even extension, and so cosines. One with a fixed value takes an odd
extension of the operand less its *lift*, the linear function that has the values on the sides.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from rdcore._language.expr import (
    AXES,
    STENCIL,
    ZERO,
    Expr,
    fold,
    is_spatial,
    leaf,
    rebuild,
    substitute,
    values_of,
    walk,
)
from rdcore._pde.spectral.symbols import Basis
from rdcore._space.boundaries import Geometry, boundary_position
from rdcore._space.series import COSINES, PERIODIC, SINES, Ends
from rdcore.errors import ModelError

# What an operand is to its mirror image in a side.
_EVEN = 1
_ODD = -1
_NEITHER = 0
_OF_ODD_ARGUMENT = {"neg": _ODD, "sin": _ODD, "tan": _ODD, "tanh": _ODD, "cos": _EVEN}

_STAND_INS = {
    "mean": leaf("input", "a mean"),
    **dict.fromkeys(("screened", "convolve"), leaf("auxiliary", "a smoothed term")),
}


def refuse(reason: str) -> NoReturn:
    raise ModelError(
        f"method='spectral' cannot treat {reason}. Use method='auto', whose stencils can; with "
        "accuracy= it also finds the resolution."
    )


class Extension(NamedTuple):
    """How an operand continues beyond the two ends of an axis."""

    ends: Ends
    lift: Expr = ZERO
    slope: Expr = ZERO  # of the lift


def _without_averages(operands: Sequence[Expr]) -> list[Expr]:
    """The operands as the boundary sees them: no condition reaches into an average."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return _STAND_INS.get(old.op) or (rebuild(old, args) if args else old)

    return fold(operands, visit, lambda e: e.op in _STAND_INS)


def _parity_of_operation(e: Expr, args: list[int]) -> int:
    if e.op in ("mul", "div"):
        return args[0] * args[1]
    if e.op in ("add", "sub"):
        return args[0] if args[0] == args[1] else _NEITHER
    if all(each == _EVEN for each in args):
        return _EVEN
    if args[0] != _ODD:
        return _NEITHER
    if e.op == "pow" and e.args[1].op == "const":
        return {0: _EVEN, 1: _ODD}.get(e.args[1].value % 2, _NEITHER)
    return _OF_ODD_ARGUMENT.get(e.op, _NEITHER)


class Sides:
    """The boundary conditions of one model. `zeros` holds the fixed values that are zero."""

    def __init__(self, geometry: Geometry, zeros: frozenset[Expr]) -> None:
        self.geometry = geometry
        self._zeros = dict.fromkeys(zeros, ZERO)
        self.bases = {name: self._basis(name) for name in geometry.variables}

    def _basis(self, name: str) -> Basis:
        by_axis = self.geometry.conditions[self.geometry.variables.index(name)]
        for axis, sides in enumerate(by_axis):
            for end, side in enumerate(sides):
                where = f"{name} at {AXES[axis]}{'-+'[end]}"
                if side.kind == "robin" or side.is_outflow:
                    refuse(f"the condition of {where}: it takes zero flux, Dirichlet or periodic")
                if side.kind == "dirichlet" and self._constant(side.value) is None:
                    refuse(f"the value of {where}, which is not constant")
        return tuple((low.kind, high.kind) for low, high in by_axis)

    def _constant(self, value: Expr) -> Expr | None:
        (value,) = substitute([value], self._zeros)
        return None if value.depends else value

    def basis_of(self, operands: Sequence[Expr]) -> Basis:
        """That of the first variable under an operator."""
        names = values_of(operands, "var")
        return self.bases[names[0]] if names else self.even_basis(operands)

    def even_basis(self, operands: Sequence[Expr]) -> Basis:
        """Modes among which one is constant."""
        names = values_of(operands, "var")
        if names:
            return tuple(ends if ends == PERIODIC else COSINES for ends in self.bases[names[0]])
        return tuple(PERIODIC if self.geometry.wraps(a) else COSINES for a in self.geometry.axes)

    def kinds(self, operands: Sequence[Expr], axis: int) -> list[set[str]]:
        """The kinds of condition that the operands meet at each end of an axis."""
        seen = tuple(_without_averages(operands))
        return [self.geometry.kinds(seen, axis, end) for end in (0, 1)]

    def _parity(self, e: Expr, axis: int, end: int) -> int:
        """That of `e` across one side, if each variable is a sum of its own modes."""

        def visit(old: Expr, args: list[int]) -> int:
            if old.op == "var":
                side = self.geometry.condition(old.value, axis, end)
                if side.kind != "dirichlet":
                    return _EVEN
                return _ODD if self._constant(side.value) is ZERO else _NEITHER
            if old.op == "derivative":
                return -args[0] if old.value == axis else args[0]
            if old is leaf("coord", axis) or old.op == "drift":
                return _NEITHER
            return _parity_of_operation(old, args)

        return fold([e], visit)[0]

    def is_even(self, e: Expr, axis: int) -> bool:
        """Whether `e` is so across both ends of an axis, or else is periodic."""
        return all(self._parity(e, axis, end) == _EVEN for end in (0, 1))

    def on_wall(self, e: Expr, axis: int, end: int) -> Expr:
        """`e` on a side with zero flux, where a derivative that is odd across it vanishes."""

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old.op == "derivative" and self._parity(old, axis, end) == _ODD:
                return ZERO
            return rebuild(old, args) if args else old

        return fold(_without_averages([e]), visit, is_spatial)[0]

    def extension(self, e: Expr, axis: int, *, is_sealed: bool) -> Extension | None:
        """The smooth extension of `e`, or None if the conditions give it none.

        With `is_sealed`, the conditions hold for `e` itself, as they do under the Laplacian.
        """
        (e,) = _without_averages([e])
        kinds = self.kinds([e], axis)
        if kinds[0] == {"periodic"}:
            return Extension(PERIODIC)
        values: list[Expr | None] = []  # None at an end across which `e` is even
        for end, own in enumerate(kinds):
            is_wall = own == {"zero flux"}
            if not is_wall and e.depends & STENCIL:
                refuse("one spatial operator inside another beside a Dirichlet side")
            if is_wall and is_sealed:
                if not self._can_be_sealed(e, axis, end):
                    return None
                values.append(None)
            elif not is_sealed and self._parity(e, axis, end) == _EVEN:
                values.append(None)
            elif (value := self._value_on_side(e, axis, end)) is not None:
                values.append(value)
            else:
                return None
        return _extension(axis, *values)

    def _can_be_sealed(self, e: Expr, axis: int, end: int) -> bool:
        """Whether no first derivative in `e` sets its slope at a wall."""
        derivatives = (each for each in walk([e], is_spatial) if each.op == "derivative")
        is_level = all(self._parity(each, axis, end) == _EVEN for each in derivatives)
        return is_level or self._parity(e, axis, end) == _EVEN

    def _value_on_side(self, e: Expr, axis: int, end: int) -> Expr | None:
        """The value that the conditions give `e` on one side, if it is constant."""
        if self.kinds([e], axis)[end] == {"zero flux"}:
            return ZERO if self.on_wall(e, axis, end) is ZERO else None
        return self._constant(self.geometry.on_boundary(e, axis, end))

    def sealed_extension(self, e: Expr, axis: int) -> Extension:
        """The extension of the operand of a second derivative."""
        found = self.extension(e, axis, is_sealed=True)
        if found is None:
            names = " and ".join(values_of([e], "var"))
            holds = "a first derivative" if values_of([e], "derivative") else "no fixed value"
            refuse(f"the diffusion of a term in {names} that has {holds} at an end of {AXES[axis]}")
        return found


def _extension(axis: int, low: Expr | None = None, high: Expr | None = None) -> Extension:
    """The extension that has these values at the two ends, and is even where there is none."""
    if low is None:
        return Extension(COSINES) if high is None else Extension(("zero flux", "dirichlet"), high)
    if high is None:
        return Extension(("dirichlet", "zero flux"), low)
    start = boundary_position(axis, 0)
    slope = (high - low) / (boundary_position(axis, 1) - start)
    return Extension(SINES, low + slope * (leaf("coord", axis) - start), slope)
