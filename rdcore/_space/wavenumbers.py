"""The Fourier modes that a grid can hold, and a warning if a run's pattern is not among them.

The expected pattern is the peak of the dispersion relation, the largest Re λ of J - k²D as a
function of k (Turing 1952, Philosophical Transactions of the Royal Society B 237). On a grid of
spacing h, the three-point stencil replaces k² by (2 sin(kh/2)/h)².
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.drift import named_axes
from rdcore._language.expr import DELAYED, POSITION, STENCIL, TIME, walk
from rdcore._space.boundaries import AxisConditions
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import CellSample, geometric
from rdcore._space.spectra import growth_rates
from rdcore.errors import GridWarning
from rdcore.grid import Grid

_LEAST_CELLS = 4  # to a wavelength; the stencil then underrates k² by a fifth
_LEAST_MODES = 2.5  # with more, the pattern grows and its last modes show whether it is resolved
_ADVISED_CELLS = 8  # to a wavelength
_MOST_VARIABLES = 12
_LOWEST_MODES = 12
_NEAR_STEADY = 0.1  # the largest Newton step to the steady state, relative to the initial values
_LEAST_PEAK = 1.01  # the growth rate of a pattern, as a multiple of that of the longest waves

# The search for the peak runs from _LOWEST_K/size to _HIGHEST_K/spacing.
_LOWEST_K = 1e-2
_HIGHEST_K = 1e3
_SEARCHED_WAVENUMBERS = 400


def along_axis(
    length: float, count: int, ends: tuple[str, str], spacing: float | None
) -> tuple[Array, NDArray[np.intp]]:
    """The squared wavenumbers of the first modes, exact or the stencil's, and their indices."""
    steps = np.arange(count)
    if ends[0] == "periodic":
        indices = (steps + 1) // 2 * (-1) ** (steps + 1)
        k = 2 * math.pi * indices / length
    else:
        indices = steps + (ends == ("dirichlet", "dirichlet"))
        k = math.pi * (steps + ends.count("dirichlet") / 2) / length
    if spacing is not None:
        k = 2 * np.sin(k * spacing / 2) / spacing
    return k**2, indices


def _has_fourier_modes(on_grid: ModelOnGrid) -> bool:
    """Whether a uniform state can last, and the Laplacian's modes perturb it independently."""
    kinds = {side.kind for side in on_grid.geometry.side_conditions()}
    return (
        len(on_grid.variables) <= _MOST_VARIABLES
        and kinds <= {"zero flux", "periodic"}
        and not (on_grid.model.impulses or on_grid.is_map or on_grid.couplings)
        and any(rhs.depends & STENCIL for rhs in on_grid.rhs)
        and not any(rhs.depends & (POSITION | TIME | DELAYED) for rhs in on_grid.rhs)
        and not any(named_axes(e) or e.op == "convolve" for e in walk(on_grid.rhs))
    )


def _lowest_modes(grid: Grid, conditions: tuple[AxisConditions, ...]) -> Array:
    """The squared wavenumbers of the grid's longest modes, apart from the uniform one."""
    axes = []
    for length, n, h, ends in zip(grid.size, grid.shape, grid.spacing, conditions, strict=True):
        k2, _ = along_axis(length, min(n, _LOWEST_MODES), (ends[0].kind, ends[1].kind), h)
        axes.append(k2)
    return sum(np.meshgrid(*axes, sparse=True), np.zeros(())).ravel()[1:]


def _has_no_growing_mode(on_grid: ModelOnGrid, sample: CellSample) -> bool:
    assert on_grid.grid is not None
    if on_grid.mask is not None:
        return False
    lowest = _lowest_modes(on_grid.grid, on_grid.geometry.conditions[0])
    return bool(growth_rates(sample.matrices(np.sqrt(lowest))).max() <= 0)


def _is_near_steady(sample: CellSample, sizes: Array) -> bool:
    residual = np.nan_to_num(sample.rates()[:, 0], nan=1e300)
    distance = np.abs(np.linalg.pinv(sample.matrices(np.zeros(1))[0, 0]) @ residual)
    return bool(np.all(distance <= _NEAR_STEADY * sizes))


def warn_if_unresolved(on_grid: ModelOnGrid, initial: Array, *, has_stencils: bool) -> None:
    """Warn if the grid is too coarse or too small for the pattern that would grow.

    It checks only an initial condition that is a perturbation of a uniform steady state.
    """
    if not on_grid.grid or not _has_fourier_modes(on_grid):
        return
    grid = on_grid.grid
    fields = initial.reshape(len(initial), -1) if grid.mask is None else initial[:, grid.mask]
    means = fields.mean(axis=1)
    spreads = np.ptp(fields, axis=1)
    if not spreads.any():
        return
    sample = CellSample(on_grid, ([0],) * grid.ndim, means[:, None], 0)
    coarsest = max((h for h, n in zip(grid.spacing, grid.shape, strict=True) if n > 1), default=0)
    k = geometric(_LOWEST_K / max(grid.size), _HIGHEST_K / coarsest, _SEARCHED_WAVENUMBERS)
    curve = growth_rates(sample.matrices(k))[:, 0]
    best = int(np.argmax(curve))
    if not 0 < best < len(k) - 1 or curve[best] <= _LEAST_PEAK * max(curve[0], 0):
        return
    wavelength = 2 * math.pi / k[best]
    if wavelength < (_LEAST_CELLS if has_stencils else _LEAST_MODES) * coarsest:
        problem = (
            f"too coarse for it, at {wavelength / coarsest:.2g} cells to a wavelength, so the "
            f"result will reflect the cells. Use a spacing of "
            f"{wavelength / _ADVISED_CELLS:.2g} or less"
        )
    elif max(grid.size) < 2 * wavelength and _has_no_growing_mode(on_grid, sample):
        problem = (
            "too small for it: no mode that fits will grow. Use a size of at least "
            f"{2 * wavelength:.2g}"
        )
    else:
        return
    if not _is_near_steady(sample, np.maximum(np.abs(means), spreads)):
        return
    pattern = f"This initial condition would grow a pattern of wavelength {wavelength:.3g}"
    warn(f"{pattern}, but the grid is {problem}.", GridWarning)
