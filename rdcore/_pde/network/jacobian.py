"""The Jacobian of a model on a network, as src_c/pde/network/jacobian.h holds it.

With wₖ = Mₖ pₖ for each operator, its matrix and its operand, the chain rule gives

    J = ∂f/∂u + Σₖ diag(∂f/∂wₖ) Mₖ ∂wₖ′,    ∂wₖ′ = ∂pₖ/∂u + the same sum for pₖ

so J needs only partial derivatives in each node. The factors that precondition it leave out means,
operators within operators, and the weak links of a dense matrix.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._base.matrices import Matrix, is_sparse
from rdcore._base.ordering import Indices, elimination
from rdcore._compile.program import replace_nonlocal
from rdcore._language.calculus import local_partials
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import ONE, Expr, is_spatial, leaf, walk
from rdcore._language.numeric import bind
from rdcore._space.model_on_grid import ModelOnGrid

_MOST_LINKS = 128  # to a node, on average; with more, only the strong ones are factored
_STRONG = 1 / 32  # of the sum of a row's magnitudes
_BYTES_PER_ENTRY = 100.0  # of the factors, while they are laid out
_POWER_ITERATIONS = 12

# The costs that the choice of method compares, in multiplications along a link.
_COST_OF_A_VALUE = 8  # in an evaluation of the right-hand side
_COST_OF_A_PASS = 300
_COST_OF_AN_ENTRY = 2.5  # of the factors, which go one after another
_ITERATION_OVERHEAD = 2.5  # in evaluations, beside the factors


class Partials(NamedTuple):
    """The partial derivatives that are not zero. `rd_jacobian` explains `of` and `by`."""

    formulas: tuple[Expr, ...]  # the last is one, for terms of the factors that need only one
    of: tuple[int, ...]
    by: tuple[int, ...]
    terms: tuple[Expr, ...]  # the nonlocal ones, in the order in which the compiler numbers them


@functools.lru_cache(maxsize=64)
def partials_of(variables: tuple[str, ...], rhs: tuple[Expr, ...]) -> Partials:
    running: dict[Expr, Expr] = {}
    replace_nonlocal(rhs, running, {}, is_network=True)
    operators = list(filter(is_spatial, walk(rhs)))
    stand_ins = replace_nonlocal(operators, running, {}, is_network=True)
    originals = dict(zip(stand_ins, operators, strict=True))
    terms = tuple(originals[each] for each in running.values())
    inputs = [*(leaf("var", name) for name in variables), *terms]
    rows = local_partials([*rhs, *(term.args[0] for term in terms)])
    found = [
        (formula, of, inputs.index(by))
        for of, row in enumerate(rows)
        for by, formula in row.items()
        if by in inputs
    ]
    formulas, of, by = zip(*found, (ONE, -1, -1), strict=True)
    return Partials(formulas, of, by, terms)


def spectral_radius(on_grid: ModelOnGrid, state: Array, t: float) -> float:
    """Roughly the largest |λ| of the Jacobian, by the power method."""
    assert on_grid.couplings is not None
    partials = partials_of(on_grid.variables, on_grid.rhs)
    values = bind("var", dict(zip(on_grid.variables, state, strict=True))) | {leaf("time"): t}
    found = [on_grid.evaluate(e, values) for e in at_steady_state(partials.formulas)]
    derivatives = [np.where(np.isfinite(each), each, 0) for each in found]

    def change_in(index: int, changes: list[Array]) -> Array:
        entries = zip(derivatives, partials.of, partials.by, strict=True)
        return sum((d * changes[by] for d, of, by in entries if of == index), 0 * state[0])

    vector = np.random.default_rng(0).uniform(-1, 1, state.shape)
    growth = []
    for _ in range(_POWER_ITERATIONS):
        changes = list(vector)
        for term in partials.terms:
            operand = change_in(len(changes), changes)
            is_mean = term.op == "mean"
            changes.append(
                operand.mean() if is_mean else on_grid.couplings.apply(term.value, operand)
            )
        vector = np.array([change_in(field, changes) for field in range(len(state))])
        growth.append(np.abs(vector).max())
        vector /= growth[-1] or 1
    return float(np.prod(np.power(growth[-4:], 1 / 4)))  # a complex pair makes it oscillate


def _factored_links(matrix: Matrix) -> Matrix:
    from scipy import sparse

    links = sparse.coo_array(matrix)
    count = matrix.shape[0]
    if links.nnz <= _MOST_LINKS * count:
        return links
    sizes = np.abs(links.data)
    is_kept = sizes >= _STRONG * np.bincount(links.row, sizes, count)[links.row]
    is_kept |= links.row == links.col
    pairs = (links.row[is_kept], links.col[is_kept])
    return sparse.coo_array((links.data[is_kept], pairs), shape=matrix.shape)


class _Block(NamedTuple):
    """diag(first) links diag(second), a part of one field's derivative by another."""

    of: int
    by: int
    first: int  # among the partial derivatives
    links: Matrix
    second: int


def _blocks(on_grid: ModelOnGrid, partials: Partials) -> Iterator[_Block]:
    from scipy import sparse

    assert on_grid.couplings is not None
    fields = len(on_grid.variables)
    identity = sparse.eye_array(on_grid.shape[0], format="coo")
    *pairs, _ = zip(partials.of, partials.by, strict=True)
    for first, (of, by) in enumerate(pairs):
        if of < fields and by < fields:
            yield _Block(of, by, first, identity, len(pairs))
        elif of < fields and (term := partials.terms[by - fields]).op != "mean":
            links = _factored_links(on_grid.couplings.matrix(term.value))
            for second, (operand, variable) in enumerate(pairs):
                if operand == by and variable < fields:
                    yield _Block(of, variable, first, links, second)


def _pattern(blocks: list[_Block], fields: int, nodes: int) -> tuple[Indices, Matrix]:
    """The number of each unknown, by field and node, and the pattern of the factors.

    Within a node the fields that no link reaches come first, so they fill in nothing outside it.
    """
    from scipy import sparse

    links = sparse.csr_array((nodes, nodes), dtype=bool)
    is_linked = np.zeros(fields, bool)
    for block in blocks:
        if np.any(block.links.row != block.links.col):
            links += block.links.astype(bool)
            is_linked[[block.of, block.by]] = True
    places, filled = elimination(links)
    needed = _BYTES_PER_ENTRY * (filled.nnz * is_linked.sum() ** 2 + nodes * fields**2)
    machine.require_memory(needed, "method='rosenbrock'", "Use method='rkc', or fewer links.")
    ranks = np.argsort(np.argsort(is_linked, kind="stable"))
    between = np.outer(np.sort(is_linked), np.sort(is_linked))
    within = sparse.kron(sparse.eye_array(nodes), np.ones((fields, fields)), "csr")
    pattern = within + sparse.kron(filled, sparse.coo_array(between), "csr")
    pattern.sort_indices()
    return places * fields + ranks[:, None], pattern


class NetworkJacobian:
    """The members of `rd_jacobian` and of its `rd_factors`."""

    def __init__(self, on_grid: ModelOnGrid) -> None:
        partials = partials_of(on_grid.variables, on_grid.rhs)
        self.formulas = partials.formulas
        self.of = np.array(partials.of, np.int32)
        self.by = np.array(partials.by, np.int32)
        fields = len(on_grid.variables)
        (nodes,) = on_grid.shape
        pitch = on_grid.layout.pitch
        blocks = list(_blocks(on_grid, partials))
        unknowns, pattern = _pattern(blocks, fields, nodes)
        size = fields * nodes
        self.places = np.empty(size, np.int64)
        self.places[unknowns] = pitch * np.arange(fields)[:, None] + np.arange(nodes)
        self.starts = pattern.indptr.astype(np.int64)
        self.columns = pattern.indices.astype(np.int32)
        rows = np.repeat(np.arange(size), np.diff(self.starts))
        self.diagonal = np.flatnonzero(rows == self.columns).astype(np.int64)

        def joined(parts: Iterator[Indices], kind: type = np.int64) -> Indices:
            return np.concatenate([np.empty(0, kind), *parts], dtype=kind)

        wanted = (size * unknowns[b.of, b.links.row] + unknowns[b.by, b.links.col] for b in blocks)
        self.slots = np.searchsorted(size * rows + self.columns, joined(wanted)).astype(np.int64)
        self.first = joined(pitch * b.first + b.links.row.astype(np.int64) for b in blocks)
        self.second = joined(pitch * b.second + b.links.col.astype(np.int64) for b in blocks)
        self.weights = joined((b.links.data for b in blocks), np.float64)

        evaluation = cost_of_evaluation(on_grid)
        products = np.sum((self.starts[1:] - self.diagonal).astype(float) ** 2)
        self.cost_of_factoring = _COST_OF_AN_ENTRY * (products + len(self.slots)) / evaluation
        self.cost_of_solving = _COST_OF_AN_ENTRY * len(rows) / evaluation + _ITERATION_OVERHEAD


def cost_of_evaluation(on_grid: ModelOnGrid) -> float:
    """That of the right-hand side, in multiplications along a link."""
    assert on_grid.couplings is not None
    cost = _COST_OF_A_PASS + _COST_OF_A_VALUE * len(on_grid.variables) * on_grid.shape[0]
    for term in partials_of(on_grid.variables, on_grid.rhs).terms:
        if term.op != "mean":
            matrix = on_grid.couplings.matrix(term.value)
            cost += _COST_OF_A_PASS + (matrix.nnz if is_sparse(matrix) else matrix.size // 4)
    return float(cost)
