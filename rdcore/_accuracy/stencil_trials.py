"""Runs of the methods with stencils, on grids whose cells are the call's own, each divided."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rdcore._accuracy import refine
from rdcore._accuracy.patterns import pattern_wavenumber
from rdcore._accuracy.sharpness import switches_in_space
from rdcore._accuracy.step_starts import averaged_at_steps
from rdcore._accuracy.trials import Engine, Shape, Trials
from rdcore._base.checks import Array
from rdcore._language.expr import TIME
from rdcore._run.options import Call
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.grid import subdivided
from rdcore.initial import by_variable

_CELLS_TO_A_WAVELENGTH = 4


class StencilTrials(Trials):
    """An array stands for a parabola in each cell."""

    def __init__(self, call: Call, engine: Engine) -> None:
        super().__init__(call, engine)
        self._last: Call | None = None  # several runs in a row are on the same cells

    def shape_at(self, parts: int) -> Shape:
        return tuple(parts * cells for cells in self.shape)

    def parts_of(self, shape: Shape) -> Shape:
        return tuple(fine // own for fine, own in zip(shape, self.shape, strict=True))

    def to_own_cells(self, values: Array, field: int) -> Array:
        if not values.size:
            return np.empty((0, *self.shape))
        shape = values.shape[-len(self.shape) :]
        if shape == self.shape:
            return values
        return refine.at_centres(values, self.parts_of(shape), self.on_grid.mask)

    def _divided(self, values: Array, shape: Shape) -> Array:
        if shape == self.shape:
            return values
        geometry = self.on_grid.geometry
        wraps = [geometry.wraps(axis) for axis in geometry.axes]
        return refine.divided(values, self.parts_of(shape), self.on_grid.mask, wraps)

    def _start(self, given: Any, field: int, call: Call) -> Any:
        """One variable's initial condition on the grid of `call`."""
        assert call.grid is not None
        if not isinstance(given, str):
            return self._divided(self.initial[field], call.grid.shape) if np.ndim(given) else given
        text = self.on_grid.expression(given, "The initial condition")
        has_steps = switches_in_space([text])
        if text.depends & TIME or not (has_steps or call.grid.mask is not None):
            return given
        on_grid = ModelOnGrid(call.model, call.grid)
        values = averaged_at_steps(on_grid, text) if has_steps else on_grid.evaluate(text)
        # A text may hold only within a curved shore, beyond which the mask's corners reach.
        whole = refine.repeated(self.initial[field], self.parts_of(call.grid.shape))
        return np.where(np.isfinite(values), values, whole)

    def on_shape(self, shape: Shape) -> Call:
        if self._last is None or self._last.grid is None or self._last.grid.shape != shape:
            self._last = self._moved(shape)
        return self._last

    def _moved(self, shape: Shape) -> Call:
        assert self.call.grid is not None
        grid = subdivided(self.call.grid, self.parts_of(shape))
        call = self.regridded(grid, {}, lambda values, _: self._divided(values, shape))
        names = self.on_grid.variables
        given = by_variable(self.call.initial, names, "The initial condition")
        call.initial = {name: self._start(given[k], k, call) for k, name in enumerate(names)}
        return call

    def least_parts(self, states: Array) -> int:
        """Those with which the cells show the texts, and any pattern that these states grow."""
        options = self.call.options
        k = pattern_wavenumber(self.on_grid, states, options.t0, options.span)
        for_pattern = _CELLS_TO_A_WAVELENGTH * k * max(self.on_grid.spacing) / math.tau
        for_texts = np.divide(self.least_shape, self.shape).max()
        return math.ceil(max(for_pattern, for_texts))
