"""The switches that the integrator locates, as expressions. src_c/ode/switches.h has the terms.

Each comparison a < b, and the one behind each kink of min, max or abs, is replaced by an input of
the kernels: its mode. While the modes stay the same, the right-hand side is smooth.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rdcore._language import jumps
from rdcore._language.calculus import gradients, has_as_factor
from rdcore._language.expr import (
    DELAYED,
    ONE,
    STATE,
    TIME,
    ZERO,
    Expr,
    any_of,
    const,
    dot,
    fold,
    leaf,
    node,
    rebuild,
    substitute,
    total,
    walk,
)
from rdcore._language.functions import FUNCTIONS, is_root
from rdcore._language.switches import branch, switching_test
from rdcore._language.tables import table_calls
from rdcore._ode.dynamics import Dynamics
from rdcore._ode.perturbations import while_sliding

# Locating a kink makes each step dearer, and error control can cross one by itself. With more than
# this many, that is quicker.
_MOST_LOCATED_KINKS = 8


@dataclass(frozen=True)
class Switches:
    """The inputs and outputs of the kernels of `rd_ode_switches` in src_c/ode/ode.h."""

    modes: list[Expr]
    rhs: list[Expr]  # in those modes
    field: list[Expr]  # that right-hand side, and then the rate at which it changes each gap
    gaps: list[Expr]  # the blocks of `RD_GAP` and the rest
    keeps_sign: list[bool]
    jumping_gaps: list[Expr]  # zero for a kink, where the field is the same on both sides
    pushes: list[Expr]  # as in `rd_ode_perturbations`, or empty

    @property
    def may_slide(self) -> bool:
        return any(gap is not ZERO for gap in self.jumping_gaps)


def _is_input(each: Expr) -> bool:
    return each.op in ("delayed", "integral")


def _may_be_infinite(each: Expr) -> bool:
    """Whether this operation has a pole, or a domain that cannot be extended as a root's can."""
    if each.op in FUNCTIONS:
        return FUNCTIONS[each.op].has_domain and not is_root(each)
    return each.op in ("div", "pow")


def held(mode: Expr) -> Expr:
    """The input that has a staircase's argument as it was when this mode was chosen."""
    return leaf("input", f"held for {mode.value}")


def _held_staircase(mode: Expr, e: Expr) -> Expr:
    """floor(e), on the stair that the mode and the held argument give."""
    _, even, odd = jumps.floor(held(mode)).args
    fixed = node("where", node("lt", const(0.5), mode), even, odd)
    return node("where", node("lt", mode, const(-0.5)), node("floor", e), fixed)


def _in_modes(roots: Sequence[Expr], modes: dict[Expr, Expr], is_past: Expr = ZERO) -> list[Expr]:
    """The roots with modes for comparisons. If `is_past` holds, a root that is NaN is zero."""
    stairs: dict[Expr, Expr] = {}  # the value of each staircase, by its comparison

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if not args:
            return old
        if jumps.wave_of(old) and old.args[0] in stairs:
            return stairs[old.args[0]]
        test = switching_test(old.op, old.args)
        if test in modes:
            typed = switching_test(old.op, args)
            assert typed is not None
            if _is_stair(test):
                stairs[test] = _held_staircase(modes[test], *typed.args[1].args)
            if old.op == "piece":
                return stairs[test]
            is_typed = node("lt", modes[test], const(-0.5))
            holds = node("or", node("lt", const(0.5), modes[test]), node("and", is_typed, typed))
            return branch(old.op, args, holds)
        new = rebuild(old, args)
        if is_past is not ZERO and old.depends and is_root(old):
            return node("where", node("and", is_past, node("ne", new, new)), ZERO, new)
        return new

    return fold(roots, visit, _is_input)


def _extended_rhs(rhs: Sequence[Expr], modes: dict[Expr, Expr]) -> list[Expr]:
    """The right-hand side in given modes, also where they are no longer right.

    A step carries a branch a little past its threshold, where a guard such as
    where(u > 0, sqrt(u), 0) no longer protects it. There a root that is NaN counts as zero, which
    extends it continuously. If a right-hand side is still not finite, it is taken as typed.
    """
    disagreements = [node("eq", m, node("where", test, ZERO, ONE)) for test, m in modes.items()]
    is_past = any_of(disagreements)

    def or_as_typed(frozen: Expr, typed: Expr, may_be_infinite: bool) -> Expr:
        if not may_be_infinite:
            return frozen
        is_finite = node("le", node("abs", frozen), const(sys.float_info.max))
        return node("where", is_finite, frozen, typed)

    risks = fold(rhs, lambda e, within: any(within) or _may_be_infinite(e), _is_input)
    return list(map(or_as_typed, _in_modes(rhs, modes, is_past), rhs, risks))


def _with_flat_roots(
    rhs: Sequence[Expr], gaps: Sequence[Expr], modes: Collection[Expr]
) -> list[Expr]:
    """The same values, but where a switch makes a root zero its slope is zero and not infinite.

    That is so for an instant in where(u > 0, sqrt(u), 0), and on one side in sqrt(max(u, 0)).
    """

    def visit(old: Expr, args: list[Expr]) -> Expr:
        new = rebuild(old, args)
        if not (old.depends & STATE and is_root(old)):
            return new
        is_flat = node("eq", new, ZERO)
        leaves = {each for each in walk(old.args) if each.op in ("var", "input")}
        if leaves.isdisjoint(modes):
            own = (gap for gap in gaps if not leaves.isdisjoint(walk([gap])))
            is_flat = node("and", is_flat, any_of(node("eq", gap, ZERO) for gap in own))
        return node("where", is_flat, ZERO, new)

    return fold(rhs, visit)


def _keeps_sign(rhs: Expr, name: str, tests: Collection[Expr]) -> bool:
    """Whether the variable is a factor on both sides of each threshold at which it is zero.

    If it is not, it reaches zero in finite time, and a step must be able to pass that.
    """
    own = [each for each in walk([rhs]) if each in tests]
    gaps = [test.args[1] - test.args[0] for test in own]
    at_zero = substitute(gaps, {leaf("var", name): ZERO})
    unknown = {
        test: leaf("param", "either side")
        for test, gap, value in zip(own, gaps, at_zero, strict=True)
        if value is ZERO or has_as_factor(gap, name)
    }
    return has_as_factor(substitute([rhs], unknown)[0], name)


def _is_idle(test: Expr, sign_keepers: Collection[Expr]) -> bool:
    """Whether this only guards a variable against a zero that it cannot cross, as in max(u, 0)."""
    return ZERO in test.args and any(side in sign_keepers for side in test.args)


def _is_stair(test: Expr) -> bool:
    """Whether this is the comparison of a staircase, or of the pieces of a table."""
    return test.args[1].op == "parity_wave"


def _gap_blocks(tests: list[Expr], normals: list[list[Expr]], point: list[Expr]) -> list[Expr]:
    """For all comparisons: the gap, the size of its terms, the truth, two slopes and a stair."""
    gaps = [test.args[1] - test.args[0] for test in tests]
    sizes = []
    for test, normal in zip(tests, normals, strict=True):
        terms = [*test.args, *(slope * x for slope, x in zip(normal, point, strict=True))]
        sizes.append(total(node("abs", term) for term in terms if term is not ZERO))
    truths = [node("where", test, ONE, ZERO) for test in tests]
    # Square roots of neighbouring numbers give two directions that no model singles out.
    roots = np.sqrt(np.arange(len(point)) + np.pi)
    directions = [list(map(const, roots)), list(map(const, 1 / roots))]
    slopes = [dot(normal, direction) for direction in directions for normal in normals]
    stairs = [test.args[1].args[0] if _is_stair(test) else ZERO for test in tests]
    return [*gaps, *sizes, *truths, *slopes, *stairs]


def _own_rhs(dynamics: Dynamics) -> Sequence[Expr]:
    """The right-hand sides, but for those of perturbations, whose switches follow the state's."""
    perturbations = dynamics.perturbations
    if not perturbations:
        return dynamics.rhs
    unmoved = [[ZERO] * len(column) for column in perturbations.columns]
    return perturbations.placed(dynamics.rhs, perturbations.rates(unmoved))


def _choose_tests(dynamics: Dynamics, includes_time: bool) -> tuple[dict[Expr, bool], list[bool]]:
    """The comparisons to locate, each with whether it makes a jump; and which signs are kept."""
    nodes = dict.fromkeys(walk(_own_rhs(dynamics), _is_input))
    moving = STATE | TIME if includes_time else STATE
    # A condition that reads a table needs steps to stop at its points too.
    watched = walk(table_calls(each.event_function for each in dynamics.impulses), _is_input)
    found = (switching_test(each.op, each.args) for each in (*nodes, *watched))
    typed = dict.fromkeys(test for test in found if test and test.depends & moving)
    variables = [leaf("var", name) for name in dynamics.variables]
    equations = zip(dynamics.rhs, dynamics.variables, dynamics.keeps_sign, strict=True)
    keeps_sign = [keeps and (not typed or _keeps_sign(e, v, typed)) for e, v, keeps in equations]
    sign_keepers = set(itertools.compress(variables, keeps_sign))
    located = [test for test in typed if not _is_idle(test, sign_keepers)]
    # A kink's comparison is only implied. Error control could miss a narrow piece of a table.
    kinks = [test for test in located if test not in nodes and not _is_stair(test)]
    if len(kinks) > _MOST_LOCATED_KINKS:
        located = [test for test in located if test not in kinks]
    return {test: test in nodes for test in located}, keeps_sign


def find_switches(dynamics: Dynamics, includes_time: bool) -> Switches | None:
    """None if there are none. Those on time alone count if the run has no list of their times."""
    if dynamics.is_map:
        return None
    is_jump, keeps_sign = _choose_tests(dynamics, includes_time)
    if not is_jump:
        return None
    perturbations = dynamics.perturbations
    modes = {test: leaf("input", f"mode {k}") for k, test in enumerate(is_jump)}
    rhs = _extended_rhs(_own_rhs(dynamics), modes)
    sides = iter(_in_modes([side for test in modes for side in test.args], modes))
    tests = [node(test.op, next(sides), next(sides)) for test in modes]
    gaps = [test.args[1] - test.args[0] for test in tests]
    if perturbations:
        rhs = perturbations.following(_with_flat_roots(rhs, gaps, modes.values()))
    normals = gradients(gaps, dynamics.variables)
    # The rate of a past value is not known, so a gap that holds one is only ever crossed.
    rates = [
        ZERO if test.depends & DELAYED else dot(normal, [*rhs, ONE])
        for test, normal in zip(tests, normals, strict=True)
    ]
    field = [*rhs, *rates]
    pushes: list[Expr] = []
    if perturbations and any(is_jump.values()):
        field, pushes = while_sliding(perturbations, field, rates)
    point = [*(leaf("var", name) for name in dynamics.variables), leaf("time")]
    return Switches(
        modes=list(modes.values()),
        rhs=rhs,
        field=field,
        gaps=_gap_blocks(tests, normals, point),
        keeps_sign=keeps_sign,
        jumping_gaps=[g if jump else ZERO for g, jump in zip(gaps, is_jump.values(), strict=True)],
        pushes=pushes,
    )


def find_peaks(dynamics: Dynamics) -> list[int]:
    """`peaks` of `rd_ode_switches`: the impulses that watch the sign of a variable's rate.

    They must change none of the model's own variables. Those of an analysis have a space in their
    names.
    """
    codes: dict[Expr, int] = {}
    for code, rate in enumerate(dynamics.rhs, start=1):
        if rate.depends:
            codes.setdefault(rate, -code)
            codes[-rate] = code
    own = {k: leaf("var", name) for k, name in enumerate(dynamics.variables) if " " not in name}
    return [
        codes.get(impulse.event_function, 0)
        if all(impulse.effect[k] is variable for k, variable in own.items())
        else 0
        for impulse in dynamics.impulses
    ]
