"""The results of `cycles`: a branch of periodic orbits, and its bifurcations."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._run import dataframes
from rdcore.analysis._arclength.arc import Arc
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._orbits import search
from rdcore.analysis._orbits.coordinates import Invariants
from rdcore.analysis._orbits.equations import Nodes
from rdcore.analysis._orbits.periodic import PeriodicOrbit, as_result, shooter_of
from rdcore.analysis._orbits.points import OrbitPoint
from rdcore.analysis._steady.branch import as_list
from rdcore.errors import ModelError, SolverError
from rdcore.model import Model

if TYPE_CHECKING:
    from pandas import DataFrame
_BETWEEN = np.linspace(0, 1, 9)  # where guesses are kept for `at`, between two points
_BESIDE = 1e-4  # the arclength from a bifurcation to the orbit that shows the branch's direction
_SAME_VALUE = 1e-12  # relative


def _table(point: OrbitPoint, zs: Sequence[Array]) -> dict[str, Array]:
    """The orbits at these z of a point's curve, as plain arrays."""
    curve = point.curve
    orbits = [curve.equations.unpack(z[:-1], point.shot.shooter) for z in zs]
    return {
        "cuts": np.array([each.cuts for each in orbits]),
        "values": np.array([curve.parameter.value(z[-1]) for z in zs]),
        "periods": np.array([each.period for each in orbits]),
        "states": np.array([each.states for each in orbits]),
    }


def _guesses_between(first: OrbitPoint, last: OrbitPoint) -> dict[str, Array]:
    earlier, later = sorted((first, last), key=lambda point: point.curve.generation)
    if earlier.curve is not later.curve:
        earlier = later.curve.base  # the same orbit, with the cuts of the later one
    if np.array_equal(earlier.z, later.z):
        return _table(later, [earlier.z, later.z])
    arc = Arc(earlier, later)
    table = _table(later, [arc.cubic(s) for s in _BETWEEN])
    table["values"][[0, -1]] = earlier.value, later.value  # to the bit
    return table


def _interpolated(table: Mapping[str, Array], value: float) -> Nodes:
    values = table["values"]
    k = np.flatnonzero((values[:-1] - value) * (values[1:] - value) <= 0)[0]
    fraction = (value - values[k]) / (values[k + 1] - values[k] or 1)
    cuts, states, period = (
        (1 - fraction) * table[name][k] + fraction * table[name][k + 1]
        for name in ("cuts", "states", "periods")
    )
    return Nodes(cuts, states, float(period))


class CycleBifurcation:
    """An orbit at which a multiplier crosses the unit circle, or at which a branch ends.

    Attributes
    ----------
    kind : str
        ``"hopf"``: the orbit shrinks to an equilibrium. ``"fold"``: the branch turns back.
        ``"branch"``: another branch crosses, as where a species can just invade. ``"doubling"``: an
        orbit of twice the period branches off. ``"torus"``: a second frequency appears.
        ``"infinite period"``: the orbit meets an equilibrium, as in a homoclinic loop.
        ``"border collision"``: it meets a switch, and a multiplier jumps over the circle.
    value : float
        Of the parameter.
    index : int
        Its position along the branch.
    orbit : PeriodicOrbit
    """

    def __init__(self, point: OrbitPoint, index: int, orbit: PeriodicOrbit) -> None:
        self.kind = point.kind
        self.value = point.value
        self.index = index
        self.orbit = orbit
        self._param = point.curve.parameter.name
        self._is_end = point.limit is not None
        self._beside = _table(point, [point.z + _BESIDE * point.tangent])

    def _summary(self) -> str:
        text = f"{self.kind} at {self._param} = {self.value:.8g}"
        return text if self.kind == "infinite period" else f"{text}: period {self.orbit.period:.6g}"

    def __repr__(self) -> str:
        return f"<CycleBifurcation, {self._summary()}>"


class Cycles:
    """Periodic orbits along a curve.

    Attributes
    ----------
    param : str
    values : array
        The parameter at each point, in order along the curve.
    periods : array
    multipliers : array of complex
        A row for each point, as `PeriodicOrbit` has them.
    stable : array of bool
    least, most : dict
        For each variable, its least and its greatest value over each orbit.
    samples : dict
        For each variable, a row for each orbit, with its values after each step of a map, or after
        each firing of the impulse that `pulses` counts. Without either, the rows are empty.
    bifurcations : list of CycleBifurcation
        In the same order. Each is also one of the points.
    model : Model
    """

    def __init__(self, model: Model, points: list[OrbitPoint]) -> None:
        orbits = [point.orbit for point in points]
        self.model = model
        self.param = points[0].curve.parameter.name
        self.values = np.array([point.value for point in points])
        self._orbits = [as_result(model, o.shooter, o.nodes, o.multipliers) for o in orbits]
        self.periods = np.array([each.period for each in self._orbits])
        self.multipliers = np.array([each.multipliers for each in self._orbits])
        self._is_critical = np.array([p.kind not in ("", "infinite period") for p in points])
        self.stable = np.array([each.stable for each in self._orbits]) & ~self._is_critical
        self.least = self._by_variable([each.least for each in orbits])
        self.most = self._by_variable([each.most for each in orbits])
        self.samples = self._by_variable([each.samples for each in orbits])
        self.bifurcations = [
            CycleBifurcation(point, index, self._orbits[index])
            for index, point in enumerate(points)
            if point.kind
        ]
        self._guesses = list(itertools.starmap(_guesses_between, itertools.pairwise(points)))

    def _by_variable(self, rows: list[Array]) -> dict[str, Array]:
        table = np.array(rows)
        return {name: table[..., k] for k, name in enumerate(self.model.variables)}

    def _solved(self, segment: int, value: float) -> PeriodicOrbit:
        model = self.model.with_params({self.param: value})
        shooter = shooter_of(model, self._orbits[segment])
        guess = _interpolated(self._guesses[segment], value)
        try:
            with np.errstate(all="ignore"):
                shot = search.polished(
                    Invariants(model), shooter, guess, self._orbits[segment]._point
                )
                return as_result(model, shooter, shot.nodes, shot.multipliers)
        except Failed as reason:
            raise SolverError(
                f"At {self.param} = {value:.12g} Newton's method {reason}. So near a bifurcation "
                "the value hardly fixes the orbit: use one of .values, or .bifurcations."
            ) from None

    def at(self, value: float, which: int | None = None) -> PeriodicOrbit:
        """The orbit of this branch at a value of the parameter.

        Parameters
        ----------
        value : float
        which : int, optional
            Where the branch folds, it has several orbits at one value, and this counts them from 0
            along it. By default the first stable one is taken or, if none is, the first.

        Returns
        -------
        PeriodicOrbit
            Solved for at that value, not interpolated.

        Examples
        --------
        >>> logistic = rd.Model("x[n+1] = r*x[n]*(1 - x[n])", dict(r=2))
        >>> rd.analysis.cycles(logistic, "r", (1.5, 3.5)).at(2.5)
        <PeriodicOrbit through x = 0.6: period 1, stable, multipliers -0.5>
        """
        value = checks.number(value, "value")
        sides = np.sign(self.values - value)
        sides[np.abs(self.values - value) <= _SAME_VALUE * abs(value)] = 0
        found = []
        for index, side in enumerate(sides):
            if side == 0:
                found.append(self._orbits[index])
            elif index + 1 < len(sides) and sides[index + 1] == -side:
                found.append(self._solved(index, value))
        if not found:
            raise ModelError(
                f"The branch has no orbit at {self.param} = {value:.12g}. It runs from "
                f"{self.values.min():.12g} to {self.values.max():.12g}."
            )
        if which is None:
            return next((orbit for orbit in found if orbit.stable), found[0])
        if not isinstance(which, numbers.Integral) or not -len(found) <= which < len(found):
            raise ModelError(
                f"which must be a whole number from 0 to {len(found) - 1}, not {which!r:.60}."
            )
        return found[which]

    def to_dataframe(self) -> DataFrame:
        """Convert the branch to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each orbit. The columns are the parameter, ``u_least`` and ``u_most`` for each
            variable u, ``period``, ``stable``, and ``bifurcation``, which is a kind or is empty.

        Examples
        --------
        >>> logistic = rd.Model("x[n+1] = r*x[n]*(1 - x[n])", dict(r=2))
        >>> list(rd.analysis.cycles(logistic, "r", (1.5, 3.5)).to_dataframe())
        ['r', 'x_least', 'x_most', 'period', 'stable', 'bifurcation']
        """
        columns: dict[str, Array] = {}
        for name in self.model.variables:
            columns |= {f"{name}_least": self.least[name], f"{name}_most": self.most[name]}
        kinds = dataframes.kinds_along(len(self.values), self.bifurcations)
        notes = {"period": self.periods, "stable": self.stable, "bifurcation": kinds}
        return dataframes.dataframe({self.param: self.values}, columns, notes=notes)

    def __repr__(self) -> str:
        listed = as_list([each._summary() for each in self.bifurcations])
        return (
            f"<Cycles: {self.param} in {self.values.min():.6g} – {self.values.max():.6g}, "
            f"periods {self.periods.min():.6g} – {self.periods.max():.6g}, "
            f"{len(self.values)} orbits, {np.count_nonzero(self.stable)} stable{listed}>"
        )
