"""Run the paths of an ensemble, in batches."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdcore._base import machine
from rdcore._base.checks import Array
from rdcore._base.progress import ProgressBar
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.initial import attach_history, initial_state
from rdcore._run.definitions import States
from rdcore._run.signs import NegativeDensityCheck
from rdcore.analysis._statistics.summary import BATCH, Summary
from rdcore.model import Model


def _run_batch(job: jobs.Job, bar: ProgressBar) -> tuple[Array, Array, Array]:
    """The frames, as (paths, variables, times), the final states, and the times of those."""
    members = len(job.initial_states)
    integrator = jobs.run(job, lambda done: bar(job.first_path + round(done * members)))
    failed = integrator.members_that_ended(*jobs.FAILURES)
    if failed:
        member = failed[0]
        preface = f"Path {job.first_path + member} failed, which would bias the rest: "
        raise jobs.find_failure(job, integrator, member).error(preface, has_solution=False)
    ends = np.full(members, job.t_end)
    for member in integrator.members_that_ended("terminal"):
        ends[member] = integrator.outcome(member).t
        later = slice(integrator.outcome(member).frames, None)
        integrator.frames[member, :, later] = integrator.finals[member, :, None]
    return integrator.frames, integrator.finals, ends


def run_paths(
    model: Model, times: Array, paths: int, seed: int, recipe: Mapping[str, Any], name: str = ""
) -> tuple[Summary, Array]:
    """The statistics and the last values of the variables or, given its name, of a definition."""
    dynamics = dynamics_of(model, delays=True, noise=True)
    initial = recipe["initial"]
    t0, t_end = recipe["span"]
    n = len(model.variables)
    columns = 1 if name else n
    held = min(paths, BATCH) * (5 + (paths // BATCH).bit_length()) * len(times)
    machine.require_memory(8.0 * n * (held + paths), "The statistics", "Save fewer, with save_at.")

    state = initial_state(model, dynamics, initial, t0)
    starts = np.array([state])
    job = jobs.Job(dynamics, model.params, starts, t0, t_end, recipe["method"], times=times)
    job.dt = recipe["dt"]
    job.seed = seed
    job.swept = {}
    job.threads = recipe["threads"]
    summary = Summary(columns * len(times))
    finals = np.empty((paths, columns))
    bar = ProgressBar(recipe["progress"], 0, paths, "paths")
    try:
        for first in range(0, paths, BATCH):
            count = min(BATCH, paths - first)
            batch = replace(job, initial_states=np.tile(state, (count, 1)), first_path=first)
            attach_history(model, initial, batch)
            frames, last, ends = _run_batch(batch, bar)
            if name:
                reached = np.minimum(times, ends[:, None])
                frames = States(model, None, reached, frames.swapaxes(0, 1))[name]
                last = States(model, None, ends, last.T)[name][:, None]
            finals[first : first + count] = last
            summary.add(frames.reshape(count, -1).T.copy())
        bar(paths)
    finally:
        bar.close()
    if not name:
        NegativeDensityCheck(model, starts[0]).check(finals.min(axis=0), finals.T, t_end)
    return summary, finals
