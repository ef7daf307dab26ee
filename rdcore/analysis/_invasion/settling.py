"""Run the residents until they repeat."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import dot, leaf
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import dynamics_of
from rdcore.analysis._invasion.seasons import first_time
from rdcore.analysis._orbits.periods import periods
from rdcore.analysis._orbits.sections import Sampling, sample
from rdcore.model import Model

_TRANSIENTS = (100, 1000, 5000)  # laps to run before each look
_KEPT = 65  # laps, in which periods of up to 32 show
_REPEATS = 1e-5  # relative
_EXTINCT = 1e-12  # relative to where the run began


@dataclass(frozen=True)
class Settled:
    """The end of a run. A lap is a season or, without one, the time between maxima or impulses."""

    state: Array
    lap: float
    laps: tuple[int, ...]  # after which it repeats, roughly and then closely; none if it is at rest
    repeats: bool  # closely


def _by_season(model: Model, start: Array, season: float, skip: int) -> tuple[Array, Array] | None:
    """The times and the states of some laps, or None if the run fails."""
    dynamics = dynamics_of(model)
    times = first_time(model) + season * (skip + np.arange(_KEPT + 1))
    states = [start]
    for t0, t_end in zip([first_time(model), *times], times, strict=False):
        integrator = jobs.run(jobs.Job(dynamics, model.params, states[-1][None].copy(), t0, t_end))
        if integrator.outcome(0).end in jobs.FAILURES:
            return None
        states.append(integrator.finals[0].copy())
    return times, np.array(states[1:])


def _by_section(model: Model, start: Array, skip: int) -> tuple[Array, Array] | None:
    """The same at each impulse, or at each maximum of a sum, since a variable may be still."""
    dynamics = dynamics_of(model)
    n = len(start)
    params = dict(model.params)
    if not dynamics.impulses:
        weights = {f"weight {i}": 1 / (abs(x) or 1) for i, x in enumerate(start.tolist())}
        params |= weights
        dynamics = replace(
            dynamics,
            variables=(*dynamics.variables, "weighted sum"),
            rhs=(*dynamics.rhs, dot((leaf("param", name) for name in weights), dynamics.rhs)),
            keeps_sign=(*dynamics.keeps_sign, False),
        )
        start = np.append(start, n)
    laps = sample(dynamics, params, start[None].copy(), Sampling(skip, _KEPT), maxima_of=n)
    return None if laps.failures else (laps.t[0], laps.states[0, :, :n])


def settle(model: Model, start: Array, season: float | None) -> Settled | None:
    """Where a run from `start` ends, or None if it fails."""
    floors = _EXTINCT * np.abs(start)
    state = start
    for skip in _TRANSIENTS:
        run = _by_season(model, state, season, skip) if season else _by_section(model, state, skip)
        if run is None:
            return None
        times, states = run
        state = states[-1]
        scales = np.maximum(np.abs(states).max(axis=0), floors / _REPEATS)
        laps = int(periods(states[None], scales[None], _REPEATS)[0])
        if laps:
            break
    is_dying = (np.abs(state) < floors) & (np.abs(state) < 0.5 * np.abs(states[-1 - 2 * laps]))
    is_dying |= np.abs(state) < 1e-100 * np.abs(start)
    span = max(laps, 1)
    lap = season or float(times[-1] - times[-1 - span]) / span
    # A run that closes in on an orbit from alternate sides seems to have a multiple of its period.
    roughly = int(periods(states[None], scales[None], 1000 * _REPEATS)[0])
    counts = tuple(sorted({roughly, laps} - {0})) if lap else ()
    return Settled(np.where(is_dying, 0, state), lap, counts, laps > 0)
