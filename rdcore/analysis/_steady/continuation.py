"""Branches of steady states in one parameter."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.matrices import entries
from rdcore._base.progress import Progress
from rdcore._base.warn import warn
from rdcore._language.kernels.kernel import kernels_in
from rdcore.analysis._arclength.curve import Failed, unit
from rdcore.analysis._arclength.loop import WholeBranch, follow
from rdcore.analysis._arclength.parameter import ContinuationParameter, checked_step
from rdcore.analysis._steady.branch import Bifurcation, Branch
from rdcore.analysis._steady.curve import SteadyCurve
from rdcore.analysis._steady.equations import Equations, with_state_error
from rdcore.analysis._steady.newton import search
from rdcore.analysis._steady.points import SteadyPoint, tangent_at, weights
from rdcore.analysis._steady.search import converged
from rdcore.analysis._steady.steady_state import (
    SteadyState,
    discretised,
    grid_of,
    require_autonomous,
)
from rdcore.analysis._steady.switching import new_tangent
from rdcore.analysis._uniform.chart import StretchedParameter
from rdcore.analysis._uniform.tracking import choose_reference
from rdcore.errors import ModelError, SolverError
from rdcore.grid import Grid
from rdcore.initial import Initial
from rdcore.model import Model, parsed, placed_on
from rdcore.solution import Solution

_BESIDE = 1e-5  # the arclength within which a switch is taken to have stopped a branch
_MINUTE = 1e-5  # of the bracket; on a linear scale, so small a value looks like its end at zero
_ALL_BUT_ZERO = 1e-4  # of the parameter's value at the start


class _SteadyBranch(WholeBranch[SteadyPoint]):
    """A branch that may stop just short of an end at zero, where many models are singular."""

    def run(self, observer: Callable[[SteadyPoint], object] = lambda point: None) -> None:
        (start,) = self.points
        zero = start.curve.parameters[0].scaled(0)
        reach = _ALL_BUT_ZERO * abs(start.z[-1] - zero) if zero in (0, 1) else 0
        super().run(observer)
        self.losses = [loss for loss in self.losses if abs(loss[0].z[-1] - zero) >= reach]


def _default_guess(
    model: Model, parameter: ContinuationParameter, scaled: float
) -> tuple[Initial, float]:
    """The positive equilibrium, here or else at an end of the bracket, and the scaled value."""
    candidates = list(dict.fromkeys((scaled, 0.0, 1.0)))
    models = [model.with_params({parameter.name: parameter.value(each)}) for each in candidates]
    index, reference = choose_reference(models, None)
    return dict(zip(model.variables, reference.state.tolist(), strict=True)), candidates[index]


def _point(equations: Equations, z: Array) -> SteadyPoint:
    tangent = tangent_at(equations, z, np.append(np.zeros(len(z) - 1), 1))
    return SteadyCurve(equations, z[-1]).point(z, tangent)


def _own_value(model: Model, name: str, guess: Initial | Solution | None) -> float:
    """The parameter's value in the model or, if the guess is a result, in that."""
    source = guess.model if isinstance(guess, Solution | SteadyState) else model
    return float(np.mean(source.params.get(name, model.params[name])))


def _on_a_fit_scale(parameter: ContinuationParameter, own: float) -> ContinuationParameter:
    """The parameter, on a logarithmic scale if its bracket goes many decades beyond the start."""
    low, high = sorted((parameter.first, parameter.last))
    size = abs(min(max(own, low), high))
    if low < 0 < high or not 0 < size < _MINUTE * (high - low):
        return parameter
    return StretchedParameter(parameter.name, parameter.first, parameter.last, size)


def _regular_start(
    model: Model,
    parameter: ContinuationParameter,
    guess: Initial | Solution | None,
    grid: Grid | None,
) -> tuple[Equations, SteadyPoint]:
    """The first point of a branch, from a guess that is no bifurcation."""
    scaled = min(max(parameter.scaled(_own_value(model, parameter.name, guess)), 0.0), 1.0)
    if guess is None:
        guess, scaled = _default_guess(model, parameter, scaled)
    discrete, x = discretised(
        model.with_params({parameter.name: parameter.value(scaled)}), guess, grid
    )
    equations, z = converged(discrete, np.append(x, scaled), parameter)
    for offset in (0, 1e-3, -1e-3):  # round numbers often fall exactly on a bifurcation
        with contextlib.suppress(Failed):
            if 0 <= scaled + offset <= 1:
                found = search(equations, np.append(z[:-1], scaled + offset))
                return equations, _point(equations, found)
    raise SolverError(
        f"Newton's method found no single direction for the branch at or beside {parameter.name} = "
        f"{parameter.value(scaled):g}. Start from another guess, or at another value."
    )


def _start_at(
    model: Model, parameter: ContinuationParameter, point: Bifurcation, mode: int
) -> tuple[Equations, SteadyPoint]:
    """The start of the other branch at a branch point, or of the same one at any other."""
    scaled = parameter.scaled(point.value)
    if not 0 <= scaled <= 1:
        raise ModelError(
            f"The guess lies at {parameter.name} = {point.value:g}. Widen the bracket."
        )
    there = placed_on(model, point.grid).with_params({parameter.name: point.value})
    if there.equations != point.model.equations or any(
        not np.array_equal(entries(there.params.get(name, np.nan)), entries(value), equal_nan=True)
        for name, value in point.model.params.items()
    ):
        raise ModelError(
            "The guess is a bifurcation of other equations or parameters. Pass guess.model as the "
            "model or, to use only its state, dict(guess) as the guess."
        )
    discrete, _ = discretised(there, point, point.grid)
    discrete.scales = point._scales
    z = np.append(discrete.pack(point._fields), scaled)
    equations = Equations(discrete, z[:-1], parameter)
    state_part, parameter_part = point._tangent
    old = np.append(discrete.pack(state_part), parameter_part / parameter.slope(scaled))
    tangent = unit(old, weights(equations, z))
    if point.modes:
        shape = discrete.pack(np.array(list(point.modes[mode].values())))
        tangent = new_tangent(equations, z, old, shape)
    spectrum = equations.spectrum(z, len(point.eigenvalues))
    critical = np.sort(np.argsort(np.abs(spectrum.values.real))[: len(point._critical)])
    curve = SteadyCurve(equations, scaled)
    start = SteadyPoint(curve, z, tangent, spectrum, tuple(critical.tolist()), kind=point.kind)
    return equations, start


def _warn_of_kink(equations: Equations, point: SteadyPoint) -> None:
    assert equations.parameter
    warn(
        f"At {equations.parameter.name} = {equations.parameter.value(point.z[-1]):.8g} the branch "
        f"crosses the kink {point.kink}, and eigenvalues jump across the imaginary axis. That is "
        "no smooth bifurcation, so .bifurcations leaves it out; .stable shows the change.",
        UserWarning,
    )


def _follow(equations: Equations, start: SteadyPoint, step: float, progress: Progress) -> Branch:
    """Follow the branch both ways. If it is lost, raise an error that holds what was found."""

    def branch_of(points: list[SteadyPoint]) -> Branch:
        for end in (0, -1):  # a bracket may end exactly on a bifurcation, which is then not crossed
            point = points[end]
            spectrum = with_state_error(equations, point.z, point.spectrum)
            points[end] = replace(point, spectrum=spectrum)
        for point in points:
            if point.kink and not point.kind:
                _warn_of_kink(equations, point)
        return Branch(equations, points)

    def advice(last: SteadyPoint) -> str:
        if last.z is start.z and start.kind == "branch":
            return "No branch may leave along this mode: try another mode, or a smaller step."
        reach = _BESIDE * last.tangent
        if switch := equations.switches.jump_between(last.z - reach, last.z + reach):
            return (
                f"The branch ends on the switch {switch}, where the equations jump. Any state "
                "beyond slides on the switch or is on another branch: see rd.analysis.equilibria."
            )
        if switch := equations.switches.between(last.z - reach, last.z + reach):
            return (
                f"The branch has a corner on the kink {switch}, and may turn back there. Follow "
                "the other part from a guess of its own, or smooth the kink."
            )
        return (
            "The branch may end at a singularity, or at the end of a table: narrow the bracket, or "
            "try a smaller step."
        )

    return follow(_SteadyBranch(start, step), branch_of, advice, progress)


def continuation(
    model: Model,
    param: str,
    bracket: Sequence[float],
    guess: Initial | Solution | None = None,
    *,
    grid: Grid | None = None,
    mode: int = 0,
    step: float = 0.04,
    progress: Progress = "auto",
) -> Branch:
    """Follow a steady state as a parameter changes, round folds, and locate its bifurcations.

    The branch is followed both ways, until it leaves the bracket, closes, or runs off to
    infinity.

    Parameters
    ----------
    model : Model
    param : str
        The parameter to vary.
    bracket : pair of float
        The ends of its range.
    guess : mapping, Solution or Bifurcation, optional
        A state near the branch at the model's own value of `param` or, if the bracket does not
        hold that, at its nearer end. A `Solution` or `SteadyState` brings its own value and grid.
        By default the positive equilibrium. A branch point, from the ``.bifurcations`` of an
        earlier result, starts the other branch that passes through it.
    grid : Grid, optional
        Without one, the states are uniform and their stability is that of the reactions alone.
    mode : int, default 0
        Which of a branch point's ``.modes`` to leave along.
    step : float, default 0.04
        The longest step, as a fraction of the bracket and of the size of the state. Steps also
        shorten where the branch bends, and where an eigenvalue nears the imaginary axis.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.

    Returns
    -------
    Branch
        The states along the curve, their stability, and the bifurcations.

    Raises
    ------
    ModelError
        For bad input, and for maps, impulses and models that depend on time.
    SolverError
        If no state is found near the guess, or the branch is lost. Then ``.solution`` is the part
        that was found, as it is of a `KeyboardInterrupt`.

    Examples
    --------
    >>> model = rd.Model("du/dt = u*(1 - u) - h", dict(h=0.1))
    >>> rd.analysis.continuation(model, "h", (0.1, 0.3), {"u": 1}).bifurcations
    [<Bifurcation, fold at h = 0.25: u = 0.5>]
    """
    grid = grid_of(guess, grid)
    require_autonomous(model, grid)
    parameter = ContinuationParameter.checked(model, param, bracket)
    param = parameter.name
    step = checked_step(step)
    point = guess if isinstance(guess, Bifurcation) and guess._param == param else None
    if point is not None and repr(point.grid) != repr(grid):
        raise ModelError(
            "The guess is a bifurcation on another grid, or on none. Follow the first branch with "
            "the same grid= too or, to use only its state, pass dict(guess)."
        )
    count = len(point.modes) if point is not None else 0
    if not isinstance(mode, numbers.Integral) or not 0 <= mode < max(count, 1):
        has = f"has modes 0 to {count - 1}" if count else "is no branch point"
        raise ModelError(f"There is no mode {mode!r}: the guess {has}.")
    own = _own_value(model, param, guess if point is None else None)
    parameter = _on_a_fit_scale(parameter, own)
    if grid is None:
        model = reactions_of(model, param)
    with np.errstate(all="ignore"):
        if point is not None:
            return _follow(*_start_at(model, parameter, point, mode), step, progress)
        return _follow(*_regular_start(model, parameter, guess, grid), step, progress)


def reactions_of(model: Model, param: str) -> Model:
    """The model without its spatial terms, which must still depend on the parameter."""
    kinetics = model.kinetics()
    shaping = {e.value for kernel in kernels_in(parsed(model).rhs) for e in kernel.params}
    if param in shaping and param not in kinetics.params:
        raise ModelError(
            f"{param} acts only through a kernel, whose integral this analysis holds fixed. Make "
            "that integral a factor before convolve, or use rd.analysis.threshold."
        )
    if param not in kinetics.params:
        raise ModelError(
            f"{param} does not enter the reactions, so no uniform state depends on it. To find "
            "where patterns branch off, pass grid=rd.Grid(...)."
        )
    return kinetics
