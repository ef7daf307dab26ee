"""Explicit Euler at a fixed step, which with noise is the Euler-Maruyama method:

    u <- u + dt F(t, u) + g(t, u) ΔW

See Kloeden and Platen, 1992, Numerical Solution of Stochastic Differential Equations, Springer.
src_c/pde/euler.c takes the steps.
"""

from __future__ import annotations

from dataclasses import replace

from rdcore._compile.program import WEIGHTS
from rdcore._language import features
from rdcore._language.bounded_steps import BoundedStep
from rdcore._language.noise import stochastic_step
from rdcore._pde.courant import CourantLimit
from rdcore._pde.methods.base import SCOPE, Method, Recipe
from rdcore._run.absorption import find_bounds
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ROOT_VOLUME, ModelOnGrid
from rdcore._space.step_limits import Linearisation, require_stable_euler


def recipe(
    on_grid: ModelOnGrid, options: Options, linearisation: Linearisation, is_milstein: bool = False
) -> Recipe:
    """The formula of one step and, if noise can reach a bound, its limited form.

    Noise that is white in space has, in a cell, the variance dt over the cell's volume.
    """
    require_stable_euler(linearisation, options.dt, options.span)
    deviation = WEIGHTS[1] / ROOT_VOLUME
    plain = tuple(stochastic_step(on_grid, WEIGHTS[0], deviation, is_milstein))
    found = find_bounds(on_grid, linearisation.values)
    if found is None:
        return Recipe((plain,))
    parts = BoundedStep(on_grid, WEIGHTS[0], deviation, is_milstein)
    parts.look_ahead(found.bounds)
    limited = parts.limited(found.bounds)
    return Recipe((plain, tuple(limited)), bounds=found.table)


METHOD = Method(
    recipe,
    order=1,
    scope=replace(SCOPE, treats=SCOPE.treats | {features.NOISE}),
    has_error_control=False,
    courant=CourantLimit(0.5, is_explicit=True),
)
