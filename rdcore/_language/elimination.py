"""The solution of a small linear system, written out as expressions."""

from __future__ import annotations

from rdcore._language.calculus import Partials
from rdcore._language.expr import ONE, ZERO, total

# Products in the elimination. Thirty variables that all react with each other need 9,000.
_LONGEST_ELIMINATION = 10_000


class TooDense(Exception):
    """The expressions would be too long."""


def eliminate(matrix: dict[str, Partials], right: Partials) -> tuple[Partials, Partials]:
    """The solution of a sparse linear system, and the pivots, by Gaussian elimination.

    The next pivot is the diagonal entry that can cause the least fill-in (Markowitz's rule).
    """
    rows = {name: dict(row) for name, row in matrix.items()}
    right = dict(right)
    eliminated = []
    pivots = {}
    products = 0
    while rows:
        holders: dict[str, list[str]] = {name: [] for name in rows}
        for name, row in rows.items():
            for column in row.keys() - {name}:
                holders[column].append(name)
        fill_in = {name: (len(row) - 1) * len(holders[name]) for name, row in rows.items()}
        pivot = min(fill_in, key=fill_in.__getitem__)
        products += fill_in[pivot]
        if products > _LONGEST_ELIMINATION:
            raise TooDense
        pivot_row = rows.pop(pivot)
        pivots[pivot] = pivot_row[pivot]
        inverse = ONE / pivot_row.pop(pivot)
        for name in holders[pivot]:
            factor = rows[name].pop(pivot) * inverse
            right[name] -= factor * right[pivot]
            for column, entry in pivot_row.items():
                rows[name][column] = rows[name].get(column, ZERO) - factor * entry
        eliminated.append((pivot, inverse, pivot_row))
    solution: Partials = {}
    for name, inverse, row in reversed(eliminated):
        known = total(entry * solution[column] for column, entry in row.items())
        solution[name] = (right[name] - known) * inverse
    return solution, pivots
