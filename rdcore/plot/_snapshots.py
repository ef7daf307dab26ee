"""A variable over space, at some of the saved times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore import _checks
from rdcore._checks import Array
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.plot import _canvas
from rdcore.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 8
_COLUMNS = 4


def snapshots(
    solution: Solution,
    variable: str | None = None,
    *,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw a variable at several times: a panel each on a 2D grid, a curve each on a 1D grid.

    A 3D grid is drawn as its middle slice in z. Cells outside a mask are left blank.

    Parameters
    ----------
    solution : Solution
    variable : str, optional
        By default the first.
    times : float or list of float, optional
        Saved times to draw. By default all, or eight spread evenly if there are more.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure. It holds one panel: by default the last.
    **style
        Passed to Matplotlib's ``imshow`` or ``plot``. Each panel has its own colour scale, so
        that a faint early pattern shows; give `vmin` and `vmax` for a common one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.
    """
    import matplotlib.pyplot as plt

    _canvas.require_type(solution, Solution, "rd.solve")
    grid, name = solution.grid, solution.variables[0] if variable is None else variable
    if grid is None:
        raise ModelError("This run had no grid. Use rd.plot.time_series instead.")
    _canvas.require_variable(name, solution.variables)
    frames = _frames(solution, name, times, 1 if ax and grid.ndim > 1 else _MOST_PANELS)

    if grid.ndim == 1:
        ax = _canvas.axes(ax)
        _draw_curves(ax, grid, name, frames, style)
    elif ax is not None:
        if len(frames) > 1:
            raise ModelError("One ax holds one panel. Give a single time, or leave ax out.")
        _draw_panel(ax, grid, name, frames[0], style)
    else:
        columns, rows = min(len(frames), _COLUMNS), math.ceil(len(frames) / _COLUMNS)
        height = 0.75 + 2.45 * min(max(grid.size[1] / grid.size[0], 0.4), 2)
        figure = plt.figure(figsize=(3.8 * columns, height * rows), layout="constrained")
        for index, frame in enumerate(frames, start=1):
            _draw_panel(figure.add_subplot(rows, columns, index), grid, name, frame, style)
        return figure
    return _canvas.figure_of(ax)


def _frames(
    solution: Solution, name: str, times: ArrayLike | None, most: int
) -> list[tuple[float, Array]]:
    """The times to draw with their fields, in which cells outside the habitat are NaN."""
    saved = dict(zip(solution.t.tolist(), solution[name], strict=True))
    if times is None:
        available = list(saved) or [solution.t_final]
        picks = np.linspace(len(available) - 1, 0, min(most, len(available)))[::-1]
        wanted = [available[round(pick)] for pick in picks]
    else:
        wanted = _checks.real_array(times, "times").ravel().tolist()
        if not wanted:
            raise ModelError("times is empty. Name at least one saved time, or leave it out.")
    saved.setdefault(solution.t_final, solution.final[name])
    mask = solution.grid.mask if solution.grid else None
    frames = []
    for t in wanted:
        nearest = min(saved, key=lambda each: abs(each - t))
        if not math.isclose(nearest, t, rel_tol=1e-9):
            raise ModelError(
                f"No frame was saved at t = {t:g}; the nearest is at {nearest:.10g}. Use that, or "
                "add the time to save_at."
            )
        field = saved[nearest]
        frames.append((nearest, field if mask is None else np.where(mask, field, np.nan)))
    return frames


def _draw_curves(
    ax: Axes, grid: Grid, name: str, frames: Sequence[tuple[float, Array]], style: dict[str, Any]
) -> None:
    import matplotlib

    colours = matplotlib.colormaps[style.pop("cmap", "viridis")](np.linspace(0, 0.9, len(frames)))
    for (t, field), colour in zip(frames, colours, strict=True):
        ax.plot(grid.coords[0], field, **{"color": colour, "label": f"t = {t:g}", **style})
    ax.set(xlabel="x", ylabel=name, xlim=(grid.origin[0], grid.origin[0] + grid.size[0]))
    _canvas.legend_beside(ax)


def _draw_panel(
    ax: Axes, grid: Grid, name: str, frame: tuple[float, Array], style: dict[str, Any]
) -> None:
    t, field = frame
    title = f"{name} at t = {t:g}"
    if grid.ndim == 3:
        middle = grid.shape[2] // 2
        field, title = field[..., middle], f"{title}, z = {grid.coords[2].flat[middle]:.4g}"
    (x, y, *_), (width, height, *_) = grid.origin, grid.size
    aspect = "equal" if 0.1 <= height / width <= 10 else "auto"
    placed: dict[str, Any] = {
        "origin": "lower",
        "extent": (x, x + width, y, y + height),
        "aspect": aspect,
    }
    low, high = np.nanmin(field), np.nanmax(field)
    if high - low < 1e-11 * abs(high) and not {"norm", "vmin", "vmax"} & style.keys():
        placed |= {"vmin": high - 0.1 * abs(high), "vmax": high + 0.1 * abs(high)}  # only rounding
    image = ax.imshow(field.T, **{**placed, **style})
    ax.set(title=title, xlabel="x", ylabel="y")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
