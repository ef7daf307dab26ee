"""Drive a stepper of the core from frame to frame, and explain what goes wrong on the way."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

from rdcore import _machine
from rdcore._checks import Array
from rdcore._compile.layout import Layout
from rdcore._compile.plan import make_plan
from rdcore._compile.problem import Problem
from rdcore._core import native
from rdcore._methods.base import Method, Request
from rdcore._progress import ProgressBar
from rdcore._setting import Setting
from rdcore.errors import NegativeDensityWarning, SolverError
from rdcore.solution import Solution, Stats

# A value is clearly negative below this share of the variable's largest value.
_NEGATIVE_SHARE = 1e-4


def require_room(shape: tuple[int, ...], fields: int, states: int, frames: int) -> None:
    """Refuse a run unless its states, its start or its end, and its frames fit in memory."""
    plain = 8.0 * fields * math.prod(shape)
    working = 8.0 * states * Layout.of(shape, [False] * len(shape)).doubles(fields) + plain
    _machine.require_memory(working, "The run", "Use a coarser grid.")
    _machine.require_memory(
        working + frames * plain, f"The run and its {frames:,} frames", "Save fewer, with save_at."
    )


@dataclass
class _Signs:
    """Watches the variables that started non-negative."""

    watched: Array  # of bool
    largest: Array

    def clearly_negative(self, lowest: Array, state: Array) -> list[int]:
        suspects = np.flatnonzero(self.watched * (lowest < -_NEGATIVE_SHARE * self.largest))
        for index in suspects:
            self.largest[index] = max(self.largest[index], state[index].max())
        return [int(i) for i in suspects if lowest[i] < -_NEGATIVE_SHARE * self.largest[i]]


class GridRun:
    def __init__(self, setting: Setting, method: Method, request: Request, start: Array) -> None:
        self.setting, self.method, self.request = setting, method, request
        self.problem = problem = Problem(setting, method.formulas(setting))
        self.plan = make_plan(
            setting.layout,
            problem.cost,
            _machine.usable_threads(request.threads),
            may_use_fewer=request.threads is None,
            has_means=bool(problem.means),
        )
        self.bar = ProgressBar(request.progress, request.t0, request.t_end)
        self.stepper = native.Stepper(
            method.name, problem, self.plan, request.t0, request.dt, self.bar
        )
        self.view = setting.layout.fields
        self.view(self.stepper.state)[...] = start
        setting.layout.fill_ghosts(self.stepper.state)
        by_field = start.reshape(len(start), -1)
        self.signs = _Signs(by_field.min(axis=1) >= 0, by_field.max(axis=1))
        self.saved = 0

    def run(self) -> Solution:
        times, t_end = self.request.times, self.request.t_end
        self.frames = np.empty((len(self.setting.variables), len(times), *self.setting.shape))
        _machine.note_threads(self.plan.threads)
        try:
            for t in times:
                self.frames[:, self.saved] = self.advance(float(t))
                self.saved += 1
            ends_on_frame = len(times) and times[-1] == t_end
            final = self.frames[:, -1] if ends_on_frame else self.advance(t_end).copy()
        except (KeyboardInterrupt, SolverError) as stop:
            last_good = self.view(self.stepper.state).copy()
            stop.solution = self.solution(self.stepper.t, last_good)  # type: ignore[union-attr]
            raise
        finally:
            self.bar.close()
        return self.solution(t_end, final)

    def advance(self, t: float) -> Array:
        status = self.stepper.advance(t)
        if status != "ok":
            raise self.failure(status)
        state = self.view(self.stepper.frame)
        self.bar(t)
        for index in self.signs.clearly_negative(self.stepper.lowest, state)[:1]:
            self.signs.watched[:] = False
            warnings.warn(
                f"{self.setting.variables[index]} started non-negative but had fallen to "
                f"{self.stepper.lowest[index]:.3g} by t = {t:g}; it is not clipped. If it is a "
                "density, try a smaller step or a finer grid. If that changes nothing, the "
                "equations themselves allow it, as linear cross-diffusion does.",
                NegativeDensityWarning,
                stacklevel=4,
            )
        return state

    def solution(self, t_final: float, final: Array) -> Solution:
        stats = Stats(
            method=self.method.name,
            threads=self.plan.threads,
            kernel=self.problem.kernel,
            seconds=time.perf_counter() - self.request.started,
            **self.stepper.counts,
        )
        return Solution(
            t=self.request.times[: self.saved],
            t_final=t_final,
            model=self.setting.model,
            grid=self.setting.grid,
            stats=stats,
            _frames=self.frames[:, : self.saved],
            _final=final,
        )

    def failure(self, status: str) -> SolverError:
        suspect, before = self.view(self.stepper.suspect), self.view(self.stepper.state)
        index, *cell = map(int, np.unravel_index(np.argmax(~np.isfinite(suspect)), suspect.shape))
        names, t = self.setting.variables, self.stepper.t_suspect
        there = np.array([field[tuple(cell)] for field in before])
        values = ", ".join(f"{name} = {v:.4g}" for name, v in zip(names[:8], there, strict=False))
        if np.abs(there).max() > 1e10 * max(np.abs(self.signs.largest).max(), 1):
            cause = (
                "Either the solution grows without bound, or the step is too large for it: if a "
                "smaller dt fails at the same time, it is the equations."
            )
        else:
            cause = (
                "Look for a division by zero, or a root, power or logarithm of a negative number, "
                "and guard it with where(...) or max(...)."
                + (" A smaller dt may also avoid it." if self.stepper.t > self.request.t0 else "")
            )
        error = SolverError(
            f"{names[index]} became {suspect[(index, *cell)]} at t = {t:.8g}"
            + (f" in cell {tuple(cell)}" if cell else "")
            + f", a step after {values}. {cause} The frames so far are in this error's .solution."
        )
        error.t, error.variable, error.cell = t, names[index], tuple(cell)
        return error
