"""The README's run by `accuracy=`, by default, and by the paper's own scheme, with true errors."""

from __future__ import annotations

import argparse
import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

import rdcore as rd
from bench import harness, stepping
from bench.peers import euler_rdcore
from bench.peers.spectral_scipy import Etdrk4
from bench.problems import LESLIE_GOWER
from bench.true_error_problems import PROBLEMS
from bench.true_error_reference import interpolate

FRAMES = (300, 1000, 3000)
LEAD_IN = 20  # by this time the noise has lost the modes that the reference then drops
CONVERGED = 5e-4
TIMED_STEPS = {"py-pde": 400, "Numba": 4000}
OURS = {
    "accuracy=0.01": dict(accuracy=0.01),
    '"auto"': {},
    "Euler, dt=0.01": dict(method="euler", dt=LESLIE_GOWER.dt),
}


def reference(start: np.ndarray, cells: int, dt: float) -> np.ndarray:
    """The frames by ETDRK4 on SciPy, on the start's cells."""
    own = start.shape[-1]

    def advance(fields: np.ndarray, span: float, step: float) -> np.ndarray:
        problem = replace(PROBLEMS["readme"], t_end=span)
        solver = Etdrk4(problem, fields.shape[-1], math.ceil(span / step), harness.THREADS)
        solver.start = fields
        return solver.run()

    fields = interpolate(advance(start, LEAD_IN, dt / 2), cells, is_periodic=False)
    frames = []
    for span in np.diff([LEAD_IN, *FRAMES]):
        fields = advance(fields, span, dt)
        frames.append(interpolate(fields, own, is_periodic=False))
    return np.array(frames)


def errors(frames: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The largest in each frame, as a share of each variable's range."""
    ranges = np.ptp(truth, axis=(0, 2, 3))
    return (np.abs(frames - truth).max(axis=(2, 3)) / ranges).max(axis=1)


def seconds_of_peers(start: np.ndarray, rounds: int) -> dict[str, float]:
    """For the paper's Euler steps, scaled up from some of them."""
    from bench.peers import euler_numba, euler_pypde

    euler = euler_rdcore.prepare(LESLIE_GOWER, start)
    loops = euler_numba.prepare(LESLIE_GOWER, start)
    runners = {
        "py-pde": euler_pypde.prepare(LESLIE_GOWER, start),
        "Numba": loops[stepping.fastest("Numba", loops, euler, 200)],
    }
    answers: dict[str, object] = {}
    each = stepping.seconds_a_step(runners, TIMED_STEPS, rounds, answers)
    for name, steps in TIMED_STEPS.items():
        expected = euler(stepping.SHORT + steps)
        harness.require_agreement(name, answers[name], expected, stepping.TOLERANCE)
    return {name: each[name] * FRAMES[-1] / LESLIE_GOWER.dt for name in runners}


def compare(rounds: int) -> None:
    model, grid = euler_rdcore.model_and_grid(LESLIE_GOWER)
    initial = rd.perturb(rd.analysis.coexistence(model), grid, amplitude=1e-3, seed=0)
    start = np.array(list(initial.values()))
    truth = reference(start, 128, 1.0)
    change = errors(reference(start, 108, 1.5), truth).max()
    print(f"The reference changed by {change:.1e} when refined")
    if not change < CONVERGED:
        raise SystemExit("That is too much")

    def solve(options: dict[str, Any]) -> rd.Solution:
        return rd.solve(
            model, initial, FRAMES[-1], grid=grid, save_at=FRAMES, progress=False, **options
        )

    runners = {name: functools.partial(solve, options) for name, options in OURS.items()}
    solutions = {name: run() for name, run in runners.items()}
    del runners["Euler, dt=0.01"]  # once is long enough
    seconds = harness.race(runners, rounds)
    rows = []
    for name, sol in solutions.items():
        found = errors(np.stack([sol[each] for each in sol.variables], axis=1), truth)
        time = seconds.get(name, sol.stats.seconds)
        rows.append([f"rdcore, {name}", f"{time:.2f}", *(f"{each:.1e}" for each in found)])
    for name, time in seconds_of_peers(start, rounds).items():
        rows.append([f"{name}, the same Euler steps", f"{time:.1f}", *rows[len(OURS) - 1][2:]])
    header = ["", "seconds", *(f"true error at t = {t}" for t in FRAMES)]
    harness.print_table("The README's model, from noise on 300² cells", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    rounds = parser.parse_args().rounds
    harness.pin_threads()
    harness.describe_machine(["rdcore", "scipy", "numba", "py-pde"])
    compare(rounds)


if __name__ == "__main__":
    main()
