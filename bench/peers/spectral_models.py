"""The problems of `bench.true_error`, split for exponential steps. They run on NumPy or JAX.

Each split gave the least error of several that were tried. Moving decay into the linear part
mostly does harm: it makes the error of Gray–Scott over ten times larger.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bench.true_error_problems import Problem

Terms = Callable[..., Sequence[Any]]  # gives one array for each variable


@dataclass(frozen=True)
class Split:
    """A variable's rate is `linear` times its modes, plus `reaction`, plus laplace(`spread`)."""

    linear: Terms  # of the squared wavenumber
    reaction: Terms  # of the fields
    spread: Terms | None = None  # of the fields


def _readme(
    m: float, b: float, c: float, k1: float, k2: float, s: float, d1: float, d2: float
) -> Split:
    def reaction(u: Any, v: Any) -> Sequence[Any]:
        return u * (1 - u - m / (u + b) - c * v / (u + k1)), s * v * (1 - v / (u + k2))

    return Split(lambda q: (-d1 * q, -d2 * q), reaction)


def _gray_scott(F: float, k: float, d1: float, d2: float) -> Split:
    def reaction(u: Any, v: Any) -> Sequence[Any]:
        growth = u * v * v
        return F - growth, growth - (F + k) * v

    return Split(lambda q: (-d1 * q - F, -d2 * q), reaction)


def _swift_hohenberg(r: float) -> Split:
    return Split(lambda q: (-((1 - q) ** 2),), lambda u: (u * (r - u * u),))


def _cross_diffusion(
    beta: float,
    delta: float,
    omega: float,
    sigma: float,
    c1: float,
    c2: float,
    c3: float,
    c4: float,
    c5: float,
) -> Split:
    # A constant diffusion is taken exactly. It keeps the rest stable if it is over half of the
    # largest true one, and more than that costs accuracy.
    d1 = 0.55 * (c1 + c3)
    d2 = c2 * (1 + 0.5 * c4)

    def reaction(u: Any, v: Any) -> Sequence[Any]:
        return u * (omega * (1 - u) * (u - beta) / (sigma + u) - v), v * (u - delta)

    def spread(u: Any, v: Any) -> Sequence[Any]:
        return (c1 - d1 + c3 / (1 + c5 * v * v)) * u, (c2 - d2 + c2 * c4 * u) * v

    return Split(lambda q: (-d1 * q, -d2 * q), reaction, spread)


def _spiral(h: float, k: float, m: float) -> Split:
    def reaction(u: Any, v: Any) -> Sequence[Any]:
        eaten = u * v / (u + h)
        return u * (1 - u) - eaten, k * eaten - m * v

    return Split(lambda q: (-q, -q), reaction)


def _brusselator(a: float, b: float, d1: float, d2: float) -> Split:
    def reaction(u: Any, v: Any) -> Sequence[Any]:
        exchange = u * (u * v - b)
        return a + exchange - u, -exchange

    return Split(lambda q: (-d1 * q, -d2 * q), reaction)


_SPLITS: dict[str, Callable[..., Split]] = {
    "readme": _readme,
    "gray-scott": _gray_scott,
    "swift-hohenberg": _swift_hohenberg,
    "cross-diffusion": _cross_diffusion,
    "spiral": _spiral,
    "brusselator-3d": _brusselator,
}


def split(problem: Problem) -> Split:
    return _SPLITS[problem.name](**problem.params)
