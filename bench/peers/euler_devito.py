"""Devito with OpenMP and its advanced optimisations. Its halo mirrors the edge, for zero flux."""

from __future__ import annotations

from collections.abc import Callable

import devito
import numpy as np

from bench.leslie_gower import DT, PARAMS, SPACING

devito.configuration["language"] = "openmp"
devito.configuration["log-level"] = "WARNING"


def prepare(start: np.ndarray) -> Callable[[int], object]:
    n = start.shape[1]
    grid = devito.Grid((n, n), extent=((n - 1) * SPACING,) * 2, dtype=np.float64)
    u, v = (devito.TimeFunction(name=name, grid=grid, space_order=2) for name in "uv")
    m, b, c, k1, k2, s, d1, d2 = PARAMS.values()
    (x, y), t = grid.dimensions, grid.stepping_dim
    mirrors = [
        devito.Eq(f[t, *outside], f[t, *inside])
        for f in (u, v)
        for outside, inside in (
            ((-1, y), (0, y)),
            ((n, y), (n - 1, y)),
            ((x, -1), (x, 0)),
            ((x, n), (x, n - 1)),
        )
    ]
    steps = [
        devito.Eq(
            u.forward, u + DT * (d1 * u.laplace + u * (1 - u - m / (u + b) - c * v / (u + k1)))
        ),
        devito.Eq(v.forward, v + DT * (d2 * v.laplace + s * v * (1 - v / (u + k2)))),
    ]
    operator = devito.Operator(mirrors + steps, subs=grid.spacing_map, opt="advanced")

    def run(count: int) -> object:
        u.data[0], v.data[0] = start
        operator.apply(time_m=0, time_M=count - 1)
        return [u.data[count % 2], v.data[count % 2]]

    return run
