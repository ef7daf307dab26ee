"""The limits on a carried variable's value on a face, and that value where drift leaves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcore._language.expr import ZERO, Expr, leaf, node, substitute
from rdcore._space.boundaries import Geometry
from rdcore._space.layout import CENTRE

if TYPE_CHECKING:
    from rdcore._space.stencils import Discretiser


def limiter_slack(name: str) -> Expr:
    """The size below which differences in a variable are not limited; see `Discretiser`."""
    return leaf("param", f"slack {name}")


def clamped(value: Expr, low: Expr, high: Expr) -> Expr:
    """`value` within limits. At a tie the derivative is that of `value`."""
    return node("min", node("max", value, low), high)


def rise_to_outflow(u: Expr, behind: Expr, slack: Expr) -> Expr:
    """Nothing lies beyond an outflow, so the slope behind carries on while u keeps its sign."""
    reach = node("abs", u) + slack
    return clamped(-0.5 * behind, -reach, reach)


def as_they_leave(value: Expr, cells: Discretiser, boundary: Geometry, axis: int, end: int) -> Expr:
    """A discretised boundary value, which reads each variable that flows out there on the face.

    So what one variable loses by drift, another can gain exactly.
    """
    inward = cells.step(axis, 1 - end)
    on_face = {}
    for name in boundary.variables:
        if boundary.condition(name, axis, end).is_outflow:
            u = cells.field(leaf("var", name))
            behind = cells.in_habitat(inward, u(inward) - u(CENTRE))
            slack = limiter_slack(name) if cells.has_slack else ZERO
            on_face[u(CENTRE)] = u(CENTRE) + rise_to_outflow(u(CENTRE), behind, slack)
    return substitute([value], on_face)[0]
