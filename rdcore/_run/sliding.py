"""A definition's value while the state slides along one of its thresholds.

There the comparison has no truth value, and rounding would pick one. The motion is the mixture of
the flows on the two sides that stays on the threshold (Filippov's), and the definition gets the
same weights. If the two sides move the gap at the rates r₋ ≥ 0 ≥ r₊, the upper has r₋/(r₋ - r₊).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base.warn import warn
from rdcore._language.calculus import gradients, well_mixed
from rdcore._language.expr import DELAYED, ONE, STATE, Expr, dot, leaf, substitute, walk
from rdcore._language.numeric import evaluate
from rdcore._space.model_on_grid import ModelOnGrid

_ON_THRESHOLD = 1e-9  # a gap, as a fraction of the size of its terms
_PARALLEL = 1 - 1e-9  # the cosine between the normals of one threshold that is typed twice
_TINY = 1e-150


def _comparisons(roots: Sequence[Expr]) -> list[Expr]:
    found = (e for e in walk(roots) if e.op in ("lt", "le") and e.depends & STATE)
    return [e for e in found if not e.depends & DELAYED]


class _Threshold:
    """That of a comparison, which holds on the side to which `normal` points."""

    def __init__(self, test: Expr, variables: Sequence[str], values: Mapping[Expr, Any]) -> None:
        (self.slopes,) = gradients([test.args[1] - test.args[0]], variables)  # the last is in time
        point = [leaf("var", name) for name in variables]
        found = np.broadcast_arrays(*evaluate([*test.args, *self.slopes[:-1], *point], values))
        low, high = found[:2]
        normal, state = np.split(np.array(found[2:], float), 2)
        size = np.abs(low) + np.abs(high) + np.abs(normal * state).sum(axis=0)
        length = np.linalg.norm(normal, axis=0)
        self.normal = normal / np.maximum(length, _TINY)
        self.is_reached = (np.abs(high - low) <= _ON_THRESHOLD * size) & (length > 0)


def _mixture(
    test: Expr, formula: Expr, rate: Expr, variables: Sequence[str], values: Mapping[Expr, Any]
) -> tuple[Any, Any, Any]:
    """Where the state slides on one threshold, the value there, and where another interferes."""
    own = _Threshold(test, variables, values)
    others = {each: _Threshold(each, variables, values) for each in _comparisons([formula, rate])}
    cosines = {each: (own.normal * other.normal).sum(axis=0) for each, other in others.items()}
    modes = {each: leaf("input", f"side {k}") for k, each in enumerate(others)}
    sides = []
    for sign in (-1, 1):
        truths = {
            modes[each]: np.where(others[each].is_reached, sign * cosines[each] > 0, as_typed)
            for each, as_typed in zip(others, evaluate(list(others), values), strict=True)
        }
        sides.append(evaluate(substitute([formula, rate], modes), {**values, **truths}))
    (below, rising), (above, falling) = sides
    slides = own.is_reached & (rising >= 0) & (falling <= 0) & (rising > falling)
    weight = np.divide(rising, rising - falling)
    crossings = [o.is_reached & (np.abs(cosines[e]) < _PARALLEL) for e, o in others.items()]
    return slides, below + weight * (above - below), own.is_reached & np.any(crossings, axis=0)


def with_sliding(name: str, formula: Expr, on_grid: ModelOnGrid, values: Mapping[Expr, Any]) -> Any:
    """Evaluate a definition of a model without a grid."""
    (result,) = evaluate([formula], values)
    rhs = well_mixed(on_grid.rhs)
    is_doubtful = False
    with np.errstate(all="ignore"):
        for test in _comparisons([formula]):
            threshold = _Threshold(test, on_grid.variables, values)
            if not threshold.is_reached.any():
                continue
            rate = dot(threshold.slopes, [*rhs, ONE])
            if rate.depends & DELAYED:
                is_doubtful |= test in walk([rate])
                continue
            slides, mixed, meets = _mixture(test, formula, rate, on_grid.variables, values)
            result = np.where(slides & ~meets, mixed, result)
            is_doubtful |= bool(np.any(slides & meets))
    if is_doubtful:
        warn(
            f"Some states lie on a threshold of {name}, where its value is that of one side. If "
            f"they slide along it, integrate it instead, with an equation C' = {name}.",
            RuntimeWarning,
        )
    return result
