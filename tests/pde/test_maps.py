"""Maps on grids, against plain NumPy loops."""

import numpy as np
import pytest

import rdcore as rd
from tests.support import KERNELS, laplace

LATTICE = "f = r*u[n]*(1 - u[n]); u[n+1] = f + e*laplace(f)"
LAGGED = "u[n+1] = u[n]*exp(r*(1 - u[n-2])) + 0.1*laplace(u[n-1]) + 0.01*cos(n)"


def lattice(u, grid, steps, r, periodic=()):
    frames = [u]
    for _ in range(steps):
        f = r * frames[-1] * (1 - frames[-1])
        frames.append(f + 0.1 * laplace(f, grid, periodic))
    return np.array(frames)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("shape", [(9,), (6, 5), (4, 5, 3)])
def test_a_coupled_map_lattice(shape, kernel, monkeypatch):
    monkeypatch.setenv("RDCORE_KERNEL", kernel)
    grid = rd.Grid(shape, shape, boundary="periodic")
    start = np.random.default_rng(0).uniform(0.1, 0.9, shape)
    sol = rd.solve(rd.Model(LATTICE, dict(r=3.8, e=0.1)), {"u": start}, 12, grid=grid)
    assert sol.t.tolist() == list(range(13))
    assert (sol.stats.method, sol.stats.steps) == ("map", 12)
    np.testing.assert_allclose(sol["u"], lattice(start, grid, 12, 3.8, (0, 1, 2)), atol=1e-12)


def test_earlier_iterates_in_a_continued_and_a_stored_run(tmp_path):
    grid = rd.Grid(8, 8)
    (x,) = grid.coords
    u = [0.5 + x / 20 + n / 10 for n in (-2, -1, 0)]
    for n in range(15):
        u.append(u[-1] * np.exp(0.4 * (1 - u[-3])) + 0.1 * laplace(u[-2], grid) + 0.01 * np.cos(n))
    model = rd.Model(LAGGED, dict(r=0.4))
    start = {"u": "0.5 + x/20 + n/10"}
    whole = rd.solve(model, start, 15, grid=grid)
    np.testing.assert_allclose(whole["u"], u[2:], atol=1e-13)
    for middle in (1, 7):
        rd.solve(model, start, middle, grid=grid, store=tmp_path / str(middle))
        rest = rd.solve(model, rd.load(tmp_path / str(middle)), 15, save_at=1)
        np.testing.assert_array_equal(rest.final["u"], whole.final["u"])


def test_a_sweep_and_the_well_mixed_map():
    grid = rd.Grid(9, 9)
    start = np.linspace(0.1, 0.9, 9)
    model = rd.Model(LATTICE, dict(r=3.8, e=0.1))
    swept = rd.sweep(model, {"u": start}, 5, {"r": [2.5, 3.5]}, grid=grid)
    np.testing.assert_allclose(
        swept.final["u"], [lattice(start, grid, 5, r)[-1] for r in (2.5, 3.5)]
    )
    mixed = rd.Model("u[k+1] = n*u[k-1] + k + laplace(u)", dict(n=2)).kinetics()
    assert rd.solve(mixed, {"u": [1, 5]}, 3)["u"].tolist() == [5, 2, 11, 6]


def test_an_unstable_fixed_point_stays():
    model = rd.Model("f = u*exp(r*(1 - u/K)); u[n+1] = f + 0.1*laplace(f)", dict(r=3, K=49))
    assert np.all(rd.solve(model, {"u": 49}, 200, grid=rd.Grid((4, 4), 4)).final["u"] == 49)


def test_failures_and_refusals():
    grid = rd.Grid(4, 4)
    with pytest.raises(rd.SolverError, match=r"n = 1 in cell \(2,\)"):
        rd.solve(rd.Model("u[n+1] = 1/u[n]"), {"u": [1, 1, 0, 1]}, 4, grid=grid, save_at=1)
    model = rd.Model(LATTICE, dict(r=3.8, e=0.1))
    with pytest.raises(rd.ModelError, match="two grids"):
        rd.solve(model, {"u": 0.3}, 4, grid=grid, accuracy=0.01)
    with pytest.raises(rd.ModelError, match="two grids"):
        rd.analysis.convergence(rd.solve(model, {"u": 0.3}, 4, grid=grid))
    with pytest.raises(rd.ModelError, match="no method"):
        rd.solve(rd.Model("u' = -u"), {"u": 0.3}, 4, grid=grid, method="map")
