"""The warnings of the spectral method: for too few modes, and for a front that rounding outruns."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.expr import AXES, STENCILS, values_of, walk
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import CellSample
from rdcore._space.series import FieldSeries
from rdcore._space.spectra import growth_rates
from rdcore.errors import GridWarning

FRONT = "invades a region that is at rest but unstable"

_UNRESOLVED = 0.005  # the last modes' part of a variable's range
_ROUNDING = 1e-11  # of a variable's size; a smaller range is no pattern
_STEPS_BETWEEN_LOOKS = 16

_FLAT = 1e-12  # a difference between cells, as a fraction of the variable's range
_AT_REST = 1e-9  # a rate of change, as a fraction of that range times the fastest rate
_HARMFUL_GROWTH = 10  # factors of e, by which what the transforms spread can grow ahead of a front
_SAMPLED_CELLS = 16
_SAMPLED_WAVENUMBERS = 24


def transported(on_grid: ModelOnGrid) -> list[int]:
    """The variables that stand under a derivative. Only their modes need to converge."""
    names = values_of((e for e in walk(on_grid.rhs) if e.op in STENCILS), "var")
    return [k for k, name in enumerate(on_grid.variables) if name in names]


def _flat_cells(field: Array) -> NDArray[np.bool_]:
    """Whether each cell equals its neighbours, to rounding. None does in a uniform field."""
    spread = np.ptp(field)
    is_flat = np.full(field.shape, spread > 0)
    for axis in range(field.ndim):
        if not is_flat.any():
            break
        steps = np.abs(np.diff(field, axis=axis)) <= _FLAT * spread
        before = (slice(None),) * axis
        is_flat[(*before, slice(1, None))] &= steps
        is_flat[(*before, slice(-1))] &= steps
    return is_flat


def invader(on_grid: ModelOnGrid, state: Array, t: float, duration: float) -> str | None:
    """A variable that is at rest in part of the grid, and would grow there from a tiny seed.

    A front crosses the grid at no less than 2√(Dλ), which bounds the time for such growth.
    """
    assert on_grid.grid is not None
    names = on_grid.variables
    is_flat = np.array([_flat_cells(field) for field in state])
    found = np.flatnonzero(is_flat[transported(on_grid)].any(axis=0))
    if not len(found):
        return None
    picked = found[np.linspace(0, len(found) - 1, _SAMPLED_CELLS).astype(int)]
    cells = np.unravel_index(picked, on_grid.shape)
    sample = CellSample(on_grid, cells, state[(slice(None), *cells)], t)
    diameter = math.hypot(*on_grid.grid.size)
    k = np.geomspace(1 / diameter, math.pi / min(on_grid.spacing), _SAMPLED_WAVENUMBERS)
    matrices = sample.matrices(np.append(0, k))
    spreads = np.ptp(state.reshape(len(state), -1), axis=1)
    fastest = np.abs(np.linalg.eigvals(matrices[0])).max(axis=1)
    is_at_rest = np.abs(sample.rates()) <= _AT_REST * spreads[:, None] * fastest
    is_ahead = (is_at_rest & (is_flat[(slice(None), *cells)] | (spreads == 0)[:, None])).T
    ahead = matrices * (is_ahead[:, :, None] & is_ahead[:, None, :])
    growth = growth_rates(ahead).max(axis=0)
    worst = int(growth.argmax())
    diffusivities = np.diagonal(ahead[0, worst] - ahead[1, worst]) / k[0] ** 2
    slowest = diffusivities[diffusivities > 0].min(initial=math.inf)
    speed = (
        2 * math.sqrt(slowest * growth[worst]) if slowest < math.inf and growth[worst] > 0 else 0
    )
    time_ahead = min(duration, diameter / speed) if speed else duration
    candidates = [k for k in transported(on_grid) if is_ahead[worst, k] and spreads[k]]
    if growth[worst] * time_ahead <= _HARMFUL_GROWTH or not candidates:
        return None
    return names[max(candidates, key=lambda k: ahead[0, worst, k, k])]


class ResolutionWatch:
    """Follows the last modes of each variable through the frames of a run."""

    def __init__(self, on_grid: ModelOnGrid, options: Options) -> None:
        self._on_grid = on_grid
        self._options = options
        self._fields = transported(on_grid)
        # For each: its extremes, and its largest tail, with the time and the axis of that.
        self._seen = np.tile([math.inf, -math.inf, 0, 0, 0], (len(self._fields), 1))
        self._next_look = 0  # in steps
        self._has_warned_of_front = False

    def checkpoint(self) -> dict[str, Any]:
        return {
            "seen": self._seen.ravel(),
            "next": self._next_look,
            "front": self._has_warned_of_front,
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._seen.flat[:] = np.asarray(checkpoint["seen"])
        self._next_look = checkpoint["next"]
        self._has_warned_of_front = checkpoint["front"]

    def note_start(self, t: float, state: Array) -> None:
        """Look at the initial state, or at that after an impulse."""
        self._note_extremes(state)
        if self._has_warned_of_front:
            return
        with np.errstate(all="ignore"):
            name = invader(self._on_grid, state, t, self._options.t_end - t)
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

    def note_frame(self, t: float, state: Array, steps: int, is_last: bool) -> None:
        """Look at a frame, unless another was only a few steps ago. After the last, warn."""
        if self._options.accuracy:  # the search for it looks at the modes itself
            return
        if t == self._options.t0 or (steps < self._next_look and not is_last):
            return
        self._next_look = steps + _STEPS_BETWEEN_LOOKS
        self._note_extremes(state)
        for seen, field in zip(self._seen, self._fields, strict=True):
            tails = FieldSeries.of(self._on_grid, field).tails(state[field])
            if max(tails) > seen[2]:
                seen[2:] = max(tails), t, np.argmax(tails)
        if is_last:
            self._warn_if_unresolved()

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
            f"{self._on_grid.variables[self._fields[worst]]}: at t = {t:g} the last eighth of them "
            f"holds {shares[worst]:.1%} of its range. Use more cells, or leave out method and give "
            "accuracy=. A jump or a kink needs stencils: method='auto'.",
            GridWarning,
        )
