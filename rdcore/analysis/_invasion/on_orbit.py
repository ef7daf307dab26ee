"""Invaders against a periodic resident: the Floquet exponent of their own equations.

The fundamental matrix Φ' = A(t) Φ is integrated beside the residents for one period T, and the
growth rate is log ρ(Φ)/T. So that nothing overflows, Φ keeps its size and the logarithm of its
growth is a further variable. Invaders may shift the time of a switch or an impulse, but while they
are absent their rates are zero on both sides, so their block of its saltation matrix adds nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._language.calculus import has_as_factor, well_mixed
from rdcore._language.expr import ZERO, Expr, const, dot, leaf, node, substitute, walk
from rdcore._language.numeric import bind, evaluate
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics
from rdcore.analysis._invasion.equations import (
    DECAY,
    NEGLIGIBLE,
    WEIGHT,
    Invaders,
    Update,
    coefficients,
    with_any_kernels,
)
from rdcore.analysis._invasion.linearised import Linearised, Members, largest_is_one
from rdcore.analysis._invasion.resident import Resident
from rdcore.errors import ModelError
from rdcore.model import parsed

_RTOL = 1e-12
_SAMPLES = 1009  # over a period
_CLOSED = 1e-6  # the gap of an orbit, relative to the largest value of each variable
_UNDERFLOW = 1e-300
# An impulse that a condition fires may come a rounding error before or after a period ends. So the
# period that is measured begins this far round the orbit.
_PHASE = 0.381966


def _extended(invaders: Invaders, members: Members, axis: int | None) -> Dynamics:
    """The residents, then the rows of Φ for some of the invaders, then the logarithm of growth."""
    names = [invaders.variables[i] for i in members]
    n = len(names)
    phi = [leaf("var", f"rare {i} {j}") for i in range(n) for j in range(n)]
    log = leaf("var", "rare growth")

    def times_phi(update: Update) -> list[Expr]:
        own = [update[i] for i in members]
        entries = invaders.rare(coefficients(own, names, axis, invaders.lattice)[1])
        if invaders.is_map or update is not invaders.updates[0]:  # a factor of zero must be exact
            sizes = (node("abs", each) for each in with_any_kernels(entries))
            tests = [node("lt", size, const(NEGLIGIBLE)) for size in sizes]
            entries = [node("where", a, ZERO, b) for a, b in zip(tests, entries, strict=True)]
        return [dot(entries[i * n : (i + 1) * n], phi[j::n]) for i in range(n) for j in range(n)]

    def alone(roots: Sequence[Expr]) -> list[Expr]:
        return invaders.absent(well_mixed(roots))

    rhs, *effects = map(alone, invaders.updates_of(invaders.residents))
    change, *jumps = map(times_phi, invaders.updates)
    if invaders.is_map:
        size = node("sqrt", dot(change, change) + _UNDERFLOW)
        own = [*(each / size for each in change), log + node("log", size)]
    else:
        rate = dot(phi, change) / (dot(phi, phi) + _UNDERFLOW)
        own = [*(each - rate * entry for each, entry in zip(change, phi, strict=True)), rate]
    impulses = [
        replace(each, effect=(*effect, *jump, log), event_function=alone([each.event_function])[0])
        for each, effect, jump in zip(parsed(invaders.model).impulses, effects, jumps, strict=True)
    ]
    return Dynamics(
        variables=(*invaders.residents, *(each.value for each in (*phi, log))),
        rhs=(*rhs, *own),
        impulses=tuple(impulses),
        is_map=invaders.is_map,
        keeps_sign=(*map(has_as_factor, rhs, invaders.residents), *[False] * len(own)),
    )


def _compilable(dynamics: Dynamics) -> tuple[Dynamics, dict[str, Expr]]:
    """The same with a parameter for each transform of a kernel, and what those stand for."""
    found = (each for each in walk(dynamics.rhs) if each.op == "transform")
    transforms = {f"transform {k}": each for k, each in enumerate(found)}
    stand_ins = {each: leaf("param", name) for name, each in transforms.items()}
    return replace(dynamics, rhs=tuple(substitute(dynamics.rhs, stand_ins))), transforms


class OnOrbit(Linearised):
    """Periodic coefficients. `state` is the resident at the time `t0`, when a period begins."""

    accuracy = 1e-9

    def __init__(self, invaders: Invaders, resident: Resident) -> None:
        assert resident.period
        self.invaders = invaders
        self.period = resident.period
        self.state = resident.state
        self.t0 = resident.t0
        self._dynamics: dict[tuple[Members, int | None], tuple[Dynamics, dict[str, Expr]]] = {}
        if resident.is_free and invaders.model.impulses:
            self.state = self._run((), self.t0 + _PHASE * self.period).finals[0, :-1].copy()
        count = int(self.period) if invaders.is_map else _SAMPLES
        times = self.t0 + np.arange(count) * (self.period / count)
        run = self._run((), self.t0 + self.period, times=times)
        frames = run.frames[0, :-1].copy()
        self._require_closed(run.finals[0, :-1], np.abs(frames).max(axis=1))
        names = (leaf("var", name) for name in invaders.residents)
        values = {**dict(zip(names, frames, strict=True)), leaf("time"): times}
        super().__init__(invaders, invaders.samples(values, count))

    def _require_closed(self, end: Array, sizes: Array) -> None:
        is_open = np.abs(end - self.state) > _CLOSED * sizes + 1e-13 * sizes.max(initial=0)
        if is_open.any():
            k = np.argmax(is_open)
            raise ModelError(
                f"The resident is no periodic orbit of this model: in a time of {self.period:.8g}, "
                f"{self.invaders.residents[k]} goes from {self.state[k]:.8g} to {end[k]:.8g}. If "
                "it belongs to other parameters, pass its .state instead."
            )

    def _run(
        self,
        members: Members,
        t_end: float,
        decay: float = 0,
        axis: int = 0,
        weight: float = 1,
        times: Sequence[float] | Array = (),
    ) -> native.Integrator:
        key = members, axis if decay else None
        if key not in self._dynamics:
            self._dynamics[key] = _compilable(_extended(self.invaders, *key))
        dynamics, transforms = self._dynamics[key]
        params = self.invaders.params | {DECAY.value: float(decay), WEIGHT.value: float(weight)}
        factors = evaluate(list(transforms.values()), bind("param", params))
        params |= {name: float(each) for name, each in zip(transforms, factors, strict=True)}
        initial = np.concatenate([self.state, np.eye(len(members)).ravel(), [0]])
        job = jobs.Job(dynamics, params, initial[None], self.t0, t_end, rtol=_RTOL)
        job.times = np.array(times, dtype=float)
        job.atol = np.append(np.zeros(len(initial) - 1), _RTOL)
        integrator = jobs.run(job)
        if integrator.outcome(0).end in jobs.FAILURES:
            raise jobs.find_failure(job, integrator).error(has_solution=False)
        return integrator

    def _monodromy(
        self, members: Members, decay: float = 0, axis: int = 0, weight: float = 1
    ) -> tuple[Array, float]:
        """Φ after one period, as a matrix and the logarithm of a factor."""
        end = self._run(members, self.t0 + self.period, decay, axis, weight).finals[0]
        return end[len(self.state) : -1].reshape(len(members), -1).copy(), float(end[-1])

    def exponents(
        self, members: Members, decay: float = 0, axis: int = 0, weight: float = 1
    ) -> Array:
        """The real parts of all the Floquet exponents."""
        matrix, log = self._monodromy(members, decay, axis, weight)
        with np.errstate(divide="ignore"):
            return np.asarray((np.log(np.abs(np.linalg.eigvals(matrix))) + log) / self.period)

    def growth(self, members: Members, decay: float = 0, axis: int = 0, weight: float = 1) -> float:
        return float(self.exponents(members, decay, axis, weight).max())

    def profile(self, growth_rate: float) -> Array:
        values, vectors = np.linalg.eig(self._monodromy(self.everyone)[0])
        # If all breed at one age, several multipliers are equally large. One of them is positive.
        return largest_is_one(vectors[:, np.argmax(np.abs(values) + 1e-6 * values.real)])

    def uncertainty(self) -> float:
        return self.accuracy * (self.rate + 1 / self.period)

    def links(self) -> NDArray[np.bool_]:
        # A short season may lie between two samples.
        return super().links() | (np.abs(self._monodromy(self.everyone)[0]) > NEGLIGIBLE)
