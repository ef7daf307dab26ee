"""The statements of a model's text, resolved into one right-hand side for each variable."""

from __future__ import annotations

import functools
import graphlib
import itertools
import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from rdcore._language import delays, hints, maps
from rdcore._language.drift import with_carried_variables
from rdcore._language.expr import DELAYED, ZERO, Expr, fold, is_spatial, leaf
from rdcore._language.operations import NamedFunction, Value, scalar
from rdcore._language.parser import BUILT_IN, Formula, Reader
from rdcore._language.tables import TableForm
from rdcore._language.tokens import Token, statements
from rdcore.errors import ModelError

MAX_OPERATOR_NESTING = 4

_LONGEST_SHOWN_CYCLE = 8

# The spellings of a time derivative, matched against tokens that are joined by spaces.
_DERIVATIVES = [
    re.compile(pattern)
    for pattern in (
        r"[d∂] ?(\S+) / [d∂] ?t",
        r"[d∂] / [d∂] ?t (\S+)",
        r"(\S+) '",
        r"(\S+)_t",
        r"∂ _?t (\S+)",
    )
]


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
        return Reader(self.scope, self.neutral_terms).value(self.tokens_of(text, location))

    def tokens_of(self, text: str, location: str) -> list[Token]:
        """The tokens of other text, as the parser takes them."""
        found = statements(text, location)
        if len(found) != 1:
            raise ModelError(f"{location} must be one expression, not {text!r:.60}.")
        tokens = _split_laplacians(found[0], self.scope)
        if index := self.index:
            tokens = maps.fold_indices(tokens, self.lags, index, dict(self.lags))
        return tokens


@functools.lru_cache(maxsize=64)
def _expression(system: System, text: str, location: str) -> Expr:
    """It is cached, since every run of a sweep or a search reads the same initial condition."""
    return _number(system.value(text, location), statements(text, location)[0][0])


@dataclass(frozen=True)
class _Statement:
    """An equation or a definition, split at its '='."""

    name: str
    is_equation: bool
    head: Token
    body: list[Token]
    index: str | None = None  # of a map
    arguments: tuple[str, ...] = ()  # of a function


def _number(value: Value, token: Token) -> Expr:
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


def _split_laplacians(tokens: list[Token], declared: Collection[str]) -> list[Token]:
    """Read the Δ in `Δu` and `d1Δu` as the operator, unless the whole is a declared name."""
    result = []
    for token in tokens:
        if token.kind != "name" or "Δ" not in token.text or token.text in declared:
            result.append(token)
            continue
        for part in re.finditer("Δ|[^Δ]+", token.text):
            kind = "Δ" if part.group() == "Δ" else "name"
            start = token.start + part.start()
            end = token.start + part.end()
            result.append(replace(token, kind=kind, text=part.group(), start=start, end=end))
    return result


def _are_names(tokens: list[Token]) -> bool:
    return all(token.kind == "name" for token in tokens)


def _statement(tokens: list[Token]) -> _Statement:
    equals = next((i for i, token in enumerate(tokens) if token.kind == "="), None)
    if equals is None:
        raise tokens[0].error(
            "this line has no '='. Write an equation as du/dt = ...; to continue the line "
            "above, put its right side in brackets."
        )
    left = tokens[:equals]
    body = tokens[equals + 1 :]
    if not left or not body:
        raise tokens[equals].error("'=' needs something on each side, in the same line.")
    head = replace(left[0], end=max(left[0].end, left[-1].end))
    spelled = " ".join(token.text for token in left)
    for pattern in _DERIVATIVES:
        match = pattern.fullmatch(spelled)
        if match and match[1].isidentifier():
            return _Statement(match[1], True, head, body)
    match = maps.LEFT_SIDE.fullmatch(spelled)
    if match and (match[1] + match[2]).isidentifier():
        return _Statement(match[1], True, head, body, match[2])
    if len(left) == 1 and head.kind == "name":
        return _Statement(head.text, False, head, body)
    if re.fullmatch(r"\S+ \( \S+(?: , \S+)* \)", spelled) and _are_names(left[:-1:2]):
        arguments = tuple(token.text for token in left[2::2])
        if len(set(arguments)) < len(arguments):
            raise head.error("each argument needs a name of its own.")
        return _Statement(head.text, False, head, body, arguments=arguments)
    problem = "the left side must be a first derivative such as du/dt, or a name to define."
    if len(left) > 1 and left[1].kind in ("[", "{"):
        problem += " A map gives the next value, as in x[n+1] = ..."
    elif len(left) > 1 and left[1].kind == "(":
        problem += " A function's arguments are names, as in f(u, v) = ..."
    else:
        problem += " Move every other term to the right."
    raise head.error(problem)


def _by_name(found: list[_Statement], params: Collection[str]) -> dict[str, _Statement]:
    named: dict[str, _Statement] = {}
    for each in found:
        if earlier := named.get(each.name):
            what = "an equation" if earlier.is_equation else "a definition"
            raise each.head.error(
                f"{each.name} already has {what}, in {earlier.head.location.lower()}. Keep one, or "
                "rename the other. Initial conditions go to solve()."
            )
        if each.name in params:
            raise each.head.error(
                f"{each.name} is also given in params. Remove it there, or rename it here."
            )
        named[each.name] = each
    return named


def _in_order(definitions: dict[str, _Statement]) -> tuple[list[_Statement], list[str]]:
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


def _index(equations: list[_Statement], declared: Collection[str]) -> str | None:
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


def _defined(definition: _Statement, reader: Reader) -> Value:
    """The value that a definition gives to its name."""
    name = definition.name
    body = definition.body
    if definition.arguments:
        formula = Formula(name, definition.arguments, body, reader.scope, reader.neutral_terms)
        value = formula.in_general(reader)
    else:
        value = reader.value(body)
    if isinstance(value, NamedFunction):
        scalar(value, body[0])  # refuses it
    return formula if definition.arguments else value


@functools.lru_cache(maxsize=64)
def parse_system(text: str, params: tuple[str, ...], tables: tuple[TableForm, ...] = ()) -> System:
    """Parse a model's equations and definitions, given the names of its parameters."""
    named = _by_name([_statement(tokens) for tokens in statements(text)], params)
    declared = dict.fromkeys([*named, *params])
    named = {
        name: replace(
            each,
            body=_split_laplacians(each.body, ChainMap(dict.fromkeys(each.arguments), declared)),
        )
        for name, each in named.items()
    }
    equations = [each for each in named.values() if each.is_equation]
    if not equations:
        message = "The text has no equation. Write at least one, such as du/dt = u*(1 - u)."
        if "dW" in text or "dB" in text:
            message += f" {hints.NOISE}"
        raise ModelError(message)

    scope: dict[str, Value] = {name: leaf("param", name) for name in params}
    scope |= {table.name: table for table in tables}
    scope |= {each.name: leaf("var", each.name) for each in equations}
    lags: dict[str, int] = {}
    index = _index(equations, declared)
    if index is not None:
        lags = {each.name: 0 for each in equations}
        for name, each in named.items():
            named[name] = replace(each, body=maps.fold_indices(each.body, lags, index, lags))
        equations = [named[each.name] for each in equations]
        scope |= _map_scope(index, lags)
    for each in named.values():
        for name in delays.dummy_names(each.body):
            scope.setdefault(name, BUILT_IN["t"] if name == "t" else leaf("dummy", name))

    definitions = {}
    unordered = {name: each for name, each in named.items() if not each.is_equation}
    ordered, neutral_names = _in_order(unordered)
    reader = Reader(scope, neutral_names)
    for each in ordered:
        definitions[each.name] = _defined(each, reader)
        scope[each.name] = definitions[each.name]
    rhs = [_number(reader.value(each.body), each.body[0]) for each in equations]
    rhs = with_carried_variables([each.name for each in equations], rhs)
    neutral_terms = {name: _number(scope[name], named[name].body[0]) for name in neutral_names}

    for each, right_side, depth in zip(equations, rhs, _operator_nesting(rhs), strict=True):
        if depth > MAX_OPERATOR_NESTING:
            raise each.head.error(
                f"spatial operators are nested {depth} deep; the limit is {MAX_OPERATOR_NESTING}."
            )
        if lags and (neutral_names or right_side.depends & DELAYED):
            raise each.head.error(
                f"a map looks back only by its index, as in {each.name}[{index}-2]."
            )
    tokens = tuple(token for each in named.values() for token in each.body)
    variables = (*(each.name for each in equations), *neutral_names)
    rhs += [ZERO] * len(neutral_names)
    return System(variables, tuple(rhs), definitions, scope, tokens, lags, neutral_terms)
