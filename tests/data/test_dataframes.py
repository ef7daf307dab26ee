"""Every result's table has the columns that the manual lists, and rows that hold together."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd
from rdcore import analysis
from tests.store.pickled import BUILDERS, decay

MASK = np.tri(3, 4, 1, dtype=bool)
GRID = rd.Grid((3, 8), (3, 4), origin=(10, 20), mask=MASK)


def table_of(result, columns):
    table = (BUILDERS[result]() if isinstance(result, str) else result).to_dataframe()
    assert list(table) == columns.split()
    assert isinstance(table.index, pd.RangeIndex)
    return table


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_run_on_a_grid_has_a_row_for_each_frame_and_cell_of_the_habitat(is_stored, tmp_path):
    model = rd.Model("d = u - t; u' = 1; v' = 0")
    store = tmp_path / "run" if is_stored else None
    sol = rd.solve(model, {"u": "x + 100*y", "v": 7}, 2, grid=GRID, save_at=3, store=store)
    table = table_of(sol, "t x y u v")
    assert len(table) == 3 * MASK.sum() and table.t.is_monotonic_increasing
    assert_allclose(table.u, table.t + table.x + 100 * table.y)
    assert_allclose(sol.to_dataframe("d").d, table.x + 100 * table.y)
    assert list(sol.to_dataframe(["v", "d"])) == ["t", "x", "y", "v", "d"]


def test_variables_keep_their_names_and_other_columns_give_way():
    sol = rd.solve(rd.Model("x' = 0"), {"x": 7}, 1, grid=rd.Grid(2, 2))
    assert table_of(sol, "t x_ x").to_numpy()[-1].tolist() == [1, 1.5, 7]
    swept = rd.sweep(decay(), None, 1, {"u": [1, 2]}, save_at=2)
    table = table_of(swept, "u_ t u")
    assert_allclose(table.u, table.u_ * np.exp(-table.t / 2))


def test_a_table_is_a_copy_and_survives_a_csv_file(tmp_path):
    sol = BUILDERS["impulses"]()
    table = table_of(sol, "t u")
    table.to_csv(tmp_path / "run.csv", index=False)
    assert_allclose(pd.read_csv(tmp_path / "run.csv").u, sol["u"])
    table.loc[0, "u"] = -1
    assert sol["u"][0] == 1
    events = table_of(sol.events, "t impulse u_before u_after")
    assert_allclose(events.u_after, np.exp(-events.t / 2) / [2, 4], rtol=1e-8)


def test_a_sweep_of_frames():
    result = rd.sweep(decay(), {"u": "x*y"}, 1, {"k": [0, 1]}, grid=GRID, rtol=1e-9)
    table = table_of(result, "k t x y u")
    assert_allclose(table.u, table.x * table.y * np.exp(-table.k * table.t), rtol=1e-6)


def test_a_sweep_of_measures():
    def measure(sol):
        k = sol.model.params["k"]
        return {"rate": k, "word": f"k={k:g}", "field": sol["u"][0], "pair": [k, -k]}

    result = rd.sweep(decay(), {"u": "x*y"}, 0.1, {"k": [1, 2]}, grid=GRID, measure=measure)
    assert result.to_dataframe(["rate", "word"]).to_numpy().tolist() == [
        [1, 1, "k=1"],
        [2, 2, "k=2"],
    ]
    table = result.to_dataframe(["rate", "field"])
    assert_allclose([table.rate, table.field], [table.k, table.x * table.y])
    assert result.to_dataframe("pair").to_dict("list") == {
        "k": [1, 1, 2, 2],
        "index_0": [0, 1, 0, 1],
        "pair": [1, -1, 2, -2],
    }
    with pytest.raises(rd.ModelError, match="differ in shape"):
        result.to_dataframe()


def test_an_ensemble():
    result = BUILDERS["ensemble"]()
    ends = result.final["u"]
    right = [1, ends.mean(), ends.std(ddof=1), *np.quantile(ends, [0.05, 0.5, 0.95])]
    assert_allclose(table_of(result, "t u_mean u_std u_q05 u_q50 u_q95").iloc[-1], right)


def test_branches_of_steady_states():
    table = table_of("fold", "p u stable bifurcation")
    assert_allclose(table.u**2, table.p, atol=1e-8)
    assert_array_equal(table.stable, table.u > 1e-6)
    assert_allclose(table.p[table.bifurcation == "fold"], [0], atol=1e-8)
    model = rd.Model("u' = p*x - u", dict(p=1))
    branch = analysis.continuation(model, "p", (1, 2), {"u": 1}, grid=GRID)
    table = table_of(branch, "p x y u stable bifurcation")
    assert_allclose(table.u, table.p * table.x)
    table = table_of(analysis.steady_state(model, {"u": 1}, GRID), "x y u")
    assert_allclose(table.u, table.x)


def test_a_branch_of_cycles():
    table = table_of("cycles", "r u_least u_most period stable bifurcation")
    assert_allclose(table.u_most, 1 - 1 / table.r)
    assert_array_equal(table.stable, table.r < 3 - 1e-6)
    assert_allclose(table.r[table.bifurcation == "doubling"], [3])


def test_maps_and_diagrams():
    table = table_of("stability map", "a b u v region")
    assert_allclose([table.u, table.v], [table.a, table.b / table.a])
    assert table.region[table.a == 2].tolist() == ["stable", "turing", "both"]
    table = table_of("orbit diagram", "r sample u period")
    assert_allclose(table.groupby("r")[["u", "period"]].mean(), [[0.5, 1], [4.2 / 6.4, 2]])
    assert table_of("basins", "u attractor period").attractor.tolist() == [1, 0, 0]


def test_bifurcation_curves():
    columns = "p q u kind frequency wavenumber unstable criticality"
    found = BUILDERS["bifurcation curves"]()
    for table in (table_of(found, f"curve {columns}"), table_of(found.curves[0], columns)):
        assert_allclose(27 * table.p**2, 4 * table.q**3, atol=1e-8)
        assert set(table.kind) == {"fold"}
    none = analysis.bifurcation_curves(found.model, {"p": (-1, 1), "q": (-2, -1)}, step=0.1)
    assert table_of(none, f"curve {columns}").empty


def test_the_smaller_results():
    assert_allclose(table_of("modes", "k growth multiplicity"), [[1, np.sqrt(33) - 5, 1]])
    assert_allclose(table_of("time map", "start end length").length, np.pi / 2)
    table = table_of("convergence", "t error space time")
    assert_allclose(table.error, table.space, atol=1e-4)


def test_without_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(rd.Error, match="pip install pandas"):
        BUILDERS["impulses"]().to_dataframe()


@pytest.mark.parametrize("name", ["out.csv", "OUT.XLSX", "out.nc"])
def test_saving_under_the_name_of_a_file_warns(name, tmp_path):
    with pytest.warns(UserWarning, match="Zarr.*to_dataframe"):
        BUILDERS["impulses"]().save(tmp_path / name)
    assert rd.load(tmp_path / name).t_final == 2
