"""The many ways to print a derivative, each made one node.

A "derivative" has its axes in `text`, as in "x x", and its operand in `parts`. If that is empty, it
is an operator that acts on what follows.
"""

from __future__ import annotations

from dataclasses import replace

from rdcore._language.latex.tree import Node, kind_at, spelled

_ORDERS = {"1": 1, "2": 2, "3": 3, "4": 4}
_PLAIN_AXES = ("t", "x", "y", "z", "tau", "T", "s", "xi")  # after a d that might be a parameter


def is_differential(nodes: list[Node], index: int) -> bool:
    """Whether a d or a ∂ stands here, without a subscript."""
    kind = kind_at(nodes, index)
    is_d = kind == "letter" and nodes[index].text == "d" and nodes[index].font != "italic"
    return (is_d or kind == "partial") and kind_at(nodes, index + 1) != "_"


def _order(nodes: list[Node], index: int) -> tuple[int, int]:
    """The exponent that may stand at `index`, and the index after it."""
    if kind_at(nodes, index) == "^" and spelled(nodes[index].parts[0]) in _ORDERS:
        return _ORDERS[spelled(nodes[index].parts[0])], index + 1
    return 1, index


def _denominator(nodes: list[Node], index: int) -> tuple[list[str], int]:
    """The axes of ∂x² or ∂x ∂y, and the index after them."""
    axes: list[str] = []
    while is_differential(nodes, index) and kind_at(nodes, index + 1) in (
        "letter",
        "symbol",
        "accent",
    ):
        axis = nodes[index + 1]
        name = spelled(axis.parts[0]) if axis.text == "vec" else spelled([axis])
        if nodes[index].kind == "letter" and name not in (*_PLAIN_AXES, "n"):
            break
        order, index = _order(nodes, index + 2)
        axes += [name] * order
    return axes, index


def _quotient(numerator: list[Node], axes: list[str]) -> Node | None:
    """The derivative with this numerator, if its order is that of the denominator."""
    if not axes or not is_differential(numerator, 0):
        return None
    order, start = _order(numerator, 1)
    operand = numerator[start:]
    if order != len(axes) or any(each.kind in ("+", "-") for each in operand):
        return None
    if operand:
        operand = [replace(operand[0], is_joined=False), *operand[1:]]
    return Node("derivative", " ".join(axes), numerator[0].token, (operand,))


def _slashed(nodes: list[Node], start: int) -> tuple[Node | None, int]:
    """Match du/dt or ∂²u(x, t)/∂x²."""
    slash = _order(nodes, start + 1)[1]
    if kind_at(nodes, slash) in ("letter", "symbol", "accent", "bracket"):
        slash += 1
    while kind_at(nodes, slash) in ("_", "bracket") or (
        kind_at(nodes, slash) and nodes[slash].is_joined and slash < start + 20
    ):
        slash += 1
    if kind_at(nodes, slash) != "/":
        return None, start
    axes, end = _denominator(nodes, slash + 1)
    return _quotient(nodes[start:slash], axes), end


def _subscripted(nodes: list[Node], start: int) -> tuple[Node | None, int]:
    """Match ∂_t, ∂_{xx} or ∂²_x."""
    order, index = _order(nodes, start + 1)
    if kind_at(nodes, index) != "_":
        return None, start
    axes = [each.text for each in nodes[index].parts[0]]
    if order == 1:
        order, end = _order(nodes, index + 1)
    else:
        end = index + 1
    if len(axes) == 1:
        axes *= order
    elif order not in (1, len(axes)) or not axes:
        return None, start
    return Node("derivative", " ".join(axes), nodes[start].token, ([],)), end


def _match(nodes: list[Node], start: int) -> tuple[Node | None, int]:
    """The derivative that begins at `start`, if any, and the index after it."""
    first = nodes[start]
    if first.kind == "fraction":
        axes, end = _denominator(first.parts[1], 0)
        return _quotient(first.parts[0], axes if end == len(first.parts[1]) else []), start + 1
    if first.kind == "accent" and first.text in ("dot", "ddot"):
        end = start + 1
        while kind_at(nodes, end) == "_" or spelled(nodes[end : end + 1]) in ("^*", "^star"):
            end += 1
        operand = [*first.parts[0], *nodes[start + 1 : end]]
        return Node(
            "derivative", "t" if first.text == "dot" else "t t", first.token, (operand,)
        ), end
    if first.kind == "partial" and (found := _subscripted(nodes, start))[0]:
        return found
    return _slashed(nodes, start) if is_differential(nodes, start) else (None, start)


def with_derivatives(nodes: list[Node]) -> list[Node]:
    """The nodes with each derivative among them, though not within them, made one node."""
    result = []
    index = 0
    while index < len(nodes):
        derivative, end = _match(nodes, index)
        result.append(derivative or nodes[index])
        index = end if derivative else index + 1
    return result
