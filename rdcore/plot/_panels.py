"""A field as an image with its colour bar, in real coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import AXES
from rdcore.network import Network
from rdcore.plot._frames import Cut, span
from rdcore.plot._nodes import draw_nodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.image import AxesImage

_ROUNDING_RTOL = 1e-11  # values that differ by less are drawn as equal
_LONG_COORDINATES = (1e4, 1e8)  # beyond these, Matplotlib's power of ten reads better


def value_range(fields: Iterable[Array]) -> tuple[float, float]:
    """The least and greatest values, moved apart if only rounding separates them."""
    low = math.inf
    high = -math.inf
    for field in fields:
        shown = np.isfinite(field)
        low = float(field.min(initial=low, where=shown))
        high = float(field.max(initial=high, where=shown))
    if low > high:
        return 0.0, 1.0
    if high - low <= _ROUNDING_RTOL * abs(high):
        margin = 0.1 * (abs(high) or 1)
        return high - margin, high + margin
    return low, high


def with_scale(style: dict[str, Any], fields: Iterable[Array]) -> dict[str, Any]:
    """Add to `style` one colour scale for all of `fields`. Limits that the user set are kept."""
    limits = {key: style[key] for key in ("vmin", "vmax") if style.get(key) is not None}
    norm = style.get("norm")
    if len(limits) == 2 or not (norm is None or isinstance(norm, str)):
        return style
    if norm == "log":
        fields = (field[field > 0] for field in fields)
    low, high = value_range(fields)
    # A single limit from the user may lie beyond all the values.
    low = min(low, limits.get("vmax", low))
    high = max(high, limits.get("vmin", high))
    return {**style, "vmin": low, "vmax": high, **limits}


def panel_size(cut: Cut) -> tuple[float, float]:
    """The width and height of one panel in inches, with its labels and colour bar."""
    if isinstance(cut.grid, Network):
        return 3.8, 3.2
    width, height = (cut.grid.size[axis] for axis in cut.axes)
    aspect = min(max(height / width, 0.4), 2)
    return 3.8, 0.75 + 2.45 * aspect  # the labels, and the image


def add_colour_bar(ax: Axes, colours: ScalarMappable, label: str = "") -> None:
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
    if hasattr(bar.formatter, "set_useOffset"):  # a logarithmic scale has no offset
        bar.formatter.set_useOffset(False)


def label_coordinates(ax: Axes) -> None:
    """Write a map's large coordinates, such as UTM's, in full, and few enough to fit."""
    for axis, (low, high) in zip("xy", (ax.get_xlim(), ax.get_ylim()), strict=True):
        if _LONG_COORDINATES[0] <= max(abs(low), abs(high)) < _LONG_COORDINATES[1]:
            ax.ticklabel_format(axis=axis, style="plain", useOffset=False)  # type: ignore[arg-type]
            ax.locator_params(axis, nbins=3)  # type: ignore[arg-type]


def draw_panel(
    ax: Axes, cut: Cut, layer: Array, title: str, style: dict[str, Any]
) -> ScalarMappable:
    """Draw the values in a cut: on a network's nodes, or else as an image."""
    scaled = with_scale(style, [layer])
    colours: ScalarMappable
    if isinstance(cut.grid, Network):
        colours = draw_nodes(ax, cut.grid, layer, scaled)
    else:
        colours = _draw_image(ax, cut, layer, scaled)
    ax.set(title=title)
    label_coordinates(ax)
    add_colour_bar(ax, colours)
    return colours


def _draw_image(ax: Axes, cut: Cut, layer: Array, style: dict[str, Any]) -> AxesImage:
    """It is true to scale, unless it is very long and thin."""
    across, up = cut.axes
    geometry: dict[str, Any] = {
        "origin": "lower",
        "extent": (*span(cut.grid, across), *span(cut.grid, up)),
        "aspect": "equal" if 0.1 <= cut.grid.size[up] / cut.grid.size[across] <= 10 else "auto",
    }
    image = ax.imshow(layer.T, **{**geometry, **style})
    ax.set(xlabel=AXES[across], ylabel=AXES[up])
    return image
