"""One periodic orbit near a guess, and its Floquet multipliers."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.initial import initial_state
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits import legs, search
from rdcore.analysis._orbits.coordinates import Invariants
from rdcore.analysis._orbits.equations import Nodes, Shot
from rdcore.analysis._orbits.multipliers import Multipliers, by_size
from rdcore.analysis._orbits.sections import Sampling, sample
from rdcore.analysis._orbits.shooting import RTOL, GivenPeriod, Shooter
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model, require_model

_SETTLING = (0, 20, 500)  # periods to run before each attempt
_MOST_REPEATS = 32  # of a shorter orbit within a given period, that are looked for
_SAME_STATE = 1e-7
_COMMON = 0.1  # of a species' greatest density on an orbit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodicOrbit:
    """A periodic orbit.

    Attributes
    ----------
    state : dict
        A point on it: just after the first impulse, if there are impulses.
    period : float
        In units of time.
    multipliers : array of complex
        Its Floquet multipliers, the largest in size first. One of them is 1 for each conserved
        total and, if nothing in the model keeps time, one for a shift along the orbit.
    stable : bool
        Whether all the others lie inside the unit circle.
    """

    state: dict[str, float]
    period: float
    multipliers: Multipliers
    stable: bool
    _point: Array  # with the earlier values of a map
    _radius: float  # the largest size among those others
    # What finds it again: its nodes, the parameters and the arguments. 0.1.0 pickled none.
    _recipe: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        state = ", ".join(f"{name} = {value:.8g}" for name, value in self.state.items())
        shown = ", ".join(f"{m if m.imag else m.real:.6g}" for m in self.multipliers[:8])
        kind = f"period {self.period:.8g}, {'stable' if self.stable else 'unstable'}"
        return f"<PeriodicOrbit through {state}: {kind}, multipliers {shown}>"


def as_result(model: Model, shooter: Shooter, nodes: Nodes, others: Multipliers) -> PeriodicOrbit:
    """The orbit with these nodes, and these multipliers besides the neutral ones."""
    state = nodes.states[0]
    radius = float(np.abs(others).max(initial=0))
    return PeriodicOrbit(
        state=dict(zip(model.variables, state.tolist(), strict=False)),
        period=float(nodes.period),
        multipliers=by_size([*others, *[1] * (len(state) - len(others))]),
        stable=radius < 1 - search.NEUTRAL,
        _point=state,
        _radius=radius,
        _recipe={
            "cuts": nodes.cuts,
            "states": nodes.states,
            "pulses": shooter.pulses,
            "period": shooter.given_period and shooter.given_period.typed,
            "params": dict(shooter.params),
        },
    )


def nodes_of(orbit: PeriodicOrbit) -> Nodes:
    if orbit._recipe is None:
        return Nodes.single(orbit._point, orbit.period)
    return Nodes(orbit._recipe["cuts"], orbit._recipe["states"], orbit.period)


def shooter_of(model: Model, orbit: PeriodicOrbit) -> Shooter:
    """For orbits of this model that are as many pulses or periods long as that one."""
    assert orbit._recipe
    period = GivenPeriod.checked(model, orbit._recipe["period"])
    return Shooter(dynamics_of(model), model.params, orbit._recipe["pulses"], period)


def _oscillates(shooter: Shooter, nodes: Nodes) -> bool:
    """At an equilibrium too there are maxima, which rounding makes."""
    job = shooter.job(shooter.dynamics, nodes.states[0], 0, 1, nodes.period)
    job.times = np.linspace(0, nodes.period, 8)
    frames = shooter.run(job).frames[0]
    rises = np.diff(frames) > search.AT_REST * np.abs(frames).max(axis=1, keepdims=True)
    return bool(rises.any())


def cycle_guess(shooter: Shooter, guess: Array, laps: int) -> Nodes:
    """A maximum of the first variable that has any, and the time until the orbit closes."""
    sampling = Sampling(laps * shooter.pulses, shooter.pulses + 1, RTOL)
    samples = sample(shooter.dynamics, shooter.params, guess[None].copy(), sampling)
    if samples.failures:
        reason = samples.failures[0].split(". ")[0].rstrip(".")
        raise Failed(f"had no start, since the run from the guess fails ({reason})")
    nodes = Nodes.single(samples.states[0, 0], float(samples.t[0, -1] - samples.t[0, 0]))
    if samples.has_stopped[0] or not _oscillates(shooter, nodes):
        raise Failed("had no start, since the run from the guess ceases to oscillate")
    return nodes


def _closes_after(shot: Shot, fraction: float) -> bool:
    start = shot.nodes.part(fraction)
    span = fraction * start.cuts[-2:]
    end = legs.end_of(shot.shooter, start.states[-1], span, shot.nodes.period)
    equations = shot.equations
    gaps = equations.coordinates.of(end) - equations.nodes_in(shot.u)[0]
    return bool(np.all(np.abs(gaps) <= _SAME_STATE * equations.nodes_in(shot.sizes)[0]))


def _shortest(shot: Shot) -> Shot | None:
    """The orbit that this one runs round several times, if there is one."""
    shooter = shot.shooter
    has_period = shooter.given_period is not None and not shooter.is_discrete
    if has_period and search.is_at_rest(shot):
        return None  # every period fits
    for repeats in range(max(shooter.pulses, _MOST_REPEATS * has_period), 1, -1):
        if has_period or shooter.pulses % repeats == 0:
            shorter = shooter.shorter(1 / repeats)
            if shorter and _closes_after(shot, 1 / repeats):
                return search.beside(shot, shorter, shot.nodes.part(1 / repeats))
    return None


def _attempts(shooter: Shooter) -> Iterator[tuple[int, bool]]:
    """How long to settle before each attempt, and whether to time a cycle by its maxima."""
    if shooter.kind == "cycle" and shooter.period:
        yield 0, False
    for laps in _SETTLING:
        yield laps, shooter.kind == "cycle"


def _first_found(
    invariants: Invariants, shooter: Shooter, state: Array, attempts: Iterable[tuple[int, bool]]
) -> Shot:
    """If the period was given, and only orbits of a shorter one are found, the first of those."""
    reasons = []
    shorter_ones = []
    for laps, by_maxima in attempts:
        try:
            if by_maxima:
                guess = cycle_guess(shooter, state, laps)
            else:
                guess = Nodes.single(shooter.settle(state, laps) if laps else state, shooter.period)
            shot = search.found_from(invariants, shooter, guess)
            shorter = _shortest(shot)
            if shorter is None:
                return shot
            if shooter.kind == "cycle" and shooter.pulses == 1:  # the period was only a guess
                return shorter
            shorter_ones.append(shorter)
            raise Failed(f"ended on an orbit that closes with pulses={shorter.shooter.pulses}")
        except Failed as reason:
            reasons.append(f"Newton's method {reason}.")
    if shorter_ones and shooter.given_period is not None and not shooter.is_discrete:
        return shorter_ones[0]
    raise ModelError(
        f"No periodic orbit was found from the guess, nor after running on for {_SETTLING[-1]} "
        f"periods. {' '.join(dict.fromkeys(reasons))} Give a closer guess, or another value of "
        "`pulses`."
    )


def orbit_near(invariants: Invariants, shooter: Shooter, state: Array) -> Shot:
    """The orbit near a state or, failing that, near the attractor that the state leads to.

    Newton's method may drop a species that changes slowly, however common it is in the guess. So
    an orbit without it gives way to a later one, on which it is about as common as in the guess.
    """
    attempts = _attempts(shooter)
    first = shot = _first_found(invariants, shooter, state, attempts)
    is_lost = ~first.equations.coordinates.is_present & (state > 0)
    if not is_lost.any() or np.abs(first.multipliers).max(initial=0) < 1:
        return first
    with contextlib.suppress(ModelError):
        while not shot.equations.coordinates.is_present[is_lost].all():
            shot = _first_found(invariants, shooter, state, attempts)
        if np.all(state[is_lost] > _COMMON * shot.trace.most[is_lost]):
            return shot
    return first


def warn_if_shorter(asked: Shooter, shot: Shot) -> None:
    if asked.kind == "forced" and shot.shooter.period < 0.9 * asked.period:
        warn(
            f"The orbit has period {shot.nodes.period:.8g}, and so has the result: none of period "
            f"{asked.period:.8g} was found. There is one only beyond a period doubling, or in "
            "another basin.",
            UserWarning,
        )


def periodic_orbit(
    model: Model, guess: Initial, pulses: int = 1, *, period: float | str | None = None
) -> PeriodicOrbit:
    """Find a periodic orbit near a guess, whether it is stable or not.

    If Newton's method fails from the guess, the model is run on toward its attractor and the search
    starts again from there. Conserved totals keep the values that they have in the guess.

    Parameters
    ----------
    model : Model
        A model without delays or noise. It is run without a grid.
    guess : mapping
        A state near the orbit: just after the first impulse, if there are impulses. A density
        that is zero here and stays so gives an orbit without that species.
    pulses : int, default 1
        The length of the orbit: in firings of the first impulse (the first timed one, if any is),
        in steps of a map, or in maxima of the first variable of a flow.
    period : float or str, optional
        For a model that depends on `t`, the period of the orbit, which is needed. It may be text in
        the parameters, such as ``"2*pi/w"``. If only an orbit of a shorter period is found, that is
        the result, with a warning. For a limit cycle, an optional guess at the period.

    Returns
    -------
    PeriodicOrbit
        A point on the orbit, its period and its Floquet multipliers.

    Examples
    --------
    >>> model = rd.Model("x' = x*(1 - x)", impulses=[rd.Impulse({"x": "x/2"}, every=1)])
    >>> rd.analysis.periodic_orbit(model, {"x": 0.3})
    <PeriodicOrbit through x = 0.20901165: period 1, stable, multipliers 0.735759>
    """
    require_model(model)
    invariants = Invariants(model)
    dynamics = invariants.dynamics
    pulses = checks.count(pulses, "pulses")
    shooter = Shooter(dynamics, model.params, pulses, GivenPeriod.checked(model, period))
    state = np.array(initial_state(model, dynamics, guess, shooter.t0))
    with np.errstate(all="ignore"):
        shot = orbit_near(invariants, shooter, state)
        warn_if_shorter(shooter, shot)
        return as_result(model, shot.shooter, shot.nodes, shot.multipliers)
