"""The size of each variable, against which changes are measured whatever its units."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore.analysis._steady.discrete import Discrete

_DECADES = 64  # on either side of one, in which the size of an absent variable is sought


def largest_values(fields: Array) -> Array:
    return np.asarray(np.abs(fields).reshape(len(fields), -1).max(axis=1))


def _size_that_matters(discrete: Discrete, x: Array, index: int, known: Array) -> float:
    """Roughly, the least value of an absent variable that matters; zero if there is none.

    It matters if it changes some rate as much as the other terms do, or bends its own.
    """

    def total(rates: Array) -> Array:
        return np.add.reduceat(np.abs(rates), discrete.offsets)

    rhs = discrete.rhs(x)
    terms = total(rhs)
    for other in np.flatnonzero(known):
        raised = x + 0.5 * known[other] * (discrete.variable == other)
        terms += np.nan_to_num(total(discrete.rhs(raised) - rhs), posinf=0)
    is_own: NDArray[np.bool_] = discrete.variable == index

    def matters(exponent: int) -> bool:
        once, twice = (discrete.rhs(x + k * 10.0**exponent * is_own) - rhs for k in (1, 2))
        changes = total(once)
        is_linear = total(twice - 2 * once)[index] <= 0.2 * (changes + terms)[index]
        return not is_linear or bool(np.any((terms > 0) & (changes > 0.2 * terms)))

    low = -_DECADES
    high = _DECADES
    if matters(low) or not matters(high):
        return 0
    while high - low > 1:
        middle = (low + high) // 2
        if matters(middle):
            high = middle
        else:
            low = middle
    return 10.0**high


def scaled(discrete: Discrete, fields: Array) -> Array:
    """Give `discrete` the scales of these fields, and return them as its unknowns."""
    sizes = largest_values(fields)
    discrete.scales = np.ones(len(sizes))
    x = discrete.pack(fields)
    for _ in range(2):  # an absent variable may matter only to another
        for index in np.flatnonzero(sizes == 0):
            sizes[index] = _size_that_matters(discrete, x, int(index), sizes)
    discrete.scales = np.where(sizes > 0, sizes, sizes.max() or 1)
    return discrete.pack(fields)
