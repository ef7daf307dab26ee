"""Linear stability of uniform states against Fourier modes, for many states at once.

A small perturbation proportional to exp(i k·x) obeys a linear equation with the matrix M(q), where
q = |k|². For plain diffusion M(q) = J - qD (Turing 1952, Phil. Trans. R. Soc. B 237, 37-72). With
delays there is one such matrix for the present and one for each delay, and M is their sum.

Stability changes where det M(q) = 0, or where two eigenvalues add up to zero. The second is found
from the bialternate product (Kuznetsov 2004, Elements of Applied Bifurcation Theory, chapter 10).

A uniform perturbation keeps every conserved total, so their roots of zero are left out. A mode with
k > 0 only moves a total about. Its root is then near zero for long waves, may have either sign, and
counts; unless no spatial term moves that total, which is then left out at every k.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.calculus import K2, advection_factor, fraction_of_k2, linearise, well_mixed
from rdcore._language.delays import delayed_values
from rdcore._language.expr import ZERO, Expr, fold, leaf, substitute, walk
from rdcore._language.kernels.kernel import kernels_in
from rdcore.analysis._totals import Totals
from rdcore.analysis._uniform.characteristic import Roots, eigenvalues, rightmost
from rdcore.analysis._uniform.kinetics import Kinetics, determinants, require_uniform
from rdcore.errors import ModelError

Index = NDArray[np.intp]
# Takes the indices of some states and one q for each, and returns one number for each.
Measure = Callable[[Index, Array], Array]

_ADVECTION_FACTORS = [advection_factor(axis) for axis in range(3)]
_MOST_PAIRS = 200  # the exact search for wave instabilities has one unknown per pair of species
_GOLDEN_SECTIONS = 40
_HUGE_Q = 2.0**80  # J is lost in the rounding of J - qD, and dividing by this q is exact
_MOST_DECADES = 26  # of q that are sampled
_FINER_WITH_KERNELS = 3  # whose transforms may oscillate
_DELAYED_DECADES = 4  # more, in which a delayed flux may yet overtake the present one


@functools.lru_cache(maxsize=64)
def linear_terms(
    equations: tuple[Expr, ...], variables: tuple[str, ...], is_well_mixed: bool
) -> tuple[list[Expr], list[Expr]]:
    """The delays, and the entries of the matrices: first the present's, then each delay's."""
    rhs = well_mixed(equations) if is_well_mixed else equations
    delayed = delayed_values(rhs)
    delays = list(dict.fromkeys(term.args[0] for term in delayed))
    # Each delayed value is differentiated as a variable of its own, named "u 0", "u 1" and so on.
    stand_ins = {
        term: leaf("var", f"{term.value} {delays.index(term.args[0])}") for term in delayed
    }
    rows = linearise(substitute(rhs, stand_ins), with_advection=True)
    suffixes = ["", *(f" {j}" for j in range(len(delays)))]
    entries = [
        row.get(name + suffix, ZERO)
        for suffix, row, name in itertools.product(suffixes, rows, variables)
    ]
    # At an equilibrium, a delayed value equals the present one.
    present = {stand_in: leaf("var", term.value) for term, stand_in in stand_ins.items()}
    return delays, substitute(entries, present)


def _degree_in_q(entries: list[Expr]) -> float:
    """The highest degree of the expressions as polynomials in q, or infinity if one is not."""

    def visit(each: Expr, degrees: list[float]) -> float:
        if not any(degrees):
            if each is K2:
                return 1
            return math.inf if each in _ADVECTION_FACTORS else 0
        if each.op == "mul" or (each.op == "div" and not degrees[1]):
            return sum(degrees)
        return max(degrees) if each.op in ("add", "sub", "neg", "where") else math.inf

    return max(fold(entries, visit))


def _are_real(entries: list[Expr]) -> bool:
    """Whether they are even in the wave vector, as the derivative of an odd kernel is."""

    def visit(each: Expr, signs: list[int]) -> int:  # 1 if even, -1 if odd and 0 if neither
        if each.op == "transform":
            return -1 if each.value.is_odd else int(each.value.is_even or set(signs) == {1})
        if each.op in ("mul", "div"):
            return math.prod(signs)
        if each.op in ("add", "sub", "neg") and len(set(signs)) == 1:
            return signs[0]
        return -1 if each in _ADVECTION_FACTORS else int(set(signs) <= {1})

    return set(fold(entries, visit)) <= {1}


def _bialternate_products(matrices: Array) -> Array:
    """The product 2A ⊙ I of each matrix A, whose eigenvalues are the sums λᵢ + λⱼ with i < j."""
    n = matrices.shape[-1]
    pairs = np.array(list(itertools.combinations(range(n), 2))).T
    p, q = pairs[:, :, None]  # the pair of each row
    r, s = pairs[:, None]  # the pair of each column
    same = matrices[:, p, r] * (q == s) + matrices[:, q, s] * (p == r)
    return np.asarray(same - matrices[:, p, s] * (q == r) - matrices[:, q, r] * (p == s))


def _typical_q(a: Array, d: Array) -> Array:
    """For each pair of matrices, a q at which qd is about as large as a."""
    with np.errstate(all="ignore"):
        scale = np.abs(a.diagonal(0, 1, 2)).sum(axis=1) / np.abs(d.diagonal(0, 1, 2)).sum(axis=1)
    return np.asarray(0.618 * np.where((scale > 0) & np.isfinite(scale), scale, 1))


def _singular_at(a: Array, d: Array) -> Array:
    """The real parts of the positive q at which a - qd is singular, padded with NaN.

    Either matrix may be singular, so this shifts and inverts: the eigenvalues of (a - σd)⁻¹ d are
    1/(q - σ). The shift σ is of the size of a typical q, and unlikely to be a root itself.
    """
    with np.errstate(all="ignore"):
        shift = _typical_q(a, d)[:, None]
        shifted = a - shift[..., None] * d
        shifted[determinants(shifted) == 0] = np.eye(a.shape[-1])
        roots = (shift + 1 / eigenvalues(np.asarray(np.linalg.solve(shifted, d)))).real
        # Beyond these bounds, a root is zero or infinite but for rounding.
        return np.where((roots > 1e-11 * shift) & (roots < 1e13 * shift), roots, np.nan)


def _maximise(measure: Measure, which: Index, low: Array, high: Array) -> Array:
    """The q of a maximum in each interval, by golden-section search."""
    fraction = (math.sqrt(5) - 1) / 2
    best = high - fraction * (high - low)
    best_value = measure(which, best)
    for _ in range(_GOLDEN_SECTIONS):
        other = low + high - best
        value = measure(which, other)
        is_better = value > best_value
        worse = np.where(is_better, best, other)
        best = np.where(is_better, other, best)
        low = np.where(worse < best, worse, low)
        high = np.where(worse < best, high, worse)
        best_value = np.maximum(best_value, value)
    return best


class LinearModes:
    """The equations, linearised about each of several uniform states.

    `states` has shape (count, variables), and `direction` is the unit vector along the wave vector.
    Methods that take `which` and `q` evaluate state `which[i]` at the squared wavenumber `q[i]`.
    """

    must_be_finite = True

    def __init__(
        self, kinetics: Kinetics, states: Array, direction: Sequence[float] = (1, 0, 0)
    ) -> None:
        self.kinetics = kinetics
        self.states = states
        self.direction = direction
        self.all_states = np.arange(len(states))

    def _blocks(self, which: Index, q: Array | None) -> tuple[Array, Array]:
        """The matrices, of shape (count, 1 + delays, n, n), and the delays.

        With `q=None` they are those of a uniform perturbation, to which mean(...) also responds.
        """
        kinetics = self.kinetics.take(which)
        states = self.states[which]
        n = self.states.shape[1]
        delays, entries = linear_terms(kinetics.equations, kinetics.variables, q is None)
        symbols: dict[Expr, Any] = {}
        if q is not None:
            symbols[K2] = q
            for axis, component in enumerate(self.direction):
                symbols[fraction_of_k2(axis)] = component**2
                symbols[_ADVECTION_FACTORS[axis]] = 1j * component * np.sqrt(q)
        values = kinetics.limits(entries, states, symbols)
        blocks = values.reshape(len(states), 1 + len(delays), n, n)
        if self.must_be_finite and not np.isfinite(blocks).all():
            state = states[np.argmin(np.isfinite(blocks).all(axis=(1, 2, 3)))]
            raise ModelError(
                f"The equations have no finite derivative at the state {state}, so they cannot be "
                "linearised there. Choose another equilibrium."
            )
        return blocks, kinetics.table(delays, states)

    def uniform_blocks(self) -> tuple[Array, Array]:
        """The matrices of a uniform perturbation, for the present and each delay; the delays."""
        return self._blocks(self.all_states, None)

    def uniform_roots(self) -> Roots:
        """The characteristic roots of a uniform perturbation of each state, rightmost first.

        Those of the totals are left out, and a row is filled up with minus infinity.
        """
        return self._roots(*self.uniform_blocks(), self.kinetics.totals, all_growing=True)

    def roots(self, which: Index, q: Array) -> Roots:
        """The characteristic roots of each Fourier mode, rightmost first.

        With delays a short wave may have millions that grow, so only the first is sure to be there.
        """
        return self._roots(*self._blocks(which, q), self.kinetics.local_totals, all_growing=False)

    def _roots(self, blocks: Array, delays: Array, totals: Totals, *, all_growing: bool) -> Roots:
        if not len(totals):
            return rightmost(blocks, delays, all_growing=all_growing)
        if self.kinetics.has_transit:
            return rightmost(blocks, delays, len(totals), all_growing=all_growing)
        filling = np.full((len(blocks), len(totals)), -np.inf, dtype=np.complex128)
        if len(totals) == blocks.shape[-1]:
            return filling
        return np.hstack(
            [rightmost(totals.reduced(blocks), delays, all_growing=all_growing), filling]
        )

    def growth(self, which: Index, q: Array) -> Array:
        """The growth rate of each Fourier mode."""
        return self.roots(which, q)[:, 0].real

    def matrices(self, which: Index, q: Array) -> Array:
        """M(q), which is the sum of the matrices of the present and of every delay.

        A total that no mode changes would make it singular. So any excess of it is made to decay
        from its leading variable, which moves that eigenvalue to the left and leaves the others.
        """
        blocks, delays = self._blocks(which, q)
        matrices = np.asarray(functools.reduce(np.add, blocks.swapaxes(0, 1)))
        totals = self.kinetics.local_totals
        if len(totals):
            slopes = np.eye(blocks.shape[-1]) + np.einsum("bj,bjrc->brc", delays, blocks[:, 1:])
            jacobians = self.kinetics.take(which)(self.states[which])[1]
            rates = np.abs(jacobians.diagonal(0, 1, 2)).sum(axis=1)[:, None, None]
            matrices[:, totals.leading] -= np.where(rates, rates, 1) * (totals.weights @ slopes)
        return matrices

    def turing_determinant(self, which: Index, q: Array) -> Array:
        """-det(-M(q)), which is positive where an odd number of real roots are positive.

        That is Turing's condition.
        """
        return np.asarray(-determinants(-self.matrices(which, q)).real)

    @functools.cached_property
    def _terms(self) -> tuple[list[Expr], list[Expr]]:
        require_uniform(self.kinetics.equations, self.kinetics.model.params, "spatial terms")
        return linear_terms(self.kinetics.equations, self.kinetics.variables, False)

    @functools.cached_property
    def degree(self) -> float:
        """The degree of M as a polynomial in q, or infinity if it is not one."""
        _, entries = self._terms
        return _degree_in_q(entries)

    @property
    def has_advection(self) -> bool:
        _, entries = self._terms
        parts = walk(entries, lambda each: each.op == "transform" and each.value.is_even)
        return any(each in _ADVECTION_FACTORS for each in parts)

    @property
    def _all_modes_travel(self) -> bool:
        _, entries = self._terms
        return self.has_advection and not _are_real(entries)

    @property
    def _has_delays(self) -> bool:
        delays, _ = self._terms
        return bool(delays)

    @property
    def _has_delayed_flux(self) -> bool:
        _, entries = self._terms
        return K2 in walk(entries[self.states.shape[1] ** 2 :])

    def _between_crossings(self, with_waves: bool) -> Array:
        """One q in each interval between those at which a root crosses the imaginary axis.

        It needs M(q) = a - qd. Each state has one row, padded with NaN.
        """
        zeros = np.zeros(len(self.states))
        a = self.matrices(self.all_states, zeros)
        d = (a - self.matrices(self.all_states, zeros + _HUGE_Q)) / _HUGE_Q
        crossings = [_singular_at(a, d)]
        if with_waves and 0 < math.comb(a.shape[-1], 2) <= _MOST_PAIRS:
            crossings.append(_singular_at(_bialternate_products(a), _bialternate_products(d)))
        ends = np.sort(np.column_stack([zeros, *crossings, zeros + np.nan]), axis=1)
        middles = (ends[:, 1:] + ends[:, :-1]) / 2
        # The last interval has no upper end, so it takes twice its lower one.
        q = np.where(np.isnan(middles), 2 * ends[:, :-1], middles)
        q[:, 0] = np.where(q[:, 0] > 0, q[:, 0], _typical_q(a, d))  # where no root crosses
        return np.asarray(q)

    def _spatial_sizes(self, q: Array) -> Array:
        """The sizes of the eigenvalues of M(q) - M(0), relative to the fastest reaction rate.

        The shape is (len(q), states, variables), for at most five of the states.
        """
        some = np.unique(np.linspace(0, len(self.states) - 1, 5).astype(np.intp))
        blocks, _ = self._blocks(some, np.zeros(len(some)))
        reactions = np.abs(blocks).sum(axis=1)
        rate = np.abs(eigenvalues(reactions)).max(axis=1)
        spatial = self.matrices(np.tile(some, len(q)), np.repeat(q, len(some)))
        spatial = spatial.reshape(len(q), *reactions.shape)
        spatial -= self.matrices(some, np.zeros(len(some)))
        return np.asarray(np.abs(eigenvalues(spatial)) / np.where(rate > 0, rate, 1)[:, None])

    def log_spaced_q(self, per_decade: int) -> Array:
        """Log-spaced q, from where spatial terms are negligible to where the reactions are."""
        decades = 10.0 ** np.arange(-30, 31, dtype=np.float64)
        sizes = self._spatial_sizes(decades)
        largest = sizes.max(axis=2, keepdims=True)
        # An eigenvalue that is zero but for rounding belongs to a species that does not move.
        smallest = np.where(sizes > 1e-15 * largest, sizes, largest).min(axis=(1, 2))
        space_matters = largest.max(axis=(1, 2)) > 1e-5
        space_dominates = smallest > 1e3
        first = max(0, int(np.argmax(space_matters)) - 1)
        last = int(np.argmax(space_dominates)) if space_dominates[-1] else len(decades) - 1
        if self._has_delayed_flux and space_dominates[-1]:
            last = min(last + _DELAYED_DECADES, len(decades) - 1)
        last = min(first + _MOST_DECADES, last)
        if kernels_in(self.kinetics.equations):
            per_decade *= _FINER_WITH_KERNELS
        return np.geomspace(decades[first], decades[last], (last - first) * per_decade + 1)

    def samples(self, measure: Measure, per_decade: int) -> tuple[Index, Array]:
        """Pairs of a state and a q: log-spaced values, and each local maximum of the measure."""
        spaced = self.log_spaced_q(per_decade)
        which = np.repeat(self.all_states, len(spaced))
        q = np.tile(spaced, len(self.states))
        values = measure(which, q).reshape(len(self.states), -1)
        with np.errstate(invalid="ignore"):  # a mode that decays very fast may show no root
            rises = np.diff(values, axis=1) > 1e-13 * np.abs(values[:, 1:])  # beyond rounding
        peak_states, before_peak = np.nonzero(rises[:, :-1] & ~rises[:, 1:])
        if not len(peak_states):
            return which, q
        peaks = _maximise(measure, peak_states, spaced[before_peak], spaced[before_peak + 2])
        return np.concatenate([which, peak_states]), np.concatenate([q, peaks])

    def band_samples(self, *, with_waves: bool) -> tuple[Index, Array]:
        """Pairs of a state and a q, with at least one in each of its unstable bands."""
        if self.degree > 1 or (with_waves and self._has_delays and self.degree):
            measure = self.growth if with_waves else self.turing_determinant
            return self.samples(measure, per_decade=6)
        q = self._between_crossings(with_waves)
        return np.nonzero(q > 0)[0], q[q > 0]

    def _largest_by_state(self, which: Index, q: Array, values: Array) -> tuple[Array, Array]:
        """The largest of each state's values, and the q at which it occurs."""
        order = np.lexsort((values, which))
        last = order[np.diff(which[order], append=len(self.states)) > 0]
        return values[last], q[last]

    def turing_margin(self) -> tuple[Array, Array]:
        """For each state, a number that is positive if a stationary mode grows, and its q."""
        if self._all_modes_travel or not self.degree:  # an advected mode counts as a wave
            return -np.ones(len(self.states)), np.zeros(len(self.states))
        which, q = self.band_samples(with_waves=False)
        return self._largest_by_state(which, q, self.turing_determinant(which, q))

    def wave_margin(self) -> tuple[Array, Array]:
        """For each state, a number that is positive if a wave grows, and its q.

        A wave is any mode that grows without meeting Turing's condition.
        """
        which, q = self.band_samples(with_waves=True)
        values = self.growth(which, q)
        if not self._all_modes_travel:
            growing = np.flatnonzero(values > 0)
            is_turing = self.turing_determinant(which[growing], q[growing]) >= 0
            values[growing[is_turing]] = -np.inf
        return self._largest_by_state(which, q, values)
