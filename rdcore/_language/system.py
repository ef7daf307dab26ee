"""The statements of a model's text, resolved into one right-hand side for each variable."""

from __future__ import annotations

import functools
import graphlib
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from rdcore._language import delays, doubts, hints, lines, maps
from rdcore._language.drift import with_carried_variables
from rdcore._language.expr import DELAYED, ZERO, Expr, fold, is_spatial, leaf
from rdcore._language.left_sides import Statement
from rdcore._language.mending import explained
from rdcore._language.notation import Names, respelled
from rdcore._language.operations import Value
from rdcore._language.outline import Outline, outline_of
from rdcore._language.parser import BUILT_IN
from rdcore._language.reader import Reader, as_number
from rdcore._language.tables import TableForm
from rdcore._language.tokens import Token
from rdcore._language.vocabulary import Vocabulary
from rdcore.errors import ModelError

MAX_OPERATOR_NESTING = 4

_LONGEST_SHOWN_CYCLE = 8


@dataclass(frozen=True, eq=False)
class System:
    """Parsed equations. Definitions are already written into the right-hand sides."""

    variables: tuple[str, ...]
    rhs: tuple[Expr, ...]
    definitions: Mapping[str, Value]
    scope: Mapping[str, Value]
    tokens: tuple[Token, ...]  # of all the right sides
    lags: Mapping[str, int]  # for a map, how many steps back each variable is read; else empty
    # The definitions that refer to their own past. They come last in `variables`, with zero `rhs`.
    neutral_terms: Mapping[str, Expr]

    @property
    def is_map(self) -> bool:
        """Whether this is a map, in which `rhs` holds the next values and the index is the time."""
        return bool(self.lags)

    @property
    def index(self) -> str | None:
        """The name of a map's index."""
        names = (name for name, value in self.scope.items() if value is leaf("time"))
        return next(names) if self.is_map else None

    @property
    def mentioned(self) -> frozenset[str]:
        """The names that appear on some right side."""
        return frozenset(token.text for token in self.tokens)

    def expression(self, text: str, location: str) -> Expr:
        """Parse other text, such as a boundary value, as a number with this system's names."""
        return _expression(self, text, location)

    def value(self, text: str, location: str) -> Value:
        """Parse other text with this system's names. It may be a condition or a gradient."""

        def read(text: str) -> Value:
            reader = Reader(self.scope, self.neutral_terms)
            value = reader.value(self.tokens_of(text, location))
            reader.mistakes.raise_any()
            assert value is not None
            return value

        def check(mended: str) -> None:
            read(mended)
            _require_no_doubt(self.tokens_of(mended, location), self.scope, self.scope)

        try:
            return read(text)
        except ModelError as error:
            raise explained(error, text, Vocabulary.of(self.scope), check, location) from None

    def tokens_of(self, text: str, location: str) -> list[Token]:
        """The tokens of other text, as the parser takes them."""
        found = lines.split(text, location)
        if len(found) != 1:
            raise ModelError(f"{location} must be one expression, not {text!r:.60}.")
        lines.check_brackets(found[0])
        tokens = respelled(found[0], Names(self.scope, Vocabulary.of(self.scope).fields))
        if index := self.index:
            tokens = maps.fold_indices(tokens, self.lags, index, dict(self.lags))
        return tokens


@functools.lru_cache(maxsize=64)
def _expression(system: System, text: str, location: str) -> Expr:
    """It is cached, since every run of a sweep or a search reads the same initial condition."""
    return as_number(system.value(text, location), system.tokens_of(text, location)[0])


def _in_order(definitions: dict[str, Statement]) -> tuple[list[Statement], list[str]]:
    """Sort the definitions so that each follows those that it uses, and find the neutral terms.

    A cycle of definitions is allowed if one of them is used only with a delay. That one becomes a
    neutral term, whose history is stored.
    """
    # uses[a][b] is present if a uses b, and is True if it uses only delayed values of b.
    uses: dict[str, dict[str, bool]] = {name: {} for name in definitions}
    for name, each in definitions.items():
        for token, after in zip(each.body, [*each.body[1:], each.head], strict=True):
            if token.text in definitions and token.text not in each.arguments:
                is_delayed = after.kind == "(" and not definitions[token.text].arguments
                uses[name][token.text] = uses[name].get(token.text, True) and is_delayed
    neutral_terms: list[str] = []
    while True:
        needs = {}
        for name, used in uses.items():
            needs[name] = [other for other in used if not (used[other] and other in neutral_terms)]
        try:
            order = graphlib.TopologicalSorter(needs).static_order()
            return [definitions[name] for name in order], neutral_terms
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
        closing = [other for name, other in itertools.pairwise(cycle) if uses[name][other]]
        if not closing:
            shown = " uses ".join(cycle[:_LONGEST_SHOWN_CYCLE])
            first = definitions[cycle[0]]
            fix = f"For a rate of change write d{first.name}/dt = ..."
            if first.arguments:
                fix = "A function cannot be recursive."
            raise first.head.error(f"{first.name} is defined by itself ({shown}). {fix}")
        neutral_terms.append(closing[0])


def _index(equations: list[Statement], declared: Collection[str]) -> str | None:
    """The index of a map, or None for differential equations."""
    first = equations[0]
    for each in equations:
        if each.index != first.index:
            like = f"x[{first.index}+1] = ..." if first.index else "dx/dt = ..."
            raise each.head.error(f"every equation must have the form of the first, {like}")
    if first.index in declared:
        raise first.head.error(f"{first.index} is the index, so it cannot name anything else.")
    return first.index


def _operator_nesting(rhs: list[Expr]) -> list[int]:
    """How deeply spatial operators are nested in each right-hand side."""

    def visit(each: Expr, depths: list[int]) -> int:
        return max(depths, default=0) + is_spatial(each)

    return fold(rhs, visit)


def _map_scope(index: str, lags: Mapping[str, int]) -> dict[str, Value]:
    """The names that a map adds: its index, and the earlier values of its variables."""
    scope: dict[str, Value] = {index: leaf("time")}
    for variable, longest in lags.items():
        for lag in range(1, longest + 1):
            name = maps.earlier(variable, lag)
            scope[name] = leaf("var", name)
    return scope


def _read_indices(outline: Outline, params: Collection[str], lags: dict[str, int]) -> str | None:
    """If this is a map, fold the indices on its right sides, fill in `lags`, and give its index."""
    index = _index(outline.equations, {*outline.named, *params})
    if index is not None:
        lags |= {each.name: 0 for each in outline.equations}
        for name, each in outline.named.items():
            body = [each.head.standing_for("number", "1")]  # if the indices are wrong
            with outline.mistakes.gathered():
                body = maps.fold_indices(each.body, lags, index, lags)
            outline.named[name] = replace(each, body=body)
    return index


def _check_equations(outline: Outline, rhs: list[Expr], has_neutral_terms: bool) -> None:
    for each, right_side, depth in zip(outline.equations, rhs, _operator_nesting(rhs), strict=True):
        if depth > MAX_OPERATOR_NESTING:
            raise each.head.error(
                f"spatial operators are nested {depth} deep; the limit is {MAX_OPERATOR_NESTING}."
            )
        if each.index and (has_neutral_terms or right_side.depends & DELAYED):
            raise each.head.error(
                f"a map looks back only by its index, as in {each.name}[{each.index}-2]."
            )


def _resolved(outline: Outline, scope: dict[str, Value]) -> System | None:
    """Parse every right side, given the parameters' scope. Mistakes go into the outline."""
    named = outline.named
    lags: dict[str, int] = {}
    index = _read_indices(outline, scope, lags)
    equations = outline.equations
    scope |= {each.name: leaf("var", each.name) for each in equations}
    scope |= _map_scope(index, lags) if index else {}
    for each in named.values():
        for name in delays.dummy_names(each.body):
            scope.setdefault(name, BUILT_IN["t"] if name == "t" else leaf("dummy", name))

    unordered = {name: each for name, each in named.items() if not each.is_equation}
    ordered, neutral_names = _in_order(unordered)
    reader = Reader(scope, neutral_names, outline.mistakes, outline.lost)
    for each in ordered:
        if (value := reader.defined(each)) is not None:
            scope[each.name] = value
    rhs = [reader.number(each.body) for each in equations]
    if outline.mistakes.messages:
        return None
    rhs = with_carried_variables([each.name for each in equations], rhs)
    _check_equations(outline, rhs, bool(neutral_names))

    definitions = {each.name: scope[each.name] for each in ordered}
    neutral_terms = {name: as_number(scope[name], named[name].body[0]) for name in neutral_names}
    tokens = tuple(token for each in named.values() for token in each.body)
    variables = (*(each.name for each in equations), *neutral_names)
    rhs += [ZERO] * len(neutral_names)
    return System(variables, tuple(rhs), definitions, scope, tokens, lags, neutral_terms)


def _read(text: str, given: Mapping[str, Value]) -> System:
    outline = outline_of(text, given)
    system = None
    with outline.mistakes.gathered():
        system = _resolved(outline, dict(given)) if outline.equations else None
    outline.mistakes.raise_any()
    if system is None:
        message = "The text has no equation. Write at least one, such as du/dt = u*(1 - u)."
        raise ModelError(f"{message} {hints.NOISE}" if "dW" in text or "dB" in text else message)
    return system


def _require_no_doubt(
    tokens: Sequence[Token], scope: Mapping[str, Value], used: Collection[str]
) -> None:
    """Refuse a mended text that would get a warning, whatever the parameters' values."""
    values = dict.fromkeys(Vocabulary.of(scope).params, 1.0)
    if report := doubts.report(tokens, scope, values, used):
        raise ModelError(report)


@functools.lru_cache(maxsize=64)
def parse_system(text: str, params: tuple[str, ...], tables: tuple[TableForm, ...] = ()) -> System:
    """Parse a model's equations and definitions, given the names of its parameters."""
    scope: dict[str, Value] = {name: leaf("param", name) for name in params}
    scope |= {table.name: table for table in tables}

    def check(mended: str) -> None:
        system = _read(mended, scope)
        _require_no_doubt(system.tokens, system.scope, system.mentioned)

    try:
        return _read(text, scope)
    except ModelError as error:
        raise explained(error, text, Vocabulary.of(scope), check) from None
