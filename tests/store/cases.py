"""Runs that between them use everything that a store has to hold."""

import numpy as np

import rdcore as rd

MASK = np.tri(12, 14, 8, dtype=bool)
FIELD = np.linspace(1, 2, 12 * 14).reshape(12, 14)
BOUNDARY = {
    "u": {"x-": rd.Dirichlet("0.5 + 0.1*sin(t)"), "y": rd.Robin(1, 2, 0.5)},
    "v": rd.Neumann(0.1),
}
IMPULSES = [rd.Impulse({"u": "0.9*u"}, every="T", phase=0.1), rd.Impulse({"v": 0.3}, at=[0, 1.234])]
DELAYED = "u' = laplace(u) + r*u*(1 - u(t - 0.37)) - u*v; v' = 2*laplace(v) + v*(u - 0.4)"
INITIAL = {"u": "0.5 + 0.1*cos(x + t)", "v": FIELD / 4}
TABLES = dict(
    rain=rd.Table([0, 0.4, 1.1], [0.1, 2, 0.5], kind="step", period=1.7),
    loss=rd.Table(np.linspace(0, 3, 13), np.linspace(0, 3, 13) ** 2, kind="cubic"),
)


def on_grid(noise=None, **options):
    model = rd.Model(DELAYED, dict(r=FIELD, T=0.7), impulses=IMPULSES, noise=noise)
    grid = rd.Grid((6, 7), (12, 14), origin=(-1, 2), boundary=BOUNDARY, mask=MASK)
    return dict(model=model, initial=INITIAL, t_end=3, grid=grid, save_at=9, **options)


def in_time(text, t_end, impulses=(), noise=None, **options):
    model = rd.Model(text, dict(T=0.7), impulses=impulses, noise=noise)
    initial = dict.fromkeys(model.variables, "0.5 + 0.1*cos(t)")
    return dict(model=model, initial=initial, t_end=t_end, **{"save_at": 501, **options})


def front(**options):
    model = rd.Model("u' = div((0.1 + u)*grad(u)) + u*(1 - u)")
    grid = rd.Grid(20, 64)
    return dict(model=model, initial={"u": "exp(-x^2)"}, t_end=90, grid=grid, save_at=7, **options)


def by_modes(**options):
    """A pattern with a switch in time, impulses, a mean, and a species with a fixed side."""
    model = rd.Model(
        """
        u' = div((1 + v)*grad(u)) + r*u*(1 - mean(u)) - u*v
        v' = 2*laplace(v) + v*(u - where(sin(3*t) > 0, 0.4, 0.6))
        """,
        dict(r=1 + np.cos(np.pi * (np.arange(12)[:, None] + 0.5) / 12) / 2, T=0.7),
        impulses=[IMPULSES[0], rd.Impulse({"v": "2*v"}, at=[0, 1.234])],
    )
    grid = rd.Grid((6, 7), (12, 14), boundary={"v": {"y-": rd.Dirichlet(0)}})
    initial = {"u": "0.5 + 0.1*cos(pi*x/3)", "v": "sin(pi*y/14)/4"}
    return dict(model=model, initial=initial, t_end=3, grid=grid, save_at=9, **options)


CYCLE = "u' = 3*u*(1 - u(t - 0.9)) - u*v; v' = v*(u - 0.4 - v)"
RESET = rd.Impulse({"v": "v/2"}, when="u > 1.2")
SPRAYED = rd.Model(
    "u' = laplace(u) + 3*u*(1 - u(t - 0.2))",
    impulses=rd.Impulse({"u": "u/2"}, when="mean(u) > 0.4"),
)
LEAKY = rd.Grid(20, 64, mask=np.arange(64) < 60, boundary={"mask": rd.Neumann("-u*mean(u)")})
CASES = {
    "euler": on_grid(method="euler", dt=0.011),
    "adi": on_grid(method="adi"),
    "rkc": on_grid(method="rkc"),
    "rk3": on_grid(method="rk3"),
    "threshold": front() | dict(model=SPRAYED),
    "threshold by euler": front(method="euler", dt=0.0011) | dict(model=SPRAYED, grid=LEAKY),
    "spectral": by_modes(method="spectral"),
    "spectral steps": by_modes(method="spectral", dt=0.037),
    "spectral steady": front(method="spectral", until_steady=True)
    | dict(initial={"u": "0.5 + 0.4*cos(pi*x/20)"}),
    "grid noise": on_grid({"u": "0.1*u"}, dt=0.011, seed=5),
    "steady": front(method="adi", until_steady=True),
    "neutral": in_time("v' = -u(t - 0.4); u = v + u(t - 0.4)/3", 2, save_at=9),
    "delay": in_time(CYCLE, 9000, [IMPULSES[0], RESET]),
    "noise": in_time(CYCLE, 6000, IMPULSES, {"u": "0.1*u"}, dt=0.0037, seed=5),
    "plain noise": in_time("u' = -u", 9000, noise={"u": 1}, dt=0.0013, seed=1),
    "extinctions": in_time("u' = 0.3 - u", 6000, noise={"u": "sqrt(u)"}, dt=0.0023, seed=1),
    "empty cells": on_grid({"u": "sqrt(u)"}, dt=0.011, seed=5),
    "seasons": in_time("u' = where(sin(t) > 0.5, 1, 0) + exp(-50*cos(t)^2) - u", 3e4),
    "seasons on a grid": front() | dict(model=rd.Model("u' = laplace(u) + max(sin(t), 0) - u")),
    "river": front()
    | dict(
        model=rd.Model("u' = drift(u, 0.1 + u) + u*(1 - u)"),
        grid=rd.Grid(20, 64, boundary={"x-": rd.Dirichlet(0.1), "x+": rd.Outflow()}),
    ),
    "sliding": in_time("H = where(u > 0.5 + 0.4*sin(t), u, 0); u' = u*(1 - u) - H; C' = H", 3e4),
    "steady without a grid": in_time("u' = v; v' = -u - v/300", 1e6, rtol=1e-14, until_steady=True),
    "tables": in_time("u' = 1", 8e3) | dict(model=rd.Model("u' = rain(t) - loss(u)", TABLES)),
    "tables on a grid": front()
    | dict(model=rd.Model("u' = laplace(u) + rain(t) - loss(u)", TABLES)),
    "plain euler": in_time(CYCLE, 6000, IMPULSES, method="euler", dt=0.0037),
    "stiff": in_time("u' = v; v' = 300*(1 - u^2)*v - u", 1.2e5),
    "kernel": front()
    | dict(model=rd.Model("k(d) = exp(-d)/2; u' = convolve(k, u) - u + u*(1 - u)")),
    "map on a grid": front()
    | dict(model=rd.Model("u[n+1] = (u + laplace(u)/50)*exp(1.2*(1 - u[n-1]))")),
    "map": in_time("u[n+1] = 3.9*u[n-1]*(1 - u[n-1])", 6_000_000),
}


def assert_same(a, b):
    for name in ("t_final", "is_steady", "is_finished", "seed"):
        assert getattr(a, name) == getattr(b, name)
    assert (a.stats.steps, a.stats.method) == (b.stats.steps, b.stats.method)
    np.testing.assert_array_equal(a.t, b.t)
    np.testing.assert_array_equal(a.error, b.error)
    np.testing.assert_array_equal(a.events.t, b.events.t)
    np.testing.assert_array_equal(a.events.impulse, b.events.impulse)
    for name in a.variables:
        np.testing.assert_array_equal(a[name], b[name])
        np.testing.assert_array_equal(a.final[name], b.final[name])
        np.testing.assert_array_equal(a.events.before[name], b.events.before[name])
        np.testing.assert_array_equal(a.events.after[name], b.events.after[name])
