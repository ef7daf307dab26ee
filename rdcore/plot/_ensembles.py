"""Orbit diagrams, basins of attraction, and the statistics of stochastic paths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore._language import features
from rdcore._run.definitions import formula_of
from rdcore.analysis import Attractor, Basins, Ensemble, OrbitDiagram
from rdcore.errors import ModelError
from rdcore.model import features_of
from rdcore.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = 9  # in the palette of the basins; further attractors share the last
_MOST_COORDINATES = 4  # of an equilibrium, in a legend


def orbit_diagram(
    diagram: OrbitDiagram, variable: str | None = None, *, ax: Axes | None = None, **style: Any
) -> Figure:
    """Draw the samples of one variable against the swept parameter.

    Parameters
    ----------
    diagram : OrbitDiagram
        From `rd.analysis.orbit_diagram`, over one parameter.
    variable : str, optional
        By default the first.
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
    >>> logistic = rd.Model("x[n+1] = r*x*(1 - x)", dict(r=3))
    >>> over = {"r": np.linspace(2.8, 4, 100)}
    >>> diagram = rd.analysis.orbit_diagram(logistic, {"x": 0.3}, over, transient=200, keep=32)
    >>> rd.plot.orbit_diagram(diagram).savefig("orbits.png")
    """
    _canvas.require_type(diagram, OrbitDiagram, "rd.analysis.orbit_diagram")
    name = diagram.model.variables[0] if variable is None else variable
    name = _canvas.require_variable(name, diagram.model.variables)
    if len(diagram.over) != 1:
        raise ModelError("This draws a sweep of one parameter. For two, draw .period as an image.")
    ((param, values),) = diagram.over.items()
    samples = diagram[name]
    size = float(np.clip(600 / len(values), 0.7, 4))  # about one column's width, in points
    dots = {
        "marker": ".",
        "linestyle": "",
        "markersize": size,
        "markeredgewidth": 0,
        "color": "black",
        "rasterized": True,
    }
    ax = _canvas.axes(ax, (7.2, 4.2))
    ax.plot(np.repeat(values, samples.shape[1]), samples.ravel(), **{**dots, **style})
    if features.MAP in features_of(diagram.model):
        label = name
    elif diagram.model.impulses:
        label = f"{name} after an impulse"
    else:
        label = f"maxima of {name}"
    ax.set(xlabel=param, ylabel=label)
    ax.margins(x=0)
    return _canvas.figure_of(ax)


def _describe(attractor: Attractor) -> str:
    """A legend entry: the coordinates of an equilibrium, or else the period."""
    if attractor.period == 1:
        shown = list(attractor.states.values())[:_MOST_COORDINATES]
        # Adding zero turns -0.0 into 0.0.
        values = (f"{round(float(states[0]), 6) + 0:.3g}" for states in shown)
        return f"({', '.join(values)})"
    return f"period {attractor.period}" if attractor.period else "no period"


def basins(result: Basins, *, ax: Axes | None = None, **style: Any) -> Figure:
    """Colour a plane of initial conditions by attractor, and mark the attractors.

    An initial condition whose run failed is left blank.

    Parameters
    ----------
    result : Basins
        From `rd.analysis.basins`, over two variables.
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
    >>> rivals = rd.Model("u[n+1] = 2*u/(1 + u + 2*v); v[n+1] = 2*v/(1 + v + 2*u)")
    >>> over = {"u": np.linspace(0.1, 1, 10), "v": np.linspace(0.15, 1.05, 10)}
    >>> rd.plot.basins(rd.analysis.basins(rivals, over)).axes[0].get_xlabel()
    'initial u'
    """
    import matplotlib
    from matplotlib.patches import Patch

    _canvas.require_type(result, Basins, "rd.analysis.basins")
    if len(result.over) != 2:
        raise ModelError(f"This draws basins over two variables, not {len(result.over)}.")
    (across, x), (up, y) = result.over.items()
    ax = _canvas.axes(ax, (6.8, 4.6))
    palette = matplotlib.colormaps["Pastel1"]
    shades = np.ma.masked_less(np.minimum(result.labels, _COLOURS - 1), 0).T
    shading = {"cmap": palette, "vmin": -0.5, "vmax": _COLOURS - 0.5, "rasterized": True}
    ax.pcolormesh(x, y, shades, **{**shading, **style})
    ax.set(xlabel=f"initial {across}", ylabel=f"initial {up}")
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # an attractor outside must not widen the view
    handles = []
    for k, attractor in enumerate(result.attractors[:_COLOURS]):
        is_shared = k == _COLOURS - 1 and len(result.attractors) > _COLOURS
        label = "others" if is_shared else _describe(attractor)
        handles.append(Patch(color=palette(k), label=label))
        states = attractor.states
        size = 6 if attractor.period else 2
        ax.plot(states[across], states[up], "o", color="black", mfc=palette(k), markersize=size)
    _canvas.legend_beside(ax, handles=handles)
    return _canvas.figure_of(ax)


def ensemble(
    result: Ensemble,
    variables: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw the mean against time, in bands that hold the middle half and 90% of the paths.

    Parameters
    ----------
    result : Ensemble
        From `rd.analysis.ensemble`.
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
    >>> model = rd.Model("du/dt = u*(1 - u)", noise={"u": "0.1*u"})
    >>> paths = rd.analysis.ensemble(model, {"u": 0.1}, 8, 50, dt=0.05, seed=1)
    >>> rd.plot.ensemble(paths).savefig("ensemble.png")
    """
    _canvas.require_type(result, Ensemble, "rd.analysis.ensemble")
    names = [variables] if isinstance(variables, str) else list(variables or result.mean)
    for name in names:
        formula_of(result.model, name)  # refuses a name that cannot be read
    ax = _canvas.axes(ax)
    bands = result.quantile([[0.05, 0.95], [0.25, 0.75]])
    for name in names:
        (line,) = ax.plot(result.t, result.mean[name], **{"label": name, **style})
        for low, high in bands[name]:
            ax.fill_between(result.t, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(xlabel="t", ylabel=_canvas.axis_label(names))
    ax.margins(x=0)
    if len(names) > 1:
        _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)
