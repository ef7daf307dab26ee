"""The left side of a statement: what it declares."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from rdcore._language.expr import AXES
from rdcore._language.latex.derivatives import is_differential, with_derivatives
from rdcore._language.latex.symbols import STARTS, Symbol, label, read_symbol, whole_symbol
from rdcore._language.latex.tree import SIGNS, Node, kind_at, spelled, split

NORMALS = ("n", "nu", "eta")  # what papers call the outward normal

_INDEX = re.compile(r"([a-z])([-+][0-9]{1,3})?")


@dataclass(frozen=True)
class Head:
    """A left side: of a "rate", a "differential" (du = ...), a "map" or a "definition"."""

    kind: str
    symbol: Symbol
    brackets: list[Node] = field(default_factory=list)  # after the symbol: none, or its arguments
    time: str = ""  # the independent variable, or the index
    step: int | None = None  # of a map: the k of x_{n+k}
    nodes: list[Node] = field(default_factory=list)  # of a rate: the whole, with a node "rate"


def _named(nodes: list[Node], start: int = 0) -> tuple[Symbol | None, list[Node], int]:
    """The symbol at `start`, as in N, N(t), (N) or [N]; its arguments; and the index after them."""
    if kind_at(nodes, start) in STARTS:
        first, end = read_symbol(nodes, start)
        symbol: Symbol | None = first
    elif kind_at(nodes, start) == "bracket":
        end = start + 1
        symbol, brackets, length = _named(nodes[start].parts[0])
        if length < len(nodes[start].parts[0]):
            return None, [], start
        if brackets:
            return symbol, brackets, end
    else:
        return None, [], start
    if symbol is None or symbol.power:
        return None, [], start
    brackets = nodes[end : end + 1] if kind_at(nodes, end) == "bracket" else []
    return symbol, brackets, end + len(brackets)


def _rate(nodes: list[Node], start: int, end: int, head: Head) -> Head:
    """The head of an equation whose time derivative is nodes[start:end], and any (t) after it."""
    if not head.brackets and kind_at(nodes, end) == "bracket":
        head = replace(head, brackets=[nodes[end]])
        end += 1
    return replace(head, nodes=[*nodes[:start], Node("rate", "", head.symbol.token), *nodes[end:]])


def _explicit_rate(nodes: list[Node]) -> Head | None:
    """Find du/dt, ∂_t u or a dotted u among other terms."""
    for index, each in enumerate(nodes):
        axes = each.text.split()
        if each.kind != "derivative" or all(axis in (*AXES, *NORMALS) for axis in axes):
            continue
        if len(axes) > 1:
            raise each.error("only first derivatives in time can be read. Add a variable for each.")
        operand = each.parts[0]
        symbol, brackets, end = _named(operand) if operand else _named(nodes, index + 1)
        if symbol is None or (operand and end < len(operand)):
            raise each.error("a time derivative is of one variable. Give this a name of its own.")
        head = Head("rate", symbol, brackets, axes[0])
        return _rate(nodes, index, index + 1 if operand else end, head)
    return None


def _without_rate(symbol: Symbol) -> Symbol | None:
    """The u of u', u_t, u_{1t} or u_{h,t}."""
    text = label(symbol.subscript)
    if symbol.marks.count("prime") > 1 or text == "tt":
        raise symbol.token.error("only first derivatives in time can be read. Add a variable.")
    if "prime" in symbol.marks:
        return replace(symbol, marks=tuple(each for each in symbol.marks if each != "prime"))
    if re.fullmatch(r"([0-9]*|.+_)t", text):
        return replace(symbol, subscript=symbol.subscript[: -1 - text.endswith("_t")])
    return None


def _marked_rate(nodes: list[Node]) -> Head | None:
    """Find u', u_t or (u_1)_t among other terms."""
    index = 0
    while index < len(nodes):
        symbol, brackets, end = _named(nodes, index)
        if symbol and nodes[index].kind == "bracket":
            if spelled(nodes[end : end + 1]) in ("_t", "'"):
                return _rate(nodes, index, end + 1, Head("rate", symbol, brackets, "t"))
        elif symbol and (variable := _without_rate(symbol)):
            return _rate(nodes, index, end, Head("rate", variable, brackets, "t"))
        index = max(end - len(brackets), index + 1)
    return None


def _indexed(symbol: Symbol, brackets: list[Node], right: list[Node]) -> Head | None:
    """Match x_{n+1}, x_{1,n+1}, x(n+1), x[n+1], or x_n where the right side has x_{n-1}."""
    last = split(symbol.subscript, ",")[-1]
    variable = replace(symbol, subscript=symbol.subscript[: -len(last) - 1])
    if match := _INDEX.fullmatch(spelled(last)):
        earlier = rf"_([^_]+,)?{match[1]}-[0-9]"
        if match[2] or re.search(earlier, spelled(right)):
            return Head("map", variable, brackets, match[1], int(match[2] or 0))
    for argument in split(brackets[0].parts[0], ",") if brackets else []:
        if (match := _INDEX.fullmatch(spelled(argument))) and match[2] and int(match[2]) > 0:
            return Head("map", symbol, [], match[1], int(match[2]))
    return None


def _differential(nodes: list[Node], right: list[Node]) -> Head | None:
    """Match the dX of dX = f dt + g dW."""
    if len(nodes) < 2 or not is_differential(nodes, 0) or not re.search("dt|d[WB]", spelled(right)):
        return None
    symbol, brackets, end = _named([replace(nodes[1], is_joined=False), *nodes[2:]])
    if symbol is None or end < len(nodes) - 1:
        return None
    return Head("differential", _without_rate(symbol) or symbol, brackets, "t")


def head_of(left: list[Node], right: list[Node]) -> Head | None:
    """What a left side declares, or None if it has none of the forms."""
    nodes = with_derivatives(left)
    if [each.kind for each in nodes] == ["fraction"]:  # a rate per head, as in N'/N
        numerator, denominator = nodes[0].parts
        divisor = [
            Node("/", "/", nodes[0].token),
            Node("bracket", "[[", nodes[0].token, (denominator,)),
        ]
        if not any(each.kind in SIGNS for each in numerator):
            nodes = with_derivatives(numerator) + divisor
    symbol, brackets, end = _named(nodes)
    if end < len(nodes):
        symbol = None
    found = (
        _explicit_rate(nodes)
        or _differential(nodes, right)
        or (_indexed(symbol, brackets, right) if symbol else None)
        or _marked_rate(nodes)
    )
    return found or (Head("definition", symbol, brackets) if symbol else None)


def formal_arguments(head: Head) -> list[str] | None:
    """The names in the brackets of f(u, v) or f(u(t)), or None if they are not all names."""
    names = []
    for each in split(head.brackets[0].parts[0], ",", ";") if head.brackets else []:
        symbol = whole_symbol(each[:-1] if kind_at(each, len(each) - 1) == "bracket" else each)
        if symbol is None or symbol.power:
            return None
        names.append(symbol.name)
    return names
