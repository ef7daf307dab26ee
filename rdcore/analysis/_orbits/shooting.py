"""What sets the period of an orbit, and runs over a part of it."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.expr import TIME, Expr, const, leaf, substitute
from rdcore._language.numeric import bind, evaluate
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits import timing
from rdcore.analysis._orbits.sections import FOREVER, is_flow
from rdcore.errors import ModelError
from rdcore.model import Model, parsed

RTOL = 1e-12
_PATIENCE = 100  # periods of a neighbouring orbit, for which a firing is awaited
_AT_ONCE = 1e-3  # of the time between firings: one that comes sooner is the last one over again


@dataclass(frozen=True)
class GivenPeriod:
    """The argument `period`, which may be text in the parameters."""

    typed: float | str
    expression: Expr

    @classmethod
    def checked(cls, model: Model, period: float | str | None) -> GivenPeriod | None:
        if period is None:
            return None
        if not isinstance(period, str):
            number = checks.positive(period, "period")
            return cls(number, const(number))
        expression = parsed(model).system.expression(period, "period")
        if expression.depends:
            raise ModelError(f"period may depend only on parameters, and {period!r:.60} does not.")
        return cls(period, expression)

    def times(self, factor: float) -> GivenPeriod:
        typed = self.typed
        typed = f"{factor!r}*({typed})" if isinstance(typed, str) else factor * typed
        return GivenPeriod(typed, self.expression * factor)


@functools.lru_cache(maxsize=64)
def _without_first_impulse(dynamics: Dynamics) -> Dynamics:
    return replace(dynamics, impulses=dynamics.impulses[1:])


def _ends_on_its_threshold(dynamics: Dynamics) -> bool:
    """Whether the first impulse leaves alone all that its condition reads."""
    impulse = dynamics.impulses[0]
    after = {leaf("var", v): e for v, e in zip(dynamics.variables, impulse.effect, strict=True)}
    return substitute([impulse.event_function], after)[0] is impulse.event_function


class Shooter:
    """Runs some dynamics over parts of a period, which are given as fractions of it.

    `kind` says what sets the period: "map" (a count of steps), "forced" (timed impulses or a
    forcing), "triggered" (an impulse's condition) or "cycle" (nothing, so that it is an unknown).
    The fractions of a map or a triggered orbit count its steps or firings.
    """

    def __init__(
        self, dynamics: Dynamics, params: Mapping[str, Any], pulses: int, period: GivenPeriod | None
    ) -> None:
        self.dynamics = dynamics
        self.params = params
        self.pulses = pulses
        self.given_period = period
        self._longest_wait = FOREVER
        impulses = dynamics.impulses
        if any(impulse.kind == "at" or impulse.is_terminal for impulse in impulses):
            raise ModelError("Impulses at listed times, or terminal ones, allow no periodic orbit.")
        self._roots = list(dynamics.rhs)
        for impulse in impulses:
            self._roots += [*impulse.effect, impulse.event_function]
        self._reads_time = any(e.depends & TIME for e in self._roots)
        self.timed = [k for k, impulse in enumerate(impulses) if impulse.kind == "every"]
        if dynamics.is_map:
            self.kind = "map"
        elif self._reads_time and period is None and not self.timed:
            raise ModelError(
                "The model depends on t, so give the period of its forcing as period=."
            )
        elif self._reads_time or self.timed:
            self.kind = "forced"
        else:
            self.kind = "cycle" if is_flow(dynamics) else "triggered"
        self.is_discrete = self.kind in ("map", "triggered")
        self.is_autonomous = self.kind in ("cycle", "triggered")
        self._may_repeat_at_once = self.kind == "triggered" and _ends_on_its_threshold(dynamics)
        self._set_times()
        self._require_repeating(self.period)

    def with_params(self, changed: Mapping[str, float]) -> Shooter:
        """The same for other values, without the check that the forcing repeats."""
        other = copy.copy(self)
        other.params = {**self.params, **changed}
        other._set_times()
        return other

    def expecting(self, period: float) -> Shooter:
        """The same for runs beside an orbit of this period.

        One that misses the threshold of a triggered impulse may cycle below it for ever.
        """
        if self.kind != "triggered":
            return self
        other = copy.copy(self)
        other._longest_wait = _PATIENCE * period
        return other

    def times(self, factor: float) -> Shooter:
        """The same for orbits that are longer by a factor. Raises ModelError if none can be."""
        period = self.given_period and self.given_period.times(factor)
        pulses = self.pulses * factor
        is_counted = self.is_discrete or (self.kind == "forced" and period is None)
        if is_counted and abs(pulses - round(pulses)) > 1e-9:
            raise ModelError(f"An orbit cannot be {pulses:g} pulses long.")
        other = Shooter(self.dynamics, self.params, max(round(pulses), 1), period)
        other._require_repeating(self.period)
        return other

    def shorter(self, fraction: float) -> Shooter | None:
        """The same for a fraction of the period; None if the model does not repeat so soon."""
        try:
            return self.times(fraction)
        except ModelError:
            return None

    @functools.cached_property
    def can_halve(self) -> bool:
        return self.shorter(0.5) is not None

    def _set_times(self) -> None:
        """Set t0 and the period, which for an autonomous model is only a guess, or zero."""
        self.t0 = 0.0
        self.period = 0.0
        if self.given_period is not None:
            (period,) = evaluate([self.given_period.expression], bind("param", self.params))
            self.period = checks.positive(period, "period")
        if self.kind == "map":
            self.period = self.pulses
        elif self.timed:
            self._follow_schedules()

    def _follow_schedules(self) -> None:
        timed = timing.schedules(self.dynamics.impulses, self.params)
        self.t0 = timing.first_time(timed)
        self.period = float(self.period or self.pulses * timed[0, 0])
        for other in timed[:, 0]:
            if abs(self.period / other - round(self.period / other)) > 1e-9 * self.period / other:
                raise ModelError(
                    f"A period of {self.period:g} is no multiple of an impulse's, {other:g}. "
                    "Choose pulses so that it is."
                )

    def _require_repeating(self, span: float) -> None:
        """Refuse a period after which the dependence on time, within this span, does not repeat."""
        if not self._reads_time:
            return
        values = bind("param", self.params)
        times = timing.probe_times(self.dynamics.rhs, values, self.t0, span + self.period)
        times = times.round() if self.dynamics.is_map else times
        if not timing.repeats(self._roots, values, times, self.period):
            raise ModelError(
                f"The model does not repeat after a time of {self.period:.10g}, so no orbit has "
                "that period. Choose period, or pulses, to fit whole cycles of it."
            )

    def job(
        self, dynamics: Dynamics, initial: Array, begin: float, end: float, period: float
    ) -> jobs.Job:
        """A run of these dynamics, or an extension of them, between two fractions of the period."""
        first = self.t0 + begin * period
        last = self.t0 + end * period
        job = jobs.Job(dynamics, self.params, initial[None].copy(), first, last, rtol=RTOL)
        job.is_continued = True
        if self.is_discrete:
            job.t0 = round(first) if self.kind == "map" else 0
            job.t_end = self._longest_wait
            job.keep = round((end - begin) * self.pulses)
        return job

    def run(self, job: jobs.Job) -> native.Integrator:
        """Run a job to its end. Raises Failed."""
        if self._may_repeat_at_once and job.is_continued:
            job = self._past_the_threshold(job)
        return self._completed(job)

    def _completed(self, job: jobs.Job) -> native.Integrator:
        integrator = jobs.run(job)
        ending = integrator.outcome(0).end
        if ending in jobs.FAILURES:
            reason = jobs.find_failure(job, integrator).message.split(". ")[0].rstrip(".")
            raise Failed(f"met a state from which a run fails ({reason})")
        if job.keep and ending != "collected":
            raise Failed("met a state from which the first impulse ceases to fire")
        return integrator

    def _past_the_threshold(self, job: jobs.Job) -> jobs.Job:
        """Move on a start that lies just short of the threshold that it has already crossed."""
        first, second = self._completed(replace(job, skip=0, keep=2)).sections[0, :, 0]
        if first > _AT_ONCE * second:
            return job
        lead = first + _AT_ONCE * second
        unarmed = _without_first_impulse(job.dynamics)
        states = self._completed(replace(job, dynamics=unarmed, t_end=lead, skip=0, keep=0)).finals
        return replace(job, initial_states=states, t0=lead)

    def settle(self, state: Array, laps: int) -> Array:
        """Run on toward the attractor for `laps` periods."""
        job = self.job(self.dynamics, state, 0, laps, self.period)
        job.is_continued = False
        if job.keep:
            job.skip = job.keep - 1
            job.keep = 1
        return np.asarray(self.run(job).finals[0])
