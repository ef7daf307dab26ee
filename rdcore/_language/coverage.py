"""Whether the tables of a model cover the arguments that they are called with.

Outside its table a call is NaN, so a run that goes there fails. This says which table is to blame,
and finds beforehand what does not depend on the state.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdcore._language.delays import free_dummies
from rdcore._language.expr import (
    COMPARISONS,
    DELAYED,
    STATE,
    TIME,
    ZERO,
    Expr,
    fold,
    leaf,
    node,
    substitute,
    walk,
)
from rdcore._language.numeric import NUMPY_OPERATIONS, evaluate
from rdcore._language.table_data import limits
from rdcore._language.tables import table_calls
from rdcore._language.text import write_expression
from rdcore.errors import ModelError

_T = leaf("time")
_ROUNDING = 1e-12

Past = Callable[[str, float], Any]  # a variable's first stored value from some time on


class Fault(NamedTuple):
    message: str
    cell: tuple[int, ...]  # empty if the argument is the same in all


def _moving_leaves(e: Expr, *, in_tables: bool) -> set[Expr]:
    nodes = walk([e], None if in_tables else lambda each: each.op == "table")
    return {each for each in nodes if each.op in ("time", "var", "coord", "delayed")}


@functools.lru_cache(maxsize=64)
def unguarded_calls(roots: tuple[Expr, ...]) -> list[Expr]:
    """The calls of tables that have ends, inner ones first, apart from any that a test guards.

    In where(t < 100, rain(t), 0) the table need not go past 100.
    """
    if all(call.value.is_periodic for call in table_calls(roots)):
        return []
    for each in (e for e in walk(roots) if e.op == "integral"):
        body, *ends = each.args
        roots += tuple(substitute([body], {leaf("dummy", each.value): end})[0] for end in ends)

    def unless_guarded(found: set[Expr], test: Expr) -> set[Expr]:
        tested = _moving_leaves(test, in_tables=False) if found else set()
        return {e for e in found if tested.isdisjoint(_moving_leaves(e.args[2], in_tables=True))}

    def visit(each: Expr, parts: list[set[Expr]]) -> set[Expr]:
        if each.op == "where":
            return parts[0] | unless_guarded(parts[1] | parts[2], each.args[0])
        if each.op in ("and", "or"):
            return unless_guarded(parts[0], each.args[1]) | unless_guarded(parts[1], each.args[0])
        return set().union(*parts, [each] if each.op == "table" else [])

    unguarded = set().union(*fold(roots, visit))
    return [e for e in table_calls(roots) if e in unguarded and not e.value.is_periodic]


def compared_calls(roots: Sequence[Expr], conditions: Sequence[Expr] = ()) -> list[Expr]:
    """Those in a comparison or in the conditions, where a NaN would pass for "false" unnoticed."""
    if not (calls := unguarded_calls((*roots, *conditions))):
        return []
    compared = set(walk([*conditions, *(e for e in walk(roots) if e.op in COMPARISONS)]))
    return [call for call in calls if call in compared and not free_dummies(call)]


def failing_outside(e: Expr, calls: Iterable[Expr]) -> Expr:
    """The same value, but NaN wherever one of these calls is."""
    for call in calls:
        e = node("guard", e, *call.args[1:3]) if e is not ZERO else call - call
    return e


def checked(roots: Sequence[Expr]) -> list[Expr]:
    """The same values, but each is NaN where it compares a call that lies outside its table."""
    return [failing_outside(e, compared_calls([e])) for e in roots]


def _operations(mask: Any, past: Past | None, t: Any) -> dict[str, Callable[..., Any]]:
    """What `evaluate` needs for means and, if the past is known, for delays."""
    found = {"mean": lambda _, v: v if mask is None else np.mean(v + 0 * mask, where=mask)}
    return found | ({"delayed": lambda name, lag: past(name, t - lag)} if past else {})


def value_of(
    e: Expr, values: Mapping[Expr, Any], mask: Any = None, past: Past | None = None
) -> Any:
    """None if the values do not give it. `mask` has the shape of the grid, if there is one."""
    extra = _operations(mask, past, values.get(_T))
    for each in walk([e]):
        is_known = each.op in NUMPY_OPERATIONS or each.op in extra or each.op == "const"
        if not (is_known or each in values):
            return None
    return evaluate([e], values, extra)[0]


def _message(call: Expr, table: Any, x: float, place: str) -> str:
    name = call.value.name
    first, last = table.at[[0, -1]]
    argument = write_expression(call.args[2])
    held = f"max({argument}, {first:.12g})" if x < first else f"min({argument}, {last:.12g})"
    fix = "Give it more points"
    if call.args[2] is _T:
        fix = "Keep t0 and t_end within it, give it more points or a period"
    return (
        f"The table {name} covers {first:.12g} to {last:.12g}, but {name}({argument}) needs its "
        f"value at {x:.8g}{place}. {fix}, or hold its end value with {name}({held})."
    )


def _excess(table: Any, x: Any, leeway: float) -> Any:
    """How far x lies outside the table and that part of its margins."""
    ends = table.at[[0, -1]]
    rounding = _ROUNDING * np.abs(ends).max() * np.array([-1, 1])
    low, high = ends + leeway * (limits(table) - ends) + rounding
    return np.where(np.isfinite(x), np.maximum(low - x, x - high), 0)


def first_fault(
    calls: Iterable[Expr],
    values: Mapping[Expr, Any],
    mask: Any = None,
    past: Past | None = None,
    leeway: float = 0,
) -> Fault | None:
    """The first call that lies outside its table. One with no known argument is passed over."""
    for call in calls:
        _, param, argument, _ = call.args
        if (x := value_of(argument, values, mask, past)) is None:
            continue
        has_cell = mask is not None and np.ndim(x) > 0
        x, counts, t = np.broadcast_arrays(x, mask if has_cell else True, values.get(_T, 0))
        excess = _excess(values[param], x, leeway) * counts
        if excess.max() <= 0:
            continue
        index = tuple(map(int, np.unravel_index(excess.argmax(), excess.shape)))
        place = ""
        if argument is not _T and argument.depends & (STATE | TIME):
            place = f" {'soon after' if argument.depends & DELAYED else 'when'} t = {t[index]:.8g}"
        if has_cell:
            place += f" in cell {index}"
        return Fault(_message(call, values[param], x[index], place), index if has_cell else ())
    return None


def require_compared_covered(
    roots: Sequence[Expr], values: Mapping[Expr, Any], mask: Any = None
) -> None:
    """Refuse a state at which a comparison has taken a table's missing value for "false"."""
    if fault := first_fault(compared_calls(roots), values, mask, leeway=1):
        raise ModelError(fault.message)


def require_covered(
    roots: Sequence[Expr], values: Mapping[Expr, Any], span: Sequence[float] = (), mask: Any = None
) -> None:
    """Refuse a call that is seen to leave its table at these values, within a span of time."""
    if not (calls := unguarded_calls(tuple(roots))):
        return
    cases = [{**values, _T: t} for t in span] or [dict(values)]
    faults = [first_fault(calls, case, mask) for case in cases]
    nested = [call for call in calls if table_calls(call.args[2:])]
    if span and nested:  # in growth(temp(t)) the extremes lie on the points of temp
        tables = [values[e.args[1]] for e in table_calls(roots) if e.args[2] is _T]
        points = np.concatenate([span, *(table.at for table in tables)])
        uniform = {e: value for e, value in values.items() if not np.ndim(value)}
        uniform[_T] = points[(span[0] <= points) & (points <= span[1])]
        faults.append(first_fault(nested, uniform))
    for fault in filter(None, faults):
        raise ModelError(fault.message)
