"""The attractor of the well-mixed residents: an equilibrium, or a periodic orbit.

Runs find it roughly, and `periodic_orbit` or Newton's method finds it exactly. That is a search
from a few states, and no proof that there is no other attractor.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings
from rdcore._language import features
from rdcore._language.expr import ZERO, leaf
from rdcore._language.impulses import ParsedImpulse
from rdcore._language.maps import earlier
from rdcore._language.numeric import ARBITRARY, bind, evaluate
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.initial import initial_state
from rdcore.analysis._invasion.seasons import first_time, schedules
from rdcore.analysis._invasion.settling import Settled, settle
from rdcore.analysis._orbits.periodic import periodic_orbit
from rdcore.analysis._totals import totals_of
from rdcore.analysis._uniform.equilibria import Equilibrium, equilibria
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.tracking import reference_near
from rdcore.errors import ModelError
from rdcore.model import Model, derived, features_of, parsed

_ROUNDED = 0.05  # a given state that is this near to an equilibrium stands for it
_MOST_STARTS = 6  # beside unstable equilibria
_NEUTRAL = 1e-6  # a multiplier this near to the unit circle does not grow

_UNSETTLED = (
    "reach no equilibrium or periodic orbit that could be found: they may be chaotic, "
    "quasi-periodic or unbounded. Take the slope of the logarithm of a rare invader in a long run "
    "of rd.solve, or pass one PeriodicOrbit as resident="
)


@dataclass(frozen=True)
class Resident:
    """An equilibrium if `period` is None, and otherwise an orbit with `state` at the time `t0`."""

    state: Array
    period: float | None = None
    t0: float = 0.0
    is_free: bool = False  # whether it is a cycle that keeps its own time
    is_stable: bool = True
    is_unstable: bool = False  # it may be neither
    radius: float = 0.0  # the size of its largest multiplier, other than that of a free cycle's 1
    has_other_points: bool = False  # at which a search could as well have ended

    def is_same(self, other: Resident) -> bool:
        """The orbits may be given by different points, so those are compared only if they must."""
        if not np.isclose(self.period or 0, other.period or 0, rtol=1e-6, atol=0):
            return False
        sizes = np.maximum(np.abs(self.state), np.abs(other.state))
        if np.all(np.abs(self.state - other.state) <= 1e-5 * sizes + 1e-13 * sizes.max()):
            return True
        return self.has_other_points and abs(self.radius - other.radius) < 1e-5


def describe(names: tuple[str, ...], resident: Resident) -> str:
    values = ", ".join(f"{v} = {x:.6g}" for v, x in zip(names, resident.state, strict=False))
    if resident.period is None:
        return values
    return f"an orbit of period {resident.period:.6g} through {values}"


def _flow(model: Model) -> Model:
    return derived(model, parsed(model).system, (), model.params)


def _at_rest(found: Equilibrium) -> Resident:
    is_unstable = found.kind.startswith(("saddle", "unstable"))
    state = np.array(list(found.values()))
    return Resident(state, is_stable=found.stable, is_unstable=is_unstable)


def _equilibrium_near(model: Model, state: Array, reach: float) -> Resident | None:
    kinetics = Kinetics(_flow(model))
    if all(each is ZERO for each in kinetics.reactions):  # as in an epidemic without births
        return Resident(state, is_stable=False)
    if kinetics(state)[0].any():
        guess = dict(zip(model.variables, state, strict=True))
        try:
            state = reference_near(kinetics, guess, "The resident", reach).state
        except ModelError:  # Newton's method finds none that slides along a switch
            near = (e for e in _equilibria(model) if np.allclose(e.state, state, reach, atol=0))
            return next(near, None)
    return _at_rest(Equilibrium(kinetics, state))


def _orbit(model: Model, run: Settled, laps: int, season: float | None) -> Resident:
    """The orbit of so many laps near the end of a run."""
    lags = parsed(model).system.lags
    values = dict(zip(dynamics_of(model).variables, run.state.tolist(), strict=True))
    guess: dict[str, Any] = {name: values[name] for name in model.variables}
    for name, longest in lags.items():
        if longest:
            guess[name] = [values[earlier(name, lag)] for lag in range(longest, -1, -1)]
    period = laps * run.lap
    timed = schedules(model)
    if lags or len(timed):
        orbit = periodic_orbit(model, guess, round(period / (1 if lags else timed[0, 0])))
    elif season is None and parsed(model).impulses:
        orbit = periodic_orbit(model, guess, laps)
    else:
        orbit = periodic_orbit(model, guess, period=period)
    sizes = np.abs(orbit.multipliers)
    state = np.array(orbit._point)
    if season:  # Newton's method only approaches the zero of a resident that dies out
        state[np.abs(state) < 1e-9 * np.abs(run.state)] = 0
    return Resident(
        state=state,
        period=orbit.period,
        t0=first_time(model),
        is_free=season is None,
        is_stable=orbit.stable,
        is_unstable=bool(np.any(sizes > 1 + _NEUTRAL)),
        radius=float(sizes[np.abs(sizes - 1) > _NEUTRAL].max(initial=0)),
        has_other_points=laps > 1 or season is None,
    )


def _attractor(model: Model, run: Settled, season: float | None) -> Resident | None:
    """What a run has settled on, exactly."""
    if season is None:
        rest = _equilibrium_near(model, run.state, 1e-3)
        if rest and not (rest.is_unstable and run.laps):
            return rest
    found = None
    for laps in run.laps:
        with contextlib.suppress(ModelError), collecting_warnings():  # a shorter orbit serves
            found = _orbit(model, run, laps, season)
            if found.is_stable:
                return found
    if run.laps and not (found or season or parsed(model).impulses):  # it may spiral in slowly
        rest = _equilibrium_near(model, run.state, _ROUNDED)
        return rest if rest and not rest.is_unstable else None
    return found if run.repeats else None


def _is_triggered(impulse: ParsedImpulse, model: Model, state: Mapping[str, float]) -> bool:
    values = bind("var", state) | bind("param", model.params) | {leaf("time"): 0.0}
    return bool(evaluate([impulse.event_function], values)[0] > 0)


def _equilibria(model: Model) -> list[Resident]:
    """The equilibria, without those that a run cannot reach before an impulse fires."""
    try:
        found = equilibria(_flow(model))
    except ModelError:
        return []
    impulses = parsed(model).impulses
    return [_at_rest(e) for e in found if not any(_is_triggered(i, model, e) for i in impulses)]


def _starts(model: Model, rests: list[Resident]) -> Array:
    """States beside the unstable equilibria that have most species; without any, of every size."""
    n = len(dynamics_of(model).variables)
    spread = np.random.default_rng(0).uniform(0.5, 1, (_MOST_STARTS, n))
    if not rests:
        return np.asarray(ARBITRARY * spread * np.logspace(-4, 6, _MOST_STARTS)[:, None])
    sizes = np.max([each.state for each in rests], axis=0)
    states = np.reshape([each.state for each in rests if not each.is_stable], (-1, n))
    states = states[-_MOST_STARTS:]
    return np.asarray(states + 0.01 * spread[: len(states)] * np.where(sizes, sizes, 1))


def _only(model: Model, candidates: list[Resident], is_unsettled: bool) -> Resident:
    stable: list[Resident] = []
    for each in candidates:
        if each.is_stable and not any(map(each.is_same, stable)):
            stable.append(each)
    listed = "".join(f"\n    {describe(model.variables, each)}" for each in stable[:10])
    if is_unsettled:
        others = f". From other states they reach:{listed}" if stable else "."
        raise ModelError(f"Without the invaders, some runs of the residents {_UNSETTLED}{others}")
    if len(stable) > 1:
        raise ModelError(
            f"Without the invaders, the residents have {len(stable)} stable states. Choose one, "
            f"and pass its values as resident=:{listed}"
        )
    if not stable:
        fix = "Pass an equilibrium, or a state on or near an orbit, as resident=."
        if features.DELAYS in features_of(model):
            fix = "With delays the resident must be an equilibrium: pass one, or use rd.solve."
        raise ModelError(f"Without the invaders, no stable state of the residents was found. {fix}")
    return stable[0]


def require_no_totals(model: Model) -> None:
    """Refuse to choose a resident if the equations leave its size open."""
    if len(totals := totals_of(model)):
        raise ModelError(
            f"Without the invaders the model conserves {totals}, so the equations do not fix the "
            "residents. Pass resident=, with a value for each of "
            f"{', '.join(model.variables)}; its totals are then kept."
        )


def only_attractor(model: Model, season: float | None) -> Resident:
    """The one stable state of the residents' model."""
    require_no_totals(model)
    found = _equilibria(model) if season is None else []
    may_cycle = season or parsed(model).impulses or len(model.variables) > 1
    is_unsettled = False
    if may_cycle and features.DELAYS not in features_of(model):
        for start in _starts(model, found):
            if run := settle(model, start, season):
                attractor = _attractor(model, run, season)
                found += [attractor] if attractor else []
                is_unsettled |= not attractor
    return _only(model, found, is_unsettled)


def attractor_from(model: Model, given: Mapping[str, Any], season: float | None) -> Resident:
    """The equilibrium that a state stands for, or else the attractor to which it leads."""
    dynamics = dynamics_of(model, delays=True)
    start = np.array(initial_state(model, dynamics, given, first_time(model)))
    if season is None and (rest := _equilibrium_near(model, start, _ROUNDED)):
        return rest
    if dynamics.delays:
        raise ModelError(
            "With delays the resident must be an equilibrium, and the state given is near none. "
            "rd.analysis.equilibria(model) lists them."
        )
    run = settle(model, start, season)
    if not run:
        raise ModelError(
            "From the state given, the run of the residents fails: they may grow without bound. "
            "Try it with rd.solve, and pass another resident=."
        )
    if attractor := _attractor(model, run, season):
        return attractor
    raise ModelError(f"From the state given, the residents {_UNSETTLED}.")
