"""Refinement of the spectral method, in its modes and its tolerance at once.

Cheap runs find the modes for a run whose error should be a few times the accuracy. One with more
modes and a tighter tolerance should then be within it, and their difference shows whether it is. If
not, that difference says how much finer the next run must be.
"""

from __future__ import annotations

import math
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

_FIRST_RTOL = 0.8  # over the accuracy; the error in time is mostly 1 to 8 times rtol
_TIGHTENING_ON_FEW = 30  # from a run to its check
_MOST_TIGHTENING = 200
_SLOW = 0.4  # a ratio of two tails which shows that they fall slowly

# Of two runs' errors: the least ratio that is believed, and the largest that is planned.
_LEAST_RATIO = 0.15
_MILDEST_RATIO = 0.3
_LEAST_OF_WORST = 1 / 5  # a frame's error, over the worst one's; two runs may agree by chance
_IN_LEAD_IN = 1 / 30  # of the accuracy: an error that both runs share, if they begin from one

# As multiples of the accuracy: the errors that are planned for a last run and for the one before
# it, and one that is too far off for the next run to be the last.
_AIM = 0.6
_CHECKABLE = 3
_FAR_OFF = 8

_TAIL_MARGIN = 4  # a tail over a checkable one, with which a run may still be checkable
_MOST_OVER_TAIL = 30  # an error over the tail, beyond which the steps are suspected
_POOR_GUIDE = 0.04  # a tail that says little of the modes needed
_WORTH_SAVING = 1.6  # a ratio of the numbers of modes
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


def _checkable_tail(accuracy: float) -> float:
    """The tail of a run whose error in space is about the accuracy.

    That error is about half of a small tail. A large one changes the dynamics, and can do far more.
    """
    return min(1.5 * accuracy, 0.07 * math.sqrt(accuracy))


def _thrifty_shape(run: Modes, tail: float) -> Shape:
    """The modes for that tail, or for twice as much if a gap in the fast sizes lies between."""
    enough = run.shape_for(tail)
    fewer = run.shape_for(2 * tail)
    return fewer if math.prod(enough) > _WORTH_SAVING * math.prod(fewer) else enough


def _first_to_check(trials: SpectralTrials) -> Modes:
    """A run whose error should be a few times the accuracy, after cheap ones to find its modes."""
    accuracy = float(np.clip(trials.accuracy, _TIGHTENING_ON_FEW * _LEAST_RTOL, _LOOSEST_RTOL))
    shape = first_shape(trials)
    if trials.is_noisy:
        shape = trials.begin_with_noise(shape, accuracy)
    rtol = _FIRST_RTOL * accuracy if has_few_modes(shape) else _LOOSEST_RTOL
    first = run = _run(trials, shape, rtol)
    loosest = _LOOSEST_RTOL
    for _ in range(_MOST_SCOUTS):
        is_guess = max(run.tails) > _POOR_GUIDE
        is_resolved = not is_guess and max(run.tails) <= _TAIL_MARGIN * _checkable_tail(accuracy)
        if is_resolved and run.holds_patterns and run.rtol <= accuracy:
            break
        if run.rtol < rtol:  # it failed at first
            loosest = run.rtol
        shape = _thrifty_shape(run, _checkable_tail(_LOOSEST_RTOL if is_guess else accuracy))
        try:
            require_affordable(first.trial, run.trial, shape, 1 / _LEAST_RATIO)
        except OutOfReach:
            break
        rtol = loosest if is_guess else min(loosest, _FIRST_RTOL * accuracy)
        run = _run(trials, shape, rtol)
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
    if trials.has_lead_in:
        least = max(least, _IN_LEAD_IN * trials.accuracy)
    errors = np.where(errors > 0, np.maximum(errors, least), 0)
    return Estimate(fine.trial, errors, is_confirmed=fine.holds_patterns)


def _tighter(run: Modes, in_time: float) -> float:
    """The tolerance at which a run's error in time should fall from that to a checkable one."""
    tightening = np.clip(in_time / (_CHECKABLE * run.trials.accuracy), 1, _MOST_TIGHTENING)
    return max(run.rtol / float(tightening), _TIGHTENING_ON_FEW * _LEAST_RTOL)


def _next_to_check(trials: SpectralTrials, coarse: Modes, fine: Modes) -> Modes:
    """A run that should be checkable, after two that were far from each other.

    A third run, with the coarser one's modes, divides their difference. If the last modes can
    hardly explain it, that run has the steps that it would need if those were to blame.
    """
    difference = trials.difference(coarse.trial, fine.trial).max()
    ratio = _ratio_in_space(trials, coarse, fine)
    suspects_steps = fine.shape == coarse.shape or difference > _MOST_OVER_TAIL * max(coarse.tails)
    if suspects_steps:
        rtol = _tighter(coarse, difference)
        is_near = fine.rtol <= 1.5 * rtol
    else:
        rtol = fine.rtol
        is_near = difference * max(ratio, _LEAST_RATIO) <= _FAR_OFF * trials.accuracy
    if is_near:
        return fine
    between = _run(trials, coarse.shape, rtol)
    in_time = trials.difference(coarse.trial, between.trial).max()
    if suspects_steps and in_time > difference / 2:
        return between
    rtol = min(fine.rtol, _tighter(coarse, in_time))
    in_space = trials.difference(between.trial, fine.trial).max() / trials.accuracy
    if in_space <= _CHECKABLE:
        shape = coarse.shape
    elif in_space * ratio <= _FAR_OFF:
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
    ratio = _LEAST_RATIO
    while True:
        shape = coarse.finer_shape(ratio * max(coarse.tails), is_slow=is_slow)
        tightening = _TIGHTENING_ON_FEW if has_few_modes(shape) else ratio ** (-1 / _ORDER)
        if estimates:
            require_affordable(first.trial, coarse.trial, shape, tightening**0.3)
        fine = _run(trials, shape, coarse.rtol / tightening, coarse)
        estimates.append(_estimate(trials, coarse, fine))
        yield estimates[-1]

        require_progress(estimates)
        if fine.rtol * _LEAST_RATIO < _LEAST_RTOL:
            raise OutOfReach(ROUNDING)
        is_slow = max(fine.tails) > max(_SLOW * max(coarse.tails), fine.rtol) and len(estimates) > 1
        excess = max(1, estimates[-1].worst / trials.accuracy)
        ratio = float(np.clip(_AIM / excess, _LEAST_RATIO, _MILDEST_RATIO))
        if excess <= _FAR_OFF or not fine.holds_patterns:
            coarse = fine
            continue
        require_affordable(first.trial, fine.trial, fine.shape, _MOST_TIGHTENING**0.3)
        coarse = _next_to_check(trials, coarse, fine)
