"""Measured values that the equations call like a function."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.numeric import evaluate
from rdcore._language.table_data import DEGREES, Packed, covers, pack
from rdcore._language.tables import CELL, TableForm
from rdcore.errors import ModelError

__all__ = ["Table"]

_DAY = np.timedelta64(1, "D")
_ROUNDING = 1e-12  # of a period, and of the values at its two ends


class Table(Packed):
    """A parameter that the text calls, as in ``rain(t)``, ``growth(u)`` or ``depth(x)``.

    Steps land on its points, and a run that leaves it is an error. See docs/forcing.md.

    Parameters
    ----------
    at : list of float or of dates, or pandas.Series
        The points, in rising order. Dates become days since `start`. A Series that is given alone
        has the points as its index.
    values : array
        A number for each point, or a map for each: an array of shape ``(len(at), *grid.shape)``.
    kind : {"linear", "step", "cubic"}, default "linear"
        With "step" each value holds until the next point. "cubic" has a continuous slope, and
        never overshoots: it is the monotone cubic of SciPy's ``PchipInterpolator``.
    period : float, optional
        Repeat the table with this period. After its last point it goes on to its first value.
    start : date or str, optional
        The date on which t is zero, if the points are dates. By default it is the first of them.

    Attributes
    ----------
    at, values, kind, period, start
        As above, read-only. `at` holds numbers, and `start` is None unless they were dates.

    Examples
    --------
    >>> rain = rd.Table([0, 1, 2], [0, 4, 0])
    >>> float(rain(0.5))
    2.0
    >>> model = rd.Model("dw/dt = rain(t)", dict(rain=rain))
    >>> print(f"{rd.solve(model, {'w': 0}, 2).final['w']:.6f}")
    4.000000
    """

    at: Array
    values: Array
    kind: str
    period: float | None
    start: np.datetime64 | None

    def __init__(
        self,
        at: Any,
        values: ArrayLike | None = None,
        *,
        kind: str = "linear",
        period: float | None = None,
        start: Any = None,
    ) -> None:
        if not isinstance(kind, str) or kind not in DEGREES:
            raise ModelError(f"There is no kind of table {kind!r}. {checks.choices(kind, DEGREES)}")
        if period is not None:
            period = checks.positive(period, "A table's period")
        if values is None:
            at, values = _index_and_values(at)
        points, start = _as_numbers(at, start)
        state = dict(at=points, values=_numbers(values), kind=kind, period=period, start=start)
        self.__setstate__(state)

    def __call__(self, x: ArrayLike) -> Any:
        """The values at x. For maps, the axes of a map come after those of x."""
        where = checks.real_array(x, "A table's argument")
        is_covered = covers(self, where)
        if not is_covered.all():
            raise ModelError(
                f"The table covers {self.at[0]:g} to {self.at[-1]:g}, so it has no value at "
                f"{where[~is_covered][0]:g}."
            )
        cells = np.arange(self.values[0].size).reshape(self.values.shape[1:])
        argument = leaf("var", "x")
        known = {leaf("param", "table"): self, CELL: cells}
        known[argument] = where.reshape(where.shape + (1,) * cells.ndim)
        return evaluate([_form_of("table", self)(argument)], known)[0]

    def __repr__(self) -> str:
        parts = [f"{len(self.at)} points from {self.at[0]:g} to {self.at[-1]:g}", self.kind]
        if self.start is not None:
            parts.append(f"in days since {_date(self.start)}")
        if self.period:
            parts.append(f"period {self.period:g}")
        if self.values.ndim > 1:
            parts.append(f"maps of shape {self.values.shape[1:]}")
        return f"<Table: {', '.join(parts)}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table) or hash(self) != hash(other) or self.start != other.start:
            return False
        return self is other or np.array_equal(self._packed, other._packed, equal_nan=True)

    def __hash__(self) -> int:
        return hash((self.kind, self.period, self.values.shape))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A table cannot be changed. Make a new one.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_packed"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        at = np.array(state["at"], dtype=float)
        values = np.array(state["values"], dtype=float)
        at.flags.writeable = values.flags.writeable = False
        self.__dict__.update(state, at=at, values=values)
        _require_rising(self)
        _require_values(self)
        count = len(at) - _closes_period(self)
        self.__dict__.update(_packed=pack(at[:count], values[:count], self.kind, self.period))


def forms_of(params: dict[str, Any]) -> tuple[TableForm, ...]:
    """What the parser must know of the tables among some parameters."""
    return tuple(_form_of(name, v) for name, v in params.items() if isinstance(v, Table))


def _form_of(name: str, table: Table) -> TableForm:
    return TableForm(name, ("t",), table.kind, table.period is not None, table.values.ndim > 1)


def _index_and_values(series: Any) -> tuple[Any, Any]:
    if hasattr(series, "columns"):
        raise ModelError(
            "A table has one column of values. Write rd.Table(frame['date'], frame['rain']), or "
            "rd.Table(frame['rain']) if the points are the frame's index."
        )
    if not hasattr(series, "iloc"):
        raise ModelError("Give a table its points and its values, or one pandas Series.")
    return series.index, series


def _numbers(values: Any) -> Array:
    """The values as floats. A column that is read from a file may hold text or pandas' NA."""
    entries = np.asarray(values) if hasattr(values, "iloc") else None
    if entries is None or entries.dtype != object or entries.ndim != 1:
        return checks.real_array(values, "A table's values")
    is_missing = np.asarray(values.isna())
    return np.array(
        [
            np.nan if is_missing[i] else checks.number(entry, f"The table's value in row {i}")
            for i, entry in enumerate(entries)
        ]
    )


def _as_numbers(at: Any, start: Any) -> tuple[Array, np.datetime64 | None]:
    """The points as numbers and, if they are dates, the one that they are counted from."""
    try:
        given = np.asarray(at)
    except ValueError:
        given = np.empty((0, 0))
    if given.ndim != 1 or len(given) < 2:
        raise ModelError(f"A table needs a list of at least two points, not {at!r:.60}.")
    if given.dtype.kind == "M" or isinstance(given[0], datetime.date):
        return _as_days(given, start)
    if given.dtype.kind not in "iufm":
        raise ModelError(
            f"A table's points must be numbers or dates, but the first is {given[0]!r:.60}. "
            "Convert text with pandas.to_datetime, and periods with .to_timestamp()."
        )
    if start is not None:
        raise ModelError("start is the date on which t is zero, but the points are not dates.")
    return np.asarray(given / _DAY if given.dtype.kind == "m" else given, dtype=float), None


def _moment(date: Any, zone: datetime.tzinfo | None) -> np.datetime64:
    """A date in NumPy's form. With a time zone, its own or the one given, that is in UTC."""
    if isinstance(date, str):
        date = datetime.datetime.fromisoformat(date)
    if not isinstance(date, datetime.date | np.datetime64):
        raise ValueError(f"{date!r:.60} is no date")
    if date != date:  # pandas' NaT
        return np.datetime64("NaT", "us")
    if zone and not isinstance(date, datetime.datetime):
        date = np.datetime64(date, "us").item()
    if isinstance(date, datetime.datetime) and (date.tzinfo or zone):
        date = date.replace(tzinfo=date.tzinfo or zone).astimezone(datetime.UTC)
        date = date.replace(tzinfo=None)
    return np.datetime64(date).astype("datetime64[us]")


def _as_days(dates: NDArray[Any], start: Any) -> tuple[Array, np.datetime64]:
    """Dates as the days that have passed since the start."""
    zone = getattr(dates[0], "tzinfo", None)
    try:
        if dates.dtype == object:
            dates = np.array([_moment(date, zone) for date in dates])
        dates = dates.astype("datetime64[us]")
        first = dates[0] if start is None else _moment(start, zone)
    except ValueError as error:
        raise ModelError(f"A table's dates are written like '2020-01-31', but: {error}.") from None
    return (dates - first) / _DAY, first


def _date(moment: np.datetime64) -> str:
    return str(np.datetime_as_string(moment, unit="auto"))


def _row(table: Table, index: int) -> str:
    """A point as a message names it."""
    point = table.at[index]
    if table.start is None or not np.isfinite(point):
        return f"row {index} ({point:.12g})"
    return f"row {index} ({_date(table.start + np.timedelta64(round(point * 86400), 's'))})"


def _require_rising(table: Table) -> None:
    if len(missing := np.flatnonzero(~np.isfinite(table.at))):
        raise ModelError(f"The table has no point in {_row(table, missing[0])}. Drop that row.")
    if not len(faults := np.flatnonzero(np.diff(table.at) <= 0)):
        return
    before = _row(table, faults[0])
    after = _row(table, faults[0] + 1)
    if table.at[faults[0]] == table.at[faults[0] + 1]:
        raise ModelError(
            f"The table's point in {after} repeats that in {before}. Keep one, or their mean; for "
            "a jump use kind='step'."
        )
    raise ModelError(f"A table's points must rise, but {after} comes after {before}. Sort them.")


def _require_values(table: Table) -> None:
    """A cell of the maps may be NaN, since a mask may leave it out. The grid is checked later."""
    values = table.values
    if values.shape[:1] != table.at.shape or not values.size:
        raise ModelError(
            f"The table has {len(table.at)} points, but its values have shape {values.shape}. "
            "Their first axis must have one entry for each point."
        )
    cells = values.reshape(len(values), -1)
    faults = np.isinf(cells).any(axis=1) | np.isnan(cells).all(axis=1)
    if faults.any():
        index = int(np.argmax(faults))
        value = "infinite" if np.isinf(cells[index]).any() else "NaN"
        raise ModelError(
            f"The table's value in {_row(table, index)} is {value}. Fill it in, or drop that row "
            "so that the table bridges the gap."
        )


def _closes_period(table: Table) -> bool:
    """Whether the last point is the first one again, a period later."""
    if table.period is None:
        return False
    excess = (table.at[-1] - table.at[0]) / table.period - 1
    if excess > _ROUNDING:
        raise ModelError(
            f"The table's points reach from {table.at[0]:g} to {table.at[-1]:g}, which is more "
            f"than its period of {table.period:g}. Give the points of one period."
        )
    if excess < -_ROUNDING:
        return False
    step = np.abs(table.values[-1] - table.values[0])
    if np.any(step > _ROUNDING * np.nanmax(np.abs(table.values))):
        raise ModelError(
            f"The table's last point, {table.at[-1]:g}, is one period after its first, but has "
            "another value. Leave it out, or make the two values equal."
        )
    return True


def require_one_calendar(params: dict[str, Any]) -> None:
    """Refuse tables of dates that disagree about the day on which t is zero."""
    starts = {
        value.start: name
        for name, value in params.items()
        if isinstance(value, Table) and value.start is not None
    }
    if len(starts) > 1:
        (early, one), *_, (late, other) = sorted(starts.items())
        raise ModelError(
            f"The table {one} counts its days from {_date(early)}, but {other} from {_date(late)}. "
            f"Give every table the date on which t is zero: rd.Table(..., start='{_date(late)}')."
        )
