"""Refinement of the spectral method, in its modes and its tolerance at once.

Cheap runs find the modes at which the tail is about the accuracy. A run with that tail and that
tolerance is then checked by one with less of both. If the two differ by far too much, a third shows
whether the modes or the steps are to blame.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore._accuracy.limits import ROUNDING, require_affordable, require_progress
from rdcore._accuracy.mode_counts import Modes, fast_count, first_shape
from rdcore._accuracy.spectral_trials import SpectralTrials, has_few_modes
from rdcore._accuracy.trials import (
    LARGEST_RATIO,
    Estimate,
    Ladder,
    OutOfReach,
    Setting,
    Shape,
    Trial,
    estimate,
)
from rdcore._pde.spectral.watch import FRONT
from rdcore.errors import SolverError

_LOOSEST_RTOL = 1e-2
_LEAST_RTOL = 1e-13
_ORDER = 0.75  # the error in time goes as this power of rtol, or a higher one
_STEP_ORDER = 3.5  # and as this power of the step

_TIGHTENING = 8  # from a run to its check
_TIGHTENING_ON_FEW = 30
_MOST_TIGHTENING = 200
_THINNING = 4  # of the tail: from the accuracy to the first run, and from a run to its check
_SLOW = 0.4  # a ratio of two tails which shows that they fall slowly

# Of two runs' errors: the least ratio that is believed, and the most that shows anything.
_LEAST_RATIO = 0.15
_LEAST_OF_WORST = 1 / 30  # a frame's error, over the worst one's; two runs may agree by chance

_CHECKABLE = 2.5  # an error over the accuracy, at which the next run should pass
_WORTH_DIVIDING = 8  # and one that is worth a run to find its part in time
_POOR_GUIDE = 0.05  # a tail that says little of the modes needed
_MOST_SCOUTS = 4
_MOST_FAILURES = 2


class NeedsStencils(Exception):
    """The runs have shown that modes do not suit the problem."""


def _run_trial(trials: SpectralTrials, setting: Setting, coarser: Trial | None) -> Trial:
    """Run at a setting. Too few modes can make a run fail, so a failure gets more."""
    failures = 0
    while True:
        try:
            return trials.run_finer(setting, coarser) if coarser else trials.run(setting)
        except SolverError as error:
            is_last = failures == _MOST_FAILURES
            if trials.call.method == "auto" and (is_last or "stiff" in str(error)):
                raise NeedsStencils from None
            if is_last:
                raise
        failures += 1
        shape = tuple(fast_count(1.5 * cells) for cells in setting.shape)
        setting = replace(setting, shape=shape, rtol=max(_LEAST_RTOL, setting.rtol / 10))


def _run(trials: SpectralTrials, shape: Shape, rtol: float, coarser: Modes | None = None) -> Modes:
    setting = Setting("spectral", shape, max(rtol, _LEAST_RTOL))
    trial = _run_trial(trials, setting, coarser.trial if coarser else None)
    if trials.call.method == "auto" and any(FRONT in message for message, _ in trial.warnings):
        raise NeedsStencils
    return Modes.of(trials, trial)


def _first_to_check(trials: SpectralTrials) -> Modes:
    """A run whose tail and tolerance are both about the accuracy."""
    rtol = float(np.clip(trials.accuracy, _TIGHTENING_ON_FEW * _LEAST_RTOL, _LOOSEST_RTOL))
    shape = first_shape(trials)
    if trials.is_noisy:
        shape = trials.begin_with_noise(shape, rtol)
    first = run = _run(trials, shape, rtol if has_few_modes(shape) else _LOOSEST_RTOL)
    for _ in range(_MOST_SCOUTS):
        is_resolved = run.holds_patterns and max(run.tails) <= rtol
        if is_resolved and run.rtol <= rtol:
            break
        is_guess = max(run.tails) > _POOR_GUIDE
        aim = _LOOSEST_RTOL if is_guess else rtol
        shape = run.shape if is_resolved else run.shape_for(aim / _THINNING)
        try:
            require_affordable(first.trial, run.trial, shape, _TIGHTENING)
        except OutOfReach:
            break
        run = _run(trials, shape, min(run.rtol, aim))
    return run


def _ratio_in_space(trials: SpectralTrials, coarse: Modes, fine: Modes) -> float:
    """The finer run's error in space over the coarser one's, from their last modes."""
    pairs = [(max(coarse.tails), max(fine.tails))]
    if not trials.has_lead_in:
        before = max(trials.start_tails(coarse.shape))
        after = max(trials.start_tails(fine.shape))
        if after < before:  # a kink at a wall decays, but leaves an error of second order
            pairs.append((before**2, after**2))
    ratios = [after / (before or after) for before, after in pairs if after > 0.03 * fine.rtol]
    return max(ratios, default=0)


def _estimate(trials: SpectralTrials, coarse: Modes, fine: Modes) -> Estimate:
    by_steps = (max(1, coarse.trial.steps) / max(1, fine.trial.steps)) ** _STEP_ORDER
    by_rtol = (fine.rtol / coarse.rtol) ** _ORDER
    ratio = max(by_steps, by_rtol, _ratio_in_space(trials, coarse, fine))
    difference = trials.difference(coarse.trial, fine.trial)
    errors = estimate(fine.trial, difference, np.clip(ratio, _LEAST_RATIO, LARGEST_RATIO)).errors
    least = _LEAST_OF_WORST * min(errors.max(), trials.accuracy)
    errors = np.where(errors > 0, np.maximum(errors, least), 0)
    return Estimate(fine.trial, errors, is_confirmed=fine.holds_patterns)


def _next_to_check(trials: SpectralTrials, coarse: Modes, fine: Modes) -> Modes:
    """A run that should be near the accuracy, after two that were far from each other."""
    between = fine if fine.shape == coarse.shape else _run(trials, coarse.shape, fine.rtol)
    in_time = trials.difference(coarse.trial, between.trial).max() / trials.accuracy
    in_space = trials.difference(between.trial, fine.trial).max() / trials.accuracy
    tightening = float(np.clip(in_time ** (1 / _ORDER), _TIGHTENING, _MOST_TIGHTENING))
    rtol = min(fine.rtol, max(coarse.rtol / tightening, _TIGHTENING * _LEAST_RTOL))
    if in_space <= max(_CHECKABLE, in_time / tightening**_ORDER):
        shape = coarse.shape
    elif in_space * _ratio_in_space(trials, coarse, fine) <= _CHECKABLE:
        shape = fine.shape
    else:
        shape = fine.shape_for(max(coarse.tails) * _CHECKABLE / in_space)
    for done in (between, fine):
        if done.shape == shape and done.rtol <= 1.5 * rtol:
            return done
    return _run(trials, shape, rtol)


def by_modes(trials: SpectralTrials) -> Ladder:
    first = coarse = _first_to_check(trials)
    estimates: list[Estimate] = []
    is_slow = False
    while True:
        shape = coarse.finer_shape(_THINNING, is_slow=is_slow)
        tightening = _TIGHTENING_ON_FEW if has_few_modes(shape) else _TIGHTENING
        if estimates:
            require_affordable(first.trial, coarse.trial, shape, tightening**0.3)
        fine = _run(trials, shape, coarse.rtol / tightening, coarse)
        estimates.append(_estimate(trials, coarse, fine))
        yield estimates[-1]

        require_progress(estimates)
        if fine.rtol < _TIGHTENING * _LEAST_RTOL:
            raise OutOfReach(ROUNDING)
        is_slow = max(fine.tails) > max(_SLOW * max(coarse.tails), fine.rtol) and len(estimates) > 1
        if estimates[-1].worst <= _WORTH_DIVIDING * trials.accuracy or not fine.holds_patterns:
            coarse = fine
            continue
        require_affordable(first.trial, fine.trial, fine.shape, _MOST_TIGHTENING**0.3)
        coarse = _next_to_check(trials, coarse, fine)
