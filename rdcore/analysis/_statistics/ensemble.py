"""The statistics of many paths of a stochastic equation."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.progress import Progress
from rdcore._base.public import HoldsPrivateParts
from rdcore._language.tokens import plain_name
from rdcore._run import dataframes, labels
from rdcore._run.definitions import ByName, formula_of
from rdcore._run.options import checked_noise, checked_span, checked_step, save_times
from rdcore.analysis._statistics.paths import run_paths
from rdcore.analysis._statistics.summary import Summary
from rdcore.errors import ModelError
from rdcore.initial import Initial, by_variable
from rdcore.model import Model, require_model

if TYPE_CHECKING:
    import xarray
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(HoldsPrivateParts):
    """Statistics over paths, at each saved time.

    A definition can be looked up wherever a variable can. The paths are not kept, so the first
    look-up of each runs them again, with the same seed.

    Attributes
    ----------
    model : Model
        The model that was run.
    t : array
        The saved times.
    paths : int
        How many paths were run.
    seed : int
        The one that was given or drawn. The first path is that of ``rd.solve`` with this seed.
    mean, std : dict
        For each variable, an array like `t`. The mean's standard error is ``std/sqrt(paths)``.
    final : dict
        For each variable, its value at the end of every path.
    """

    model: Model
    t: Array
    paths: int
    seed: int
    mean: dict[str, Array]
    std: dict[str, Array]
    final: dict[str, Array]
    _summary: Summary
    _recipe: Mapping[str, Any] | None = None  # what else runs the paths again; 0.1.0 pickled none

    _private_parts: ClassVar[Mapping[str, type]] = {"_summary": Summary}

    def __post_init__(self) -> None:
        def with_definitions(key: str) -> ByName:
            return ByName(vars(self)[key], lambda name: vars(self._of(name))[key][plain_name(name)])

        self.__dict__.update({key: with_definitions(key) for key in ("mean", "std", "final")})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    def _of(self, name: str) -> Ensemble:
        """The statistics of a definition over the same paths."""
        formula_of(self.model, name)  # refuses any other name
        name = plain_name(name)
        if name in self.mean:
            return self
        if self._recipe is None:
            raise ModelError(f"This ensemble is from rdcore 0.1.0. Run it again to read {name}.")
        known: dict[str, Ensemble] = self.__dict__.setdefault("_definitions", {})
        if name not in known:
            known[name] = _run(self.model, self.t, self.paths, self.seed, self._recipe, name)
        return known[name]

    def quantile(self, q: ArrayLike) -> dict[str, Array]:
        """Compute quantiles over the paths, at each saved time.

        They are exact below 8,192 paths. Beyond, a rank is off by far less than the sampling error.

        Parameters
        ----------
        q : float or array
            Probabilities between 0 and 1.

        Returns
        -------
        dict
            For each variable, an array of shape ``(*shape of q, len(t))``.

        Examples
        --------
        >>> model = rd.Model("du/dt = -u", noise={"u": 1})
        >>> result = rd.analysis.ensemble(model, {"u": 1}, 5, 1000, dt=0.01, seed=0)
        >>> low, high = result.quantile([0.05, 0.95])["u"]
        >>> print(f"{low[-1]:.0f} to {high[-1]:.0f}")
        -1 to 1
        """
        probabilities = checks.real_array(q, "q")
        if not np.all((probabilities >= 0) & (probabilities <= 1)):
            raise ModelError(f"q must lie between 0 and 1, as 0.05 does, not {q!r:.60}.")
        table = [
            np.interp(probabilities, r, v) for v, r in zip(*self._summary.ranked(), strict=True)
        ]
        rows = np.reshape(table, (len(self.mean), len(self.t), *probabilities.shape))
        found = dict(zip(self.mean, np.moveaxis(rows, 1, -1), strict=True))
        return ByName(found, lambda name: self._of(name).quantile(q)[plain_name(name)])

    def to_xarray(self) -> xarray.Dataset:
        """Convert the means and the standard deviations to a dataset.

        Returns
        -------
        xarray.Dataset
            For each variable u, "u_mean" and "u_std" over "t".

        Examples
        --------
        >>> model = rd.Model("du/dt = -u", noise={"u": 1})
        >>> result = rd.analysis.ensemble(model, {"u": 1}, 1, 100, dt=0.01, seed=0)
        >>> list(result.to_xarray())
        ['u_mean', 'u_std']
        """
        arrays = {}
        for name in self.mean:
            arrays[f"{name}_mean"] = self.mean[name]
            arrays[f"{name}_std"] = self.std[name]
        return labels.over_dataset(self.model, {"t": self.t}, arrays)

    def to_dataframe(self, names: str | Iterable[str] | None = None) -> DataFrame:
        """Convert the statistics to a pandas table.

        Parameters
        ----------
        names : str or list of str, optional
            The variables and definitions to list. By default all the variables.

        Returns
        -------
        pandas.DataFrame
            A row for each saved time. The columns are ``t`` and, for each name u, ``u_mean``,
            ``u_std`` and the quantiles ``u_q05``, ``u_q50`` and ``u_q95``.

        Examples
        --------
        >>> model = rd.Model("du/dt = -u", noise={"u": 1})
        >>> list(rd.analysis.ensemble(model, {"u": 1}, 1, 100, dt=0.01, seed=0).to_dataframe())
        ['t', 'u_mean', 'u_std', 'u_q05', 'u_q50', 'u_q95']
        """
        quantiles = self.quantile([0.05, 0.5, 0.95])
        columns: dict[str, Array] = {}
        for name in dataframes.chosen(names, self.mean):
            keys = (f"{name}_{key}" for key in ("mean", "std", "q05", "q50", "q95"))
            columns.update(
                zip(keys, [self.mean[name], self.std[name], *quantiles[name]], strict=True)
            )
        return dataframes.dataframe({"t": self.t}, columns)

    def __repr__(self) -> str:
        ends = (f"{k} = {v.mean():.6g} ± {v.std():.3g}" for k, v in list(self.final.items())[:8])
        return f"<Ensemble of {self.paths:,} paths, which end at {', '.join(ends)}>"


def ensemble(
    model: Model,
    initial: Initial,
    t_end: float,
    paths: int,
    *,
    dt: float | None = None,
    method: str = "auto",
    save_at: int | ArrayLike | None = None,
    t0: float = 0,
    threads: int | None = None,
    seed: int | None = None,
    progress: Progress = "auto",
) -> Ensemble:
    """Run many paths of a model with noise and no grid, and keep their statistics.

    The paths share vector lanes and threads, and only a few thousand are held at a time. One that a
    terminal impulse ends keeps its last state. For a grid, use `rd.sweep` over seeds.

    Parameters
    ----------
    model : Model
        A model with noise.
    initial : mapping
        The initial condition of every path.
    t_end : float
        The time at which the paths end.
    paths : int
        How many paths to run.
    dt : float
        The fixed step, which noise needs.
    method : {"auto", "euler", "milstein"}, default "auto"
        As for `rd.solve`.
    save_at : int or array, optional
        A number of evenly spaced frames, or their times. By default there are 101.
    t0 : float, default 0
        The time at which the paths start.
    threads : int, optional
        As for `rd.solve`. The result does not depend on it.
    seed : int, optional
        Fixes the noise of every path. By default one is drawn.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.

    Returns
    -------
    Ensemble
        The mean, standard deviation and quantiles at each saved time, and every path's last state.

    Examples
    --------
    >>> model = rd.Model("du/dt = -u", noise={"u": 1})
    >>> result = rd.analysis.ensemble(model, {"u": 1}, 10, 10_000, dt=0.01, seed=0)
    >>> print(f"{result.std['u'][-1]:.1f}")
    0.7
    """
    require_model(model)
    method, seed = checked_noise(model, method, dt, seed)
    if seed is None:
        raise ModelError("The model has no noise, so all paths are alike. Give it noise=.")
    paths = checks.count(paths, "paths")
    if paths >= 2**32:
        raise ModelError(f"There can be at most {2**32 - 1:,} paths for one seed.")
    t0, t_end = checked_span(t0, t_end)
    times = save_times(save_at, t0, t_end, default=101)
    values = by_variable(initial, model.variables, "The initial condition")
    recipe = dict(
        initial=copy.deepcopy(dict(zip(model.variables, values, strict=True))),
        span=(t0, t_end),
        dt=checked_step(dt, "dt", t0, t_end) or 0,
        method=method,
        threads=threads,
        progress=progress,
    )
    return _run(model, times, paths, seed, recipe)


def _run(
    model: Model, times: Array, paths: int, seed: int, recipe: Mapping[str, Any], name: str = ""
) -> Ensemble:
    """The statistics of the variables or, given its name, of a definition."""
    summary, finals = run_paths(model, times, paths, seed, recipe, name)
    names = [name] if name else model.variables

    def by_name(values: Array) -> dict[str, Array]:
        return dict(zip(names, values.reshape(len(names), -1), strict=True))

    return Ensemble(
        model=model,
        t=times,
        paths=paths,
        seed=seed,
        mean=by_name(summary.mean),
        std=by_name(np.sqrt(summary.squares / max(paths - 1, 1))),
        final=by_name(finals.T),
        _summary=summary,
        _recipe=recipe,
    )
