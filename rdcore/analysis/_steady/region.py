"""The region in which Newton's method stays: short of every pole, with no negative density."""

from __future__ import annotations

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import STENCIL
from rdcore._run.signs import densities
from rdcore.analysis._poles import fractions_short_of_poles, pole_factors
from rdcore.analysis._steady.discrete import Discrete
from rdcore.analysis._steady.jacobian import EPSILON
from rdcore.analysis._uniform.kinetics import TINY

_REMAINDER = 0.1  # the most that is left of a density after a step that would take it below zero
_ROUNDING = 1e-13  # a density this little below zero, relative to its scale, is zero


class Region:
    """The states that can be reached from the unknowns x."""

    def __init__(self, discrete: Discrete, x: Array) -> None:
        self._discrete = discrete
        on_grid = discrete.on_grid
        self._factors = [e for e in pole_factors(on_grid.rhs) if not e.depends & STENCIL]
        names = np.array(on_grid.variables)
        lowest = np.minimum.reduceat(x, discrete.offsets)
        highest = np.maximum.reduceat(x, discrete.offsets)
        found = densities(on_grid.model, set(names[lowest >= -_ROUNDING].tolist()))
        is_density = np.isin(names, list(found))
        self.is_density = is_density[discrete.variable]
        self._keeps_sign = (is_density & (highest > 0))[discrete.variable]  # zero has no sign
        self.stopped_by = ""  # what last shortened a step

    def factors(self, x: Array) -> Array:
        """What is zero at a pole, for each denominator in each cell."""
        return self._discrete.pointwise(self._factors, x).ravel()

    def _non_negative(self, x: Array, trial: Array) -> Array:
        """The trial, with each density kept above zero, unless the equations take it below.

        A fixed harvest does that, and so can a boundary condition or cross-diffusion.
        """
        discrete = self._discrete
        is_negative = self._keeps_sign & (trial < 0)
        if not is_negative.any():
            return trial
        rates = discrete.rhs(np.where(is_negative, 0, trial))
        rounding = EPSILON * np.maximum.reduceat(np.abs(rates), discrete.offsets)[discrete.variable]
        leaves = is_negative & (rates < -rounding)
        is_negative &= ~np.isin(discrete.variable, discrete.variable[leaves])
        if np.any(trial[is_negative] < -_ROUNDING):
            name = discrete.on_grid.variables[discrete.variable[np.argmin(trial * is_negative)]]
            self.stopped_by = f"where it would have made the density {name} negative"
        # A small overshoot is reflected, so that convergence to zero stays quadratic.
        return np.where(is_negative, np.minimum(-trial, _REMAINDER * np.maximum(x, 0)), trial)

    def moved(self, x: Array, step: Array) -> Array:
        """The unknowns after as much of a step as stays in the region."""
        self.stopped_by = ""
        trial = self._non_negative(x, x + step)
        if not self._factors:
            return trial
        step = trial - x
        fraction = fractions_short_of_poles(lambda f: self.factors(x + f * step)[None], 1)[0]
        if fraction == 1:
            return trial
        self.stopped_by = self.stopped_by or "where it would have crossed a pole of the equations"
        return np.asarray(x + fraction * step)

    def holds(self, x: Array) -> bool:
        """Whether no density is negative."""
        return bool(np.all(x[self.is_density] > -_ROUNDING))

    def inside(self, x: Array) -> Array:
        """The unknowns with each density of zero raised a little, where a guard lets it act."""
        return np.where(self.is_density & (x > -_ROUNDING) & (x <= 0), TINY, x)
