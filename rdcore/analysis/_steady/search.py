"""From a guess to a steady state that has been checked, or to an error that says why not."""

from __future__ import annotations

import contextlib

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._steady.discrete import Discrete
from rdcore.analysis._steady.eigenvalues import Spectrum
from rdcore.analysis._steady.equations import Equations, Linearisation, with_state_error
from rdcore.analysis._steady.newton import pseudo_transient, search
from rdcore.analysis._steady.scales import largest_values, scaled
from rdcore.errors import SolverError

_SHRUNK = 1e-3  # a variable that ends this far below its scale is found again, to its own size
_VANISHED = 1e-13  # one this far below its guess is zero, if its equation allows
_ROUNDS = 12
_ON_SWITCH = 1e-8  # a relative distance
_SAME_SLOPE = 1e-4


class _FalseRoot(Failed):
    """Newton's steps became small at a state that is not steady."""


def _have_vanished(equations: Equations, z: Array, guessed: Array) -> NDArray[np.bool_]:
    """For each variable, whether it has fallen so far below its guess that it may be zero."""
    discrete = equations.discrete
    sizes = largest_values(discrete.unpack(z[:-1]))
    is_small = (sizes > 0) & (sizes < _SHRUNK * guessed)
    if is_small.any():  # at a multiple root, rounding cannot tell a value from half of it
        halved = z * np.append(np.where(is_small, 0.5, 1)[discrete.variable], 1)
        with contextlib.suppress(Failed):
            if Linearisation(equations, halved).is_within(0, 30):
                return np.asarray(is_small)
    return np.asarray(is_small & (sizes < _VANISHED * guessed))


def _without_vanished(equations: Equations, z: Array, guessed: Array) -> Array:
    """The point with such variables set to zero, except those whose rates would not balance."""
    variable = equations.discrete.variable
    is_zero = _have_vanished(equations, z, guessed)[variable]
    while is_zero.any():
        trial = np.append(np.where(is_zero, 0, z[:-1]), z[-1])
        try:
            is_off = equations.unbalanced(trial, trial[:-1])
        except Failed:  # as a ratio of two absent species does
            break
        if not is_off.any():
            return trial
        if not np.any(is_off & is_zero):
            break
        is_zero &= ~np.isin(variable, variable[is_off])
    return z


def _to_its_own_size(equations: Equations, z: Array) -> tuple[Equations, Array]:
    """Search until each variable is accurate beside its own size, however far off the guess was."""
    discrete = equations.discrete
    guessed = discrete.scales
    for attempt in range(_ROUNDS):
        z = _without_vanished(equations, search(equations, z), guessed)
        fields = discrete.unpack(z[:-1])
        sizes = largest_values(fields)
        fraction = 0.5 if attempt else _SHRUNK  # towards a multiple root it shrinks ever less
        has_shrunk = np.any((sizes > 0) & (sizes < fraction * discrete.scales))
        # The scales also set the norm of the Jacobian, and the arclength of a branch.
        is_far = (sizes == 0) | (sizes > discrete.scales / _SHRUNK)
        if equations.parameter or has_shrunk or is_far.any():
            z = np.append(scaled(discrete, fields), z[-1])
            equations = Equations(discrete, z[:-1], equations.parameter)
        if not has_shrunk:
            break
    if not equations.unbalanced(z, z[:-1]).any():
        return equations, z
    if np.any(sizes < _VANISHED * guessed):
        raise _FalseRoot("ran towards zero, where the equations are singular")
    raise _FalseRoot("stopped at a state whose rates are not small beside their terms")


def _checked_search(equations: Equations, z: Array) -> tuple[Equations, Array]:
    """If Newton's method is drawn into a singularity, try again after steps in time."""
    scales = equations.discrete.scales
    try:
        return _to_its_own_size(equations, z)
    except _FalseRoot:
        equations.discrete.scales = scales
        equations = Equations(equations.discrete, z[:-1], equations.parameter)
        return _to_its_own_size(equations, pseudo_transient(equations, z))


def converged(
    discrete: Discrete, z: Array, parameter: ContinuationParameter | None = None
) -> tuple[Equations, Array]:
    """The steady state from a rough guess, and its equations. This changes `discrete.scales`."""
    equations = Equations(discrete, z[:-1], parameter)
    where = f" at {parameter.name} = {parameter.value(z[-1]):g}" if parameter else ""
    if switch := equations.switches.sliding_at(z):
        raise SolverError(
            f"The guess is a sliding state{where}: the flow from both sides holds it on the switch "
            f"{switch}, where the equations jump, so it has no Jacobian. rd.analysis.equilibria "
            "lists such states. Or smooth the switch, with a steep tanh."
        )
    if not equations.holds_all_totals:
        warn(
            "Too many cells or pieces of habitat each keep a total of their own. The totals keep "
            "their values, but their zero eigenvalues remain, so no state can be called stable. "
            "Eliminate a variable by means of the total, which can be an array parameter.",
            UserWarning,
        )
    try:
        return _checked_search(equations, z)
    except Failed as failure:
        raise SolverError(
            f"No steady state was found{where}. From the guess, Newton's method {failure}. There "
            "may be none at these parameters. Try a closer guess, such as the end of a run of "
            "rd.solve, or follow a known state here with rd.analysis.continuation."
        ) from None


def _check_both_sides(equations: Equations, z: Array, spectrum: Spectrum) -> None:
    """If z lies on a switch, refuse it, or warn if it has one verdict on both sides of a kink."""
    sides = equations.switches.around(z, _ON_SWITCH)
    switch = equations.switches.between(*sides)
    if not switch:
        return
    if equations.switches.jump_between(*sides):
        problem = "the equations jump"
    else:
        probe = np.random.default_rng(0).uniform(0.5, 1.5, len(z) - 1)
        below, above = (equations.linearised(side)[1] for side in sides)
        allowed = _SAME_SLOPE * below.slow_rates + 10 * _ON_SWITCH * below.bound(probe)
        if np.all(np.abs(below @ probe - above @ probe) <= allowed):
            return
        if all(equations.spectrum(side, 1).verdict == spectrum.verdict for side in sides):
            warn(
                f"The steady state lies on the kink {switch}, and its eigenvalues are those of one "
                "side. Both sides have the same stability, but with three or more unknowns an "
                "orbit that keeps crossing may not. Check it with rd.solve.",
                UserWarning,
            )
            return
        problem = "the two sides differ in their stability"
    raise SolverError(
        f"The steady state lies on the switch {switch}, where {problem}, so no eigenvalues "
        "describe it. Change a parameter a little, or run rd.solve from either side."
    )


def checked_spectrum(equations: Equations, z: Array, count: int) -> Spectrum:
    """The leading eigenvalues with their uncertainty, if they decide the state's stability."""
    try:
        spectrum = with_state_error(equations, z, equations.spectrum(z, count))
        _check_both_sides(equations, z, spectrum)
    except Failed:
        raise SolverError(
            "Newton's method reached a state at which the equations have no derivative, so it "
            "has no eigenvalues. Try a guess further from zero, or smooth the singular term."
        ) from None
    return spectrum
