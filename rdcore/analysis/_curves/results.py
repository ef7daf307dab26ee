"""What `bifurcation_curves` returns."""

from __future__ import annotations

import collections
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.tokens import plain_name
from rdcore._run import dataframes
from rdcore.analysis._uniform.equilibria import Equilibrium
from rdcore.errors import ModelError
from rdcore.model import Model

if TYPE_CHECKING:
    from pandas import DataFrame
_MOST_LISTED = 6
_NOTES = ("kind", "frequency", "wavenumber", "unstable", "criticality")  # in a table


def in_words(params: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in params.items())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BifurcationCurve:
    """A curve of bifurcations of uniform equilibria, in the plane of two parameters.

    Each array has one entry for each point along it. ``curve["K"]`` is that of a parameter, and
    ``curve["u"]`` that of a variable.

    Attributes
    ----------
    kind : str
        ``"fold"``, ``"transcritical"`` (absent species can invade on one side), ``"branch"`` (two
        equilibria of the same species cross, as at a pitchfork), ``"hopf"`` or ``"turing"``.
    values : array of shape (points, 2)
        The parameters, in the order of `over`. A closed curve ends with its first point.
    present : tuple of str
        The species that are present at these equilibria.
    invaders : tuple of str
        The absent species whose growth rate changes sign; empty if the mode is of those present.
    frequency, wavenumber : array
        Of the neutral mode.
    unstable : array of int
        How many other uniform modes grow. Where none does, the curve bounds a stable region.
    criticality : array of str
        As for `Threshold`; empty strings where there is no verdict, and on other than Hopf curves.
    """

    kind: str
    values: Array
    present: tuple[str, ...]
    invaders: tuple[str, ...]
    frequency: Array
    wavenumber: Array
    unstable: NDArray[np.int64]
    criticality: NDArray[np.str_]
    _names: tuple[str, ...]  # of the two parameters, and then of the variables
    _states: Array

    def __getitem__(self, name: str) -> Array:
        key = plain_name(name) if isinstance(name, str) else name
        if key not in self._names:
            raise ModelError(f"The curve has no {name!r}. {checks.choices(name, self._names)}")
        return np.hstack([self.values, self._states])[:, self._names.index(key)]

    def to_dataframe(self) -> DataFrame:
        """Convert the curve to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each point. The columns are the parameters, the variables, ``kind``,
            ``frequency``, ``wavenumber``, ``unstable`` and ``criticality``.

        Examples
        --------
        >>> model = rd.Model("u' = p + q*(u - 2) - (u - 2)^3", dict(p=0, q=0))
        >>> found = rd.analysis.bifurcation_curves(model, {"p": (-1, 1), "q": (-1, 1)}, step=0.1)
        >>> list(found.curves[0].to_dataframe())[:4]
        ['p', 'q', 'u', 'kind']
        """
        first, *others = self._names
        notes = {key: getattr(self, key) for key in _NOTES}
        return dataframes.dataframe({first: self[first]}, {k: self[k] for k in others}, notes=notes)

    def __repr__(self) -> str:
        first, last = (
            in_words(dict(zip(self._names, self.values[i], strict=False))) for i in (0, -1)
        )
        is_closed = len(self.values) > 2 and np.array_equal(self.values[0], self.values[-1])
        extent = f"closed, through {first}" if is_closed else f"from {first} to {last}"
        absent = ", ".join(name for name in self._names[2:] if name not in self.present)
        without = f", without {absent}" if absent else ""
        invaders = f", for {', '.join(self.invaders)}" if self.invaders else ""
        return f"<BifurcationCurve, {self.kind}{without}{invaders}: {extent}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BifurcationPoint:
    """A point of codimension two, at which bifurcation curves meet or change their nature.

    Attributes
    ----------
    kind : str
        ``"cusp"``, ``"bogdanov-takens"``, ``"bautin"`` or ``"turing-hopf"``.
    params : dict
        The values of the two parameters.
    equilibrium : Equilibrium
    frequency, wavenumber : float
        Of the neutral modes.
    """

    kind: str
    params: dict[str, float]
    equilibrium: Equilibrium
    frequency: float
    wavenumber: float

    def __repr__(self) -> str:
        return f"<BifurcationPoint, {self.kind}: {in_words(self.params)}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BifurcationCurves:
    """The bifurcations of all uniform equilibria, over the brackets of two parameters.

    Attributes
    ----------
    model : Model
    over : dict
        The two brackets.
    curves : list of BifurcationCurve
    points : list of BifurcationPoint
    losses : list of str
        Where and why a curve was lost, for each that was.
    """

    model: Model
    over: dict[str, tuple[float, float]]
    curves: list[BifurcationCurve]
    points: list[BifurcationPoint]
    losses: list[str]

    def to_dataframe(self) -> DataFrame:
        """Convert all the curves to a pandas table.

        Returns
        -------
        pandas.DataFrame
            The rows of each curve's own table, after a column ``curve`` with its index in `curves`.

        Examples
        --------
        >>> model = rd.Model("u' = p + q*(u - 2) - (u - 2)^3", dict(p=0, q=0))
        >>> found = rd.analysis.bifurcation_curves(model, {"p": (-1, 1), "q": (-1, 1)}, step=0.1)
        >>> list(found.to_dataframe())[:5]
        ['curve', 'p', 'q', 'u', 'kind']
        """

        def joined(parts: Iterable[Any]) -> list[Any]:
            pairs = zip(self.curves, parts, strict=True)
            return [x for curve, part in pairs for x in np.broadcast_to(part, len(curve.values))]

        names = (*self.over, *self.model.variables)
        columns = {name: joined(curve[name] for curve in self.curves) for name in names}
        notes = {key: joined(getattr(curve, key) for curve in self.curves) for key in _NOTES}
        return dataframes.dataframe(
            {"curve": joined(range(len(self.curves)))}, columns, notes=notes
        )

    def __repr__(self) -> str:
        counts = collections.Counter(curve.kind for curve in self.curves)
        parts = [", ".join(f"{count} {kind}" for kind, count in counts.items()) or "none"]
        points = list(dict.fromkeys(f"{p.kind} at {in_words(p.params)}" for p in self.points))
        parts += points[:_MOST_LISTED]
        if points[_MOST_LISTED:]:
            parts.append(f"{len(points) - _MOST_LISTED} more points")
        if self.losses:
            parts.append("incomplete, see .losses")
        return f"<BifurcationCurves over {', '.join(self.over)}: {'; '.join(parts)}>"
