"""A branch of steady states, as the continuation loop sees it."""

from __future__ import annotations

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Curve, Failed
from rdcore.analysis._steady.bifurcations import SteadyArc
from rdcore.analysis._steady.equations import Equations
from rdcore.analysis._steady.newton import correct
from rdcore.analysis._steady.points import EIGENVALUES, SteadyPoint, tangent_at, weights


class SteadyCurve(Curve[SteadyPoint]):
    """The zeros of a model's right-hand side, on a grid or without, in one parameter."""

    def __init__(self, equations: Equations) -> None:
        assert equations.parameter
        self.equations = equations
        self.parameters = [equations.parameter]

    def weights(self, z: Array) -> Array:
        return weights(self.equations, z)

    def correct(self, z: Array, normal: Array) -> Array:
        return correct(self.equations, z, normal)

    def correct_with_fixed(self, z: Array, index: int) -> Array:
        return correct(self.equations, z)  # needs no derivative in the parameter

    def tangent(self, z: Array, direction: Array) -> Array:
        return tangent_at(self.equations, z, direction)

    def point(self, z: Array, tangent: Array) -> SteadyPoint:
        spectrum = self.equations.spectrum(z, EIGENVALUES, past_axis=True)
        return SteadyPoint(self, z, tangent, spectrum)

    def between(self, a: SteadyPoint, b: SteadyPoint, is_short: bool) -> list[SteadyPoint]:
        arc = SteadyArc(self.equations, a, b)
        if not is_short and arc.hides_crossings():
            raise Failed("could not tell the bifurcations apart")
        return arc.bifurcations()
