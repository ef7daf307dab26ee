"""RODAS on a network: implicit in everything. src_c/pde/network/rosenbrock.c has the scheme."""

from __future__ import annotations

from rdcore._base import machine
from rdcore._core import native
from rdcore._pde.methods.base import Method, Recipe
from rdcore._pde.network.jacobian import NetworkJacobian, partials_of
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    partials = partials_of(on_grid.variables, on_grid.rhs).formulas
    fields = len(partials) + native.KRYLOV_STATES * len(on_grid.variables)
    needed = machine.BYTES_PER_VALUE * on_grid.layout.doubles(fields)
    machine.require_memory(needed, "method='rosenbrock'", "Use method='rkc', or fewer nodes.")
    return Recipe((on_grid.rhs,), jacobian=NetworkJacobian(on_grid))


METHOD = Method(_recipe, order=4, courant=None, is_blocked=False)
