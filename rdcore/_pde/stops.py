"""The times at which a run on a grid must stop for its equations' sake."""

from __future__ import annotations

import math

import numpy as np

from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._run.forcing import NO_STOPS, Stops, forcing_of
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid


def find_stops(on_grid: ModelOnGrid, options: Options) -> Stops:
    """The switches and pulses in time, of the equations, the noise and the boundary conditions."""
    forcing = forcing_of(on_grid.terms)
    if forcing is None or on_grid.is_map:
        return NO_STOPS
    return forcing.stops(
        on_grid.values,
        options.t0,
        options.t_end,
        on_grid.in_habitat,
        finds_pulses=options.dt is None,
    )


class Itinerary:
    """The stops that lie ahead of a run, and those of them at which its method must restart."""

    def __init__(self, stops: Stops, options: Options) -> None:
        self._times = stops.times
        self._restarts = stops.switches
        self._regime_ends = np.concatenate([[options.t0], stops.switches, [options.t_end]])
        self._has_regimes = stops.has_regimes
        self.reached = options.t0  # the time of the last stop of any kind

    def add(self, propagated: Array) -> None:
        """Add the times to which delays carry a discontinuity."""
        self._times = np.union1d(self._times, propagated)
        self._restarts = np.union1d(self._restarts, propagated)

    def _count_passed(self, times: Array) -> int:
        return int(times.searchsorted(self.reached + native.time_slack(self.reached), "right"))

    @property
    def due(self) -> float:
        """The time of the next stop."""
        index = self._count_passed(self._times)
        return float(self._times[index]) if index < len(self._times) else math.inf

    @property
    def regime(self) -> tuple[float, float] | None:
        """The switches before and after the present; None if no condition depends on time."""
        if not self._has_regimes:
            return None
        index = self._count_passed(self._regime_ends[1:-1])
        return self._regime_ends[index], self._regime_ends[index + 1]

    def move_to(self, t: float) -> bool:
        """Note that the run has reached t, and say whether its method must restart there."""
        before = self._count_passed(self._restarts)
        self.reached = t
        return self._count_passed(self._restarts) > before
