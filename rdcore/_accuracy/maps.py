"""The error of a map, which is rounding alone. An orbit a few roundings away shows what it does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore._accuracy.trials import (
    LEAST_RTOL,
    Ladder,
    OutOfReach,
    Setting,
    Trials,
    estimate,
    states_of,
)
from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings
from rdcore._run.restart import RestartState

_LEAD = 4  # iterates before the nudge, since a start of zeros or whole numbers is exact
_NUDGE = 2e-15
_EQUAL_ERRORS = 0.5  # the ratio at which an error is the difference itself


def _nudged_states(trials: Trials) -> Array:
    """The frames and the final state of an orbit that is nudged after its first iterates."""
    call = trials.call
    t = min(call.options.t0 + _LEAD, call.options.t_end)
    early = replace(call.options, t_end=t, times=trials.times[trials.times <= t])
    lead = trials.engine(replace(call, options=early))
    if lead.t_final == call.options.t_end:
        return states_of(lead)
    state = lead._final
    nudged = np.where(state == state.round(), state, state * (1 - _NUDGE))
    late = replace(
        call.options,
        t0=t,
        times=trials.times[trials.times > t],
        restart=lead._restart or RestartState(),
    )
    initial = dict(zip(lead.variables, nudged, strict=True))
    rest = trials.engine(replace(call, initial=initial, options=late))
    return np.concatenate([states_of(lead)[:, :-1], states_of(rest)], axis=1)


def by_rounding(trials: Trials) -> Ladder:
    orbit = trials.run(Setting(trials.call.method, (), LEAST_RTOL))
    with collecting_warnings():
        difference = trials.distance(_nudged_states(trials), orbit.states)
    yield estimate(orbit, trials.in_own_frames(difference, orbit), _EQUAL_ERRORS)
    raise OutOfReach("the map amplifies the rounding of its arithmetic, as in chaos")
