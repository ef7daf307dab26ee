"""The eigenvalues on a network with links that lead one way only, as down a river.

Such a Jacobian is block triangular, with a block for each strongly connected component, and its
eigenvalues are those of the blocks. Taken whole it is so far from normal that rounding would move
them by about the rate of flow. So the links between components are dropped first.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._steady.balance import rescaled
from rdcore.analysis._steady.eigenvalues import Spectrum
from rdcore.analysis._steady.factors import Singular
from rdcore.analysis._steady.jacobian import Jacobian

Components = NDArray[np.intp]  # the number of each unknown's
Flags = NDArray[np.bool_]

_LEADING = 1e-3  # of the largest entry, after two inverse iterations
_ABSENT = 1e-9  # a weight in a total, over the largest


def _crossings(jacobian: Jacobian, components: Components) -> tuple[Components, Components]:
    """For each entry between two components, the one that is acted on and the one that acts."""
    rows, columns = (components[each] for each in jacobian.local.nonzero())
    return rows[rows != columns], columns[rows != columns]


def can_be_split(jacobian: Jacobian, components: Components) -> bool:
    """Whether there are links to drop. A mean joins all the components into one."""
    return not len(jacobian.right) and len(_crossings(jacobian, components)[0]) > 0


def in_blocks(jacobian: Jacobian, components: Components) -> Jacobian:
    """The matrix without its entries between components, which has the same eigenvalues."""
    return rescaled(jacobian, lambda i, j: np.where(components[i] == components[j], 0, -np.inf))


def totals_of_blocks(jacobian: Jacobian, components: Components, totals: Array) -> Array:
    """Left null vectors of the blocks, as the parts of the totals furthest downstream."""
    targets, sources = _crossings(jacobian, components)
    parts = np.empty_like(totals)
    for k, weights in enumerate(totals.T):
        counts = np.zeros(components.max() + 1, bool)
        counts[components[np.abs(weights) > _ABSENT * np.abs(weights).max()]] = True
        counts[sources[counts[targets]]] = False
        parts[:, k] = weights * counts[components]
    basis, sizes, _ = np.linalg.svd(parts, full_matrices=False)
    return np.asarray(basis[:, sizes > _ABSENT])


def with_whole_vectors(spectrum: Spectrum, jacobian: Jacobian) -> Spectrum:
    """The blocks' spectrum, with eigenvectors that go on downstream, by one inverse iteration.

    Along a chain of equal blocks there are none, and those of the blocks stay.
    """
    vectors = spectrum.vectors.copy()
    for k, value in enumerate(spectrum.values):
        with contextlib.suppress(Singular):
            shift = complex(value + 100 * spectrum.noise)
            whole = jacobian.factor_across(shift, np.empty((len(jacobian), 0)))(vectors[:, k])
            size = np.linalg.norm(whole)
            if 0 < size < np.inf:
                vectors[:, k] = whole / size
    return replace(spectrum, vectors=vectors)


def upstream_of_leaders(jacobian: Jacobian, components: Components, shift: float) -> Flags:
    """The unknowns that act on another component whose eigenvalue is just below the shift.

    The leading eigenvector is zero there. Left in, a chain of equal reaches would make inverse
    iteration overflow.
    """
    from scipy.sparse import csgraph

    blocks = in_blocks(jacobian, components)
    blocks.local.eliminate_zeros()
    solve = blocks.factor_across(shift, np.empty((len(jacobian), 0)))
    sizes = np.abs(solve(solve(np.ones(len(jacobian)))))
    is_leader = np.isin(components, components[sizes > _LEADING * sizes.max()])
    rows, columns = jacobian.local.nonzero()
    feeders = np.unique(columns[is_leader[rows] & (components[rows] != components[columns])])
    if not len(feeders):
        return np.zeros(len(jacobian), bool)
    hops = csgraph.dijkstra(jacobian.local != 0, indices=feeders, min_only=True)
    return np.asarray(np.isfinite(hops))
