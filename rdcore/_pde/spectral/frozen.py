"""The part of the nonlinear terms that is stepped exactly: their linearisation, frozen.

Any constant matrix can be added to the linear part and taken from the remainder. The mean Jacobian
of the reactions makes the growth of a faint pattern exact. A diffusivity near the largest keeps
nonlinear diffusion stable at any step.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rdcore._language.calculus import linearise, well_mixed
from rdcore._language.expr import ONE, ZERO, Expr, leaf, substitute, total
from rdcore._pde.spectral.lowering import Lowering, Source, Terms
from rdcore._pde.spectral.symbols import NOTHING, Symbol, basis_after, composed, order_of
from rdcore._space.series import PERIODIC

# The entries of a block, above which its tables cost more than its reactions' Jacobian gains.
_MOST_ENTRIES = 16


class Entry(NamedTuple):
    """coefficient × symbol × (variable `column`), in the equation of variable `row`."""

    row: int
    column: int
    symbol: Symbol
    coefficient: Expr


def _if_uniform(source: Source, symbol: Symbol) -> Expr:
    """A term on a state without gradients."""
    factors = well_mixed(symbol[0].smoothers)
    return ZERO if order_of(symbol) else math.prod(factors, start=source.values)


def _entries(lowering: Lowering) -> list[Entry]:
    """The remainder's linearisation about a state without gradients, where it keeps each mode."""
    identity = (NOTHING,) * len(lowering.variables[0].basis)
    columns = {source.values: k for k, source in enumerate(lowering.variables)}
    flat: dict[Expr, Expr] = {}
    for name, terms in lowering.inputs.items():
        kept = (c * _if_uniform(*key) for key, c in terms.items())
        flat[name] = substitute([total(kept)], flat)[0]

    def of_terms(terms: Terms) -> dict[tuple[int, Symbol], Expr]:
        found: dict[tuple[int, Symbol], Expr] = {}
        for (source, outer), c in terms.items():
            for (column, inner), d in of_source(source).items():
                key = (column, composed(inner, outer))
                found[key] = found.get(key, ZERO) + c * d
        return found

    @functools.cache
    def of_source(source: Source) -> dict[tuple[int, Symbol], Expr]:
        found: dict[tuple[int, Symbol], Expr] = {}
        for name, derivative in linearise([source.values])[0].items():
            part = leaf("var", name)
            own = {(columns[part], identity): ONE} if part in columns else None
            for (column, symbol), c in (own or of_terms(lowering.inputs[part])).items():
                if basis_after(lowering.variables[column].basis, symbol) == source.basis:
                    split = tuple(
                        f._replace(is_split=f.is_split or f.order % 2 == 1) for f in symbol
                    )
                    change = c * substitute([derivative], flat)[0]
                    found[column, split] = found.get((column, split), ZERO) + change
        return found

    entries = []
    for row, terms in enumerate(lowering.equations):
        remainder = {key: c for key, c in terms.items() if key[0] not in lowering.variables}
        for (column, symbol), c in of_terms(remainder).items():
            if c is not ZERO and not any(factor.order % 2 for factor in symbol):
                entries.append(Entry(row, column, symbol, c))
    return entries


def coupled_sets(count: int, links: Iterable[Entry]) -> list[list[int]]:
    """The variables, in sets between which there is no link."""
    labels = list(range(count))
    for link in links:
        low, high = sorted((labels[link.row], labels[link.column]))
        if low != high:
            labels = [low if label == high else label for label in labels]
    return [[k for k in range(count) if labels[k] == label] for label in sorted(set(labels))]


def odd_periodic_axes(lowering: Lowering, links: Iterable[Entry]) -> list[int]:
    """The axes along which some of these terms exchange cosines and sines."""
    found = set()
    for link in links:
        along = zip(link.symbol, lowering.variables[link.column].basis, strict=True)
        found |= {a for a, (f, ends) in enumerate(along) if f.order % 2 and ends == PERIODIC}
    return sorted(found)


def frozen_entries(lowering: Lowering, exact: Sequence[Entry]) -> list[Entry]:
    """The entries to freeze, beside the terms that are `exact` already.

    A set of variables gets the whole Jacobian of its reactions or none of it. A part would spoil
    what they conserve.
    """
    entries = _entries(lowering)
    kept = []
    wrapping = {tuple(ends == PERIODIC for ends in each.basis) for each in lowering.variables}
    for members in coupled_sets(len(lowering.variables), [*exact, *entries]):
        own = [entry for entry in entries if entry.row in members]
        swaps = 2 ** len(odd_periodic_axes(lowering, (e for e in exact if e.row in members)))
        is_small = len(members) == 1 or len(members) ** 2 * swaps <= _MOST_ENTRIES
        is_linear = not any(entry.coefficient.depends for entry in own)
        has_reactions = (is_small or is_linear) and len(wrapping) == 1
        kept += [entry for entry in own if has_reactions or order_of(entry.symbol)]
    return kept
