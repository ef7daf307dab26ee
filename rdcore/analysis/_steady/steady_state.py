"""One steady state, stable or not, with or without a grid."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base import checks, machine
from rdcore._base.checks import Array
from rdcore._base.ordering import stays_sparse
from rdcore._base.progress import Progress, ProgressBar
from rdcore._compile.program import reads_time
from rdcore._language import features
from rdcore._language.coverage import require_compared_covered, require_covered
from rdcore._language.numeric import bind
from rdcore._language.tokens import plain_name
from rdcore._run import dataframes
from rdcore._run.definitions import States
from rdcore._space.advection import Advection
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.analysis._steady.discrete import FLAT, Discrete
from rdcore.analysis._steady.eigenvalues import Spectrum
from rdcore.analysis._steady.equations import Equations
from rdcore.analysis._steady.scales import scaled
from rdcore.analysis._steady.search import checked_spectrum, converged
from rdcore.errors import ModelError
from rdcore.grid import Grid, require_grid
from rdcore.initial import Initial, initial_state
from rdcore.model import Model, features_of, require_model
from rdcore.network import require_same_order
from rdcore.solution import Solution

if TYPE_CHECKING:
    from pandas import DataFrame

_BYTES_PER_UNKNOWN = 3000.0
_USE_UNIFORM = (
    "For uniform states use equilibria, dispersion and threshold; for patterns, rd.solve."
)
_NONLOCAL = (features.SCREENED_TERMS, features.KERNELS)  # their Jacobians are dense
# Noise is left out of the analysis.
_SCOPE = features.Scope(
    features.SPACE - set(_NONLOCAL) | {features.NOISE, features.TOTALS, features.MATRIX_PRODUCTS},
    advice=dict.fromkeys((features.DELAYS, *_NONLOCAL), _USE_UNIFORM),
)


def require_autonomous(model: Model, grid: Grid | None = None) -> None:
    """Refuse every model for which f = 0 and the Jacobian do not tell the whole story."""
    require_model(model)
    _SCOPE.require(features_of(model))
    if grid and reads_time((), ModelOnGrid(model, grid).geometry):
        raise ModelError(
            "A boundary condition depends on t, so there is no steady state. Put a constant "
            "parameter in its place."
        )


class SteadyState(Mapping[str, Array]):
    """A steady state: a mapping from variables to arrays, which can start a run.

    Attributes
    ----------
    eigenvalues : array of complex
        Those of the discretised equations with the largest real parts, the largest first. The
        zeros that belong to conserved totals, and to shifts round a periodic grid, are left out.
    stable : bool
        Whether every real part is negative by more than its uncertainty.
    residual : float
        The largest rate of change that remains, in size.
    model : Model
    grid : Grid or None
    """

    def __init__(self, equations: Equations, z: Array, spectrum: Spectrum) -> None:
        discrete = equations.discrete
        parameter = equations.parameter
        self.model = discrete.on_grid.model
        self.grid = discrete.on_grid.grid
        if parameter:
            self.model = self.model.with_params({parameter.name: parameter.value(z[-1])})
        self.eigenvalues = spectrum.values
        self.stable = spectrum.verdict == "stable"
        self.residual = float(np.abs(discrete.unpack(equations.rhs(z))).max())
        self._fields = discrete.unpack(z[:-1])
        self._scales = discrete.scales
        self._grows = spectrum.verdict == "unstable"

    def __getitem__(self, name: str) -> Array:
        field: Array = States(self.model, self.grid, 0.0, self._fields)[name]
        return field

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and plain_name(name) in self.model.variables

    def __iter__(self) -> Iterator[str]:
        return iter(self.model.variables)

    def __len__(self) -> int:
        return len(self.model.variables)

    def __eq__(self, other: object) -> bool:
        return self is other  # a Mapping would compare the arrays, which has no single answer

    __hash__ = object.__hash__

    def to_dataframe(self, names: str | Iterable[str] | None = None) -> DataFrame:
        """Convert the state to a pandas table.

        Parameters
        ----------
        names : str or list of str, optional
            The variables and definitions to list. By default all the variables.

        Returns
        -------
        pandas.DataFrame
            A row for each cell of the habitat. The columns are the grid's axes and the names.

        Examples
        --------
        >>> state = rd.analysis.steady_state(rd.Model("u' = x - u"), {"u": 1}, rd.Grid(1, 8))
        >>> list(state.to_dataframe())
        ['x', 'u']
        """
        columns = {name: self[name] for name in dataframes.chosen(names, self)}
        return dataframes.dataframe({}, columns, self.grid)

    def _ranges(self) -> str:
        mask = self.grid.mask if self.grid else None
        parts = []
        for (name, field), scale in zip(self.items(), self._scales, strict=True):
            values = field if mask is None else field[mask]
            values = np.where(np.abs(values) > 1e-10 * scale, values, 0)  # hide rounding errors
            low = values.min()
            high = values.max()
            is_flat = high - low <= FLAT * scale
            parts.append(f"{name} = {high:.6g}" if is_flat else f"{name} in {low:.6g} – {high:.6g}")
        return ", ".join(parts)

    def _stability(self) -> str:
        if self.stable:
            return "stable"
        if self._grows:
            return "unstable"
        return "neutral" if self.eigenvalues[:1].imag.any() else "degenerate"

    def __repr__(self) -> str:
        facts = [self._stability()]
        if len(self.eigenvalues):
            leading = self.eigenvalues[0]
            frequency = f" ± {abs(leading.imag):.6g}i" if leading.imag else ""
            facts.append(f"leading eigenvalue {leading.real:.6g}{frequency}")
        facts.append(f"residual {self.residual:.1g}")
        return f"<SteadyState {self._ranges()}: {', '.join(facts)}>"


def grid_of(guess: object, grid: Grid | None) -> Grid | None:
    """The grid that was given, or else the guess's own."""
    own = guess.grid if isinstance(guess, Solution | SteadyState) else None
    grid = own if grid is None else grid
    require_same_order(own, grid)
    if grid is not None:
        require_grid(grid)
        if grid.ndim > 2:
            raise ModelError(
                "Steady states are found on grids of one or two dimensions, since the factors of a "
                "Jacobian in three are too large. For a stable one use rd.solve with until_steady."
            )
    return grid


def discretised(
    model: Model, guess: Initial | Solution, grid: Grid | None
) -> tuple[Discrete, Array]:
    """The model on the grid, scaled to the guess, and the guess as its unknowns."""
    cells = math.prod(grid.shape) if grid else 1
    power = 2 if grid and grid.ndim > 1 else 1  # in two dimensions the factors fill in
    needed = _BYTES_PER_UNKNOWN * cells * len(model.variables) ** power
    machine.require_memory(needed, "Newton's method", "Use a coarser grid.")
    on_grid = ModelOnGrid(model, grid)
    if on_grid.couplings and not stays_sparse(on_grid.couplings.links, len(model.variables)):
        raise ModelError(
            "This network is too large and too well linked for Newton's method: the factors of its "
            "Jacobian would fill in. For a stable state use rd.solve with until_steady."
        )
    fields = initial_state(guess.final if isinstance(guess, Solution) else guess, on_grid, 0)
    on_grid.note_fences(fields, 0)
    Advection(on_grid, fields, 0).warn_if_oscillating(0)
    discrete = Discrete(on_grid)
    x = scaled(discrete, fields)
    rhs, jacobian = discrete.linearised(x)
    if not jacobian.is_finite or not np.isfinite(rhs).all():
        state = bind("var", dict(zip(model.variables, fields, strict=True)))
        require_covered(on_grid.rhs, on_grid.values | state, mask=on_grid.is_inside)
        bad = ~np.isfinite(rhs + jacobian.bound(np.ones(len(x))))
        raise ModelError(
            f"At the guess, the rate of {model.variables[discrete.variable[np.argmax(bad)]]} or "
            "its derivative is not finite. Move the guess away from where a denominator, a root or "
            "a logarithm meets zero."
        )
    return discrete, x


def steady_state(
    model: Model,
    guess: Initial | Solution,
    grid: Grid | None = None,
    *,
    eigenvalues: int = 6,
    progress: Progress = "auto",
) -> SteadyState:
    """The steady state near a guess, stable or not, of the equations that `rd.solve` steps.

    Parameters
    ----------
    model : Model
    guess : mapping or Solution
        Anything that starts `rd.solve`. A total that the model conserves keeps its value from here.
    grid : Grid, optional
        Of one or two dimensions, or a `Network`. By default that of `guess`, if it has one.
    eigenvalues : int, default 6
        How many of the leading ones to find; one more if the last is half of a complex pair.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar. Its two stages are the state and the eigenvalues.

    Returns
    -------
    SteadyState
        The fields, with their leading eigenvalues and their stability.

    Raises
    ------
    ModelError
        For bad input, and for maps, impulses and models that depend on time.
    SolverError
        If Newton's method fails, both from the guess and after implicit steps in time. Also if
        the state slides on a switch, or lies on one whose two sides disagree about it.

    Examples
    --------
    >>> model = rd.Model("du/dt = laplace(u) - u + u^2")
    >>> spike = rd.analysis.steady_state(model, {"u": "1.5*exp(-x^2/5)"}, rd.Grid(20, 400))
    >>> print(f"{spike['u'].max():.2f} {spike.eigenvalues[0].real:.2f} {spike.stable}")
    1.50 1.25 False
    """
    grid = grid_of(guess, grid)
    require_autonomous(model, grid)
    count = checks.count(eigenvalues, "eigenvalues")
    bar = ProgressBar(progress, 0, 2, "stages done")
    with np.errstate(all="ignore"), contextlib.closing(bar):
        discrete, x = discretised(model, guess, grid)
        discrete.factoriser.observer = lambda: bar(0)
        equations, z = converged(discrete, np.append(x, 0))
        discrete.factoriser.observer = lambda: bar(1)
        spectrum = checked_spectrum(equations, z, count)
        bar(2)
    found = SteadyState(equations, z, spectrum)
    on_grid = discrete.on_grid
    state = bind("var", {name: found[name] for name in model.variables})
    require_compared_covered(on_grid.rhs, on_grid.values | state, on_grid.is_inside)
    return found
