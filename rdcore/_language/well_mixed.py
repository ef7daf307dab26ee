"""The text of a model without its spatial terms."""

from __future__ import annotations

from collections.abc import Collection

from rdcore._language.calculus import well_mixed
from rdcore._language.expr import Expr, is_spatial, values_of, walk
from rdcore._language.operations import Condition, Value
from rdcore._language.parser import Context, Formula
from rdcore._language.system import System
from rdcore._language.text import write_function, write_system


def _expression_of(value: Value) -> Expr | None:
    if isinstance(value, Condition):
        return value.test
    return value if isinstance(value, Expr) else None


def _is_pointwise(formula: Formula) -> bool:
    e = _expression_of(formula.in_general(Context(formula.scope, formula.neutral_terms)))
    return e is not None and not any(map(is_spatial, walk([e])))


def _kept_functions(system: System, needed: set[str]) -> list[Formula]:
    """The functions that are pointwise or `needed`. The names that they use become needed."""
    kept = []
    for name, value in reversed(list(system.definitions.items())):  # users before what they use
        if isinstance(value, Formula) and (name in needed or _is_pointwise(value)):
            kept.append(value)
            needed |= {token.text for token in value.body} - set(value.arguments)
    return kept[::-1]


def well_mixed_text(system: System, elsewhere: Collection[str]) -> tuple[str, set[str]]:
    """The text, and the names that it or the texts `elsewhere` use."""
    needed = {*elsewhere, *system.neutral_terms}
    functions = _kept_functions(system, needed)
    named = {name: e for name, value in system.definitions.items() if (e := _expression_of(value))}
    definitions = dict(zip(named, well_mixed(list(named.values())), strict=True))
    wanted = [name for name in named if name in needed]
    rhs = well_mixed(system.rhs)
    pairs = zip(system.variables, rhs, strict=True)
    equations = {name: body for name, body in pairs if name not in system.neutral_terms}
    lines = [write_function(formula, system.index) for formula in functions]
    lines.append(write_system(equations, definitions, wanted, system.index))
    expressions = [*rhs, *(definitions[name] for name in wanted)]
    return "\n".join(lines), {*values_of(expressions, "param"), *needed}
