"""This checkout against another build of rdcore, on the jobs of bench.shapes and bench.orbits.

Each build runs in a process of its own, and they take turns. Build the other one in place first:

    git worktree add ../release 7335baa && (cd ../release && python setup.py build_ext --inplace)
    python -m bench.release ../release
"""

from __future__ import annotations

import argparse
import functools
import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from bench import harness, stepping
from bench.problems import PROBLEMS

Job = Callable[[], object]

CELL_STEPS = 6e7
LEAST_STEPS = 64
AGREEMENT = 1e-5  # both builds solve each job to better than this


def euler(name: str) -> Job:
    from bench.peers import euler_rdcore

    problem = PROBLEMS[name]
    run = euler_rdcore.prepare(problem, problem.start())
    steps = max(LEAST_STEPS, stepping.steps_for(problem.cells, CELL_STEPS))
    return lambda: np.mean(run(steps), axis=-1)


def controlled(method: str) -> Job:
    """A smooth model on a grid, by a method with error control."""
    import rdcore as rd
    from bench.peers import euler_rdcore

    problem = PROBLEMS["leslie-gower"]
    model, grid = euler_rdcore.model_and_grid(problem)
    initial = dict(zip(model.variables, problem.start(), strict=True))
    options = dict(grid=grid, method=method, rtol=1e-6, progress=False)
    return lambda: rd.solve(model, initial, 20, **options).final["u"].mean()


def orbit_diagram() -> Job:
    import rdcore as rd

    model = rd.models.GroupDefenseIPM()
    over = {"T": np.linspace(1, 11, 1000)}
    options = dict(transient=0, keep=100, progress=False)
    # Only the first impulses are compared, since chaos magnifies any difference.
    return lambda: rd.analysis.orbit_diagram(model, {"x": 0.5, "y": 0.5}, over, **options)["y"][
        :, 0
    ]


def impulsive_ensemble(text: str, effect: dict[str, str], low: float, high: float) -> Job:
    """A sweep of the parameter b, in a model whose variables are not factors of their own rates."""
    import rdcore as rd

    model = rd.Model(text, {"b": low}, impulses=[rd.Impulse(effect, every=3)])
    initial = dict.fromkeys(model.variables, 0.3)
    over = {"b": np.linspace(low, high, 512)}
    options = dict(transient=400, keep=4, threads=1, progress=False)
    first = model.variables[0]
    return lambda: rd.analysis.orbit_diagram(model, initial, over, **options)[first]


def without_grid(text: str | None, t_end: float, repeats: int = 1) -> Job:
    """With no text, the impulsive model of bench.orbits."""
    import rdcore as rd

    model = rd.Model(text) if text else rd.models.GroupDefenseIPM(T=3)
    initial = dict.fromkeys(model.variables, 0.5)

    def run() -> object:
        for _ in range(repeats):
            sol = rd.solve(model, initial, t_end, save_at=2, progress=False)
        return list(sol.final.values())

    return run


CYCLE = "u' = u*(1 - u/4) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)"
SEASONS = "u' = u*(1 + 0.3*sin(t) - u/2) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)"
SEIR = "S' = 0.1*(1 - S) - 3*S*I*(1 + 0.2*cos(t)); E' = 3*S*I*(1 + 0.2*cos(t)) - 1.1*E; I' = E - I"
VACCINATED = "S' = 0.1*(1 - S) - b*S*I; E' = b*S*I - 1.1*E; I' = E - I + 0.001"
KICKED = "x' = y; y' = -b*y - x - 0.1*x^3"

JOBS: dict[str, Callable[[], Job]] = {
    **{name: functools.partial(euler, name) for name in PROBLEMS},
    **{name: functools.partial(controlled, name) for name in ("rkc", "adi", "auto")},
    "orbit diagram": orbit_diagram,
    "ensemble of epidemics": functools.partial(
        impulsive_ensemble, VACCINATED, {"S": "0.8*S"}, 3, 6
    ),
    "ensemble of oscillators": functools.partial(
        impulsive_ensemble, KICKED, {"y": "y + 1"}, 0.2, 0.4
    ),
    "impulsive trajectory": functools.partial(without_grid, None, 6e4),
    "limit cycle": functools.partial(without_grid, CYCLE, 1e3, 50),
    "seasons": functools.partial(without_grid, SEASONS, 5e4),
    "seasonal SEIR": functools.partial(without_grid, SEIR, 5e4),
    "short solves": functools.partial(without_grid, CYCLE, 1e-3, 500),
    "short impulsive solves": functools.partial(without_grid, None, 1e-3, 500),
}


@functools.lru_cache(maxsize=1)
def prepared(name: str) -> Job:
    return JOBS[name]()


def timed(name: str) -> tuple[float, object]:
    job = prepared(name)
    started = time.perf_counter()
    answer = job()
    return time.perf_counter() - started, answer


def import_from(folder: str) -> None:
    sys.path.insert(0, folder)
    import rdcore

    if Path(rdcore.__file__).parents[1] != Path(folder):
        raise SystemExit(f"{folder} holds no rdcore.")
    print(f"rdcore {rdcore.__version__} from {folder}")


def compare(name: str, builds: list[ProcessPoolExecutor], rounds: int) -> list[float]:
    """The other build's time over ours, in each round. A first, untimed round compiles."""
    theirs, ours = (build.submit(timed, name).result()[1] for build in builds)
    harness.require_agreement(f"The other build, on {name},", theirs, ours, AGREEMENT)
    ratios = []
    for turn in range(rounds):
        seconds = {}
        for build in builds if turn % 2 else builds[::-1]:
            time.sleep(0.05)  # let the last one's threads stop spinning
            seconds[build] = build.submit(timed, name).result()[0]
        ratios.append(seconds[builds[0]] / seconds[builds[1]])
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, help="a checkout with its extension built in place")
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(JOBS)}")
    parser.add_argument("--rounds", type=int, default=9, help="timings to take the median of")
    options = parser.parse_args()
    if unknown := set(options.names) - set(JOBS):
        parser.error(f"no job {', '.join(sorted(unknown))}; choose from {', '.join(JOBS)}")
    harness.pin_threads()
    harness.describe_machine(["llvmlite"])
    context = multiprocessing.get_context("spawn")
    folders = [options.other.resolve(), Path(__file__).resolve().parents[1]]
    builds = [ProcessPoolExecutor(1, context, import_from, (str(each),)) for each in folders]
    rows = []
    medians = []
    for name in options.names or JOBS:
        low, median, high = np.quantile(compare(name, builds, options.rounds), [0.25, 0.5, 0.75])
        rows.append([name, f"{median:.2f}", f"{low:.2f} to {high:.2f}"])
        medians.append(median)
    rows.append(["geometric mean", f"{statistics.geometric_mean(medians):.2f}", ""])
    harness.print_table("Speed-up over the other build", ["", "median", "quartiles"], rows)


if __name__ == "__main__":
    main()
