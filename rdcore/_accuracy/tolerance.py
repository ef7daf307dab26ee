"""Refinement in time alone, for a model without a grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore._accuracy.limits import ROUNDING, require_affordable, require_progress
from rdcore._accuracy.trials import (
    LEAST_RTOL,
    Estimate,
    Ladder,
    OutOfReach,
    Setting,
    Trial,
    Trials,
    estimate,
)
from rdcore.errors import SolverError
from rdcore.model import parsed

_LOOSEST_RTOL = 1e-6
_RTOL_OVER_ACCURACY = 1e-3
_TIGHTENING = 100

# The finer run's error over the coarser one's. It is about a hundredth until rounding counts.
_RATIO = 0.2
_RATIO_NEAR_ROUNDING = 0.5
_NEAR_ROUNDING = 1e-12

_MORE_STEPS = 5  # at most, for that tightening

_ON_AN_EVENT = (
    "a frame falls on an event, and rounding decides whether it holds the state before or after. "
    "Save at other times"
)


def _first_run(trials: Trials, rtol: float) -> Trial:
    try:
        return trials.run(Setting(trials.call.method, (), rtol))
    except SolverError:  # a loose tolerance can stray to where the equations fail
        return trials.run(Setting(trials.call.method, (), rtol / _TIGHTENING))


def _has_frame_on_event(trial: Trial) -> bool:
    """Whether a frame is so near an event with when= that rounding decides on which side."""
    solution = trial.solution
    impulses = parsed(solution.model).impulses
    with_when = [k for k, impulse in enumerate(impulses) if impulse.kind == "when"]
    events = solution.events.t[np.isin(solution.events.impulse, with_when)]
    slack = _NEAR_ROUNDING * np.abs(events)
    frames = solution.t[solution.t < solution.t_final]
    return bool(np.any(frames.searchsorted(events - slack) < frames.searchsorted(events + slack)))


def by_tolerance(trials: Trials) -> Ladder:
    rtol = min(_LOOSEST_RTOL, _RTOL_OVER_ACCURACY * trials.accuracy)
    first = _first_run(trials, max(rtol, _TIGHTENING**2 * LEAST_RTOL))
    coarse = first
    estimates: list[Estimate] = []
    while coarse.setting.rtol > 1.01 * LEAST_RTOL:
        rtol = max(LEAST_RTOL, coarse.setting.rtol / _TIGHTENING)
        fine = trials.run_finer(replace(coarse.setting, rtol=rtol), coarse)
        ratio = _RATIO if rtol >= _NEAR_ROUNDING else _RATIO_NEAR_ROUNDING
        estimates.append(estimate(fine, trials.difference(coarse, fine), ratio))
        yield estimates[-1]

        require_progress(estimates)
        require_affordable(first, fine, (), _MORE_STEPS)
        coarse = fine
    raise OutOfReach(_ON_AN_EVENT if _has_frame_on_event(coarse) else ROUNDING)
