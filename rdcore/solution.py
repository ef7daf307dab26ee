"""The result of a run."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.tokens import plain_name
from rdcore._run import dataframes, labels, pickling
from rdcore._run.definitions import States
from rdcore._run.events import Events as Events
from rdcore._run.options import Call
from rdcore._run.restart import RestartState
from rdcore.errors import UnknownNameError
from rdcore.grid import Grid
from rdcore.model import Model
from rdcore.network import Network

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure
    from pandas import DataFrame

__all__ = ["Solution"]

Events.__module__ = __name__  # by which pickles name it

# The suffixes of files that a user may expect `save` to write.
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".parquet", ".json", ".nc", ".h5")


@dataclass(frozen=True)
class Stats(Mapping[str, Any]):
    """The method and the cost of a run.

    Read an entry as ``stats.steps`` or as ``stats["steps"]``.

    Attributes
    ----------
    method : str
        The method that ran. If "auto" changed method, each that it used, as in "adi+imex" or
        "dop853+rosenbrock".
    steps : int
        The time steps taken.
    rejected : int
        Steps that were tried and thrown away.
    evaluations : int
        How often the right-hand side was evaluated over the whole state.
    threads : int
        The number of threads used.
    kernel : str
        ``"llvm"`` for compiled kernels, ``"evaluator"`` for the portable ones. Without a grid the
        evaluator may stand in for ``"llvm"`` at first, with the same bits.
    seconds : float
        The elapsed time of the whole call, compiling included.
    """

    method: str
    steps: int
    rejected: int
    evaluations: int
    threads: int
    kernel: str
    seconds: float

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


def variable_index(variables: tuple[str, ...], name: object) -> int:
    """The index of a variable. An unknown name raises an error that lists the variables."""
    if isinstance(name, str) and plain_name(name) in variables:
        return variables.index(plain_name(name))
    raise UnknownNameError(f"There is no variable {name!r}. {checks.choices(name, variables)}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The frames that a run saved. ``sol["u"]`` has shape ``(len(sol.t), *grid.shape)``.

    A definition is read by its name too, and is computed from the frames each time.
    `rd.solve` makes these. Pass one back to it as `initial` to continue the run.

    Attributes
    ----------
    t : array
        The times of the frames.
    t_final : float
        The time at which the run ended, whether or not a frame was saved there.
    model : Model
        The model that was run.
    grid : Grid or None
        The grid that it ran on, if any.
    seed : int or None
        The seed that was given or drawn, which repeats the run; None without noise.
    is_steady : bool
        Whether `until_steady` ended the run.
    is_finished : bool
        False if the run failed or was stopped.
    events : Events
        The times of the impulses, and the states before and after.
    stats : Stats
        The method, steps, threads, kind of kernel and seconds.
    error : array or None
        With ``accuracy=``, the estimated error of each frame against the equations themselves, as a
        share of each variable's range over the run. Otherwise None.
    """

    t: Array
    t_final: float
    is_steady: bool
    is_finished: bool
    model: Model
    grid: Grid | None
    seed: int | None
    events: Events
    stats: Stats
    error: Array | None = None
    _frames: Any  # for each variable an array of (times, *grid.shape), which may be on disk
    _final: Array  # (variables, *grid.shape)
    _restart: RestartState | None  # None if the run was killed
    _call: Call

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self.model.variables

    @property
    def final(self) -> dict[str, Array]:
        """Each variable at `t_final`: an array of the grid's shape, or a number without a grid.

        A definition can be looked up too, but is not among the keys.
        """
        return self._states(self.t_final, self._final).as_dict()

    def _states(self, t: float | Array, fields: Any) -> States:
        is_finer = self.error is not None or "spectral" in self.stats.method
        rtol = self._call.options.rtol
        return States(self.model, self.grid, t, fields, rtol=rtol, is_finer_than_grid=is_finer)

    def __getitem__(self, name: str) -> Array:
        frames: Array = self._states(self.t, self._frames)[name]
        return frames

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def to_xarray(self) -> xarray.Dataset:
        """Convert the frames to an xarray dataset, which can write netCDF and CSV.

        Returns
        -------
        xarray.Dataset
            An array for each variable, with the axes ``t`` and, on a grid, ``x``, ``y`` and ``z``.
            Its attributes hold the equations, the parameters, the method and the seed. After a run
            with ``accuracy=``, the coordinate ``error`` holds `error` along ``t``.

        Examples
        --------
        >>> sol = rd.solve(rd.Model("du/dt = laplace(u)"), {"u": "x"}, 1, grid=rd.Grid(1, 8))
        >>> sol.to_xarray()["u"].dims
        ('t', 'x')
        """
        names = labels.Names(on_disk=False)
        arrays = names.each(self.variables)
        time = names("t")
        axes, coords = labels.space(self.grid, names)
        frames = {
            name: ([time, *axes], values) for name, values in zip(arrays, self._frames, strict=True)
        }
        if self.error is not None:
            coords[names("error")] = ([time], self.error)
        accuracy = self._call.options.accuracy
        attrs = labels.attributes(
            self.model, method=self.stats.method, seed=self.seed, accuracy=accuracy
        )
        return labels.dataset(frames, {time: ([time], self.t), **coords}, attrs)

    def to_dataframe(self, names: str | Iterable[str] | None = None) -> DataFrame:
        """Convert the frames to a pandas table, which can write CSV and spreadsheets.

        Parameters
        ----------
        names : str or list of str, optional
            The variables and definitions to list. By default all the variables.

        Returns
        -------
        pandas.DataFrame
            A row for each frame and each cell of the habitat. The columns are ``t``, the grid's
            axes, and the names.

        Examples
        --------
        >>> sol = rd.solve(rd.Model("loss = 2*u; u' = -loss"), {"u": 1}, 1, save_at=2)
        >>> sol.to_dataframe(["u", "loss"]).round(3)
             t      u   loss
        0  0.0  1.000  2.000
        1  1.0  0.135  0.271
        """
        columns = {name: self[name] for name in dataframes.chosen(names, self)}
        return dataframes.dataframe({"t": self.t}, columns, self.grid)

    # `save` and `plot` need higher layers of the package, so they import them only when called.

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a Zarr store, as ``rd.solve(store=...)`` does. `rd.load` opens it.

        Parameters
        ----------
        path : str or path
            The folder of the store.
        overwrite : bool, default False
            Replace a store that is there already.

        Examples
        --------
        >>> rd.solve(rd.Model("du/dt = -u"), {"u": 1}, 1, save_at=3).save("decay.zarr")
        >>> rd.load("decay.zarr").t.tolist()
        [0.0, 0.5, 1.0]
        """
        from rdcore._store.runs import save

        if str(path).lower().endswith(_FILE_SUFFIXES):
            warn(
                f"save writes a Zarr store, so {path} will be a folder that only rd.load or xarray "
                "opens. For a table use sol.to_dataframe().to_csv(path), and for netCDF "
                "sol.to_xarray().to_netcdf(path).",
                UserWarning,
            )
        save(self, path, overwrite)

    def plot(self, variable: str | None = None, **options: Any) -> Figure:
        """Draw the natural view: a time series, curves or a space-time plot, snapshots, or slices.

        Parameters
        ----------
        variable : str, optional
            The variable or definition to draw. By default all variables in a time series, and else
            the first.
        **options
            Passed to the function of `rd.plot` that draws the view.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the view.

        Examples
        --------
        >>> sol = rd.solve(rd.Model("du/dt = u*(1 - u)"), {"u": 0.01}, 10)
        >>> figure = sol.plot()
        >>> len(figure.axes[0].lines)
        1
        """
        from rdcore.plot._natural import natural_view

        return natural_view(self, variable, **options)

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__.copy()
        restart = state.pop("_restart")
        state["_carry"] = restart and pickling.flatten_restart(restart)  # its name in 0.1.0
        state["_call"] = pickling.flatten_call(self._call)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _call=pickling.rebuild_call(state["_call"]))
        restart = self.__dict__.pop("_carry")
        self.__dict__["_restart"] = restart and pickling.rebuild_restart(restart)

    def __repr__(self) -> str:
        cells = f" on {' × '.join(map(str, self.grid.shape))} cells" if self.grid else ""
        if isinstance(self.grid, Network):
            cells = f" on {self.grid.shape[0]} nodes"
        stopped = "" if self.is_finished else " (stopped)"
        return (
            f"<Solution: {', '.join(self.variables)}{cells}, {len(self.t)} frames, to "
            f"t = {self.t_final:g}{stopped}; "
            f"{self.stats.steps:,} {self.stats.method} steps in "
            f"{self.stats.seconds:.3g} s>"
        )
