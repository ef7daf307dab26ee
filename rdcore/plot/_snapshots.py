"""A variable over space, at some of the saved times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore._language.expr import AXES
from rdcore.errors import ModelError
from rdcore.network import refuse_network
from rdcore.plot import _canvas
from rdcore.plot._frames import Cut, Frames, Plane, cuts, one_cut, span
from rdcore.plot._panels import draw_panel, panel_size, with_scale
from rdcore.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_PANELS = 8
_MOST_PANELS = 100
_COLUMNS = 4


def snapshots(
    solution: Solution,
    variable: str | None = None,
    *,
    times: ArrayLike | None = None,
    plane: Plane | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw a variable at several times: a panel each on a 2D grid, a curve each on a 1D grid.

    A 3D grid is drawn as one slice. Cells outside a mask are left blank. A network is drawn as its
    nodes, coloured by value; an arrow on a link points the way that the rate is higher.

    Parameters
    ----------
    solution : Solution
        A run on a grid.
    variable : str, optional
        By default the first.
    times : float or list of float, optional
        Saved times to draw. By default all, or eight spread evenly if there are more.
    plane : str or mapping, optional
        The slice of a 3D grid: ``{"y": 1.5}`` is the layer of cells that holds y = 1.5, and
        ``"y"`` is the middle one. By default ``"z"``.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure. It holds one panel: by default the last.
    **style
        Passed to Matplotlib's ``imshow``, ``plot`` or ``scatter``. Each panel has its own colour
        scale, so that a faint early pattern shows; give `vmin` and `vmax` for a common one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> heat = rd.Model("du/dt = laplace(u)")
    >>> sol = rd.solve(heat, {"u": "x*y"}, 1, grid=rd.Grid((4, 4), 8), save_at=3)
    >>> [ax.get_title() for ax in rd.plot.snapshots(sol, times=[0, 1]).axes]
    ['u at t = 0', 'u at t = 1']
    """
    frames = Frames(solution, variable)
    cut = one_cut(frames.grid, plane)
    if frames.is_line:
        return _draw_curves(frames, frames.pick(times, DEFAULT_PANELS), ax, style)
    picks = frames.pick(times, DEFAULT_PANELS if ax is None else 1)
    panels = _panels(ax, [cut] * len(picks), _COLUMNS)
    for panel, index in zip(panels, picks, strict=True):
        draw_panel(panel, cut, cut.of(frames.read(index)), frames.title(index, cut), style)
    return _canvas.figure_of(panels[0])


def slices(
    solution: Solution,
    variable: str | None = None,
    *,
    times: ArrayLike | None = None,
    plane: Plane | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw several planes through a 3D run. Those of one time share a colour scale.

    Parameters
    ----------
    solution : Solution
        A run on a 3D grid.
    variable : str, optional
        By default the first.
    times : float or list of float, optional
        Saved times to draw; by default the last.
    plane : str or mapping, optional
        Positions by axis, such as ``{"z": [1, 2, 3], "x": 5}``. By default the three planes
        through the middle.
    ax : matplotlib.axes.Axes, optional
        Draw one plane here: by default the middle one in z.
    **style
        Passed to Matplotlib's ``imshow``.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> heat = rd.Model("du/dt = laplace(u)")
    >>> sol = rd.solve(heat, {"u": "x*y*z"}, 1, grid=rd.Grid((4, 4, 4), 4))
    >>> [ax.get_title() for ax in rd.plot.slices(sol, plane={"z": [0.5, 3.5]}).axes]
    ['u at t = 1, z = 0.5', 'u at t = 1, z = 3.5']
    """
    frames = Frames(solution, variable)
    grid = frames.grid
    picks = frames.pick(times, 1)
    refuse_network(grid, "slices", "Use rd.plot.snapshots.")
    if grid.ndim != 3:
        raise ModelError(f"This slices a 3D run, not a {grid.ndim}D one. Use rd.plot.snapshots.")
    if plane is None:
        planes = [one_cut(grid, axis) for axis in (reversed(AXES) if ax is None else "z")]
    else:
        planes = cuts(grid, plane)
    columns = len(planes) if len(planes) > 1 and len(picks) > 1 else _COLUMNS
    panels = _panels(ax, planes * len(picks), columns)
    for row, index in enumerate(picks):
        field = frames.read(index)
        layers = [cut.of(field) for cut in planes]
        scaled = with_scale(style, layers)
        for panel, cut, layer in zip(panels[row * len(planes) :], planes, layers, strict=False):
            draw_panel(panel, cut, layer, frames.title(index, cut), scaled)
    return _canvas.figure_of(panels[0])


def _panels(ax: Axes | None, shown: Sequence[Cut], columns: int) -> list[Axes]:
    """Axes for each cut in `shown`: those that the user gave, or those of a new figure."""
    import matplotlib.pyplot as plt

    if ax is not None:
        if len(shown) > 1:
            raise ModelError(
                "One ax holds one panel. Give a single time and plane, or leave ax out."
            )
        return [_canvas.axes(ax)]
    if len(shown) > _MOST_PANELS:
        raise ModelError(
            f"That is {len(shown):,} panels, and a figure holds {_MOST_PANELS}. Give fewer times "
            "or planes, or use rd.plot.movie."
        )
    rows = math.ceil(len(shown) / columns)
    columns = min(len(shown), columns)
    width, height = max(map(panel_size, shown))
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(len(shown))]


def _draw_curves(
    frames: Frames, picks: Sequence[int], ax: Axes | None, style: dict[str, Any]
) -> Figure:
    import matplotlib

    palette = matplotlib.colormaps.get_cmap(style.pop("cmap", "viridis"))
    ax = _canvas.axes(ax)
    for index, colour in zip(picks, palette(np.linspace(0, 0.9, len(picks))), strict=True):
        line = {"color": colour, "label": f"{frames.clock} = {frames.t[index]:g}", **style}
        ax.plot(frames.grid.coords[0], frames.read(index), **line)
    ax.set(xlabel="x", ylabel=frames.name, xlim=span(frames.grid, 0))
    _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)
