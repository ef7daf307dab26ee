"""A definition's value while the state slides along one of its thresholds.

There the comparison has no truth value, and rounding would pick one. The motion is the mixture of
the flows on the two sides that stays on the threshold (Filippov's), and the definition gets the
same weights. If the two sides move the gap at the rates r₋ ≥ 0 ≥ r₊, the upper has r₋/(r₋ - r₊).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import gradients, well_mixed
from rdcore._language.expr import DELAYED, ONE, STATE, Expr, dot, leaf, substitute, walk
from rdcore._language.numeric import evaluate
from rdcore._space.model_on_grid import ModelOnGrid

_ROUNDING = 1e-9  # of a gap, as a fraction of the size of its terms
_CHATTER = 1e-4  # likewise, of a state that crosses and recrosses on a grid or a network
_PARALLEL = 1 - 1e-9  # the cosine between the normals of one threshold that is typed twice
_TINY = 1e-150


def _comparisons(roots: Sequence[Expr]) -> list[Expr]:
    found = (e for e in walk(roots) if e.op in ("lt", "le") and e.depends & STATE)
    return [e for e in found if not e.depends & DELAYED]


class _Threshold(NamedTuple):
    """That of a comparison, which holds on the side to which `normal` points."""

    slopes: list[Expr]  # of the gap, in each variable and last in time
    normal: Array  # of length one, along its first axis
    is_reached: Any


@dataclass(frozen=True)
class Thresholds:
    """Some states, of a run that keeps to a threshold to within the relative tolerance `rtol`."""

    on_grid: ModelOnGrid
    values: Mapping[Expr, Any]  # of every leaf
    rtol: float

    def _threshold(self, test: Expr) -> _Threshold:
        variables = self.on_grid.variables
        (slopes,) = gradients([test.args[1] - test.args[0]], variables)
        point = [leaf("var", name) for name in variables]
        found = np.broadcast_arrays(*evaluate([*test.args, *slopes[:-1], *point], self.values))
        low, high = found[:2]
        normal, state = np.split(np.array(found[2:], float), 2)
        size = np.abs(low) + np.abs(high) + np.abs(normal * state).sum(axis=0)
        length = np.linalg.norm(normal, axis=0)
        slack = max(self.rtol, _CHATTER if self.on_grid.grid else _ROUNDING)
        is_reached = (np.abs(high - low) <= slack * size) & (length > 0)
        return _Threshold(slopes, normal / np.maximum(length, _TINY), is_reached)

    def _mixture(self, own: _Threshold, formula: Expr, rate: Expr) -> tuple[Any, Any, Any]:
        """Where the state slides on one threshold, the value there, and where another crosses."""
        tests = _comparisons([formula, rate])
        others = list(map(self._threshold, tests))
        cosines = [(own.normal * other.normal).sum(axis=0) for other in others]
        as_typed = evaluate(tests, self.values)
        modes = [leaf("input", f"side {k}") for k in range(len(tests))]
        in_modes = substitute([formula, rate], dict(zip(tests, modes, strict=True)))
        sides = []
        for sign in (-1, 1):
            truths = {
                mode: np.where(other.is_reached, sign * cosine > 0, typed)
                for mode, other, cosine, typed in zip(modes, others, cosines, as_typed, strict=True)
            }
            sides.append(evaluate(in_modes, {**self.values, **truths}))
        (below, rising), (above, falling) = sides
        slides = own.is_reached & (rising >= 0) & (falling <= 0) & (rising > falling)
        weight = np.divide(rising, rising - falling)
        pairs = zip(others, cosines, strict=True)
        crossings = [other.is_reached & (np.abs(cosine) < _PARALLEL) for other, cosine in pairs]
        return slides, below + weight * (above - below), np.any(crossings, axis=0)

    def evaluate(self, formula: Expr) -> tuple[Any, Any]:
        """A pointwise formula's values, and where they are one side's though the state may slide.

        On a grid they are always one side's, since a run there chatters about the threshold.
        """
        (result,) = evaluate([formula], self.values)
        is_doubtful: Any = False
        with np.errstate(all="ignore"):
            for test in [] if self.on_grid.is_map else _comparisons([formula]):
                threshold = self._threshold(test)
                if not threshold.is_reached.any():
                    continue
                rate = dot(threshold.slopes, [*well_mixed(self.on_grid.rhs), ONE])
                if rate.depends & DELAYED:
                    is_doubtful = is_doubtful | (threshold.is_reached & (test in walk([rate])))
                    continue
                slides, mixed, is_unknown = self._mixture(threshold, formula, rate)
                is_unknown |= self.on_grid.grid is not None
                result = np.where(slides & ~is_unknown, mixed, result)
                is_doubtful = is_doubtful | (slides & is_unknown)
        return result, is_doubtful
