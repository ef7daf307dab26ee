"""Where to cut an orbit into legs.

A leg is cut in two if it magnifies a perturbation, or the errors of its own steps, too much. It is
also cut if it contracts perturbations below those errors while other legs magnify them again, as
along a canard, since the multipliers would then be wrong. Nodes are put where the motion is slow:
one in a fast jump would move far whenever the timing changed a little.
"""

from __future__ import annotations

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits import legs
from rdcore.analysis._orbits.equations import Nodes, Shot

_MOST_LEGS = 400
_SHORTEST_LEG = 1e-9  # as a fraction of the period
_MOST_GROWTH = 100.0  # of a perturbation, in one leg
_MOST_DRIFT = 1000 * legs.TRACE_RTOL  # between the ends of the leg and of its trace
_LEAST_CONTRACTION = 1e-7  # that one leg resolves
_NEGLIGIBLE = 1e-4  # a multiplier below this need not be resolved
_MARGIN = 10  # by which two legs must be within these limits, to be joined
_TOO_FAST = 3  # times the least speed that a pair of nodes can have
_UNEVEN = 0.02  # of the period


def _norms(matrices: Array | list[Array]) -> Array:
    return np.array([np.abs(each).sum(axis=1).max(initial=0) for each in matrices])


def _drift(shot: Shot, leg: int, end: Array) -> float:
    """How far the end of a rough run lies from the true end of a leg."""
    equations = shot.equations
    sizes = equations.nodes_in(shot.sizes)[(leg + 1) % len(shot.legs)]
    gaps = equations.coordinates.of(end) - equations.coordinates.of(shot.ends[leg])
    return float(np.nan_to_num(np.abs(gaps / sizes).max(initial=0), nan=np.inf))


def _log_bounds(transverse: Array | list[Array]) -> Array:
    """For each leg, the logarithm of the most by which it may multiply the multipliers."""
    return np.asarray(np.log(np.maximum(_norms(transverse), _LEAST_CONTRACTION)))


def hard_legs(shot: Shot) -> list[int]:
    """The legs that should be cut."""
    drifts = np.array([_drift(shot, leg, each.end) for leg, each in enumerate(shot.traces)])
    is_hard = (_norms(shot.growths) > _MOST_GROWTH) | (drifts > _MOST_DRIFT)
    if _log_bounds(shot.transverse).sum() > np.log(_NEGLIGIBLE) and shot.transverse[0].size:
        is_hard |= _norms(shot.transverse) < _LEAST_CONTRACTION
    shortest = 1.5 / shot.shooter.pulses if shot.shooter.is_discrete else _SHORTEST_LEG
    return np.flatnonzero(is_hard & (np.diff(shot.nodes.cuts) > shortest)).tolist()


def _speeds(shot: Shot, states: Array) -> Array:
    return np.asarray(np.linalg.norm(shot.flow(states), axis=1))


def _middle(shot: Shot, leg: int) -> tuple[float, Array]:
    """The fraction and the state at which to cut a leg."""
    trace = shot.traces[leg]
    begin, end = shot.nodes.spans[leg]
    offsets = np.abs((trace.fractions - begin) / (end - begin) - 0.5)
    if shot.shooter.kind == "cycle":
        offsets = np.where(offsets < 0.25, _speeds(shot, trace.states), np.inf)
    best = np.argmin(offsets)
    return trace.fractions[best], trace.states[best]


def with_cuts(shot: Shot, hard: list[int]) -> Nodes:
    """The nodes, with one more in each of these legs."""
    nodes = shot.nodes
    if len(nodes.states) + len(hard) > _MOST_LEGS:
        raise Failed(f"met an orbit too sensitive to be run in {_MOST_LEGS} legs")
    places = np.add(hard, 1)
    fractions, states = zip(*(_middle(shot, leg) for leg in hard), strict=True)
    cuts = np.insert(nodes.cuts, places, fractions)
    return Nodes(cuts, np.insert(nodes.states, places, states, axis=0), nodes.period)


def _can_drop(shot: Shot, node: int, excess: float) -> tuple[bool, float]:
    """Whether the legs on either side of a node can be one, and what is then left of `excess`.

    That is the logarithm of the bound on the multipliers, over what is negligible.
    """
    if _norms([shot.growths[node] @ shot.growths[node - 1]])[0] > _MOST_GROWTH / _MARGIN:
        return False, excess
    pair = shot.transverse[node], shot.transverse[node - 1]
    both = pair[0] @ pair[1]
    after = excess + _log_bounds([both])[0] - _log_bounds(list(pair)).sum()
    is_resolved = not both.size or _norms([both])[0] > _MARGIN * _LEAST_CONTRACTION
    has_weak_leg = both.size and _norms(shot.transverse).min() < _LEAST_CONTRACTION
    if after > -np.log(_MARGIN) and (has_weak_leg or not is_resolved):
        return False, excess
    nodes = shot.nodes
    span = np.array([nodes.cuts[node - 1] if node else nodes.cuts[-2] - 1, nodes.cuts[node + 1]])
    try:
        rough = legs.trace(shot.shooter, nodes.states[node - 1], span, nodes.period).end
    except Failed:
        return False, excess
    is_easy = _drift(shot, node, rough) < _MOST_DRIFT / _MARGIN
    return is_easy, after if is_easy else excess


def _starting_at(fractions: Array, states: Array, period: float) -> Nodes:
    return Nodes(np.append(fractions - fractions[0], 1), states, period)


def _opposite_pair(shot: Shot) -> Nodes | None:
    """Two slow nodes half a period apart, unless the present ones are nearly such.

    Their velocities then cancel in the phase conditions. Otherwise a small cycle whose centre
    drifts with the parameter would slip past its node.
    """
    nodes = shot.nodes
    pairs = np.stack(np.split(shot.trace.even, 2), axis=1)
    speeds = _speeds(shot, np.vstack(list(pairs))).reshape(-1, 2).max(axis=1)
    is_opposite = abs(nodes.cuts[1] - 0.5) < _UNEVEN
    if is_opposite and _speeds(shot, nodes.states).max() < _TOO_FAST * speeds.min():
        return None
    return Nodes(np.array([0, 0.5, 1]), pairs[speeds.argmin()], nodes.period)


def simplified(shot: Shot) -> Nodes | None:
    """Fewer nodes, or better places for them; None if they are best as they are."""
    nodes = shot.nodes
    count = len(nodes.states)
    is_cycle = shot.shooter.kind == "cycle"  # only then is the first node free to move
    if is_cycle and count <= 2:
        return _opposite_pair(shot)
    if count == 1:
        return None
    is_kept = np.ones(count, dtype=bool)
    excess = _log_bounds(shot.transverse).sum() - np.log(_NEGLIGIBLE)
    order = np.argsort(-_speeds(shot, nodes.states)) if is_cycle else range(1, count)
    for node in order:
        if is_kept[node - 1] and is_kept[(node + 1) % count]:
            can_drop, excess = _can_drop(shot, int(node), excess)
            is_kept[node] = not can_drop
    if is_kept.all():
        return None
    return _starting_at(nodes.cuts[:-1][is_kept], nodes.states[is_kept], nodes.period)
