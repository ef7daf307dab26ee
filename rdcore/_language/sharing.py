"""The totals that many equations share, such as N = u1 + ... + u1000.

Written out in each equation, one would make the work on a model grow as the square of its size.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

from rdcore._language.calculus import Partials
from rdcore._language.expr import Expr, leaf, rebuild, substitute, walk

_FEW_VARIABLES = 32
_FEW_USES = 8


def shared_totals(roots: Sequence[Expr]) -> list[Expr]:
    """The parts that have many uses and read many variables, inner ones first.

    Within another, such a part counts as one variable.
    """
    order = list(walk(roots))
    if sum(each.op == "var" for each in order) <= _FEW_VARIABLES:
        return []
    uses = Counter(arg for each in order for arg in each.args)
    reads: dict[Expr, set[Expr]] = {}  # once it has more than a few, a set grows no further
    found = []
    for each in order:
        own = {each} if each.op == "var" else set()
        for arg in each.args:
            own = own if len(own) > _FEW_VARIABLES else own | reads[arg]
        if len(own) > _FEW_VARIABLES and uses[each] > _FEW_USES:
            found.append(each)
            own = {each}
        reads[each] = own
    return found


def around_totals(
    roots: Sequence[Expr], derivatives: Callable[[Sequence[Expr]], list[Partials]]
) -> tuple[list[Partials], list[str]]:
    """The roots' `derivatives` if each shared total counts as a variable, and the totals' names.

    The rows of the totals follow those of the roots. Each reads only the totals before it.
    """
    totals = shared_totals(roots)
    if not totals:
        return derivatives(roots), []
    names = [f"total {k}" for k in range(len(totals))]
    stand_ins = {each: leaf("var", name) for each, name in zip(totals, names, strict=True)}
    formulas = [rebuild(each, substitute(each.args, stand_ins)) for each in totals]
    rows = derivatives([*substitute(roots, stand_ins), *formulas])
    originals = {new: old for old, new in stand_ins.items()}
    return with_entries(rows, lambda entries: substitute(entries, originals)), names


def with_entries(
    rows: list[Partials], change: Callable[[list[Expr]], list[Expr]]
) -> list[Partials]:
    """The rows, with all their entries changed in one pass."""
    entries = iter(change([entry for row in rows for entry in row.values()]))
    return [{name: next(entries) for name in row} for row in rows]
