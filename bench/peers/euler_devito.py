"""Devito with OpenMP and its advanced optimisations. Its halo mirrors the edge, for zero flux."""

from __future__ import annotations

import functools
import os
from typing import Any

import devito
import numpy as np
from devito.arch.compiler import GNUCompiler, compiler_registry

from bench.harness import THREADS
from bench.problems import Problem, Runner


class HaswellCompiler(GNUCompiler):
    """Devito passes -march=native whatever its platform is."""

    def __init_finalize__(self, **options: Any) -> None:
        super().__init_finalize__(**options)
        self.cflags = ["-march=haswell" if f == "-march=native" else f for f in self.cflags]


if os.environ.get("DEVITO_PLATFORM") == "bdw":
    compiler_registry["gcc"] = HaswellCompiler
    devito.configuration["compiler"] = "gcc"
devito.configuration["language"] = "openmp"
devito.configuration["log-level"] = "ERROR"


def _mirrors(f: devito.Function) -> list[devito.Eq]:
    grid = f.grid
    when = (grid.stepping_dim,) if f.is_TimeFunction else ()

    def layer(axis: int, index: int) -> Any:
        return f[*when, *(index if k == axis else d for k, d in enumerate(grid.dimensions))]

    return [
        devito.Eq(layer(axis, outside), layer(axis, inside))
        for axis, n in enumerate(grid.shape)
        for outside, inside in ((-1, 0), (n, n - 1))
    ]


def _equations(problem: Problem, fields: list[devito.TimeFunction]) -> list[devito.Eq]:
    grid = fields[0].grid
    equations = [each for f in fields for each in _mirrors(f)]
    stored: list[devito.Eq] = []

    def array(name: str, values: np.ndarray) -> devito.Function:
        f = devito.Function(name=name, grid=grid, space_order=2)
        f.data[:] = values
        return f

    def laplace(operand: Any) -> Any:
        if operand not in fields:  # stored, or its division would be done at every neighbour
            helper = devito.TimeFunction(
                name=f"w{len(stored)}", grid=grid, space_order=2, time_order=0
            )
            stored.append(devito.Eq(helper, operand))
            operand = helper
        return operand.laplace

    names = {f.name: f for f in fields} | {k: array(k, v) for k, v in problem.arrays.items()}
    names |= {**problem.params, "exp": devito.exp, "laplace": laplace}
    inside = 1
    if problem.mask is not None:
        # A field is zero outside, so zero flux only takes giving back what would flow there.
        inside = array("inside", problem.mask)
        shore = array("shore", (4 - problem.neighbours()) / problem.spacing**2)
        names["laplace"] = lambda f: f.laplace + shore * f
    # The rates are this package's own text, and are Python but for the sign of a power.
    rates = [eval(text.replace("^", "**"), names) for text in problem.rates.values()]
    equations += stored + [each for equation in stored for each in _mirrors(equation.lhs)]
    return equations + [
        devito.Eq(f.forward, inside * (f + problem.dt * rate))
        for f, rate in zip(fields, rates, strict=True)
    ]


def prepare(problem: Problem, start: np.ndarray) -> dict[str, Runner]:
    """The same operator on all threads and on one."""
    extent = tuple((n - 1) * problem.spacing for n in problem.shape)
    grid = devito.Grid(problem.shape, extent=extent, dtype=np.float64)
    fields = [devito.TimeFunction(name=name, grid=grid, space_order=2) for name in problem.rates]
    operator = devito.Operator(_equations(problem, fields), subs=grid.spacing_map, opt="advanced")
    teams = [each.name for each in operator.parameters if each.name.startswith("nthreads")]

    def run(threads: int, steps: int) -> object:
        for f, values in zip(fields, start, strict=True):
            f.data[0] = values
        operator.apply(time_m=0, time_M=steps - 1, **dict.fromkeys(teams, threads))
        return [f.data[steps % 2] for f in fields]

    serial = {"serial": functools.partial(run, 1)}
    return {"parallel": functools.partial(run, THREADS), **serial} if teams else serial
