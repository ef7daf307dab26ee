"""The error of a finished run against its equations, and its parts in space and in time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore._accuracy.search import Search
from rdcore._accuracy.sharpness import is_sharp
from rdcore._accuracy.trials import LEAST_RTOL, for_frames, states_of
from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings, warn
from rdcore._language import features
from rdcore._pde.methods import METHODS
from rdcore._pde.spectral.transforms import next_fast_size
from rdcore._run import dataframes
from rdcore._run.options import Call
from rdcore._store.description import in_memory
from rdcore.errors import AccuracyWarning, ModelError, SolverError
from rdcore.grid import Grid, subdivided
from rdcore.model import features_of, parsed
from rdcore.network import Network
from rdcore.solution import Solution
from rdcore.solve import run_once

if TYPE_CHECKING:
    from pandas import DataFrame
_FIRST_ACCURACY = 0.01  # of the reference
_FIRST_ACCURACY_WITHOUT_GRID = 1e-5
_CLEAR = 0.3  # the aim for its estimated error, over the error that is measured against it
_CLEAR_ENOUGH = 0.5  # a near miss is not worth another run
_LEAST_ACCURACY = 1e-10

_SHORTER_STEP = 4
_TIGHTER = 100
_GAIN = 10  # that the better settings aim for
_MORE_MODES = 1.5  # which seldom gain less
_CLEARLY_MORE = 1.5
_SHARP_ORDER = 1.3  # in space, with jumps or a mask's corners
_RTOL_POWER = 1.5  # of the gain, since the error at second order goes as rtol^(2/3)
_ORDERS_WITHOUT_GRID = {"dop853": 8, "rosenbrock": 4}
_STABLE_STEP_POWERS = {"euler": 2, "rk3": 2, "spectral": 0}  # of the width of a cell


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence:
    """The errors of a run's frames, each as a share of each variable's range over the run.

    Attributes
    ----------
    t : array
        The times of the frames.
    error : array
        Against the equations themselves.
    space : array
        What would be left with exact steps in time; zero without a grid.
    time : array
        Against exact steps on the same grid. The two parts may cancel in places.
    settings : dict
        Keywords of `rd.solve` with which the same method should have about a tenth of the error.
        With a new ``grid``, arrays must be given on that. ``accuracy=`` does all this itself.
    """

    t: Array
    error: Array
    space: Array
    time: Array
    settings: dict[str, Any]

    def to_dataframe(self) -> DataFrame:
        """Convert the errors to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each frame, with ``t``, ``error``, ``space`` and ``time``.

        Examples
        --------
        >>> sol = rd.solve(rd.Model("u' = -u"), {"u": 1}, 1, save_at=3)
        >>> rd.analysis.convergence(sol).to_dataframe().shape
        (3, 4)
        """
        columns = {"error": self.error, "space": self.space, "time": self.time}
        return dataframes.dataframe({"t": self.t}, columns)

    def __repr__(self) -> str:
        error, space, time = (each.max(initial=0) for each in (self.error, self.space, self.time))
        better = ", ".join(
            f"{name}={value:.2g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self.settings.items()
        )
        return (
            f"<Convergence: error {error:.2g} of the range, {space:.2g} in space and {time:.2g} in "
            f"time{f'; better: {better}' if better else ''}>"
        )


def _order_of(sol: Solution) -> int:
    """That of a run's method in time, or of the first that "auto" used."""
    name = sol.stats.method.split("+")[0]
    return METHODS[name].order if name in METHODS else _ORDERS_WITHOUT_GRID[name]


def _has_cells(grid: Grid | None) -> bool:
    """Whether there is an error in space."""
    return grid is not None and not isinstance(grid, Network)


def _with_exact_steps(sol: Solution, call: Call) -> Array:
    """The states that the run would have had on its own grid, with far shorter steps."""
    options = call.options
    if options.dt is None:
        half_step = options.span / max(1, sol.stats.steps) / 2
        tighter = replace(
            options,
            rtol=max(LEAST_RTOL, options.rtol / _TIGHTER),
            atol=options.atol and [each / _TIGHTER for each in options.atol],
            max_dt=min(options.max_dt or math.inf, half_step) or None,
        )
        return states_of(run_once(replace(call, options=tighter)))
    shorter = replace(options, dt=_step_of(sol) / _SHORTER_STEP)
    finer = states_of(run_once(replace(call, options=shorter)))
    gain = float(_SHORTER_STEP ** _order_of(sol))
    return finer + (finer - states_of(sol)) / (gain - 1)  # Richardson's extrapolation


def _step_of(sol: Solution) -> float:
    """The longest of a run's fixed steps, which most methods on a grid fit between the frames."""
    options = sol._call.options
    assert options.dt is not None
    if sol.stats.method == "euler" or sol.stats.method in _ORDERS_WITHOUT_GRID:
        return options.dt
    intervals = np.diff([options.t0, *sol.t, sol.t_final])
    steps = np.maximum(1, np.ceil(intervals / options.dt - 1e-9))
    return float((intervals / steps).max()) or options.dt


def _with_tighter_steps(search: Search) -> Array:
    """The same for the run that a search has found."""
    trial = search.best.trial
    tighter = replace(trial.setting, rtol=max(LEAST_RTOL, trial.setting.rtol / _TIGHTER))
    finer = search.trials.run_finer(tighter, trial)
    return states_of(search.trials.delivered(finer.solution, None))


def _free_search(call: Call) -> Search:
    """A search for the solution of a call, with none of its settings."""
    # Without a grid, only the methods for grids can read a history that one of them has made.
    method = "rkc" if call.grid is None and "times" in call.options.restart.arrays else "auto"
    accuracy = _FIRST_ACCURACY if _has_cells(call.grid) else _FIRST_ACCURACY_WITHOUT_GRID
    options = replace(call.options, dt=None, atol=None, accuracy=accuracy)
    search = Search(replace(call, method=method, options=options), run_once)
    search.reach(accuracy)
    return search


def _search_and_exact_steps(sol: Solution, call: Call) -> tuple[Search, Array | None]:
    """A search that can go on to a reference and, on a grid, the states with exact steps."""
    if call.options.accuracy is None:
        exact_steps = _with_exact_steps(sol, call) if _has_cells(call.grid) else None
        return _free_search(call), exact_steps
    # A solution does not keep the cells and the tolerance that its search found.
    search = Search(call, run_once)
    search.reach(call.options.accuracy)
    return search, _with_tighter_steps(search) if _has_cells(call.grid) else None


def _reference(search: Search, states: Array) -> Array:
    """The states of a run whose own error is well below its distance from `states`."""
    while True:
        reference = states_of(search.solution())
        distance = search.trials.distance(states, reference, search.ranges()).max()
        wanted = max(_CLEAR * distance, _LEAST_ACCURACY)
        if search.best.worst <= max(_CLEAR_ENOUGH * distance, wanted) or search.obstacle:
            return reference
        # A distance below the reference's own error says little about what is needed.
        search.reach(wanted if distance > search.best.worst else _CLEAR * search.best.worst)


def _finer_grid(sol: Solution, search: Search, gain: float) -> Grid:
    """One on which the run's method should have so many times less error in space."""
    grid = sol.grid
    assert grid is not None
    order = _SHARP_ORDER if grid.mask is not None or is_sharp(search.trials) else 2
    finer = gain ** (1 / order)
    if grid.mask is not None:
        return subdivided(grid, [math.ceil(finer)] * grid.ndim)
    if sol.stats.method == "spectral":
        shape = [next_fast_size(_MORE_MODES * cells, 8) for cells in grid.shape]
    else:
        shape = [math.ceil(finer * cells) for cells in grid.shape]
    return search.trials.grid_of(tuple(map(max, shape, search.trials.least_shape)))


def _is_stepped_by_tolerance(sol: Solution) -> bool:
    """Whether a run took clearly more steps than its frames and its longest step called for."""
    options = sol._call.options
    longest = options.longest_step(features.FORCING not in features_of(sol.model))
    fewest = max(options.span / longest, len(sol.t) - 1 if sol.grid else 0)
    return sol.stats.steps > _CLEARLY_MORE * fewest


def _better_settings(sol: Solution, search: Search, space: float, time: float) -> dict[str, Any]:
    """Settings at which each part is at most half of the error that is aimed for."""
    options = sol._call.options
    error = max(space, time)
    if error < _LEAST_ACCURACY or parsed(sol.model).system.is_map:
        return {}
    if options.accuracy:
        return {"accuracy": min(options.accuracy, error) / _GAIN}
    aim = error / _GAIN / 2
    settings: dict[str, Any] = {}
    finer = 1.0
    if sol.grid and space > aim:
        settings["grid"] = _finer_grid(sol, search, space / aim)
        finer = max(np.divide(settings["grid"].shape, sol.grid.shape))
    gain = max(1, time / aim)
    order = _order_of(sol)
    if options.dt is not None:
        stable = finer ** _STABLE_STEP_POWERS.get(sol.stats.method, 1)
        settings["dt"] = float(_step_of(sol) / max(gain ** (1 / order), stable))
    elif gain > 1:
        tightening = float(gain**_RTOL_POWER)
        settings["rtol"] = max(LEAST_RTOL, options.rtol / tightening)
        if options.atol:
            atol = (each / tightening for each in options.atol)
            settings["atol"] = dict(zip(sol.variables, atol, strict=True))
        if not _is_stepped_by_tolerance(sol):
            settings["max_dt"] = float(options.span / sol.stats.steps / gain ** (1 / order))
    return settings


def convergence(sol: Solution) -> Convergence:
    """Measure the error of a finished run, by running it again more finely.

    It is compared with a run with shorter steps on the same grid, and with a reference that
    ``accuracy=`` finds. So it takes several times as long as the run did.

    Parameters
    ----------
    sol : Solution
        A finished run of a model without noise, by any method.

    Returns
    -------
    Convergence
        The error of each frame, its parts in space and in time, and settings that would do better.

    Raises
    ------
    SolverError
        If a finer run fails, as when coarse steps have passed over a blow-up.

    Warns
    -----
    AccuracyWarning
        If no reference is accurate enough, as in chaos. The error then includes the reference's.

    Examples
    --------
    >>> sol = rd.solve(rd.Model("du/dt = laplace(u)"), {"u": "cos(x)"}, 1, grid=rd.Grid(np.pi, 8))
    >>> found = rd.analysis.convergence(sol)
    >>> print(f"{found.error[-1]:.2%}, of which {found.space[-1]:.2%} is in space")
    0.25%, of which 0.24% is in space
    >>> found.settings["grid"].shape
    (36,)
    """
    if not isinstance(sol, Solution):
        raise ModelError(f"convergence takes the result of rd.solve, not {sol!r:.60}.")
    if not sol.is_finished:
        raise ModelError("That run was stopped. Finish it with rd.resume, or run it again.")
    if features.NOISE in features_of(sol.model):
        raise ModelError(
            "convergence cannot treat this model, which has noise: a finer run takes another path. "
            "Halve dt to see whether the statistics change."
        )
    options = replace(sol._call.options, until_steady=None, progress=False)
    if sol.is_steady:
        options = replace(options, t_end=sol.t_final, times=sol.t)
    call = replace(sol._call, initial=in_memory(dict(sol._call.initial)), options=options)
    states = states_of(sol)
    try:
        with collecting_warnings():  # the run itself has given them
            search, exact_steps = _search_and_exact_steps(sol, call)
            reference = _reference(search, states)
    except SolverError as failure:
        failure.args = (f"A finer run failed, so do not trust this one. {failure}",)
        raise
    if exact_steps is None:
        exact_steps = reference
    ranges = search.ranges()

    def distance(first: Array, second: Array) -> Array:
        return for_frames(search.trials.distance(first, second, ranges), len(sol.t))

    error = distance(states, reference)
    space = distance(exact_steps, reference) if _has_cells(sol.grid) else np.zeros_like(error)
    time = distance(states, exact_steps)
    doubt = for_frames(search.best.errors, len(sol.t))
    clear = max(_LEAST_ACCURACY, _CLEAR_ENOUGH * error.max(initial=0))
    if search.obstacle and doubt.max(initial=0) > clear:
        first = np.argmax(doubt > np.maximum(_LEAST_ACCURACY, _CLEAR * error))
        warn(
            f"The error is uncertain from t = {sol.t[first]:g} on: no reference is accurate "
            f"enough, because {search.obstacle}.",
            AccuracyWarning,
        )
        error = error + doubt
    settings = _better_settings(sol, search, space.max(initial=0), time.max(initial=0))
    return Convergence(t=sol.t, error=error, space=space, time=time, settings=settings)
