"""Choose one equilibrium, and follow it while parameters change.

This is natural-parameter continuation: the equilibrium at one value is the guess at the next.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._uniform.equilibria import equilibria, not_just_one
from rdcore.analysis._uniform.kinetics import Kinetics, determinants
from rdcore.analysis._uniform.newton import FLOOR, PATIENCE_FOR_A_GUESS, newton
from rdcore.analysis._uniform.roots import positive_roots
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model

_FEWEST_STEPS = 64  # across a bracket
_MOST_STEPS = 100 * _FEWEST_STEPS
_LARGEST_CHANGE = 0.1  # of the state in one step, relative to its size


def orientation(kinetics: Kinetics, states: Array) -> Array:
    """-1 where an odd number of real eigenvalues grow, as at a saddle; else 1, or 0 if singular."""
    with np.errstate(all="ignore"):
        return np.sign(determinants(-kinetics.constrained(states)[1]))


@dataclass(frozen=True)
class ReferenceEquilibrium:
    """The reference equilibrium: the state to follow, and which variables must stay positive."""

    state: Array
    is_density: NDArray[np.bool_]

    def _floors(self) -> Array:
        return np.where(self.is_density, 0, FLOOR * (np.abs(self.state).max() or 1))

    def scales(self, states: Array) -> Array:
        """What a change in each variable is measured against."""
        return np.asarray(np.maximum(np.abs(states), self._floors()))

    def refine(self, kinetics: Kinetics, guesses: Array, patience: int = 4) -> Array:
        """The equilibrium from each guess, or NaN. `patience` is that of `newton`.

        It has the totals that `kinetics` holds, or else those of the reference state.
        """
        held = kinetics.holding(self.state) if kinetics.held is None else kinetics
        return newton(
            lambda x, rows: held.take(rows).constrained(x), guesses, self._floors(), patience
        )


def _positive_reference(kinetics: Kinetics) -> ReferenceEquilibrium:
    is_fixed = kinetics.held is not None or not len(kinetics.totals)
    roots = positive_roots(kinetics) if is_fixed else []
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
    state = rough.refine(kinetics, first[None], PATIENCE_FOR_A_GUESS)[0]
    if not np.all(np.abs(state - first) <= reach * rough.scales(first)):
        rates = ", ".join(f"{rate:.3g}" for rate in kinetics(first)[0])
        raise ModelError(
            f"{what} is not near a steady state: the rates of change there are {rates}, and "
            "Newton's method found none close by. rd.analysis.equilibria(model) lists them all."
        )
    return ReferenceEquilibrium(state, rough.is_density)


def choose_reference(
    models: Sequence[Model], guess: Initial | None, totals_from: Initial | None = None
) -> tuple[int, ReferenceEquilibrium]:
    """The index of the first model that has a clear equilibrium to follow, and that equilibrium.

    Without a guess it is the positive one or, among several, the one that is no saddle. If no model
    has such a one, it is the first model's only equilibrium. Its totals are those of `totals_from`,
    or else of the guess.
    """
    reasons = []
    for index, model in enumerate(models):
        kinetics = Kinetics(model).with_totals_from(totals_from)
        try:
            if guess is None:
                return index, _positive_reference(kinetics)
            return index, reference_near(kinetics, guess, "The guess")
        except ModelError as reason:
            reasons.append(reason)
    with contextlib.suppress(ModelError):
        found = equilibria(models[0], totals_from=totals_from) if guess is None else []
        if len(found) == 1:
            return 0, ReferenceEquilibrium(found[0]._state, found[0]._state > 0)
    if len(models) == 1:
        raise reasons[0]
    raise ModelError(
        f"No single equilibrium to follow was found at {len(models)} points of the range. Change "
        f"it, or pass guess=. At the first: {reasons[0]}"
    )


@dataclass(frozen=True)
class Point:
    """A value of the parameter, and the equilibrium there."""

    value: float
    state: Array


class Path:
    """An equilibrium as a function of one parameter."""

    def __init__(self, kinetics: Kinetics, param: str, reference: ReferenceEquilibrium) -> None:
        self._kinetics = kinetics
        self._param = param
        self._reference = reference

    def kinetics(self, *values: float) -> Kinetics:
        """The reactions for a list of states, one at each of these values."""
        return self._kinetics.over({self._param: np.array(values)})

    def near(self, point: Point, value: float) -> Point | None:
        """The equilibrium at another value, unless it is too far off to be surely the same."""
        reference = self._reference
        state = reference.refine(self.kinetics(value), point.state[None])[0]
        scales = np.maximum(reference.scales(point.state), 0.1 * np.abs(reference.state))
        scales = np.where(reference.is_density, scales, scales.max())
        is_close = np.all(np.abs(state - point.state) <= _LARGEST_CHANGE * scales)
        return Point(value, state) if is_close else None

    def follow(self, first: float, goal: float, ends: Sequence[float]) -> Iterator[Point]:
        """Points from the reference equilibrium on, up to the goal or to where it ends.

        Over a bracket of many decades, the steps are in proportion to the value.
        """
        point = Point(first, self._reference.state)
        step = math.inf
        even = abs(ends[1] - ends[0]) / _FEWEST_STEPS
        yield point
        for _ in range(_MOST_STEPS):
            longest = min(even, abs(point.value) / 4) if ends[0] * ends[1] > 0 else even
            step = min(step, longest)
            left = goal - point.value
            if not left or step < 1e-13 * max(abs(point.value), 1e-3 * longest):
                return
            target = goal if abs(left) < 1.01 * step else point.value + math.copysign(step, left)
            following = self.near(point, target)
            if following is None:
                step /= 3
            else:
                point = following
                step *= 1.5
                yield point
