"""Find the zeros of a model's reactions, by Newton's method from guesses of every size.

Each face of the state space is searched by itself. The search uses the per-capita growth rates
fᵢ/xᵢ as well as f, because they lack the zeros on the boundary that would otherwise draw most
guesses. It goes on for as long as its results suggest that more roots may be found.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.calculus import well_mixed
from rdcore.analysis._uniform.faces import by_face, on_faces, signs_of_rates
from rdcore.analysis._uniform.genuine import is_continuum, is_genuine, is_steady
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.newton import FLOOR, newton
from rdcore.analysis._uniform.steering import Leaps
from rdcore.analysis._uniform.surfaces import surfaces_of
from rdcore.analysis._uniform.verdict import SAME_ROOT

DECADES = 12  # guesses lie within so many decades of each variable's typical size
MOST_ROOTS = 300  # on one face; so many may have no end

_PATIENCE = 16  # steps, in which leaps cross all those decades
_GUESSES = 30  # of each of four kinds, for each face
_GUESSES_IN_BOUNDS = 200
_MOST_ROUNDS = 8
_FEW_HITS = 4  # if so few guesses lead to one root, another may have drawn none
_CROWDED = 4  # roots on one face
_MIXTURES = 1000  # of the roots that are known, as guesses for others
_MOST_SURFACES = 16
_MOST_PAIRS = 50  # of close roots, between which more are sought


@functools.lru_cache(maxsize=64)
def _relative_guesses(n: int, faces: int, seed: int) -> Array:
    """Positive states whose components are alike or unlike in size, and near one or far from it."""
    fewest = 4 if faces > 1 else 8
    count = max(fewest, min(_GUESSES, 8000 // (n**2 * faces)))
    generator = np.random.default_rng(seed)
    exponents = [
        generator.uniform(-common, common, (count, 1)) + generator.uniform(-own, own, (count, n))
        for common, own in ((0, 1), (1, 2), (2, 4), (DECADES / 2, DECADES / 2))
    ]
    return np.exp(np.concatenate(exponents) * math.log(10))


def _distinct(states: Array) -> tuple[Array, NDArray[np.intp]]:
    """One of each group of states that are the same but for rounding, and the size of its group."""
    kept = []
    counts = []
    while len(states):
        first = states[0]
        is_other = np.any(np.abs(states - first) > SAME_ROOT * np.abs(first), axis=1)
        kept.append(first)
        counts.append(len(states) - np.count_nonzero(is_other))
        states = states[is_other]
    return np.array(kept), np.array(counts, dtype=np.intp)


def _between_neighbours(roots: Array) -> Array:
    """Guesses between close roots, where others would draw few guesses from afar."""
    fractions = np.linspace(0, 1, 10)[1:-1, None]
    pairs = itertools.pairwise(sorted(roots, key=tuple))
    close = [(a, b) for a, b in pairs if np.all(np.abs(a - b) <= np.abs(a) / 2)]
    return np.vstack([roots[:0], *(a + fractions * (b - a) for a, b in close[:_MOST_PAIRS])])


def _mixtures(roots: Array, seed: int) -> Array:
    """Guesses that take each variable from another root, as suits weakly coupled parts."""
    generator = np.random.default_rng(seed)
    n = roots.shape[1]
    sources = generator.integers(len(roots), size=(min(_MIXTURES, 4 * len(roots) ** 2), n))
    return np.asarray(roots[sources, range(n)] * generator.lognormal(0, 0.2, sources.shape))


class _Search:
    """The search of some faces, within a box of shape (variables, 2)."""

    def __init__(self, kinetics: Kinetics, faces: Array, box: Array) -> None:
        self._kinetics = kinetics
        self._box = box
        self._typical = kinetics.typical_sizes()
        signs = signs_of_rates(kinetics, faces)
        is_possible = ~np.any(np.abs(signs) == 1, axis=1)
        self._faces = faces[is_possible]
        may_appear = ((faces == 0) & (signs != 0))[is_possible & faces.any(axis=1)].any(axis=0)
        self._has_crossings = may_appear.any() and np.any(may_appear > kinetics.has_own_factor())

    def _sizes_in_bounds(self, count: int, seed: int) -> Array:
        """Sizes that are spread evenly between the bounds, if there are any."""
        ends = np.where(np.isfinite(self._box), np.abs(self._box), 0)
        if not ends.any():
            return np.empty((0, len(ends)))
        has_one_sign = np.prod(np.sign(self._box), axis=1) > 0
        low = np.where(has_one_sign, np.abs(self._box).min(axis=1), 0)
        high = np.where(ends.max(axis=1) > low, ends.max(axis=1), 2 * low + self._typical)
        return np.random.default_rng(seed).uniform(low, high, (count, len(ends)))

    def _guesses(self, seed: int) -> Array:
        """Guesses on every face."""
        n = len(self._typical)
        around = self._typical * _relative_guesses(n, len(self._faces), seed)
        within = self._sizes_in_bounds(min(_GUESSES_IN_BOUNDS, 2 * len(around)), seed)
        return np.asarray((self._faces[:, None] * np.vstack([within, around])).reshape(-1, n))

    def _on_own_faces(self, guesses: Array) -> Array:
        """The root that each guess leads to on its own face, by f and by the per-capita rates."""
        per_capita = np.repeat([True, False], len(guesses))
        guesses = np.tile(guesses, (2, 1))

        def system(states: Array, rows: NDArray[np.intp]) -> tuple[Array, Array]:
            return on_faces(self._kinetics, states, *self._kinetics(states), per_capita[rows])

        floors = (guesses == 0).astype(float)
        leaps = Leaps(len(guesses), self._typical)
        return newton(system, guesses, floors, _PATIENCE, steering=leaps)

    def _where_faces_are_crossed(self, guesses: Array) -> Array:
        """Roots with a zero, on faces that orbits pass through, as v = 0 for u' = v, v' = g(u).

        The equations of the variables present do not determine such a root, so all are left free.
        """
        kinetics = self._kinetics
        system = kinetics if kinetics.held is None else kinetics.constrained
        roots = newton(lambda x, _: system(x), guesses, FLOOR * self._typical, 2 * _PATIENCE)
        roots[np.abs(roots) < 1e-12 * self._typical] = 0
        return np.asarray(roots[~roots.all(axis=1)])

    def _roots_from(self, guesses: Array) -> Array:
        found = self._on_own_faces(guesses)
        if self._has_crossings:
            found = np.vstack([found, self._where_faces_are_crossed(guesses)])
        low, high = (self._box + 1e-12 * np.abs(self._box) * [-1, 1]).T
        found = found[np.all((low <= found) & (found <= high) & np.isfinite(found), axis=1)]
        return found[is_steady(self._kinetics, found) & self._kinetics.has_held_totals(found)]

    def _sifted(self, found: Array) -> tuple[list[Array], bool]:
        """The distinct, genuine roots of each face, and whether any drew but a few guesses."""
        if not len(found):
            return [], False
        roots, hits = map(np.concatenate, zip(*map(_distinct, by_face(found)), strict=True))
        is_kept = is_genuine(self._kinetics, roots, self._typical)
        return by_face(roots[is_kept]), bool(np.any(hits[is_kept] < _FEW_HITS))

    def roots(self, hints: Sequence[Array] = ()) -> list[Array]:
        """The distinct roots, in order. `hints` are further guesses."""
        if not len(self._faces):
            return []
        found = self._roots_from(np.vstack([self._guesses(0), *hints]))
        groups, has_rare_root = self._sifted(found)
        for seed in range(1, _MOST_ROUNDS):
            if any(
                len(group) > MOST_ROOTS or is_continuum(self._kinetics, group) for group in groups
            ):
                break
            crowded = [group for group in groups if len(group) >= _CROWDED]
            guesses = [_between_neighbours(group) for group in groups]
            guesses += [_mixtures(group, seed) for group in crowded]
            if has_rare_root or crowded:
                guesses += [self._guesses(2 * seed), self._guesses(2 * seed + 1)]
            if not any(map(len, guesses)):
                break
            known = sum(map(len, groups))
            found = np.vstack([found, self._roots_from(np.vstack(guesses))])
            groups, has_rare_root = self._sifted(found)
            if sum(map(len, groups)) <= known:
                break
        return sorted(itertools.chain(*groups), key=tuple)


def smooth_roots(
    kinetics: Kinetics, faces: Array, box: Array, hints: Sequence[Array] = ()
) -> list[Array]:
    """What `roots_on_faces` finds without regard to any switches."""
    with np.errstate(all="ignore"):
        return _Search(kinetics, faces, box).roots(hints)


def roots_on_faces(kinetics: Kinetics, faces: Array, box: Array) -> list[Array]:
    """The distinct roots found in a box of shape (variables, 2). `faces` has rows of signs.

    A formula may hold in too narrow a range to draw any guess, so each side of each switch is also
    searched as if it held everywhere. A root that lies on the wrong side is virtual, and drops out.
    """
    hints = []
    for surface in surfaces_of(kinetics)[:_MOST_SURFACES]:
        for is_above in (False, True):
            equations = surface.on_side(well_mixed(kinetics.equations), is_above)
            hints += smooth_roots(kinetics.with_equations(equations), faces, box)
    return smooth_roots(kinetics, faces, box, hints)


def positive_roots(kinetics: Kinetics) -> list[Array]:
    """The roots in which every variable is positive, in order of the first."""
    n = len(kinetics.variables)
    return roots_on_faces(kinetics, np.ones((1, n)), np.tile([0, math.inf], (n, 1)))
