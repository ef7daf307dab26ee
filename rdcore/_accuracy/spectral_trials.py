"""Runs of the spectral method with any number of modes, and the modes that they need."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._accuracy.trials import Engine, Setting, Shape, Trial, Trials
from rdcore._base.checks import Array
from rdcore._base.warn import collecting_warnings
from rdcore._pde.impulses import first_event
from rdcore._pde.spectral.transforms import next_fast_size
from rdcore._pde.spectral.watch import transported
from rdcore._run.options import Call
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.series import FieldSeries, tail_of
from rdcore._space.spectra import growth_rates
from rdcore._space.step_limits import Linearisation
from rdcore.initial import by_variable, initial_state
from rdcore.solution import Solution

# A text is sampled this many times finer than the modes, and then projected on them. One whose
# slope does not vanish at a wall would otherwise alias into the longest waves.
_OVERSAMPLING = 4
_MOST_SAMPLES = 2**18
_SMOOTH = 1e-7  # the last modes' share of a start that needs none of that

_MANY_LINES = 24
_FEW_MODES = 512
_MORE_STEPS = 1.1  # at least, in a run that checks another
_MORE_STEPS_ON_FEW = 2

_ROUGH = 0.05  # the last modes' share of an array that is noise
_DECAYED = 3  # factors of e, by which the modes that a run lacks decay before it begins
_LEAD_IN_OF_RUN = 0.25  # at most

# No second run checks the lead-in. It is short and nearly linear, so its error is a few hundredths
# of its tolerance. That begins tighter than the runs', and is renewed once it is far looser.
_LEAD_IN_TIGHTER = 4
_LEAD_IN_LOOSER = 20


def has_few_modes(shape: Shape) -> bool:
    """The error in time is most erratic on few modes, where a stricter check costs little."""
    return math.prod(shape) <= _FEW_MODES


def _lines_along(axis: int, shape: Shape) -> list[slice]:
    """Every other line if there are many. A feature of one line alone shows along another axis."""
    steps = [1 if other == axis or n < _MANY_LINES else 2 for other, n in enumerate(shape)]
    return [slice(None, None, step) for step in steps]


def _oversampled(shape: Shape) -> Shape:
    room = (_MOST_SAMPLES / math.prod(shape)) ** (1 / len(shape))
    return tuple(int(max(1, min(_OVERSAMPLING, room))) * cells for cells in shape)


class SpectralTrials(Trials):
    """An array stands for its series of modes."""

    def __init__(self, call: Call, engine: Engine) -> None:
        super().__init__(call, engine)
        self.series = [FieldSeries.of(self.on_grid, k) for k in range(len(self.initial))]
        self.watched = transported(self.on_grid)
        self._given = by_variable(call.initial, self.on_grid.variables, "The initial condition")
        self._lead_in: Solution | None = None
        self._lead_in_shape: Shape = ()

    def to_own_cells(self, values: Array, field: int) -> Array:
        if not values.size:
            return np.empty((0, *self.shape))
        return self.series[field].resampled(values, self.shape)

    def on_common_cells(self, coarse: Trial, fine: Trial) -> tuple[Array, Array]:
        """Those of the finer run, which show every difference and are often far fewer."""
        pairs = zip(self.series, coarse.states, strict=True)
        return np.array([s.resampled(each, fine.setting.shape) for s, each in pairs]), fine.states

    def _moved(self, shape: Shape, initial: dict[str, Any]) -> Call:
        def move(values: Array, field: int | None) -> Array:
            series = FieldSeries.of_medium(self.on_grid) if field is None else self.series[field]
            return series.resampled(values, shape)

        return self.regridded(self.grid_of(shape), initial, move)

    def _texts_on(self, shape: Shape) -> Array:
        """The initial condition with its texts evaluated on a grid, and zero for its arrays."""
        texts = [0 if np.ndim(each) else each for each in self._given]
        call = self._moved(shape, dict(zip(self.on_grid.variables, texts, strict=True)))
        return initial_state(call.initial, ModelOnGrid(call.model, call.grid), call.options.t0)

    @functools.cached_property
    def start_remainders(self) -> list[Array]:
        """For each axis, the share of the start that lies in each mode and beyond it."""
        return self.remainders(self.initial[:, None], self.ranges(self.initial))

    def start_tails(self, shape: Shape) -> list[float]:
        """For each axis, the share of the start that a run lacks, as the call's grid shows it."""
        along = zip(self.start_remainders, shape, self.shape, strict=True)
        return [each[min(len(each) * n // own, len(each) * 7 // 8)] for each, n, own in along]

    def remainders(self, states: Array, ranges: Array) -> list[Array]:
        """The same for states at several times, as shares of these ranges."""
        found = []
        for axis in range(len(self.shape)):
            lines = (..., *_lines_along(axis, states.shape[2:]))
            shares = [
                self.series[k].remainders(states[k][lines], axis) / (ranges[k] or 1)
                for k in self.watched or range(len(states))
            ]
            steps = np.linspace(0, 1, max(map(len, shares)))
            even = [np.interp(steps, np.linspace(0, 1, len(each)), each) for each in shares]
            found.append(np.max(even, axis=0))
        return found

    def _start(self, shape: Shape) -> dict[str, Any]:
        has_texts = any(isinstance(each, str) for each in self._given)
        is_smooth = max(self.start_tails(shape)) < _SMOOTH and not self.has_hidden_text
        if has_texts and not is_smooth:
            sampled = self._texts_on(_oversampled(shape))
        start = {}
        for k, (name, given) in enumerate(zip(self.on_grid.variables, self._given, strict=True)):
            if np.ndim(given):
                given = self.series[k].resampled(self.initial[k], shape, is_projected=True)
            elif isinstance(given, str) and not is_smooth:
                given = self.series[k].resampled(sampled[k], shape, is_projected=True)
            start[name] = given
        return start

    def on_shape(self, shape: Shape) -> Call:
        if self._lead_in is None:
            return self._moved(shape, self._start(shape))
        pairs = zip(self.series, self._lead_in._final, strict=True)
        fields = [series.resampled(field, shape, is_projected=True) for series, field in pairs]
        call = self._moved(shape, dict(zip(self.on_grid.variables, fields, strict=True)))
        return replace(call, options=replace(call.options, t0=self._lead_in.t_final))

    def has_unresolved_text(self, tail: float) -> bool:
        """Whether a start that is text keeps such a tail on many more cells, as a jump does."""
        if all(map(np.ndim, self._given)) or max(self.start_tails(self.shape)) < tail:
            return False
        sampled = self._texts_on(_oversampled(self.shape))
        return max(map(tail_of, self.remainders(sampled[:, None], self.ranges(sampled)))) > tail

    @property
    def has_hidden_text(self) -> bool:
        """Whether the call's own cells miss some feature, so that they say nothing of its modes."""
        return bool(np.greater(self.least_shape, self.shape).any())

    @property
    def is_noisy(self) -> bool:
        """Whether the start is an array with as much in its last modes as noise has."""
        return any(map(np.ndim, self._given)) and max(self.start_tails(self.shape)) > _ROUGH

    @property
    def has_lead_in(self) -> bool:
        return self._lead_in is not None

    def begin_with_noise(self, shape: Shape, rtol: float) -> Shape:
        """The modes for a start of noise: these after a lead-in, or else all of the call's."""
        if any(np.less(shape, self.shape)):
            self._run_lead_in(shape, rtol)
        if self.has_lead_in:
            return shape
        return tuple(max(n, next_fast_size(own)) for n, own in zip(shape, self.shape, strict=True))

    def _run_lead_in(self, shape: Shape, rtol: float) -> None:
        """Run a start of noise on all its modes until those beyond `shape` have decayed.

        Later runs begin from there. Nothing is run if a frame or an impulse would come first, or if
        some variable would not lose those modes.
        """
        options = self.call.options
        assert self.call.grid is not None
        k = min(
            math.pi * cells / length
            for cells, own, length in zip(shape, self.shape, self.call.grid.size, strict=True)
            if cells < own
        )
        uniform = self.initial.mean(axis=tuple(range(1, self.initial.ndim)), keepdims=True)
        linearisation = Linearisation(self.on_grid, self.initial, options.t0)
        rates = growth_rates(linearisation.matrices(k**2)[::32])
        later = self.times[self.times > options.t0]
        room = min(_LEAD_IN_OF_RUN * options.span, first_event(self.on_grid, options) - options.t0)
        room = min(room, later.min(initial=math.inf) - options.t0)
        has_conditions = any(each.when for each in self.call.model.impulses)  # which fire any time
        if has_conditions or -rates.max() * room <= _DECAYED:
            return
        # The products of the last modes alias. That matters if they are large and slow to decay.
        sizes = np.abs(self.initial).reshape(len(uniform), -1).max(axis=1)
        roughness = (
            np.abs(self.initial - uniform).reshape(len(uniform), -1).max(axis=1)
            / np.where(sizes, sizes, 1)
        ).max()
        aliasing = (
            roughness * linearisation.reaction_rate / (linearisation.diffusion_rate or 1e-300)
        )
        cells = self.shape if aliasing < rtol else tuple(3 * n // 2 for n in self.shape)
        self._lead_in_shape = shape
        call = self._moved(cells, self._start(cells))
        t_end = options.t0 - _DECAYED / rates.max()
        short = replace(options, t_end=t_end, times=np.empty(0), rtol=rtol / _LEAD_IN_TIGHTER)
        with collecting_warnings():
            self._lead_in = self.engine(replace(call, method="spectral", options=short))

    def run(self, setting: Setting) -> Trial:
        if self._lead_in and self._lead_in._call.options.rtol > _LEAD_IN_LOOSER * setting.rtol:
            self._run_lead_in(self._lead_in_shape, setting.rtol)
        return super().run(setting)

    def run_finer(self, setting: Setting, coarser: Trial) -> Trial:
        """Here a limit on the step costs less than a second try would."""
        more_steps = _MORE_STEPS_ON_FEW if has_few_modes(setting.shape) else _MORE_STEPS
        longest = self.call.options.span / max(1, coarser.steps) / more_steps
        return self.run(replace(setting, max_dt=longest or None))
