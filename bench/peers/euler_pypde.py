"""py-pde on the same text, with its Numba stepper compiled once and its threads turned on."""

from __future__ import annotations

import numpy as np
import pde

from bench.problems import Problem, Runner

pde.config["backend.numba.multithreading"] = "always"


def prepare(problem: Problem, start: np.ndarray) -> Runner:
    grid = pde.CartesianGrid([(0, n * problem.spacing) for n in problem.shape], problem.shape)
    state = pde.FieldCollection([pde.ScalarField(grid, field) for field in start])
    equations = pde.PDE(problem.rates, consts=dict(problem.params), bc={"derivative": 0})
    solver = pde.EulerSolver(equations, backend="numba", adaptive=False)
    stepper = solver.make_stepper(state, problem.dt)

    def run(steps: int) -> object:
        state.data[...] = start
        stepper(state, 0.0, steps * problem.dt)
        return state.data

    return run
