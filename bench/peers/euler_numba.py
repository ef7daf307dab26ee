"""A hand-written Numba loop: fused, parallel over rows, fast-math, with no allocation in a step."""

from __future__ import annotations

from collections.abc import Callable

import numba
import numpy as np

from bench.leslie_gower import DT, PARAMS, SPACING

# Numba freezes globals, so the parameters become constants of the compiled code.
M, B, C, K1, K2, S = (PARAMS[name] for name in ("m", "b", "c", "k1", "k2", "s"))
D1, D2 = PARAMS["d1"] / SPACING**2, PARAMS["d2"] / SPACING**2


def prepare(start: np.ndarray, merge_divisions: bool = False) -> Callable[[int], object]:
    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def step(u: np.ndarray, v: np.ndarray, new_u: np.ndarray, new_v: np.ndarray) -> None:
        rows, n = u.shape[0], u.shape[1] - 2
        for row in numba.prange(rows):
            i = np.int64(row)
            above, below = max(i - 1, 0), min(i + 1, rows - 1)
            for j in range(n):
                p, q = u[i, j + 1], v[i, j + 1]
                lap_u = u[above, j + 1] + u[below, j + 1] + u[i, j] + u[i, j + 2] - 4 * p
                lap_v = v[above, j + 1] + v[below, j + 1] + v[i, j] + v[i, j + 2] - 4 * q
                if merge_divisions:
                    d, e, f = p + B, p + K1, p + K2
                    inverse = 1 / (d * e * f)
                    loss, crowding = (M * e + C * q * d) * f * inverse, q * d * e * inverse
                else:
                    loss, crowding = M / (p + B) + C * q / (p + K1), q / (p + K2)
                new_u[i, j + 1] = p + DT * (D1 * lap_u + p * (1 - p - loss))
                new_v[i, j + 1] = q + DT * (D2 * lap_v + S * q * (1 - crowding))
            new_u[i, 0], new_u[i, n + 1] = new_u[i, 1], new_u[i, n]
            new_v[i, 0], new_v[i, n + 1] = new_v[i, 1], new_v[i, n]

    def run(steps: int) -> object:
        u, v = np.pad(start, ((0, 0), (0, 0), (1, 1)), mode="edge")
        new_u, new_v = np.empty_like(u), np.empty_like(v)
        for _ in range(steps):  # a call costs about a microsecond; compiling the loop costs more
            step(u, v, new_u, new_v)
            u, v, new_u, new_v = new_u, new_v, u, v
        return [u[:, 1:-1], v[:, 1:-1]]

    return run
