"""Variables against time, with jumps drawn as jumps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore._checks import Array
from rdcore.plot import _canvas
from rdcore.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def pieces(solution: Solution, name: str | None) -> tuple[Array, Array]:
    """A variable, or with None the time, along the smooth arcs and along the jumps.

    In both, NaN parts one piece from the next. On a grid the variable is its mean over the habitat.
    """

    def column(t: Array, states: Any) -> Array:
        if name is None or solution.grid is None:
            return t if name is None else np.asarray(states[name])
        mask = solution.grid.mask
        cells = np.prod(solution.grid.shape) if mask is None else mask.sum()
        return np.asarray(states[name].sum(axis=tuple(range(1, solution.grid.ndim + 1))) / cells)

    t, events = solution.t, solution.events
    slack = 1e-15 * np.abs(events.t)
    shown = (
        (events.t + slack >= t[0]) & (events.t - slack <= t[-1]) if len(t) else events.t > -np.inf
    )
    before, after = (column(events.t, states)[shown] for states in (events.before, events.after))
    gaps = np.full(len(before), np.nan)
    places = np.repeat(np.searchsorted(t, (events.t - slack)[shown]), 3)
    arcs = np.insert(column(t, solution), places, np.column_stack([before, gaps, after]).ravel())
    return arcs, np.column_stack([before, after, gaps]).ravel()


def draw_path(
    ax: Axes, solution: Solution, names: tuple[str | None, str], style: dict[str, Any]
) -> None:
    (x, x_jumps), (y, y_jumps) = (pieces(solution, name) for name in names)
    dots = (
        {"marker": ".", "markersize": 4, "linewidth": 0.5} if solution.model._system.is_map else {}
    )
    (line,) = ax.plot(x, y, **{**dots, **style})
    if len(x_jumps):
        ax.plot(x_jumps, y_jumps, color=line.get_color(), linestyle=":", linewidth=0.8)


def time_series(
    solution: Solution,
    variables: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw variables against time. Each jump is a dotted upright line at its exact time.

    Parameters
    ----------
    solution : Solution
        For a run on a grid, the mean over the habitat is drawn.
    variables : str or list of str, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to Matplotlib's ``plot``.
    """
    _canvas.require_type(solution, Solution, "rd.solve")
    names = [variables] if isinstance(variables, str) else list(variables or solution.variables)
    for name in names:
        _canvas.require_variable(name, solution.variables)
    ax, prefix = _canvas.axes(ax), "mean " if solution.grid else ""
    for name in names:
        draw_path(ax, solution, (None, name), {"label": prefix + name, **style})
    ax.set(
        xlabel="n" if solution.model._system.is_map else "t", ylabel=prefix + ", ".join(names[:6])
    )
    ax.margins(x=0.01)
    if len(names) > 1:
        _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)
