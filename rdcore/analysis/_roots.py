"""Find the positive zeros of a model's rates, by Newton's method from many starts at once.

The unknowns are the logarithms of the densities, which keeps them positive and treats all scales
alike. The equations are the rates per head, which removes the zeros on the boundary that would
otherwise draw most starts.
"""

from __future__ import annotations

import math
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
    return np.concatenate(groups) * math.log(10)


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


def _is_genuine(rates: Rates, state: Array) -> bool:
    """False for a zero that only rounding makes, or for a boundary state in disguise."""
    n = len(state)
    nearby = rates(state * (1 + 0.01 * np.vstack([np.eye(n), -np.eye(n)])))[0]
    can_vary = np.any(rates(np.exp(_starts(n)[:8]))[0] != 0, axis=0)
    if np.any(can_vary & (np.all(nearby[:n] == 0, axis=0) | np.all(nearby[n:] == 0, axis=0))):
        return False  # a plateau, as where exp(-u) underflows
    values, jacobian = rates(state)
    slopes = np.abs(jacobian * state - np.diag(values))
    is_idle = np.all(slopes <= 1e-11 * slopes.max(axis=1, keepdims=True), axis=0)
    return not np.any(is_idle & (state < 1e-10 * state.max()))


def beyond(rates: Rates, root: Array) -> Array:
    """A state a little past the true root, by ten times the step that Newton would still take."""
    values, jacobian = rates(root)
    reach = _SAME_ROOT * np.abs(root)
    step = -np.linalg.pinv(jacobian, 1e-300) @ values
    return np.asarray(root + 10 * step.clip(-reach, reach))


def positive_roots(rates: Rates, n: int) -> list[Array]:
    """The distinct roots found, in order of their first density."""
    roots: list[Array] = []
    with np.errstate(all="ignore"):
        for per_head in (True, False):
            for logs in _converged(rates, _starts(n), per_head):
                if not roots or np.abs(np.array(roots) - logs).max(axis=1).min() > _SAME_ROOT:
                    roots.append(logs)
        states = [np.exp(logs) for logs in roots]
        return sorted((state for state in states if _is_genuine(rates, state)), key=tuple)


def roots_in_box(rates: Rates, box: Array) -> list[Array]:
    """The isolated zeros of either sign in a box of shape (variables, 2), by plain Newton steps."""
    low, width = box[:, 0], box[:, 1] - box[:, 0]
    states = low + width * np.random.default_rng(0).uniform(size=(400, len(box)))
    with np.errstate(all="ignore"):
        for _ in range(60):
            values, jacobians = rates(states)
            is_regular = np.isfinite(values).all(axis=1) & (np.abs(np.linalg.det(jacobians)) > 0)
            is_regular &= np.isfinite(jacobians).all(axis=(1, 2))
            steps = np.linalg.solve(jacobians[is_regular], values[is_regular, :, None])[..., 0]
            states = np.clip(states[is_regular] - steps, *box.T)  # outside, x^1.5 may be NaN
        shares = (states - low) / width
        is_found = np.all(np.abs(steps) < 1e-9 * width, axis=1)
    first = np.unique(shares[is_found].round(5) + 0.0, axis=0, return_index=True)[1]
    return list(states[is_found][first])
