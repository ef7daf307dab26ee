"""The methods for grids, and the choice among them."""

from __future__ import annotations

import contextlib
import importlib

from rdcore._base.warn import warn
from rdcore._core import native
from rdcore._language.expr import values_of
from rdcore._pde.courant import longest_fixed_step
from rdcore._pde.methods.base import Method, Recipe
from rdcore._pde.network.choice import first_method, require_stable_products
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation, rounded_down
from rdcore.errors import GridWarning, ModelError

# The one table of methods is that of src_c/pde/run.c. Each has a module of its name here.
METHODS: dict[str, Method] = {
    name: importlib.import_module(f"{__name__}.{name}").METHOD for name in native.STATES_BY_METHOD
}

# ADI is quicker once diffusion's fastest rate times the likely step passes this.
_STIFF = 400.0
_HARDER_FORM_HANDICAP = 30  # raises that threshold if some field needs another form than "correct"
_RKC_WIDEST_ANGLE = 0.1  # of an eigenvalue, in radians: RKC is stable only near the real axis


def _favours_adi(options: Options, linearisation: Linearisation, recipe: Recipe) -> bool:
    if linearisation.diffusion_angle > _RKC_WIDEST_ANGLE:
        return True
    if recipe.implicit.has_loose_bound:
        return False
    step = options.dt
    if step is None:  # estimate the step that error control will choose
        scale = 1 / max(linearisation.reaction_rate, 10 / options.span)
        step = 10 * options.rtol ** (1 / 3) * scale
    handicap = 1 if set(recipe.implicit.forms) == {"correct"} else _HARDER_FORM_HANDICAP
    return linearisation.diffusion_rate * step > _STIFF * handicap


def _favours_rk3(linearisation: Linearisation) -> bool:
    """Whether advection dominates, so that there are waves that little or nothing damps."""
    stiffness = linearisation.diffusion_rate + linearisation.reaction_rate
    return not linearisation.diffusion_rate or stiffness < 2 * linearisation.advection_rate


def _require_courant(name: str, options: Options, linearisation: Linearisation) -> None:
    """Refuse a fixed step past the limit that drift sets for a method."""
    courant = METHODS[name].courant
    if options.dt is None or courant is None:
        return
    limit = longest_fixed_step(courant, linearisation.advection, options.t_end)
    if min(options.dt, options.span) > limit * (1 + 1e-9):
        other = ", or leave dt out" if METHODS[name].has_error_control else ""
        raise ModelError(
            f"dt = {options.dt:g} is past the stability limit of method={name!r}, "
            f"{rounded_down(limit)}, which is set by drift on this grid (the CFL condition). Use a "
            f"smaller dt{other}."
        )


def choose(
    name: str, on_grid: ModelOnGrid, options: Options, linearisation: Linearisation
) -> tuple[str, Recipe]:
    """The method of that name or, for "auto", the one that should finish first."""

    def attempt(name: str) -> tuple[str, Recipe]:
        _require_courant(name, options, linearisation)
        if on_grid.couplings:
            require_stable_products(name, options, linearisation)
        return name, METHODS[name].recipe(on_grid, options, linearisation)

    if name == "auto" or METHODS[name].courant:  # only stencils have a cell Péclet number
        linearisation.advection.warn_if_oscillating(options.t_end)
    if name != "auto":
        name, recipe = attempt(name)
        if recipe.caveat:
            warn(recipe.caveat, GridWarning)
        return name, recipe
    if on_grid.couplings:
        return attempt(first_method(options, linearisation))
    if linearisation.advection.terms and _favours_rk3(linearisation):
        return attempt("rk3")
    # ADI extrapolates taxis, which then holds it to steps far shorter than RKC's.
    if linearisation.diffusion_rate * options.span > _STIFF and not values_of(on_grid.rhs, "taxis"):
        with contextlib.suppress(ModelError):
            name, recipe = attempt("adi")
            if _favours_adi(options, linearisation, recipe):
                return name, recipe
    return attempt("rkc")
