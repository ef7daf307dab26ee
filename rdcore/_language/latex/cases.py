"""A value given by cases, as nested calls of `where`."""

from __future__ import annotations

import functools
import itertools
from typing import TYPE_CHECKING

import numpy as np

from rdcore._language.expr import COMPARISONS, Expr, leaf, node, substitute, walk
from rdcore._language.latex.tree import Node, kind_at, split, unspaced
from rdcore._language.numeric import evaluate

if TYPE_CHECKING:
    from rdcore._language.latex.reader import Reader

_OTHERWISE = ("otherwise", "else", "elsewhere")
_COMPARISONS = {"<": "lt", "<=": "le", "=": "eq", "!=": "ne", ">": "lt", ">=": "le"}
_MOST_COMPARED = 7  # quantities, whose every order is tried


def _compared(relation: str, left: Expr, right: Expr) -> Expr:
    sides = (right, left) if ">" in relation else (left, right)
    return node(_COMPARISONS[relation], *sides)


def _in_interval(reader: Reader, value: Expr, interval: list[Node], at: Node) -> Expr:
    ends = split(interval[0].parts[0], ",") if [n.kind for n in interval] == ["bracket"] else []
    if len(ends) != 2 or "{" in interval[0].text:
        raise at.error("a condition can name an interval, as in [a, b), but no other set.")
    tests = []
    for end, bracket, relation in zip(ends, interval[0].text, "><", strict=True):
        if kind_at(end, len(end) - 1) != "infty":
            tests.append(_compared(relation + "=" * (bracket == "["), value, reader.read(end, at)))
    if not tests:
        raise at.error(r"this always holds. Write \text{otherwise}.")
    return functools.reduce(functools.partial(node, "and"), tests)


def _chain(reader: Reader, nodes: list[Node], at: Node) -> Expr:
    """A comparison, a chain such as 0 < x ≤ 1, or a condition in brackets."""
    relations = [each for each in nodes if each.kind in ("relation", "=")]
    if not relations and [each.kind for each in nodes] == ["bracket"]:
        return condition(reader, nodes[0].parts[0], nodes[0])
    if not relations:
        raise (nodes or [at])[0].error(r"a case needs a comparison, or \text{otherwise}.")
    sides = split(nodes, "relation", "=")
    tests = []
    for relation, (left, right) in zip(relations, itertools.pairwise(sides), strict=True):
        value = reader.read(left, relation)
        if relation.text == "in":
            tests.append(_in_interval(reader, value, right, relation))
        elif relation.text in _COMPARISONS:
            tests.append(_compared(relation.text, value, reader.read(right, relation)))
        else:
            raise relation.error("a condition can compare numbers, or name an interval.")
    return functools.reduce(functools.partial(node, "and"), tests)


def condition(reader: Reader, nodes: list[Node], at: Node) -> Expr:
    """Comparisons joined by "and", "or" and commas."""
    joined = [
        Node(each.text, each.text, each.token) if each.text in ("and", "or") else each
        for each in nodes
        if each.kind != "prose" or each.text in ("and", "or")
    ]
    if {"or", ","} <= {each.kind for each in joined}:
        raise at.error("a comma beside 'or' is not clear. Write 'and' or 'or' in its place.")
    alternatives = []
    for alternative in split(joined, "or"):
        tests = [_chain(reader, each, at) for each in split(alternative, "and", ",")]
        alternatives.append(functools.reduce(functools.partial(node, "and"), tests))
    return functools.reduce(functools.partial(node, "or"), alternatives)


def _trimmed(nodes: list[Node]) -> list[Node]:
    """The nodes without spacing, and without punctuation at either end."""
    nodes = unspaced(nodes)
    kept = [i for i, each in enumerate(nodes) if each.kind not in (",", ";", ":", ".")]
    if kept and kind_at(nodes, kept[0] - 1) == ".":  # as in .5
        kept[0] -= 1
    return nodes[kept[0] : kept[-1] + 1] if kept else []


def _columns(row: list[Node]) -> tuple[list[Node], list[Node]]:
    """The value and the condition of a row."""
    start = row.index(unspaced(row)[0])
    ends = (i for i in range(start, len(row)) if row[i].kind in ("&", ",", "wide", "prose"))
    end = next(ends, len(row))
    return _trimmed(row[:end]), _trimmed(row[end:])


def _covers_all(tests: list[Expr]) -> bool:
    """Whether a test holds in every strict order of the quantities that they compare."""
    found = walk(tests, lambda each: each.op in COMPARISONS)
    sides = list(dict.fromkeys(s for each in found if each.op in COMPARISONS for s in each.args))
    if len(sides) > _MOST_COMPARED:
        return False
    ranks = np.array(list(itertools.permutations(range(len(sides))))).T
    stand_ins = {side: leaf("input", index) for index, side in enumerate(sides)}
    values = dict(zip(stand_ins.values(), ranks, strict=True))
    is_covered = np.any(evaluate(substitute(tests, stand_ins), values), axis=0)
    numbers = sorted((s for s in sides if s.op == "const"), key=lambda each: each.value)
    for low, high in itertools.pairwise(numbers):
        is_covered |= values[stand_ins[low]] > values[stand_ins[high]]  # no such order
    return bool(is_covered.all())


def piecewise(reader: Reader, cases: Node) -> Expr:
    """The value of a `cases` environment. The first row whose condition holds gives it."""
    rows = [_columns(row) for row in split(cases.parts[0], "row") if _trimmed(row)]
    if len(rows) < 2:
        raise cases.error("a value by cases needs two rows or more, each with its condition.")
    values = [reader.read(value, cases) for value, _ in rows]
    tests = [condition(reader, test, cases) for _, test in rows[:-1]]
    last = rows[-1][1]
    is_otherwise = len(last) == 1 and last[0].text in _OTHERWISE
    if not is_otherwise and not _covers_all([*tests, condition(reader, last, cases)]):
        problem = r"where none of these cases holds, the last is taken. Write \text{otherwise}."
        reader.scope.doubts.append(str(cases.error(problem)))
    value = values[-1]
    for test, chosen in zip(reversed(tests), reversed(values[:-1]), strict=True):
        value = node("where", test, chosen, value)
    return value
