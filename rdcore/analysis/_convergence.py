"""The error of a finished run against its equations, and its parts in space and in time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdcore._accuracy.search import Finding, search
from rdcore._accuracy.trials import LEAST_RTOL, Trials, states_of
from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings, warn
from rdcore._language import features
from rdcore._pde.methods import METHODS
from rdcore._pde.spectral.transforms import next_fast_size
from rdcore._run.options import Call
from rdcore._store.description import in_memory
from rdcore.errors import AccuracyWarning, ModelError
from rdcore.grid import Grid
from rdcore.model import features_of, parsed
from rdcore.solution import Solution
from rdcore.solve import run_once

_FIRST_ACCURACY = 0.01  # of the reference
_CLEAR = 0.3  # the most that its error may be, over the error that is measured against it
_LEAST_ACCURACY = 1e-10

_SHORTER_STEP = 4
_TIGHTER = 100
_GAIN = 10  # that the better settings aim for
_MORE_MODES = 1.5  # which seldom gain less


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
    return METHODS[name].order if name in METHODS else 4


def _with_exact_steps(sol: Solution, call: Call, states: Array) -> Array:
    """The states that the run would have had on its own grid, with far shorter steps."""
    options = call.options
    if options.dt is not None:
        longest = np.diff([options.t0, *sol.t, options.t_end]).max()
        step = options.dt if _order_of(sol) == 1 else min(options.dt, longest)
        finer = states_of(
            run_once(replace(call, options=replace(options, dt=step / _SHORTER_STEP)))
        )
        if finer.shape != states.shape:
            return finer
        gain = float(_SHORTER_STEP ** _order_of(sol))
        return finer + (finer - states) / (gain - 1)  # Richardson's extrapolation
    tighter = replace(
        options,
        rtol=max(LEAST_RTOL, options.rtol / _TIGHTER),
        atol=options.atol and [each / _TIGHTER for each in options.atol],
        max_dt=min(options.max_dt or math.inf, options.span / max(1, sol.stats.steps) / 2) or None,
    )
    return states_of(run_once(replace(call, options=tighter)))


def _reference(trials: Trials, states: Array) -> tuple[Finding, Array]:
    """A run whose own error is well below its distance from `states`, and its states."""
    call = trials.call
    method = "auto" if call.grid or call.method in METHODS else call.method
    free = replace(call, method=method, options=replace(call.options, dt=None, atol=None))
    accuracy = _FIRST_ACCURACY if call.grid else _LEAST_ACCURACY
    while True:
        found = search(free, run_once, accuracy)
        reference = states_of(found.solution())
        wanted = _CLEAR * trials.distance(states, reference).max()
        if found.estimate.worst <= wanted or found.obstacle or accuracy == _LEAST_ACCURACY:
            return found, reference
        accuracy = max(_LEAST_ACCURACY, min(wanted, found.estimate.worst / 10))


def _finer_grid(grid: Grid, method: str, gain: float) -> Grid:
    if grid.mask is not None:
        parts = math.ceil(math.sqrt(gain))
        mask = np.kron(grid.mask, np.ones((parts,) * grid.ndim))
        return Grid(grid.size, mask.shape, origin=grid.origin, boundary=grid.boundary, mask=mask)
    if method == "spectral":
        shape = [next_fast_size(_MORE_MODES * cells, 8) for cells in grid.shape]
    else:
        shape = [math.ceil(math.sqrt(gain) * cells) for cells in grid.shape]
    return Grid(grid.size, shape, origin=grid.origin, boundary=grid.boundary)


def _better_settings(sol: Solution, space: float, time: float) -> dict[str, Any]:
    """Settings at which each part is at most half of the error that is aimed for."""
    options = sol._call.options
    aim = max(space, time) / _GAIN / 2
    if options.accuracy:
        return {"accuracy": options.accuracy / _GAIN}
    if not aim or parsed(sol.model).system.is_map:
        return {}
    settings: dict[str, Any] = {}
    finer = 1.0
    if sol.grid and space > aim:
        settings["grid"] = _finer_grid(sol.grid, sol.stats.method, space / aim)
        finer = settings["grid"].shape[0] / sol.grid.shape[0]
    gain = max(1, time / aim)
    order = _order_of(sol)
    if options.dt is not None:
        # Explicit steps must shrink with the cells, to stay stable.
        stable = {"euler": finer**2, "rk3": finer**2, "spectral": 1}.get(sol.stats.method, finer)
        settings["dt"] = options.dt / max(gain ** (1 / order), stable)
    elif gain > 1:
        settings["rtol"] = max(LEAST_RTOL, options.rtol / gain ** (1.5 if order == 2 else 1))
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

    Warns
    -----
    AccuracyWarning
        If no reference is accurate enough, as in chaos. The error then includes the reference's.

    Examples
    --------
    >>> heat = rd.Model("du/dt = laplace(u)")
    >>> sol = rd.solve(heat, {"u": "cos(x)"}, 1, grid=rd.Grid(np.pi, 8), rtol=1e-7)
    >>> found = rd.analysis.convergence(sol)
    >>> print(f"{found.error[-1]:.2%}, of which {found.space[-1]:.2%} in space")
    0.24%, of which 0.24% in space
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
    trials = Trials(call, run_once)
    states = states_of(sol)
    with collecting_warnings():  # the run itself has given them
        found, reference = _reference(trials, states)
        if not sol.grid:
            exact_steps = reference
        elif options.accuracy:
            own = search(call, run_once, options.accuracy)
            setting = own.estimate.trial.setting
            tighter = replace(setting, rtol=max(LEAST_RTOL, setting.rtol / _TIGHTER))
            finer = own.trials.run_finer(tighter, own.estimate.trial)
            exact_steps = states_of(own.trials.delivered(finer.solution, None))
        else:
            exact_steps = _with_exact_steps(sol, call, states)

    def in_frames(values: Array) -> Array:
        return np.asarray(values[np.minimum(np.arange(len(sol.t)), len(values) - 1)])

    ranges = trials.ranges(trials.in_habitat(reference))
    error = in_frames(trials.distance(states, reference))
    doubt = in_frames(found.estimate.errors)
    if found.obstacle and doubt.max(initial=0) > max(
        _LEAST_ACCURACY, _CLEAR * error.max(initial=0)
    ):
        warn(
            f"The error is uncertain from t = {sol.t[np.argmax(doubt > _CLEAR * error)]:g} on: no "
            f"reference is accurate enough, because {found.obstacle}.",
            AccuracyWarning,
        )
        error = error + doubt
    space = in_frames(trials.distance(exact_steps, reference, ranges))
    time = in_frames(trials.distance(states, exact_steps, ranges))
    settings = _better_settings(sol, space.max(initial=0), time.max(initial=0))
    return Convergence(t=sol.t, error=error, space=space, time=time, settings=settings)
