"""The cost of one step without the set-up around it, found in the same way for every tool."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from bench import harness
from bench.problems import Runner

# A multiple of the steps that a tool may take in one pass over memory.
SHORT = 8

# Fast-math reorders the sums, and a growing pattern magnifies the rounding.
TOLERANCE = 1e-8


def steps_for(cells: int, work: float) -> int:
    """About `work` cell-steps, in whole multiples of the short run."""
    return SHORT * max(2, round(work / cells / SHORT))


def seconds_a_step(
    runners: Mapping[str, Runner],
    steps: int | Mapping[str, int],
    rounds: int,
    answers: dict[str, object] | None = None,
) -> dict[str, float]:
    """A long run's time less a short one's, which cancels checks, copies and allocation.

    The long runs leave their results in `answers`.
    """
    counts = dict.fromkeys(runners, steps) if isinstance(steps, int) else steps

    def long_run(name: str) -> None:
        answer = runners[name](SHORT + counts[name])
        if answers is not None:
            answers[name] = answer

    timed = {}
    for name, run in runners.items():
        run(1)  # compiles
        timed[name, "short"] = functools.partial(run, SHORT)
        timed[name, "long"] = functools.partial(long_run, name)
    seconds = harness.race(timed, rounds)
    gaps = {name: seconds[name, "long"] - seconds[name, "short"] for name in runners}
    # A gap that noise has swallowed is no measurement, and NaN meets no target.
    return {name: gap / counts[name] if gap > 0 else np.nan for name, gap in gaps.items()}


def fastest(peer: str, variants: Mapping[str, Runner], ours: Runner, steps: int) -> str:
    """The best of a peer's variants in a short trial. All must agree with rdcore."""
    expected = ours(steps)
    for name, run in variants.items():
        harness.require_agreement(f"{peer} ({name})", run(steps), expected, TOLERANCE)
    trials = {name: functools.partial(run, steps) for name, run in variants.items()}
    seconds = harness.race(trials, 3)
    return min(seconds, key=seconds.__getitem__)
