"""Dynamics compiled for the integrator. Members of an ensemble take the place of cells."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdcore._compile.algebra import is_uniform
from rdcore._compile.jit import Target, make_kernel
from rdcore._compile.optimise import optimise
from rdcore._compile.tape import OUTPUT, record
from rdcore._core import native
from rdcore._language.calculus import gradients
from rdcore._language.expr import Expr, const, fold, leaf, node, rebuild, substitute
from rdcore._language.stencils import CENTRE, Load
from rdcore._ode.dynamics import Dynamics


def _with_quick_powers(old: Expr, args: list[Expr]) -> Expr:
    if not args:
        return old
    return node("quick pow", *args) if old.op == "pow" else rebuild(old, args)


class Kernels:
    """What `rd_ode` of src_c/ode.h calls. `swept` names the parameters that differ by member."""

    def __init__(
        self,
        dynamics: Dynamics,
        swept: tuple[str, ...] | None,
        target: Target | None,
        is_stiff: bool,
    ) -> None:
        inputs = [leaf("time"), *(leaf("param", name) for name in swept or ())]
        states = [leaf("var", name) for name in dynamics.variables]
        self._loads = {e: leaf("load", Load("state", 0, i, CENTRE)) for i, e in enumerate(states)}
        self._loads |= {e: leaf("load", Load("base", 0, i, CENTRE)) for i, e in enumerate(inputs)}
        self._hoisted: dict[Expr, int] = {}

        # A rate is one long chain of dependent operations, so four vectors go through it abreast.
        one = target and replace(target, width=1)
        wide = one if swept is None else target and replace(target, width=4 * target.width)
        self.kind = "llvm" if target else "evaluator"
        self.jumps = dynamics.jumps
        self.keeps_sign = np.array(dynamics.keeps_sign, dtype=np.int32)
        self.rate = self._kernel(dynamics.rates, wide)
        self.effects = [self._kernel(jump.effect, one) for jump in self.jumps]
        self.jacobian = self.triggers = None
        if is_stiff:
            rows = gradients(dynamics.rates, dynamics.variables)
            self.jacobian = self._kernel(
                [entry for row in rows for entry in row], one if swept is None else target
            )
        if any(jump.kind == "when" for jump in self.jumps):
            values = [jump.trigger if jump.kind == "when" else const(-1) for jump in self.jumps]
            self.triggers = self._kernel(values, one)

        params: dict[Expr, int] = {}
        prologue = record(list(self._hoisted), lambda e: not e.args, params, {})
        self.prologue, self.n_scalars = make_kernel(prologue, None), len(self._hoisted)
        self.params = [e.value for e in params]

    def _kernel(self, outputs: Sequence[Expr], target: Target | None) -> native.Kernel:
        slots = {OUTPUT: 0, ("state", 0, 0, 0): 1, ("base", 0, 0, 0): 2}
        roots = optimise(substitute(outputs, self._loads))
        if target and target.width > 1:  # 13 digits are more than any tolerance asks of a rate
            roots = fold(roots, _with_quick_powers, is_uniform)
        return make_kernel(record(roots, is_uniform, self._hoisted, slots), target)


compile_dynamics = functools.lru_cache(maxsize=64)(Kernels)
