"""Impulses on a grid. They are few beside the steps, so NumPy applies them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.coverage import checked
from rdcore._language.expr import leaf
from rdcore._language.impulses import timetable
from rdcore._language.numeric import bind
from rdcore._pde.coverage import last_good
from rdcore._pde.failure import locate_largest
from rdcore._run.coverage import blaming_tables
from rdcore._run.failure import Failure
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import ModelError, SolverError
from rdcore.model import parsed
from rdcore.solution import Events

_MOST_ROUNDS = 1000  # of impulses that set each other off at one instant
_MOST_CLOSE_EVENTS = 5
_CLOSE = 1e-10  # the gap between two events, relative to the time


def _list_events(on_grid: ModelOnGrid, options: Options) -> tuple[Array, Array]:
    """The time and the impulse of every timed event, by the schedule in src_c/schedule.c."""
    table = timetable(parsed(on_grid.model).impulses, on_grid.model.params)
    table.require_resolved(options.t0, options.t_end)
    most_events = sum(
        options.span / period + 3 if listed is None else len(listed)
        for (period, _), listed in zip(table.periodic[0], table.listed, strict=True)
        if period or listed is not None  # an impulse with when= has neither
    )
    machine.require_memory(16.0 * most_events, "The impulses", "Use a longer period.")
    return native.list_events(
        table.periodic[0], table.listed, options.t0, options.t_end, options.is_continued
    )


def first_event(on_grid: ModelOnGrid, options: Options) -> float:
    """The time of a run's first timed event; infinity if it has none."""
    if not on_grid.model.impulses:
        return math.inf
    return float(_list_events(on_grid, options)[0].min(initial=math.inf))


class GridImpulses:
    """The events of one run, and how many of them have happened."""

    def __init__(
        self, on_grid: ModelOnGrid, options: Options, sink: Callable[[Events], None] | None
    ) -> None:
        """List the timed events. With a `sink`, their states go there and are not kept."""
        self._on_grid = on_grid
        self._sink = sink if options.save_events else None
        self._impulses = parsed(on_grid.model).impulses
        self._effects = [
            on_grid.bind_to_grid(checked(impulse.effect), f"Impulse {number}")
            for number, impulse in enumerate(self._impulses, start=1)
        ]
        self.times, self._impulse_of = _list_events(on_grid, options)
        self._fired = 0  # of those
        self.crossings: list[float] = []  # the times at which a condition turned true
        self._t0 = options.t0
        self.is_terminated = False

        self._keeps_events = options.save_events and not sink
        kept_events = len(self.times) if self._keeps_events else 0
        kept_frames = 0 if sink else len(options.times)
        state_bytes = 8.0 * len(on_grid.variables) * math.prod(on_grid.shape)
        machine.require_memory(
            state_bytes * (2 * kept_events + kept_frames),
            f"The frames, and the states before and after {len(self.times):,} impulses,",
            "Pass save_events=False.",
        )
        self._kept: list[tuple[float, int]] = []  # the time and the impulse of each
        self._states = np.empty((2, len(on_grid.variables), kept_events, *on_grid.shape))

    @property
    def due(self) -> float:
        """The time of the next timed event."""
        return float(self.times[self._fired]) if self._fired < len(self.times) else math.inf

    def _after_effect(self, impulse: int, state: Array, t: float) -> Array:
        """The state just after an impulse. Raises `SolverError` if it is not finite."""
        on_grid = self._on_grid
        values = bind("var", dict(zip(on_grid.variables, state, strict=True)))
        values[leaf("time")] = t
        after = np.empty_like(state)
        for index, effect in enumerate(self._effects[impulse]):
            after[index] = on_grid.evaluate(effect, values)
        if on_grid.mask is not None:
            after[:, ~on_grid.mask] = 0
        if np.isfinite(after).all():
            return after
        index, cell = locate_largest(~np.isfinite(after))
        failure = Failure(
            kind="bad impulse",
            t=t,
            names=on_grid.variables,
            state=[float(field[cell]) for field in state],
            variable=on_grid.variables[index],
            cell=cell,
            impulse=impulse,
        )
        raise blaming_tables(failure, self._effects[impulse], last_good(on_grid, state, t)).error()

    def _failure(self, kind: str, impulse: int, state: Array, t: float) -> SolverError:
        """The error for an impulse with when=, which shows the mean of each variable."""
        names = [f"mean({name})" for name in self._on_grid.variables]
        means = [float(self._on_grid.habitat(field).mean()) for field in state]
        return Failure(kind=kind, t=t, names=names, state=means, impulse=impulse).error()

    def _record(self, t: float, impulse: int, before: Array, after: Array) -> None:
        if self._sink:
            sides = (before[:, None], after[:, None])
            self._sink(Events(self._on_grid.variables, np.array([t]), np.array([impulse]), *sides))
        if not self._keeps_events:
            return
        count = len(self._kept)
        if count == self._states.shape[2]:  # only events with when= can outgrow it
            more = count // 2 + 1
            try:
                machine.require_memory(2.0 * before.nbytes * (count + more), "", "")
            except ModelError:
                raise self._failure("no memory", impulse, before, t) from None
            room = np.empty((2, len(before), more, *before.shape[1:]))
            self._states = np.concatenate([self._states, room], axis=2)
        self._states[0, :, count] = before
        self._states[1, :, count] = after
        self._kept.append((t, impulse))

    def _is_piling_up(self) -> bool:
        """Whether conditions keep turning true at nearly one time, as in src_c/ode/impulses.c."""
        latest = self.crossings[-1 - _MOST_CLOSE_EVENTS :]
        close = _CLOSE * max(abs(latest[-1]), latest[-1] - self._t0)
        return len(latest) > _MOST_CLOSE_EVENTS and np.diff(latest).max() <= close

    def fire(self, state: Array, t: float, turned_true: Callable[[float], list[int]]) -> bool:
        """Apply, in place, the impulses that are due at time t, and return whether any were.

        `turned_true` gives those whose conditions have turned true since its last call.
        """
        due = []
        instant = self.due if self.due <= t + native.time_slack(t) else t
        while self.due == instant:
            due.append(int(self._impulse_of[self._fired]))
            self._fired += 1
        rounds_left = _MOST_ROUNDS + len(due)
        has_fired = False
        has_crossed = False
        while True:
            turned = set(turned_true(t)) - set(due)
            due += turned
            if turned and not has_crossed:
                has_crossed = True
                self.crossings.append(t)
            if not due:
                return has_fired
            impulse = min(due)
            due.remove(impulse)
            rounds_left -= 1
            if rounds_left < 0 or (has_crossed and self._is_piling_up()):
                raise self._failure("piled up", impulse, state, t)
            after = self._after_effect(impulse, state, instant)
            self._record(instant, impulse, state, after)
            state[...] = after
            has_fired = True
            self.is_terminated |= self._impulses[impulse].is_terminal

    def checkpoint(self) -> dict[str, Any]:
        return {"fired": self._fired, "crossings": np.array(self.crossings)}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._fired = checkpoint["fired"]
        self.crossings = np.asarray(checkpoint["crossings"]).tolist()

    def events(self) -> Events:
        """The events that have happened and were kept."""
        times = np.array([t for t, _ in self._kept], dtype=float)
        impulses = np.array([impulse for _, impulse in self._kept], dtype=self._impulse_of.dtype)
        before, after = self._states[:, :, : len(times)]
        return Events(self._on_grid.variables, times, impulses, before, after)
