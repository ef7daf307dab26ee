"""The stability of an equilibrium over a plane of two parameters."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdcore._base.checks import Array
from rdcore._run import dataframes, labels
from rdcore.analysis._orbits import sections
from rdcore.analysis._uniform.dispersion import require_isotropic
from rdcore.analysis._uniform.plane import Plane
from rdcore.analysis._uniform.tracking import orientation
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model, require_model
from rdcore.solution import variable_index

if TYPE_CHECKING:
    import xarray
    from pandas import DataFrame

REGIONS = ("stable", "turing", "hopf", "both", "wave", "unstable", "undecided", "none")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StabilityMap:
    """The stability of an equilibrium at each pair of values of two parameters.

    Arrays have one axis for each parameter. ``result["u"]`` is the equilibrium value of u, or NaN
    where there is no equilibrium.

    Attributes
    ----------
    model : Model
    over : dict
        The values of the two parameters.
    region : array of str
        "stable"; "turing" if a stationary mode grows; "hopf" if the uniform state oscillates, or
        grows in two directions; "both"; "wave" if only a travelling mode grows; "unstable" at a
        saddle; "undecided" where the linear terms give no verdict, as at a center or exactly on a
        curve; "none" where this equilibrium does not exist, though others may.
    curves : dict
        For "turing", "hopf", "wave" and "fold" (where the equilibrium ends), a list of lines. A
        line has shape (points, 2), and lies on the true curve to a millionth of a cell.
    crossings : list of dict
        The parameters at each point where the Turing and Hopf curves cross.
    """

    model: Model
    over: dict[str, Array]
    region: NDArray[np.str_]
    curves: dict[str, list[Array]]
    crossings: list[dict[str, float]]
    _states: Array

    def __getitem__(self, name: str) -> Array:
        return self._states[..., variable_index(self.model.variables, name)]

    def to_xarray(self) -> xarray.Dataset:
        """Convert the equilibrium and the regions to a Dataset, which can write netCDF and CSV.

        Returns
        -------
        xarray.Dataset
            One array for each variable, and "region", with the parameters as named axes.

        Examples
        --------
        >>> model = rd.Model("u' = r*u*(1 - u/K)", dict(r=1, K=1))
        >>> result = rd.analysis.stability_map(model, {"r": [1, 2], "K": [1, 2, 3]})
        >>> result.to_xarray()["region"].dims
        ('r', 'K')
        """
        arrays: dict[str, Any] = {name: self[name] for name in self.model.variables}
        region_name = "region_" if "region" in arrays else "region"
        arrays[region_name] = self.region
        return labels.over_dataset(self.model, self.over, arrays)

    def to_dataframe(self) -> DataFrame:
        """Convert the equilibrium and the regions to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each pair of values. The columns are the parameters, the variables and
            ``region``.

        Examples
        --------
        >>> model = rd.Model("u' = r*u*(1 - u/K)", dict(r=1, K=1))
        >>> list(rd.analysis.stability_map(model, {"r": [1, 2], "K": [1, 2, 3]}).to_dataframe())
        ['r', 'K', 'u', 'region']
        """
        columns = {name: self[name] for name in self.model.variables}
        return dataframes.dataframe(self.over, columns, notes={"region": self.region})

    def __repr__(self) -> str:
        fractions = {name: np.mean(self.region == name) for name in REGIONS}
        parts = [
            ", ".join(f"{fraction:.0%} {name}" for name, fraction in fractions.items() if fraction)
        ]
        for point in self.crossings:
            where = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
            parts.append(f"Turing meets Hopf at {where}")
        return f"<StabilityMap over {', '.join(self.over)}: {'; '.join(parts)}>"


def _checked_axes(over: Mapping[str, ArrayLike], model: Model) -> dict[str, Array]:
    """The values of the two parameters, each of which must rise or fall."""
    axes = sections.axes(over, model, of="parameter")
    if len(axes) != 2:
        raise ModelError(f"over must name two parameters, not {len(axes)}. For one use threshold.")
    for name, values in axes.items():
        if len(values) == 2 and any(isinstance(given, tuple) for given in over.values()):
            raise ModelError(
                "over takes lists of values, not ranges. Write "
                f"np.linspace({values[0]:g}, {values[1]:g}, 100)."
            )
        if len(values) < 2 or not (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0)):
            raise ModelError(f"The values of {name} must be two or more, and rise or fall.")
    return axes


def stability_map(
    model: Model,
    over: Mapping[str, ArrayLike],
    guess: Initial | None = None,
    *,
    totals_from: Initial | None = None,
) -> StabilityMap:
    """Map where an equilibrium is stable, Turing unstable or oscillating, over two parameters.

    Parameters
    ----------
    model : Model
        A model with or without spatial terms.
    over : mapping
        Rising or falling values for each of two parameters.
    guess : mapping, optional
        A state near the equilibrium to follow, at the model's own parameters. By default that is
        the positive one that is not a saddle. Where two such coexist, the map shows the one that is
        reached from there.
    totals_from : mapping, optional
        If the model conserves totals, any state that has them; by default `guess`.

    Returns
    -------
    StabilityMap
        The region and the equilibrium at each pair of values, and the curves between regions.

    Examples
    --------
    >>> model = rd.Model(
    ...     "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = 8*laplace(v) + b*u - u^2*v",
    ...     dict(a=2, b=3),
    ... )
    >>> result = rd.analysis.stability_map(model, {"a": [2, 2.1], "b": [2, 4, 6]})
    >>> result.region[0].tolist()
    ['stable', 'turing', 'both']
    """
    require_model(model)
    require_isotropic(model, needs_space=False)
    axes = _checked_axes(over, model)
    plane = Plane(model, axes, guess, totals_from)
    exists = plane.exists
    is_saddle = np.zeros(plane.shape, dtype=bool)
    is_saddle[exists] = orientation(plane.kinetics(plane.points[exists]), plane.states[exists]) < 0
    signs = plane.uniform_signs()
    candidates = exists & ~is_saddle & np.isfinite(signs)
    hopf = candidates & (signs > 0)
    turing_margins = plane.margins_of_cells("turing", candidates)
    turing = turing_margins > 0
    wave = plane.margins_of_cells("wave", candidates & ~hopf) > 0
    edges = {
        "turing": plane.edges("turing", turing, candidates),
        "hopf": plane.edges("hopf", hopf, candidates),
        "wave": plane.edges("wave", wave, candidates & ~hopf),
        "fold": plane.edges("fold", exists, np.ones(plane.shape, dtype=bool)),
    }
    # The first region that holds gives a cell its name.
    regions = {
        "none": ~exists,
        "undecided": (signs == 0) | np.isnan(signs) | (turing_margins == 0),
        "unstable": is_saddle,
        "both": turing & hopf,
        "turing": turing,
        "hopf": hopf,
        "wave": wave,
    }
    curves = {}
    for kind, lines in edges.items():
        curves[kind] = [line[:, :2] for line in lines]
    crossings = itertools.chain.from_iterable(map(plane.crossings, edges["hopf"]))
    return StabilityMap(
        model=model,
        over=axes,
        region=np.select(list(regions.values()), list(regions), "stable"),
        curves=curves,
        crossings=[dict(zip(axes, point.tolist(), strict=True)) for point in crossings],
        _states=plane.states,
    )
