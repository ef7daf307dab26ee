"""Roots and real powers of a density that an implicit step may leave just below zero."""

from __future__ import annotations

import numpy as np

from rdcore._compile.program import Formulas
from rdcore._language.calculus import has_as_factor
from rdcore._language.expr import Expr, leaf, walk
from rdcore._language.functions import is_root
from rdcore._run.signs import densities
from rdcore._space.drift import with_clipped_roots
from rdcore._space.step_limits import Linearisation

_NEAR_ZERO = 1e-3  # as a fraction of a density's largest value


def with_safe_powers(formulas: Formulas, linearisation: Linearisation) -> Formulas:
    """The formulas with u^p as max(u, 0)^p, for each density u that starts at zero somewhere.

    A step reaches every cell, and its error, however small, may be negative where u is zero.
    """
    on_grid = linearisation.on_grid
    if not any(map(is_root, walk(on_grid.rhs))):
        return formulas
    starts = {name: linearisation.values[leaf("var", name)] for name in on_grid.variables}
    margins = {name: _NEAR_ZERO * np.max(values) for name, values in starts.items()}
    vanishing = {name for name in starts if abs(np.min(starts[name])) <= margins[name]}
    if not vanishing:
        return formulas
    non_negative = {name for name in starts if np.min(starts[name]) >= -margins[name]}
    vanishing &= densities(on_grid.model, non_negative)

    def may_vanish(base: Expr) -> bool:
        return any(has_as_factor(base, name) for name in vanishing)

    return tuple(tuple(with_clipped_roots(program, may_vanish)) for program in formulas)
