"""The equations that hold conserved totals at their values, in place of redundant ones.

If w·f = 0, one equation follows from the others, and w·x = w·x₀ takes its place.

With delays, what has left one variable may not yet have reached the next. If w·f is a sum of terms
hⱼ(x(t - τⱼ)) - hⱼ(x(t)), the conserved quantity is w·x + Σ ∫ hⱼ(x(s)) ds over the last τⱼ, which
is w·x + Σ τⱼ hⱼ(x) on a constant history. So the second part, the amount in transit, counts too.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from rdcore._language.calculus import linearise, well_mixed
from rdcore._language.delays import delayed_values
from rdcore._language.expr import ZERO, Expr, leaf, substitute
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._totals import Totals, totals_of
from rdcore.model import Model


def held_leaves(variables: Sequence[str]) -> list[Expr]:
    """The leaves that stand for the state x₀ whose totals are held."""
    return [leaf("param", f"held {name}") for name in variables]


@functools.lru_cache(maxsize=16)
def in_transit(equations: tuple[Expr, ...], variables: tuple[str, ...]) -> list[Expr]:
    """For each variable, how much more is in transit to it at x than at x₀; then the Jacobian."""
    rhs = well_mixed(equations)
    delayed = delayed_values(rhs)
    held = dict(zip(variables, held_leaves(variables), strict=True))
    all_held = {each: held[each.value] for each in (*(leaf("var", v) for v in variables), *delayed)}
    before = substitute(rhs, all_held)
    amounts = [ZERO] * len(variables)
    for delay in dict.fromkeys(term.args[0] for term in delayed):
        moved = {term: leaf("var", term.value) for term in delayed if term.args[0] is delay}
        after = substitute(rhs, all_held | moved)
        for i, (new, old) in enumerate(zip(after, before, strict=True)):
            if new is not old:
                amounts[i] = amounts[i] + delay * (new - old)
    return [*amounts, *(row.get(name, ZERO) for row in linearise(amounts) for name in variables)]


def _is_separable(model: Model, equations: tuple[Expr, ...], totals: Totals) -> bool:
    """Whether w·f is a sum with one term for each delay, so that ∇hⱼ does not depend on x₀."""
    n = len(model.variables)
    generator = np.random.default_rng(0)
    state = dict(zip(model.variables, generator.uniform(0.5, 2, n), strict=True))
    values = bind("param", model.params) | bind("var", state)
    values |= dict(
        zip(held_leaves(model.variables), generator.uniform(0.5, 2, (n, 2)), strict=True)
    )
    entries = evaluate(in_transit(equations, model.variables)[n:], values)
    one, other = np.array([np.broadcast_to(entry, 2) for entry in entries]).T.reshape(2, n, n)
    sizes = np.abs(totals.weights) @ np.abs(one)
    return bool(np.all(np.abs(totals.weights @ (one - other)) <= 1e-10 * sizes))


def uniform_totals(
    model: Model, equations: tuple[Expr, ...], trials: Sequence[Mapping[str, float]]
) -> tuple[Totals, bool]:
    """The totals of uniform states, and whether part of them is in transit."""
    totals = totals_of(model, trials)
    if not len(totals) or not delayed_values(equations):
        return totals, False
    at_each_instant = totals_of(model, trials, at_each_instant=True)
    if len(at_each_instant) < len(totals) and _is_separable(model, equations, totals):
        return totals, True
    return at_each_instant, False
