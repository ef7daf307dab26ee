"""Refinement of the spectral method, in its modes and its tolerance at once.

One number sets a run: rtol, which is also about the share of the solution in its last modes. The
error is proportional to it, by a factor that two runs show.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rdcore._accuracy.limits import ROUNDING, require_affordable, require_progress
from rdcore._accuracy.patterns import pattern_wavenumber
from rdcore._accuracy.spectral_trials import SpectralTrials
from rdcore._accuracy.trials import Estimate, Ladder, OutOfReach, Setting, Shape, Trial, estimate
from rdcore._base.checks import Array
from rdcore._language.calculus import well_mixed
from rdcore._language.expr import POSITION, leaf
from rdcore._language.numeric import bind
from rdcore._pde.spectral.transforms import next_fast_size
from rdcore._pde.spectral.watch import FRONT
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.series import TAIL, FieldSeries, tail_of
from rdcore.errors import SolverError

_LOOSEST_RTOL = 5e-3
_LEAST_RTOL = 1e-13
_TIGHTENING = (4, 100)  # the least and the most, in one refinement
_TAIL_OVER_RTOL = 3
_NEGLIGIBLE_TAIL = 1e-4  # over rtol

_LEAST_MODES = 16
_MORE_MODES = (1.15, 2.0)  # the least and the most, in one refinement
_SLOW = 0.4  # a ratio of two tails at which the modes are doubled
_SEEN = 0.03  # the share of a profile that the first run may lack
_HARMONICS = (1.4, 2.5)  # of a pattern's wavenumber: that a run must hold, and that the first does

_TIME_ORDER = 3.5
_RATIOS = (
    0.15,
    0.8,
)  # of two runs' errors: the least that is believed, and the most that shows any
_AIM = 0.6  # of the accuracy, so that a prediction seldom just fails
_MOST_LOOKS = 8  # at the modes of a run's frames
_MOST_FAILURES = 2


class NeedsStencils(Exception):
    """The runs have shown that modes do not suit the problem."""


@dataclass(frozen=True)
class _Rung:
    """A run, with what its modes show."""

    trial: Trial
    remainders: list[Array]  # for each axis
    least_shape: Shape  # that holds the patterns which its states would grow

    @property
    def tails(self) -> list[float]:
        return list(map(tail_of, self.remainders))

    @property
    def holds_patterns(self) -> bool:
        return all(np.greater_equal(self.trial.setting.shape, self.least_shape))


def _fast(modes: float) -> int:
    return next_fast_size(max(modes, _LEAST_MODES), 8 if modes <= 48 else 16)


def _modes_for(trials: SpectralTrials, k: float) -> list[float]:
    assert trials.call.grid is not None
    return [k * length / math.pi for length in trials.call.grid.size]


def _share_of_modes(remainders: Array, tail: float) -> float:
    """The multiple of a series' modes with which its tail would be that small."""
    last = len(remainders) - 1
    if tail_of(remainders) <= tail:
        return int(np.argmax(remainders <= tail)) / max(1, last) / (1 - TAIL)
    half = remainders[last // 2]
    decay = math.log(half / tail_of(remainders)) / (0.5 - TAIL)  # over all the modes
    return 1 + math.log(tail_of(remainders) / tail) / decay / (1 - TAIL) if decay > 0 else math.inf


def _profile_modes(trials: SpectralTrials) -> list[float]:
    """The modes in which the narrow features of the equations and the impulses show at all."""
    on_grid = trials.on_grid
    options = trials.call.options
    roots = [e for e in well_mixed([*on_grid.rhs, *trials.effects]) if e.depends & POSITION]
    means = trials.initial.reshape(len(trials.initial), -1).mean(axis=1)
    # An absent species would hide the profile of its own rate.
    state = bind("var", dict(zip(on_grid.variables, np.where(means, means, 0.3), strict=True)))
    series = FieldSeries.of_medium(on_grid)
    modes = [0.0] * len(trials.shape)
    for root in roots:
        for t in options.t0 + options.span * np.array([0.05, 0.4, 0.85]):
            profile = np.nan_to_num(
                on_grid.habitat(on_grid.evaluate(root, state | {leaf("time"): t}))
            )
            for axis, cells in enumerate(trials.shape if np.ptp(profile) else ()):
                share = _share_of_modes(series.remainders(profile, axis) / np.ptp(profile), _SEEN)
                modes[axis] = max(modes[axis], cells * min(share, _MORE_MODES[1]))
    return modes


def _first_shape(trials: SpectralTrials, rtol: float) -> Shape:
    options = trials.call.options
    k = pattern_wavenumber(trials.on_grid, trials.initial[:, None], options.t0, options.span)
    needed = np.maximum(_modes_for(trials, _HARMONICS[1] * k), _profile_modes(trials))
    if trials.is_noisy:
        shape = tuple(map(_fast, needed))
        if any(np.less(shape, trials.shape)):
            trials.run_lead_in(shape, rtol)
        return shape if trials.has_lead_in else tuple(map(_fast, np.maximum(needed, trials.shape)))
    shares = [min(_share_of_modes(each, _SEEN), _MORE_MODES[1]) for each in trials.start_remainders]
    return tuple(map(_fast, np.maximum(needed, np.multiply(shares, trials.shape))))


def _rung(trials: SpectralTrials, trial: Trial) -> _Rung:
    if any(FRONT in message for message, _ in trial.warnings) and trials.call.method == "auto":
        raise NeedsStencils
    solution = trial.solution
    options = trials.call.options
    between = np.flatnonzero((options.t0 < solution.t) & (solution.t < solution.t_final))
    picked = np.append(between[:: len(between) // _MOST_LOOKS + 1], -1)
    states = trial.states
    remainders = trials.remainders(states[:, picked], trials.ranges(states))
    on_grid = ModelOnGrid(solution.model, solution.grid)
    k = pattern_wavenumber(on_grid, states[:, picked], solution.t_final, options.span)
    return _Rung(trial, remainders, tuple(map(math.ceil, _modes_for(trials, _HARMONICS[0] * k))))


def _next_shape(trials: SpectralTrials, rung: _Rung, rtol: float, is_slow: bool) -> Shape:
    shape = rung.trial.setting.shape
    lacking = [0.0] * len(shape) if trials.has_lead_in else trials.start_tails(shape)
    found = []
    for axis, cells in enumerate(shape):
        share = _share_of_modes(rung.remainders[axis], _TAIL_OVER_RTOL * rtol)
        share = _MORE_MODES[1] if is_slow else float(np.clip(share, *_MORE_MODES))
        if (
            max(rung.tails[axis], lacking[axis]) < _NEGLIGIBLE_TAIL * rtol
            and not trials.has_lead_in
        ):
            share = 1
        found.append(_fast(max(share * cells, rung.least_shape[axis])))
    return tuple(found)


def _ratio_in_space(trials: SpectralTrials, coarse: _Rung, fine: _Rung) -> float:
    """The finer run's error in space over the coarser one's, from their last modes."""
    pairs = [(max(coarse.tails), max(fine.tails))]
    if not trials.has_lead_in:
        before, after = (
            max(trials.start_tails(each.trial.setting.shape)) for each in (coarse, fine)
        )
        # A kink at a wall decays, but leaves an error of second order.
        pairs += [(before**2, after**2)] if after < before else []
    rtol = fine.trial.setting.rtol
    counted = [after / before if before else 1 for before, after in pairs if after > 0.03 * rtol]
    return max(counted, default=0)


def _estimate(trials: SpectralTrials, coarse: _Rung, fine: _Rung) -> Estimate:
    in_time = (max(1, coarse.trial.steps) / max(1, fine.trial.steps)) ** _TIME_ORDER
    ratio = float(np.clip(max(in_time, _ratio_in_space(trials, coarse, fine)), *_RATIOS))
    found = estimate(fine.trial, trials.difference(coarse.trial, fine.trial), ratio)
    return found if fine.holds_patterns else found._replace(errors=np.maximum(found.errors, 1))


def _run(trials: SpectralTrials, setting: Setting, coarser: Trial | None) -> Trial:
    """Run at a setting. Too few modes can make a run fail, so a failure gets more."""
    for failures in range(_MOST_FAILURES + 1):
        try:
            return trials.run_finer(setting, coarser) if coarser else trials.run(setting)
        except SolverError as error:
            if trials.call.method == "auto" and (
                failures == _MOST_FAILURES or "stiff" in str(error)
            ):
                raise NeedsStencils from None
            if failures == _MOST_FAILURES:
                raise
        shape = tuple(_fast(1.5 * cells) for cells in setting.shape)
        setting = replace(setting, shape=shape, rtol=max(_LEAST_RTOL, setting.rtol / 10))
    raise AssertionError


def by_modes(trials: SpectralTrials, accuracy: float) -> Ladder:
    # The first run is a cheap look at the modes. It is often too coarse to check the second.
    rtol = float(
        np.clip(accuracy / 3, _TIGHTENING[1] * _LEAST_RTOL, _LOOSEST_RTOL / _TIGHTENING[0])
    )
    rough = min(_LOOSEST_RTOL, _TIGHTENING[0] * rtol * 2)
    first = _run(trials, Setting("spectral", _first_shape(trials, rtol), rough), None)
    coarse = _rung(trials, first)
    estimates: list[Estimate] = []
    is_slow = False
    while True:
        rtol = min(rtol, coarse.trial.setting.rtol / _TIGHTENING[0])
        shape = _next_shape(trials, coarse, rtol, is_slow)
        if estimates:
            require_affordable(
                first, coarse.trial, shape, (coarse.trial.setting.rtol / rtol) ** 0.3
            )
        fine = _rung(trials, _run(trials, Setting("spectral", shape, rtol), coarse.trial))
        estimates.append(_estimate(trials, coarse, fine))
        yield estimates[-1]

        require_progress(estimates[1:])
        rtol = fine.trial.setting.rtol
        if rtol < _TIGHTENING[0] * _LEAST_RTOL:
            raise OutOfReach(ROUNDING)
        # The next run is checked against this one, so it is this one's error that must be small.
        in_space = max(fine.tails) / (max(coarse.tails) or 1)
        likely = estimates[-1].worst * min(
            1, max(rtol / coarse.trial.setting.rtol, in_space) / _RATIOS[0]
        )
        is_slow = (
            in_space > _SLOW and max(fine.tails) > _TAIL_OVER_RTOL * rtol and len(estimates) > 1
        )
        tightening = _TIGHTENING[0] if len(estimates) == 1 else likely / (_AIM * accuracy) / 2
        rtol = max(_LEAST_RTOL, rtol / float(np.clip(tightening, *_TIGHTENING)))
        coarse = fine
