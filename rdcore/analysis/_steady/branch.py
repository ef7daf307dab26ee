"""The results of continuation: a branch of steady states, and its bifurcations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base.checks import Array
from rdcore._run import dataframes
from rdcore._run.definitions import States
from rdcore.analysis._steady.equations import Equations
from rdcore.analysis._steady.points import EIGENVALUES, SteadyPoint
from rdcore.analysis._steady.steady_state import SteadyState
from rdcore.analysis._steady.switching import modes_at

if TYPE_CHECKING:
    from pandas import DataFrame
_MOST_LISTED = 12  # bifurcations, when a branch is printed


def as_list(summaries: list[str]) -> str:
    """The first few bifurcations of a branch, for the end of its own summary."""
    lines = summaries[:_MOST_LISTED]
    if len(summaries) > _MOST_LISTED:
        lines.append(f"and {len(summaries) - _MOST_LISTED} more")
    return "".join(f"\n    {line}" for line in lines) or "; no bifurcation"


class Bifurcation(SteadyState):
    """A steady state at which eigenvalues cross the imaginary axis. It does not count as stable.

    Attributes
    ----------
    kind : {"fold", "hopf", "branch"}
        A Turing point is a branch point of the uniform state on a grid.
    value : float
        Of the parameter, which `model` has too.
    index : int
        Its position along the branch.
    modes : list of dict
        At a branch point, the changes of the variables along which other branches are sought:
        one if the eigenvalue is simple; else each pure mode, then their sums and differences.
    """

    def __init__(self, equations: Equations, point: SteadyPoint, index: int) -> None:
        super().__init__(equations, point.z, point.spectrum)
        assert equations.parameter
        parameter = equations.parameter
        unpack = equations.discrete.unpack
        self.kind = point.kind
        self.value = parameter.value(point.z[-1])
        self.index = index
        self.stable = False
        shapes = map(unpack, modes_at(equations, point) if self.kind == "branch" else [])
        self.modes = [dict(zip(self, v / np.abs(v).max(), strict=True)) for v in shapes]
        self._param = parameter.name
        self._critical = point.spectrum.values[list(point.critical)]
        self._tangent = unpack(point.tangent[:-1]), point.tangent[-1] * parameter.slope(point.z[-1])

    def _summary(self) -> str:
        text = f"{self.kind} at {self._param} = {self.value:.8g}: {self._ranges()}"
        if self.kind == "hopf":
            return f"{text}; period {2 * np.pi / np.abs(self._critical.imag).max():.6g}"
        return f"{text}; {len(self.modes)} modes" if len(self.modes) > 1 else text

    def __repr__(self) -> str:
        return f"<Bifurcation, {self._summary()}>"


class Branch:
    """Steady states along a curve. ``branch["u"]`` has shape ``(len(values), *grid.shape)``.

    Attributes
    ----------
    param : str
    values : array
        The parameter at each point, in order along the curve.
    stable : array of bool
    eigenvalues : array of complex
        The leading four at each point, or as many as there are.
    bifurcations : list of Bifurcation
        In the same order. Each is also one of the points.
    model : Model
    grid : Grid or None
    """

    def __init__(self, equations: Equations, points: list[SteadyPoint]) -> None:
        assert equations.parameter
        discrete = equations.discrete
        parameter = equations.parameter
        self.model = discrete.on_grid.model
        self.grid = discrete.on_grid.grid
        self.param = parameter.name
        self.values = np.array([parameter.value(p.z[-1]) for p in points])
        self.stable = np.array([p.spectrum.verdict == "stable" and not p.critical for p in points])
        count = min(EIGENVALUES, *(len(p.spectrum.values) for p in points))
        self.eigenvalues = np.array([p.spectrum.values[:count] for p in points])
        self.bifurcations = [Bifurcation(equations, p, i) for i, p in enumerate(points) if p.kind]
        self._is_critical = np.array([bool(p.critical) for p in points])
        self._fields = np.stack([discrete.unpack(p.z[:-1]) for p in points], axis=1)

    def __getitem__(self, name: str) -> Array:
        states = States(self.model, self.grid, 0.0, self._fields, {self.param: self.values})
        return np.asarray(states[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.model.variables)

    def to_dataframe(self, names: str | Iterable[str] | None = None) -> DataFrame:
        """Convert the branch to a pandas table.

        Parameters
        ----------
        names : str or list of str, optional
            The variables and definitions to list. By default all the variables.

        Returns
        -------
        pandas.DataFrame
            A row for each point and each cell of the habitat. The columns are the parameter, the
            grid's axes, the names, ``stable``, and ``bifurcation``, which is a kind or is empty.

        Examples
        --------
        >>> model = rd.Model("u' = p - u^2", dict(p=1))
        >>> list(rd.analysis.continuation(model, "p", (1, -1), {"u": 1}).to_dataframe())
        ['p', 'u', 'stable', 'bifurcation']
        """
        columns = {name: self[name] for name in dataframes.chosen(names, self)}
        kinds = dataframes.kinds_along(len(self.values), self.bifurcations)
        notes = {"stable": self.stable, "bifurcation": kinds}
        return dataframes.dataframe({self.param: self.values}, columns, self.grid, notes)

    def __repr__(self) -> str:
        listed = as_list([each._summary() for each in self.bifurcations])
        return (
            f"<Branch: {self.param} in {self.values.min():.6g} – {self.values.max():.6g}, "
            f"{len(self.values)} points, {np.count_nonzero(self.stable)} stable{listed}>"
        )
