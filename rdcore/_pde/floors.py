"""How far below zero a step may take a variable whose uptake saturates.

Well below zero, S/(K + S) and S²/(K² + S²) are near one, just as they are well above it. If K is
small, a step can overshoot zero by more than K with no sign in its error, and the uptake then goes
on for ever. So such a step is rejected; see `floors` in src_c/pde/run.h.

So is one that takes a variable below zero if it drifts as a root, such as √u. That empties a cell
in a finite time, at a speed that no Courant number can follow.
"""

from __future__ import annotations

import functools

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import (
    DELAYED,
    STATE,
    STENCIL,
    ZERO,
    Expr,
    leaf,
    substitute,
    values_of,
    walk,
)
from rdcore._language.numeric import evaluate
from rdcore._space.drift import carried_roots
from rdcore._space.step_limits import Linearisation

# The values of a variable at which a denominator is tried, over the size of the largest variable.
# A larger K than these is plain to error control.
_TRIED = np.concatenate([[0], 2.0 ** np.arange(-64, -6)])

_EMPTY = 1e-5  # of a variable's size; much less would stall RKC, whose stages are not positive


@functools.lru_cache(maxsize=64)
def _denominators(rhs: tuple[Expr, ...]) -> list[tuple[str, Expr]]:
    """Each denominator as a function of each variable in it, with the others at zero."""
    found = []
    for denominator in dict.fromkeys(e.args[1] for e in walk(rhs) if e.op == "div"):
        is_local = not (
            denominator.depends & (STENCIL | DELAYED) or values_of([denominator], "mean")
        )
        if not (is_local and denominator.depends & STATE):
            continue
        names = values_of([denominator], "var")
        for name in names:
            others = {leaf("var", other): ZERO for other in names if other != name}
            found.append((name, substitute([denominator], others)[0]))
    return found


def find_floors(linearisation: Linearisation, initial_fields: Array, size: float) -> Array | None:
    """For each variable, about -K or else minus infinity. None if no variable has a small K.

    K is where a denominator has doubled. Coefficients that vary are taken in one cell.
    """
    on_grid = linearisation.on_grid
    denominators = _denominators(on_grid.rhs)
    drifts = (e for e in linearisation.advection.drifts if carried_roots(e))
    emptying = values_of([e.args[-2] for e in drifts], "var")
    if not (denominators or emptying):
        return None
    tried = _TRIED * (size or 1)
    values = {
        e: v.flat[0] if isinstance(v, np.ndarray) else v for e, v in linearisation.values.items()
    }
    values |= {leaf("var", name): tried for name in on_grid.variables}
    floors = np.full(len(initial_fields), -np.inf)
    for index in map(on_grid.variables.index, emptying):
        if initial_fields[index].min() >= 0:
            floors[index] = -_EMPTY * (initial_fields[index].max() or size or 1)
    with np.errstate(all="ignore"):
        results = evaluate([e for _, e in denominators], values)
        for (name, _), result in zip(denominators, results, strict=True):
            if not (np.ndim(result) and result[0] and result[-1] / result[0] >= 2):
                continue
            index = on_grid.variables.index(name)
            below_k = tried[np.argmax(result / result[0] >= 2) - 1]
            if below_k and initial_fields[index].min() >= 0:
                floors[index] = max(floors[index], -below_k / 2)
    return floors if floors.max() > -np.inf else None
