"""Noise, screened terms and the method for waves, on grids."""

import numpy as np
import pytest
from scipy import stats

import rdcore as rd
from tests.support import final, laplace, orders


@pytest.mark.parametrize("shape", [(40_001,), (130, 300), (3000, 13), (34, 34, 34)])
def test_noise_is_white_and_scaled_by_the_cell(shape, kernel):
    grid = rd.Grid([n / 2 for n in shape], shape)
    model = rd.Model("u' = 0; v' = 0", noise={"u": 3, "v": 3})
    sol = rd.solve(model, {"u": 0, "v": 0}, 0.25, grid=grid, dt=0.1, seed=0)
    u, v = final(sol) / (3 * np.sqrt(0.25 / grid.cell_volume))
    assert stats.kstest(u.ravel(), "norm").pvalue > 0.001
    assert len(np.unique(u)) > 0.99 * u.size
    others = [v, *(np.roll(u, 1, axis) for axis in range(grid.ndim))]
    assert max(abs(np.mean(u * other)) for other in others) < 4 / u.size**0.5


def test_the_stochastic_heat_equation_has_its_stationary_variance():
    grid = rd.Grid(4000, 8000, boundary="periodic")
    dt = 0.02
    model = rd.Model("u' = laplace(u) - u", noise={"u": 1})
    u = rd.solve(model, {"u": 0}, 60, grid=grid, dt=dt, seed=1, save_at=np.arange(6, 61, 3))["u"]
    rates = 1 + 16 * np.sin(np.pi * np.arange(8000) / 8000) ** 2
    assert u.var() == pytest.approx(np.mean(1 / (rates * (2 - dt * rates))) / 0.5, rel=0.015)


@pytest.mark.parametrize(("method", "order"), [("euler", 0.5), ("milstein", 1)])
def test_strong_orders_in_every_cell(method, order):
    grid = rd.Grid(2000, 4000)
    errors = []
    for dt in 2.0 ** -np.arange(6, 9):
        w, u = (
            rd.solve(
                rd.Model("u' = 0", noise={"u": g}),
                {"u": 1},
                1,
                grid=grid,
                dt=dt,
                seed=4,
                method=method,
            ).final["u"]
            for g in (0.5, "0.5*u")
        )
        errors.append(np.mean(np.abs(u - np.exp(w - 1 - 0.25))))
    assert orders(errors) == pytest.approx(order, abs=0.15)


def test_a_seed_gives_one_field_with_delays_impulses_and_a_mask():
    impulse = rd.Impulse({"u": "u + 0.1"}, every=0.33)
    mask = np.tri(30, 150, 100)
    model = rd.Model("u' = laplace(u) - u(t - 0.25)", impulses=impulse, noise={"u": 0.1})
    options = dict(grid=rd.Grid((30, 150), (30, 150), mask=mask), dt=1 / 16, seed=7)
    whole = final(rd.solve(model, {"u": 1}, 1, threads=1, **options))
    again = rd.solve(model, {"u": 1}, 1, threads=3, save_at=[0.01, 0.4, 0.77], **options)
    np.testing.assert_array_equal(final(again), whole)
    assert not whole[0][mask == 0].any()
    rest = rd.solve(model, rd.solve(model, {"u": 1}, 0.25, **options), 1, dt=1 / 16)
    np.testing.assert_allclose(final(rest), whole, atol=1e-14)
    with pytest.raises(rd.ModelError, match="'milstein' or 'euler'"):
        rd.solve(model, {"u": 1}, 1, method="adi", **options)


@pytest.mark.parametrize("n", [1, 2, 3, 50])
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_screened_inverts_the_grids_own_operator(boundary, n, kernel):
    grid = rd.Grid(5, n, boundary=boundary)
    u = np.random.default_rng(0).uniform(size=n)
    model = rd.Model("u' = 0; w' = screened(screened(u^2, a), 2) + screened(x, 0) - x", dict(a=0.7))
    w = rd.solve(model, {"u": u, "w": 0}, 1, grid=grid, method="euler", dt=1).final["w"]
    for a in (2, 0.7):
        w = w - a**2 * laplace(w, grid, [0] if boundary == "periodic" else [])
    np.testing.assert_allclose(w, u**2, atol=1e-10)


def test_screened_does_not_reach_across_a_gap_in_the_habitat():
    grid = rd.Grid(9, 9, mask=np.arange(9) != 4)
    model = rd.Model("u' = 0; w' = screened(u, 50)")
    initial = {"u": "where(x < 4, 1, 3)", "w": 0}
    w = rd.solve(model, initial, 1, grid=grid).final["w"]
    np.testing.assert_allclose(w, [1] * 4 + [0] + [3] * 4, rtol=1e-10)


@pytest.mark.parametrize("reach", ["1e9", "1e308"])
def test_screened_refuses_a_reach_that_rounding_would_spoil(reach):
    with pytest.raises(rd.ModelError, match="Use mean"):
        rd.solve(rd.Model(f"u' = screened(u, {reach})"), {"u": 1}, 1, grid=rd.Grid(9, 9))


@pytest.mark.parametrize("method", ["adi", "rkc", "rk3"])
def test_nonlocal_competition_decays_as_its_mode_should(method):
    grid = rd.Grid(np.pi, 16)
    q = (2 * np.sin(np.pi / 32) * 16 / np.pi) ** 2
    model = rd.Model("u' = laplace(u) - 3*screened(u, 2)")
    u = rd.solve(model, {"u": "cos(x)"}, 1, grid=grid, method=method, rtol=1e-8).final["u"]
    np.testing.assert_allclose(u, np.exp(-q - 3 / (1 + 4 * q)) * np.cos(grid.coords[0]), atol=3e-6)


def test_rk3_is_chosen_for_waves_and_has_order_three():
    grid = rd.Grid(2 * np.pi, 32, boundary="periodic")
    model = rd.Model("u' = -cos(t)*dx(u)")
    (x,), (h,) = grid.coords, grid.spacing
    exact = np.sin(x - np.sin(h) / h * np.sin(2))
    runs = [rd.solve(model, {"u": "sin(x)"}, 2, grid=grid, dt=dt) for dt in (0.04, 0.02, 0.01)]
    assert runs[0].stats.method == "rk3"
    assert orders([np.abs(r.final["u"] - exact).max() for r in runs]) == pytest.approx(3, abs=0.2)
    with pytest.raises(rd.ModelError, match="limit of rk3"):
        rd.solve(rd.Model("u' = laplace(u)"), {"u": 1}, 2, grid=grid, dt=0.1, method="rk3")


@pytest.mark.parametrize(("speed", "method"), [(180, "rk3"), (1, "rkc")])
def test_the_choice_weighs_advection_against_diffusion(speed, method):
    model = rd.Model("w' = v*dx(w) - w; n' = laplace(n) + w", dict(v=speed))
    sol = rd.solve(model, {"w": "2 + sin(x)", "n": 0}, 0.1, grid=rd.Grid(100, 200))
    assert sol.stats.method == method
