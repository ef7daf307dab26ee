"""Warnings about data that can be fitted, but probably do not say what their author meant."""

from __future__ import annotations

import datetime
import difflib
import re
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from rdcore._base import dates
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.expr import TIME
from rdcore._language.tables import table_calls
from rdcore.analysis._fitting.sheet import Column
from rdcore.errors import ModelWarning
from rdcore.model import Model, parsed

_CODES_FOR_GAPS = (-9, -99, -99.9, -99.99, -999, -999.9, -9999, -99999)
_LONE_GAP = 5  # times the span of all the other dates: a date so far out may be mistyped
_LEAST_LIKELY_YEAR = 1000  # an index that starts so high is more likely years than row numbers


def near_misses(
    unused: Sequence[Column], known: Collection[str], observed: Collection[str]
) -> None:
    """Warn of a column that is left out, although it seems meant for the model."""
    for column in unused:
        meant = [name for name in known if _resembles(column.header, name, name in observed)]
        if meant:
            warn(
                f"The column {column.header!r} is not used. If it holds observations of "
                f"{meant[0]}, put them in the column {meant[0]!r}; otherwise drop it.",
                ModelWarning,
            )


def _resembles(header: str, name: str, is_observed: bool) -> bool:
    header = header.casefold()
    stem = name.casefold()
    if re.fullmatch(rf"{re.escape(stem)}\.\d+", header):  # pandas adds .1 to a repeated header
        return True
    if is_observed or header == stem:
        return False
    has_suffix = re.fullmatch(rf"{re.escape(stem)}(e?s|[ _]?[(\[].*|[ _]\w+)", header)
    is_misspelt = len(stem) > 3 and difflib.get_close_matches(header, [stem], cutoff=0.75)
    return bool(has_suffix or is_misspelt)


def shifted_columns(columns: Sequence[Column]) -> None:
    """Warn if pandas took the first column as the index, and moved the others one header left."""
    last = columns[-1]
    index = last.labels
    if index is None or index.names != [None] or dates.as_date(index[0]) is not None:
        return
    has_row_numbers = index.dtype.kind in "iu" and index.min() < _LEAST_LIKELY_YEAR
    if not has_row_numbers and all(cell is None for cell in last.cells()):
        warn(
            f"The index starts with {index[0]!s:.40} and the last column, {last.header!r}, is "
            "empty. If the file's rows end with a comma, each column is under the wrong header: "
            "read it with read_csv(..., index_col=False).",
            ModelWarning,
        )


def codes_for_gaps(column: Column, y: Array) -> None:
    """Warn of a number such as -999 in a column that has no other negative one."""
    is_code = np.isin(y, _CODES_FOR_GAPS)
    others = y[~is_code & ~np.isnan(y)]
    if is_code.any() and others.size and others.min() >= 0:
        row = int(np.argmax(is_code))
        warn(
            f"{column.describe(row)}, which is fitted as an observation. If it marks a gap, say so "
            f"with read_csv(..., na_values=[{y[row]:g}]).",
            ModelWarning,
        )


def stray_labels(column: Column, rows: Mapping[Hashable, list[int]]) -> None:
    """Warn of a label that differs from another only in case, or that one row alone has."""
    usual = np.median([len(each) for each in rows.values()])
    seen: dict[str, Hashable] = {}
    for label, (row, *others) in rows.items():
        first = seen.setdefault(re.sub(r"\s", "", str(label).casefold()), label)
        if first != label:
            doubt = f"which is fitted as another experiment than {first!r}"
        elif not others and usual > 2:
            doubt = "which no other row has, so it is fitted as an experiment of its own"
        else:
            continue
        warn(f"{column.describe(row)}, {doubt}. Is it misspelt?", ModelWarning)


def other_time_zone(
    column: Column,
    moments: Sequence[np.datetime64],
    zone: datetime.tzinfo | None,
    start: np.datetime64,
) -> None:
    """Warn if whole dates fall within a table's days. A table does not keep its time zone."""

    def is_midnight(moment: np.datetime64) -> bool:
        day = moment.astype("datetime64[D]")  # in UTC, so the local day may be the next
        return moment in (dates.as_date(day, zone), dates.as_date(day + dates.DAY, zone))

    if not is_midnight(start) and all(map(is_midnight, moments)):
        warn(
            f"The dates in {column.header!r} are midnights, but the model's table counts its days "
            "from another hour. If only one of them has a time zone, give it to both or to "
            "neither. Otherwise give the table a date alone as its start=.",
            ModelWarning,
        )


def undated_table(model: Model, first: np.datetime64, unit: str) -> None:
    """Warn of a table in time that is laid against the dates by nothing but the first row."""
    equations = parsed(model)
    effects = [e for each in equations.impulses for e in (*each.effect, each.event_function)]
    for call in table_calls([*equations.rhs, *effects]):
        if call.args[2].depends & TIME:
            warn(
                f"The data have dates, but the table {call.value.name} has none. Its points are "
                f"taken as {unit}s since the first row, {dates.as_text(first)}. Say with start= "
                "on which date its t is zero, or give the table dates.",
                ModelWarning,
            )
            return


def lone_time(column: Column, times: Array) -> None:
    """Warn of a first or last date that lies far from all the others, as 199 for 1993 does."""
    distinct = np.unique(times[~np.isnan(times)])
    if len(distinct) < 5:
        return
    for lone, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        if np.abs(others - lone).min() > _LONE_GAP * np.ptp(others):
            cell = column.describe(int(np.argmax(times == lone)))
            warn(f"{cell}, which is far from all the other times. Is it mistyped?", ModelWarning)
