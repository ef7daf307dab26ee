"""Choose how to refine a call, refine it until its error is shown to be small, and deliver it."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from rdcore._accuracy.maps import by_rounding
from rdcore._accuracy.sharpness import is_sharp
from rdcore._accuracy.spectral import NeedsStencils, by_modes
from rdcore._accuracy.spectral_trials import SpectralTrials
from rdcore._accuracy.stencil_trials import StencilTrials
from rdcore._accuracy.stencils import by_stencils
from rdcore._accuracy.tolerance import by_tolerance
from rdcore._accuracy.trials import Engine, Estimate, OutOfReach, Trials
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._pde.methods import METHODS
from rdcore._pde.methods.map import NO_ACCURACY
from rdcore._pde.methods.spectral import expansion_for
from rdcore._pde.spectral.watch import invader
from rdcore._run.options import Call
from rdcore.errors import AccuracyWarning, ModelError
from rdcore.model import features_of, parsed
from rdcore.network import Network
from rdcore.solution import Solution

_UNRESOLVED_TEXT = 0.03  # the last modes' share of a start, on four times the call's cells


def _suits_modes(trials: SpectralTrials) -> bool:
    options = trials.call.options
    try:
        METHODS["spectral"].scope.require(features_of(trials.call.model))
        expansion_for(trials.on_grid, options)
    except ModelError:
        return False
    if is_sharp(trials) or trials.has_unresolved_text(_UNRESOLVED_TEXT):
        return False
    with np.errstate(all="ignore"):
        return not invader(trials.on_grid, trials.initial, options.t0, options.span)


def _with_modes(call: Call, engine: Engine) -> SpectralTrials | None:
    """The trials of the spectral method, if it was named or suits the call."""
    if call.method == "spectral":
        trials = SpectralTrials(call, engine)
        expansion_for(trials.on_grid, call.options)
        return trials
    if call.method != "auto":
        return None
    options = replace(call.options, gives_way_if_stiff=True)
    trials = SpectralTrials(replace(call, options=options), engine)
    return trials if _suits_modes(trials) else None


class Search:
    """The ever finer runs of one call. `reach` goes on from the last of them."""

    trials: Trials
    best: Estimate

    def __init__(self, call: Call, engine: Engine) -> None:
        assert call.options.accuracy is not None
        self._call = call
        self._engine = engine
        self.obstacle = ""  # why no finer run can be made
        self._is_begun = False
        if call.grid is None:
            self.trials = Trials(call, engine)
            is_map = parsed(call.model).system.is_map
            self._ladder = by_rounding(self.trials) if is_map else by_tolerance(self.trials)
        elif parsed(call.model).system.is_map:
            raise ModelError(NO_ACCURACY)
        elif isinstance(call.grid, Network):  # it has no error in space
            self.trials = Trials(call, engine)
            self._ladder = by_tolerance(self.trials)
        elif with_modes := _with_modes(call, engine):
            self.trials = with_modes
            self._ladder = by_modes(with_modes)
        else:
            self._take_stencils()

    def _take_stencils(self) -> None:
        self.trials = StencilTrials(self._call, self._engine)
        self._ladder = by_stencils(self.trials)
        self._is_begun = False

    def _refine(self) -> None:
        may_give_way = isinstance(self.trials, SpectralTrials) and self._call.method == "auto"
        try:
            self.best = next(self._ladder)
        except OutOfReach as obstacle:
            self.obstacle = str(obstacle)
        except (NeedsStencils, ModelError):  # a series can dip to where a model is ill-posed
            if not may_give_way:
                raise
            self._take_stencils()
        else:
            self._is_begun = True

    def _has_reached(self, accuracy: float) -> bool:
        return self._is_begun and self.best.is_confirmed and self.best.worst <= accuracy

    def reach(self, accuracy: float) -> None:
        """Refine until the error is below `accuracy`, or until that proves out of reach."""
        while not (self.obstacle or self._has_reached(accuracy)):
            self.trials.accuracy = accuracy
            self._refine()

    def ranges(self) -> Array:
        return self.trials.ranges_of(self.best.trial)

    def solution(self) -> Solution:
        return self.trials.delivered(self.best.trial.solution, self.best.errors)


def _shortfall(search: Search, solution: Solution, accuracy: float) -> str:
    errors = search.best.errors
    if search.best.worst <= accuracy:
        return (
            f"accuracy={accuracy:g} was not confirmed, because {search.obstacle}. The last two "
            "runs agree, but may do so by chance, so .error may be too small in any frame."
        )
    t = np.append(solution.t, solution.t_final)[np.argmax(errors > accuracy)]
    return (
        f"accuracy={accuracy:g} was not reached, because {search.obstacle}. The error first "
        f"exceeds it at t = {t:g}, and is about {errors[-1]:.2g} of the range at the end; see "
        ".error for each frame. Ask for less accuracy, or end the run earlier."
    )


def solve_to_accuracy(call: Call, engine: Engine) -> Solution:
    """The solution of a call with `accuracy=`, and the warnings of the run that gave it."""
    accuracy = call.options.accuracy
    assert accuracy is not None
    search = Search(call, engine)
    search.reach(accuracy)
    solution = search.solution()
    for message, category in search.best.trial.warnings:
        warn(message, category)
    if search.obstacle:
        warn(_shortfall(search, solution, accuracy), AccuracyWarning)
    seconds = time.perf_counter() - call.options.started
    return replace(solution, stats=replace(solution.stats, seconds=seconds))
