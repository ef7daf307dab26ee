"""Say where and why a run on a grid failed."""

from __future__ import annotations

import numpy as np

from rdcore._checks import Array
from rdcore._core import native
from rdcore._methods.base import Request
from rdcore._setting import Setting
from rdcore.errors import SolverError


def _cause(status: str, has_exploded: bool, request: Request, has_moved: bool) -> str:
    if has_exploded and request.dt is None:
        return "The solution grows without bound: check the equations, or stop at an earlier t_end."
    if has_exploded:
        return (
            "Either the solution grows without bound, or the step is too large for it: if a "
            "smaller dt fails at the same time, it is the equations."
        )
    if status == "stalled":
        return (
            "Its rate is singular there, or keeps switching. Smooth the switch, loosen rtol or "
            "atol, or give a fixed dt."
        )
    return (
        "Look for a division by zero, or a root, power or logarithm of a negative number, and "
        "guard it with where(...) or max(...)."
    ) + (" A smaller dt may also avoid it." if has_moved and request.dt else "")


def explain(
    status: str, stepper: native.Stepper, setting: Setting, request: Request, sizes: Array
) -> SolverError:
    """`sizes` holds the variables' largest magnitudes at the start."""
    suspect, before = setting.layout.fields(stepper.suspect), setting.layout.fields(stepper.state)
    if status == "stalled":
        index = stepper.suspect_field
        flat = np.argmax(np.abs(suspect[index] - before[index]))
        what = "needed steps too short to take"
    else:
        index, flat = divmod(np.argmax(~np.isfinite(suspect)), suspect[0].size)
        what = f"became {suspect[index].flat[flat]}"
    cell = tuple(int(i) for i in np.unravel_index(flat, setting.shape))
    names, t = setting.variables, stepper.t_suspect
    there = [float(field[cell]) for field in before]
    values = ", ".join(f"{name} = {v:.4g}" for name, v in zip(names[:8], there, strict=False))
    has_exploded = max(map(abs, there)) > 1e5 * max(sizes.max(), 1)
    error = SolverError(
        f"{names[index]} {what} at t = {t:.8g}{f' in cell {cell}' if cell else ''}, a step after "
        f"{values}. {_cause(status, has_exploded, request, stepper.t > request.t0)} The frames so "
        "far are in this error's .solution."
    )
    error.t, error.variable, error.cell = t, names[index], cell
    return error
