"""A network of well-mixed patches, which takes the place of a grid."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks, data_arrays, machine, matrices
from rdcore._base.checks import Array
from rdcore._base.matrices import Matrix
from rdcore.errors import ModelError
from rdcore.grid import Grid

__all__ = ["Network"]

_WHAT = "The network's matrix of weights"


class Network(Grid):
    """Patches that are joined by dispersal. Pass it as ``grid=``; each field has a value a node.

    On a network ``laplace(e)`` is arrivals less departures, Σⱼ (weights[j, i] e[j] -
    weights[i, j] e[i]), and ``dot(A, e)`` is Σⱼ A[i, j] e[j] for a matrix parameter A.

    Parameters
    ----------
    weights : matrix, NetworkX graph or int
        ``weights[i, j]`` is the rate of moving from node i to node j, in a dense or a sparse
        matrix. The diagonal has no effect. A graph's nodes are taken in the order of
        ``graph.nodes``, and an edge's rate is its ``"weight"``, or else 1. A number gives that
        many nodes without links.
    positions : array of shape (nodes, 2), or mapping from nodes to pairs, optional
        Where plots draw the nodes. By default a graph's ``"pos"``, if every node has one.

    Examples
    --------
    >>> stream = rd.Network([[0, 2], [1, 0]])
    >>> sol = rd.solve(rd.Model("du/dt = laplace(u)"), {"u": [3, 0]}, 20, grid=stream)
    >>> sol.final["u"].round(6).tolist()
    [1.0, 2.0]
    """

    def __init__(self, weights: Any, *, positions: Any = None) -> None:
        self._nodes: Sequence[Hashable] | None = None
        if _is_graph(weights):
            self._nodes = tuple(weights.nodes)
            positions = _positions_in(weights) if positions is None else positions
            weights = _weights_in(weights)
        elif isinstance(weights, numbers.Real):
            weights = _without_links(checks.count(weights, "The number of nodes"))
        elif hasattr(weights, "columns") and hasattr(weights, "index"):
            self._nodes = _labels_in(weights)
        self._weights = _checked_weights(weights)
        count = self._weights.shape[0]
        super().__init__(count, count, origin=-0.5)  # so that a node's coordinate is its index
        self._positions = None if positions is None else _checked_positions(positions, self.nodes)

    @property
    def weights(self) -> Matrix:
        """The rates of moving, as a read-only SciPy ``csr_array`` with an empty diagonal."""
        return self._weights

    @property
    def nodes(self) -> Sequence[Hashable]:
        """The nodes in the order of a field's values: a graph's labels, or else 0, 1, 2, ..."""
        return range(self.shape[0]) if self._nodes is None else self._nodes

    @property
    def positions(self) -> Array | None:
        """Where plots draw the nodes, with shape (nodes, 2), or None if they are to choose."""
        return self._positions

    def _place(self, array: Array, dimensions: data_arrays.Dimensions, what: str) -> Array:
        return data_arrays.on_nodes(array, dimensions, self.nodes, what)

    def __repr__(self) -> str:
        return f"Network(<{self.shape[0]:,} nodes, {self._weights.nnz:,} directed links>)"

    def __getstate__(self) -> dict[str, Any]:
        """Plain arrays, since SciPy's own pickles name its private modules."""
        weights = matrices.as_arrays(self._weights)
        return {"weights": weights, "nodes": self._nodes, "positions": self._positions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Network.__init__(self, matrices.from_arrays(state["weights"]), positions=state["positions"])
        self._nodes = state["nodes"]


def _is_graph(value: object) -> bool:
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(value, networkx.Graph)


def _without_links(count: int) -> Matrix:
    from scipy import sparse

    machine.require_memory(machine.BYTES_PER_VALUE * count, "The network", "Use fewer nodes.")
    return sparse.csr_array((count, count))


def _weights_in(graph: Any) -> Matrix:
    """A graph's matrix. Parallel edges add up, and an undirected edge counts in both directions."""
    if not len(graph):
        raise ModelError("The graph has no nodes. A network needs at least one.")
    for source, target, weight in graph.edges(data="weight", default=1):
        checks.number(weight, f"The weight of the edge from {source!r} to {target!r}")
    return sys.modules["networkx"].to_scipy_sparse_array(graph, dtype=float)


def _positions_in(graph: Any) -> dict[Hashable, Any] | None:
    """The first two coordinates of each node's "pos", if all have as many."""
    found = dict(graph.nodes(data="pos"))
    are_points = all(np.ndim(each) == 1 and len(each) >= 2 for each in found.values())
    return {node: each[:2] for node, each in found.items()} if are_points else None


def _labels_in(table: Any) -> tuple[Hashable, ...]:
    """The labels of a data frame's rows, which its columns must not have in another order."""
    rows = list(map(str, table.index))
    columns = list(map(str, table.columns))
    if rows != columns and sorted(rows) == sorted(columns):
        raise ModelError(
            f"{_WHAT} has its columns in another order than its rows. Put them in the same order."
        )
    return tuple(table.index)


def _checked_weights(given: ArrayLike) -> Matrix:
    from scipy import sparse

    weights = matrices.checked_matrix(given, _WHAT)
    if np.any(weights.data < 0):
        row, column = matrices.first_entry(weights, weights.data < 0)
        fix = "For a coupling of either sign, use dot(A, u) with a matrix parameter A."
        if row == column:
            fix = "Give the rates of moving, and not their Laplacian: set the diagonal to zero."
        raise ModelError(
            f"{_WHAT} has {weights[row, column]:g} at [{row}, {column}], but a rate of moving "
            f"cannot be negative. {fix}"
        )
    if not weights.diagonal().any():
        return weights
    return matrices.frozen_sparse(weights - sparse.diags_array(weights.diagonal()), _WHAT)


def _checked_positions(given: Any, nodes: Sequence[Hashable]) -> Array:
    if hasattr(given, "keys") and not hasattr(given, "columns"):
        missing = [node for node in nodes if node not in given]
        if missing:
            raise ModelError(f"positions has no entry for the node {missing[0]!r}. Give one each.")
        given = [given[node] for node in nodes]
    positions = checks.real_array(given, "positions").copy()
    if labels := data_arrays.of_data_frame(given):
        positions = data_arrays.on_nodes(positions, {"index": labels["index"]}, nodes, "positions")
    if positions.shape != (len(nodes), 2):
        raise ModelError(
            f"positions has shape {positions.shape}, but needs an x and a y for each node: "
            f"({len(nodes)}, 2)."
        )
    checks.require_finite(positions, "positions")
    positions.flags.writeable = False
    return positions


def require_same_order(earlier: object, grid: object) -> None:
    """Refuse to take a result's values, which go by position, to nodes that are in other places."""
    if earlier is grid or not (isinstance(earlier, Network) and isinstance(grid, Network)):
        return
    places = {str(node): place for place, node in enumerate(earlier.nodes)}
    for place, node in enumerate(grid.nodes):
        if places.get(str(node), place) != place:
            raise ModelError(
                f"The node {node!r} is number {places[str(node)]} in the earlier result, but "
                f"{place} in this network. Give the networks one order, or label the values, as in "
                "{'u': pandas.Series(sol.final['u'], sol.grid.nodes)}."
            )


def refuse_network(grid: object, who: str, advice: str) -> None:
    """Refuse a network where distances in space are needed."""
    if isinstance(grid, Network):
        raise ModelError(f"{who} needs a grid, since a network has no distances. {advice}")
