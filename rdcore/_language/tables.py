"""A call of a table, such as rain(t), as an expression.

The node is table(formula, parameter, argument, cell). Its value is that of guard(formula,
parameter, argument), which is the formula, or NaN outside the table. The formula is plain
arithmetic on the entries of table_data.py, so derivatives and rounding errors need no rules of
their own. It finds its piece by a staircase, which makes each point a switch: a jump for steps,
and otherwise a kink.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rdcore._base.checks import Array
from rdcore._language import jumps
from rdcore._language.expr import ZERO, Expr, const, fold, leaf, node, rebuild, walk
from rdcore._language.intervals import Interval, hull, point, select
from rdcore._language.operations import NamedFunction
from rdcore._language.table_data import DEGREES, Header, in_first_period, read, width
from rdcore._language.tokens import Token

CELL = leaf("array", "cell number")  # in the order in which a map is stored


def cell_numbers(shape: tuple[int, ...]) -> Array:
    """The value of `CELL`."""
    return np.arange(math.prod(shape), dtype=float).reshape(shape)


@dataclass(frozen=True)
class TableForm(NamedFunction):
    """All that equations know of a table. Another table of the same form compiles nothing."""

    kind: str
    is_periodic: bool
    has_maps: bool

    def of(self, token: Token, args: Sequence[Expr]) -> Expr:
        return self(*args)

    def __call__(self, x: Expr, cell: Expr = CELL) -> Expr:
        """The table's value at x."""
        cell = cell if self.has_maps else ZERO
        return node("table", self._formula(x, cell), self._param, x, cell, value=self)

    @property
    def _param(self) -> Expr:
        return leaf("param", self.name)

    def _entry(self, index: Expr | int) -> Expr:
        return read(self._param, index)

    def _piece(self, x: Expr) -> Expr:
        """The number of the piece that holds x. It counts on through later periods."""
        position = node("position", self._param, x)
        if self.kind == "step":
            return jumps.floor(position)
        return node("piece", position, value=self.kind)

    def _in_first_period(self, piece: Expr) -> tuple[Expr, Expr]:
        return in_first_period(self._param, piece) if self.is_periodic else (piece, ZERO)

    def _control(self, number: Expr, cell: Expr) -> Expr:
        offset = number * self._entry(Header.CELLS) if self.has_maps else number
        return self._entry(offset + self._entry(Header.CONTROLS) + cell)

    def _formula(self, x: Expr, cell: Expr) -> Expr:
        """De Casteljau's algorithm, which keeps a value's sign and a flat stretch exactly."""
        degree = DEGREES[self.kind]
        piece, shift = self._in_first_period(self._piece(x))
        values = [self._control(max(degree, 1) * piece + j, cell) for j in range(degree + 1)]
        start = self._entry(piece + Header.POINTS) + shift
        end = self._entry(piece + (Header.POINTS + 1)) + shift
        fraction = (x - start) / (end - start)
        while len(values) > 1:
            values = [a + fraction * (b - a) for a, b in itertools.pairwise(values)]
        return values[0]

    def points_within(self, x: Interval) -> Expr:
        """How many of the table's points lie in an interval."""
        low, high = (node("floor", node("position", self._param, end)) for end in x)
        return high - low

    def bounds(self, x: Interval, cell: Interval) -> Interval:
        """Each piece is monotone, so the extremes lie at the interval's ends or at points."""
        if x.is_point and cell.is_point:
            return point(self(x.low, cell.low))
        whole = Interval(self._entry(Header.LEAST), self._entry(Header.MOST))
        if not cell.is_point:
            return whole
        first = self._entry(Header.FIRST)
        last = self._entry(Header.LAST)
        x = Interval(*(node("min", node("max", end, first), last) for end in x))
        ends = [self(end, cell.low) for end in x]
        piece, _ = self._in_first_period(node("floor", node("position", self._param, x.high)))
        at_point = self._control(max(DEGREES[self.kind], 1) * piece, cell.low)
        count = self.points_within(x)
        wider = select(node("eq", count, const(1)), hull(*ends, at_point), whole)
        return select(node("eq", count, ZERO), hull(*ends), wider)


def without_formulas(roots: Sequence[Expr]) -> list[Expr]:
    """The roots with only the form and the argument of each call, for what treats it as a whole."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        return rebuild(old, [ZERO, ZERO, *args[2:]] if old.op == "table" else args)

    return fold(roots, visit)


def as_sigmoids(roots: Sequence[Expr]) -> list[Expr]:
    """The roots with a smooth curve of like sizes, in argument and value, for each table."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op != "table":
            return rebuild(old, args)
        _, table, x, _ = args
        least, most = (node("abs", read(table, end)) for end in (Header.LEAST, Header.MOST))
        middle = read(table, read(table, Header.PIECES) / 2 + Header.POINTS)
        size = node("max", node("abs", middle), width(table, ZERO))
        return node("max", least, most) * node("tanh", x / size)

    return fold(roots, visit) if table_calls(roots) else list(roots)


def tables_of_maps(roots: Iterable[Expr]) -> list[str]:
    """The names of the tables through which the roots vary from cell to cell."""
    return [call.value.name for call in table_calls(roots) if call.args[3] is CELL]


def table_calls(roots: Iterable[Expr]) -> list[Expr]:
    """The calls of tables, with inner ones first."""
    return [each for each in walk(roots) if each.op == "table"]
