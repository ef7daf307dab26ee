"""A DataArray is placed by the names of its dimensions and by its coordinates."""

import pickle

import networkx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd
from tests.support import python

GRID = rd.Grid((4, 8), (4, 4), origin=(10, 100))  # square in cells, so a transposition would fit
X, Y = GRID.coords
K = (X - 9) + (Y - 99) ** 2 / 10
RELAX = "u' = K - u"


def north_up(values=K, x="x", y="y"):
    """As a map comes: rows first, with the highest y at the top."""
    return xr.DataArray(values.T[::-1], dims=(y, x), coords={x: X.ravel(), y: Y.ravel()[::-1]})


def relaxed(model, **options):
    """K, from the solution u = K(1 - exp(-t))."""
    options.setdefault("grid", GRID)
    return rd.solve(model, {"u": 0}, 1, rtol=1e-9, **options).final["u"] / (1 - np.exp(-1))


FORMS = {
    "north up": north_up(),
    "in order": north_up().transpose("x", "y").sortby("y"),
    "both falling": north_up().isel(x=slice(None, None, -1)),
    "shuffled": north_up().isel(x=[2, 0, 3, 1]),
    "lon and lat": north_up(x="lon", y="Latitude"),
    "one band": north_up().expand_dims(band=[1]),
    "one layer": north_up().expand_dims(z=[5.0]),
    "no coordinates": xr.DataArray(K.T, dims=("y", "x")),
    "no names": xr.DataArray(K),
}


@pytest.mark.parametrize("given", FORMS.values(), ids=FORMS)
def test_a_parameter_a_start_and_a_mask_are_placed_alike(given):
    assert_allclose(relaxed(rd.Model(RELAX, dict(K=given))), K, rtol=1e-6)
    assert_array_equal(rd.solve(rd.Model("u' = -u"), {"u": given}, 1, grid=GRID)["u"][0], K)
    assert_array_equal(rd.perturb({"u": given}, GRID, 0)["u"], K)
    assert_array_equal(rd.Grid((4, 8), 4, origin=(10, 100), mask=given > 5).mask, K > 5)


@pytest.mark.parametrize(("axis", "centres"), [("x", X), ("y", Y)])
def test_a_profile_along_one_axis_holds_across_the_other(axis, centres):
    profile = xr.DataArray(centres.ravel(), coords={axis: centres.ravel()})[::-1]
    model = rd.Model(RELAX, dict(K=profile))
    assert_allclose(relaxed(model), centres + 0 * K, rtol=1e-6)
    assert_allclose(rd.analysis.steady_state(model, {"u": 1}, GRID)["u"], centres + 0 * K)
    rare = rd.Model("u' = 1e-9*laplace(u) + K*u - u^2", dict(K=profile))
    assert_allclose(rd.analysis.invasion(rare, "u", grid=GRID).growth_rate, centres.max())


def test_a_line_of_any_name_a_single_number_and_a_dataset():
    depth = xr.DataArray([1, 2], coords={"depth": [0.75, 0.25]})
    assert_array_equal(rd.perturb({"u": depth}, rd.Grid(1, 2), 0)["u"], [2, 1])
    assert rd.solve(rd.Model("u' = 0"), {"u": depth.mean()}, 1).final["u"] == 1.5
    whole = north_up().to_dataset(name="u")
    assert_array_equal(rd.solve(rd.Model("u' = 0"), whole, 1, grid=GRID).final["u"], K)
    with pytest.raises(rd.ModelError, match=r"parameter K must be .*Dataset"):
        rd.Model(RELAX, dict(K=whole))


def test_three_axes_and_a_frame_of_to_xarray():
    grid = rd.Grid((1, 2, 3), 3)
    sol = rd.solve(rd.Model("x' = -x"), {"x": "y + 10*z"}, 1, grid=grid)
    frame = sol.to_xarray()["x"].isel(t=0).transpose("z", "x_", "y")
    assert_array_equal(rd.solve(sol.model, {"x": frame}, 1, grid=grid)["x"][0], sol["x"][0])


def test_single_precision_coordinates_in_utm_match():
    grid = rd.Grid((12, 12), 4, origin=(500_000.1, 9_000_000.1))
    coords = {k: each.ravel().astype("f4") for k, each in zip("xy", grid.coords, strict=True)}
    assert_allclose(relaxed(rd.Model(RELAX, dict(K=xr.DataArray(K, coords))), grid=grid), K, 1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (north_up().assign_coords(x=X.ravel() - 0.5), "x coordinates are 4 from 10 to 13, but"),
        (north_up().isel(y=slice(3)), "y coordinates are 3 from 103 to 107, but .* 4 from 101"),
        (north_up().isel(y=[0]), "y coordinates are 1 from"),
        (north_up().assign_coords(x=list("abcd")), "not numbers"),
        (north_up().expand_dims(time=[1, 2]), "Rename 'time'"),
        (north_up().expand_dims(z=[1, 2]), "Rename 'z'"),
        (north_up(x="column", y="row"), "dimensions row, column, but the grid has the axes x, y"),
        (xr.DataArray(K, dims=("x", "lon")), "Rename 'lon'"),
        (xr.DataArray(K[:3], dims=("x", "y")), "3 values along x, but the grid has 4"),
    ],
)
def test_a_mismatch_is_refused(given, words):
    with pytest.raises(rd.ModelError, match=f"parameter K.*{words}"):
        relaxed(rd.Model(RELAX, dict(K=given)))
    with pytest.raises(rd.ModelError, match=f"initial condition of u.*{words}"):
        rd.solve(rd.Model("u' = -u"), {"u": given}, 1, grid=GRID)
    with pytest.raises(rd.ModelError, match=f"mask.*{words}"):
        rd.Grid((4, 8), 4, origin=(10, 100), mask=given > 0)


def test_the_labels_follow_a_model_until_its_parameter_is_replaced():
    model = rd.Model("u' = r*(K - u)", dict(K=1, r=2)).with_params(K=north_up())
    elsewhere = rd.Grid((4, 8), 4)
    data = pickle.dumps(model.with_params(r=1))
    assert b"xarray" not in data and b"rdcore._" not in data
    for kept in (model.with_params(r=1), pickle.loads(data), pickle.loads(data).kinetics()):
        assert_allclose(relaxed(kept), K, rtol=1e-6)
        with pytest.raises(rd.ModelError, match="does not fit"):
            relaxed(kept, grid=elsewhere)
    assert_allclose(relaxed(model.with_params(K=K, r=1), grid=elsewhere), K, rtol=1e-6)
    assert_array_equal(rd.Model(model.equations, model.params).params["K"], K)


def test_stores_sweeps_and_accuracy(tmp_path):
    model = rd.Model("u' = r*(K - u)", dict(K=north_up().mean("y"), r=1))
    target = K.mean(axis=1, keepdims=True)
    exact = target + (K - target) * np.exp(-np.array([1, 2]))[:, None, None]
    start = {"u": north_up()}
    rd.solve(model, start, 0.5, grid=GRID, rtol=1e-9, store=tmp_path / "run")
    loaded = rd.load(tmp_path / "run")
    assert_allclose(rd.solve(loaded.model, loaded, 1, rtol=1e-9).final["u"], exact[0], rtol=1e-6)
    assert_allclose(rd.solve(model, start, 1, grid=GRID, accuracy=0.01).final["u"], exact[0], 0.01)

    options = dict(grid=GRID, rtol=1e-9, store=tmp_path / "sweep")
    rd.sweep(model, start, 1, {"r": [1, 2]}, **options)
    swept = rd.load(tmp_path / "sweep")
    assert_allclose(swept.final["u"], exact, rtol=1e-6)
    assert_allclose(swept.model.params["K"], target)
    same_bytes = {"u": xr.DataArray(north_up().values, dims=("x", "y"))}
    with pytest.raises(rd.StoreError, match="another initial"):
        rd.sweep(model, same_bytes, 1, {"r": [1, 2]}, **options)


def test_on_a_network_labels_name_the_nodes():
    sites = ["pond", "marsh", "lake"]
    network = rd.Network(pd.DataFrame(np.zeros((3, 3)), sites, sites))
    area = pd.Series({"lake": 3.0, "pond": 1.0, "marsh": 2.0})
    for given in (area, xr.DataArray(area.to_numpy(), {"site": area.index.tolist()})):
        assert_allclose(relaxed(rd.Model(RELAX, dict(K=given)), grid=network), [1, 2, 3], 1e-6)
        assert_array_equal(rd.perturb({"u": given}, network, 0)["u"], [1, 2, 3])
        for unnamed in (rd.Network(3), rd.Grid(1, 3)):
            assert_array_equal(rd.perturb({"u": given}, unnamed, 0)["u"], [3, 1, 2])
        with pytest.raises(rd.ModelError, match="no value for the node marsh"):
            rd.perturb({"u": given[:2]}, network)
    contacts = xr.DataArray(np.tri(3), {"to": sites, "source": sites})[::-1, [1, 2, 0]]
    model = rd.Model("c = dot(A, u); u' = c - u", dict(A=contacts))
    sol = rd.solve(model, {"u": area}, 1, grid=network)
    assert_allclose(sol["c"][0], [1, 3, 6])
    assert sol.to_dataframe().to_numpy()[2].tolist() == [0, "lake", 3]


def test_a_run_imports_none_of_the_optional_packages():
    printed = python("""
        import sys
        import rdcore as rd
        model = rd.Model("h = K*u; u' = -h", dict(K=[1, 2]))
        rd.solve(model, {"u": [1, 2]}, 1, grid=rd.Grid(1, 2, mask=[1, 1]))["h"]
        print(sorted({"xarray", "pandas", "rasterio", "PIL"} & set(sys.modules)))
    """)
    assert printed == "[]"


def test_the_maps_of_a_table_are_matched_to_a_networks_nodes():
    rain = xr.DataArray([[2, 1], [2, 1]], coords={"t": [0, 1], "site": ["moor", "fen"]})
    sites = rd.Network(pd.DataFrame(np.zeros((2, 2)), ["fen", "moor"], ["fen", "moor"]))
    for each in (rain, rain.T):
        model = rd.Model("u' = rain(t)", {"rain": rd.Table(each)})
        assert rd.solve(model, {"u": 0}, 1, grid=sites).final["u"] == pytest.approx([1, 2])


def test_a_table_of_values_for_nodes_is_matched_by_its_labels(tmp_path):
    network = rd.Network(networkx.path_graph("abc"))
    frame = pd.DataFrame({"c": [3, 5], "a": [1, 3], "b": [2, 4]}, index=[0, 2])
    array = xr.DataArray(frame.rename_axis(index="time", columns="node"))
    tables = [
        rd.Table(frame.index, frame),
        rd.Table([0, 2], [frame.iloc[0], frame.iloc[1]]),
        rd.Table(array.T),
        rd.Table([0, 2], array.rename(node="site")),
    ]
    model = rd.Model("wet = rain(t); u' = wet", dict(rain=tables[0]))
    swept = rd.sweep(model, {"u": 0}, 2, {"rain": tables}, grid=network, store=tmp_path / "s")
    for each in (swept, rd.load(tmp_path / "s")):
        assert_allclose(each.final["u"], [[4, 6, 8]] * 4)
        assert_allclose(each.final["wet"], [[3, 4, 5]] * 4)
