"""Results as pandas tables: a column for each coordinate and quantity, a row for each point."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore._base import machine
from rdcore._run import labels
from rdcore.errors import Error, ModelError
from rdcore.grid import Grid

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = Mapping[str, Any]

_BYTES_PER_ENTRY = 24.0  # with the copies that are made on the way


def chosen(names: str | Iterable[str] | None, default: Iterable[str]) -> list[str]:
    """The names that a user has asked for, as one name or as several."""
    if names is None:
        return list(default)
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not listed:
        raise ModelError("names is empty. List some, or leave it out for all the variables.")
    return listed


def with_axis(over: Columns, name: str, values: Any) -> Columns:
    """One more axis after those of a sweep, which may have taken its name."""
    return {**over, labels.Names(on_disk=False).each([*over, name])[-1]: values}


def dataframe(
    over: Columns, quantities: Columns, grid: Grid | None = None, notes: Columns | None = None
) -> DataFrame:
    """A row for each combination of the values in `over` and each cell of the habitat.

    A quantity has an axis for each entry of `over`, and then the grid's. A note has only the first
    few of those. Quantities keep their names, and any other column with one gets an underscore.
    """
    try:
        import pandas
    except ImportError:
        raise Error("to_dataframe needs pandas. Install it with: pip install pandas") from None
    notes = notes or {}
    unique = labels.Names(on_disk=False)
    names = unique.each(quantities)
    axes = dict(zip(unique.each(over), over.values(), strict=True))
    space, coords = labels.space(grid, unique)
    axes |= {axis: coords[axis][1] for axis in space}
    shape = tuple(map(len, axes.values()))
    needed = _BYTES_PER_ENTRY * math.prod(shape) * (len(axes) + len(names) + len(notes))
    machine.require_memory(needed, "The table", "Ask for fewer names, or index the arrays.")

    columns = {
        axis: np.reshape(values, (1,) * k + (-1,)) for k, (axis, values) in enumerate(axes.items())
    }
    columns |= zip(names, quantities.values(), strict=True)
    columns |= zip(unique.each(notes), notes.values(), strict=True)
    rows = np.broadcast_to(True if grid is None or grid.mask is None else grid.mask, shape)
    return pandas.DataFrame({name: _in_rows(values, rows) for name, values in columns.items()})


def _in_rows(values: Any, rows: Any) -> Any:
    """The chosen entries of an array, which is repeated along the last axes if it lacks them."""
    array = np.asarray(values)
    padded = array.reshape(array.shape + (1,) * (rows.ndim - array.ndim))
    return np.broadcast_to(padded, rows.shape)[rows]


def kinds_along(count: int, bifurcations: Sequence[Any]) -> Any:
    """For each point of a branch the kind of its bifurcation, or an empty string."""
    kinds = {each.index: each.kind for each in bifurcations}
    return [kinds.get(index, "") for index in range(count)]
