"""Conditions on the edge of a mask."""

import pickle

import numpy as np
import pytest
import zarr
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1, jn_zeros

import rdcore as rd
from rdcore._space.outline import edge_faces, face_weights

LETHAL = {"mask": rd.Dirichlet(0)}
CRITICAL = 5.783186  # the square of the first zero of J0
GROWTH = rd.Model("u' = laplace(u) + r*u", dict(r=0))


def ball(cells, boundary, ndim=2):
    size = (2.2,) * ndim
    mask = sum(x**2 for x in rd.Grid(size, cells, origin=-1.1).coords) < 1
    return rd.Grid(size, cells, origin=-1.1, mask=mask, boundary=boundary)


def decay_rate(grid):
    return -rd.analysis.invasion(GROWTH, "u", grid=grid).growth_rate


@pytest.mark.parametrize("cells", [22, 44, 88, 176])
def test_the_critical_growth_rate_of_a_disc_converges_at_first_order(cells):
    assert decay_rate(ball(cells, LETHAL)) == pytest.approx(CRITICAL, rel=0.3 / cells)
    leaky = brentq(lambda k: k * j1(k) - 2 * j0(k), 0.1, 2.4) ** 2
    found = decay_rate(ball(cells, {"mask": rd.Robin(2, 1, 0)}))
    assert found == pytest.approx(leaky, rel=0.2 / cells)


@pytest.mark.parametrize("method", ["euler", "rkc", "adi", "imex", "rk3", "auto"])
@pytest.mark.parametrize("r", [5.7, 5.87])
def test_a_population_on_a_disc_persists_above_the_critical_rate(method, r):
    options = dict(dt=4e-4) if method == "euler" else dict(rtol=1e-5)
    start = {"u": "1 - x^2 - y^2"}
    model = GROWTH.with_params(r=r)
    grid = ball(44, LETHAL)
    sol = rd.solve(model, start, 1, grid=grid, method=method, save_at=[0.5, 1], **options)
    assert 2 * np.log(sol["u"][1].sum() / sol["u"][0].sum()) == pytest.approx(
        r - CRITICAL, abs=5e-3
    )


@pytest.mark.parametrize(("ndim", "cells", "surface"), [(1, 22, 2), (2, 64, 2), (3, 32, 4)])
def test_an_inflow_is_for_each_unit_of_the_true_outline(ndim, cells, surface):
    grid = ball(cells, {"mask": rd.Neumann(1)}, ndim)
    final = rd.solve(GROWTH, {"u": 0}, 0.01, grid=grid).final["u"]
    expected = surface * (np.pi if ndim > 1 else 1)
    assert final.sum() * grid.cell_volume / 0.01 == pytest.approx(expected, rel=4e-3)


def outline_length(mask, spacing):
    wraps = [False, False]
    weighted = face_weights(mask, wraps, spacing) * edge_faces(mask, wraps)
    return weighted[0].sum() * spacing[1] + weighted[1].sum() * spacing[0]


def test_the_lengths_of_other_outlines():
    grid = rd.Grid((2.6, 2.6), (256, 400), origin=-1.3)
    x, y = grid.coords
    along = x * np.cos(0.3) + y * np.sin(0.3)
    across = y * np.cos(0.3) - x * np.sin(0.3)
    shapes = [
        (along**2 + 4 * across**2 < 1, 4.844224),  # an ellipse
        ((abs(along) < 0.8) & (abs(across) < 0.8), 6.4),
        (abs(across) < 0.02, 2 * 2.6 / np.cos(0.3)),  # a thin corridor from side to side
        ((np.hypot(x, y) < 1) & (np.hypot(x, y) > 0.2), 2.4 * np.pi),
    ]
    for mask, length in shapes:
        assert outline_length(mask, grid.spacing) == pytest.approx(length, rel=5e-3)


MODELS = {
    "diffusion": "u' = laplace(u) + u*(1 - u); v' = 0.5*laplace(v)",
    "medium": "u' = div((1 + x/4)*grad(u)); v' = div((1 + v^2)*grad(v))",
    "cross": "u' = laplace(u) + 0.3*laplace(v); v' = laplace(v + 0.2*u)",
    "drift": "u' = 0.1*laplace(u) + drift(u, 1 + x/9); v' = laplace(v) - 0.3*dx(v)",
    "taxis": "u' = laplace(u) + drift(u, 0.5*grad(v)); v' = laplace(v) + u",
}
CONDITIONS = {
    "fixed": (rd.Dirichlet("1 + x*t/9"), rd.Dirichlet(0.2)),
    "flux": (rd.Robin(1, "2 + x/9", 0.3), rd.Neumann("0.1*x")),
    "open": (rd.Outflow(), "neumann"),
    "state": (rd.Neumann("v - u"), rd.Dirichlet("0.5*mean(u)")),
}
METHODS = ["euler", "rkc", "adi", "imex", "rk3"]


@pytest.mark.parametrize(
    ("name", "kind", "method", "ndim"),
    [
        (name, kind, METHODS[(i + j) % 5], 1 + (i + 2 * j) % 3)
        for i, name in enumerate(MODELS)
        for j, kind in enumerate(CONDITIONS)
    ],
)
def test_the_edge_of_a_box_is_like_the_sides_of_a_grid(name, kind, method, ndim):
    shape = np.array([6, 4, 3][:ndim])
    conditions = dict(zip("uv", CONDITIONS[kind], strict=True))
    mask = np.pad(np.ones(shape, bool), (1, 2))
    on_edge = {variable: {"mask": each} for variable, each in conditions.items()}
    grids = [
        rd.Grid(shape / 2, shape, boundary=conditions),
        rd.Grid((shape + 3) / 2, shape + 3, origin=-0.5, mask=mask, boundary=on_edge),
    ]
    options = dict(dt=1e-3) if method == "euler" else dict(rtol=1e-8)
    start = {"u": "1 + sin(x)/2", "v": "1 + cos(x)/2"}
    model = rd.Model(MODELS[name])
    plain, masked = (rd.solve(model, start, 0.2, grid=g, method=method, **options) for g in grids)
    for variable in "uv":
        found = masked.final[variable][mask]
        np.testing.assert_allclose(found, plain.final[variable].ravel(), atol=5e-6)
        assert not masked.final[variable][~mask].any()


def test_an_edge_across_a_periodic_side():
    mask = np.arange(12) < 10
    grid = rd.Grid(1.2, 12, mask=mask, boundary={"x": "periodic", **LETHAL})
    assert decay_rate(grid) == pytest.approx((20 * np.sin(np.pi / 20)) ** 2)


def test_noise_leaks_out_through_a_lethal_edge():
    """The variance of u' = u'' + white noise, with both ends at zero, is x (1 - x)/2."""
    mask = np.arange(1200) % 12 < 10
    grid = rd.Grid(120, 1200, mask=mask, boundary={"x": "periodic", **LETHAL})
    model = rd.Model("u' = laplace(u)", noise={"u": 1})
    times = np.arange(1, 21) / 2
    sol = rd.solve(model, {"u": 0}, 10, grid=grid, dt=2e-4, seed=0, save_at=times)
    assert np.mean(sol["u"][:, mask] ** 2) == pytest.approx(1 / 12, rel=0.06)


def test_steady_states_and_their_branch():
    grid = ball(44, {"mask": rd.Neumann(1)})
    state = rd.analysis.steady_state(rd.Model("u' = laplace(u) - u"), {"u": 1}, grid)
    exact = i0(np.hypot(*grid.coords)) / i1(1)
    np.testing.assert_allclose(state["u"][grid.mask], exact[grid.mask], rtol=4e-3)
    model = rd.Model("u' = laplace(u) + u*(r - u)", dict(r=4))
    branch = rd.analysis.continuation(model, "r", (4, 8), {"u": 0}, grid=ball(22, LETHAL))
    assert branch.bifurcations[0].value == pytest.approx(CRITICAL, rel=0.01)


def test_an_invader_beside_a_resident_with_another_edge():
    model = rd.Model("u' = laplace(u) + 8 - u - u*v; v' = laplace(v) + u*v")
    found = rd.analysis.invasion(model, "v", grid=ball(44, {"v": LETHAL}))
    assert found.growth_rate == pytest.approx(8 - CRITICAL, abs=2e-3)
    found = rd.analysis.invasion(model, "v", grid=ball(22, {"u": LETHAL}))
    assert found.resident["u"].max() == pytest.approx(8 * (1 - 1 / i0(1)), rel=0.02)


def test_the_modes_of_a_disc():
    modes = rd.analysis.dispersion(GROWTH.with_params(r=20), {"u": 0}).modes(ball(36, LETHAL))
    assert [mode.multiplicity for mode in modes] == [1, 2]
    np.testing.assert_allclose([m.k for m in modes], [*jn_zeros(0, 1), *jn_zeros(1, 1)], rtol=0.01)
    with pytest.raises(rd.ModelError, match="steady_state"):
        rd.analysis.dispersion(GROWTH, {"u": 0}).modes(ball(12, {"mask": rd.Robin(1, 1, 0)}))


def test_finer_cells_keep_the_outline(tmp_path):
    grid = ball(16, {"mask": rd.Neumann(1)})
    sol = rd.solve(GROWTH, {"u": 0}, 0.5, grid=grid, accuracy=0.01)
    assert sol.final["u"].sum() * grid.cell_volume == pytest.approx(np.pi, rel=0.015)
    coarse = rd.solve(GROWTH, {"u": 0}, 0.5, grid=grid)
    finer = rd.analysis.convergence(coarse).settings["grid"]
    rd.solve(GROWTH, {"u": 0}, 0.01, grid=finer, store=tmp_path / "run")
    for each in (finer, rd.load(tmp_path / "run").grid):
        total = rd.solve(GROWTH, {"u": 0}, 0.5, grid=each).final["u"].sum() * each.cell_volume
        assert total == pytest.approx(coarse.final["u"].sum() * grid.cell_volume)


def test_stores_and_pickles(tmp_path):
    grid = ball(12, {"mask": rd.Robin(1, 1, "x")})
    sol = rd.solve(GROWTH, {"u": 1}, 0.1, grid=grid, store=tmp_path / "run")
    assert zarr.open(tmp_path / "run").attrs["rdcore_format"] == 2
    for copy in (rd.load(tmp_path / "run").grid, pickle.loads(pickle.dumps(grid))):
        again = rd.solve(GROWTH, {"u": 1}, 0.1, grid=copy)
        np.testing.assert_array_equal(again.final["u"], sol.final["u"])


def test_a_condition_for_all_sides_or_for_a_variable_called_mask_leaves_the_edge_closed():
    with pytest.warns(rd.GridWarning, match="has no effect"):
        on_sides = ball(12, rd.Dirichlet(0))
    for name, grid in (("u", on_sides), ("mask", ball(12, LETHAL))):
        sol = rd.solve(rd.Model(f"{name}' = laplace({name})"), {name: 1}, 1, grid=grid)
        np.testing.assert_allclose(sol.final[name][grid.mask], 1)


def test_mistakes():
    with pytest.raises(rd.ModelError, match="has no mask"):
        rd.solve(GROWTH, {"u": 1}, 1, grid=rd.Grid(1, 8, boundary=LETHAL))
    with pytest.raises(rd.ModelError, match="cannot be periodic"):
        rd.solve(GROWTH, {"u": 1}, 1, grid=ball(12, {"mask": "periodic"}))
    with pytest.raises(rd.ModelError, match=r"edge of the mask cannot be met"):
        rd.solve(GROWTH, {"u": 1}, 1, grid=ball(22, {"mask": rd.Robin(-20, 1, 0)}, ndim=1))
    tight = ball(22, "neumann").mask[1:-1, 1:-1]
    with pytest.warns(rd.GridWarning, match="touches the side 'x-'.*margin"):
        rd.Grid(2, tight.shape, mask=tight, boundary=LETHAL)
    rd.Grid(2, tight.shape, mask=tight, boundary=dict.fromkeys(("x", "y", "mask"), rd.Dirichlet(0)))


@pytest.mark.parametrize("boundary", [rd.Dirichlet(0), {"u": rd.Robin(1, 1, 0)}])
def test_a_condition_on_sides_that_the_habitat_does_not_reach_is_pointed_out(boundary):
    with pytest.warns(rd.GridWarning, match="has no effect"):
        rd.Grid(4, 4, mask=[0, 1, 1, 0], boundary=boundary)
    rd.Grid(4, 4, mask=[0, 1, 1, 1], boundary=boundary)
    rd.Grid(4, 4, mask=[0, 1, 1, 0], boundary=rd.Neumann(0))
