"""Detect the steady state at which `until_steady` ends a run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid

_EXTINCT = 1e-10  # of a variable's largest size so far; below it, only growth counts as change
_UNIFORM = 1e-12  # a relative variation over the grid that rounding alone can explain
_CHECKS_TO_PASS = 3  # in a row, since one interval could span a turning point or a whole cycle
_ELAPSED_TO_WAIT = 16  # the time elapsed, over the wait for the next check
_SCALES_TO_WAIT = 16  # the first wait, over the shortest time scale or the fixed step


def first_wait(options: Options, fastest_rate: float) -> float:
    """The time between the first two checks."""
    time_scale = options.shortest_time_scale(fastest_rate)
    return _SCALES_TO_WAIT * max(options.dt or 0, time_scale)


def _is_unchanged(now: Array, before: Array, largest: float, fraction: float) -> bool:
    """Whether a field has died out, or has changed by no more than `fraction` of itself."""
    change = now - before
    size = np.abs(now).max()
    if size <= min(_EXTINCT * largest, np.abs(before).max()):
        return True
    is_small = np.abs(change).max() <= fraction * size
    if np.ptp(now) <= _UNIFORM * size:
        return bool(is_small)
    return bool(is_small and np.ptp(change) <= fraction * np.ptp(now))


def _grows_in_a_node(now: Array, before: Array, fraction: float) -> bool:
    """Whether a density grows in some node of a network, however rare it is there."""
    return bool(before.min() >= 0 and np.any(now - before > fraction * now))


class SteadyWatch:
    """Compares the state at times that spread out as the run goes on.

    A change is measured against the variable's size, and its variation over the grid against the
    variable's own variation. The second keeps a run going while a pattern is still tiny.
    """

    def __init__(
        self, on_grid: ModelOnGrid, tolerance: float, first_wait: float, t0: float
    ) -> None:
        self._on_grid = on_grid
        self._tolerance = tolerance
        self._first_wait = first_wait
        self._t0 = t0
        self._t = t0
        self.due = t0
        self._last: list[Array] = []
        self._largest = np.zeros(len(on_grid.variables))
        self._checks_passed = 0

    def checkpoint(self) -> list[Any]:
        return [self._t, self.due, self._checks_passed, self._largest, self._last]

    def restore(self, checkpoint: list[Any]) -> None:
        self._t, self.due, self._checks_passed, largest, last = checkpoint
        self._largest = np.asarray(largest)
        self._last = list(map(np.asarray, last))

    def _check_after(self, t: float) -> float:
        wait = max(self._first_wait, (t - self._t0) / _ELAPSED_TO_WAIT)
        return max(t + wait, math.nextafter(t, math.inf))

    def times_until(self, t_end: float) -> list[float]:
        """The times of all the checks that are still to come."""
        times = [self.due]
        while (later := self._check_after(times[-1])) <= t_end:
            times.append(later)
        return times

    def is_steady(self, state: Array) -> bool:
        """Check the state at the time `due`, and set the time of the next check."""
        fields = [self._on_grid.habitat(field).copy() for field in state]
        self._largest = np.maximum(self._largest, [np.abs(field).max() for field in fields])
        fraction = self._tolerance * (self.due - self._t)
        if self._last:
            compared = zip(fields, self._last, self._largest, strict=True)
            is_still = all(_is_unchanged(*each, fraction) for each in compared)
            if is_still and self._on_grid.couplings:
                pairs = zip(fields, self._last, strict=True)
                is_still = not any(_grows_in_a_node(*each, fraction) for each in pairs)
            self._checks_passed = self._checks_passed + 1 if is_still else 0
        self._last = fields
        self._t = self.due
        self.due = self._check_after(self.due)
        return self._checks_passed >= _CHECKS_TO_PASS
