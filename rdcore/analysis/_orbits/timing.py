"""When a model's timed impulses are in step, and whether its dependence on time repeats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import Expr, leaf, values_of
from rdcore._language.impulses import ParsedImpulse, timetable
from rdcore._language.numeric import bind, evaluate
from rdcore._run.forcing import forcing_of

_PROBES = 500  # random states and times at which a forcing is checked to repeat
_SAME = 1e-6


def schedules(impulses: tuple[ParsedImpulse, ...], params: Mapping[str, Any]) -> Array:
    """The period and the phase of each timed impulse, in rows."""
    timed = [k for k, impulse in enumerate(impulses) if impulse.kind == "every"]
    return timetable(impulses, params).periodic[0, timed]


def first_time(timed: Array) -> float:
    """The time of an orbit's state: when the first schedule fires, once all have begun."""
    if not len(timed):
        return 0.0
    every, phase = timed[0]
    return float(phase + every * np.ceil((max(timed[:, 1].max(), 0) - phase) / every))


def probe_times(roots: Sequence[Expr], values: Mapping[Expr, Any], t0: float, span: float) -> Array:
    """Random times in a span, and one within each brief pulse or season, which those might miss."""
    times = t0 + span * np.random.default_rng(0).uniform(0, 1, _PROBES)
    if forcing := forcing_of(tuple(roots)):
        stops = forcing.stops(values, t0, t0 + span).times
        times = np.append(times, (stops[1:] + stops[:-1]) / 2)
    return times


def repeats(roots: Sequence[Expr], values: Mapping[Expr, Any], times: Array, lag: float) -> bool:
    """Whether the roots are the same at these times and a lag later, at random states."""
    generator = np.random.default_rng(0)
    states = {name: generator.uniform(0.1, 1, len(times)) for name in values_of(roots, "var")}
    known = {**values, **bind("var", states)}
    now = evaluate(roots, known | {leaf("time"): times})
    later = evaluate(roots, known | {leaf("time"): times + lag})
    return all(
        np.allclose(a, b, rtol=0, atol=_SAME * np.abs(np.nan_to_num(a)).max(), equal_nan=True)
        for a, b in zip(now, later, strict=True)
    )
