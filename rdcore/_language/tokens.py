"""Text to tokens, taking the symbols of papers and word processors for their plain forms."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from rdcore.errors import ModelError

MAX_CHARACTERS = 500_000

BRACKETS = {"(": ")", "[": "]", "{": "}"}

_PLAIN = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("·×⋅∙•∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("′’ʹ´", "'"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys("∆△", "Δ"),
    "≠": "!=",
    "ˆ": "^",
    "**": "^",
    "&&": "&",
    "||": "|",
    "\u2062": "*",  # the invisible product of equation editors
}
_SYMBOLS = {*"+-*/^()[]{},=<>'&|;∂∇Δ√", "<=", ">=", "==", "!="}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u2061\u00ad"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?")
_EXPONENT = re.compile(f"[⁺⁻]?[{_RAISED[:10]}]+")


@dataclass(frozen=True)
class Token:
    """A "number", a "name", a "raised" exponent or a symbol, which is its own kind."""

    kind: str
    text: str
    place: str
    line: str
    start: int
    end: int

    def error(self, problem: str) -> ModelError:
        """An error that shows this token's line, with a caret under the token."""
        first = max(0, self.start - 60)
        before = ("... " if first else "") + _printable(self.line[first : self.start])
        marked = _printable(self.line[self.start : self.end][:40])
        after = _printable(self.line[self.end : self.end + 40])
        more = " ..." if len(self.line) > self.end + 40 else ""
        indent = len(before.lstrip())
        shown = (before.lstrip() + marked + after + more).rstrip()
        caret = " " * indent + "^" * max(1, len(marked))
        return ModelError(f"{self.place}: {problem}\n    {shown}\n    {caret}")


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text if c not in _INVISIBLE)


def plain_name(name: str) -> str:
    """The one spelling of a name: `d₁` is `d1`, and the micro sign is the letter mu."""
    return unicodedata.normalize("NFKC", name)


def _continues_name(character: str) -> bool:
    if character in _RAISED or character in _PLAIN or character in _INVISIBLE:
        return False
    return ("a" + plain_name(character)).isidentifier()


def _scan(line: str, start: int) -> tuple[str, str, int]:
    """The kind, plain text and end of the token that begins at `start`."""
    if match := _NUMBER.match(line, start):
        return "number", re.sub("[−–]", "-", match.group()), match.end()
    if match := _EXPONENT.match(line, start):
        return "raised", match.group().translate(_LOWERED), match.end()
    if _continues_name(line[start]) and plain_name(line[start]).isidentifier():
        end = start + 1
        while end < len(line) and _continues_name(line[end]):
            end += 1
        return "name", plain_name(line[start:end]), end
    for typed in (line[start : start + 2], line[start]):
        symbol = _PLAIN.get(typed) or plain_name(typed)
        if symbol in _SYMBOLS:
            return symbol, symbol, start + len(typed)
    return "unknown", line[start], start + 1


def _unknown(token: Token) -> ModelError:
    following = token.line[token.end : token.end + 1]
    if token.text == "." and following and following in "*/^":
        fix = f"Every operation already works cell by cell: write {following!r} alone."
    elif token.text == ".":
        fix = "Names have no attributes: write exp(u) for np.exp(u), and '*' for a product."
    elif token.text == "%":
        fix = "A comment starts with '#'."
    elif token.text == "\\":
        fix = "Write plain text, not LaTeX, and continue a line by leaving a bracket open."
    else:
        fix = "Equations hold only numbers, names, brackets and + - * / ^."
    return token.error(f"{token.text!r} has no meaning here. {fix}")


def _line_tokens(line: str, place: str) -> list[Token]:
    tokens = []
    start = 0
    while start < len(line) and line[start] != "#":
        if line[start].isspace() or line[start] in _INVISIBLE:
            start += 1
            continue
        kind, text, end = _scan(line, start)
        tokens.append(Token(kind, text, place, line, start, end))
        if kind == "unknown":
            raise _unknown(tokens[-1])
        start = end
    return tokens


def statements(text: str, place: str | None = None) -> list[list[Token]]:
    """The tokens of each statement. One ends at ';' or with its line, unless a bracket is open.

    Messages call the text `place`, or else give the number of the line.
    """
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The text has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    result: list[list[Token]] = [[]]
    opened: list[Token] = []
    for index, line in enumerate(text.splitlines(), start=1):
        for token in _line_tokens(line, place or f"Line {index}"):
            if token.kind in BRACKETS:
                opened.append(token)
            elif token.kind in BRACKETS.values():
                if not opened:
                    raise token.error(f"this {token.text!r} closes nothing. Remove it or open it.")
                if (closer := BRACKETS[opened.pop().kind]) != token.kind:
                    raise token.error(f"the open bracket needs {closer!r}, not {token.text!r}.")
            if token.kind == ";" and not opened:
                result.append([])
            else:
                result[-1].append(token)
        if not opened:
            result.append([])
    if opened:
        last = opened[-1]
        raise last.error(f"this {last.text!r} is never closed. Add a {BRACKETS[last.kind]!r}.")
    return [tokens for tokens in result if tokens]
