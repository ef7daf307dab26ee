"""A paper's LaTeX, translated into plain text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rdcore._language.expr import AXES, ZERO, Expr, leaf, substitute, walk
from rdcore._language.latex.arguments import is_place
from rdcore._language.latex.forms import written
from rdcore._language.latex.heads import Head, formal_arguments, head_of
from rdcore._language.latex.reader import Reader
from rdcore._language.latex.rows import clauses
from rdcore._language.latex.scope import Scope
from rdcore._language.latex.source import formulas, require_raw
from rdcore._language.latex.statements import Statement, check_domain, is_side_condition, statements
from rdcore._language.latex.symbols import Names, Symbol
from rdcore._language.latex.terms import drift_and_noise, solved
from rdcore._language.latex.tree import Node, spanning, spelled, tree
from rdcore._language.latex.vocabulary import WORD_FONTS
from rdcore._language.products import readings
from rdcore.errors import ModelError


@dataclass(frozen=True)
class Translation:
    equations: str
    noise: dict[str, str | float]
    doubts: list[str]  # to warn of


@dataclass(frozen=True)
class _Line:
    """What will be one line of plain text."""

    head: Head
    right: list[Node]
    first: Node

    @property
    def name(self) -> str:
        return self.head.symbol.name


def _lines(statement: Statement, taken: set[str]) -> list[_Line]:
    """The line of a statement; two for u' = f(u) = u(1 - u), which also defines f."""
    left, *rights = statement.sides
    if statement.head is None or formal_arguments(statement.head) is None:
        raise spanning(left).error(
            r"the left side must have one first derivative in time, such as \frac{du}{dt}, or be "
            "the next value of a map, or a name or a function to define."
        )
    if len(rights) == 1:
        return [_Line(statement.head, rights[0], left[0])]
    for named, formula in (rights, rights[::-1]) if len(rights) == 2 else ():
        head = head_of(named, formula)
        is_definition = head and head.kind == "definition" and formal_arguments(head) is not None
        if head and is_definition and head.symbol.name not in taken:
            return [_Line(head, formula, named[0]), _Line(statement.head, named, left[0])]
    raise rights[1][0].error(r"a statement has one '='. End each with \\ or a comma.")


def _signature(line: _Line, variables: set[str], time: str) -> list[str]:
    """The arguments of a function. N(t) and λ(x, t) have none: they are plain definitions."""
    names = formal_arguments(line.head) or []
    is_place = time in names and all(each in {time, *AXES} - variables for each in names)
    return [] if is_place or line.head.kind != "definition" else names


def _check_name(line: _Line, params: Names, kinds: Mapping[str, str]) -> None:
    symbol = line.head.symbol
    if not line.name.isidentifier():
        raise symbol.token.error("this cannot be a name. Use letters and digits in its scripts.")
    if symbol.font == "bold" or "vec" in symbol.marks:
        raise symbol.token.error("an equation for a vector cannot be read. Write each component.")
    if given := params.matches(symbol):
        raise symbol.token.error(f"{given[0]} is also given in params. Remove one of the two.")
    if line.name in kinds:
        raise symbol.token.error(
            f"{line.name} already has an equation or a definition. Keep one, or give one right "
            r"side by \begin{cases}."
        )
    has_factor = symbol.is_run and readings(symbol.base[:-1], params.whole)
    if line.head.kind == "rate" and has_factor and symbol.font not in WORD_FONTS:
        raise symbol.token.error(
            r"this may be a name or a product. Put a space after a factor, or use \mathit{name}."
        )


def _scope(lines: list[_Line], params: Mapping[str, str]) -> Scope:
    """What the left sides and the parameters declare."""
    equations = [line for line in lines if line.head.kind != "definition"]
    if not equations:
        raise ModelError(
            r"The text has no equation. Write at least one, such as \dot u = u(1 - u)."
        )
    first = equations[0].head
    for line in equations:
        if (line.head.time, line.head.step) != (first.time, first.step):
            raise line.first.error("every equation needs the same time or index as the first.")
    variables = {line.name for line in equations}
    kinds = dict(params)
    signatures = {}
    given = Names(params)
    for line in lines:
        _check_name(line, given, kinds)
        kinds[line.name] = "variable" if line.name in variables else "definition"
        if names := _signature(line, variables, first.time):
            kinds[line.name] = "function"
            signatures[line.name] = names
    is_stochastic = any(line.head.kind == "differential" for line in equations)
    scope = Scope(kinds, signatures, first.time, first.step, is_stochastic)
    if first.time != "t" and scope.names.matches(Symbol(first.time, first.symbol.token)):
        raise equations[0].first.error(
            f"{first.time} counts time here, so it can name nothing else."
        )
    if first.time != "t" and first.step is None and "t" in kinds:
        raise equations[0].first.error(f"{first.time} will be called t. Rename your own t.")
    return scope


def _value(line: _Line, scope: Scope) -> Expr:
    """The right side of a line in plain text."""
    head = line.head
    scope.names.name_of(head.symbol)
    if line.name in scope.signatures:
        scope = scope.within(dict.fromkeys(scope.signatures[line.name], "argument"))
    elif head.brackets and not is_place(head.brackets[0], scope):
        raise head.brackets[0].error("on the left, a variable takes only (t) or (x, t).")
    value = Reader(line.right, scope, line.first).whole()
    if head.kind == "rate":
        return solved(Reader(head.nodes, scope, line.first).whole(), value, line.first)
    return value


def _plain_line(line: _Line, value: Expr, scope: Scope) -> str:
    names = scope.signatures.get(line.name, [])
    is_signed = scope.kernels.get(line.name)
    if len(names) == 1 and is_signed is not None and is_signed != (names == ["x"]):
        # Plain text takes a kernel's argument for the distance, unless it is called x.
        renamed = "x" if is_signed else "distance"
        if leaf("param", renamed) in walk([value]):
            raise line.first.error(f"a kernel cannot use {renamed} beside its argument.")
        value = substitute([value], {leaf("var", names[0]): leaf("var", renamed)})[0]
        names = [renamed]
    lefts = {
        "definition": f"{line.name}({', '.join(names)})" if names else line.name,
        "map": f"{line.name}[{scope.time}+1]",
    }
    return f"{lefts.get(line.head.kind, f'd{line.name}/dt')} = {written(value, line.first)}"


def _as_definition(statement: Statement, index: str) -> None:
    """In a map, take N_t = S_t + I_t for a definition of N."""
    head = statement.head
    if head is None or head.kind in ("map", "differential") or len(statement.sides[0]) < 2:
        return
    *rest, script = statement.sides[0]
    if spelled([script]) == f"_{index}":
        statement.head = head_of(rest, [])
    elif spelled([script]).endswith(f",{index}"):
        statement.head = head_of([*rest, replace(script, parts=(script.parts[0][:-2],))], [])


def _model_statements(text: str, has_impulses: bool, doubts: list[str]) -> list[Statement]:
    """The equations and the definitions, without the conditions that go to `solve`."""
    found = [each for tokens in formulas(text) for each in statements(clauses(tree(tokens)))]
    heads = [each.head for each in found if each.head]
    index = next((head.time for head in heads if head.kind in ("map", "differential")), "")
    for each in found if index else ():
        _as_definition(each, index)
    variables = {each.head.symbol.name for each in found if each.head and each.is_equation}
    kept: list[Statement] = []
    conditions: list[Statement] = []
    for each in found:
        (conditions if is_side_condition(each, variables) else kept).append(each)
    if conditions:
        problem = (
            "this is left out, as is every initial and boundary condition. Give them to solve()."
        )
        doubts.append(str(spanning(conditions[0].sides[0]).error(problem)))
    regions = [each for each in kept if each.region]
    for each in kept:
        check_domain(each, variables, index or "t")
        if each.region and each.region != regions[0].region:
            raise each.first.error("every equation must hold on the same domain.")
    pauses = [nodes for each in kept for nodes in each.pauses]
    if pauses and not has_impulses:
        problem = "the model has no impulses, so its equations are taken to hold at all times."
        doubts.append(str(spanning(pauses[0]).error(problem)))
    return kept


def translate(
    text: str, params: Mapping[str, str], noise: Mapping[str, str | float], has_impulses: bool
) -> Translation:
    """Translate, given whether each parameter is a "number", an "array" or a "function"."""
    if not isinstance(text, str):
        raise ModelError(f"The LaTeX must be one string, not {type(text).__name__}.")
    require_raw(text, params)
    doubts: list[str] = []
    found = _model_statements(text, has_impulses, doubts)
    taken = {*params, *(each.head.symbol.name for each in found if each.head)}
    lines = [line for each in found for line in _lines(each, taken)]
    scope = _scope(lines, params)
    plain = []
    noise = dict(noise)
    values = [_value(line, scope) for line in lines]
    for line, value in zip(lines, values, strict=True):
        drift, terms = drift_and_noise(value, line.first, line.head.kind == "differential")
        plain.append(_plain_line(line, drift, scope))
        if terms is not ZERO and line.head.kind not in ("rate", "differential"):
            raise line.first.error("only a differential equation can have noise.")
        if terms is not ZERO and line.name in noise:
            raise line.first.error(f"{line.name} has noise here and in noise=. Keep one.")
        if terms is not ZERO:
            noise[line.name] = written(terms, line.first)
    return Translation("\n".join(plain), noise, [*doubts, *scope.doubts])
