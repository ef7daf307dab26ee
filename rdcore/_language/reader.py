"""Parses the right sides of one text, and goes on after a mistake to find the others."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from rdcore._language import delays, hints
from rdcore._language.expr import ZERO, Expr
from rdcore._language.left_sides import Statement
from rdcore._language.mistakes import Mistakes
from rdcore._language.operations import ARITY, NamedFunction, Value, scalar
from rdcore._language.parser import BUILT_IN, Context, Formula, GrammarError, parse
from rdcore._language.tokens import WORDS, Token
from rdcore.errors import ModelError

T = TypeVar("T")

_MOST_HINTS = 100  # each one searches the known names


def as_number(value: Value, token: Token) -> Expr:
    """`value` as a number in which every variable of integration is inside its integral."""
    e = scalar(value, token)
    dummies = delays.free_dummies(e)
    if dummies:
        name = min(dummies)
        raise token.error(
            f"{name} is a variable of integration, but is used here outside its integral. Give "
            "one of the two another name."
        )
    return e


class Reader:
    """Its results mean nothing unless `mistakes` stays empty."""

    def __init__(
        self,
        scope: Mapping[str, Value],
        neutral_terms: Collection[str],
        mistakes: Mistakes | None = None,
        lost: Collection[str] = (),
    ) -> None:
        self.context = Context(scope, neutral_terms)
        self.mistakes = mistakes or Mistakes()
        self.lost = set(lost)  # the names whose own statements have mistakes
        self.unknown: set[str] = set()
        self._has_dummies = any(isinstance(e, Expr) and e.op == "dummy" for e in scope.values())

    def value(self, tokens: list[Token]) -> Value | None:
        return self._read(tokens, (), lambda: parse(tokens, self.context))

    def number(self, tokens: list[Token]) -> Expr:
        check = as_number if self._has_dummies else scalar  # the search goes through definitions
        e = self._read(tokens, (), lambda: check(parse(tokens, self.context), tokens[0]))
        return e or ZERO

    def defined(self, definition: Statement) -> Value | None:
        """The value that a definition gives to its name."""
        context = self.context
        name, arguments, body = definition.name, definition.arguments, definition.body

        def read() -> Value:
            formula = Formula(name, arguments, body, context.scope, context.neutral_terms)
            value = formula.in_general(context)
            if isinstance(value, NamedFunction):
                scalar(value, body[0])  # refuses it
            return formula if arguments else value

        value = self._read(body, arguments, read)
        if value is None:
            self.lost.add(name)
        return value

    def _read(self, tokens: list[Token], own: Collection[str], read: Callable[[], T]) -> T | None:
        missing = self._missing_names(tokens, own)
        try:
            return read()
        except ModelError as error:
            may_follow = missing and self.mistakes.messages and not isinstance(error, GrammarError)
            if not may_follow:
                self.mistakes.add(error)
            return None

    def _missing_names(self, tokens: list[Token], own: Collection[str]) -> set[str]:
        """The names that have no value. Each that is unknown is reported, once."""
        scope = self.context.scope
        known = (own, scope, self.context.neutral_terms, BUILT_IN, ARITY, WORDS)
        missing = set()
        padded = [tokens[0], *tokens, tokens[-1]]
        for before, token, after in zip(padded, tokens, padded[2:], strict=False):
            name = token.text
            if token.kind != "name" or any(name in names for names in known):
                continue
            missing.add(name)
            is_excused = name in self.lost or before.kind in (".", "unknown")
            if is_excused or name in self.unknown or len(self.unknown) >= _MOST_HINTS:
                continue
            self.unknown.add(name)
            if after.kind == "(":
                self.mistakes.add(token.error(hints.unknown_function(name, ARITY)))
            else:
                self.mistakes.add(token.error(hints.unknown_name(name, [*scope, *BUILT_IN])))
        return missing
