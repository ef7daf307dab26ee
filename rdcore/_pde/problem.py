"""Compiled programs joined with the numbers of one run: all that a stepper is built from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._compile.jit import choose_target
from rdcore._compile.program import Formulas, compile_formulas, reads_time
from rdcore._core import native
from rdcore._language.expr import DELAYED, Expr
from rdcore._language.noise import sources
from rdcore._language.table_data import as_scalar
from rdcore._pde.courant import CourantLimit, courant_formulas
from rdcore._pde.network.products import Product, product_of
from rdcore._pde.rest import NO_REST, Rest
from rdcore._space.layout import MASK, Tridiagonal
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.stencils import axes_of, is_auxiliary
from rdcore.errors import ModelError

_LONGEST_REACH = 1e6  # in cells; the error of rounding grows as its square


@dataclass(frozen=True)
class DelayedField:
    """A field whose history is stored; see `rd_delayed_field` in src_c/pde/history.h."""

    name: str
    current: Expr  # its value, from the state
    initial: Expr | None  # its initial history, if that varies in time


def _screening(on_grid: ModelOnGrid, reach: float) -> Tridiagonal:
    """The matrix a²Δ on a 1D grid, with periodic or else zero-flux boundaries."""
    (n,) = on_grid.shape
    (h,) = on_grid.spacing
    is_cyclic = on_grid.layout.periodic[2]
    if abs(reach) > _LONGEST_REACH * h:
        raise ModelError(
            f"The range of screened(...) is {reach:g}, which is over a million cells, so rounding "
            "would spoil the result. Use mean(...), which is its limit, or a coarser grid."
        )
    inside = np.ones(n, dtype=bool) if on_grid.mask is None else on_grid.mask
    upper = (inside & np.roll(inside, -1)) * (reach / h) ** 2
    if not is_cyclic:
        upper[-1] = 0
    lower = np.roll(upper, 1)
    blocks = np.column_stack([lower, -lower - upper, upper]).ravel()
    return Tridiagonal(2, [0], is_cyclic, False, blocks)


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
    ) -> None:
        target = choose_target()
        geometry = on_grid.geometry
        layout = on_grid.layout
        history_formulas = []
        for field in delayed_fields:
            history_formulas.append((field.current,))
            if field.initial is not None:
                history_formulas.append((field.initial,))
        courant = courant_formulas(on_grid.rhs, geometry, limit.is_explicit) if limit else []
        compiled = compile_formulas(
            (*formulas, *history_formulas, *courant), geometry, target, rest.exactness
        )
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

        # Each mean is reduced before the next is begun, so one field serves them all.
        spare = layout.allocate(1) if compiled.nonlocal_terms else None
        self.nonlocal_terms: list[tuple[native.Program, Array | None, Tridiagonal | None]] = []
        self.products: dict[int, tuple[Product, Array]] = {}  # by the index of the term
        for term, stand_in, program in compiled.nonlocal_terms:
            if term.op == "mean":
                self.nonlocal_terms.append((program, spare, None))
            elif on_grid.couplings:
                product = product_of(on_grid.couplings, term.value)
                self.products[len(self.nonlocal_terms)] = (product, auxiliary[stand_in])
                self.nonlocal_terms.append((program, spare, None))
                links = product.weights.size // layout.shape[2]
                self.cost = replace(self.cost, operations=self.cost.operations + 2 * links)
            else:
                screening = _screening(on_grid, float(on_grid.evaluate(term.args[1])))
                self.nonlocal_terms.append((program, auxiliary[stand_in], screening))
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
