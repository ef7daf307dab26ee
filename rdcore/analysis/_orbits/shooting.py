"""The return map, from a state to the state one period later, with its exact derivative."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import TIME, Expr, leaf
from rdcore._language.impulses import timetable
from rdcore._language.numeric import bind, evaluate
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics
from rdcore.analysis._orbits.sections import FOREVER, is_flow
from rdcore.analysis._orbits.variational import with_monodromy
from rdcore.errors import ModelError

RTOL = 1e-12
_PROBES = 200  # random states and times at which a forcing is checked to be periodic


class NoReturn(Exception):
    """The orbit did not come round; the message says why."""


@dataclass(frozen=True)
class Shot:
    """One evaluation of the return map."""

    end: Array
    period: float
    monodromy: Array  # how perturbations at the start show at the same time afterwards
    jacobian: Array  # of `end`, which differs if a perturbation moves the time of return


class Shooter:
    """Evaluates the return map of some dynamics.

    `kind` says what sets the period: "map" (a count of steps), "forced" (timed impulses or a
    forcing), "triggered" (an impulse's condition) or "cycle" (nothing, so that it is an unknown).
    """

    def __init__(
        self, dynamics: Dynamics, params: Mapping[str, Any], pulses: int, period: float | None
    ) -> None:
        self.dynamics = dynamics
        self.params = params
        self.pulses = pulses
        self.t0 = 0.0
        self.period = period or 0.0
        impulses = dynamics.impulses
        if any(impulse.kind == "at" or impulse.is_terminal for impulse in impulses):
            raise ModelError("Impulses at listed times, or terminal ones, allow no periodic orbit.")
        roots = list(dynamics.rhs)
        for impulse in impulses:
            roots += [*impulse.effect, impulse.event_function]
        reads_time = any(e.depends & TIME for e in roots)
        timed = [k for k, impulse in enumerate(impulses) if impulse.kind == "every"]
        if dynamics.is_map:
            self.kind = "map"
            self.period = pulses
        elif timed:
            self.kind = "forced"
            self._follow_schedules(timetable(impulses, params).periodic[0, timed], period)
        elif reads_time and period is None:
            raise ModelError(
                "The model depends on t, so give the period of its forcing as period=."
            )
        elif reads_time:
            self.kind = "forced"
        else:
            self.kind = "cycle" if is_flow(dynamics) else "triggered"
        if reads_time:
            self._require_repeating(roots)

    def _require_repeating(self, roots: list[Expr]) -> None:
        """Refuse a period after which the model's dependence on time does not repeat."""
        generator = np.random.default_rng(0)
        values = bind(
            "var", {v: generator.uniform(0.1, 1, _PROBES) for v in self.dynamics.variables}
        )
        values |= bind("param", self.params)
        times = self.t0 + self.period * generator.uniform(0, 1, _PROBES)
        times = times.round() if self.dynamics.is_map else times
        now = evaluate(roots, values | {leaf("time"): times})
        later = evaluate(roots, values | {leaf("time"): times + self.period})
        for a, b in zip(now, later, strict=True):
            atol = 1e-6 * np.abs(np.nan_to_num(a)).max()
            if not np.allclose(a, b, rtol=0, atol=atol, equal_nan=True):
                raise ModelError(
                    f"The model does not repeat after a time of {self.period:.10g}, so no orbit "
                    "has that period. Choose period, or pulses, to fit whole cycles of it."
                )

    def _follow_schedules(self, timed: Array, period: float | None) -> None:
        """Set t0 and the period from the timed impulses, given as rows of period and phase."""
        every, phase = timed[0]
        waited = np.ceil((max(timed[:, 1].max(), 0) - phase) / every)  # until all have begun
        self.t0 = float(phase + waited * every)
        self.period = float(period or self.pulses * every)
        for other in timed[:, 0]:
            if abs(self.period / other - round(self.period / other)) > 1e-9 * self.period / other:
                raise ModelError(
                    f"A period of {self.period:g} is no multiple of an impulse's, {other:g}. "
                    "Choose pulses so that it is."
                )

    def rhs(self, state: Array) -> Array:
        values = bind("var", dict(zip(self.dynamics.variables, state, strict=True)))
        values |= bind("param", self.params) | {leaf("time"): self.t0}
        return np.array(evaluate(self.dynamics.rhs, values), dtype=float)

    def _run(
        self, dynamics: Dynamics, initial: Array, period: float, laps: int
    ) -> tuple[Array, float]:
        """The state after `laps` periods, and the time that they took."""
        job = jobs.Job(
            dynamics, self.params, initial[None].copy(), self.t0, self.t0 + laps * period, rtol=RTOL
        )
        if self.kind == "triggered":
            job.t_end = FOREVER
            job.skip = laps * self.pulses - 1
            job.keep = 1
        n = len(self.dynamics.variables)
        job.atol = np.concatenate([np.zeros(n), np.full(len(initial) - n, RTOL)])
        integrator = jobs.run(job)
        outcome = integrator.outcome(0)
        end = integrator.finals[0]
        if outcome.end in jobs.FAILURES:
            raise NoReturn(jobs.find_failure(job, integrator).message)
        if self.kind == "triggered" and outcome.end != "collected":
            raise NoReturn("The first impulse ceased to fire.")
        return end, outcome.t - self.t0

    def settle(self, state: Array, laps: int) -> Array:
        """Run on toward the attractor for `laps` periods."""
        return self._run(self.dynamics, state, self.period, laps)[0]

    def shoot(self, state: Array, period: float) -> Shot:
        """Run one period from `state`, together with the variational equations."""
        n = len(state)
        initial = np.concatenate([state, np.eye(n).ravel(), np.zeros(n)])
        end, elapsed = self._run(with_monodromy(self.dynamics), initial, period, 1)
        monodromy = end[n:-n].reshape(n, n).T
        if self.kind != "triggered":
            return Shot(end[:n], period, monodromy, monodromy)
        jacobian = monodromy + np.outer(self.rhs(end[:n]), end[-n:])
        return Shot(end[:n], elapsed, monodromy, jacobian)
