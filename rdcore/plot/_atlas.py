"""The patterns of a sweep, laid over the stability map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore import analysis
from rdcore._base.checks import Array
from rdcore._run.definitions import readable_names
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.plot import _canvas, _linear
from rdcore.plot._panels import value_range
from rdcore.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_THUMBNAIL_FRACTION = 0.8  # of the gap between neighbouring parameter values
_UNIFORM_RTOL = 0.02  # a field that varies by less than this fraction is drawn as uniform
_MAP_POINTS = 120  # along each axis of the default stability map


def _final_fields(result: Sweep, variable: str | None) -> tuple[str, Any]:
    """The variable's name and its field in every member, from the final states or the measure."""
    kept = result.final if result._finals else result._arrays
    name = next(iter(kept)) if variable is None else variable
    name = _canvas.require_variable(name, readable_names(result.model) if result._finals else kept)
    fields = kept[name]
    grid = result.grid
    if len(result.over) != 2 or not result.over.keys() <= result.model.params.keys():
        raise ModelError("An atlas needs a sweep over exactly two parameters.")
    if grid is None or grid.ndim != 2 or fields.shape != (*result.shape, *grid.shape):
        raise ModelError(
            "An atlas needs runs on a 2D grid, or a measure that returns their fields."
        )
    return name, fields


def _gap(values: Array) -> float:
    """The smallest distance between two values. A single value gives its own size, or 1."""
    widest = np.ptp(values) or abs(values[0]) or 1
    return float(np.diff(np.unique(values)).min(initial=widest))


def _limits(values: Array) -> tuple[float, float]:
    """The range of a parameter, with room for the thumbnails at its ends."""
    margin = _gap(values) / 2
    return values.min() - margin, values.max() + margin


def _default_map(result: Sweep) -> analysis.StabilityMap:
    if result._tables:
        raise ModelError("A sweep over tables has no stability map. Pass stability=False.")
    over = {}
    for name, values in result.over.items():
        low, high = _limits(values)
        if values.min() > 0:  # a positive parameter stays positive
            low = max(low, values.min() / 100)
        over[name] = np.linspace(low, high, _MAP_POINTS)
    return analysis.stability_map(result.model, over)


def _draw_thumbnail(box: Axes, grid: Grid, values: Array, style: dict[str, Any]) -> None:
    field = np.where(True if grid.mask is None else grid.mask, values, np.nan)
    low, high = value_range([field])
    if high - low < _UNIFORM_RTOL * max(abs(low), abs(high)):
        low, high = value_range([np.array([high])])
        field = np.where(np.isnan(field), np.nan, (low + high) / 2)
    scale = {} if "norm" in style else {"vmin": low, "vmax": high}
    extent = (0, grid.size[0], 0, grid.size[1])
    box.imshow(field.T, **{"origin": "lower", "extent": extent, **scale, **style})
    box.set_axis_off()
    box.set_in_layout(False)
    box.set_title("", y=1)  # or Matplotlib lays out the hidden ticks, to place it above them


def atlas(
    result: Sweep,
    variable: str | None = None,
    *,
    stability: analysis.StabilityMap | bool = True,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw the final state of each run of a two-parameter sweep on the stability map.

    Parameters
    ----------
    result : Sweep
        Runs on a 2D grid. A member that failed is marked with a cross.
    variable : str, optional
        By default the first. Each thumbnail has its own colour scale, unless `vmin` and `vmax` are
        given. A field that varies by under 2% is drawn as uniform.
    stability : StabilityMap or bool, default True
        The map to draw beneath. True computes it, and False leaves it out.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure.
    **style
        Passed to Matplotlib's ``imshow``.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> model = rd.Model("du/dt = D*laplace(u) - k*u", dict(D=1, k=1))
    >>> over = {"D": [0.5, 1], "k": [1, 2]}
    >>> result = rd.sweep(model, {"u": "x*y"}, 1, over, grid=rd.Grid((8, 8), 8))
    >>> rd.plot.atlas(result, stability=False).axes[0].get_title()
    'u at t = 1'
    """
    _canvas.require_type(result, Sweep, "rd.sweep")
    name, fields = _final_fields(result, variable)
    assert result.grid is not None
    (across, x), (up, y) = result.over.items()
    beneath = _default_map(result) if stability is True else stability
    if beneath and list(getattr(beneath, "over", ())) != [across, up]:
        raise ModelError(f"stability must be a map over {across} and {up}, in that order.")
    ax = _canvas.axes(ax, (9.6, 7.8))
    if beneath:
        _linear.stability_map(beneath, ax=ax)
    width = _THUMBNAIL_FRACTION * _gap(x)
    height = _THUMBNAIL_FRACTION * _gap(y)
    for i, j in np.ndindex(*result.shape):
        if (i, j) in result.failures:
            ax.plot(x[i], y[j], "x", color="black")
            continue
        bounds = (x[i] - width / 2, y[j] - height / 2, width, height)
        box = ax.inset_axes(bounds, transform=ax.transData, zorder=1.5)
        _draw_thumbnail(box, result.grid, fields[i, j], style)
    ax.set(
        title=f"{name} at t = {np.nanmax(result.t_final):g}",
        xlabel=across,
        ylabel=up,
        xlim=_limits(x),
        ylim=_limits(y),
    )
    return _canvas.figure_of(ax)
