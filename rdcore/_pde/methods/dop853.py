"""DOP853 on a network: explicit, and of order eight. src_c/pde/network/dop853.c has the scheme."""

from __future__ import annotations

from dataclasses import replace

from rdcore._language import features
from rdcore._language.calculus import has_as_factor
from rdcore._pde.methods.base import SCOPE, Method, Recipe
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation, rounded_down
from rdcore.errors import ModelError
from rdcore.model import features_of

LIMIT = 6.0  # of dt times a rate of decay

# The history is a quadratic through the steps, which are far too long for that.
_DELAYS = (features.DELAYS, features.NEUTRAL_TERMS)
_ADVICE = "On a network, delays need method='auto', 'rk3' or 'rosenbrock'."


def _recipe(on_grid: ModelOnGrid, options: Options, linearisation: Linearisation) -> Recipe:
    fastest = linearisation.fastest_decay(linearisation.k2_max)
    if options.dt is not None and min(options.dt, options.span) * fastest > LIMIT:
        raise ModelError(
            f"dt = {options.dt:g} is past the stability limit of dop853, "
            f"{rounded_down(LIMIT / fastest)}. Use a smaller dt, leave dt out, or use "
            "method='rosenbrock'."
        )
    is_per_head = all(map(has_as_factor, on_grid.rhs, on_grid.variables))
    # Steps in logarithms can be so long that a mean passes a threshold and returns within one.
    has_conditions = features.STATE_DEPENDENT_IMPULSES in features_of(on_grid.model)
    in_logarithms = is_per_head and options.dt is None and not has_conditions
    return Recipe((on_grid.rhs,), in_logarithms=in_logarithms)


METHOD = Method(
    _recipe,
    order=8,
    scope=replace(
        SCOPE,
        treats=SCOPE.treats.difference(_DELAYS),
        advice={**SCOPE.advice, **dict.fromkeys(_DELAYS, _ADVICE)},
    ),
    courant=None,
    is_blocked=False,
)
