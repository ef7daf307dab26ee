"""Estimate parameters, delays and initial conditions from observed time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings
from rdcore._ode.dynamics import dynamics_of
from rdcore.analysis._fitting import diagnostics
from rdcore.analysis._fitting.clock import Clock, clock_for, initial_times
from rdcore.analysis._fitting.experiments import Experiment
from rdcore.analysis._fitting.least_squares import LeastSquares
from rdcore.analysis._fitting.likelihoods import likelihood_named
from rdcore.analysis._fitting.misfit import Misfit
from rdcore.analysis._fitting.observations import Columns, Observations
from rdcore.analysis._fitting.restarts import best_search
from rdcore.analysis._fitting.result import Fit
from rdcore.analysis._fitting.unknowns import Unknowns
from rdcore.errors import ModelError, SolverError
from rdcore.model import Model, require_model

_SOLVE_OPTIONS = ("method", "dt", "rtol", "atol", "max_dt")


def fit(
    model: Model,
    initial: Mapping[Any, Any],
    data: Any,
    free: Sequence[str],
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    sigma: Any = None,
    time: str | None = None,
    t0: Any = None,
    start: Any = None,
    unit: str = "day",
    by: str | None = None,
    likelihood: str = "normal",
    restarts: int = 0,
    seed: int | None = 0,
    **options: Any,
) -> Fit:
    """Find the values with which a model without a grid best matches some observations.

    It is a local search for the greatest likelihood, from the model's own values and those in
    `initial`.

    Parameters
    ----------
    model : Model
        A model without a grid or noise. It may have delays and impulses.
    initial : mapping
        The initial condition at `t0`, or the history, as for `rd.solve`. With `by`, it may also map
        each experiment to its own.
    data : pandas.DataFrame, or mapping of arrays
        A column of times or dates, in any order, and one for each variable or definition that was
        observed, in any letter case. Other columns are left out, and an empty cell is a gap.
    free : list of str
        The unknowns: parameters, delays among them, and variables, which stand for their initial
        values.
    bounds : mapping, optional
        (low, high) for any of the unknowns.
    sigma : float, array, str, or mapping of them by column, optional
        The standard deviation of the observations, or the name of the column that holds it. For a
        lognormal fit it is that of their logarithm. By default one is estimated for each column.
    time : str, optional
        The column of times, or a DataFrame's index. By default it is "t", or else the one column
        that holds dates or has a name such as "Year" or "Day".
    t0 : float or date, or mapping of them by experiment, optional
        The time of the initial condition. By default it is that of the first row for dates and
        calendar years, and otherwise 0.
    start : date or str, optional
        If the times are dates, the one on which t is zero. By default it is that of the model's
        tables, or else `t0` if that is a date, or else the first row.
    unit : {"day", "minute", "hour", "week", "year"}, default "day"
        If the times are dates, what t counts. A year has 365.25 days.
    by : str, optional
        A column that labels experiments, such as sites. They share the parameters, and each has
        its own first row and its own initial value of each free variable.
    likelihood : {"normal", "lognormal", "poisson"}, default "normal"
        Errors of one size, errors in proportion to the value, or counts.
    restarts : int, default 0
        How many more searches to make from random first guesses: within the bounds, or else within
        a factor of ten of the given guess. The best result is kept.
    seed : int or None, default 0
        The seed of those guesses.
    **options
        Any of `method`, `dt`, `rtol`, `atol` and `max_dt`, which are passed to `rd.solve`.

    Returns
    -------
    Fit
        The best values, their standard errors, and the fitted model. Print it for a summary.

    Examples
    --------
    >>> data = {"Year": [2001, 2002, 2003, 2004], "U": [2, 1.2, 0.75, 0.44]}
    >>> print(rd.analysis.fit(rd.Model("du/dt = -k*u", dict(k=1)), {"u": 2}, data, ["k"]))
    Fit to 4 observations:
        k = 0.500603 ± 0.005
    R² = 0.9997, AIC = -21.38, normal likelihood.
    Columns used: Year as t, U as u.
    The initial condition is at t = 2001.
    """
    require_model(model)
    dynamics_of(model, delays=True)  # refuses noise, and a model that needs a grid
    _require_solve_options(options)
    restarts = _checked_restarts(restarts)
    seed = checks.seed(seed)
    scatter = likelihood_named(likelihood)
    columns = Columns(data, model, time, by, sigma)
    clock = clock_for(columns.time, model, t0, start, unit)
    observations = columns.observations(clock, scatter)
    sigmas = None if sigma is None else columns.sigma(sigma, observations, scatter)
    if not scatter.has_sigma:
        sigmas = {}
    rows = columns.rows_by_label(observations)
    unknowns = Unknowns(model, initial, list(rows), free, bounds)
    _require_enough_observations(observations, len(unknowns.names), sigmas is None)
    starts = initial_times(t0, clock, columns.time, observations.times, rows)
    experiments = [
        Experiment(label, model, *unknowns.of(label), rows[label], starts[label], options)
        for label in rows
    ]
    misfit = Misfit(observations, experiments, scatter)

    search = LeastSquares(misfit, unknowns.names, unknowns.guess, unknowns.bounds)
    found = best_search(search, sigmas, restarts, seed)
    if isinstance(found, SolverError):
        with collecting_warnings():  # a first run that fails says why
            _require_possible(misfit, misfit.predict(unknowns.guess), columns, "first")
        raise found
    values, agreeing = found
    predicted = misfit.predict(values)
    _require_possible(misfit, predicted, columns, "best")
    notes = diagnostics.doubts(misfit, predicted, sigmas, len(values))
    notes += diagnostics.obstacles(search, values)
    notes += unknowns.changes_of_sign(values)
    if restarts:
        notes.append(f"{agreeing} of {restarts + 1} searches reached this fit.")
    return _result(search, values, predicted, sigmas, clock, likelihood, notes)


def _require_solve_options(options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in _SOLVE_OPTIONS:
            raise ModelError(
                f"fit takes no {name}=. It passes on method, dt, rtol, atol and max_dt."
            )


def _checked_restarts(restarts: Any) -> int:
    count = checks.number(restarts, "restarts")
    if count < 0 or not count.is_integer():
        raise ModelError(f"restarts must be a whole number of at least 0, not {restarts}.")
    return int(count)


def _require_enough_observations(data: Observations, unknowns: int, estimates_sigma: bool) -> None:
    count = np.count_nonzero(data.is_observed)
    if count < unknowns + estimates_sigma:
        raise ModelError(
            f"{count} observations cannot determine {unknowns} unknowns. Free fewer of them."
        )


def _require_possible(misfit: Misfit, predicted: Array, columns: Columns, which: str) -> None:
    """Refuse predictions under which some observation could not have been made."""
    with np.errstate(all="ignore"):
        is_impossible = ~np.isfinite(misfit.residuals(predicted))
        if not misfit.likelihood.has_sigma:
            is_impossible |= (predicted <= 0) & (misfit.data.values > 0)
    is_impossible &= misfit.data.is_observed
    if is_impossible.any():
        index, row = np.argwhere(is_impossible)[0]
        name = misfit.data.names[index]
        columns.observed[name].refuse(
            row,
            f"which is impossible when the {which} prediction of {name} is "
            f"{predicted[index, row]:.3g}. Change the first guesses, the initial condition or the "
            "likelihood.",
        )


def _result(
    search: LeastSquares,
    values: Array,
    predicted: Array,
    given_sigma: dict[str, Any] | None,
    clock: Clock,
    likelihood: str,
    notes: list[str],
) -> Fit:
    misfit = search.misfit
    data = misfit.data
    sigma = misfit.estimate_sigma(predicted, len(values)) if given_sigma is None else given_sigma
    covariance = search.covariance(values, sigma)
    initial = {each.label: each.at(values)[1] for each in misfit.experiments}
    t0 = {each.label: each.t0 for each in misfit.experiments}
    return Fit(
        values=dict(zip(search.names, values.tolist(), strict=True)),
        errors=dict(zip(search.names, np.sqrt(covariance.diagonal()).tolist(), strict=True)),
        covariance=covariance,
        model=misfit.experiments[0].at(values)[0],
        initial=initial[None] if data.by is None else initial,
        t0=t0[None] if data.by is None else t0,
        likelihood=likelihood,
        sigma=sigma,
        residuals=dict(zip(data.names, data.values - predicted, strict=True)),
        _data=data,
        _clock=clock,
        _experiments=list(misfit.experiments),
        _bounds=search.bounds,
        _predicted=predicted,
        _estimates_sigma=given_sigma is None,
        _notes=notes,
    )
