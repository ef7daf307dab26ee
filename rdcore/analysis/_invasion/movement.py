"""How rare invaders move, and whether linear theory then gives their speed.

The theory needs cooperative equations: invaders of a class only add to one another, and each moves
by its own diffusion, drift and jumps. It gives the true speed if, besides, they nowhere grow faster
than when they are rare. Otherwise the bulk of the population may push the front ahead faster.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.calculus import partial
from rdcore._language.delays import at_steady_state
from rdcore._language.drift import named_axes
from rdcore._language.expr import (
    AVERAGES,
    AXES,
    DRIFTS,
    Expr,
    leaf,
    rebuild,
    substitute,
    values_of,
    walk,
)
from rdcore._language.kernels.kernel import Kernel
from rdcore._language.kernels.profile import Profile
from rdcore._language.numeric import ARBITRARY
from rdcore.analysis._invasion.equations import (
    DECAY,
    Invaders,
    Samples,
    Update,
    coefficients,
    pointwise,
    with_any_kernels,
)
from rdcore.analysis._invasion.linearised import Members, NoSpeed

_MOST_FALL = 300  # the logarithm of an edge's fall over one jump, so that nothing overflows
_STATES = 600  # behind the front, at which growth is compared with that at its edge
_DECADES = 12  # on either side of 1, of the invaders in those states


class Movement:
    """The invaders' spatial terms."""

    def __init__(self, invaders: Invaders, samples: Samples) -> None:
        self.invaders = invaders
        self.samples = samples
        roots = [e for update in invaders.updates for e in update]
        # Each average over space, and the same with the invaders left out of it.
        self._averages = {
            each: rebuild(each, invaders.absent(each.args))
            for each in walk(roots)
            if each.op in (*AVERAGES, "convolve")
        }
        # The convolutions that spread rare invaders. Any other only acts behind the front, but its
        # factor for a steep edge could be large enough to outweigh their rarity.
        convolutions = [each for each in self._averages if each.op == "convolve"]
        self._jumps = [each for each in convolutions if self._by_jumps(each, ARBITRARY).any()]
        self.idle = [each for each in convolutions if each not in self._jumps]

    def _matrices(self, update: Sequence[Expr], axis: int | None = None, order: int = 0) -> Array:
        """The coefficients at s = 0, or a derivative of them in s."""
        _, entries = coefficients(update, self.invaders.variables, axis)
        for _ in range(order):
            entries = [partial(entry, DECAY) for entry in entries]
        return self.invaders.matrices(entries, self.samples)

    def _doubled(self, average: Expr, update: Update) -> list[Expr]:
        """The update with twice the invaders' part in an average. It keeps the same delays."""
        return substitute(update, {average: 2 * average - self._averages[average]})

    def _through(self, average: Expr, update: Update) -> Array:
        """The part of the coefficients that acts through an average."""
        return self._matrices(self._doubled(average, update)) - self._matrices(update)

    def _by_jumps(self, convolution: Expr, decay: float) -> Array:
        """The part of the coefficients that acts through a convolution, whatever its kernel."""
        invaders = self.invaders

        def matrices(update: Sequence[Expr], axis: int) -> Array:
            entries = with_any_kernels(coefficients(update, invaders.variables, axis)[1])
            return invaders.matrices(entries, self.samples, decay)

        whole = invaders.updates[0]
        more = self._doubled(convolution, whole)
        return np.concatenate([matrices(more, a) - matrices(whole, a) for a in range(len(AXES))])

    def _profile(self, convolution: Expr) -> Profile:
        kernel: Kernel = convolution.value
        return kernel.profile(self.samples.values)

    def _local(self, axis: int, order: int) -> Array:
        return self._matrices(substitute(self.invaders.updates[0], self._averages), axis, order)

    def why_not_cooperative(self, classes: list[Members], axes: Sequence[int]) -> str | None:
        """What keeps an invasion from having a positive leading edge, if anything does."""
        n = len(self.invaders)
        within = np.zeros((n, n, 1), dtype=bool)
        for members in classes:
            within[np.ix_(members, members)] = True

        def between(matrices: Array) -> Array:
            """Without the effect of each invader on itself at present."""
            matrices[0, range(n), range(n)] = 0
            return matrices * within

        for number, update in enumerate(self.invaders.updates):
            local = self._matrices(substitute(update, self._averages))
            parts = [local if number or self.invaders.is_map else between(local)]
            parts += [self._through(each, update) for each in self._averages]
            if any(np.any(part * within < 0) for part in parts):
                return "rare invaders can lessen one another"
        for each in self._jumps:
            if not self._profile(each).is_positive:
                return f"the kernel {each.value.name} is negative in places"
            if not np.allclose(self._by_jumps(each, ARBITRARY), self._by_jumps(each, 0), atol=0):
                return "rare invaders move along the gradient of a convolution"
        for axis in axes:
            drift, diffusion, third, fourth = (self._local(axis, k) for k in range(1, 5))
            if np.any(diffusion * within < 0) or np.any(third * within) or np.any(fourth * within):
                return "rare invaders move by other means than diffusion and drift"
            if self.invaders.lattice:
                continue
            if between(drift).any() or between(diffusion).any():
                return "one rare invader moves along the gradient of another, or of its own past"
        return self._why_not_on_lattice(within) if self.invaders.lattice else None

    def _why_not_on_lattice(self, within: NDArray[np.bool_]) -> str | None:
        """Each cell must give its neighbours D/h², and no more than it has."""
        update = self.invaders.updates[0]
        if any(each.op in ("derivative", "screened", *DRIFTS) for each in walk(update)):
            return "on a lattice it is found only for laplace, div and convolve"
        kept = self._matrices(substitute(update, self._averages))
        given = sum(self._local(a, 2) / h**2 for a, h in enumerate(self.invaders.lattice))
        if np.any((kept - (1 - 1e-12) * given) * within < 0):
            return "a cell gives its neighbours more than it has"
        return None

    def greatest_speed(self, axis: int) -> float:
        """On a lattice, a step reaches only the next cell."""
        lattice = self.invaders.lattice
        return lattice[axis] if lattice and not self._jumps else math.inf

    def axes(self) -> range:
        """x, and any further axis along which the invaders may move otherwise."""
        named = [axis for each in walk(self.invaders.updates[0]) for axis in named_axes(each)]
        lattice = self.invaders.lattice
        if lattice and not np.allclose(lattice, lattice[0], atol=0):
            named.append(len(lattice) - 1)
        return range(max(named, default=0) + 1)

    def require_finite_speed(self) -> None:
        for each in self._averages:
            updates = self.invaders.updates
            if each.op == "mean" and any(self._through(each, u).any() for u in updates):
                raise NoSpeed("through mean(...) the invaders reach every place at once")

    def fat_tails(self) -> str:
        """The names of the invaders' kernels that fall more slowly than any exponential."""
        directions = [*np.eye(len(AXES)), *-np.eye(len(AXES))]
        fat = (e for e in self._jumps if not all(map(self._profile(e).steepest_edge, directions)))
        return " and ".join(dict.fromkeys(each.value.name for each in fat))

    def decay_rates(
        self, members: Sequence[int], axis: int, sign: int, growth: float
    ) -> tuple[float, float]:
        """A typical decay rate of some invaders' front, 0 if they do not move; and the largest.

        No edge can be steeper than the tail of a kernel. That of screened(e, a) is exp(-x/a).
        """
        block: Any = (slice(None), *np.ix_(members, members))
        drift, diffusion = (np.abs(self._local(axis, k)[block]).max() for k in (1, 2))
        reach = 0.0
        for each in self._averages:
            if each.op == "screened" and self._through(each, self.invaders.updates[0])[block].any():
                reach = max(reach, float(np.abs(self.samples.table(each.args[1:])).max()))
        length = math.sqrt(diffusion / 2 / growth) or drift / growth or reach
        steepest = 1 / reach if reach else math.inf
        if self.invaders.lattice:
            steepest = min(steepest, _MOST_FALL / self.invaders.lattice[axis])
        for each in self._jumps:
            if self._by_jumps(each, 0)[block].any():
                profile = self._profile(each)
                tail = profile.steepest_edge(sign * np.eye(len(AXES))[axis])
                steepest = min(steepest, tail, _MOST_FALL / profile.width)
                length = max(length, profile.width)
        return 1 / length if length else 0.0, steepest

    def _affected(self) -> dict[str, list[Expr]]:
        """The residents that the invaders change, directly or not, and their updates."""
        invaders = self.invaders
        changes = {
            name: [update[0] for update in invaders.updates_of([name])]
            for name in invaders.residents
        }
        reached = set(invaders.variables)
        for name in [*changes] * len(changes):
            if reached & set(values_of(at_steady_state(changes[name]), "var")):
                reached.add(name)
        return {name: pointwise(each) for name, each in changes.items() if name in reached}

    def _behind_front(self) -> tuple[Samples, Samples]:
        """Random states of the edge; and the same with common invaders, and changed residents.

        Each resident is changed in the direction in which the invaders drive it, if there is one.
        """
        invaders = self.invaders
        generator = np.random.default_rng(0)
        edge = self.samples.take(generator.integers(self.samples.count, size=_STATES))
        sizes = 10 ** generator.uniform(-_DECADES, _DECADES, _STATES)
        values = {each: sizes * 10 ** generator.uniform(-2, 2, _STATES) for each in invaders.at(0)}
        moved = {}
        for name, changes in self._affected().items():
            own = leaf("var", name)
            with np.errstate(invalid="ignore"):
                push = edge.table(changes, values) - edge.table(changes, invaders.at(0.0))
            rises = np.any(push > 0)
            falls = np.any(push < 0)
            signs = int(rises) - int(falls) or generator.choice([-1, 1], _STATES)
            factors = np.exp(signs * 10 ** generator.uniform(-3, 0.5, _STATES))
            present = edge.values[own]
            moved[own] = np.where(present, present * factors, sizes * rises)
        return edge, Samples({**edge.values, **values, **moved}, _STATES)

    def why_lower_bound(self, axes: Sequence[int]) -> str | None:
        """What may make the true speed exceed the linear one, if a search finds anything."""
        invaders = self.invaders
        edge, behind = self._behind_front()
        densities = behind.table(list(invaders.at(0)))
        for update in map(pointwise, invaders.updates):
            matrices = invaders.matrices(coefficients(update, invaders.variables)[1], edge)[0]
            terms = matrices * densities
            if np.any(behind.table(update) > terms.sum(axis=1) + 1e-9 * np.abs(terms).sum(axis=1)):
                return "the invaders can grow faster behind the front than at its edge"
        everyone = (*invaders.variables, *invaders.residents)
        for axis in axes:
            rhs = substitute(invaders.updates[0], self._averages)
            slopes = [partial(e, DECAY) for e in coefficients(rhs, everyone, axis)[1]]
            rare, common = (each.table(slopes, {DECAY: ARBITRARY}) for each in (edge, behind))
            if not np.allclose(common, rare, rtol=1e-9, atol=1e-25, equal_nan=True):
                return "the invaders' movement depends on densities"
        return None
