"""Which of a model's totals are kept on a grid, and over which pieces of it.

The reactions decide which weighted sums of the variables can be kept; `totals_of` finds those. The
boundaries and the transport decide the rest. A lethal edge lets a total out, and a gap in the mask
or a barrier gives each piece of the habitat a total of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import STENCIL, walk
from rdcore.analysis._steady.discrete import Discrete
from rdcore.analysis._steady.jacobian import EPSILON, Jacobian, orthonormal
from rdcore.analysis._steady.stage import Indices
from rdcore.analysis._totals import null_weights, totals_of
from rdcore.errors import ModelError

Trials = Sequence[dict[str, float]]

_ROUNDING = 50 * EPSILON
_MOST_WEIGHTS = 5_000_000  # totals times unknowns, since each total is a dense border
_MOST_TOTALS = 1000


@dataclass(frozen=True, eq=False)
class KeptTotals:
    """Orthonormal columns w, for which w·f does not depend on the state."""

    weights: Array
    are_all: bool = True  # false if those of single pieces were too many to list


class _Probes:
    """Changes of the right-hand side at states near x, and the sizes of their terms."""

    def __init__(self, discrete: Discrete, x: Array, trials: Trials) -> None:
        self._discrete = discrete
        generator = np.random.default_rng(0)
        kinds = len(discrete.scales)
        self.jacobians: list[Jacobian] = []
        changes = []
        sizes = []
        for params in trials:
            discrete.set_params(params)
            moved = x * generator.uniform(0.9, 1.1, len(x)) + generator.uniform(0, 0.05, len(x))
            for state in (x, np.where(discrete.varies, moved, x)):
                jacobian = discrete.linearised(state)[1]
                if jacobian.is_finite:
                    probes = generator.normal(size=(kinds, kinds + 2))[discrete.variable]
                    probes *= generator.uniform(0.5, 1.5, probes.shape) * discrete.varies[:, None]
                    self.jacobians.append(jacobian)
                    changes.append(jacobian @ probes)
                    sizes.append(jacobian.bound(probes))
        scales = discrete.scales[:, None, None]
        self._changes = np.hstack(changes)[discrete.unknown] * scales  # variable, cell, probe
        self._sizes = np.hstack(sizes)[discrete.unknown] * scales

    def kept_overall(self, rows: Array) -> Array:
        """The combinations of these rows of weights whose sum over the habitat is kept."""
        changes = rows @ self._changes.sum(axis=1)
        return np.asarray(null_weights(changes, np.abs(rows) @ self._sizes.sum(axis=1)) @ rows)

    def _pieces(self, row: Array) -> Indices:
        """For each cell, the number of the piece within which a total's variables move."""
        from scipy import sparse

        discrete = self._discrete
        links: Any = sparse.coo_array(sum(abs(each.local) for each in self.jacobians))
        is_used = (row[discrete.variable[links.row]] != 0) & (links.data != 0)
        is_used &= discrete.varies[links.col]
        pairs = (discrete.cell[links.row[is_used]], discrete.cell[links.col[is_used]])
        # A matrix, unlike an array, gets the 32-bit indices that the graphs of SciPy 1.11 need.
        graph = sparse.csr_matrix((links.data[is_used], pairs), (discrete.cells,) * 2)
        return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], np.intp)

    def kept_in_pieces(self, row: Array) -> tuple[Indices, Indices]:
        """The piece of each cell, and the pieces over which this row's sum is kept."""
        from scipy import sparse

        pieces = self._pieces(row)
        sums = sparse.csr_array((np.ones(len(pieces)), (pieces, np.arange(len(pieces)))))
        changes = sums @ np.tensordot(row, self._changes, 1)
        sizes = sums @ np.tensordot(np.abs(row), self._sizes, 1)
        return pieces, np.flatnonzero(np.all(np.abs(changes) <= _ROUNDING * sizes, axis=1))


def _candidates(discrete: Discrete, x: Array, trials: Trials) -> Array:
    """Rows of weights that span all the totals that a grid might keep."""
    on_grid = discrete.on_grid
    every = np.eye(len(discrete.scales))
    roots = [*on_grid.rhs, *(side.value for side in on_grid.geometry.side_conditions())]
    if on_grid.grid and any(each.op in ("mean", "dot") for each in walk(roots)):
        return every  # what one cell loses to a mean or a product, another may gain
    try:
        # A flux through the boundary may balance a source, as may a sink elsewhere.
        return totals_of(on_grid.model, trials, apart_from_sources=True).weights
    except ModelError:  # the weights change with the parameter, which matters only if they are kept
        if on_grid.grid and not kept_totals(discrete, x, trials[:1]).weights.size:
            return every[:0]
        raise


def _column(discrete: Discrete, row: Array, is_inside: Any = True) -> Array:
    """The unit vector of weights on the unknowns, for a sum over some cells."""
    weights = (row * discrete.scales)[:, None] * np.broadcast_to(is_inside, discrete.cells)
    column = np.bincount(discrete.unknown.ravel(), weights.ravel())
    return np.asarray(column / np.linalg.norm(column))


def _basis(discrete: Discrete, columns: list[Array]) -> Array:
    return orthonormal(np.reshape(columns, (len(columns), discrete.size)).T, 1e-12)


def kept_totals(discrete: Discrete, x: Array, trials: Trials) -> KeptTotals:
    """The totals that are kept near the unknowns x, for all the `trials` of the parameters."""
    rows = _candidates(discrete, x, trials)
    if not len(rows) or not discrete.on_grid.grid:
        return KeptTotals(_basis(discrete, [_column(discrete, row) for row in rows]))
    probes = _Probes(discrete, x, trials)
    overall = probes.kept_overall(rows)
    columns = [_column(discrete, row) for row in overall]
    moving = rows * [bool(each.depends & STENCIL) for each in discrete.on_grid.rhs]
    immobile = null_weights(moving, np.abs(moving)) @ rows  # these are kept in each cell
    found = [
        (row, *probes.kept_in_pieces(row))
        for row in np.unique(np.vstack([rows, overall, immobile]), axis=0)
    ]
    most = min(_MOST_TOTALS, _MOST_WEIGHTS // len(x))
    are_all = True
    for row, pieces, kept in sorted(found, key=lambda each: len(each[2])):
        if len(columns) + len(kept) > most:
            are_all = False
            break
        columns += [_column(discrete, row, pieces == piece) for piece in kept]
    return KeptTotals(_basis(discrete, columns), are_all)
