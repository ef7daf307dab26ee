"""The pulsed pest model for heyoka, Numba and SciPy.

Each takes a tolerance, and gives a function of (periods, pulses) for the state after every pulse,
in shape (periods, pulses, 2).
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.integrate

from bench.harness import THREADS

Runner = Callable[[np.ndarray, int], np.ndarray]

A, B, ALPHA, K, BETA, H, D = 3.1, 1.5, 1.05, 0.85, 2.15, 0.97, 0.3
KEPT_X, KEPT_Y, Q = 0.15, 0.45, 0.55


def rates(x: float, y: float) -> tuple[float, float]:
    eaten = ALPHA * x * y / (1 + H * abs(x) ** BETA)
    return x * (A - B * x) - eaten, K * eaten - D * y


def with_scipy(tolerance: float) -> Runner:
    def run(periods: np.ndarray, pulses: int) -> np.ndarray:
        result = np.empty((len(periods), pulses, 2))
        options = {"method": "DOP853", "rtol": tolerance, "atol": 1e-300}
        for member, period in enumerate(periods):
            state = [0.5, 0.5]
            for pulse in range(pulses):
                path = scipy.integrate.solve_ivp(
                    lambda t, s: rates(*s.tolist()), (0, period), state, **options
                )
                state = result[member, pulse] = KEPT_X * path.y[0, -1], KEPT_Y * path.y[1, -1] + Q
        return result

    return run


def with_heyoka(tolerance: float) -> Runner:
    """Taylor integration in batches of the vector width, with the batches shared among threads.

    The pest is carried as its logarithm, which gives it relative accuracy and removes the power.
    """
    import heyoka

    w, y = heyoka.make_vars("w", "y")
    x = heyoka.exp(w)
    share = ALPHA / (1 + H * heyoka.exp(BETA * w))
    system = [(w, A - B * x - share * y), (y, (K * share * x - D) * y)]
    width = 8
    template = heyoka.taylor_adaptive_batch(
        system, np.ones((2, width)), tol=tolerance, fast_math=True
    )
    scale, shift = np.array([[1], [KEPT_Y]]), np.array([[math.log(KEPT_X)], [Q]])

    def batches(integrator: object, periods: np.ndarray, pulses: int) -> np.ndarray:
        result = np.empty((len(periods), pulses, 2, width))
        state, propagate = integrator.state, integrator.propagate_for
        for rows, batch in zip(result, periods.tolist(), strict=True):
            state[0], state[1] = math.log(0.5), 0.5
            for row in rows:
                propagate(batch)
                np.multiply(state, scale, row)
                state[:] = np.add(row, shift, row)
        return result

    integrators = [copy.deepcopy(template) for _ in range(THREADS)]

    def run(periods: np.ndarray, pulses: int) -> np.ndarray:
        padded = np.pad(periods, (0, -len(periods) % (width * THREADS)), "edge")
        parts = padded.reshape(-1, THREADS, width).swapaxes(0, 1)  # interleaved, for an even load
        with ThreadPoolExecutor(THREADS) as pool:
            done = np.stack(list(pool.map(batches, integrators, parts, [pulses] * THREADS)), axis=1)
        result = np.moveaxis(done, -1, 2).reshape(-1, pulses, 2)[: len(periods)]
        result[..., 0] = np.exp(result[..., 0])
        return result

    return run


def with_numba(tolerance: float) -> Runner:
    """DOP853 for two scalars, with a constant tableau and the members shared among threads."""
    import numba

    method = scipy.integrate.DOP853
    stages, weights, e5, e3 = (
        np.ascontiguousarray(t) for t in (method.A, method.B, method.E5, method.E3)
    )
    compiled = numba.njit(fastmath=True, error_model="numpy")
    f = numba.njit(fastmath=True, error_model="numpy", inline="always")(rates)

    @compiled
    def combine(row: np.ndarray, count: int, k: np.ndarray) -> tuple[float, float]:
        p = q = 0.0
        for j in range(count):
            p, q = p + row[j] * k[j, 0], q + row[j] * k[j, 1]
        return p, q

    @compiled
    def one_period(x: float, y: float, left: float, h: float, k: np.ndarray) -> tuple:
        first = 0.0
        while left > 0:
            step = min(h, left)
            for s in range(12):
                p, q = combine(stages[s], s, k)
                k[s, 0], k[s, 1] = f(x + step * p, y + step * q)
            p, q = combine(weights, 12, k)
            new_x, new_y = x + step * p, y + step * q
            sx, sy = step / (tolerance * max(x, new_x)), step / (tolerance * max(y, new_y))
            (p5, q5), (p3, q3) = combine(e5, 12, k), combine(e3, 12, k)
            fifth, third = (p5 * sx) ** 2 + (q5 * sy) ** 2, (p3 * sx) ** 2 + (q3 * sy) ** 2
            error = fifth / math.sqrt(2 * (fifth + 0.01 * third) + 1e-300)
            h = step * min(6, max(0.2, 0.9 / math.sqrt(math.sqrt(math.sqrt(error + 1e-30)))))
            if error <= 1:
                x, y, left, first = new_x, new_y, left - step, first or step
        return x, y, first

    @numba.njit(parallel=True)
    def run(periods: np.ndarray, pulses: int) -> np.ndarray:
        result = np.empty((len(periods), pulses, 2))
        for thread in numba.prange(THREADS):
            k = np.empty((12, 2))
            for member in range(
                np.int64(thread), len(periods), THREADS
            ):  # interleaved, for an even load
                x, y, h = 0.5, 0.5, 0.01
                for pulse in range(pulses):
                    x, y, h = one_period(x, y, periods[member], 1.1 * h, k)
                    x, y = KEPT_X * x, KEPT_Y * y + Q
                    result[member, pulse, 0], result[member, pulse, 1] = x, y
        return result

    return run
