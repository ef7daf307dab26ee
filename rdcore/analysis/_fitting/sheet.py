"""The columns and cells of a DataFrame or a mapping, read without importing pandas."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WITH_SEPARATORS = re.compile(r"[-+]?\d+([,.'\s]\d+)+")
_MOST_ROWS_ABOVE_HEADER = 20


def tidy(text: object) -> str:
    """A name with one spelling of its letters and spaces."""
    return " ".join(plain_name(str(text)).replace("\ufeff", "").split())


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(cell, float | np.generic) and bool(cell != cell)  # NaN or NaT


@dataclass(frozen=True, eq=False)
class Column:
    """A column under its header. `labels` is a DataFrame's index, by which rows are named."""

    header: str
    values: Any
    labels: Any = None

    @property
    def is_list(self) -> bool:
        """A mapping may hold other things beside its columns."""
        return isinstance(self.values, list | tuple) or np.ndim(self.values) == 1

    def cells(self) -> list[Any]:
        """The cells, with None for each that is blank."""
        if not self.is_list:
            raise ModelError(
                f"The column {self.header!r} must be a list with a cell for each row, not "
                f"{self.values!r:.60}."
            )
        values = self.values
        if not isinstance(values, list | tuple | np.ndarray) and not hasattr(values, "isna"):
            values = np.asarray(values)  # the cells of a DataArray are arrays themselves
        return [None if _is_blank(cell) else cell for cell in values]

    def numbers(self) -> Array:
        """The cells as floats, with NaN for each that is blank."""
        result = []
        for row, cell in enumerate(self.cells()):
            number = np.nan if cell is None else as_number(cell)
            if number is None:
                self.refuse(row, f"which is not a real number. {_how_to_mend(cell)}")
            if np.isinf(number):
                self.refuse(row, "which is not finite. Leave the cell empty for a gap.")
            result.append(number)
        return np.array(result, dtype=float)

    def describe(self, row: int) -> str:
        """The start of a sentence that says where a cell is and what it holds."""
        cell = self.cells()[row]
        if cell is None:
            content = "is empty"
        elif isinstance(cell, str):
            content = f"holds {str(cell)!r:.60}"
        else:
            content = f"holds {cell:.12g}" if isinstance(cell, float) else f"holds {cell!s:.60}"
        return f"Row {self._label(row)} of the column {self.header!r} {content}"

    def _label(self, row: int) -> str:
        if self.labels is None or str(self.labels[row]) == str(row):
            return f"{row} (counting from 0)"
        return f"{row} (counting from 0; its index is {self.labels[row]!s:.40})"

    def refuse(self, row: int, reason: str) -> NoReturn:
        raise ModelError(f"{self.describe(row)}, {reason}")

    def refuse_any(self, is_bad: NDArray[np.bool_], reason: str) -> None:
        if is_bad.any():
            self.refuse(int(np.argmax(is_bad)), reason)


def as_number(cell: Any) -> float | None:
    """The number in a cell, if it has just one reading."""
    if isinstance(cell, str):
        text = cell.strip().replace("−", "-")
        return float(text) if _NUMBER.fullmatch(text) else None
    is_real = isinstance(cell, numbers.Real | Decimal | np.bool_)
    return float(cell) if is_real and not isinstance(cell, np.timedelta64) else None


def _how_to_mend(cell: Any) -> str:
    if isinstance(cell, str) and _WITH_SEPARATORS.fullmatch(cell.strip()):
        return (
            "Tell pandas which mark separates thousands and which decimals, as in "
            "read_csv(..., thousands=',') or read_csv(..., decimal=',')."
        )
    return (
        "Correct the cell, or drop the row if it holds no data. If it marks a gap, say so with "
        f"read_csv(..., na_values=[{str(cell)!r:.40}])."
    )


class Sheet:
    """The columns of the data. The named levels of a DataFrame's index count among them."""

    def __init__(self, data: Any) -> None:
        if not hasattr(data, "keys") or getattr(data, "ndim", 2) != 2:
            raise ModelError(
                "data must map names to arrays, as in {'t': times, 'u': counts}, or be a "
                f"DataFrame, not {data!r:.60}."
            )
        index = data.index if hasattr(data, "iloc") else None
        # Only `items` gives each of two columns that share a header.
        pairs = data.items() if hasattr(data, "items") else dict(data).items()
        self.columns = [Column(tidy(header), values, index) for header, values in pairs]
        self._index = index
        if index is not None:
            self._add_index(index)

    def _add_index(self, index: Any) -> None:
        headers = self.headers
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            if name is None and hasattr(values, "year"):  # dates or periods
                name = "index"
            if name is not None and tidy(name) not in headers:
                self.columns.append(Column(tidy(name), values, index))

    @property
    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def find(self, name: object, taken: Iterable[Column] = ()) -> Column | None:
        """The column with this header, or else with this header in another letter case."""
        wanted = tidy(name)
        free = [column for column in self.columns if column not in taken]
        found = [column for column in free if column.header == wanted]
        found = found or [each for each in free if each.header.casefold() == wanted.casefold()]
        if len(found) > 1:
            raise ModelError(
                f"The columns {found[0].header!r} and {found[1].header!r} could both be "
                f"{wanted!r}. Rename or drop one of them."
            )
        return found[0] if found else None

    def require(self, name: object, keyword: str) -> Column:
        """The column that an argument of `fit` names."""
        column = self.find(name)
        if column is None:
            self.refuse(
                f"The data have no column {name!r:.60}, which {keyword}= names.",
                checks.choices(name, self.headers),
                [str(name)],
            )
        return column

    def refuse(self, lack: str, advice: str, wanted: Iterable[str]) -> NoReturn:
        """Refuse a sheet that lacks a column. If the file was misread, say that instead."""
        raise ModelError(f"{lack} {self._misreading(wanted) or advice}")

    def _misreading(self, wanted: Iterable[str]) -> str:
        """How pandas misread the file, if one of the wanted names shows where the header is."""
        names = {tidy(name).casefold() for name in wanted}
        if len(self.columns) == 1:
            header = str(getattr(self.columns[0].values, "name", ""))  # with its tabs
            marks = [mark for mark in "\t;|, " if mark in header]
            if marks and _lists_any(header, names):
                separator = r"\s+" if marks[0] == " " else marks[0]
                return (
                    f"pandas made one column, {header!r:.60}, of each whole line. Give it the "
                    f"separator, as in read_csv(..., sep={separator!r})."
                )
        parts = [column.values for column in self.columns if column.is_list]
        if self._index is not None:
            parts.append(map(str, self._index))
        for values in parts:
            for row, cell in zip(range(_MOST_ROWS_ABOVE_HEADER), values, strict=False):
                if isinstance(cell, str) and _lists_any(cell, names):
                    return (
                        f"The header seems to be in row {row} (counting from 0), which holds "
                        f"{cell!r:.60}. Skip the lines above it, with read_csv(..., skiprows=)."
                    )
        return ""


def _lists_any(text: str, names: set[str]) -> bool:
    return not names.isdisjoint(re.split(r"[\s;|,'\"()]+", text.casefold()))
