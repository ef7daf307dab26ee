"""What a grid method supplies on the Python side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rdcore._base.checks import Array
from rdcore._compile.program import Formulas
from rdcore._language import features
from rdcore._language.features import Scope
from rdcore._pde.courant import CourantLimit
from rdcore._pde.spectral.expansion import Expansion
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation

_CAUTIOUS = CourantLimit(0.5)

_WITHOUT_GRID = "works without a grid, by method 'auto' or 'dop853', and with noise"

# What every grid method treats.
SCOPE = Scope(
    features.SPACE
    | {features.TOTALS, features.MATRIX_PRODUCTS}
    | {features.FORCING, *features.IMPULSES, features.DELAYS, features.NEUTRAL_TERMS},
    advice={
        features.DISTRIBUTED_DELAYS: (
            f"integral(...) {_WITHOUT_GRID}. Here use a sum of constant delays, or a chain of "
            "further variables."
        ),
        features.VARYING_DELAYS: f"Such a delay {_WITHOUT_GRID}. Here it must be one number.",
        features.DELAYED_IMPULSES: f"That {_WITHOUT_GRID}. Here use present values.",
    },
)


@dataclass(frozen=True)
class Recipe:
    """A method's formulas for one model on one grid."""

    formulas: Formulas
    implicit: Any = None  # ADI's line operators
    jacobian: Any = None  # the tables of the Rosenbrock method on a network
    in_logarithms: bool = False  # see src_c/pde/network/logarithms.h
    caveat: str = ""  # a warning for a user who asks for this method by name
    bounds: Array | None = None  # for each field, the two that noise can reach but not pass
    expansion: Expansion | None = None  # the spectral method's modes, in place of stencils


@dataclass(frozen=True)
class Method:
    """A time-stepping method for grids. Each method's module defines one, as `METHOD`."""

    # It raises a ModelError that says why, if the equations' form or the step rules the method out.
    recipe: Callable[[ModelOnGrid, Options, Linearisation], Recipe]
    order: int  # in time; at first order, delays need only linear interpolation and no restarts
    scope: Scope = SCOPE
    has_error_control: bool = True
    courant: CourantLimit | None = _CAUTIOUS  # None for a method without stencils
    is_blocked: bool = True  # applies its first formula several times in a pass
    # The extra steps in which it works up to a fixed dt, given that and the first step.
    startup_steps: Callable[[float, float], float] = lambda dt, first_dt: 0
