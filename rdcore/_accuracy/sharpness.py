"""The jumps in a problem, which rule out modes and slow the convergence of stencils."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from rdcore._accuracy import refine
from rdcore._accuracy.trials import Shape, Trials
from rdcore._language.expr import COMPARISONS, POSITION, STATE, Expr, is_static, values_of, walk
from rdcore._language.numeric import bind

_MOST_SAMPLES = 2**21  # in all, of a text with a jump
_MOST_PARTS = 255  # of a cell along each axis


def switches_in_space(roots: Iterable[Expr]) -> list[Expr]:
    """The comparisons that can differ from cell to cell."""
    return [e for e in walk(roots) if e.op in COMPARISONS and e.depends & (STATE | POSITION)]


def _all_expressions(trials: Trials) -> list[Expr]:
    sides = [side.value for side in trials.on_grid.geometry.side_conditions()]
    return [*trials.on_grid.rhs, *trials.effects, *sides]


def is_sharp(trials: Trials) -> bool:
    """Whether the equations, the impulses or the start have a jump in space."""
    on_grid = trials.on_grid
    given = trials.call.initial.values()
    texts = [on_grid.expression(each, "The start") for each in given if isinstance(each, str)]
    arrays = [each for each in (*given, *on_grid.model.params.values()) if np.ndim(each)]
    if switches_in_space([*_all_expressions(trials), *texts]):
        return True
    return any(refine.has_jump(np.asarray(each, dtype=float)) for each in arrays)


def sampling_of(shape: Shape) -> int:
    """The odd number of parts in which to look at each cell along each axis."""
    return int(min(_MOST_PARTS, (_MOST_SAMPLES / math.prod(shape)) ** (1 / len(shape))) - 1) | 1


def misplacement(trials: Trials, shape: Shape) -> float:
    """The share of the domain that such cells put on the wrong side of an edge in the equations."""
    edges = switches_in_space(_all_expressions(trials))
    parts = max(3, sampling_of(shape))
    share = 0.0
    for edge in (e for e in edges if is_static(e) and not values_of([e], "array")):
        grids = [trials.grid_of(shape), trials.grid_of(tuple(parts * cells for cells in shape))]
        seen, truth = (
            trials.on_grid.evaluate(edge, bind("coord", dict(enumerate(grid.coords))))
            for grid in grids
        )
        for axis in np.flatnonzero(np.not_equal(truth.shape, seen.shape)):
            seen = seen.repeat(parts, axis)
        share += float((truth != seen).mean())
    return share
