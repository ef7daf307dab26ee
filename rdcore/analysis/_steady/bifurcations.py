"""Locate and name the bifurcations between two neighbouring points of a branch.

A change in the number of unstable eigenvalues marks one, and Brent's method finds where the real
part is zero. Unlike the sign of a determinant, the count also sees complex pairs and the double
modes of a symmetric domain.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed, unit
from rdcore.analysis._steady.equations import Equations
from rdcore.analysis._steady.points import EIGENVALUES, SteadyPoint, tangent_at

_JUMP = 1e-5  # a real part that gets no nearer to zero than this fraction of its change has jumped
_FLAT_SLOPE = 1e-11  # a change in the scaled parameter that may be rounding


class SteadyArc(Arc[SteadyPoint]):
    """The branch of steady states between two points."""

    def __init__(self, equations: Equations, a: SteadyPoint, b: SteadyPoint) -> None:
        super().__init__(a, b)
        self.equations = equations
        self._switch = equations.switches.between(a.z, b.z)

    def _new_point(self, s: float) -> SteadyPoint:
        z = self.state(s)
        count = max(self.a.spectrum.unstable, self.b.spectrum.unstable)
        spectrum = self.equations.spectrum(z, max(count + 2, EIGENVALUES))
        return SteadyPoint(self.curve, z, self.direction(s), spectrum)

    def crossing(self, index: int) -> SteadyPoint:
        """The point at which the eigenvalue of that rank has a real part of zero."""
        from scipy.optimize import brentq

        def part(s: float) -> float:
            point = self.at(s)
            if index >= len(point.spectrum.values):
                point = replace(point, spectrum=self.equations.spectrum(point.z, index + 1))
                self.known[s] = point
            return float(point.spectrum.values[index].real)

        change = abs(part(1.0) - part(0.0))

        def rounded(s: float) -> float:
            is_resolved = abs(part(s)) > max(1e-9 * change, self.at(s).spectrum.noise)
            return part(s) if is_resolved else 0.0

        s = brentq(rounded, 0, 1, xtol=1e-10, disp=False) if rounded(0) * rounded(1) <= 0 else 0.0
        z = self.at(s).z
        spectrum = self.at(s).spectrum
        small = max(1e-6 * change, 2 * abs(part(s)), spectrum.noise)
        if abs(part(s)) > _JUMP * change and self._switch:
            return self._corner(s, index)
        is_hopf = abs(spectrum.values[index].imag) > 100 * small
        is_alike = (np.abs(spectrum.values.imag) > 100 * small) == is_hopf
        critical = np.flatnonzero((np.abs(spectrum.values.real) <= small) & is_alike)
        if is_hopf:
            kind = "hopf"
        elif self._is_fold(z, len(critical)):
            kind = "fold"
        else:
            kind = "branch"
            # Here Newton's method magnifies rounding along the new branch, so use Richardson
            # extrapolation from either side.
            with contextlib.suppress(Failed):
                near, far = (self.state(s - h) + self.state(s + h) for h in (0.02, 0.04))
                z = (4 * near - far) / 6
        tangent = self.direction(s)
        return SteadyPoint(self.curve, z, tangent, spectrum, tuple(critical.tolist()), kind=kind)

    def _corner(self, s: float, index: int) -> SteadyPoint:
        """The point at which a kink makes an eigenvalue jump across the axis.

        If the branch turns back there, two states meet as at any fold. Otherwise it has no name.
        """
        kind = "fold" if self.turns else ""
        return replace(self.at(s), critical=(index,), kind=kind, kink=self._switch)

    def _is_fold(self, z: Array, multiplicity: int) -> bool:
        """Whether a real eigenvalue that crosses at z does so at a fold.

        The determinant of J changes sign at a fold and at a branch point, but the parameter turns
        back only at a fold (Keller, 1977). So one simple crossing and a turn make a fold.
        """
        if multiplicity == 1 and abs(self.a.spectrum.unstable - self.b.spectrum.unstable) == 1:
            return self.turns
        with contextlib.suppress(Failed):
            scale = abs(self.a.tangent[-1] - self.b.tangent[-1])
            derivative = tangent_at(self.equations, z, self.chord)[-1] if self.turns else math.inf
            return bool(abs(derivative) < 1e-3 * scale)
        return False

    def pitchfork(self) -> SteadyPoint:
        """A turn at which no eigenvalue crosses: the branch passes through a more symmetric one.

        Newton's method is singular there, so the point is interpolated from either side.
        """
        arc = self
        with contextlib.suppress(Failed):
            for _ in range(2):
                ends = [arc.state(arc.turning_point() + side) for side in (-0.15, 0.15)]
                a, b = (
                    replace(self.a, z=z, tangent=tangent_at(self.equations, z, self.chord))
                    for z in ends
                )
                narrower = SteadyArc(self.equations, a, b)
                if narrower.turns:
                    arc = narrower
        z = arc.cubic(arc.turning_point())
        spectrum = self.equations.spectrum(z, EIGENVALUES, past_axis=True)
        sizes = np.abs(spectrum.values)
        critical = np.flatnonzero(sizes <= max(10 * sizes.min(), 1e-6 * sizes.max()))
        tangent = unit(arc.chord, self.metric)
        return SteadyPoint(
            self.curve, z, tangent, spectrum, tuple(critical.tolist()), kind="branch"
        )

    def _sinks_into_rounding(self, index: int) -> bool:
        """Whether an eigenvalue sinks into rounding, as for the position of a narrowing spike."""
        ends = (self.a.spectrum, self.b.spectrum)
        parts = [abs(each.values[index].real) for each in ends if index < len(each.values)]
        noise = max(each.noise for each in ends)
        return bool(min(parts) <= noise and 1e-4 * max(parts) < noise)

    def bifurcations(self) -> list[SteadyPoint]:
        """All the bifurcations between the ends, in order."""
        low, high = sorted(p.spectrum.unstable for p in (self.a, self.b))
        found: list[SteadyPoint] = []
        for index in range(low, high):
            if not (found and index in found[-1].critical) and not self._sinks_into_rounding(index):
                found.append(self.crossing(index))
        if self.turns and not any(point.kind == "fold" for point in found):
            turn = self.pitchfork()  # at a multiple one, other eigenvalues may cross as well
            found = [p for p in found if abs(self.normal @ (p.z - turn.z)) > 0.01] + [turn]
        return self.in_order(found)

    def hides_crossings(self) -> bool:
        """Whether some modes turned stable while others turned unstable, which no count shows."""
        first, last = (p.spectrum.span(slice(p.spectrum.unstable)) for p in (self.a, self.b))
        overlap = first.T @ last
        return bool(overlap.size and np.linalg.svd(overlap, compute_uv=False).min() < 0.7)

    def hides_folds(self) -> bool:
        """Whether the parameter may turn back and forth between the ends, as the cubic has it."""
        if self.turns:
            return False
        slopes = np.diff([self.cubic(s)[-1] for s in np.linspace(0, 1, 9)])
        ends = slopes[[0, -1]]
        least = (slopes * np.sign(ends.sum())).min()
        return bool(least < 0.7 * np.abs(ends).min() and np.abs(ends).min() > _FLAT_SLOPE)

    def distance_to_crossing(self) -> float:
        """How far beyond the last end a real part is zero, by linear extrapolation."""
        unstable = self.b.spectrum.unstable
        nearest = slice(max(unstable - 1, 0), unstable + 2)
        first, last = (p.spectrum.values[nearest].real for p in (self.a, self.b))
        if len(first) != len(last) or self.a.spectrum.unstable != unstable:
            return math.inf
        approaches = (np.abs(last) < np.abs(first)) & (np.abs(last) > 10 * self.b.spectrum.noise)
        fraction = np.abs(last / (first - last))[approaches].min(initial=math.inf)
        return float(fraction * math.sqrt(self.chord @ (self.metric * self.chord)))
