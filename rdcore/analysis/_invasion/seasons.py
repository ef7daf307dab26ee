"""The period with which a model's forcing and its timed impulses repeat."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.calculus import partial
from rdcore._language.expr import TIME, Expr, leaf, walk
from rdcore._language.jumps import wave_of
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._invasion.equations import DECAY, coefficients, pointwise
from rdcore.analysis._orbits import timing
from rdcore.errors import ModelError
from rdcore.model import Model, parsed

_MOST_CYCLES = 1000  # of one period, before another is in step with it again
_LAST_CYCLE = 10_000  # up to which a forcing is checked to repeat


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
    return timing.schedules(parsed(model).impulses, model.params)


def first_time(model: Model) -> float:
    """The time of a `PeriodicOrbit`'s state."""
    return timing.first_time(schedules(model))


def _periods_of_waves(roots: Sequence[Expr], model: Model) -> list[float]:
    """The period of each sine, cosine, tangent, mod and periodic table of a multiple of t."""
    periods = []
    for each in walk(roots):
        if each.op in ("sin", "cos", "tan"):
            phase = each.args[0]
        elif each.op == "table" and each.value.is_periodic:
            phase = each.args[2] * (2 * math.pi / model.params[each.value.name].period)
        elif wave := wave_of(each):
            phase = wave.args[0] * (2 * math.pi)
        else:
            continue
        if each.depends & TIME:
            frequency = partial(phase, leaf("time"))
            if not frequency.depends:
                value = abs(evaluate([frequency], bind("param", model.params))[0])
                periods += [2 * math.pi / value] if value else []
    return periods


def _repeats(roots: Sequence[Expr], model: Model, period: float) -> bool:
    values = bind("param", model.params) | {DECAY: 1.0}
    t0 = first_time(model)
    # Some times are far off, since what holds for the first cycles may end later.
    far_off = t0 + period * np.geomspace(0.01, _LAST_CYCLE, 2000)
    times = np.append(timing.probe_times(roots, values, t0, 2 * period), far_off)
    times = times.round() if parsed(model).system.is_map else times
    return all(timing.repeats(roots, values, times, lag * period) for lag in (1, _LAST_CYCLE))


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
