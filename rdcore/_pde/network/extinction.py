"""The warning for a population that has underflowed in some node, and would now grow there."""

from __future__ import annotations

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.calculus import has_as_factor, local_jacobian
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import ZERO, leaf
from rdcore._language.numeric import bind
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import AccuracyWarning
from rdcore.model import parsed


def warn_of_lost_nodes(on_grid: ModelOnGrid, initial: Array, final: Array, t: float) -> None:
    """An equation du/dt = u g never takes u to zero, so only underflow or an impulse can have."""
    assert on_grid.couplings is not None
    values = bind("var", dict(zip(on_grid.variables, final, strict=True))) | {leaf("time"): t}
    for index, (name, rhs) in enumerate(zip(on_grid.variables, on_grid.rhs, strict=True)):
        is_lost = (final[index] == 0) & (initial[index] != 0)
        effects = {impulse.effect[index] for impulse in parsed(on_grid.model).impulses}
        if not (is_lost.any() and has_as_factor(rhs, name) and effects <= {leaf("var", name)}):
            continue
        (growth,) = at_steady_state([local_jacobian([rhs])[0].get(name, ZERO)])
        is_lost &= on_grid.evaluate(growth, values) > 0
        if is_lost.any():
            first = on_grid.couplings.network.nodes[int(np.argmax(is_lost))]
            warn(
                f"{name} fell below 1e-285, which counts as zero, in nodes where it could grow at "
                f"the end of the run: {first!r} and {is_lost.sum() - 1} others. By the equations "
                "it may return. Add a little immigration, or write them for its logarithm.",
                AccuracyWarning,
            )
            return
