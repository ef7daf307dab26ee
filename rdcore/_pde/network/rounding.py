"""The formulas of `rounding_program` in src_c/pde/network/nodes.h."""

from __future__ import annotations

import functools

from rdcore._language.expr import ONE, STATE, Expr, is_spatial, walk
from rdcore._language.uncertainty import EPSILON, magnitude, uncertainties
from rdcore._space.couplings import DEPARTURES, norm_of


def _gain(operator: Expr) -> Expr:
    """The sum of the magnitudes of an operator's weights, in a node."""
    if operator.op == "laplace":
        return 2 * DEPARTURES
    return norm_of(operator.value) if operator.op == "dot" else ONE


@functools.lru_cache(maxsize=64)
def rounding_formulas(rhs: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """The rounding in each right-hand side. An operand is taken to be as large in other nodes."""
    known = {
        each: EPSILON * (_gain(each) * magnitude(each.args[0]) + magnitude(each))
        for each in walk(rhs)
        if is_spatial(each) and each.depends & STATE
    }
    return tuple(uncertainties(rhs, known))
