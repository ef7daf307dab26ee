"""The explicit Runge-Kutta method of order three, for waves: u' = u + h (2 k₁ + 3 k₂ + 4 k₃)/9.

It is that of Bogacki and Shampine, 1989, Appl. Math. Lett. 2, 321-325. src_c/pde/rk3.c has the
scheme.
"""

from __future__ import annotations

from rdcore._compile.program import WEIGHTS
from rdcore._language.expr import Expr, leaf
from rdcore._pde.courant import CourantLimit
from rdcore._pde.methods.base import Method, Recipe
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation, rounded_down
from rdcore.errors import ModelError

_LIMIT = 2.51  # of dt times a rate of decay


def _result(field: int, rhs: Expr) -> Expr:
    """The sum u' for one field, in which `rhs` gives k₃."""
    u = leaf("operand", ("base", field))
    k1 = leaf("operand", ("base_rhs", field))
    k2 = leaf("operand", ("previous", field))
    return u + (WEIGHTS[0] * k1 + WEIGHTS[1] * k2 + WEIGHTS[2] * rhs)


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    fastest = linearisation.fastest_decay(linearisation.k2_max)
    if options.dt is not None and min(options.dt, options.span) * fastest > _LIMIT:
        raise ModelError(
            f"dt = {options.dt:g} is past the stability limit of rk3, "
            f"{rounded_down(_LIMIT / fastest)}. Use a smaller dt, leave dt out, or use "
            "method='rkc'."
        )
    results = tuple(_result(field, rhs) for field, rhs in enumerate(on_grid.rhs))
    return Recipe((on_grid.rhs, results))


METHOD = Method(_recipe, order=3, courant=CourantLimit(0.75, is_explicit=True), is_blocked=False)
