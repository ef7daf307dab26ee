"""The phase plane: orbits, the flow, nullclines and equilibria."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language import features
from rdcore._language.expr import DELAYED, POSITION, TIME, values_of
from rdcore._run.definitions import readable_names
from rdcore.analysis._uniform.equilibria import Equilibrium, equilibria_in
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.surfaces import surfaces_of
from rdcore.errors import ModelError
from rdcore.model import Model, features_of, parsed, rebuilt
from rdcore.plot import _canvas
from rdcore.plot._series import draw_path, pieces
from rdcore.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SAMPLES = 300  # of the flow, along each axis
_MOST_IN_VIEW = 20  # equilibria, for the default limits to hold
_NULLCLINES = (("tab:green", "--"), ("tab:orange", "-."))
_MARKS: dict[str, dict[str, Any]] = {
    "stable": {"mfc": "black"},
    "saddle": {"mfc": "white", "mfcalt": "black", "fillstyle": "left"},
    "unstable": {"mfc": "white"},
    "center": {"mfc": "tab:cyan"},
    "degenerate": {"mfc": "0.65"},
    "singular": {"mfc": "tab:purple"},
}


def _plane_flow(model: Model) -> Kinetics | None:
    """The flow between impulses, if it is a fixed field in the plane."""
    rhs = parsed(model).rhs
    has_arrays = any(np.ndim(model.params[name]) for name in values_of(rhs, "param"))
    varies = has_arrays or any(each.depends & (TIME | POSITION | DELAYED) for each in rhs)
    if len(rhs) != 2 or varies or features.MAP in features_of(model):
        return None
    return Kinetics(rebuilt(model.equations, model.params))


def _limits_around_equilibria(flow: Kinetics, names: Sequence[str]) -> Array:
    """Limits that hold every non-negative equilibrium, with room around the positive ones."""
    found = equilibria_in(flow, np.array([[0, np.inf]] * 2), skips_continua=True)
    states = np.reshape([[each[name] for name in names] for each in found], (-1, 2))
    if len(states) > _MOST_IN_VIEW or not states.any():
        raise ModelError("Give the part of the plane to draw: limits=[(0, 1), (0, 2)].")
    highest = (states * np.where(states.all(axis=1), 2.5, 1.15)[:, None]).max(axis=0)
    typical = flow.typical_sizes()[[flow.variables.index(name) for name in names]]
    return np.column_stack([np.zeros(2), np.where(highest > 0, highest, typical)])


def _limits_around_orbits(solutions: Sequence[Solution], names: Sequence[str]) -> Array:
    limits = []
    for name in names:
        values = np.concatenate([part for each in solutions for part in pieces(each, name)])
        low = np.nanmin(values)
        high = np.nanmax(values)
        margin = 0.1 * (high - low or abs(high) or 1)
        limits.append((0 if 0 <= low < 4 * margin else low - margin, high + margin))
    return np.array(limits)


def _draw_flow(ax: Axes, flow: Kinetics, names: Sequence[str], limits: Array) -> None:
    """Draw the streamlines and the nullclines."""
    order = [flow.variables.index(name) for name in names]  # a swap, or not, so its own inverse
    x, y = (low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES for low, high in limits)
    states = np.stack(np.meshgrid(x, y), axis=-1)[..., order]
    rhs = flow(states)[0][..., order]
    u, v = np.ma.masked_invalid(rhs).transpose(2, 0, 1)
    ax.streamplot(x, y, u, v, color="0.8", linewidth=0.6, arrowsize=0.7, density=0.9, zorder=0)

    def draw_zeros(values: Array, colour: str, dashes: str, label: str | None) -> None:
        if values.min() < 0 < values.max():
            ax.contour(x, y, values, [0], colors=colour, linewidths=1, linestyles=dashes)
            ax.plot([], [], color=colour, linewidth=1, linestyle=dashes, label=label)

    # A rate that jumps across zero has no nullcline there, so one side of each jump is masked.
    at_jump = np.zeros(u.shape, dtype=bool)
    for gap in flow.table([each.gap for each in surfaces_of(flow)], states).transpose(2, 0, 1):
        is_first = "threshold" not in ax.get_legend_handles_labels()[1]
        draw_zeros(np.ma.masked_invalid(gap), "0.3", ":", "threshold" if is_first else None)
        at_jump[1:] |= np.diff(gap > 0, axis=0)
        at_jump[:, 1:] |= np.diff(gap > 0, axis=1)
    for component, name, style in zip((u, v), names, _NULLCLINES, strict=True):
        draw_zeros(np.ma.masked_where(at_jump, component), *style, f"d{name}/dt = 0")


def _equilibria(
    flow: Kinetics, names: Sequence[str], limits: Array, solutions: Sequence[Solution]
) -> list[Equilibrium]:
    """The isolated equilibria in view. With a conserved total, those that have an orbit's total."""
    box = limits[[names.index(name) for name in flow.variables]]
    flows = [flow]
    if len(flow.totals):
        ends = ([np.nanmean(each.final[name]) for name in flow.variables] for each in solutions)
        flows = [flow.holding(np.array(end)) for end in ends]
    return [found for each in flows for found in equilibria_in(each, box, skips_continua=True)]


def _mark_equilibria(ax: Axes, found: Sequence[Equilibrium], names: Sequence[str]) -> None:
    for equilibrium in found:
        kind = equilibrium.kind.split()[0]
        label = f"{kind}, sliding" if equilibrium.sliding else kind
        ax.plot(
            *(equilibrium[name] for name in names),
            "s" if equilibrium.sliding else "o",
            color="black",
            label=None if label in ax.get_legend_handles_labels()[1] else label,
            zorder=5,
            clip_on=False,
            **_MARKS[kind],
        )


def _solutions_of(source: Any) -> list[Solution]:
    if isinstance(source, Model):
        return []
    is_list = isinstance(source, list | tuple) and len(source) > 0
    solutions = list(source) if is_list else [source]
    for each in solutions:
        _canvas.require_type(each, Solution, "rd.solve, or a model")
    return solutions


def phase_portrait(
    source: Model | Solution | Sequence[Solution],
    variables: Sequence[str] | None = None,
    *,
    limits: ArrayLike | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw orbits in the plane of two variables, with their impulses dotted.

    If the model has just those two variables and does not depend on time, the flow between impulses
    is drawn too, with its nullclines and its equilibria. Stable ones are filled, saddles half
    filled and sliding ones square, and the legend names each kind.

    Parameters
    ----------
    source : Model, Solution or list of Solution
    variables : pair of str, optional
        Across and up; by default the first two.
    limits : two pairs of float, optional
        The ranges across and up. By default they hold the orbits, or else the equilibria.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    **style
        Passed to Matplotlib's ``plot`` for the orbits.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> model = rd.Model("u' = u*(1 - u - v); v' = v*(2*u - 1)")
    >>> figure = rd.plot.phase_portrait(model, limits=[(0, 1.2), (0, 1)])
    >>> figure.axes[0].get_xlabel()
    'u'
    """
    solutions = _solutions_of(source)
    model = source if isinstance(source, Model) else solutions[0].model
    names = list(variables or model.variables[:2])
    if len(set(names)) != 2 or len(names) != 2:
        raise ModelError("A phase portrait needs two variables. For one, use rd.plot.time_series.")
    known = readable_names(model) if solutions else model.variables
    names = [_canvas.require_variable(name, known) for name in names]
    flow = _plane_flow(model) if set(names) <= set(model.variables) else None
    if flow is None and not solutions:
        raise ModelError("This model is no fixed flow in a plane. Solve it, and pass the solution.")
    if limits is None:
        box = (
            _limits_around_orbits(solutions, names)
            if solutions or flow is None
            else _limits_around_equilibria(flow, names)
        )
    else:
        box = checks.real_array(limits, "limits")
    if box.shape != (2, 2) or not np.all(np.isfinite(box)) or np.any(box[:, 0] >= box[:, 1]):
        raise ModelError(f"limits must be [(left, right), (bottom, top)], not {limits!r:.60}.")

    ax = _canvas.axes(ax, (6.4, 4.6))
    for solution in solutions:
        draw_path(ax, solution, (names[0], names[1]), {"color": "tab:blue", **style})
    if flow is not None:
        _draw_flow(ax, flow, names, box)
        _mark_equilibria(ax, _equilibria(flow, names, box, solutions), names)
    ax.set(xlabel=names[0], ylabel=names[1], xlim=box[0], ylim=box[1])
    if ax.get_legend_handles_labels()[0]:
        _canvas.legend_beside(ax)
    return _canvas.figure_of(ax)
