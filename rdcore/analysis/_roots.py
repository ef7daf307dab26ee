"""Find the positive zeros of a model's rates, by Newton's method from many starts at once.

The unknowns are the logarithms of the densities, which keeps them positive and treats all scales
alike. The equations are the rates per head, which removes the zeros on the boundary that would
otherwise draw most starts.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rdcore._checks import Array

Rates = Callable[[Array], tuple[Array, Array]]

DECADES = 12  # starts lie between 10^-DECADES and 10^DECADES

_ITERATIONS = 150
_LONGEST_STEP = 2.0
_SAME_ROOT = 1e-5  # rounding alone spreads a triple root this far


def _starts(n: int) -> Array:
    """Logarithms of states: alike or unlike in size, and near one or far from it."""
    count = max(8, min(150, 20_000 // n**2))
    generator = np.random.default_rng(0)
    groups = [
        generator.uniform(-common, common, (count, 1)) + generator.uniform(-own, own, (count, n))
        for common, own in ((0, 1), (1, 2), (DECADES - 2, 2), (0, DECADES))
    ]
    return np.log(10) * np.concatenate(groups)


def _newton_steps(rates: Rates, logs: Array, per_head: bool) -> tuple[Array, Array]:
    """The steps, NaN where the rates are not finite, and the residuals relative to the slopes."""
    states = np.exp(logs)
    values, jacobians = rates(states)
    slopes = jacobians * states[:, None, :]
    sizes = np.abs(slopes).max(axis=2)
    if per_head:
        slopes = slopes - values[:, :, None] * np.eye(logs.shape[1])
    scales = np.maximum(np.abs(slopes).max(axis=2), 1e-300)
    slopes, scaled = slopes / scales[:, :, None], values / scales
    is_finite = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(scaled).all(axis=1)
    is_regular = is_finite & (np.abs(np.linalg.det(np.nan_to_num(slopes))) > 0)
    steps = np.full(logs.shape, np.nan)
    steps[is_regular] = -np.linalg.solve(slopes[is_regular], scaled[is_regular, :, None])[..., 0]
    if (rest := is_finite & ~is_regular).any():  # a conserved quantity, or a flat rate
        steps[rest] = -(np.linalg.pinv(slopes[rest]) @ scaled[rest, :, None])[..., 0]
    return steps, np.where(values == 0, 0, np.abs(values) / sizes).max(axis=1)


def _converged(rates: Rates, logs: Array, per_head: bool) -> list[Array]:
    found = []
    for _ in range(_ITERATIONS):
        steps, residuals = _newton_steps(rates, logs, per_head)
        lengths = np.abs(steps).max(axis=1)
        # A double root gives linear convergence, and then stalls near the root of rounding.
        is_done = (lengths < 1e-7) & (residuals < 1e-6)
        logs = logs + steps * np.minimum(1, _LONGEST_STEP / lengths)[:, None]
        found += list(logs[is_done])
        logs = logs[~is_done & (np.abs(logs).max(axis=1) < 100)]
        if not len(logs):
            break
    return found


def _is_interior(rates: Rates, state: Array) -> bool:
    """False for a boundary state in disguise: halving some density changes no rate per head."""
    moved = state * (1 - 0.5 * np.eye(len(state)))
    per_head, centre = rates(moved)[0] / moved, rates(state)[0] / state
    is_idle = np.all(per_head == centre, axis=1) & (state < 1e-13 * max(1, state.max()))
    return not is_idle.any()


def positive_roots(rates: Rates, n: int) -> list[Array]:
    """The distinct roots found, in order of their first density."""
    roots: list[Array] = []
    with np.errstate(all="ignore"):
        for per_head in (True, False):
            for logs in _converged(rates, _starts(n), per_head):
                if not roots or np.abs(np.array(roots) - logs).max(axis=1).min() > _SAME_ROOT:
                    roots.append(logs)
        states = [np.exp(logs) for logs in roots]
        return sorted((state for state in states if _is_interior(rates, state)), key=tuple)
