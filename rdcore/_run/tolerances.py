"""The tolerances of error control. Each engine's scales.c has the default absolute ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore.grid import Grid
from rdcore.network import Network

RTOL_ON_GRID = 1e-4
RTOL_ON_NETWORK = 1e-8
RTOL_WITHOUT_GRID = 1e-9


def default_rtol(grid: Grid | None) -> float:
    """Only a grid has an error in space, beside which a smaller one in time would be wasted."""
    if isinstance(grid, Network):
        return RTOL_ON_NETWORK
    return RTOL_ON_GRID if grid else RTOL_WITHOUT_GRID


def given_atol(atol: Sequence[float]) -> Array:
    """A user's absolute tolerances, for the core. It would take a zero as leave to choose one."""
    return np.maximum(atol, np.finfo(float).tiny)
