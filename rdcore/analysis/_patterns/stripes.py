"""Whether stripes resist hexagons in the full equations, with no expansion."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from rdcore._base.warn import collecting_warnings
from rdcore.analysis._steady.steady_state import steady_state
from rdcore.errors import ModelError, SolverError
from rdcore.grid import Grid
from rdcore.model import Model

_CELLS = 32  # in a wavelength


def stripes_are_stable(
    model: Model, k: float, level: Mapping[str, float], amplitude: Mapping[str, float]
) -> bool | None:
    """For the stripes near `level` + `amplitude` × cos(kx); None if they cannot be computed.

    The grid is the smallest with zero flux that also holds the two other modes of a hexagon. Those
    join the stripes to make spots of a variable whose `amplitude` is positive.
    """
    # The finite differences give this length's cosine the wavenumber k.
    length = 2 * _CELLS * math.sin(math.pi / _CELLS) / k
    grid = Grid((length, length / math.sqrt(3)), (_CELLS, _CELLS // 2))
    wave = np.cos(2 * math.pi * grid.coords[0] / length)
    guess = {name: level[name] + amplitude[name] * wave for name in level}
    try:
        with collecting_warnings():
            found = steady_state(model, guess, grid, eigenvalues=1)
    except (ModelError, SolverError):
        return None
    name = max(amplitude, key=lambda each: abs(amplitude[each]))
    is_as_guessed = 0.3 < 2 * np.mean(found[name] * wave) / amplitude[name] < 3
    return found.stable if is_as_guessed else None
