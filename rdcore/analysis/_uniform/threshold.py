"""The value of a parameter at which stability changes.

The equilibrium is followed across the bracket, and each change in its stability is bisected and
then checked on both sides. At a Hopf point the sign of the first Lyapunov coefficient gives the
criticality (Kuznetsov, 2004, Elements of Applied Bifurcation Theory, Springer).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.kernels.kernel import space_of_kernels
from rdcore.analysis._arclength.curve import Point
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._orbits.floquet import floquet_threshold
from rdcore.analysis._uniform.chart import StretchedParameter
from rdcore.analysis._uniform.crossings import OF_UNIFORM_MODE, Crossing, Search
from rdcore.analysis._uniform.curve import LIMIT
from rdcore.analysis._uniform.dispersion import require_isotropic
from rdcore.analysis._uniform.equilibria import Equilibrium, equilibria
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.normal_form import Expansion
from rdcore.analysis._uniform.path import Path, widened
from rdcore.analysis._uniform.roots import positive_roots
from rdcore.analysis._uniform.tracking import ReferenceEquilibrium, choose_reference, orientation
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model, parsed

_KINDS = ("turing", "wave", "hopf", "fold", "floquet")
# Where to look for an equilibrium to follow, as fractions of the bracket.
_FIRST_TRIES = (0, 1, 0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)
_WIDE = 3  # e-folds across a bracket, beyond which those fractions of its decades are tried too
_SAME_VALUE = 1e-10
_MOST_ALTERNATIVES = 10  # positive equilibria at one value; a continuum gives more
_UNFIT_TO_START = ("singular", "degenerate")
_CRITICALITY = {-1: "supercritical", 0: "degenerate", 1: "subcritical"}


class Threshold(float):
    """A parameter's critical value: a float that also tells what happens there.

    Attributes
    ----------
    param, kind : str
    equilibrium : Equilibrium or None
        The state at that value; None for "floquet".
    wavenumber, frequency : float
        Of the mode that turns unstable, in radians per unit length and time.
    criticality : str or None
        For "hopf": ``"supercritical"`` if a stable cycle grows from nothing, ``"subcritical"`` if
        an unstable one shrinks to nothing, ``"degenerate"`` if the cubic terms do not decide. It
        is None if the equations have no Taylor series there, as at the kink of ``abs``.
    lyapunov_coefficient : float or None
        The first one, for an eigenvector of unit length. It is negative if supercritical.
    """

    param: str
    kind: str
    equilibrium: Equilibrium | None = None
    wavenumber: float = 0.0
    frequency: float = 0.0
    criticality: str | None = None
    lyapunov_coefficient: float | None = None
    _space = ""

    def __str__(self) -> str:
        return float.__repr__(self)

    def __repr__(self) -> str:
        facts = [f"{self.param} = {self:.10g}"]
        if self.criticality:
            facts.append(self.criticality)
        if self.wavenumber:
            facts.append(f"wavenumber {self.wavenumber:.6g}")
        if self.frequency:
            facts.append(f"frequency {self.frequency:.6g}")
        return f"<Threshold, {self.kind}{self._space}: {', '.join(facts)}>"


def lyapunov_coefficient(kinetics: Kinetics, state: Array, frequency: float) -> float | None:
    """The first one at a Hopf point, or None if the equations have no expansion there."""
    try:
        expansion = Expansion(kinetics, state, 0, 1j * frequency)
        wave = expansion.wave
        return expansion.cubic(wave, wave, wave.conjugate()).real / (2 * frequency)
    except ModelError:
        return None


def criticality(coefficient: float | None) -> str | None:
    """What a first Lyapunov coefficient says of the cycles that are born."""
    return None if coefficient is None else _CRITICALITY[int(np.sign(coefficient))]


def _describe(model: Model, kind: str, path: Path, crossing: Crossing, value: float) -> Threshold:
    kinetics = Kinetics(model.with_params({path.parameter.name: value}))
    state = path.chart.states(crossing.point.z)
    result = Threshold(value)
    result.param = path.parameter.name
    result.kind = kind
    result.equilibrium = Equilibrium(kinetics, state, is_critical=kind in OF_UNIFORM_MODE)
    result.wavenumber = float(crossing.wavenumber)
    result.frequency = float(crossing.frequency)
    if space := space_of_kernels(parsed(model).rhs):
        result._space = space
    if kind == "hopf":
        result.lyapunov_coefficient = lyapunov_coefficient(kinetics, state, result.frequency)
        result.criticality = criticality(result.lyapunov_coefficient)
    return result


def _thresholds(
    model: Model, bracket: ContinuationParameter, search: Search
) -> Iterator[Threshold]:
    """Those of a search that lie in the bracket, or at an end of it but for rounding."""
    low, high = sorted((bracket.first, bracket.last))
    for crossing in search.crossings():
        found = search.path.value(crossing.point)
        value = min(max(found, low), high)
        if _is_same(search.path, found, value):
            yield _describe(model, search.kind, search.path, crossing, value)


def _is_same(path: Path, one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_VALUE * math.hypot(one, path.parameter.unit)


def _first_tries(
    model: Model, bracket: ContinuationParameter, guess: Initial | None
) -> list[float]:
    """The values at which to look for an equilibrium to follow, in order."""
    own = checks.number(model.params[bracket.name], bracket.name)
    values = [bracket.value(fraction) for fraction in _FIRST_TRIES]
    if 0 <= bracket.scaled(own) <= 1:
        values.insert(2 if guess is None else 0, own)
    stretched = StretchedParameter.of(bracket, model)
    if abs(stretched.width) > _WIDE:
        values += [stretched.value(fraction) for fraction in _FIRST_TRIES[2:]]
    return values


def _alternatives(kinetics: Kinetics) -> list[Array]:
    """The positive equilibria that are no saddles or, if there is only one, that."""
    roots = positive_roots(kinetics)
    if len(roots) > _MOST_ALTERNATIVES or kinetics.lacks_totals:
        return []
    return [root for root in roots if len(roots) == 1 or orientation(kinetics, root) > 0]


def _paths(
    model: Model,
    bracket: ContinuationParameter,
    kind: str,
    guess: Initial | None,
    totals_from: Initial | None,
) -> Iterator[Path]:
    """The equilibrium to follow and then, without a guess, the other positive ones.

    Of those, the ones that take over where it ends come before the ones that coexist with it.
    """
    kinetics = Kinetics(model).with_totals_from(totals_from)
    parameter = widened(bracket, kinetics, past_zero=kind in OF_UNIFORM_MODE)
    values = _first_tries(model, bracket, guess)
    models = [model.with_params({bracket.name: value}) for value in values]
    index, reference = choose_reference(models, guess, totals_from)
    paths = [Path(kinetics, parameter, values[index], reference)]
    yield paths[0]
    if guess is not None:
        return
    for i in sorted(range(len(values)), key=lambda i: paths[0].covers(values[i])):
        for state in _alternatives(Kinetics(models[i]).with_totals_from(totals_from)):
            if not any(p.covers(values[i]) and p.passes(values[i], state) for p in paths):
                reference = ReferenceEquilibrium(state, state > 0)
                paths.append(Path(kinetics, parameter, values[i], reference))
                yield paths[-1]


def _stability_in_words(model: Model, search: Search, point: Point, value: float) -> str:
    path = search.path
    if search.kind in OF_UNIFORM_MODE:
        kinetics = Kinetics(model.with_params({path.parameter.name: value}))
        found = Equilibrium(kinetics, path.chart.states(point.z))
        words = {"saddle": "unstable", "center": "a center"}
        return words.get(found.kind, found.kind.split()[0])
    word = "unstable" if search.samples([point])[0].regime else "stable"
    return f"{word} to {'stationary patterns' if search.kind == 'turing' else 'waves'}"


def _search_in_words(model: Model, bracket: ContinuationParameter, search: Search) -> str:
    path = search.path
    low, high = sorted((bracket.first, bracket.last))
    points = [point for point in path.points if point.kind != LIMIT]
    first, last = (min(max(path.value(path.points[i]), low), high) for i in (0, -1))
    stability = _stability_in_words(model, search, points[0], path.value(points[0]))
    ends = any(low < value < high for value in (first, last)) and not path.losses
    sentences = [
        f"followed from {bracket.name} = {first:.8g}, where it is {stability}, to {last:.8g}"
        f"{', and ends there' if ends else ''}.",
        *path.losses,
    ]
    if absent := list(itertools.compress(model.variables, ~path.chart.is_present)):
        sentences.insert(1, f"It has {' = '.join(absent)} = 0.")
    if search.jumps:
        sentences.append(
            f"Its stability jumps at {bracket.name} = {search.jumps[0]:.8g} with no neutral mode, "
            "as it does on a switch."
        )
    return " ".join(sentences)


def uniform_threshold(
    model: Model,
    bracket: ContinuationParameter,
    kind: str,
    guess: Initial | None,
    totals_from: Initial | None = None,
) -> Threshold:
    """The threshold of an equilibrium that is nearest the first end.

    One at that very end comes last, so that a search can go on from the threshold before.
    """
    searches = []
    at_first_end = None
    for path in _paths(model, bracket, kind, guess, totals_from):
        searches.append(Search(path, kind))
        for found in _thresholds(model, bracket, searches[-1]):
            if not _is_same(path, found, bracket.first):
                return found
            at_first_end = found
    if at_first_end is not None:
        return at_first_end
    stories = " Another was ".join(_search_in_words(model, bracket, each) for each in searches)
    raise ModelError(
        f"No {kind} threshold was found. The equilibrium was {stories} Try a wider bracket, "
        "another kind, or a guess= that picks another equilibrium."
    )


def hopf_points(
    model: Model, bracket: ContinuationParameter, totals_from: Initial | None = None
) -> list[Threshold]:
    """The Hopf points of every non-negative equilibrium, from the first end on."""
    kinetics = Kinetics(model).with_totals_from(totals_from)
    parameter = widened(bracket, kinetics, past_zero=True)
    paths: list[Path] = []
    reasons = []
    values = _first_tries(model, bracket, None)
    for value in values:
        try:
            listed = equilibria(model.with_params({bracket.name: value}), totals_from=totals_from)
        except ModelError as reason:
            reasons.append(reason)
            continue
        fit = [each for each in listed if each.kind not in _UNFIT_TO_START and not each.sliding]
        for state in (each._state for each in fit):
            if not any(path.passes(value, state) for path in paths):
                reference = ReferenceEquilibrium(state, state > 0)
                paths.append(Path(kinetics, parameter, value, reference, rounds_folds=True))
    if len(reasons) == len(values):
        raise reasons[0]
    found = [each for path in paths for each in _thresholds(model, bracket, Search(path, "hopf"))]
    return sorted(found, key=bracket.scaled)


def threshold(
    model: Model,
    param: str,
    bracket: Sequence[float],
    kind: str,
    guess: Initial | None = None,
    *,
    pulses: int = 1,
    period: float | str | None = None,
    totals_from: Initial | None = None,
) -> Threshold:
    """The value of a parameter at which stability changes; of several, the nearest the first end.

    One equilibrium is followed at a time. For all the folds of a branch, use `continuation`.

    Parameters
    ----------
    model : Model
    param : str
        It may be a delay.
    bracket : pair of float
        Values on either side of the change.
    kind : {"turing", "wave", "hopf", "fold", "floquet"}
        "turing": a stationary perturbation of some wavenumber starts to grow, whether or not the
        uniform state oscillates already. "wave": a travelling one does. "hopf": the uniform state
        starts to oscillate. "fold": a real eigenvalue reaches zero, as at a saddle-node or
        transcritical bifurcation. "floquet": a multiplier of a periodic orbit crosses the unit
        circle, as when a pest-free orbit lets the pest in.
    guess : mapping, optional
        A state near the equilibrium or orbit to follow. By default that is the positive equilibrium
        that is no saddle or, for "floquet", the attractor from an initial condition of ½.
    pulses : int, default 1
        For "floquet", as for `periodic_orbit`.
    period : float or str, optional
        For "floquet", as for `periodic_orbit`.
    totals_from : mapping, optional
        If the model conserves totals, a state that has the ones to hold. By default the guess.

    Returns
    -------
    Threshold
        A float, with the equilibrium and the critical mode as attributes.

    Raises
    ------
    ModelError
        For bad input, and if the bracket holds no threshold of this kind.

    Examples
    --------
    >>> brusselator = rd.Model("u' = 1 - (b + 1)*u + u^2*v; v' = b*u - u^2*v", dict(b=1))
    >>> rd.analysis.threshold(brusselator, "b", (1, 3), "hopf")
    <Threshold, hopf: b = 2, supercritical, frequency 1>
    """
    parameter = ContinuationParameter.checked(model, param, bracket)
    if kind not in _KINDS:
        raise ModelError(f"There is no kind {kind!r}. {checks.choices(kind, _KINDS)}")
    if kind in ("turing", "wave"):
        require_isotropic(model, needs_space=True)
    if kind != "floquet":
        return uniform_threshold(model, parameter, kind, guess, totals_from)
    result = Threshold(floquet_threshold(model, parameter, guess, pulses, period, totals_from))
    result.param = parameter.name
    result.kind = kind
    return result
