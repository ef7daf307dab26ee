"""The switching surfaces of the reactions: the thresholds at which they jump."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import gradients, has_as_factor, well_mixed
from rdcore._language.delays import at_steady_state
from rdcore._language.expr import DELAYED, ONE, STATE, ZERO, Expr, substitute, walk
from rdcore._language.switches import switching_test
from rdcore.analysis._uniform.genuine import term_sizes
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.newton import FLOOR, newton

_POINTS = 8  # on a surface, at which other comparisons are tried
_PATIENCE = 30


@dataclass(frozen=True)
class Surface:
    """The states at which `gap` is zero. `holds_above` has each comparison that changes there."""

    gap: Expr
    holds_above: dict[Expr, bool]

    def on_side(self, roots: list[Expr], is_above: bool) -> list[Expr]:
        """The roots with the formulas of one side, wherever the state may be."""
        truths = {
            test: ONE if holds == is_above else ZERO for test, holds in self.holds_above.items()
        }
        return substitute(roots, truths)


def _gap(test: Expr) -> tuple[Expr, bool]:
    """What is zero where a comparison changes, and whether it holds where that is positive."""
    low, high = test.args
    return (low, False) if high is ZERO else (high - low, True)


def _is_idle(kinetics: Kinetics, test: Expr) -> bool:
    """Whether this only guards a variable against a zero that it cannot cross."""
    gap, _ = _gap(test)
    if gap.op != "var":
        return False
    return has_as_factor(kinetics.reactions[kinetics.variables.index(gap.value)], gap.value)


def _gaps_and_normals(kinetics: Kinetics, gaps: list[Expr], states: Array) -> tuple[Array, Array]:
    slopes = [slope for row in gradients(gaps, kinetics.variables) for slope in row[:-1]]
    table = kinetics.table([*gaps, *slopes], states)
    normals = table[:, len(gaps) :].reshape(len(states), len(gaps), len(kinetics.variables))
    return table[:, : len(gaps)], normals


def _points_on(kinetics: Kinetics, gap: Expr) -> Array:
    """Some states at which a gap is zero, by Newton's method with the shortest steps."""
    typical = kinetics.typical_sizes()
    first_row = np.eye(len(typical))[0]

    def system(states: Array, _: object) -> tuple[Array, Array]:
        values, normals = _gaps_and_normals(kinetics, [gap], states)
        return values * first_row, normals * first_row[:, None]

    guesses = typical * np.random.default_rng(0).lognormal(size=(_POINTS, len(typical)))
    points = newton(system, guesses, FLOOR * typical, _PATIENCE)
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _surface_of_first(kinetics: Kinetics, tests: list[Expr]) -> Surface:
    """The surface of the first comparison, with those others that are it in other words."""
    gaps, holds = zip(*map(_gap, tests), strict=True)
    found = {tests[0]: holds[0]}
    steady = at_steady_state(gaps)
    if len(tests) > 1 and len(points := _points_on(kinetics, steady[0])):
        typical = kinetics.typical_sizes()
        values, normals = _gaps_and_normals(kinetics, steady, points)
        sizes = term_sizes(kinetics, steady, points) + np.abs(normals) @ (FLOOR * typical)
        is_same = np.all(np.abs(values) <= 1e-10 * sizes, axis=0)
        is_aligned = (normals[0] * typical) @ (normals[0, 0] * typical) > 0
        for i in np.flatnonzero(is_same):
            if gaps[i].depends & DELAYED == gaps[0].depends & DELAYED:
                found[tests[i]] = holds[i] == bool(is_aligned[i])
    return Surface(gaps[0], found)


def surfaces_of(kinetics: Kinetics) -> list[Surface]:
    """The surfaces of the well-mixed equations. A kink is none, since the rates do not jump."""
    nodes = walk(well_mixed(kinetics.equations))
    jumps = (e for e in nodes if e.depends & STATE and switching_test(e.op, e.args) is e)
    tests = [test for test in jumps if not _is_idle(kinetics, test)]
    found = []
    while tests:
        found.append(_surface_of_first(kinetics, tests))
        tests = [test for test in tests if test not in found[-1].holds_above]
    return found
