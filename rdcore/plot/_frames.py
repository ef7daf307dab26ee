"""Choosing frames and planes of a run, and reading them one at a time.

A stored run loads a frame only when it is indexed, and may be far larger than memory.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.expr import AXES
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.model import parsed
from rdcore.network import Network
from rdcore.plot import _canvas
from rdcore.solution import Solution

Plane = str | Mapping[str, ArrayLike]

_TIME_RTOL = 1e-9  # a time this near to a saved one means that one


class Frames:
    """One variable of a run on a grid. An index past the saved frames is the final state."""

    def __init__(self, solution: Solution, variable: str | None) -> None:
        _canvas.require_type(solution, Solution, "rd.solve")
        if solution.grid is None:
            raise ModelError("This run had no grid. Use rd.plot.time_series instead.")
        self.name = solution.variables[0] if variable is None else variable
        self.grid: Grid = solution.grid
        self.is_network = isinstance(self.grid, Network)
        self.is_line = self.grid.ndim == 1 and not self.is_network
        self.t: Array = np.append(solution.t, solution.t_final)
        self.clock = "n" if parsed(solution.model).system.is_map else "t"
        self._solution = solution
        self._saved = solution[self.name]

    def pick(self, times: ArrayLike | None, most: int | None = None) -> list[int]:
        """The indices of the frames at `times`.

        Without `times` these are all the frames, or `most` that are spread evenly back from the
        last.
        """
        if times is None:
            count = max(len(self.t) - 1, 1)
            picks = np.linspace(count - 1, 0, min(most or count, count))[::-1]
            return [round(each) for each in picks]
        wanted = checks.real_array(times, "times").ravel()
        checks.require_finite(wanted, "times")
        if not len(wanted):
            raise ModelError("times is empty. Name at least one saved time, or leave it out.")
        return [self._index(t) for t in wanted]

    def _index(self, t: float) -> int:
        index = int(np.argmin(np.abs(self.t - t)))
        if not math.isclose(self.t[index], t, rel_tol=_TIME_RTOL):
            raise ModelError(
                f"No frame was saved at t = {t:g}; the nearest is at {self.t[index]:.10g}. Use "
                "that, or add the time to save_at."
            )
        return index

    def read(self, index: int) -> Array:
        """A frame, with NaN outside the habitat, which Matplotlib leaves blank."""
        is_saved = index < len(self.t) - 1
        field = np.asarray(self._saved[index] if is_saved else self._solution.final[self.name])
        return field if self.grid.mask is None else np.where(self.grid.mask, field, np.nan)

    def title(self, index: int, cut: Cut) -> str:
        return f"{self.name} at {self.clock} = {self.t[index]:g}{cut.caption}"


@dataclass(frozen=True)
class Cut:
    """The part of a grid that a panel shows: one layer of a 3D grid, or all of any other."""

    grid: Grid
    normal: int | None = None
    layer: int = 0

    @property
    def axes(self) -> list[int]:
        """The axes of the grid that the panel shows, horizontal first."""
        return [axis for axis in range(self.grid.ndim) if axis != self.normal]

    @property
    def caption(self) -> str:
        if self.normal is None:
            return ""
        return f", {AXES[self.normal]} = {self.grid.coords[self.normal].flat[self.layer]:.4g}"

    def of(self, field: Array) -> Array:
        """The values of `field` in this cut."""
        return field if self.normal is None else np.take(field, self.layer, self.normal)


def span(grid: Grid, axis: int) -> tuple[float, float]:
    """The coordinates of the two boundaries along an axis."""
    return grid.origin[axis], grid.origin[axis] + grid.size[axis]


def cuts(grid: Grid, plane: Plane) -> list[Cut]:
    """The layers of a 3D grid that hold the given positions; a bare axis means its middle."""
    if not isinstance(plane, str | Mapping):
        raise ModelError(f'plane must be like "z" or {{"z": 1.5}}, not {plane!r:.60}.')
    result = []
    for name in [plane] if isinstance(plane, str) else plane:
        if name not in tuple(AXES):
            raise ModelError(f"A grid has no axis {name!r}. {checks.choices(name, AXES)}")
        axis = AXES.index(name)
        if isinstance(plane, str):
            return [Cut(grid, axis, grid.shape[axis] // 2)]
        low, high = span(grid, axis)
        for position in checks.real_array(plane[name], f"The plane's {name}").ravel():
            if not low <= position <= high:
                raise ModelError(
                    f"The plane {name} = {position:g} misses the grid. Give {name} from {low:g} to "
                    f"{high:g}."
                )
            layer = int((position - low) / grid.spacing[axis])
            result.append(Cut(grid, axis, min(layer, grid.shape[axis] - 1)))
    if not result:
        raise ModelError('plane is empty. Give a position, such as {"z": 1.5}, or leave it out.')
    return result


def one_cut(grid: Grid, plane: Plane | None) -> Cut:
    """The cut for a figure that shows a single plane: in 3D, by default the middle one in z."""
    if grid.ndim < 3:
        if plane is not None:
            raise ModelError(f"plane slices a 3D grid, but this one is {grid.ndim}D. Leave it out.")
        return Cut(grid)
    first, *others = cuts(grid, "z" if plane is None else plane)
    if others:
        raise ModelError("This draws one plane. For several, use rd.plot.slices.")
    return first
