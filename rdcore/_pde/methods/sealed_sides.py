"""Find the sides through which nothing flows, although diffusion alone would cross them.

A Robin condition such as v*u - D*du/dx = 0 makes advection and diffusion cancel on the boundary.
ADI is implicit in the diffusion only, and conserves a total only if its line operators do so by
themselves. So they must treat such a side as one of zero flux.
"""

from __future__ import annotations

import numpy as np

from rdcore._language.calculus import linearise, well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import ZERO, Expr, leaf
from rdcore._language.numeric import ARBITRARY, bind
from rdcore._pde.methods.diffusion import outer_factors
from rdcore._space.boundaries import Geometry, spacing
from rdcore._space.model_on_grid import ModelOnGrid

_CANCELLATION = 1e-10  # a net flux below this fraction of its parts counts as zero


def inflow(geometry: Geometry, operator: Expr, axis: int, end: int) -> Expr:
    """What an operator adds to an edge cell through one side, as its stencil has it."""
    operand = operator.args[-1]
    h = spacing(axis)
    outward = 1 if end else -1
    if operator.op == "derivative" and operator.value == axis:
        return outward * geometry.on_boundary(operand, axis, end) / h
    if geometry.kinds(operator.args, axis, end) in ({"periodic"}, {"zero flux"}):
        return ZERO
    if operator.op == "drift" and axis < len(operator.args) - 2:
        return -outward * geometry.on_boundary(operator.args[axis] * operand, axis, end) / h
    if operator.op not in ("laplace", "flux") or operator.value not in (None, axis):
        return ZERO
    gradient = 2 * (geometry.flux_target(operand, axis, end) - operand) / (h * h)
    if operator.op == "laplace":
        return gradient
    return geometry.boundary_coefficient(operator.args[0], operand, axis, end) * gradient


def is_sealed(on_grid: ModelOnGrid, name: str, geometry: Geometry, axis: int, end: int) -> bool:
    """Whether a variable has a Robin side whose net flux does not depend on the state."""
    if geometry.condition(name, axis, end).kind != "robin":
        return False
    outers = outer_factors(on_grid.rhs[on_grid.variables.index(name)])
    if len(outers) < 2:
        return False
    parts = [outer * inflow(geometry, operator, axis, end) for operator, outer in outers.items()]
    rows = linearise(at_steady_state(well_mixed(parts)))
    state = bind("var", dict.fromkeys(on_grid.variables, ARBITRARY)) | {leaf("time"): ARBITRARY}
    on_side = on_grid.habitat(on_grid.evaluate(geometry.side(axis, end).cells)) != 0
    for column in {column for row in rows for column in row}:
        slopes = [on_grid.evaluate(row[column], state) for row in rows if column in row]
        along = np.array([on_grid.habitat(slope)[on_side] for slope in slopes])
        if not np.all(np.abs(along.sum(axis=0)) <= _CANCELLATION * np.abs(along).sum(axis=0)):
            return False
    return True
