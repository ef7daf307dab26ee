"""A raster as its file has it, and its turn to the axes x, y."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore.errors import ModelError

_BYTES_PER_PIXEL = 40.0  # at the peak of reading
_CELL_FRACTION = 0.01  # a rotation that moves no cell by more than this is rounding


class Transform(NamedTuple):
    """The outer corner of a pixel lies at x = a*column + b*row + c, y = d*column + e*row + f."""

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float


class Pixels(NamedTuple):
    """Values by row and column, with NaN for no data, and where they lie if the file says."""

    rows: Array
    transform: Transform | None = None
    is_in_degrees: bool = False


def require_room(width: int, height: int) -> None:
    what = f"A map of {width:,} × {height:,} cells"
    machine.require_memory(_BYTES_PER_PIXEL * width * height, what, "Crop or coarsen it first.")


def band_index(band: object, names: Sequence[str], file: str) -> int:
    """The index of a band that is given by its name, or by its number from 1."""
    if isinstance(band, str) and band and band in names:
        return names.index(band)
    if isinstance(band, numbers.Integral) and 1 <= int(band) <= len(names):
        return int(band) - 1
    listed = ", ".join(f"{k} ({name!r})" if name else str(k) for k, name in enumerate(names, 1))
    problem = "has several bands" if band is None else f"has no band {band!r:.60}"
    raise ModelError(f"{file} {problem}. Choose one with band=: {listed:.400}.")


def _is_along_axes(transform: Transform, shape: tuple[int, ...]) -> bool:
    """Whether the rows run along x and the columns along y."""
    a, b, _, d, e, _ = np.abs(transform)
    return bool(b * shape[0] < _CELL_FRACTION * a and d * shape[1] < _CELL_FRACTION * e)


def upright(pixels: Pixels, file: str) -> tuple[Array, tuple[float, ...], tuple[float, ...]]:
    """The values on rising axes x, y; the low corner; and the widths of a cell."""
    rows = pixels.rows
    transform = pixels.transform or Transform(1, 0, 0, 0, -1, len(rows))
    if not _is_along_axes(transform, rows.shape):  # perhaps it is turned by a right angle
        a, b, c, d, e, f = transform
        transform = Transform(b, a, c, e, d, f)
        rows = rows.T
    if not _is_along_axes(transform, rows.shape):
        raise ModelError(
            f"{file} is rotated or sheared, and a grid's cells lie along x and y. Resample it: a "
            "GeoTIFF by passing its own projection as crs=, and a picture in a GIS."
        )
    values = rows.T
    origin = [transform.c, transform.f]
    for axis, step in enumerate((transform.a, transform.e)):
        if step < 0:
            values = np.flip(values, axis)
            origin[axis] += step * values.shape[axis]
    return np.array(values, float, order="C"), tuple(origin), (abs(transform.a), abs(transform.e))
