"""An expansion joined with the numbers of one run: `rd_modes` of src_c/pde/spectral/modes.h."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.expr import Expr
from rdcore._language.numeric import evaluate
from rdcore._pde.spectral.expansion import Expansion, Stage
from rdcore._pde.spectral.frozen import Entry, odd_periodic_axes
from rdcore._pde.spectral.lowering import Source, Terms
from rdcore._pde.spectral.symbols import (
    Basis,
    Symbol,
    basis_after,
    is_identity,
    multipliers,
    smoothing,
)
from rdcore._pde.spectral.transforms import Axis, transform, wavenumbers
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.series import PERIODIC


class Term(NamedTuple):
    """`rd_term`, with the index of its coefficient."""

    source: int
    swap: int
    coefficient: int
    by_row: Array | None
    by_lane: Array | None
    by_mode: Array | None = None


class Channel(NamedTuple):
    """`rd_channel`."""

    basis: list[native.Transform | None]
    place: int
    source: int
    terms: Sequence[Term] = ()


class Block(NamedTuple):
    """`rd_block`."""

    fields: list[int]
    swaps: list[int]
    entries: list[list[Term]]


def _round_up(n: int, unit: int) -> int:
    return -(-n // unit) * unit


class ModeTables:
    """All that `native.Modes` is built from."""

    def __init__(self, expansion: Expansion, on_grid: ModelOnGrid) -> None:
        self._expansion = expansion
        self._on_grid = on_grid
        self._lay_out()
        self._smoothings: dict[tuple[Basis, tuple[Expr, ...]], Array] = {}
        outputs = [each for stage in expansion.stages for each in stage.outputs]
        sources = [*expansion.variables, *expansion.constants, *outputs]
        self._sources = {source: k for k, source in enumerate(sources)}
        fields = len(expansion.variables)
        self.n_passing = len(expansion.stages[-1].outputs) + fields
        self.n_kept = len(sources) - self.n_passing
        self.n_places = len(expansion.places) + fields
        self._constants: dict[Expr, int] = {}

        self.stages = [self._stage(stage) for stage in expansion.stages]
        self.closing = self._closing_inputs(len(sources))
        self.loading = [self._output(each) for each in (*expansion.variables, *expansion.constants)]
        self.linear = list(map(self._terms, expansion.linear))
        self.remainder = list(map(self._terms, expansion.remainder))
        self.frozen: list[list[Term]] = [[] for _ in range(fields)]
        for index, entry in enumerate(expansion.frozen):
            self._add_frozen(index, entry)
        self.blocks = list(map(self._block, expansion.blocks))
        self._require_memory()

        values = evaluate(list(self._constants), on_grid.values)
        self.coefficients = np.array([*[0] * len(expansion.frozen), *values], dtype=float)
        self.constants = on_grid.layout.allocate(max(1, len(expansion.constants)))
        for field, source in zip(
            on_grid.layout.fields(self.constants), expansion.constants, strict=False
        ):
            field[...] = on_grid.evaluate(source.values)
        self.n_media = len(expansion.media)
        self.media = self._in_batches(expansion.media)

    def _lay_out(self) -> None:
        layout = self._on_grid.layout
        assert self._on_grid.grid is not None
        ndim = len(layout.axes)
        self.lanes = 1 if ndim == 1 else native.LANES
        self.lines = 2 if ndim == 3 else 1
        rows = native.CHUNK // native.LANES
        units = (rows // self.lines, self.lines, native.CHUNK if ndim == 1 else native.LANES)
        self.slots = [_round_up(n, unit) for n, unit in zip(layout.shape, units, strict=True)]
        if ndim == 1:
            self.slots[0] = 1
        self.columns = (
            1 if ndim == 1 else self.slots[2] // native.LANES * self.slots[1] // self.lines
        )
        self.column = math.prod(self.slots) // self.columns
        self._swaps = [
            (self.lines * native.LANES, native.LANES, native.LINE)[a] for a in layout.axes
        ]
        self._axes = [
            Axis(layout.shape[a], length, self.slots[a], native.LINE if a == 2 else 1, ndim == 1)
            for a, length in zip(layout.axes, self._on_grid.grid.size, strict=True)
        ]

    def _in_memory_order(self, by_axis: Sequence[Any], missing: Any) -> list[Any]:
        axes = self._on_grid.layout.axes
        return [by_axis[axes.index(a)] if a in axes else missing for a in range(3)]

    def _transforms(self, basis: Basis) -> list[native.Transform | None]:
        return self._in_memory_order(list(map(transform, self._axes, basis)), None)

    def _multipliers(self, basis: Basis, symbol: Symbol) -> list[Array]:
        return list(map(multipliers, self._axes, basis, symbol))

    def _smoothing(self, basis: Basis, smoothers: tuple[Expr, ...]) -> Array | None:
        """The factor of some smoothers, as a modal field."""
        if not smoothers:
            return None
        if (basis, smoothers) not in self._smoothings:
            squares = [wavenumbers(*each)[0] ** 2 for each in zip(self._axes, basis, strict=True)]
            k2 = self._in_modal_order(np.add, self._in_memory_order(squares, np.zeros(1)))
            factors = (smoothing(e, k2, self._on_grid.values) for e in smoothers)
            self._smoothings[basis, smoothers] = functools.reduce(np.multiply, factors)
        return self._smoothings[basis, smoothers]

    def _in_modal_order(self, combine: np.ufunc, by_axis: list[Array]) -> Array:
        """A modal field, from a value for each slot along each axis of memory."""
        first, middle, last = by_axis
        rows = combine(middle.reshape(-1, 1, self.lines), first[:, None]).ravel()
        return np.asarray(combine(last.reshape(-1, 1, native.LANES), rows[:, None]).ravel())

    def _tabulated(self, source: int, swap: int, coefficient: int, by_axis: list[Array]) -> Term:
        first, middle, last = self._in_memory_order(by_axis, np.ones(1))
        by_row = (middle.reshape(-1, 1, self.lines) * first[:, None]).ravel()
        if self.lanes == 1:
            by_row = np.ones(self.slots[2] // native.LANES)
        return Term(source, swap, coefficient, by_row, last)

    def _term(self, source: Source, symbol: Symbol, coefficient: int) -> Term:
        index = self._sources[source]
        if is_identity(symbol):
            return Term(index, 0, coefficient, None, None)
        along = zip(self._swaps, source.basis, symbol, strict=True)
        swap = sum(bit for bit, ends, factor in along if ends == PERIODIC and factor.order % 2)
        term = self._tabulated(index, swap, coefficient, self._multipliers(source.basis, symbol))
        return term._replace(by_mode=self._smoothing(source.basis, symbol[0].smoothers))

    def _terms(self, terms: Terms) -> list[Term]:
        """Terms with constant coefficients, whose values follow the frozen ones."""
        first = len(self._expansion.frozen)
        return [
            self._term(source, symbol, first + self._constants.setdefault(c, len(self._constants)))
            for (source, symbol), c in terms.items()
        ]

    def _add_frozen(self, index: int, entry: Entry) -> None:
        """Add a frozen term. If it is diffusion by two first derivatives, add what those miss.

        That is the last mode of an axis, which would otherwise never decay.
        """
        source = self._expansion.variables[entry.column]
        frozen = self._term(source, entry.symbol, index)
        self.frozen[entry.row].append(frozen)
        by_axis = self._multipliers(source.basis, entry.symbol)
        whole = tuple(factor._replace(is_split=False) for factor in entry.symbol)
        for axis, own in enumerate(self._multipliers(source.basis, whole)):
            missed = own - by_axis[axis]
            if missed.any():
                tables = [*by_axis[:axis], missed, *by_axis[axis + 1 :]]
                term = self._tabulated(entry.column, 0, index, tables)
                self.linear[entry.row].append(term._replace(by_mode=frozen.by_mode))
                if lift := self._expansion.lifts.get((entry.column, axis)):
                    tables[axis] = -missed
                    term = self._tabulated(self._sources[lift], 0, index, tables)
                    self.linear[entry.row].append(term._replace(by_mode=frozen.by_mode))

    def peaks(self) -> Array:
        """For each frozen entry, the value of its symbol that is largest in magnitude."""
        found = []
        for entry in self._expansion.frozen:
            basis = self._expansion.variables[entry.column].basis
            by_axis = self._multipliers(basis, entry.symbol)
            if (by_mode := self._smoothing(basis, entry.symbol[0].smoothers)) is not None:
                in_memory = self._in_memory_order(by_axis, np.ones(1))
                by_axis = [by_mode * self._in_modal_order(np.multiply, in_memory)]
            found.append(math.prod(each[np.abs(each).argmax()] for each in by_axis))
        return np.array(found)

    def _input(self, name: Expr) -> Channel:
        place = self._expansion.places.index(name)
        terms = self._expansion.lowering.inputs.get(name)
        if terms is None:
            return Channel(self._transforms(self._expansion.variables[place].basis), place, place)
        source, symbol = next(iter(terms))
        basis = basis_after(source.basis, symbol)
        return Channel(self._transforms(basis), place, -1, self._terms(terms))

    def _output(self, source: Source) -> Channel:
        return Channel(self._transforms(source.basis), 0, self._sources[source])

    def _stage(self, stage: Stage) -> tuple[list[Channel], list[Channel]]:
        return list(map(self._input, stage.inputs)), list(map(self._output, stage.outputs))

    def _closing_inputs(self, first_error: int) -> list[Channel]:
        """Those of the first stage, every variable, and last the error of each."""
        variables = self._expansion.variables
        names = [*self._expansion.stages[0].inputs, *(each.values for each in variables)]
        first_place = len(self._expansion.places)
        errors = [
            Channel(self._transforms(each.basis), first_place + k, first_error + k)
            for k, each in enumerate(variables)
        ]
        return [*map(self._input, dict.fromkeys(names)), *errors]

    def _block(self, fields: list[int]) -> Block:
        exact = (entry for entry in self._expansion.exact if entry.row in fields)
        swaps = [0]
        for axis in odd_periodic_axes(self._expansion.lowering, exact):
            swaps += [swap | self._swaps[axis] for swap in swaps]
        entries = []
        for row in fields:
            terms = [*self.linear[row], *self.frozen[row]]
            for column in fields:
                for swap in swaps:
                    entries.append([t for t in terms if (t.source, t.swap) == (column, swap)])
        return Block(fields, swaps, entries)

    def _require_memory(self) -> None:
        entries = sum(len(block.entries) for block in self.blocks)
        fields = native.MODAL_STATES * len(self.linear) + self.n_kept + self.n_places
        fields += native.PHI_TABLES * entries + len(self._expansion.media)
        needed = 8.0 * fields * math.prod(self.slots)
        machine.require_memory(needed, "method='spectral'", "Use a coarser grid.")

    def _in_batches(self, media: Sequence[Expr]) -> Array:
        """Expressions of position, as (batch, medium, cell, lane)."""
        layout = self._on_grid.layout
        cells = np.empty((len(media), *layout.shape))
        for field, medium in zip(layout.in_grid_order(cells), media, strict=True):
            field[...] = self._on_grid.evaluate(medium)
        count = layout.shape[0] * layout.shape[1]
        rows = cells.transpose(0, 2, 1, 3).reshape(len(media), count, layout.shape[2])
        padded = rows[:, np.minimum(np.arange(_round_up(count, self.lanes)), count - 1)]
        batches = padded.reshape(
            len(media), padded.shape[1] // self.lanes, self.lanes, layout.shape[2]
        )
        return np.ascontiguousarray(batches.transpose(1, 0, 3, 2))
