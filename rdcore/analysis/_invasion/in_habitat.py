"""Invaders on a grid: the principal eigenvalue of their block of the discrete Jacobian.

A periodic grid stands for a landscape that repeats, through which a front has the form exp(-s x)
times a periodic function (Shigesada, Kawasaki and Teramoto 1986, Theoretical Population Biology
30, 143-160).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import Expr, leaf
from rdcore.analysis._invasion.currents import asymmetry, perron_root, symmetrising_logs
from rdcore.analysis._invasion.equations import NEGLIGIBLE, WEIGHT, Invaders, arrays_of
from rdcore.analysis._invasion.linearised import Linearised, Members, NoSpeed, largest_is_one
from rdcore.analysis._steady import one_way
from rdcore.analysis._steady.balance import balanced, rescaled
from rdcore.analysis._steady.eigenvalues import rightmost
from rdcore.analysis._steady.factors import Factoriser
from rdcore.analysis._steady.jacobian import EPSILON, Jacobian
from rdcore.analysis._steady.steady_state import discretised
from rdcore.analysis._uniform.kinetics import TINY
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.network import Network

_FEWEST_CELLS = 8  # round a periodic axis, so that no stencil reaches half way
_INVERSE_ITERATIONS = 4
_UNLIMITED = 1e8  # the slack of drift's limiter, relative to the invaders
_LOPSIDED = 0.25  # about half the cell Péclet number


class InHabitat(Linearised):
    """Coefficients that vary from cell to cell."""

    accuracy = 1e-10
    has_every_mode = True

    def __init__(self, invaders: Invaders, grid: Grid, fields: Mapping[str, Array]) -> None:
        inside = np.ones(grid.shape, bool) if grid.mask is None else grid.mask
        self._cells = np.array(np.nonzero(inside))  # by axis
        given: dict[Expr, Any] = {leaf("var", name): field for name, field in fields.items()}
        given |= {leaf("coord", axis): each for axis, each in enumerate(grid.coords)}
        given |= {k: v for k, v in arrays_of(invaders.model).items() if v.ndim == grid.ndim}
        values = {key: np.broadcast_to(each, grid.shape)[inside] for key, each in given.items()}
        super().__init__(invaders, invaders.samples(values, self._cells.shape[1]))

        self.grid = grid
        self.has_distances = not isinstance(grid, Network)
        state: dict[str, Any] = {**fields, **dict.fromkeys(invaders.names, TINY)}
        self._discrete, self._x = discretised(invaders.weighted_model(), state, grid)
        if self._discrete.on_grid.geometry.uses_state:
            # The even spread jumps at a boundary with births, where the true profile is smooth.
            self._discrete.slack_if_flat = _UNLIMITED
        self._indices = np.array([invaders.model.variables.index(v) for v in invaders.names])
        self._cell = np.empty(len(self._x), np.intp)  # of each unknown
        self._cell[self._discrete.unknown] = np.arange(self.samples.count)
        rates = self._discrete.unpack(self._discrete.rhs(self._x))
        for name, index in zip(invaders.names, self._indices, strict=True):
            if np.abs(rates[index]).max() > NEGLIGIBLE:
                raise ModelError(
                    f"{name} does not stay absent when the invaders are absent, since it enters "
                    f"through the boundary. Give it its own, as in boundary={{{name!r}: "
                    "rd.Dirichlet(0)}."
                )

    def _block(self, members: Members, weight: float = 1) -> tuple[Jacobian, Any]:
        """The Jacobian of some invaders, and their unknowns."""
        from scipy import sparse

        discrete = self._discrete
        discrete.set_params({WEIGHT.value: weight})
        whole = discrete.linearised(self._x)[1]
        own = np.flatnonzero(np.isin(discrete.variable, self._indices[list(members)]))
        local = sparse.csr_array(whole.local)[own][:, own]
        local.data[np.abs(local.data) < NEGLIGIBLE] = 0
        local.eliminate_zeros()
        left = whole.left[own]
        right = whole.right[:, own]
        acts = np.abs(left).max(axis=0) * np.abs(right).max(axis=1) > NEGLIGIBLE
        variable = np.unique(discrete.variable[own], return_inverse=True)[1]
        return Jacobian(local, left[:, acts], right[acts], variable, Factoriser()), own

    def _moves(self, jacobian: Jacobian, cell: Any) -> Any:
        """The sizes of the entries, summed over the invaders for each pair of cells."""
        from scipy import sparse

        entries = jacobian.local.tocoo()
        pairs = cell[entries.row], cell[entries.col]
        return sparse.csr_array((np.abs(entries.data), pairs), (self.samples.count,) * 2)

    def _principal(self, jacobian: Jacobian, cell: Any) -> float:
        n = self.samples.count
        m = jacobian.variable[-1] + 1
        if not len(jacobian.right) and len(jacobian) == m * n:
            entries = jacobian.local.tocoo()
            rows = cell[entries.row]
            columns = cell[entries.col]
            if np.array_equal(rows, columns):  # nothing moves, so each cell is on its own
                blocks = np.zeros((n, m, m))
                blocks[rows, entries.row // n, entries.col // n] = entries.data
                return float(np.linalg.eigvals(blocks).real.max())
            logs = symmetrising_logs(self._moves(jacobian, cell))[cell]
            if logs.any():
                jacobian = balanced(jacobian, logs)
                if (root := perron_root(jacobian, self.accuracy * self.rate)) is not None:
                    return root
        return float(rightmost(jacobian, np.empty((len(jacobian), 0)), 1).values[0].real)

    def _can_be_split(self, jacobian: Jacobian, own: Any) -> bool:
        components = self._discrete.components[own]
        return not self.has_distances and one_way.can_be_split(jacobian, components)

    def growth(self, members: Members, decay: float = 0, axis: int = 0, weight: float = 1) -> float:
        jacobian, own = self._block(members, weight)
        cell = self._cell[own]
        if self._can_be_split(jacobian, own):
            jacobian = one_way.in_blocks(jacobian, self._discrete.components[own])
            jacobian.local.eliminate_zeros()
        if decay:
            place = self._cells[axis, cell]
            n = self.grid.shape[axis]
            step = decay * self.grid.spacing[axis]
            jacobian = rescaled(
                jacobian, lambda i, j: -step * ((place[j] - place[i] + n // 2) % n - n // 2)
            )
        return self._principal(jacobian, cell)

    def profile(self, growth_rate: float) -> Array:
        """By inverse iteration from an even spread, which keeps tiny values accurate."""
        jacobian, own = self._block(self.everyone)
        shift = growth_rate + 10 * self.uncertainty() or 1.0
        if self._can_be_split(jacobian, own):
            kept = ~one_way.upstream_of_leaders(jacobian, self._discrete.components[own], shift)
            own = own[kept]
            local = jacobian.local[kept][:, kept]
            parts = (jacobian.left[kept], jacobian.right[:, kept], jacobian.variable[kept])
            jacobian = Jacobian(local, *parts, Factoriser())
        solve = jacobian.factor_across(shift, np.empty((len(own), 0)))
        x = np.zeros(len(self._x))
        x[own] = 1
        for _ in range(_INVERSE_ITERATIONS):
            x[own] = largest_is_one(solve(x[own]))
        return largest_is_one(self._discrete.unpack(x)[self._indices])

    def uncertainty(self) -> float:
        return super().uncertainty() + 20 * EPSILON * self._block(self.everyone)[0].norm

    def is_coarse(self) -> bool:
        """Whether a current is too fast for the cells: above a cell Péclet number of about 1/2."""
        jacobian, own = self._block(self.everyone)
        moves = self._moves(jacobian, self._cell[own])
        rows, columns, steps = asymmetry(moves)
        if not len(rows):
            return False
        # Where a current turns, the faint far ends of its stencils are lopsided on any grid.
        is_strong = moves[rows, columns] + moves[columns, rows] > 0.1 * moves.diagonal()[rows]
        return bool(np.any(np.abs(steps[is_strong]) > _LOPSIDED))

    def open_axes(self, axes: Sequence[int]) -> Sequence[int]:
        conditions = self._discrete.on_grid.geometry.conditions
        periodic = [
            axis
            for axis, cells in enumerate(self.grid.shape)
            if cells >= _FEWEST_CELLS
            and all(conditions[index][axis][0].kind == "periodic" for index in self._indices)
        ]
        if 0 not in periodic or self.grid.mask is not None:
            raise NoSpeed("the habitat is bounded: that needs no grid, or one periodic in x")
        if self._discrete.on_grid.geometry.uses_state:
            raise NoSpeed("a boundary condition uses the state")
        return periodic
