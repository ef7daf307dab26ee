"""When a search gives up. It counts work and not seconds, so that its result can be repeated."""

from __future__ import annotations

import math

from rdcore._accuracy.trials import Estimate, OutOfReach, Shape, Trial
from rdcore._base import machine

# In evaluations of one variable in one cell by a stencil: about half a minute on two cores.
MOST_WORK = 2e10
_MOST_OVER_FIRST = 30  # a search whose first run was long may go on for longer
_SPECTRAL_COST = 8  # of such an evaluation
_OVERHEAD = 500  # of one over the whole grid
_STATES = 20  # that a run holds besides its frames, at most

# A search has stalled if this many refinements have not halved the error.
_STALLED = 3

SENSITIVE = (
    "finer runs come no closer to each other. The solution is chaotic or has a jump, or grows from "
    "rounding errors"
)
ROUNDING = (
    "the tolerance has reached the rounding of the arithmetic. If the error grows with time, the "
    "solution is chaotic"
)


def _work(trial: Trial, shape: Shape) -> float:
    stats = trial.solution.stats
    values = math.prod(shape) * len(trial.solution.variables)
    cost = _SPECTRAL_COST if trial.setting.method == "spectral" else 1
    return stats.evaluations * cost * (values + _OVERHEAD)


def require_affordable(first: Trial, last: Trial, shape: Shape, more_steps: float) -> None:
    """Refuse a run of this shape, with so many times the evaluations of the last."""
    cells = " × ".join(map(str, shape))
    run = f"a run on {cells} cells" if shape else "a tighter tolerance"
    limit = max(MOST_WORK, _MOST_OVER_FIRST * _work(first, first.setting.shape))
    if more_steps * _work(last, shape) > limit:
        raise OutOfReach(f"{run} would pass the limit on work")
    copies = _STATES + 3 * (len(last.solution.t) + 2 * len(last.solution.events))
    needed = machine.BYTES_PER_VALUE * copies * math.prod(shape) * len(last.solution.variables)
    if needed > machine.available_memory():
        raise OutOfReach(f"{run} would not fit in memory")


def require_progress(estimates: list[Estimate]) -> None:
    if len(estimates) > _STALLED and estimates[-1].worst > estimates[-1 - _STALLED].worst / 2:
        raise OutOfReach(SENSITIVE)
