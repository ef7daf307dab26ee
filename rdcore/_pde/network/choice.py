"""The methods that work on a network, and how "auto" chooses among them.

A run begins by an explicit method: DOP853, or with delays "rk3". If a review finds that stability
holds its steps far below the pace of the solution, the Rosenbrock method takes over, and stays for
as long as it does less work. Work is counted in evaluations of the right-hand side.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rdcore._core import native
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import DELAYED, leaf, values_of
from rdcore._language.numeric import bind
from rdcore._pde.network.jacobian import spectral_radius
from rdcore._pde.switching import MethodChoice
from rdcore._run.options import Options
from rdcore._space.step_limits import Linearisation
from rdcore.errors import ModelError

_IMPLICIT = "rosenbrock"

# For each explicit method: the evaluations in a step; the step times the spectral radius at which
# it is held; and how much longer its steps are than the implicit ones, when accuracy sets both.
_EXPLICIT = {"dop853": (12, 5.0, 6.0), "rk3": (3, 2.0, 0.5)}

_STABILITY_LIMITS = {"euler": 2, "milstein": 2, "rk3": 2.5, "dop853": 6}  # of dt |λ|
_ROUGHLY = 1.1  # the power method is not run to convergence

_NEAR_THE_LIMIT = 0.15  # tight tolerances hold the steps well within it
_SLOW_CHANGE = 0.01  # of a field in one step, below which implicit steps could be much longer
_IMPLICIT_STEP = 40  # the least work of one
_SPEEDING_UP = 1.5  # a growth of the step between reviews, which puts off the verdict
_LEAST_GAIN = 1.3

_LONG_CHATTER = 2e4  # of work between reviews; one crossing of a switch takes far less
_ENDLESS_WORK = 1e7


def require_network_method(method: str) -> None:
    if method in ("adi", "spectral"):
        raise ModelError(
            f"method={method!r} works along the axes of a grid, and a network has none. Use "
            "method='auto'."
        )


def _rate_with_products(options: Options, linearisation: Linearisation) -> float:
    """The largest |λ| at the start, if there is a `dot`, which a node's own matrix cannot show."""
    on_grid = linearisation.on_grid
    if not values_of(on_grid.rhs, "dot"):
        return 0
    state = np.array(list(linearisation.advection.fields.values()))
    return spectral_radius(on_grid, state, options.t0)


def require_stable_products(method: str, options: Options, linearisation: Linearisation) -> None:
    if options.dt is None or method not in _STABILITY_LIMITS:
        return
    rate = _rate_with_products(options, linearisation)
    if min(options.dt, options.span) * rate > _STABILITY_LIMITS[method] * _ROUGHLY:
        raise ModelError(
            f"dt = {options.dt:g} is past the stability limit of method={method!r}, about "
            f"{_STABILITY_LIMITS[method] / rate:.2g}, which is set by the fastest rate at the "
            "start, with dot(...). Use a smaller dt."
        )


def first_method(options: Options, linearisation: Linearisation) -> str:
    on_grid = linearisation.on_grid
    has_delays = on_grid.neutral_terms or any(rhs.depends & DELAYED for rhs in on_grid.rhs)
    explicit = "rk3" if has_delays else "dop853"
    if options.dt is None:
        return explicit
    fastest = linearisation.diffusion_rate + linearisation.reaction_rate
    fastest = max(fastest, _rate_with_products(options, linearisation))
    return explicit if options.dt * fastest < _EXPLICIT[explicit][1] / 2 else _IMPLICIT


class NetworkChoice(MethodChoice):
    """The rules by which "auto" changes its method on a network."""

    @staticmethod
    def untried(failed: Sequence[str]) -> list[str]:
        return [] if _IMPLICIT in failed else [_IMPLICIT]

    def note_change(self, method: str, work: int) -> None:
        home = self._record.home
        super().note_change(method, work)
        self._record.home = home

    def consider_fresh_start(self, can_treat: Callable[[str], bool]) -> None:
        """Only fixed steps can leave a state that is of no use to the implicit method."""
        if self._has_fixed_steps:
            super().consider_fresh_start(can_treat)

    def is_held_by_switch(self, stepper: native.Stepper) -> bool:
        record = self._record
        work = stepper.work - record.work
        is_slow = work * (self._t_end - stepper.t) > _ENDLESS_WORK * (stepper.t - record.t)
        if not (work > _LONG_CHATTER and is_slow):
            return False
        # At a tight tolerance, steps that keep being rejected may stay just above their floor.
        counts = stepper.counts
        is_struggling = 2 * counts["rejected"] > counts["steps"]
        return bool(is_struggling or stepper.checkpoint()["control"]["held"] > 0)

    def _other_method(self) -> str:
        return self._record.home if self.method == _IMPLICIT else _IMPLICIT

    def _pays_to_change(self, stepper: native.Stepper, step: float, work_rate: float) -> bool:
        state = self._on_grid.layout.fields(stepper.state)
        evaluations, limit, advantage = _EXPLICIT[self._record.home]
        if self.method != _IMPLICIT:
            if evaluations / step < _LEAST_GAIN * _IMPLICIT_STEP / self._longest_step:
                return False
            if step * self._pace(state, stepper.t) > _SLOW_CHANGE:
                return False
            radius = spectral_radius(self._on_grid, state, stepper.t)
            return step * radius > _NEAR_THE_LIMIT * limit
        record = self._record
        is_speeding_up = step > _SPEEDING_UP * record.stiff_step
        record.stiff_step = step
        if is_speeding_up:
            return False
        radius = spectral_radius(self._on_grid, state, stepper.t)
        steps = max(radius / limit, 1 / min(advantage * step, self._longest_step))
        if work_rate < _LEAST_GAIN * evaluations * steps:
            return False
        record.least_wait *= 2  # so that changing to and fro dies out
        return True

    def _pace(self, state: np.ndarray, t: float) -> float:
        """The fastest rate at which a field changes, as a fraction of its largest value."""
        on_grid = self._on_grid
        values = bind("var", dict(zip(on_grid.variables, state, strict=True))) | {leaf("time"): t}
        rates = [np.abs(on_grid.evaluate(e, values)).max() for e in at_steady_state(on_grid.rhs)]
        sizes = np.abs(state).max(axis=1)
        return float(np.max(rates / sizes, where=sizes > 0, initial=0))
