"""`solve` for a model without a grid."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

from rdcore import _checks, _machine
from rdcore._carry import Carry, Origin
from rdcore._checks import Array
from rdcore._core import native
from rdcore._failure import forgotten_error, solver_error
from rdcore._language.calculus import has_as_factor
from rdcore._language.expr import ZERO, leaf
from rdcore._language.maps import earlier
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics, dynamics_of
from rdcore._ode.past import Past, history_kernel, steps_for
from rdcore._progress import ProgressBar
from rdcore._request import Request
from rdcore._setting import Setting
from rdcore.errors import ModelError, NegativeDensityWarning
from rdcore.initial import by_variable
from rdcore.model import Model
from rdcore.solution import Events, Solution, Stats

_EVENTS_WITHOUT_A_CHECK = 2**16


def starting_point(model: Model, dynamics: Dynamics, initial: Any, t0: float) -> list[float]:
    """A value for each variable. A map's past is a list, oldest first, or else constant."""
    starts = by_variable(initial, model.variables, "The start")
    if not dynamics.is_map and all(type(v) in (float, int) and abs(v) < 1e308 for v in starts):
        return list(map(float, starts))  # an optimiser comes this way thousands of times
    values: dict[str, float] = {}
    for name, given in zip(model.variables, starts, strict=True):
        what, lags = f"The start of {name}", model._system.lags.get(name, 0)
        if isinstance(given, str):
            setting = Setting(model, None)
            e = setting.expression(given, what)
            past = [setting.evaluate(e, {leaf("time"): t0 - lag}) for lag in range(lags + 1)]
        elif not np.ndim(_checks.real_array(given, what)):
            past = [given] * (lags + 1)
        elif lags and np.shape(given) == (lags + 1,):
            past = list(given)[::-1]
        else:
            fix = f"a list of {lags + 1} values, oldest first" if lags else "pass grid="
            raise ModelError(f"{what} has shape {np.shape(given)}. Give a number, or {fix}.")
        for lag, value in enumerate(past):
            values[earlier(name, lag)] = _checks.number(value, what)
    return [values[name] for name in dynamics.variables]


def starting_past(
    model: Model, initial: Any, job: jobs.Job, carry: Carry | None = None
) -> Origin | None:
    """Give a job with delays its history: that of `initial`, or of the run that it continues."""
    if not job.dynamics.delays:
        return None
    setting, arrays = Setting(model, None), carry.arrays if carry else {}
    origin = (carry and carry.origin) or Origin.of(setting, initial, job.t0)
    job.past = Past.constant(job.starts, job.t0, job.method)
    if carry and carry.origin:
        if "steps" not in arrays:
            raise forgotten_error(job.t0)
        steps = steps_for(job.method, np.asarray(arrays["steps"]), len(model.variables))
        job.past = Past(origin.t, np.array(arrays["before"]), steps, np.array(arrays["breaks"]))
    job.past.function = history_kernel(
        model.variables, origin.functions(setting), model.params, list(job.swept or ())
    )
    return origin


def _job(model: Model, initial: Any, method: str, request: Request) -> jobs.Job:
    dynamics = dynamics_of(model, delays=True, noise=True)
    start, n = starting_point(model, dynamics, initial, request.t0), len(model.variables)
    if len(past := request.carry.arrays.get("earlier", ())) == len(start) - n:
        start[n:] = past
    job = jobs.Job(dynamics, model._params, np.array([start]), request.t0, request.t_end, method)
    job.seed, job.first_draw = request.seed or 0, request.carry.draws
    job.dt, job.rtol, job.times = request.dt or 0, request.rtol, request.times
    job.is_continued = request.is_continued
    if request.atol is not None:
        job.atol = np.array(request.atol)
    job.max_dt = request.longest_step(not dynamics.reads_time)
    if request.save_events and dynamics.jumps:
        job.most_events = _EVENTS_WITHOUT_A_CHECK
    return job


def _events(variables: tuple[str, ...], rows: Array) -> Events:
    columns, n = rows.T, len(variables)
    return Events(variables, columns[0], columns[1], columns[2 : 2 + n], columns[-n:])


def _solution(
    model: Model,
    job: jobs.Job,
    integrator: native.Integrator,
    request: Request,
    origin: Origin | None,
) -> Solution:
    outcome, n = integrator.outcome(0), len(model.variables)
    times, frames = request.times[: outcome.frames], integrator.frames[0, :n, : outcome.frames]
    final = integrator.finals[0]
    if outcome.end == "terminal" and not (len(times) and times[-1] >= outcome.t):
        times, frames = np.append(times, outcome.t), np.column_stack([frames, final[:n]])
    method = job.method
    if method == "auto":
        method = "dop853+rosenbrock" if outcome.stiff_steps else "dop853"
    arrays = {"earlier": final[n:]} if len(final) > n else {}
    if job.past:
        arrays = dict(
            zip(("steps", "breaks"), integrator.history(), strict=True), before=job.past.before
        )
    draws = job.first_draw + outcome.steps * (request.seed is not None)
    seconds = time.perf_counter() - request.started
    return Solution(
        t=times,
        t_final=request.t_end if outcome.end == "time" else outcome.t,
        is_steady=False,
        model=model,
        grid=None,
        events=_events(model.variables, integrator.events()),
        stats=Stats(
            method, outcome.steps, outcome.rejected, outcome.evaluations, 1, job.kernel, seconds
        ),
        _frames=frames,
        _final=final[:n],
        seed=request.seed,
        _carry=Carry(arrays, origin, draws),
    )


def _has_room_for_more(job: jobs.Job, integrator: native.Integrator) -> bool:
    """Asking for the free memory is slow, so it waits until a run has shown that it needs much."""
    if job.most_events != _EVENTS_WITHOUT_A_CHECK or integrator.outcome(0).end != "no memory":
        return False
    size = 8 * (2 + 2 * len(job.dynamics.variables))
    job.most_events += 1 + int(min(_machine.available_memory() / 3 / size, 2**50))
    return True


def warn_if_negative(job: jobs.Job, frames: Array, times: Array) -> None:
    """A stochastic step can take a density across zero, which its equation never does."""
    dynamics = job.dynamics
    for i, (name, term) in enumerate(zip(dynamics.variables, dynamics.noise, strict=True)):
        is_kept = dynamics.keeps_sign[i] and (term is ZERO or has_as_factor(term, name))
        lowest = frames[:, i, : len(times)].min(initial=0)
        if is_kept and job.starts[0, i] > 0 > lowest and not dynamics.jumps:
            warnings.warn(
                f"{name} fell to {lowest:.3g}, though its equation keeps it positive. Use a "
                "smaller dt.",
                NegativeDensityWarning,
                stacklevel=4,
            )
            return


def solve_single(model: Model, initial: Any, method: str, request: Request) -> Solution:
    job = _job(model, initial, method, request)
    origin = starting_past(model, initial, job, request.carry)
    needed = 8.0 * len(job.times) * job.starts.size
    _machine.require_memory(needed, "The frames", "Save fewer, with save_at.")
    bar = ProgressBar(request.progress, request.t0, request.t_end)
    try:
        while True:
            integrator = jobs.prepare(job, lambda done: bar(request.t0 + done * request.span))
            try:
                integrator.run()
            except KeyboardInterrupt as stop:
                stop.solution = _solution(model, job, integrator, request, origin)  # type: ignore[attr-defined]
                raise
            if not (jobs.needs_another_go(job, integrator) or _has_room_for_more(job, integrator)):
                break
        solution, outcome = (
            _solution(model, job, integrator, request, origin),
            integrator.outcome(0),
        )
        bar(solution.t_final)
    finally:
        bar.close()
    if outcome.end in jobs.FAILURES:
        name, message = jobs.describe_failure(job, outcome, integrator.finals[0])
        error = solver_error(message, outcome.t, name)
        error.solution = solution
        raise error
    if request.seed is not None:
        warn_if_negative(job, integrator.frames, solution.t)
    return solution
