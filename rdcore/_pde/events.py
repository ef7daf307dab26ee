"""The conditions of impulses with when=, as `rd_pde_events` of src_c/pde/events.h wants them."""

from __future__ import annotations

import numpy as np

from rdcore._compile.interpreted import interpreted_kernel
from rdcore._core import native
from rdcore._language.expr import (
    AXES,
    POSITION,
    STATE,
    TIME,
    Expr,
    is_spatial,
    leaf,
    node,
    values_of,
    walk,
)
from rdcore._language.table_data import as_scalar
from rdcore._space.conditions import in_own_cell
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import ModelError
from rdcore.model import parsed


def _event_function(on_grid: ModelOnGrid, given: Expr, number: int) -> Expr:
    """An event function in terms of means alone."""
    what = f"The condition of impulse {number}"
    (e,) = on_grid.bind_to_grid([given], what)
    if on_grid.grid is None:  # the one cell's value is the mean
        variables = [leaf("var", name) for name in on_grid.variables]
        return in_own_cell(e, {u: node("mean", u) for u in variables})
    for part in walk([e], is_spatial):
        if not part.args and part.depends & (STATE | POSITION):
            name = AXES[part.value] if part.op == "coord" else part.value
            raise ModelError(
                f"{what} uses {name}, which differs from place to place. An impulse fires "
                f"everywhere at once, so use mean({name}) or total({name}). For 'above c anywhere' "
                f"write total(max({name} - c, 0)) > 0. To treat each place on its own, use every=, "
                "with where(...) in the effect."
            )
    return e


class EventFunctions:
    """The conditions of one run. Every stepper of the run shares `memory`, which the core keeps."""

    def __init__(self, on_grid: ModelOnGrid) -> None:
        impulses = parsed(on_grid.model).impulses
        self.impulses = [index for index, each in enumerate(impulses) if each.kind == "when"]
        roots = [_event_function(on_grid, impulses[k].event_function, k + 1) for k in self.impulses]
        means = [e for e in walk(roots, is_spatial) if is_spatial(e)]
        self.operands = [mean.args[0] for mean in means]
        self.has_inner_means = bool(values_of(self.operands, "mean"))
        self.reads_time = any(root.depends & TIME for root in roots)
        scalars: dict[Expr, int] = {}
        self.kernel = interpreted_kernel(roots, [leaf("time"), *means], scalars)
        self.scalars = np.array([as_scalar(on_grid.values[e]) for e in scalars], dtype=float)
        lengths = [native.EVENT_SEARCH_DOUBLES, *[len(roots)] * 2, *[len(means)] * 3]
        self.memory = np.zeros(sum(lengths))
        self.search, self.holds, self.sizes, self.means, self.last_means, self.curvatures = (
            np.split(self.memory, np.cumsum(lengths[:-1]))
        )
