"""A sparse Jacobian with the dense terms that means add, and bordered systems built on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._steady.factors import Bordered, Factoriser, Solver

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """``local + left @ right``, where each mean is a column of `left` and a row of `right`."""

    local: Any  # a sparse array or, if it is small, a dense one
    left: Array
    right: Array
    variable: NDArray[np.intp]  # of each unknown
    factoriser: Factoriser

    def __len__(self) -> int:
        return len(self.variable)

    def __matmul__(self, vectors: NDArray[Any]) -> Array:
        return np.asarray(self.local @ vectors + self.left @ (self.right @ vectors))

    @cached_property
    def _sizes(self) -> Any:
        if isinstance(self.local, np.ndarray):
            return np.abs(self.local)
        parts = (np.abs(self.local.data), self.local.indices, self.local.indptr)
        return type(self.local)(parts, self.local.shape, copy=True)  # abs() would sort them first

    def bound(self, vectors: Array) -> Array:
        """The product with no term cancelling, against which rounding is measured."""
        sizes = np.abs(vectors)
        return np.asarray(self._sizes @ sizes + abs(self.left) @ (abs(self.right) @ sizes))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.norm))

    @cached_property
    def norm(self) -> float:
        """The maximum norm, which bounds the eigenvalues. On a fine grid, diffusion sets it."""
        return float(self.bound(np.ones(len(self))).max())

    @cached_property
    def slow_rates(self) -> Array:
        """Each unknown's typical response to a uniform change, which diffusion does not enter."""
        kinds = range(self.variable[-1] + 1)
        responses = np.abs(self @ np.eye(len(kinds))[self.variable]).sum(axis=1)
        rates = responses
        if len(kinds) < len(self):
            rates = np.array([np.median(responses[self.variable == k]) for k in kinds])
        return np.asarray(np.where(rates > 0, rates, rates.max())[self.variable])

    def enclosure(self) -> complex:
        """The upper right corner of a region that holds every eigenvalue.

        By Bendixson's theorem, the symmetric part of a matrix bounds the real parts and the skew
        part the imaginary ones. Plain diffusion adds to neither bound, however fine the grid.
        """
        transposed = self.local.T.tocsr()
        diagonal = self.local.diagonal()
        ones = np.ones(len(self))
        discs = abs(self.local + transposed) @ ones / 2 - np.abs(diagonal) + diagonal
        skew = abs(self.local - transposed) @ ones / 2
        means = np.linalg.norm(self.left, axis=0) @ np.linalg.norm(self.right, axis=1)
        return complex(discs.max() + means, skew.max() + means)

    def factor(
        self, shift: complex | Array, columns: Array, rows: Array, is_rough: bool = False
    ) -> Solver:
        """A solver for ``[[J - shift, columns], [rows]]``; `rows` includes the corner."""
        # Each mean is a further unknown, which keeps the matrix sparse.
        n = len(self)
        m = len(self.right)
        k = len(rows)
        side = np.hstack([columns, self.left])
        foot = np.zeros((k + m, n + k + m))
        foot[:k, : n + k] = rows
        foot[k:, :n] = self.right
        foot[k:, n + k :] = -np.eye(m)
        matrix = Bordered(self.local, self.norm or 1, shift, side, foot)
        solve = self.factoriser.rough(matrix) if is_rough else self.factoriser.exact(matrix)
        return lambda given: solve(np.append(given, np.zeros(m)))[: n + k] if m else solve(given)

    def factor_across(self, shift: complex, basis: Array) -> Solver:
        """A solver for J - shift, among the vectors that are normal to the columns of `basis`."""
        k = basis.shape[1]
        solve = self.factor(shift, basis, np.hstack([basis.T, np.zeros((k, k))]))
        return (lambda given: solve(np.append(given, np.zeros(k)))[:-k]) if k else solve


def orthonormal(vectors: Array, smallest: float) -> Array:
    """A basis for the span of the columns, without the directions in which it is that thin."""
    if not vectors.shape[1]:
        return vectors
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(basis[:, sizes > smallest])
