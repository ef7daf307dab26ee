"""The time map of a scalar equation: the length of the interval that each profile needs.

Steady states of du/dt = d·u'' + f(u) with zero-flux boundaries are half-orbits of u'' + f/d = 0 in
the phase plane (Smoller and Wasserman 1981, J. Differential Equations 39, 269-290).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.public import HoldsPrivateParts
from rdcore._language import features
from rdcore._language.calculus import linearise
from rdcore._language.expr import (
    POSITION,
    STATE,
    STENCIL,
    STENCILS,
    TIME,
    ZERO,
    Expr,
    fold,
    leaf,
    rebuild,
    substitute,
    values_of,
)
from rdcore._language.numeric import bind, evaluate
from rdcore._run import dataframes
from rdcore.analysis._steady.steady_state import require_autonomous
from rdcore.analysis._steady.time_map_quadrature import Function, HalfOrbit, NoHalfOrbit, Oscillator
from rdcore.errors import ModelError
from rdcore.grid import Grid, require_grid
from rdcore.initial import by_variable
from rdcore.model import Model, features_of, parsed
from rdcore.network import refuse_network

if TYPE_CHECKING:
    from pandas import DataFrame
_SCOPE = features.Scope(features.SPACE - {features.DRIFT, features.KERNELS} | {features.NOISE})
_SECOND_DERIVATIVE = leaf("var", "the second derivative")


class _ScalarEquation:
    """One variable's equation, with the others held at numbers."""

    def __init__(self, model: Model, name: str, held: dict[str, float]) -> None:
        self.model = model
        self.name = name
        self.held = held
        self._u = leaf("var", name)
        self._numbers = {leaf("var", other): leaf("param", f"held {other}") for other in held}
        self._values = bind("param", model.params)
        self._values |= bind("param", {f"held {other}": value for other, value in held.items()})

    def function(self, e: Expr, what: str) -> Function:
        """An expression as a function of the variable alone."""
        (e,) = substitute([e], self._numbers)
        arrays = [
            name for name in values_of([e], "param") if np.ndim(self.model.params.get(name, 0))
        ]
        if arrays or e.depends & (POSITION | TIME | STENCIL) or values_of([e], "mean"):
            raise ModelError(
                f"{what} must depend only on {self.name} and on numbers: not on position, time, "
                "array parameters, derivatives or a mean. rd.analysis.steady_state takes any model."
            )
        return lambda u: evaluate([e], self._values | {self._u: u})[0] + np.zeros_like(u)

    def oscillator(self) -> Oscillator:
        """The equation u'' + g(u) = 0, where g = f/d and the right-hand side is d·u'' + f."""

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old.op in STENCILS and not args[-1].depends & (STATE | POSITION):
                return ZERO
            if old.op == "laplace" and args[0] is self._u:
                return _SECOND_DERIVATIVE
            if old.op == "flux" and args[1] is self._u and not args[0].depends & STATE:
                return args[0] * _SECOND_DERIVATIVE
            return rebuild(old, args)

        rhs = parsed(self.model).rhs[self.model.variables.index(self.name)]
        (rhs,) = fold(substitute([rhs], self._numbers), visit)
        d = linearise([rhs])[0].get(_SECOND_DERIVATIVE.value, ZERO)
        if rhs.depends & STENCIL or d is ZERO or _SECOND_DERIVATIVE.value in values_of([d], "var"):
            u = self.name
            raise ModelError(
                f"A time map needs an equation of the form d{u}/dt = d*laplace({u}) + f({u}). For "
                "any other, use rd.analysis.steady_state."
            )
        g = substitute([rhs], {_SECOND_DERIVATIVE: ZERO})[0] / d
        what = f"The equation of {self.name}"
        derivative = linearise([g])[0].get(self.name, ZERO)
        return Oscillator(self.function(g, what), self.function(derivative, what))


class TimeMap(HoldsPrivateParts):
    """Monotone steady profiles with zero flux at both ends. Arrays have the shape of `start`.

    Attributes
    ----------
    variable : str
        The variable that varies along the profiles.
    start, end : array
        Its values at the two ends.
    length : array
        The distance between the ends, which is half of the period in space.
    model : Model
    """

    # The name `_swings`, for the half-orbits, is in users' pickles, so it must not change.
    _private_parts: ClassVar[Mapping[str, type]] = {"_swings": HalfOrbit}

    def __init__(self, equation: _ScalarEquation, start: Array, orbits: list[HalfOrbit]) -> None:
        self.model = equation.model
        self.variable = equation.name
        self._held = equation.held
        self._swings = orbits
        self._shape = start.shape
        self.start = self._shaped([orbit.u[0] for orbit in orbits])
        self.end = self._shaped([orbit.u[-1] for orbit in orbits])
        self.length = self._shaped([orbit.x[-1] for orbit in orbits])

    def _shaped(self, values: list[Any]) -> Array:
        """One value for each profile, arranged in the shape of `start`."""
        return np.reshape(values, self._shape + np.shape(values[0]))[()]

    def mean(self, expression: str) -> Array:
        """The spatial average of an expression over each profile.

        Parameters
        ----------
        expression : str
            Text in the model's own names, such as ``"u^2"``.

        Returns
        -------
        float or ndarray
            The averages, in the shape of `start`.

        Examples
        --------
        >>> family = rd.analysis.time_map(rd.Model("du/dt = laplace(u) + u"), {"u": 2})
        >>> print(f"{family.mean('u^2'):.4f}")
        2.0000
        """
        if not isinstance(expression, str):
            raise ModelError(f"Give the expression as text, such as 'u^2', not {expression!r:.60}.")
        what = "The expression to average"
        equation = _ScalarEquation(self.model, self.variable, self._held)
        function = equation.function(parsed(self.model).system.expression(expression, what), what)
        means = []
        for orbit in self._swings:
            used = orbit.weights > 0
            values = function(orbit.u[used])
            if not np.isfinite(values).all():
                raise ModelError(
                    f"{expression} is not finite on the profile from {self.variable} = "
                    f"{orbit.u[0]:g} to {orbit.u[-1]:g}."
                )
            means.append(np.average(values, weights=orbit.weights[used]))
        return self._shaped(means)

    def profile(self, grid: Grid) -> dict[str, Array]:
        """The profiles, sampled at the centres of a grid's cells.

        The profile starts at the low end of the x axis and is mirrored after every `length`, so it
        is a steady state on a grid whose size is a whole number of those.

        Parameters
        ----------
        grid : Grid
            A grid of any dimension. The profile varies along x only.

        Returns
        -------
        dict
            For each variable, an array of shape ``(*start.shape, *grid.shape)``.

        Examples
        --------
        >>> family = rd.analysis.time_map(rd.Model("du/dt = laplace(u) + u"), {"u": 2})
        >>> u = family.profile(rd.Grid(family.length, 2))["u"]
        >>> print(f"{u[0]:.4f} {u[1]:.4f}")
        1.4142 -1.4142
        """
        from scipy.interpolate import CubicHermiteSpline

        require_grid(grid)
        refuse_network(grid, "A profile", "Use rd.analysis.steady_state.")
        x = np.broadcast_to(grid.coords[0] - grid.origin[0], grid.shape)
        profiles = []
        for orbit in self._swings:
            length = orbit.x[-1]
            kept = np.unique(orbit.x, return_index=True)[1]
            spline = CubicHermiteSpline(orbit.x[kept], orbit.u[kept], orbit.slope[kept])
            profiles.append(spline(length - np.abs(x % (2 * length) - length)))
        field = self._shaped(profiles)
        return {
            name: np.full_like(field, self._held[name]) if name in self._held else field
            for name in self.model.variables
        }

    def to_dataframe(self) -> DataFrame:
        """Convert the profiles to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each, with ``start``, ``end`` and ``length``.

        Examples
        --------
        >>> family = rd.analysis.time_map(rd.Model("du/dt = laplace(u) + u"), {"u": [1, 2]})
        >>> family.to_dataframe().shape
        (2, 3)
        """
        columns = {"end": np.ravel(self.end), "length": np.ravel(self.length)}
        return dataframes.dataframe({"start": np.ravel(self.start)}, columns)

    def __repr__(self) -> str:
        def span(values: Array) -> str:
            return " – ".join(dict.fromkeys(f"{v:.6g}" for v in (values.min(), values.max())))

        count = f"{len(self._swings)} profiles of " if len(self._swings) > 1 else ""
        return (
            f"<TimeMap: {count}{self.variable} from {span(self.start)} to {span(self.end)}, "
            f"length {span(self.length)}>"
        )


def _profile_variable(model: Model, given: dict[str, Array]) -> str:
    """The variable that has the profile: the one with a list of values, or else that diffuses."""
    rhs = dict(zip(model.variables, parsed(model).rhs, strict=True))
    names = [name for name, values in given.items() if values.ndim]
    if not names:
        names = [name for name in given if rhs[name].depends & STENCIL]
    if not names:
        return next(iter(given))
    if len(names) > 1:
        raise ModelError(
            f"A time map follows one variable, but it could be {' or '.join(names)}. Give a list "
            "of values for that one, and one number for each of the others."
        )
    return names[0]


def _half_orbits(equation: _ScalarEquation, start: Array) -> list[HalfOrbit]:
    """The half-orbit from each value. If any has none, the error also says which values do."""
    oscillator = equation.oscillator()
    orbits = []
    failures = []
    with np.errstate(all="ignore"):
        for value in start.ravel().tolist():
            try:
                orbits.append(oscillator.half_orbit(value))
            except NoHalfOrbit as reason:
                failures.append(f"From {equation.name} = {value:.10g} the profile {reason}.")
    if not failures:
        return orbits
    message = (
        f"{failures[0]} The value at the first end must lie on a closed orbit round a zero of f at "
        "which f/d rises."
    )
    if orbits:
        good = [orbit.u[0] for orbit in orbits]
        message += f" The {len(good)} values that do so lie in {min(good):.6g} – {max(good):.6g}."
    raise ModelError(message)


def time_map(model: Model, over: Mapping[str, ArrayLike]) -> TimeMap:
    """Find the monotone solutions of d·u'' + f(u) = 0 that have u' = 0 at both ends.

    Parameters
    ----------
    model : Model
        A model with an equation ``du/dt = d*laplace(u) + f(u)``.
    over : mapping
        For u, its value at the first end, or a list of such values. Any other variable is held at
        the number given for it, as in a shadow system.

    Returns
    -------
    TimeMap
        The length and the far end of each profile, and the profiles themselves.

    Raises
    ------
    ModelError
        If the equation has another form, or from some value the profile does not turn back.

    Examples
    --------
    >>> rd.analysis.time_map(rd.Model("du/dt = laplace(u) + sin(u)"), {"u": 1})
    <TimeMap: u from 1 to -1, length 3.34999>
    """
    require_autonomous(model)
    _SCOPE.require(features_of(model), "A time map")
    values = by_variable(over, model.variables, "over")
    given = {}
    for name, value in zip(model.variables, values, strict=True):
        given[name] = checks.real_array(value, f"The value of {name}")
        checks.require_finite(given[name], f"The value of {name}")
    name = _profile_variable(model, given)
    start = given.pop(name)
    if not start.size:
        raise ModelError(f"The list of values for {name} is empty.")
    equation = _ScalarEquation(model, name, {other: float(value) for other, value in given.items()})
    return TimeMap(equation, start, _half_orbits(equation, start))
