"""The first point of a branch of cycles, from each kind of guess."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from rdcore._base.checks import Array
from rdcore._ode.initial import initial_state
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._cycles import switching
from rdcore.analysis._cycles.result import CycleBifurcation
from rdcore.analysis._orbits.equations import Nodes
from rdcore.analysis._orbits.periodic import PeriodicOrbit, nodes_of
from rdcore.analysis._orbits.points import OrbitPoint
from rdcore.analysis._orbits.starts import Family
from rdcore.analysis._steady.branch import Bifurcation
from rdcore.analysis._uniform.equilibria import equilibria
from rdcore.analysis._uniform.threshold import Threshold, hopf_points, uniform_threshold
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.solution import Solution

Guess = Initial | Solution | PeriodicOrbit | CycleBifurcation | Threshold | None

_EDGE = 1e-9  # a bifurcation at the end of a bracket may lie this far outside
_NUDGE = 0.1  # from an equilibrium, relative to it


def _clipped(parameter: ContinuationParameter, value: float | Array) -> float:
    """The scaled value, or the nearer end of the bracket."""
    return min(max(parameter.scaled(float(np.mean(value))), 0.0), 1.0)


def _require_inside(parameter: ContinuationParameter, param: str, value: float) -> None:
    if param != parameter.name:
        raise ModelError(f"The guess is a bifurcation in {param}, not in {parameter.name}.")
    if not -_EDGE <= parameter.scaled(value) <= 1 + _EDGE:
        raise ModelError(f"The guess lies at {param} = {value:.10g}. Widen the bracket.")


def _from_hopf(family: Family, guess: Threshold | Bifurcation) -> OrbitPoint:
    if guess.kind != "hopf" or (isinstance(guess, Bifurcation) and guess.grid):
        raise ModelError(
            f"Cycles are born at a Hopf point of the reactions alone, and the guess is {guess!r}. "
            "Give such a point, an orbit, or a state near one."
        )
    if family.kind != "cycle":
        raise ModelError(
            "Only a model without impulses or forcing has cycles that start at a Hopf point. "
            "Give a state near an orbit as the guess."
        )
    state: Initial | None
    if isinstance(guess, Threshold):
        param = guess.param
        value = float(guess)
        state = guess.equilibrium
        frequency = guess.frequency
    else:
        param = guess._param
        value = guess.value
        state = guess
        frequency = float(np.abs(guess._critical.imag).max())
    _require_inside(family.parameter, param, value)
    values = initial_state(family.model, family.dynamics, state, 0)
    return switching.from_hopf(family, value, np.array(values), frequency)


def _from_orbit(family: Family, orbit: PeriodicOrbit) -> OrbitPoint:
    parameter = family.parameter
    params = {**family.model.params, **(orbit._recipe or {}).get("params", {})}
    scaled = _clipped(parameter, params[parameter.name])
    if tuple(orbit.state) == family.model.variables:
        with contextlib.suppress(Failed):
            return family.from_nodes(nodes_of(orbit), scaled)
    return family.from_state(orbit.state, scaled)


def _from_bifurcation(family: Family, guess: CycleBifurcation) -> OrbitPoint:
    """The start of the other branch, at a doubling or a branch point."""
    _require_inside(family.parameter, guess._param, guess.value)
    assert guess.orbit._recipe
    theirs = guess.orbit._recipe["params"]
    ours = {**family.model.params, guess._param: guess.value}
    if not all(np.array_equal(theirs.get(name, np.nan), value) for name, value in ours.items()):
        raise ModelError(
            "The guess is a bifurcation for other parameters. Pass the model of its branch or, to "
            "use only its orbit, guess.orbit."
        )
    nodes = nodes_of(guess.orbit)
    if guess.kind == "hopf":
        return switching.from_hopf(family, guess.value, nodes.states[0], 2 * np.pi / nodes.period)
    if guess.kind not in ("doubling", "branch"):
        raise ModelError(
            f"No other branch of periodic orbits starts at {guess!r}. Give a doubling, a branch "
            "point or a Hopf point."
        )
    if guess._is_end:  # the other branch is that of the simpler orbit
        return family.from_simpler(guess.kind, nodes, family.parameter.scaled(guess.value))
    table = guess._beside
    beside = Nodes(table["cuts"][0], table["states"][0], table["periods"][0])
    return switching.from_bifurcation(
        family, guess.kind, guess.value, nodes, (table["values"][0], beside)
    )


def _count_species(state: Mapping[str, float]) -> int:
    return sum(value != 0 for value in state.values())


def _first_hopf_point(family: Family, totals_from: Initial | None) -> Threshold | None:
    """Of the non-negative equilibria with most species or, failing those, of one of either sign."""
    model = family.model
    with contextlib.suppress(ModelError):
        if points := hopf_points(model, family.parameter, totals_from):
            return max(points, key=lambda each: _count_species(each.equilibrium or {}))
    halves = dict.fromkeys(model.variables, 0.5)
    with contextlib.suppress(ModelError):
        if not family.invariants.densities(np.full((1, len(halves)), 0.5)).all():
            return uniform_threshold(model, family.parameter, "hopf", halves, totals_from)
    return None


def _beside_unstable_states(
    family: Family, scaled: float, totals_from: Initial | None
) -> Iterator[Initial]:
    """A state beside each equilibrium that spirals outward, those of most species first."""
    if family.kind != "cycle":
        return
    model = family.model.with_params({family.parameter.name: family.parameter.value(scaled)})
    try:
        found = equilibria(model, totals_from=totals_from)
    except ModelError:
        return
    for each in sorted(found, key=_count_species, reverse=True):
        state = np.array(list(each.values()))
        roots, modes = np.linalg.eig(each.jacobian)
        for mode in modes.T[(roots.real > 0) & (roots.imag > 0)][:1].real:
            size = np.abs(mode[state != 0] / state[state != 0]).max(initial=0) or 1
            yield dict(zip(model.variables, (state + _NUDGE * mode / size).tolist(), strict=True))


def from_any_attractor(family: Family, totals_from: Initial | None, reason: str) -> OrbitPoint:
    """At the model's own value or, failing that, elsewhere. The `reason` is why one is needed."""
    parameter = family.parameter
    own = _clipped(parameter, family.model.params[parameter.name])
    for scaled in dict.fromkeys((own, 0.0, 1.0, 0.5)):
        for initial in (*_beside_unstable_states(family, scaled, totals_from), totals_from):
            try:
                return family.from_attractor(initial, scaled)
            except ModelError as error:
                if scaled == own and initial is totals_from:
                    reason += f" At {parameter.name} = {parameter.value(own):g}: {error}"
    raise ModelError(f"No orbit to start from was found.{reason}")


def _by_default(family: Family, totals_from: Initial | None) -> OrbitPoint:
    """From the first Hopf point or, if there is none, from the attractor."""
    if family.kind != "cycle" or family.pulses != 1:
        return from_any_attractor(family, totals_from, "")
    point = _first_hopf_point(family, totals_from)
    if point is None:
        return from_any_attractor(family, totals_from, " No Hopf point was found in the bracket.")
    return _from_hopf(family, point)


def start_of(family: Family, guess: Guess, totals_from: Initial | None) -> OrbitPoint:
    parameter = family.parameter
    family.require_totals(guess, totals_from)
    if guess is None:
        return _by_default(family, totals_from)
    if isinstance(guess, Threshold | Bifurcation):
        return _from_hopf(family, guess)
    if isinstance(guess, CycleBifurcation):
        return _from_bifurcation(family, guess)
    if isinstance(guess, PeriodicOrbit):
        return _from_orbit(family, guess)
    own = family.model.params[parameter.name]
    if isinstance(guess, Solution):
        own = guess.model.params.get(parameter.name, own)
        return family.from_state(guess.final, _clipped(parameter, own))
    return family.from_state(guess, _clipped(parameter, own))
