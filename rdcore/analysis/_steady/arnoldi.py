"""Arnoldi's method with shift and invert, and the regions that it shows to have no eigenvalue.

The operator is T = (J - s)⁻¹, whose eigenvalues are θ = 1/(λ - s). After m steps from the unit
vector v, the newest vector of the basis is p(T)·v, with

    p(θ) = Π (θ - θⱼ) / Π hⱼ

over the Ritz values θⱼ and the entries hⱼ below the diagonal of the Hessenberg matrix (Saad, 2011,
Numerical Methods for Large Eigenvalue Problems, SIAM). That vector has length one. So if y is a
left eigenvector of length one for θ, then |p(θ)|·|y·v| ≤ 1, whether or not T is normal. For a
random v of n entries, |y·v| is below δ/√n with a probability of less than δ. Hence, but for that
risk, no eigenvalue lies where |p| > √n/δ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._steady.factors import Solver

Complex = NDArray[np.complex128]

_RISK = 1e-3
_INVARIANT = 1e-13  # the fraction of an image that is new, once the basis holds all that it can
_REAL = 1e-8  # an imaginary part below this fraction of the distance from the shift is rounding
_SAME = 1e-7  # eigenvalues this close are one, in the same measure


@dataclass(frozen=True, eq=False)
class Ritz:
    """What a run shows: its estimates of the eigenvalues, and the polynomial p."""

    shift: complex
    thetas: Complex
    residuals: Array  # relative to each θ
    has_converged: NDArray[np.bool_]
    log_divisor: float  # log Π hⱼ
    needed: float  # the log |p| above which there is no eigenvalue

    @cached_property
    def values(self) -> Complex:
        """The estimates of J's eigenvalues."""
        values = self.shift + 1 / self.thetas
        return np.where(np.abs(values.imag * self.thetas) < _REAL, values.real, values)

    @property
    def errors(self) -> Array:
        """Roughly, how far each may be from an eigenvalue."""
        return np.asarray(self.residuals / np.abs(self.thetas))

    @property
    def is_chosen(self) -> NDArray[np.bool_]:
        """Marks the values that have converged, but only the upper one of a complex pair."""
        return self.has_converged & (self.values.imag >= 0)

    @property
    def eigenvalues(self) -> Complex:
        """Those that have converged, with both halves of each pair."""
        upper = self.values[self.is_chosen]
        return np.append(upper, upper[upper.imag > 0].conj())

    def has_found(self, points: Complex, within: float) -> NDArray[np.bool_]:
        """Whether each point is that near to a converged value, relative to 1/θ."""
        gaps = (points[:, None] - self.values[self.is_chosen]) * self.thetas[self.is_chosen]
        return np.asarray(np.any(np.abs(gaps) < within, axis=1))

    def _log_sizes(self, points: Complex) -> Array:
        """log |p| at each point."""
        distances = np.abs(1 / (points[:, None] - self.shift) - self.thetas)
        return np.asarray(np.log(distances).sum(axis=1) - self.log_divisor)

    def excludes(self, points: Complex) -> NDArray[np.bool_]:
        """Whether each point is shown to be no eigenvalue, other than one that was deflated."""
        return np.asarray((self._log_sizes(points) > self.needed) & ~self.has_found(points, _SAME))

    def steps_to_exclude(self, points: Complex) -> float:
        """How many more it would take at the pace so far, which tends to quicken."""
        least = self._log_sizes(points).min()
        return float(len(self.thetas) * (self.needed / least - 1)) if least > 0 else math.inf


class Arnoldi:
    """One run from a random vector, among the vectors that are normal to the columns of `known`."""

    def __init__(self, solve: Solver, shift: complex, known: Array, most: int, seed: int) -> None:
        self._solve = solve
        self._shift = shift
        n, k = known.shape
        kind = complex if shift.imag else float
        self._rows = np.empty((k + most + 1, n), kind)  # the known vectors, and then the basis
        self._rows[:k] = known.T
        self._basis = self._rows[k:]
        self._hessenberg = np.zeros((most + 1, most), kind)
        self._needed = math.log(math.sqrt(n) / _RISK)
        self._log_divisor = 0.0
        self._known = k
        self.steps = 0
        self.is_invariant = False
        start = np.asarray(np.random.default_rng(seed).normal(size=n))
        start -= known @ (known.T @ start)
        self._basis[0] = start / np.linalg.norm(start)

    @property
    def is_full(self) -> bool:
        return self.steps == self._hessenberg.shape[1]

    def _step(self) -> None:
        """Add a vector to the basis, by classical Gram-Schmidt with reorthogonalisation."""
        m = self.steps
        rows = self._rows[: self._known + m + 1]
        image = self._solve(rows[-1])
        length = whole = float(np.linalg.norm(image))
        overlaps = np.zeros(len(rows), rows.dtype)
        # Most of an image lies along the last two vectors. Without that, one pass mostly serves.
        for first in (max(len(rows) - 2, 0), 0, 0):
            parts = (rows[first:] @ image.conj()).conj()
            image -= parts @ rows[first:]
            overlaps[first:] += parts
            before = length
            length = float(np.linalg.norm(image))
            if not first and length > 0.3 * before:
                break
        self.is_invariant = not length > _INVARIANT * whole
        length = max(length, 1e-3 * _INVARIANT * whole)
        self._hessenberg[: m + 1, m] = overlaps[self._known :]
        self._hessenberg[m + 1, m] = length
        self._basis[m + 1] = image / length
        self._log_divisor += math.log(length)
        self.steps += 1

    def advance(self, steps: int, tolerance: float) -> Ritz:
        """Take up to so many more steps. The tolerance is of a residual, relative to its θ."""
        for _ in range(steps):
            if not self.is_full and not self.is_invariant:
                self._step()
        m = self.steps
        thetas, vectors = np.linalg.eig(self._hessenberg[:m, :m])
        residuals = np.abs(self._hessenberg[m, m - 1] * vectors[-1] / thetas)
        # Advection makes eigenvalues sensitive. The left eigenvectors' lengths say by how much.
        conditions = np.linalg.norm(np.linalg.inv(vectors), axis=1)
        has_converged = residuals < tolerance / np.clip(0.1 * conditions, 1, 1e5)
        thetas = thetas.astype(complex)
        return Ritz(self._shift, thetas, residuals, has_converged, self._log_divisor, self._needed)

    def invariant_subspace(self, ritz: Ritz, lowest: float) -> Array:
        """Real columns that span the converged eigenvectors down to that real part.

        They come from Schur vectors, since eigenvectors may be nearly parallel.
        """
        from scipy.linalg import get_lapack_funcs, schur

        is_real = not self._shift.imag
        is_wanted = (ritz.has_converged if is_real else ritz.is_chosen) & (
            ritz.values.real >= lowest
        )

        m = self.steps
        hessenberg = self._hessenberg[: m + 1, :m]
        triangle, vectors = schur(hessenberg[:m], "real" if is_real else "complex")
        # A block of two on the diagonal holds a complex pair.
        imaginary = np.sqrt(np.diag(triangle, 1) * np.diag(triangle, -1) + 0j)
        thetas = np.diag(triangle) + np.append(imaginary, 0) - np.append(0, imaginary)
        is_picked = is_wanted[np.argmin(np.abs(thetas[:, None] - ritz.thetas), axis=1)]
        reorder = get_lapack_funcs("trsen", (triangle,))
        triangle, vectors, *_, k, _, _, failure = reorder(is_picked, triangle, vectors, job="N")
        if failure:
            raise np.linalg.LinAlgError("The eigenvalues are too close to be told apart.")
        # One more product with T comes free, and damps the stiff modes in their errors.
        images = hessenberg @ vectors[:, :k] @ np.linalg.inv(triangle[:k, :k])
        rows = images.T @ self._basis[: m + 1]
        return np.asarray(rows.T if is_real else np.vstack([rows.real, rows.imag]).T)
