"""total(e), the integral over the habitat."""

import numpy as np
import pytest
import sympy
import zarr

import rdcore as rd

# The total N obeys N' = r N (1 - N/K), however the population is spread.
SHARED = rd.Model("u' = 0.1*laplace(u) + r*u*(1 - total(u)/K)", dict(r=1, K=5))
CORNER = np.add.outer(np.arange(8), np.arange(6)) < 9
GRIDS = {
    "line": rd.Grid(3, 16),
    "mask": rd.Grid((2, 3), (8, 6), mask=CORNER),
    "box": rd.Grid((1, 2, 3), (4, 3, 5), boundary="periodic"),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("mask", m) for m in ("euler", "rkc", "adi", "imex", "rk3")),
        ("line", "spectral"),
        ("box", "auto"),
    ],
)
def test_the_total_grows_logistically(name, method):
    grid = GRIDS[name]
    options = dict(dt=1e-4) if method == "euler" else dict(rtol=1e-7)
    sol = rd.solve(SHARED, {"u": "0.1 + 0.05*cos(pi*x/3)"}, 2, grid=grid, method=method, **options)
    first, last = (frame.sum() * grid.cell_volume for frame in sol["u"])
    assert last == pytest.approx(5 / (1 + (5 / first - 1) * np.exp(-2)), rel=1e-4)


def test_totals_of_position_and_in_an_impulse():
    share = rd.Impulse({"u": "u/total(u)"}, at=[1])
    model = rd.Model("u' = 1; v' = total(x) + total(2)", impulses=share)
    final = rd.solve(model, {"u": 0, "v": 0}, 1.5, grid=rd.Grid(4, 8)).final
    np.testing.assert_allclose(final["u"], 0.25 + 0.5)
    np.testing.assert_allclose(final["v"], 1.5 * (8 + 8))


def test_steady_state_and_invasion():
    grid = GRIDS["mask"]
    area = CORNER.sum() / 8
    state = rd.analysis.steady_state(SHARED, {"u": 1}, grid)
    np.testing.assert_allclose(state["u"][CORNER], 5 / area)
    model = rd.Model("u' = laplace(u) + u*(2 - total(u) - u); v' = laplace(v) + total(u*v) - v")
    found = rd.analysis.invasion(model, "v", grid=grid, births="total(u*v)")
    np.testing.assert_allclose(found.R0, 2 * area / (area + 1))


@pytest.mark.parametrize(
    "use",
    [
        SHARED.kinetics,
        lambda: rd.analysis.equilibria(SHARED),
        lambda: rd.analysis.dispersion(SHARED),
        lambda: rd.analysis.invasion(SHARED, "u"),
        lambda: rd.solve(rd.Model("u' = -total(u)"), {"u": 1}, 1),
        lambda: rd.solve(rd.Model("u' = -total(u)"), {"u": 1}, 1, method="euler", dt=0.1),
        lambda: rd.analysis.steady_state(rd.Model("u' = 1 - total(u)"), {"u": 1}),
    ],
)
def test_without_a_grid_the_size_is_unknown(use):
    with pytest.raises(rd.ModelError, match=r"size of the habitat.*A\*mean\(e\)"):
        use()


def test_it_is_shown_as_typed():
    assert rd.Model("u' = total(u)").symbolic() == {"u": sympy.Function("total")(sympy.Symbol("u"))}


@pytest.mark.parametrize(("text", "number"), [("u' = -total(u)", 2), ("total = u; u' = -total", 1)])
def test_a_store_needs_format_2_unless_the_name_is_the_users(text, number, tmp_path):
    rd.solve(rd.Model(text), {"u": 1}, 1, grid=rd.Grid(1, 4), store=tmp_path / "run")
    assert zarr.open(tmp_path / "run").attrs["rdcore_format"] == number
