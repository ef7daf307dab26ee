"""The notations of papers on a right side, turned into the tokens that the parser knows.

These are Δu, u(x, t), u_xx and ∂²u/∂x². None applies where the user's own names give the same
characters a meaning. A derivative in space becomes a "partial" token, such as ∂_xx.
"""

from __future__ import annotations

import re
from collections.abc import Container
from dataclasses import dataclass, replace

from rdcore._language.tokens import BRACKETS, Token, bracketed, outside_brackets

_LONGEST_PART = 8  # tokens, of the numerator or the denominator of a derivative
_LONGEST_ARGUMENTS = 200  # tokens


@dataclass(frozen=True)
class Names:
    """What a statement's words stand for."""

    declared: Container[str]
    fields: Container[str]  # the variables and the definitions without arguments

    def are_axes(self, letters: str) -> bool:
        return bool(letters) and all(c in "xyz" and c not in self.declared for c in letters)

    def subscripted(self, word: str) -> tuple[str, str] | None:
        """The field and the axes of a word such as `u_xx`."""
        stem, _, axes = word.rpartition("_")
        is_derivative = word not in self.declared and stem in self.fields and self.are_axes(axes)
        return (stem, axes) if is_derivative else None


def group_at(tokens: list[Token], start: int, longest: int | None = None) -> list[Token]:
    """The bracket that opens at `start`, with what it holds; or nothing if none opens there."""
    depth = 0
    for place in range(start, min(len(tokens), start + (longest or len(tokens)))):
        depth += (tokens[place].kind in BRACKETS) - (tokens[place].kind in BRACKETS.values())
        if depth <= 0:
            return tokens[start : place + 1] if place > start else []
    return []


def _last_group(tokens: list[Token]) -> int:
    """Where the bracket that ends the tokens opens, or their length if none ends them."""
    depth = 0
    for place in reversed(range(max(0, len(tokens) - _LONGEST_ARGUMENTS), len(tokens))):
        depth += (tokens[place].kind in BRACKETS.values()) - (tokens[place].kind in BRACKETS)
        if depth <= 0:
            return place if place < len(tokens) - 1 else len(tokens)
    return len(tokens)


def _split_laplacians(tokens: list[Token], names: Names) -> list[Token]:
    """Read the Δ in `Δu` and `d1Δu` as the operator, unless the whole is a declared name."""
    result = []
    for token in tokens:
        if token.kind != "name" or "Δ" not in token.text or token.text in names.declared:
            result.append(token)
            continue
        for part in re.finditer("Δ|[^Δ]+", token.text):
            kind = "Δ" if part.group() == "Δ" else "name"
            start = token.start + part.start()
            end = token.start + part.end()
            result.append(replace(token, kind=kind, text=part.group(), start=start, end=end))
    return result


def _moment(group: list[Token], names: Names) -> list[Token] | None:
    """Of arguments such as (x, y, t - tau), the one that is no coordinate."""
    inside = group[1:-1]
    commas = [place for place in outside_brackets(inside) if inside[place].kind == ","]
    ends = zip([-1, *commas], [*commas, len(inside)], strict=True)
    parts = [inside[before + 1 : after] for before, after in ends]
    rest = [part for part in parts if not (len(part) == 1 and _is_axis(part[0], names))]
    return rest[0] if commas and len(rest) == 1 and rest[0] else None


def _is_axis(token: Token, names: Names) -> bool:
    return len(token.text) == 1 and names.are_axes(token.text)


def _partial(axes: str, at: Token, operand: list[Token]) -> list[Token]:
    return bracketed([at.standing_for("partial", f"∂_{axes}"), *operand])


def _read_subscripts(tokens: list[Token], names: Names) -> list[Token]:
    """Read u_xx, u_x(x, t), (D*u_x)_x and ∂_x u."""
    result: list[Token] = []
    place = 0
    while place < len(tokens):
        token = tokens[place]
        place += 1
        axes = token.text.removeprefix("_")
        is_subscript = bool(result) and token.text not in names.declared and names.are_axes(axes)
        if found := names.subscripted(token.text):
            group = group_at(tokens, place, _LONGEST_ARGUMENTS)
            arguments = group if _moment(group, names) else []
            place += len(arguments)
            result += _partial(found[1], token, [token.standing_for("name", found[0]), *arguments])
        elif is_subscript and result[-1].kind == "∂":
            result[-1] = result[-1].standing_for("partial", f"∂_{axes}")
        elif is_subscript and axes != token.text and (start := _last_group(result)) < len(result):
            if start and result[start - 1].kind == "name":  # the bracket is that of a call
                start -= 1
            result[start:] = _partial(axes, result[start], result[start:])
        else:
            result.append(token)
    return result


def _run_together(tokens: list[Token]) -> str:
    return "".join("^" + each.text if each.kind == "raised" else each.text for each in tokens)


def _denominator(tokens: list[Token], start: int, names: Names) -> tuple[str, int] | None:
    """The axes and the end of the ∂x², ∂x∂y or dx^2 that begins at `start`, if one does."""
    if start >= len(tokens) or tokens[start].text in names.declared:
        return None
    if tokens[start].text[0] not in "∂d":
        return None
    for end in range(min(start + _LONGEST_PART, len(tokens)), start, -1):
        text = _run_together(tokens[start:end])
        if re.fullmatch(r"(?:∂[xyz](?:\^?[2-4])?)+|(?:d[xyz](?:\^?[2-4])?)+", text):
            powers = re.findall(r"([xyz])\^?(\d?)", text)
            axes = "".join(axis * int(power or 1) for axis, power in powers)
            return (axes, end) if names.are_axes(axes) else None
    return None


def _numerator(
    before: list[Token], sign: str, order: int, names: Names
) -> tuple[int, list[Token]] | None:
    """The start and the operand of the ∂²u, ∂²(u*v) or bare ∂² that ends the tokens."""
    end = _last_group(before)
    power = rf"\^?{order}" if order > 1 else ""
    for start in range(end - 1, max(-1, end - _LONGEST_PART), -1):
        match = re.fullmatch(rf"{sign}{power}(\w*)", _run_together(before[start:end]))
        if not match or match[0] in names.declared:
            continue
        if not match[1]:
            return start, before[end:]
        if match[1] in names.fields:
            return start, [before[end - 1].standing_for("name", match[1]), *before[end:]]
    return None


def _read_fractions(tokens: list[Token], names: Names) -> list[Token]:
    """Read ∂²u/∂x², ∂(u*v)/∂x, ∂/∂x and du/dx."""
    result: list[Token] = []
    place = 0
    while place < len(tokens):
        token = tokens[place]
        place += 1
        below = _denominator(tokens, place, names) if token.kind == "/" else None
        above = below and _numerator(result, tokens[place].text[0], len(below[0]), names)
        if not below or not above:
            result.append(token)
            continue
        axes, place = below
        start, operand = above
        first = result[start]
        del result[start:]
        if not operand:
            result.append(first.standing_for("partial", f"∂_{axes}"))
            continue
        if result and result[-1].ends_operand:  # papers print D ∂²u/∂x² with no sign between
            result.append(first.standing_for("*"))
        result += _partial(axes, first, operand)
        result[-1] = tokens[place - 1].standing_for(")")
    return result


def _drop_coordinates(tokens: list[Token], names: Names) -> list[Token]:
    """Read u(x, t - tau) as u(t - tau)."""
    result: list[Token] = []
    place = 0
    while place < len(tokens):
        token = tokens[place]
        result.append(token)
        place += 1
        group = group_at(tokens, place, _LONGEST_ARGUMENTS) if token.text in names.fields else []
        if group and group[0].kind == "(" and (moment := _moment(group, names)):
            result += [group[0].standing_for("("), *moment, group[-1]]
            place += len(group)
    return result


def respelled(tokens: list[Token], names: Names) -> list[Token]:
    for step in (_split_laplacians, _read_fractions, _read_subscripts, _drop_coordinates):
        tokens = step(tokens, names)
    return tokens
