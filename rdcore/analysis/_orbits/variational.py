"""Dynamics extended by what analyses need: maxima as events, and the growth of perturbations.

A perturbation δ follows the variational equation δ' = J δ. At an impulse or a switch it is
multiplied by the saltation matrix, as src_c/ode/saltation.c describes. While the state slides along
a threshold, δ is tangent to that and follows the linearisation of Filippov's flow.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

from rdcore._language.calculus import gradients
from rdcore._language.expr import ZERO, Expr, dot, leaf
from rdcore._language.impulses import ParsedImpulse
from rdcore._ode.dynamics import Dynamics, Matrix, Perturbations


def unit_of(index: int) -> str:
    """A parameter of `with_growth`: the size that counts as one for that variable."""
    return f"unit {index}"


def _columns(dynamics: Dynamics, count: int) -> Matrix:
    """New variables for so many perturbations."""
    n = len(dynamics.variables)
    return [[leaf("var", f"column {j} {i}") for i in range(n)] for j in range(count)]


def _flat(matrix: Matrix) -> list[Expr]:
    return [entry for column in matrix for entry in column]


@functools.lru_cache(maxsize=64)
def with_maxima(dynamics: Dynamics, index: int) -> Dynamics:
    """With a last impulse that changes nothing, and fires at each maximum of one variable."""
    same = tuple(leaf("var", name) for name in dynamics.variables)
    at_maximum = ParsedImpulse("when", same, event_function=-dynamics.rhs[index])
    return replace(dynamics, impulses=(*dynamics.impulses, at_maximum))


def _through_effect(perturbations: Perturbations, impulse: ParsedImpulse) -> Matrix:
    """DE δ + Eₜ τ for each column, where E is the effect and τ is by how much δ delays it."""
    images = perturbations.images(impulse.effect)
    if impulse.kind != "when":
        return images
    rows = gradients(impulse.effect, perturbations.base.variables)
    return [
        [entry + row[-1] * delay for entry, row in zip(image, rows, strict=True)]
        for image, delay in zip(images, perturbations.inputs, strict=True)
    ]


def _extended(
    dynamics: Dynamics, columns: Matrix, others: list[Expr], rates: Callable[[Matrix], list[Expr]]
) -> Dynamics:
    """With the columns, and then other variables that no impulse changes."""
    perturbations = Perturbations(dynamics, columns, rates)
    extra = [*_flat(columns), *others]
    impulses = [
        replace(each, effect=(*each.effect, *_flat(_through_effect(perturbations, each)), *others))
        for each in dynamics.impulses
    ]
    return replace(
        dynamics,
        variables=(*dynamics.variables, *(e.value for e in extra)),
        rhs=tuple(perturbations.following(dynamics.rhs)),
        impulses=tuple(impulses),
        keeps_sign=(*dynamics.keeps_sign, *[False] * len(extra)),
        perturbations=perturbations,
    )


@functools.lru_cache(maxsize=64)
def with_monodromy(dynamics: Dynamics) -> Dynamics:
    """Adds n columns of n perturbations, then how much each shifted the first impulse's time.

    A run that starts on a threshold has already crossed it. If it starts by sliding, its columns
    are projected as they are on entry.
    """
    n = len(dynamics.variables)
    shifts = [leaf("var", f"shift {j}") for j in range(n)]
    result = _extended(
        dynamics, _columns(dynamics, n), shifts, lambda images: [*_flat(images), *[ZERO] * n]
    )
    if not result.impulses or result.impulses[0].kind != "when":
        return result
    assert result.perturbations is not None
    first, *others = result.impulses
    first = replace(first, effect=(*first.effect[:-n], *result.perturbations.inputs))
    return replace(result, impulses=(first, *others))


def _folded(matrix: Matrix) -> Matrix:
    """The upper triangular U with U + Uᵀ = A + Aᵀ. Its column j has j + 1 entries."""
    return [
        [*(column[i] + matrix[i][j] for i in range(j)), column[j]]
        for j, column in enumerate(matrix)
    ]


def _frame_rates(frame: Matrix, images: Matrix) -> list[Expr]:
    """Q' = JQ - QU, and then the diagonal of U.

    Whatever the upper triangular U, the first columns of Q then span what those of Y = QR do, where
    R' = UR. So a rare species' entries of Q, as small as it is, keep their relative accuracy.
    U = fold(QᵀJQ) keeps Q orthonormal. With E = QᵀQ - I, taking away fold(EU) also keeps an error
    in that from growing.
    """
    units = [leaf("param", unit_of(i)) for i in range(len(frame[0]))]

    def inner_products(columns: Matrix) -> Matrix:
        def scaled(column: list[Expr]) -> list[Expr]:
            return [entry * (1 / unit) for entry, unit in zip(column, units, strict=True)]

        return [[dot(scaled(unit), scaled(column)) for unit in frame] for column in columns]

    gram = inner_products(frame)
    errors = [
        [gram[max(i, j)][min(i, j)] - float(i == j) for i in range(len(frame))]
        for j in range(len(frame))
    ]
    products = inner_products(images)
    corrected = [
        [entry - dot(row, upper) for entry, row in zip(column, errors, strict=True)]
        for column, upper in zip(products, _folded(products), strict=True)
    ]
    triangle = _folded(corrected)
    rows = list(zip(*frame, strict=True))
    turned = [
        [entry - dot(row, upper) for entry, row in zip(image, rows, strict=True)]
        for image, upper in zip(images, triangle, strict=True)
    ]
    return [*_flat(turned), *(upper[-1] for upper in triangle)]


@functools.lru_cache(maxsize=64)
def with_growth(dynamics: Dynamics, count: int) -> Dynamics:
    """Adds a frame Q of so many perturbations, then the logarithms of their growth.

    The job must have `units`, so that Q is made orthonormal after each event and each step of a
    map. A flow keeps it so, and nothing overflows or collapses however stiff the model is.
    """
    frame = _columns(dynamics, count)
    logs = [leaf("var", f"growth {j}") for j in range(count)]
    if dynamics.is_map:
        return _extended(dynamics, frame, logs, lambda images: [*_flat(images), *logs])
    return _extended(dynamics, frame, logs, functools.partial(_frame_rates, frame))
