"""The kernel for the rounding errors that src_c/ode/scales.c allows for."""

from __future__ import annotations

import functools

from rdcore._compile.jit import make_kernel
from rdcore._compile.tape import record
from rdcore._core import native
from rdcore._language.expr import STATE, TIME, ZERO, Expr, is_uniform, substitute
from rdcore._language.uncertainty import uncertainties
from rdcore._ode.history import SLOTS, loads


@functools.lru_cache(maxsize=64)  # a model that proves stiff asks again
def rounding_kernel(
    rhs: tuple[Expr, ...], variables: tuple[str, ...], inputs: tuple[Expr, ...]
) -> tuple[native.Kernel | None, dict[Expr, int]]:
    """The kernel, and the scalars that it reads. It runs too seldom to be worth machine code."""
    places = loads(variables, inputs)
    # A load counts as varying, so the inputs that are constant take their places last.
    varying = {e: load for e, load in places.items() if e.depends & (STATE | TIME)}
    errors = uncertainties(substitute(rhs, varying))
    hoisted: dict[Expr, int] = {}
    if all(error is ZERO for error in errors):
        return None, hoisted
    roots = substitute(errors, {e: load for e, load in places.items() if e not in varying})
    return make_kernel(record(roots, is_uniform, hoisted, dict(SLOTS)), None), hoisted
