"""Checks of the square matrices, dense or sparse, that users pass in."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore.errors import ModelError

Matrix = Any  # a NumPy array of two axes, or a SciPy `csr_array`


def is_sparse(value: object) -> bool:
    """Whether this is one of SciPy's sparse matrices. It does not import SciPy, which is slow."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def frozen_sparse(value: Any, what: str) -> Matrix:
    """A read-only copy of a matrix in compressed rows, with no zero or repeated entry."""
    from scipy import sparse

    if value.dtype.kind not in "biuf" or value.ndim != 2:
        raise ModelError(f"{what} must be a matrix of real numbers, not {value!r:.60}.")
    matrix = sparse.csr_array(value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    return matrix


def entries(value: Any) -> Any:
    """A parameter's values: the stored entries of a sparse matrix and a zero, or else itself."""
    return np.append(value.data, 0) if is_sparse(value) else value


def first_entry(matrix: Matrix, is_wanted: Any) -> tuple[int, int]:
    """The row and the column of the first stored entry that is flagged."""
    index = int(np.argmax(is_wanted))
    if not is_sparse(matrix):
        return divmod(index, len(matrix))
    row = np.searchsorted(matrix.indptr, index, side="right") - 1
    return int(row), int(matrix.indices[index])


def largest_row_sum(matrix: Matrix) -> float:
    """The norm max Σⱼ |A[i, j]|, found without a copy of a whole dense matrix."""
    height = matrix.shape[0] if is_sparse(matrix) else 16
    blocks = (matrix[first : first + height] for first in range(0, matrix.shape[0], height))
    return float(max(abs(block).sum(axis=1).max() for block in blocks))


def require_square(matrix: Matrix, what: str) -> None:
    """Refuse a matrix that is not square, or has an entry that is not finite."""
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        found = f"has shape {shape}" if shape else "is a single number"
        raise ModelError(
            f"{what} must be a square matrix, with a row and a column for each node, but {found}."
        )
    is_finite = np.isfinite(matrix.data if is_sparse(matrix) else matrix)
    if not is_finite.all():
        row, column = first_entry(matrix, ~is_finite)
        raise ModelError(
            f"{what} has {matrix[row, column]} at [{row}, {column}]; every entry must be finite. "
            "Write 0 where there is no link."
        )


def checked_matrix(value: Any, what: str) -> Matrix:
    """A square matrix of finite numbers, as a read-only copy in compressed rows."""
    matrix = frozen_sparse(value, what) if is_sparse(value) else checks.real_array(value, what)
    require_square(matrix, what)
    return matrix if is_sparse(matrix) else frozen_sparse(matrix, what)


def as_arrays(value: Any) -> Any:
    """A sparse matrix as a dictionary of plain arrays, for stores and pickles. All else stays."""
    if not is_sparse(value):
        return value
    parts = {name: getattr(value, name) for name in ("data", "indices", "indptr")}
    return parts | {"columns": value.shape[1]}


def from_arrays(tree: Any) -> Any:
    """The inverse of `as_arrays`."""
    if not (isinstance(tree, dict) and tree.keys() == {"data", "indices", "indptr", "columns"}):
        return tree
    from scipy import sparse

    parts = (tree["data"], tree["indices"], tree["indptr"])
    matrix = sparse.csr_array(parts, shape=(len(tree["indptr"]) - 1, tree["columns"]))
    matrix.check_format()  # the core trusts the indices
    return matrix
