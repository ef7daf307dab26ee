"""Refinement in time alone, for a model without a grid."""

from __future__ import annotations

from dataclasses import replace

from rdcore._accuracy.limits import ROUNDING, require_affordable
from rdcore._accuracy.trials import (
    LEAST_RTOL,
    Ladder,
    OutOfReach,
    Setting,
    Trial,
    Trials,
    estimate,
)
from rdcore.errors import SolverError

_LOOSEST_RTOL = 1e-6
_RTOL_OVER_ACCURACY = 1e-3
_TIGHTENING = 100

# The finer run's error over the coarser one's. It is about a hundredth until rounding counts.
_RATIO = 0.2
_RATIO_NEAR_ROUNDING = 0.5
_NEAR_ROUNDING = 1e-12

_MORE_STEPS = 5  # at most, for that tightening


def _first_run(trials: Trials, rtol: float) -> Trial:
    try:
        return trials.run(Setting(trials.call.method, (), rtol))
    except SolverError:  # a loose tolerance can stray to where the equations fail
        return trials.run(Setting(trials.call.method, (), rtol / _TIGHTENING))


def by_tolerance(trials: Trials) -> Ladder:
    rtol = min(_LOOSEST_RTOL, _RTOL_OVER_ACCURACY * trials.accuracy)
    first = coarse = _first_run(trials, max(rtol, _TIGHTENING**2 * LEAST_RTOL))
    while coarse.setting.rtol > 1.01 * LEAST_RTOL:
        rtol = max(LEAST_RTOL, coarse.setting.rtol / _TIGHTENING)
        fine = trials.run_finer(replace(coarse.setting, rtol=rtol), coarse)
        ratio = _RATIO if rtol >= _NEAR_ROUNDING else _RATIO_NEAR_ROUNDING
        yield estimate(fine, trials.difference(coarse, fine), ratio)
        require_affordable(first, fine, (), _MORE_STEPS)
        coarse = fine
    raise OutOfReach(ROUNDING)
