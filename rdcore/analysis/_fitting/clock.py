"""The column of times, how its cells become the model's t, and when each experiment starts."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks, dates
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore.analysis._fitting import sheet_warnings
from rdcore.analysis._fitting.experiments import for_each
from rdcore.analysis._fitting.sheet import Column, Sheet, as_number
from rdcore.errors import ModelError, ModelWarning
from rdcore.model import Model

_SECONDS = {"minute": 60, "hour": 3600, "day": 86_400, "week": 604_800, "year": 31_557_600}
_UNITS = (*_SECONDS, "month", "generation")
_NAMES_OF_TIME = ("t", "time", "date", "datetime", "timestamp", "doy", *_UNITS)
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b.*")
_RUN_TOGETHER_DATE = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])([0-3]\d)?")
_FIRST_CALENDAR_YEAR = 1000


@dataclass(frozen=True)
class Clock:
    """How dates become t. It is pickled with a `Fit`, so its attribute names must stay."""

    start: np.datetime64 | None = None  # the date on which t is zero, if the times are dates
    unit: str = "day"
    zone: datetime.tzinfo | None = None  # of a date that names none; with it, `start` is in UTC

    def read(self, column: Column) -> Array:
        """The t of each cell, with NaN for a blank one. Numbers are taken as they are."""
        times = []
        for row, cell in enumerate(column.cells()):
            time = np.nan if cell is None else self.time_of(cell)
            if time is None or np.isinf(time):
                column.refuse(row, self._fault_in(cell))
            times.append(time)
        return np.array(times, dtype=float)

    def time_of(self, value: Any) -> float | None:
        unit = np.timedelta64(_SECONDS[self.unit], "s")
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return float(np.timedelta64(value, "us") / unit)
        if self.start is not None and (date := dates.as_date(value, self.zone)) is not None:
            return float((date - self.start) / unit)
        return as_number(value)

    def _fault_in(self, cell: Any) -> str:
        if isinstance(cell, str) and _YEAR_LAST.fullmatch(cell.strip()):
            return (
                "a date whose order of day and month is not given. Convert the column with "
                "pandas.to_datetime and a format, such as format='%d/%m/%Y'."
            )
        wanted = "a finite number, as the times must be" if self.start is None else "a date"
        return f"which is not {wanted}. Correct the cell, or drop the row if it holds no data."

    def as_given(self, times: Array) -> Any:
        """Values of t as dates, if the data had dates."""
        if self.start is None:
            return times
        milliseconds = np.round(times * _SECONDS[self.unit] * 1000)
        return self.start + milliseconds.astype("timedelta64[ms]")

    def describe(self, time: float) -> str:
        if self.start is None:
            return f"t = {time:.10g}"
        return f"t = {time:g} ({dates.as_text(self.as_given(np.array([time]))[0])})"

    def meaning(self) -> str:
        """A sentence for the summary, if t needs one."""
        if self.start is None:
            return ""
        zone = " UTC" if self.zone else ""
        return f"t counts {self.unit}s from {dates.as_text(self.start)}{zone}. "


def _kind(column: Column) -> str:
    """A header as a name of time: 'Years (AD)' is 'year'."""
    return re.sub(r"s?\s*([(\[].*)?$", "", column.header.casefold(), count=1)


def _holds_dates(column: Column) -> bool:
    if not column.is_list:
        return False
    cells = [cell for cell in column.cells() if cell is not None]
    numbers = sum(as_number(cell) is not None for cell in cells)
    return numbers < len(cells) and sum(dates.as_date(c) is not None for c in cells) > numbers


def find_time_column(sheet: Sheet, name: object, observables: Collection[str]) -> Column:
    """The column that `time=` names, or else the only one that could hold the times."""
    if name is not None or "t" in sheet.headers:
        return sheet.require("t" if name is None else name, "time")
    others = [column for column in sheet.columns if column.header not in observables]
    named = [column for column in others if _kind(column) in _NAMES_OF_TIME]
    # A capital T is the temperature, unless nothing else could be the time.
    found = [column for column in named if _kind(column) != "t" or column.header[0] == "t"]
    found = found or [column for column in others if _holds_dates(column)] or named
    if len(found) > 1:
        raise ModelError(
            f"The times could be in {' or '.join(repr(each.header) for each in found)}. Name one "
            "column with time=. If they give the time together, join them with pandas.to_datetime."
        )
    if not found:
        sheet.refuse(
            "The data have no column of times.",
            "Name theirs with time=; an index needs a name, from rename_axis. "
            + checks.choices("time", sheet.headers),
            [*_NAMES_OF_TIME, *observables],
        )
    return found[0]


def clock_for(column: Column, model: Model, t0: Any, start: Any, unit: Any) -> Clock:
    """The clock of the data. It is that of the model's tables, if they have dates."""
    if not isinstance(unit, str) or unit.removesuffix("s") not in _SECONDS:
        raise ModelError(f"There is no unit {unit!r:.60}. {checks.choices(unit, _SECONDS)}")
    unit = unit.removesuffix("s")
    cells = column.cells()
    zone = next(filter(None, map(dates.zone_of, cells)), None)
    start = None if start is None else dates.checked_date(start, "start", zone)
    calendar = _start_of_tables(model, column, start, unit)
    is_number = np.array([as_number(cell) is not None for cell in cells])
    if not _holds_dates(column):
        _require_no_run_together_dates(column)
        Clock(None, unit).read(column)  # a bad cell is the likelier fault, so it is named first
        if start is not None or (unit != "day" and is_number.any()):
            raise ModelError(
                f"start= and unit= say how dates are counted, but {column.header!r} holds no dates."
            )
        return Clock(None, unit)
    column.refuse_any(is_number, "which is a number among dates. Write it as a date.")
    moments = [date for cell in cells if (date := dates.as_date(cell, zone)) is not None]
    if calendar is not None:
        sheet_warnings.other_time_zone(column, moments, zone, calendar)
    choices = (calendar, start, dates.as_date(t0, zone), min(moments))
    if all(each is None for each in choices[:-1]):
        sheet_warnings.undated_table(model, min(moments), unit)
    return Clock(next(each for each in choices if each is not None), unit, zone)


def _start_of_tables(
    model: Model, column: Column, start: np.datetime64 | None, unit: str
) -> np.datetime64 | None:
    """The date from which the model's tables count days, if any. The data must count alike."""
    for name, value in model.params.items():
        zero: np.datetime64 | None = getattr(value, "start", None)
        if zero is None:
            continue
        fact = f"The table {name} counts days from {dates.as_text(zero)}"
        if unit != "day" or (start is not None and start != zero):
            raise ModelError(f"{fact}, and so must the fit. Drop start= and unit=.")
        if _kind(column) not in ("t", "time", "day") and not _holds_dates(column):
            Clock().read(column)
            raise ModelError(
                f"{fact}, but the column {column.header!r} holds no dates. Convert it with "
                "pandas.to_datetime, or give those days as a column 't'."
            )
        return zero
    return None


def _require_no_run_together_dates(column: Column) -> None:
    numbers = [as_number(cell) for cell in column.cells()]
    rows = [row for row, number in enumerate(numbers) if number is not None]
    is_date = [_RUN_TOGETHER_DATE.fullmatch(f"{numbers[row]:.15g}") for row in rows]
    if _kind(column) in ("date", "month") and rows and all(is_date):
        column.refuse(
            rows[0],
            "which looks like a date without its dashes. Convert the column with "
            "pandas.to_datetime and a format, such as format='%Y%m%d'.",
        )


def initial_times(
    t0: Any, clock: Clock, column: Column, times: Array, rows: Mapping[Hashable, NDArray[np.intp]]
) -> dict[Hashable, float]:
    """The time of each experiment's initial condition."""
    is_calendar = clock.start is not None or (
        _kind(column) in ("year", "date")
        # Years that count from the start of a study are no calendar years.
        and np.nanmin(times) > min(np.nanmax(times) - np.nanmin(times), _FIRST_CALENDAR_YEAR - 1)
    )
    if is_calendar or _kind(column) == "year":
        sheet_warnings.lone_time(column, times)
    given = [t0] * len(rows)
    if isinstance(t0, Mapping) and None not in rows:
        given = for_each(t0, list(rows), "t0")
    result = {}
    for (label, own), value in zip(rows.items(), given, strict=True):
        first = int(own[np.argmin(times[own])])
        if value is not None:
            result[label] = _checked_t0(value, clock)
        elif is_calendar:
            result[label] = float(times[first])
        else:
            result[label] = 0.0
            _warn_of_wait(column, times[own])
        if times[first] < result[label]:
            start = clock.describe(result[label])
            column.refuse(first, f"which is before the initial condition, at {start}. Change t0.")
    return result


def _checked_t0(value: Any, clock: Clock) -> float:
    if clock.start is not None and as_number(value) is None:
        dates.checked_date(value, "t0")
        value = clock.time_of(value)
    return checks.number(value, "t0")


def _warn_of_wait(column: Column, times: Array) -> None:
    if times.min() > np.ptp(times):
        warn(
            f"The model starts at t = 0, and waits longer for the first time in {column.header!r} "
            f"than the data last. Pass t0={times.min():.10g} to start at that row, or t0=0 if the "
            "wait is meant.",
            ModelWarning,
        )
