"""A model's noise terms, and the formulas of one stochastic step.

For the Itô equation du = f dt + Σ g_j dW_j, a step of length h is

    Euler-Maruyama   u + f h + Σ g_j ΔW_j
    Milstein         the same, plus Σ (g_j·∇)g_j (ΔW_j² - E ΔW_j²)/2

(Kloeden and Platen 1992, Numerical Solution of Stochastic Differential Equations, Springer,
sections 10.2 and 10.3). This form of Milstein's step needs (g_i·∇)g_j = 0 whenever i ≠ j.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from rdcore._base import checks
from rdcore._language.calculus import linearise
from rdcore._language.expr import (
    DELAYED,
    ONE,
    STENCIL,
    ZERO,
    Expr,
    const,
    leaf,
    substitute,
    total,
    values_of,
)
from rdcore._language.system import System
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError

STOCHASTIC_METHODS = ("euler", "milstein")


def checked_noise(noise: Any) -> dict[str, str | float]:
    """The user's `noise` argument as a dict of texts and numbers, by variable."""
    if noise is not None and not isinstance(noise, Mapping):
        raise ModelError(
            f"noise must map variables to terms, as in {{'u': 'sigma*u'}}, not {noise!r:.60}."
        )
    checked: dict[str, str | float] = {}
    for name, term in (noise or {}).items():
        if not isinstance(term, str):
            term = checks.number(term, f"The noise of {name}")
        checked[plain_name(str(name))] = term
    return checked


def _normal(name: str) -> Expr:
    """A Wiener increment dW, in units of its standard deviation."""
    return leaf("auxiliary", f"normal {name}")


def sources(noise: Sequence[Expr]) -> list[Expr]:
    """The independent dW, in the order that numbers their random streams.

    A seed reproduces a run only for as long as this order stays the same.
    """
    return [leaf("auxiliary", name) for name in values_of(noise, "auxiliary")]


def factors_by_source(noise: Sequence[Expr]) -> dict[Expr, list[Expr]]:
    """For each dW, its factor in each variable's equation."""
    factors = {source: [ZERO] * len(noise) for source in sources(noise)}
    for index, term in enumerate(noise):
        silent = dict.fromkeys(sources([term]), ZERO)
        for source in silent:
            (factors[source][index],) = substitute([term], silent | {source: ONE})
    return factors


def _read_term(name: str, term: str | float, system: System) -> Expr:
    """One variable's noise. A term that names no dW is multiplied by a dW of its own."""
    if not isinstance(term, str):
        return const(term) * _normal(name)
    location = f"The noise of {name}"
    words = {token.text for token in system.tokens_of(term, location)}
    shared = {word for word in words - system.scope.keys() if word.startswith("dW")}
    # Each named dW is parsed as a variable, so that the term can be differentiated with respect
    # to it. The trailing space keeps it apart from every name that can be typed.
    stand_ins = {word: leaf("var", f"{word} ") for word in shared}
    scope = {**system.scope, **stand_ins}
    e = replace(system, scope=scope).expression(term, location)
    if e.depends & STENCIL:
        raise ModelError(
            f"{location} uses a spatial operator. It may use the variables and their past, t, the "
            "coordinates, the parameters and mean(...)."
        )
    if not shared:
        return e * _normal(name)
    partials = linearise([e])[0]
    coefficients = [partials.get(stand_in.value, ZERO) for stand_in in stand_ins.values()]
    rest = substitute([e], dict.fromkeys(stand_ins.values(), ZERO))[0]
    is_linear = not any(used.endswith(" ") for used in values_of(coefficients, "var"))
    if rest is not ZERO or ZERO in coefficients or not is_linear:
        raise ModelError(
            f"{location} must be a sum of terms with one dW each, as in a*dW1 + b*u*dW2."
        )
    normals = {stand_in: _normal(f"of {word}") for word, stand_in in stand_ins.items()}
    return substitute([e], normals)[0]


def read_noise(noise: Mapping[str, str | float], system: System) -> tuple[Expr, ...]:
    """Each variable's noise, which is linear in the dW."""
    for name in noise:
        if system.is_map:
            raise ModelError("A map takes no noise. It can be added to differential equations.")
        if name not in system.variables or name in system.neutral_terms:
            known = [each for each in system.variables if each not in system.neutral_terms]
            raise ModelError(
                f"noise names {name!r}, which has no equation. {checks.choices(name, known)}"
            )
    return tuple(_read_term(v, noise[v], system) if v in noise else ZERO for v in system.variables)


def _directional_derivatives(
    variables: Sequence[str], direction: list[Expr], factors: list[Expr]
) -> list[Expr]:
    """The directional derivative (direction·∇) of each factor, with respect to the state."""
    components = dict(zip(variables, direction, strict=True))
    noisy = {index: factor for index, factor in enumerate(factors) if factor is not ZERO}
    result = [ZERO] * len(factors)
    for index, row in zip(noisy, linearise(list(noisy.values())), strict=True):
        result[index] = total(components[name] * partial for name, partial in row.items())
    return result


@functools.lru_cache(maxsize=64)
def _milstein_obstacle(variables: tuple[str, ...], noise: tuple[Expr, ...]) -> str | None:
    """Why Milstein's step would need more than each dW, such as Lévy areas; None if it does not."""
    for name, term in zip(variables, noise, strict=True):
        if term.depends & DELAYED or values_of([term], "mean"):
            return f"the noise of {name} depends on a past value or a mean"
    factors = list(factors_by_source(noise).values())
    moves = [{u for u, e in zip(variables, each, strict=True) if e is not ZERO} for each in factors]
    reads = [set(values_of([e for e in each if e is not ZERO], "var")) for each in factors]
    for i, j in itertools.permutations(range(len(factors)), 2):
        if moves[i].isdisjoint(reads[j]):
            continue
        for name, change in zip(
            variables, _directional_derivatives(variables, factors[i], factors[j]), strict=True
        ):
            if change is not ZERO:
                return f"the noise of {name} depends on a variable that another dW moves"
    return None


def stochastic_method(method: str, variables: tuple[str, ...], noise: tuple[Expr, ...]) -> str:
    """The method asked for, checked; for "auto", the one of higher order if it applies."""
    if method not in ("auto", *STOCHASTIC_METHODS):
        raise ModelError(
            f"method={method!r} cannot treat noise. Use 'milstein' or 'euler', with a step dt."
        )
    obstacle = _milstein_obstacle(variables, noise)
    if obstacle and method == "milstein":
        raise ModelError(f"method='milstein' cannot treat this model: {obstacle}. Use 'euler'.")
    return "euler" if obstacle or method == "euler" else "milstein"


class Equations(Protocol):
    """A stochastic differential equation, with or without a grid."""

    @property
    def variables(self) -> tuple[str, ...]: ...
    @property
    def rhs(self) -> tuple[Expr, ...]: ...
    @property
    def noise(self) -> tuple[Expr, ...]: ...


def milstein_terms(
    variables: Sequence[str], normal: Expr, factors: list[Expr], deviation: Expr
) -> list[Expr]:
    """What Milstein's method adds to each variable for one dW, which has these factors."""
    changes = _directional_derivatives(variables, factors, factors)
    square = (0.5 * deviation * deviation) * (normal * normal - 1)
    return [ZERO if change is ZERO else change * square for change in changes]


def stochastic_step(given: Equations, step: Expr, deviation: Expr, is_milstein: bool) -> list[Expr]:
    """Each variable after one Euler-Maruyama or Milstein step.

    `step` is the length h, and `deviation` is the standard deviation of ΔW.
    """
    rows = zip(given.variables, given.rhs, given.noise, strict=True)
    result = [leaf("var", name) + step * rhs + deviation * term for name, rhs, term in rows]
    if not is_milstein:
        return result
    for normal, factors in factors_by_source(given.noise).items():
        terms = milstein_terms(given.variables, normal, factors, deviation)
        result = [e if term is ZERO else e + term for e, term in zip(result, terms, strict=True)]
    return result
