"""Place an xarray DataArray on a grid, by the names of its dimensions and by its coordinates.

That takes two steps, since a model gets its parameters before it meets a grid. `in_order` makes a
plain array, and keeps the labels aside; `place` checks them against the grid.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.errors import ModelError

# Each dimension's name and its coordinates, if it has any. Models are pickled with these.
Dimensions = dict[str, NDArray[Any] | None]

_AXES = {
    **dict.fromkeys(("x", "lon", "long", "longitude", "easting"), "x"),
    **dict.fromkeys(("y", "lat", "latitude", "northing"), "y"),
    "z": "z",
}
_UNNAMED = re.compile(r"dim_\d+")  # xarray's own names for the axes of a plain array
_CELL_FRACTION = 0.01  # by which a coordinate may miss the centre of its cell


def axis_of(dimension: object) -> str | None:
    """The axis that a name stands for. `to_xarray` adds an underscore to a name that is taken."""
    return _AXES.get(str(dimension).lower().rstrip("_"))


def in_order(value: Any) -> tuple[Any, Dimensions]:
    """A DataArray's values on axes x, y, z with rising coordinates, and its dimensions.

    A pandas Series has one, whose labels may name nodes. Any other value comes back as it is.
    """
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.Series):
        return value, {"index": np.array([str(label) for label in value.index])}
    xarray = sys.modules.get("xarray")  # there is no DataArray unless the user has imported it
    if xarray is None or not isinstance(value, xarray.DataArray):
        return value, {}
    if all(_UNNAMED.fullmatch(str(name)) for name in value.dims):
        return value.values, {}
    if any(map(axis_of, value.dims)):
        value = value.squeeze([d for d in value.dims if not axis_of(d) and value.sizes[d] == 1])
        value = value.transpose(*sorted(value.dims, key=lambda name: axis_of(name) or ""))
        value = value.sortby([d for d in value.dims if axis_of(d) and d in value.coords])
    return value.values, {
        str(name): np.array(value[name]) if name in value.coords else None for name in value.dims
    }


def of_data_frame(value: Any) -> Dimensions:
    """The labels of a matrix that is a pandas DataFrame. Any other value has none."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(value, pandas.DataFrame)):
        return {}
    return {axis: np.array(list(map(str, getattr(value, axis)))) for axis in ("index", "columns")}


def _span(points: NDArray[Any]) -> str:
    return f"{len(points)} from {points[0]:.10g} to {points[-1]:.10g}"


def _are_centres(given: NDArray[Any], centres: Array, width: float) -> bool:
    if given.dtype.kind not in "iuf" or len(given) != len(centres):
        return False
    rounding = np.spacing(np.abs(given).max()) if given.dtype.kind == "f" else 0
    return bool(np.all(np.abs(given - centres) <= _CELL_FRACTION * width + rounding))


def _require_centres(given: NDArray[Any], centres: Array, width: float, what: str) -> None:
    """Refuse coordinates that are not the centres of the cells along an axis."""
    if given.dtype.kind not in "iuf" or not len(given):
        raise ModelError(f"{what} are not numbers. Give the cells' centres, or drop them.")
    if not _are_centres(given, centres, width):
        raise ModelError(
            f"{what} are {_span(given)}, but the centres of the grid's cells are {_span(centres)}. "
            "Give the grid the size, shape and origin of the data, or interpolate the data to "
            "grid.coords with the DataArray's interp."
        )


def place(
    array: Array, dimensions: Dimensions, cells: Mapping[str, tuple[Array, float]], what: str
) -> Array:
    """An array from `in_order`, with length one along each axis of the grid that it lacks.

    `cells` has the centres and the width of the cells along each axis.
    """
    names = list(dimensions)
    if not any(map(axis_of, names)) and len(names) == len(cells) == 1:
        # Whatever its name, it lies along the one axis, though perhaps from the far end.
        points = dimensions[names[0]]
        is_reversed = points is not None and _are_centres(points[::-1], *cells["x"])
        return array[::-1] if is_reversed else array
    shape = dict.fromkeys(cells, 1)
    unused = dict(cells)
    for name, length in zip(names, array.shape, strict=True):
        axis = axis_of(name)
        if axis not in cells and length == 1:
            continue
        if axis is None or axis not in unused:
            raise ModelError(
                f"{what} has the dimensions {', '.join(names)}, but the grid has the axes "
                f"{', '.join(cells)}. Rename {name!r} with the DataArray's rename, or pick one "
                "layer along it with sel."
            )
        centres, width = unused.pop(axis)
        if (given := dimensions[name]) is not None:
            _require_centres(given, centres, width, f"{what} does not fit: its {name} coordinates")
        elif length not in (1, len(centres)):
            raise ModelError(
                f"{what} has {length} values along {name}, but the grid has {len(centres)} cells "
                "there. Give one value for each cell."
            )
        shape[axis] = length
    return array.reshape(tuple(shape.values()))


def on_nodes(array: Array, dimensions: Dimensions, nodes: Sequence[Hashable], what: str) -> Array:
    """A vector or a matrix from `in_order`, with each labelled axis in the order of the nodes."""
    wanted = list(map(str, nodes))  # as `to_xarray` has labels that are not whole numbers
    for axis, labels in enumerate(dimensions.values()):
        if labels is None:
            continue
        rows = {str(label): row for row, label in enumerate(labels)}
        missing = [node for node in wanted if node not in rows]
        if missing and wanted == list(map(str, range(len(wanted)))):
            continue  # the network has no names to match these with
        if missing or len(labels) != len(wanted):
            fault = f"no value for the node {missing[0]}" if missing else f"{len(labels)} labels"
            raise ModelError(
                f"{what} has {fault}. Label it with each of the network's {len(wanted)} .nodes "
                "once, or pass a plain array in their order."
            )
        array = array.take([rows[node] for node in wanted], axis)
    return array
