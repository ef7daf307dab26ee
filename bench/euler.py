"""Explicit Euler on the Leslie-Gower model, against Numba, Devito and py-pde."""

from __future__ import annotations

import argparse
import functools
import subprocess
import sys
import tracemalloc

from bench import harness, leslie_gower

US, ALONE = "rdcore", "rdcore, one thread"
TARGETS = {ALONE: 1.7, "Numba": 1.5, "Devito": 3, "py-pde": 15}
STEPS = {300: 20_000, 2048: 1_000}
SLOW_PEERS = {"py-pde": 25}  # take this many times fewer steps


def throughput(n: int, rounds: int) -> None:
    from bench.peers import euler_devito, euler_numba, euler_pypde, euler_rdcore

    start = leslie_gower.start(n)
    runners = {
        US: euler_rdcore.prepare(start, harness.THREADS),
        ALONE: euler_rdcore.prepare(start, 1),
        "Numba": euler_numba.prepare(start),
        "Numba, divisions merged by hand": euler_numba.prepare(start, merge_divisions=True),
        "Devito": euler_devito.prepare(start),
        "py-pde": euler_pypde.prepare(start),
    }
    check = STEPS[n] // 50
    ours = runners[US](check)
    differences = {
        name: harness.require_agreement(name, run(check), ours, 1e-8)
        for name, run in runners.items()
    }
    steps = {name: STEPS[n] // SLOW_PEERS.get(name, 1) for name in runners}
    timed = {name: functools.partial(run, steps[name]) for name, run in runners.items()}
    speeds = {name: n * n * steps[name] / s for name, s in harness.race(timed, rounds).items()}
    rows = []
    for name, speed in speeds.items():
        ratio = speeds[US] / speed
        target = harness.verdict(ratio, TARGETS.get(name))
        rows.append(
            [name, f"{speed / 1e6:.0f}", f"{ratio:.2f}", target, f"{differences[name]:.0e}"]
        )
    header = ["", "million cell-steps/s", "rdcore's lead", "target", "difference"]
    harness.print_table(f"{n} × {n} cells", header, rows)


def first_result(rounds: int) -> None:
    def launch(module: str) -> None:
        code = f"from bench import leslie_gower as p; from bench.peers import {module} as m; "
        subprocess.run([sys.executable, "-c", code + "m.prepare(p.start(300))(10)"], check=True)

    modules = {US: "euler_rdcore", "Numba": "euler_numba"}
    seconds = harness.race({k: functools.partial(launch, m) for k, m in modules.items()}, rounds)
    ratio = seconds["Numba"] / seconds[US]
    row = [*(f"{s:.2f} s" for s in seconds.values()), f"{ratio:.1f}", harness.verdict(ratio, 1)]
    title = "From starting Python to ten steps of a new model"
    harness.print_table(title, [*seconds, "rdcore's lead", "target"], [row])


def working_memory() -> None:
    from bench.peers import euler_rdcore

    rows = []
    for n in STEPS:
        start = leslie_gower.start(n)
        run = euler_rdcore.prepare(start, harness.THREADS)
        tracemalloc.start()  # the core allocates only through NumPy, which reports here
        run(16)
        copies = tracemalloc.get_traced_memory()[1] / start.nbytes
        tracemalloc.stop()
        rows.append([f"{n} × {n}", f"{copies:.2f}", harness.verdict(copies, 4, at_most=True)])
    harness.print_table("Peak memory", ["cells", "copies of the state", "target"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    parser.add_argument("--sizes", type=int, nargs="*", choices=STEPS, default=list(STEPS))
    options = parser.parse_args()
    harness.pin_threads()
    harness.describe_machine(["rdcore", "llvmlite", "numba", "devito", "py-pde"])
    for n in options.sizes:
        throughput(n, options.rounds)
    first_result(options.rounds)
    working_memory()


if __name__ == "__main__":
    main()
