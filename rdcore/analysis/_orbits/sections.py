"""Poincaré sections of an ensemble: after each impulse, each step of a map, or each maximum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks, machine
from rdcore._base.checks import Array
from rdcore._base.progress import Progress, ProgressBar
from rdcore._language.tokens import plain_name
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import Dynamics
from rdcore._ode.initial import attach_history
from rdcore._run.options import checked_rtol
from rdcore._run.tolerances import RTOL_WITHOUT_GRID
from rdcore.analysis._orbits.variational import with_maxima
from rdcore.errors import ModelError
from rdcore.model import Model

FOREVER = 1e15  # a member that stops cycling reaches this time in a few steps
_MOST_CYCLES = 1e14
_LONG_WAIT = 20_000  # steps without a maximum, after which a variable may be standing still
_STILL = 100  # tolerances
_UNLIKE = 1e-5  # relative to a variable's largest size

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Sampling:
    """How many cycles to discard and to keep, and how to run them."""

    transient: int
    keep: int
    rtol: float = RTOL_WITHOUT_GRID
    threads: int | None = None
    progress: Progress = False

    @classmethod
    def checked(
        cls, transient: Any, keep: Any, rtol: Any, threads: Any, progress: Progress
    ) -> Sampling:
        skipped = 0
        if checks.number(transient, "transient") != 0:
            skipped = checks.count(transient, "transient")
        if skipped > _MOST_CYCLES:
            raise ModelError(f"transient counts cycles, and {skipped:g} is too many.")
        return cls(
            skipped,
            checks.count(keep, "keep"),
            checked_rtol(rtol, RTOL_WITHOUT_GRID),
            threads,
            progress,
        )


@dataclass(frozen=True)
class Samples:
    """The times and the states at which each member crossed the section."""

    t: Array  # (members, keep)
    states: Array  # (members, keep, variables of the dynamics); NaN for a member that failed
    largest: Array  # (members, variables): the size that each reached in the whole run of a flow
    has_stopped: NDArray[np.bool_]  # it ceased to cycle, and its last state fills the samples
    failures: dict[int, str]

    def take(self, members: Indices, found: Samples, is_taken: NDArray[np.bool_]) -> None:
        """Replace the samples of some members by those that another run of them has found."""
        for name in ("t", "states", "largest", "has_stopped"):
            getattr(self, name)[members[is_taken]] = getattr(found, name)[is_taken]
        for index in np.flatnonzero(is_taken).tolist():
            self.failures.pop(int(members[index]), None)
            if index in found.failures:
                self.failures[int(members[index])] = found.failures[index]


def is_flow(dynamics: Dynamics) -> bool:
    return not dynamics.impulses and not dynamics.is_map


@dataclass(frozen=True)
class _Ensemble:
    """What is to be sampled."""

    dynamics: Dynamics
    params: Mapping[str, Any]
    initial_states: Array
    sampling: Sampling
    swept: Mapping[str, Array] | None
    history: tuple[Model, Any] | None

    def run(self, members: Indices, maxima_of: int, most_steps: int) -> tuple[Samples, Indices]:
        """The samples of some members, and which of those took over `most_steps` for one."""
        dynamics = self.dynamics
        sampling = self.sampling
        sampled = with_maxima(dynamics, maxima_of) if is_flow(dynamics) else dynamics
        job = jobs.Job(sampled, self.params, self.initial_states[members], 0, FOREVER)
        job.swept = self.swept and {name: each[members] for name, each in self.swept.items()}
        job.rtol = sampling.rtol
        job.skip = sampling.transient
        job.keep = sampling.keep
        job.most_steps_to_section = most_steps
        job.threads = sampling.threads
        if self.history:
            attach_history(*self.history, job)
        bar = ProgressBar(sampling.progress, 0, len(members), "members")
        try:
            integrator = jobs.run(job, lambda done: bar(round(done * len(members))))
            bar(len(members))
        finally:
            bar.close()

        table = integrator.sections
        has_stopped = np.zeros(len(members), dtype=bool)
        failures = {}
        for member in integrator.members_that_ended("time", "terminal"):
            table[member] = [integrator.outcome(member).t, *integrator.finals[member]]
            has_stopped[member] = True
        for member in integrator.members_that_ended(*jobs.FAILURES):
            table[member] = np.nan
            failures[member] = jobs.find_failure(job, integrator, member).message
        samples = Samples(table[..., 0], table[..., 1:], integrator.largest, has_stopped, failures)
        return samples, np.array(integrator.members_that_ended("no section"), dtype=np.intp)


def _is_constant(values: Array, largest: Array, rtol: float) -> NDArray[np.bool_]:
    """Whether each row of values is constant, or has died out beside the largest in its run."""
    sizes = np.abs(values).max(axis=1)
    return np.asarray((np.ptp(values, axis=1) <= _STILL * rtol * sizes) | (sizes <= rtol * largest))


def _may_be_rounding(samples: Samples, index: int, rtol: float) -> NDArray[np.bool_]:
    """Whether a variable's maxima are all alike though they fall on unlike states."""
    others_vary = np.any(np.ptp(samples.states, axis=1) > _UNLIKE * samples.largest, axis=1)
    is_constant = _is_constant(samples.states[..., index], samples.largest[:, index], rtol)
    return np.asarray(others_vary & is_constant)


def _sample_flow(ensemble: _Ensemble, index: int) -> Samples:
    """Sample at the maxima of one variable or, where that stands still, of the next that does not.

    A variable that stands still has no maxima, or only those that rounding makes.
    """
    members, n = ensemble.initial_states.shape
    rtol = ensemble.sampling.rtol
    samples, waiting = ensemble.run(np.arange(members), index, _LONG_WAIT)
    doubtful = np.union1d(waiting, np.flatnonzero(_may_be_rounding(samples, index, rtol)))
    for other in range(n):
        if other == index or not len(doubtful):
            continue
        found, _ = ensemble.run(doubtful, other, _LONG_WAIT)
        values = found.states[..., index]
        known = np.where(
            np.isin(doubtful, waiting), values[:, 0], samples.states[doubtful, 0, index]
        )
        is_still = _is_constant(np.column_stack([known, values]), found.largest[:, index], rtol)
        is_better = is_still & ~_may_be_rounding(found, other, rtol)
        samples.take(doubtful, found, is_better)
        doubtful = doubtful[~is_better]
    waiting = np.intersect1d(waiting, doubtful)
    if len(waiting):
        found, _ = ensemble.run(waiting, index, jobs.MOST_STEPS_TO_SECTION)
        samples.take(waiting, found, np.ones(len(waiting), dtype=bool))
    return samples


def sample(
    dynamics: Dynamics,
    params: Mapping[str, Any],
    initial_states: Array,
    sampling: Sampling,
    swept: Mapping[str, Array] | None = None,
    maxima_of: int = 0,
    history: tuple[Model, Any] | None = None,
) -> Samples:
    """Run each member, and sample it once a cycle.

    A flow is sampled at the maxima of variable number `maxima_of`. If that stands still while
    others cycle, as on a threshold or after extinction, another serves. `history` is the model and
    its initial condition, if that may be a function of time.
    """
    if dynamics.impulses and dynamics.impulses[0].kind == "at":
        raise ModelError(
            "Cycles are counted by the model's first impulse, which must recur: give it every= or "
            "when=, or put one that does first."
        )
    members, n = initial_states.shape
    machine.require_memory(24.0 * members * sampling.keep * (n + 1), "The samples", "Keep fewer.")
    ensemble = _Ensemble(dynamics, params, initial_states, sampling, swept, history)
    if is_flow(dynamics):
        return _sample_flow(ensemble, maxima_of)
    return ensemble.run(np.arange(members), maxima_of, jobs.MOST_STEPS_TO_SECTION)[0]


def axes(over: Any, model: Model, *, of: str) -> dict[str, Array]:
    """The lists of a sweep, by the name of a parameter or of a variable."""
    if not isinstance(over, Mapping) or not over:
        raise ModelError(f"over must map {of}s to lists of values, not {over!r:.60}.")
    result = {}
    for typed, values in over.items():
        name = plain_name(str(typed))
        array = checks.real_array(values, f"The values of {typed}")
        if array.ndim != 1 or not array.size:
            raise ModelError(f"The values of {name} must be a list with at least one number.")
        checks.require_finite(array, f"A value of {name}")
        if of == "parameter":
            model.with_params({name: array[0]})  # refuses a name that would have no effect
        elif name not in model.variables:
            raise ModelError(
                f"There is no variable {name!r}. {checks.choices(name, model.variables)}"
            )
        result[name] = array.copy()
    machine.require_memory(
        400.0 * np.prod([float(len(each)) for each in result.values()]),
        "The sweep",
        "Use fewer values.",
    )
    return result


def product(lists: Mapping[str, Array]) -> dict[str, Array]:
    """Every combination, with the last name running fastest."""
    meshes = np.meshgrid(*lists.values(), indexing="ij")
    return {name: mesh.ravel() for name, mesh in zip(lists, meshes, strict=True)}


def by_index(failures: Mapping[int, str], shape: tuple[int, ...]) -> dict[Any, str]:
    """Keys that index the result: a number for one axis, a tuple for several."""
    if len(shape) == 1:
        return dict(failures)
    return {tuple(map(int, np.unravel_index(k, shape))): reason for k, reason in failures.items()}
