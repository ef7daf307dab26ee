"""rdcore on the typed text. A run is the whole call to `solve`, checks and copies included."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import rdcore as rd
from bench.leslie_gower import DT, PARAMS, RATES, SPACING


def prepare(start: np.ndarray, threads: int | None = None) -> Callable[[int], object]:
    model = rd.Model("\n".join(f"d{name}/dt = {rate}" for name, rate in RATES.items()), PARAMS)
    grid = rd.Grid([n * SPACING for n in start.shape[1:]], start.shape[1:])
    initial = dict(zip(RATES, start, strict=True))

    def run(steps: int) -> object:
        options = {"method": "euler", "dt": DT, "save_at": [], "progress": False}
        sol = rd.solve(model, initial, steps * DT, grid=grid, threads=threads, **options)
        return list(sol.final.values())

    return run
