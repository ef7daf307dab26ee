"""rdcore on the typed text. A run is the whole call to `solve`, checks and copies included."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

import rdcore as rd
from bench.problems import Problem, Runner


def model_and_grid(problem: Problem) -> tuple[rd.Model, rd.Grid]:
    text = "\n".join(f"d{name}/dt = {rate}" for name, rate in problem.rates.items())
    words = set(re.findall(r"\w+", text))
    params = {k: v for k, v in {**problem.params, **problem.arrays}.items() if k in words}
    size = [n * problem.spacing for n in problem.shape]
    return rd.Model(text, params), rd.Grid(size, problem.shape, mask=problem.mask)


def prepare(problem: Problem, start: np.ndarray, **options: Any) -> Runner:
    """Unless `options` say otherwise, this is Euler on the threads that rdcore itself chooses."""
    model, grid = model_and_grid(problem)
    initial = dict(zip(problem.rates, start, strict=True))
    options = {"method": "euler", "dt": problem.dt, "save_at": [], "progress": False, **options}

    def run(steps: int) -> object:
        sol = rd.solve(model, initial, steps * options["dt"], grid=grid, **options)
        return list(sol.final.values())

    return run
