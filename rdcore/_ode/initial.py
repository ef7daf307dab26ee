"""The initial states and histories of runs without a grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from rdcore._base import checks, data_arrays
from rdcore._language.coverage import require_covered, value_of
from rdcore._language.expr import Expr, leaf
from rdcore._language.maps import earlier
from rdcore._language.numeric import bind
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics
from rdcore._ode.history import History, history_kernel, steps_for
from rdcore._run.failure import history_too_short_error
from rdcore._run.restart import InitialHistory, RestartState
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import ModelError
from rdcore.initial import by_variable
from rdcore.model import Model, parsed


def _recent_values(model: Model, given: Any, what: str, lags: int, t0: float) -> list[Any]:
    """One variable's value at t0 and, for a map, at the `lags` steps before it, newest first."""
    if isinstance(given, str):
        on_grid = ModelOnGrid(model, None)
        e = on_grid.expression(given, what)
        require_covered([e], on_grid.values, (t0 - lags, t0))
        return [on_grid.evaluate(e, {leaf("time"): t0 - lag}) for lag in range(lags + 1)]
    if not np.ndim(checks.real_array(given, what)):
        return [data_arrays.in_order(given)[0]] * (lags + 1)
    if lags and np.shape(given) == (lags + 1,):
        return list(given)[::-1]
    fix = f"a list of {lags + 1} values, oldest first" if lags else "pass grid="
    raise ModelError(f"{what} has shape {np.shape(given)}. Give a number, or {fix}.")


def initial_state(model: Model, dynamics: Dynamics, initial: Any, t0: float) -> list[float]:
    """A value for each variable. A map's history is a list, oldest first, or else constant."""
    entries = by_variable(initial, model.variables, "The initial condition")
    if not dynamics.is_map and all(type(v) in (float, int) and abs(v) < 1e308 for v in entries):
        return list(map(float, entries))  # an optimiser comes this way thousands of times
    values: dict[str, float] = {}
    for name, given in zip(model.variables, entries, strict=True):
        what = f"The initial condition of {name}"
        lags = parsed(model).system.lags.get(name, 0)
        for lag, value in enumerate(_recent_values(model, given, what, lags, t0)):
            values[earlier(name, lag)] = checks.number(value, what)
    return [values[name] for name in dynamics.variables]


def _require_history_in_tables(functions: dict[str, Expr], job: jobs.Job, t_initial: float) -> None:
    """Check the earliest times for which the text of a history will be read."""
    assert job.dynamics.delays is not None
    values = bind("param", job.params) | {leaf("time"): job.t0}
    for name, lag in job.dynamics.delays.lags:
        length = value_of(lag, values) if name in functions and not job.swept else None
        if length is not None and job.t0 - length < t_initial:
            require_covered([functions[name]], values, (job.t0 - length, t_initial))


def attach_history(
    model: Model, initial: Any, job: jobs.Job, restart: RestartState | None = None
) -> InitialHistory | None:
    """Give a job with delays its history: that of `initial`, or of the run that it continues.

    Returns the initial history, which a run that continues this one will need.
    """
    if not job.dynamics.delays:
        return None
    if restart and restart.initial_history:
        first = restart.initial_history
        arrays = restart.arrays
        if "steps" not in arrays:
            raise history_too_short_error(job.t0)
        steps = steps_for(job.method, np.asarray(arrays["steps"]), len(model.variables))
        job.history = History(
            first.t, np.array(arrays["before"]), steps, np.array(arrays["breaks"])
        )
    else:
        first = InitialHistory.of(model, initial, job.t0)
        job.history = History.constant(job.initial_states, job.t0, job.method)
    functions = first.functions(ModelOnGrid(model, None)) if first.texts else None
    if functions:
        _require_history_in_tables(functions, job, first.t)
        swept = list(job.swept or ())
        job.history.initial_function = history_kernel(
            model.variables, functions, model.params, swept
        )
    return first
