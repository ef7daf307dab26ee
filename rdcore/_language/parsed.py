"""A model as the rest of rdcore sees it: expressions, without the values of the parameters."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdcore._base.matrices import entries
from rdcore._language import doubts
from rdcore._language.expr import HABITAT_SIZE, ZERO, Expr, leaf, substitute, values_of
from rdcore._language.features import NOISE, TOTALS, Features, find_features
from rdcore._language.impulses import ParsedImpulse, read_impulses
from rdcore._language.kernels.kernel import Kernel, kernels_in, with_kernels
from rdcore._language.kernels.reading import as_read
from rdcore._language.noise import read_noise
from rdcore._language.numeric import bind
from rdcore._language.system import System, parse_system
from rdcore._language.tables import TableForm
from rdcore._language.tokens import Token

if TYPE_CHECKING:
    from rdcore.impulse import Impulse


@dataclass(frozen=True, eq=False)
class ParsedModel:
    """The equations, impulses and noise of a model, as expressions.

    Get one with `rdcore.model.parsed`. Models that differ only in their values share it.
    """

    system: System
    impulses: tuple[ParsedImpulse, ...]
    noise: tuple[Expr, ...]  # for each variable, its terms in dW
    tokens_outside_equations: tuple[Token, ...]  # of the impulses and the noise
    used_params: tuple[str, ...]
    _features: Features

    @property
    def rhs(self) -> tuple[Expr, ...]:
        """Each variable's right-hand side; of a map, its next value."""
        return self.system.rhs

    @property
    def names_outside_equations(self) -> frozenset[str]:
        return frozenset(token.text for token in self.tokens_outside_equations)

    def doubts(self, params: Mapping[str, Any]) -> str:
        """A report of what was probably meant otherwise, which is empty if nothing was."""
        tokens = [*self.system.tokens, *self.tokens_outside_equations]
        return doubts.report(tokens, self.system.scope, params, self.used_params)

    def features(self, params: Mapping[str, Any]) -> Features:
        """The model's features. Noise counts only if some is left at these parameter values.

        A total counts as a mean once an analysis has put the habitat's size among them.
        """
        found = self._features - {TOTALS} if HABITAT_SIZE.value in params else self._features
        if self.noise.count(ZERO) == len(self.noise):
            return found
        zeros = {leaf("param", name): ZERO for name, v in params.items() if not np.any(entries(v))}
        is_noisy = any(term is not ZERO for term in substitute(self.noise, zeros))
        return found | {NOISE} if is_noisy else found


def texts_in(impulses: tuple[Impulse, ...], noise: Mapping[str, str | float]) -> list[str]:
    """Every text in the impulses and the noise."""
    parts: list[object] = [*noise.values()]
    for each in impulses:
        parts += [*each.effect.values(), each.every, each.phase, *(each.at or ()), each.when]
    return [part for part in parts if isinstance(part, str)]


def with_kernels_read(model: ParsedModel, params: Mapping[str, Any]) -> ParsedModel:
    """The model with what these values show of its kernels. Other values then keep that reading."""
    if "convolve" not in model.system.mentioned:
        return model
    named = [e for e in model.system.definitions.values() if isinstance(e, Expr)]
    return _with_kernels(model, as_read(kernels_in([*model.rhs, *named]), bind("param", params)))


@functools.lru_cache(maxsize=64)
def _with_kernels(model: ParsedModel, kernels: tuple[Kernel, ...]) -> ParsedModel:
    def read(named: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: with_kernels([value], kernels)[0] if isinstance(value, Expr) else value
            for name, value in named.items()
        }

    system = replace(
        model.system,
        rhs=tuple(with_kernels(model.rhs, kernels)),
        definitions=read(model.system.definitions),
        neutral_terms=read(model.system.neutral_terms),
    )
    found = find_features(system, model.impulses, model.noise)
    return replace(model, system=system, _features=found)


@functools.lru_cache(maxsize=64)
def parse_model(
    equations: str,
    params: tuple[str, ...],
    impulses: tuple[Impulse, ...],
    noise: tuple[tuple[str, str | float], ...],
    tables: tuple[TableForm, ...] = (),
) -> ParsedModel:
    """Parse a whole model. `params` holds only names, so new values reuse the cached result."""
    system = parse_system(equations, params, tables)
    parsed_impulses = read_impulses(impulses, system)
    terms = read_noise(dict(noise), system)
    texts = texts_in(impulses, dict(noise))
    location = "An impulse or the noise"
    outside = tuple(token for text in texts for token in system.tokens_of(text, location))
    mentioned = system.mentioned | {token.text for token in outside}
    return ParsedModel(
        system=system,
        impulses=parsed_impulses,
        noise=terms,
        tokens_outside_equations=outside,
        used_params=tuple(name for name in params if name in mentioned),
        _features=find_features(system, parsed_impulses, terms),
    )


def matrix_names(model: ParsedModel) -> list[str]:
    """The parameters that `dot` multiplies by."""
    named = [body for body in model.system.definitions.values() if isinstance(body, Expr)]
    effects = [e for impulse in model.impulses for e in impulse.effect]
    return values_of([*model.rhs, *named, *effects], "dot")
