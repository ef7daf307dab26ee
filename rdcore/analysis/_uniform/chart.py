"""The coordinates in which uniform equilibria are continued.

A density is measured by its logarithm, so it stays positive and a rare species keeps its digits.
A variable that may change sign, and each parameter, is measured by asinh(value/unit), which is
logarithmic beyond the unit. So the steps depend neither on units nor on how wide a bracket is.

Absent species are no unknowns at all. That keeps the equations regular where one can invade.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.newton import FLOOR
from rdcore.model import Model

Mask = NDArray[np.bool_]

_UNIT = 0.01  # of a bracket that holds zero, relative to the least value that the user gave
_TRIAL_STATES = 6


@dataclass(frozen=True)
class StretchedParameter(ContinuationParameter):
    """A parameter whose scaled value is linear in asinh(value/unit)."""

    unit: float

    @classmethod
    def of(cls, parameter: ContinuationParameter, model: Model) -> StretchedParameter:
        first = parameter.first
        last = parameter.last
        if np.sign(first) == np.sign(last):
            return cls(parameter.name, first, last, min(abs(first), abs(last)))
        given = (first, last, float(model.params[parameter.name]))
        least = min(abs(value) for value in given if value)
        return cls(parameter.name, first, last, _UNIT * max(least, 1e-12 * abs(last - first)))

    @functools.cached_property
    def width(self) -> float:
        """The change in asinh(value/unit) across the bracket."""
        return math.asinh(self.last / self.unit) - math.asinh(self.first / self.unit)

    def values(self, scaled: Any) -> Array:
        """The values, of which those at the ends are exact."""
        inside = self.unit * np.sinh(math.asinh(self.first / self.unit) + scaled * self.width)
        return np.where(scaled == 0, self.first, np.where(scaled == 1, self.last, inside))

    def value(self, scaled: float) -> float:
        return float(self.values(scaled))

    def scaled(self, value: float) -> float:
        return (math.asinh(value / self.unit) - math.asinh(self.first / self.unit)) / self.width

    def slope(self, scaled: float) -> float:
        return math.hypot(self.value(scaled), self.unit) * self.width


def _trial_rates(
    kinetics: Kinetics, parameters: Sequence[ContinuationParameter], sizes: Array, absent: Mask
) -> Array:
    """The reactions at some arbitrary parameters, and arbitrary states that lack these species."""
    generator = np.random.default_rng(0)
    states = np.where(absent, 0, sizes * generator.uniform(0.3, 1.7, (_TRIAL_STATES, len(sizes))))
    values = {
        each.name: np.array([each.value(s) for s in generator.uniform(size=_TRIAL_STATES)])
        for each in parameters
    }
    return kinetics.over(values)(states)[0]


def staying_absent(
    kinetics: Kinetics, parameters: Sequence[ContinuationParameter], sizes: Array, absent: Mask
) -> Mask:
    """The most of these species that, once all are absent, stay so whatever the others do."""
    while absent.any():
        rates = _trial_rates(kinetics, parameters, sizes, absent)
        is_fed = absent & np.any(np.abs(rates) > 0, axis=0)
        if not is_fed.any():
            break
        absent = absent & ~is_fed
    return absent


def _dies_out_only(
    kinetics: Kinetics, parameters: Sequence[ContinuationParameter], sizes: Array
) -> Mask:
    """Which variables can die out but not turn negative, as the infected classes of an epidemic."""
    alone = np.eye(len(sizes), dtype=bool)
    found = staying_absent(kinetics, parameters, sizes, np.ones(len(sizes), dtype=bool))
    for i in np.flatnonzero(found):
        found[i] = np.all(_trial_rates(kinetics, parameters, sizes, alone[i])[:, i] >= 0)
    return found


class Chart:
    """Coordinates z for the equilibria in which certain species are present.

    The first entries of z stand for those species, and the last for the parameters. Any others
    between them are the caller's. Methods take z along a last axis.

    Attributes
    ----------
    present : array of int
    units : array
        For each of those, the unit of a variable that may change sign, or zero for a density.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        parameters: Sequence[StretchedParameter],
        is_present: Mask,
        units: Array,
    ) -> None:
        self._kinetics = kinetics
        self.parameters = parameters
        self.is_present = is_present
        self.present = np.flatnonzero(is_present)
        self.units = units[is_present]
        self._is_density = self.units == 0

    @classmethod
    def around(
        cls, kinetics: Kinetics, parameter: StretchedParameter, state: Array, is_density: Mask
    ) -> Chart:
        """The chart for following one equilibrium."""
        largest = kinetics.sizes_around(state)
        sizes = np.where(state == 0, largest, np.abs(state))
        absent = staying_absent(kinetics, [parameter], sizes, state == 0)
        if not np.all(is_density | (state <= 0)):
            is_density = is_density | _dies_out_only(kinetics, [parameter], sizes)
        units = np.where(is_density & (state > 0), 0, np.maximum(sizes, FLOOR * largest))
        return cls(kinetics, [parameter], ~absent, units)

    def coordinates(self, states: Array) -> Array:
        """The first entries of z. They are NaN or infinite for a density that is not positive."""
        own = states[..., self.present]
        with np.errstate(all="ignore"):
            return np.where(self._is_density, np.log(own), np.arcsinh(own / self.units))

    def states(self, z: Array) -> Array:
        own = z[..., : len(self.present)]
        states = np.zeros((*z.shape[:-1], len(self.is_present)))
        with np.errstate(all="ignore"):
            signed = self.units * np.sinh(own)
            states[..., self.present] = np.where(self._is_density, np.exp(own), signed)
        return states

    def values(self, z: Array) -> dict[str, Array]:
        """The parameters, by name."""
        places = enumerate(self.parameters, start=-len(self.parameters))
        return {each.name: each.values(z[..., place]) for place, each in places}

    def kinetics(self, z: Array) -> Kinetics:
        return self._kinetics.over(self.values(z))

    def rates(self, kinetics: Kinetics, states: Array, centres: Array) -> tuple[Array, Array]:
        """The equations of the species present, and their derivatives by the coordinates.

        They are per capita for a density. Totals are held in the rows that suit the `centres`.
        """
        sizes = np.where(self.is_present, np.abs(centres) + 1e-300, 0)
        rhs, jacobians = kinetics.constrain(states, *kinetics(states), sizes)
        own = states[:, self.present]
        divisors = np.where(self._is_density, own, 1)
        rates = rhs[:, self.present] / divisors
        slopes = jacobians[:, self.present[:, None], self.present] / divisors[:, :, None]
        slopes *= np.hypot(own, self.units)[:, None]
        diagonal = range(len(self.present))
        slopes[:, diagonal, diagonal] -= np.where(self._is_density, rates, 0)
        return rates, slopes
