"""A text while it is being mended. Every line keeps its number."""

from __future__ import annotations

import re
from collections.abc import Callable

from rdcore._language.mistakes import Mistakes
from rdcore._language.outline import Outline, outline_of
from rdcore._language.tokens import Token, plain_name
from rdcore._language.vocabulary import Vocabulary
from rdcore.errors import ModelError

_DEEPEST = 8  # brackets or calls inside each other; deeper ones are left as they are


def _balanced(opening: str, closing: str) -> str:
    pattern = rf"\{opening}[^\{opening}\{closing}]*+\{closing}"
    for _ in range(_DEEPEST):
        pattern = rf"\{opening}(?:[^\{opening}\{closing}]|{pattern})*+\{closing}"
    return pattern


# Parts of patterns.
NAME = r"[^\W\d]\w*+"
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
ROUND = _balanced("(", ")")
SQUARE = _balanced("[", "]")
ARGUMENT = rf"(?:[^(),\n]|{ROUND})++"
START = r"(?:^|(?<=;)) *+"  # of a statement
END = r" *+(?:;|$)"

Replacement = str | Callable[[re.Match[str]], str | None]
Habit = tuple[str, Replacement, str]  # a pattern, its replacement, and advice


class Draft:
    """The code and the comments of each line, and a note on each habit that has been mended."""

    def __init__(self, text: str, given: Vocabulary, location: str | None) -> None:
        self.typed = text.splitlines()
        parts = [line.replace("\t", " ").partition("#") for line in self.typed]
        self.code = "\n".join(code for code, _, _ in parts)
        self.comments = [comment for _, _, comment in parts]
        self.given = given
        self.location = location
        self.notes = Mistakes()
        self.advised: set[str] = set()
        self.names_by_code: dict[str, Vocabulary] = {}
        self.returned: set[str] = set()  # the names that a program listed as its rates
        self.is_doubtful = False
        self.is_mathematica = False

    def outline(self) -> Outline:
        return outline_of(self.code, {*self.given.params, *self.given.functions})

    def names(self) -> Vocabulary:
        if self.location is None and self.code not in self.names_by_code:
            self.names_by_code = {self.code: self.given.extended(self.outline())}
        return self.names_by_code.get(self.code, self.given)

    def note(self, advice: str, row: int, found: str, start: int = 0) -> None:
        """Give advice, once, under what was `found` in a line, at `start` unless it has moved."""
        if advice in self.advised:
            return
        self.advised.add(advice)
        line = self.typed[row]
        if not line.startswith(found, start):
            found = found if found in line else line.strip()
            start = line.index(found)
        location = self.location or f"Line {row + 1}"
        self.notes.add(
            Token("name", found, location, line, start, start + len(found)).error(advice)
        )

    def doubt(self, error: ModelError) -> None:
        self.notes.add(error)
        self.is_doubtful = True

    def replace(self, pattern: str, replacement: Replacement, advice: str) -> bool:
        """Mend every match, and say whether there was one.

        A match stays if its replacement is None, or its group `word` is one of the user's names.
        In the advice, {old} and {new} stand for the match and its replacement.
        """
        original = self.code

        def mended(match: re.Match[str]) -> str:
            new = match.expand(replacement) if isinstance(replacement, str) else replacement(match)
            if new is None or new == match[0]:
                return match[0]
            if (word := match.groupdict().get("word")) and plain_name(word) in self.names():
                return match[0]
            found = match[0].strip().partition("\n")[0]
            before = self.code[: match.start() + match[0].index(found)]
            note = advice.replace("{old}", found).replace("{new}", new)
            self.note(note, before.count("\n"), found, len(before.rpartition("\n")[2]))
            return new + "\n" * (match[0].count("\n") - new.count("\n"))

        for _ in range(_DEEPEST):
            code = re.sub(pattern, mended, self.code, flags=re.MULTILINE)
            if code == self.code:
                break
            self.code = code
        return self.code != original

    def shown(self) -> str:
        """The mended text, with its comments."""
        shown = []
        for code, comment in zip(self.code.split("\n"), self.comments, strict=False):
            parts = [code.strip().rstrip(";"), f"# {comment.strip()}" if comment.strip() else ""]
            shown.append("  ".join(filter(None, parts)))
        return "\n".join(filter(None, shown))
