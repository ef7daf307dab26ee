"""A map on a grid, such as an integrodifference equation or a coupled map lattice:

    u <- F(n, u)

src_c/pde/euler.c applies that formula in steps of one. Earlier iterates are delayed values.
"""

from __future__ import annotations

from dataclasses import replace

from rdcore._language import features
from rdcore._language.features import Scope
from rdcore._pde.methods.base import Method, Recipe
from rdcore._run.options import Call
from rdcore.errors import ModelError
from rdcore.model import parsed

NO_ACCURACY = (
    "accuracy= and convergence cannot treat a map on a grid, whose cells may be part of the model. "
    "Run it on two grids, and compare. On a network, a map has no error but rounding."
)


def as_stepped(call: Call) -> Call:
    """The call as the engine runs it: a map gets its method and its step, and the rest nothing."""
    if not parsed(call.model).system.is_map:
        return call
    if "earlier" in call.options.restart.arrays:
        raise ModelError(
            "That run had no grid, so its earlier iterates cannot be continued on one. Pass its "
            ".final as a constant history."
        )
    return replace(call, method="map", options=replace(call.options, dt=1.0))


METHOD = Method(
    lambda on_grid, options, linearisation: Recipe((on_grid.rhs,)),
    order=1,
    scope=Scope(
        features.SPACE | {features.MAP, features.FORCING, features.TOTALS, features.MATRIX_PRODUCTS}
    ),
    has_error_control=False,
    courant=None,
    is_blocked=False,  # a map can make infinity finite again, so every iterate must be checked
)
