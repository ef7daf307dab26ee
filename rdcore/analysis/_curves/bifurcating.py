"""What all bifurcation curves share: where they end, and how their points are checked."""

from __future__ import annotations

import abc
import contextlib
from dataclasses import replace
from typing import ClassVar

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed, Point
from rdcore.analysis._curves.characteristic import Characteristic
from rdcore.analysis._uniform.characteristic import Roots
from rdcore.analysis._uniform.chart import Chart, Mask
from rdcore.analysis._uniform.curve import UniformCurve
from rdcore.analysis._uniform.equilibria import Equilibrium
from rdcore.analysis._uniform.kinetics import Kinetics, solve_each
from rdcore.analysis._uniform.linear_modes import Index
from rdcore.analysis._uniform.verdict import eigenvalue_rounding

_EDGE = "edge"  # the kind of a last point, beyond which the equations mean something else
_BISECTIONS = 30
_BESIDE = 1e-4  # how far to each side a point is checked, relative to the values
_BOUND_ROUNDING = 1e-9
_ALL_BUT_ZERO = 0.05  # of the unit of a parameter


def complements(matrices: Array) -> Array:
    """For each wide matrix, orthonormal rows that span what is orthogonal to its own."""
    finite = np.where(np.isfinite(matrices), matrices, 0)
    return np.linalg.qr(finite.swapaxes(1, 2), "complete")[0].swapaxes(1, 2)[:, matrices.shape[1] :]


def within(box: Array, chart: Chart, z: Array) -> Mask:
    """Whether the state of each row of z lies within bounds of shape (variables, 2)."""
    own = chart.states(z)[:, chart.present]
    low, high = box[chart.present].T
    slack = _BOUND_ROUNDING * np.hypot(own, chart.units)
    return np.asarray(np.all((own >= low - slack) & (own <= high + slack), axis=1))


def is_at_zero(chart: Chart, z: Array) -> Mask:
    """Whether a parameter is all but at an end of zero, where equations are often degenerate."""
    found = np.zeros(z.shape[:-1], dtype=bool)
    for each, values in zip(chart.parameters, chart.values(z).values(), strict=True):
        if 0 in (each.first, each.last):
            found |= np.abs(values) < _ALL_BUT_ZERO * each.unit
    return found


def params_at(chart: Chart, z: Array) -> dict[str, float]:
    return {name: float(value) for name, value in chart.values(z).items()}


def equilibrium_at(chart: Chart, z: Array, *, is_critical: bool = False) -> Equilibrium:
    model = chart.kinetics(z).model.with_params(params_at(chart, z))
    return Equilibrium(Kinetics(model), chart.states(z), is_critical=is_critical)


class Bifurcating(UniformCurve):
    """The equilibria within a box at which one mode of some `species` is neutral."""

    kind: ClassVar[str]
    arrival = 1e-5
    corrections = 2  # Newton steps, for a point beside the curve

    def __init__(self, chart: Chart, box: Array, species: Index) -> None:
        super().__init__(chart)
        self.box = box
        self.species = species
        self.is_of_invaders = not chart.is_present[species].all()

    def modes(self, z: Array) -> Characteristic:
        return Characteristic(self.chart.kinetics(z), self.chart.states(z))

    @abc.abstractmethod
    def guesses(self, equilibria: Array) -> Array:
        """Rows of z from which to seek the curve, given those of a chart with no extra unknown."""

    def _with_extra(self, equilibria: Array, extra: Array) -> Array:
        return np.insert(equilibria, len(self.chart.present), extra, axis=1)

    def equilibria(self, z: Array) -> Array:
        """Rows of z without the extra unknowns."""
        return np.delete(z, slice(len(self.chart.present), self.unknowns), axis=-1)

    def frequencies(self, z: Array) -> Array:
        return np.zeros(len(z))

    def wavenumbers(self, z: Array) -> Array:
        return np.zeros(len(z))

    def _roots(self, z: Array) -> Roots:
        """The characteristic roots of the mode that is neutral on the curve."""
        return self.modes(z).uniform_roots()

    def _offsets(self, z: Array) -> tuple[Roots, Array]:
        """How far the nearest root is from where it should be, and the rounding error of that."""
        offsets = np.full(len(z), np.nan, dtype=np.complex128)
        rounding = np.zeros(len(z))
        is_finite = self.modes(z).is_finite
        if is_finite.any():
            roots = self._roots(z[is_finite])
            gaps = roots - 1j * self.frequencies(z[is_finite])[:, None]
            offsets[is_finite] = gaps[range(len(gaps)), np.argmin(np.abs(gaps), axis=1)]
            rounding[is_finite] = eigenvalue_rounding(roots)[:, 0]
        return offsets, rounding

    def _sides(self, z: Array) -> Array:
        """The equilibria on one side of the curve at each row of z, and then those on the other."""
        present = len(self.chart.present)
        sizes = self.sizes(z[0]).clip(max=100)
        jacobians = self.linearised_each(z)[1] * sizes
        tangents = self.equilibria(complements(jacobians)[:, :1])
        surface = self.equilibria(jacobians[:, :present])
        across = complements(np.hstack([surface, tangents]))

        def moved(z: Array, steps: Array) -> Array:
            return np.asarray(z + np.insert(steps, [present] * self.extra, 0, axis=1) * sizes)

        sides = np.vstack([moved(z, sign * _BESIDE * across[:, 0]) for sign in (-1, 1)])
        # A step off the surface of equilibria would give even a center a growth rate.
        matrices = np.tile(np.hstack([surface, tangents, across]), (2, 1, 1))
        for _ in range(self.corrections):
            rates = self.linearised_each(sides)[0][:, :present]
            steps = solve_each(matrices, np.pad(-rates, ((0, 0), (0, 2))))
            sides = moved(sides, np.where(np.abs(steps).max(1, keepdims=True) < _BESIDE, steps, 0))
        return sides

    def is_confirmed(self, z: Array, *, must_cross: bool = False) -> Mask:
        """Whether a root is far nearer its place at each point than beside it, and perhaps crosses.

        The roots are found as eigenvalues, and so independently of the curve's own equations.
        """
        offsets, rounding = self._offsets(np.vstack([z, self._sides(z)]))
        here, one, other = offsets.reshape(3, -1)
        rounding = rounding[: len(z)]
        is_neutral = np.abs(here) <= 0.3 * np.fmax(np.abs(one), np.abs(other)) + rounding
        if not must_cross:
            return np.asarray(is_neutral)
        is_clear = np.minimum(np.abs(one.real), np.abs(other.real)) > rounding
        is_linear = np.abs(one.real + other.real) < 0.5 * np.abs(one.real - other.real)
        return np.asarray(is_neutral & is_clear & is_linear)

    def is_admissible(self, z: Array) -> Mask:
        """Which rows of z, all of which solve the equations, are the bifurcation that is meant.

        Rare invaders that cannot be negative have only their leading mode.
        """
        is_inside = within(self.box, self.chart, z)
        if not self.is_of_invaders or np.any(self.box[self.species, 0] < 0):
            return is_inside
        modes = self.modes(z)
        if len(self.species) == 1 and not modes.has_delays:
            return is_inside
        roots = modes.roots_of(self.species)
        gaps = np.abs(roots - 1j * self.frequencies(z)[:, None])
        return np.asarray(is_inside & (np.argmin(gaps, axis=1) == 0))

    def between(self, a: Point, b: Point, is_short: bool) -> list[Point]:
        if not self.modes(b.z[None]).is_finite[0]:
            raise Failed("met a state at which the equations have no finite derivative")
        if self.is_admissible(b.z[None])[0]:
            return []
        arc = Arc(a, b)
        inside = 0.0
        with contextlib.suppress(Failed):
            for halving in range(1, _BISECTIONS + 1):
                middle = inside + 0.5**halving
                if self.is_admissible(arc.at(middle).z[None])[0]:
                    inside = middle
        return [replace(arc.at(inside), kind=_EDGE, is_end=True)]
