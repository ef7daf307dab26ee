"""Time to a given error against the equations themselves: rdcore, exponax and ETDRK4 on SciPy."""

from __future__ import annotations

import argparse
import os
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bench import harness
from bench import true_error_search as search
from bench.true_error_contenders import Outcome, prepare
from bench.true_error_problems import PROBLEMS, SETTINGS, Problem, Setting
from bench.true_error_reference import Reference, converged

ERRORS = (1e-2, 1e-4)
PEERS = ("scipy", "exponax")
CONTENDERS = (*PEERS, "spectral", "stencils", "accuracy")


@dataclass(frozen=True)
class Result:
    contender: str
    setting: Setting
    threads: int | None
    outcome: Outcome
    error: float
    seconds: float


# The runs that count, by problem and error.
Results = Mapping[tuple[str, float], Sequence[Result]]


def takes_part(contender: str, problem: Problem, target: float) -> bool:
    if contender == "exponax":
        return problem.is_periodic
    return contender != "stencils" or target == max(ERRORS)


def print_search(problem: Problem, reference: Reference, args: argparse.Namespace) -> None:
    """Print lines for SETTINGS, among comments that show each trial."""
    for contender in args.contenders:
        trials = search.Trials(problem, contender, reference)
        for target in args.errors:
            if contender == "accuracy" or not takes_part(contender, problem, target):
                continue
            print(f"# {problem.name}, {contender}, {target:g}")
            if contender == "stencils":
                found = search.stencils(trials, target, args.limit)
            else:
                found = search.spectral(trials, target)
            key = (problem.name, contender, target)
            SETTINGS[key] = [trial.setting for trial in found]
            errors = ", ".join(f"{trial.error:.2e}" for trial in found)
            print(f"{key}: {SETTINGS[key]},  # {errors}".replace("'", '"'), flush=True)


def settings_of(contender: str, problem: Problem, target: float) -> list[Setting]:
    if contender != "accuracy":
        return SETTINGS.get((problem.name, contender, target), [])
    # On the grid chosen by hand, and on a finer one, such as a user would give for a picture.
    by_hand = settings_of("spectral", problem, target)
    if not by_hand:
        return []
    cells = min(setting.cells for setting in by_hand)
    return [Setting(k * cells, accuracy=target) for k in (1, 4 if problem.ndim == 2 else 2)]


def measure(
    problem: Problem, reference: Reference, target: float, args: argparse.Namespace
) -> list[Result]:
    """Check and time every recorded setting, print them all, and return those that count."""
    runners = {}
    for contender in args.contenders:
        if not takes_part(contender, problem, target):
            continue
        settings = settings_of(contender, problem, target)
        if not settings:
            print(f"No settings for {contender} on {problem.name} at {target:.2%}: see --search")
        for setting in settings:
            for threads in (1, harness.THREADS) if contender == "scipy" else (None,):
                runners[contender, setting, threads] = prepare(problem, contender, setting, threads)
    outcomes = {key: run() for key, run in runners.items()}  # this compiles, too
    seconds = harness.race(runners, args.rounds)
    counted = []
    rows = []
    for key, outcome in outcomes.items():
        result = Result(*key, outcome, reference.error(outcome.final), seconds[key])
        is_close = result.error <= target or result.setting.is_bound
        if is_close or result.contender == "accuracy":
            counted.append(result)
        name = result.contender + (f", workers={result.threads}" if result.threads else "")
        error = f"{result.error:.2e}{'' if is_close else ' TOO LARGE'}"
        time = f"{'> ' if result.setting.is_bound else ''}{result.seconds:.3g}"
        rows.append([name, result.setting, error, time, ", ".join(outcome.remarks)])
    if rows:
        header = ["", "setting", "true error", "seconds", "warnings"]
        harness.print_table(f"{problem.name}, to {target:.2%}", header, rows)
    return counted


def fastest(results: Iterable[Result], contenders: Sequence[str]) -> Result | None:
    among = (result for result in results if result.contender in contenders)
    return min(among, key=lambda result: result.seconds, default=None)


def print_speed_ups(
    title: str, results: Results, rivals: Sequence[str], each: float | None, mean: float
) -> None:
    """Set "spectral" against the fastest rival, with targets for each problem and for the mean."""
    rows = []
    ratios = []
    mean_sign = ""
    for (name, _), runs in results.items():
        ours = fastest(runs, ["spectral"])
        theirs = fastest(runs, rivals)
        if not (ours and theirs):
            continue
        ratio = theirs.seconds / ours.seconds
        ratios.append(ratio)
        sign = "> " if theirs.setting.is_bound else ""
        mean_sign = mean_sign or sign
        times = [f"{sign}{theirs.seconds:.3g}", f"{ours.seconds:.3g}", f"{sign}{ratio:.1f}"]
        rows.append([name, theirs.contender, *times, harness.verdict(ratio, each)])
    if rows:
        ratio = statistics.geometric_mean(ratios)
        label = f"geometric mean, {len(ratios)} of {len(PROBLEMS)}"
        rows.append([label, "", "", "", f"{mean_sign}{ratio:.1f}", harness.verdict(ratio, mean)])
        harness.print_table(title, ["", "rival", "seconds", "spectral", "speed-up", "target"], rows)


def print_accuracy(results: Results) -> None:
    rows = []
    for (name, target), runs in results.items():
        by_hand = fastest(runs, ["spectral", "stencils"])
        for run in (each for each in runs if each.contender == "accuracy"):
            reported = "" if run.outcome.reported is None else f"{run.outcome.reported:.2e}"
            error = f"{run.error:.2e} ({harness.verdict(run.error, target, at_most=True)})"
            cost = ""
            if by_hand:
                ratio = run.seconds / by_hand.seconds
                cost = f"{ratio:.1f} ({harness.verdict(ratio, 4, at_most=True)})"
            rows.append([name, run.setting.cells, error, reported, f"{run.seconds:.3g}", cost])
    if rows:
        header = ["", "cells", "true error", ".error", "seconds", "over the best by hand"]
        harness.print_table("accuracy=", header, rows)


def print_summary(results: Results) -> None:
    for target in ERRORS:
        runs = {key: each for key, each in results.items() if key[1] == target}
        print_speed_ups(f"Against the faster peer, to {target:.2%}", runs, PEERS, 1, 3)
        print_speed_ups(f"Against stencils, to {target:.2%}", runs, ["stencils"], None, 20)
    print_accuracy(results)


def limit_jax(is_search: bool) -> None:
    """JAX takes every core that the process may use, whatever `pin_threads` says."""
    if is_search:
        os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    elif hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: harness.THREADS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--errors", nargs="+", type=float, choices=ERRORS, default=ERRORS)
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    parser.add_argument("--search", action="store_true", help="find settings instead of timing")
    parser.add_argument(
        "--limit", type=float, default=60, help="seconds for one run of stencils in the search"
    )
    args = parser.parse_args()
    harness.pin_threads()
    limit_jax(args.search)
    if not args.search:
        jax = ["exponax", "jax"] if "exponax" in args.contenders else []
        harness.describe_machine(["rdcore", "scipy", *jax])
    results = {}
    for name in args.only:
        problem = PROBLEMS[name]
        reference, change = converged(problem)
        print(f"\n# The reference of {name} changed by {change:.1e} when refined")
        if args.search:
            print_search(problem, reference, args)
            continue
        for target in args.errors:
            results[name, target] = measure(problem, reference, target, args)
    print_summary(results)


if __name__ == "__main__":
    main()
