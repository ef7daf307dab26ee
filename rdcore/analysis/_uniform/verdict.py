"""The verdict on a steady state's stability, from its eigenvalues and their uncertainty.

By the principle of linearised stability, a state is stable if every eigenvalue has a negative real
part, and unstable if one has a positive real part. A real part within its uncertainty of zero has
no sign, and leaves the question undecided.

The uncertainty has two parts: rounding in the eigenvalues themselves, and the error of the state.
The second dominates at a multiple root. To estimate it, the right-hand side is evaluated with
random rounding errors (Vignes, 1993, Mathematics and Computers in Simulation 35), and the state is
displaced by a multiple of the Newton step that this residual calls for.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.functions import FUNCTIONS
from rdcore._language.numeric import NUMPY_OPERATIONS
from rdcore.analysis._uniform.characteristic import Roots

Verdict = Literal["stable", "unstable", "undecided"]

SAME_ROOT = 1e-5  # rounding alone spreads a triple root this far, relative to its size
ROUNDING_SAMPLES = 4

_SAFETY = 10  # a root of multiplicity m lies m Newton steps away
_EIGENVALUE_ROUNDING = 1e-13  # relative to the largest eigenvalue
_INEXACT_OPERATIONS = ("add", "sub", "mul", "div", "pow", *FUNCTIONS)


def growth_signs(eigenvalues: Roots, uncertainty: Array | float) -> NDArray[np.int64]:
    """1 for each mode that surely grows, -1 for each that surely decays, and otherwise 0."""
    parts = eigenvalues.real
    return np.asarray(np.subtract(parts > uncertainty, parts < -uncertainty, dtype=np.int64))


def verdict(eigenvalues: Roots, uncertainty: Array | float) -> Verdict:
    """What the eigenvalues of one state say about its stability."""
    signs = growth_signs(eigenvalues, uncertainty)
    if np.any(signs > 0):
        return "unstable"
    return "stable" if np.all(signs < 0) else "undecided"


def eigenvalue_rounding(eigenvalues: Roots) -> Array:
    """The rounding error in each row of eigenvalues of a small matrix, as a column."""
    sizes = np.where(np.isfinite(eigenvalues), np.abs(eigenvalues), 0)
    return np.asarray(_EIGENVALUE_ROUNDING * sizes.max(axis=-1, keepdims=True))


def growing(eigenvalues: Roots) -> NDArray[np.int64]:
    """How many modes in each row grow by more than rounding."""
    signs = growth_signs(eigenvalues, eigenvalue_rounding(eigenvalues))
    return np.asarray(np.count_nonzero(signs > 0, axis=-1))


def random_rounding() -> dict[str, Callable[..., Any]]:
    """Operations for `evaluate` whose results are off by a few units in the last place."""
    generator = np.random.default_rng(0)

    def perturbed(name: str) -> Callable[..., Any]:
        def operation(_: object, *args: Any) -> Any:
            exact = NUMPY_OPERATIONS[name](*args)
            units = generator.integers(-3, 4, np.shape(exact))
            return exact * (1 + units * np.finfo(float).eps)

        return operation

    return {name: perturbed(name) for name in _INEXACT_OPERATIONS}


def state_error(newton_steps: Array) -> Array:
    """A generous estimate of a root's relative error, from the relative steps still called for.

    `newton_steps` has the samples of the residual along its first axis, and the variables along
    its last.
    """
    steps = np.nan_to_num(newton_steps, posinf=0, neginf=0)
    lengths = np.abs(steps).max(axis=-1, keepdims=True)
    longest = np.take_along_axis(steps, lengths.argmax(axis=0)[None], axis=0)[0]
    return np.asarray(longest * _SAFETY / np.maximum(1, _SAFETY * lengths.max(axis=0) / SAME_ROOT))
