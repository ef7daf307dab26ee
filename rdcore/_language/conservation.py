"""The weighted sums of variables that the equations conserve, as far as their text shows it.

Each right-hand side is a sum of terms with numbers for coefficients. Those form the stoichiometric
matrix, and the weights are its left null vectors, which elimination in exact fractions finds.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import ONE, Expr, T, fold
from rdcore._language.sharing import shared_totals

# A term is a product of factors, in a fixed order so that a*b is b*a.
_Terms = dict[tuple[Expr, ...], Fraction]
_Weights = dict[int, Fraction]  # by variable


def _add_to(
    terms: dict[T, Fraction], more: dict[T, Fraction], multiple: Fraction
) -> dict[T, Fraction]:
    result = dict(terms)
    for term, coefficient in more.items():
        result[term] = result.get(term, 0) + multiple * coefficient
        if not result[term]:
            del result[term]
    return result


def _terms(each: Expr, args: list[_Terms]) -> _Terms:
    if each.op == "const" and np.isfinite(each.value):
        return {(): Fraction(each.value)} if each.value else {}
    if each.op == "neg":
        return _add_to({}, args[0], Fraction(-1))
    if each.op in ("add", "sub"):
        return _add_to(args[0], args[1], Fraction(1 if each.op == "add" else -1))
    if each.op == "div":
        args = [args[0], {(ONE / each.args[1],): Fraction(1)}]
    if each.op in ("mul", "div") and min(map(len, args)) <= 1:
        return {
            tuple(sorted(first + second, key=id)): a * b
            for first, a in args[0].items()
            for second, b in args[1].items()
        }
    return {(each,): Fraction(1)}


def _expanded(rhs: Sequence[Expr]) -> list[_Terms]:
    """The terms of each right-hand side. A total that many share stays whole."""
    whole = set(shared_totals(rhs))

    def visit(each: Expr, args: list[_Terms]) -> _Terms:
        return {(each,): Fraction(1)} if each in whole else _terms(each, args)

    return fold(rhs, visit, whole.__contains__)


def _weights(index: int, multiples: list[_Weights]) -> _Weights:
    """A reduced row as a sum of the original ones, given what was added to each row."""
    weights = {index: Fraction(1)}
    waiting = [-index]
    while waiting:  # from the last row to the first
        later = -heapq.heappop(waiting)
        for earlier, multiple in multiples[later].items():
            if earlier not in weights:
                heapq.heappush(waiting, -earlier)
            weights[earlier] = weights.get(earlier, 0) + multiple * weights[later]
    return weights


def conserved_sums(rhs: Sequence[Expr]) -> Array:
    """Rows of weights w for which Σ wᵢ rhsᵢ is zero, whatever the state and the parameters."""
    rows = _expanded(rhs)
    to_come = Counter(term for row in rows for term in row)
    pivots: dict[tuple[Expr, ...], int] = {}  # the row that eliminates each
    multiples: list[_Weights] = []
    found = []
    for index, row in enumerate(rows):
        to_come.subtract(row.keys())
        multiples.append({})
        while due := [(pivots[term], term) for term in row if term in pivots]:
            earlier, pivot = min(due)
            multiples[index][earlier] = -row[pivot] / rows[earlier][pivot]
            row = _add_to(row, rows[earlier], multiples[index][earlier])
        rows[index] = row
        if row:  # the rarest term spreads this row to the fewest others
            pivots[min(row, key=to_come.__getitem__)] = index
        else:
            found.append(_weights(index, multiples))
    sums = np.zeros((len(found), len(rhs)))
    for row_of_sum, weights in zip(sums, found, strict=True):
        row_of_sum[list(weights)] = list(weights.values())
    return sums
