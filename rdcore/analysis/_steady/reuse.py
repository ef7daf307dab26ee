"""Solve a linear system by means of the factors of a nearby one.

New factors of a grid's Jacobian cost as much as thirty solutions with old ones. So the old ones
precondition the generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983, SIAM
Journal on Numerical Analysis 20), for as long as that needs few iterations.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rdcore._base.checks import Array

_TOLERANCE = 1e-3  # of a solution, relative to its length


class Iteration:
    """Solves systems with one matrix. The directions that one needed serve the next as well."""

    def __init__(self, matrix: Any, precondition: Callable[[Array], Array], most: int) -> None:
        self._matrix = matrix
        self._precondition = precondition
        self._directions = np.empty((most, len(matrix)))
        self._images = np.empty_like(self._directions)  # orthonormal
        self._count = 0

    def solve(self, given: Array) -> Array | None:
        """The solution, or None if it would take more than `most` directions."""
        residual = self._precondition(given)
        whole = np.linalg.norm(residual)
        most = len(self._images)
        first = self._count
        while True:
            directions = self._directions[: self._count]
            images = self._images[: self._count]
            amounts = images @ residual
            left = residual - amounts @ images
            size = np.linalg.norm(left)
            if size <= _TOLERANCE * whole:
                return np.asarray(amounts @ directions + left)
            # Give up early if the error falls at less than half the rate that would be needed.
            progress = max(self._count - first - 1, 0) / (most - first or 1)
            if self._count == most or not size <= whole * _TOLERANCE ** (progress / 2):
                return None
            image = self._precondition(self._matrix @ left)
            overlaps = images @ image
            image -= overlaps @ images
            length = np.linalg.norm(image)
            self._directions[self._count] = (left - overlaps @ directions) / length
            self._images[self._count] = image / length
            self._count += 1
