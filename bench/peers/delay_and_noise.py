"""The blowflies in JiTCDDE, and a stochastic predator-prey model in Numba."""

from __future__ import annotations

import math
import warnings

import numba
import numpy as np
import symengine as se
from jitcdde import jitcdde, t, y


class Blowflies:
    """Compiled once, with the delay declared and the start's discontinuities stepped on."""

    def __init__(self) -> None:
        births = 10 * se.exp(-(30 + se.cos(math.sqrt(11) * t)) * y(0))
        deaths = 5 + se.sin(math.sqrt(5) * t) + (1 + 0.5 * se.sin(math.sqrt(7) * t)) * y(1)
        control = (5.8 + 0.2 * se.sin(math.sqrt(3) * t)) * y(0, t - 2)
        decay = (2.5 + 0.5 * se.cos(math.sqrt(7) * t)) * y(1)
        rates = [y(0) * (births - deaths), control - decay]
        self.dde = jitcdde(rates, delays=[2.0], max_delay=2.0, verbose=False)
        self.dde.compile_C(simplify=False, do_cse=False)

    def run(self, times: np.ndarray, rtol: float) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.dde.purge_past()
            self.dde.constant_past([0.02, 0.05], time=0.0)
            self.dde.set_integration_parameters(rtol=rtol, atol=0, first_step=1e-4, min_step=1e-14)
            self.dde.adjust_diff(1e-9)
            return np.array([self.dde.integrate(each) for each in times]).T


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def paths_in_blocks(generators: list, paths: int, steps: int, dt: float) -> np.ndarray:
    """Milstein with a ziggurat generator for each block, whose paths advance side by side."""
    finals, root, width = np.empty((2, paths)), math.sqrt(dt), paths // len(generators)
    for block in numba.prange(len(generators)):
        generator = generators[np.int64(block)]
        us, vs, kicks = np.full(width, 0.5), np.full(width, 0.4), np.empty((2, width))
        for _ in range(steps):
            for i in range(width):
                kicks[0, i], kicks[1, i] = generator.standard_normal(), generator.standard_normal()
            for i in range(width):
                u, v, a, b = us[i], vs[i], 0.1 * root * kicks[0, i], 0.15 * root * kicks[1, i]
                eaten = u * v / (0.6 + u)
                us[i] = u + dt * (u * (1 - u) - eaten) + u * (a + 0.5 * (a * a - 0.01 * dt))
                vs[i] = v + dt * (eaten - 0.4 * v) + v * (b + 0.5 * (b * b - 0.0225 * dt))
        finals[0, block * width : (block + 1) * width] = us
        finals[1, block * width : (block + 1) * width] = vs
    return finals
