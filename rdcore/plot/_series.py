"""Variables against time, with the discontinuity at each event drawn at its exact time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language import features
from rdcore._run.definitions import formula_of
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.model import features_of
from rdcore.plot import _canvas
from rdcore.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_TIME_RTOL = 1e-15  # an event this near to a saved time happens at that time


class Curve(NamedTuple):
    """One coordinate of a trajectory. In both arrays, NaN separates one piece from the next."""

    arcs: Array  # the smooth parts between events
    impulses: Array  # the values just before and just after each event


def _summaries(states: Any, indices: Iterable[int], grid: Grid) -> Array:
    """The mean, least and greatest value in the habitat, as three rows.

    The frames are read one at a time, since those of a stored run may not fit in memory together.
    """
    rows = []
    for index in indices:
        field = np.asarray(states[index])
        inside = field if grid.mask is None else field[grid.mask]
        rows.append((inside.mean(), inside.min(), inside.max()))
    return np.reshape(rows, (-1, 3)).T


def _curves(solution: Solution, name: str | None) -> list[Curve]:
    """The curve of a variable, or of time if `name` is None.

    A variable on a grid has three: its mean, its least and its greatest value.
    """
    t = solution.t
    events = solution.events
    grid = solution.grid
    slack = _TIME_RTOL * np.abs(events.t)
    first = t[0] if len(t) else -np.inf
    last = t[-1] if len(t) else np.inf
    shown = np.flatnonzero((events.t + slack >= first) & (events.t - slack <= last))
    states = [solution._states(events.t, side) for side in (events._before, events._after)]
    saved: Any
    if name is None:
        saved = [t]
        sides = [np.atleast_2d(events.t[shown])] * 2
    elif grid is None:
        saved = [np.asarray(solution[name])]
        sides = [np.atleast_2d(side[name][shown]) for side in states]
    else:
        saved = _summaries(solution[name], range(len(t)), grid)
        sides = [_summaries(side[name], shown, grid) for side in states]
    # Each event adds three points to the arcs: the value before, a gap, and the value after.
    positions = np.repeat(np.searchsorted(t, (events.t - slack)[shown]), 3)
    gaps = np.full(len(shown), np.nan)
    curves = []
    for values, before, after in zip(saved, *sides, strict=True):
        arcs = np.insert(values, positions, np.column_stack([before, gaps, after]).ravel())
        impulses = np.column_stack([before, after, gaps]).ravel()
        curves.append(Curve(arcs, impulses))
    return curves


def pieces(solution: Solution, name: str | None) -> Curve:
    """The curve of a variable, or of time if `name` is None. On a grid it is the mean."""
    return _curves(solution, name)[0]


def draw_path(
    ax: Axes, solution: Solution, names: tuple[str | None, str], style: dict[str, Any]
) -> None:
    """Draw the second of `names` against the first, where None stands for time."""
    x, y = (pieces(solution, name) for name in names)
    _draw_curve(ax, solution, x, y, style)


def _draw_curve(ax: Axes, solution: Solution, x: Curve, y: Curve, style: dict[str, Any]) -> Line2D:
    if features.MAP in features_of(solution.model):
        style = {"marker": ".", "markersize": 4, "linewidth": 0.5, **style}
    (line,) = ax.plot(x.arcs, y.arcs, **style)
    if len(x.impulses):
        ax.plot(x.impulses, y.impulses, color=line.get_color(), linestyle=":", linewidth=0.8)
    return line


def _names(solution: Solution, variables: str | Sequence[str] | None) -> list[str]:
    _canvas.require_type(solution, Solution, "rd.solve")
    given: Any = solution.variables if variables is None else variables
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    names = list(given) if is_list else [given]
    for name in names:
        formula_of(solution.model, name)  # refuses a name that cannot be read
    return names or list(solution.variables)


def time_series(
    solution: Solution,
    variables: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw variables against time. Each impulse is a dotted vertical line at its exact time.

    Parameters
    ----------
    solution : Solution
        For a run on a grid, the mean over the habitat is drawn.
    variables : str or list of str, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure.
    **style
        Passed to Matplotlib's ``plot``.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> harvest = rd.Impulse({"u": "u/2"}, every=2)
    >>> sol = rd.solve(rd.Model("du/dt = u*(1 - u)", impulses=harvest), {"u": 0.1}, 9)
    >>> rd.plot.time_series(sol).savefig("harvest.png")
    """
    names = _names(solution, variables)
    ax = _canvas.axes(ax)
    prefix = "mean " if solution.grid else ""
    for name in names:
        draw_path(ax, solution, (None, name), {"label": prefix + name, **style})
    is_map = features.MAP in features_of(solution.model)
    ax.set(xlabel="n" if is_map else "t", ylabel=prefix + _canvas.axis_label(names))
    ax.margins(x=0.01)
    if len(names) > 1:
        _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)


def mean_and_range(
    solution: Solution,
    variables: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw the mean over the habitat against time, in a band from the least to the greatest value.

    The band opens as a pattern forms, which the mean alone can hide.

    Parameters
    ----------
    solution : Solution
        A run on a grid, with at least two frames.
    variables : str or list of str, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure.
    **style
        Passed to Matplotlib's ``plot``.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> heat = rd.Model("du/dt = laplace(u)")
    >>> sol = rd.solve(heat, {"u": "2 + cos(x)"}, 3, grid=rd.Grid(np.pi, 16), save_at=20)
    >>> rd.plot.mean_and_range(sol).axes[0].get_ylabel()
    'mean and range of u'
    """
    names = _names(solution, variables)
    if solution.grid is None:
        raise ModelError("This run had no grid, and so no range. Use rd.plot.time_series instead.")
    if len(solution.t) < 2:
        raise ModelError("A figure over time needs at least two frames. Solve with save_at=200.")
    ax = _canvas.axes(ax)
    time = pieces(solution, None)
    for name in names:
        mean, least, greatest = _curves(solution, name)
        colour = _draw_curve(ax, solution, time, mean, {"label": name, **style}).get_color()
        ax.fill_between(time.arcs, least.arcs, greatest.arcs, color=colour, alpha=0.25, linewidth=0)
    ax.set(xlabel="t", ylabel=f"mean and range of {_canvas.axis_label(names)}")
    ax.margins(x=0)
    if len(names) > 1:
        _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)
