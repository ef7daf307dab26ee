"""A delay equation against JiTCDDE, and ten thousand stochastic paths against Numba.

Run it with: python -m bench.delay_and_noise
"""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Callable

from bench import harness

harness.pin_threads()

import numba  # noqa: E402
import numpy as np  # noqa: E402

import rdcore as rd  # noqa: E402
from bench.peers import delay_and_noise as peers  # noqa: E402

TIMES = np.linspace(10, 1000, 100)
PATHS, STEPS, DT = 10_000, 5000, 0.002


def blowflies(times: np.ndarray, rtol: float) -> np.ndarray:
    start = {"x": 0.02, "mu": 0.05}
    sol = rd.solve(rd.models.NicholsonFeedback(), start, times[-1], save_at=times, rtol=rtol)
    return np.array([sol["x"], sol["mu"]])


def loosest(run: Callable[..., np.ndarray], exact: np.ndarray, error: float) -> float:
    """The loosest tolerance, in steps of √2, that reaches this relative error."""
    for step in itertools.count():
        rtol = 300 * error * 2 ** (-step / 2)
        if np.abs(run(TIMES, rtol) / exact - 1).max() <= error:
            return rtol
    raise AssertionError


def delay() -> None:
    def first(build: Callable[[], object]) -> tuple[object, float]:
        started = time.perf_counter()
        return build(), time.perf_counter() - started

    ours_setup = first(lambda: blowflies(TIMES[:1] / 100, 1e-3))[1]
    peer, theirs_setup = first(peers.Blowflies)
    exact, rows = blowflies(TIMES, 1e-13), []
    for error in (1e-4, 1e-6, 1e-8):
        runs = {"rdcore": blowflies, "JiTCDDE": peer.run}
        runners = {
            k: functools.partial(f, TIMES, loosest(f, exact, error)) for k, f in runs.items()
        }
        ours, theirs = harness.race(runners, rounds=7).values()
        alone, whole = theirs / ours, (theirs + theirs_setup) / (ours + ours_setup)
        rows.append(
            (
                f"{error:g}",
                f"{1e3 * ours:.1f}",
                f"{1e3 * theirs:.1f}",
                f"{alone:.1f}× {harness.verdict(alone, 2)}",
                f"{whole:.1f}× {harness.verdict(whole, 5)}",
            )
        )
    title = f"NicholsonFeedback to t = 1000; compiling: {ours_setup:.2f} s, {theirs_setup:.2f} s"
    harness.print_table(
        title, ["Error", "rdcore, ms", "JiTCDDE, ms", "Lead", "With compiling"], rows
    )


def noise() -> None:
    model = rd.Model(
        "u' = u*(1 - u) - u*v/(a + u); v' = u*v/(a + u) - d*v",
        dict(a=0.6, d=0.4, s1=0.1, s2=0.15),
        noise={"u": "s1*u", "v": "s2*v"},
    )
    generators = numba.typed.List(np.random.Generator(np.random.SFC64(k)) for k in range(40))

    def ours() -> np.ndarray:
        options = dict(dt=DT, seed=0, save_at=1, threads=harness.THREADS)
        result = rd.analysis.ensemble(model, {"u": 0.5, "v": 0.4}, STEPS * DT, PATHS, **options)
        return np.array(list(result.final.values()))

    runners = {"rdcore": ours, "Numba": lambda: peers.paths_in_blocks(generators, PATHS, STEPS, DT)}
    a, b = (run() for run in runners.values())
    for moment in (np.mean, np.std):  # to four standard errors
        tolerance = 4 * a.std(axis=1).max() * (2 / PATHS) ** 0.5
        harness.require_agreement("Numba", moment(b, axis=1), moment(a, axis=1), tolerance)
    mine, theirs = harness.race(runners, rounds=7).values()
    row = (
        f"{mine:.3f}",
        f"{theirs:.3f}",
        f"{theirs / mine:.2f}× {harness.verdict(theirs / mine, 1)}",
    )
    title = f"{PATHS:,} paths of {STEPS:,} Milstein steps"
    harness.print_table(title, ["rdcore, s", "Numba, s", "Lead"], [row])


if __name__ == "__main__":
    harness.describe_machine(["rdcore", "jitcdde", "numba"])
    delay()
    noise()
