"""Signs that a fit, or its standard errors, should not be trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings, warn
from rdcore.analysis._fitting.least_squares import LeastSquares
from rdcore.analysis._fitting.misfit import Misfit
from rdcore.errors import Error, ModelWarning

_NO_GAIN = 0.01  # of the scatter about the mean: a fit that explains less is no better than it
_POOR_GAIN = 0.3  # one that explains less is often at a false minimum
_OVERDISPERSED = 1.5  # the ratio of the residuals' variance to the expected one that is reported
_ADVICE = "Try other first guesses, bounds or restarts=20, and check t0."


def doubts(
    misfit: Misfit, predicted: Array, sigma: Mapping[str, Any] | None, unknowns: int
) -> list[str]:
    """The summary's notes on a poor fit. One that is no better than the mean also warns."""
    table = misfit.table_of(misfit.estimate_sigma(predicted) if sigma is None else sigma)
    gain = _gain_over_mean(misfit, predicted, table)
    mean = "the mean of the data" if misfit.data.by is None else "each experiment's own mean"
    if gain < _NO_GAIN:
        message = f"The fit is no better than {mean}. {_ADVICE}"
        warn(message, ModelWarning)
        return [f"Warning: {message}"]
    notes = [f"The fit is little better than {mean}. {_ADVICE}"] if gain < _POOR_GAIN else []
    return notes + ([] if sigma is None else _overdispersion(misfit, predicted, table, unknowns))


def obstacles(search: LeastSquares, values: Array) -> list[str]:
    """A warning and its note, if the search ended beside values at which the model fails."""
    for name, point in search.neighbours(values):
        try:
            with collecting_warnings():
                search.misfit.predict(point)
        except Error as error:
            message = (
                f"The search ended where a small change of {name} makes the model fail, so a "
                f"better fit may lie beyond. If that is a true limit, give it as a bound. {error}"
            )
            warn(message, ModelWarning)
            return [f"Warning: {message}"]
    return []


def _gain_over_mean(misfit: Misfit, predicted: Array, sigma: Array) -> float:
    """R² on the likelihood's own scale, against a constant for each column of each experiment."""
    data = misfit.data
    means = np.full(predicted.shape, np.nan)
    has_scatter = False
    for experiment in misfit.experiments:
        for column, is_observed in enumerate(data.is_observed):
            rows = experiment.rows[is_observed[experiment.rows]]
            if rows.size:
                y = data.values[column, rows]
                means[column, rows] = misfit.likelihood.best_constant(y, sigma[column, rows])
                # At one time alone, nothing can be better than the mean.
                has_scatter |= bool(np.ptp(y) > 0 and np.ptp(data.times[rows]) > 0)
    if not has_scatter:
        return 1.0
    return 1 - misfit.sum_of_squares(predicted, sigma) / misfit.sum_of_squares(means, sigma)


def _overdispersion(misfit: Misfit, predicted: Array, sigma: Array, unknowns: int) -> list[str]:
    """A note if χ² is clearly above its degrees of freedom. Sigma must not be an estimate."""
    from scipy.special import chdtrc

    freedom = np.count_nonzero(misfit.data.is_observed) - unknowns
    chi_squared = misfit.sum_of_squares(predicted, sigma)
    if not freedom or chi_squared < _OVERDISPERSED * freedom or chdtrc(freedom, chi_squared) > 0.01:
        return []
    expected = "sigma" if misfit.likelihood.has_sigma else "a Poisson distribution"
    return [
        f"The data scatter {math.sqrt(chi_squared / freedom):.1f} times as much as {expected} "
        "allows, so the errors are too small by about that factor."
    ]
