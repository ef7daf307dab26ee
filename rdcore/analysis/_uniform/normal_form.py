"""Weakly nonlinear theory: the exact response of the equations to up to three waves.

The state is the equilibrium plus Σ εᵢ vᵢ exp(i kᵢ·x + λᵢ t). Every expression is evaluated as a
polynomial in the εᵢ with εᵢ² = 0, held as one coefficient for each subset of the waves. A subset is
itself a wave, so spatial operators and delays just multiply its coefficient. That covers nonlinear
cross-diffusion and delays with no formulas of their own.

With B and C the responses to two and three waves, Δ the characteristic matrix and p the critical
left eigenvector, the cubic coefficient of the normal form on the centre manifold is

    p·[C(a, b, c) + B(a, Δ⁻¹B(b, c)) + B(b, Δ⁻¹B(a, c)) + B(c, Δ⁻¹B(a, b))].

This is the projection method (Kuznetsov 2004, Elements of Applied Bifurcation Theory, chapter 5).

A conserved total w·x makes w·Δ(λ) and w·B multiples of λ. Divided by λ, that combination of the
equations says that the total is kept, and it takes the place of one variable's own equation.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language import features
from rdcore._language.calculus import linearise, well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import (
    COMPARISONS,
    CONDITIONS,
    STATE,
    ZERO,
    Expr,
    const,
    fold,
    leaf,
    node,
    values_of,
    walk,
)
from rdcore._language.functions import is_root
from rdcore._language.kernels.kernel import with_masses_as_numbers
from rdcore._language.numeric import NUMPY_OPERATIONS, evaluate
from rdcore._language.switches import switching_test
from rdcore._language.tables import without_formulas
from rdcore.analysis._uniform.characteristic import Roots as Jet
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.errors import ModelError
from rdcore.model import features_of

_X = leaf("var", "x")
_ON_EDGE = 1e-8  # a state so near a kink, relative to its size, may lie on it


@dataclass(frozen=True)
class Wave:
    """The perturbation `vector` × exp(i k·x + `rate` t)."""

    vector: Jet
    k: Array  # along the three axes
    rate: complex = 0

    def conjugate(self) -> Wave:
        return Wave(self.vector.conj(), -self.k, self.rate.conjugate())


@functools.lru_cache(maxsize=64)
def _derivatives(function: Expr) -> list[Expr]:
    """A function of x, followed by its first three derivatives."""
    found = [function]
    for _ in range(3):
        found.append(linearise(found[-1:])[0].get("x", ZERO))
    return found


class _Algebra:
    """Arithmetic on jets, which are polynomials in the εᵢ with εᵢ² = 0.

    A jet is an array of coefficients. Bit i of an index says whether that term contains εᵢ, so
    index 0 holds the value at the equilibrium.
    """

    def __init__(self, waves: Sequence[Wave]) -> None:
        self.order = len(waves)
        subsets = np.arange(2 ** len(waves))
        contains = (subsets[:, None] >> np.arange(len(waves))) & 1
        self.k = contains @ [wave.k for wave in waves]
        self.rate = contains @ [wave.rate for wave in waves]
        self.q = (self.k**2).sum(axis=1)
        # The pairs of terms with no εᵢ in common, whose products are the ones that survive.
        self.left, self.right = np.nonzero((subsets[:, None] & subsets) == 0)
        self.one: Jet = (subsets == 0).astype(np.complex128)

    def times(self, a: Jet, b: Jet) -> Jet:
        result = np.zeros_like(self.one)
        np.add.at(result, self.left | self.right, a[self.left] * b[self.right])
        return result

    def apply(self, function: Expr, a: Jet, values: Mapping[Expr, Any] | None = None) -> Jet:
        """A function of x applied to a jet, by its Taylor series, which is finite."""
        derivatives = evaluate(
            _derivatives(function)[: self.order + 1], {**(values or {}), _X: a[0].real}
        )
        perturbation = a - a[0] * self.one
        result = derivatives[0] * self.one
        if not perturbation.any():  # the derivatives are not needed, and may be infinite
            return np.asarray(result)
        power = self.one
        for degree in range(1, self.order + 1):
            power = self.times(power, perturbation)
            result = result + derivatives[degree] / math.factorial(degree) * power
        return np.asarray(result)

    def spatial(self, e: Expr, args: list[Jet]) -> Jet:
        """Apply a spatial operator, which multiplies each term by its Fourier symbol."""
        if e.op == "taxis":  # -div(c e grad w)
            args = [-self.times(args[0], args[-1]), args[1]]
        if e.op in ("flux", "taxis"):
            axes = range(3) if e.value is None else [e.value]
            parts = (self.k[:, a] * self.times(args[0], self.k[:, a] * args[1]) for a in axes)
            return -sum(parts, 0 * self.one)
        if e.op == "derivative":
            return np.asarray(1j * self.k[:, e.value] * args[0])
        if e.op == "screened":
            return np.asarray(args[0] / (1 + args[1][0] ** 2 * self.q))
        if e.op == "mean":
            is_uniform = self.q <= 1e-20 * self.q.max()
            return np.asarray(args[0] * is_uniform)
        return np.asarray(args[0] * -self.q)  # the Laplacian

    def operate(self, e: Expr, args: list[Jet]) -> Jet:
        """Apply the operation of an expression to the jets of its arguments."""
        a = args[0]
        b = args[-1]
        if e.op in ("laplace", "flux", "taxis", "derivative", "screened", "mean"):
            return self.spatial(e, args)
        if e.op in ("add", "sub", "neg"):
            return np.asarray(NUMPY_OPERATIONS[e.op](*args))
        if e.op == "mul":
            return self.times(a, b)
        if e.op == "div":
            return self.times(a, self.apply(1 / _X, b))
        if e.op == "pow" and b[1:].any():  # the exponent varies: a^b = exp(b log a)
            return self.apply(node("exp", _X), self.times(b, self.apply(node("log", _X), a)))
        if e.op == "pow":
            return self.apply(_X ** const(b[0].real), a)
        if e.op in CONDITIONS:
            return np.asarray(NUMPY_OPERATIONS[e.op](a[0].real, b[0].real) * self.one)
        if e.op == "where":
            return args[1] if a[0] else b
        if e.op in ("min", "max"):
            return a if NUMPY_OPERATIONS[e.op](a[0].real, b[0].real) == a[0].real else b
        if e.op == "excess":
            return np.asarray(a - b)
        if e.op == "atan2":  # the angle at the centre, plus that by which (x, y) turns from there
            y = a[0].real
            x = b[0].real
            tangent = self.times(x * a - y * b, self.apply(1 / _X, x * b + y * a))
            return np.asarray(math.atan2(y, x) * self.one + self.apply(node("atan", _X), tangent))
        return self.apply(node(e.op, _X), a)


def _edge(each: Expr, values: Mapping[Expr, Any]) -> Expr | None:
    """What is zero where an operation has a jump, a kink or a branch point, if it has any."""
    if test := each if each.op in COMPARISONS else switching_test(each.op, each.args):
        return test.args[1] - test.args[0]
    if not is_root(each):
        return None
    exponent = each.args[-1]
    is_whole = each.op == "pow" and not exponent.depends and not evaluate([exponent], values)[0] % 1
    return None if is_whole else each.args[0]


def _without_series(kinetics: Kinetics, equations: Sequence[Expr], state: Array) -> list[int]:
    """The variables in which the equations have no Taylor series, as |x| has none at zero."""
    names = kinetics.variables
    found = (_edge(each, kinetics.values) for each in walk(equations) if each.depends & STATE)
    edges = [edge for edge in found if edge]
    gaps = at_steady_state(well_mixed(edges))
    # Newton's method leaves a variable that should be zero far below its typical size.
    doubts = _ON_EDGE * np.abs(state) + _ON_EDGE**2 * kinetics.typical_sizes()
    values = kinetics.table(gaps, np.vstack([state, state + np.diag(doubts)]))
    is_at_edge = np.abs(values[0]) <= np.abs(values[1:] - values[0]).sum(axis=0)
    rough = values_of(at_steady_state(list(itertools.compress(edges, is_at_edge))), "var")
    return [names.index(name) for name in rough]


def _null_vector(matrix: Jet) -> Jet:
    """The eigenvector whose eigenvalue is nearest to zero."""
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(vectors[:, np.argmin(np.abs(values))])


class Expansion:
    """The expansion about one equilibrium, for a critical wave of this wavenumber and rate."""

    def __init__(self, kinetics: Kinetics, state: Array, k: float, rate: complex) -> None:
        self._kinetics = kinetics
        self._state = state
        self._n = len(state)
        self._q = k * k
        # A pattern carries other totals about, and their long waves are then nearly neutral too.
        self._totals = kinetics.local_totals if k else kinetics.totals
        self._rate_scale = abs(rate) or np.abs(np.linalg.eigvals(kinetics(state)[1])).max() or 1.0
        mixed = with_masses_as_numbers(well_mixed(kinetics.equations), kinetics.values)
        self._equations = kinetics.equations if k else mixed
        self._rough = _without_series(kinetics, self._equations, state)
        wave_vector = np.array([k, 0, 0])
        matrix = self._characteristic(wave_vector, rate)
        self.wave = Wave(_null_vector(matrix), wave_vector, rate)
        # The left null vector p is scaled so that p·Δ'(λ)v = 1. Without delays, Δ' is the identity.
        if features.DELAYS in features_of(kinetics.model):
            self._derivative_on_wave = self._derivative(wave_vector, rate) @ self.wave.vector
        else:
            self._derivative_on_wave = self.wave.vector.copy()
            self._derivative_on_wave[self._totals.leading] = 0
        left = _null_vector(matrix.T)
        self._left = left / (left @ self._derivative_on_wave)

    def response(self, *waves: Wave) -> Jet:
        """The coefficient of the product of all the εᵢ in each equation."""
        if len(waves) > 1 and any(wave.vector[self._rough].any() for wave in waves):
            raise ModelError(
                "The equilibrium lies on a threshold, on a kink of abs, min or max, on a point of "
                "a table, or at the zero of a fractional power, so the equations have no Taylor "
                "series there. Smooth that term, or simulate instead."
            )
        result = self._response_of_rates(waves)
        result[self._totals.leading] = self._rate_scale * self._taken_from_transit(waves)
        return result

    def _taken_from_transit(self, waves: Sequence[Wave]) -> Jet:
        """w·(the response)/λ for each total, which is zero unless part of it is in transit."""
        if not self._kinetics.has_transit:
            return np.zeros(len(self._totals), dtype=np.complex128)
        increment = 1e-4 * self._rate_scale
        first, *others = waves
        rate = sum(wave.rate for wave in waves)
        # At λ = 0 the quotient is a limit, so it is averaged over the two sides.
        shifts = (0,) if abs(rate) > increment else (2 * increment, -2 * increment)
        quotients = [
            self._response_of_rates([replace(first, rate=first.rate + shift), *others])
            / (rate + shift)
            for shift in shifts
        ]
        return np.asarray(self._totals.weights @ np.mean(quotients, axis=0))

    def _response_of_rates(self, waves: Sequence[Wave]) -> Jet:
        algebra = _Algebra(waves)
        values = self._kinetics.values
        fields = np.outer(self._state, algebra.one)
        fields[:, 2 ** np.arange(len(waves))] = np.transpose([wave.vector for wave in waves])
        by_name = dict(zip(self._kinetics.variables, fields, strict=True))

        def visit(e: Expr, args: list[Jet]) -> Jet:
            if e.op in ("var", "delayed"):
                delay = sum(arg[0] for arg in args)  # a plain variable has no arguments
                return np.asarray(by_name[e.value] * np.exp(-algebra.rate * delay))
            if e.op == "table":
                return algebra.apply(e.value(_X), args[2], values)
            if not args:
                return np.asarray((e.value if e.op == "const" else values[e]) * algebra.one)
            return algebra.operate(e, args)

        with np.errstate(all="ignore"):
            result = np.array([jet[-1] for jet in fold(without_formulas(self._equations), visit)])
        if not np.isfinite(result).all():
            raise ModelError("The equations are not three times differentiable at the equilibrium.")
        return result

    def _characteristic(self, k: Array, rate: complex) -> Jet:
        """The characteristic matrix Δ(λ) = λI - M(k, λ), at λ = `rate`."""
        identity = np.eye(self._n, dtype=np.complex128)
        columns = [self.response(Wave(unit, k, rate)) for unit in identity]
        own = rate * identity
        own[self._totals.leading] = self._rate_scale * self._totals.weights
        return np.asarray(own - np.transpose(columns))

    def _derivative(self, k: Array, rate: complex) -> Jet:
        """The derivative Δ'(λ) of the characteristic matrix, by a central difference."""
        increment = 1e-6 * self._rate_scale
        above = self._characteristic(k, rate + increment)
        below = self._characteristic(k, rate - increment)
        return np.asarray((above - below) / (2 * increment))

    def driven(self, a: Wave, b: Wave) -> Wave:
        """The second-order wave Δ⁻¹B(a, b) that two waves force."""
        k = a.k + b.k
        rate = a.rate + b.rate
        force = self.response(a, b)
        if not force.any():
            return Wave(force, k, rate)
        matrix = self._characteristic(k, rate)
        if self._q and math.isclose(k @ k, self._q):
            # The forcing is resonant. Bordering Δ removes its part along the critical mode, which
            # belongs to the quadratic term of the amplitude equation.
            border = self._derivative_on_wave[:, None]
            matrix = np.block([[matrix, border], [self._left, np.zeros(1)]])
            force = np.append(force, 0)
        sizes = np.abs(np.linalg.eigvals(matrix))
        if sizes.min() <= 1e-11 * sizes.max():
            raise ModelError(
                "A second mode is neutral at this point, as when a conserved total diffuses, so "
                "the expansion in one mode fails. Simulate instead, or move the other parameters."
            )
        return Wave(np.asarray(np.linalg.solve(matrix, force))[: self._n], k, rate)

    def quadratic(self, a: Wave, b: Wave) -> complex:
        """The coefficient of the product of two amplitudes in the critical wave's equation."""
        return complex(self._left @ self.response(a, b))

    def cubic(self, a: Wave, b: Wave, c: Wave) -> complex:
        """The coefficient of the product of three amplitudes in the critical wave's equation.

        Its real part is exactly zero if the terms cancel but for rounding.
        """
        terms = [self._left * self.response(a, b, c)]
        for one, *others in ((a, b, c), (b, a, c), (c, a, b)):
            terms.append(self._left * self.response(one, self.driven(*others)))
        result = complex(np.sum(terms))
        return result if abs(result.real) > 1e-9 * np.abs(terms).sum() else 1j * result.imag
