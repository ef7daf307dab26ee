"""When a search gives up. It counts work and not seconds, so that its result can be repeated."""

from __future__ import annotations

import math

from rdcore._accuracy.trials import SATURATED, Estimate, OutOfReach, Shape, Trial
from rdcore._base import machine
from rdcore._ode.methods import METHODS as ODE_METHODS
from rdcore._pde.methods import METHODS

# In evaluations of one variable in one cell by a stencil: about half a minute on two cores.
MOST_WORK = 2e10
_MOST_OVER_FIRST = 30  # a search whose first run was long may go on for longer
_COSTS = {"spectral": 20, "adi": 8, "imex": 3, "rk3": 3}  # of such an evaluation, over RKC's
_OVERHEAD = 500  # of one over the whole grid
_OVERHEAD_WITHOUT_GRID = 50
_STATES = 20  # that a run holds besides its frames, at most

# A search has stalled if this many refinements have not halved the error.
_STALLED = 3

# As shares of the limit on work. Cheap runs go on though they stall, since they may be too coarse
# to converge yet. Costly ones that have nothing in common cannot get there within the limit.
_CHEAP = 1e-3
_COSTLY = 0.02

SENSITIVE = (
    "finer runs come no closer to each other. The solution is chaotic or has a jump, or grows from "
    "rounding errors"
)
ROUNDING = (
    "the tolerance has reached the rounding of the arithmetic. If the error grows with time, the "
    "solution is chaotic"
)


def _work(trial: Trial, shape: Shape) -> float:
    """That of a run with this one's evaluations, on cells of that shape."""
    stats = trial.solution.stats
    values = math.prod(shape) * len(trial.solution.variables)
    cost = max(_COSTS.get(method, 1) for method in stats.method.split("+"))
    first = stats.method.split("+")[0]
    is_on_grid = shape or (first in METHODS and first not in ODE_METHODS)
    overhead = _OVERHEAD if is_on_grid else _OVERHEAD_WITHOUT_GRID
    return stats.evaluations * cost * (values + overhead)


def _obstacle(first: Trial, last: Trial, shape: Shape, more_steps: float) -> str:
    cells = " × ".join(map(str, shape))
    run = f"a run on {cells} cells" if shape else "a tighter tolerance"
    limit = max(MOST_WORK, _MOST_OVER_FIRST * _work(first, first.setting.shape))
    if more_steps * _work(last, shape) > limit:
        return f"{run} would pass the limit on work"
    copies = _STATES + 3 * (len(last.solution.t) + 2 * len(last.solution.events))
    needed = machine.BYTES_PER_VALUE * copies * math.prod(shape) * len(last.solution.variables)
    return "" if machine.has_memory(needed) else f"{run} would not fit in memory"


def is_affordable(first: Trial, last: Trial, shape: Shape, more_steps: float) -> bool:
    """Whether a run of this shape can be made, with so many times the evaluations of the last."""
    return not _obstacle(first, last, shape, more_steps)


def require_affordable(first: Trial, last: Trial, shape: Shape, more_steps: float) -> None:
    if obstacle := _obstacle(first, last, shape, more_steps):
        raise OutOfReach(obstacle)


def are_lost(estimates: list[Estimate]) -> bool:
    """Whether the last three runs have nothing in common."""
    return len(estimates) > 1 and min(each.worst for each in estimates[-2:]) > SATURATED


def require_progress(estimates: list[Estimate]) -> None:
    """Give up on runs that come no closer, and the sooner the more they cost."""
    if not estimates:
        return
    last = estimates[-1]
    share = _work(last.trial, last.trial.setting.shape) / MOST_WORK
    is_stalled = len(estimates) > _STALLED and last.worst > estimates[-1 - _STALLED].worst / 2
    if (is_stalled and share > _CHEAP) or (are_lost(estimates) and share > _COSTLY):
        raise OutOfReach(SENSITIVE)
