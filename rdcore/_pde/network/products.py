"""A matrix in the layout of `rd_product`, which src_c/pde/network/product.h describes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._base.matrices import Matrix, is_sparse
from rdcore._compile.program import Compiled
from rdcore._core import native
from rdcore._language.expr import walk
from rdcore._space.couplings import Couplings

_DENSE_FRACTION = 0.25  # of entries that are not zero, from which indices cost more than they save
_SORTED_ROWS = 4096  # rows are sorted in groups of this many, so that near nodes stay near


@dataclass(frozen=True)
class Product:
    """The members of `rd_product`. A dense matrix has only weights."""

    weights: Array
    in_differences: bool
    starts: NDArray[np.int64] | None = None
    rows: NDArray[np.int32] | None = None
    columns: NDArray[np.int32] | None = None


def _sparse(matrix: Matrix, in_differences: bool) -> Product:
    count = matrix.shape[0]
    height = native.SPARSE_SLICE
    lengths = np.diff(matrix.indptr)
    order = np.lexsort((-lengths, np.arange(count) // _SORTED_ROWS))
    rows = np.append(order, np.full(-count % height, count)).astype(np.int32)
    widths = lengths[order[::height]].astype(np.int64)
    starts = np.append(0, np.cumsum(widths * height))

    firsts = np.empty(count, np.int64)  # where each row's first entry goes
    firsts[order] = (starts[:-1, None] + np.arange(height)).ravel()[:count]
    places = np.repeat(firsts - height * matrix.indptr[:-1].astype(np.int64), lengths)
    places += np.arange(0, height * matrix.nnz, height)
    weights = native.aligned_zeros(starts[-1])
    weights[places] = matrix.data
    # Padding reads the row's own node, so that it carries no NaN from one node to another.
    columns = np.repeat(np.minimum(rows, count - 1).reshape(-1, height), widths, axis=0).ravel()
    columns[places] = matrix.indices
    return Product(weights, in_differences, starts, rows, columns)


def packed(matrix: Matrix, in_differences: bool = False) -> Product:
    """A matrix in the form that is quicker to multiply by, whichever it was given in."""
    from scipy import sparse

    links = matrix.nnz if is_sparse(matrix) else np.count_nonzero(matrix)
    if links >= _DENSE_FRACTION * matrix.shape[0] ** 2:
        dense = matrix.toarray() if is_sparse(matrix) else matrix
        return Product(np.ascontiguousarray(dense, np.float64), in_differences)
    return _sparse(sparse.csr_array(matrix), in_differences)


def product_of(couplings: Couplings, name: str | None) -> Product:
    """The product of a node of `dot` or `laplace`, given that node's value."""
    if name not in couplings.packed:
        in_differences = name is None and couplings.is_balanced
        couplings.packed[name] = packed(couplings.matrix(name), in_differences)
    product: Product = couplings.packed[name]
    return product


def seconds_of_pairs(compiled: Compiled, products: dict[int, tuple[Product, Array]]) -> list[int]:
    """The terms that have the same matrix as the one before, and do not read its result."""
    found: list[int] = []
    for index, (product, _) in products.items():
        if index - 1 not in products or index - 1 in found:
            continue
        is_nested = compiled.nonlocal_terms[index - 1][1] in walk(
            [compiled.nonlocal_terms[index][0]]
        )
        if products[index - 1][0] is product and not is_nested:
            found.append(index)
    return found
