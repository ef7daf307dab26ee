"""Points of a branch, their tangents, and the norm in which arclength is measured."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Failed, Point, unit
from rdcore.analysis._steady.eigenvalues import Spectrum
from rdcore.analysis._steady.equations import Equations, Linearisation

EIGENVALUES = 4  # the fewest that are found at each point


@dataclass(frozen=True, eq=False)
class SteadyPoint(Point):
    """A steady state on a branch, with its eigenvalues."""

    spectrum: Spectrum
    critical: tuple[int, ...] = ()  # which eigenvalues are on the imaginary axis
    kink: str = ""  # the comparison at which they jump across it, if they do


def weights(equations: Equations, z: Array) -> Array:
    """The weights of arclength: the state's mean square relative change, plus the parameter's."""
    result = equations.sizes(z) ** -2.0
    result[:-1] /= len(z) - 1
    return result


def tangent_at(equations: Equations, z: Array, direction: Array) -> Array:
    """The unit tangent to the branch at z, on the side of `direction`."""
    metric = weights(equations, z)
    linear = Linearisation(equations, z, metric * direction)
    solve = None
    if not equations.discrete.on_grid.grid:  # the regularisation would displace a slow fold
        with contextlib.suppress(Failed):
            solve = linear.solver(0)
    solve = solve or linear.solver(is_rough=False)
    tangent = solve(np.zeros(len(z) - 1), along=1)
    if not np.isfinite(tangent).all():
        raise Failed("met a singular Jacobian")
    return unit(tangent, metric)
