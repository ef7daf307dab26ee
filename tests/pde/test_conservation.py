"""What the equations conserve, every method conserves; and ADI with a diffusivity that vanishes."""

import contextlib

import numpy as np
import pytest
import scipy.integrate

import rdcore as rd

SEALED = {"x-": rd.Robin(0.1, 0.05, 0), "x+": rd.Robin(-0.1, 0.05, 0)}
LAKE = np.ones((20, 6), dtype=bool)
LAKE[5:10, 2:4] = False
FENCE = "1 < x < 1.1"

every_method = pytest.mark.parametrize("method", ["euler", "adi", "rkc", "rk3"])


def totals(text, initial, grid, method, weight=1, t_end=2):
    """The weighted total of all variables, at the start and at the end."""
    dt = 2e-4 if method == "euler" else None
    sol = rd.solve(rd.Model(text), initial, t_end, grid=grid, method=method, dt=dt, save_at=2)
    assert not np.array_equal(*sol["u"])
    return [(weight * sum(sol[name][k] for name in initial)).sum() for k in (0, 1)]


@pytest.mark.parametrize("dt", [None, 0.5])
def test_adi_keeps_the_mass_between_sides_that_advection_seals(dt):
    model = rd.Model("c' = 0.05*laplace(c) - 0.1*dx(c)")
    grid = rd.Grid(10, 100, boundary=SEALED)
    sol = rd.solve(model, dict(c=1), 1000, grid=grid, method="adi", dt=dt)
    np.testing.assert_allclose(sol["c"].sum(axis=1) * 0.1, 10, rtol=1e-11)
    assert sol.final["c"][-1] == pytest.approx(100 * (1 - np.exp(-0.2)), rel=0.01)


@every_method
@pytest.mark.parametrize(
    ("text", "mask"),
    [
        ("u' = 0.05*laplace(u) - 0.1*dx(u)", None),
        ("u' = div(0.05*(1 + x*y*(4 - x))*grad(u)) - dx(u)/10", None),
        ("u' = div(0.05*grad(u) - 0.1*u*grad(x))", LAKE),
        ("u' = 0.05*laplace(u) + drift(u, 0.1)", LAKE),
        ("u' = (2 + sin(t))*(0.05*laplace(u) - 0.1*dx(u))", None),
        ("u' = (2 + sin(t))*div(0.05*grad(u) - 0.1*u*grad(x))", LAKE),
    ],
)
def test_sealed_sides_in_every_form(text, mask, method):
    grid = rd.Grid((4, 1.2), (20, 6), boundary=SEALED, mask=mask)
    before, after = totals(text, dict(u="1 + y"), grid, method)
    assert after == pytest.approx(before, rel=1e-12)


def test_a_robin_side_that_leaks_stays_implicit():
    model = rd.Model("u' = laplace(u) - 0.1*dx(u)")
    grid = rd.Grid(1, 200, boundary={"x": rd.Robin(1000, 1, 0)})
    sol = rd.solve(model, dict(u=1), 20, grid=grid, method="adi", dt=0.1)
    assert np.abs(sol.final["u"]).max() < 1e-12


@every_method
@pytest.mark.parametrize("mask", [None, LAKE], ids=["open", "lake"])
@pytest.mark.parametrize(
    "transport",
    [
        ("laplace(u)", "5*laplace(v)"),
        ("laplace(u^2)/4", "div((1 + x)*grad(v))"),
        ("div((1 + v)*grad(u))/4", "0"),
    ],
)
def test_an_exchange_between_species(transport, mask, method):
    text = "u' = {} - 2*u + v; v' = {} + 2*u - v".format(*transport)
    grid = rd.Grid((4, 1.2), (20, 6), mask=mask)
    before, after = totals(text, dict(u="1 + x", v="y"), grid, method, t_end=0.5)
    assert after == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize("method", ["adi", "rkc"])
@pytest.mark.parametrize(
    ("rhs", "weight"),
    [
        ("div(x*u*grad(u))/x", lambda x, y: x),
        ("laplace(u^2)/(1 + x)", lambda x, y: 1 + x),
        ("dx(u*dx(u))", lambda x, y: y < 0.3),
        (f"div(where({FENCE}, 0, 1 + u)*grad(u))", lambda x, y: x < 1),
        (f"div(where({FENCE}, 0, 1)*(1 + u)*grad(u))", lambda x, y: x < 1),
        (f"div(where({FENCE}, 0, 2 + sin(t))*grad(u))", lambda x, y: x < 1),
        (
            f"div(where({FENCE}, 0, u)*grad(u)) + div(where({FENCE}, 0, 1)*grad(u))",
            lambda x, y: x < 1,
        ),
    ],
)
def test_totals_that_are_weighted_or_fenced_in(rhs, weight, method):
    grid = rd.Grid((2, 1), (20, 5))
    before, after = totals(f"u' = {rhs}", dict(u="1 + x*y"), grid, method, weight(*grid.coords))
    assert after == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize("method", ["adi", "auto"])
@pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")
def test_a_barrier_that_a_variable_makes(method):
    """The bound on the diffusivity is 3,000 times too large there."""
    model = rd.Model("u' = div(exp(-B)*grad(u)); B' = 0")
    grid = rd.Grid(2, 100)
    x = grid.coords[0]
    initial = dict(u=np.where(x < 1, 1 + x, 0), B=np.where((x > 1) & (x < 1.1), 8, 0))
    on_faces = 1 / np.convolve(np.exp(initial["B"]), [0.5, 0.5], "valid") / 0.02**2
    exact = scipy.integrate.solve_ivp(
        lambda t, u: np.diff(np.pad(on_faces * np.diff(u), 1)),
        (0, 4),
        initial["u"],
        "BDF",
        rtol=1e-6,
    ).y[:, -1]
    caveat = pytest.warns(rd.GridWarning, match="ADI lets density leak")
    with caveat if method == "adi" else contextlib.nullcontext():
        sol = rd.solve(model, initial, 4, grid=grid, method=method)
    np.testing.assert_allclose(sol.final["u"], exact, atol=0.01)


def test_a_gate_holds_until_it_opens():
    model = rd.Model(f"u' = div(where({FENCE} & t < 5, 0, 1 + u)*grad(u))")
    initial = dict(u="where(x < 1, 1 + x, 0)")
    sol = rd.solve(model, initial, 20, grid=rd.Grid(2, 200), save_at=[4, 20])
    assert not sol["u"][0, 100:].any()
    np.testing.assert_allclose(sol.final["u"], 0.75, atol=1e-3)
    with pytest.warns(rd.GridWarning, match="ADI lets density leak"):
        rd.solve(model, initial, 1e-3, grid=rd.Grid(2, 200), method="adi")


@pytest.mark.parametrize("method", ["adi", "auto"])
def test_a_real_power_of_a_density_with_compact_support(method):
    model = rd.Model("u' = laplace(u^1.5)")
    sol = rd.solve(model, dict(u="max(0, 1 - x^2)"), 10, grid=rd.Grid(10, 800), method=method)
    assert sol.final["u"].max() == pytest.approx(0.1605, abs=1e-4)


@pytest.mark.parametrize(
    ("rhs", "m"),
    [("laplace(u^m)", 2.5), ("1.5*div(sqrt(u)*grad(u))", 1.5), ("laplace((2*u)^m)/2^m", 1.3)],
)
def test_barenblatts_solution(rhs, m):
    """u = t^-a (1 - k x² t^-2a)^(1/(m - 1)), with a = 1/(m + 1) and k = a (m - 1)/2m."""
    grid = rd.Grid(10, 400)
    a = 1 / (m + 1)

    def exact(t):
        inside = 1 - a * (m - 1) / (2 * m) * grid.coords[0] ** 2 / t ** (2 * a)
        return np.maximum(inside, 0) ** (1 / (m - 1)) / t**a

    sol = rd.solve(rd.Model(f"u' = {rhs}", dict(m=m)), dict(u=exact(1)), 2, grid=grid, method="adi")
    assert np.abs(sol.final["u"] - exact(3)).mean() < 5e-4
