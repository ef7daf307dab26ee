"""Seasons, switches and brief pulses in time, by every method, with a grid and without."""

import numpy as np
import pytest
from scipy.integrate import quad

import rdcore as rd

GRID = rd.Grid(10, 10)
WAYS = {
    "no grid": {},
    "rosenbrock": dict(method="rosenbrock"),
    "grid": dict(grid=GRID),
    "adi": dict(grid=GRID, method="adi"),
    "rkc": dict(grid=GRID, method="rkc"),
    "rk3": dict(grid=GRID, method="rk3"),
    "spectral": dict(grid=GRID, method="spectral"),
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def final(rhs, initial, t_end, way, noise=None, **options):
    diffusion = "0.01*laplace(u) + " if "grid" in way else ""
    model = rd.Model(f"u' = {diffusion}{rhs}", noise=noise)
    return np.mean(rd.solve(model, {"u": initial}, t_end, **way, **options).final["u"])


def near(value, way):
    """Some tens of times the default rtol, which bounds the error of one step."""
    return pytest.approx(value, rel=5e-3 if "grid" in way else 1e-7)


@every_way
@pytest.mark.parametrize("save_at", [None, 201])
def test_a_seven_week_harvest(way, save_at):
    rhs = "0.5*u*(1 - u/100) - where(sin(2*pi*t) > 0.9, 2, 0)*u"
    opening = np.arcsin(0.9) / (2 * np.pi)
    inverse = 0.01  # 1/u obeys a linear equation in each season
    for rate, length in [(0.5, opening), (-1.5, 0.5 - 2 * opening), (0.5, 0.5 + opening)] * 200:
        inverse = 0.005 / rate + (inverse - 0.005 / rate) * np.exp(-rate * length)
    assert 1 / inverse == pytest.approx(45.653031, abs=1e-6)
    assert final(rhs, 100, 200, way, save_at=save_at) == near(1 / inverse, way)


@every_way
@pytest.mark.parametrize(
    ("rhs", "t_end", "exact"),
    [
        ("where(116 <= t < 117, 1, 0) - 0.002*u", 730, 500 * (np.exp(-1.226) - np.exp(-1.228))),
        ("where(t > 50, 1e6, 0) - u", 60, 1e6 * (1 - np.exp(-10))),
        ("where(t > 0, 1e6, 0) - u", 1, 1e6 * (1 - np.exp(-1))),
        ("max(0, 1 - abs(t - 333)/0.01)", 1e4, 0.01),
        ("where(sin(t) > 0, sin(t)^2.5, 0)", 20, quad(lambda s: np.sin(s) ** 2.5, 0, np.pi)[0] * 3
         + quad(lambda s: np.sin(s) ** 2.5, 0, 20 - 6 * np.pi)[0]),
        ("exp(-((t - 116.3)/0.1)^2)", 7300, 0.1 * np.sqrt(np.pi)),
        ("exp(-1e4*(t - 71)*(t - 71)) + 1e-3", 1000, 0.01 * np.sqrt(np.pi) + 1),
        ("1e-3 + tanh(50*(t - 400)) - tanh(50*(t - 400.5))", 1000, 2),
        ("1/(1 + (1e3*(t - 37))^4)", 1000, 1e-3 * np.pi / np.sqrt(2)),
        ("exp(-1e4*(1 + cos(t)))", 20 * np.pi,
         20 * quad(lambda s: np.exp(-2e4 * np.sin(s / 2) ** 2), 0, 0.2)[0]),
        ("sin(t)^2000", 10 * np.pi, 10 * np.pi * np.prod(1 - 1 / np.arange(2, 2001, 2))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_switches_kinks_and_brief_pulses(way, rhs, t_end, exact):
    assert final(rhs, 0, t_end, way) == near(exact, way)


@pytest.mark.parametrize("way", [{}, dict(grid=GRID)], ids=["no grid", "grid"])
@pytest.mark.parametrize("noise", [None, {"u": "1e-12*u"}], ids=["plain", "noisy"])
def test_fixed_steps_land_on_a_switch(way, noise):
    options = dict(method="euler", dt=0.3, seed=0)
    found = final("where(1.01 < t < 1.02, 100, 0)", 0, 3, way, noise, **options)
    assert found == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize("grid", [None, rd.Grid(2000, 2000)], ids=["no grid", "grid"])
def test_a_brief_spell_of_noise(grid):
    model = rd.Model("u' = 0", noise={"u": "where(1.01 < t < 1.02, 10, 0)"})
    if grid:
        ends = rd.solve(model, {"u": 0}, 3, grid=grid, dt=0.3, seed=0).final["u"]
    else:
        ends = rd.analysis.ensemble(model, {"u": 0}, 3, 2000, dt=0.3, seed=0).final["u"]
    assert ends.std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("method", ["auto", "adi", "rkc"])
def test_a_boundary_that_switches_on(method):
    grid = rd.Grid(1, 100, boundary={"x+": rd.Dirichlet("where(t > 50, 1, 0)")})
    sol = rd.solve(rd.Model("c' = laplace(c) - c"), {"c": 0}, 60, grid=grid, method=method)
    assert sol.final["c"].mean() == pytest.approx(np.tanh(1), rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "adi", "rkc"])
def test_brief_pulses_through_a_boundary_and_in_one_place(method):
    pulse = rd.Neumann("exp(-((t - 300)/0.1)^2)")
    grid = rd.Grid(10, 50, boundary={"x-": pulse})
    model = rd.Model("u' = laplace(u) + exp(-((t - 700)/0.1)^2 - (x - 5)^2)")
    sol = rd.solve(model, {"u": 0}, 1000, grid=grid, method=method)
    assert sol.final["u"].sum() * 0.2 == pytest.approx(0.1 * (np.sqrt(np.pi) + np.pi), rel=5e-3)


@pytest.mark.parametrize("way", [{}, dict(grid=GRID, rtol=1e-7)], ids=["no grid", "grid"])
def test_a_delay_carries_a_switch_on(way):
    """u is 1 after a brief input, and v then gathers it from one time unit later."""
    model = rd.Model("u' = where(20 < t < 20.01, 100, 0); v' = u(t - 1)")
    sol = rd.solve(model, {"u": "where(t < -0.5, 1, 0)", "v": 0}, 30, **way)
    np.testing.assert_allclose(sol.final["v"], 0.5 + 30 - 21.005, rtol=1e-5)


@every_way
def test_the_cost_follows_the_number_of_switches(way):
    model = rd.Model("u' = where(sin(2*pi*t) > 0.5, 1, 0) - u")
    ends = (100, 400) if way.get("method") == "spectral" else (1000, 4000)  # its restarts cost more
    few, many = (rd.solve(model, {"u": 0.3}, t_end, **way).stats for t_end in ends)
    assert many.evaluations < 4.1 * few.evaluations


@pytest.mark.parametrize(
    ("rhs", "gain"),
    [
        ("where(abs(t - onset) < 0.01, 50, 0)", 1),
        ("where(onset < t < onset + 0.02, 50*share, 0)", np.arange(10)),
        ("where(abs(t - 9.7*x) < 0.01, 50, 0)", 1),
        ("100*exp(-((t - onset)/0.01)^2)", np.sqrt(np.pi)),
        ("100*max(0, 1 - abs(t - onset)/0.01)", 1),
        ("where(sin((t - onset)*pi/25) > cos(pi/2500), 25, 0)", 1),
    ],
)
def test_a_brief_window_whose_time_differs_from_cell_to_cell(rhs, gain):
    arrays = {"onset": np.random.default_rng(1).uniform(1, 99, 10), "share": np.arange(10.0)}
    model = rd.Model(f"u' = {rhs}", {name: arrays[name] for name in arrays if name in rhs})
    u = rd.solve(model, {"u": 1}, 100, grid=GRID).final["u"]
    assert u == pytest.approx(1 + gain * np.ones(10), rel=2e-3)


@pytest.mark.parametrize("method", ["auto", "imex"])
def test_a_rate_too_fast_for_the_rounding_of_time_is_switched_on(method):
    """A quarter of all that c loses goes to a."""
    model = rd.Model("""
        k = where(t > 5, 1e14, 0)
        c' = laplace(c) + 1e-3*where(t > 5, 1, 0) - k*c
        a' = laplace(a) + 0.25*k*c
    """)
    sol = rd.solve(model, {"c": "1 + x", "a": 1}, 10, grid=rd.Grid(1, 16), method=method)
    assert sol.final["c"] == pytest.approx(1e-17, rel=1e-3, abs=0)
    assert sol.final["a"] == pytest.approx(1 + 0.25 * 1.505, rel=1e-4)
