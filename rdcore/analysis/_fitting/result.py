"""The result of a fit."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.public import HoldsPrivateParts
from rdcore._run.dataframes import dataframe
from rdcore.analysis._fitting.clock import Clock
from rdcore.analysis._fitting.experiments import Experiment, plain_label
from rdcore.analysis._fitting.likelihoods import likelihood_named
from rdcore.analysis._fitting.misfit import Misfit
from rdcore.analysis._fitting.observations import Observations
from rdcore.analysis._fitting.old_fits import upgraded
from rdcore.analysis._fitting.sheet import Column
from rdcore.analysis._fitting.summary import r_squared, summary
from rdcore.errors import ModelError
from rdcore.model import Model

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(HoldsPrivateParts):
    """The values of the unknowns that best match the data, with their uncertainties.

    Attributes
    ----------
    values, errors : dict
        Each unknown, and its standard error: infinite if the data do not determine it. At a bound
        the error is only a guide. With `by`, the initial value of N at the site A is ``"N[A]"``.
    covariance : array
        The covariance of the unknowns, in the order of `values`.
    model : Model
        The model with the fitted parameters.
    initial, t0 : dict, float
        The initial condition with the fitted values, and its time, so that
        ``rd.solve(fit.model, fit.initial, t_end, t0=fit.t0)`` gives the fitted curve. With `by`,
        each is a dict by experiment.
    likelihood : str
        "normal", "lognormal" or "poisson".
    sigma : dict
        For each observed name, the standard deviation that was given or estimated. For a lognormal
        fit it is that of the logarithm, and for a Poisson fit there is none.
    residuals : dict
        For each observed name, the observed minus the predicted value in each row of the data,
        with NaN at the gaps.
    """

    values: dict[str, float]
    errors: dict[str, float]
    covariance: Array
    model: Model
    initial: dict[Any, Any]
    t0: Any
    likelihood: str
    sigma: dict[str, Any]
    residuals: dict[str, Array]
    _data: Observations
    _clock: Clock
    _experiments: list[Experiment]
    _bounds: Array
    _predicted: Array  # (names, rows)
    _estimates_sigma: bool
    _notes: list[str]  # for the summary

    _private_parts: ClassVar[Mapping[str, type]] = {
        "_data": Observations,
        "_clock": Clock,
        "_experiments": Experiment,
    }

    @property
    def start(self) -> np.datetime64 | None:
        """The date on which t is zero, or None if the data had no dates."""
        return self._clock.start

    @property
    def rss(self) -> float:
        """The sum of the squares of `residuals`, in the data's own units and without weights."""
        return float(sum(np.nansum(each**2) for each in self.residuals.values()))

    @property
    def r_squared(self) -> float:
        """1 - `rss`/TSS, where TSS is the sum of squares about each column's mean.

        It is negative for a fit that is worse than the means, and NaN if the data do not vary.
        """
        return r_squared(self._data.values, self._predicted)

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2k - 2 log L. Of fits to the same observations, the least is best.

        k counts the unknowns and each sigma that was estimated. L is the greatest likelihood of
        the observations themselves, with all its constants, so likelihoods can be compared too.
        """
        sigma = None if self._estimates_sigma else self.sigma
        count = len(self.values) + (len(self.sigma) if self._estimates_sigma else 0)
        return 2 * count - 2 * self._misfit.greatest_log_likelihood(self._predicted, sigma)

    @property
    def _misfit(self) -> Misfit:
        return Misfit(self._data, self._experiments, likelihood_named(self.likelihood))

    def predict(self, times: Any, by: Hashable = None) -> dict[Any, Any]:
        """Run the fitted model.

        Parameters
        ----------
        times : array_like
            Values of t from `t0` on, in any order; or dates, if the data had dates.
        by : optional
            The label of one experiment, if the fit has several.

        Returns
        -------
        dict
            For each variable, and each definition that was observed, its values at the times. If
            the fit has experiments and `by` names none, such a dict for each of them.

        Examples
        --------
        >>> data = {"Year": [2001, 2002, 2003], "u": [1, 3.1, 4.9]}
        >>> result = rd.analysis.fit(rd.Model("du/dt = a", dict(a=1)), {"u": 1}, data, ["a"])
        >>> result.predict([2006, 2011])["u"].round(1).tolist()
        [10.9, 20.8]
        """
        is_single = not isinstance(times, list | tuple) and np.ndim(times) == 0
        column = Column("times", [times] if is_single else times)
        t = self._clock.read(column)
        if not t.size:
            raise ModelError("Give at least one time to predict.")
        column.refuse_any(np.isnan(t), "but a prediction needs a time.")
        vector = np.array(list(self.values.values()))
        names = list(dict.fromkeys([*self.model.variables, *self._data.names]))
        curves = {}
        for each in self._chosen(by):
            whose = "" if each.label is None else f" of {each.label!r}"
            start = self._clock.describe(each.t0)
            column.refuse_any(
                t < each.t0, f"which is before the initial condition{whose}, {start}."
            )
            rows = each.predict(vector, names, t)
            curves[each.label] = dict(zip(names, rows[:, 0] if is_single else rows, strict=True))
        return curves if self._data.by is not None and by is None else curves.popitem()[1]

    def _chosen(self, by: Hashable) -> list[Experiment]:
        if by is None:
            return self._experiments
        if self._data.by is None:
            raise ModelError("This fit was made without by=, so it has no experiments to name.")
        chosen = [each for each in self._experiments if each.label == plain_label(by)]
        if not chosen:
            labels = [repr(each.label) for each in self._experiments]
            raise ModelError(f"There is no experiment {by!r}. {checks.choices(by, labels)}")
        return chosen

    def to_dataframe(self, rows: str = "unknowns") -> DataFrame:
        """Convert the estimates, or the observations beside their predictions, to a DataFrame.

        Parameters
        ----------
        rows : {"unknowns", "observations"}, default "unknowns"
            What each row is.

        Returns
        -------
        pandas.DataFrame
            For unknowns, the columns ``unknown``, ``value`` and ``error``. For observations,
            ``row`` of the data, their columns of experiments and times, then ``variable``,
            ``observed``, ``predicted`` and ``residual``.

        Examples
        --------
        >>> data = {"t": [1, 2, 3], "u": [2.1, 3.9, 6]}
        >>> result = rd.analysis.fit(rd.Model("du/dt = a", dict(a=1)), {"u": 0}, data, ["a"])
        >>> result.to_dataframe().round(2)
          unknown  value  error
        0       a   1.99   0.03
        """
        if rows == "observations":
            return self._observations()
        if rows != "unknowns":
            raise ModelError(f"rows must be 'unknowns' or 'observations', not {rows!r:.60}.")
        values = list(self.values.values())
        errors = list(self.errors.values())
        return dataframe({"unknown": list(self.values)}, {"value": values, "error": errors})

    def _observations(self) -> DataFrame:
        data = self._data
        names, rows = np.nonzero(data.is_observed)
        table: dict[str, Any] = {}
        if data.by is not None:
            labels = {row: each.label for each in self._experiments for row in each.rows}
            table[data.by] = [labels[row] for row in rows]
        table[data.time] = self._clock.as_given(data.times[rows])
        table["variable"] = [data.names[each] for each in names]
        table["observed"] = data.values[names, rows]
        table["predicted"] = self._predicted[names, rows]
        table["residual"] = table["observed"] - table["predicted"]
        return dataframe({"row": rows}, table)

    def log_likelihood(self, values: ArrayLike) -> float:
        """The log-likelihood of the unknowns, with `sigma` held fixed.

        A sampler such as emcee can call it as it is, for a flat prior.

        Parameters
        ----------
        values : array_like
            One number for each unknown, in the order of the attribute `values`.

        Returns
        -------
        float
            The log-likelihood. It is minus infinity outside the bounds and where the run fails.

        Examples
        --------
        >>> model = rd.Model("du/dt = a", dict(a=1))
        >>> result = rd.analysis.fit(model, {"u": 0}, {"t": [1, 2], "u": [2, 4]}, ["a"], sigma=1)
        >>> print(f"{result.log_likelihood([2]) - result.log_likelihood([1]):.3f}")
        2.500
        """
        vector = checks.real_array(values, "values")
        if vector.shape != (len(self.values),):
            raise ModelError(
                f"Give one number for each of {', '.join(self.values)}, in that order."
            )
        low, high = self._bounds
        if not np.all((low <= vector) & (vector <= high)):
            return -math.inf
        misfit = self._misfit
        return misfit.log_likelihood(misfit.trial(vector), misfit.table_of(self.sigma))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded(state) if "_experiment" in state else state)

    def __repr__(self) -> str:
        return summary(self)
