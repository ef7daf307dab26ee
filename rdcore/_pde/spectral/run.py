"""The spectral side of a run: its modes, and the reviews at which its linear part is renewed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rdcore._core import native
from rdcore._pde.spectral.expansion import Expansion
from rdcore._pde.spectral.freezer import Freezer
from rdcore._pde.spectral.modes import ModeTables
from rdcore._pde.spectral.watch import ResolutionWatch
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.step_limits import Linearisation

# The steps between two reviews. A review costs about one step, and new tables another.
_SHORTEST_WAIT = 4
_LONGEST_WAIT = 64

_WORTH_RENEWING = 0.1  # the change in a frozen coefficient, as a fraction of its own size
_CELLS_FOR_A_THREAD = 1500  # of all variables; with fewer, a thread loses as often as it gains

_STEPS_TO_JUDGE = 500
_TOO_MANY_STEPS = 10_000
_STIFF = 0.5  # the step times the fastest decay


class SpectralRun:
    """What a run by the spectral method has besides a stepper."""

    def __init__(self, expansion: Expansion, on_grid: ModelOnGrid, options: Options) -> None:
        self._on_grid = on_grid
        self._tables = ModeTables(expansion, on_grid)
        self._freezer = Freezer(on_grid, expansion.frozen, self._tables.peaks())
        self._frozen = self._tables.coefficients[: len(expansion.frozen)]
        self._wait = _SHORTEST_WAIT
        self._options = options
        self._last_review = (options.t0, 0)  # the time and the work
        self._last_look = (options.t0, 0)  # the same, when stiffness was looked for
        self._next_look = _STEPS_TO_JUDGE
        self.watch = ResolutionWatch(on_grid, options)

    def useful_threads(self, is_asked_for: bool) -> int:
        """The most threads that have work, or unless they were asked for, that gain by it."""
        cells = math.prod(self._on_grid.shape) * len(self._on_grid.variables)
        most = self._tables.columns
        return most if is_asked_for else max(1, min(most, cells // _CELLS_FOR_A_THREAD))

    def attach(self, stepper: native.Stepper) -> None:
        self._stepper = stepper
        self._modes = stepper.use_modes(self._tables, self._options.dt is None)

    def restart(self) -> None:
        """Begin afresh from the stepper's state, which may have jumped."""
        self._wait = _SHORTEST_WAIT
        self._freezer.last_sample = None
        self._review(is_forced=True)

    def review(self) -> None:
        self._review(is_forced=False)

    def should_give_way(self) -> bool:
        """Whether the run was to stop if fast reactions keep its steps short, and they do."""
        stepper = self._stepper
        if not self._options.gives_way_if_stiff or stepper.work < self._next_look:
            return False
        t, work = self._last_look
        step = (stepper.t - t) / (stepper.work - work)
        self._last_look = (stepper.t, stepper.work)
        self._next_look = stepper.work + _STEPS_TO_JUDGE
        if self._options.t_end - stepper.t < _TOO_MANY_STEPS * step:
            return False
        with np.errstate(all="ignore"):
            state = self._on_grid.layout.fields(stepper.state)
            return step * Linearisation(self._on_grid, state, stepper.t).fastest_decay(0) > _STIFF

    def _review(self, *, is_forced: bool) -> None:
        stepper = self._stepper
        t, work = self._last_review
        # Leaning towards fast cells costs accuracy elsewhere, which only error control would see.
        may_lean = not is_forced and self._options.dt is None
        step = (stepper.t - t) / max(1, stepper.work - work) if may_lean else 0
        self._last_review = (stepper.t, stepper.work)
        frozen = self._freezer.freeze(self._on_grid.layout.fields(stepper.state), stepper.t, step)
        change = np.abs(frozen.coefficients - self._frozen)
        if is_forced or np.any(change > _WORTH_RENEWING * np.abs(self._frozen)):
            self._frozen[...] = frozen.coefficients
            self._modes.discard_tables()
        self._modes.overdamping = frozen.overdamping
        stepper.pause_at(stepper.work + self._wait)
        self._wait = min(2 * self._wait, _LONGEST_WAIT)

    def checkpoint(self) -> dict[str, Any]:
        return {
            "amplitudes": self._modes.amplitudes,
            "t_remainder": self._modes.t_remainder,
            "overdamping": self._modes.overdamping,
            "sample": self._freezer.last_sample,
            "coefficients": self._tables.coefficients,
            "wait": self._wait,
            "review": list(self._last_review),
            "watch": self.watch.checkpoint(),
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._modes.amplitudes[...] = checkpoint["amplitudes"]
        self._modes.t_remainder = checkpoint["t_remainder"]
        self._modes.overdamping = np.asarray(checkpoint["overdamping"])
        if checkpoint["sample"] is not None:
            self._freezer.last_sample = np.asarray(checkpoint["sample"])
        self._tables.coefficients[...] = checkpoint["coefficients"]
        self._wait = checkpoint["wait"]
        self._last_review = tuple(checkpoint["review"])
        self.watch.restore(checkpoint["watch"])
