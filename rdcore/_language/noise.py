"""A model's noise terms, and the formulas of one stochastic step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rdcore import _checks
from rdcore._language.calculus import linearise
from rdcore._language.expr import PAST, STENCIL, ZERO, Expr, const, leaf, values_of
from rdcore._language.system import System
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError


def checked_noise(noise: Any) -> dict[str, str | float]:
    if noise is not None and not isinstance(noise, Mapping):
        raise ModelError(
            f"noise must map variables to terms, as in {{'u': 'sigma*u'}}, not {noise!r:.60}."
        )
    return {
        plain_name(str(name)): (
            term if isinstance(term, str) else _checks.number(term, f"The noise of {name}")
        )
        for name, term in (noise or {}).items()
    }


def read_noise(noise: Mapping[str, str | float], system: System) -> tuple[Expr, ...]:
    """The factor of each variable's dW."""
    terms = {}
    for name, term in noise.items():
        if system.is_map:
            raise ModelError("A map takes no noise. It can be added to differential equations.")
        if name not in system.variables or name in system.recurrent:
            known = [each for each in system.variables if each not in system.recurrent]
            raise ModelError(
                f"noise names {name!r}, which has no equation. {_checks.choices(name, known)}"
            )
        place = f"The noise of {name}"
        terms[name] = system.expression(term, place) if isinstance(term, str) else const(term)
        if terms[name].depends & STENCIL:
            raise ModelError(
                f"{place} uses a spatial operator. It may use the variables and their past, t, "
                "the coordinates, the parameters and mean(...)."
            )
    return tuple(terms.get(name, ZERO) for name in system.variables)


def milstein_obstacle(variables: Sequence[str], noise: Sequence[Expr]) -> str | None:
    """Why Milstein's step would need more than each dW, such as Lévy areas; None if it does not."""
    noisy = {name: term for name, term in zip(variables, noise, strict=True) if term is not ZERO}
    for name, term in noisy.items():
        if term.depends & PAST or values_of([term], "mean"):
            return f"the noise of {name} depends on a past value or a mean"
        for other in values_of([term], "var"):
            if other != name and other in noisy:
                return f"the noise of {name} depends on {other}, which has noise of its own"
    return None


def stochastic_method(method: str, variables: Sequence[str], noise: Sequence[Expr]) -> str:
    """The method asked for, checked; for "auto", the one of higher order if it applies."""
    if method not in ("auto", "euler", "milstein"):
        raise ModelError(
            f"method={method!r} cannot treat noise. Use 'milstein' or 'euler', with a step dt."
        )
    obstacle = milstein_obstacle(variables, noise)
    if obstacle and method == "milstein":
        raise ModelError(f"method='milstein' cannot treat this model: {obstacle}. Use 'euler'.")
    return "euler" if obstacle or method == "euler" else "milstein"


def stochastic_step(
    name: str, rate: Expr, term: Expr, step: Expr, spread: Expr, normal: Expr, is_milstein: bool
) -> Expr:
    """u + f h + g ΔW, and for Milstein + g g' (ΔW² - E ΔW²)/2, with ΔW = spread × normal."""
    kick = spread * normal
    if is_milstein:
        slope = linearise([term])[0].get(name, ZERO)
        kick = kick + (0.5 * spread * spread) * slope * (normal * normal - 1)
    return leaf("var", name) + step * rate + term * kick
