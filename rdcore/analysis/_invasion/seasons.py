"""The period with which a model's forcing and its timed impulses repeat."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import partial
from rdcore._language.expr import TIME, Expr, leaf, walk
from rdcore._language.impulses import timetable
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._invasion.equations import DECAY, coefficients, pointwise
from rdcore.errors import ModelError
from rdcore.model import Model, parsed

_MOST_CYCLES = 1000  # of one period, before another is in step with it again
_PROBES = 2000  # random states and times at which a forcing is checked to repeat


def common_period(periods: Sequence[float]) -> float:
    """The least common multiple."""
    common, *others = sorted(periods, reverse=True)
    for other in others:
        ratio = Fraction(common / other).limit_denominator(_MOST_CYCLES)
        if not math.isclose(ratio, common / other, rel_tol=1e-10):
            raise ModelError(
                f"The periods {common:.10g} and {other:.10g} have no common multiple, so the "
                "invaders meet no periodic environment. Make their ratio a simple fraction."
            )
        common *= ratio.denominator
    return common


def schedules(model: Model) -> Array:
    """The period and the phase of each timed impulse, in rows."""
    impulses = parsed(model).impulses
    timed = [k for k, impulse in enumerate(impulses) if impulse.kind == "every"]
    return timetable(impulses, model.params).periodic[0, timed]


def first_time(model: Model) -> float:
    """The time of a `PeriodicOrbit`'s state: when the first timed impulse fires, once all do."""
    timed = schedules(model)
    if not len(timed):
        return 0.0
    every, phase = timed[0]
    return float(phase + every * np.ceil((max(timed[:, 1].max(), 0) - phase) / every))


def _periods_of_waves(roots: Sequence[Expr], model: Model) -> list[float]:
    """The period of each sine, cosine or tangent of a multiple of t."""
    periods = []
    for each in walk(roots):
        if each.op in ("sin", "cos", "tan") and each.depends & TIME:
            frequency = partial(each.args[0], leaf("time"))
            if not frequency.depends:
                value = abs(evaluate([frequency], bind("param", model.params))[0])
                periods += [2 * math.pi / value] if value else []
    return periods


def _repeats(roots: Sequence[Expr], model: Model, period: float) -> bool:
    generator = np.random.default_rng(0)
    values = bind("param", model.params) | {DECAY: 1.0}
    for each in walk(roots):
        if each.op == "var":
            values[each] = generator.uniform(0.1, 1, _PROBES)
    # Some times are far off, since what holds for the first cycles may end later.
    times = first_time(model) + period * 10 ** generator.uniform(-2, 4, _PROBES)
    times = times.round() if parsed(model).system.is_map else times
    now, later = (evaluate(roots, values | {leaf("time"): times + lag}) for lag in (0, period))
    far = evaluate(roots, values | {leaf("time"): times + 1e4 * period})
    return all(
        np.allclose(a, [b, c], rtol=1e-6, atol=1e-6 * np.median(np.abs(a)), equal_nan=True)
        for a, b, c in zip(now, later, far, strict=True)
    )


def season(model: Model, given: float | None) -> float | None:
    """The time after which the model repeats, or None if nothing in it keeps time.

    `given` is the period of its dependence on t. By default that is read from its sines.
    """
    equations = parsed(model)
    roots = list(equations.rhs)
    for impulse in equations.impulses:
        roots += [*impulse.effect, impulse.event_function]
    periods = [1.0] if equations.system.is_map else schedules(model)[:, 0].tolist()
    forced = [root for root in roots if root.depends & TIME]
    if not forced:
        return common_period(periods) if periods else None
    forced = [*pointwise(forced), *coefficients(forced, model.variables, 0)[1]]  # and in movement
    periods += [given] if given else _periods_of_waves(forced, model)
    period = common_period(periods) if periods else 0
    if not period or not _repeats(forced, model, period):
        found = f"does not repeat after a time of {period:.10g}" if period else "shows no period"
        raise ModelError(
            f"The model depends on t, but {found}. If it is periodic, give its period as period=. "
            "Otherwise put a constant parameter in the place of t."
        )
    return float(round(period)) if equations.system.is_map else period
