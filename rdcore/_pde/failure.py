"""Find the variable and the cell in which a run on a grid failed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.calculus import well_mixed
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind
from rdcore._run.failure import Failure
from rdcore._run.options import Options
from rdcore._space.model_on_grid import ModelOnGrid

_NUDGES = (0, -1e-12, 1e-12, -1e-6, 1e-6, -1e-3, 1e-3, -0.1, 0.1)  # of each variable's size

_MAY_BE_THE_MODES = (
    "Too few modes can cause this too, and so can the errors that method='spectral' spreads to "
    "cells near zero. See whether method='auto', by stencils, fails at the same time."
)


def locate_largest(scores: Array) -> tuple[int, tuple[int, ...]]:
    """The variable and the cell of the first largest entry in (variables, *grid.shape)."""
    index, *cell = (int(i) for i in np.unravel_index(np.argmax(scores), scores.shape))
    return index, tuple(cell)


def find_failure(
    status: str, stepper: native.Stepper, on_grid: ModelOnGrid, options: Options, sizes: Array
) -> Failure:
    """Describe why a stepper stopped. `sizes` holds each variable's largest initial magnitude."""
    last_good = on_grid.layout.fields(stepper.state)
    became = None
    if status in ("too stiff", "hovering"):
        t = stepper.t
        index, cell = locate_largest(np.abs(last_good))
    else:
        t = stepper.t_failed
        failed_state = on_grid.layout.fields(stepper.failed_state)
        if status == "stalled":
            index = stepper.worst_field
            _, cell = locate_largest(np.abs(failed_state[index] - last_good[index])[None])
        else:
            index, cell = locate_largest(~np.isfinite(failed_state))
            became = float(failed_state[index][cell])
    return Failure(
        kind=status,
        t=t,
        names=on_grid.variables,
        state=[float(field[cell]) for field in last_good],
        variable=on_grid.variables[index],
        cell=cell,
        is_network=bool(on_grid.couplings),
        became=became,
        initial_size=float(sizes.max()),
        has_fixed_steps=options.dt is not None and not on_grid.is_map,
        is_map=on_grid.is_map,
        rtol=options.rtol,
        t0=options.t0,
    )


def _nearest_singularity(
    on_grid: ModelOnGrid, state: Array, t: float
) -> tuple[int, tuple[int, ...]]:
    """The variable and the cell whose reactions are closest to not being finite, or the largest."""
    reactions = well_mixed(on_grid.rhs)
    for nudge in _NUDGES:
        nudged = [field + nudge * np.abs(field).max() for field in state]
        values = bind("var", dict(zip(on_grid.variables, nudged, strict=True))) | {leaf("time"): t}
        rates = [np.broadcast_to(on_grid.evaluate(e, values), on_grid.shape) for e in reactions]
        if not np.isfinite(rates).all():
            return locate_largest(~np.isfinite(rates))
    return locate_largest(np.abs(state))


def find_spectral_failure(
    status: str, stepper: native.Stepper, on_grid: ModelOnGrid, options: Options, sizes: Array
) -> Failure:
    """The same for modes. A transform takes a NaN to every cell, so its place tells nothing."""
    failure = find_failure(status, stepper, on_grid, options, sizes)
    if status == "not finite":
        last_good = on_grid.layout.fields(stepper.state)
        with np.errstate(all="ignore"):
            index, cell = _nearest_singularity(on_grid, last_good, failure.t)
        state = [float(field[cell]) for field in last_good]
        failure = replace(failure, variable=on_grid.variables[index], cell=cell, state=state)
    return replace(failure, other_cause=_MAY_BE_THE_MODES)
