"""When "auto" changes its method during a run on a grid.

The run pauses for a review at growing intervals of work. If fast reactions are what keeps its steps
short, and "imex" could be cheaper, it changes to that. It goes back once the first method would be
cheaper. A method that fails hands over to one that has not. If the state that it leaves is of no
use to any, another starts the run again.

Every decision depends on counts and on the state alone, so the result depends neither on the
threads nor on a stop and a resume.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rdcore._core import native
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import linearised
from rdcore._space.step_limits import Linearisation

STIFF_METHOD = "imex"
_RESCUERS = ("rkc", STIFF_METHOD)  # they treat whatever the others do

# In the units of `rd_run_work` in src_c/pde/run.h.
_FIRST_WAIT = 1000
_WORTH_A_CHANGE = 3000  # still to be done
_WAIT_TO_ELAPSED = 0.5  # the wait for a review, over the work done by the present method
_LOST_TRIAL_WAITS = 4  # after "imex" has lost although the reactions are stiff

# The solve of "imex" takes seconds to compile if twenty variables all react with each other. These
# are in arithmetic operations, except for the number of products that cost too little to count.
_COMPILING_A_PRODUCT = 1e7
_OVERHEAD_OF_WORK = 1000
_FREE_PRODUCTS = 50

# Reactions that were not stiff are looked at again once the step has changed, or the work has
# grown, by these factors. A look costs as much as hundreds of steps on a small grid.
_CALM_STEP = 0.6
_CALM_WORK = 6

_LEAST_GAIN = 1.5  # in cost, for which the method is changed
_SURE_GAIN = 3  # and for which it goes back although the reactions are stiff
_SPEEDING_UP = 1.5  # a growth of the step between reviews, which puts off the verdict
_STEPS_TO_THE_END = 10  # at the very least, in judging what "imex" could gain


@dataclass(frozen=True)
class _Traits:
    """What the choice needs to know of a method."""

    cost: float  # of a unit of its work, in stages of RKC
    stiff: float  # the step times the fastest decay, from which that is what holds it back
    limit: float = math.inf  # the most that this product can be


_TRAITS = {
    "adi": _Traits(cost=4, stiff=0.4, limit=1),
    "rk3": _Traits(cost=4, stiff=1, limit=2.5),
    "rkc": _Traits(cost=1, stiff=1.2),  # it is soon limited if the eigenvalues are complex
    STIFF_METHOD: _Traits(cost=3, stiff=math.inf),
}

_MOST_PER_STAGE = 780  # of the step times diffusion's rate, since the stages of "imex" are limited
_ADI_COST_ON_A_LINE = 20  # the solves along a lone line cannot use vector instructions


def _work_rate(method: str, step: float, diffusion: float, decay: float) -> float:
    """The work for a unit of time by a method, if accuracy allows it this step."""
    if method == STIFF_METHOD:
        work = 1 + max(3, math.sqrt(1.7 * step * diffusion), step * diffusion / _MOST_PER_STAGE)
    elif method == "rkc":
        work = 2 + math.sqrt(1 + 1.54 * step * (diffusion + decay))
    else:
        explicit = decay if method == "adi" else decay + diffusion
        work = max(1, step * explicit / _TRAITS[method].limit)
    return work / step


@dataclass
class _Record:
    """All that the decisions remember."""

    method: str
    home: str  # the method for when the reactions are not stiff
    used: list[str]  # in the order of their first use
    failed_starts: list[str]  # the methods with which the run has begun in vain
    t: float  # at the last review or change, as are the next two
    steps: int = 0
    work: int = 0
    work_at_change: int = 0
    least_wait: int = _FIRST_WAIT  # doubled at each return, so that changing to and fro dies out
    extra_wait: int = 0
    calm_step: float = 0  # when the reactions were last found not to be stiff
    calm_work: int = 0
    stiff_step: float = 0  # at the last review of "imex", which begins with very short steps
    barred: list[str] = field(default_factory=list)  # they have failed, or cannot treat the model


class MethodChoice:
    """The method of a run, and the rules by which "auto" changes it."""

    def __init__(
        self,
        method: str,
        failed_starts: Sequence[str],
        linearisation: Linearisation,
        options: Options,
        longest_step: float,
    ) -> None:
        self._record = _Record(method, method, [method], list(failed_starts), options.t0)
        self._has_fixed_steps = options.dt is not None
        self.deserves_fresh_start = False
        self._on_grid: ModelOnGrid = linearisation.on_grid
        self._initial_diffusion = linearisation.diffusion_rate
        self._t_end = options.t_end
        self._longest_step = min(longest_step, options.span / max(1, len(options.times) - 1))

    @staticmethod
    def untried(failed: Sequence[str]) -> list[str]:
        """The methods to try in turn after these have failed."""
        return [method for method in _RESCUERS if method not in failed]

    @property
    def method(self) -> str:
        return self._record.method

    @property
    def name(self) -> str:
        """Every method that has run, as in "adi+imex"."""
        return "+".join(self._record.used)

    @property
    def failed_starts(self) -> list[str]:
        return self._record.failed_starts

    def checkpoint(self) -> dict[str, Any]:
        return asdict(self._record)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._record = _Record(**checkpoint)

    def schedule_review(self, stepper: native.Stepper) -> None:
        """Begin an interval, at the end of which the stepper pauses."""
        record = self._record
        record.t = stepper.t
        record.steps = stepper.counts["steps"]
        record.work = stepper.work
        wait = max(record.least_wait, _WAIT_TO_ELAPSED * (record.work - record.work_at_change))
        stepper.pause_at(record.work + int(wait) + record.extra_wait)
        record.extra_wait = 0

    def bar(self, method: str) -> None:
        self._record.barred.append(method)

    def note_change(self, method: str, work: int) -> None:
        record = self._record
        record.method = method
        record.work_at_change = work
        record.calm_work = 0
        record.stiff_step = 0
        if method != STIFF_METHOD:
            record.home = method
        if method not in record.used:
            record.used.append(method)

    def rescuers(self) -> list[str]:
        """The methods to try in turn, now that the present one has failed."""
        self.bar(self.method)
        barred = self._record.barred
        home = self._record.home
        return self.untried(barred) if home in barred else [home, *self.untried([home, *barred])]

    def consider_fresh_start(self, can_treat: Callable[[str], bool]) -> None:
        """Decide whether a run that has stopped being finite should begin again by another method.

        ADI, for one, can accept a state at which the equations cannot be evaluated. With error
        control, a run that began by RKC has already given "imex" a sound state to go on from.
        """
        failed = self._record.failed_starts
        failed.append(self._record.used[0])
        if not self._has_fixed_steps:
            failed.append(STIFF_METHOD)
        failed += [method for method in self.untried(failed) if not can_treat(method)]
        self.deserves_fresh_start = bool(self.untried(failed))

    def review(self, stepper: native.Stepper) -> list[str]:
        """The method to change to at a pause, if there is one."""
        record = self._record
        other = self._other_method()
        elapsed = stepper.t - record.t
        work = stepper.work - record.work
        left = self._t_end - stepper.t
        if other in record.barred or elapsed <= 0 or work * left < _WORTH_A_CHANGE * elapsed:
            return []
        step = elapsed / max(1, stepper.counts["steps"] - record.steps)
        with np.errstate(all="ignore"):
            return [other] if self._pays_to_change(stepper, step, work / elapsed) else []

    def is_held_by_switch(self, stepper: native.Stepper) -> bool:
        """Whether steps across a switch are too short to go on with. At a grid's rtol none are."""
        return False

    def _other_method(self) -> str:
        return self._record.home if self.method == STIFF_METHOD else STIFF_METHOD

    def _pays_to_change(self, stepper: native.Stepper, step: float, work_rate: float) -> bool:
        pays = self._pays_to_return if self.method == STIFF_METHOD else self._pays_to_leave
        return pays(stepper, step, self._cost(self.method) * work_rate)

    def _cost(self, method: str) -> float:
        is_line = math.prod(self._on_grid.layout.shape[:2]) == 1
        return _ADI_COST_ON_A_LINE if method == "adi" and is_line else _TRAITS[method].cost

    def _cost_of_compiling(self) -> float:
        """Roughly what the kernels of "imex" cost, in stages of RKC."""
        if STIFF_METHOD in self._record.used:
            return 0
        rows, _ = linearised(self._on_grid.rhs)  # with those of shared totals
        entries = sum(map(len, rows))
        products = entries**2 / len(rows) / 3
        stage = _OVERHEAD_OF_WORK + math.prod(self._on_grid.shape) * (10 * len(rows) + entries)
        return _COMPILING_A_PRODUCT * (products - _FREE_PRODUCTS) / stage

    def _linearise(self, stepper: native.Stepper) -> Linearisation:
        return Linearisation(self._on_grid, self._on_grid.layout.fields(stepper.state), stepper.t)

    def _pays_to_leave(self, stepper: native.Stepper, step: float, cost_rate: float) -> bool:
        """Whether the reactions are stiff, and "imex" would gain if it could take long steps."""
        left = self._t_end - stepper.t
        longest = min(self._longest_step, left / _STEPS_TO_THE_END)
        if longest <= step or cost_rate * left < self._cost_of_compiling():
            return False
        if self.method == "rkc" and stepper.spectral_radius < 3 * self._initial_diffusion:
            return False
        record = self._record
        is_same_step = _CALM_STEP * step < record.calm_step < step / _CALM_STEP
        if is_same_step and stepper.work < _CALM_WORK * record.calm_work:
            return False
        stiff_decay = _TRAITS[self.method].stiff / step
        now = self._linearise(stepper)
        if _rate_bound(now) < stiff_decay or now.fastest_decay(0) < stiff_decay:
            record.calm_step = step
            record.calm_work = stepper.work
            return False
        at_best = self._cost(STIFF_METHOD) * _work_rate(
            STIFF_METHOD, longest, now.diffusion_rate, 0
        )
        return _LEAST_GAIN * at_best < cost_rate

    def _pays_to_return(self, stepper: native.Stepper, step: float, cost_rate: float) -> bool:
        """Whether the first method would be cheaper than "imex" has been."""
        record = self._record
        is_speeding_up = step > _SPEEDING_UP * record.stiff_step
        record.stiff_step = step
        if is_speeding_up:
            return False
        decay = self._linearise(stepper).fastest_decay(0)
        is_stiff = step * decay >= _TRAITS[record.home].stiff
        work_rate = _work_rate(record.home, step, stepper.spectral_radius, decay)
        gain = cost_rate / (self._cost(record.home) * work_rate)
        if gain < (_SURE_GAIN if is_stiff else _LEAST_GAIN):
            return False
        record.least_wait *= 2
        record.extra_wait = _LOST_TRIAL_WAITS * record.least_wait * is_stiff
        return True


def _rate_bound(linearisation: Linearisation) -> float:
    """√Σ|Jᵢⱼ Jⱼᵢ|, which bounds real eigenvalues in any units, and is far quicker to find."""
    matrices = np.abs(linearisation.matrices(0))
    return math.sqrt(np.einsum("cij,cji->c", matrices, matrices).max())
