"""The shortest wavelength that a state would grow. Two grids that both lack it agree, wrongly."""

from __future__ import annotations

import math

import numpy as np

from rdcore._base.checks import Array
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import CellSample, geometric
from rdcore._space.spectra import growth_rates

_CELLS = 6  # of each state
_WAVENUMBERS = 24
_BEYOND_THE_GRID = 8  # the highest wavenumber tried, over the grid's own
_LEAST_GROWTH = 3  # factors of e over the run
_LEAST_PEAK = 1.01  # a pattern's growth rate, over those of the longest and the shortest waves


def pattern_wavenumber(on_grid: ModelOnGrid, states: Array, t: float, span: float) -> float:
    """The largest wavenumber at which some cells' dispersion relations peak, or else zero.

    `states` has the variables along its first axis, and the times along its second.
    """
    assert on_grid.grid is not None
    inside = np.flatnonzero(np.ones(on_grid.shape) if on_grid.mask is None else on_grid.mask)
    count = _CELLS * states.shape[1]
    golden = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and follow no row or column
    picked = inside[(np.arange(count) * golden % 1 * len(inside)).astype(int)]
    state = states.reshape(*states.shape[:2], -1)[:, np.arange(count) // _CELLS, picked]
    sample = CellSample(on_grid, np.unravel_index(picked, on_grid.shape), state, t)
    highest = _BEYOND_THE_GRID * math.pi / min(on_grid.spacing)
    k = geometric(1 / max(on_grid.grid.size), highest, _WAVENUMBERS)
    growth = growth_rates(sample.matrices(k))
    floor = np.maximum(_LEAST_PEAK * np.maximum(growth[0], growth[-1]), _LEAST_GROWTH / (span or 1))
    peaks = k[growth.argmax(axis=0)][growth.max(axis=0) > floor]
    return float(peaks.max(initial=0))
