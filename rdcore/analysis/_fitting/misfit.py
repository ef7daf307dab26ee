"""How far a model's predictions lie from the observations, for any values of the unknowns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings
from rdcore.analysis._fitting.experiments import Experiment
from rdcore.analysis._fitting.likelihoods import Normal
from rdcore.analysis._fitting.observations import Observations
from rdcore.errors import Error

_LEAST_SIGMA = 1e-9  # as a fraction of a column's size, so that an exact fit has finite weights


@dataclass(frozen=True)
class Misfit:
    """Predictions, sigmas and residuals here all have the shape (names, rows) of the data."""

    data: Observations
    experiments: Sequence[Experiment]
    likelihood: Normal

    def predict(self, values: Array) -> Array:
        """The predictions, with NaN for a row of no experiment. A run that fails raises."""
        predicted = np.full(self.data.values.shape, np.nan)
        for each in self.experiments:
            predicted[:, each.rows] = each.predict(
                values, self.data.names, self.data.times[each.rows]
            )
        return predicted

    def trial(self, values: Array, experiments: Sequence[Experiment] | None = None) -> Array:
        """The predictions at trial values, all NaN if a run fails. Warnings are dropped."""
        part = Misfit(self.data, experiments or self.experiments, self.likelihood)
        with collecting_warnings():
            try:
                return part.predict(values)
            except Error:
                return np.full(self.data.values.shape, np.nan)

    def beginning(self, fraction: float) -> Misfit:
        """The misfit to the earliest observations of each experiment alone."""
        values = np.full(self.data.values.shape, np.nan)
        experiments = []
        for each in self.experiments:
            rows = each.rows[self.data.is_observed[:, each.rows].any(axis=0)]
            times = self.data.times[rows]
            rows = rows[times <= np.quantile(times, fraction, method="higher")]
            values[:, rows] = self.data.values[:, rows]
            experiments.append(replace(each, rows=rows))
        return Misfit(replace(self.data, values=values), experiments, self.likelihood)

    def residuals(self, predicted: Array, observed: Array | None = None) -> Array:
        """The likelihood's own residuals, before they are divided by sigma."""
        with np.errstate(all="ignore"):
            return self.likelihood.residuals(
                self.data.values if observed is None else observed, predicted
            )

    def is_possible(self, predicted: Array) -> bool:
        return bool(np.isfinite(self.residuals(predicted)[self.data.is_observed]).all())

    def sum_of_squares(self, predicted: Array, sigma: Array) -> float:
        return float(np.sum((self.residuals(predicted) / sigma)[self.data.is_observed] ** 2))

    def log_likelihood(self, predicted: Array, sigma: Array) -> float:
        with np.errstate(all="ignore"):
            terms = self.likelihood.log_density(self.data.values, predicted, sigma)
            total = float(terms[self.data.is_observed].sum())
        return -math.inf if math.isnan(total) else total

    def table_of(self, sigma: Mapping[str, Any]) -> Array:
        """The sigma of each cell, from that of each column. It is 1 for a column that has none."""
        shape = self.data.times.shape
        return np.array([np.broadcast_to(sigma.get(name, 1.0), shape) for name in self.data.names])

    def sizes(self) -> dict[str, float]:
        """A first guess of each column's sigma."""
        columns = zip(self.data.names, self.data.values, strict=True)
        return {name: self.likelihood.size(y[~np.isnan(y)]) for name, y in columns}

    def estimate_sigma(self, predicted: Array, unknowns: int = 0) -> dict[str, float]:
        """Each column's most likely sigma; given the count of `unknowns`, without its bias."""
        free_fraction = 1 - unknowns / np.count_nonzero(self.data.is_observed)
        variances = np.nanmean(self.residuals(predicted) ** 2, axis=1) / free_fraction
        return {
            name: max(math.sqrt(variance), _LEAST_SIGMA * size)
            for (name, size), variance in zip(self.sizes().items(), variances, strict=True)
        }

    def greatest_log_likelihood(self, predicted: Array, sigma: Mapping[str, Any] | None) -> float:
        """The log-likelihood at the given sigma, or if that is None at the most likely one."""
        if sigma is None:
            sigma = self.estimate_sigma(predicted)
        return self.log_likelihood(predicted, self.table_of(sigma))
