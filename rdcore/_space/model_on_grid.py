"""A model on a grid: its equations, its boundary conditions, and the value of every name."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.matrices import is_sparse
from rdcore._language.coverage import require_covered
from rdcore._language.delays import delayed_values
from rdcore._language.drift import named_axes, with_signs_inside
from rdcore._language.expr import (
    AXES,
    DELAYED,
    DRIFTS,
    HABITAT_SIZE,
    STATE,
    STENCIL,
    Expr,
    leaf,
    substitute,
    values_of,
    walk,
)
from rdcore._language.features import TOTALS
from rdcore._language.maps import as_delays
from rdcore._language.numeric import bind, evaluate
from rdcore._language.tables import CELL, cell_numbers, table_calls
from rdcore._space.barriers import find_fences, find_media, may_have_barriers
from rdcore._space.boundaries import Geometry, boundary_position, spacing
from rdcore._space.central import neighbours_inside
from rdcore._space.conditions import solve_conditions
from rdcore._space.couplings import Couplings, require_no_dot
from rdcore._space.kernel_weights import bound_to_grid
from rdcore._space.layout import MASK, Layout, memory_axes
from rdcore._space.mask_edge import with_mask_edge
from rdcore.boundary import resolve
from rdcore.errors import ModelError
from rdcore.grid import Grid, require_shape
from rdcore.model import Model, parsed, placed_on
from rdcore.network import Network
from rdcore.table import Table

ROOT_VOLUME = leaf("param", "root of cell volume")

_EQUAL_SPACING_RTOL = 1e-15


def require_axes(roots: Sequence[Expr], ndim: int, what: str) -> None:
    """Refuse expressions that a grid of `ndim` dimensions cannot hold. Zero means no grid."""
    require_no_dot(roots, what)
    if not ndim and any(root.depends & STENCIL for root in roots):
        raise ModelError(
            f"{what} has spatial terms, so it needs grid=rd.Grid(...). To run it well mixed, use "
            "model.kinetics() instead."
        )
    for each in walk(roots):
        if each.op == "table" and each.value.has_maps and not ndim:
            raise ModelError(
                f"{what} uses the table {each.value.name}, which holds maps and so needs a grid. "
                "Without one, give a number for each point."
            )
        if each is HABITAT_SIZE and not ndim:
            raise ModelError(f"{what} {TOTALS.clause}. {TOTALS.advice}")
        if each.op in DRIFTS and max(named_axes(each), default=0) >= ndim:
            raise ModelError(
                f"{what} has a drift along {AXES[named_axes(each)[-1]]}, but the grid has only "
                f"{', '.join(AXES[:ndim])}. Give drift one component of the velocity for each "
                "axis, with decimal points and not commas, or pass a grid= with that axis."
            )
        if each.op in ("coord", "derivative", "flux") and (each.value or 0) >= ndim:
            name = AXES[each.value]
            has = f"the grid has only {', '.join(AXES[:ndim])}" if ndim else "there is no grid"
            other = "" if each.args else f" or, if {name} is a parameter, give it in params"
            used = f"d{name}(...)" if each.args else name
            raise ModelError(f"{what} uses {used}, but {has}. Pass a grid= with that axis{other}.")


def habitat_size(grid: Grid) -> float:
    """The length, area or volume of the habitat."""
    cells = math.prod(grid.shape) if grid.mask is None else int(np.count_nonzero(grid.mask))
    return cells * grid.cell_volume


class ModelOnGrid:
    """A model's expressions, with the values that their leaves have on one grid.

    Without a grid, the model occupies one cell and `shape` is empty.
    """

    def __init__(self, model: Model, grid: Grid | None) -> None:
        self.model = placed_on(model, grid)
        self.grid = grid
        self.variables = model.variables
        self.shape = grid.shape if grid else ()
        self.mask = grid.mask if grid else None
        self.spacing = grid.spacing if grid else ()
        self.values: dict[Expr, Any] = {}
        self._arrays: dict[Expr, Expr] = {}
        self.values[ROOT_VOLUME] = math.sqrt(math.prod(self.spacing))
        self.couplings = Couplings(self.model, grid) if isinstance(grid, Network) else None
        self._bind_params()
        if grid:
            self.values[HABITAT_SIZE] = habitat_size(grid)
            self._bind_grid(grid)
        self.is_map = parsed(model).system.is_map
        rhs = with_signs_inside(self.variables, parsed(model).rhs)
        if grid and self.is_map:
            rhs = tuple(substitute(rhs, as_delays(parsed(model).system.lags)))
        self.rhs = tuple(self.bind_to_grid(rhs, "The model"))
        self.noise = tuple(self.bind_to_grid(parsed(model).noise, "The noise"))
        bodies = self.bind_to_grid(list(parsed(model).system.neutral_terms.values()), "The model")
        self.neutral_terms = dict(zip(parsed(model).system.neutral_terms, bodies, strict=True))

        sides = resolve(grid.boundary if grid else "neumann", len(self.shape), self.variables)
        is_equal = all(
            math.isclose(h, self.spacing[0], rel_tol=_EQUAL_SPACING_RTOL) for h in self.spacing
        )
        axes = memory_axes(self.shape)
        self.geometry = Geometry(
            variables=self.variables,
            conditions=solve_conditions(self, sides),
            memory_axes=axes,
            has_equal_spacing=is_equal,
            has_mask=self.mask is not None,
            may_have_barriers=bool(grid) and may_have_barriers(self.rhs, self.evaluate),
            media=find_media(self.variables, self.rhs, frozenset()),
            is_network=self.couplings is not None,
        )
        self.geometry.require_kernels_to_wrap_alike(self.rhs)
        if grid:
            self.geometry = with_mask_edge(self, grid)
        self.layout = Layout.of(self.shape, [self.geometry.wraps(a) for a in self.geometry.axes])
        require_covered(self.terms, self.values, mask=self.is_inside)
        if self.mask is not None:
            for axis in self.geometry.axes:
                low = self._neighbours(axis, self.mask, -1)
                high = self._neighbours(axis, self.mask, 1)
                self.values[neighbours_inside(axis)] = low.astype(np.int8) + high

    @functools.cached_property
    def watched_calls(self) -> list[Expr]:
        """The calls of tables in the conditions of impulses."""
        conditions = [impulse.event_function for impulse in parsed(self.model).impulses]
        return substitute(table_calls(conditions), self._arrays)

    @property
    def terms(self) -> tuple[Expr, ...]:
        """What is evaluated all through a run, the values on the boundaries among it."""
        boundary_values = [side.value for side in self.geometry.side_conditions()]
        return (
            *self.rhs,
            *self.noise,
            *self.neutral_terms.values(),
            *boundary_values,
            *self.watched_calls,
        )

    @property
    def is_inside(self) -> Any:
        """The mask, also where the habitat is the whole grid. It is None without a grid."""
        return np.broadcast_to(True, self.shape) if self.grid and self.mask is None else self.mask

    def note_fences(self, state: Array, t: float) -> None:
        """Count as part of the medium the variables that make it rough, from this state on."""
        if not self.grid:
            return

        def at_start(e: Expr, more: dict[Expr, Any] | None = None) -> Array:
            return self.evaluate(e, {leaf("time"): t, **(more or {})})

        fields = dict(zip(self.variables, state, strict=True))
        impulses = [substitute(each.effect, self._arrays) for each in parsed(self.model).impulses]
        changes = [[effect[index] for effect in impulses] for index in range(len(fields))]
        with np.errstate(all="ignore"):
            fences = find_fences(self.rhs, changes, fields, at_start)
        self.geometry = replace(self.geometry, media=find_media(self.variables, self.rhs, fences))

    def _bind_params(self) -> None:
        if self.couplings:
            self.values |= self.couplings.values()
        else:
            require_no_dot(parsed(self.model).rhs, "The model")
        for name, value in self.model.params.items():
            if self.couplings and name in self.couplings.matrix_names:
                continue
            if is_sparse(value):
                raise ModelError(
                    f"The parameter {name} is a sparse matrix, which can only stand in "
                    f"dot({name}, ...), on a network with a node for each row."
                )
            if isinstance(value, float):
                self.values[leaf("param", name)] = value
                continue
            if isinstance(value, Table):
                self._bind_table(name, value)
                continue
            require_shape(value, self.shape, f"The parameter {name}")
            checks.require_finite(value, f"The parameter {name}", self.mask)
            self._arrays[leaf("param", name)] = leaf("array", name)
            self.values[leaf("array", name)] = value

    def _bind_table(self, name: str, table: Table) -> None:
        self.values[leaf("param", name)] = table
        if table.values.ndim == 1 or not self.grid:
            return
        for point, values in zip(table.at, table.values, strict=True):
            checks.require_finite(values, f"The map of {name} at {point:g}", self.mask)
        self.values[CELL] = cell_numbers(self.shape)

    def _bind_grid(self, grid: Grid) -> None:
        coords = grid.coords
        self.values |= bind("coord", dict(enumerate(coords)))
        self.values[MASK] = grid.mask
        for axis, centres in enumerate(coords):
            self.values[spacing(axis)] = grid.spacing[axis]
            index = np.arange(centres.size).reshape(centres.shape)
            for end in (0, 1):
                position = grid.origin[axis] + end * grid.size[axis]
                self.values[boundary_position(axis, end)] = position
                self.values[leaf("side", (axis, end))] = index == end * (centres.size - 1)

    def bind_to_grid(self, roots: Sequence[Expr], what: str) -> list[Expr]:
        """Expressions of the model, checked against the grid and with its arrays marked."""
        if self.couplings:
            self.couplings.require_fit(roots, what)
        else:
            require_axes(roots, len(self.shape), what)
        marked = substitute(bound_to_grid(roots, len(self.shape), self.values), self._arrays)
        if not any(root.depends & DELAYED for root in marked):
            return marked
        present = {}  # a delay that is zero at these parameters needs no history
        for each in delayed_values(marked):
            if each.value in parsed(self.model).system.neutral_terms or each.args[0].depends:
                continue
            if evaluate(each.args, self.values)[0] == 0:
                present[each] = leaf("var", each.value)
        return substitute(marked, present)

    def expression(self, text: str, what: str) -> Expr:
        """Parse text that may use time, position, parameters and definitions made of those."""
        found = parsed(self.model).system.expression(text, what)
        if found.depends & (STATE | STENCIL) or values_of([found], "mean"):
            names = values_of([found], "var") + values_of([found], "delayed")
            used = f"the variable {names[0]}" if names else "a spatial operator"
            raise ModelError(
                f"{what} uses {used}, but may depend only on time, position and parameters."
            )
        return self.bind_to_grid([found], what)[0]

    def _neighbours(self, axis: int, values: Any, step: int = 1) -> Any:
        """Each cell's neighbour along an axis. A ghost cell is wrapped round or mirrored."""
        index = np.arange(values.shape[axis]) + step
        return values.take(index, axis, mode="wrap" if self.geometry.wraps(axis) else "clip")

    def evaluate(self, e: Expr, more: dict[Expr, Any] | None = None) -> Array:
        """An expression of position, as an array that broadcasts to the grid."""
        extra: dict[str, Any] = {
            "next": self._neighbours,
            "mean": lambda _, v: self.habitat(v).mean(),
        }
        if self.couplings:
            extra |= dict.fromkeys(("laplace", "dot"), self.couplings.apply)
        value = evaluate([e], self.values | (more or {}), extra)[0]
        return np.asarray(value, dtype=np.float64)

    def habitat(self, values: Array) -> Array:
        """The values of a field in the cells of the habitat."""
        values = np.broadcast_to(values, self.shape)
        return values if self.mask is None else values[self.mask]

    def in_habitat(self, e: Expr) -> Array:
        """The values that an expression of position takes there. Repeats may be left out."""
        values = self.evaluate(e)
        return values if self.mask is None else self.habitat(values)
