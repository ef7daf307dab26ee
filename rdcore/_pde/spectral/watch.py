"""The warnings of the spectral method: for too few modes, and for a front that rounding outruns."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.calculus import linearise, well_mixed
from rdcore._language.expr import AXES, DRIFTS, STATE, STENCILS, Expr, leaf, values_of, walk
from rdcore._language.numeric import bind
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import CellSample, geometric
from rdcore._space.series import TAIL, FieldSeries, across_gaps, tail_of
from rdcore._space.spectra import eigenvalues, growth_rates
from rdcore.errors import GridWarning

FRONT = "invades a region that is at rest but unstable"

_UNRESOLVED = 0.005  # the last modes' part of a variable's range
_FILTERED_TAIL = 1 / 4  # of the modes; the filter on first derivatives starves the last eighth
_ROUNDING = 1e-11  # of a variable's size; a smaller range is no pattern
_STEPS_BETWEEN_LOOKS = 16
_SPACING_OF_GLANCES = 1.25  # between frames: the ratio of the steps taken at one and at the last
_LINES_AT_A_GLANCE = 16

_FLAT = 1e-12  # a difference between cells, as a fraction of the variable's range
_AT_REST = 1e-9  # a rate of change, as a fraction of that range times the fastest rate
_SPREAD_ERRORS = 1e-3  # as a fraction of that range; in mid-run, less than this stands for zero
_HARMFUL_GROWTH = 10  # factors of e, by which what the transforms spread can grow ahead of a front
_SAMPLED_CELLS = 16
_SAMPLED_WAVENUMBERS = 24


def transported(on_grid: ModelOnGrid) -> list[int]:
    """The variables that stand under a derivative. Only their modes need to converge."""
    names = values_of((e for e in walk(on_grid.rhs) if e.op in STENCILS), "var")
    return [k for k, name in enumerate(on_grid.variables) if name in names]


def tail_share(on_grid: ModelOnGrid) -> float:
    """The share of the modes, at their end, that shows whether there are enough."""
    is_filtered = any(e.op in ("derivative", *DRIFTS) for e in walk(on_grid.rhs))
    return _FILTERED_TAIL if is_filtered else TAIL


@functools.lru_cache(maxsize=64)
def _makes_harmonics(rhs: tuple[Expr, ...]) -> bool:
    """Whether the equations are nonlinear, so that modes beyond the last may have been lost."""
    return any(e.depends & STATE for row in linearise(rhs) for e in row.values())


def _flat_cells(field: Array, spread: float) -> NDArray[np.bool_]:
    """Whether each cell equals its neighbours, to rounding. None does if there is no spread."""
    is_flat = np.full(field.shape, spread > 0)
    for axis in range(field.ndim):
        if not is_flat.any():
            break
        steps = np.abs(np.diff(field, axis=axis)) <= _FLAT * spread
        before = (slice(None),) * axis
        is_flat[(*before, slice(1, None))] &= steps
        is_flat[(*before, slice(-1))] &= steps
    return is_flat


def _spreads(on_grid: ModelOnGrid, state: Array, t: float, duration: float) -> Array:
    """Each variable's range, to which the errors of its transforms are proportional.

    A uniform field gets one from its fixed values, or from a source that varies with position.
    """
    spreads = np.ptp(state.reshape(len(state), -1), axis=1)
    values = bind("var", dict(zip(on_grid.variables, state, strict=True))) | {leaf("time"): t}
    for k in np.flatnonzero(spreads == 0):
        sides = [side for ends in on_grid.geometry.conditions[k] for side in ends]
        fixed = [side.value for side in sides if side.kind == "dirichlet"]
        levels = [np.abs(on_grid.evaluate(e, values)).max() for e in fixed]
        if fixed:
            levels.append(abs(state[k].flat[0]))
        (rate,) = well_mixed([on_grid.rhs[k]])
        spreads[k] = max([duration * np.ptp(on_grid.evaluate(rate, values)), *levels])
    return np.asarray(spreads)


class _FlatGround:
    """A sample of the cells in which some variable is flat, and what is at rest in each."""

    def __init__(self, on_grid: ModelOnGrid, state: Array, t: float, duration: float) -> None:
        self._on_grid = on_grid
        self._state = state
        self._t = t
        self._duration = duration
        self._spreads = _spreads(on_grid, state, t, duration)
        self._is_flat = np.array(list(map(_flat_cells, state, self._spreads)))
        self.has_some = self._is_flat.reshape(len(state), -1).any(axis=1)
        self._cells = np.flatnonzero(self._is_flat[transported(on_grid)].any(axis=0))

    def invader(self) -> str | None:
        """The variable at rest that would grow most from a tiny seed, if that does harm."""
        if not len(self._cells):
            return None
        on_grid = self._on_grid
        assert on_grid.grid is not None
        sample, is_ahead = self._sample()
        if not is_ahead[:, transported(on_grid)].any():
            return None
        diameter = math.hypot(*on_grid.grid.size)
        k = geometric(1 / diameter, math.pi / min(on_grid.spacing), _SAMPLED_WAVENUMBERS)
        matrices = sample.matrices(np.append(0, k)) * (is_ahead[:, :, None] & is_ahead[:, None, :])
        growth = growth_rates(matrices).max(axis=0)
        worst = int(growth.argmax())
        rates = np.diagonal(matrices[0, worst])
        diffusivities = (rates - np.diagonal(matrices[1, worst])) / k[0] ** 2
        time_ahead = min(self._duration, _crossing_time(diameter, diffusivities, growth[worst]))
        candidates = [i for i in transported(on_grid) if is_ahead[worst, i]]
        if growth[worst] * time_ahead <= _HARMFUL_GROWTH or not candidates:
            return None
        return on_grid.variables[max(candidates, key=lambda i: rates[i])]

    def _sample(self) -> tuple[CellSample, NDArray[np.bool_]]:
        """Some of the cells, and for each, which variables are flat and at rest there."""
        picked = self._cells[np.linspace(0, len(self._cells) - 1, _SAMPLED_CELLS).astype(int)]
        cells = np.unravel_index(picked, self._on_grid.shape)
        in_cells = (slice(None), *cells)
        sample = CellSample(self._on_grid, cells, self._state[in_cells], self._t)
        fastest = np.abs(eigenvalues(sample.matrices(np.zeros(1))[0])).max(axis=1)
        is_at_rest = np.abs(sample.rates()) <= _AT_REST * self._spreads[:, None] * fastest
        return sample, (is_at_rest & self._is_flat[in_cells]).T


def _crossing_time(distance: float, diffusivities: Array, growth: float) -> float:
    """The longest that a front can take, at its least speed 2√(Dλ)."""
    moving = diffusivities[diffusivities > 0]
    if growth <= 0 or not len(moving):
        return math.inf
    return distance / (2 * math.sqrt(moving.min() * growth))


def invader(on_grid: ModelOnGrid, state: Array, t: float, duration: float) -> str | None:
    """A variable that is at rest in part of the grid, and would grow there from a tiny seed."""
    return _FlatGround(on_grid, state, t, duration).invader()


def _some_lines(field: Array, axis: int) -> Array:
    """A few evenly spaced lines along an axis."""
    across = round(_LINES_AT_A_GLANCE ** (1 / max(1, field.ndim - 1)))
    picks = [slice(None, None, max(1, cells // across)) for cells in field.shape]
    picks[axis] = slice(None)
    return field[tuple(picks)]


class ResolutionWatch:
    """Follows the last modes of each variable through a run, and the ground ahead of a front."""

    def __init__(self, on_grid: ModelOnGrid, options: Options) -> None:
        self._on_grid = on_grid
        self._options = options
        self._fields = transported(on_grid)
        self._series = {field: FieldSeries.of(on_grid, field) for field in self._fields}
        self._tail = tail_share(on_grid)
        # For each: its extremes, and its largest tail, with the time and the axis of that.
        self._seen = np.tile([math.inf, -math.inf, 0, 0, 0], (len(self._fields), 1))
        self._glanced_tails = np.full(len(self._fields), math.inf)
        self._next_look = 0  # in steps, at a frame
        self._next_glance = 0  # between frames
        self._has_flat_ground = np.zeros(len(on_grid.variables), dtype=bool)
        self._has_warned_of_front = False

    def checkpoint(self) -> dict[str, Any]:
        return {
            "seen": self._seen.ravel(),
            "tails": self._glanced_tails,
            "next": [self._next_look, self._next_glance],
            "flat": self._has_flat_ground.tolist(),
            "front": self._has_warned_of_front,
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._seen.flat[:] = np.asarray(checkpoint["seen"])
        self._glanced_tails[:] = np.asarray(checkpoint["tails"])
        self._next_look, self._next_glance = checkpoint["next"]
        self._has_flat_ground[:] = checkpoint["flat"]
        self._has_warned_of_front = checkpoint["front"]

    def note_start(self, t: float, state: Array) -> None:
        """Look at the initial state, or at that after an impulse."""
        self._note_extremes(state)
        self._glanced_tails[:] = math.inf
        self._next_glance = 0
        if not self._has_warned_of_front:
            self._look_for_front(t, state)

    def note_progress(self, t: float, state: Array, steps: int) -> None:
        """Glance at a state between frames, ever more seldom.

        Ground that was flat may have turned unstable, and a passing shock may outrun the modes.
        """
        if steps < self._next_glance:
            return
        self._next_glance = math.ceil(_SPACING_OF_GLANCES * steps)
        if self._has_flat_ground[self._fields].any() and not self._has_warned_of_front:
            self._look_for_front(t, self._without_spread_errors(state))
        if self._options.accuracy:  # the search for it looks at the modes itself
            return
        for row, field in enumerate(self._fields):
            axes = self._on_grid.geometry.axes
            tails = [self._tail_of(field, _some_lines(state[field], a), a) for a in axes]
            if max(tails) > self._glanced_tails[row]:  # else it is a rough start, dying away
                self._note_tails(row, t, tails)
            self._glanced_tails[row] = max(tails)
        self._note_extremes(state)

    def note_frame(self, t: float, state: Array, steps: int, is_last: bool) -> None:
        """Look at a frame, unless another was only a few steps ago. After the last, warn."""
        if self._options.accuracy:
            return
        if t == self._options.t0 or (steps < self._next_look and not is_last):
            return
        self._next_look = steps + _STEPS_BETWEEN_LOOKS
        self._note_extremes(state)
        for row, field in enumerate(self._fields):
            axes = self._on_grid.geometry.axes
            self._note_tails(row, t, [self._tail_of(field, state[field], a) for a in axes])
        if is_last:
            self._warn_if_unresolved()

    def _without_spread_errors(self, state: Array) -> Array:
        """The state, with what is nearly zero made so in each variable that has had flat ground."""
        cleaned = state.copy()
        for k in np.flatnonzero(self._has_flat_ground):
            cleaned[k][np.abs(state[k]) < _SPREAD_ERRORS * np.ptp(state[k])] = 0
        return cleaned

    def _look_for_front(self, t: float, state: Array) -> None:
        with np.errstate(all="ignore"):
            ground = _FlatGround(self._on_grid, state, t, self._options.t_end - t)
            name = ground.invader()
        self._has_flat_ground[:] = ground.has_some
        if name:
            self._has_warned_of_front = True
            warn(
                f"{name} {FRONT}. The transforms of "
                "method='spectral' spread small errors over the whole grid, and those will grow "
                "there before the front arrives. Use method='auto', whose stencils keep the region "
                "at rest, with accuracy= to find the resolution.",
                GridWarning,
            )

    def _note_extremes(self, state: Array) -> None:
        for seen, field in zip(self._seen, self._fields, strict=True):
            seen[:2] = min(seen[0], state[field].min()), max(seen[1], state[field].max())

    def _tail_of(self, field: int, values: Array, axis: int) -> float:
        """A bound on what the last modes along an axis add to some values of a variable."""
        remainders = self._series[field].remainders(values, axis)
        if _makes_harmonics(tuple(self._on_grid.rhs)):
            remainders = across_gaps(remainders, self._tail)
        return tail_of(remainders, self._tail)

    def _note_tails(self, row: int, t: float, tails: list[float]) -> None:
        if max(tails) > self._seen[row, 2]:
            self._seen[row, 2:] = max(tails), t, np.argmax(tails)

    def _warn_if_unresolved(self) -> None:
        low, high, tails = self._seen.T[:3]
        ranges = np.maximum(high - low, _ROUNDING * np.maximum(high, -low))
        shares = np.divide(tails, ranges, out=np.zeros_like(tails), where=ranges > 0)
        if shares.max(initial=0) <= _UNRESOLVED:
            return
        worst = int(shares.argmax())
        t, axis = self._seen[worst, 3:]
        warn(
            f"{self._on_grid.shape[int(axis)]} modes along {AXES[int(axis)]} do not resolve "
            f"{self._on_grid.variables[self._fields[worst]]}: at t = {t:g} the last of them "
            f"hold {shares[worst]:.1%} of its range. Use more cells, or leave out method and give "
            "accuracy=. A jump or a kink needs stencils: method='auto'.",
            GridWarning,
        )
