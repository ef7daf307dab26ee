"""Lyapunov exponents, by the QR method.

Perturbations Y with Y' = J Y are factored as Y = Q R, and λᵢ = lim log(Rᵢᵢ)/t. A map is factored at
each step (Benettin, Galgani, Giorgilli and Strelcyn 1980, Meccanica 15, 9-20), and a flow
continuously (Dieci, Russell and Van Vleck 1997, SIAM Journal on Numerical Analysis 34, 402-423).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.progress import Progress, ProgressBar
from rdcore._base.warn import warn
from rdcore._core import native
from rdcore._language.calculus import gradients
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics, dynamics_of
from rdcore._ode.initial import initial_state
from rdcore._run.options import checked_rtol, iterations
from rdcore._run.tolerances import RTOL_WITHOUT_GRID
from rdcore.analysis._orbits.variational import unit_of, with_growth
from rdcore.analysis._totals import Totals, totals_of
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model, require_model

_SAMPLES = 4096  # of the growth, and of the state in the pilot run
_PILOT_RTOL = 1e-5
_CLEAR_BIAS = 5  # times the doubt about the weighted mean
_UNDERFLOW = 1e-280  # a density below this has lost its digits
_TRACE = 1e-250
_RECOVERED = 1e-50


def _sample_times(dynamics: Dynamics, t0: float, t_end: float) -> Array:
    times = np.linspace(t0, t_end, _SAMPLES + 1)
    return np.unique(times.round() if dynamics.is_map else times)


def _pilot_run(
    model: Model, dynamics: Dynamics, state: Array, t0: float, t_end: float
) -> tuple[Array, Array]:
    """Times, and roughly the states at them. A failure is left for the run itself to report."""
    times = _sample_times(dynamics, t0, t_end)
    job = jobs.Job(dynamics, model.params, state[None], t0, t_end, times=times, rtol=_PILOT_RTOL)
    integrator = jobs.run(job)
    reached = integrator.outcome(0).frames
    return np.append(t0, times[:reached]), np.vstack([state, integrator.frames[0, :, :reached].T])


def _warn_of_underflow(model: Model, dynamics: Dynamics, times: Array, states: Array) -> None:
    """Warn if a species is lost for good in a run, although a trace of it would recover."""
    is_tiny = np.abs(states) < _UNDERFLOW
    is_gone = np.logical_and.accumulate(is_tiny[::-1])[::-1] & ~is_tiny.all(axis=0)
    for first in np.unique(is_gone.argmax(axis=0)[is_gone[-1]]).tolist():
        if times[first] == times[-1]:
            return
        seeded = np.where(is_gone[first], _TRACE, states[first])
        later = _pilot_run(model, dynamics, seeded, times[first], times[-1])[1]
        for index in np.flatnonzero(is_gone[first] & (later.max(axis=0) > _RECOVERED))[:1]:
            warn(
                f"{dynamics.variables[index]} falls below {_UNDERFLOW:g} by t = {times[first]:g} "
                "and is lost, although a trace of it would recover. So these are the exponents of "
                "a state without it. Write the model in the logarithms of its densities.",
                RuntimeWarning,
            )
            return


def _totals(model: Model, dynamics: Dynamics, states: Array) -> Totals:
    """The model's totals, but for any that the states show to hold only in a part of its range."""
    weights = totals_of(model).weights  # those of a map's earlier values are zero
    weights = np.pad(weights, [(0, 0), (0, states.shape[1] - weights.shape[1])])
    sizes = np.abs(weights) @ np.abs(states).max(axis=0)
    is_kept = np.ptp(states @ weights.T, axis=0) <= _PILOT_RTOL * sizes
    return Totals(dynamics.variables, weights[is_kept])


def _units(model: Model, dynamics: Dynamics, times: Array, states: Array) -> Array:
    """A size for each variable, in which to measure its perturbations.

    It is the variable's largest value, but no less than what the others' sizes add to it in the
    model's shortest time scale. Otherwise the frame would turn far faster than the state changes.
    """
    values = bind("var", dict(zip(dynamics.variables, states.T, strict=True)))
    values |= bind("param", model.params) | {leaf("time"): times}
    rows = gradients(dynamics.rhs, dynamics.variables)
    entries = map(np.abs, evaluate([entry for row in rows for entry in row[:-1]], values))
    largest = [np.max(entry, where=np.isfinite(entry), initial=0) for entry in entries]
    couplings = np.reshape(largest, (len(rows), -1))
    fastest = max(np.abs(np.linalg.eigvals(couplings)).max(), 1 / (times[-1] or 1))
    units = np.abs(states).max(axis=0)
    units[units == 0] = min(units[units > 0], default=1)
    with np.errstate(over="ignore"):
        for _ in units:
            units = np.maximum(units, (couplings / fastest * units).max(axis=1)).clip(1e-150, 1e150)
    return np.asarray(units)


class _Frame:
    """A state, and perturbations of it that keep the totals and are orthonormal in some units."""

    def __init__(
        self, model: Model, dynamics: Dynamics, state: Array, t_end: float, rtol: float
    ) -> None:
        times, states = _pilot_run(model, dynamics, state, 0, t_end)
        _warn_of_underflow(model, dynamics, times, states)
        self.totals = _totals(model, dynamics, states)
        self.units = _units(model, dynamics, times, states)
        self.state = state
        self.rtol = rtol
        self.params = {**model.params, **{unit_of(i): unit for i, unit in enumerate(self.units)}}
        self.count = len(state) - len(self.totals)
        self.dynamics = with_growth(dynamics, self.count) if self.count else dynamics
        self.columns = np.zeros((self.count, len(state)))

    @property
    def is_lost(self) -> NDArray[np.bool_]:
        """For each column, whether it has been sent to zero."""
        return np.asarray(~self.columns.any(axis=1))

    def _fill(self) -> None:
        """Start each column that is zero afresh, along no special axis."""
        mixtures = np.random.default_rng(0).normal(size=(self.count, self.count))
        fresh = mixtures @ self.totals.kept_directions(self.units).T * self.units
        self.columns[self.is_lost] = fresh[self.is_lost]

    def run(self, times: Array, observer: Callable[[float], None]) -> Array:
        """Go from the first of the times to the last, and give each column's growth up to each."""
        self._fill()
        n = len(self.state)
        start = np.concatenate([self.state, self.columns.ravel(), np.zeros(self.count)])
        job = jobs.Job(self.dynamics, self.params, start[None], times[0], times[-1], times=times)
        job.is_continued = bool(times[0] > 0)
        job.rtol = self.rtol
        sizes = [np.zeros(n), np.tile(self.units, self.count), np.ones(self.count)]
        job.atol = 100 * self.rtol * np.concatenate(sizes)
        job.units = self.units
        job.totals = self.totals.weights
        integrator = jobs.run(job, lambda done: observer(times[0] + done * (times[-1] - times[0])))
        _require_finished(job, integrator)
        first_log = n * (1 + self.count)
        self.state = integrator.finals[0, :n]
        self.columns = integrator.finals[0, n:first_log].reshape(self.count, n)
        return np.asarray(integrator.frames[0, first_log:])


def _require_finished(job: jobs.Job, integrator: native.Integrator) -> None:
    outcome = integrator.outcome(0)
    if outcome.end == "terminal":
        raise ModelError(f"A terminal impulse ended the run at t = {outcome.t:g}. Leave it out.")
    if outcome.end != "time":
        raise jobs.find_failure(job, integrator).error(has_solution=False)


def _mean_rates(times: Array, growth: Array) -> Array:
    """The mean rate of each row of `growth`.

    The plain mean has an error of 1/t from where in a cycle the run begins and ends. That is large
    if a species gets very rare. Weights that fall smoothly to zero at both ends, sin²(πt/T), leave
    1/t³. They are used where other such weights agree with them far better than the plain mean
    does. That is not so over a few whole periods, nor as a rule in chaos.
    """

    def weighted(humps: int, stride: int) -> Array:
        chosen = times[::stride]
        middles = ((chosen[:-1] + chosen[1:]) / 2 - chosen[0]) / (chosen[-1] - chosen[0])
        weights = np.sin(math.pi * humps * middles) ** 2
        return np.asarray(np.diff(growth[:, ::stride]) @ weights / (np.diff(chosen) @ weights))

    plain = np.asarray((growth[:, -1] - growth[:, 0]) / (times[-1] - times[0]))
    if len(times) < 16:
        return plain
    best = weighted(1, 1)
    doubt = np.abs(weighted(2, 1) - best) + np.abs(weighted(1, 2) - best)
    return best if np.abs(plain - best).sum() > _CLEAR_BIAS * doubt.sum() else plain


def lyapunov(
    model: Model,
    initial: Initial,
    t_end: float,
    *,
    transient: float | None = None,
    rtol: float | None = None,
    progress: Progress = "auto",
) -> Array:
    """Compute the Lyapunov exponents, the rates at which nearby orbits separate.

    A positive one means chaos. Perturbations follow the exact variational equations, through
    impulses and switches too. A direction that is lost after the transient, to an impulse, a map or
    sliding along a threshold, has the exponent ``-inf``. Each conserved total has exactly 0.

    Parameters
    ----------
    model : Model
        A model without delays or noise. It is run without a grid.
    initial : mapping
        The initial condition of each variable.
    t_end : float
        The length of the run. The error of the result falls at least as 1/t_end on a periodic
        orbit, and as 1/√t_end in chaos.
    transient : float, optional
        The time that is left out at the start; by default a tenth of `t_end`.
    rtol : float, default 1e-9
        The relative tolerance of each step.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.

    Returns
    -------
    array
        The exponents per unit time, largest first. There is one for each variable, and one for each
        earlier value that a map reads.

    Examples
    --------
    >>> logistic = rd.Model("x[n+1] = 2.5*x[n]*(1 - x[n])")
    >>> exponents = rd.analysis.lyapunov(logistic, {"x": 0.3}, 1000)
    >>> print(f"{exponents[0]:.4f}")
    -0.6931
    """
    require_model(model)
    dynamics = dynamics_of(model)
    t_end = checks.positive(t_end, "t_end")
    if transient is None:
        transient = t_end // 10 if dynamics.is_map else t_end / 10
    transient = checks.number(transient, "transient")
    if not 0 <= transient < t_end:
        raise ModelError(f"transient must lie between 0 and t_end, not at {transient:g}.")
    if dynamics.is_map:
        iterations([transient], 0.0, t_end)
    rtol = checked_rtol(rtol, RTOL_WITHOUT_GRID)

    state = np.array(initial_state(model, dynamics, initial, 0))
    times = _sample_times(dynamics, transient, t_end)
    bar = ProgressBar(progress, 0, t_end)
    try:
        frame = _Frame(model, dynamics, state, t_end, rtol)
        if transient:
            frame.run(_sample_times(dynamics, 0, transient), bar)
        growth = frame.run(times, bar)
        bar(t_end)
    finally:
        bar.close()

    exponents = np.full(frame.count, -np.inf)
    exponents[~frame.is_lost] = _mean_rates(times, growth[~frame.is_lost])
    return np.sort(np.append(exponents, np.zeros(len(frame.totals))))[::-1]
