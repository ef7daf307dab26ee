"""A bracket after a name: a product u(1 - u), a place u(x, t), a delay u(t - 1) or a call f(u)."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from rdcore._language.delays import lag_of
from rdcore._language.expr import AXES, STATE, TIME, Expr, leaf, node, values_of
from rdcore._language.latex.forms import called
from rdcore._language.latex.operators import operand
from rdcore._language.latex.tree import SIGNS, Node, kind_at, spelled, split

if TYPE_CHECKING:
    from rdcore._language.latex.reader import Reader
    from rdcore._language.latex.scope import Scope

_CHANGING = ("variable", "definition", "argument")
_STARS = ("*", r"\ast", r"\star")
_NEAR = 8  # nodes
_POSITIONS = (*AXES, "vecx", "vecr")


def _is_position(nodes: list[Node], scope: Scope) -> bool:
    text = spelled(nodes)
    is_vector = text in ("x", "r") and nodes[0].font == "bold"
    return is_vector or (text in _POSITIONS and text not in scope.kinds)


def _moments(bracket: Node, scope: Scope) -> list[list[Node]]:
    """The arguments in a bracket, other than those that say "here"."""
    return [each for each in split(bracket.parts[0], ",", ";") if not _is_position(each, scope)]


def is_place(bracket: Node, scope: Scope) -> bool:
    """Whether this is (t), (x, t) or the like, which say only "here and now"."""
    is_round = bracket.kind == "bracket" and bracket.text == "(("
    return is_round and list(map(spelled, _moments(bracket, scope))) in ([], [scope.time])


def skip_place(reader: Reader, value: Expr) -> None:
    """Take the (x, t) of u_x(x, t) or (uv)(x, t), and refuse a (t - τ) there."""
    if reader.next != "bracket" or not value.depends & STATE:
        return
    bracket = reader.nodes[reader.index]
    if is_place(bracket, reader.scope):
        reader.take()
    elif reader.scope.step is None and spelled([bracket]).startswith(f"(({reader.scope.time}-"):
        raise bracket.error(
            r"this may be a factor or a time. Delay each name by itself, or write \cdot before it."
        )


def _call(reader: Reader, name: Node, bracket: Node | None) -> Expr:
    """A call of a function. Without a bracket, it has the arguments of its definition."""
    scope = reader.scope
    if bracket is not None:
        reader.take()
        args = [reader.read(each, bracket) for each in split(bracket.parts[0], ",", ";")]
        return called(name.text, *args)
    own = scope.signatures.get(name.text, [])
    is_star = reader.next in ("*", "star") and reader.nodes[reader.index].token.text in _STARS
    if is_star and len(own) == 1 and own[0] not in scope.kinds:
        star = reader.take()
        if star.token.text == "*" and own == ["x"]:
            problem = r"this is read as a convolution. Write \ast for one, and \cdot for a product."
            scope.doubts.append(str(star.error(problem)))
        scope.kernels.setdefault(name.text, True)
        return called("convolve", leaf("param", name.text), operand(reader, star))
    if not own or not all(each in scope.kinds or each in (*AXES, "t") for each in own):
        raise name.error(f"{name.text} is a function: give its arguments in brackets.")
    return called(name.text, *(leaf("var", each) for each in own))


def _past(reader: Reader, name: Node, bracket: Node) -> Expr | None:
    """The value at another time, if that is what the bracket gives; None if it is a factor."""
    moments = _moments(bracket, reader.scope)
    has_place = len(split(bracket.parts[0], ",", ";")) > 1
    if len(moments) > 1:
        raise bracket.error("a value at another place cannot be read; only x, y, z and a time can.")
    moment = reader.read(moments[0], bracket)
    first = reader.scope.resolved(moments[0])
    is_sum = any(each.kind in SIGNS for each in first)
    begins_with_time = first[0].text == reader.scope.time and kind_at(first, 1) in ("", *SIGNS)
    is_delay = lag_of(moment) is not None
    dummies = values_of([moment], "dummy")
    if begins_with_time or moment.op == "dummy" or (has_place and (is_delay or dummies)):
        return node("past", moment, value=name.text)
    if is_delay and (bracket.is_braced or not is_sum):
        return node("past", moment, value=name.text)
    begins_with_dummy = leaf("dummy", first[0].text) in moment.args
    is_other_time = moment.depends & TIME and not is_sum  # such as u(⌊t⌋)
    if is_delay or has_place or begins_with_dummy or is_other_time:
        raise bracket.error(
            f"this may be a factor or a time. Write a past value as {name.text}(t - …), and a "
            r"product with \cdot."
        )
    _require_factor(name, bracket, first)
    return None


def _require_factor(name: Node, bracket: Node, inside: list[Node]) -> None:
    """Refuse D(u) and u(0), whose brackets a product would not need."""
    kinds = [each.kind for each in inside if each.kind != "bracket" or each.text != "(("]
    is_lone = kinds in (["name"], ["time"], ["number"], ["indexed"])
    if (is_lone and spelled(inside[1:]) in ("", "((t")) or "," in kinds:
        raise bracket.error(
            f"{name.text} is not a function. If it should be, define {name.text}(…) = … in the "
            f"text or give a Table; for a constant or a product, leave out the brackets."
        )


def _is_beside_its_delay(reader: Reader, bracket: Node) -> bool:
    """Whether this is the first bracket of β(t - τ) S(t - τ)."""
    text = spelled([bracket])
    near = reader.nodes[max(0, reader.index - _NEAR) : reader.index + _NEAR]
    return text.startswith("((t-") and any(
        reader.scope.kinds.get(before.text) == "variable" and spelled([each]) == text
        for before, each in itertools.pairwise(near)
    )


def with_arguments(reader: Reader, name: Node) -> Expr:
    """The value of a name, with the bracket after it unless that is a factor."""
    scope = reader.scope
    kind = scope.kinds.get(name.text, "built-in")
    bracket = reader.nodes[reader.index] if reader.next == "bracket" else None
    value = leaf("var" if kind in _CHANGING else "dummy" if kind == "dummy" else "param", name.text)
    if kind == "function" and not (len(reader.nodes) == 1 and reader.anchor.text == "convolve"):
        return _call(reader, name, bracket)
    if bracket is None:
        return value
    inside = bracket.parts[0]
    if scope.step is not None and kind in _CHANGING and is_index(bracket, scope):
        reader.take()
        return leaf("var", scope.indexed(name, _moments(bracket, scope)[0]).text)
    if bracket.text != "((":
        return value
    is_now = is_place(bracket, scope) and scope.kinds.get(scope.time) != "argument"
    if is_now and (kind in _CHANGING or (kind == "array" and not _moments(bracket, scope))):
        reader.take()
        return value
    if kind in _CHANGING and scope.step is None:
        past = _past(reader, name, bracket)
        if past is not None:
            reader.take()
        return past or value
    _require_factor(name, bracket, scope.resolved(inside))
    if _is_beside_its_delay(reader, bracket):
        raise bracket.error(
            f"this may be a factor, or a past value of {name.text}, which is a constant. Leave "
            r"it out, or write \cdot before it."
        )
    return value


def is_index(bracket: Node, scope: Scope) -> bool:
    """Whether this is the (n - 1) or [n] of a map."""
    moments = _moments(bracket, scope)
    return len(moments) == 1 and spelled(moments[0][:1]) == scope.time
