"""The symbols of linear operators: the factor by which each multiplies a mode."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import Expr
from rdcore._language.numeric import evaluate
from rdcore._pde.spectral.transforms import Axis, wavenumbers
from rdcore._space.series import Ends

Basis = tuple[Ends, ...]  # along each axis of the grid

# The filter exp(-36 (k/K)³⁶) of Hou and Li (2007, "Computing nearly singular solutions using
# pseudo-spectral methods", J. Comput. Phys. 226). It removes the modes on which products alias
# most, and keeps more of the others than the two-thirds rule does.
_FILTER = 36

_OPPOSITE = {"zero flux": "dirichlet", "dirichlet": "zero flux", "periodic": "periodic"}


class Factor(NamedTuple):
    """What a linear operator does along one axis."""

    order: int = 0  # of the derivative
    is_filtered: bool = False
    is_split: bool = False  # into first derivatives in the cells, where the last mode has none
    is_mean: bool = False
    # Screenings and convolutions. They act along all the axes at once, and each axis lists them.
    smoothers: tuple[Expr, ...] = ()

    def then(self, other: Factor) -> Factor:
        return Factor(
            self.order + other.order,
            self.is_filtered or other.is_filtered,
            self.is_split or other.is_split,
            self.is_mean or other.is_mean,
            self.smoothers + other.smoothers,
        )


Symbol = tuple[Factor, ...]  # for each axis of the grid

NOTHING = Factor()


def on_axis(ndim: int, axis: int, factor: Factor) -> Symbol:
    return tuple(factor if each == axis else NOTHING for each in range(ndim))


def composed(first: Symbol, second: Symbol) -> Symbol:
    return tuple(a.then(b) for a, b in zip(first, second, strict=True))


def order_of(symbol: Symbol) -> int:
    return sum(factor.order for factor in symbol)


def is_identity(symbol: Symbol) -> bool:
    return all(factor == NOTHING for factor in symbol)


def differentiated(ends: Ends) -> Ends:
    """The modes of a first derivative: cosines give sines, and sines cosines."""
    return _OPPOSITE[ends[0]], _OPPOSITE[ends[1]]


def basis_after(basis: Basis, symbol: Symbol) -> Basis:
    pairs = zip(basis, symbol, strict=True)
    return tuple(differentiated(ends) if factor.order % 2 else ends for ends, factor in pairs)


@functools.lru_cache(maxsize=256)
def multipliers(axis: Axis, ends: Ends, factor: Factor) -> Array:
    """A factor's value in each slot, without its smoothers."""
    k, first_derivative = wavenumbers(axis, ends)
    squares = first_derivative**2 if factor.is_split else k**2
    result = (-squares) ** (factor.order // 2)
    if factor.order % 2:
        result = result * first_derivative
    if factor.is_filtered:
        result = result * np.exp(-_FILTER * (k * axis.length / (np.pi * axis.cells)) ** _FILTER)
    if factor.is_mean:
        result = result * (np.arange(axis.slots) == 0)
    return np.asarray(result)


def smoothing(smoother: Expr, k2: Array, values: Mapping[Expr, Any]) -> Array:
    """What a screening or a convolution makes of modes with these squared wavenumbers."""
    if smoother.op == "screened":
        return np.asarray(1 / (1 + evaluate(smoother.args[1:], values)[0] ** 2 * k2))
    return np.ascontiguousarray(
        smoother.value.transform(k2, 0, 0, 0, *smoother.value.values_in(values))
    )
