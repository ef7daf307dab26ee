"""The curves on which Turing's condition, D(q) = det(-M(q)) < 0 for some q = k², starts to hold.

Most often D touches zero at some q, so that D = D' = 0. But the first modes to grow may be the
longest, if a total is conserved or the equations hold a mean; or the shortest, if a species does
not move. Then it is the lowest or the highest coefficient of D, in powers of q, that changes sign.
"""

from __future__ import annotations

import math

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._curves.bifurcating import Bifurcating
from rdcore.analysis._curves.characteristic import COMPLEX_STEP, Characteristic
from rdcore.analysis._uniform.characteristic import Roots
from rdcore.analysis._uniform.chart import Chart, Mask
from rdcore.analysis._uniform.kinetics import Kinetics

_NEARBY = np.array([0.8, 0.95, 1.05, 1.25])  # times the critical q
_GROWTH_ERROR = 1e-9  # relative to the largest root
_HALF_CIRCLE = np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)


class Turing(Bifurcating):
    """D = D' = 0, with log k as an extra unknown. No other q of those `sampled` may be unstable."""

    kind = "turing"
    extra = 1

    def __init__(self, chart: Chart, box: Array, sampled: Array) -> None:
        super().__init__(chart, box, chart.present)
        self._sampled = sampled

    def wavenumbers(self, z: Array) -> Array:
        return np.asarray(np.exp(z[:, self.unknowns - 1]))

    def conditions(self, z: Array, kinetics: Kinetics, states: Array) -> Array:
        q = self.wavenumbers(z)[:, None] ** 2 * (1 + COMPLEX_STEP)
        values = Characteristic(kinetics, states).turing_function(q)
        return np.hstack([values.real, values.imag / q.imag])

    def guesses(self, equilibria: Array) -> Array:
        """Each with the wavenumbers at which D has a local minimum."""
        values = self.modes(equilibria).turing_function(self._for_each(equilibria)).real
        falls = np.diff(values, axis=1) < -1e-10 * np.abs(values[:, 1:])
        rows, before = np.nonzero(falls[:, :-1] & ~falls[:, 1:])
        return self._with_extra(equilibria[rows], np.log(self._sampled[before + 1]) / 2)

    def _for_each(self, z: Array) -> Array:
        return np.tile(self._sampled, (len(z), 1))

    def _roots(self, z: Array) -> Roots:
        modes = self.modes(z)
        return modes.roots(modes.all_states, self.wavenumbers(z) ** 2)

    def is_admissible(self, z: Array) -> Mask:
        modes = self.modes(z)
        q = self._for_each(z)
        if self.extra:
            q = np.hstack([q, self.wavenumbers(z)[:, None] ** 2 * _NEARBY])
        rows, columns = np.nonzero(modes.turing_function(q).real < 0)
        is_first = super().is_admissible(z)
        if len(rows):  # rounding can give D either sign, but not a root that clearly grows
            roots = modes.roots(rows, q[rows, columns])
            largest = np.where(np.isfinite(roots), np.abs(roots), 0).max(axis=1, keepdims=True)
            grows = np.any((roots.imag == 0) & (roots.real > _GROWTH_ERROR * largest), axis=1)
            is_first[rows[grows]] = False
        return is_first


class TuringAtEnd(Turing):
    """The coefficient of D that rules the longest waves, or the shortest, is zero.

    Cauchy's integral gives it, by the trapezoidal rule on a circle of q at that end of the range.
    """

    extra = 0

    def __init__(
        self, chart: Chart, box: Array, sampled: Array, equilibria: Array, *, is_long: bool
    ) -> None:
        super().__init__(chart, box, sampled)
        self._wavenumber = 0.0 if is_long else math.inf
        self._circle = (1e3 * sampled[0] if is_long else sampled[-1]) * _HALF_CIRCLE
        q = 100 * sampled[0] if is_long else 10 * sampled[-1]
        values = self.modes(equilibria).turing_function(np.tile([q, 2 * q], (len(equilibria), 1)))
        with np.errstate(all="ignore"):
            power = np.median(np.log2(np.abs(values[:, 1] / values[:, 0])))
        self._power = round(power) if np.isfinite(power) else 0

    def wavenumbers(self, z: Array) -> Array:
        return np.full(len(z), self._wavenumber)

    def conditions(self, z: Array, kinetics: Kinetics, states: Array) -> Array:
        q = np.tile(self._circle, (len(z), 1))
        values = Characteristic(kinetics, states).turing_function(q)
        return np.asarray((values / q**self._power).real.mean(axis=1, keepdims=True))

    def guesses(self, equilibria: Array) -> Array:
        """All of them, if the coefficient has both signs among them."""
        coefficients = self._coefficients(equilibria)
        return equilibria if coefficients.min() < 0 < coefficients.max() else equilibria[:0]

    def _coefficients(self, z: Array) -> Array:
        return self.conditions(z, self.chart.kinetics(z), self.chart.states(z))[:, 0]

    def _offsets(self, z: Array) -> tuple[Roots, Array]:
        """No one mode is neutral, so the coefficient stands in for its root."""
        return self._coefficients(z).astype(np.complex128), np.zeros(len(z))
