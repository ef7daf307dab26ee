"""Find points on the curves of each set of species, from equilibria all over the plane.

Newton's method runs with the parameters among its unknowns, and takes the shortest step that would
solve the equations (the Moore-Penrose step). So it leads to the nearest point of a curve, even of
a small closed one that no line of a lattice would cross.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._curves.bifurcating import Bifurcating, complements, is_at_zero, within
from rdcore.analysis._uniform.chart import Chart, Mask, StretchedParameter, staying_absent
from rdcore.analysis._uniform.curve import UniformCurve
from rdcore.analysis._uniform.equilibria import Equilibrium, equilibria_in, not_just_one
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.newton import newton
from rdcore.errors import ModelError

_MOST_CHARTS = 256
_SURVEYED = (4, 12)  # places at which all equilibria are sought: at least, and at most
_PLACES = 200  # at which those of each chart are
_SPREADS = (0.3, 1.5, 4)  # of guesses about known states, in e-folds
_PATIENCE = 14
_INSIDE = 1e-4  # of the scaled values
_E_FOLDS_OF_BRACKET = 6  # the least that a whole bracket counts for in the length of a step
_PLASTIC = 1.324717957244746  # whose powers spread points evenly over a square


def places(parameters: Sequence[StretchedParameter], count: int) -> Array:
    """Scaled values spread over the plane, by turns evenly in the values and in their decades."""
    fractions = (0.43 + np.arange(count)[:, None] * _PLASTIC ** -np.array([1.0, 2.0])) % 1
    for column, each in zip(fractions[::2].T, parameters, strict=True):
        column[:] = [each.scaled(each.first + s * (each.last - each.first)) for s in column]
    return np.asarray(fractions)


def _nearest(
    curve: UniformCurve,
    guesses: Array,
    patience: int = _PATIENCE,
    *,
    holds_parameters: bool = False,
) -> Array:
    """The points of a curve or a surface to which these rows of z lead, or rows of NaN."""
    widths = [max(abs(each.width), _E_FOLDS_OF_BRACKET) for each in curve.chart.parameters]
    scales = np.append(np.ones(curve.unknowns), widths)
    held = np.eye(len(scales))[-2:]

    # The unknowns are exp(z), since Newton's method limits the steps of positive numbers.
    def system(unknowns: Array, _: object) -> tuple[Array, Array]:
        z = np.log(unknowns) / scales
        residuals, jacobians = curve.linearised_each(z)
        jacobians /= scales
        free = np.tile(held, (len(z), 1, 1)) if holds_parameters else complements(jacobians)
        residuals = np.hstack([residuals, np.zeros(free.shape[:2])])
        residuals[np.any(np.abs(z[:, -2:] - 0.5) > 0.8, axis=1)] = np.nan
        return residuals, np.hstack([jacobians, free]) / unknowns[:, None]

    with np.errstate(all="ignore"):
        found = newton(system, np.exp(guesses * scales), 0 * scales, patience)
        return np.asarray(np.log(found) / scales)


def _solved(
    curve: UniformCurve,
    guesses: Array,
    patience: int = _PATIENCE,
    *,
    holds_parameters: bool = False,
) -> Array:
    """Those of the `_nearest` points that lie inside the brackets."""
    if not len(guesses):
        return guesses
    z = _nearest(curve, guesses, patience, holds_parameters=holds_parameters)
    is_inside = np.all(np.abs(z[:, -2:] - 0.5) < 0.5 - _INSIDE, axis=1)
    return np.asarray(z[is_inside & np.isfinite(z).all(axis=1)])


def _distinct(z: Array, decimals: int) -> Array:
    return z[np.sort(np.unique(z.round(decimals), axis=0, return_index=True)[1])]


class Plane:
    """The equilibria of a model over the brackets of two parameters.

    Attributes
    ----------
    box : array of shape (variables, 2)
        The bounds on the state.
    """

    def __init__(
        self, kinetics: Kinetics, parameters: Sequence[StretchedParameter], box: Array
    ) -> None:
        self._kinetics = kinetics
        self._parameters = parameters
        self.box = box
        self._generator = np.random.default_rng(0)
        self._known = np.ones((1, len(box)))
        self._sizes = np.ones(len(box))
        self._on_curves = np.empty((0, len(box) + 2))

    def survey(self) -> list[Equilibrium]:
        """All equilibria at a few places, which show the size of each variable."""
        scaled = places(self._parameters, _SURVEYED[1])
        values = {p.name: p.values(s) for p, s in zip(self._parameters, scaled.T, strict=True)}
        if self._kinetics.over(values).lacks_totals:
            raise not_just_one(self._kinetics.over(values), [])
        found: list[list[Equilibrium]] = []
        for row in zip(*values.values(), strict=True):
            model = self._kinetics.model.with_params(dict(zip(values, row, strict=True)))
            kinetics = Kinetics(model).holding(self._kinetics.held)
            if listed := equilibria_in(kinetics, self.box, skips_continua=False):
                found.append(listed)
            if len(found) == _SURVEYED[0]:
                break
        listed = [*itertools.chain(*found)]
        if listed:  # else there may still be some in a small part of the plane
            self._known = np.array([each._state for each in listed])
        largest = np.abs(self._known).max() or 1.0
        for i, column in enumerate(np.abs(self._known).T):
            self._sizes[i] = np.median(column[column > 0]) if column.any() else largest
        return listed

    def _staying_absent(self, absent: Mask) -> Mask:
        return staying_absent(self._kinetics, self._parameters, self._sizes, absent)

    def charts(self) -> list[Chart]:
        """One for each set of species that can live without the others, the smallest first."""
        low, high = self.box.T
        is_signed = low < 0
        for is_zero in np.unique(self._known == 0, axis=0):
            is_signed = is_signed | (is_zero & ~self._staying_absent(is_zero))  # as v in u' = v
        choices = [(True, False) if each else (False,) for each in (low <= 0) & (high >= 0)]
        masks = sorted(map(np.array, itertools.product(*choices)), key=lambda mask: -mask.sum())
        lasting = [mask for mask in masks if np.array_equal(self._staying_absent(mask), mask)]
        if len(lasting) > _MOST_CHARTS:
            raise ModelError(
                f"These species can live in {len(lasting):,} combinations, and the limit is "
                f"{_MOST_CHARTS}. Give some a positive lower bound in bounds=."
            )
        units = np.where(is_signed, self._sizes, 0)
        return [Chart(self._kinetics, self._parameters, ~absent, units) for absent in lasting]

    def remember(self, chart: Chart, z: Array) -> None:
        """Keep some points of a curve, since an equilibrium with more species may start there."""
        self._on_curves = np.vstack([self._on_curves, np.hstack([chart.states(z), z[:, -2:]])])

    def _near(self, chart: Chart, states: Array, scaled: Array) -> Array:
        """Guesses at these places, scattered about some of these states."""
        picked = self._generator.choice(states, len(scaled))
        centres = chart.coordinates(np.where(picked == 0, self._sizes, picked))
        spreads = self._generator.choice(_SPREADS, (len(scaled), 1))
        return np.hstack([centres + spreads * self._generator.normal(size=centres.shape), scaled])

    def _invaded(self, chart: Chart) -> Array:
        """Guesses beside the curves of fewer species, in which the others are rare."""
        rows = self._on_curves[~self._on_curves[:, :-2][:, ~chart.is_present].any(axis=1)]
        rows = rows[:: len(rows) // _PLACES + 1]
        states = np.where(rows[:, :-2] == 0, 0.02 * self._sizes, rows[:, :-2])
        return np.hstack([chart.coordinates(states), rows[:, -2:]])

    def belongs(self, chart: Chart, z: Array) -> Mask:
        """Which rows of z are equilibria within the bounds, and not those of fewer species."""
        states = chart.states(z)
        keeps = within(self.box, chart, z) & chart.kinetics(z).has_held_totals(states)
        is_zero = np.zeros(states.shape, dtype=bool) | ~chart.is_present
        is_zero[:, chart.present] = np.abs(states[:, chart.present]) < 1e-5 * chart.units
        for pattern in np.unique(is_zero, axis=0):
            if np.any(self._staying_absent(pattern) & chart.is_present):
                keeps &= np.any(is_zero != pattern, axis=1)
        return np.asarray(keeps)

    def samples(self, chart: Chart) -> Array:
        """Rows of z for equilibria of a chart, all over the plane."""
        surface = UniformCurve(chart)
        corners = np.array(list(itertools.product((1e-3, 1 - 1e-3), repeat=2)))
        scaled = np.vstack([corners, places(self._parameters, _PLACES)])
        found = _solved(surface, self._near(chart, self._known, scaled), holds_parameters=True)
        # Equilibria that exist only in a sliver of the plane are found by moving the parameters.
        loose = np.vstack([self._near(chart, self._known, scaled[::2]), self._invaded(chart)])
        found = np.vstack([found, _solved(surface, loose, 3 * _PATIENCE)])
        found = found[self.belongs(chart, found)]
        if len(found) and len(chart.present):
            guesses = self._near(chart, chart.states(found), np.tile(scaled, (2, 1)))
            more = _solved(surface, guesses, holds_parameters=True)
            found = np.vstack([found, more[self.belongs(chart, more)]])
        return _distinct(found, 5)

    def starts(self, curve: Bifurcating, samples: Array) -> Array:
        """Rows of z on the curves of one kind, each checked on both its sides."""
        z = _distinct(_solved(curve, curve.guesses(samples)), 3)
        for check in (
            lambda z: self.belongs(curve.chart, z) & curve.modes(z).is_finite,
            lambda z: ~is_at_zero(curve.chart, z),
            lambda z: _is_far_from_a_limit(curve, z),
            curve.is_admissible,
            lambda z: curve.is_confirmed(z, must_cross=True),
        ):
            z = z[check(z)] if len(z) else z
        return z[np.argsort(np.abs(z[:, -2:] - 0.5).max(axis=1), kind="stable")]


def _is_far_from_a_limit(curve: Bifurcating, z: Array) -> Mask:
    """False where Newton's method has merely drifted towards an extinction, or towards ω = 0.

    The parameters stand still there. A short step shows it, since the tangent may be mere noise.
    """
    tangents = complements(curve.linearised_each(z)[1])[:, 0]
    longest = np.append(np.full(curve.unknowns, 0.02), [_INSIDE, _INSIDE])
    steps = tangents / np.abs(tangents / longest).max(axis=1, keepdims=True)
    chords = _nearest(curve, z + steps) - z
    is_apace = [curve.pace(chord) > 100 * curve.arrival for chord in chords]
    return np.asarray(is_apace & (np.abs(chords / longest).max(axis=1) > 0.5))
