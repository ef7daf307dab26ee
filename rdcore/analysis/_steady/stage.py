"""One pass of the stencils over the cells, and its derivative as a matrix."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import Expr

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Stage:
    """Formulas that read the pool: the fields, then the means, then each earlier stage's output."""

    outputs: list[Expr]
    partials: list[Expr]
    terms: list[Expr]  # the size of each output's terms
    reads: dict[Expr, Indices]
    rows: Indices  # of each partial in each cell
    columns: Indices
    size: int  # of the outputs, over all cells
    first: int  # where the outputs go in the pool
    mean: int | None  # the mean of which this is the operand
    product: Any = None  # on a network, a sparse matrix that is then applied to the one output

    @functools.cached_property
    def _by_rows(self) -> tuple[Indices, Indices, Indices]:
        """The order that sorts the partials by row, their columns, and where each row starts."""
        order = np.argsort(self.rows, kind="stable")
        starts = np.searchsorted(self.rows[order], np.arange(self.size + 1))
        return order, self.columns[order], starts

    def matrix(self, partials: Array, is_dense: bool) -> Any:
        """The derivative of the outputs in the entries of the pool that come before them."""
        from scipy import sparse

        shape = (self.size, self.first)
        if not is_dense:  # a column may repeat in a row, which a product allows for
            order, columns, starts = self._by_rows
            return sparse.csr_array((partials[order], columns, starts), shape)
        matrix = np.zeros(shape)
        np.add.at(matrix, (self.rows, self.columns), partials)
        return matrix
