"""Where the equations jump or have a kink, and what that means for a steady state.

A state on a switch has no one Jacobian. Where the equations jump, the flow from both sides may
also hold a state on the switch although neither side's equations are zero there. That is a sliding
state, or pseudo-equilibrium (Filippov, 1988, Differential Equations with Discontinuous Righthand
Sides, Kluwer).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import STATE, STENCIL, Expr, leaf, substitute, walk
from rdcore._language.switches import switching_test
from rdcore._language.text import write_expression
from rdcore.analysis._steady.discrete import Discrete
from rdcore.analysis._steady.region import Region

_BISECTIONS = 40
_JUMP = 1e-7  # of the right-hand side across a switch, relative to the size of its terms


class Switches:
    """The comparisons that the state or the parameter can change, at points z of `Equations`."""

    def __init__(
        self, at: Callable[[float], Discrete], region: Region, rhs: tuple[Expr, ...], param: Expr
    ) -> None:
        self._at = at
        self._region = region
        tests = dict.fromkeys(switching_test(each.op, each.args) for each in walk(rhs))
        self._tests = [
            test
            for test in tests
            if test
            and not test.depends & STENCIL
            and (test.depends & STATE or param in walk([test]))
        ]

    def __bool__(self) -> bool:
        return bool(self._tests)

    def inside(self, z: Array) -> Array:
        """The point at which z has its derivatives: a density of zero is approached from above."""
        return np.append(self._region.inside(z[:-1]), z[-1]) if self else z

    def _sides(self, z: Array) -> NDArray[np.bool_]:
        return self._at(z[-1]).pointwise(self._tests, self._region.inside(z[:-1])).astype(bool)

    def between(self, a: Array, b: Array) -> str:
        """The text of a comparison that differs between two points; empty if none does."""
        if not self:
            return ""
        differing = np.flatnonzero(np.any(self._sides(a) != self._sides(b), axis=1))
        return _text(self._tests[differing[0]]) if differing.size else ""

    def jump_between(self, a: Array, b: Array) -> str:
        """The same, if the right-hand side jumps at the first switch on the line from a to b."""
        if not self.between(a, b):
            return ""
        first = self._sides(a)
        terms = self._at(a[-1]).terms(a[:-1]) + self._at(b[-1]).terms(b[:-1])
        for _ in range(_BISECTIONS):
            middle = (a + b) / 2
            if np.array_equal(self._sides(middle), first):
                a = middle
            else:
                b = middle
        jump = np.abs(self._rhs(b) - self._rhs(a))
        return self.between(a, b) if np.any(jump > _JUMP * terms) else ""

    def _rhs(self, z: Array) -> Array:
        return self._at(z[-1]).rhs(self._region.inside(z[:-1]))

    def around(self, z: Array, distance: float) -> tuple[Array, Array]:
        """Two points on either side of z, at this relative distance, in no special direction."""
        x = self._region.inside(z[:-1])
        sizes = np.where(self._region.is_density, np.abs(x), np.maximum(np.abs(x), 1e-3))
        discrete = self._at(z[-1])
        shares = np.random.default_rng(0).uniform(0.3, 1, len(discrete.scales))
        step = distance * sizes * shares[discrete.variable]
        return np.append(x - step, z[-1]), np.append(x + step, z[-1])

    def sliding_at(self, z: Array) -> str:
        """The text of the switch on which z is a sliding state; empty if it is none."""
        below, above = self.around(z, 1e-5)
        switch = self.jump_between(below, above)
        if not switch:
            return ""
        cells = self._at(z[-1]).unknown
        rhs = self._rhs(below)[cells]
        jump = self._rhs(above)[cells] - rhs
        # In each cell, the mixture of the two sides' rates that is nearest to zero.
        shares = np.nan_to_num(-(rhs * jump).sum(axis=0) / (jump * jump).sum(axis=0))
        remainder = np.abs(rhs + np.clip(shares, 0, 1) * jump).max()
        return switch if remainder < 1e-3 * np.abs(jump).max() else ""


def _text(test: Expr) -> str:
    """A comparison as a user would type it."""
    arrays = {each: leaf("param", each.value) for each in walk([test]) if each.op == "array"}
    return write_expression(substitute([test], arrays)[0])
