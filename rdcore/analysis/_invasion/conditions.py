"""What the linear theory of invasion assumes, checked on the residents.

The conditions on births are those of van den Driessche and Watmough (2002, Mathematical Biosciences
180, 29-48).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.coverage import require_compared_covered, require_covered
from rdcore._language.expr import ZERO, Expr, leaf, substitute, walk
from rdcore._language.numeric import ARBITRARY
from rdcore.analysis._invasion.equations import (
    DECAY,
    NEGLIGIBLE,
    WEIGHT,
    Invaders,
    Samples,
    Update,
    arrays_of,
    coefficients,
    pointwise,
    with_any_kernels,
)
from rdcore.analysis._totals import sizes_of_terms
from rdcore.analysis._uniform.kinetics import TINY
from rdcore.errors import ModelError

_RANDOM_STATES = 64
_ROUNDING = 1e-9  # of a coefficient, relative to the size of its terms


def _random_samples(invaders: Invaders) -> Samples:
    """Any residents, at any time, in any place."""
    generator = np.random.default_rng(0)
    names = [leaf("var", name) for name in invaders.residents]
    names += [leaf("time"), *(leaf("coord", axis) for axis in range(3))]
    values = {each: 10 ** generator.uniform(-1, 1, _RANDOM_STATES) for each in names}
    for each, given in arrays_of(invaders.model).items():
        values[each] = generator.choice(np.nan_to_num(given).ravel(), _RANDOM_STATES)
    return invaders.samples(values, _RANDOM_STATES)


def _without_invaders(roots: Sequence[Expr], invaders: Invaders, samples: Samples) -> Array:
    """For each expression, whether it is anywhere other than zero when the invaders are absent."""
    exact = samples.table(roots, invaders.at(0.0) | {DECAY: ARBITRARY})
    near = samples.table(roots, invaders.at(TINY**2) | {DECAY: ARBITRARY})
    values = np.where(np.isnan(exact), near, exact)  # v log v has a limit, but no value
    return np.asarray(np.any(np.abs(values) > NEGLIGIBLE, axis=1))


def _source(update: Update, invaders: Invaders, samples: Samples) -> tuple[str, list[str]] | None:
    """An invader that appears where none is, if one does; and the residents that it comes from."""
    for name, e in zip(invaders.variables, update, strict=True):
        entries = [
            entry
            for axis in (None, 0, 1, 2)
            for entry in with_any_kernels(coefficients([e], invaders.residents, axis)[1])
        ]
        acting = np.flatnonzero(_without_invaders(entries, invaders, samples))
        sources = sorted({invaders.residents[k % len(invaders.residents)] for k in acting})
        if sources or _without_invaders(pointwise([e]), invaders, samples)[0]:
            return name, sources
    return None


def require_absence(invaders: Invaders, samples: Samples | None = None) -> None:
    """Refuse invaders that do not stay absent when absent: at the samples, or at random states."""
    samples = samples or _random_samples(invaders)
    for number, update in enumerate(invaders.updates):
        if found := _source(update, invaders, samples):
            name, sources = found
            where = f"Impulse {number}" if number else "Its equation"
            fix = "Remove the term that brings it in from outside."
            if sources:
                fix = (
                    f"It comes from {', '.join(sources)}. If that is a stage of the same "
                    "population, list it among the invaders too."
                )
            raise ModelError(
                f"{name} does not stay absent when the invaders are absent, so it cannot be rare. "
                f"{where} adds or removes some. {fix}"
            )


def _with_sizes(update: Update, invaders: Invaders, samples: Samples) -> tuple[Array, Array]:
    """The Jacobians, of shape (invaders, invaders, samples), and the sizes of their terms."""
    as_typed = substitute(update, {WEIGHT - 1: ZERO})
    _, entries = coefficients(pointwise(as_typed), invaders.variables)
    sizes = sizes_of_terms(entries)
    return invaders.matrices(entries, samples)[0], invaders.matrices(sizes, samples)[0]


def typical_rate(invaders: Invaders, samples: Samples) -> float:
    """The growth rate that the invaders would have if their gains and losses did not cancel."""
    _, sizes = _with_sizes(invaders.updates[0], invaders, samples)
    return float(np.abs(np.linalg.eigvals(sizes.mean(axis=-1))).max())


def _approaches(invaders: Invaders, samples: Samples) -> list[Samples]:
    """Ways to approach the samples: with each variable that is absent in turn far the rarest."""
    zeros = [leaf("var", name) for name in invaders.residents]
    zeros = [each for each in zeros if not np.any(samples.values[each])]
    rare = invaders.at(TINY) | dict.fromkeys(zeros, TINY)
    changes = [rare, *(rare | {each: TINY**1.5} for each in rare)]
    return [Samples({**samples.values, **each}, samples.count) for each in changes]


def _first_difference(update: Update, invaders: Invaders, each: list[Samples]) -> str | None:
    """An invader whose coefficients are not finite, or differ between the sets of samples."""
    first, sizes = _with_sizes(update, invaders, each[0])
    for samples in each[1:]:
        with np.errstate(invalid="ignore"):
            is_same = np.abs(_with_sizes(update, invaders, samples)[0] - first) <= 1e-6 * sizes
        if not is_same.all():
            return invaders.variables[np.argmin(is_same.all(axis=(1, 2)))]
    return None


def require_derivative(invaders: Invaders, samples: Samples) -> None:
    """Refuse equations that are not linear in the invaders, however rare they are."""
    ways = [samples, *_approaches(invaders, samples)]
    for update in invaders.updates:
        require_compared_covered(pointwise(update), samples.values)
        if name := _first_difference(update, invaders, ways):
            require_covered(pointwise(update), samples.values)
            raise ModelError(
                f"The equation of {name} has no derivative where the invaders are absent, so they "
                "have no one growth rate: it depends on how rare they are, or on their ratios. A "
                "root or a logarithm of a density does this, and so does a ratio of densities that "
                "all vanish. Add a small constant there, or simulate with rd.solve."
            )
        jumps = np.abs(samples.table(pointwise(update), invaders.at(TINY**2))) > NEGLIGIBLE
        if jumps.any():
            raise ModelError(
                f"The equation of {invaders.variables[jumps.any(axis=1).argmax()]} jumps as soon "
                "as any invader is present, as with a fixed harvest. That outweighs any growth "
                "rate while they are rare. Smooth the switch, or simulate with rd.solve."
            )


def require_no_switch(invaders: Invaders, samples: Samples) -> None:
    """Refuse an equilibrium on a switch that changes the invaders' coefficients."""
    ways = [samples]
    for each in walk(pointwise(invaders.updates[0])):
        if each.op == "var" and each.value in invaders.residents:
            for factor in (1 - 1e-11, 1 + 1e-11):
                moved = {each: factor * samples.values[each]}
                ways.append(Samples({**samples.values, **moved}, samples.count))
    if name := _first_difference(invaders.updates[0], invaders, ways):
        raise ModelError(
            f"The residents rest on a switch, across which the growth of {name} jumps. Smooth the "
            "switch, as with tanh, or simulate with rd.solve."
        )


def require_valid_births(invaders: Invaders, samples: Samples) -> None:
    """Refuse births that leave no population model when they are taken from the equations."""
    assert invaders.births
    if found := _source(invaders.births, invaders, samples):
        raise ModelError(
            f"The births of {found[0]} do not vanish when the invaders are absent. Give whole "
            "terms of its equation, such as 'beta*S*I', and not rates per head."
        )
    whole, sizes = _with_sizes(invaders.updates[0], invaders, samples)
    births, _ = _with_sizes(invaders.births, invaders, samples)
    slack = _ROUNDING * sizes
    may_lose = np.eye(len(invaders), dtype=bool)[..., None] & (not invaders.is_map)
    faults = {
        "are negative, or not finite. Give only terms that add to it, with their signs": (
            ~(births >= -slack)
        ),
        "exceed all that its equation gains. Copy the terms as they stand there, and write "
        "births and deaths as separate terms. Births in a boundary condition give no R0": (
            births > (whole + sizes) / 2 + slack
        ),
        "leave a negative transition when they are taken from its equation, so R0 has no meaning. "
        "Give only terms of that equation; if a stage is left after a delay, count the births "
        "where they emerge from it": (whole - births < -slack) & ~may_lose,
    }
    for fault, holds in faults.items():
        if holds.any():
            row, column, _ = np.argwhere(holds)[0]
            child, parent = invaders.variables[row], invaders.variables[column]
            raise ModelError(f"The births of {child} from {parent} {fault}.")
