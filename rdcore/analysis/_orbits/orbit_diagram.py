"""The long-run states of a model over a range of a parameter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.progress import Progress
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.initial import initial_state
from rdcore._run import dataframes, labels
from rdcore._run.failure import warn_of_failures
from rdcore.analysis._orbits import sections
from rdcore.analysis._orbits.periods import periods, scales_of
from rdcore.initial import Initial
from rdcore.model import Model, require_model
from rdcore.solution import variable_index

if TYPE_CHECKING:
    import xarray
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OrbitDiagram:
    """The long-run samples of a model, for each value of the swept parameters.

    ``diagram["x"]`` has one axis for each swept parameter, and then one of length `keep`.

    Attributes
    ----------
    model : Model
        The model that was run.
    over : dict
        The values of each swept parameter.
    period : array of int
        After how many samples the orbit repeats; 0 for chaos, a period over ``keep/2``, a
        transient that has not died down, or impulses that have ceased. An equilibrium has period 1.
    failures : dict
        The reason for each index whose run failed, and whose samples are NaN.
    """

    model: Model
    over: dict[str, Array]
    period: NDArray[np.int64]
    failures: dict[Any, str]
    _samples: Array

    def __getitem__(self, name: str) -> Array:
        return self._samples[..., variable_index(self.model.variables, name)]

    def to_xarray(self) -> xarray.Dataset:
        """Convert the samples and the periods to a dataset, which can write netCDF and CSV.

        Returns
        -------
        xarray.Dataset
            Each variable over the swept parameters and "sample", and "period" over the parameters.
            If a variable is itself called "period", the latter is "period_".

        Examples
        --------
        >>> logistic = rd.Model("x[n+1] = r*x[n]*(1 - x[n])", dict(r=3))
        >>> over = {"r": [2.8, 3.2]}
        >>> diagram = rd.analysis.orbit_diagram(logistic, {"x": 0.3}, over, transient=500, keep=8)
        >>> diagram.to_xarray()["x"].dims
        ('r', 'sample')
        """
        arrays: dict[str, Any] = {name: self[name] for name in self.model.variables}
        key = "period_" if "period" in arrays else "period"
        arrays[key] = self.period
        return labels.over_dataset(self.model, self.over, arrays, last="sample")

    def to_dataframe(self) -> DataFrame:
        """Convert the samples and the periods to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each sample. The columns are the swept parameters, ``sample``, the variables
            and ``period``.

        Examples
        --------
        >>> logistic = rd.Model("x[n+1] = r*x[n]*(1 - x[n])", dict(r=3))
        >>> over = {"r": [2.8, 3.2]}
        >>> diagram = rd.analysis.orbit_diagram(logistic, {"x": 0.3}, over, transient=500, keep=8)
        >>> list(diagram.to_dataframe())
        ['r', 'sample', 'x', 'period']
        """
        columns = {name: self[name] for name in self.model.variables}
        over = dataframes.with_axis(self.over, "sample", np.arange(self._samples.shape[-2]))
        return dataframes.dataframe(over, columns, notes={"period": self.period})

    def __repr__(self) -> str:
        found = ", ".join(map(str, np.unique(self.period[self.period > 0])[:12])) or "none"
        return (
            f"<OrbitDiagram over {', '.join(self.over)}: {self.period.size} values, "
            f"periods {found}; {np.count_nonzero(self.period == 0)} without a period>"
        )


def orbit_diagram(
    model: Model,
    initial: Initial,
    over: Mapping[str, ArrayLike],
    *,
    transient: int,
    keep: int,
    rtol: float | None = None,
    tolerance: float = 1e-5,
    threads: int | None = None,
    progress: Progress = "auto",
) -> OrbitDiagram:
    """Run a model for each value of a parameter, and sample it once a cycle.

    With impulses, a sample is the state just after the first impulse in the model's list has fired.
    For a map it is each iterate. For a flow it is each local maximum of each variable, and `period`
    counts those of the first that has any.

    Parameters
    ----------
    model : Model
        A model without noise. It is run without a grid.
    initial : mapping
        The initial condition of every run.
    over : mapping
        A list of values for a parameter, or for several, whose combinations are all run.
    transient : int
        How many cycles to discard.
    keep : int
        How many cycles to sample after those.
    rtol : float, default 1e-9
        The relative tolerance of each step.
    tolerance : float, default 1e-5
        Two samples are the same if they differ by under this fraction of the variable's size.
    threads : int, optional
        As for `rd.solve`.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.

    Returns
    -------
    OrbitDiagram
        The samples of each variable, and the period of each run.

    Examples
    --------
    >>> logistic = rd.Model("x[n+1] = r*x[n]*(1 - x[n])", dict(r=3))
    >>> over = {"r": [2.8, 3.2, 3.5, 4]}
    >>> diagram = rd.analysis.orbit_diagram(logistic, {"x": 0.3}, over, transient=500, keep=32)
    >>> diagram.period.tolist()
    [1, 2, 4, 0]
    """
    require_model(model)
    dynamics = dynamics_of(model, delays=True)
    lists = sections.axes(over, model, of="parameter")
    sampling = sections.Sampling.checked(transient, keep, rtol, threads, progress)
    tolerance = checks.positive(tolerance, "tolerance")
    shape = tuple(map(len, lists.values()))
    swept = sections.product(lists)
    states = np.tile(initial_state(model, dynamics, initial, 0), (math.prod(shape), 1))

    history = (model, initial)
    first = sections.sample(dynamics, model.params, states, sampling, swept, 0, history)
    period = periods(first.states, scales_of(dynamics, first, states), tolerance)
    failures = first.failures
    if sections.is_flow(dynamics):  # each variable has its own maxima, and so its own run
        for index in range(1, len(model.variables)):
            own = sections.sample(dynamics, model.params, states, sampling, swept, index, history)
            first.states[..., index] = own.states[..., index]
            failures = own.failures | failures
    else:
        period[first.has_stopped] = 0
    failures = sections.by_index(failures, shape)
    warn_of_failures(failures, len(states))
    samples = first.states.reshape(*shape, sampling.keep, -1)
    return OrbitDiagram(
        model=model, over=lists, period=period.reshape(shape), failures=failures, _samples=samples
    )
