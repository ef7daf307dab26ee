"""A cell-centred rectangular grid, with its boundary conditions and its habitat."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base import checks, data_arrays
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.expr import AXES
from rdcore.boundary import EDGE, Boundary, Neumann, checked_copy, side_names
from rdcore.errors import GridWarning, ModelError

__all__ = ["Grid"]

T = TypeVar("T")

_MAX_CELLS_PER_AXIS = 2**30  # the core indexes an axis with 32 bits

# Within these widths, a finite difference's 1/h² neither overflows nor underflows.
_MIN_SPACING = 1e-100
_MAX_SPACING = 1e100


class Grid:
    """Equal rectangular cells in one to three dimensions. Array axes are x, y, z in that order.

    In `size`, `shape`, `spacing` and `origin`, a single number applies to every axis. The grid is
    one-dimensional if none of them is a sequence.

    Parameters
    ----------
    size : float or sequence of float
        The length of the domain along each axis.
    shape : int or sequence of int, optional
        The number of cells along each axis. Give either this or `spacing`.
    spacing : float or sequence of float, optional
        The width of a cell, which must divide `size`.
    origin : float or sequence of float, default 0
        The low corner of the domain.
    boundary : condition or mapping, default "neumann"
        ``"neumann"`` (zero flux), ``"periodic"``, `Dirichlet`, `Neumann`, `Robin` or `Outflow`; or
        a mapping of these by side (``"x"``, ``"x-"``, ``"x+"``, ...); or a mapping of either by
        variable. ``"mask"`` names the edge of the mask, as if it were a side. A side or a variable
        that is not named has zero flux, and so has an edge that is not named.
    mask : array of bool, optional
        True in the cells of the habitat. Every variable is zero outside it.

    Examples
    --------
    >>> rd.Grid(size=1, shape=4).coords[0].tolist()
    [0.125, 0.375, 0.625, 0.875]
    >>> rd.Grid((10, 5), spacing=0.5, boundary={"x": "periodic"}).shape
    (20, 10)
    """

    _parts: tuple[int, ...] | None = None  # see `subdivision`

    def __init__(
        self,
        size: float | Sequence[float],
        shape: int | Sequence[int] | None = None,
        *,
        spacing: float | Sequence[float] | None = None,
        origin: float | Sequence[float] = 0,
        boundary: Boundary = "neumann",
        mask: ArrayLike | None = None,
    ) -> None:
        if (shape is None) == (spacing is None):
            raise ModelError("Give the grid either shape (cells along each axis) or spacing.")
        ndim = _axis_count(size=size, shape=shape, spacing=spacing, origin=origin)
        self._size = _per_axis(size, ndim, checks.positive, "The grid's size")
        self._origin = _per_axis(origin, ndim, checks.number, "The grid's origin")
        if shape is None:
            widths = _per_axis(spacing, ndim, checks.positive, "The grid's spacing")
            self._shape = tuple(map(_cell_count, self._size, widths))
        else:
            self._shape = _per_axis(shape, ndim, checks.count, "The grid's shape")
        if max(self._shape) > _MAX_CELLS_PER_AXIS:
            raise ModelError(f"A grid has at most {_MAX_CELLS_PER_AXIS:,} cells along an axis.")
        if not all(_MIN_SPACING < h < _MAX_SPACING for h in self.spacing):
            raise ModelError(f"Cells of width {self.spacing} are out of range; use other units.")
        self._boundary = checked_copy(boundary, ndim)
        self._mask = None if mask is None else _checked_mask(mask, self)
        if self._mask is not None:
            _warn_if_grazing(self._mask, self._boundary)
            _warn_if_sides_are_unmet(self._mask, self._boundary)

    @property
    def size(self) -> tuple[float, ...]:
        """The length of the domain along each axis."""
        return self._size

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return self._shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The width of a cell along each axis."""
        return tuple(length / n for length, n in zip(self._size, self._shape, strict=True))

    @property
    def origin(self) -> tuple[float, ...]:
        """The low corner of the domain."""
        return self._origin

    @property
    def cell_volume(self) -> float:
        """The length, area or volume of one cell: a field's sum times this is its integral."""
        return math.prod(self.spacing)

    @property
    def coords(self) -> tuple[Array, ...]:
        """The cell centres along each axis, shaped to broadcast against each other."""
        axes = zip(self._origin, self._shape, self.spacing, strict=True)
        centres = [low + (np.arange(n) + 0.5) * h for low, n, h in axes]
        return tuple(np.meshgrid(*centres, indexing="ij", sparse=True))

    @property
    def boundary(self) -> Boundary:
        """The boundary conditions."""
        return copy.deepcopy(self._boundary)

    @property
    def mask(self) -> NDArray[np.bool_] | None:
        """The habitat, read-only, or None if it is the whole grid."""
        return self._mask

    def _place(self, array: Array, dimensions: data_arrays.Dimensions, what: str) -> Array:
        centres = (each.ravel() for each in self.coords)
        cells = dict(zip("xyz", zip(centres, self.spacing, strict=True), strict=False))
        return data_arrays.place(array, dimensions, cells, what)

    def __repr__(self) -> str:
        parts = [f"size={self._size}", f"shape={self._shape}"]
        if any(self._origin):
            parts.append(f"origin={self._origin}")
        if self._boundary != "neumann":
            parts.append(f"boundary={self._boundary!r}")
        if self._mask is not None:
            parts.append(f"mask=<{np.count_nonzero(self._mask)} cells>")
        return f"Grid({', '.join(parts)})"


def _is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str)


def _axis_count(**arguments: Any) -> int:
    """The common length of the arguments that are sequences, or 1 if there are none."""
    lengths = {name: len(value) for name, value in arguments.items() if _is_sequence(value)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {n}" for name, n in lengths.items())
        raise ModelError(f"The grid's arguments need the same number of axes, but {listed}.")
    ndim = next(iter(lengths.values()), 1)
    if not 1 <= ndim <= 3:
        raise ModelError(f"A grid has one, two or three axes, not {ndim}.")
    return ndim


def _per_axis(value: Any, ndim: int, check: Callable[[Any, str], T], what: str) -> tuple[T, ...]:
    """One checked value for each axis, from a sequence or a single number."""
    values = value if _is_sequence(value) else [value] * ndim
    return tuple(check(each, what) for each in values)


def _cell_count(length: float, width: float) -> int:
    """The number of cells of this width along an axis. The caller refuses too many."""
    ratio = min(length / width, 2.0 * _MAX_CELLS_PER_AXIS)  # infinity cannot be rounded
    cells = max(1, round(ratio))
    if cells <= _MAX_CELLS_PER_AXIS and not math.isclose(cells * width, length, rel_tol=1e-9):
        raise ModelError(
            f"A spacing of {width:g} does not divide the size {length:g}. Give shape={cells} "
            f"instead, for a spacing of {length / cells:.6g}."
        )
    return cells


def require_shape(array: NDArray[Any], shape: tuple[int, ...], what: str) -> None:
    """Refuse an array unless each axis has the grid's length, or length one as `coords` have."""
    if array.ndim == 0:
        return
    lengths = zip(array.shape, shape, strict=True)
    if array.ndim == len(shape) and all(given in (1, needed) for given, needed in lengths):
        return
    if not shape:
        raise ModelError(f"{what} is an array, which needs a grid. Pass grid=, or give a number.")
    fix = "Give one value for each cell."
    if array.shape == shape[::-1]:
        fix = "The axes are x, y, z in that order: transpose it."
    if len(shape) == 2 and array.ndim in (2, 3):
        fix += (
            " If it is an image or a map, whose rows run downward, read it with "
            "rd.read_raster(path) instead, and use that result's .values and .grid."
        )
    raise ModelError(f"{what} has shape {array.shape}, but the grid has shape {shape}. {fix}")


def placed(array: Array, dimensions: data_arrays.Dimensions, grid: Grid, what: str) -> Array:
    """An array that came from a DataArray with these dimensions, on the grid's axes."""
    return grid._place(array, dimensions, what)


def on_cells(value: Any, grid: Grid | None, what: str) -> Array:
    """A user's number, array or DataArray, as an array on the grid's axes."""
    values, dimensions = data_arrays.in_order(value)
    array = checks.real_array(values, what)
    return placed(array, dimensions, grid, what) if grid and dimensions else array


def _checked_mask(mask: ArrayLike, grid: Grid) -> NDArray[np.bool_]:
    """A read-only copy of the mask, in the grid's shape."""
    shape = grid.shape
    values = on_cells(mask, grid, "The mask")
    require_shape(values, shape, "The mask")
    if not np.all((values == 0) | (values == 1)):
        raise ModelError("The mask must hold only True and False; compare it, as in depth > 0.")
    if not values.any():
        raise ModelError("The mask is False everywhere. It must be True in the habitat's cells.")
    result = np.broadcast_to(values, shape).astype(bool, order="C")
    result.flags.writeable = False
    return result


def _grazes(mask: NDArray[np.bool_], axis: int, end: int) -> bool:
    """Whether the habitat narrows to a side and touches it, away from the grid's corners."""
    layers = np.moveaxis(mask, axis, 0)[:: -1 if end else 1][:2]
    corners = layers[0][np.ix_(*[[0, -1]] * (mask.ndim - 1))]
    return bool(0 < layers[0].sum() < layers[-1].sum() and not corners.any())


def _warn_if_sides_are_unmet(mask: NDArray[np.bool_], boundary: Boundary) -> None:
    """Warn of a condition for all sides, if the habitat reaches none: it was meant for the edge."""
    if any(mask.take([0, -1], axis).any() for axis in range(mask.ndim)):
        return
    sides = side_names(mask.ndim)
    named = boundary if isinstance(boundary, Mapping) else {"": boundary}
    for key, each in named.items():
        is_for_all = key not in (EDGE, *AXES, *sides) and not isinstance(each, str | Mapping)
        if is_for_all and each != Neumann(0):
            warn(
                f"{each!r} holds on the sides of the grid, which the habitat does not reach, so it "
                f"has no effect. For the habitat's own edge write {{{EDGE!r}: ...}} in its place.",
                GridWarning,
            )
            return


def _warn_if_grazing(mask: NDArray[np.bool_], boundary: Boundary) -> None:
    """Warn if the edge has a condition, and the habitat grazes a side that has none."""
    if not isinstance(boundary, Mapping):
        return
    by_side: list[Any] = [each for each in boundary.values() if isinstance(each, Mapping)] or [
        boundary
    ]
    for named in (each for each in by_side if each.get(EDGE, "neumann") != "neumann"):
        for axis, end in np.ndindex(mask.ndim, 2):
            side = AXES[axis] + "-+"[end]
            if _grazes(mask, axis, end) and not named.keys() & {side, AXES[axis]}:
                warn(
                    f"The habitat touches the side {side!r} of the grid, which has zero flux: "
                    f"the condition for {EDGE!r} holds only beside cells that are masked out. "
                    "Leave a margin round the habitat, or name the sides' conditions too.",
                    GridWarning,
                )
                return


def subdivision(grid: Grid) -> tuple[int, ...]:
    """Into how many parts each cell of the user's mask has been divided, along each axis."""
    return grid._parts or (1,) * grid.ndim


def subdivided(grid: Grid, parts: Sequence[int]) -> Grid:
    """The grid with each cell divided. Its mask still stands for the same outline."""
    finer = copy.copy(grid)
    finer._shape = tuple(np.multiply(grid.shape, parts).tolist())
    if grid.mask is not None:
        finer._mask = _checked_mask(np.kron(grid.mask, np.ones(parts, bool)), finer)
        finer._parts = tuple(np.multiply(subdivision(grid), parts).tolist())
    return finer


def with_boundary(grid: Grid, boundary: Boundary) -> Grid:
    """The grid with other conditions, which have been checked."""
    changed = copy.copy(grid)
    changed._boundary = boundary
    return changed


def require_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise ModelError(f"grid must be an rd.Grid(size, shape) or rd.Network, not {grid!r:.60}.")
