"""py-pde on the same text, with its Numba stepper compiled once and its threads turned on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pde

from bench.leslie_gower import DT, PARAMS, RATES, SPACING

pde.config["backend.numba.multithreading"] = "always"


def prepare(start: np.ndarray) -> Callable[[int], object]:
    grid = pde.CartesianGrid([(0, n * SPACING) for n in start.shape[1:]], start.shape[1:])
    state = pde.FieldCollection([pde.ScalarField(grid, field) for field in start])
    equations = pde.PDE(RATES, consts=PARAMS, bc={"derivative": 0})
    stepper = pde.EulerSolver(equations, backend="numba", adaptive=False).make_stepper(state, DT)

    def run(steps: int) -> object:
        state.data[...] = start
        stepper(state, 0.0, steps * DT)
        return state.data

    return run
