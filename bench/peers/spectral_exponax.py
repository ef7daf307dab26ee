"""exponax's ETDRK4 in float64, as one compiled scan that stays in Fourier space."""

from __future__ import annotations

from collections.abc import Callable

import exponax
import jax
import jax.numpy as jnp
import numpy as np

from bench.peers.spectral_models import split
from bench.true_error_problems import Problem

jax.config.update("jax_enable_x64", True)


def prepare(
    problem: Problem, cells: int, steps: int, dealias: float | None
) -> Callable[[], np.ndarray]:
    """`dealias` is the share of the modes that the reaction sees and feeds; None is all.

    The steppers that come with exponax always dealias, so this one is derived as they are.
    """
    model = split(problem)

    class Reaction(exponax.nonlin_fun.BaseNonlinearFun):
        def __call__(self, modes: jax.Array) -> jax.Array:
            return self.fft(jnp.stack(model.reaction(*self.ifft(modes))))

    class Stepper(exponax.BaseStepper):
        def _build_linear_operator(self, derivative: jax.Array) -> jax.Array:
            laplace = exponax.spectral.build_laplace_operator(derivative)
            return jnp.concatenate(model.linear(-laplace))

        def _build_nonlinear_fun(self, derivative: jax.Array) -> Reaction:
            return Reaction(problem.ndim, cells, dealiasing_fraction=dealias)

    # exponax has its points at the cells' corners, but a shift changes nothing on a torus.
    start = jnp.asarray(problem.sample_start(cells))
    dt = problem.t_end / steps
    stepper = Stepper(problem.ndim, problem.side, cells, dt, num_channels=len(start), order=4)

    def march(fields: jax.Array) -> jax.Array:
        modes = exponax.fft(fields, num_spatial_dims=problem.ndim)
        modes = exponax.repeat(stepper.step_fourier, steps)(modes)
        return exponax.ifft(modes, num_spatial_dims=problem.ndim, num_points=cells)

    compiled = jax.jit(march).lower(start).compile()
    return lambda: np.asarray(compiled(start))
