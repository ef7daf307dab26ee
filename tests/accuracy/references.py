"""Converged solutions by NumPy and SciPy alone. Each is a function of the times and coordinates."""

import functools

import numpy as np
from scipy import fft, sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline


def integrated(rates, start, times, method="DOP853", rtol=1e-12, **options):
    """The states of an ODE from t = 0, with the times along the last axis."""
    options = {"atol": 1e-3 * rtol, **options}
    found = solve_ivp(rates, (0, times[-1]), start, method, times, rtol=rtol, **options)
    assert found.success
    return found.y


def remembered(truth):
    """A truth in 1D for several problems, worked out once."""
    once = functools.cache(lambda times, at: truth(np.array(times), np.array(at)))
    return lambda times, at: once(tuple(times), tuple(at))


def by_cosines(rates, start, length, cells=64):
    """Zero flux in 1D. `rates(t, x, u, laplace)` and `start(x)` give a row for each variable."""

    def truth(times, at):
        x = (np.arange(cells) + 0.5) * length / cells
        k = np.arange(cells) * np.pi / length

        def laplace(u):
            return fft.idct(-(k**2) * fft.dct(u))

        def flat(t, y):
            return np.ravel(rates(t, x, y.reshape(-1, cells), laplace))

        states = integrated(flat, np.ravel(start(x)), times, "LSODA", 1e-8)
        modes = fft.dct(states.T.reshape(len(times), -1, cells)) / cells
        modes[..., 0] /= 2
        return (modes @ np.cos(np.outer(k, at))).swapaxes(0, 1)

    return truth


def cosine_series(values, length):
    """The function of x that has these values at the centres of equal cells."""
    modes = fft.dct(values) / len(values)
    modes[0] /= 2
    return lambda x: modes @ np.cos(np.outer(np.arange(len(values)) * np.pi / length, x))


def by_volumes(flux, reaction, start, length, cells=1000):
    """Zero flux in 1D, on very many cells. `flux(x, u, slope)` is taken at the inner faces."""

    def truth(times, at):
        h = length / cells
        x = (np.arange(cells) + 0.5) * h

        def flat(t, y):
            u = y.reshape(cells, -1).T
            inner = flux(x[1:] - h / 2, (u[:, 1:] + u[:, :-1]) / 2, np.diff(u) / h)
            return (reaction(t, x, u) - np.diff(inner, prepend=0, append=0) / h).T.ravel()

        first = np.array(start(x), dtype=float)
        band = 2 * len(first) - 1
        options = dict(lband=band, uband=band, atol=1e-13)
        states = integrated(flat, first.T.ravel(), times, "LSODA", 1e-7, **options)
        frames = CubicSpline(x, states.reshape(cells, len(first), -1))(at).transpose(1, 2, 0)
        frames[:, times == 0] = np.array(start(at))[:, None]  # a spline would ring at a step
        return frames

    return truth


def heat_in_habitat(mask, start, parts):
    """Diffusion on the unit square, in a mask whose cells are each divided into odd parts."""

    def truth(times, *_):
        inside = np.kron(mask, np.ones((parts, parts))).astype(bool)
        n = len(inside)
        step = sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n))
        faces = sparse.vstack([sparse.kron(step, sparse.eye(n)), sparse.kron(sparse.eye(n), step)])
        faces = faces.tocsr()[:, inside.ravel()]
        faces = faces[faces @ np.ones(inside.sum()) == 0]
        stiffness = (faces.T @ faces * n**2).tocsc()
        x = (np.arange(n) + 0.5) / n
        first = np.broadcast_to(start(x[:, None], x), (n, n))[inside]
        frames = np.zeros((len(times), n, n))
        for frame, t in zip(frames, times, strict=True):
            frame[inside] = _decayed(stiffness, first, t)
        return [frames[:, parts // 2 :: parts, parts // 2 :: parts]]

    return truth


def _decayed(stiffness, u, t):
    """exp(-tA)u, from 20 and 40 implicit steps and Richardson's extrapolation."""
    found = []
    for steps in (20, 40):
        system = sparse.identity(len(u), format="csc") + stiffness * (t / steps)
        factors = sparse.linalg.splu(system, permc_spec="MMD_AT_PLUS_A")
        state = u
        for _ in range(steps):
            state = factors.solve(state)
        found.append(state)
    return 2 * found[1] - found[0]


def delayed_decay(t, rate=1.0, delay=1.0):
    """The solution of u' = -rate·u(t - delay) from a history of one."""
    terms = [np.ones_like(t)]
    factorial = 1.0
    for k in range(1, int(np.max(t) / delay) + 2):
        factorial *= k
        terms.append((-rate * np.maximum(t - (k - 1) * delay, 0)) ** k / factorial)
    return sum(terms)


def moving_source(times, x):
    """The solution of u' = u″/20 - u + (x < 0.3 + t/5) from zero, on the unit interval."""
    t = times[:, None]
    k = np.pi * np.arange(1, 2000)
    rate = 1 + k**2 / 20
    phases = np.exp(0.3j * k) * (np.exp(0.2j * k * t) - np.exp(-rate * t))
    modes = 2 / k * (phases / (rate + 0.2j * k)).imag
    return [0.1 * (1 - np.exp(-t)) + 0.2 * t + modes @ np.cos(np.outer(k, x))]
