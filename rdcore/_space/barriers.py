"""Whether a medium changes so abruptly that it may hold a barrier.

Averaging a coefficient over the two cells of a face opens a barrier, so the stencils then take more
care. That costs time, which a smooth medium is spared.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import DRIFTS, POSITION, STATE, Expr, is_static, split_product, walk
from rdcore._language.switches import is_piecewise

_ABRUPT = 0.25  # a second difference, as a fraction of the range of the values


def split_medium(c: Expr) -> tuple[Expr, Expr]:
    """The product of a coefficient's factors that are free of the state, and of the others."""
    return split_product(c, lambda factor: not factor.depends & STATE)


@functools.lru_cache(maxsize=64)
def _averaged_parts(rhs: tuple[Expr, ...]) -> list[Expr]:
    """The parts that depend on position, in all that would be averaged on a face."""
    averaged = [split_medium(e.args[0])[1] for e in walk(rhs) if e.op == "flux"]
    averaged += [e for e in walk(rhs) if e.op in DRIFTS]
    return [e for e in walk(averaged) if e.depends & POSITION]


def _is_abrupt(values: Array) -> bool:
    """Whether a field vanishes somewhere, or is not resolved by its cells."""
    finite = values[np.isfinite(values)]
    if not finite.all():
        return True
    jump = _ABRUPT * np.ptp(finite) if finite.size else 0
    with np.errstate(all="ignore"):
        return any(np.any(np.abs(np.diff(values, 2, axis)) > jump) for axis in range(values.ndim))


def may_have_barriers(rhs: tuple[Expr, ...], evaluate: Callable[[Expr], Array]) -> bool:
    """Whether a medium that would be averaged has a kink, a jump or a zero."""
    parts = _averaged_parts(rhs)
    if any(map(is_piecewise, parts)):
        return True
    return any(_is_abrupt(evaluate(e)) for e in parts if is_static(e))
