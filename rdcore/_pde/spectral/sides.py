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
)
from rdcore._pde.spectral.symbols import Basis
from rdcore._space.boundaries import Geometry, boundary_position
from rdcore._space.series import COSINES, PERIODIC, SINES, Ends
from rdcore.errors import ModelError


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
        return [self.geometry.kinds(tuple(operands), axis, end) for end in (0, 1)]

    def on_wall(self, e: Expr, axis: int) -> Expr:
        """`e` on a side with zero flux, where a derivative that is odd across it vanishes."""

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old.op != "derivative":
                return rebuild(old, args) if args else old
            is_odd = self.on_wall(old.args[0], axis) is ZERO
            return ZERO if is_odd != (old.value == axis) else old

        return fold([e], visit, is_spatial)[0]

    def extension(self, e: Expr, axis: int, *, is_sealed: bool) -> Extension | None:
        """The smooth extension of `e`, or None if the conditions give it none.

        With `is_sealed`, zero flux holds for `e` itself, as it does under the Laplacian.
        """
        kinds = self.kinds([e], axis)
        if kinds[0] == {"periodic"}:
            return Extension(PERIODIC)
        values: list[Expr | None] = []  # None at an end across which `e` is even
        for end, own in enumerate(kinds):
            if own != {"zero flux"}:
                if e.depends & STENCIL:
                    refuse("one spatial operator inside another beside a Dirichlet side")
                values.append(self._constant(self.geometry.on_boundary(e, axis, end)))
                if values[-1] is None:
                    return None
            elif self.on_wall(e, axis) is e and (is_sealed or axis not in values_of([e], "coord")):
                values.append(None)
            elif self.on_wall(e, axis) is ZERO and not is_sealed:
                values.append(ZERO)
            else:
                return None
        return _extension(axis, *values)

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
