"""Converged solutions from the SciPy peer, which owe nothing to rdcore, and errors against them."""

from __future__ import annotations

import functools
import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from bench.peers.spectral_scipy import Etdrk4
from bench.true_error_problems import Problem

CACHE = Path(__file__).resolve().parent.parent / "build" / "true_error"
CONVERGED = 1e-5


def interpolate(fields: np.ndarray, cells: int, is_periodic: bool) -> np.ndarray:
    """The sum of the fields' modes at the centres of another grid. No mode is dropped."""
    own = fields.shape[-1]
    centres = (np.arange(cells) + 0.5) / cells
    if is_periodic:
        waves = np.exp(2j * np.pi * np.outer(centres - 0.5 / own, fft.fftfreq(own, 1 / own)))
        matrix = (waves @ fft.fft(np.eye(own), axis=0, norm="forward")).real
    else:
        waves = 2 * np.cos(np.pi * np.outer(centres, np.arange(own)))
        waves[:, 0] = 1
        matrix = waves @ fft.dct(np.eye(own), axis=0, norm="forward")
    for _ in range(fields.ndim - 1):  # each pass moves the axis that it has done to the end
        fields = np.tensordot(fields, matrix, axes=(1, 1))
    return fields


@dataclass(frozen=True)
class Reference:
    final: np.ndarray
    ranges: np.ndarray  # of each variable, over the whole run
    is_periodic: bool

    def error(self, final: np.ndarray) -> float:
        """The largest difference at the run's own points, as a share of the variable's range."""
        truth = interpolate(self.final, final.shape[-1], self.is_periodic)
        largest = np.abs(final - truth).reshape(len(final), -1).max(axis=1)
        error = float(np.max(largest / self.ranges))
        return error if math.isfinite(error) else math.inf


def _cached_run(problem: Problem, cells: int, steps: int) -> Reference:
    key = (problem.equations, problem.params, problem.start, problem.grid(cells), problem.t_end)
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:12]
    path = CACHE / f"{problem.name}-{cells}-{steps}-{digest}.npz"
    if not path.exists():
        print(f"Computing {path.name}", flush=True)
        solver = Etdrk4(problem, cells, steps)
        axes = tuple(range(1, problem.ndim + 1))
        fields = solver.start
        low = fields.min(axis=axes)
        high = fields.max(axis=axes)
        for step, modes in enumerate(solver.march(), 1):
            if (steps - step) % 4 == 0:
                fields = solver.inverse(modes.copy())
                low = np.minimum(low, fields.min(axis=axes))
                high = np.maximum(high, fields.max(axis=axes))
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, final=fields, ranges=high - low)
        partial.replace(path)
    with np.load(path) as saved:
        return Reference(saved["final"], saved["ranges"], problem.is_periodic)


def converged(problem: Problem) -> tuple[Reference, float]:
    """The finer of two runs, and the error of the coarser. Ends the benchmark if that is large."""
    cells, steps = problem.reference
    run = functools.partial(_cached_run, problem)
    coarse = run(cells, steps)
    fine = run(fft.next_fast_len(math.ceil(1.11 * cells), real=True), round(1.4 * steps))
    change = fine.error(coarse.final)
    if not change < CONVERGED:
        raise SystemExit(f"The reference of {problem.name} changes by {change:.1e} when refined")
    return fine, change
