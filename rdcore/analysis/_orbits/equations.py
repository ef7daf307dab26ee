"""The equations of a periodic orbit, by multiple shooting.

The period is cut into legs, and the unknowns are the nodes at which they start. Each leg must end
on the next node: φⱼ(yⱼ) = yⱼ₊₁. So no run is long enough to lose its way beside an unstable orbit
(Stoer and Bulirsch, Introduction to Numerical Analysis, Springer). On a limit cycle the duration of
each leg is a further unknown, and a phase condition keeps each node from sliding along the orbit.
Each conserved total takes the place of one equation, which the others imply.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits import legs
from rdcore.analysis._orbits.coordinates import Coordinates, Flags, Invariants
from rdcore.analysis._orbits.multipliers import Multipliers, across, by_size, product_eigenvalues
from rdcore.analysis._orbits.shooting import Shooter
from rdcore.analysis._orbits.velocity import velocities
from rdcore.analysis._totals import Totals


@dataclass(frozen=True, eq=False)
class Nodes:
    """An orbit, or a guess at one, in the model's own units."""

    cuts: Array  # the fractions of the period at which legs start, and then 1
    states: Array  # at each start
    period: float

    @classmethod
    def single(cls, state: Array, period: float) -> Nodes:
        return cls(np.array([0.0, 1.0]), state[None], period)

    @property
    def spans(self) -> Array:
        return np.column_stack([self.cuts[:-1], self.cuts[1:]])

    def twice(self) -> Nodes:
        cuts = np.append(self.cuts[:-1], 1 + self.cuts) / 2
        return Nodes(cuts, np.vstack([self.states, self.states]), 2 * self.period)

    def part(self, fraction: float) -> Nodes:
        """The beginning, as a guess at a shorter orbit."""
        count = np.count_nonzero(self.cuts < fraction * (1 - 1e-9))
        cuts = np.append(self.cuts[:count] / fraction, 1)
        return Nodes(cuts, self.states[:count], fraction * self.period)


def _held(totals: Totals, coordinates: Coordinates) -> Totals:
    """Those that are independent among the variables that are present, scaled to about one."""
    shares = totals.weights * coordinates.scales * coordinates.is_present
    sizes = np.abs(shares).sum(axis=1, keepdims=True)
    shares /= np.where(sizes > 0, sizes, 1)
    ranks = [np.linalg.matrix_rank(shares[: k + 1]) for k in range(len(shares))]
    is_new = np.diff([0, *ranks]) > 0
    return Totals(totals.variables, totals.weights[is_new] / sizes[is_new])


class Equations:
    """Those for orbits with the cuts of a guess, and the totals of a reference state.

    The unknowns u are the nodes' coordinates and, for a limit cycle, each leg's ln(duration).
    """

    def __init__(
        self,
        invariants: Invariants,
        coordinates: Coordinates,
        kind: str,
        guess: Nodes,
        reference: Array,
    ) -> None:
        self.invariants = invariants
        self.coordinates = coordinates
        self.kind = kind
        self._cuts = guess.cuts
        self.shape = len(guess.states), int(coordinates.is_present.sum())
        self.count = math.prod(self.shape)  # of the unknowns that are nodes
        self.guess = self.pack(guess)
        self.totals = _held(invariants.totals, coordinates)
        self.reference = reference

    def around(self, guess: Nodes) -> Equations:
        """The equations in the same coordinates, for another guess."""
        return Equations(self.invariants, self.coordinates, self.kind, guess, self.reference)

    def pack(self, nodes: Nodes) -> Array:
        y = self.coordinates.of(nodes.states).ravel()
        if self.kind != "cycle":
            return y
        return np.append(y, np.log(nodes.period * np.diff(nodes.cuts)))

    def nodes_in(self, u: Array) -> Array:
        return u[: self.count].reshape(self.shape)

    def unpack(self, u: Array, shooter: Shooter) -> Nodes:
        states = self.coordinates.states(self.nodes_in(u))
        if self.kind != "cycle":
            return Nodes(self._cuts, states, shooter.period)
        times = np.append(0, np.exp(u[self.count :]).cumsum())
        return Nodes(times / times[-1], states, float(times[-1]))

    def sizes(self, u: Array) -> Array:
        sizes = self.coordinates.sizes(self.nodes_in(u)).ravel()
        return np.append(sizes, np.ones(len(u) - self.count))

    def gaps(self, u: Array, ends: Array) -> Array:
        """By how much the legs that end here miss their nodes."""
        if ends[:, ~self.coordinates.is_present].any():
            raise Failed("met a state from which an absent species appears")
        y = self.coordinates.of(ends)
        if not np.isfinite(y).all():
            raise Failed("met a density that leaves the range from 1e-300 to 1e300")
        return (y - np.roll(self.nodes_in(u), -1, axis=0)).ravel()


class Shot:
    """The legs that start from the nodes u, and all that follows from them."""

    def __init__(self, equations: Equations, shooter: Shooter, u: Array) -> None:
        self.equations = equations
        self.shooter = shooter
        self.u = u
        self.sizes = equations.sizes(u)
        nodes = equations.unpack(u, shooter)
        if not np.isfinite(nodes.states).all():
            raise Failed("diverged")
        coordinates = equations.coordinates
        self.legs = [
            legs.shoot(shooter, coordinates, state, span, nodes.period)
            for state, span in zip(nodes.states, nodes.spans, strict=True)
        ]
        if shooter.kind == "triggered":
            nodes = Nodes(nodes.cuts, nodes.states, sum(leg.elapsed for leg in self.legs))
        self.nodes = nodes
        self.ends = np.array([leg.end for leg in self.legs])
        self.gaps = equations.gaps(u, self.ends)
        derivatives = np.array([leg.derivative for leg in self.legs])
        self._derivatives = derivatives / coordinates.slopes(self.ends)[..., None]

    def _block(self, is_chosen: Flags) -> Array:
        return np.asarray(self._derivatives[:, is_chosen][:, :, is_chosen])

    def flow(self, states: Array) -> Array:
        """dy/dt at these states of an autonomous model."""
        shooter = self.shooter
        coordinates = self.equations.coordinates
        rates = velocities(shooter.dynamics, shooter.params, states, shooter.t0)
        return np.asarray(rates / coordinates.slopes(states))[:, coordinates.is_present]

    @functools.cached_property
    def _flow_at_ends(self) -> Array:
        return self.flow(self.ends)

    def _total_gradients(self, state: Array) -> Array:
        coordinates = self.equations.coordinates
        gradients = self.equations.totals.weights * coordinates.slopes(state)
        return np.asarray(gradients[:, coordinates.is_present])

    def phase_conditions(self) -> Array:
        """For each node of a limit cycle, a row to which changes of u must be normal.

        Sliding a node along the orbit moves it, lengthens one leg and shortens the next. The rows
        choose the slides that change u least: Σ |δy|² + Σ (d/T)(δ ln d)², for durations d. So a
        fast node keeps to its plane across the flow, and a longer period is spent where it is slow.
        """
        equations = self.equations
        count, n = equations.shape
        if equations.kind != "cycle":
            return np.empty((0, len(self.u)))
        normals = self.flow(self.nodes.states) / equations.nodes_in(self.sizes) ** 2
        of_nodes = np.eye(count)[..., None] * normals * self.nodes.period
        of_durations = np.roll(np.eye(count), 1, axis=0) - np.eye(count)
        return np.hstack([of_nodes.reshape(count, count * n), of_durations])

    @functools.cached_property
    def replaced(self) -> NDArray[np.intp]:
        """The equations of the last leg that give way to totals: those of the commonest species."""
        equations = self.equations
        is_present = equations.coordinates.is_present
        sizes = equations.coordinates.slopes(self.nodes.states[0]) * is_present
        columns = np.cumsum(is_present)[equations.totals.dependent(sizes)] - 1
        return np.asarray(equations.count - equations.shape[1] + columns)

    def residual(self) -> Array:
        """Without the phase conditions."""
        equations = self.equations
        residual = self.gaps.copy()
        residual[self.replaced] = equations.totals.of(self.nodes.states[0] - equations.reference)
        return residual

    def jacobian(self) -> Array:
        """Of that residual."""
        equations = self.equations
        count, n = equations.shape
        matrix = np.zeros((count * n, len(self.u)))
        for j, block in enumerate(self._block(equations.coordinates.is_present)):
            rows = slice(j * n, (j + 1) * n)
            following = (j + 1) % count * n
            matrix[rows, rows] = block
            matrix[rows, following : following + n] -= np.eye(n)
            if equations.kind == "cycle":
                column = equations.count + j
                matrix[rows, column] = self._flow_at_ends[j] * math.exp(self.u[column])
        matrix[self.replaced] = 0
        matrix[self.replaced, :n] = self._total_gradients(self.nodes.states[0])
        return matrix

    @functools.cached_property
    def growths(self) -> Array:
        """The derivative of each leg, with both its ends in units of their sizes."""
        sizes = self.equations.nodes_in(self.sizes)
        blocks = self._block(self.equations.coordinates.is_present)
        return np.asarray(blocks * sizes[:, None] / np.roll(sizes, -1, axis=0)[..., None])

    @functools.cached_property
    def transverse(self) -> list[Array]:
        """Those, for the perturbations that keep the totals and do not shift along the orbit."""
        frames = []
        sizes = np.roll(self.equations.nodes_in(self.sizes), -1, axis=0)
        for j, end in enumerate(self.ends):
            neutral = self._total_gradients(end) * sizes[j]
            if self.shooter.is_autonomous:
                neutral = np.vstack([neutral, self._flow_at_ends[j] / sizes[j]])
            frames.append(across(neutral))
        result = []
        for j, growth in enumerate(self.growths):
            images = growth @ frames[j - 1]
            if self.shooter.kind == "cycle":
                # Where the flow is slow its direction is poorly known. Taking out its own image
                # keeps that error from turning a large shift along the orbit into one across it.
                carried = across((growth @ (self._flow_at_ends[j - 1] / sizes[j - 1]))[None])
                images = carried @ (carried.T @ images)
            result.append(frames[j].T @ images)
        return result

    @functools.cached_property
    def invasion(self) -> Array:
        """The derivative of each leg for the absent species, which feel only each other."""
        return self._block(~self.equations.coordinates.is_present)

    @functools.cached_property
    def multipliers(self) -> Multipliers:
        """Those that decide stability, the largest first."""
        coordinates = self.equations.coordinates
        weights = self.equations.invariants.totals.weights * coordinates.scales
        own_totals = weights[~weights[:, coordinates.is_present].any(axis=1)]
        frame = across(own_totals[:, ~coordinates.is_present])
        invaders = product_eigenvalues([frame.T @ each @ frame for each in self.invasion])
        return by_size([*product_eigenvalues(self.transverse), *invaders])

    @functools.cached_property
    def traces(self) -> list[legs.Trace]:
        starts = zip(self.nodes.states, self.nodes.spans, strict=True)
        return [legs.trace(self.shooter, state, span, self.nodes.period) for state, span in starts]

    @functools.cached_property
    def trace(self) -> legs.Trace:
        return legs.joined(self.traces)
