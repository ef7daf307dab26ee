"""The part of some diffusion terms that acts along one axis, as src_c/pde/tridiagonal.h wants it.

It follows `rdcore._space.stencils`. A mismatch would cost stability or conservation, not order.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.calculus import local_jacobian
from rdcore._language.expr import POSITION, STATE, TIME, Expr, split_product
from rdcore._pde.methods.diffusion import Term, Untreatable
from rdcore._pde.methods.sealed_sides import is_sealed
from rdcore._space.boundaries import Geometry
from rdcore._space.central import face_coefficient
from rdcore._space.layout import Tridiagonal
from rdcore._space.model_on_grid import ModelOnGrid

_LOWER, _DIAGONAL, _UPPER = range(3)
_Entries = dict[tuple[int, int, int], Array]  # by band, row and column


class LineOperator:
    """The block-tridiagonal matrix of diffusion along one axis, for one group of variables."""

    def __init__(
        self, on_grid: ModelOnGrid, group: Sequence[str], terms: Mapping[str, list[Term]], axis: int
    ) -> None:
        self.on_grid = on_grid
        self.group = group
        self.axis = axis
        self.n = on_grid.shape[axis]
        self.index = np.arange(self.n).reshape(
            [-1 if a == axis else 1 for a in on_grid.geometry.axes]
        )
        self.entries: _Entries = {}
        with np.errstate(all="ignore"):  # coefficients may be NaN outside a mask
            for row, name in enumerate(group):
                for term in terms[name]:
                    if term.operator.value in (None, axis):
                        self._add_face(row, term, 0)
                        self._add_face(row, term, 1)
        shape = np.broadcast_shapes(self.index.shape, *(e.shape for e in self.entries.values()))
        self.varies = np.prod(shape) > self.n

    @property
    def is_zero(self) -> bool:
        return not any(values.any() for values in self.entries.values())

    def _value(self, e: Expr) -> Array:
        if e.depends & (STATE | TIME):
            raise Untreatable(
                "a boundary condition is not linear in the variables, or has a coefficient that "
                "changes in time"
            )
        return self.on_grid.evaluate(e)

    def _beside(self, values: NDArray[Any], end: int) -> NDArray[Any]:
        """The values in each cell's neighbour: the one below if `end` is 0, else above."""
        return np.roll(values, -1 if end else 1, self.axis) if values.ndim else values

    def _add(self, key: tuple[int, int, int], is_open: Array, value: Array) -> None:
        self.entries[key] = self.entries.get(key, 0) + np.where(is_open, value, 0)

    def _add_face(self, row: int, term: Term, end: int) -> None:
        """Add a term's flux through each cell's lower face if `end` is 0, else its upper."""
        on_grid = self.on_grid
        axis = self.axis
        geometry = self.on_grid.geometry
        scale = self._value(term.outer) / on_grid.spacing[axis] ** 2
        medium, uniform = split_product(term.inner, lambda c: c.depends == POSITION)
        on_face = self._value(
            uniform * (face_coefficient(medium, axis) if medium.depends else medium)
        )
        weight = scale * (on_face if end else self._beside(on_face, 0))

        kinds = geometry.kinds(term.operator.args, axis, end)
        at_boundary = (self.index == end * (self.n - 1)) & (kinds != {"periodic"})
        is_open = ~at_boundary & (self.n > 1)
        if on_grid.mask is not None:
            is_open = is_open & on_grid.mask & self._beside(on_grid.mask, end)
            at_boundary = at_boundary & on_grid.mask
        for name, derivative in term.derivatives.items():
            column = self.group.index(name)
            values = self._value(derivative)
            self._add((_DIAGONAL, row, column), is_open, -weight * values)
            self._add(
                (_UPPER if end else _LOWER, row, column),
                is_open,
                weight * self._beside(values, end),
            )
        self._add_boundary(row, term, geometry, end, at_boundary)
        if edge := geometry.mask_edge:
            at_edge = on_grid.values[edge.side(axis, end).cells] & ~at_boundary
            self._add_boundary(row, term, edge, end, at_edge)

    def _add_boundary(
        self, row: int, term: Term, boundary: Geometry, end: int, cells: Array
    ) -> None:
        """Add a term's flux through the faces that these cells have on a boundary."""
        axis = self.axis
        is_closed = boundary.kinds(term.operator.args, axis, end) in ({"periodic"}, {"zero flux"})
        if is_closed or is_sealed(self.on_grid, self.group[row], boundary, axis, end):
            return
        scale = self._value(term.outer) / self.on_grid.spacing[axis] ** 2
        operand = term.operator.args[-1]
        there = boundary.boundary_coefficient(term.inner, operand, axis, end)
        (change,) = local_jacobian([boundary.flux_target(operand, axis, end) - operand])
        for name, derivative in change.items():
            weight = 2 * scale * self._value(there * derivative)
            self._add((_DIAGONAL, row, self.group.index(name)), cells, weight)

    def roughness(self) -> float:
        """The largest relative change in a coefficient from one line to the next, at most one."""
        changes = [0.0]
        for values in self.entries.values():
            for axis, length in enumerate(values.shape):
                if axis == self.axis or length <= 1:
                    continue
                size = np.abs(np.moveaxis(values, axis, 0))
                larger = np.maximum(np.maximum(size[1:], size[:-1]), 1e-300)
                changes.append(float(np.max(np.abs(size[1:] - size[:-1]) / larger)))
        return max(changes)

    def blocks(self) -> Array:
        """The blocks, with shape (*grid.shape, 3, m, m).

        The other axes of the grid have length one, unless the blocks vary along them.
        """
        shape = self.on_grid.shape if self.varies else self.index.shape
        result = np.zeros((*shape, 3, len(self.group), len(self.group)))
        for (band, row, column), values in self.entries.items():
            result[..., band, row, column] = values
        return result

    def tridiagonal(self) -> Tridiagonal:
        """The operator in the memory layout of the core."""
        on_grid = self.on_grid
        layout = self.on_grid.layout
        axis = layout.axes[self.axis]
        m = len(self.group)
        blocks = self.blocks()
        if self.varies:
            cells = np.zeros((*layout.shape, 3 * m * m))
            layout.in_grid_order(np.moveaxis(cells, 3, 0))[...] = np.moveaxis(
                blocks.reshape(*on_grid.shape, -1), -1, 0
            )
            blocks = _in_panels(cells, axis)
        is_cyclic = layout.periodic[axis] and any(
            on_grid.geometry.condition(name, self.axis, 0).kind == "periodic" for name in self.group
        )
        fields = [on_grid.variables.index(name) for name in self.group]
        return Tridiagonal(
            axis, fields, is_cyclic, bool(self.varies), np.ascontiguousarray(blocks).ravel()
        )


def _in_panels(cells: Array, axis: int) -> Array:
    """Rearrange (planes, rows, cells, entries) as (panel, position, entries, line in the panel)."""
    if axis == 2:  # as (other, lines, position, entries)
        lanes = native.PANEL_ROWS
        by_line = cells.reshape(1, -1, *cells.shape[2:])
    else:
        lanes = native.PANEL_CELLS
        by_line = cells.transpose(1 - axis, 2, axis, 3)
    padded = np.pad(by_line, [(0, 0), (0, -by_line.shape[1] % lanes), (0, 0), (0, 0)])
    return np.moveaxis(padded.reshape(-1, lanes, *padded.shape[2:]), 1, -1)
