"""Newton's method for one periodic orbit, and the checks of what it finds."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.dense import solve_scaled
from rdcore.analysis._orbits import legs, mesh
from rdcore.analysis._orbits.coordinates import Flags, Invariants
from rdcore.analysis._orbits.equations import Equations, Nodes, Shot
from rdcore.analysis._orbits.shooting import Shooter
from rdcore.analysis._poles import fractions_short_of_poles, pole_factors

_ITERATIONS = 40
_HALVINGS = 12  # of a Newton step, in the line search
_LONGEST_LOG_STEP = 3  # in units of the logarithm's size
_NEAR = 0.3  # a Newton step in the logarithms
_CLOSED = 1e-10  # a gap that is no more than the error of the runs
_SMALL_STEP = 0.01
_COLLAPSING = 0.02  # a Newton step, relative to the range of a cycle
NEUTRAL = 1e-8  # a multiplier this near to the unit circle is on it
_VANISHED = 1e-7  # a density that has shrunk by this factor was on its way to zero
AT_REST = 1e-6  # the relative range of an orbit that is an equilibrium
_CLOSES_WHEN_RUN = 1e-4


def first_shot(
    invariants: Invariants,
    shooter: Shooter,
    guess: Nodes,
    reference: Array,
    *,
    uses_logs: bool = True,
) -> Shot:
    """The legs from a guess, in coordinates that suit it."""
    starts = zip(guess.states, guess.spans, strict=True)
    trace = legs.joined([legs.trace(shooter, x, span, guess.period) for x, span in starts])
    largest = np.maximum(-trace.least, trace.most)
    coordinates = invariants.coordinates(guess.states, largest, uses_logs=uses_logs)
    equations = Equations(invariants, coordinates, shooter.kind, guess, reference)
    return Shot(equations, shooter, equations.guess)


def _newton_step(shot: Shot) -> Array:
    phase = shot.phase_conditions()
    matrix = np.vstack([shot.jacobian(), phase])
    given = np.append(-shot.residual(), np.zeros(len(phase)))
    return solve_scaled(matrix, given, shot.sizes) if len(given) else given


def _gap(shot: Shot, sizes: Array) -> float:
    following = np.roll(shot.equations.nodes_in(sizes), -1, axis=0)
    return float(np.linalg.norm(shot.residual() / following.ravel()))


def _moved(shot: Shot, step: Array, is_density: Flags, shrinking: float) -> Shot:
    """After a step. A density that it would turn negative shrinks by a factor instead."""
    u = shot.u + step
    shooter = shot.shooter.expecting(shot.nodes.period)
    return Shot(shot.equations, shooter, np.where(is_density & (u < 0), shrinking * shot.u, u))


def _short_of_poles(shot: Shot, step: Array) -> float:
    """The fraction of a step that takes no node across a pole of the equations."""
    shooter = shot.shooter
    dynamics = shooter.dynamics
    factors = pole_factors(dynamics.rhs)
    if not factors:
        return 1.0
    times = shooter.t0 + shot.nodes.period * shot.nodes.cuts[:-1]
    known = bind("param", shooter.params) | {leaf("time"): times}

    def factors_after(fraction: Array) -> Array:
        states = shot.equations.unpack(shot.u + fraction * step, shooter).states
        values = known | bind("var", dict(zip(dynamics.variables, states.T, strict=True)))
        return np.hstack(evaluate(factors, values))[None]

    return float(fractions_short_of_poles(factors_after, 1)[0])


def _damped(shot: Shot, step: Array, is_density: Flags) -> Shot:
    """After the longest part of a step that narrows the gap."""
    equations = shot.equations
    coordinates = equations.coordinates
    is_log = np.tile(coordinates.is_log[coordinates.is_present], equations.shape[0])
    limits = np.where(is_log, _LONGEST_LOG_STEP * shot.sizes[: equations.count], np.inf)
    limits = np.append(limits, np.full(len(step) - equations.count, math.log(2)))
    step = step / max(1, np.abs(step / limits).max())
    # A density will be kept from going negative, so it cannot reach a pole beyond zero.
    step = step * _short_of_poles(
        shot, np.where(is_density, np.maximum(step, -0.99 * shot.u), step)
    )
    gap = _gap(shot, shot.sizes)
    for damping in 0.5 ** np.arange(_HALVINGS):
        with contextlib.suppress(Failed):
            better = _moved(shot, damping * step, is_density, 0.01)
            if _gap(better, shot.sizes) < max(gap, _CLOSED):
                return better
    raise Failed(f"stalled at a relative gap of {gap:.2g}")


def _is_final(shot: Shot, distance: float, previous: float) -> bool:
    """Whether an orbit that closes is the answer, although Newton's step is still this long.

    One of a family is. But a path that spirals very slowly into a focus, or into an orbit of half
    the period, closes as well. There the steps shrink: the `previous` one was longer.
    """
    is_cycle = shot.shooter.kind == "cycle"
    if not 1e-9 < distance < min(_SMALL_STEP, 0.9 * previous) or (is_cycle and is_at_rest(shot)):
        return True
    if np.abs(shot.multipliers - 1).min(initial=np.inf) > NEUTRAL:
        return False
    if is_cycle and previous < np.inf and distance > _COLLAPSING * amplitude(shot):
        raise Failed("ended on an equilibrium")
    return True


def converged(shot: Shot) -> Shot:
    """Damped Newton iteration, at fixed parameters."""
    equations = shot.equations
    coordinates = equations.coordinates
    is_linear_density = equations.invariants.densities(shot.nodes.states) & ~coordinates.is_log
    is_density = np.zeros(len(shot.u), dtype=bool)
    equations.nodes_in(is_density)[:] = is_linear_density[coordinates.is_present]
    previous = np.inf
    for _ in range(_ITERATIONS):
        gap = _gap(shot, shot.sizes)
        try:
            step = _newton_step(shot)
        except Failed:
            if gap < _CLOSED:
                return shot
            raise
        distance = np.abs(step / shot.sizes).max(initial=0)
        if gap < _CLOSED and distance >= 1e4 * gap:
            if _is_final(shot, distance, previous):
                return shot
            previous = distance
        if distance < 1e-9 and gap < 1e-7:
            return _moved(shot, step, is_density, 0)
        shot = _damped(shot, step, is_density)
    raise Failed(f"did not converge in {_ITERATIONS} iterations")


def amplitude(shot: Shot) -> float:
    """The largest range of a coordinate over the orbit."""
    coordinates = shot.equations.coordinates
    ranges = coordinates.of(shot.trace.most) - coordinates.of(shot.trace.least)
    return float(ranges.max(initial=0))


def is_at_rest(shot: Shot) -> bool:
    return not amplitude(shot) > AT_REST


def check(shot: Shot) -> None:
    """Refuse an equilibrium, and an orbit that does not close when its legs are run again."""
    if shot.shooter.kind == "cycle" and is_at_rest(shot):
        raise Failed("ended on an equilibrium")
    equations = shot.equations
    gaps = equations.gaps(shot.u, np.array([trace.end for trace in shot.traces]))
    following = np.roll(equations.nodes_in(shot.sizes), -1, axis=0).ravel()
    if np.abs(gaps / following).max(initial=0) > _CLOSES_WHEN_RUN:
        raise Failed("ended on an orbit that does not close when it is run")


def on_nodes(shot: Shot, nodes: Nodes) -> Shot:
    equations = shot.equations.around(nodes)
    return Shot(equations, shot.shooter, equations.guess)


def resolved(shot: Shot) -> Shot:
    """The same orbit, in as many legs as it needs."""
    while hard := mesh.hard_legs(shot):
        shot = on_nodes(shot, mesh.with_cuts(shot, hard))
    return shot


def polished(invariants: Invariants, shooter: Shooter, guess: Nodes, reference: Array) -> Shot:
    """The checked orbit beside a good guess, with the totals of a state. Raises Failed."""
    shot = converged(first_shot(invariants, shooter, guess, reference))
    if shooter.kind != "cycle" or not is_at_rest(shot):
        finer = resolved(shot)
        shot = shot if finer is shot else converged(finer)
    check(shot)
    return shot


def _by_plain_coordinates(invariants: Invariants, shooter: Shooter, guess: Nodes) -> Nodes:
    """Converge without logarithms, so that a species can die out."""
    shot = converged(first_shot(invariants, shooter, guess, guess.states[0], uses_logs=False))
    nodes = shot.nodes
    largest = np.maximum(-shot.trace.least, shot.trace.most)
    has_vanished = largest <= _VANISHED * shot.equations.coordinates.scales
    if shooter.kind == "cycle" and is_at_rest(shot):
        raise Failed("ended on an equilibrium")
    is_absent = invariants.absent(nodes.states, has_vanished)
    return Nodes(nodes.cuts, np.where(is_absent, 0, nodes.states), nodes.period)


def found_from(invariants: Invariants, shooter: Shooter, guess: Nodes) -> Shot:
    """The checked orbit that Newton's method reaches from a rough guess. Raises Failed.

    Logarithms are tried first if they put an orbit near, and otherwise last.
    """
    state = guess.states[0]
    with contextlib.suppress(Failed):
        shot = first_shot(invariants, shooter, guess, state)
        if np.abs(_newton_step(shot)).max(initial=0) < _NEAR:
            return polished(invariants, shooter, guess, state)
    try:
        better = _by_plain_coordinates(invariants, shooter, guess)
        return polished(invariants, shooter, better, state)
    except Failed:
        if not (invariants.densities(guess.states) & guess.states.all(axis=0)).any():
            raise
    return polished(invariants, shooter, guess, state)


def beside(shot: Shot, shooter: Shooter, guess: Nodes) -> Shot:
    """The checked orbit at another good guess, with the same totals. Raises Failed."""
    return polished(shot.equations.invariants, shooter, guess, shot.equations.reference)
