"""Compiled programs joined with the numbers of one run: all that a stepper is built from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._compile.jit import choose_target, unless_large
from rdcore._compile.program import Compiled, Formulas, compile_formulas, reads_time
from rdcore._core import native
from rdcore._language.expr import DELAYED, Expr
from rdcore._language.noise import sources
from rdcore._language.table_data import as_scalar
from rdcore._pde.convolution import Convolution, convolution_of
from rdcore._pde.courant import CourantLimit, courant_formulas
from rdcore._pde.network.products import Product, product_of, seconds_of_pairs
from rdcore._pde.rest import NO_REST, Rest
from rdcore._pde.screening import Cholesky, screening_of
from rdcore._space.layout import MASK, Tridiagonal
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.stencils import axes_of, is_auxiliary

_FEW_CELLS = 2048  # on which a large model is likely to run for less time than it would compile


@dataclass(frozen=True)
class DelayedField:
    """A field whose history is stored; see `rd_delayed_field` in src_c/pde/history.h."""

    name: str
    current: Expr  # its value, from the state
    initial: Expr | None  # its initial history, if that varies in time


def _with_programs(
    fields: Sequence[DelayedField], programs: Sequence[native.Program]
) -> list[tuple[native.Program, native.Program | None, bool]]:
    """The members of `rd_delayed_field` for each field, given its programs in order."""
    remaining = iter(programs)
    found = []
    for field in fields:
        current = next(remaining)
        initial = None if field.initial is None else next(remaining)
        found.append((current, initial, bool(field.current.depends & DELAYED)))
    return found


def _tables_of(
    on_grid: ModelOnGrid, term: Expr
) -> Product | Convolution | Tridiagonal | Cholesky | None:
    """What the core needs for a nonlocal term. A mean needs nothing."""
    if term.op == "convolve":
        return convolution_of(on_grid, term)
    if term.op == "screened":
        return screening_of(on_grid, term)
    if term.op != "mean" and on_grid.couplings:
        return product_of(on_grid.couplings, term.value)
    return None


class Problem:
    """A method's compiled formulas, with the arrays and scalars that they read.

    rdcore/_core/pde/system.pxi fills `rd_system` of src_c/pde/system.h from these attributes.
    """

    def __init__(
        self,
        on_grid: ModelOnGrid,
        formulas: Formulas,
        limit: CourantLimit | None,
        delayed_fields: Sequence[DelayedField] = (),
        rest: Rest = NO_REST,
        watched: Sequence[Expr] = (),
    ) -> None:
        """`watched` holds the operands of the means in the conditions of impulses."""
        target = choose_target()
        if math.prod(on_grid.shape) <= _FEW_CELLS:
            target = unless_large(target, on_grid.rhs)
        geometry = on_grid.geometry
        layout = on_grid.layout
        history_formulas = []
        for field in delayed_fields:
            history_formulas.append((field.current,))
            if field.initial is not None:
                history_formulas.append((field.initial,))
        courant = courant_formulas(on_grid.rhs, geometry, limit.is_explicit) if limit else []
        before_watched = (*formulas, *history_formulas)
        everything = (*before_watched, *((e,) for e in watched), *courant)
        compiled = compile_formulas(everything, geometry, target, rest.exactness)
        self.watched = compiled.programs[len(before_watched) :][: len(watched)]
        self.courant = (
            (compiled.programs[-1], layout.allocate(1), limit.number) if limit and courant else None
        )
        self.kernel = "llvm" if target else "evaluator"
        self.programs = compiled.programs[: len(formulas)]
        self.rest_levels = rest.levels
        self.cost = compiled.cost
        self.is_autonomous = not reads_time(formulas, geometry) and not delayed_fields
        self.layout = layout
        self.fields = len(on_grid.variables)

        means: dict[Expr, float] = {}
        for name, operand in compiled.fixed_means.items():
            means[name] = float(on_grid.habitat(on_grid.evaluate(operand, means)).mean())
        values = on_grid.values | means
        self.scalars = np.array(
            [as_scalar(values[e]) if e.op == "param" else 0.0 for e in compiled.scalars]
        )
        auxiliary = {e: layout.allocate(1) for e in compiled.arrays if is_auxiliary(e)}
        self.arrays = [
            layout.as_array(auxiliary[e])
            if e in auxiliary
            else layout.store(on_grid.evaluate(e, means), axes_of(e, geometry))
            for e in compiled.arrays
        ]
        if on_grid.mask is None:
            self.mask = None
            self.habitat_cells = math.prod(on_grid.shape)
        else:
            self.mask = self.arrays[compiled.arrays.index(MASK)]
            self.habitat_cells = int(np.count_nonzero(on_grid.mask))

        self._add_nonlocal_terms(on_grid, compiled, auxiliary)
        self.noises = [auxiliary[e] for e in sources(on_grid.noise) if e in auxiliary]
        self.delayed_fields = _with_programs(delayed_fields, compiled.programs[len(formulas) :])
        names = [field.name for field in delayed_fields]
        # Each is the index of its delayed field, its lag, and the index of its array.
        self.delayed_lookups = [
            (names.index(e.value), float(on_grid.evaluate(e.args[0])), index)
            for index, e in enumerate(compiled.arrays)
            if e.op == "delayed"
        ]
        # A pass over memory can hold several steps only if each reads just neighbouring cells.
        self.is_local = not (self.nonlocal_terms or self.noises or self.delayed_fields)

    def _add_nonlocal_terms(
        self, on_grid: ModelOnGrid, compiled: Compiled, auxiliary: dict[Expr, Array]
    ) -> None:
        """Each operand is used before the next is begun, so one spare field serves them all."""
        spare = self.layout.allocate(1) if compiled.nonlocal_terms else None
        self.nonlocal_terms: list[tuple[native.Program, Array | None, Tridiagonal | None]] = []
        # These three are keyed by the index of the term.
        self.products: dict[int, tuple[Product, Array]] = {}
        self.convolutions: dict[int, tuple[Convolution, Array]] = {}
        self.choleskys: dict[int, Cholesky] = {}
        operations = self.cost.operations
        for index, (term, stand_in, program) in enumerate(compiled.nonlocal_terms):
            tables = _tables_of(on_grid, term)
            field = auxiliary[stand_in] if isinstance(tables, Tridiagonal | Cholesky) else spare
            screening = tables if isinstance(tables, Tridiagonal) else None
            self.nonlocal_terms.append((program, field, screening))
            if isinstance(tables, Product):
                self.products[index] = (tables, auxiliary[stand_in])
                operations += 2 * (tables.weights.size // self.layout.shape[2])
            elif isinstance(tables, Convolution):
                self.convolutions[index] = (tables, auxiliary[stand_in])
                operations += tables.cost
            elif isinstance(tables, Cholesky):
                self.choleskys[index] = tables
        self.cost = replace(self.cost, operations=operations)
        self.paired_products = seconds_of_pairs(compiled, self.products)
