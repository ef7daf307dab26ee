"""Refinement of a grid by dividing its cells, for the methods with stencils."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._accuracy import refine
from rdcore._accuracy.limits import ROUNDING, require_affordable, require_progress
from rdcore._accuracy.patterns import pattern_wavenumber
from rdcore._accuracy.sharpness import misplacement, sampling_of, switches_in_space
from rdcore._accuracy.trials import (
    Estimate,
    Ladder,
    OutOfReach,
    Setting,
    Shape,
    Trial,
    Trials,
    estimate,
)
from rdcore._base.checks import Array
from rdcore._language.expr import TIME, leaf
from rdcore._run.options import Call
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import SolverError
from rdcore.initial import by_variable

_LOOSEST_RTOL = 3e-4
_LEAST_RTOL = 1e-11
_TIME_ORDER = 2 / 3  # the error of a run goes as this power of rtol
_TIME_SHARE = 0.3  # of the accuracy
_TIGHTENING = (8, 1000)  # the least and the most, in one refinement
_FINER = (1.5, 3.0)  # likewise for the cells along an axis
_NEXT_GRID = 16  # its work over the first one's, at most
_AIM = 0.7  # of the accuracy, so that a prediction seldom just fails

_ASSUMED_ORDER = 1.5  # in space, until three grids show it
_ORDERS = np.linspace(0.5, 2, 31)
_SAFETY = 1.2
_LARGEST_RATIO = 0.8  # of two runs' errors, at which their difference still shows something
_CELLS_TO_A_WAVELENGTH = 4


class StencilTrials(Trials):
    """Runs on grids whose cells are the call's own, each divided into equal parts."""

    def shape_at(self, parts: int) -> Shape:
        return tuple(parts * cells for cells in self.shape)

    def _parts(self, shape: Shape) -> Shape:
        return tuple(fine // own for fine, own in zip(shape, self.shape, strict=True))

    def to_own_cells(self, values: Array, field: int) -> Array:
        if not values.size:
            return np.empty((0, *self.shape))
        return refine.at_centres(values, self._parts(values.shape[-len(self.shape) :]))

    def _divided(self, values: Array, shape: Shape) -> Array:
        if shape == self.shape:
            return values
        wraps = [self.on_grid.geometry.wraps(axis) for axis in self.on_grid.geometry.axes]
        return refine.divided(values, self._parts(shape), self.on_grid.mask, wraps)

    def _moved(self, shape: Shape, initial: dict[str, Any]) -> Call:
        mask = self.on_grid.mask
        for axis, count in enumerate(self._parts(shape)):
            mask = None if mask is None else mask.repeat(count, axis)
        return self.regridded(
            self.grid_of(shape, mask), initial, lambda v, _: self._divided(v, shape)
        )

    def _start(self, given: Any, field: int, shape: Shape) -> Any:
        """One variable's initial condition. A jump in a text is averaged over each cell.

        Sampled at the centres, it would move by part of a cell, and alike on several grids.
        """
        if not isinstance(given, str):
            return self._divided(self.initial[field], shape) if np.ndim(given) else given
        start = self.on_grid.expression(given, "The initial condition")
        if start.depends & TIME or not switches_in_space([start]):
            return given
        parts = sampling_of(shape)
        finer = self._moved(tuple(parts * cells for cells in shape), {})
        on_grid = ModelOnGrid(finer.model, finer.grid)
        values = on_grid.evaluate(start, {leaf("time"): self.call.options.t0})
        return refine.averaged(np.broadcast_to(values, on_grid.shape), (parts,) * len(shape))

    def on_shape(self, shape: Shape) -> Call:
        names = self.on_grid.variables
        given = by_variable(self.call.initial, names, "The initial condition")
        starts = (self._start(each, field, shape) for field, each in enumerate(given))
        return self._moved(shape, dict(zip(names, starts, strict=True)))

    def least_parts(self, states: Array) -> int:
        """Those with which the cells can hold any pattern that these states would grow."""
        options = self.call.options
        k = pattern_wavenumber(self.on_grid, states, options.t0, options.span)
        return math.ceil(max(1, _CELLS_TO_A_WAVELENGTH * k * max(self.on_grid.spacing) / math.tau))


def _first_run(trials: StencilTrials, parts: int, rtol: float) -> tuple[Trial, int]:
    try:
        return trials.run(Setting(trials.call.method, trials.shape_at(parts), rtol)), parts
    except SolverError:  # the grid or the tolerance may be to blame
        setting = Setting(trials.call.method, trials.shape_at(2 * parts), rtol / 10)
        return trials.run(setting), 2 * parts


def _converged_in_time(trials: Trials, first: Trial, accuracy: float) -> Estimate:
    """A run on the first grid whose error in time is small, or as small as it will get."""
    coarse = first
    estimates: list[Estimate] = []
    tightening: float = _TIGHTENING[0]
    while True:
        rtol = max(_LEAST_RTOL, coarse.setting.rtol / tightening)
        fine = trials.run_finer(replace(coarse.setting, rtol=rtol), coarse)
        ratio = min(_LARGEST_RATIO, 1.5 * (rtol / coarse.setting.rtol) ** _TIME_ORDER)
        estimates.append(estimate(fine, trials.difference(coarse, fine), ratio))
        excess = estimates[-1].worst / (_TIME_SHARE * accuracy)
        if excess <= 1 or rtol == _LEAST_RTOL:
            return estimates[-1]
        tightening = float(np.clip((excess / _AIM) ** (1 / _TIME_ORDER), *_TIGHTENING))
        try:
            require_progress(estimates)
            require_affordable(first, fine, fine.setting.shape, _NEXT_GRID * tightening ** (1 / 3))
        except OutOfReach:
            return estimates[-1]
        coarse = fine


def _observed_order(parts: list[int], differences: list[float]) -> float:
    """The order p at which errors of parts⁻ᵖ would give the last two differences."""
    if len(differences) < 2 or not differences[-1] * differences[-2]:
        return _ASSUMED_ORDER
    a, b, c = (count**-_ORDERS for count in parts[-3:])
    misfits = np.log((a - b) / (b - c) * differences[-1] / differences[-2])
    return float(_ORDERS[np.abs(misfits).argmin()])


def by_stencils(trials: StencilTrials, accuracy: float) -> Ladder:
    """First the tolerance on the coarsest grid, where that is cheap, and then the cells."""
    rtol = float(
        np.clip(0.3 * accuracy ** (1 / _TIME_ORDER), _TIGHTENING[1] * _LEAST_RTOL, _LOOSEST_RTOL)
    )
    first, count = _first_run(trials, trials.least_parts(trials.initial[:, None]), rtol)
    coarse, time_errors = _converged_in_time(trials, first, accuracy)
    parts = [count]
    count = max(2 * count, trials.least_parts(trials.on_own_cells(coarse.states)))
    differences: list[float] = []
    estimates: list[Estimate] = []
    while True:
        # The error in time falls too, and so is part of the difference.
        finer = count / parts[-1]
        rtol = max(_LEAST_RTOL, coarse.setting.rtol / finer**1.5)
        setting = replace(coarse.setting, shape=trials.shape_at(count), rtol=rtol)
        fine = trials.run(setting)
        parts.append(count)
        difference = trials.difference(coarse, fine)
        differences.append(float(difference.max()))
        order = _observed_order(parts, differences)
        ratio = _SAFETY * finer**-order
        before, after = (misplacement(trials, each.setting.shape) for each in (coarse, fine))
        if after:
            ratio = max(ratio, after / before if before else 1)
        time_errors = time_errors * (rtol / coarse.setting.rtol) ** (_TIME_ORDER / 2)
        in_space = estimate(fine, difference, min(ratio, _LARGEST_RATIO))
        errors = in_space.errors + np.resize(time_errors, len(difference))
        if after and ratio > _LARGEST_RATIO:  # both runs put an edge in the same wrong place
            errors = np.maximum(errors, estimates[-1].errors if estimates else 2 * accuracy)
        estimates.append(Estimate(fine, errors))
        yield estimates[-1]

        require_progress(estimates)
        if rtol == _LEAST_RTOL and time_errors.max() > accuracy:
            raise OutOfReach(ROUNDING)
        finer = float(np.clip((estimates[-1].worst / (_AIM * accuracy)) ** (1 / order), *_FINER))
        count = _affordable_parts(trials, first, fine, count, finer)
        coarse = fine


def _affordable_parts(
    trials: StencilTrials, first: Trial, last: Trial, parts: int, finer: float
) -> int:
    """The parts of the next run: so many times finer or, if that costs too much, the least."""
    count = math.ceil(finer * parts)
    try:
        require_affordable(first, last, trials.shape_at(count), (count / parts) ** 1.5)
    except OutOfReach:
        if finer == _FINER[0]:
            raise
        return _affordable_parts(trials, first, last, parts, _FINER[0])
    return count
