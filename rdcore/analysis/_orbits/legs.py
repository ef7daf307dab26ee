"""One leg of an orbit: its end with the derivative of that, or the states along the way."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.impulses import ParsedImpulse
from rdcore._ode.dynamics import Dynamics
from rdcore.analysis._orbits.coordinates import Coordinates
from rdcore.analysis._orbits.shooting import RTOL, Shooter
from rdcore.analysis._orbits.variational import with_monodromy
from rdcore.analysis._orbits.velocity import velocities

# A trace is run with this tolerance, so the gap between its end and the leg's shows how much the
# leg magnifies errors.
TRACE_RTOL = 1e-9

_EVEN = (np.arange(64) + 0.5) / 64  # fractions of the period, which come in pairs half of it apart
_WITHIN_LEG = (np.arange(9) + 0.5) / 9
_MOST_EVENTS = 1_000_000
_RELATIVE_ONLY = 1e-200  # an absolute tolerance
_UNCONTROLLED = 1e200


@dataclass(frozen=True)
class Leg:
    """Where a part of an orbit ends."""

    end: Array
    elapsed: float
    derivative: Array  # of the end, by the coordinates of the start


@dataclass(frozen=True)
class Trace:
    """The states along a part of an orbit."""

    fractions: Array  # of the period
    states: Array  # at those
    even: Array  # those that are evenly spaced over the whole period
    samples: Array  # just after each pulse, up to the end
    least: Array
    most: Array
    end: Array


def _tolerances(coordinates: Coordinates) -> Array:
    """Absolute ones for the variables of `with_monodromy`.

    An absent species has no size, and nothing else controls the steps of its perturbation.
    """
    n = len(coordinates.scales)
    columns = np.tile(RTOL * coordinates.scales, (n, 1))
    absent = np.flatnonzero(~coordinates.is_present)
    columns[absent] = _UNCONTROLLED
    columns[absent, absent] = _RELATIVE_ONLY
    return np.concatenate([np.zeros(n), columns.ravel(), np.full(n, RTOL)])


def shoot(
    shooter: Shooter, coordinates: Coordinates, state: Array, span: Array, period: float
) -> Leg:
    """Run from one fraction of the period to another, with the variational equations."""
    n = len(state)
    initial = np.concatenate([state, np.diag(coordinates.slopes(state)).ravel(), np.zeros(n)])
    job = shooter.job(with_monodromy(shooter.dynamics), initial, span[0], span[1], period)
    job.atol = _tolerances(coordinates)
    integrator = shooter.run(job)
    final = integrator.finals[0]
    derivative = final[n:-n].reshape(n, n).T
    if shooter.kind == "triggered":  # a perturbation also moves the time of the end
        velocity = velocities(shooter.dynamics, shooter.params, final[None, :n], 0)[0]
        derivative = derivative + np.outer(velocity, final[-n:])
    return Leg(final[:n], integrator.outcome(0).t - job.t0, derivative)


def end_of(shooter: Shooter, state: Array, span: Array, period: float) -> Array:
    """The same end, without its derivative."""
    job = shooter.job(shooter.dynamics, state, span[0], span[1], period)
    return np.asarray(shooter.run(job).finals[0])


@functools.lru_cache(maxsize=64)
def _with_extrema(dynamics: Dynamics) -> Dynamics:
    """With impulses that change nothing, at each maximum and each minimum of each variable."""
    if dynamics.is_map:
        return dynamics
    same = tuple(leaf("var", name) for name in dynamics.variables)
    rates = [rate for rhs in dynamics.rhs if rhs.depends for rate in (-rhs, rhs)]
    added = [ParsedImpulse("when", same, event_function=rate) for rate in rates]
    return replace(dynamics, impulses=(*dynamics.impulses, *added))


def trace(shooter: Shooter, state: Array, span: Array, period: float) -> Trace:
    """Run from one fraction of the period to another, and note the states on the way."""
    n = len(state)
    begin, end = span
    job = shooter.job(_with_extrema(shooter.dynamics), state, begin, end, period)
    job.rtol = TRACE_RTOL
    job.most_events = _MOST_EVENTS
    even = _EVEN[(begin <= _EVEN) & (end > _EVEN)]
    fractions = np.union1d(even, begin + (end - begin) * _WITHIN_LEG)
    if not shooter.is_discrete:
        job.times = shooter.t0 + fractions * period
    integrator = shooter.run(job)
    events = integrator.events()
    if shooter.is_discrete:
        states = samples = evenly = integrator.sections[0, :, 1:]
        fractions = np.linspace(begin, end, len(states) + 1)[1:]
    else:
        states = integrator.frames[0].T
        evenly = states[np.searchsorted(fractions, even)]
        samples = events[np.isin(events[:, 1], shooter.timed[:1]), 2 + n :]
    seen = np.vstack([state, states, events[:, 2:].reshape(-1, n)])
    final = integrator.finals[0]
    return Trace(fractions, states, evenly, samples, seen.min(axis=0), seen.max(axis=0), final)


def joined(traces: list[Trace]) -> Trace:
    """The trace of a whole orbit, from those of its legs."""
    return Trace(
        np.concatenate([each.fractions for each in traces]),
        np.vstack([each.states for each in traces]),
        np.vstack([each.even for each in traces]),
        np.vstack([each.samples for each in traces]),
        np.min([each.least for each in traces], axis=0),
        np.max([each.most for each in traces], axis=0),
        traces[-1].end,
    )
