"""How observations y scatter about a prediction m.

Each likelihood has residuals whose sum of squares, in units of σ, is minus twice its logarithm plus
a constant. So one least-squares search finds the maximum of any of them.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore.errors import ModelError

_ROUNDED_ZERO = 1e-6  # a solver's error may leave an expected count of zero this far below it
_LEAST_COUNT = 1e-9  # added to both counts in a deviance, whose derivative is infinite at zero


class Normal:
    """y = m + σ·z, with z a standard normal number."""

    has_sigma = True
    needs = "a finite number"  # of each observation
    advice = ""  # for an observation that is not

    def allows(self, y: Array) -> NDArray[np.bool_]:
        return np.isfinite(y)

    def residuals(self, y: Array, m: Array) -> Array:
        """NaN or infinite where m is impossible."""
        return y - m

    def log_density(self, y: Array, m: Array, sigma: Array) -> Array:
        misfit = (self.residuals(y, m) / sigma) ** 2 / 2
        return np.asarray(-misfit - np.log(math.sqrt(2 * math.pi) * sigma))

    def size(self, y: Array) -> float:
        """A first guess of σ, which puts columns of different units on one scale."""
        return float(np.abs(y).max()) or 1.0

    def best_constant(self, y: Array, sigma: Array) -> float:
        return float(np.average(y, weights=sigma**-2))


class Lognormal(Normal):
    """log y = log m + σ·z, so m is the median."""

    needs = "a positive number, since it takes the logarithm"
    advice = "For counts with zeros, use likelihood='poisson'."

    def allows(self, y: Array) -> NDArray[np.bool_]:
        return y > 0

    def residuals(self, y: Array, m: Array) -> Array:
        return np.asarray(np.log(y) - np.log(m))

    def log_density(self, y: Array, m: Array, sigma: Array) -> Array:
        # The Jacobian 1/y makes this the density of y itself, as the other likelihoods give.
        return np.asarray(super().log_density(y, m, sigma) - np.log(y))

    def size(self, y: Array) -> float:
        return 1.0

    def best_constant(self, y: Array, sigma: Array) -> float:
        return math.exp(super().best_constant(np.log(y), sigma))


class Poisson(Normal):
    """y is a count with the mean m. There is no σ to estimate: it stands at 1."""

    has_sigma = False
    needs = "a count: a whole number that is not negative"
    advice = "For densities or means, use likelihood='normal' or 'lognormal'."

    def allows(self, y: Array) -> NDArray[np.bool_]:
        # A count that was worked out from a density may be a rounding error away from whole.
        return np.asarray((y >= 0) & (np.abs(y - np.round(y)) <= 1e-12 * y))

    def residuals(self, y: Array, m: Array) -> Array:
        """The deviance residuals, ±√(2(y·log(y/m) - y + m))."""
        y = y + _LEAST_COUNT
        m = _expected_count(m) + _LEAST_COUNT
        excess = (m - y) / y
        log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(m / y))
        return np.asarray(np.sign(y - m) * np.sqrt(2 * y * np.maximum(excess - log_ratio, 0)))

    def log_density(self, y: Array, m: Array, sigma: Array) -> Array:
        from scipy.special import gammaln, xlogy

        m = _expected_count(m)
        return np.asarray(xlogy(y, m) - m - gammaln(y + 1))


def _expected_count(m: Array) -> Array:
    return np.where(m > -_ROUNDED_ZERO, np.maximum(m, 0), np.nan)


_LIKELIHOODS = {"normal": Normal(), "lognormal": Lognormal(), "poisson": Poisson()}


def likelihood_named(name: object) -> Normal:
    if not isinstance(name, str) or name not in _LIKELIHOODS:
        raise ModelError(
            f"There is no likelihood {name!r:.60}. {checks.choices(name, _LIKELIHOODS)}"
        )
    return _LIKELIHOODS[name]
