"""The eigenvalues of many small matrices, for which LAPACK would take longer than a short run."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array

_LARGE = 100  # rows
_KRYLOV_SIZE = 60
_NOTHING_NEW = 1e-10  # of the largest entry


def _of_two_by_two(matrices: Array) -> NDArray[np.complex128]:
    """λ = (a + d)/2 ± √((a - d)²/4 + bc), in units in which nothing overflows."""
    a, b, c, d = (matrices[..., i, j].copy() for i in (0, 1) for j in (0, 1))
    coupling = np.sqrt(np.abs(b)) * np.sqrt(np.abs(c))
    unit = np.maximum(np.maximum(np.abs(a), np.abs(d)), coupling)
    with np.errstate(all="ignore"):
        first = a / unit
        second = d / unit
        product = np.sign(b) * np.sign(c) * (coupling / unit) ** 2
        mean = (first + second) / 2
        discriminant = ((first - second) / 2) ** 2 + product
        root = np.sqrt(np.abs(discriminant))
        is_real = discriminant > 0
        larger = mean + np.copysign(root, mean) * is_real
        # The determinant gives the smaller root without the cancellation of a difference.
        smaller = np.where(is_real, (first * second - product) / larger, mean)
        is_triangular = coupling == 0
        found = np.empty((*a.shape, 2), np.complex128)
        found.real[..., 0] = np.where(is_triangular, a, unit * larger)
        found.real[..., 1] = np.where(is_triangular, d, unit * smaller)
        found.imag[..., 0] = np.where(is_triangular | is_real, 0, unit * root)
        found.imag[..., 1] = -found.imag[..., 0]
    return found


def _ritz_values(matrix: Array) -> NDArray[np.complex128]:
    """Estimates of the outermost eigenvalues, by Arnoldi's method."""
    from scipy.linalg import matrix_balance

    balanced, _ = matrix_balance(matrix, permute=False, separate=True)
    unit = np.abs(balanced).max()
    balanced /= unit
    start = np.random.default_rng(0).standard_normal(len(matrix))
    basis = np.array([start / np.linalg.norm(start)])
    while len(basis) < _KRYLOV_SIZE:
        vector = balanced @ basis[-1]
        for _ in range(2):  # once leaves too much rounding
            vector -= basis @ vector @ basis
        if np.linalg.norm(vector) < _NOTHING_NEW:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    return np.asarray(unit * np.linalg.eigvals(basis @ balanced @ basis.T), np.complex128)


def _by_blocks(matrix: Array, outermost: bool) -> NDArray[np.complex128]:
    """The eigenvalues of a large matrix are those of its strongly connected blocks."""
    from scipy.sparse import csgraph, csr_array

    _, labels = csgraph.connected_components(csr_array(matrix), connection="strong")
    found = matrix.diagonal().astype(np.complex128)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        own = np.flatnonzero(labels == label)
        block = matrix[np.ix_(own, own)]
        is_estimated = outermost and len(own) > _LARGE
        values = _ritz_values(block) if is_estimated else np.linalg.eigvals(block)
        found[own] = np.resize(values, len(own))
    return found


def eigenvalues(matrices: Array, *, outermost: bool = False) -> NDArray[np.complex128]:
    """The eigenvalues of each of a stack of real, finite matrices, in no order.

    If only the `outermost` matter, a large matrix gets estimates of those, each several times.
    """
    size = matrices.shape[-1]
    if size == 1:
        return matrices[..., 0].astype(np.complex128)
    if size == 2:
        return _of_two_by_two(matrices)
    stack = matrices.reshape(-1, size, size)
    distinct = stack[:1] if np.all(stack == stack[:1]) else stack
    if size <= _LARGE:
        found = np.linalg.eigvals(distinct).astype(np.complex128)
    else:
        found = np.array([_by_blocks(matrix, outermost) for matrix in distinct])
    return np.broadcast_to(found, stack.shape[:2]).reshape(matrices.shape[:-1])


def growth_rates(matrices: Array) -> Array:
    """The largest real part of an eigenvalue of each matrix."""
    by_eigenvalue = np.moveaxis(eigenvalues(matrices).real, -1, 0)
    return np.asarray(by_eigenvalue.copy().max(axis=0))  # NumPy is slow along a short last axis
