"""Explicit Euler, u <- u + dt F(t, u), at a fixed step. The stepper is src_c/euler.c."""

from __future__ import annotations

import math

from rdcore._compile.program import WEIGHTS, Formulas
from rdcore._language.expr import leaf
from rdcore._methods.base import Method, Request
from rdcore._setting import Setting
from rdcore._stability import Linearisation
from rdcore.errors import ModelError


def _formulas(setting: Setting) -> Formulas:
    pairs = zip(setting.variables, setting.rates, strict=True)
    return (tuple(leaf("var", name) + WEIGHTS[0] * rate for name, rate in pairs),)


def _rounded_down(value: float) -> str:
    """Four digits that are safe to type back in."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.floor(value / unit * (1 + 1e-12)) * unit:.4g}"


def _check(setting: Setting, request: Request, linearisation: Linearisation) -> None:
    diffusion, with_reactions = linearisation.euler_limits()
    limit = min(diffusion, with_reactions)
    if request.dt is None:
        bound = f", at most {_rounded_down(limit)} here" if math.isfinite(limit) else ""
        raise ModelError(
            f"method='euler' needs a step dt{bound}. Or leave out method, to have the steps "
            "chosen for you."
        )
    if min(request.dt, request.t_end - request.t0) <= limit * (1 + 1e-9):
        return
    cause = "the reactions at the start"
    if math.isfinite(diffusion):
        cause = "diffusion on this grid"
        if limit < diffusion * (1 - 1e-9):
            cause += f" ({_rounded_down(diffusion)} alone) with the reactions at the start"
    raise ModelError(
        f"dt = {request.dt:g} is past the stability limit of explicit Euler, "
        f"{_rounded_down(limit)}, which is set by {cause}. Use a smaller dt, or method='rkc' or "
        "'adi', for which diffusion sets no limit."
    )


EULER = Method("euler", _formulas, _check)
