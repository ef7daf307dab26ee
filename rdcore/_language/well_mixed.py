"""The text of a model without its spatial terms."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rdcore._language.calculus import well_mixed
from rdcore._language.expr import Expr, is_pointwise, values_of
from rdcore._language.kernels.kernel import kernels_in, with_masses_as_numbers
from rdcore._language.numeric import bind
from rdcore._language.operations import Condition, Value
from rdcore._language.parser import Context, Formula
from rdcore._language.system import System
from rdcore._language.text import write_function, write_system
from rdcore.errors import ModelError


def _expression_of(value: Value) -> Expr | None:
    if isinstance(value, Condition):
        return value.test
    return value if isinstance(value, Expr) else None


def _is_pointwise(formula: Formula) -> bool:
    e = _expression_of(formula.in_general(Context(formula.scope, formula.neutral_terms)))
    return e is not None and is_pointwise(e)


def _kept_functions(system: System, needed: set[str]) -> list[Formula]:
    """The functions that are pointwise or `needed`. The names that they use become needed."""
    kept = []
    kernels = {kernel.name for kernel in kernels_in(system.rhs)}
    for name, value in reversed(list(system.definitions.items())):  # users before what they use
        is_spare = name not in kernels and isinstance(value, Formula) and _is_pointwise(value)
        if isinstance(value, Formula) and (name in needed or is_spare):
            kept.append(value)
            needed |= {token.text for token in value.body} - set(value.arguments)
    return kept[::-1]


def _mixed(roots: Sequence[Expr], params: Mapping[str, Any]) -> list[Expr]:
    return with_masses_as_numbers(well_mixed(roots), bind("param", params))


def _require_fixed_masses(system: System, used: set[str], params: Mapping[str, Any]) -> None:
    """Refuse to write as a number an integral that a remaining parameter would change."""
    values = bind("param", params)
    for kernel in kernels_in(system.rhs):
        for each in kernel.params:
            if each.value not in used or not isinstance(values[each], float):
                continue
            other = values | {each: 1.01 * values[each] or 0.01}
            if not math.isclose(kernel.profile(values).mass, kernel.profile(other).mass):
                raise ModelError(
                    f"There is no well-mixed form of this model, since {each.value} changes the "
                    f"integral of the kernel {kernel.name} and acts elsewhere too. Normalise the "
                    "kernel, and write its integral as a factor before convolve."
                )


def well_mixed_text(
    system: System, elsewhere: Collection[str], params: Mapping[str, Any]
) -> tuple[str, set[str]]:
    """The text, and the names that it or the texts `elsewhere` use."""
    needed = {*elsewhere, *system.neutral_terms}
    functions = _kept_functions(system, needed)
    named = {name: e for name, value in system.definitions.items() if (e := _expression_of(value))}
    definitions = dict(zip(named, _mixed(list(named.values()), params), strict=True))
    wanted = [name for name in named if name in needed]
    rhs = _mixed(system.rhs, params)
    pairs = zip(system.variables, rhs, strict=True)
    equations = {name: body for name, body in pairs if name not in system.neutral_terms}
    lines = [write_function(formula, system.index) for formula in functions]
    lines.append(write_system(equations, definitions, wanted, system.index))
    expressions = [*rhs, *(definitions[name] for name in wanted)]
    used = {*values_of(expressions, "param"), *needed}
    _require_fixed_masses(system, used, params)
    return "\n".join(lines), used
