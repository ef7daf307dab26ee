"""The curves on which a uniform perturbation is neutral.

Each adds to f = 0 one or two equations in the characteristic function χ, which serves with delays
too. These are minimally extended systems (Kuznetsov, 2004, Elements of Applied Bifurcation Theory,
chapter 10).
"""

from __future__ import annotations

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._curves.bifurcating import Bifurcating
from rdcore.analysis._curves.characteristic import Characteristic
from rdcore.analysis._uniform.chart import Chart, Mask
from rdcore.analysis._uniform.kinetics import Kinetics, determinants

_SINGULAR = 1e-4
# The direction of f_p. It is ten increments long, since this difference is itself differenced.
_SHIFT = np.array([8.0, 6.0])
_UNFOLDED = 1e-7
_ROOTS_TRIED = 2


class Transcritical(Bifurcating):
    """χ(0) = 0 for a group of absent species, which can invade on one side of the curve."""

    kind = "transcritical"

    def conditions(self, z: Array, kinetics: Kinetics, states: Array) -> Array:
        return np.asarray(Characteristic(kinetics, states).function(self.species, 0).real[:, None])

    def guesses(self, equilibria: Array) -> Array:
        return equilibria


class Fold(Transcritical):
    """χ(0) = 0 for the species present, where two equilibria meet and vanish."""

    kind = "fold"

    def is_regular(self, z: Array) -> Mask:
        """Whether the equilibria form one smooth surface there, and not two that cross."""
        sizes = self.sizes(z[0])
        jacobians = self.linearised_each(np.vstack([z, z + 1e-3 * sizes]))[1]
        rows, beside = np.split(jacobians[:, :-1] * sizes, 2)
        # A whole row may vanish, so its size is taken from a point nearby.
        scales = np.fmax(np.abs(rows), np.abs(beside)).max(axis=2, keepdims=True)
        least = np.linalg.svd(np.nan_to_num(rows / (scales + 1e-300)), compute_uv=False)[:, -1]
        return np.asarray(least > _SINGULAR)

    def is_admissible(self, z: Array) -> Mask:
        """A fold curve may run into one of branch points, on which its equations hold too."""
        return super().is_admissible(z) & self.is_regular(z)


class Branch(Transcritical):
    """Where two equilibria of the same species cross, as when a symmetry breaks.

    The fold's equations are singular there. So f + βb = 0 is solved, for some vector b and an extra
    unknown β that turns out to be zero, and f_p must lie in the range of f_x (Moore, 1980,
    Numerical Functional Analysis and Optimization 2). That is det [[f_x, f_p], [c, 0]] = 0.
    """

    kind = "branch"
    extra = 1
    corrections = 0  # which are singular here

    def __init__(self, chart: Chart, box: Array, equilibria: Array) -> None:
        super().__init__(chart, box, chart.present)
        row_sizes = np.median(np.abs(self._rates(equilibria)[1]).max(axis=2), axis=0)
        unfolding, self._border = np.random.default_rng(0).normal(size=(2, len(row_sizes)))
        self._unfolding = unfolding * row_sizes
        self._shift = np.append(np.zeros(self.unknowns), _SHIFT * self._increments[-2:])

    def guesses(self, equilibria: Array) -> Array:
        return self._with_extra(equilibria, np.zeros(len(equilibria)))

    def _rates(self, z: Array) -> tuple[Array, Array]:
        states = self.chart.states(z)
        return self.chart.rates(self.chart.kinetics(z), states, states)

    def conditions(self, z: Array, kinetics: Kinetics, states: Array) -> Array:
        n = len(self.species)
        bordered = np.zeros((len(z), n + 1, n + 1))
        bordered[:, :n, :n] = self._rates(z)[1]
        bordered[:, :n, n] = self._rates(z + self._shift)[0] - self._rates(z - self._shift)[0]
        bordered[:, n, :n] = self._border
        return np.column_stack([super().conditions(z, kinetics, states), determinants(bordered)])

    def linearised_each(self, z: Array) -> tuple[Array, Array]:
        n = len(self.species)
        residuals, jacobians = super().linearised_each(z)
        residuals[:, :n] += z[:, n, None] * self._unfolding
        jacobians[:, :n, n] = self._unfolding
        return residuals, jacobians

    def is_admissible(self, z: Array) -> Mask:
        return super().is_admissible(z) & (np.abs(z[:, len(self.species)]) < _UNFOLDED)


class Hopf(Bifurcating):
    """χ(iω) = 0, with log ω as an extra unknown. So it never strays onto neutral saddles."""

    kind = "hopf"
    extra = 1

    def frequencies(self, z: Array) -> Array:
        return np.asarray(np.exp(z[:, self.unknowns - 1]))

    def conditions(self, z: Array, kinetics: Kinetics, states: Array) -> Array:
        frequencies = self.frequencies(z)
        values = Characteristic(kinetics, states).function(self.species, 1j * frequencies)
        return np.column_stack([values.real, values.imag / frequencies])

    def guesses(self, equilibria: Array) -> Array:
        """Each with the sizes of the complex roots nearest the axis, or else of any root."""
        roots = self.modes(equilibria).roots_of(self.species)
        distances = np.where(roots.imag > 0, np.abs(roots.real), np.inf)
        order = np.argsort(distances, axis=1)[:, :_ROOTS_TRIED]
        is_tried = np.isfinite(np.take_along_axis(distances, order, axis=1))
        frequencies = np.take_along_axis(roots.imag, order, axis=1)
        is_node = ~is_tried[:, 0]
        sizes = np.nan_to_num(np.abs(roots[is_node, :2]), posinf=0)
        frequencies[is_node, 0] = np.sqrt(sizes).prod(axis=1)
        is_tried[:, 0] = frequencies[:, 0] > 0
        return self._with_extra(equilibria[np.nonzero(is_tried)[0]], np.log(frequencies[is_tried]))
