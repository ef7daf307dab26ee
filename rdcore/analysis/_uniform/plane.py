"""An equilibrium at every point of a lattice of two parameters, and where its stability changes.

The equilibrium at each pair of values is the first guess for Newton's method at its neighbours.
The edge of each region is found among those points by marching squares, and refined by bisection.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base.checks import Array
from rdcore.analysis._uniform.characteristic import eigenvalues
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.linear_modes import LinearModes
from rdcore.analysis._uniform.linearisation import is_singular, uniform_eigenvalues
from rdcore.analysis._uniform.tracking import choose_reference, orientation
from rdcore.analysis._uniform.verdict import eigenvalue_rounding, growing, growth_signs
from rdcore.initial import Initial
from rdcore.model import Model

_BISECTIONS = 20  # to locate a curve between two neighbouring points
# The numbers of Newton steps after which the steps have to shrink. Convergence is slow near a fold.
_PATIENCE = 14
_SHORT_PATIENCE = 3
_POINTS_AT_ONCE = 20_000
_COARSE_POINTS = 40  # along each axis, in the first pass over the plane
_ISLAND_POINTS = 400  # the most points without an equilibrium that are tried from random guesses
_ISLAND_GUESSES = 6  # at each of those


def _turing_margins(linear: LinearModes) -> Array:
    """The margins of Turing's condition, with zero for one that is only rounding."""
    margins, q = linear.turing_margin()
    if not q.all():
        return margins
    roots = eigenvalues(linear.matrices(linear.all_states, q))
    return np.where(np.any(np.abs(roots) <= eigenvalue_rounding(roots), axis=1), 0, margins)


class Plane:
    """The equilibrium at every point of a lattice of two parameters.

    A point is a row of the two parameters' values, and a cell is its pair of indices.
    """

    orientation: Array  # of the equilibrium that is followed

    def __init__(
        self,
        model: Model,
        axes: dict[str, Array],
        guess: Initial | None,
        totals_from: Initial | None,
    ) -> None:
        self._kinetics = Kinetics(model).with_totals_from(totals_from)
        if totals_from is None and guess is not None:
            self._kinetics = self._kinetics.holding(self._kinetics.state(guess, "The guess"))
        self.names = list(axes)
        self.points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
        self.shape = self.points.shape[:2]
        self.states = np.full((*self.shape, len(model.variables)), np.nan)
        self._seed(model, axes, guess, totals_from)
        coarse_step = np.maximum(np.array(self.shape) // _COARSE_POINTS, 1)
        self._flood_fill(coarse_step, _SHORT_PATIENCE)  # long steps need fewer rounds
        self._flood_fill(1, _SHORT_PATIENCE)
        self._flood_fill(1, _PATIENCE)
        if guess is None:
            self._find_islands()
            if self.orientation < 0:
                self._prefer_others_to_saddles()

    def _prefer_others_to_saddles(self) -> None:
        """Keep the saddle that was followed only in the cells that have no other equilibrium."""
        saddles = self.states
        self.states = np.full_like(saddles, np.nan)
        self.orientation = -self.orientation
        self._find_islands()
        self.states = np.where(self.exists[..., None], self.states, saddles)

    def kinetics(self, points: Array) -> Kinetics:
        return self._kinetics.over(dict(zip(self.names, points.T, strict=True)))

    def _seed(
        self,
        model: Model,
        axes: dict[str, Array],
        guess: Initial | None,
        totals_from: Initial | None,
    ) -> None:
        """Find a first equilibrium: near the model's own parameters, or else on a 5 × 5 lattice."""
        nearest = tuple(
            int(np.argmin(np.abs(values - np.mean(model.params[name]))))
            for name, values in axes.items()
        )
        spread = (np.unique(np.linspace(0, n - 1, 5).astype(int)).tolist() for n in self.shape)
        cells = [nearest, *itertools.product(*spread)]
        params = (dict(zip(self.names, self.points[cell], strict=True)) for cell in cells)
        models = list(map(model.with_params, params))
        index, self.reference = choose_reference(models, guess, totals_from)
        self.states[cells[index]] = self.reference.state
        self.orientation = orientation(Kinetics(models[index]), self.reference.state)

    def equilibria_at(
        self, points: Array, guesses: Array, patience: int = _PATIENCE, signs: Array | None = None
    ) -> Array:
        """The equilibrium at each point, by Newton's method.

        It is NaN where there is none, or only the partner that it meets at a fold. `signs` are
        the orientations of the states that are sought, if not that of the reference.
        """
        kinetics = self.kinetics(points)
        states = self.reference.refine(kinetics, guesses, patience)
        if self.reference.state.all():
            wanted = self.orientation if signs is None else np.where(signs, signs, self.orientation)
            states[orientation(kinetics, states) == -wanted] = np.nan
        return states

    def _flood_fill(self, step: ArrayLike, patience: int) -> None:
        """Use each known equilibrium as the first guess at the empty cells one step away."""
        moves = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) * np.asarray(step)
        frontier = np.argwhere(self.exists)
        while len(frontier):
            cells = (frontier[:, None] + moves).reshape(-1, 2)
            is_inside = np.all((cells >= 0) & (cells < self.shape), axis=1)
            cells = cells[is_inside]
            sources = np.repeat(frontier, len(moves), axis=0)[is_inside]
            # Take each cell once, and only if it is still empty.
            flat = np.ravel_multi_index(tuple(cells.T), self.shape)
            _, chosen = np.unique(flat, return_index=True)
            chosen = chosen[np.isnan(self.states[(*cells[chosen].T, 0)])]
            if not len(chosen):
                return
            targets = tuple(cells[chosen].T)
            guesses = self.states[tuple(sources[chosen].T)]
            self.states[targets] = self.equilibria_at(self.points[targets], guesses, patience)
            frontier = cells[chosen][np.isfinite(self.states[targets][:, 0])]

    def _find_islands(self) -> None:
        """Try random guesses in the cells that are still empty.

        A region may be cut off from the first, or too steep to be reached cell by cell.
        """
        empty = np.argwhere(~self.exists)
        if not len(empty):
            return
        tried = empty[:: len(empty) // _ISLAND_POINTS + 1]
        rows, columns = np.repeat(tried, _ISLAND_GUESSES, axis=0).T
        log_factors = np.random.default_rng(0).normal(0, 1.5, self.states[rows, columns].shape)
        guesses = self.reference.state * np.exp(log_factors)
        states = self.equilibria_at(self.points[rows, columns], guesses)
        is_found = np.isfinite(states[:, 0])
        self.states[rows[is_found], columns[is_found]] = states[is_found]
        if is_found.any():
            self._flood_fill(1, _PATIENCE)

    @property
    def exists(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.states[..., 0]))

    def margins(self, kind: str, points: Array, states: Array) -> Array:
        """For each point, a number that is positive if this kind of instability is present.

        It is NaN where there is no state. For "fold" it is 1 where there is one, and otherwise -1.
        """
        has_state = np.isfinite(states[:, 0])
        if kind == "fold":
            return np.where(has_state, 1.0, -1.0)
        result = np.full(len(points), np.nan)
        known = np.flatnonzero(has_state)
        for first in range(0, len(known), _POINTS_AT_ONCE):
            part = known[first : first + _POINTS_AT_ONCE]
            linear = LinearModes(self.kinetics(points[part]), states[part])
            if kind == "hopf":
                roots = linear.uniform_roots()
                result[part] = np.where(growing(roots) > 0, 1, -1) * np.abs(roots[:, 0].real)
            elif kind == "turing":
                result[part] = _turing_margins(linear)
            else:
                result[part], _ = linear.wave_margin()
        return result

    def uniform_signs(self) -> Array:
        """For each cell, 1 if a uniform perturbation surely grows, and -1 if all surely decay.

        It is 0 where that is not sure, and NaN where there is no equilibrium or no derivative.
        """
        signs = np.full(self.shape, np.nan)
        known = np.argwhere(self.exists)
        for part in np.split(known, range(_POINTS_AT_ONCE, len(known), _POINTS_AT_ONCE)):
            states = self.states[tuple(part.T)]
            kinetics = self.kinetics(self.points[tuple(part.T)])
            regular = ~is_singular(kinetics, states, kinetics(states)[1])
            if regular.any():
                found = uniform_eigenvalues(kinetics.take(regular), states[regular])
                signs[tuple(part[regular].T)] = growth_signs(*found).max(axis=1)
        return signs

    def margins_of_cells(self, kind: str, cells: NDArray[np.bool_]) -> Array:
        """The `margins` of these cells, and NaN for the others."""
        found = np.full(self.shape, np.nan)
        found[cells] = self.margins(kind, self.points[cells], self.states[cells])
        return found

    def edges(self, kind: str, region: NDArray[np.bool_], cells: NDArray[np.bool_]) -> list[Array]:
        """The lines that bound a region among some cells, as rows of the parameters and state."""
        from contourpy import contour_generator

        field = np.ma.masked_array(region.T.astype(float), ~cells.T)
        lines: Any = contour_generator(z=field, corner_mask=False, line_type="Separate").lines(0.5)
        if not len(lines):
            return []
        # Each vertex lies halfway between a cell in the region and a cell outside it.
        vertices = np.concatenate(lines).round(3)
        low = np.floor(vertices).astype(int)
        high = np.ceil(vertices).astype(int)
        is_low_inside = region[tuple(low.T)][:, None]
        inside = tuple(np.where(is_low_inside, low, high).T)
        outside = tuple(np.where(is_low_inside, high, low).T)
        rows = self._bisect(kind, self.points[inside], self.points[outside], self.states[inside])
        return np.split(rows, np.cumsum([len(line) for line in lines[:-1]]))

    def _bisect(self, kind: str, inner: Array, outer: Array, states: Array) -> Array:
        """Move each inner point to the region's edge, and return rows of it and its state."""
        signs = orientation(self.kinetics(inner), states)
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            found = self.equilibria_at(middle, states, signs=signs)
            is_inside = (self.margins(kind, middle, found) > 0)[:, None]
            inner = np.where(is_inside, middle, inner)
            outer = np.where(is_inside, outer, middle)
            states = np.where(is_inside, found, states)
        return np.hstack([inner, states])

    def crossings(self, hopf: Array) -> list[Array]:
        """The Turing-Hopf points: those at which Turing's condition changes along a Hopf line."""
        from scipy.optimize import root

        spacing = np.array(
            [np.abs(np.diff(self.points[:, :, axis], axis=axis)).max() for axis in (0, 1)]
        )

        # The unknown is 1 + the offset in cells, since the solver's tolerance is relative.
        def both_margins(unknown: Array, centre: Array, guess: Array) -> list[float]:
            point = centre + (unknown - 1) * spacing
            state = self.equilibria_at(point[None], guess[None])
            return [self.margins(kind, point[None], state)[0] for kind in ("hopf", "turing")]

        points = hopf[:, :2]
        states = hopf[:, 2:]
        found = []
        for i in np.flatnonzero(np.diff(self.margins("turing", points, states) > 0)):
            centre = points[i : i + 2].mean(axis=0)
            result = root(both_margins, np.ones(2), args=(centre, states[i]))
            if result.success and np.abs(result.x - 1).max() < 2:
                found.append(centre + (result.x - 1) * spacing)
        return found
