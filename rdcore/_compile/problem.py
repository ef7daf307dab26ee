"""Compiled programs joined with the numbers of one run: all that a stepper is built from."""

from __future__ import annotations

import math

import numpy as np

from rdcore._compile.jit import choose_target
from rdcore._compile.program import Formulas, compile_formulas, reads_time
from rdcore._language.expr import Expr
from rdcore._language.stencils import MASK, axes_of
from rdcore._setting import Setting


class Problem:
    def __init__(self, setting: Setting, formulas: Formulas) -> None:
        target, geometry = choose_target(), setting.geometry
        compiled = compile_formulas(formulas, geometry, target)
        self.kernel = "llvm" if target else "evaluator"
        self.programs, self.means, self.cost = compiled.programs, compiled.means, compiled.cost
        self.is_autonomous = not reads_time(formulas, geometry)
        self.layout, self.fields = setting.layout, len(setting.variables)

        means: dict[Expr, float] = {}
        for name, operand in compiled.fixed_means.items():
            means[name] = float(setting.habitat(setting.evaluate(operand, means)).mean())
        values = setting.values | means
        self.scalars = np.array([values[e] if e.op == "param" else 0.0 for e in compiled.scalars])
        self.arrays = [
            self.layout.store(setting.evaluate(e, means), axes_of(e, geometry))
            for e in compiled.arrays
        ]
        if setting.mask is None:
            self.mask, self.habitat_cells = None, math.prod(setting.shape)
        else:
            self.mask = self.arrays[compiled.arrays.index(MASK)]
            self.habitat_cells = int(np.count_nonzero(setting.mask))
