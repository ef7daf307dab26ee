"""The first point of a branch of periodic orbits that leaves a bifurcation."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.calculus import gradients
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._arclength.curve import unit
from rdcore.analysis._orbits import legs, search
from rdcore.analysis._orbits.curve import OrbitCurve
from rdcore.analysis._orbits.endings import doubled
from rdcore.analysis._orbits.equations import Equations, Nodes, Shot
from rdcore.analysis._orbits.multipliers import by_size
from rdcore.analysis._orbits.points import Orbit, OrbitPoint
from rdcore.analysis._orbits.shooting import Shooter
from rdcore.analysis._orbits.starts import Family
from rdcore.analysis._orbits.velocity import velocities
from rdcore.errors import ModelError

Mode = NDArray[np.complex128]

_DECADES = 10.0 ** np.arange(-30, 30.1, 0.25)  # the sizes at which a perturbation is tried
_PHASES = np.exp(2j * np.pi * np.arange(5) / 5)
_NONLINEAR = 0.3  # the part of a rate that is not linear, at the scale of a cycle
_CRITICAL = 1e-4  # the relative error allowed in the root or the multiplier of a bifurcation
_FIRST_INVASION = 1e-4  # the relative effect of an invader, at the density at which it starts
_GROWTH_IN_A_LEG = 3  # as a logarithm


def _start(curve: OrbitCurve, way: Array, kind: str, limit: Orbit) -> OrbitPoint:
    z = curve.anchor
    tangent = unit(way, curve.weights(z))
    curve.base = OrbitPoint(curve, z, tangent, curve.shot(z), limit=limit, kind=kind)
    return curve.base


def _linear_range(shooter: Shooter, state: Array, root: complex, left: Mode, mode: Mode) -> float:
    """The multiple of an eigenvector at which the equations cease to be linear along it.

    They are projected on the left eigenvector, so that the variables' units do not matter. Very
    small multiples are lost in rounding, so this is the end of the first range that is linear.
    """
    amplitudes = np.outer(_DECADES, _PHASES)
    states = state + np.outer(amplitudes, mode).real
    rates = velocities(shooter.dynamics, shooter.params, states, 0) @ left / (left @ mode)
    errors = np.abs(rates.reshape(amplitudes.shape) / (root * amplitudes / 2) - 1).max(axis=1)
    has_ended = np.maximum.accumulate(errors < 0.1 * _NONLINEAR) & ~(errors < _NONLINEAR)
    return float(_DECADES[has_ended.argmax()]) if has_ended.any() else 1.0


def _jacobian(shooter: Shooter, state: Array) -> Array:
    dynamics = shooter.dynamics
    values = bind("var", dict(zip(dynamics.variables, state, strict=True)))
    values |= bind("param", shooter.params) | {leaf("time"): 0.0}
    rows = gradients(dynamics.rhs, dynamics.variables)
    return np.asarray(np.nan_to_num([evaluate(row[:-1], values) for row in rows]), dtype=float)


def from_hopf(family: Family, value: float, state: Array, frequency: float) -> OrbitPoint:
    """At an equilibrium with eigenvalues ±iω. A small cycle follows their eigenvector."""
    from scipy.linalg import eig

    if family.pulses != 1:
        raise ModelError(
            f"The cycles that start at a Hopf point have pulses=1, not {family.pulses}. Follow "
            "those, and then give one of their doublings as the guess."
        )
    invariants = family.invariants
    shooter = family.shooter(value)
    roots, lefts, modes = eig(_jacobian(shooter, state), left=True)
    index = np.abs(roots - 1j * frequency).argmin()
    root = roots[index]
    mode = modes[:, index]
    if not abs(root - 1j * frequency) < _CRITICAL * frequency:
        raise ModelError(
            "The guess is a Hopf point of other equations or parameters. Find it again with this "
            "model, or give no guess."
        )
    period = 2 * math.pi / root.imag
    count = int(np.clip(roots.real.max() * period / _GROWTH_IN_A_LEG, 2, 100))
    nodes = Nodes(np.linspace(0, 1, count + 1), np.tile(state, (count, 1)), period)
    neutral = np.argsort(np.abs(roots))[: len(invariants.totals)]
    others = np.exp(np.delete(roots, [index, *neutral]) * period)
    others[np.abs(others - 1).argmin()] = 1
    limit = Orbit.at_rest(shooter, nodes, by_size(others))

    amplitudes = np.abs(mode) * _linear_range(shooter, state, root, lefts[:, index].conj(), mode)
    small_cycle = state + 1e-6 * amplitudes * np.outer(_PHASES, np.exp(1j * np.angle(mode))).real
    signed = np.maximum(amplitudes, 1e-3 * np.abs(state))
    coordinates = invariants.coordinates(
        small_cycle, np.where(invariants.densities(small_cycle), state, signed)
    )
    mode = (mode / coordinates.slopes(state))[coordinates.is_present]
    mode *= np.exp(-0.5j * np.angle(mode @ mode))  # its real part is now the ellipse's major axis
    equations = Equations(invariants, coordinates, "cycle", nodes, state)
    z = np.append(equations.guess, family.parameter.scaled(value))
    phase = Shot(equations, shooter, equations.guess).phase_conditions()
    phase[0] = np.pad(mode.imag, (0, len(equations.guess) - len(mode)))  # there is no flow yet
    curve = OrbitCurve(equations, shooter, family.parameter, z, phase)
    way = np.zeros(len(z))
    equations.nodes_in(way)[:] = np.outer(np.exp(2j * np.pi * nodes.cuts[:-1]), mode).real
    return _start(curve, way, "hopf", limit)


def _invader_profile(shot: Shot) -> Array | None:
    """At each node, the mix of absent species that has a multiplier of 1, if one has."""
    coordinates = shot.equations.coordinates
    is_absent = ~coordinates.is_present
    roots, modes = np.linalg.eig(functools.reduce(np.matmul, shot.invasion[::-1]))
    if np.abs(roots - 1).min(initial=1) > _CRITICAL:
        return None
    mode = np.abs(modes[:, np.abs(roots - 1).argmin()])
    profile = np.zeros_like(shot.nodes.states)
    for row, growth in zip(profile, shot.invasion, strict=True):
        row[is_absent] = mode * coordinates.scales[is_absent]
        mode = growth @ mode
    return profile


def _first_density(shot: Shot, profile: Array) -> float:
    """The multiple of the profile at which the invaders begin to change the orbit."""
    nodes = shot.nodes
    coordinates = shot.equations.coordinates
    is_invader = profile[0] > 0
    relative = []
    for size in _DECADES[::4]:
        start = nodes.states[0] + size * profile[0]
        end = legs.end_of(shot.shooter, start, nodes.cuts[:2], nodes.period)
        relative.append([*coordinates.of(end), *np.log(end / size)[is_invader & (end > 0)]])
        if np.abs(np.subtract(relative[-1], relative[0])).max() > _FIRST_INVASION:
            break
    return float(size)


def _invaded(family: Family, shot: Shot, profile: Array, scaled: float) -> OrbitPoint:
    """The branch with more species. It starts from a trace of them, since ln 0 is out of reach."""
    limit = Orbit.of(shot)
    nodes = shot.nodes
    added = _first_density(shot, profile) * profile
    guess = Nodes(nodes.cuts, nodes.states + added, nodes.period)
    largest = np.maximum(-limit.least, limit.most) + added.max(axis=0) / _FIRST_INVASION
    coordinates = family.invariants.coordinates(guess.states, largest)
    equations = Equations(family.invariants, coordinates, family.kind, guess, nodes.states[0])
    curve = OrbitCurve.through(
        Shot(equations, shot.shooter, equations.guess), family.parameter, scaled
    )
    way = np.zeros(len(curve.anchor))
    equations.nodes_in(way)[:] = (profile > 0)[:, coordinates.is_present]
    return _start(curve, way, "branch", limit)


def from_bifurcation(
    family: Family, kind: str, value: float, nodes: Nodes, beside: tuple[float, Nodes]
) -> OrbitPoint:
    """At a doubling or a branch point, along the other branch.

    `beside` is a value and an orbit a little way along the old one. The Jacobian has two null
    vectors here, and the new direction is the one at right angles to the old.
    """
    parameter = family.parameter
    scaled = parameter.scaled(value)
    shot = search.first_shot(family.invariants, family.shooter(value), nodes, nodes.states[0])
    search.check(shot)
    limit = Orbit.of(shot)
    other_value, other = beside
    if kind == "doubling":
        limit = doubled(limit)
        other = other.twice()
        equations = shot.equations.around(limit.nodes)
        shot = Shot(equations, limit.shooter, equations.guess)
    elif (profile := _invader_profile(shot)) is not None:
        return _invaded(family, shot, profile, scaled)
    curve = OrbitCurve.through(shot, parameter, scaled)
    curve.origin = limit if kind == "branch" else None
    z = curve.anchor
    lengths = curve.weights(z) ** -0.5
    old = (np.append(shot.equations.pack(other), parameter.scaled(other_value)) - z) / lengths
    jacobian = curve.linearised(z)[1] / curve.sizes(z)[:-1, None] * lengths
    way = np.linalg.svd(np.vstack([jacobian, old / np.linalg.norm(old)]))[2][-1]
    return _start(curve, way * lengths, kind, limit)
