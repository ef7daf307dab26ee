"""Choose how to refine a call, refine it until its error is shown to be small, and deliver it."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdcore._accuracy.sharpness import is_sharp
from rdcore._accuracy.spectral import NeedsStencils, by_modes
from rdcore._accuracy.spectral_trials import SpectralTrials
from rdcore._accuracy.stencils import StencilTrials, by_stencils
from rdcore._accuracy.tolerance import by_rounding, by_tolerance
from rdcore._accuracy.trials import Engine, Estimate, Ladder, OutOfReach, Trials
from rdcore._base.warn import warn
from rdcore._pde.methods import METHODS
from rdcore._pde.methods.spectral import expansion_for
from rdcore._pde.spectral.watch import invader
from rdcore._run.options import Call
from rdcore.errors import AccuracyWarning, ModelError
from rdcore.model import features_of, parsed
from rdcore.solution import Solution

_UNRESOLVED_TEXT = 0.03  # the last modes' share of a start, on four times the call's cells


class Finding(NamedTuple):
    """The best run of a search."""

    trials: Trials
    estimate: Estimate
    obstacle: str  # why the accuracy was not reached; empty if it was

    def solution(self) -> Solution:
        return self.trials.delivered(self.estimate.trial.solution, self.estimate.errors)


def _climb(trials: Trials, ladder: Ladder, accuracy: float) -> Finding:
    found = next(ladder)
    try:
        while found.worst > accuracy:
            found = next(ladder)
    except OutOfReach as obstacle:
        return Finding(trials, found, str(obstacle))
    return Finding(trials, found, "")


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


def search(call: Call, engine: Engine, accuracy: float) -> Finding:
    """Refine a call until its error is below `accuracy`, or until that proves out of reach."""
    options = replace(call.options, accuracy=accuracy)
    call = replace(call, options=options)
    if call.grid is None:
        trials = Trials(call, engine)
        is_map = parsed(call.model).system.is_map
        return _climb(
            trials, by_rounding(trials) if is_map else by_tolerance(trials, accuracy), accuracy
        )
    if call.method in ("auto", "spectral"):
        gives_way = replace(options, gives_way_if_stiff=call.method == "auto")
        with_modes = SpectralTrials(replace(call, options=gives_way), engine)
        try:
            if call.method == "spectral":
                expansion_for(with_modes.on_grid, options)
            if call.method == "spectral" or _suits_modes(with_modes):
                return _climb(with_modes, by_modes(with_modes, accuracy), accuracy)
        except NeedsStencils:
            pass
    with_stencils = StencilTrials(call, engine)
    return _climb(with_stencils, by_stencils(with_stencils, accuracy), accuracy)


def solve_to_accuracy(call: Call, engine: Engine) -> Solution:
    """The solution of a call with `accuracy=`, and the warnings of the run that gave it."""
    accuracy = call.options.accuracy
    assert accuracy is not None
    finding = search(call, engine, accuracy)
    solution = finding.solution()
    for message, category in finding.estimate.trial.warnings:
        warn(message, category)
    if finding.obstacle:
        errors = finding.estimate.errors
        first = int(np.argmax(errors > accuracy))
        t = np.append(solution.t, solution.t_final)[first]
        warn(
            f"accuracy={accuracy:g} was not reached, because {finding.obstacle}. The error first "
            f"exceeds it at t = {t:g}, and is about {errors[-1]:.2g} of the range at the end; see "
            ".error for each frame. Ask for less accuracy, or end the run earlier.",
            AccuracyWarning,
        )
    seconds = time.perf_counter() - call.options.started
    return replace(solution, stats=replace(solution.stats, seconds=seconds))
