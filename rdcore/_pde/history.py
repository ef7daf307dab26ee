"""Constant delays on a grid: the memory and the initial values of src_c/pde/history.h."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.coverage import require_covered
from rdcore._language.delays import delayed_values
from rdcore._language.expr import leaf
from rdcore._pde.problem import DelayedField
from rdcore._run.failure import history_too_short_error, invalid_delay_error, solver_error
from rdcore._run.options import Options
from rdcore._run.restart import InitialHistory, RestartState
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import ModelError

_FEWER_SLOTS = "Use a longer dt, a looser rtol, a shorter delay or a coarser grid."
_STEPS_TO_A_LAG = 4  # fewer would leave error control blind to the curvature of the history
_SLACK_FACTOR = 8  # as in src_c/pde/history.c
_SPARE_SLOTS = 4  # three for an interpolation, and one for the step in progress
_LEAST_GROWTH = 8  # in slots
_SLOT_OVERHEAD = 300  # bytes, for its time and its array object
_MOST_SLOTS = 1e15  # more than any memory holds; it keeps an infinite count from overflowing


def _lags(on_grid: ModelOnGrid) -> dict[str, list[float]]:
    """The delays of each variable."""
    roots = [*on_grid.rhs, *on_grid.noise, *on_grid.neutral_terms.values()]
    found: dict[str, list[float]] = {}
    for delayed in delayed_values(roots):
        name = delayed.value
        lag = delayed.args[0]
        if lag.depends:
            raise ModelError(f"The delay of {name} is an array. It must be one number.")
        value = float(on_grid.evaluate(lag))
        if value == 0:
            raise ModelError(f"{name} is defined by its own past, so its delay cannot be 0.")
        if not 0 < value < math.inf:
            raise invalid_delay_error(name, lag, value, 0)
        found.setdefault(name, []).append(value)
    return found


def _require_step_within_neutral_lags(
    on_grid: ModelOnGrid, lags: Mapping[str, list[float]], dt: float | None
) -> None:
    shortest = math.inf
    for name in on_grid.neutral_terms:
        shortest = min([shortest, *lags.get(name, ())])
    if dt and dt > shortest * (1 + 1e-9):
        raise ModelError(
            f"dt = {dt:g} is longer than the delay {shortest:g} by which a definition "
            "refers to its own past. Use a shorter dt, or leave it out."
        )


class FieldHistory:
    """The stored past of a run's delayed fields. It is empty for a model without delays."""

    def __init__(self, on_grid: ModelOnGrid, initial: Any, options: Options) -> None:
        self.on_grid = on_grid
        self.options = options
        lags = _lags(on_grid)
        self.names = list(dict.fromkeys([*lags, *on_grid.neutral_terms]))
        self.lags = np.unique([lag for own in lags.values() for lag in own])
        self.initial_history = options.restart.initial_history or InitialHistory.of(
            on_grid.model, initial, options.t0
        )
        functions = self.initial_history.functions(on_grid) if self.names else {}
        self.delayed_fields = []
        for name in self.names:
            current = on_grid.neutral_terms.get(name, leaf("var", name))
            self.delayed_fields.append(DelayedField(name, current, functions.get(name)))
        for name in functions.keys() & lags.keys():
            span = (options.t0 - max(lags[name]), self.initial_history.t)
            if span[0] < span[1]:
                require_covered([functions[name]], on_grid.values, span, on_grid.is_inside)
        _require_step_within_neutral_lags(on_grid, lags, options.dt)
        self.longest_step = self.lags.min(initial=math.inf) / _STEPS_TO_A_LAG
        self._slot_size = on_grid.layout.doubles(len(self.names))
        self._slots = 0

    def _initial_slots(self, initial_fields: Array) -> tuple[Array, list[Array]]:
        """The times that the history begins with, and each delayed field's values at them."""
        restart = self.options.restart
        t0 = self.options.t0
        if restart.initial_history is None:
            indices = map(self.on_grid.variables.index, self.names)
            return np.array([t0]), [initial_fields[None, index] for index in indices]
        times = np.asarray(restart.arrays.get("times", [math.inf]))
        needed = t0 - self.lags.max(initial=0)
        slack = _SLACK_FACTOR * native.time_slack(t0)
        is_long_enough = times[0] <= max(needed + slack, restart.initial_history.t)
        fields = [restart.arrays.get(f"past {name}", np.empty(0)) for name in self.names]
        if not is_long_enough or any(each.shape[1:] != self.on_grid.shape for each in fields):
            raise history_too_short_error(needed)
        return times, fields

    def _add_slots(self, count: int) -> None:
        block = native.aligned_zeros(count * self._slot_size)
        shape = (*self.on_grid.layout.shape[:2], 1, -1)
        self.stepper.add_slots(block.reshape(count, len(self.names), *shape))
        self._slots += count

    def begin(
        self,
        stepper: native.Stepper,
        initial_fields: Array,
        extra_steps: float,
        checkpoint: Mapping[str, Any] | None,
    ) -> None:
        """Give the stepper its slots and fill the first ones, from a checkpoint if there is one."""
        self.stepper = stepper
        layout = self.on_grid.layout
        if not self.names:
            return
        if checkpoint:
            times = np.asarray(checkpoint["times"])
            fields = [checkpoint[f"past {name}"] for name in self.names]
        else:
            times, fields = self._initial_slots(initial_fields)
        duration = min(self.lags.max(initial=0), self.options.span)
        steps = duration / (self.options.dt or self.longest_step)
        count = math.ceil(min(steps + extra_steps, _MOST_SLOTS)) + len(times) + _SPARE_SLOTS
        needed = count * (8.0 * self._slot_size + _SLOT_OVERHEAD)
        machine.require_memory(needed, f"The history of {count:,} steps", _FEWER_SLOTS)
        self._add_slots(count)
        for index, t in enumerate(times):
            for field, values in zip(stepper.push(t), fields, strict=True):
                layout.fields(field)[0] = values[index]
                layout.fill_ghosts(field)

    def make_room(self) -> None:
        """Lengthen the history by about half, if it has no free slot."""
        if self.stepper.has_room():
            return
        count = self._slots // 2 + _LEAST_GROWTH
        what = f"At t = {self.stepper.t:g}, a longer history"
        try:
            machine.require_memory(8.0 * count * self._slot_size, what, _FEWER_SLOTS)
        except ModelError as reason:
            raise solver_error(str(reason), self.stepper.t, "") from None
        self._add_slots(count)

    def discontinuities(self, event_times: Array) -> Array:
        """The times to which the delays propagate the discontinuities at t0 and at the events.

        A neutral equation repeats each one at every multiple of a lag.
        """
        t0 = self.options.t0
        t_end = self.options.t_end
        stored = np.asarray(self.options.restart.arrays.get("times", []))
        earlier = stored[1:][np.diff(stored) == 0]  # two slots with one time mark a discontinuity
        origins = np.concatenate([[t0], earlier, event_times])
        found = [np.empty(0)]
        for lag in self.lags:
            repeats = math.ceil((t_end - origins.min()) / lag) if self.on_grid.neutral_terms else 1
            needed = 32.0 * repeats * len(origins)
            machine.require_memory(needed, "The propagated discontinuities", "Use a longer delay.")
            found.append((origins[:, None] + lag * np.arange(1, repeats + 1)).ravel())
        times = np.unique(np.concatenate(found))
        after_t0 = times > t0 + native.time_slack(t0)
        before_end = times < t_end - native.time_slack(t_end)
        return np.asarray(times[after_t0 & before_end])

    def with_neutral_terms(self, t: float, state: Array) -> Array:
        """The fields of a state of the core, with the values of the neutral terms filled in."""
        layout = self.on_grid.layout
        names = self.on_grid.variables
        fields = layout.fields(state)
        if self.on_grid.neutral_terms:
            fields = fields.copy()
            field = layout.allocate(1)
            for name in self.on_grid.neutral_terms:
                self.stepper.evaluate_delayed_field(self.names.index(name), t, state, field)
                fields[names.index(name)] = layout.fields(field)[0]
        return fields

    def stored(self, name: str, t: float) -> Array:
        """A delayed field's first stored value from time t on."""
        arrays = self.restart_state(0).arrays
        index = min(int(np.searchsorted(arrays["times"], t)), len(arrays["times"]) - 1)
        return np.asarray(arrays[f"past {name}"][index])

    def restart_state(self, draws: int) -> RestartState:
        """What a later run needs, to continue this one."""
        if not self.names:
            return RestartState(draws=draws)
        times, slots = zip(*self.stepper.history(), strict=True)
        arrays: dict[str, Any] = {"times": np.array(times)}
        for k, name in enumerate(self.names):
            arrays[f"past {name}"] = _Fields([self.on_grid.layout.fields(s[k])[0] for s in slots])
        return RestartState(arrays, self.initial_history, draws)


class _Fields(list[Array]):
    """Fields that stay where the core left them, since a copy could be as large as the memory."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self[0].shape
