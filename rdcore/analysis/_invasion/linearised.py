"""The invaders' linear equations against any resident, and against an equilibrium.

R0 is the factor by which births must be divided for the growth rate to be zero. At an equilibrium,
with A = F - V split into births and transitions, that is the spectral radius of the next-generation
matrix F V⁻¹ (Diekmann, Heesterbeek and Metz 1990, Journal of Mathematical Biology 28, 365-382).
For periodic coefficients see Wang and Zhao (2008, Journal of Dynamics and Differential Equations
20, 699-717).
"""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.numeric import ARBITRARY
from rdcore.analysis._invasion import conditions
from rdcore.analysis._invasion.equations import (
    WEIGHT,
    Invaders,
    Samples,
    coefficients,
    with_any_kernels,
)
from rdcore.analysis._uniform.characteristic import rightmost
from rdcore.errors import ModelError

Members = tuple[int, ...]  # some of the invaders, by index

_DECADES = 15  # R0 is sought this far on either side of 1


class NoSpeed(Exception):
    """The invaders have no linear speed; the message says why."""


def largest_is_one(vector: NDArray[np.inexact]) -> Array:
    """The real part of an eigenvector, scaled so that its largest entry is 1."""
    return np.asarray((vector / vector.flat[np.argmax(np.abs(vector))]).real + 0.0)


class Linearised(abc.ABC):
    """The equations of rare invaders. `samples` holds the residents that they meet."""

    accuracy = 1e-12  # of a growth rate, relative to the gains and losses that make it up
    has_every_mode = False  # or only the uniform one
    has_distances = True  # without which there is no speed

    def __init__(self, invaders: Invaders, samples: Samples) -> None:
        conditions.require_absence(invaders, samples)
        conditions.require_derivative(invaders, samples)
        self.invaders = invaders
        self.samples = samples
        self.everyone = tuple(range(len(invaders)))
        self.rate = conditions.typical_rate(invaders, samples)

    @abc.abstractmethod
    def growth(self, members: Members, decay: float = 0, axis: int = 0, weight: float = 1) -> float:
        """The growth rate of some invaders, if they fall as exp(-decay·x) along an axis.

        Their births are multiplied by `weight`.
        """

    @abc.abstractmethod
    def profile(self, growth_rate: float) -> Array:
        """The eigenvector that grows fastest, with the invaders along its first axis."""

    def uncertainty(self) -> float:
        """The growth rate below which the sign means nothing."""
        return self.accuracy * self.rate

    def open_axes(self, axes: Sequence[int]) -> Sequence[int]:
        """Those of the axes along which a front can travel for ever. Raises NoSpeed."""
        return axes

    def links(self) -> NDArray[np.bool_]:
        """Whether the invader of each column acts on that of each row."""
        invaders = self.invaders
        blocks = [
            invaders.matrices(
                with_any_kernels(coefficients(update, invaders.variables, axis)[1]),
                self.samples,
                decay,
            )
            for update in invaders.updates
            for axis, decay in ((None, 0), (0, ARBITRARY), (1, ARBITRARY), (2, ARBITRARY))
        ]
        return np.asarray(np.concatenate(blocks).any(axis=(0, 3)))

    def reproduction_number(self) -> float:
        """R0, for births that are valid."""
        conditions.require_valid_births(self.invaders, self.samples)
        rate = self.growth(self.everyone, weight=0)
        if rate >= -self.uncertainty():
            raise ModelError(
                f"Without these births the invaders still do not die out: their growth rate is "
                f"{rate:.3g}. So R0 is infinite. Give every term that is a birth, and let each "
                "invader die or recover. A variable that only counts belongs with the residents."
            )
        return self._divisor_of_births()

    def _divisor_of_births(self) -> float:
        from scipy.optimize import brentq

        @functools.cache
        def growth(decades: float) -> float:
            return self.growth(self.everyone, weight=10.0**-decades)

        step = 1 if growth(0) > 0 else -1
        for far in range(step, step * (_DECADES + 1), step):
            if (growth(far) > 0) != (growth(0) > 0):
                return float(10 ** brentq(growth, far - step, far, xtol=self.accuracy / 10))
        return math.inf if step > 0 else 0.0


class AtEquilibrium(Linearised):
    """Constant coefficients, with or without delays."""

    def __init__(self, invaders: Invaders, state: Array) -> None:
        names = (leaf("var", name) for name in invaders.residents)
        super().__init__(invaders, invaders.samples(dict(zip(names, state, strict=True))))
        conditions.require_no_switch(invaders, self.samples)

    def _blocks(self, decay: float = 0, axis: int = 0, weight: float = 1) -> tuple[Array, Array]:
        """The matrices of the present and of each delay, and the delays."""
        invaders = self.invaders
        delays, entries = coefficients(
            invaders.updates[0], invaders.variables, axis if decay else None
        )
        samples = Samples({**self.samples.values, WEIGHT: weight}, 1)
        return invaders.matrices(entries, samples, decay)[..., 0], samples.table(delays)[:, 0]

    def _root(self, blocks: Array, delays: Array) -> complex:
        acts = blocks[1:].any(axis=(1, 2))  # the other delays are the residents'
        return complex(rightmost(blocks[None, np.append(True, acts)], delays[None, acts])[0, 0])

    def growth(self, members: Members, decay: float = 0, axis: int = 0, weight: float = 1) -> float:
        blocks, delays = self._blocks(decay, axis, weight)
        return self._root(blocks[:, members][:, :, members], delays).real

    def profile(self, growth_rate: float) -> Array:
        blocks, delays = self._blocks()
        root = self._root(blocks, delays)
        factors = np.exp(-root * np.append(0, delays) * blocks.any(axis=(1, 2)))
        values, vectors = np.linalg.eig(np.tensordot(factors, blocks, 1))
        return largest_is_one(vectors[:, np.argmin(np.abs(values - root))])

    def _divisor_of_births(self) -> float:
        assert self.invaders.births
        _, entries = coefficients(self.invaders.births, self.invaders.variables)
        births = self.invaders.matrices(entries, self.samples)[..., 0].sum(axis=0)
        transitions = -self._blocks(weight=0)[0].sum(axis=0)
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(transitions, births))).max())
