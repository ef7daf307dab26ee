"""Dispersion curves and stability maps."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore.analysis import Dispersion, StabilityMap
from rdcore.analysis._uniform.stability_map import REGIONS
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REGION_STYLES = {
    "stable": ("#dcdcdc", "stable"),
    "turing": ("#a6cee3", "Turing"),
    "hopf": ("#fdbf6f", "Hopf"),
    "both": ("#cab2d6", "Turing and Hopf"),
    "wave": ("#b2df8a", "wave"),
    "unstable": ("#fb9a99", "saddle"),
    "undecided": ("#ffff99", "undecided"),
    "none": ("white", "no equilibrium"),
}
_CURVE_STYLES = {"turing": "#1f78b4", "hopf": "#e66101", "wave": "#33a02c", "fold": "0.3"}
_WAVENUMBERS = 400  # on a dispersion curve, by default


def _default_range(result: Dispersion) -> float:
    """The largest wavenumber to draw: somewhat past the unstable bands, if there are any."""
    landmarks = [*itertools.chain.from_iterable(result.bands)]
    if result.bands:
        landmarks.append(result.k_max)
    finite = [k for k in landmarks if 0 < k < math.inf]
    if finite:
        is_bounded = result.bands[-1][1] < math.inf
        return (1.25 if is_bounded else 4) * max(finite)
    # Else go on until the growth rate has fallen from its peak by the rate of the reactions.
    k = np.sqrt(result._linear_modes().log_spaced_q(16))
    rates = result.growth(k)
    reaction_rate = np.abs(result.equilibrium.eigenvalues[:1]).sum() or 1.0
    return float(k[np.flatnonzero(rates >= rates.max() - reaction_rate)[-1]] * 1.2)


def dispersion(
    result: Dispersion,
    k: ArrayLike | None = None,
    *,
    grid: Grid | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw the growth rate against the wavenumber, dashed where the perturbation oscillates.

    Parameters
    ----------
    result : Dispersion
        From `rd.analysis.dispersion`.
    k : array of shape (n,), optional
        The wavenumbers. By default they go from zero to a little beyond the unstable band.
    grid : Grid, optional
        Mark the growing modes of this grid.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure.
    **style
        Passed to Matplotlib's ``plot``. Give each a `label` to compare several on one `ax`.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> model = rd.Model("u' = laplace(u) + 2 - 5*u + u^2*v; v' = 8*laplace(v) + 4*u - u^2*v")
    >>> result = rd.analysis.dispersion(model)
    >>> rd.plot.dispersion(result, grid=rd.Grid(20, 50)).savefig("dispersion.png")
    """
    _canvas.require_type(result, Dispersion, "rd.analysis.dispersion")
    if k is None:
        k = np.linspace(0, _default_range(result), _WAVENUMBERS)
    else:
        k = checks.real_array(k, "k")
    if k.ndim != 1 or len(k) < 2:
        raise ModelError("k must be a list of wavenumbers, such as np.linspace(0, 2, 200).")
    rates = result.growth(k)
    oscillates = result.frequency(k) > 0
    is_junction = np.diff(
        oscillates, prepend=oscillates[0]
    )  # in both the solid and the dashed part
    ax = _canvas.axes(ax)
    (line,) = ax.plot(k, np.where(~oscillates | is_junction, rates, np.nan), **style)
    style = {key: value for key, value in style.items() if key not in ("ls", "c")}
    style.update(color=line.get_color(), linestyle="--", label=None)
    ax.plot(k, np.where(oscillates | is_junction, rates, np.nan), **style)
    ax.fill_between(k, np.maximum(rates, 0), color=line.get_color(), alpha=0.15, linewidth=0)
    if grid is not None:
        modes = result.modes(grid)
        ax.plot([m.k for m in modes], [m.growth for m in modes], ".", color="black", markersize=4)
    ax.axhline(0, color="0.5", linewidth=0.6)
    ax.set(xlabel="wavenumber k", ylabel="growth rate")
    ax.margins(x=0)
    if ax.get_legend_handles_labels()[0]:
        _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)


def stability_map(result: StabilityMap, *, ax: Axes | None = None, **style: Any) -> Figure:
    """Colour the plane of two parameters by region, with the bifurcation curves and crossings.

    Parameters
    ----------
    result : StabilityMap
        From `rd.analysis.stability_map`.
    ax : matplotlib.axes.Axes, optional
        Draw here instead of in a new figure.
    **style
        Passed to Matplotlib's ``pcolormesh``.

    Returns
    -------
    matplotlib.figure.Figure
        Call its ``savefig`` to keep it.

    Examples
    --------
    >>> text = "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = 8*laplace(v) + b*u - u^2*v"
    >>> over = {"a": np.linspace(0.3, 2.5, 12), "b": np.linspace(0.5, 6, 12)}
    >>> result = rd.analysis.stability_map(rd.Model(text, dict(a=2, b=4)), over)
    >>> legend = rd.plot.stability_map(result).axes[0].get_legend()
    >>> [entry.get_text() for entry in legend.texts]
    ['stable', 'Turing', 'Hopf', 'Turing and Hopf']
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    _canvas.require_type(result, StabilityMap, "rd.analysis.stability_map")
    (across, x), (up, y) = result.over.items()
    ax = _canvas.axes(ax, (7.0, 4.6))
    codes = np.select([result.region == name for name in REGIONS], list(range(len(REGIONS))))
    palette = ListedColormap([_REGION_STYLES[name][0] for name in REGIONS])
    shading = {"cmap": palette, "vmin": -0.5, "vmax": len(REGIONS) - 0.5, "rasterized": True}
    ax.pcolormesh(x, y, codes.T, **{**shading, **style})
    for kind, lines in result.curves.items():
        for line in lines:
            ax.plot(*line.T, color=_CURVE_STYLES[kind], linewidth=1.4)
    for point in result.crossings:
        ax.plot(point[across], point[up], "o", color="black", markersize=5)
    ax.set(xlabel=across, ylabel=up, xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    shown = (_REGION_STYLES[name] for name in REGIONS if name in result.region)
    patches = [Patch(facecolor=colour, edgecolor="0.6", label=text) for colour, text in shown]
    _canvas.legend_beside(ax, handles=patches)
    return _canvas.figure_of(ax)
