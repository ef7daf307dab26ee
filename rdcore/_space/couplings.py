"""The matrices by which a model couples the nodes of a network, for `laplace` and for `dot`."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import matrices
from rdcore._base.checks import Array
from rdcore._base.matrices import Matrix
from rdcore._language.calculus import row_sums
from rdcore._language.expr import AXES, DRIFTS, Expr, is_spatial, leaf, values_of, walk
from rdcore._language.parsed import matrix_names
from rdcore.errors import ModelError
from rdcore.model import Model, parsed
from rdcore.network import Network

DEPARTURES = leaf("array", "rate of departure")

_BALANCED = 1e-13  # a node's arrivals less its departures, over the latter, at a uniform state

_BY_LINKS = "Movement along links is laplace(u), and any other coupling is dot(A, u)."


def norm_of(matrix: str) -> Expr:
    """The largest sum of magnitudes in a row of a matrix parameter."""
    return leaf("param", f"norm of {matrix}")


def _require_no_distances(roots: Sequence[Expr], what: str) -> None:
    """Refuse whatever needs coordinates or distances, which a network does not have."""
    for each in walk(roots):
        if each.op == "coord":
            name = AXES[each.value]
            used = f"{name}, but a network has no coordinates"
            fix = f"Give {name} in params, as an array with a value for each node."
        elif each.op in DRIFTS:
            used = "drift(...), but a network has no directions"
            fix = "Put the flow into the weights: weights[i, j] may differ from weights[j, i]."
        elif each.op in ("flux", "derivative"):
            name = "grad" if each.value is None else f"d{AXES[each.value]}"
            used = f"{name}(...), but a network has no directions"
            fix = _BY_LINKS
        elif is_spatial(each) and each.op not in ("laplace", "dot", "mean"):
            used = f"{each.op}(...), but a network has no distances"
            fix = "Write dot(A, u), with a matrix A of the weights between nodes."
        else:
            continue
        raise ModelError(f"{what} uses {used}. {fix}")


def require_no_dot(roots: Sequence[Expr], what: str) -> None:
    if values_of(roots, "dot"):
        raise ModelError(
            f"{what} uses dot(...), which needs a network. Pass grid=rd.Network(n) for n nodes "
            "that have no other links."
        )


class Couplings:
    """The matrix of each operator on one network."""

    def __init__(self, model: Model, network: Network) -> None:
        self.network = network
        names = matrix_names(parsed(model))
        self.params = {name: self._checked(name, model.params[name]) for name in names}
        self.matrix_names = [
            name for name, value in model.params.items() if np.shape(value) == 2 * network.shape
        ]
        self.packed: dict[str | None, Any] = {}  # each matrix as the core reads it, once needed
        self.departures: Array = network.weights.sum(axis=1)
        if not np.isfinite(self.departures).all():
            raise ModelError("The weights from one node add up to infinity. Use other units.")

    def _checked(self, name: str, matrix: Matrix) -> Matrix:
        what = f"The parameter {name}, in dot({name}, ...),"
        matrices.require_square(matrix, what)
        (count,) = self.network.shape
        if matrix.shape[0] != count:
            raise ModelError(
                f"{what} has shape {matrix.shape}, but the network has {count} nodes. Give a row "
                "and a column for each."
            )
        return matrix

    def require_fit(self, roots: Sequence[Expr], what: str) -> None:
        """Refuse expressions that have no meaning on this network."""
        _require_no_distances(roots, what)
        for name in values_of(roots, "param"):
            if name in self.matrix_names:
                raise ModelError(
                    f"{what} uses the matrix {name} as a number. It can only stand in "
                    f"dot({name}, ...)."
                )

    def values(self) -> dict[Expr, Any]:
        """What the rates and the signs of the couplings are estimated from."""
        found: dict[Expr, Any] = {DEPARTURES: self.departures}
        for name, matrix in self.params.items():
            found[row_sums(name)] = matrix.sum(axis=1)
            found[norm_of(name)] = matrices.largest_row_sum(matrix)
            found[leaf("param", name)] = (matrix.min(), matrix.max())
        return found

    @property
    def wavenumber(self) -> float:
        """A k for which -k² is past every eigenvalue of the Laplacian, by Gershgorin's theorem."""
        return math.sqrt(2 * self.departures.max())

    @functools.cached_property
    def laplacian(self) -> Matrix:
        """Wᵀ - diag(W 1), for the weights W."""
        from scipy import sparse

        return sparse.csr_array(self.network.weights.T - sparse.diags_array(self.departures))

    @functools.cached_property
    def is_balanced(self) -> bool:
        """Whether movement keeps a uniform state uniform, as on any undirected network."""
        arrivals = self.network.weights.sum(axis=0)
        return bool(np.all(np.abs(arrivals - self.departures) <= _BALANCED * self.departures))

    @functools.cached_property
    def links(self) -> Matrix:
        """Whether the node of each column acts on that of each row, by any of the matrices."""
        from scipy import sparse

        return sum(sparse.csr_array(each != 0) for each in (self.laplacian, *self.params.values()))

    @functools.cached_property
    def components(self) -> NDArray[np.intp]:
        """For each node, the number of its strongly connected component."""
        from scipy.sparse import csgraph

        return np.asarray(csgraph.connected_components(self.links, connection="strong")[1], np.intp)

    def matrix(self, name: str | None) -> Matrix:
        """The matrix of a node of `dot` or `laplace`, given that node's value."""
        return self.laplacian if name is None else self.params[name]

    def apply(self, name: str | None, field: Any) -> Array:
        """The value of such a node, given that of its operand."""
        return np.asarray(self.matrix(name) @ np.broadcast_to(field, self.network.shape))
