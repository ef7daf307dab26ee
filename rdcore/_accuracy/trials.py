"""The runs of a search, and the differences between them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rdcore._accuracy import narrow
from rdcore._base.checks import Array
from rdcore._base.warn import Warnings, collecting_warnings
from rdcore._language.expr import Expr
from rdcore._pde.impulses import first_event
from rdcore._run.options import Call
from rdcore._run.restart import RestartState
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import SolverError
from rdcore.grid import Grid
from rdcore.initial import initial_state, with_fields
from rdcore.model import parsed, rebuilt
from rdcore.solution import Events, Solution
from rdcore.table import Table, with_maps

Shape = tuple[int, ...]
Engine = Callable[[Call], Solution]

LEAST_RTOL = 1e-14

# A run on a grid has at least this many intervals between frames, to show its range and its modes.
_LEAST_INTERVALS = 4

_INTERVALS_WITHOUT_GRID = 61  # where frames cost nothing; a prime, to miss a cycle's period
_NARROW_SHARE = 0.3  # of the accuracy: how much of a text may lie unseen between cell centres

_CONSTANT = 1e-12  # a variable whose range is less of its size is measured against its size
_ROUNDING = 1e-15  # of a variable's size; two runs that agree better do so by chance
SATURATED = 0.25  # two runs that differ by this much of the range say nothing about each other
LARGEST_RATIO = 0.8  # of two runs' errors, at which their difference still shows something
MOST_LOOKS = 8  # at the frames of a run
_MORE_STEPS = 1.15  # the least ratio of their steps at which two runs differ in time


@dataclass(frozen=True)
class Setting:
    """How finely one run resolves the equations."""

    method: str
    shape: Shape
    rtol: float
    max_dt: float | None = None


@dataclass(frozen=True)
class Trial:
    """One run, on its own grid."""

    setting: Setting
    solution: Solution
    warnings: Warnings

    @property
    def steps(self) -> int:
        return self.solution.stats.steps

    @property
    def states(self) -> Array:
        """The frames and then the final state, with the variables along the first axis."""
        return states_of(self.solution)


def states_of(solution: Solution) -> Array:
    frames = np.array([solution[name] for name in solution.variables])
    return np.concatenate([frames, solution._final[:, None]], axis=1)


class Estimate(NamedTuple):
    """A run, with the error of each of its frames and then of its final state."""

    trial: Trial
    errors: Array
    is_confirmed: bool = True  # else it needs a further run, however small it is

    @property
    def worst(self) -> float:
        return float(self.errors.max())


class OutOfReach(Exception):
    """No finer run can be made. The message completes "because ..."."""


def _times_to_save(call: Call) -> Array:
    """The call's own, and enough others to show the range of each variable."""
    options = call.options
    intervals = _LEAST_INTERVALS if call.grid else _INTERVALS_WITHOUT_GRID
    if len(options.times) > intervals or not options.span:
        return options.times
    evenly = np.linspace(options.t0, options.t_end, intervals + 1)[1:]
    if parsed(call.model).system.is_map:
        evenly = evenly.round()
    gaps = np.abs(evenly[:, None] - options.times).min(axis=1, initial=math.inf)
    return np.union1d(options.times, evenly[gaps > 1e-3 * options.span])


class Trials:
    """Runs one call at any setting. This class does so on the call's own grid, or without one."""

    def __init__(self, call: Call, engine: Engine) -> None:
        self.call = call
        self.engine = engine
        self.on_grid = ModelOnGrid(call.model, call.grid)
        self.shape: Shape = self.on_grid.shape
        self.accuracy = call.options.accuracy or 0.0  # a search that is taken further lowers it
        self.times = _times_to_save(call)

    @functools.cached_property
    def initial(self) -> Array:
        if parsed(self.call.model).system.is_map:  # its start may be a list
            return np.empty((len(self.on_grid.variables), 0))
        return initial_state(self.call.initial, self.on_grid, self.call.options.t0)

    @functools.cached_property
    def effects(self) -> list[Expr]:
        """What the impulses make of each variable."""
        found = [e for impulse in parsed(self.call.model).impulses for e in impulse.effect]
        return self.on_grid.bind_to_grid(found, "An impulse")

    @functools.cached_property
    def equations(self) -> list[Expr]:
        """All the expressions of the model and its sides."""
        on_grid = self.on_grid
        sides = [side.value for side in on_grid.geometry.side_conditions()]
        return [*on_grid.rhs, *on_grid.neutral_terms.values(), *self.effects, *sides]

    @functools.cached_property
    def start_texts(self) -> list[Expr]:
        texts = [each for each in self.call.initial.values() if isinstance(each, str)]
        return [self.on_grid.expression(text, "The initial condition") for text in texts]

    @functools.cached_property
    def least_shape(self) -> Shape:
        """The fewest cells along each axis between whose centres no feature of a text hides."""
        options = self.call.options
        times = [options.t0 + share * options.span for share in (0, 0.13, 0.47, 0.89)]
        roots = [*self.equations, *self.start_texts]
        return narrow.least_shape(self.on_grid, roots, times, _NARROW_SHARE * self.accuracy)

    def on_shape(self, shape: Shape) -> Call:
        """The call on a grid of that shape, over the same domain."""
        return self.call

    def to_own_cells(self, values: Array, field: int) -> Array:
        """One variable's values on a run's grid, at the centres of the call's own cells."""
        return values

    def grid_of(self, shape: Shape) -> Grid:
        grid = self.call.grid
        assert grid is not None
        return Grid(grid.size, shape, origin=grid.origin, boundary=grid.boundary)

    def regridded(
        self, grid: Grid, initial: Mapping[str, Any], move: Callable[[Array, int | None], Array]
    ) -> Call:
        """The call on another grid. `move` takes an array there, given its variable's index."""
        call = self.call
        model = call.model

        def moved_map(values: Array) -> Array:
            return move(np.broadcast_to(values, self.shape), None)

        moved = {
            name: with_maps(values, moved_map) if isinstance(values, Table) else moved_map(values)
            for name, values in model.params.items()
            if not isinstance(values, float)
        }
        if moved:
            model = rebuilt(model.equations, {**model.params, **moved}, impulses=model.impulses)
        restart = _with_past(call.options.restart, call.model.variables, move)
        options = replace(call.options, restart=restart)
        return Call(model, grid, initial, call.method, options)

    def run(self, setting: Setting) -> Trial:
        """Run at a setting. If the run is stopped, its solution is put on the call's own cells."""
        call = self.on_shape(setting.shape)
        options = replace(
            call.options,
            times=self.times[self.times >= call.options.t0],
            rtol=setting.rtol,
            max_dt=setting.max_dt or call.options.max_dt,
        )
        try:
            with collecting_warnings() as warnings:
                solution = self.engine(replace(call, method=setting.method, options=options))
        except (KeyboardInterrupt, SolverError) as stop:
            if hasattr(stop, "solution"):
                stop.solution = self.delivered(stop.solution, None)
            if isinstance(stop, SolverError):
                self._name_own_cell(stop, setting.shape)
            raise
        return Trial(setting, self._with_first_frame(solution), warnings)

    def _name_own_cell(self, error: SolverError, shape: Shape) -> None:
        if not getattr(error, "cell", ()):
            return
        along = zip(error.cell, self.shape, shape, strict=True)
        cell = tuple(int((index + 0.5) * own / cells) for index, own, cells in along)
        error.args = (str(error).replace(f"cell {error.cell}", f"cell {cell}"),)
        error.cell = cell

    def _with_first_frame(self, solution: Solution) -> Solution:
        """A run that began after t0, with a stand-in for the frame there."""
        t0 = self.call.options.t0
        if solution._call.options.t0 == t0 or t0 not in self.times:
            return solution
        start = np.array(list(solution._call.initial.values()))[:, None]
        frames = np.concatenate([start, solution._frames], axis=1)
        return replace(solution, t=np.append(t0, solution.t), _frames=frames)

    def run_finer(self, setting: Setting, coarser: Trial) -> Trial:
        """Run at a setting, with more steps than a coarser run took.

        If frames or stability set the steps of both, their difference would hide the error in time.
        """
        span = self.call.options.span
        is_set_by_frames = self.call.grid and coarser.steps < _MORE_STEPS * len(self.times)
        if not (coarser.setting.max_dt or is_set_by_frames):
            trial = self.run(setting)
            if trial.steps >= _MORE_STEPS * coarser.steps or not coarser.steps:
                return trial
        return self.run(replace(setting, max_dt=span / max(1, coarser.steps) / 1.5 or None))

    def is_asked_for(self, solution: Solution) -> Any:
        """Which frames of a run are the call's own. An early end has one, as in any run."""
        is_own = np.isin(solution.t, self.call.options.times)
        if solution.is_finished and solution.t_final < self.call.options.t_end:
            is_own[-1] = True
        return is_own

    def _starts_as_given(self, solution: Solution) -> bool:
        """Whether the first frame is the initial condition itself."""
        t0 = self.call.options.t0
        is_at_start = len(solution.t) and solution.t[0] == t0 and self.call.grid
        if not is_at_start or self.on_grid.neutral_terms:
            return False
        return first_event(self.on_grid, self.call.options) > t0

    def in_habitat(self, states: Array) -> Array:
        return states if self.on_grid.mask is None else states[..., self.on_grid.mask]

    def ranges(self, states: Array) -> Array:
        """Each variable's range over a run, given its states in the habitat."""
        initial = self.in_habitat(self.initial)
        both = [each.reshape(len(each), -1) for each in (states, initial) if each.size]
        low = np.min([each.min(axis=1) for each in both], axis=0)
        high = np.max([each.max(axis=1) for each in both], axis=0)
        sizes = np.maximum(high, -low)
        return np.asarray(np.where(high - low > _CONSTANT * sizes, high - low, sizes))

    def ranges_of(self, trial: Trial) -> Array:
        return self.ranges(self.in_habitat(self.on_own_cells(trial.states)))

    def on_own_cells(self, states: Array) -> Array:
        return np.array([self.to_own_cells(each, k) for k, each in enumerate(states)])

    def on_common_cells(self, coarse: Trial, fine: Trial) -> tuple[Array, Array]:
        return self.on_own_cells(coarse.states), self.on_own_cells(fine.states)

    def distance(self, states: Array, better: Array, ranges: Array | None = None) -> Array:
        """The largest difference in each state, as a share of each variable's range."""
        states = self.in_habitat(states)
        better = self.in_habitat(better)
        ranges = self.ranges(better) if ranges is None else ranges
        # Runs that end at an event may have frames that the other lacks. The end stands for those.
        picked = np.minimum(np.arange(better.shape[1]), states.shape[1] - 1)
        picked[-1] = -1
        gaps = np.abs(states[:, picked] - better) + _ROUNDING * np.abs(better)
        gaps = gaps.reshape(*better.shape[:2], -1).max(axis=2)
        return np.asarray((gaps / np.where(ranges > 0, ranges, 1)[:, None]).max(axis=0))

    def difference(self, coarse: Trial, fine: Trial) -> Array:
        """The distance of two runs in each of the call's frames, and at the end."""
        found = self.distance(*self.on_common_cells(coarse, fine))
        if self._starts_as_given(fine.solution):
            found[np.append(fine.solution.t, fine.solution.t_final) == self.call.options.t0] = 0
        return self.in_own_frames(found, fine)

    def in_own_frames(self, distances: Array, trial: Trial) -> Array:
        """Those of the call's frames and the end. Runs that have parted meet again by chance."""
        parted = np.maximum.accumulate(np.where(distances > SATURATED, distances, 0))
        is_own = np.append(self.is_asked_for(trial.solution), True)
        return np.asarray(np.maximum(distances, parted)[is_own])

    def delivered(self, solution: Solution, errors: Array | None) -> Solution:
        """A run as the solution of the call: its own frames, on its own cells."""
        is_own = self.is_asked_for(solution)
        frames = np.empty((len(solution.variables), int(is_own.sum()), *self.shape))
        first = int(self._starts_as_given(solution) and is_own[0])
        if first:
            frames[:, 0] = self.initial
        for k, name in enumerate(solution.variables):
            frames[k, first:] = self.to_own_cells(solution[name][is_own][first:], k)
        t = solution.t[is_own]
        is_saved = len(t) and t[-1] == solution.t_final
        events = solution.events
        sides = [self.on_own_cells(np.asarray(each)) for each in (events._before, events._after)]
        restart = solution._restart and _with_past(
            solution._restart, solution.variables, self.to_own_cells
        )
        return replace(
            solution,
            t=t,
            model=self.call.model,
            grid=self.call.grid,
            events=Events(solution.variables, events.t, events._impulse, *sides),
            error=None if errors is None else errors[:-1],
            _frames=frames,
            _final=frames[:, -1] if is_saved else self.on_own_cells(solution._final),
            _restart=restart,
            _call=replace(self.call, initial=self._kept_initial(solution)),
        )

    def _kept_initial(self, solution: Solution) -> Mapping[str, Any]:
        """The initial condition as a solution keeps it, in arrays that are not the user's."""
        if not self.call.grid:
            return solution._call.initial
        return with_fields(self.call.initial, self.on_grid.variables, self.initial)


def _with_past(
    restart: RestartState, variables: tuple[str, ...], move: Callable[[Array, int], Array]
) -> RestartState:
    """A restart state with the history of each delayed field on other cells."""
    arrays = dict(restart.arrays)
    for k, name in enumerate(variables):
        if f"past {name}" in arrays:
            arrays[f"past {name}"] = move(np.array(arrays[f"past {name}"]), k)
    return replace(restart, arrays=arrays)


def for_frames(errors: Array, count: int) -> Array:
    """Errors for so many frames. Runs that end at an event may differ in their number."""
    return np.asarray(errors[np.minimum(np.arange(count), len(errors) - 1)])


def estimate(fine: Trial, difference: Array, ratio: float) -> Estimate:
    """The error of a run, if it is `ratio` times that of a coarser one which differs so from it.

    That is Richardson's difference × ratio/(1 - ratio). A difference can pass through zero where
    the error does not, so each frame gets the largest so far.
    """
    largest = np.maximum.accumulate(difference)
    factor = ratio / (1 - ratio)
    return Estimate(fine, largest * np.where(largest > SATURATED, max(1, factor), factor))


Ladder = Iterator[Estimate]  # of ever finer runs; it ends by raising `OutOfReach`
