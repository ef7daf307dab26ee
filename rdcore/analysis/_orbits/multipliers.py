"""The eigenvalues of a product of matrices, found without forming it.

In the product, an eigenvalue of 1e20 would drown one of 1 in rounding. Orthogonal iteration round
the factors, Qⱼ₊₁Rⱼ = MⱼQⱼ, sorts the directions by growth instead. The product is then block
triangular, and each block has eigenvalues of like size (Lust 2001, International Journal of
Bifurcation and Chaos 11, 2389-2410).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array

Multipliers = NDArray[np.complex128]

_SWEEPS = 5  # these part eigenvalues whose sizes differ a thousandfold
_DECOUPLED = 1e-13
_LARGEST_LOG = 690.0


def by_size(multipliers: Sequence[complex] | Multipliers) -> Multipliers:
    """The largest first, and of a pair the one with the positive imaginary part."""
    values = np.asarray(multipliers, dtype=np.complex128)
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def _of_plain_product(factors: Sequence[Array]) -> Multipliers:
    """The product is rescaled as it goes, since a part of it may overflow."""
    product = np.eye(len(factors[0]))
    log = 0.0
    for factor in factors:
        product = factor @ product
        size = np.abs(product).max()
        if size:
            product /= size
            log += math.log(size)
    return np.linalg.eigvals(product).astype(np.complex128) * math.exp(min(log, _LARGEST_LOG))


def product_eigenvalues(factors: Sequence[Array]) -> Multipliers:
    """Those of the product in which the first of these square matrices acts first."""
    n = len(factors[0])
    if n == 0:
        return np.empty(0, np.complex128)
    if n == 1 or len(factors) == 1:
        return _of_plain_product(factors)
    frame = np.eye(n)
    for _ in range(_SWEEPS):
        first = frame
        triangles = []
        for factor in factors:
            frame, triangle = np.linalg.qr(factor @ frame)
            triangles.append(triangle)
    turn = first.T @ frame
    edges = [k for k in range(1, n) if np.abs(turn[k:, :k]).max() < _DECOUPLED]
    blocks = itertools.starmap(slice, itertools.pairwise([0, *edges, n]))
    return np.concatenate(
        [_of_plain_product([each[block, block] for each in (*triangles, turn)]) for block in blocks]
    )


def across(directions: Array) -> Array:
    """Orthonormal columns that are normal to these independent rows."""
    if not len(directions):
        return np.eye(directions.shape[1])
    rows = directions / np.maximum(np.abs(directions).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(np.linalg.svd(rows)[2][len(rows) :].T)


def distance(first: Multipliers, last: Multipliers) -> float:
    """How far a multiplier of either set lies from all of the other, in terms of μ/(1 + |μ|)."""
    gaps = np.abs((first / (1 + np.abs(first)))[:, None] - last / (1 + np.abs(last)))
    return float(max(gaps.min(axis=0).max(), gaps.min(axis=1).max())) if gaps.size else 0.0
