"""The jumps in a problem, which rule out modes and slow the convergence of stencils."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rdcore._accuracy import refine
from rdcore._accuracy.trials import Trials
from rdcore._language.expr import COMPARISONS, POSITION, STATE, Expr, walk
from rdcore.table import Table


def switches_in_space(roots: Iterable[Expr]) -> list[Expr]:
    """The comparisons that can differ from cell to cell."""
    return [e for e in walk(roots) if e.op in COMPARISONS and e.depends & (STATE | POSITION)]


def is_sharp(trials: Trials) -> bool:
    """Whether the equations, the impulses or the start have a jump in space."""
    if switches_in_space([*trials.equations, *trials.start_texts]):
        return True
    given = [*trials.call.initial.values(), *trials.call.model.params.values()]
    tables = [each for each in given if isinstance(each, Table)]
    given += [values for table in tables if table.values.ndim > 1 for values in table.values]
    return any(refine.has_jump(np.asarray(each, dtype=float)) for each in given if np.ndim(each))
