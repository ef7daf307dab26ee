"""Choose the equilibrium to follow while parameters change, and find it again from a guess."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._uniform.equilibria import Equilibrium, equilibria, not_just_one
from rdcore.analysis._uniform.kinetics import Kinetics, determinants
from rdcore.analysis._uniform.newton import FLOOR, newton
from rdcore.analysis._uniform.roots import positive_roots
from rdcore.analysis._uniform.steering import root_near
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model

_TRACE = 1e-6  # of a density in a guess
_RARE = 0.1  # a species in a guess, relative to the commonest one


def orientation(kinetics: Kinetics, states: Array) -> Array:
    """-1 where an odd number of real eigenvalues grow, as at a saddle; else 1, or 0 if singular."""
    with np.errstate(all="ignore"):
        return np.sign(determinants(-kinetics.constrained(states)[1]))


@dataclass(frozen=True)
class ReferenceEquilibrium:
    """The reference equilibrium: the state to follow, and which variables must stay positive."""

    state: Array
    is_density: NDArray[np.bool_]

    def floors(self, kinetics: Kinetics) -> Array:
        """What a change in each variable near zero is measured against."""
        return np.where(self.is_density, 0, FLOOR * kinetics.sizes_around(self.state))

    def refine(self, kinetics: Kinetics, guesses: Array, patience: int = 4) -> Array:
        """The equilibrium from each guess, or NaN. `patience` is that of `newton`.

        It has the totals that `kinetics` holds, or else those of the reference state.
        """
        held = kinetics.holding(self.state) if kinetics.held is None else kinetics
        return newton(
            lambda x, rows: held.take(rows).constrained(x), guesses, self.floors(kinetics), patience
        )


def _positive_reference(kinetics: Kinetics) -> ReferenceEquilibrium:
    roots = [] if kinetics.lacks_totals else positive_roots(kinetics)
    likely = roots if len(roots) < 2 else [r for r in roots if orientation(kinetics, r) > 0]
    if len(likely) != 1:
        raise not_just_one(kinetics, roots)
    return ReferenceEquilibrium(likely[0], likely[0] > 0)


def reference_near(
    kinetics: Kinetics, guess: Initial, what: str, reach: float = math.inf
) -> ReferenceEquilibrium:
    """The equilibrium that Newton's method finds from a mapping, within a relative `reach`."""
    first = kinetics.state(guess, what)
    rough = ReferenceEquilibrium(first, (first > 0) & kinetics.has_own_factor())
    floors = rough.floors(kinetics)
    state = root_near(kinetics, first, floors)
    if not np.all(np.abs(state - first) <= reach * np.maximum(np.abs(first), floors)):
        rates = ", ".join(f"{rate:.3g}" for rate in kinetics(first)[0])
        raise ModelError(
            f"{what} is not near a steady state: the rates of change there are {rates}, and "
            "Newton's method found none close by. rd.analysis.equilibria(model) lists them all."
        )
    return ReferenceEquilibrium(state, rough.is_density)


def _has_died_out(kinetics: Kinetics, reference: ReferenceEquilibrium, guess: Array) -> bool:
    """Whether a mere trace is left of a species, as it is exactly at its invasion threshold."""
    has_trace = np.any(reference.is_density & (reference.state < _TRACE * guess))
    return bool(has_trace) and Equilibrium(kinetics, reference.state).kind == "degenerate"


def _with_fewer_species(kinetics: Kinetics, guess: Array) -> ReferenceEquilibrium | None:
    """The equilibrium that a guess leads to if its rare species may die out."""
    sizes = kinetics.sizes_around(guess)
    state = root_near(kinetics, guess, FLOOR * sizes)
    if not np.isfinite(state).all() or np.any((state <= 0) & (guess > _RARE * sizes)):
        return None
    return ReferenceEquilibrium(state, (state > 0) & kinetics.has_own_factor())


def choose_reference(
    models: Sequence[Model], guess: Initial | None, totals_from: Initial | None = None
) -> tuple[int, ReferenceEquilibrium]:
    """The index of the first model that has a clear equilibrium to follow, and that equilibrium.

    Without a guess it is the positive one or, among several, the one that is no saddle. If no model
    has such a one, it is the first model's only equilibrium. Its totals are those of `totals_from`,
    or else of the guess. If a guess leads to none with all its species, the rare ones may die out.
    """
    first = None if guess is None else Kinetics(models[0]).state(guess, "The guess")
    reasons = []
    for index, model in enumerate(models):
        kinetics = Kinetics(model).with_totals_from(totals_from)
        try:
            if guess is None or first is None:
                return index, _positive_reference(kinetics)
            reference = reference_near(kinetics, guess, "The guess")
            if not _has_died_out(kinetics, reference, first):
                return index, reference
            reasons.append(ModelError("The guess leads to a degenerate steady state."))
        except ModelError as reason:
            reasons.append(reason)
    if first is not None:
        for index, model in enumerate(models):
            if fewer := _with_fewer_species(Kinetics(model).with_totals_from(totals_from), first):
                return index, fewer
    with contextlib.suppress(ModelError):
        found = equilibria(models[0], totals_from=totals_from) if guess is None else []
        found = [each for each in found if not each.sliding or each._state.all()]
        if len(found) == 1 and not found[0].sliding:
            return 0, ReferenceEquilibrium(found[0]._state, found[0]._state > 0)
    if len(models) == 1:
        raise reasons[0]
    raise ModelError(
        f"No single equilibrium to follow was found at {len(models)} points of the range. Change "
        f"it, or pass guess=. At the first: {reasons[0]}"
    )
