"""Text that is valid, but was probably meant otherwise. It keeps its meaning, and gets a warning.

Each doubt is a `ModelError` that is never raised, for the sake of its line and caret.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rdcore._language.expr import Expr, leaf
from rdcore._language.mistakes import Mistakes
from rdcore._language.operations import ARITY, Value
from rdcore._language.parser import Formula
from rdcore._language.products import readings
from rdcore._language.tokens import BRACKETS, COMPARISONS, Token
from rdcore.errors import ModelError

_LONGEST_NUMBER = 40  # characters
_DOT = "[·⋅∙•]"
# In a call of one of these, a coordinate is no likelier than a variable.
_ALGEBRAIC = ("exp", "log", "ln", "sqrt", "abs", "min", "max", "laplace", "grad", "div")


def _runs(tokens: Sequence[Token]) -> Iterator[tuple[Token, Token, Token, Token]]:
    """Each token, with the one before it and the two after it. Beyond the ends are blanks."""
    blank = Token("end", "", "", "", 0, 0, -1)
    padded = [blank, *tokens, blank, blank]
    return zip(padded, padded[1:], padded[2:], padded[3:], strict=False)


def _in_numbers(tokens: Sequence[Token]) -> Iterator[ModelError]:
    """The doubts about numbers that were copied from print."""
    for before, token, sign, after in _runs(tokens):
        if token.kind != "number" or before.kind == "^":
            continue
        rest = token.line[token.start : token.start + _LONGEST_NUMBER]
        is_printed = before.kind == "*" and before.typed != "*"
        if match := re.match(rf"(\d+){_DOT}(?!10(?:[⁻⁺⁰¹²³⁴-⁹^−–]|\*\*|-\d))(\d+)(?![\d.])", rest):
            yield sign.error(
                f"{match[0]} is read as {match[1]}*{match[2]}. For a decimal point write "
                f"{match[1]}.{match[2]}."
            )
        elif re.match(r"10[−–][1-9]", rest) or (is_printed and re.match(r"10-[1-9]", rest)):
            yield token.error(
                f"this is read as 10 minus {after.text}. For a power of ten write "
                f"10^-{after.text}, or 1e-{after.text}."
            )
        elif before.typed == "×" and re.fullmatch("10[1-9]", token.text):
            yield token.error(
                f"this is read as the number {token.text}. For a power of ten write "
                f"10^{token.text[2]}, or 1e{token.text[2]}."
            )


class _Text:
    """A model's tokens, with its names and the values of its parameters."""

    def __init__(
        self,
        tokens: Sequence[Token],
        scope: Mapping[str, Value],
        params: Mapping[str, Any],
        used: Collection[str],
    ) -> None:
        self.tokens = tokens
        self.scope = scope
        self.numbers = {name: value for name, value in params.items() if isinstance(value, float)}
        self.unused = [name for name in params if name not in used]

    def exponentials(self) -> Iterator[ModelError]:
        for _, token, sign, after in _runs(self.tokens):
            is_power = token.text == "e" and sign.kind == "^" and after.kind != "number"
            if is_power and abs(self.numbers.get("e", math.e) - math.e) > 1e-2:
                yield token.error(
                    "this is read as a power of the parameter e. For the exponential write "
                    "exp(...); to keep the power without this warning, write (e)^."
                )

    def stars(self) -> Iterator[ModelError]:
        for name, star, sign, after in _runs(self.tokens):
            if name.kind != "name" or star.typed not in ("*", "∗") or sign.kind not in ("+", "-"):
                continue
            pattern = rf"{re.escape(name.text)}_?(?:star|s|eq)"
            meant = next((each for each in self.unused if re.fullmatch(pattern, each)), None)
            if name.touches(star) and (meant or not (star.touches(sign) or sign.touches(after))):
                yield star.error(
                    f"this is read as the product {name.text}*({sign.text}...). If the star is "
                    f"part of a name, write {meant or name.text + 'star'}."
                )

    def differences(self) -> Iterator[ModelError]:
        for _, token, name, _ in _runs(self.tokens):
            is_uniform = name.text in self.numbers or (
                name.text in "txyz" and name.text not in self.scope
            )
            if token.kind == "Δ" and name.kind == "name" and is_uniform:
                yield token.error(
                    f"this is read as laplace({name.text}), which is zero. If Δ{name.text} is a "
                    "parameter, give its value in params."
                )

    def calls(self) -> Iterator[ModelError]:
        known = {*self.scope, *ARITY}
        for _, token, after, _ in _runs(self.tokens):
            name = token.text
            if name not in ARITY or name in self.scope or after.kind != "(":
                continue
            for factors in readings(name, known):
                is_derivative = name in ("dx", "dy", "dz")
                if factors[1:] and (is_derivative or any(each in self.unused for each in factors)):
                    product = "*".join(factors) + ("" if factors[-1] not in self.scope else "*")
                    yield token.error(
                        f"this is read as the function {name}. For a product write {product}(...)."
                    )

    def letter_cases(self) -> Iterator[ModelError]:
        """t, x, y or z, where the model has a name that differs only in case."""
        for letter in "txyz":
            capital = letter.upper()
            if letter in self.scope or not isinstance(self.scope.get(capital), Expr):
                continue
            uses = list(self.uses_of(letter))
            odd = [token for token, is_plausible in uses if not is_plausible]
            if odd and (capital in self.unused or len(odd) == len(uses)):
                meaning = "the time" if letter == "t" else "a coordinate"
                yield odd[0].error(f"{letter} is read as {meaning}. Did you mean {capital}?")

    def uses_of(self, letter: str) -> Iterator[tuple[Token, bool]]:
        """Each use of the time or a coordinate, and whether it looks like one, as in sin(t)."""
        capital = letter.upper()
        neutral = {"", "where", *(_ALGEBRAIC if letter != "t" or capital in self.unused else ())}
        callers: list[str] = []  # of each open bracket
        earlier = ""
        for before, token, after, beyond in _runs(self.tokens):
            if token.kind in BRACKETS:
                callers.append(before.text if before.kind == "name" else "")
            elif token.kind in BRACKETS.values():
                callers.pop()
            elif token.text == letter and not (before.kind == "(" and callers[-1] in self.scope):
                is_called = not neutral.issuperset(callers) and before.kind != "/"
                pairs = ((before, earlier), (after, beyond.text))
                compared = [other for sign, other in pairs if sign.kind in COMPARISONS]
                is_bound = any(self.scope.get(name) is not leaf("var", name) for name in compared)
                is_scaled = after.kind in ("/", "-") and beyond.text == capital in self.numbers
                yield token, is_called or is_bound or is_scaled
            earlier = before.text

    def escapes(self) -> Iterator[ModelError]:
        """The \\nu of a string that is not raw is a new line and a u."""
        for before, token, _, _ in _runs(self.tokens):
            is_continued = token.is_new and token.start == 0 and token.row == before.row + 1
            if is_continued and token.text == "u" and {"nu", "ν"} & {*self.unused}:
                yield token.error("this is read as u, in a new line. For \\nu write nu.")


def report(
    tokens: Sequence[Token],
    scope: Mapping[str, Value],
    params: Mapping[str, Any],
    used: Collection[str],
) -> str:
    """The doubts about a model's tokens. `used` names the parameters that they mention."""
    formulas = [value for value in scope.values() if isinstance(value, Formula)]
    arguments = {each for f in formulas for each in f.body if each.text in f.arguments}
    tokens = [replace(each, text="argument") if each in arguments else each for each in tokens]
    text = _Text(tokens, scope, params, used)
    found = Mistakes()
    for doubt in itertools.chain(
        _in_numbers(tokens),
        text.exponentials(),
        text.stars(),
        text.differences(),
        text.calls(),
        text.letter_cases(),
        text.escapes(),
    ):
        found.add(doubt)
    return found.report()
