"""`steady_state` on 100 by 100 cells, in this checkout and in another build of rdcore.

Both get the same guess, and must return the same state, eigenvalues and verdict. Build the other
one in place first:

    git worktree add ../release 7335baa && (cd ../release && python setup.py build_ext --inplace)
    python -m bench.steady ../release
"""

from __future__ import annotations

import argparse
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bench import harness, release

SHAPE = (100, 100)
TARGET = 4
AGREEMENT = 1e-6  # of the states and of the eigenvalues, relative to the largest


@dataclass(frozen=True)
class Problem:
    """A model on a square. The guess is `initial` or, given `t_end`, the end of a run from it."""

    text: str
    side: float
    initial: dict[str, Any]
    t_end: float = 0
    boundary: str = "neumann"
    params: dict[str, Any] = field(default_factory=dict)

    def model_and_grid(self) -> tuple[Any, Any]:
        import rdcore as rd

        boundary = rd.Dirichlet(0) if self.boundary == "lethal" else self.boundary
        return rd.Model(self.text, self.params), rd.Grid(self.side, SHAPE, boundary=boundary)

    def guess(self) -> dict[str, Any]:
        import rdcore as rd

        if not self.t_end:
            return self.initial
        model, grid = self.model_and_grid()
        sol = rd.solve(model, self.initial, self.t_end, grid=grid, save_at=2, progress=False)
        return dict(sol.final)


BRUSSELATOR = "u' = laplace(u) + 2 - (b + 1)*u + u^2*v; v' = 8*laplace(v) + b*u - u^2*v"
SCHNAKENBERG = "u' = laplace(u) + 0.1 - u + u^2*v; v' = 20*laplace(v) + 0.9 - u^2*v"
BUMP = "exp(-((x - 9)^2 + (y - 13)^2)/9)"

PROBLEMS = {
    "Turing spots that still drift": Problem(
        SCHNAKENBERG, 30, {"u": f"1 + 0.3*{BUMP}", "v": 0.9}, t_end=1500
    ),
    "Turing spots on a torus, after a run": Problem(
        SCHNAKENBERG, 24, {"u": f"1 + 0.3*{BUMP}", "v": 0.9}, t_end=1500, boundary="periodic"
    ),
    "Turing stripes, after a run": Problem(
        BRUSSELATOR, 24, {"u": "2 + 0.2*cos(pi*x/4)", "v": 1.7}, t_end=100, params={"b": 3.4}
    ),
    "an unstable uniform state": Problem(BRUSSELATOR, 30, {"u": 2.1, "v": 1.6}, params={"b": 3.4}),
    "one species in a patchy habitat": Problem(
        "u' = laplace(u) + u*(where(sin(x/2)*sin(y/3) > 0.2, 1, -0.5) - u)", 30, {"u": 1}
    ),
    "an unstable spike": Problem("u' = laplace(u) - u + u^2", 10, {"u": "2.4*exp(-(x^2 + y^2)/4)"}),
    "predator and prey, with a lethal edge": Problem(
        "u' = laplace(u) + u*(1 - u/2 - v/(1 + u)); v' = 0.5*laplace(v) + v*(u/(1 + u) - 0.4)",
        30,
        {"u": 0.7, "v": 1},
        t_end=30,
        boundary="lethal",
    ),
    "an epidemic with a conserved total": Problem(
        "new = (1.5 + sin(x/3)*cos(y/4))*S*I/(S + I);"
        "S' = laplace(S) - new + I; I' = 0.3*laplace(I) + new - I",
        20,
        {"S": 0.7, "I": 0.3},
    ),
    "the README's spots, after a run": Problem(
        "u' = 0.1*laplace(u) + u*(1 - u - 0.32/(u + 0.495) - 0.5*v/(u + 0.3));"
        "v' = 2*laplace(v) + 0.25*v*(1 - v/(u + 0.2))",
        50,
        {"u": f"0.1 + 0.1*{BUMP}", "v": 0.3},
        t_end=40000,
    ),
}


def timed(name: str, guess: dict[str, Any]) -> tuple[float, Any, Any, bool]:
    import rdcore as rd

    model, grid = PROBLEMS[name].model_and_grid()
    started = time.perf_counter()
    state = rd.analysis.steady_state(model, guess, grid)
    seconds = time.perf_counter() - started
    return seconds, np.array(list(state.values())), state.eigenvalues[:6], state.stable


def require_same(name: str, theirs: tuple[Any, ...], ours: tuple[Any, ...]) -> None:
    for first, second in zip(theirs[1:3], ours[1:3], strict=True):
        tolerance = AGREEMENT * np.abs(first).max()
        harness.require_agreement(f"The other build, on {name},", first, second, tolerance)
    if theirs[3] != ours[3]:
        raise SystemExit(f"The builds disagree on the stability of {name}.")


def compare(name: str, builds: list[ProcessPoolExecutor], rounds: int) -> list[float]:
    """The median seconds of each build. They take turns."""
    guess = PROBLEMS[name].guess()
    seconds = []
    for _ in range(rounds):
        theirs, ours = (build.submit(timed, name, guess).result() for build in builds)
        require_same(name, theirs, ours)
        seconds.append((theirs[0], ours[0]))
    return np.median(seconds, axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, help="a checkout with its extension built in place")
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    options = parser.parse_args()
    harness.pin_threads()
    harness.describe_machine(["numpy", "scipy"])
    context = multiprocessing.get_context("spawn")
    folders = [options.other.resolve(), Path(__file__).resolve().parents[1]]
    builds = [ProcessPoolExecutor(1, context, release.import_from, (str(f),)) for f in folders]
    rows = []
    ratios = []
    for name in PROBLEMS:
        theirs, ours = compare(name, builds, options.rounds)
        ratios.append(theirs / ours)
        rows.append([name, f"{theirs:.2f}", f"{ours:.2f}", f"{ratios[-1]:.1f}", ""])
    mean = statistics.geometric_mean(ratios)
    rows.append(["geometric mean", "", "", f"{mean:.1f}", harness.verdict(mean, TARGET)])
    header = ["", "other build, s", "this one, s", "speed-up", "target"]
    harness.print_table("steady_state on 100 × 100 cells", header, rows)


if __name__ == "__main__":
    main()
