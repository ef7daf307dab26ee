"""What the linearised equations say before a run: whether it is well posed, and how stiff.

This is von Neumann analysis with frozen coefficients. A Fourier mode of wavenumber k grows at the
eigenvalues λ of J - k²D, and the three-point stencil has k² <= 4/h² along each axis. Forward Euler
is stable if |1 + λ dt| <= 1 for every decaying mode (LeVeque 2007, Finite Difference Methods for
Ordinary and Partial Differential Equations, SIAM, chapters 7 and 9).
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.calculus import K2, advection_factor, fraction_of_k2, linearise
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import STENCIL, ZERO, leaf
from rdcore._language.numeric import evaluate
from rdcore._space import spectra
from rdcore._space.advection import Advection
from rdcore._space.boundary_feedback import stiffening
from rdcore._space.couplings import DEPARTURES
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.sampling import linear_matrices, values_in
from rdcore.errors import ModelError

# Limits on the sample of cells, for n variables. Each cell has n² entries and costs n³ operations.
_SAMPLED_ENTRIES = 4096
_EIGENVALUE_WORK = 200_000
_LEAST_SAMPLED_CELLS = 4

# The rounding error of a diffusion matrix, as a fraction of its largest entry. A diagonal entry or
# a negative eigenvalue counts only if it exceeds that error by its margin.
_ROUNDING = 1e-13
_DIAGONAL_MARGIN = 1e3
_NEGATIVE_MARGIN = 1e6
_ZERO_DECAY = 1e-9  # as a fraction of the fastest decay

_MOST_SHOWN_VARIABLES = 8

# A squared wavenumber, as a multiple of the grid's largest, at which only diffusion counts. It is a
# power of two, so that scaling by it is exact.
_FAR = 2.0**100
_LEVELLED = 1e6 / _FAR  # the most that a bounded rate leaves in D, as a fraction of that rate
_FOURTH_ORDER_SIZE = 1e-10 * _FAR  # a "diffusivity" this large comes from a term in k⁴


class Linearisation:
    """The matrices J - k²D of the initial condition, in a sample of its cells.

    The sample runs evenly from corner to corner, and holds the cells where each variable and each
    array is extreme. With over twenty variables, it does so only for those that vary the most.
    """

    def __init__(self, on_grid: ModelOnGrid, state: Array, t: float) -> None:
        self.on_grid = on_grid
        self.advection = Advection(on_grid, state, t)
        self._matrices: dict[float, Array] = {}
        self._spectra: dict[float, NDArray[np.complex128]] = {}
        media = [value for e, value in on_grid.values.items() if e.op == "array"]
        self.cells = self._sample([each for each in (*media, *state) if each is not None])
        self.values = values_in(on_grid, self.cells) | {leaf("time"): t}
        for name, field in zip(on_grid.variables, state, strict=True):
            self.values[leaf("var", name)] = field[self.cells]
        factors = stiffening(on_grid, state, t)
        along = [factor * self._largest_k2(axis) for axis, factor in enumerate(factors)]
        self.k2_max = sum(along)
        self.values |= {fraction_of_k2(a): k2 / (self.k2_max or 1) for a, k2 in enumerate(along)}

    def _largest_k2(self, axis: int) -> float:
        """The largest eigenvalue of minus the discrete Laplacian along one axis."""
        if self.on_grid.couplings:  # by Gershgorin's theorem
            return 2 * float(self.on_grid.couplings.departures.max())
        kinds = {side.kind for sides in self.on_grid.geometry.conditions for side in sides[axis]}
        is_flat = self.on_grid.shape[axis] == 1 and kinds <= {"zero flux", "periodic"}
        return 0.0 if is_flat else 4 / self.on_grid.spacing[axis] ** 2

    def _sample(self, arrays: list[Array]) -> tuple[NDArray[np.intp], ...]:
        """The indices of the sampled cells, with one array for each axis."""
        shape = self.on_grid.shape
        mask = self.on_grid.mask
        if not shape:
            return ()
        inside = None if mask is None else np.flatnonzero(mask)
        size = math.prod(shape) if inside is None else len(inside)
        count = max(_LEAST_SAMPLED_CELLS, _SAMPLED_ENTRIES // len(self.on_grid.variables) ** 2)
        count = min(size, count)
        picked = np.linspace(0, size - 1, count).astype(np.intp)
        if count < size:
            picked = np.append(picked, self._extreme_cells(arrays))
        return np.unravel_index(picked if inside is None else inside[picked], shape)

    def _extreme_cells(self, arrays: list[Array]) -> list[np.intp]:
        """Where the arrays that vary most are least and greatest, as indices into the habitat."""
        extremes = []
        for values in arrays:
            if self.on_grid.mask is not None or values.shape != self.on_grid.shape:
                values = self.on_grid.habitat(values)
            ends = [values.argmin(), values.argmax()]
            low = float(values.flat[ends[0]])
            high = float(values.flat[ends[1]])
            rank = (low - high) / (abs(low) + abs(high) or 1)  # the widest relative range is first
            extremes.append((rank, ends))
        most = max(2, _EIGENVALUE_WORK // len(self.on_grid.variables) ** 3)
        return [cell for _, ends in sorted(extremes)[:most] for cell in ends]

    def matrices(self, k2: float) -> Array:
        """The matrix J - k²D of each sampled cell. An entry that is not finite counts as zero."""
        if k2 not in self._matrices:
            count = len(self.cells[0]) if self.cells else 1
            values = self.values | {K2: np.float64(k2)}
            if k2 and self.on_grid.couplings:  # each node has its own fastest exchange
                values[K2] = k2 / self.k2_max * 2 * self.values[DEPARTURES]
            self._matrices[k2] = linear_matrices(self.on_grid, values, (count,))
        return self._matrices[k2]

    @functools.cached_property
    def _diffusion(self) -> tuple[Array, NDArray[np.complex128]]:
        """The terms of highest order in k as matrices D of -k²D, and their eigenvalues."""
        far = _FAR * self.k2_max
        matrices = (self.matrices(0) - self.matrices(far)) / far if far else 0 * self.matrices(0)
        return matrices, spectra.eigenvalues(matrices)

    def require_well_posed(self) -> None:
        """Refuse a model in which diffusion amplifies short waves, or fails to damp them."""
        if self.on_grid.is_map or self.on_grid.couplings:
            return
        if not any(root.depends & STENCIL for root in self.on_grid.rhs):
            return
        matrices, eigenvalues = self._diffusion
        rounding = _ROUNDING * np.abs(matrices).max(axis=(1, 2))[:, None]
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        diffusing = np.sum(diagonals > _DIAGONAL_MARGIN * rounding, axis=1)
        is_bad = np.any(eigenvalues.real < -_NEGATIVE_MARGIN * rounding, axis=1)
        is_bad |= np.sum(eigenvalues.real > rounding, axis=1) < diffusing
        if is_bad.any():  # growth that levels off, as up a screened gradient, is no diffusion
            rates = np.abs(self.matrices(self.k2_max)).max(axis=(1, 2))
            is_bad &= np.abs(matrices).max(axis=(1, 2)) * self.k2_max > _LEVELLED * rates
        if not is_bad.any():
            return
        worst = int(np.argmax(is_bad))
        is_uniform = np.all(matrices == matrices[0])
        location = "" if is_uniform else f" in cell {tuple(int(i[worst]) for i in self.cells)}"
        found = ""
        if np.abs(matrices[worst]).max() < _FOURTH_ORDER_SIZE:
            lowest = eigenvalues[worst].real.min()
            shown = np.array2string(matrices[worst], precision=6, separator=", ", threshold=36)
            names = ", ".join(self.on_grid.variables[:_MOST_SHOWN_VARIABLES])
            found = (
                f" The diffusion matrix of ({names}) is "
                f"{' '.join(shown.split())}, with an eigenvalue of real part "
                f"{0 if abs(lowest) <= rounding[worst, 0] else lowest:.4g}."
            )
        raise ModelError(
            f"The model is ill-posed{location}: diffusion does not damp the shortest wavelengths, "
            f"so the result would depend on the grid alone.{found} Every eigenvalue needs a "
            "positive real part: check the signs, weaken the cross-diffusion or strengthen the "
            "self-diffusion."
        )

    def _eigenvalues(self, k2: float) -> NDArray[np.complex128]:
        if k2 not in self._spectra:
            self._spectra[k2] = spectra.eigenvalues(self.matrices(k2), outermost=True).ravel()
        return self._spectra[k2]

    def fastest_decay(self, k2: float) -> float:
        """The largest |λ| among the decaying modes of this wavenumber, reactions included."""
        eigenvalues = self._eigenvalues(k2)
        return float(np.abs(eigenvalues[eigenvalues.real < 0]).max(initial=0))

    @property
    def reaction_rate(self) -> float:
        """The largest |λ| of the reactions."""
        return float(np.abs(self._eigenvalues(0)).max())

    @functools.cached_property
    def _decays(self) -> NDArray[np.complex128]:
        """The decay rates -λ of the grid's shortest mode under diffusion alone, without zeros."""
        found = spectra.eigenvalues(self.matrices(0) - self.matrices(self.k2_max)).ravel()
        is_decaying = found.real > _ZERO_DECAY * np.abs(found).max()
        return np.asarray(found[is_decaying], dtype=np.complex128)

    @property
    def diffusion_rate(self) -> float:
        """The largest |λ| of diffusion alone."""
        return float(np.abs(self._decays).max(initial=0))

    @property
    def advection_rate(self) -> float:
        """The largest |Im λ| that advection gives on this grid, estimated from the diagonal."""
        names = self.on_grid.variables
        spacing = self.on_grid.spacing
        rows = linearise(self.on_grid.rhs, with_advection=True)
        entries = at_steady_state(
            [row.get(name, ZERO) for row, name in zip(rows, names, strict=True)]
        )
        waves = {advection_factor(axis): 1j / h for axis, h in enumerate(spacing)} | {K2: 0.0}
        values = evaluate(entries, self.values | waves)
        rates = [np.nan_to_num(np.abs(np.imag(value))).max() for value in values]
        motions = self.advection.drift_motions(self.advection.t)
        return float(max(rates + [motion.rate for motion in motions]))

    @property
    def diffusion_angle(self) -> float:
        """The largest angle between an eigenvalue of diffusion and the negative real axis."""
        return float(np.abs(np.angle(self._decays)).max(initial=0))

    @property
    def diffusion_frequency(self) -> float:
        """The largest |Im λ| of diffusion alone."""
        return float(np.abs(self._decays.imag).max(initial=0))

    @property
    def euler_limit(self) -> float:
        """The longest step at which Euler damps every mode of diffusion: dt <= -2 Re λ/|λ|²."""
        return float((2 / self._decays).real.min(initial=math.inf))


def rounded_down(limit: float) -> str:
    """A limit as text, rounded down to four digits so that it is safe to type back in."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
    return f"{math.floor(limit / unit * (1 + 1e-12)) * unit:.4g}"


def require_stable_euler(
    linearisation: Linearisation | None, dt: float | None, span: float
) -> None:
    """Refuse to go without a step, or with one past 2/|λ| for a mode that decays at the start."""
    diffusion = linearisation.euler_limit if linearisation else math.inf
    fastest = linearisation.fastest_decay(linearisation.k2_max) if linearisation else 0
    limit = min(diffusion, 2 / fastest if fastest > 1e-300 else math.inf)
    if dt is None:
        bound = f", at most {rounded_down(limit)} here" if math.isfinite(limit) else ""
        raise ModelError(
            f"method='euler' needs a step dt{bound}. Or leave out method, to have the steps "
            "chosen for you."
        )
    if min(dt, span) <= limit * (1 + 1e-9):
        return
    cause = "the reactions at the start"
    remedy = "leave out method and dt, to have the steps chosen for you"
    if math.isfinite(diffusion):
        cause = "diffusion on this grid"
        remedy = "method='rkc' or 'adi', for which diffusion sets no limit"
        if limit < diffusion * (1 - 1e-9):
            cause += f" ({rounded_down(diffusion)} alone) with the reactions at the start"
    raise ModelError(
        f"dt = {dt:g} is past the stability limit of explicit Euler, {rounded_down(limit)}, which "
        f"is set by {cause}. Use a smaller dt, or {remedy}."
    )
