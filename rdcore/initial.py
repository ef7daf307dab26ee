"""Initial conditions: random perturbations of a state, and the checks of what users give."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks, machine
from rdcore._base.checks import Array
from rdcore._language.coverage import require_covered
from rdcore._language.expr import leaf
from rdcore._language.tokens import plain_name
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import ModelError, NegativeDensityWarning
from rdcore.grid import Grid, on_cells, require_grid, require_shape

__all__ = ["perturb"]

Initial = Mapping[str, ArrayLike]


def perturb(
    state: Initial,
    grid: Grid,
    amplitude: float = 1e-3,
    seed: int | None = None,
    *,
    relative: bool = False,
) -> dict[str, Array]:
    """Add independent noise to a state in every cell, as an initial condition for a pattern.

    Parameters
    ----------
    state : mapping
        A number or an array for each variable, such as ``rd.analysis.coexistence(model)``.
    grid : Grid
        The grid of the run. Cells outside its mask are set to zero.
    amplitude : float, default 1e-3
        The noise is uniform between ``-amplitude`` and ``amplitude``.
    seed : int, optional
        The same seed gives the same noise, whatever the order of `state`.
    relative : bool, default False
        Multiply the noise by each value, which suits densities of different sizes.

    Returns
    -------
    dict
        An array of the grid's shape for each variable.

    Examples
    --------
    >>> initial = rd.perturb({"u": 1.0}, rd.Grid(10, (20, 30)), amplitude=0.01, seed=0)
    >>> initial["u"].shape
    (20, 30)
    >>> print(f"{initial['u'].min():.2f} to {initial['u'].max():.2f}")
    0.99 to 1.01
    """
    _require_mapping(state, "The state to perturb")
    require_grid(grid)
    amplitude = checks.number(amplitude, "amplitude")
    if amplitude < 0:
        raise ModelError(f"amplitude must not be negative, but is {amplitude:g}.")
    needed = machine.BYTES_PER_VALUE * (len(state) + 1) * math.prod(grid.shape)
    machine.require_memory(needed, "The initial condition", "Use a coarser grid.")
    generator = np.random.default_rng(checks.seed(seed))
    result = {}
    for name in sorted(state, key=str):
        base = _checked_field(state[name], f"The value of {name}", grid)
        field = generator.uniform(-amplitude, amplitude, grid.shape)
        field *= base if relative else 1
        field += base
        if grid.mask is not None:
            field[~grid.mask] = 0
        if np.any((field < 0) & (base > 0)):
            warnings.warn(
                f"Noise of amplitude {amplitude:g} makes {name} negative in some cells. Use a "
                "smaller amplitude, or relative=True.",
                NegativeDensityWarning,
                stacklevel=2,
            )
        result[name] = field
    return {name: result[name] for name in state}


def _require_mapping(given: Any, what: str) -> None:
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{what} must map each variable's name to its value, as in {{'u': 1.0, 'v': 0.5}}, "
            f"not {given!r:.60}."
        )


def _checked_field(value: Any, what: str, grid: Grid | None) -> Array:
    """`value` as an array that broadcasts to the grid, and is finite inside its mask."""
    array = on_cells(value, grid, what)
    require_shape(array, grid.shape if grid else (), what)
    checks.require_finite(array, what, grid.mask if grid else None)
    return array


def by_variable(given: Any, variables: tuple[str, ...], what: str) -> list[Any]:
    """The values of a mapping that must name each variable and nothing else, in their order."""
    if type(given) is dict and tuple(given) == variables:  # the usual case, kept fast
        return list(given.values())
    _require_mapping(given, what)
    values = {plain_name(str(name)): value for name, value in given.items()}
    for name in values:
        if name not in variables:
            raise ModelError(
                f"{what} names {name!r}, which is no variable. {checks.choices(name, variables)}"
            )
    missing = [name for name in variables if name not in values]
    if missing:
        raise ModelError(
            f"{what} has no value for {', '.join(missing)}. Give one for each variable."
        )
    return [values[name] for name in variables]


def initial_state(initial: Any, on_grid: ModelOnGrid, t0: float) -> Array:
    """The initial condition as a new array of shape (variables, *grid.shape)."""
    given = by_variable(initial, on_grid.variables, "The initial condition")
    state = np.empty((len(given), *on_grid.shape))
    for index, (name, value) in enumerate(zip(on_grid.variables, given, strict=True)):
        what = f"The initial condition of {name}"
        if isinstance(value, str):
            e = on_grid.expression(value, what)
            require_covered([e], on_grid.values, (t0, t0), on_grid.is_inside)
            value = on_grid.evaluate(e, {leaf("time"): t0})
        state[index] = _checked_field(value, what, on_grid.grid)
    if on_grid.mask is not None:
        state[:, ~on_grid.mask] = 0
    return state


def with_fields(initial: Any, variables: tuple[str, ...], fields: Array) -> dict[str, Any]:
    """An initial condition with its texts as they are, and these fields for the rest."""
    given = zip(variables, by_variable(initial, variables, ""), fields, strict=True)
    return {name: value if isinstance(value, str) else field for name, value, field in given}
