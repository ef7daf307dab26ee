"""Keep a run on a grid within its tables."""

from __future__ import annotations

from typing import Any

from rdcore._base.checks import Array
from rdcore._language.coverage import Past, compared_calls, first_fault, require_covered
from rdcore._language.expr import Expr, leaf
from rdcore._language.numeric import bind
from rdcore._run.coverage import LastGood
from rdcore._run.failure import Failure
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.model import parsed


def _values(on_grid: ModelOnGrid, state: Array, t: float) -> dict[Expr, Any]:
    fields = bind("var", dict(zip(on_grid.variables, state, strict=True)))
    return on_grid.values | fields | {leaf("time"): t}


def last_good(
    on_grid: ModelOnGrid, state: Array, t: float, dt: float = 0, past: Past | None = None
) -> LastGood:
    rhs = dict(zip(on_grid.variables, on_grid.rhs, strict=True))
    return LastGood(rhs, _values(on_grid, state, t), dt, on_grid.is_inside, past)


class TableWatch:
    """Checks the times of a run beforehand, and at each stop the calls that cannot make it fail."""

    def __init__(self, on_grid: ModelOnGrid, options: Options) -> None:
        equations = parsed(on_grid.model)
        last = max(options.t0, options.t_end - equations.system.is_map)
        if any(impulse.is_terminal for impulse in equations.impulses):
            last = options.t0
        require_covered(on_grid.terms, on_grid.values, (options.t0, last), on_grid.is_inside)
        self._on_grid = on_grid
        self._calls = compared_calls(on_grid.terms, on_grid.watched_calls)
        self._last = options.t_end - equations.system.is_map

    def check(self, state: Array, t: float) -> None:
        if not self._calls or t > self._last:
            return
        values = _values(self._on_grid, state, t)
        if fault := first_fault(self._calls, values, self._on_grid.is_inside, leeway=1):
            raise Failure(
                kind="not finite",
                t=t,
                names=(),
                state=(),
                cell=fault.cell,
                table_fault=fault.message,
            ).error()
