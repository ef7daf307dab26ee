"""Which attractor each initial condition ends on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.progress import Progress
from rdcore._base.warn import warn
from rdcore._language.maps import earlier
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.initial import initial_state
from rdcore._run import dataframes
from rdcore._run.failure import warn_of_failures
from rdcore.analysis._orbits import sections
from rdcore.analysis._orbits.periods import periods, scales_of
from rdcore.analysis._totals import totals_of
from rdcore.initial import Initial
from rdcore.model import Model, parsed, require_model

if TYPE_CHECKING:
    from pandas import DataFrame
_SAME_ATTRACTOR = 100  # two members' samples may differ by this many times `tolerance`


@dataclass(frozen=True, eq=False, kw_only=True)
class Attractor:
    """An attractor that some of the initial conditions reach.

    Attributes
    ----------
    period : int
        In samples, as for `orbit_diagram`; 0 if it does not repeat.
    states : dict
        Each variable over one period, or over all the samples of one run if there is none.
    """

    period: int
    states: dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Basins:
    """The basins of attraction on a grid of initial conditions.

    Attributes
    ----------
    over : dict
        The initial values of each swept variable.
    labels : array of int
        For each initial condition, an index into `attractors`, or -1 if its run failed.
    attractors : list of Attractor
        The one with the largest basin first.
    failures : dict
        The reason for each index whose run failed.
    """

    over: dict[str, Array]
    labels: NDArray[np.int64]
    attractors: list[Attractor]
    failures: dict[Any, str]

    def to_dataframe(self) -> DataFrame:
        """Convert the basins to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each initial condition. The columns are the swept variables, ``attractor``,
            which is as in `labels`, and its ``period``.

        Examples
        --------
        >>> basins = rd.analysis.basins(rd.Model("u' = u - u^3"), {"u": [-0.5, 0.5, 2]})
        >>> list(basins.to_dataframe())
        ['u', 'attractor', 'period']
        """
        periods = np.array([*(each.period for each in self.attractors), 0])  # the last is for -1
        notes = {"attractor": self.labels, "period": periods[self.labels]}
        return dataframes.dataframe(self.over, {}, notes=notes)

    def __repr__(self) -> str:
        kinds = (f"period {a.period}" if a.period else "no period" for a in self.attractors[:8])
        sizes = (f"{np.mean(self.labels == k):.1%} to {kind}" for k, kind in enumerate(kinds))
        return f"<Basins over {', '.join(self.over)}: {', '.join(sizes)}>"


def _group(states: Array, period: NDArray[np.int64], allowed: Array) -> NDArray[np.int64]:
    """For each member, the first one on the same attractor; -1 for one that failed.

    Periodic orbits are the same if one passes through a point of the other. The rest never repeat
    a point, and are the same if each one's mean lies within the other's range.
    """
    leaders = np.full(len(states), -1)
    low = states.min(axis=1) - allowed
    high = states.max(axis=1) + allowed
    means = states.mean(axis=1)
    is_open = np.isfinite(states[:, 0, 0])
    while is_open.any():
        first = int(np.argmax(is_open))
        others = np.flatnonzero(is_open & ((period > 0) == (period[first] > 0)))
        if period[first]:
            gaps = np.abs(states[others, -1, None] - states[first, -period[first] :])
            is_near = gaps <= np.minimum(allowed[others], allowed[first])[:, None]
            is_same = is_near.all(axis=2).any(axis=1)
        else:
            is_same = np.all((low[first] <= means[others]) & (means[others] <= high[first]), axis=1)
            is_same &= np.all(
                (low[others] <= means[first]) & (means[first] <= high[others]), axis=1
            )
        leaders[others[is_same]] = first
        is_open[others[is_same]] = False
    return leaders


def _attractor(model: Model, samples: Array, period: int) -> Attractor:
    """From one member's samples: the last period of them, or all if the period is 0."""
    columns = samples[-period:].T.copy()
    return Attractor(period=period, states=dict(zip(model.variables, columns, strict=False)))


def _warn_of_totals(model: Model, states: Array, tolerance: float) -> None:
    """No run can leave its level of a total, so runs on different levels share no attractor."""
    totals = totals_of(model)
    own = states[:, : len(model.variables)]
    sizes = np.abs(own).max(axis=0) @ np.abs(totals.weights).T
    differs = np.ptp(totals.of(own), axis=0) > tolerance * sizes
    if differs.any():
        named = replace(totals, weights=totals.weights[differs])
        warn(
            f"The model conserves {named}, which differs between the initial conditions. Each "
            "level has attractors of its own, so the labels show levels as well as basins. To keep "
            "to one level, eliminate a variable by means of the total.",
            RuntimeWarning,
        )


def basins(
    model: Model,
    over: Mapping[str, ArrayLike],
    initial: Initial | None = None,
    *,
    transient: int = 500,
    keep: int = 64,
    rtol: float | None = None,
    tolerance: float = 1e-5,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Basins:
    """Run a model from a grid of initial conditions, and sort them by the attractor they reach.

    Parameters
    ----------
    model : Model
        A model without noise. It is run without a grid.
    over : mapping
        A list of initial values for each of some variables, usually two.
    initial : mapping, optional
        The initial condition of the other variables.
    transient : int, default 500
        How many cycles to discard, counted as in `orbit_diagram`. Many small basins with no period
        mean that it is too short.
    keep : int, default 64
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
    Basins
        Its `labels` have one axis for each variable in `over`.

    Examples
    --------
    >>> model = rd.Model("x[n+1] = 1.5*x[n] - 0.5*x[n]^3")
    >>> result = rd.analysis.basins(model, {"x": [-0.5, 0.2, 0.5]})
    >>> result.labels.tolist()
    [1, 0, 0]
    >>> [f"{attractor.states['x'][0]:.1f}" for attractor in result.attractors]
    ['1.0', '-1.0']
    """
    require_model(model)
    dynamics = dynamics_of(model, delays=True)
    lists = sections.axes(over, model, of="variable")
    sampling = sections.Sampling.checked(transient, keep, rtol, threads, progress)
    tolerance = checks.positive(tolerance, "tolerance")
    shape = tuple(map(len, lists.values()))
    placeholders = dict.fromkeys(lists, 0.0)
    rest = {**initial, **placeholders} if isinstance(initial, Mapping) else initial
    state = initial_state(model, dynamics, placeholders if rest is None else rest, 0)
    states = np.tile(state, (math.prod(shape), 1))
    for name, values in sections.product(lists).items():
        for lag in range(parsed(model).system.lags.get(name, 0) + 1):
            states[:, dynamics.variables.index(earlier(name, lag))] = values
    _warn_of_totals(model, states, tolerance)

    history = (model, rest) if rest else None
    samples = sections.sample(dynamics, model.params, states, sampling, {}, 0, history)
    scales = scales_of(dynamics, samples, np.abs(states).max(axis=0))
    period = periods(samples.states, scales, tolerance)
    leaders = _group(samples.states, period, _SAME_ATTRACTOR * tolerance * scales)
    found, counts = np.unique(leaders[leaders >= 0], return_counts=True)
    found = found[np.argsort(-counts, kind="stable")]
    ranks = np.full(len(states) + 1, -1)  # the spare last entry serves the members that failed
    ranks[found] = np.arange(len(found))
    attractors = [_attractor(model, samples.states[k], int(period[k])) for k in found]
    failures = sections.by_index(samples.failures, shape)
    warn_of_failures(failures, len(states))
    return Basins(
        over=lists, labels=ranks[leaders].reshape(shape), attractors=attractors, failures=failures
    )
