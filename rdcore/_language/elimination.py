"""The solution of a small or sparse linear system, written out as expressions."""

from __future__ import annotations

from rdcore._language.calculus import Partials
from rdcore._language.expr import ONE, ZERO, total

# Products in the elimination. Thirty variables that all react with each other need 9,000.
_LONGEST_ELIMINATION = 10_000
_PRODUCTS_FOR_A_ROW = 20  # which a system of any size may have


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
    holders: dict[str, dict[str, None]] = {name: {} for name in rows}  # the other rows of a column
    for name, row in rows.items():
        for column in row.keys() - {name}:
            holders[column][name] = None
    fill_in = {name: (len(row) - 1) * len(holders[name]) for name, row in rows.items()}
    while rows:
        pivot = min(fill_in, key=fill_in.__getitem__)
        products += fill_in.pop(pivot)
        if products > max(_LONGEST_ELIMINATION, _PRODUCTS_FOR_A_ROW * len(matrix)):
            raise TooDense
        pivot_row = rows.pop(pivot)
        pivots[pivot] = pivot_row[pivot]
        inverse = ONE / pivot_row.pop(pivot)
        for name in holders[pivot]:
            factor = rows[name].pop(pivot) * inverse
            right[name] -= factor * right[pivot]
            for column, entry in pivot_row.items():
                rows[name][column] = rows[name].get(column, ZERO) - factor * entry
                if column != name:
                    holders[column][name] = None
        for column in pivot_row:
            del holders[column][pivot]
        for name in (*holders[pivot], *pivot_row):
            fill_in[name] = (len(rows[name]) - 1) * len(holders[name])
        eliminated.append((pivot, inverse, pivot_row))
    solution: Partials = {}
    for name, inverse, row in reversed(eliminated):
        known = total(entry * solution[column] for column, entry in row.items())
        solution[name] = (right[name] - known) * inverse
    return solution, pivots
