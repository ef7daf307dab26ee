"""Follow periodic orbits as a parameter changes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.progress import Progress
from rdcore._language import features
from rdcore._ode.initial import initial_state
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.loop import WholeBranch, follow
from rdcore.analysis._arclength.parameter import ContinuationParameter, checked_step
from rdcore.analysis._cycles import switching
from rdcore.analysis._cycles.result import CycleBifurcation, Cycles
from rdcore.analysis._orbits.equations import Nodes
from rdcore.analysis._orbits.periodic import PeriodicOrbit, nodes_of
from rdcore.analysis._orbits.points import OrbitPoint
from rdcore.analysis._orbits.starts import Family
from rdcore.analysis._steady.branch import Bifurcation
from rdcore.analysis._steady.continuation import reactions_of
from rdcore.analysis._uniform.equilibria import equilibria
from rdcore.analysis._uniform.threshold import Threshold, hopf_points, uniform_threshold
from rdcore.errors import ModelError, SolverError
from rdcore.initial import Initial
from rdcore.model import Model, features_of
from rdcore.solution import Solution

Guess = Initial | Solution | PeriodicOrbit | CycleBifurcation | Threshold | None

_EDGE = 1e-9  # a bifurcation at the end of a bracket may lie this far outside
_NUDGE = 0.1  # from an equilibrium, relative to it
_LONG_PERIOD = 3  # times the first, at which a lost branch is probably near a saddle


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


def _first_hopf_point(family: Family, totals_from: Initial | None) -> Threshold | None:
    """Of the non-negative equilibria or, failing those, of one that may have either sign."""
    model = family.model
    with contextlib.suppress(ModelError):
        if points := hopf_points(model, family.parameter, totals_from):
            return points[0]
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
    for each in sorted(found, key=lambda each: -np.count_nonzero(list(each.values()))):
        state = np.array(list(each.values()))
        roots, modes = np.linalg.eig(each.jacobian)
        for mode in modes.T[(roots.real > 0) & (roots.imag > 0)][:1].real:
            size = np.abs(mode[state != 0] / state[state != 0]).max(initial=0) or 1
            yield dict(zip(model.variables, (state + _NUDGE * mode / size).tolist(), strict=True))


def _by_default(family: Family, totals_from: Initial | None) -> OrbitPoint:
    """From the first Hopf point or, if there is none, from the attractor."""
    model = family.model
    parameter = family.parameter
    reasons = []
    if family.kind == "cycle":
        point = _first_hopf_point(family, totals_from)
        if point is not None:
            return _from_hopf(family, point)
        reasons.append("No Hopf point was found in the bracket.")
    own = _clipped(parameter, model.params[parameter.name])
    for scaled in dict.fromkeys((own, 0.0, 1.0, 0.5)):
        for initial in (*_beside_unstable_states(family, scaled, totals_from), totals_from):
            try:
                return family.from_attractor(initial, scaled)
            except ModelError as reason:
                if scaled == own and initial is totals_from:
                    reasons.append(f"At {parameter.name} = {parameter.value(own):g}: {reason}")
    raise ModelError(f"No orbit to start from was found. {' '.join(reasons)}")


def _start(family: Family, guess: Guess, totals_from: Initial | None) -> OrbitPoint:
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


def cycles(
    model: Model,
    param: str,
    bracket: Sequence[float],
    guess: Guess = None,
    *,
    pulses: int | None = None,
    period: float | str | None = None,
    totals_from: Initial | None = None,
    step: float = 0.05,
    progress: Progress = "auto",
) -> Cycles:
    """Follow a periodic orbit as a parameter changes, stable or not, and locate its bifurcations.

    The branch is followed both ways and round folds, until it leaves the bracket, closes, or ends:
    in a Hopf point, in an orbit of half the period or with fewer species, or at an infinite period.

    Parameters
    ----------
    model : Model
        A differential equation, which may be forced or have impulses, or a map. It has no delays or
        noise. Spatial terms are left out, so the orbits are those of the reactions.
    param : str
        The parameter to vary.
    bracket : pair of float
        The ends of its range.
    guess : optional
        A Hopf point from `threshold` or `continuation`; a `PeriodicOrbit`; a `Solution`; or a state
        near an orbit at the model's own value of `param` or, if the bracket does not hold that, at
        its nearer end. A doubling or a branch point, from the ``.bifurcations`` of an earlier
        result, starts the other branch that passes through it. By default the first Hopf point in
        the bracket or, without one, the attractor that surrounds an unstable equilibrium or,
        failing that, the one from an initial condition of ½.
    pulses : int, optional
        As for `periodic_orbit`. By default that of the guess, or 1.
    period : float or str, optional
        As for `periodic_orbit`. By default that of the guess.
    totals_from : mapping, optional
        If the model conserves totals and there is no guess, a state that has the ones to hold.
    step : float, default 0.05
        The longest step, as a fraction of the bracket, of the period and of the size of the orbit.
        A multiplier that crosses and returns within one step is missed.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.

    Returns
    -------
    Cycles
        The period, multipliers and extremes of each orbit along the curve, and the bifurcations.

    Raises
    ------
    ModelError
        For bad input, and if no orbit is found to start from.
    SolverError
        If the branch is lost. Then ``.solution`` is the part that was found, as it is of a
        `KeyboardInterrupt`.

    Examples
    --------
    >>> text = "u' = u*(1 - u/K) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)"
    >>> branch = rd.analysis.cycles(rd.Model(text, dict(K=2)), "K", (2, 5))
    >>> branch.bifurcations
    [<CycleBifurcation, hopf at K = 3: period 10.8828>]
    >>> print(f"{branch.at(4).period:.6f}")
    13.078099
    """
    parameter = ContinuationParameter.checked(model, param, bracket)
    if features.SPATIAL_TERMS in features_of(model):
        model = reactions_of(model, parameter.name)
    step = checked_step(step)
    orbit = guess.orbit if isinstance(guess, CycleBifurcation) else guess
    recipe = (orbit._recipe if isinstance(orbit, PeriodicOrbit) else None) or {}
    if pulses is None:
        pulses = recipe.get("pulses", 1)
        period = recipe.get("period") if period is None else period
    family = Family(model, parameter, pulses, period)
    with np.errstate(all="ignore"):
        try:
            start = _start(family, guess, totals_from)
        except Failed as reason:
            raise SolverError(
                f"No branch could be started at the guess, where Newton's method {reason}. Give an "
                "orbit, or a state near one, at another value."
            ) from None

        def advice(last: OrbitPoint) -> str:
            reached = last.orbit.nodes.period
            if reached > _LONG_PERIOD * start.orbit.nodes.period:
                return f"Its period has grown to {reached:.4g}. Narrow the bracket."
            return (
                "The orbit may graze a switch or an impulse's threshold there, or grow without "
                "bound. Narrow the bracket, or try a smaller step."
            )

        # Both ways from a Hopf point or a doubling are the same orbits, half a period apart. From
        # an invasion, the other way has negative densities.
        is_one_way = start.limit is not None and not start.curve.origin
        branch = WholeBranch(start, step, is_one_way=is_one_way)
        return follow(branch, lambda points: Cycles(model, points), advice, progress)
