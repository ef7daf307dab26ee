"""One expression with spatial operators in one state, by the kernels that a run would use."""

from __future__ import annotations

import copy
import math

import numpy as np

from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.drift import as_in_equations
from rdcore._language.expr import ZERO, Expr
from rdcore._pde.driver import Stepping
from rdcore._pde.problem import DelayedField, Problem
from rdcore._pde.tiling import make_tiling
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.model import parsed


def with_operators(e: Expr, on_grid: ModelOnGrid, fields: Array, t: float) -> Array:
    """The values of `e`, which holds no delay, in all cells.

    The core evaluates a delayed field from any state, so `e` is made one, of a stepper at rest.
    """
    on_grid = copy.copy(on_grid)
    on_grid.note_fences(fields, t)
    rhs = on_grid.bind_to_grid(parsed(on_grid.model).rhs, "The model")
    wanted = DelayedField("", as_in_equations(e, on_grid.variables, rhs), None)
    problem = Problem(on_grid, ((ZERO,) * len(fields),), None, [wanted])
    layout = on_grid.layout
    tiling = make_tiling(layout, problem.cost, 1, may_use_fewer=False, is_blocked=False)
    no_steps = Stepping(
        t0=t,
        dt=None,
        rtol=0,
        atol=np.zeros(len(fields)),
        scales=None,
        max_dt=math.inf,
        first_dt=0,
        seed=0,
        first_draw=0,
        has_linear_history=True,
        floors=None,
    )
    stepper = native.Stepper("euler", problem, tiling, no_steps, None, lambda _: None)
    layout.fields(stepper.state)[...] = fields
    layout.fill_ghosts(stepper.state)
    result = layout.allocate(1)
    stepper.evaluate_delayed_field(0, t, stepper.state, result)
    values: Array = layout.fields(result)[0]
    return values
