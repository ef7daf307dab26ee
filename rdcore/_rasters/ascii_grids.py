"""Check the text of an Esri ASCII grid, which people edit by hand and in spreadsheets.

GDAL reads a word that is no number as zero, and takes no notice of spare values. So it gets the
text only when that is known to be whole, and in its plainest form.
"""

from __future__ import annotations

import codecs
import itertools
import re
from pathlib import Path

from rdcore._rasters.pixels import require_room
from rdcore.errors import ModelError

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_VALUE = re.compile(f"{_NUMBER}|nan", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:e[-+]?\d+)?")
_KEYS = (
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
)
_HEADERS = [
    {"ncols", "nrows", f"xll{point}", f"yll{point}", *widths}
    for point in ("corner", "center")
    for widths in (["cellsize"], ["dx", "dy"])
]
_HEADER_BYTES = 4096  # at most

Lines = list[tuple[int, str]]  # those that are not blank, each after its number


def _lines(data: bytes) -> Lines:
    """The lines in lower case, with one space between their words."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    text = text.lower().replace("−", "-").rstrip("\x1a")  # the last ends a file in DOS
    text = text.replace("-nan", "nan")  # as C prints it
    lines = (" ".join(line.split()) for line in text.splitlines())
    return [(number, line) for number, line in enumerate(lines, start=1) if line]


def _require_numbers(lines: Lines, file: str) -> None:
    for number, line in lines:
        for word in itertools.filterfalse(_VALUE.fullmatch, line.split()):
            fix = "Separate the values by spaces, and mark a gap with the NODATA_value."
            if _DECIMAL_COMMA.fullmatch(word):
                fix = "Write decimal points, and no commas."
            raise ModelError(f"Line {number} of {file} has {word!r:.40} for a number. {fix}")


def _header(lines: Lines, file: str) -> dict[str, str]:
    """The keys at the start of the file, with their values."""
    header: dict[str, str] = {}
    for number, line in lines:
        key, _, value = line.partition(" ")
        if key not in _KEYS:
            break
        _require_numbers([(number, value)], file)
        if len(value.split()) != 1 or key in header:
            raise ModelError(f"Line {number} of {file} must give {key} once, as one number.")
        header[key] = value
    if not header:
        raise ModelError(
            f"{file} is not a PNG, a JPEG or a GeoTIFF, nor an ASCII grid, which starts with "
            "'ncols' and a space. Convert it to one of these."
        )
    if header.keys() - {"nodata_value"} not in _HEADERS:
        raise ModelError(
            f"The header of {file} has {', '.join(header)}. It needs ncols, nrows, xllcorner, "
            "yllcorner and cellsize, each on a line, and may have NODATA_value."
        )
    for key in header.keys() & {"ncols", "nrows", "cellsize", "dx", "dy"}:
        size = float(header[key])
        if not size > 0 or (key.startswith("n") and not size.is_integer()):
            kind = "whole number" if key.startswith("n") else "number"
            raise ModelError(f"{key} in {file} must be a positive {kind}, not {header[key]}.")
    return header


def checked_text(path: Path) -> str:
    """The grid in ASCII. A space begins each row, or GDAL would take a leading nan for a key."""
    with path.open("rb") as file:  # a large file of another format is refused unread
        header = _header(_lines(file.read(_HEADER_BYTES)), path.name)
    columns, rows = (int(float(header[key])) for key in ("ncols", "nrows"))
    require_room(columns, rows)
    body = _lines(path.read_bytes())[len(header) :]
    _require_numbers(body, path.name)
    counts = {number: line.count(" ") + 1 for number, line in body}
    count = sum(counts.values())
    odd = [(number, length) for number, length in counts.items() if length != columns]
    # The format lets rows wrap, but with as many lines as rows each line is meant as one.
    if count != columns * rows or (odd and len(body) == rows):
        where = " Line {} has {}.".format(*odd[0]) if odd else ""
        raise ModelError(
            f"{path.name} has {count:,} values, for {rows:,} rows of {columns:,}.{where} Mend the "
            "header or the rows, and mark a gap with the NODATA_value."
        )
    header |= {"ncols": str(columns), "nrows": str(rows)}
    header.setdefault("nodata_value", "-9999")  # the format's default, which GDAL does not apply
    plain = [f"{key} {header[key]}" for key in _KEYS if key in header]
    return "\n".join([*plain, *(f" {line}" for _, line in body), ""])
