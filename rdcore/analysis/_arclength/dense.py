"""Curves with few enough unknowns for dense matrices: their corrector and their tangent."""

from __future__ import annotations

import abc

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Curve, Failed, P, unit

_ITERATIONS = 10
_SLOWEST_CONTRACTION = 0.6


def solve_scaled(matrix: Array, given: Array, sizes: Array) -> Array:
    """Solve a square system in unknowns of these sizes, with its rows scaled alike."""
    scaled = matrix * sizes
    largest = np.maximum(np.abs(scaled).max(axis=1), 1e-300)
    if not np.isfinite(largest).all() or not np.isfinite(given).all():
        raise Failed("met a state at which the equations or their derivatives are not finite")
    try:
        found = np.linalg.solve(scaled / largest[:, None], given / largest)
    except np.linalg.LinAlgError:
        found = np.full(len(given), np.nan)
    if not np.isfinite(found).all():
        raise Failed("met a singular Jacobian")
    return np.asarray(found * sizes)


class DenseCurve(Curve[P]):
    """The zeros of F(z), with one equation fewer than z has entries."""

    tolerance = 1e-10  # of the error that is left in z, relative to `sizes`

    @abc.abstractmethod
    def linearised(self, z: Array) -> tuple[Array, Array]:
        """F and its Jacobian, whose columns for the parameters need only be rough."""

    @abc.abstractmethod
    def sizes(self, z: Array) -> Array:
        """What an error in each entry of z is measured against."""

    def weights(self, z: Array) -> Array:
        return self.sizes(z) ** -2.0

    def correct(self, z: Array, normal: Array) -> Array:
        """Newton's method, which gives up as soon as it fails to contract."""
        previous = np.inf
        for _ in range(_ITERATIONS):
            residual, jacobian = self.linearised(z)
            sizes = self.sizes(z)
            step = solve_scaled(np.vstack([jacobian, normal]), np.append(-residual, 0), sizes)
            length = np.abs(step / sizes).max()
            # Convergence is at least linear, so the next step would be at most this long.
            remaining = length * length / previous if previous < np.inf else length
            if remaining < self.tolerance:
                return np.asarray(z + step)
            if length > _SLOWEST_CONTRACTION * previous:
                if previous < 1e3 * self.tolerance:  # the steps are the noise in F
                    return z
                raise Failed("did not converge")
            z = z + step
            previous = length
        raise Failed(f"did not converge in {_ITERATIONS} steps")

    def tangent(self, z: Array, direction: Array) -> Array:
        metric = self.weights(z)
        matrix = np.vstack([self.linearised(z)[1], metric * direction])
        last = np.append(np.zeros(len(z) - 1), 1)
        return unit(solve_scaled(matrix, last, self.sizes(z)), metric)
