"""The principal eigenvalue of a population that a current carries.

A current makes the Jacobian far from normal: its eigenvectors vary by a factor of exp(vL/2D), and
rounding alone would move its eigenvalues. So the cells are first rescaled, to make it as nearly
symmetric as they can. The principal eigenvalue is then the one with a positive eigenvector.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._steady.balance import with_differences
from rdcore.analysis._steady.factors import Singular
from rdcore.analysis._steady.jacobian import EPSILON, Jacobian

_ITERATIONS = 300


def asymmetry(moves: Any) -> tuple[Any, Any, Array]:
    """The pairs of cells i < j with movement both ways, and log(mᵢⱼ/mⱼᵢ)/2 for each."""
    from scipy import sparse

    rows, columns = sparse.triu(moves.multiply(moves.T), 1).nonzero()
    if not len(rows):
        return rows, columns, np.zeros(0)
    return rows, columns, np.log(moves[rows, columns] / moves[columns, rows]) / 2


def symmetrising_logs(moves: Any) -> Array:
    """The z for which the entries mᵢⱼ exp(zⱼ - zᵢ) are most nearly symmetric, by least squares."""
    rows, columns, steps = asymmetry(moves)
    n = moves.shape[0]
    return np.zeros(n) if np.abs(steps).sum() < 1 else with_differences(rows, columns, steps, n)


def perron_root(jacobian: Jacobian, tolerance: float) -> float | None:
    """The eigenvalue whose eigenvector is positive, or None if the iterates do not stay positive.

    If (σ - A) y = x, with x and y positive, it lies between σ - max(x/y) and σ - min(x/y). The
    second is the next shift (Noda 1971, Numerische Mathematik 17, 382-386).
    """
    tolerance += 20 * EPSILON * jacobian.norm
    x = np.ones(len(jacobian))
    bound = float((jacobian @ x).max())
    for _ in range(_ITERATIONS):
        shift = bound + tolerance
        try:
            y = -jacobian.factor_across(shift, np.empty((len(x), 0)))(x)
        except Singular:
            return None
        if not np.all(y > 0):
            return None
        bound = shift - float((x / y).min())
        if np.ptp(x / y) < tolerance:
            return bound
        x = y / y.max()
    return None
