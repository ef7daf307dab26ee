"""The d that ends an integral, and the dt and dW of a stochastic equation."""

from __future__ import annotations

from dataclasses import replace

from rdcore._language.latex.derivatives import is_differential
from rdcore._language.latex.symbols import Names, Symbol, label, whole_symbol
from rdcore._language.latex.tree import Node, kind_at, spelled, split

_WIENER = ("W", "B", "w")


def _is_declared(node: Node, names: Names) -> bool:
    return bool(names.matches(Symbol(node.text, node.token)))


def _is_d(nodes: list[Node], index: int, names: Names) -> bool:
    """Whether this d begins a differential, and is not a factor of a product."""
    if not is_differential(nodes, index) or kind_at(nodes, index + 1) not in ("letter", "symbol"):
        return False
    is_product = _is_declared(nodes[index], names) and _is_declared(nodes[index + 1], names)
    return nodes[index].font == "upright" or not is_product


def _unjoined(nodes: list[Node]) -> list[Node]:
    return [replace(nodes[0], is_joined=False), *nodes[1:]] if nodes else []


def _integral(sign: Node, nodes: list[Node], names: Names) -> list[Node]:
    """An "integral" of the nodes after its sign, and those that are left over.

    Its `text` is the variables of integration, and its `parts` are the limits and the integrand.
    """
    limits: dict[str, list[Node]] = {}
    start = 0
    while kind_at(nodes, start) in ("_", "^"):
        limits[nodes[start].kind] = nodes[start].parts[0]
        start += 1
    ends = [index for index in range(start + 1, len(nodes)) if _is_d(nodes, index, names)]
    if not ends:
        raise sign.error(r"an integral ends with its variable, as in \int_0^h u(t - s) \,ds.")
    ends = [end for end in ends if nodes[end].font == "upright"] or ends
    # The first d that ends a term; the d of d s u(t - s) does not.
    last = next((end for end in ends if kind_at(nodes, end + 2) in ("", "+", "-")), ends[-1])
    first = last
    while first - 2 in ends and nodes[first - 1].text in ("x", "y"):
        first -= 2
    dummies = " ".join(each.text for each in nodes[first + 1 : last + 2 : 2])
    parts = (limits.get("_", []), limits.get("^", []), nodes[start:first])
    return [Node("integral", dummies, sign.token, parts), *_unjoined(nodes[last + 2 :])]


def with_integrals(nodes: list[Node], names: Names) -> list[Node]:
    """The nodes with each integral made one node."""
    result, *rest = split(nodes, "int")
    signs = [each for each in nodes if each.kind == "int"]
    for sign, after in zip(signs, rest, strict=True):
        result += _integral(sign, after, names)
    return result


def _wiener(symbol: Symbol | None, names: Names, time: str) -> str:
    """The plain name of the increment of W_1 or B_t; empty for any other symbol."""
    if symbol is None or symbol.base not in _WIENER or names.matches(symbol):
        return ""
    parts = [label(each) for each in split(symbol.subscript, ",") if spelled(each) != time]
    if symbol.power:
        parts.append(label(symbol.power.parts[0]))
    suffix = "_".join(each for each in (*parts, *symbol.marks) if each)
    name = "dW" + ("" if symbol.base == "W" else symbol.base) + (suffix and "_" + suffix)
    return name if name.isidentifier() else ""


def with_differentials(nodes: list[Node], names: Names, time: str) -> list[Node]:
    """The nodes with a "noise" for each white noise dW/dt, and given `time` for each dt and dW."""
    result = []
    index = 0
    while index < len(nodes):
        each = nodes[index]
        end = index + 1
        name = ""
        if each.kind == "derivative" and each.text == "t":
            operand = [part for part in each.parts[0] if spelled([part]) != "((t"]
            name = _wiener(whole_symbol(operand), names, "t")
        elif time and is_differential(nodes, index) and kind_at(nodes, end):
            end += 1
            while kind_at(nodes, end) in ("_", "^"):
                end += 1
            name = _wiener(whole_symbol(nodes[index + 1 : end]), names, time)
            name = "dt" if spelled(nodes[index + 1 : end]) == time else name
        if not name:
            result.append(each)
            index += 1
            continue
        result.append(Node("noise", name, each.token))
        index = end + (spelled(nodes[end : end + 1]) == "((t")
    return result
