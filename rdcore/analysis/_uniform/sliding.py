"""Sliding equilibria, or pseudo-equilibria: states on a threshold at which the two sides balance.

On a surface h(x) = 0 the flow is the mixture (1 - α)·f₋ + α·f₊ of its two sides that stays on it
(Filippov 1988, Differential Equations with Discontinuous Righthand Sides, Kluwer). The odds
θ = α/(1 - α) are taken as one more density, whose rate is h. The sliding equilibria are then the
positive roots of that larger system, and the usual search finds them.

Its Jacobian has the blocks A = ∂f/∂x, B = ∂f/∂θ and C = ∇h. The surface attracts if CB < 0. Along
it, perturbations obey the matrix (I - B(CB)⁻¹C)A, which keeps C·x as if that were a total.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.calculus import well_mixed
from rdcore._language.expr import DELAYED, leaf
from rdcore.analysis._totals import Totals
from rdcore.analysis._uniform.characteristic import rightmost
from rdcore.analysis._uniform.genuine import Flags, term_sizes
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.linearisation import (
    Linearisation,
    is_singular,
    with_neighbours,
    with_uncertainty,
)
from rdcore.analysis._uniform.roots import smooth_roots
from rdcore.analysis._uniform.surfaces import Surface, surfaces_of

_MOST_SEARCHES = 200
_NO_JUMP = 1e-9  # of the rates across a surface, relative to the size of their terms


def _is_nearly_singular(matrix: Array, sizes: Array) -> bool:
    """Whether rounding in terms of these sizes could make a matrix singular, in any units."""
    if not np.linalg.det(matrix):
        return True
    sensitivity = np.abs(np.linalg.inv(matrix)) @ sizes
    return bool(np.abs(np.linalg.eigvals(sensitivity)).max() > 1 / _NO_JUMP)


class Sliding:
    """The flow along one surface, or along the intersection of several.

    Attributes
    ----------
    kinetics : Kinetics
        The larger system. Its states have the odds of each surface after the model's variables.
    """

    def __init__(self, kinetics: Kinetics, surfaces: Sequence[Surface]) -> None:
        self._n = len(kinetics.variables)
        self._surfaces = surfaces
        self._names = kinetics.variables
        odds = tuple(f"odds of switch {k}" for k in range(len(surfaces)))
        equations = [*well_mixed(kinetics.equations), *(surface.gap for surface in surfaces)]
        for surface, name in zip(surfaces, odds, strict=True):
            theta = leaf("var", name)
            sides = zip(
                surface.on_side(equations, False), surface.on_side(equations, True), strict=True
            )
            equations = [a if a is b else (a + theta * b) / (theta + 1) for a, b in sides]
        self.kinetics = kinetics.with_equations(equations, odds)

    def _is_floor(self, surface: Surface, box: Array) -> bool:
        """Whether this is the zero of a variable that has no side below it within the box."""
        gap = surface.gap
        return gap.op == "var" and box[self._names.index(gap.value), 0] == 0

    def _has_jumps(self, roots: Array) -> Flags:
        """Whether the rates jump at each surface. If not, its odds mean nothing."""
        n = self._n
        odds = roots[:, None, n:]
        jumps = np.abs(self.kinetics(roots)[1][:, :n, n:]) * np.where(odds, odds, 1)
        sizes = term_sizes(self.kinetics, self.kinetics.reactions[:n], roots)
        return np.asarray(np.any(jumps > _NO_JUMP * sizes[..., None], axis=1).all(axis=1))

    def roots(self, faces: Array, box: Array) -> list[Array]:
        """The roots of the larger system, for the model's variables on these faces and in a box."""
        # A species that a fixed harvest has wiped out rests at zero, with odds of zero.
        signs = [(0, 1) if self._is_floor(surface, box) else (1,) for surface in self._surfaces]
        larger = np.array([[*face, *more] for face in faces for more in itertools.product(*signs)])
        bounds = np.vstack([box, np.tile([0, math.inf], (len(signs), 1))])
        roots = np.reshape(smooth_roots(self.kinetics, larger, bounds), (-1, len(bounds)))
        return list(roots[self._has_jumps(roots)])

    def _adds_up(self, root: Array) -> bool:
        """Whether the jump at each surface is the same on both sides of the others."""
        n = self._n
        states = np.array([root, np.concatenate([root[:n], 3 * root[n:] + 1])])
        jumps = self.kinetics(states)[1][:, :n, n:] * (1 + states[:, None, n:]) ** 2
        return np.allclose(jumps[0], jumps[1], rtol=1e-8, atol=0)

    def _across(self, root: Array, pulls: Array) -> tuple[int, ...]:
        """Whether the surfaces attract or repel, given CB.

        Where several meet, that is sure only if each one's own switch outweighs the others.
        """
        own = pulls.diagonal()
        dominance = 2 * np.diag(np.abs(own)) - np.abs(pulls)
        minors = [np.linalg.det(dominance[:k, :k]) for k in range(1, len(own) + 1)]
        is_sure = len(own) == 1 or (min(minors) > 0 and self._adds_up(root))
        return tuple(int(sign) * is_sure for sign in np.sign(own))

    def linearisation(self, root: Array) -> Linearisation | None:
        """That of the flow along the surfaces, or None if the switches do not act across them."""
        n = self._n
        kinetics = self.kinetics
        jacobian = kinetics(root)[1]
        if is_singular(kinetics, root[None], jacobian[None])[0]:
            return None
        pulls = jacobian[n:, :n] @ jacobian[:n, n:]
        if _is_nearly_singular(pulls, np.abs(jacobian[n:, :n]) @ np.abs(jacobian[:n, n:])):
            return None
        blocks, delays = with_neighbours(kinetics, root[None]).uniform_blocks()
        jumps = blocks[:, :1, :n, n:]
        normals = blocks[:, :1, n:, :n]
        projections = np.eye(n) - jumps @ np.linalg.solve(normals @ jumps, normals)
        blocks = projections @ blocks[..., :n, :n]

        zeros = len(kinetics.totals) if kinetics.has_transit else 0
        fixed = np.vstack([jacobian[n:, :n], kinetics.totals.weights[zeros:, :n]])
        units = kinetics.typical_sizes()[:n]
        basis = Totals(self._names, fixed).kept_directions(units)
        along = (basis.T / units) @ blocks @ (units[:, None] * basis)
        roots = rightmost(along, delays, zeros) if basis.size else np.full((3, 1), -np.inf + 0j)
        (eigenvalues,), (uncertainty,) = with_uncertainty(kinetics, root[None], roots)
        exists = np.isfinite(eigenvalues)
        return Linearisation(
            jacobian=blocks[0].sum(axis=0),
            eigenvalues=eigenvalues[exists],
            uncertainty=uncertainty[exists],
            dimension=basis.shape[1] - zeros,
            across=self._across(root, pulls),
        )


def sliding_flows(kinetics: Kinetics) -> Iterator[Sliding]:
    """The flow along each surface and each intersection. A delayed threshold is only crossed."""
    surfaces = [each for each in surfaces_of(kinetics) if not each.gap.depends & DELAYED]
    searches = 0
    for count in range(1, min(len(surfaces), len(kinetics.variables)) + 1):
        searches += math.comb(len(surfaces), count)
        if count > 1 and searches > _MOST_SEARCHES:
            warn(
                f"The model has {len(surfaces)} thresholds, so sliding states that lie on {count} "
                "or more of them at once were not sought.",
                RuntimeWarning,
            )
            return
        for chosen in itertools.combinations(surfaces, count):
            yield Sliding(kinetics, chosen)
