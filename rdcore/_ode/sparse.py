"""A large model's Jacobian, as `rd_ode_sparse` of src_c/ode/ode.h holds it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdcore._base.ordering import elimination
from rdcore._language.calculus import Partials, linearise
from rdcore._language.expr import ZERO, Expr, leaf, substitute, total
from rdcore._language.sharing import around_totals

_MOST_ALWAYS_DENSE = 32  # variables
_FULLEST = 0.5  # of all entries; beyond that, dense factors are quicker

_TIME = "the time"  # `linearise` differentiates only with respect to variables


def _by_time(rows: list[Partials], totals: list[str]) -> list[Expr]:
    """Each right-hand side's whole derivative by time, which may also act through the totals."""
    n = len(rows) - len(totals)
    rates: Partials = {}

    def rate(row: Partials) -> Expr:
        through = total(entry * rates[name] for name, entry in row.items() if name in rates)
        return row.get(_TIME, ZERO) + through

    for name, row in zip(totals, rows[n:], strict=True):
        rates[name] = rate(row)
    return [rate(row) for row in rows[:n]]


class SparseJacobian:
    """The outputs of the kernel, and where they go in the factors."""

    def __init__(self, rhs: Sequence[Expr], variables: Sequence[str]) -> None:
        time = leaf("time")
        rows, totals = around_totals(substitute(rhs, {time: leaf("var", _TIME)}), linearise)
        index = {name: i for i, name in enumerate([*variables, *totals])}
        couplings = {
            (of, index[name]): entry
            for of, row in enumerate(rows)
            for name, entry in row.items()
            if index.get(name, of) != of and entry is not ZERO
        }
        own = [row.get(name, ZERO) for name, row in zip(variables, rows, strict=False)]
        outputs = [*own, *_by_time(rows, totals), *couplings.values()]
        self.outputs = substitute(outputs, {leaf("var", _TIME): time})
        self.of, self.by = np.array(list(couplings), np.int64).reshape(-1, 2).T.copy()
        direct = {pair: k for k, pair in enumerate(couplings) if max(pair) < len(variables)}
        self.mirrors = np.array([direct.get((by, of), -1) for of, by in couplings], np.int64)
        self._lay_out_factors(len(index))

    def _lay_out_factors(self, size: int) -> None:
        from scipy import sparse

        links = sparse.csr_array((np.ones(len(self.of), bool), (self.of, self.by)), (size, size))
        ranks, pattern = elimination(links, is_exact=True)
        pattern.sort_indices()
        self.places = np.argsort(ranks).astype(np.int64)
        self.starts = pattern.indptr.astype(np.int64)
        self.columns = pattern.indices.astype(np.int32)
        rows = np.repeat(np.arange(size), np.diff(self.starts))
        self.diagonal = np.flatnonzero(rows == self.columns).astype(np.int64)
        wanted = size * ranks[self.of] + ranks[self.by]
        self.slots = np.searchsorted(size * rows + self.columns, wanted).astype(np.int64)


def sparse_jacobian(rhs: Sequence[Expr], variables: Sequence[str]) -> SparseJacobian | None:
    """The Jacobian in sparse form, unless the model is small or its factors would fill in."""
    if len(variables) <= _MOST_ALWAYS_DENSE:
        return None
    found = SparseJacobian(rhs, variables)
    return found if len(found.columns) <= _FULLEST * len(variables) ** 2 else None
