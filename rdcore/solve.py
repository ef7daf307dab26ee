"""The one entry point for running a model."""

from __future__ import annotations

import numbers
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore import _checks, _machine
from rdcore._checks import Array
from rdcore._core import native
from rdcore._grid_run import GridRun, require_room
from rdcore._methods import METHODS
from rdcore._methods.base import Request
from rdcore._progress import Progress
from rdcore._setting import Setting
from rdcore._stability import Linearisation
from rdcore.errors import ModelError
from rdcore.grid import Grid, require_grid
from rdcore.initial import Initial, starting_state
from rdcore.model import Model, require_model
from rdcore.solution import Solution

__all__ = ["solve"]


def solve(
    model: Model,
    initial: Initial | Solution,
    t_end: float,
    *,
    grid: Grid | None = None,
    method: str = "euler",
    dt: float | None = None,
    save_at: int | ArrayLike | None = None,
    t0: float | None = None,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Solution:
    """Run a model from `initial` until `t_end`."""
    started = time.perf_counter()
    require_model(model)
    if isinstance(initial, Solution):
        grid = initial.grid if grid is None else grid
        t0 = initial.t_final if t0 is None else t0
        initial = initial.final
    if grid is not None:
        require_grid(grid)
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"There is no method {method!r}. {_checks.choices(method, METHODS)}")
    t0, t_end = _span(0 if t0 is None else t0, t_end)
    times = _save_times(save_at, t0, t_end, default=2 if grid else 101)
    request = Request(t0, t_end, times, _step(dt, t0, t_end), threads, progress, started)

    shape = grid.shape if grid else ()
    require_room(shape, len(model.variables), native.states_needed(method), len(times))
    setting = Setting(model, grid)
    start = starting_state(initial, setting, t0)
    linearisation = Linearisation(setting, start, t0)
    linearisation.require_well_posed()
    METHODS[method].check(setting, request, linearisation)
    run = GridRun(setting, METHODS[method], request, start)
    del start  # the stepper has its own copy
    return run.run()


def _span(t0: Any, t_end: Any) -> tuple[float, float]:
    first, last = _checks.number(t0, "t0"), _checks.number(t_end, "t_end")
    if last < first:
        raise ModelError(
            f"t_end = {last:g} is before the start, t = {first:g}. It is the time at which to "
            "stop, not a duration, and time runs forward."
        )
    return first, last


def _step(dt: Any, t0: float, t_end: float) -> float | None:
    if dt is None:
        return None
    step = _checks.positive(dt, "dt")
    if step < 1e-14 * max(abs(t0), abs(t_end)):
        raise ModelError(
            f"dt = {step:g} is lost in the rounding of times near {max(t0, t_end, key=abs):g}. "
            "Use a larger step."
        )
    return step


def _save_times(save_at: Any, t0: float, t_end: float, default: int) -> Array:
    if save_at is None or isinstance(save_at, numbers.Integral):
        frames = default if save_at is None else _checks.count(save_at, "The number of frames")
        _machine.require_memory(8.0 * frames, f"{frames:,} frames", "Save fewer, with save_at.")
        return np.linspace(t0, t_end, frames) if frames > 1 and t_end > t0 else np.array([t_end])
    times = _checks.real_array(save_at, "save_at").copy()
    if times.ndim != 1:
        raise ModelError(
            f"save_at is a list of times or a whole number of frames, not {save_at!r:.60}. For "
            "one time write it in a list."
        )
    _checks.require_finite(times, "save_at")
    slack = 1e-12 * max(abs(t0), abs(t_end))  # np.arange(0, 0.31, 0.1) ends just past 0.3
    for t in times[(times < t0 - slack) | (times > t_end + slack)][:1]:
        raise ModelError(
            f"save_at holds {t:.15g}, which is outside the run from {t0:g} to {t_end:g}. Remove "
            "it, or change t_end."
        )
    times = times.clip(t0, t_end)
    for i in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise ModelError(
            f"The times in save_at must rise, but {times[i + 1]:g} follows {times[i]:g}. Sort them "
            "and drop repeats."
        )
    return times
