"""A barrier holds however it is spelt."""

import numpy as np
import pytest

import rdcore as rd

GRID = rd.Grid(2, 20)
X = GRID.coords[0]
OPEN = np.where((X > 1) & (X < 1.1), 0.0, 1.0)
START = {"u": "where(x < 1, 1, 0)"}


def run(term, grid=GRID, **options):
    params = {"D0": 0.5 * OPEN, "D1": 2 * OPEN, "m": OPEN} if grid is GRID else {}
    used = {name: value for name, value in params.items() if f"{name}*" in term}
    return rd.solve(rd.Model(f"u' = {term}", used), START, 2, grid=grid, **options).final["u"]


@pytest.mark.parametrize(
    "term",
    [
        "div(where(1 < x < 1.1, 0, 1 + u)*grad(u))",
        "div((D0*1 + D1*u)*grad(u))",
        "div(D0*grad(u) + D1*u*grad(u))",
        "div(max(0, 1 + u - where(1 < x < 1.1, 10, 0))*grad(u))",
        "div(log(1 + m*(1 + u))*grad(u))",
        "div((1 + u - (1 + u)*exp(-((x - 1.05)/0.05)^20))*grad(u))",
        "div(where(1 < x < 1.1 and t < 5, 0, 1 + u)*grad(u))",
        "dx(where(1 < x < 1.1, 0, 1 + u)*dx(u))",
        "dx(where(1 < x < 1.1, 0, (1 + u)*dx(u)))",
    ],
)
def test_a_fence_holds(term):
    u = run(term)
    assert np.all(u[X > 1] == 0)
    assert u[X < 1] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("method", ["rkc", "adi", "rk3", "euler"])
def test_a_fence_holds_by_every_method_in_two_dimensions(method):
    grid = rd.Grid((2, 1), (20, 4))
    dt = 5e-4 if method == "euler" else None
    u = run("div(where(1 < x < 1.1, 0, 1 + u*y)*grad(u))", grid, method=method, dt=dt)
    assert np.all(u[X > 1] == 0)


def test_a_thin_membrane_passes_what_its_resistance_allows():
    """At rest, u + u²/2 falls in proportion to the resistance ∫dx/D that has been crossed."""
    grid = rd.Grid(2, 20, boundary={"x-": rd.Dirichlet(1), "x+": rd.Dirichlet(0)})
    model = rd.Model("u' = div(where(1 < x < 1.1, 0.01 + 0.01*u, 1 + u)*grad(u))")
    u = rd.solve(model, START, 40, grid=grid, rtol=1e-6).final["u"]
    resistance = 1.9 + 0.1 / 0.01
    assert (u + u**2 / 2)[15] == pytest.approx(1.5 * (2 - X[15]) / resistance, rel=1e-4)


@pytest.mark.parametrize("c", ["u", "where(1.8 < x < 1.9, 0, u)"])
def test_a_front_still_moves_into_empty_ground(c):
    u = run(f"div({c}*grad(u))")
    assert u[15] > 0.4
    assert u.sum() == pytest.approx(10, rel=1e-12)


WALLED = {"u": "where(x < 1, 1 + x, 0)", "w": 1 - OPEN}


@pytest.mark.parametrize(
    "text",
    [
        "div(where(w > 0.5, 0, 1)*grad(u)); w' = 0",
        "div(where(w > 0.5, 0, 1 + u)*grad(u)); w' = 1e-4*laplace(w)",
        "div(max(0, 1 + u - 9*w)*grad(u)); w' = -0.001*w",
        "div((1 - w)*(1 + u)*grad(u)); w' = 0",
        "div((1 - w)*grad(u)); w' = 1e-16*laplace(w)",
        "drift(u, 1 - w); w' = 0",
        "drift(u*(1 - w), 1); w' = 0",
    ],
)
def test_a_fence_that_a_variable_makes_holds(text):
    u = rd.solve(rd.Model(f"u' = {text}"), WALLED, 2, grid=GRID).final["u"]
    assert u[X < 1].sum() == pytest.approx(15, rel=1e-12)


def test_a_fence_that_grows_comes_to_hold():
    model = rd.Model(
        "u' = div((1 - w)*grad(u)) + where(t > 1 and x < 1, 1, 0); w' = 100*(1 - m)*(1 - w)",
        {"m": OPEN},
    )
    u = rd.solve(model, {"u": 0, "w": 0}, 2, grid=GRID).final["u"]
    assert u[X < 1] == pytest.approx(1, rel=1e-4)


def test_a_fence_that_an_impulse_builds_holds():
    model = rd.Model(
        "u' = div((1 - w)*grad(u)) + where(t > 1 and x < 1, 1, 0); w' = 0",
        {"m": OPEN},
        impulses=[rd.Impulse({"w": "1 - m"}, at=[0.5])],
    )
    u = rd.solve(model, {"u": 0, "w": 0}, 2, grid=GRID).final["u"]
    assert not u[X > 1].any()


def test_a_smooth_variable_is_averaged():
    w = 1 + X
    model = rd.Model("u' = div(w*grad(u)); w' = 0")
    sol = rd.solve(model, {"u": X**2, "w": w}, 1e-3, grid=GRID, method="euler", dt=1e-3)
    flux = (w[1:] + w[:-1]) / 2 * np.diff(X**2) / 0.1
    assert sol.final["u"] == pytest.approx(X**2 + 1e-3 * np.diff(np.pad(flux, 1)) / 0.1, rel=1e-12)


def test_adi_warns_only_if_a_variable_can_shut_diffusion_off():
    def by_adi(c):
        model = rd.Model(f"u' = div({c}*grad(u)); w' = 1")
        rd.solve(model, WALLED | {"w": 0}, 0.01, grid=GRID, method="adi")

    by_adi("where(w > 0.5, 2, 1)")
    with pytest.warns(rd.GridWarning, match="ADI lets density leak"):
        by_adi("where(w > 0.5, 0, 1)")
