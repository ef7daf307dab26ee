"""The whole bifurcation diagram of the Rosenzweig-MacArthur model, from its text to its picture.

Each round is a new process, so imports and compiling are counted. The cycles are checked against
SciPy.

    python -m bench.cycles
"""

from __future__ import annotations

import argparse
import io
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench import harness

TEXT = "u' = u*(1 - u/K) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)"
BRACKET = (0.5, 30)
TARGET = 5  # seconds


def diagram() -> tuple[dict[str, float], np.ndarray, np.ndarray]:
    """The seconds of each part, and the values and periods of the cycles."""
    marks = {"": time.perf_counter()}
    import rdcore as rd

    marks["import"] = time.perf_counter()
    model = rd.Model(TEXT, {"K": 2})
    guesses = [{"u": 0, "v": 0}, {"u": 2, "v": 0}, None]
    branches = [rd.analysis.continuation(model, "K", BRACKET, guess) for guess in guesses]
    marks["three branches of equilibria"] = time.perf_counter()
    cycles = rd.analysis.cycles(model, "K", BRACKET)
    marks["cycles"] = time.perf_counter()
    rd.plot.bifurcation_diagram([*branches, cycles]).savefig(io.BytesIO())
    marks["the picture"] = time.perf_counter()
    seconds = dict(zip(list(marks)[1:], np.diff(list(marks.values())), strict=True))
    return seconds, cycles.values, cycles.periods


def period_by_scipy(capacity: float) -> float:
    """From a long run in the logarithms of the densities."""
    from scipy.integrate import solve_ivp

    def rates(_: float, logs: np.ndarray) -> list[float]:
        u, v = np.exp(logs)
        return [1 - u / capacity - 2 * v / (1 + u), 2 * u / (1 + u) - 1]

    tolerances = {"rtol": 1e-11, "atol": 1e-11}
    run = solve_ivp(rates, (0, 600), [0.7, 0], "DOP853", events=lambda _, z: z[0], **tolerances)
    return float(run.t_events[0][-1] - run.t_events[0][-3])


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--rounds", type=int, default=5)
    rounds = []
    for _ in range(options.parse_args().rounds):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, values, periods = pool.submit(diagram).result()
        rounds.append(seconds)
    checked = [*np.flatnonzero(values > 4)[::10], -1]
    theirs = np.array([period_by_scipy(value) for value in values[checked]])
    error = harness.require_agreement("SciPy", theirs / periods[checked], 1, 1e-7)
    rows = [[name, f"{statistics.median(r[name] for r in rounds):.2f}", ""] for name in rounds[0]]
    total = statistics.median(sum(each.values()) for each in rounds)
    rows.append(["all", f"{total:.2f}", harness.verdict(total, TARGET, at_most=True)])
    title = f"{len(values)} cycles for K up to {BRACKET[1]}; periods within {error:.0e} of SciPy's"
    harness.print_table(title, ["", "seconds", "target"], rows)


if __name__ == "__main__":
    harness.pin_threads()
    main()
