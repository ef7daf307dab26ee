"""How fast each variable is carried, and what that means for the step and for the cells.

The Courant number of a step is dt Σ|v|/h, summed over the axes. The cell Péclet number along an
axis is |v|h/D. Above 2 the centred difference of dx gives a neighbour a negative weight, and the
solution oscillates (Hundsdorfer and Verwer 2003, Numerical Solution of Time-Dependent
Advection-Diffusion-Reaction Equations, Springer, chapter I).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._language.calculus import (
    K2,
    advection_factor,
    fraction_of_k2,
    linearise,
    partial,
    well_mixed,
)
from rdcore._language.delays import at_steady_state
from rdcore._language.drift import named_axes
from rdcore._language.expr import (
    AXES,
    DRIFTS,
    STATE,
    TIME,
    ZERO,
    Expr,
    const,
    has_no_stencil,
    leaf,
    node,
    substitute,
    walk,
)
from rdcore._language.numeric import evaluate
from rdcore._space.boundaries import Geometry, spacing
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import GridWarning

Values = Mapping[Expr, Any]

_MOST_PECLET = 2
_LEAST_CELLS = 4  # with fewer there is no wave shorter than the longest, to show as an oscillation
_SAMPLED_TIMES = 32
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no period
_GRADIENT = [leaf("array", f"gradient {axis}") for axis in range(3)]


@functools.lru_cache(maxsize=64)
def advective_terms(rhs: tuple[Expr, ...]) -> list[Expr]:
    """The nodes of drift and of first derivatives."""
    return [e for e in walk(rhs, has_no_stencil) if e.op in (*DRIFTS, "derivative")]


@functools.lru_cache(maxsize=256)
def _own_entry(rhs: Expr, name: str) -> Expr:
    """What a Fourier mode of a variable adds to its own right-hand side."""
    return at_steady_state([linearise([rhs], with_advection=True)[0].get(name, ZERO)])[0]


def _without_screening(e: Expr) -> Expr:
    return substitute(
        [e], {each: ZERO for each in walk([e]) if each.op in ("screened", "convolve")}
    )[0]


@functools.lru_cache(maxsize=256)
def diffusivity(rhs: Expr, name: str, axis: int) -> Expr:
    """How strongly a variable damps its own shortest waves along an axis, as a diffusivity."""
    mode = {K2: 4 / (spacing(axis) * spacing(axis))}
    for other in range(len(AXES)):
        mode[fraction_of_k2(other)] = const(other == axis)
        mode[advection_factor(other)] = ZERO
    return -substitute([partial(_own_entry(_without_screening(rhs), name), K2)], mode)[0]


def _alone(rhs: Expr, term: Expr, geometry: Geometry) -> Expr:
    """`rhs` with no other advection than one drift. Taxis takes its gradient from `_GRADIENT`."""
    replacements = {other: ZERO for other in advective_terms((rhs,)) if other is not term}
    if term.op == "taxis":
        axes = named_axes(term) or geometry.axes
        velocity = [term.args[0] * _GRADIENT[a] if a in axes else ZERO for a in geometry.axes]
        replacements[term] = node("drift", *velocity, *term.args[-2:])
    return substitute([rhs], replacements)[0]


@dataclass(frozen=True)
class Motion:
    """The advection of one variable, with an array for each axis."""

    speeds: list[Array]
    diffusivities: list[Array]
    spacing: Sequence[float]

    @property
    def rate(self) -> float:
        """The Courant number of a step of one."""
        return float(np.max(sum(v / h for v, h in zip(self.speeds, self.spacing, strict=True))))

    @property
    def diffusion_rate(self) -> float:
        """The greatest Σ D/h²."""
        pairs = zip(self.diffusivities, self.spacing, strict=True)
        return float(np.max(sum(np.maximum(d, 0) / h**2 for d, h in pairs)))

    @property
    def spreading_time(self) -> float:
        """The least D/v²: the time for which diffusion spreads a point further than it drifts."""
        pairs = zip(self.speeds, self.diffusivities, strict=True)
        rates = sum(np.where(v > 0, v * v / np.maximum(d, 0), 0) for v, d in pairs)
        return float(1 / np.max(rates))


class Advection:
    """The advection in a model, at one state and at the values that its boundaries hold."""

    def __init__(self, on_grid: ModelOnGrid, state: Array, t: float) -> None:
        self.on_grid = on_grid
        self.t = t
        self.fields = {leaf("var", name): state[i] for i, name in enumerate(on_grid.variables)}
        self.terms = advective_terms(on_grid.rhs)
        self.drifts = [e for e in self.terms if e.op in DRIFTS]

    def _states(self, e: Expr, t_end: float) -> Iterator[Values]:
        """The states and times at which to look at `e`."""
        count = _SAMPLED_TIMES if e.depends & TIME and t_end > self.t else 1
        geometry = self.on_grid.geometry
        for k in range(count):
            values = {**self.fields, leaf("time"): self.t + k * _GOLDEN % 1 * (t_end - self.t)}
            yield values
            for boundary, axis, end in geometry.sides() if e.depends & STATE else ():
                sides = {u: boundary.condition(u.value, axis, end) for u in self.fields}
                held = {u: side.value for u, side in sides.items() if side.kind == "dirichlet"}
                if held:
                    yield values | {u: self.on_grid.evaluate(b, values) for u, b in held.items()}

    def _evaluate(self, e: Expr, values: Values) -> Any:
        """An expression in the cells of the habitat, or one number. NaN counts as zero."""
        found = evaluate([e], {**self.on_grid.values, **values})[0]
        found = self.on_grid.habitat(found) if np.ndim(found) else found
        return np.where(np.isfinite(found), found, 0)

    def _gradients(self, potential: Expr, t: float) -> dict[Expr, Array]:
        """The steeper slope on the two faces of each cell, along each axis."""
        on_grid = self.on_grid
        smooth = [_without_screening(potential)]  # whose slope is not known before the run
        w = on_grid.evaluate(
            well_mixed(at_steady_state(smooth))[0], self.fields | {leaf("time"): t}
        )
        w = np.broadcast_to(w, on_grid.shape)
        if on_grid.mask is not None:
            w = np.where(on_grid.mask, w, np.nan)
        gradients = {}
        for axis, h in enumerate(on_grid.spacing):
            below = np.diff(w, axis=axis, prepend=np.nan)
            above = np.diff(w, axis=axis, append=np.nan)
            gradients[_GRADIENT[axis]] = np.nan_to_num(np.fmax(abs(below), abs(above))) / h
        return gradients

    def _speeds(self, rhs: Expr, name: str, t_end: float, potential: Expr = ZERO) -> list[Array]:
        """The greatest speed of one variable in each cell, along each axis."""
        entry = _own_entry(rhs, name)
        axes = self.on_grid.geometry.axes
        speeds = [np.zeros(()) for _ in axes]
        for values in self._states(entry + potential, t_end):
            if potential is not ZERO:
                values = {**values, **self._gradients(potential, values[leaf("time")])}
            for axis in axes:
                mode = {advection_factor(a): 1j * (a == axis) for a in axes} | {K2: 0j}
                mode |= dict.fromkeys(map(fraction_of_k2, axes), 0j)
                speed = abs(self._evaluate(entry, {**values, **mode}).imag)
                speeds[axis] = np.maximum(speeds[axis], speed)
        return speeds

    def _diffusivities(self, rhs: Expr, name: str) -> list[Array]:
        """One variable's diffusivity along each axis.

        If that depends on the state it is the greatest, since it may vanish with the variable.
        """
        found = []
        for axis in self.on_grid.geometry.axes:
            d = diffusivity(rhs, name, axis)
            each = [self._evaluate(d, values) for values in self._states(d, self.t)]
            found.append(np.array(max(map(np.max, each))) if d.depends & STATE else each[0])
        return found

    def drift_motions(self, t_end: float) -> list[Motion]:
        """How drift moves each variable that it carries, up to a time."""
        on_grid = self.on_grid
        motions = []
        for name, rhs in zip(on_grid.variables, on_grid.rhs, strict=True):
            each = [
                self._speeds(
                    _alone(rhs, term, on_grid.geometry),
                    name,
                    t_end,
                    term.args[1] if term.op == "taxis" else ZERO,
                )
                for term in advective_terms((rhs,))
                if term.op in DRIFTS
            ]
            if each:
                speeds = [sum(along, np.zeros(())) for along in zip(*each, strict=True)]
                motions.append(Motion(speeds, self._diffusivities(rhs, name), on_grid.spacing))
        return motions

    def warn_if_oscillating(self, t_end: float) -> None:
        """Warn if dx carries a variable that diffuses, at a cell Péclet number above 2."""
        on_grid = self.on_grid
        for name, rhs in zip(on_grid.variables, on_grid.rhs, strict=True):
            if all(e.op in DRIFTS for e in advective_terms((rhs,))):
                continue
            centred = substitute([rhs], dict.fromkeys(self.drifts, ZERO))[0]
            pairs = zip(
                self._speeds(centred, name, t_end), self._diffusivities(centred, name), strict=True
            )
            for axis, (v, d) in enumerate(pairs):
                peclet = float(np.max(np.where(d > 0, v * on_grid.spacing[axis] / d, 0)))
                cells = on_grid.shape[axis]
                if cells >= _LEAST_CELLS and _MOST_PECLET * (1 + 1e-9) < peclet < math.inf:
                    warn(_too_coarse(name, axis, peclet, cells), GridWarning)
                    return


def _too_coarse(name: str, axis: int, peclet: float, cells: int) -> str:
    needed = math.ceil(cells * peclet / _MOST_PECLET * (1 - 1e-9))
    along = AXES[axis]
    return (
        f"The cell Péclet number |v|*h/D of {name} is {peclet:.3g} along {along}. Above "
        f"{_MOST_PECLET} the centred difference d{along}(...) can oscillate and overshoot. Use at "
        f"least {needed} cells along {along}, or write -d{along}(v*{name}) as "
        f"drift({name}, {'0, ' * axis}v), which stays within bounds on any grid."
    )
