"""Clauses to statements, each with its domain; and which statements are not the model's."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from rdcore._language.expr import AXES
from rdcore._language.latex.derivatives import with_derivatives
from rdcore._language.latex.heads import NORMALS, Head, formal_arguments, head_of
from rdcore._language.latex.rows import Clause
from rdcore._language.latex.symbols import STARTS, read_symbol
from rdcore._language.latex.tree import SIGNS, Node, spanning, spelled, split

_ALL_TIMES = re.compile(r"t>=?(0|t_0)$|(0|t_0)<=?t|tin(..(0|t_0),|[RNZ]|{{)")
_IMPULSE = (
    "an impulse goes beside the equations, as in impulses=[rd.Impulse({'x': '(1 - p)*x'}, "
    "every='T')]. Remove it here."
)


@dataclass
class Statement:
    """The sides of a clause with '=' in it, and the clauses after it that say where it holds."""

    sides: list[list[Node]]
    first: Node
    domain: list[list[Node]] = field(default_factory=list)
    head: Head | None = None

    @property
    def is_equation(self) -> bool:
        return self.head is not None and self.head.kind != "definition"

    @property
    def region(self) -> set[str]:
        """Where in space it holds: the sets such as Ω or Ω_0, or else the bounds on x."""
        texts = list(map(spelled, self.domain))
        sets = re.findall(r"(?:\\setminus|\\backslash|partial)?Omega(?:_\w)?", " ".join(texts))
        return set(sets) or {each for each in texts if re.search("(^|[<=])x(<|>|in)", each)}

    @property
    def pauses(self) -> list[list[Node]]:
        """The clauses that leave out some times, as t ≠ nT does and t > 0 does not."""
        times = [each for each in self.domain if re.search("(^|[<=])t([<>!]|in)", spelled(each))]
        return [each for each in times if not _ALL_TIMES.match(spelled(each))]


def _is_domain(clause: Clause, following: Clause | None) -> bool:
    """Whether a clause with a relation is x ∈ Ω, t = nT, x = 0 or n = 1, 2, ..."""
    left, *rest = split(clause.nodes, "=")
    if not rest or any(each.kind == "relation" for each in left):
        return True
    is_list = following is not None and following.nodes[0].kind in ("digit", "dots")
    is_list = is_list and following is not None and not following.has_relation
    is_point = spelled(left) in list(AXES) and len(rest[0]) == 1 and clause.opener.kind != "row"
    return spelled(left) == "t" or is_point or (is_list and [n.kind for n in left] == ["letter"])


def _require_plain_domain(nodes: list[Node]) -> None:
    """Refuse the - b u t > 0 of a row that lacks a comma, lest its terms be lost."""
    sides = split(nodes, "relation", "=")
    if any(each.text == "in" for each in nodes):
        del sides[1:]
    for side in filter(None, sides):
        end = read_symbol(side, 0)[1] if side[0].kind in STARTS else 0
        if [each.kind for each in side[end:]] in ([], ["bracket"], ["call"]):
            return
    raise spanning(nodes).error(
        "this is neither an equation nor a domain such as t > 0. Put a comma before a domain, or "
        "remove this."
    )


def _is_part_of_domain(clause: Clause, following: Clause | None, before: list[list[Node]]) -> bool:
    """Whether a clause with no relation is the Ω of "in Ω", the x of x, y > 0 or the 2 of 1, 2."""
    if clause.opener.text in ("in", "on") or "Omega" in spelled(clause.nodes):
        return clause.nodes[0].kind not in SIGNS
    if following is not None and following.opener.kind == "," and clause.nodes[0].kind in STARTS:
        is_name = read_symbol(clause.nodes, 0)[1] == len(clause.nodes)
        if is_name and (not following.has_relation or _is_domain(following, None)):
            return True
    is_listed = bool(before) and clause.opener.kind == ","
    return is_listed and clause.nodes[0].kind in ("digit", "dots", *STARTS)


def statements(clauses: list[Clause]) -> list[Statement]:
    """The statements of one formula."""
    found: list[Statement] = []
    domain: list[list[Node]] = []  # what comes before the first statement belongs to it
    for clause, following in zip(clauses, [*clauses[1:], None], strict=False):
        if clause.has_relation and not _is_domain(clause, following):
            domain = [] if found else domain
            sides = split(clause.nodes, "=")
            if not all(sides):
                equals = next(each for each in clause.nodes if each.kind == "=")
                raise equals.error("'=' needs something on each side.")
            found.append(Statement(sides, clause.nodes[0], domain, head_of(*sides[:2])))
        elif clause.has_relation:
            _require_plain_domain(clause.nodes)
            domain.append(clause.nodes)
        elif _is_part_of_domain(clause, following, domain):
            domain.append(clause.nodes)
        else:
            raise spanning(clause.nodes).error(
                "this is not an equation, a domain or a number of one. If it continues the "
                r"formula before it, begin it with +, - or \times."
            )
    return found


def _has_point(nodes: list[Node]) -> bool:
    """Whether something is taken at one place or time, as in u(0, t), ∂u/∂n or u|_{x=0}."""
    for each in with_derivatives(nodes):
        if each.kind == "at" or (each.kind == "derivative" and each.text in NORMALS):
            return True
        if each.kind == "derivative" and _has_point(each.parts[0]):
            return True
        if each.kind == "bracket":
            arguments = split(each.parts[0], ",")
            is_point = any(spelled(one) not in (*AXES, "t") for one in arguments)
            if is_point and (
                len(arguments) > 1 or not re.search(r"[^^][-+]", spelled(arguments[0]))
            ):
                return True
    return False


def is_side_condition(statement: Statement, variables: Collection[str]) -> bool:
    """Whether this is an initial or a boundary condition. An impulse is refused."""
    left = statement.sides[0]
    domain = list(map(spelled, statement.domain))
    is_at_instants = any(re.match(r"t=(?!0$|t_0$)", each) for each in domain)
    if is_at_instants or re.search(r"\(\(.*(?<!\(\(0)\^\+", spelled(left)[:200]):
        raise statement.first.error(_IMPULSE)
    is_on_edge = any(re.search(r"partial|^Gamma|inGamma|^[txyz]=", each) for each in domain)
    head = statement.head
    if statement.is_equation:
        if is_on_edge:
            raise statement.first.error("an equation cannot hold on a boundary alone.")
        return False
    if head is not None and formal_arguments(head) is not None:
        stem = re.sub("_[xyz]+$", "", head.symbol.name)
        if stem not in variables:
            return is_on_edge
    return is_on_edge or _has_point(left)


def check_domain(statement: Statement, variables: Collection[str], index: str) -> None:
    """Refuse a domain that says more than where and when the whole model lives."""
    for clause in statement.domain:
        text = spelled(clause)
        subscripts = re.findall(r"_([a-z]{1,2})", spelled(statement.sides[0]))
        is_range = re.match(r"([a-z])(=|in)|1<=([a-z])", text)
        letter = is_range and (is_range[1] or is_range[3])
        if letter and letter not in (index, *AXES) and any(letter in each for each in subscripts):
            raise clause[0].error("a family of equations cannot be read. Write out each one.")
        if re.search(">=?0$", text) or not any(each.kind == "relation" for each in clause):
            continue
        position = 0
        while position < len(clause):
            if clause[position].kind not in STARTS:
                position += 1
                continue
            symbol, position = read_symbol(clause, position)
            if symbol.name in variables:
                raise symbol.token.error(
                    "an equation that holds only for some states cannot be read. Give its right "
                    r"side by \begin{cases}, or give an rd.Impulse with when=."
                )
