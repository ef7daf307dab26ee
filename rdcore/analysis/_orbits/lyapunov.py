"""Lyapunov exponents, by the QR method.

Perturbations Y with Y' = J Y are factored as Y = Q R, and λᵢ = lim log(Rᵢᵢ)/t. A map is factored at
each step (Benettin, Galgani, Giorgilli and Strelcyn 1980, Meccanica 15, 9-20), and a flow
continuously (Dieci, Russell and Van Vleck 1997, SIAM Journal on Numerical Analysis 34, 402-423).
"""

from __future__ import annotations

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.progress import Progress, ProgressBar
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.initial import initial_state
from rdcore._run.options import checked_rtol, iterations
from rdcore._run.tolerances import RTOL_WITHOUT_GRID
from rdcore.analysis._orbits.variational import QR_PERIOD, with_growth
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model, require_model

_ORTHONORMALISATIONS = 100  # in a run of a flow, to undo the drift of Q


def lyapunov(
    model: Model,
    initial: Initial,
    t_end: float,
    *,
    transient: float | None = None,
    rtol: float | None = None,
    progress: Progress = "auto",
) -> Array:
    """Compute the Lyapunov exponents, the rates at which nearby orbits separate.

    A positive one means chaos. Perturbations follow the exact variational equations, through
    impulses too. A direction that an impulse or a map sends to zero has the exponent ``-inf``.

    Parameters
    ----------
    model : Model
        A model without delays or noise. It is run without a grid.
    initial : mapping
        The initial condition of each variable.
    t_end : float
        The length of the run. The error of the result falls as 1/t_end on a periodic orbit, and as
        1/√t_end in chaos.
    transient : float, optional
        The time that is left out at the start; by default a tenth of `t_end`.
    rtol : float, default 1e-9
        The relative tolerance of each step.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.

    Returns
    -------
    array
        The exponents per unit time, largest first. There is one for each variable, and one for each
        earlier value that a map reads.

    Examples
    --------
    >>> logistic = rd.Model("x[n+1] = 2.5*x[n]*(1 - x[n])")
    >>> exponents = rd.analysis.lyapunov(logistic, {"x": 0.3}, 1000)
    >>> print(f"{exponents[0]:.4f}")
    -0.6931
    """
    require_model(model)
    dynamics = dynamics_of(model)
    t_end = checks.positive(t_end, "t_end")
    if transient is None:
        transient = t_end // 10 if dynamics.is_map else t_end / 10
    transient = checks.number(transient, "transient")
    if not 0 <= transient < t_end:
        raise ModelError(f"transient must lie between 0 and t_end, not at {transient:g}.")
    times = iterations([transient], 0.0, t_end) if dynamics.is_map else np.array([transient])

    n = len(dynamics.variables)
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]  # along no special axis
    states = np.array([[*initial_state(model, dynamics, initial, 0), *frame.ravel(), *[0] * n]])
    params = {**model.params, QR_PERIOD: t_end / _ORTHONORMALISATIONS}
    job = jobs.Job(with_growth(dynamics), params, states, 0, t_end, times=times)
    job.rtol = checked_rtol(rtol, RTOL_WITHOUT_GRID)
    job.atol = np.concatenate([np.zeros(n), np.full(n * n + n, 100 * job.rtol)])
    bar = ProgressBar(progress, 0, t_end)
    try:
        integrator = jobs.run(job, lambda done: bar(done * t_end))
        bar(t_end)
    finally:
        bar.close()

    outcome = integrator.outcome(0)
    final = integrator.finals[0]
    if outcome.end == "terminal":
        raise ModelError(f"A terminal impulse ended the run at t = {outcome.t:g}. Leave it out.")
    if outcome.end != "time":
        raise jobs.find_failure(job, integrator).error(has_solution=False)
    exponents = (final[-n:] - integrator.frames[0, -n:, 0]) / (t_end - transient)
    has_collapsed = ~final[n:-n].reshape(n, n).any(axis=1)
    return np.sort(np.where(has_collapsed, -np.inf, exponents))[::-1]
