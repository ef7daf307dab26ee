"""Refinement of stencils: first the tolerance, where that is cheap, and then the cells.

The error is the sum of a part in time, from two runs on one grid, and a part in space, from runs on
two grids.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rdcore._accuracy.edges import Edges
from rdcore._accuracy.limits import (
    ROUNDING,
    is_affordable,
    require_affordable,
    require_progress,
)
from rdcore._accuracy.stencil_trials import StencilTrials
from rdcore._accuracy.trials import (
    Estimate,
    Ladder,
    OutOfReach,
    Setting,
    Trial,
    estimate,
    for_frames,
)
from rdcore._base.checks import Array
from rdcore.errors import SolverError

_LOOSEST_RTOL = 1e-3
_LEAST_RTOL = 1e-12
_TIME_ORDER = 2 / 3  # the error of a run goes as this power of rtol
_TIME_SHARE = 0.4  # of the accuracy
_TIGHTENING = (8, 300)  # the least and the most, in one refinement
_UNLIKE = 0.1  # runs that differ by this much of the range have unlike errors in time

_FINER = (1.5, 3.0)  # the least and the most cells along an axis, over the last run's
_AIM = 0.7  # of the accuracy, so that a prediction seldom just fails
_NEXT_GRID = 16  # its work over the first one's, at most

_ASSUMED_ORDER = 1.5  # in space, until three grids show it
_ORDERS = np.linspace(0.5, 2, 31)
_SAFETY = 1.2
_LARGEST_RATIO = 0.8  # of two runs' errors, at which their difference still shows something
_SHIFT_SAFETY = 10  # the effect of moving an edge, over that of moving the solution as far


def _parts(trials: StencilTrials, trial: Trial) -> int:
    return trials.parts_of(trial.setting.shape)[0]


def _first_run(trials: StencilTrials) -> Trial:
    rtol = 2 * trials.accuracy ** (1 / _TIME_ORDER)
    rtol = float(np.clip(rtol, _TIGHTENING[1] * _LEAST_RTOL, _LOOSEST_RTOL))
    parts = trials.least_parts(trials.initial[:, None])
    try:
        return trials.run(Setting(trials.call.method, trials.shape_at(parts), rtol))
    except SolverError:  # the grid or the tolerance may be to blame
        return trials.run(Setting(trials.call.method, trials.shape_at(3 * parts), rtol / 30))


def _converged_in_time(trials: StencilTrials, first: Trial) -> Estimate:
    """A run on the first grid whose error in time is small, or as small as it will get."""
    estimates: list[Estimate] = []
    coarse = first
    tightening: float = _TIGHTENING[0]
    while True:
        rtol = max(_LEAST_RTOL, coarse.setting.rtol / tightening)
        fine = trials.run_finer(replace(coarse.setting, rtol=rtol), coarse)
        ratio = min(_LARGEST_RATIO, 1.5 * (rtol / coarse.setting.rtol) ** _TIME_ORDER)
        found = estimate(fine, trials.difference(coarse, fine), ratio)
        estimates.append(found)
        excess = found.worst / (_TIME_SHARE * trials.accuracy)
        if excess <= 1 or rtol == _LEAST_RTOL:
            return found
        tightening = float(np.clip((excess / _AIM) ** (1 / _TIME_ORDER), *_TIGHTENING))
        try:
            require_progress(estimates)
            require_affordable(first, fine, fine.setting.shape, _NEXT_GRID * tightening ** (1 / 3))
        except OutOfReach:
            return found
        coarse = fine


def _observed_order(parts: list[int], differences: list[Array]) -> float:
    """The order p at which errors of parts⁻ᵖ would give the last two differences."""
    if len(differences) < 2 or not differences[-1].any() or not differences[-2].any():
        return _ASSUMED_ORDER
    a, b, c = (count**-_ORDERS for count in parts[-3:])
    misfits = np.log((a - b) / (b - c) * differences[-1].max() / differences[-2].max())
    return float(_ORDERS[np.abs(misfits).argmin()])


def _steepest(trials: StencilTrials, trial: Trial) -> float:
    """The largest difference of neighbouring cells after the start, as a share of the range."""
    states = trial.states[:, 1:]
    ranges = trials.ranges_of(trial)
    if trial.solution.grid is not None and trial.solution.grid.mask is not None:
        states = np.where(trial.solution.grid.mask, states, np.nan)
    steepest = 0.0
    for axis in range(2, states.ndim):
        steps = np.nan_to_num(np.abs(np.diff(states, axis=axis))).reshape(len(states), -1)
        shares = steps.max(axis=1, initial=0) / np.where(ranges > 0, ranges, 1)
        steepest = max(steepest, shares.max())
    return steepest


class _Grids:
    """The grids that have been run, and what their differences show about the error in space."""

    def __init__(self, trials: StencilTrials, first: Trial) -> None:
        self.trials = trials
        self.edges = Edges(trials)
        self.parts = [_parts(trials, first)]
        self.differences: list[Array] = []
        self.order = _ASSUMED_ORDER

    def add(self, coarse: Trial, fine: Trial) -> Array:
        """Compare a run with the last, and give its error in space."""
        trials = self.trials
        difference = trials.difference(coarse, fine)
        self.parts.append(_parts(trials, fine))
        self.differences.append(difference)
        self.order = _observed_order(self.parts, self.differences)
        if not self.edges.are_all_straight:
            return self._with_erratic_edges(fine)
        ratio = min(_LARGEST_RATIO, _SAFETY * (self.parts[-2] / self.parts[-1]) ** self.order)
        at_edges = self.edges.ratio(coarse.setting.shape, fine.setting.shape)
        if at_edges <= _LARGEST_RATIO:
            return estimate(fine, difference, max(ratio, at_edges)).errors
        # Both grids put an edge in much the same wrong place, which their difference cannot show.
        unseen = (
            _SHIFT_SAFETY * self.edges.cells_moved(fine.setting.shape) * _steepest(trials, fine)
        )
        return estimate(fine, difference, ratio).errors + unseen * (difference > 0)

    def _with_erratic_edges(self, fine: Trial) -> Array:
        """An edge that is curved or moves leaves an error of first order, with a varying factor.

        So two grids may agree by chance, and the difference before theirs counts too.
        """
        difference = self.differences[-1]
        if len(self.differences) > 1:
            earlier = for_frames(self.differences[-2], len(difference))
            difference = np.maximum(difference, earlier * (self.parts[-3] / self.parts[-2]) ** 2)
        self.order = min(self.order, 1)
        ratio = min(_LARGEST_RATIO, _SAFETY * self.parts[-2] / self.parts[-1])
        return estimate(fine, difference, ratio).errors

    @property
    def are_enough(self) -> bool:
        return len(self.parts) > 2 or self.edges.are_all_straight

    def best_parts(self, least: int) -> int:
        """The fewest from `least` to twice that with which the straight edges converge in step."""
        last = self.trials.shape_at(self.parts[-1])
        candidates = range(least, 2 * least)
        ratios = [self.edges.ratio(last, self.trials.shape_at(each)) for each in candidates]
        in_step = max(min(ratios), (self.parts[-1] / least) ** _ASSUMED_ORDER)
        if in_step > _LARGEST_RATIO:
            return least
        return next(each for each, r in zip(candidates, ratios, strict=True) if r <= in_step)


def _next_parts(grids: _Grids, first: Trial, last: Estimate) -> int:
    """Those that should reach the accuracy or, if they cost too much, the fewest that show more."""
    trials = grids.trials
    parts = grids.parts[-1]
    finer = (last.worst / (_AIM * trials.accuracy)) ** (1 / grids.order)
    if _FINER[1] < finer < _FINER[0] * _FINER[1]:  # two steps, of which the last is the least
        finer /= _FINER[0]
    fewest = math.ceil(_FINER[0] * parts)
    wanted = math.ceil(np.clip(finer, *_FINER) * parts)
    for count in (grids.best_parts(wanted), wanted):
        if is_affordable(first, last.trial, trials.shape_at(count), (count / parts) ** 1.5):
            return count
    require_affordable(first, last.trial, trials.shape_at(fewest), (fewest / parts) ** 1.5)
    return fewest


def by_stencils(trials: StencilTrials) -> Ladder:
    first = _first_run(trials)
    in_time_alone = _converged_in_time(trials, first)
    coarse = in_time_alone.trial
    in_time = in_time_alone.errors
    grids = _Grids(trials, first)
    count = max(2 * grids.parts[0], trials.least_parts(trials.on_own_cells(coarse.states)))
    count = grids.best_parts(count)
    estimates: list[Estimate] = []
    is_time_known = False
    while True:
        # The error in time falls too, so that a part which this grid adds shows in the difference.
        excess = in_time.max() / (_TIME_SHARE * trials.accuracy)
        tightening = np.clip(excess**2, count / grids.parts[-1], _TIGHTENING[1])
        rtol = max(_LEAST_RTOL, coarse.setting.rtol / float(tightening))
        fine = trials.run(replace(coarse.setting, shape=trials.shape_at(count), rtol=rtol))
        in_space = grids.add(coarse, fine)
        in_time = in_time * (rtol / coarse.setting.rtol) ** (0.75 * _TIME_ORDER)
        is_alike = grids.differences[-1].max() < _UNLIKE
        if is_alike and estimates and not is_time_known:
            looser = replace(coarse.setting, rtol=min(0.01, _TIGHTENING[0] * coarse.setting.rtol))
            difference = trials.difference(trials.run(looser), coarse)
            in_time = estimate(coarse, difference, 1.5 * _TIGHTENING[0] ** -_TIME_ORDER).errors
        is_time_known |= is_alike
        found = Estimate(fine, in_space + for_frames(in_time, len(in_space)), grids.are_enough)
        estimates.append(found)
        yield found

        require_progress(estimates)
        if rtol == _LEAST_RTOL and in_time.max() > trials.accuracy:
            raise OutOfReach(ROUNDING)
        count = _next_parts(grids, first, found)
        coarse = fine
