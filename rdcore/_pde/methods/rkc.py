"""The Runge-Kutta-Chebyshev (RKC) method of order two, whose stages are

    Yⱼ = (1 - μⱼ - νⱼ) Y₀ + μⱼ Yⱼ₋₁ + νⱼ Yⱼ₋₂ + μ̃ⱼ h (F(Yⱼ₋₁) - aⱼ₋₁ F₀)

It is that of Sommeijer, Shampine and Verwer, 1998, J. Comput. Appl. Math. 88, 315-326.
src_c/pde/rkc.c has the scheme and its coefficients.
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


def _stage(field: int, name: str, rhs: Expr) -> Expr:
    """One stage, written in differences so that rounding in the weights cannot create mass."""
    y = leaf("var", name)
    previous = leaf("operand", ("previous", field))
    base = leaf("operand", ("base", field))
    base_rhs = leaf("operand", ("base_rhs", field))
    k0, k1, k2, k3 = WEIGHTS
    return y + k0 * rhs + k1 * (y - previous) + k2 * (base - y) + k3 * base_rhs


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    turning = linearisation.diffusion_frequency
    if options.dt is not None and min(options.dt, options.span) * turning > 1:
        raise ModelError(
            f"dt = {options.dt:g} is past the stability limit of RKC, {rounded_down(1 / turning)}, "
            "which is set by the complex eigenvalues of the diffusion matrix. Use a smaller dt, "
            "leave dt out, or use method='adi'."
        )
    named = enumerate(zip(on_grid.variables, on_grid.rhs, strict=True))
    stages = tuple(_stage(field, name, rhs) for field, (name, rhs) in named)
    return Recipe((stages, on_grid.rhs))


METHOD = Method(_recipe, order=2, courant=CourantLimit(0.75))
