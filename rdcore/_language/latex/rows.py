"""The rows and columns of a display, joined or split into clauses."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from rdcore._language.latex.tree import OPERATORS, SEPARATORS, Node, kind_at, spelled

_RELATIONS = ("=", "relation")
_PUNCTUATION = (",", ";", ".", ":", "prose")
_TAG = re.compile(r"[A-Z]?[0-9.]+[a-z]?|[ivx]+|[a-z]")


@dataclass
class Clause:
    """What lies between two commas or wide spaces: u' = f, or x ∈ Ω, or a mere Ω."""

    nodes: list[Node]
    opener: Node  # the separator before it
    has_relation: bool = False

    def extend(self, nodes: list[Node]) -> None:
        self.nodes += nodes
        self.has_relation |= any(each.kind in _RELATIONS for each in nodes)

    @property
    def is_open(self) -> bool:
        """Whether it ends with an operator, so that it must go on."""
        return self.nodes[-1].kind in (*OPERATORS, *_RELATIONS)


def _flattened(nodes: list[Node]) -> list[Node]:
    """The nodes with each environment opened, except for `cases` that give a value."""
    result: list[Node] = []
    is_right_side = False
    for each in nodes:
        if _is_aside(each) and kind_at(result, len(result) - 1) in (*SEPARATORS, ","):
            result += [replace(each, kind=",", parts=()), *each.parts[0]]
            continue
        if each.kind != "environment" or (
            is_right_side and each.text == "cases" and _is_value(each)
        ):
            if each.kind == "row":
                is_right_side = False
            is_right_side |= each.kind in ("=", *OPERATORS)
            result.append(each)
            continue
        _drop_title(result)
        result.append(Node("row", "row", each.token))
        result += _flattened(each.parts[0])
        while result[-1].kind in SEPARATORS and len(result) > 1:
            result.pop()
        result.append(Node("wide", "wide", each.token))
    return result


def _is_aside(node: Node) -> bool:
    """Whether this is a domain in brackets, such as (t > 0)."""
    return node.kind == "bracket" and any(each.kind in _RELATIONS for each in node.parts[0])


def _is_value(cases: Node) -> bool:
    """Whether the first column holds values, not equations."""
    ends = ("=", "&", ",", "prose", "wide", "row", "relation")
    kinds = [each.kind for each in cases.parts[0] if each.kind != "gap"]
    while kinds[:1] == ["&"]:
        del kinds[0]
    return next((kind for kind in kinds if kind in ends), "") != "="


def _drop_title(before: list[Node]) -> None:
    """Remove the (P) or (S): that names a system."""
    last = len(before)
    while kind_at(before, last - 1) in (":", "gap", "wide", "&"):
        last -= 1
    first = last - 1
    while kind_at(before, first - 1) in ("gap", "wide", "&"):
        first -= 1
    if kind_at(before, last - 1) == "bracket" and kind_at(before, first - 1) in ("", "row"):
        del before[first:]


def _is_typed_gap(node: Node) -> bool:
    return node.kind == "gap" and node.token.text != "\n"


def _pieces(nodes: list[Node]) -> list[Clause]:
    """What lies between all the separators. Each piece keeps the strongest one before it."""
    strength = (*SEPARATORS, *_PUNCTUATION).index
    pieces: list[Clause] = []
    opener: Node | None = Node("row", "row", nodes[0].token)
    for index, each in enumerate(nodes):
        is_decimal_point = each.kind == "." and kind_at(nodes, index + 1) == "digit"
        if _is_typed_gap(each) and index and _is_typed_gap(nodes[index - 1]):
            each = replace(each, kind="wide")
        if each.kind in (*SEPARATORS, *_PUNCTUATION) and not is_decimal_point:
            if opener is None or strength(each.kind) > strength(opener.kind):
                opener = each
            continue
        if opener is not None:
            pieces.append(Clause([], opener))
            opener = None
        pieces[-1].extend([each])
    return pieces


def _continues(clause: Clause, piece: Clause, following: Clause | None) -> bool:
    """Whether `piece` is more of `clause`."""
    first = piece.nodes[0].kind
    separator = piece.opener.kind
    if separator in _PUNCTUATION:  # a comma may stray to the end of a broken line
        return first in OPERATORS and clause.has_relation and not piece.has_relation
    if clause.is_open or first in _RELATIONS:
        return True
    if not clause.has_relation:
        return separator != "row"
    if first in OPERATORS:
        return not piece.has_relation or separator == "gap"
    is_left_side = following is not None and following.nodes[0].kind in _RELATIONS
    return separator == "gap" and not piece.has_relation and not is_left_side


def _is_tag(piece: Clause) -> bool:
    """Whether this is a typed number or caption, such as (2.1) or \\text{(prey)}."""
    if piece.opener.kind not in ("wide", "&", ",", ".") or len(piece.nodes) > 1:
        return False
    inside = piece.nodes[0].parts[0] if piece.nodes[0].kind == "bracket" else []
    is_text = bool(inside) and all(each.font == "upright" for each in inside)
    return is_text or _TAG.fullmatch(spelled(inside)) is not None


def clauses(nodes: list[Node]) -> list[Clause]:
    """The clauses of one formula, in order."""
    nodes = _flattened(nodes)
    pieces = _pieces(nodes) if nodes else []
    found: list[Clause] = []
    for piece, following in zip(pieces, [*pieces[1:], None], strict=False):
        if found and found[-1].has_relation and not found[-1].is_open and _is_tag(piece):
            continue
        if found and _continues(found[-1], piece, following):
            found[-1].extend(piece.nodes)
        else:
            found.append(piece)
    return found
