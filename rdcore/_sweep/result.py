"""The result of a sweep."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.tokens import plain_name
from rdcore._run import dataframes, labels
from rdcore._run.definitions import States, readable_names
from rdcore.errors import ModelError, UnknownNameError
from rdcore.grid import Grid
from rdcore.model import Model, parsed
from rdcore.table import Table

if TYPE_CHECKING:
    import xarray
    from pandas import DataFrame

MEASURE = "measure"  # the name of a measure that is not a mapping


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """The runs of `rd.sweep`. Every array has one leading axis for each entry of `over`.

    ``result["u"]`` has shape ``(*shape, len(t), *grid.shape)``, for a definition too. With a
    measure it holds only what that returned: ``result["spots"]`` for a mapping's entries, and else
    `measure`.

    Attributes
    ----------
    model : Model
    grid : Grid or None
    over : dict
        The values along each axis; for "initial", their indices in the list.
    shape : tuple of int
    t : array
        The times of the frames. A member that ends early holds its last state from then on.
    t_final : array
        When each member ended; NaN for one that failed.
    seed : int or None
        The one that all members had, if seeds were not swept.
    failures : dict
        The reason for each index that failed or has not been run. Its numbers are NaN, and its text
        is empty.
    """

    model: Model
    grid: Grid | None
    over: dict[str, NDArray[Any]]
    t: Array
    t_final: Array
    seed: int | None
    failures: dict[Any, str]
    _arrays: dict[str, Any]
    _finals: dict[str, Any]  # empty with a measure
    _rtol: float = 0.0  # of the runs; 0.1.0 pickled none
    _tables: dict[str, list[Table]] | None = None  # of each axis that numbers tables

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return self.t_final.shape

    @property
    def final(self) -> dict[str, Array]:
        """Each variable at the end of each run, with shape ``(*shape, *grid.shape)``."""
        if not self._finals:
            raise ModelError("This sweep kept only its measure. Have that return the final state.")
        return self._states(self.t_final, self._finals).as_dict()

    def _states(self, t: Array, arrays: dict[str, Any]) -> States:
        """The states in these arrays, with each member's parameters. `t` has their leading axes."""
        tables = {name: np.fromiter(each, object) for name, each in (self._tables or {}).items()}
        params = {
            name: values.reshape(-1, *[1] * (t.ndim - 1 - axis))
            for axis, (name, values) in enumerate((self.over | tables).items())
            if name in self.model.params
        }
        fields = [arrays[name] for name in self.model.variables]
        return States(self.model, self.grid, t, fields, params, self._rtol)

    @property
    def measure(self) -> Any:
        """What the measure returned, as one array; for a mapping, a dict of arrays."""
        if self._finals:
            raise ModelError("This sweep had no measure=. Its frames are in result['u'].")
        return self._arrays[MEASURE] if list(self._arrays) == [MEASURE] else dict(self._arrays)

    def __getitem__(self, name: str) -> Any:
        for key in (name, plain_name(str(name))):
            if key in self._arrays:
                return self._arrays[key]
        if self._finals and plain_name(str(name)) in parsed(self.model).system.definitions:
            return self._states(np.minimum(self.t, self.t_final[..., None]), self._arrays)[name]
        kept = "" if self._finals else " It kept only its measure."
        choices = checks.choices(name, readable_names(self.model) if self._finals else self)
        raise UnknownNameError(f"The sweep has no {name!r}.{kept} {choices}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def to_xarray(self) -> xarray.Dataset:
        """Convert the frames or the measure to an xarray Dataset, which can write netCDF and CSV.

        Returns
        -------
        xarray.Dataset
            One array for each variable or measured quantity, with a named axis for each entry of
            `over`.

        Examples
        --------
        >>> decay = rd.Model("du/dt = -k*u", dict(k=1))
        >>> rd.sweep(decay, {"u": 1}, 1, {"k": [1, 2]}).to_xarray()["u"].dims
        ('k', 't')
        """
        for name, values in self._arrays.items():
            if values.dtype == object:
                raise ModelError(f"{name} holds objects. Measure numbers, text or arrays instead.")
        shapes = {name: values.shape[len(self.shape) :] for name, values in self._arrays.items()}
        layout = Layout(self, shapes, has_frames=bool(self._finals), on_disk=False)
        arrays = {layout.names[k]: (layout.dims[k], values) for k, values in self._arrays.items()}
        return labels.dataset(arrays, layout.coords, labels.attributes(self.model, seed=self.seed))

    def to_dataframe(self, names: str | Iterable[str] | None = None) -> DataFrame:
        """Convert the frames or the measure to a pandas table.

        Parameters
        ----------
        names : str or list of str, optional
            The variables and definitions, or the measured quantities, to list. By default all the
            variables, or all that was measured.

        Returns
        -------
        pandas.DataFrame
            The columns are the entries of `over`, then ``t`` and the grid's axes, then the names.
            With a measure there is a row for each member, or for each entry of its arrays.

        Examples
        --------
        >>> decay = rd.Model("du/dt = -k*u", dict(k=1))
        >>> result = rd.sweep(decay, {"u": 1}, 1, {"k": [1, 2]}, measure=lambda sol: sol.final)
        >>> result.to_dataframe().round(3)
             k      u
        0  1.0  0.368
        1  2.0  0.135
        """
        columns = {name: self[name] for name in dataframes.chosen(names, self)}
        if self._finals:
            over = dataframes.with_axis(self.over, "t", self.t)
            return dataframes.dataframe(over, columns, self.grid)
        shapes = {values.shape[len(self.shape) :] for values in columns.values()} - {()}
        if len(shapes) > 1:
            raise ModelError(
                "The measured arrays differ in shape, so they make no one table. List those that "
                f"belong together, as in to_dataframe([{next(iter(columns))!r}])."
            )
        shape = next(iter(shapes), ())
        if self.grid and shape == self.grid.shape:
            return dataframes.dataframe(self.over, columns, self.grid)
        indices = {f"index_{axis}": np.arange(count) for axis, count in enumerate(shape)}
        return dataframes.dataframe(self.over | indices, columns)

    def __repr__(self) -> str:
        axes = " × ".join(f"{len(values)} {name}" for name, values in self.over.items())
        failed = f"; {len(self.failures)} failed or not run" if self.failures else ""
        return f"<Sweep over {axes}: {', '.join(self)}{failed}>"


class Layout:
    """The names of a sweep's arrays and axes. `shapes` holds each array's shape for one member."""

    def __init__(
        self, sweep: Any, shapes: dict[str, tuple[int, ...]], *, has_frames: bool, on_disk: bool
    ) -> None:
        unique = labels.Names(on_disk=on_disk)
        self.names = dict(zip(shapes, unique.each(shapes), strict=True))
        self.axes = unique.each(sweep.over)
        self.coords = {
            axis: ([axis], values)
            for axis, values in zip(self.axes, sweep.over.values(), strict=True)
        }
        time = unique("t")
        self.space, space_coords = labels.space(sweep.grid, unique)
        grid_shape = sweep.grid.shape if sweep.grid else None
        self.dims = {}
        for key, shape in shapes.items():
            member_dims = [unique(f"{key}_{axis}") for axis in range(len(shape))]
            if has_frames:
                member_dims = [time, *self.space]
            elif shape == grid_shape:
                member_dims = self.space
            self.dims[key] = [*self.axes, *member_dims]
        if has_frames or grid_shape in shapes.values():
            self.coords |= space_coords
        if has_frames:
            self.coords[time] = ([time], sweep.t)
