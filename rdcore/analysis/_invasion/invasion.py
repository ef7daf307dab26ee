"""Whether rare invaders grow, how fast they spread, and their basic reproduction number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._language import features
from rdcore._language.expr import AXES, HABITAT_SIZE
from rdcore._language.kernels.kernel import space_of_kernels
from rdcore._language.kernels.reading import warn_of_guessed_space
from rdcore._space.couplings import require_no_dot
from rdcore._space.model_on_grid import habitat_size
from rdcore.analysis._invasion.conditions import require_absence
from rdcore.analysis._invasion.equations import Invaders
from rdcore.analysis._invasion.linearised import Linearised, NoSpeed
from rdcore.analysis._invasion.movement import Movement
from rdcore.analysis._invasion.setting import (
    Setting,
    in_habitat,
    spacing_of_lattice,
    well_mixed_setting,
)
from rdcore.analysis._invasion.speed import front
from rdcore.analysis._orbits.periodic import PeriodicOrbit
from rdcore.analysis._steady.steady_state import grid_of
from rdcore.analysis._uniform.classes import classes
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.initial import Initial
from rdcore.model import Model, features_of, parsed, placed_on, require_model, with_hidden_params
from rdcore.network import Network
from rdcore.solution import Solution

_SCOPE = features.Scope(
    features.SPACE
    | features.IMPULSES
    | {features.MATRIX_PRODUCTS}
    | {features.MAP, features.FORCING, features.DELAYS, features.DISTRIBUTED_DELAYS},
    advice={
        features.NOISE: "Noise changes the growth rate of a rare population. "
        + features.NOISE.advice
    },
)
_ONLY_UNIFORM = (
    "The growth rate is that of invaders that are spread evenly. Other Fourier modes may grow "
    "faster: see rd.analysis.dispersion, or pass a grid."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Invasion:
    """The fate of rare invaders.

    Attributes
    ----------
    growth_rate : float
        The invaders grow as exp(`growth_rate` × t) in the long run. For a map, t counts steps.
    invades : bool or None
        Whether that rate is positive; None if linear theory does not decide.
    profile : dict
        The proportions in which they then grow, with a largest value of 1. On a grid each is an
        array; on an orbit they are those at the point `resident`.
    R0 : float or None
        The basic reproduction number, if `births` were given.
    speed : float or None
        The linear speed of a front toward larger x. It is negative if a current sweeps the front
        back, infinite if a fat-tailed kernel makes it accelerate, and None if there is no such
        speed.
    speeds : dict
        The same by direction: ``"x+"`` and ``"x-"``, and those of y and z if they may differ.
    decay_rate : float or None
        The leading edge of the front toward larger x falls as exp(-`decay_rate` × x).
    speed_is_lower_bound : bool
        Whether the nonlinear terms may make the true speed higher.
    resident : dict
        The other variables: an equilibrium, a point of an orbit, or a steady state's fields.
    period : float or None
        The period of the invaders' environment, if it is not constant.
    notes : tuple of str
        What qualifies these results, in words.
    """

    growth_rate: float
    invades: bool | None
    profile: dict[str, Any]
    R0: float | None
    speed: float | None = None
    speeds: dict[str, float] = field(default_factory=dict)
    decay_rate: float | None = None
    speed_is_lower_bound: bool = False
    resident: dict[str, Any]
    period: float | None
    notes: tuple[str, ...]
    _against: str

    def __repr__(self) -> str:
        fate = {True: "grows", False: "dies out", None: "undecided"}[self.invades]
        facts = [f"growth rate {self.growth_rate:.6g}"]
        if self.R0 is not None:
            facts.append(f"R0 {self.R0:.6g}")
        shown = {side: f"{speed:.6g}" for side, speed in self.speeds.items()}
        if len(set(shown.values())) > 1:
            facts.append("speed " + " and ".join(f"{v} toward {k}" for k, v in shown.items()))
        elif shown:
            facts.append(f"speed {shown['x+']}")
        head = f"<Invasion of {', '.join(self.profile)} {self._against}: {fate}, {', '.join(facts)}"
        return "\n    ".join([head, *self.notes]) + ">"


def _reproduction_number(linear: Linearised, invades: bool | None, notes: list[str]) -> float:
    number = linear.reproduction_number()
    if invades is not None and (number > 1) != invades and abs(number - 1) > 1e-6:
        raise ModelError(
            f"These births give R0 = {number:.6g}, but the invaders "
            f"{'grow' if invades else 'die out'}. So some other term is no plain transition, as a "
            "delayed loss is not, and R0 has no meaning. Leave out births=."
        )
    invaders = linear.invaders
    unchanged = tuple(invaders.at(0))
    if any(effect != unchanged for effect in invaders.updates[1:]):
        notes.append("In R0, what impulses do to the invaders counts as transitions, not births.")
    return number


def _with_speeds(result: Invasion, linear: Linearised) -> Invasion:
    """The result with the speeds of its fronts, or with the reason why there are none."""
    movement = Movement(linear.invaders, linear.samples)
    axes: Sequence[int] = movement.axes()
    links = linear.links()
    try:
        if reason := movement.why_not_cooperative(classes(links)[0], axes):
            if not linear.has_every_mode:
                notes = (*result.notes, _ONLY_UNIFORM)
                result = replace(result, invades=result.invades or None, notes=notes)
            raise NoSpeed(reason)
        if not result.invades:
            return result
        movement.require_finite_speed()
        axes = linear.open_axes(axes)
    except NoSpeed as why:
        return replace(result, notes=(*result.notes, f"There is no linear speed, since {why}."))
    reason = movement.why_lower_bound(axes)
    linear.invaders.mix(movement.idle)
    movement = Movement(linear.invaders, linear.samples)
    fronts = {
        AXES[axis] + side: front(linear, movement, links, axis, sign)
        for axis in axes
        for side, sign in (("+", 1), ("-", -1))
    }
    more = [f"The speed is only a lower bound, since {reason}."] if reason else []
    if lattice := linear.invaders.lattice:
        spacing = " by ".join(f"{each:g}" for each in lattice)
        more.append(f"The speed is that on a lattice with cells of {spacing}, which grid= sets.")
    if any(each.speed == np.inf for each in fronts.values()):
        more.append(
            f"The speed is infinite, since the tail of the kernel {movement.fat_tails()} falls "
            "more slowly than any exponential: the front accelerates without limit."
        )
    return replace(
        result,
        speed=fronts["x+"].speed,
        speeds={side: each.speed for side, each in fronts.items()},
        decay_rate=fronts["x+"].decay_rate,
        speed_is_lower_bound=bool(reason),
        notes=(*result.notes, *more),
    )


def _result(setting: Setting) -> Invasion:
    linear = setting.linear
    invaders = linear.invaders
    notes = list(setting.notes)
    rate = linear.growth(linear.everyone)
    invades = None if abs(rate) <= linear.uncertainty() else rate > 0
    if invades is None:
        notes.append("The growth rate is zero within its error, so nonlinear terms decide.")
    profile = linear.profile(rate)
    entries = profile.tolist() if profile.ndim == 1 else list(profile)
    number = _reproduction_number(linear, invades, notes) if invaders.births else None
    space = space_of_kernels(parsed(invaders.model).rhs)
    result = Invasion(
        growth_rate=rate,
        invades=invades,
        profile=dict(zip(invaders.names, entries, strict=False)),
        R0=number,
        resident=setting.resident,
        period=setting.period,
        notes=tuple(notes),
        _against=setting.description + (space and f",{space}"),
    )
    is_spatial = features.SPATIAL_TERMS in features_of(invaders.model)
    return _with_speeds(result, linear) if is_spatial and linear.has_distances else result


def invasion(
    model: Model,
    invaders: str | Sequence[str],
    resident: Initial | PeriodicOrbit | Solution | None = None,
    *,
    grid: Grid | None = None,
    births: Mapping[str, str] | str | None = None,
    period: float | None = None,
) -> Invasion:
    """Find the growth rate of rare invaders, their speed of spread, and R0.

    The other variables are the residents. They may be at an equilibrium, on a periodic orbit of a
    free, forced or pulsed model or of a map, or at a steady state on a grid.

    Parameters
    ----------
    model : Model
        A model without noise. Delays must be constant, and need a uniform equilibrium.
    invaders : str or list of str
        The variables that are rare, with every stage of their life cycle. If all of them are
        absent, they must stay so.
    resident : mapping, Equilibrium, PeriodicOrbit, SteadyState or Solution, optional
        By default, the residents' one stable state. A state near an equilibrium stands for it; any
        other stands for the attractor to which it leads or, on a grid, for the steady state nearest
        to it. Its conserved totals are kept. The invaders must be zero in it, or left out.
    grid : Grid, optional
        The habitat, in one or two dimensions; by default that of `resident`, if it has one. Without
        a grid the habitat is uniform and unbounded. So it is for a map, to which a grid gives only
        the spacing of its cells.
    births : mapping, optional
        For each invader that has any, the terms of its equation that are births or new infections,
        as text. R0 is the factor by which they must be divided for a growth rate of zero.
    period : float, optional
        The period of the model's dependence on `t`, if its sines and cosines do not show it.

    Returns
    -------
    Invasion

    Raises
    ------
    ModelError
        If the invaders do not stay absent or have no linear equations, if the births are not
        valid, or if the resident is not given and there is not just one.

    Examples
    --------
    >>> model = rd.Model("u' = laplace(u) + u*(1 - u) - u*v; v' = laplace(v) + u*v - 0.5*v")
    >>> rd.analysis.invasion(model, "v", births="u*v")
    <Invasion of v at u = 1: grows, growth rate 0.5, R0 2, speed 1.41421>
    """
    require_model(model)
    grid = grid_of(resident, grid)
    model = placed_on(model, grid)
    if grid is not None:  # the births may use total, too
        model = with_hidden_params(model, {HABITAT_SIZE.value: habitat_size(grid)})
    _SCOPE.require(features_of(model))
    if features.DISTRIBUTED_DELAYS in features_of(model):
        Kinetics(model)  # refuses an integral that its sum does not resolve
    if not isinstance(grid, Network):
        require_no_dot(parsed(model).rhs, "The model")
    if grid is None:
        warn_of_guessed_space(parsed(model).rhs)
    spacing: tuple[float, ...] = ()
    if grid is not None and features.MAP in features_of(model):
        spacing = spacing_of_lattice(model, grid)
        grid = None
    rare = Invaders(model, invaders, births, spacing)
    if period is not None:
        period = checks.positive(period, "period")
    require_absence(rare)
    with np.errstate(all="ignore"):
        if grid is None:
            return _result(well_mixed_setting(rare, resident, period))
        return _result(in_habitat(rare, resident, grid))
