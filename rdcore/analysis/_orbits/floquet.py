"""The value of a parameter at which a periodic orbit changes its stability."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.loop import HalfBranch
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._orbits.points import OrbitPoint
from rdcore.analysis._orbits.starts import Family
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model

_LONGEST_STEP = 1 / 16
_CRITICAL = 1e-3  # the distance from 1 of the largest multiplier's size


def _radius(point: OrbitPoint) -> float:
    return float(np.abs(point.orbit.multipliers).max(initial=0))


def _change_among(points: list[OrbitPoint]) -> OrbitPoint | None:
    """The bifurcation that has stable orbits on just one side, if the branch has reached one."""
    was_stable = _radius(points[0]) < 1
    last = points[-1]
    passed = [point for point in points if point.kind not in ("", "infinite period")]
    if last.limit and abs(_radius(last) - 1) < _CRITICAL:
        return last  # it ends in a simpler orbit, whose stability changes
    if not passed or (_radius(last) < 1) == was_stable:
        return None
    critical = [point for point in passed if abs(_radius(point) - 1) < _CRITICAL]
    return critical[0] if critical else passed[-1]


def _first_change(model: Model, start: OrbitPoint) -> float:
    """Follow an orbit until its stability changes."""
    name = start.curve.parameter.name
    branch = HalfBranch(start, _LONGEST_STEP)
    try:
        for _ in branch.steps():
            if point := _change_among(branch.points):
                return point.value
    except Failed as reason:
        reached = branch.points[-1].value
        raise ModelError(
            f"The orbit was lost at {name} = {reached:.8g}, where Newton's method {reason}."
        ) from None
    last = branch.points[-1]
    state = dict(zip(model.variables, start.orbit.nodes.states[0].tolist(), strict=False))
    ending = " There its period is infinite." if last.kind == "infinite period" else ""
    raise ModelError(
        f"From {name} = {start.value:g} to {last.value:g} the orbit through {state} stays "
        f"{'stable' if _radius(start) < 1 else 'unstable'}: its largest multiplier goes from "
        f"{_radius(start):.6g} to {_radius(last):.6g} in size.{ending}"
    )


def floquet_threshold(
    model: Model,
    bracket: ContinuationParameter,
    guess: Initial | None,
    pulses: int,
    period: float | str | None,
    totals_from: Initial | None,
) -> float:
    """Search the bracket from its first end, and from the other if that fails."""
    reasons = []
    for parameter in (bracket, replace(bracket, first=bracket.last, last=bracket.first)):
        family = Family(model, parameter, pulses, period)
        family.require_totals(guess, totals_from)
        try:
            with np.errstate(all="ignore"):
                start = (
                    family.from_attractor(totals_from, 0)
                    if guess is None
                    else family.from_state(guess, 0)
                )
                return _first_change(model, start)
        except ModelError as reason:
            reasons.append(str(reason))
    raise ModelError(
        f"No change of stability was found. {' '.join(dict.fromkeys(reasons))} Try another bracket "
        "or guess."
    )
