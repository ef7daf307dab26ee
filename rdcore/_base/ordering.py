"""An order in which to eliminate the nodes of a network, and the links that doing so creates.

It is by multiple minimum degree: each round takes out nodes of low degree, no two of them
neighbours, and links each one's neighbours to each other. Rivers, rings, small lattices and small
networks are taken apart completely, so their factors are exact. A large random network would fill
in. There the rounds stop once the trees and chains are gone, and the core keeps the links it has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdcore._base.matrices import Matrix

Indices = NDArray[np.intp]

# The products that exact factors may cost, which is about what iterations would cost instead.
_WORK_FOR_A_LINK = 300
_FREE_WORK = 3e5
_MOST_GROWTH = 3  # of the links that remain, over the fewest that there have been
_FULL_ENOUGH = 0.3  # of all possible links, from which the rest may as well be dense
_LARGEST_CORE = 4000  # unknowns that an analysis may have to factor as a dense matrix
_GOLDEN = 0.6180339887498949  # its multiples break ties evenly


class _Round(NamedTuple):
    """Some nodes in the order of their elimination, and the links that they have at that time."""

    nodes: Indices
    sources: Indices
    targets: Indices


def _round(graph: Matrix, labels: Indices, rows: Indices) -> _Round:
    links = graph[rows].tocoo()
    return _Round(labels[rows], labels[rows][links.row], labels[links.col])


def _core(graph: Matrix, labels: Indices) -> _Round:
    return _round(graph, labels, np.argsort(np.diff(graph.indptr), kind="stable"))


def _independent_nodes(graph: Matrix, labels: Indices) -> NDArray[np.bool_]:
    """The nodes of low degree that come before all their neighbours. Each has a link to itself."""
    degrees = np.diff(graph.indptr)
    keys = degrees + labels * _GOLDEN % 1
    is_first = keys == np.minimum.reduceat(keys[graph.indices], graph.indptr[:-1])
    return np.asarray(is_first & (degrees <= max(4, 1.5 * degrees.min())))


def _without(graph: Matrix, is_taken: NDArray[np.bool_]) -> Matrix:
    """What is left once some nodes, no two of them neighbours, have been eliminated."""
    bridges = graph[is_taken][:, ~is_taken]
    return (graph[~is_taken][:, ~is_taken] + bridges.T @ bridges).tocsr()


def _undirected(links: Matrix) -> Matrix:
    from scipy import sparse

    return sparse.csr_array(links + links.T + sparse.eye_array(links.shape[0]), dtype=bool)


def _rounds(graph: Matrix, is_exact: bool) -> list[_Round]:
    from scipy import sparse

    labels = np.arange(graph.shape[0])
    budget = np.inf if is_exact else _FREE_WORK + _WORK_FOR_A_LINK * graph.nnz
    rounds: list[_Round] = []
    smallest = (0, graph, labels)
    while is_exact or graph.nnz <= _MOST_GROWTH * smallest[1].nnz:
        count = len(labels)
        if graph.nnz >= _FULL_ENOUGH * count**2:
            if count**3 / 3 > budget:
                break
            return [*rounds, _core(sparse.csr_array(np.ones((count, count), bool)), labels)]
        is_taken = _independent_nodes(graph, labels)
        budget -= graph.nnz + np.sum(np.diff(graph.indptr)[is_taken].astype(float) ** 2)
        if budget < 0:
            break
        rounds.append(_round(graph, labels, np.flatnonzero(is_taken)))
        graph = _without(graph, is_taken)
        labels = labels[~is_taken]
        if graph.nnz < smallest[1].nnz:
            smallest = (len(rounds), graph, labels)
    kept, graph, labels = smallest
    return [*rounds[:kept], _core(graph, labels)]


def elimination(links: Matrix, *, is_exact: bool = False) -> tuple[Indices, Matrix]:
    """Each node's place in the order, and the pattern of the factors in that order.

    With `is_exact` the pattern has all the fill, whatever that costs.
    """
    from scipy import sparse

    count = links.shape[0]
    rounds = _rounds(_undirected(links), is_exact)
    order, sources, targets = map(np.concatenate, zip(*rounds, strict=True))
    places = np.empty(count, np.intp)
    places[order] = np.arange(count)
    pairs = (places[sources], places[targets])
    half = sparse.csr_array((np.ones(len(sources), bool), pairs), shape=links.shape)
    return places, half + half.T


def stays_sparse(links: Matrix, fields: int) -> bool:
    """Whether exact factors are affordable: the network comes down to a small core, unfilled."""
    graph = _undirected(links)
    most_links = _MOST_GROWTH * graph.nnz + (_LARGEST_CORE / fields) ** 2 / 10
    while graph.shape[0] * fields > _LARGEST_CORE:
        if graph.nnz > min(most_links, _FULL_ENOUGH * graph.shape[0] ** 2):
            return False
        graph = _without(graph, _independent_nodes(graph, np.arange(graph.shape[0])))
    return True
