"""Tell whether a run has failed because it left a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rdcore._language.calculus import well_mixed
from rdcore._language.coverage import Past, first_fault, unguarded_calls, value_of
from rdcore._language.expr import Expr, leaf
from rdcore._language.tables import table_calls
from rdcore._language.text import write_expression
from rdcore._run.failure import Failure

# A run with error control fails at the outer edge of a table's margin, and one that only tends to
# the table's end stays near the inner edge.
_LEEWAY = 0.5


@dataclass(frozen=True)
class LastGood:
    """Where a run stood before it failed."""

    rhs: Mapping[str, Expr]
    values: Mapping[Expr, Any]
    dt: float = 0  # of fixed steps
    mask: Any = None
    past: Past | None = None

    def a_step_later(self) -> dict[Expr, Any]:
        """About where the last stage of a fixed step lies."""
        later = {**self.values, leaf("time"): self.values[leaf("time")] + self.dt}
        for name, rhs in zip(self.rhs, well_mixed(list(self.rhs.values())), strict=True):
            if (rate := value_of(rhs, self.values, self.mask, self.past)) is not None:
                later[leaf("var", name)] = later[leaf("var", name)] + self.dt * rate
        return later


def blaming_tables(failure: Failure, roots: Sequence[Expr], last: LastGood) -> Failure:
    """The failure, with the table that was left if the roots call one."""
    with_ends = [call for call in table_calls(roots) if not call.value.is_periodic]
    if not with_ends or failure.kind not in ("not finite", "stalled", "bad impulse", "chattering"):
        return failure
    calls = unguarded_calls(tuple(roots))
    for values in (last.values, last.a_step_later()):
        if fault := first_fault(calls, values, last.mask, last.past, _LEEWAY):
            return replace(failure, table_fault=fault.message, cell=fault.cell or failure.cell)
    # What is left is a guarded call, one under an integral, or an excursion within one step.
    first, final = last.values[with_ends[-1].args[1]].at[[0, -1]]
    doubt = (
        f"{write_expression(with_ends[-1])} has a value only from {first:.12g} to {final:.12g}, so "
        "check that too."
    )
    return replace(failure, other_cause=f"{failure.other_cause} {doubt}".strip())
