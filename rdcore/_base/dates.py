"""Dates, in any of the forms that Python, NumPy and pandas give them, read without pandas."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import Any

import numpy as np

from rdcore.errors import ModelError

DAY = np.timedelta64(1, "D")

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)")
_WITH_MONTH_NAMES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")


def as_date(value: Any, zone: datetime.tzinfo | None = None) -> np.datetime64 | None:
    """The moment that a value stands for, or None.

    With a time zone, its own or else `zone`, it is given in UTC. Text is read only if it has one
    meaning: 2024-01-31 and 31 Jan 2024 do, but not 01/02/2024.
    """
    if isinstance(value, str):
        value = _from_text(value.strip())
    elif hasattr(value, "start_time"):  # a period of pandas
        value = value.start_time
    if not isinstance(value, datetime.date | np.datetime64) or value != value:  # or NaT
        return None
    if zone and not isinstance(value, datetime.datetime):
        value = np.array(value, "datetime64[us]").item()
    if isinstance(value, datetime.datetime) and (value.tzinfo or zone):
        value = value.replace(tzinfo=value.tzinfo or zone).astimezone(datetime.UTC)
        value = value.replace(tzinfo=None)
    return np.datetime64(value, "us")


def zone_of(value: Any) -> datetime.tzinfo | None:
    """The time zone of a date, if it has one."""
    return getattr(_from_text(value.strip()) if isinstance(value, str) else value, "tzinfo", None)


def _from_text(text: str) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        if match := _YEAR_FIRST.match(text):
            day = "{}-{:0>2}-{:0>2}".format(*match.groups())
            return datetime.datetime.fromisoformat(day + text[match.end() :])
    for form in _WITH_MONTH_NAMES:
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(re.sub(r"[-,.\s]+", " ", text), form)
    return None


def checked_date(value: Any, what: str, zone: datetime.tzinfo | None = None) -> np.datetime64:
    date = as_date(value, zone)
    if date is None:
        raise ModelError(f"{what} must be a date, such as '2020-01-31', not {value!r:.60}.")
    return date


def as_text(moment: np.datetime64) -> str:
    return str(np.datetime_as_string(moment, unit="auto"))
