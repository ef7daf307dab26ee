"""The weighted sums of variables that the equations conserve, as far as their text shows it.

Each right-hand side is a sum of terms with numbers for coefficients. Those form the stoichiometric
matrix, and the weights are its left null vectors, which elimination in exact fractions finds.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import ONE, Expr, T, fold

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


def conserved_sums(rhs: Sequence[Expr]) -> Array:
    """Rows of weights w for which Σ wᵢ rhsᵢ is zero, whatever the state and the parameters."""
    reduced: list[tuple[_Terms, _Weights]] = []  # the independent rows
    found = []
    for index, terms in enumerate(fold(rhs, _terms)):
        row = terms
        weights = {index: Fraction(1)}
        for earlier, earlier_weights in reduced:
            pivot = next(iter(earlier))
            if pivot in row:
                multiple = -row[pivot] / earlier[pivot]
                row = _add_to(row, earlier, multiple)
                weights = _add_to(weights, earlier_weights, multiple)
        if row:
            reduced.append((row, weights))
        else:
            found.append([float(weights.get(i, 0)) for i in range(len(rhs))])
    return np.array(found).reshape(len(found), len(rhs))
