"""A model's right-hand side, by the stencils that `solve` compiles, and its exact Jacobian.

The stencils are pointwise formulas in values loaded from neighbouring cells. Differentiating them
in each load, and placing the result in the column of the cell that it came from, gives the
Jacobian whatever the operators and the boundary conditions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from rdcore._base.checks import Array
from rdcore._compile.program import replace_nonlocal, with_stand_ins
from rdcore._language.calculus import linearise
from rdcore._language.expr import (
    DRIFTS,
    POSITION,
    STENCIL,
    STENCILS,
    ZERO,
    Expr,
    fold,
    leaf,
    node,
    rebuild,
    substitute,
    values_of,
    walk,
)
from rdcore._language.numeric import bind, evaluate
from rdcore._space.layout import Offset
from rdcore._space.limiter import limiter_slack
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore._space.stencils import Discretiser
from rdcore.analysis._steady.factors import Factoriser
from rdcore.analysis._steady.jacobian import Jacobian
from rdcore.analysis._steady.stage import Indices, Stage
from rdcore.analysis._totals import sizes_of_terms

FLAT = 1e-8  # a state that varies by less than this fraction of its size is uniform

_ROUNDING = 2e-15  # differences below this fraction of a variable's size mean nothing
_LARGEST_DENSE = 40  # values in the fields; for so few, sparse arrays cost more than they save


def _is_one_number(name: str, rhs: Expr) -> bool:
    """Whether the right-hand side is g(means), or that times the variable.

    Such a variable keeps any shape that it is given. As a field it would be neutral in every cell.
    """
    is_alone = set(values_of([rhs], "var")) <= {name} and not rhs.depends & (POSITION | STENCIL)
    if not is_alone or values_of([rhs], "auxiliary") or not values_of([rhs], "input"):
        return False
    derivative = linearise([rhs])[0].get(name, ZERO)
    vanishes = substitute([rhs], {leaf("var", name): ZERO})[0] is ZERO
    return derivative is ZERO or (vanishes and not values_of([derivative], "var"))


class Discrete:
    """A model as a system of equations in one vector of unknowns.

    The unknowns are each variable's cells in the habitat, divided by its entry of `scales`.
    Without a grid there is one cell.
    """

    def __init__(self, on_grid: ModelOnGrid) -> None:
        self.on_grid = on_grid
        inside = np.ones(on_grid.shape, bool) if on_grid.mask is None else on_grid.mask
        self._inside = inside.ravel()
        self.cells = int(np.count_nonzero(inside))
        running: dict[Expr, Expr] = {}
        self._fixed_means: dict[Expr, Expr] = {}
        self._geometry = with_stand_ins(on_grid.geometry, running, self._fixed_means)
        rhs = replace_nonlocal(on_grid.rhs, running, self._fixed_means, on_grid.geometry.is_network)
        self._means = {term: name for term, name in running.items() if term.op == "mean"}
        self._products: dict[Expr, int] = {}  # where each lies in the pool, by its stand-in

        is_number = list(map(_is_one_number, on_grid.variables, rhs))
        counts = [1 if each else self.cells for each in is_number]
        self.size = sum(counts)
        self.offsets = np.cumsum([0, *counts[:-1]])
        self.variable = np.repeat(np.arange(len(counts)), counts)  # of each unknown
        # A variable whose rate is zero is part of the medium, and may make a barrier.
        self.varies = np.array([each is not ZERO for each in rhs])[self.variable]
        cell = np.arange(self.cells)
        self.unknown = self.offsets[:, None] + cell % np.array(counts)[:, None]  # by variable, cell
        self._representatives = np.unique(self.unknown, return_index=True)[1]
        self.cell = self._representatives % self.cells  # of each unknown
        self.scales = np.ones(len(counts))
        self.factoriser = Factoriser()
        self.slack_if_flat = FLAT  # see `_slack`

        self._has_drift = any(e.op in DRIFTS for e in walk(on_grid.rhs))
        self.may_advect = any(e.op in STENCILS and e.op != "laplace" for e in walk(on_grid.rhs))
        self.may_advect |= on_grid.geometry.is_network
        self.arrays: dict[Expr, int] = {}
        self._array_loads: dict[Expr, tuple[int, Indices]] = {}
        self._stages: list[Stage] = []
        self._pool = self.unknown.size + len(self._means)
        for term, stand_in in running.items():
            if term.op == "mean":
                self._add_program([term.args[0]], list(self._means).index(term))
            else:
                self._add_product(term, stand_in)
        self._add_program(rhs, None)
        self.set_params({})

    @property
    def components(self) -> Indices:
        """For each unknown, the number of its node's strongly connected component."""
        couplings = self.on_grid.couplings
        return couplings.components[self.cell] if couplings else np.zeros(self.size, np.intp)

    def neighbours(self, offset: Offset) -> tuple[Indices, Indices]:
        """The cell at an offset from each of the habitat's: in the whole grid, and in the habitat.

        No stencil uses what it reads from outside the habitat, so there the second is the cell.
        """
        geometry = self.on_grid.geometry
        shape = self.on_grid.shape
        index = np.arange(math.prod(shape)).reshape(shape)
        for axis, n in enumerate(shape):
            moved = np.arange(n) + offset[geometry.memory_axes[axis]]
            index = index.take(moved, axis, mode="wrap" if geometry.wraps(axis) else "clip")
        whole = index.ravel()[self._inside]
        habitat_index = np.cumsum(self._inside) - 1
        return whole, np.where(self._inside[whole], habitat_index[whole], np.arange(self.cells))

    def _add_program(self, outputs: list[Expr], mean: int | None) -> None:
        """Append the stages that compute these outputs, which may be the operand of a mean."""
        stages = Discretiser(self._geometry, self.arrays, has_slack=True).stages(outputs)
        firsts: list[int] = []
        for formulas in stages:
            # The edge formulas test for the boundary themselves, so they hold in every cell.
            roots, reads = self._with_variables(formulas.edge, firsts)
            entries = [
                (row * self.cells + np.arange(self.cells), reads[leaf("var", name)], partial)
                for row, partials in enumerate(linearise(roots))
                for name, partial in partials.items()
            ]
            rows, columns = (np.array([e[k] for e in entries], np.intp).ravel() for k in (0, 1))
            averaged = mean if formulas is stages[-1] else None
            partials = [e[2] for e in entries]
            terms = sizes_of_terms(roots)
            size = len(roots) * self.cells
            stage = Stage(roots, partials, terms, reads, rows, columns, size, self._pool, averaged)
            self._stages.append(stage)
            firsts.append(self._pool)
            self._pool += size

    def _add_product(self, term: Expr, stand_in: Expr) -> None:
        """Append the stage of laplace or dot on a network."""
        from scipy import sparse

        assert self.on_grid.couplings is not None
        self._add_program([term.args[0]], None)
        matrix = sparse.csr_array(self.on_grid.couplings.matrix(term.value))
        self._stages[-1] = replace(self._stages[-1], product=matrix)
        self._products[stand_in] = self._stages[-1].first

    def _with_variables(
        self, roots: list[Expr], firsts: list[int]
    ) -> tuple[list[Expr], dict[Expr, Indices]]:
        """The formulas with a variable for all that they read from the pool, and where that is."""
        reads: dict[Expr, Indices] = {}
        means = list(self._means.values())
        products = {self.arrays.get(e): first for e, first in self._products.items()}

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old.op == "load" and old.value.source == "array" and old.value.which in products:
                indices = products[old.value.which] + np.arange(self.cells)
            elif old.op == "load":
                whole, habitat = self.neighbours(old.value.offset)
                if old.value.source == "array":
                    self._array_loads[old] = (old.value.which, whole)
                    return old
                first = firsts[old.value.which] if old.value.source == "stage" else 0
                indices = first + old.value.field * self.cells + habitat
            elif old in means:
                indices = np.full(self.cells, self.unknown.size + means.index(old))
            else:
                return node("where", *args) if old.op == "masked" else rebuild(old, args)
            variable = leaf("var", f"read {len(reads)}")
            reads[variable] = indices
            return variable

        return fold(roots, visit), reads

    def set_params(self, changes: dict[str, float]) -> None:
        """Use the model's parameters with these changes, and recompute what depends on them."""
        on_grid = self.on_grid
        values = on_grid.values | {leaf("param", name): value for name, value in changes.items()}
        for operand, name in self._fixed_means.items():
            values[name] = on_grid.habitat(on_grid.evaluate(operand, values)).mean()
        values |= dict.fromkeys(self._products, 0.0)  # these arrays are read from the pool instead
        self.tables = [
            np.broadcast_to(on_grid.evaluate(e, values), on_grid.shape) for e in self.arrays
        ]
        for load, (which, cells) in self._array_loads.items():
            values[load] = self.tables[which].ravel()[cells]
        self._values = values

    def pack(self, fields: Array) -> Array:
        """The unknowns, from an array of shape (variables, *grid.shape)."""
        cells = fields.reshape(len(fields), -1)[:, self._inside] / self.scales[:, None]
        owners = self.unknown.ravel()
        return np.asarray(np.bincount(owners, cells.ravel()) / np.bincount(owners))

    def unpack(self, x: Array) -> Array:
        """The fields, from the unknowns. They are zero outside the habitat."""
        fields = np.zeros((len(self.scales), self._inside.size))
        fields[:, self._inside] = x[self.unknown] * self.scales[:, None]
        return fields.reshape(len(fields), *self.on_grid.shape)

    def sizes(self, x: Array) -> Array:
        """What a change in each unknown is measured against: its variable's scale or largest."""
        return np.asarray(
            np.maximum(np.maximum.reduceat(np.abs(x), self.offsets), 1)[self.variable]
        )

    def _slack(self, x: Array, with_partials: bool) -> dict[Expr, float]:
        """For each variable, the differences that drift leaves unlimited in the Jacobian.

        A limiter has no derivative at a uniform state, and must not take one from its errors.
        """
        if not self._has_drift:
            return {}
        sizes = self.sizes(x)[self.offsets]
        spreads = np.maximum.reduceat(x, self.offsets) - np.minimum.reduceat(x, self.offsets)
        fractions = np.where(spreads < FLAT * sizes, self.slack_if_flat, _ROUNDING)
        slack = with_partials * fractions * sizes * self.scales
        return dict(zip(map(limiter_slack, self.on_grid.variables), slack, strict=True))

    def _run(
        self, x: Array, also: Literal["partials", "terms", None] = None, operations: Any = None
    ) -> tuple[Array, list[Array]]:
        """The right-hand side and, for each stage, the values of some further formulas."""
        pool = np.empty(self._pool)
        further = []
        values = self._values | self._slack(x, also == "partials")
        pool[: self.unknown.size] = (x[self.unknown] * self.scales[:, None]).ravel()
        for stage in self._stages:
            roots = stage.outputs + getattr(stage, also) if also else stage.outputs
            read = {variable: pool[indices] for variable, indices in stage.reads.items()}
            table = np.empty((len(roots), self.cells))
            for row, value in enumerate(evaluate(roots, values | read, operations)):
                table[row] = value
            outputs = table[: len(stage.outputs)].ravel()
            if stage.product is not None:
                outputs = stage.product @ outputs
            pool[stage.first : stage.first + outputs.size] = outputs
            if stage.mean is not None:
                pool[self.unknown.size + stage.mean] = outputs.mean()
            further.append(table[len(stage.outputs) :].ravel())
        return outputs[self._representatives] / self.scales[self.variable], further

    def rhs(self, x: Array, operations: Any = None) -> Array:
        """The right-hand side, in scaled units. `operations` replace those of `evaluate`."""
        return self._run(x, None, operations)[0]

    def terms(self, x: Array) -> Array:
        """The right-hand side as it would be if none of its terms cancelled."""
        sizes = self._run(x, "terms")[1][-1]
        return np.asarray(sizes[self._representatives] / self.scales[self.variable])

    def pointwise(self, roots: Sequence[Expr], x: Array) -> Array:
        """Parts of the equations that have no stencil, with a column for each cell."""
        on_grid = self.on_grid
        values = self._values | bind(
            "var", dict(zip(on_grid.variables, self.unpack(x), strict=True))
        )
        found = [on_grid.habitat(on_grid.evaluate(e, values)).ravel() for e in roots]
        return np.reshape(found, (len(roots), self.cells))

    def linearised(self, x: Array) -> tuple[Array, Jacobian]:
        """The right-hand side and its Jacobian, by the chain rule through the stages."""
        from scipy import sparse

        rhs, partials = self._run(x, "partials")
        if self._has_drift:
            rhs = self.rhs(x)  # without the slack
        n = self.size
        m = len(self._means)
        weights = np.append(np.repeat(self.scales, self.cells), np.ones(m))
        owners = np.append(self.unknown, n + np.arange(m))
        # The derivative of each entry of the pool, in the unknowns and the means.
        is_dense = self.unknown.size <= _LARGEST_DENSE
        derivatives: Any
        if is_dense:
            derivatives = np.eye(n + m)[owners] * weights[:, None]
        else:
            derivatives = sparse.csr_array((weights, owners, np.arange(len(owners) + 1)))
        right = np.zeros((m, n))
        for stage, values in zip(self._stages, partials, strict=True):
            block = stage.matrix(values, is_dense) @ derivatives
            if stage.product is not None:
                block = stage.product @ block
            if stage.mean is not None:
                row = np.ravel(block.sum(axis=0)) / self.cells
                right[stage.mean] = row[:n] + row[n:] @ right
            if stage is not self._stages[-1]:
                both = [derivatives, block]
                derivatives = np.vstack(both) if is_dense else sparse.vstack(both, format="csr")
        if n < self.unknown.size:
            block = block[self._representatives]
        if is_dense:
            block /= self.scales[self.variable, None]
            local, left = np.hsplit(block, [n])
        else:
            block.data /= np.repeat(self.scales[self.variable], np.diff(block.indptr))
            local = block[:, :n] if m else block
            left = block[:, n:].toarray() if m else np.empty((n, 0))
        return rhs, Jacobian(local, left, right, self.variable, self.factoriser)
