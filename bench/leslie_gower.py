"""The Leslie-Gower problem, in a form that any peer can import without importing rdcore."""

from __future__ import annotations

import numpy as np

RATES = {
    "u": "d1*laplace(u) + u*(1 - u - m/(u + b) - c*v/(u + k1))",
    "v": "d2*laplace(v) + s*v*(1 - v/(u + k2))",
}
PARAMS = {"m": 0.32, "b": 0.495, "c": 0.5, "k1": 0.3, "k2": 0.2, "s": 0.25, "d1": 0.1, "d2": 2.0}
SPACING, DT = 1 / 3, 0.01


def start(n: int) -> np.ndarray:
    """Both species on n by n cells, with noise large enough to bring in every nonlinear term."""
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (2, n, n))
    return np.array([0.066566, 0.266566])[:, None, None] + noise
