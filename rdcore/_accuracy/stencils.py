"""Refinement of stencils: first the tolerance, and then the cells. The two errors are added."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rdcore._accuracy.error_in_space import ErrorInSpace
from rdcore._accuracy.error_in_time import (
    LEAST_RTOL,
    ErrorInTime,
    converged_in_time,
    first_rtol,
    more_steps,
)
from rdcore._accuracy.limits import ROUNDING, is_affordable, require_affordable, require_progress
from rdcore._accuracy.stencil_trials import StencilTrials
from rdcore._accuracy.trials import (
    SATURATED,
    Estimate,
    Ladder,
    OutOfReach,
    Setting,
    Trial,
    for_frames,
)
from rdcore.errors import SolverError

_FINER = (1.5, 3.0)  # the least and the most cells along an axis, over the last run's
_AIM = 0.7  # of the accuracy, so that a prediction seldom just fails
_TIGHTER_AFTER_FAILURE = 30


def _first_run(trials: StencilTrials) -> Trial:
    method = trials.call.method
    rtol = first_rtol(trials.accuracy)
    parts = trials.least_parts(trials.initial[:, None])
    try:
        return trials.run(Setting(method, trials.shape_at(parts), rtol))
    except SolverError:  # the grid or the tolerance may be to blame
        shape = trials.shape_at(int(_FINER[1] * parts))
        return trials.run(Setting(method, shape, rtol / _TIGHTER_AFTER_FAILURE))


def _next_parts(in_space: ErrorInSpace, in_time: ErrorInTime, first: Trial, last: Estimate) -> int:
    """Those that should reach the accuracy or, if they cost too much, the fewest that show more."""
    trials = in_space.trials
    parts = in_space.parts[-1]

    def more_evaluations(count: int) -> float:
        tightening = last.trial.setting.rtol / in_time.next_rtol(count / parts)
        return count / parts * more_steps(tightening)

    finer = (last.worst / (_AIM * trials.accuracy)) ** (1 / in_space.order)
    if _FINER[1] < finer < _FINER[0] * _FINER[1]:  # two steps, of which the last is the least
        finer /= _FINER[0]
    wanted = math.ceil(np.clip(finer, *_FINER) * parts)
    for count in (in_space.best_parts(wanted), wanted):
        if is_affordable(first, last.trial, trials.shape_at(count), more_evaluations(count)):
            return count
    fewest = math.ceil(_FINER[0] * parts)
    require_affordable(first, last.trial, trials.shape_at(fewest), more_evaluations(fewest))
    return fewest


def by_stencils(trials: StencilTrials) -> Ladder:
    first = _first_run(trials)
    on_first_grid = converged_in_time(trials, first)
    coarse = on_first_grid.trial
    in_time = ErrorInTime(trials, on_first_grid)
    in_space = ErrorInSpace(trials, first)
    for_patterns = trials.least_parts(trials.on_own_cells(coarse.states))
    count = in_space.best_parts(max(2 * in_space.parts[0], for_patterns))
    estimates = [on_first_grid] if on_first_grid.worst > SATURATED else []
    while True:
        rtol = in_time.next_rtol(count / in_space.parts[-1])
        fine = trials.run(replace(coarse.setting, shape=trials.shape_at(count), rtol=rtol))
        of_cells = in_space.add(coarse, fine)
        in_time.carry(coarse, fine, in_space.differences[-1].max())
        of_steps = for_frames(in_time.errors, len(of_cells))
        estimates.append(Estimate(fine, of_cells + of_steps, in_space.are_enough))
        yield estimates[-1]

        require_progress(estimates)
        if rtol == LEAST_RTOL and of_steps.max() > max(trials.accuracy, of_cells.max()):
            raise OutOfReach(ROUNDING)
        count = _next_parts(in_space, in_time, first, estimates[-1])
        coarse = fine
