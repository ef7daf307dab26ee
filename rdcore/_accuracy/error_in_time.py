"""The error of a stencil's steps. It is measured on a coarse grid, where that is cheap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore._accuracy.limits import are_lost, require_affordable, require_progress
from rdcore._accuracy.trials import LARGEST_RATIO, Estimate, OutOfReach, Trial, Trials, estimate

LEAST_RTOL = 1e-12
_LOOSEST_RTOL = 1e-3
_TIGHTENING = (8, 300)  # the least and the most, in one refinement

_ORDER = 2 / 3  # the error of a run goes as this power of rtol
_TRUSTED_ORDER = 1 / 2  # where no second run checks that
_SAFETY = 1.5

_SHARE = 0.4  # of the accuracy
_AIM = 0.7  # of that, so that a prediction seldom just fails
_NEXT_GRID = 16  # its work over the first one's, at most
_UNLIKE = 0.1  # runs that differ by this much of the range have unlike errors in time


def first_rtol(accuracy: float) -> float:
    rtol = 2 * accuracy ** (1 / _ORDER)
    return float(np.clip(rtol, _TIGHTENING[1] * LEAST_RTOL, _LOOSEST_RTOL))


def _tightened(trials: Trials, loose: Trial, tightening: float) -> Estimate:
    rtol = loose.setting.rtol / tightening
    tight = trials.run_finer(replace(loose.setting, rtol=rtol), loose)
    ratio = min(LARGEST_RATIO, _SAFETY * tightening**-_ORDER)
    return estimate(tight, trials.difference(loose, tight), ratio)


def converged_in_time(trials: Trials, first: Trial) -> Estimate:
    """A run on the first grid whose error in time is small, or as small as it will get."""
    estimates = [_tightened(trials, first, _TIGHTENING[0])]
    while True:
        last = estimates[-1].trial
        excess = estimates[-1].worst / (_SHARE * trials.accuracy)
        room = last.setting.rtol / LEAST_RTOL
        if excess <= 1 or room < _TIGHTENING[0] or are_lost(estimates):
            return estimates[-1]
        wanted = (excess / _AIM) ** (1 / _ORDER)
        tightening = min(room, float(np.clip(wanted, *_TIGHTENING)))
        try:
            require_progress(estimates)
            require_affordable(first, last, last.setting.shape, _NEXT_GRID * more_steps(tightening))
        except OutOfReach:
            return estimates[-1]
        estimates.append(_tightened(trials, last, tightening))


def more_steps(tightening: float) -> float:
    """The steps of a run with so much less rtol, over those before."""
    return float(tightening ** (_ORDER / 2))


class ErrorInTime:
    """That of the last run, carried from grid to grid."""

    def __init__(self, trials: Trials, first: Estimate) -> None:
        self._trials = trials
        self._rtol = first.trial.setting.rtol
        self._measured_on = first.trial if first.worst < _UNLIKE else None
        self._is_trusted = False
        self.errors = first.errors

    def next_rtol(self, finer: float) -> float:
        """That for so many times the cells along an axis.

        It always falls, so that an error in time which the finer grid adds shows in the difference.
        """
        excess = float(self.errors.max()) / (_SHARE * self._trials.accuracy)
        wanted = excess ** (1 / _TRUSTED_ORDER)
        most = _TIGHTENING[1] if self._is_trusted else _TIGHTENING[0]
        return max(LEAST_RTOL, self._rtol / max(finer, min(wanted, most)))

    def carry(self, coarse: Trial, fine: Trial, difference: float) -> None:
        """Go on to a finer grid. Measure again if no grid so far had a solution like its own."""
        if difference < _UNLIKE and not self._is_trusted:
            if coarse is not self._measured_on:
                tight = _tightened(self._trials, coarse, _TIGHTENING[0])
                self.errors = tight.errors / (_SAFETY * _TIGHTENING[0] ** -_ORDER)
            self._is_trusted = True
        self.errors = self.errors * (fine.setting.rtol / self._rtol) ** _TRUSTED_ORDER
        self._rtol = fine.setting.rtol
