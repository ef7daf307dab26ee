"""The one entry point for running a model."""

from __future__ import annotations

import numbers
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore import _checks, _machine
from rdcore._checks import Array
from rdcore._grid_run import GridRun
from rdcore._methods import METHODS
from rdcore._methods.base import Request
from rdcore._progress import Progress
from rdcore.errors import ModelError
from rdcore.grid import Grid, require_grid
from rdcore.initial import Initial, by_variable
from rdcore.model import Model, require_model
from rdcore.solution import Solution

__all__ = ["solve"]

_DEFAULT_RTOL = 1e-4
_DEFAULT_STEADY = 1e-6


def solve(
    model: Model,
    initial: Initial | Solution,
    t_end: float,
    *,
    grid: Grid | None = None,
    method: str = "auto",
    dt: float | None = None,
    rtol: float | None = None,
    atol: float | Mapping[str, float] | None = None,
    max_dt: float | None = None,
    save_at: int | ArrayLike | None = None,
    t0: float | None = None,
    until_steady: bool | float = False,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Solution:
    """Run a model from `initial` until `t_end`.

    Parameters
    ----------
    model : Model
    initial : mapping or Solution
        For each variable a number, an array of the grid's shape, or text in ``x, y, z`` and the
        parameters. A `Solution` continues that run, from its end and on its grid.
    t_end : float
        The time at which to stop.
    grid : Grid, optional
        Needed if the model has spatial terms.
    method : {"auto", "euler", "adi", "rkc"}
        See docs/methods.md. ``.stats.method`` of the result says what "auto" chose.
    dt : float, optional
        Take fixed steps of this length, instead of controlling the error. Euler needs it.
    rtol : float, default 1e-4
        The error allowed in one step, as a share of each variable's largest value, and also of its
        variation over the grid.
    atol : float or mapping, optional
        An error that is always allowed, for all variables or for each. By default it is 1e-12 of a
        variable's size at the start.
    max_dt : float, optional
        The longest step that error control may take. If the model depends on time, the default is
        a hundredth of the run. Set it below the length of any brief forcing.
    save_at : int or list of float, optional
        The times of the frames, or how many to spread evenly from start to end. By default these
        are the start and the end on a grid, and 101 without one.
    t0 : float, default 0
        The time at the start.
    until_steady : bool or float
        Stop early once nothing changes by more than this share in unit time; True means 1e-6.
        The state then is the last frame, and ``.is_steady`` is true.
    threads : int, optional
        By default the cores that this process may use, or fewer on a small grid. The result does
        not depend on it.
    progress : bool or "auto"
        Show a progress bar; by default only for a long run in a terminal or a notebook.

    Raises
    ------
    ModelError
        For bad input, before the run.
    SolverError
        If the run fails. Its ``.solution`` has the frames so far, as has a `KeyboardInterrupt`.

    Examples
    --------
    >>> model = Model("du/dt = laplace(u)")
    >>> sol = solve(model, {"u": "1 + cos(x)"}, 1, grid=Grid(np.pi, 200), rtol=1e-7)
    >>> print(f"{sol.final['u'][0] - 1:.4f}")
    0.3679
    """
    started = time.perf_counter()
    require_model(model)
    if isinstance(initial, Solution):
        grid = initial.grid if grid is None else grid
        t0 = initial.t_final if t0 is None else t0
        initial = initial.final
    if grid is not None:
        require_grid(grid)
    if method not in (names := ["auto", *METHODS]):
        raise ModelError(f"There is no method {method!r}. {_checks.choices(method, names)}")
    t0, t_end = _span(0 if t0 is None else t0, t_end)
    _require_one_control(method, dt, rtol=rtol, atol=atol, max_dt=max_dt)
    request = Request(
        t0=t0,
        t_end=t_end,
        times=_save_times(save_at, t0, t_end, default=2 if grid else 101),
        dt=_step(dt, "dt", t0, t_end),
        rtol=_rtol(rtol),
        atol=_atol(atol, model.variables),
        max_dt=_step(max_dt, "max_dt", t0, t_end),
        until_steady=_steady(until_steady),
        threads=threads,
        progress=progress,
        started=started,
    )
    return GridRun(model, grid, initial, method, request).run()


def _require_one_control(method: str, dt: Any, **tolerances: Any) -> None:
    for name, value in tolerances.items():
        if value is not None and (dt is not None or method == "euler"):
            fixed = "dt" if dt is not None else "method='euler'"
            raise ModelError(f"{fixed} fixes the steps, so {name} would do nothing. Leave one out.")


def _rtol(rtol: Any) -> float:
    value = _DEFAULT_RTOL if rtol is None else _checks.number(rtol, "rtol")
    if not 1e-14 <= value < 1:
        raise ModelError(f"rtol must be at least 1e-14 and below 1, not {value:g}.")
    return value


def _atol(atol: Any, variables: tuple[str, ...]) -> list[float] | None:
    if atol is None:
        return None
    given = (
        by_variable(atol, variables, "atol")
        if isinstance(atol, Mapping)
        else [atol] * len(variables)
    )
    values = [_checks.number(value, "atol") for value in given]
    if min(values) < 0:
        raise ModelError(f"atol must not be negative, but is {min(values):g}.")
    return values


def _steady(until_steady: Any) -> float | None:
    if until_steady is None or isinstance(until_steady, bool | np.bool_):
        return _DEFAULT_STEADY if until_steady else None
    return _checks.positive(until_steady, "until_steady")


def _span(t0: Any, t_end: Any) -> tuple[float, float]:
    first, last = _checks.number(t0, "t0"), _checks.number(t_end, "t_end")
    if last < first:
        raise ModelError(
            f"t_end = {last:g} is before the start, t = {first:g}. It is the time at which to "
            "stop, not a duration, and time runs forward."
        )
    return first, last


def _step(dt: Any, name: str, t0: float, t_end: float) -> float | None:
    if dt is None:
        return None
    step = _checks.positive(dt, name)
    if step < 1e-14 * max(abs(t0), abs(t_end)):
        raise ModelError(
            f"{name} = {step:g} is lost in the rounding of times near {max(t0, t_end, key=abs):g}. "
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
