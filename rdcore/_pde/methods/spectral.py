"""The spectral method: cosine, sine or Fourier modes, and exponential time stepping.

It is collocation at the cell centres (Trefethen 2000, Spectral Methods in MATLAB, SIAM).
rdcore/_pde/spectral expands the equations, and src_c/pde/spectral/etd.c has the scheme.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._language import features
from rdcore._language.expr import (
    AXES,
    COMPARISONS,
    POSITION,
    STATE,
    STENCILS,
    is_spatial,
    leaf,
    substitute,
    walk,
)
from rdcore._language.kernels.kernel import kernels_in
from rdcore._language.numeric import ARBITRARY
from rdcore._pde.methods.base import SCOPE, Method, Recipe
from rdcore._pde.spectral.expansion import Expansion, expansion_of
from rdcore._pde.spectral.lowering import WallFlux
from rdcore._pde.spectral.sides import refuse
from rdcore._run.options import Options
from rdcore._space.boundaries import boundary_position
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation
from rdcore.errors import ModelError

_JUMP = 0.5  # between two cells, as a fraction of a coefficient's range
_LEAST_CELLS_FOR_A_JUMP = 8
_STILL = 0.02  # a flux at a wall, as a fraction of its largest value
_TO_THE_WALL = np.array([15, -10, 3]) / 8  # the parabola through three cells, half a cell on
_SAMPLED_TIMES = 7

_BY_STENCILS = "method='auto' can, by stencils."
_REFUSED = (features.DELAYS, features.NEUTRAL_TERMS)


def _require_smooth_transport(on_grid: ModelOnGrid) -> None:
    """Refuse a jump under a derivative. Modes would ring there, and a barrier would leak."""
    operands = [arg for e in walk(on_grid.rhs) if e.op in STENCILS for arg in e.args]
    for e in walk(operands):
        if e.op in COMPARISONS and e.depends & (STATE | POSITION):
            refuse("a switch inside a spatial operator, such as a barrier")
        if e.op != "array":
            continue
        values = on_grid.habitat(on_grid.evaluate(e))
        for axis, cells in enumerate(on_grid.shape):
            steps = np.abs(np.diff(values, axis=axis))
            if cells >= _LEAST_CELLS_FOR_A_JUMP and steps.max() > _JUMP * np.ptp(values):
                refuse(f"{e.value}, which is inside a spatial operator and jumps between cells")


def _require_smooth_reactions(on_grid: ModelOnGrid) -> None:
    """Refuse a jump in time that no stop marks. The error estimate holds only for smooth rates."""
    if any(e.op in COMPARISONS and e.depends & STATE for e in walk(on_grid.rhs)):
        refuse("a switch on the state without a fixed dt, since its error control would miss jumps")


def _extrapolated(values: Array, wall: WallFlux) -> Array:
    """The values on a wall, from those in the cells beside it."""
    inward = np.moveaxis(values, wall.axis, -1)
    if wall.end:
        inward = inward[..., ::-1]
    if inward.shape[-1] < len(_TO_THE_WALL):
        return inward[..., 0]
    return np.asarray(inward[..., : len(_TO_THE_WALL)] @ _TO_THE_WALL)


def _require_still(wall: WallFlux, on_grid: ModelOnGrid, options: Options) -> None:
    """Refuse a drift into a wall. It piles up there with a slope, which no cosine has."""
    unknowns = (e for e in walk([wall.flux]) if is_spatial(e) or e.op in ("input", "auxiliary"))
    (flux,) = substitute([wall.flux], dict.fromkeys(unknowns, leaf("var", on_grid.variables[0])))
    position = {leaf("coord", wall.axis): boundary_position(wall.axis, wall.end)}
    (on_wall,) = substitute([flux], position)
    state = {leaf("var", name): ARBITRARY / k for k, name in enumerate(on_grid.variables, 1)}
    for t in options.t0 + options.span * (ARBITRARY * np.arange(_SAMPLED_TIMES) % 1):
        values = state | {leaf("time"): t}
        there = _extrapolated(on_grid.habitat(on_grid.evaluate(on_wall, values)), wall)
        if np.abs(there).max() > _STILL * np.abs(on_grid.evaluate(flux, values)).max():
            side = f"{AXES[wall.axis]}{'-+'[wall.end]}"
            refuse(f"a drift across the side {side}, which has zero flux, and is not periodic")


def expansion_for(on_grid: ModelOnGrid, options: Options) -> Expansion:
    """The model in modes, or a ModelError that says why it has none."""
    if on_grid.grid is None:
        raise ModelError("method='spectral' needs a grid. Pass grid=, or use method='auto'.")
    if on_grid.mask is not None:
        refuse("a grid with a mask")
    if on_grid.geometry.uses_state:
        refuse("a boundary condition that uses the state")
    for kernel in kernels_in(on_grid.rhs):
        if not (kernel.is_radial and all(map(on_grid.geometry.wraps, on_grid.geometry.axes))):
            refuse(
                "convolve(...), unless every axis is periodic and the kernel is the same each way"
            )
    _require_smooth_transport(on_grid)
    if options.dt is None:
        _require_smooth_reactions(on_grid)
    fixed = [side.value for side in on_grid.geometry.side_conditions() if side.kind == "dirichlet"]
    hidden = (e for e in walk(fixed) if e.op == "param" and not e.value.startswith("boundary "))
    zeros = frozenset(e for e in hidden if on_grid.values[e] == 0)
    expansion = expansion_of(on_grid.geometry, on_grid.rhs, zeros)
    for wall in expansion.lowering.wall_fluxes:
        _require_still(wall, on_grid, options)
    return expansion


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    expansion = expansion_for(on_grid, options)
    return Recipe(expansion.formulas, expansion=expansion)


METHOD = Method(
    _recipe,
    order=4,
    scope=replace(
        SCOPE,
        treats=SCOPE.treats - set(_REFUSED),
        advice={**SCOPE.advice, **dict.fromkeys(_REFUSED, _BY_STENCILS)},
    ),
    courant=None,
    is_blocked=False,
)
