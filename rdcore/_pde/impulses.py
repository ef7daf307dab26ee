"""Timed impulses on a grid. They are few beside the steps, so NumPy applies them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.expr import leaf
from rdcore._language.impulses import timetable
from rdcore._language.numeric import bind
from rdcore._pde.coverage import last_good
from rdcore._pde.failure import locate_largest
from rdcore._run.coverage import blaming_tables
from rdcore._run.failure import Failure
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.model import parsed
from rdcore.solution import Events


def _list_events(on_grid: ModelOnGrid, options: Options) -> tuple[Array, Array]:
    """The time and the impulse of every event, by the schedule in src_c/schedule.c."""
    table = timetable(parsed(on_grid.model).impulses, on_grid.model.params)
    table.require_resolved(options.t0, options.t_end)
    most_events = sum(
        options.span / period + 3 if listed is None else len(listed)
        for (period, _), listed in zip(table.periodic[0], table.listed, strict=True)
    )
    machine.require_memory(16.0 * most_events, "The impulses", "Use a longer period.")
    return native.list_events(
        table.periodic[0], table.listed, options.t0, options.t_end, options.is_continued
    )


def first_event(on_grid: ModelOnGrid, options: Options) -> float:
    """The time of a run's first event; infinity if it has none."""
    if not on_grid.model.impulses:
        return math.inf
    return float(_list_events(on_grid, options)[0].min(initial=math.inf))


class GridImpulses:
    """The events of one run, and how many of them have happened."""

    def __init__(
        self, on_grid: ModelOnGrid, options: Options, sink: Callable[[Events], None] | None
    ) -> None:
        """List the events. With a `sink`, their states go there and are not kept."""
        self._on_grid = on_grid
        self._sink = sink if options.save_events else None
        self._impulses = parsed(on_grid.model).impulses
        self._effects = [
            on_grid.bind_to_grid(impulse.effect, f"Impulse {number}")
            for number, impulse in enumerate(self._impulses, start=1)
        ]
        self.times, self._impulse_of = _list_events(on_grid, options)
        self.fired = 0
        self.is_terminated = False

        kept_events = len(self.times) if options.save_events and not sink else 0
        kept_frames = 0 if sink else len(options.times)
        state_bytes = 8.0 * len(on_grid.variables) * math.prod(on_grid.shape)
        machine.require_memory(
            state_bytes * (2 * kept_events + kept_frames),
            f"The frames, and the states before and after {len(self.times):,} impulses,",
            "Pass save_events=False.",
        )
        self._before = np.empty((len(on_grid.variables), kept_events, *on_grid.shape))
        self._after = np.empty_like(self._before)

    @property
    def due(self) -> float:
        """The time of the next event."""
        return float(self.times[self.fired]) if self.fired < len(self.times) else math.inf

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

    def _record(self, before: Array, after: Array) -> None:
        if self._sink:
            row = slice(self.fired, self.fired + 1)
            sides = (before[:, None], after[:, None])
            self._sink(
                Events(self._on_grid.variables, self.times[row], self._impulse_of[row], *sides)
            )
        elif self._before.shape[1]:
            self._before[:, self.fired] = before
            self._after[:, self.fired] = after

    def fire(self, state: Array) -> None:
        """Apply, in place, the impulses that are due next."""
        t = self.due
        while self.due == t:
            impulse = int(self._impulse_of[self.fired])
            after = self._after_effect(impulse, state, t)
            self._record(state, after)
            state[...] = after
            self.fired += 1
            self.is_terminated |= self._impulses[impulse].is_terminal

    def events(self) -> Events:
        """The events that have happened and were kept."""
        kept = slice(min(self.fired, self._before.shape[1]))
        sides = (self._before[:, kept], self._after[:, kept])
        return Events(self._on_grid.variables, self.times[kept], self._impulse_of[kept], *sides)
