"""Find the uniform regions of a grid that are at rest, and the arithmetic that keeps them so."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._compile.program import Formulas
from rdcore._compile.rest import (
    NOTHING_EXACT,
    Exactness,
    Flags,
    Probe,
    probe_of,
    that_matter,
)
from rdcore._language.calculus import well_mixed
from rdcore._language.expr import ZERO, Expr, is_static, leaf, walk
from rdcore._language.functions import FUNCTIONS
from rdcore._language.numeric import bind
from rdcore._language.table_data import as_scalar
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.model import parsed

_CELLS_AT_ONCE = 4096
_LAST_BITS = 0b1111
_MOST_LEVELS = 8  # of one variable; each costs a pass over the state in each step


class Rest(NamedTuple):
    """What keeps the regions at rest as they are."""

    exactness: Exactness
    levels: Array | None  # `rest_levels` of `rd_system` in src_c/pde/system.h


NO_REST = Rest(NOTHING_EXACT, None)


def _equals_next(values: Array) -> Flags:
    """Whether each cell equals the next one in memory. A single cell is uniform."""
    return np.asarray(values[:-1] == values[1:]) if len(values) > 1 else np.ones(1, dtype=bool)


def _states(on_grid: ModelOnGrid, initial: Array, t0: float) -> Iterator[list[Array]]:
    """The habitat's cells in the initial state, and in what each impulse would make of that."""

    def in_habitat(field: Array) -> Array:
        return (field if on_grid.mask is None else field[on_grid.mask]).ravel()

    yield [in_habitat(field) for field in initial]
    for number, impulse in enumerate(parsed(on_grid.model).impulses, start=1):
        values = bind("var", dict(zip(on_grid.variables, initial, strict=True)))
        values[leaf("time")] = t0
        effects = on_grid.bind_to_grid(impulse.effect, f"Impulse {number}")
        yield [on_grid.habitat(on_grid.evaluate(e, values)).ravel() for e in effects]


def _first_cells(is_uniform: list[Flags]) -> NDArray[np.intp]:
    """The cells in which a uniform stretch of some field begins. They stand for all the others."""
    begins = np.zeros_like(is_uniform[0])
    begins[0] = True
    for each in is_uniform:
        begins[1:] |= each[1:] > each[:-1]
    return np.flatnonzero(begins)


def _samples(
    on_grid: ModelOnGrid, probe: Probe, state: list[Array], is_uniform: list[Flags], t: float
) -> Iterator[tuple[Array, Flags]]:
    """The probe's inputs in a cell of each uniform stretch, and the variables that are uniform."""
    inputs = probe.evaluate.inputs
    media = {e: on_grid.habitat(on_grid.evaluate(e)).ravel() for e in inputs if is_static(e)}
    fields = dict(zip(inputs, state, strict=False)) | media
    first_cells = _first_cells([*is_uniform, *map(_equals_next, media.values())])
    for first in range(0, len(first_cells), _CELLS_AT_ONCE):
        cells = first_cells[first : first + _CELLS_AT_ONCE]
        values = np.empty((len(inputs), len(cells)))
        for row, e in enumerate(inputs):
            values[row] = fields[e][cells] if e in fields else as_scalar(on_grid.values.get(e, t))
        yield values, np.array([each[cells] for each in is_uniform])


def _as_table(levels: list[set[float]]) -> Array | None:
    """Each variable's levels other than zero, which has no rounding error, as a padded row."""
    rows = [sorted(own - {0})[-_MOST_LEVELS:] for own in levels]
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows]) if width else None


def _changes(on_grid: ModelOnGrid) -> tuple[Expr, ...]:
    """For each variable, what is zero when it rests."""
    named = zip(on_grid.variables, on_grid.rhs, strict=True)
    return tuple(rhs - leaf("var", name) if on_grid.is_map else rhs for name, rhs in named)


def find_rest(
    on_grid: ModelOnGrid, formulas: Formulas, initial: Array, t0: float, order: int
) -> Rest:
    """What a method with these formulas and this order needs, for regions at rest to stay so."""
    # Beside a mask the stencil has other weights, so rounding alone would start a pattern there.
    all_stencils = on_grid.mask is not None and all(term is ZERO for term in on_grid.noise)
    fragile: list[Expr] = []
    levels: list[set[float]] = [set() for _ in initial]
    for state in _states(on_grid, initial, t0):
        is_uniform = [_equals_next(field) for field in state]
        if not any(each.any() for each in is_uniform):
            continue
        by_variable = tuple(zip(*formulas, strict=True))
        probe = probe_of(on_grid.variables, _changes(on_grid), on_grid.noise, by_variable)
        for values, around in _samples(on_grid, probe, state, is_uniform, t0):
            rests, needed = probe.fragile(values, around, all_stencils=all_stencils)
            fragile += [probe.nodes[row] for row in np.flatnonzero(needed.any(axis=1))]
            # Unless reactions balance at a level, they cannot amplify a departure from it.
            rests &= needed[probe.is_sum].any(axis=0)
            for field, own in enumerate(levels):
                own.update(values[field, rests[field]].tolist())
    if not fragile:
        return NO_REST
    table = _as_table(levels)
    # Euler takes many steps in a pass, so nothing can undo its rounding after each. A sum of
    # neighbours can round the wrong way and hand that on from cell to cell, unless the level is
    # such that its small multiples are exact.
    is_ragged = table is not None and bool((table.view(np.int64) & _LAST_BITS).any())
    return Rest(Exactness(that_matter(fragile), order == 1 and is_ragged), table)


def find_rest_of_fields(
    on_grid: ModelOnGrid, formulas: Formulas, initial: Array, t0: float
) -> Rest:
    """The same for modes, which can keep only a whole field at rest. Every sum is then as typed."""
    fields = zip(initial, on_grid.rhs, strict=True)
    uniform = [rhs for field, rhs in fields if field.flat[0] and not np.ptp(field)]
    values = bind("var", dict(zip(on_grid.variables, initial, strict=True))) | {leaf("time"): t0}
    if all(on_grid.evaluate(rate, values).any() for rate in well_mixed(uniform)):
        return NO_REST
    nodes = walk(e for outputs in formulas for e in outputs)
    rounded = [e for e in nodes if e.op in ("add", "sub", "pow", *FUNCTIONS)]
    return Rest(Exactness(that_matter(rounded)), None)
