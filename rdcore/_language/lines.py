"""Where each statement of a text ends."""

from __future__ import annotations

import itertools

from rdcore._language.tokens import BRACKETS, Token, line_tokens, marked_new, outside_brackets
from rdcore.errors import ModelError

MAX_CHARACTERS = 500_000

_JOINING = ("+", "-", "*", "/", "^", "=")


def _has_equals(tokens: list[Token]) -> bool:
    return any(token.kind == "=" for token in tokens)


def _goes_on(statement: list[Token], line: list[Token]) -> bool:
    """Whether an operator at the break joins `line` to the statement before it."""
    last = statement[-1].kind
    first = line[0].kind
    if last in (";", ",", ".") or last == first == "-":  # a repeated sign would cancel
        return False
    return last in _JOINING or first in _JOINING


def _joined_lines(text: str, location: str | None) -> list[list[Token]]:
    """The tokens of each line, together with those of the lines that continue it."""
    result: list[list[Token]] = []
    depth = 0
    has_equals = False
    for row, typed in enumerate(text.splitlines()):
        line = line_tokens(typed, location or f"Line {row + 1}", row)
        if not line:
            continue
        opening = list(itertools.takewhile(lambda token: token.kind not in (";", ","), line))
        if not result or (has_equals and _has_equals(opening)):
            result.append([])
        elif depth <= 0 and _goes_on(result[-1], line):
            line = marked_new(line)
        elif depth <= 0:
            result.append([])
        if not result[-1]:
            depth = 0
            has_equals = False
        result[-1] += line
        depth += sum((each.kind in BRACKETS) - (each.kind in BRACKETS.values()) for each in line)
        has_equals |= _has_equals(line)
    return result


def _cut(tokens: list[Token], places: list[int]) -> list[list[Token]]:
    """The runs of tokens between these places."""
    ends = itertools.pairwise([-1, *places, len(tokens)])
    return [tokens[before + 1 : after] for before, after in ends if after > before + 1]


def is_in_number(tokens: list[Token], place: int) -> bool:
    """Whether the token at `place` stands right between digits, as the comma of 0,5 does."""
    if not 0 < place < len(tokens) - 1:
        return False
    before, middle, after = tokens[place - 1 : place + 2]
    return (
        before.kind == after.kind == "number" and before.touches(middle) and middle.touches(after)
    )


def _without_punctuation(tokens: list[Token]) -> list[list[Token]]:
    """Drop a closing comma or full stop, and split at a comma between two equations."""
    if len(tokens) > 1 and tokens[-1].kind in (",", "."):
        tokens = [*tokens[:-2], *marked_new(tokens[-2:-1])]
    places = []
    comma = None
    has_equals = False
    for place in outside_brackets(tokens):
        if tokens[place].kind == "," and has_equals and not is_in_number(tokens, place):
            comma = place
        elif tokens[place].kind == "=":
            places += [comma] if comma else []
            comma = None
            has_equals = True
    parts = _cut(tokens, places)
    return [[*part[:-1], *marked_new(part[-1:])] for part in parts] if places else parts


def split(text: str, location: str | None = None) -> list[list[Token]]:
    """The tokens of each statement, unchecked.

    One ends at ';' or with its line, unless a bracket is open or an operator stands at the break.
    Messages call the text `location`, or else give the number of the line.
    """
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The text has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    result = []
    for line in _joined_lines(text, location):
        for tokens in _cut(line, [at for at in outside_brackets(line) if line[at].kind == ";"]):
            result += _without_punctuation(tokens)
    return result


def check_brackets(tokens: list[Token]) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.kind in BRACKETS:
            opened.append(token)
        elif token.kind in BRACKETS.values():
            if not opened:
                raise token.error(f"this {token.text!r} closes nothing. Remove it or open it.")
            closer = BRACKETS[opened.pop().kind]
            if closer != token.kind:
                raise token.error(f"the open bracket needs {closer!r}, not {token.text!r}.")
    if opened:
        last = opened[-1]
        raise last.error(f"this {last.text!r} is never closed. Add a {BRACKETS[last.kind]!r}.")
