"""Searches from random first guesses, for a likelihood with several maxima.

A cycle that drifts out of phase with the data fits them worse than a flat line does, so a search
on a long series rarely finds the right period. Most restarts therefore fit the beginning of the
data first, where the phase has had little time to drift, and go on from there.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._fitting.least_squares import LeastSquares
from rdcore.analysis._fitting.misfit import Misfit
from rdcore.errors import SolverError

_SPREAD = 10  # without bounds, a new guess lies within this factor of the first
_DRAWS = 5  # a restart begins at the closest of this many random guesses
_BEGINNINGS = (0.25, 0.5)  # the fractions of the data that it fits before the whole
_SAME_MAXIMUM = 1e-2  # the difference in log-likelihood below which two searches agree


def best_search(
    first: LeastSquares, sigma: Mapping[str, Any] | None, restarts: int, seed: int | None
) -> tuple[Array, int] | SolverError:
    """The most likely values that any search finds, and how many of the searches found them.

    If all of them fail, it returns the error of the first.
    """
    found = []
    failures = []
    for guess in _guesses(first, sigma, restarts, seed):
        try:
            found.append(LeastSquares(first.misfit, first.names, guess, first.bounds).search(sigma))
        except SolverError as error:
            failures.append(error)
    if not found:
        return failures[0]
    misfit = first.misfit
    scores = np.array([misfit.greatest_log_likelihood(misfit.trial(x), sigma) for x in found])
    is_best = scores >= scores.max() - _SAME_MAXIMUM
    # The earliest is taken, so that restarts change no fit that they do not improve.
    return found[int(np.argmax(is_best))], int(is_best.sum())


def _guesses(
    first: LeastSquares, sigma: Mapping[str, Any] | None, restarts: int, seed: int | None
) -> Iterator[Array]:
    """The user's guess, and one for each restart."""
    yield first.guess
    generator = np.random.default_rng(seed)
    weights = first.misfit.sizes() if sigma is None else sigma
    bounds = _keeping_signs(first)
    for restart in range(restarts):
        # Every third takes the data whole, in case their beginning misleads.
        parts = [first.misfit.beginning(each) for each in _BEGINNINGS if restart % 3 != 2]
        draws = [_draw(first, generator) for _ in range(_DRAWS)]
        guess = _closest(draws, parts[0] if parts else first.misfit, weights)
        for part in parts:
            with contextlib.suppress(SolverError):
                guess = LeastSquares(part, first.names, guess, bounds).search(weights)
        yield guess


def _keeping_signs(first: LeastSquares) -> Array:
    """Bounds that keep each positive guess so, since a few data allow wild negative rates."""
    low, high = first.bounds
    return np.array([np.where((first.guess > 0) & np.isinf(low), 0, low), high])


def _closest(draws: list[Array], misfit: Misfit, sigma: Mapping[str, Any]) -> Array:
    table = misfit.table_of(sigma)
    with np.errstate(over="ignore"):
        sums = [misfit.sum_of_squares(misfit.trial(each), table) for each in draws]
    return draws[int(np.argmin(np.nan_to_num(sums, nan=math.inf)))]


def _draw(first: LeastSquares, generator: np.random.Generator) -> Array:
    fractions = generator.random(len(first.guess))
    return np.array(list(map(_between, fractions, first.guess, *first.bounds)))


def _between(fraction: float, guess: float, low: float, high: float) -> float:
    """A point that lies some fraction of the way across an unknown's range."""
    if math.isinf(high - low):
        near, far = sorted((guess / _SPREAD, guess * _SPREAD)) if guess else (-1, 1)
        low = max(low, near)
        high = min(high, far)
    if low * high > 0:  # a size that may span decades is drawn evenly in its logarithm
        return float(np.clip(low * (high / low) ** fraction, low, high))
    return low + fraction * (high - low)
