"""Find each contender's cheapest size and step for a given error, in few runs on one thread.

Settings are chosen by error and by work, which a busy machine does not disturb. Those that work
cannot tell apart are all kept, for the race to decide.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import rdcore as rd
from bench.true_error_contenders import prepare
from bench.true_error_problems import SETTINGS, Problem, Setting
from bench.true_error_reference import Reference

# Even sizes with factors 2, 3 and 5.
SIZES = [n for n in range(12, 513, 2) if 30**9 % n == 0]

# One level is 4% more steps, or a tolerance that is 25% tighter.
STEP_RATIO = 1.04
RTOL_RATIO = 0.8
LOOSEST_RTOL = 0.1


@dataclass(frozen=True)
class Trial:
    setting: Setting
    error: float
    work: float  # cells times evaluations
    seconds: float  # of the processor
    final: np.ndarray


class Trials:
    """Runs one contender on one problem, never twice with the same setting."""

    def __init__(self, problem: Problem, contender: str, reference: Reference) -> None:
        self.problem = problem
        self.contender = contender
        self.reference = reference
        self._done: dict[Setting, Trial] = {}

    def __call__(self, setting: Setting) -> Trial:
        if setting not in self._done:
            run = prepare(self.problem, self.contender, setting, threads=1)
            began = time.process_time()
            outcome = run()
            seconds = time.process_time() - began
            error = self.reference.error(outcome.final)
            work = outcome.evaluations * setting.cells**self.problem.ndim
            self._done[setting] = Trial(setting, error, work, seconds, outcome.final)
            print(f"#   {setting}: error {error:.2e}, work {work:.2e}, {seconds:.2f} s", flush=True)
        return self._done[setting]


def _refined(setting: Setting, levels: int) -> Setting:
    """The setting with shorter steps, or with longer ones if `levels` is negative."""
    if setting.steps:
        return replace(setting, steps=max(1, round(setting.steps * STEP_RATIO**levels)))
    rtol = min(setting.rtol * RTOL_RATIO**levels, LOOSEST_RTOL)
    return replace(setting, rtol=float(f"{rtol:.2g}"))


def _longest_step(
    error_of: Callable[[Setting], float], start: Setting, target: float, order: int
) -> Setting | None:
    """The loosest refinement of `start` that meets the target; None if a few tries find none."""
    slope = order * math.log(STEP_RATIO) if start.steps else -math.log(RTOL_RATIO) * 0.8
    failing = -math.inf
    passing = math.inf
    errors: dict[int, float] = {}
    level = 0
    while passing - failing > 1 and len(errors) < (12 if passing < math.inf else 4):
        error = error_of(_refined(start, level))
        errors[level] = error
        if error <= target:
            passing = level
            if error > 0.95 * target:  # there is next to nothing left to gain
                break
        else:
            failing = level
        if passing - failing < math.inf and (len(errors) > 4 or errors[failing] > 30 * target):
            level = (passing + failing) // 2  # the error follows no power law here
        else:
            jump = math.ceil(np.clip(math.log(max(error, 1e-16) / target) / slope, -20, 12))
            least = len(errors) - 1 or 1  # gather speed where the error hardly moves
            if passing - failing == math.inf and abs(jump) < least:
                jump = -least if error <= target else least
            level = min(max(level + jump, failing + 1), passing - 1)
    return None if passing == math.inf else _refined(start, passing)


def _smallest_size(trials: Trials, fine: Setting, sizes: list[int], target: float) -> int | None:
    """Walk from the size of `fine` to the smallest that meets the target with its short steps."""

    def is_enough(index: int) -> bool:
        return trials(replace(fine, cells=sizes[index])).error <= target

    index = min(range(len(sizes)), key=lambda i: abs(sizes[i] - fine.cells))
    if is_enough(index):
        while index > 0 and is_enough(index - 1):
            index -= 1
        return sizes[index]
    larger = (i for i in range(index + 1, len(sizes)) if sizes[i] <= 2 * fine.cells)
    return next((sizes[i] for i in larger if is_enough(i)), None)


def _sizes_and_steps(trials: Trials, fine: Setting, sizes: list[int], target: float) -> list[Trial]:
    """The smallest size at its longest step, and up to two more that need about as little work."""
    smallest = _smallest_size(trials, fine, sizes, target)
    if smallest is None:
        return []

    def tuned(start: Setting) -> Trial:
        return trials(_longest_step(lambda each: trials(each).error, start, target, order=4))

    found = [tuned(replace(fine, cells=smallest))]
    for cells in [n for n in sizes if n > smallest][:2]:
        best = min(found, key=lambda trial: trial.work)
        start = replace(best.setting, cells=cells)
        growth = (cells / best.setting.cells) ** trials.problem.ndim
        allowance = 1.4 if cells % 16 == 0 else 1  # for its faster transforms
        start = _refined(start, math.floor(math.log(allowance / growth, STEP_RATIO)))
        if trials(start).error <= target:
            found.append(tuned(start))
    least = min(trial.work for trial in found)
    return [trial for trial in found if trial.work <= 1.4 * least]


def spectral(trials: Trials, target: float) -> list[Trial]:
    """The finalists of a peer, or of rdcore's "spectral"."""
    problem = trials.problem
    cells, steps = problem.reference
    known = SETTINGS.get((problem.name, "scipy", target))
    if known:
        fine = Setting(known[0].cells, round(1.3 * known[0].steps))
    else:
        coarsening = target / 1e-5
        fine = Setting(round(cells / coarsening**0.11), round(1.1 * steps / coarsening**0.25))
    if trials.contender == "spectral":
        by_dt = replace(fine, steps=2 * fine.steps, method="spectral")
        by_rtol = replace(by_dt, steps=None, rtol=target / 1000)
        found = _sizes_and_steps(trials, by_dt, SIZES, target)
        return found + _sizes_and_steps(trials, by_rtol, SIZES, target)
    found = _sizes_and_steps(trials, fine, SIZES, target)
    if trials.contender == "exponax" and found:
        # Dealiasing can win only if it is accurate enough on a grid that is no larger.
        largest = max(trial.setting.cells for trial in found)
        for share in (0.667, 0.9):
            dealiased = replace(fine, cells=largest, dealias=share)
            if trials(dealiased).error <= target:
                found += _sizes_and_steps(trials, dealiased, SIZES, target)
    return found


def _stencil_steps(trials: Trials, cells: int, target: float) -> list[Trial]:
    """Each way to step with this error in time alone on a small grid, the fastest first."""
    exact = trials(Setting(cells, rtol=1e-7, method="auto")).final
    same_grid = replace(trials.reference, final=exact)
    starts = [Setting(cells, rtol=1e-4, method=method) for method in ("auto", "rkc", "adi")]
    starts.append(Setting(cells, steps=trials.problem.reference[1] // 2, method="adi"))
    found = []
    for start in starts:
        try:
            best = _longest_step(lambda s: same_grid.error(trials(s).final), start, target, order=2)
        except rd.ModelError:  # ADI does not take every model
            continue
        if best:
            found.append(trials(best))
    return sorted(found, key=lambda trial: trial.seconds)


def stencils(trials: Trials, target: float, limit: float) -> list[Trial]:
    """The finalists of rdcore's stencils, or a lower bound if a run would pass `limit` seconds.

    The error in time hardly depends on the grid, so steps are chosen on a small one. The methods'
    evaluations differ in cost, so here processor time must stand in for work.
    """
    small = trials.problem.reference[0] * 3 // 4
    first, *others = _stencil_steps(trials, small, target / 3)
    trial = first
    power = trials.problem.ndim + 1.0  # of the size, in the time of a run
    while trial.error > target:
        cells = trial.setting.cells
        wanted = min(2, 1.02 * math.sqrt(trial.error / target))
        affordable = (limit / trial.seconds) ** (1 / power)
        if affordable < min(wanted, 1.15):
            # A run that met the target would need more cells, and steps no longer than these.
            loose = _stencil_steps(trials, small, target)[0].setting
            return [trials(replace(loose, cells=cells, is_bound=True))]
        finer = 8 * math.ceil(cells * min(wanted, affordable) / 8)
        before = trial
        trial = trials(replace(trial.setting, cells=finer))
        if finer > 1.5 * cells:
            measured = math.log(trial.seconds / before.seconds, finer / cells)
            power = max(measured, trials.problem.ndim)
    cells = trial.setting.cells
    # RKC needs more stages on a finer grid, so ADI may overtake it.
    rivals = [t for t in others if t.seconds < 2 * first.seconds or t.setting.method == "adi"]
    distinct = {each.work: each.setting for each in rivals if each.work != first.work}
    found = [trial, *(trials(replace(each, cells=cells)) for each in distinct.values())]
    best = min((each for each in found if each.error <= target), key=lambda each: each.seconds)
    # The errors in time and in space may partly cancel, which allows longer steps.
    for _ in range(3):
        found.append(trials(_refined(best.setting, -6 if best.setting.steps else -3)))
        if found[-1].error > target:
            break
        found.remove(best)
        best = found[-1]
    return [each for each in found if each.error <= target and each.seconds <= 1.3 * best.seconds]
