"""The names of arrays and axes, shared by stores and by xarray's datasets."""

from __future__ import annotations

import json
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rdcore._language.expr import AXES
from rdcore._version import __version__
from rdcore.errors import Error
from rdcore.grid import Grid
from rdcore.model import Model
from rdcore.network import Network

if TYPE_CHECKING:
    import xarray

Labelled = Mapping[str, tuple[Sequence[str], Any]]  # for each array, its axes and its values

# No folder can have these names on Windows.
_DEVICES = (
    "con",
    "prn",
    "aux",
    "nul",
    *(f"{port}{n}" for port in ("com", "lpt") for n in range(10)),
)


class Names:
    """A source of distinct names, which adds underscores to a name that is already taken.

    On disk, names that differ only in case count as the same, as they do in some file systems.
    """

    def __init__(self, *, on_disk: bool) -> None:
        self._key = str.casefold if on_disk else str
        self._taken = {"rdcore", "events", *_DEVICES} if on_disk else set()

    def __call__(self, name: str) -> str:
        while self._key(name) in self._taken:
            name += "_"
        self._taken.add(self._key(name))
        return name

    def each(self, names: Iterable[str]) -> list[str]:
        return list(map(self, names))


def node_labels(network: Network) -> NDArray[Any]:
    """The labels of the nodes: as whole numbers if they all are, and else as text."""
    if all(isinstance(node, numbers.Integral) and abs(int(node)) < 2**63 for node in network.nodes):
        return np.array(network.nodes, dtype=np.int64)
    return np.array([str(node) for node in network.nodes])


def space(grid: Grid | None, names: Names) -> tuple[list[str], dict[str, tuple[list[str], Any]]]:
    """The grid's axes, and its coordinates and mask."""
    if grid is None:
        return [], {}
    if isinstance(grid, Network):
        axis = names("node")
        return [axis], {axis: ([axis], node_labels(grid))}
    axes = names.each(AXES[: grid.ndim])
    coords: dict[str, tuple[list[str], Any]] = {
        axis: ([axis], each.ravel()) for axis, each in zip(axes, grid.coords, strict=True)
    }
    if grid.mask is not None:
        coords[names("mask")] = (axes, grid.mask)
    return axes, coords


def attributes(model: Model, **more: Any) -> dict[str, str]:
    """A description of the model and of `more`, as the flat text that netCDF can hold."""
    params = {
        name: value if isinstance(value, float) else "table" if callable(value) else "array"
        for name, value in model.params.items()
    }
    found = dict(equations=model.equations, params=json.dumps(params), rdcore_version=__version__)
    more |= {"impulses": list(model.impulses) or None, "noise": dict(model.noise) or None}
    return found | {key: str(value) for key, value in more.items() if value is not None}


def dataset(arrays: Labelled, coords: Labelled, attrs: Mapping[str, str]) -> xarray.Dataset:
    """An xarray dataset of these arrays, read into memory."""
    try:
        import xarray
    except ImportError:
        raise Error("to_xarray needs xarray. Install it with: pip install xarray") from None
    return xarray.Dataset(_in_memory(arrays), _in_memory(coords), dict(attrs))


def _in_memory(arrays: Labelled) -> Labelled:
    return {name: (axes, np.asarray(values)) for name, (axes, values) in arrays.items()}


def over_dataset(
    model: Model, over: Mapping[str, Any], arrays: Mapping[str, Any], last: str = ""
) -> xarray.Dataset:
    """A dataset of arrays with an axis for each entry of `over`, and perhaps one named `last`."""
    names = Names(on_disk=False)
    labels = names.each(arrays)
    axes = names.each([*over, last])
    found = {
        label: (axes[: np.ndim(values)], values)
        for label, values in zip(labels, arrays.values(), strict=True)
    }
    coords = {axis: ([axis], values) for axis, values in zip(axes, over.values(), strict=False)}
    return dataset(found, coords, attributes(model))
