"""The steady state of the residents on a grid."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import well_mixed
from rdcore._language.expr import AXES, ZERO, const, leaf, substitute
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.analysis._invasion.equations import Invaders, arrays_of
from rdcore.analysis._invasion.resident import require_no_totals
from rdcore.analysis._steady.steady_state import SteadyState, steady_state
from rdcore.analysis._uniform.equilibria import equilibria
from rdcore.boundary import by_variable
from rdcore.errors import ModelError, SolverError
from rdcore.grid import Grid, with_boundary
from rdcore.initial import initial_state
from rdcore.model import Model, derived, parsed

_CELLS = 5  # whose equilibria serve as guesses
_MOST_GUESSES = 8


def _residents_grid(invaders: Invaders, grid: Grid) -> Grid:
    """The grid without the boundary conditions that name invaders."""
    boundary: Any = grid.boundary
    if not isinstance(boundary, Mapping) or not set(boundary) & set(invaders.model.variables):
        return grid
    variables = invaders.model.variables
    axes = AXES[: grid.ndim]
    boundary = {  # nested, so that no variable is taken for a side
        name: each if isinstance(each, Mapping) else dict.fromkeys(axes, each)
        for name, each in zip(variables, by_variable(boundary, grid.ndim, variables), strict=True)
        if name not in invaders.names
    }
    return with_boundary(grid, boundary)


def _in_cell(model: Model, grid: Grid, cell: tuple[int, ...]) -> Model:
    """The well-mixed model, with the coefficients of one cell."""

    def there(values: Any) -> float:
        return float(np.broadcast_to(values, grid.shape)[cell])

    system = parsed(model).system
    places = {leaf("coord", axis): const(there(each)) for axis, each in enumerate(grid.coords)}
    places |= {k: const(there(v)) for k, v in arrays_of(model).items() if v.ndim == grid.ndim}
    rhs = tuple(substitute(well_mixed(system.rhs), places))
    params = {name: value for name, value in model.params.items() if not np.ndim(value)}
    return derived(model, replace(system, rhs=rhs), (), params)


def _guesses(model: Model, grid: Grid) -> list[dict[str, float]]:
    """Uniform states: the stable equilibria of some cells, the largest first, and 1."""
    cells = np.argwhere(np.ones(grid.shape) if grid.mask is None else grid.mask)
    chosen = cells[np.random.default_rng(0).permutation(len(cells))[:_CELLS]]
    states = [np.ones(len(model.variables))]
    for cell in chosen:
        with contextlib.suppress(ModelError):
            found = equilibria(_in_cell(model, grid, tuple(cell)))
            states += [np.array(list(each.values())) for each in found if each.stable]
    distinct: list[Array] = []
    for state in sorted(states, key=lambda each: -each.sum()):
        if not any(np.allclose(state, other, rtol=0.5, atol=0) for other in distinct):
            distinct.append(state)
    return [dict(zip(model.variables, each, strict=True)) for each in distinct[:_MOST_GUESSES]]


def _only_stable(model: Model, grid: Grid) -> SteadyState:
    require_no_totals(model)
    stable: list[SteadyState] = []
    for guess in _guesses(model, grid):
        with contextlib.suppress(SolverError, ModelError):
            found = steady_state(model, guess, grid, eigenvalues=1)
            fields = np.array(list(found.values()))
            error = 1e-6 * max(*guess.values(), np.abs(fields).max())
            is_new = all(np.abs(fields - list(other.values())).max() > error for other in stable)
            if found.stable and is_new and fields.min() >= -error:
                stable.append(found)
    if len(stable) == 1:
        return stable[0]
    listed = "".join(f"\n    {each}" for each in stable)
    raise ModelError(
        f"Without the invaders, {len(stable) or 'no'} stable steady states of the residents were "
        "found from uniform guesses. Pass one as resident=: a SteadyState, or the end of a run of "
        f"rd.solve without the invaders. On a grid the residents cannot cycle.{listed}"
    )


def steady_resident(
    invaders: Invaders, grid: Grid, given: Mapping[str, Any] | None
) -> tuple[dict[str, Array], bool]:
    """The residents' fields, and whether they are unstable."""
    if not invaders.residents:
        return {}, False
    model = invaders.resident_model(is_well_mixed=False)
    grid = _residents_grid(invaders, grid)
    on_grid = ModelOnGrid(model, grid)  # refuses arrays and axes that do not fit
    if given is not None and all(each is ZERO for each in on_grid.rhs):  # any state is steady
        return dict(zip(model.variables, initial_state(given, on_grid, 0), strict=True)), False
    if given is None:
        found = _only_stable(model, grid)
    else:
        found = steady_state(model, given, grid, eigenvalues=1)
    return dict(found), found._grows
