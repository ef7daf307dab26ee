"""The characteristic function χ(λ) = det(λI - Σ Aⱼ exp(-λτⱼ)) of some of the species.

Where species are absent the matrices are block triangular, so χ has a factor for those present,
and one for each group of absent ones that can only invade together. Each is treated by itself.

A conserved total w·x gives χ a factor λ. To remove it, that combination of the rows is divided by
λ, which leaves w·(I + Σ Aⱼ (1 - exp(-λτⱼ))/λ).
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._uniform.characteristic import Roots, rightmost
from rdcore.analysis._uniform.chart import Mask
from rdcore.analysis._uniform.classes import classes
from rdcore.analysis._uniform.kinetics import determinants
from rdcore.analysis._uniform.linear_modes import Index, LinearModes

# The imaginary part of f(x + ih) is h f'(x), with no cancellation (the complex-step derivative).
COMPLEX_STEP = 1e-40j


class Characteristic(LinearModes):
    """The linearised equations at states that a search tries, where they need not be finite."""

    must_be_finite = False

    @functools.cached_property
    def _uniform(self) -> tuple[Array, Array]:
        return self._blocks(self.all_states, None)

    @property
    def is_finite(self) -> Mask:
        """For each state, whether it has a characteristic equation."""
        blocks, delays = self._uniform
        return np.asarray(np.isfinite(blocks).all(axis=(1, 2, 3)) & np.all(delays >= 0, axis=1))

    @property
    def has_delays(self) -> bool:
        return self._uniform[1].size > 0

    def _of(self, species: Index) -> tuple[Array, Array]:
        blocks, delays = self._uniform
        return blocks[:, :, species[:, None], species], delays

    def roots_of(self, species: Index) -> Roots:
        """The rightmost roots of these species' factor, those of totals included."""
        return rightmost(*self._of(species))

    def function(self, species: Index, rates: Any) -> Any:
        """The factor of χ for these species, at one λ for each state."""
        blocks, delays = self._of(species)
        rates = np.broadcast_to(rates, len(blocks))[:, None]
        matrices = rates[:, None] * np.eye(len(species)) - blocks[:, 0]
        if delays.size:
            matrices = matrices - _weighted(np.exp(-rates * delays), blocks[:, 1:])
        if len(self.kinetics.totals):
            self._divide_out_totals(matrices, species, rates)
        return determinants(matrices)

    def _divide_out_totals(self, matrices: Array, species: Index, rates: Roots) -> None:
        blocks, delays = self._of(species)
        sizes = np.zeros(self.states.shape)
        sizes[:, species] = np.abs(self.states[:, species])
        weights, dependent = self.kinetics.totals.solved_for_largest(sizes)
        spans = np.where(rates == 0, delays, -np.expm1(-rates * delays) / rates)
        slopes = np.eye(len(species)) + _weighted(spans, blocks[:, 1:])
        rows, total = np.nonzero(weights.any(axis=2))
        replaced = rows, np.searchsorted(species, dependent[rows, total])
        matrices[replaced] = (weights[..., species] @ slopes)[rows, total]

    def turing_function(self, q: Any) -> Any:
        """det(-M(q)) for a row of squared wavenumbers at each state. They may be complex."""
        which = np.repeat(self.all_states, q.shape[1])
        return determinants(-self.matrices(which, q.ravel())).reshape(q.shape)

    def invader_groups(self, is_absent: Mask) -> list[Index]:
        """The absent species, in groups whose members all give rise to each other."""
        blocks, _ = self._uniform
        absent = np.flatnonzero(is_absent)
        links = np.any(blocks != 0, axis=(0, 1))[np.ix_(absent, absent)]
        return [absent[list(members)] for members in classes(links)[0]]


def _weighted(factors: Roots, blocks: Array) -> Roots:
    return np.asarray(np.einsum("bj,bjrc->brc", factors, blocks))
