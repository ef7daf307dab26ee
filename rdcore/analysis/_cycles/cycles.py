"""Follow periodic orbits as a parameter changes."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from rdcore._base.progress import Progress
from rdcore._language import features
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.loop import WholeBranch, follow
from rdcore.analysis._arclength.parameter import ContinuationParameter, checked_step
from rdcore.analysis._cycles.guesses import Guess, from_any_attractor, start_of
from rdcore.analysis._cycles.result import CycleBifurcation, Cycles
from rdcore.analysis._orbits.periodic import PeriodicOrbit
from rdcore.analysis._orbits.points import OrbitPoint
from rdcore.analysis._orbits.starts import Family
from rdcore.analysis._steady.continuation import reactions_of
from rdcore.errors import ModelError, SolverError
from rdcore.initial import Initial
from rdcore.model import Model, features_of

_ROUNDING = 1e-9  # of the parameter, as a fraction of the bracket
_LONG_PERIOD = 3  # times the first, at which a lost branch is probably near a saddle


def _stands_still(parameter: ContinuationParameter, branch: object) -> bool:
    width = abs(parameter.last - parameter.first)
    return isinstance(branch, Cycles) and bool(np.ptp(branch.values) < _ROUNDING * width)


def _advice(start: OrbitPoint, last: OrbitPoint) -> str:
    """For a branch that was lost."""
    if last.limit and min(last.z[-1], 1 - last.z[-1]) < _ROUNDING:
        return "It starts at an end of the bracket, and may lead out of it. Widen the bracket."
    reached = last.orbit.nodes.period
    if last.shot.shooter.kind == "cycle" and reached > _LONG_PERIOD * start.orbit.nodes.period:
        return f"Its period has grown to {reached:.4g}. Narrow the bracket."
    return (
        "The orbit may graze a switch or an impulse's threshold there, or grow without bound. "
        "Narrow the bracket, or try a smaller step."
    )


def _followed(model: Model, start: OrbitPoint, step: float, progress: Progress) -> Cycles:
    # Both ways from a Hopf point or a doubling are the same orbits, half a period apart. From an
    # invasion, the other way has negative densities.
    is_one_way = start.limit is not None and not start.curve.origin
    branch = WholeBranch(start, step, is_one_way=is_one_way)
    return follow(branch, partial(Cycles, model), partial(_advice, start), progress)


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
        the bracket, of the equilibria with most species. Without one, the attractor that surrounds
        an unstable equilibrium or, failing that, the one from an initial condition of ½.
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
            start = start_of(family, guess, totals_from)
        except Failed as reason:
            raise SolverError(
                f"No branch could be started at the guess, where Newton's method {reason}. Give an "
                "orbit, or a state near one, at another value."
            ) from None
        try:
            return _followed(model, start, step, progress)
        except SolverError as error:
            # The cycles of a Hopf point may all lie at its own value, as van der Pol's do.
            if guess is None and start.limit and _stands_still(parameter, error.solution):
                with contextlib.suppress(ModelError):
                    start = from_any_attractor(family, totals_from, "")
                    return _followed(model, start, step, progress)
            raise
