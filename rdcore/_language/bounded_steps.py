"""Stochastic steps for variables that can reach a bound, such as zero, but cannot pass it.

A step is u + f h + Σ g_j ΔW_j. Both steps here change only the ΔW_j, which all variables share, so
whatever the noise conserves stays conserved.

The *stopped* step replaces the first step of a path that would pass a bound, and ends on the
bound. That adds a mean of order h. Doing so at every visit would add far more than a weak inflow
brings, from immigration or from a neighbouring cell. On a grid even one such step could seed every
near-empty cell, so it is not used there.

Later steps are *limited*: each ΔW_j gives way to a variate of mean zero that stays within the room
that is left, so the mean of the step is exactly u + f h. With room for a standard deviation or so,
that is ΔW_j cut equally on both sides. With less, it takes two values, of about the right variance:
the population is usually lost, and now and then multiplied. As in the exact process, it then
reaches a size L from ε with probability ε/L.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

from rdcore._language.expr import ONE, ZERO, Expr, any_of, const, leaf, node, substitute, total
from rdcore._language.noise import Equations, factors_by_source, milstein_terms

_LARGEST_NORMAL = 6.67  # that src_c/normals.c can give
_ROUNDING = 1e-13  # of the room: a step that ends nearer than this to a bound ends on it
_INFINITY = const(math.inf)

# Of a two-valued variate. The longest odds must be well above the number of a cell's neighbours, or
# traces of a dead population would spread faster than they are lost.
_ODDS = (3, 15, 63)
_MOST_VARIANCE = const(2)  # so that the variance lies on both sides of the exact 1

_Terms = dict[Expr, list[Expr]]  # for each dW, its term in each variable's step


class Bound(NamedTuple):
    """A value that one variable cannot pass: zero from above, or any other from below."""

    variable: int
    value: Expr
    drift_arrives: bool = False  # f alone can get there in a finite time, as -sqrt(u) does

    def gap(self, u: Expr) -> Expr:
        """How far u lies inside the bound."""
        return u if self.value is ZERO else self.value - u


def _least(values: Iterable[Expr]) -> Expr:
    return functools.reduce(functools.partial(node, "min"), values, ONE)


class BoundedStep:
    """The parts of one step, from which `stopped` and `limited` make each variable's new value.

    `step` is the length h, and `deviation` is the standard deviation of ΔW.
    """

    def __init__(self, given: Equations, step: Expr, deviation: Expr, is_milstein: bool) -> None:
        self.start = [leaf("var", name) for name in given.variables]
        self.mean = [u + step * rhs for u, rhs in zip(self.start, given.rhs, strict=True)]
        self.deviation = deviation
        self.factors = factors_by_source(given.noise)
        self.milstein: _Terms = {}
        for normal, factors in self.factors.items():
            terms = [ZERO] * len(factors)
            if is_milstein:
                terms = milstein_terms(given.variables, normal, factors, deviation)
            self.milstein[normal] = list(map(_without_zero_over_zero, terms, factors))

    def look_ahead(self, bounds: Sequence[Bound]) -> None:
        """Evaluate g after the drift, wherever that more than doubles a gap.

        An empty cell has g = 0. If what flows into it met no noise until the next step, traces of a
        population would pass from cell to cell for ever.
        """
        ahead = {u: u for u in self.start}
        for bound in bounds:
            u = self.start[bound.variable]
            gap = bound.gap(u)
            fills = node("and", node("le", ZERO, gap), node("lt", 2 * gap, self._room(bound)))
            ahead[u] = node("where", fills, self.mean[bound.variable], ahead[u])
        self.start = list(ahead.values())
        self.factors = {normal: substitute(gs, ahead) for normal, gs in self.factors.items()}
        self.milstein = {normal: substitute(ws, ahead) for normal, ws in self.milstein.items()}

    def _moves(self, normal: Expr, bound: Bound) -> bool:
        return self.factors[normal][bound.variable] is not ZERO

    def _room(self, bound: Bound) -> Expr:
        """What the drift leaves of the gap."""
        return bound.gap(self.mean[bound.variable])

    def _spread(self, bound: Bound) -> Expr:
        """How far Euler's terms can move the variable, if no dW exceeds its standard deviation."""
        sizes = [factors[bound.variable] for factors in self.factors.values()]
        return self.deviation * total(node("abs", g) for g in sizes if g is not ZERO)

    def _longest_reach(self, bound: Bound) -> Expr:
        return _LARGEST_NORMAL * self._spread(bound)

    def _holds(self, bound: Bound) -> Expr:
        """Whether the bound is to hold in this step.

        It does not hold a variable that an impulse has put beyond it. Nor does it hide a drift that
        overshoots because h is too long. An overshoot counts as that if it is larger than the layer
        that noise can cross in a step, which for g² = σ²u is reach²/u.
        """
        gap = bound.gap(self.start[bound.variable])
        reach = self._longest_reach(bound)
        is_plausible = node("le", -self._room(bound) * gap, reach * reach)
        if bound.drift_arrives:
            is_plausible = node("lt", -_INFINITY, self._room(bound))
        return node("and", node("lt", ZERO, gap), is_plausible)

    def _is_near(self, bound: Bound) -> Expr:
        """Whether any draw could reach the bound. Milstein's term need not vanish as g does."""
        largest = dict.fromkeys(self.factors, const(_LARGEST_NORMAL))
        terms = substitute([terms[bound.variable] for terms in self.milstein.values()], largest)
        correction = total(node("abs", term) for term in terms if term is not ZERO)
        return node("le", self._room(bound), self._longest_reach(bound) + correction)

    def _fraction(self, bound: Bound, reach: Expr) -> Expr:
        """The fraction of a move of length `reach` towards the bound that there is room for."""
        room = node("max", self._room(bound), ZERO)
        is_cut = node("and", self._holds(bound), node("lt", room, reach))
        return node("where", is_cut, room / reach, ONE)

    def _finish(self, terms: _Terms, bounds: Sequence[Bound]) -> list[Expr]:
        """Add the terms to the mean. What is within rounding of a bound is put on it."""
        result = [m + total(w[i] for w in terms.values()) for i, m in enumerate(self.mean)]
        for bound in bounds:
            u = result[bound.variable]
            excess = bound.gap(u) - _ROUNDING * node("abs", self._room(bound))
            is_there = node("and", self._holds(bound), node("le", excess, ZERO))
            result[bound.variable] = node("where", is_there, bound.value, u)
        return result

    def stopped(self, bounds: Sequence[Bound]) -> list[Expr]:
        """The step with its noise cut short, so that it ends on the first bound in its way."""
        whole = {
            normal: [
                self.deviation * g * normal + correction
                for g, correction in zip(factors, self.milstein[normal], strict=True)
            ]
            for normal, factors in self.factors.items()
        }
        fractions = {}
        for bound in bounds:
            move = total(terms[bound.variable] for terms in whole.values())
            fractions[bound] = self._fraction(bound, -move if bound.value is ZERO else move)
        terms: _Terms = {}
        for group in self._groups(bounds):
            moved = [b for b in bounds if any(self._moves(normal, b) for normal in group)]
            fraction = _least(fractions[bound] for bound in moved)
            terms |= {normal: [fraction * w for w in whole[normal]] for normal in group}
        return self._finish(terms, bounds)

    def _groups(self, bounds: Sequence[Bound]) -> list[list[Expr]]:
        """The dW in groups, such that those of any bounded variable are all in one."""
        groups = [[normal] for normal in self.factors]
        for bound in bounds:
            own = [each for each in groups if any(self._moves(normal, bound) for normal in each)]
            groups = [each for each in groups if each not in own]
            groups.append([normal for each in own for normal in each])
        return groups

    def _allowances(self, normal: Expr, bounds: Sequence[Bound]) -> tuple[Expr, Expr]:
        """How far below zero and how far above it a dW may go, in standard deviations."""
        below = above = _INFINITY
        for bound in bounds:
            g = self.factors[normal][bound.variable]
            away = g if bound.value is ZERO else -g
            allowed = node("max", self._room(bound), ZERO) / self._spread(bound)
            allowed = node("where", self._holds(bound), allowed, _INFINITY)
            below = node("min", below, node("where", node("lt", ZERO, away), allowed, _INFINITY))
            above = node("min", above, node("where", node("lt", away, ZERO), allowed, _INFINITY))
        return below, above

    def limited(self, bounds: Sequence[Bound]) -> list[Expr]:
        """The step that keeps the mean. Near a bound it leaves out Milstein's term."""
        terms: _Terms = {}
        for normal, factors in self.factors.items():
            moved = [bound for bound in bounds if self._moves(normal, bound)]
            variate = _within(normal, *self._allowances(normal, moved)) if moved else normal
            is_near = any_of(map(self._is_near, moved))
            terms[normal] = [
                self.deviation * g * variate + node("where", is_near, ZERO, correction)
                for g, correction in zip(factors, self.milstein[normal], strict=True)
            ]
        return self._finish(terms, bounds)


def _within(normal: Expr, below: Expr, above: Expr) -> Expr:
    """A function of a standard normal variate that has mean zero, and lies in [-below, above].

    Let a be the nearer limit. At odds of n to 1 the two values are -a and n a, with variance n a².
    """
    near = node("min", below, above)
    far = node("max", below, above)
    is_upward = node("le", below, above)
    outward = node("where", is_upward, normal, -normal)
    value = node("max", -near, node("min", outward, near))
    for odds in _ODDS:
        threshold = const(NormalDist().inv_cdf(odds / (odds + 1)))
        prize = odds * near
        fits = node("and", node("le", prize * near, _MOST_VARIANCE), node("le", prize, far))
        value = node(
            "where", fits, node("where", node("lt", threshold, outward), prize, -near), value
        )
    return node("where", is_upward, value, -value)


def _without_zero_over_zero(term: Expr, factor: Expr) -> Expr:
    """Milstein's term, or zero where g is the root of zero and g g′ is therefore 0/0."""
    is_undefined = node("and", node("eq", factor, ZERO), node("ne", term, term))
    return node("where", is_undefined, ZERO, term)
