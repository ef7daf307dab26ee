"""The steady-state equations with their constraints, and the bordered systems that solve them.

A point z is the unknowns followed by the continuation parameter's scaled value, from 0 to 1. Each
neutral direction gets a constraint that no step moves along it, and a multiplier that makes the
system square again and is zero at a true steady state. For a shift round a periodic grid, that
constraint is a phase condition.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._steady import neutral, one_way
from rdcore.analysis._steady.balance import balanced, balancing_exponents, weighted
from rdcore.analysis._steady.conserved import kept_totals
from rdcore.analysis._steady.discrete import Discrete
from rdcore.analysis._steady.eigenvalues import Spectrum, rightmost
from rdcore.analysis._steady.factors import Singular
from rdcore.analysis._steady.jacobian import EPSILON, Jacobian
from rdcore.analysis._steady.region import Region
from rdcore.analysis._steady.switches import Switches
from rdcore.analysis._uniform.verdict import (
    ROUNDING_SAMPLES,
    SAME_ROOT,
    random_rounding,
    state_error,
)
from rdcore.errors import SolverError

# A spike far from the boundary moves at a speed that is lost in rounding, and an exact step would
# throw it anywhere. This fraction of the slow rates, taken from the diagonal, holds it still.
REGULARISATION = 1e-7

_BALANCE = 1e-6  # of a steady state's rates, relative to the size of their terms
_SPREAD_ON_A_GRID = 100  # the rounding of its large terms spreads a multiple root further
_NONNORMALITY = 1e3  # allowed for, as the ratio of an eigenvalue's change to that of the matrix


class Equations:
    """The equations f = 0, with the totals that `x` has.

    The scales of `discrete` must not change afterwards.
    """

    def __init__(
        self, discrete: Discrete, x: Array, parameter: ContinuationParameter | None = None
    ) -> None:
        self.discrete = discrete
        self.parameter = parameter
        self._scaled = np.nan
        # What holds at one value, as mass is conserved at a death rate of zero, does not count.
        trials = parameter.trials() if parameter else [{}]
        kept = kept_totals(discrete, x, trials)
        self.totals = kept.weights
        self.held = x @ self.totals
        self.holds_all_totals = kept.are_all
        self.region = Region(discrete, x)
        varied = leaf("param", parameter.name if parameter else None)
        self.switches = Switches(self.at, self.region, discrete.on_grid.rhs, varied)
        self.axes = neutral.free_axes(discrete)
        self._latest: tuple[Array, Array, Jacobian] | None = None

    def at(self, scaled: float) -> Discrete:
        """The discretised model, set to this scaled value of the parameter."""
        if self.parameter and scaled != self._scaled:
            self.discrete.set_params({self.parameter.name: self.parameter.value(scaled)})
            self._scaled = scaled
        return self.discrete

    def rhs(self, z: Array) -> Array:
        return self.at(z[-1]).rhs(z[:-1])

    def linearised(self, z: Array) -> tuple[Array, Jacobian]:
        if self._latest is None or not np.array_equal(z, self._latest[0]):
            self._latest = z.copy(), *self.at(z[-1]).linearised(z[:-1])
        _, rhs, jacobian = self._latest
        if not (np.isfinite(rhs).all() and jacobian.is_finite):
            raise Failed("met a state at which the equations or their derivatives are not finite")
        return rhs, jacobian

    def moved(self, z: Array, step: Array) -> Array:
        """The point after a step, or after as much of it as stays in the region.

        Only a search is kept there. A branch may go on into negative densities.
        """
        self.at(z[-1])
        return np.append(self.region.moved(z[:-1], step[:-1]), z[-1])

    def pole_factors(self, z: Array) -> Array:
        self.at(z[-1])
        return self.region.factors(z[:-1])

    def unbalanced(self, z: Array, magnitudes: Array) -> NDArray[np.bool_]:
        """Whether each rate is more than a trifle beside its terms, so that z is not steady.

        The unknowns are taken to be known to twelve digits of these magnitudes.
        """
        rhs, jacobian = self.linearised(z)
        discrete = self.at(z[-1])
        terms = discrete.terms(z[:-1])
        largest = np.maximum.reduceat(terms, discrete.offsets)[discrete.variable]
        if discrete.on_grid.couplings:  # all that moves may have drained into a sink
            magnitudes = np.maximum.reduceat(abs(magnitudes), discrete.offsets)[discrete.variable]
        allowed = _BALANCE * terms + 1e-12 * (largest + jacobian.bound(magnitudes))
        return np.asarray(np.abs(rhs) > allowed)

    def sensitivity(self, z: Array, rhs: Array) -> Array:
        """The derivative in the parameter. It only steers, so a difference serves."""
        assert self.parameter
        size = abs(self.parameter.value(z[-1]) / self.parameter.slope(z[-1]))
        h = 1e-5 * min(max(size, 1e-3), 100)
        low, high = (self.rhs(np.append(z[:-1], z[-1] + step)) for step in (-h, h))
        ahead = (high - rhs) / h
        behind = (rhs - low) / h
        sides = [side for side in (ahead, behind) if np.isfinite(side).all()]
        if not sides:
            raise Failed(
                f"met equations that are not finite on either side in {self.parameter.name}"
            )
        sides.sort(key=lambda side: np.abs(side).max())
        is_smooth = np.abs(ahead - behind).max() < 0.1 * np.abs(sides[0]).max()
        return (ahead + behind) / 2 if is_smooth else sides[0]

    def sizes(self, z: Array) -> Array:
        """What a change in each entry of z is measured against."""
        size = 1.0
        if parameter := self.parameter:  # even on a stretched scale, no more than the bracket
            size = min(size, (parameter.last - parameter.first) / parameter.slope(z[-1]))
        return np.append(self.discrete.sizes(z[:-1]), size)

    def shifts(self, z: Array) -> Array:
        """The directions in which z moves when it is shifted round a periodic grid."""
        return neutral.translations(self.discrete, z[:-1], self.axes)

    def spectrum(self, z: Array, count: int, past_axis: bool = False) -> Spectrum:
        """The leading eigenvalues, as from `rightmost`, without those of neutral directions."""
        jacobian = self.linearised(self.switches.inside(z))[1]
        components = self.discrete.components
        if not (self.discrete.on_grid.couplings and one_way.can_be_split(jacobian, components)):
            return self._spectrum(jacobian, self.totals, self.shifts(z), count, past_axis)
        blocks = one_way.in_blocks(jacobian, components)
        totals = one_way.totals_of_blocks(jacobian, components, self.totals)
        spectrum = self._spectrum(blocks, totals, self.shifts(z), count, past_axis)
        return one_way.with_whole_vectors(spectrum, jacobian)

    def _spectrum(
        self, jacobian: Jacobian, totals: Array, shifts: Array, count: int, past_axis: bool
    ) -> Spectrum:
        exponents = balancing_exponents(self.discrete, jacobian)
        if exponents is not None:  # totals are left eigenvectors, and shifts are right ones
            jacobian = balanced(jacobian, exponents)
            totals = np.linalg.qr(weighted(totals, exponents))[0]
            shifts = np.linalg.qr(weighted(shifts, -exponents))[0]
        directions = np.hstack([totals, shifts])
        with contextlib.suppress(Singular):
            directions = neutral.sharpened(jacobian, totals, shifts)
        spectrum = rightmost(jacobian, directions, count, past_axis)
        if exponents is None:
            return spectrum
        return replace(spectrum, vectors=weighted(spectrum.vectors, exponents))


@contextlib.contextmanager
def _failing_if_singular() -> Iterator[None]:
    try:
        yield
    except Singular:
        raise Failed("met a singular Jacobian") from None


class Linearisation:
    """The equations linearised at z. Steps keep the parameter or, given a `normal`, that plane."""

    def __init__(self, equations: Equations, z: Array, normal: Array | None = None) -> None:
        self.equations = equations
        self.z = z
        self.normal = normal
        self.rhs, self.jacobian = equations.linearised(z)
        self.sizes = equations.sizes(z)

    def is_within(self, fraction: float, roundings: float) -> bool:
        """Whether f is below that fraction of the slow rates, plus that many rounding errors."""
        magnitudes = self.sizes[:-1] if fraction else self.z[:-1]
        rounding = roundings * EPSILON * self.jacobian.bound(magnitudes)
        allowed = fraction * self.jacobian.slow_rates * self.sizes[:-1] if fraction else 0
        return bool(np.all(np.abs(self.rhs) <= allowed + rounding))

    def length(self, step: Array) -> float:
        """The largest relative change that a step makes; infinite if it is not finite."""
        return float(np.nan_to_num(np.abs(step / self.sizes).max(), nan=np.inf))

    def _regularisation(self) -> Array | float:
        rates = self.jacobian.slow_rates
        if self.equations.holds_all_totals:
            return REGULARISATION * rates
        # If all variables have the same, a step keeps even the totals that are not held.
        return REGULARISATION * max(float(rates.min()), 1e-3 * self.jacobian.norm)

    def solver(
        self, shift: float | None = None, *, fix_phase: bool = True, is_rough: bool = True
    ) -> Callable[..., Array]:
        """A function from a residual to the step that cancels it, and moves `along` the normal.

        Given the point `at` which the residual is, the step also restores the totals.
        `shift` is subtracted from the Jacobian's diagonal, in place of the usual regularisation.
        With `fix_phase`, no step shifts a pattern round a periodic grid.
        """
        equations = self.equations
        n = len(self.rhs)
        columns = equations.totals
        if fix_phase:
            columns = np.hstack([columns, equations.shifts(self.z)])
        k = columns.shape[1] + (self.normal is not None)
        rows = np.zeros((k, n + k))
        rows[: columns.shape[1], :n] = columns.T
        if self.normal is not None:
            columns = np.column_stack([columns, equations.sensitivity(self.z, self.rhs)])
            rows[-1, :n] = self.normal[:-1]
            rows[-1, -1] = self.normal[-1]
        diagonal = self._regularisation() if shift is None else shift
        with _failing_if_singular():
            solve = self.jacobian.factor(diagonal, columns, rows, is_rough)

        def step(rhs: Array, at: Array | None = None, along: float = 0) -> Array:
            given = np.append(-rhs, np.zeros(k))
            if at is not None:
                given[n : n + len(equations.held)] = equations.held - at[:-1] @ equations.totals
            given[-1] += along
            with _failing_if_singular():
                found = solve(given)
            return np.append(
                found[:n] * equations.discrete.varies, 0 if self.normal is None else found[-1]
            )

        return step


def _is_beyond_doubt(linear: Linearisation, spectrum: Spectrum, error: Array) -> bool:
    """Whether no eigenvalue could come near to changing its sign, if the state had this error."""
    vectors = spectrum.vectors
    change = linear.equations.linearised(linear.z + error)[1] @ vectors - linear.jacobian @ vectors
    bounds = _NONNORMALITY * np.linalg.norm(change, axis=0)
    return bool(np.all(bounds < np.abs(spectrum.values.real)))


def with_state_error(equations: Equations, z: Array, spectrum: Spectrum) -> Spectrum:
    """The spectrum at z, with the uncertainty that the error of z adds to it."""
    if not len(spectrum.values):
        return spectrum
    try:
        linear = Linearisation(equations, z)
        # Factors and eigenvalues are costly. So first suppose that all of the residual and of its
        # rounding goes into the slowest mode.
        slowest = np.argmin(np.abs(spectrum.values))
        residual = np.abs(linear.rhs) + EPSILON * equations.at(z[-1]).terms(z[:-1])
        worst = spectrum.vectors[:, slowest] * np.linalg.norm(residual) / spectrum.values[slowest]
        worst = np.append(10 * (worst.real + worst.imag), 0)
        if linear.length(worst) < SAME_ROOT and _is_beyond_doubt(linear, spectrum, worst):
            return spectrum
        solve = linear.solver(0, is_rough=False)
        operations = random_rounding()
        residuals = [equations.at(z[-1]).rhs(z[:-1], operations) for _ in range(ROUNDING_SAMPLES)]
        steps = np.array([solve(residual) for residual in residuals])
        sizes = linear.sizes * (_SPREAD_ON_A_GRID if equations.discrete.on_grid.grid else 1)
        error = sizes * state_error(steps / sizes)
        if _is_beyond_doubt(linear, spectrum, error):
            return spectrum
        count = len(spectrum.values)
        displaced = [equations.spectrum(z + side * error, count).values[:count] for side in (-1, 1)]
    except (Failed, SolverError):  # at a singular Jacobian, rounding covers the zero eigenvalue
        return spectrum
    return replace(spectrum, errors=np.abs(np.real(displaced) - spectrum.values.real).max(axis=0))
