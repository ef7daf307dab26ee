"""From the resident that a user gives, or leaves out, to the invaders' linear equations."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._language import features
from rdcore._language.expr import AXES, POSITION, values_of
from rdcore._language.kernels.kernel import kernels_in
from rdcore._language.tables import tables_of_maps
from rdcore._language.tokens import plain_name
from rdcore._ode.dynamics import dynamics_of
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.analysis._invasion.equations import Invaders
from rdcore.analysis._invasion.in_habitat import InHabitat
from rdcore.analysis._invasion.linearised import AtEquilibrium, Linearised
from rdcore.analysis._invasion.on_orbit import OnOrbit
from rdcore.analysis._invasion.resident import Resident, attractor_from, describe, only_attractor
from rdcore.analysis._invasion.seasons import common_period, first_time, season
from rdcore.analysis._invasion.steady_resident import steady_resident
from rdcore.analysis._orbits.periodic import PeriodicOrbit
from rdcore.analysis._steady.steady_state import require_autonomous
from rdcore.analysis._uniform.dispersion import dispersion
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.initial import by_variable
from rdcore.model import Model, features_of, parsed
from rdcore.network import Network
from rdcore.solution import Solution

_ABSENT = 1e-10  # of the largest resident, since a computed state has rounding errors

_UNSTABLE = "The residents are unstable without the invaders, so they do not stay in this state."
_PATTERNED = (
    "The residents form patterns in space, where the growth rate differs: pass a patterned "
    "SteadyState."
)
_COARSE = (
    "Within one cell, a current is as strong as diffusion, so the growth rate may be far from that "
    "of the equations. Compare it with that on a finer grid."
)
_SIMULATE = "Leave out the grid for a uniform habitat, or simulate a rare invader with rd.solve."
_ON_A_GRID = features.Scope(
    features.SPACE - {features.SCREENED_TERMS, features.KERNELS} | {features.MATRIX_PRODUCTS},
    advice=dict.fromkeys(
        (features.FORCING, features.DELAYS, features.SCREENED_TERMS, *features.IMPULSES), _SIMULATE
    )
    | {features.KERNELS: _SIMULATE},
)


@dataclass(frozen=True)
class Setting:
    """The linear equations, and what there is to say of the resident."""

    linear: Linearised
    resident: dict[str, Any]
    description: str
    notes: list[str]
    period: float | None = None


def _residents_in(given: Any, invaders: Invaders) -> dict[str, Any]:
    """The values of the residents in a state, in which the invaders must be absent."""
    if isinstance(given, Solution):
        given = given.final
    if not isinstance(given, Mapping):
        raise ModelError(
            "resident must be a state such as {'u': 1.0}, an Equilibrium, a PeriodicOrbit or a "
            f"SteadyState, not {given!r:.60}."
        )
    variables = invaders.model.variables
    whole = dict.fromkeys(invaders.names, 0) | {plain_name(str(k)): v for k, v in given.items()}
    values = dict(zip(variables, by_variable(whole, variables, "The resident"), strict=True))
    sizes = {
        name: np.abs(np.nan_to_num(checks.real_array(value, f"The resident's {name}"))).max()
        for name, value in values.items()
        if name in invaders.names or not isinstance(value, str)
    }
    for name in invaders.names:
        if sizes[name] > _ABSENT * (max(sizes.values()) if invaders.residents else 1):
            raise ModelError(
                f"The resident has {name} = {sizes[name]:.3g}, but the invaders must be absent "
                "from it. Set them to 0 or leave them out, and count them with the residents in "
                "any total that the model conserves."
            )
        del values[name]
    return values


def spacing_of_lattice(model: Model, grid: Grid) -> tuple[float, ...]:
    """The spacing of a map's grid, on which invaders must grow as if it had no end."""
    if isinstance(grid, Network):
        raise ModelError(f"On a network, invasion cannot treat a map. {_SIMULATE}")
    on_grid = ModelOnGrid(model, grid)
    kernels = kernels_in(parsed(model).rhs)
    harmless = {"periodic"} if kernels else {"periodic", "zero flux"}
    if (
        grid.mask is not None
        or any(side.kind not in harmless for side in on_grid.geometry.side_conditions())
        or any(each.depends & POSITION for each in on_grid.rhs)
        or any(kernel.ndim != grid.ndim for kernel in kernels)
    ):
        raise ModelError(
            "For a map, invasion needs a uniform habitat that loses nothing at its edge: a grid "
            "without a mask that is periodic or, without kernels, has zero flux. It must have the "
            f"dimensions of the kernels. {_SIMULATE}"
        )
    return grid.spacing


def in_habitat(invaders: Invaders, given: Any, grid: Grid) -> Setting:
    """Against a steady state on a grid."""
    model = invaders.model
    _ON_A_GRID.require(features_of(model), "On a grid, invasion")
    if isinstance(given, PeriodicOrbit):
        raise ModelError(f"On a grid the resident must be steady, and not an orbit. {_SIMULATE}")
    require_autonomous(model, grid)
    ModelOnGrid(model, grid)  # refuses arrays, axes and boundaries that do not fit
    values = None if given is None else _residents_in(given, invaders)
    fields, is_unstable = steady_resident(invaders, grid, values)
    description = f"on {' × '.join(map(str, grid.shape))} cells"
    notes = [_UNSTABLE] if is_unstable else []
    linear = InHabitat(invaders, grid, fields)
    if isinstance(grid, Network):
        description = f"on {grid.shape[0]:,} nodes"
    elif linear.is_coarse():
        notes.append(_COARSE)
    return Setting(linear, fields, description, notes)


def _require_uniform(invaders: Invaders) -> None:
    equations = parsed(invaders.model)
    roots = [*invaders.rhs.values(), *(e for each in equations.impulses for e in each.expressions)]
    arrays = [name for name in values_of(roots, "param") if np.ndim(invaders.params[name])]
    arrays += tables_of_maps(roots)
    varying = [*(AXES[axis] for axis in values_of(roots, "coord")), *arrays]
    if varying:
        raise ModelError(
            f"The model depends on {varying[0]}, which varies in space. Pass the habitat as grid=."
        )
    if any(each.kind == "at" or each.is_terminal for each in equations.impulses):
        raise ModelError(
            "Impulses at listed times, or terminal ones, do not recur, so they give no growth rate "
            "in the long run. Leave them out, or use every=."
        )


def _given_orbit(orbit: PeriodicOrbit, invaders: Invaders, is_free: bool) -> Resident:
    """An orbit of the whole model, or of one that has the residents alone."""
    values = _residents_in(orbit.state, invaders)
    if len(values) < len(invaders.residents):  # a map that reads earlier values
        is_whole = len(orbit.state) > len(values)
        names = dynamics_of(invaders.model).variables if is_whole else invaders.residents
        values = dict(zip(names, orbit._point, strict=True))
    state = np.array([values[name] for name in invaders.residents])
    return Resident(state, orbit.period, first_time(invaders.model), is_free)


def _is_unstable(orbit: PeriodicOrbit, linear: OnOrbit) -> bool:
    """Whether an orbit has more growing modes than the invaders account for."""
    growing = np.count_nonzero(np.log(np.abs(orbit.multipliers)) > 1e-6)
    if linear.invaders.names[0] in orbit.state:
        growing -= np.count_nonzero(linear.exponents(linear.everyone) * orbit.period > 5e-7)
    return bool(growing > 0)


def _found(invaders: Invaders, given: Any, period: float | None) -> Resident:
    values = None if given is None else _residents_in(given, invaders)
    if not invaders.residents:
        return Resident(np.empty(0))
    model = invaders.resident_model(is_well_mixed=True)
    own = season(model, period)
    return only_attractor(model, own) if values is None else attractor_from(model, values, own)


def _forms_patterns(invaders: Invaders, state: dict[str, float]) -> bool:
    with contextlib.suppress(ModelError):  # as for residents that do not move
        if len(state) > 0:
            modes = dispersion(invaders.resident_model(is_well_mixed=False), state, direction=(1,))
            return modes.turing or modes.wave
    return False


def well_mixed_setting(invaders: Invaders, given: Any, period: float | None) -> Setting:
    """Against a uniform equilibrium or orbit."""
    model = invaders.model
    _require_uniform(invaders)
    clock = season(model, period)
    has_delays = features.DELAYS in features_of(model)
    if isinstance(given, PeriodicOrbit):
        resident = _given_orbit(given, invaders, clock is None)
    elif clock and has_delays:
        resident = Resident(np.empty(0), clock)
    else:
        resident = _found(invaders, given, period)
    if has_delays and resident.period:
        raise ModelError(
            "With delays the invaders' environment must be constant, and here it is periodic. "
            "Replace each delay by a chain of stages, or simulate a rare invader with rd.solve."
        )
    if clock and resident.is_free:
        raise ModelError(
            f"The residents cycle with a period of their own, {resident.period:.6g}, and the "
            f"invaders' seasons have another, {clock:.6g}. Together they never repeat, so simulate "
            "a rare invader with rd.solve."
        )
    names = tuple(name for name in model.variables if name not in invaders.names)
    notes = [_UNSTABLE] if resident.is_unstable else []
    if clock is None and resident.period is None:
        state = dict(zip(names, resident.state.tolist(), strict=True))
        if features.SPATIAL_TERMS in features_of(model) and _forms_patterns(invaders, state):
            notes.append(_PATTERNED)
        description = f"at {describe(names, resident)}" if names else "alone"
        return Setting(AtEquilibrium(invaders, resident.state), state, description, notes)

    whole = common_period([each for each in (resident.period, clock) if each])
    linear = OnOrbit(invaders, replace(resident, period=whole, t0=first_time(model)))
    if isinstance(given, PeriodicOrbit) and _is_unstable(given, linear):
        notes.append(_UNSTABLE)
    is_fixed_point = invaders.is_map and whole == 1
    shown = replace(
        resident, state=linear.state, period=None if is_fixed_point else resident.period
    )
    description = f"{'on' if shown.period else 'at'} {describe(names, shown)}" if names else "alone"
    if not shown.period and not is_fixed_point:
        description += f", with seasons of period {whole:.6g}"
    state = dict(zip(names, linear.state.tolist(), strict=False))
    return Setting(linear, state, description, notes, None if is_fixed_point else whole)
