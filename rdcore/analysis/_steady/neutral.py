"""Translations round a periodic grid, along which steady states are not isolated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._steady.discrete import FLAT, Discrete
from rdcore.analysis._steady.jacobian import Jacobian, orthonormal


def free_axes(discrete: Discrete) -> list[int]:
    """The periodic axes along which the model is the same everywhere."""
    geometry = discrete.on_grid.geometry
    tables = [t for e, t in zip(discrete.arrays, discrete.tables, strict=True) if e.op != "side"]

    def is_free(axis: int) -> bool:
        kinds = {sides[axis][0].kind for sides in geometry.conditions}
        is_even = (np.array_equal(t, np.roll(t, 1, axis), equal_nan=True) for t in tables)
        return geometry.wraps(axis) and kinds <= {"periodic", "zero flux"} and all(is_even)

    return [axis for axis in geometry.axes if is_free(axis)]


def change_per_cell(discrete: Discrete, x: Array, axes: Sequence[int]) -> Array:
    """The change of the unknowns as the state moves by one cell, in a column for each axis.

    The derivative is spectral, so that the two of an oblique stripe come out parallel.
    """
    columns = np.empty((len(x), len(axes)))
    for column, axis in enumerate(axes):
        fields = np.moveaxis(discrete.unpack(x), axis + 1, -1)
        n = fields.shape[-1]
        derivative = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(n) * np.fft.rfft(fields), n)
        columns[:, column] = discrete.pack(np.moveaxis(derivative, -1, axis + 1))
    return columns


def translations(discrete: Discrete, x: Array, axes: Sequence[int]) -> Array:
    """An orthonormal basis of the shifts that change the state."""
    if not axes:
        return np.empty((len(x), 0))
    columns = change_per_cell(discrete, x, axes) * [discrete.on_grid.shape[axis] for axis in axes]
    noise = 10 * FLAT * np.linalg.norm(discrete.sizes(x))
    return orthonormal(columns, float(max(noise, 1e-3 * np.linalg.norm(columns))))


def sharpened(jacobian: Jacobian, totals: Array, shifts: Array) -> Array:
    """All the neutral directions, with the shifts turned into eigenvectors by inverse iteration.

    The cells break the symmetry a little, and removing a direction that is not quite an
    eigenvector would move the other eigenvalues.
    """
    k = shifts.shape[1]
    basis = np.hstack([totals, shifts])
    if not k:
        return basis
    for _ in range(2):
        total = basis.shape[1]
        solve = jacobian.factor(0, basis, np.hstack([basis.T, np.zeros((total, total))]))
        units = np.vstack([np.zeros((len(jacobian), k)), np.eye(total)[:, -k:]])
        better = np.column_stack([solve(unit)[: len(jacobian)] for unit in units.T])
        basis = np.hstack([totals, np.linalg.qr(better)[0]])
    return basis
