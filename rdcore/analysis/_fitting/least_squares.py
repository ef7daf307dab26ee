"""Weighted nonlinear least squares, and the covariance of its result.

The sum of the squares of a likelihood's residuals, in units of σ, is minimised by SciPy's
trust-region reflective method (Branch, Coleman and Li 1999, SIAM J. Sci. Comput. 21, 1-23). If σ is
not given, it is estimated for each column by iterative reweighting. The covariance is the inverse
of the Fisher information JᵀJ, where J is the Jacobian of the weighted residuals for observations
that equal the predictions. For normal errors that is the Gauss-Newton estimate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._fitting.experiments import Experiment
from rdcore.analysis._fitting.misfit import Misfit
from rdcore.errors import SolverError

_MOST_REWEIGHTINGS = 20  # rounds of estimating each column's σ, and fitting again with it
_RELATIVE_INCREMENT = 1e-4  # of an unknown, in a finite difference


class LeastSquares:
    """The search from one first guess. `bounds` has a row of lows and a row of highs."""

    def __init__(self, misfit: Misfit, names: Sequence[str], guess: Array, bounds: Array) -> None:
        self.misfit = misfit
        self.names = names
        self.guess = guess
        self.bounds = bounds
        self.scales = np.where(guess != 0, np.abs(guess), np.minimum(bounds[1] - bounds[0], 1))

    def search(self, sigma: Mapping[str, Any] | None) -> Array:
        """The unknowns at a local maximum of the likelihood. If `sigma` is None, it is free too."""
        if not self.misfit.is_possible(self.misfit.trial(self.guess)):
            raise SolverError("The model fails at the first guess.")
        if sigma is not None:
            return self._minimise(self.guess, sigma)
        values = self.guess
        estimate = self.misfit.sizes()
        for _ in range(_MOST_REWEIGHTINGS):
            values = self._minimise(values, estimate)
            before = np.array(list(estimate.values()))
            estimate = self.misfit.estimate_sigma(self.misfit.trial(values))
            changes = np.array(list(estimate.values())) / before
            if changes.max() < 1.001 * changes.min():  # only the ratios of the weights matter
                break
        return values

    def covariance(self, values: Array, sigma: Mapping[str, Any]) -> Array:
        expected = self.misfit.trial(values)
        if not self.misfit.likelihood.has_sigma:
            expected = np.maximum(expected, 0)  # a count that rounding took below zero
        return _covariance_from(self._jacobian(values, self.misfit.table_of(sigma), expected))

    def neighbours(self, values: Array) -> Iterator[tuple[str, Array]]:
        """Each unknown's name with the points a little to either side, within the bounds."""
        for name, step in zip(self.names, np.diag(self._increments(values)), strict=True):
            for point in (values + step, values - step):
                yield name, np.clip(point, *self.bounds)

    def _increments(self, values: Array) -> Array:
        return np.asarray(_RELATIVE_INCREMENT * np.maximum(np.abs(values), 1e-2 * self.scales))

    def _minimise(self, values: Array, sigma: Mapping[str, Any]) -> Array:
        from scipy.optimize import least_squares

        misfit = self.misfit
        table = misfit.table_of(sigma)

        def weighted_residuals(trial: Array) -> Array:
            return (misfit.residuals(misfit.trial(trial)) / table)[misfit.data.is_observed]

        with np.errstate(all="ignore"):  # a wild trial is simply rejected
            result = least_squares(
                weighted_residuals,
                values,
                lambda trial: self._jacobian(trial, table, misfit.data.values),
                self.bounds,
                x_scale=self.scales,
                ftol=1e-11,
                xtol=1e-10,
                gtol=1e-12,
                max_nfev=200 + 100 * len(values),
            )
        if not result.success:
            reached = ", ".join(f"{k} = {v:.6g}" for k, v in zip(self.names, result.x, strict=True))
            raise SolverError(
                f"The fit had not converged after {result.nfev} steps, at {reached}. Give better "
                "first guesses, bounds or restarts, or free fewer unknowns."
            )
        return np.asarray(result.x)

    def _jacobian(self, values: Array, sigma: Array, observed: Array) -> Array:
        """The Jacobian of the weighted residuals, by central differences.

        They are one-sided at a bound, and where the model cannot be run on one side. An experiment
        is run only for the unknowns that it has, so the work is linear in their number.
        """
        is_observed = self.misfit.data.is_observed
        increments = self._increments(values)
        jacobian = np.zeros((np.count_nonzero(is_observed), len(values)))
        for experiment in self.misfit.experiments:
            is_own = is_observed & np.isin(np.arange(is_observed.shape[1]), experiment.rows)
            for place in experiment.unknowns.values():
                increment = increments[place] * (np.arange(len(values)) == place)
                high, above = self._step(experiment, values, increment, observed, is_own)
                low, below = self._step(experiment, values, -increment, observed, is_own)
                derivative = (above - below) / ((high - low)[place] or 1)
                jacobian[is_own[is_observed], place] = derivative / sigma[is_own]
        return jacobian

    def _step(
        self,
        experiment: Experiment,
        values: Array,
        increment: Array,
        observed: Array,
        cells: NDArray[np.bool_],
    ) -> tuple[Array, Array]:
        """A point within the bounds and the residuals there; `values` itself if that run fails."""
        for point in (np.clip(values + increment, *self.bounds), values):
            predicted = self.misfit.trial(point, [experiment])
            residuals = self.misfit.residuals(predicted, observed)[cells]
            if np.isfinite(residuals).all():
                break
        return point, residuals


def _covariance_from(jacobian: Array) -> Array:
    """The covariance (JᵀJ)⁻¹, from the singular values of J with its columns scaled.

    It is infinite for the unknowns that can move together without changing the prediction.
    """
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes[sizes == 0] = 1
    _, singular, directions = np.linalg.svd(jacobian / sizes, full_matrices=False)
    is_determined = singular > 1e-5  # differences of an adaptive run are good to about this
    spread = directions[is_determined] / singular[is_determined, None] / sizes
    covariance = spread.T @ spread
    is_undetermined = np.abs(directions[~is_determined]).max(axis=0, initial=0) > 1e-2
    covariance[is_undetermined] = math.inf
    covariance[:, is_undetermined] = math.inf
    return np.asarray(covariance)
