"""The bifurcation diagram of uniform equilibria in two parameters."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.progress import Progress, ProgressBar
from rdcore._base.warn import warn
from rdcore._language import features
from rdcore._language.expr import COMPARISONS, ONE, STATE, ZERO, Expr, substitute, walk
from rdcore._language.switches import branch, switching_test
from rdcore.analysis._arclength.parameter import ContinuationParameter, checked_step
from rdcore.analysis._curves.bifurcating import Bifurcating, equilibrium_at, params_at
from rdcore.analysis._curves.characteristic import Characteristic
from rdcore.analysis._curves.results import BifurcationCurves, in_words
from rdcore.analysis._curves.starts import Plane
from rdcore.analysis._curves.tracing import Tracer
from rdcore.analysis._curves.turing import Turing, TuringAtEnd
from rdcore.analysis._curves.uniform_modes import Branch, Fold, Hopf, Transcritical
from rdcore.analysis._uniform.chart import Chart, StretchedParameter
from rdcore.analysis._uniform.dispersion import require_isotropic
from rdcore.analysis._uniform.equilibria import checked_box
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.errors import AccuracyWarning, ModelError
from rdcore.initial import Initial
from rdcore.model import Model, features_of, require_model

_ONE_IN = 6  # of the points of a curve, so many apart are guesses for the curves that meet it
_Q_PER_DECADE = 5
_OF_SWITCHES = (
    "These curves would miss the bifurcations on the switch itself. Keep to one side of it with "
    "bounds= or narrower brackets, or smooth it."
)


def _checked_parameters(
    model: Model, over: Mapping[str, Sequence[float]]
) -> list[StretchedParameter]:
    require_model(model)
    if not isinstance(over, Mapping) or len(over) != 2:
        raise ModelError(
            'over must give the brackets of two parameters, as in {"r": (0, 1), "K": (1, 20)}, not '
            f"{over!r:.60}. For one parameter use threshold or continuation."
        )
    first, second = (ContinuationParameter.checked(model, *item) for item in over.items())
    if first.name == second.name:
        raise ModelError(f"over names {first.name} twice. Give two different parameters.")
    return [StretchedParameter.of(each, model) for each in (first, second)]


def _is_felt(kinetics: Kinetics, states: Array, switch: Expr) -> bool:
    """False for a kink that only absent species feel. Their growth rates do not jump there."""
    if switch.op in COMPARISONS:
        return True
    if switch.op == "piece" and switch.value == "cubic":  # of a table whose slope is continuous
        return False
    formulas = [branch(switch.op, switch.args, holds) for holds in (ZERO, ONE)]
    one, other = (substitute(kinetics.reactions, {switch: each}) for each in formulas)
    return not np.array_equal(kinetics.table(one, states), kinetics.table(other, states))


def _require_one_side_of_each_switch(chart: Chart, samples: Array) -> None:
    """Refuse equilibria that pass through a switch, where they bifurcate with no neutral mode."""
    kinetics = chart.kinetics(samples)
    states = chart.states(samples)
    for switch in walk(kinetics.reactions):
        test = switching_test(switch.op, switch.args)
        if test is None or not test.depends & STATE:
            continue
        sides = kinetics.table([test], states)[:, 0]
        if np.ptp(sides) and _is_felt(kinetics, states, switch):
            one, other = (
                in_words(params_at(chart, samples[i])) for i in (sides.argmin(), sides.argmax())
            )
            raise ModelError(
                "The model has equilibria on both sides of a switch (such as where, min, or a "
                f"point of a table that is not cubic): on one at {one}, and on the other at "
                f"{other}. {_OF_SWITCHES}"
            )


def _linearisable(chart: Chart, samples: Array) -> Array:
    """The samples that have a Jacobian, unlike the origin of a ratio-dependent model."""
    if not len(samples):
        return samples
    if all(equilibrium_at(chart, z).kind == "singular" for z in samples[[-1, 0]]):
        return samples[:0]
    return samples[Characteristic(chart.kinetics(samples), chart.states(samples)).is_finite]


def _kinds(model: Model, chart: Chart, box: Array, samples: Array) -> Iterator[Bifurcating]:
    """The equations of each kind of curve that the equilibria of a chart can have."""
    modes = Characteristic(chart.kinetics(samples), chart.states(samples))
    groups = modes.invader_groups(~chart.is_present)
    for group in groups:
        yield Transcritical(chart, box, group)
    if len(chart.present):
        yield Fold(chart, box, chart.present)
        yield Branch(chart, box, samples)
        groups.insert(0, chart.present)
    for group in groups:
        if len(group) > 1 or modes.has_delays:
            yield Hopf(chart, box, group)
    # As in `threshold`, a mode that is carried along counts as a wave.
    if features_of(model) & features.SPACE and modes.degree and not modes.has_advection:
        sampled = modes.log_spaced_q(_Q_PER_DECADE)
        yield Turing(chart, box, sampled)
        yield TuringAtEnd(chart, box, sampled, samples, is_long=False)
        totals = len(modes.kinetics.totals) - len(modes.kinetics.local_totals)
        if totals or features.MEANS in features_of(model):
            yield TuringAtEnd(chart, box, sampled, samples, is_long=True)


def _trace_all(model: Model, plane: Plane, tracer: Tracer, progress: Progress) -> None:
    for each in plane.survey():
        if each.sliding:
            raise ModelError(f"The model has an equilibrium on a switch, {each}. {_OF_SWITCHES}")
    charts = plane.charts()
    bar = ProgressBar(progress, 0, len(charts), "sets of species")
    has_equilibria = False
    try:
        for done, chart in enumerate(charts):
            bar(done)
            samples = _linearisable(chart, plane.samples(chart))
            if not len(samples):
                continue
            has_equilibria = True
            _require_one_side_of_each_switch(chart, samples)
            for curve in _kinds(model, chart, plane.box, samples):
                z = tracer.trace(curve, plane.starts(curve, samples), functools.partial(bar, done))
                on_curves = curve.equilibria(z)[::_ONE_IN]
                plane.remember(chart, on_curves)
                samples = np.vstack([samples, on_curves])
        bar(len(charts))
    finally:
        bar.close()
    if not has_equilibria:
        raise ModelError(
            "No steady state was found anywhere in these brackets. Change them, or allow negative "
            "values, as with bounds=(-10, 10)."
        )


def bifurcation_curves(
    model: Model,
    over: Mapping[str, Sequence[float]],
    *,
    bounds: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
    totals_from: Initial | None = None,
    step: float = 0.015,
    progress: Progress = "auto",
) -> BifurcationCurves:
    """Trace the fold, transcritical, Hopf and Turing curves of all equilibria in two parameters.

    Parameters
    ----------
    model : Model
        Differential equations with constant coefficients and delays. Noise is left out.
    over : mapping
        A bracket, ``(low, high)``, for each of two parameters. Either may be a delay.
    bounds : pair of float, or mapping of them by variable, optional
        As for `equilibria`. By default no variable is negative.
    totals_from : mapping, optional
        If the model conserves totals, a state that has the ones to hold.
    step : float, default 0.015
        The longest step along a curve, as a fraction of the brackets.
    progress : bool or "auto", default "auto"
        Show a progress bar; by default only if the call is long and someone is watching.

    Returns
    -------
    BifurcationCurves
        Its `curves`, and their cusp, Bogdanov-Takens, Bautin and Turing-Hopf `points`. After
        Ctrl-C, what had been found is the ``solution`` of the KeyboardInterrupt.

    Warns
    -----
    AccuracyWarning
        If a curve was lost. The result keeps the part that was found.

    Examples
    --------
    >>> budworm = rd.Model("u' = r*u*(1 - u/q) - u^2/(1 + u^2)", dict(r=0.5, q=10))
    >>> rd.analysis.bifurcation_curves(budworm, {"q": (1, 30), "r": (0.1, 1)})
    <BifurcationCurves over q, r: 1 fold; cusp at q = 5.196152, r = 0.6495191>
    """
    parameters = _checked_parameters(model, over)
    kinetics = Kinetics(model).with_totals_from(totals_from)
    features.refuse(features.KERNELS, features_of(model))
    require_isotropic(model, needs_space=False, fix="Use model.kinetics(), its well-mixed form.")
    plane = Plane(kinetics, parameters, checked_box(bounds, model.variables))
    tracer = Tracer(model, checked_step(step))
    result = BifurcationCurves(
        model=model,
        over={each.name: (each.first, each.last) for each in parameters},
        curves=tracer.curves,
        points=tracer.points,
        losses=tracer.losses,
    )
    try:
        _trace_all(model, plane, tracer, progress)
    except KeyboardInterrupt as stop:
        stop.solution = result  # type: ignore[attr-defined]
        raise
    if result.losses:
        warn(
            f"The diagram may be incomplete. {' '.join(result.losses[:3])} The parts that were "
            "found are kept. Try brackets that leave that place out, or a shorter step.",
            AccuracyWarning,
        )
    return result
