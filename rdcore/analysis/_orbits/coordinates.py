"""The coordinates in which orbits are solved for, and what the model keeps along them.

A positive density is taken by its logarithm. Newton's method then cannot turn it negative, and
a trough of 1e-16 is found to as many digits as a peak. A species that is absent is no unknown.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._language.numeric import bind, evaluate
from rdcore._ode.dynamics import dynamics_of
from rdcore._run.signs import densities
from rdcore.analysis._totals import Totals, totals_of
from rdcore.model import Model

Flags = NDArray[np.bool_]

_PROBES = 32  # states beside the orbit, at which a variable is tried at zero
_LEAST_SCALE = 1e-6  # of the largest: a signed variable that is smaller may be mere rounding


@dataclass(frozen=True, eq=False)
class Coordinates:
    """y = ln(x/scale) or x/scale, for the variables that are present."""

    scales: Array
    is_log: Flags
    is_present: Flags

    def of(self, states: Array) -> Array:
        scaled = states / self.scales
        return np.where(self.is_log, np.log(scaled), scaled)[..., self.is_present]

    def states(self, y: Array) -> Array:
        scaled = np.zeros((*y.shape[:-1], len(self.scales)))
        scaled[..., self.is_present] = y
        return np.asarray(self.scales * np.where(self.is_log, np.exp(scaled), scaled))

    def slopes(self, states: Array) -> Array:
        """dx/dy, for every variable."""
        return np.where(self.is_log, states, self.scales)

    def sizes(self, y: Array) -> Array:
        """What changes of y, which has a row for each point of an orbit, are measured against."""
        own = np.where(self.is_log[self.is_present], np.abs(y), np.abs(y).max(axis=0))
        return np.maximum(own, 1)


class Invariants:
    """The totals that a model conserves, and the variables that keep their sign or stay zero.

    `trials` has typical values of a parameter that will be varied.
    """

    def __init__(self, model: Model, trials: Sequence[Mapping[str, float]] = ()) -> None:
        self.dynamics = dynamics_of(model)
        variables = self.dynamics.variables
        self._trials: list[Mapping[str, Any]] = [{**model.params, **t} for t in trials or [{}]]
        if variables == model.variables:
            self.totals = totals_of(model, trials)
        else:  # a map with earlier values keeps no sum of the present ones alone
            self.totals = Totals(variables, np.empty((0, len(variables))))
        found = densities(model, set(model.variables))
        for name, rhs in zip(variables, self.dynamics.rhs, strict=True):
            if name not in model.variables and rhs.value in found:
                found.add(name)
        self._may_be_density = np.isin(variables, list(found)) | self.dynamics.keeps_sign

    def _updates_at_zero(self, nodes: Array, is_zero: Flags) -> Array:
        """Each variable's rates and values after impulses, with some variables set to zero."""
        dynamics = self.dynamics
        generator = np.random.default_rng(0)
        states = generator.choice(nodes, _PROBES) * generator.uniform(0.9, 1, (_PROBES, 1))
        values = bind("var", dict(zip(dynamics.variables, (states * ~is_zero).T, strict=True)))
        values[leaf("time")] = 10 ** generator.uniform(-2, 3, _PROBES)
        roots = [*dynamics.rhs, *(e for impulse in dynamics.impulses for e in impulse.effect)]
        rows = [e for each in self._trials for e in evaluate(roots, values | bind("param", each))]
        table = np.array([np.broadcast_to(row, _PROBES) for row in rows])
        return np.hstack(list(table.reshape(-1, len(is_zero), _PROBES)))

    def absent(self, nodes: Array, candidates: Flags) -> Flags:
        """Those of the candidates that stay zero, once they all are."""
        while candidates.any():
            staying = candidates & ~self._updates_at_zero(nodes, candidates).any(axis=1)
            if np.array_equal(staying, candidates):
                break
            candidates = staying
        return candidates

    def densities(self, nodes: Array) -> Flags:
        """The variables that are not negative at these states, and cannot become so."""
        found = self._may_be_density & (nodes >= 0).all(axis=0)
        for index in np.flatnonzero(found):
            updates = self._updates_at_zero(nodes, np.arange(len(found)) == index)[index]
            found[index] = not (updates < 0).any()
        return np.asarray(found)

    def coordinates(self, nodes: Array, largest: Array, *, uses_logs: bool = True) -> Coordinates:
        """For an orbit through these states, on which the variables reach these sizes."""
        is_density = self.densities(nodes)
        overall = largest.max() or 1.0
        scales = np.where(is_density, largest, np.maximum(largest, _LEAST_SCALE * overall))
        is_log = is_density & (nodes > 0).all(axis=0) & uses_logs
        is_absent = self.absent(nodes, np.asarray(~nodes.any(axis=0)))
        return Coordinates(np.where(largest > 0, scales, overall), is_log, ~is_absent)
