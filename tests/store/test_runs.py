"""Writing, reading and refusing stores."""

import json
import pickle
import shutil
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import rdcore as rd
from tests.store.cases import CASES, FIELD, MASK, assert_same, front, in_time, on_grid

pytestmark = pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")

HEAT = dict(
    model=rd.Model("u' = laplace(u)"), initial={"u": "x*y"}, t_end=1, grid=rd.Grid(9, (9, 9))
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "é run.zarr"


@pytest.mark.parametrize("name", CASES)
def test_a_stored_and_a_saved_run_are_the_run(name, path):
    case = CASES[name] | {"t_end": min(CASES[name]["t_end"], 500 if name == "map" else 90)}
    plain = rd.solve(**case)
    streamed = rd.solve(**case, store=path)
    assert_same(streamed, plain)
    plain.save(path.with_name("saved"))
    saved = rd.load(path.with_name("saved"))
    assert_same(saved, plain)
    assert repr(saved.model) == repr(plain.model)
    assert repr(saved.grid) == repr(plain.grid)
    options = {k: v for k, v in case.items() if k in ("dt", "method")}
    later = [rd.solve(s.model, s, s.t_final + 2, **options) for s in (plain, saved, streamed)]
    assert_same(later[0], later[1])
    assert_same(later[0], later[2])
    assert sorted(each.name for each in path.parent.iterdir()) == ["saved", path.name]


def test_xarray_and_zarr_read_it_without_rdcore(path):
    sol = rd.solve(**CASES["grid noise"])
    sol.save(path)
    for consolidated in (True, False):
        data = xarray.open_zarr(path, consolidated=consolidated)
        assert data["u"].dims == ("t", "x", "y")
        assert data["mask"].dtype == bool
        xarray.testing.assert_equal(data.set_coords("mask"), sol.to_xarray())
    assert data.attrs["equations"] == sol.model.equations
    assert data.attrs["seed"] == "5"
    assert (data.x[0], data.y[0]) == (-0.75, 2.25)
    assert (data["mask"] == MASK).all()
    events = xarray.open_zarr(path, group="events", consolidated=False)
    np.testing.assert_array_equal(events["after_u"], sol.events.after["u"])
    record = zarr.open_group(path, mode="r")
    where = record["rdcore"].attrs["call"]["model"]["params"]["r"]["$array"]
    np.testing.assert_array_equal(record[where][:], FIELD)


def test_names_that_would_clash_with_axes_folders_or_each_other(path):
    names = ["x", "t", "N", "n", "rdcore", "aux", "α"]
    model = rd.Model("\n".join(f"{name}' = laplace({name})" for name in names))
    sol = rd.solve(
        model, dict(zip(names, range(7), strict=True)), 1, grid=rd.Grid(1, 2), store=path
    )
    assert [sol[name][-1, 0] for name in names] == pytest.approx(range(7))
    assert set(xarray.open_zarr(path)) == {"x", "t", "N", "n_", "rdcore_", "aux_", "α"}
    assert sol.to_xarray()["n"].dims == ("t_", "x_")


def test_format_1_opens_whole_and_can_be_finished(tmp_path):
    """The archive must never be written again: it is what users' stores look like."""
    with tarfile.open(Path(__file__).with_name("format_1.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(tmp_path)
    expected = rd.solve(**CASES["grid noise"])
    finished, stopped = (rd.load(tmp_path / name) for name in ("finished.zarr", "stopped.zarr"))
    assert repr(finished.model) == repr(expected.model)
    assert repr(finished.grid) == repr(expected.grid)
    assert finished.is_finished
    assert not stopped.is_finished
    assert 0 < len(stopped.t) < 9
    for sol in (finished, rd.resume(tmp_path / "stopped.zarr")):
        np.testing.assert_allclose(sol["u"], expected["u"], atol=1e-12)
        np.testing.assert_allclose(sol.events.after["v"], expected.events.after["v"], atol=1e-12)
    for name, case in (
        ("finished.zarr", CASES["grid noise"]),
        ("delay.zarr", in_time("u' = -u(t - T)", 3)),
    ):
        runs = (rd.load(tmp_path / name), rd.solve(**case))
        a, b = (rd.solve(case["model"], s, 4, dt=case.get("dt")).final["u"] for s in runs)
        np.testing.assert_allclose(a, b, atol=1e-9)
    swept = rd.load(tmp_path / "sweep.zarr")
    np.testing.assert_allclose(swept["u"][:2, -1], [1, 2], rtol=1e-8)
    assert list(swept.failures) == [2]
    assert swept.over["k"].tolist() == [0, 0.5, 2]


def test_frames_are_read_only_when_asked_for_and_index_like_an_array(path):
    case = front(method="rkc") | dict(grid=rd.Grid(20, 3000), t_end=0.01, save_at=40)
    exact = rd.solve(**case)["u"]
    lazy = rd.solve(**case, store=path)["u"]
    keys = [
        -1,
        slice(5, 30, 7),
        slice(None, None, -3),
        [30, 2, 2],
        (..., 7),
        (3, slice(9)),
        (None, 2),
    ]
    for key in [*keys, ([1, 39], [5, 4]), exact[:, 0] > 0.9995, exact > 0.5, slice(0), (2, -5)]:
        np.testing.assert_array_equal(lazy[key], exact[key], strict=True)
    assert lazy.max() == exact.max()
    assert np.mean(2 * lazy - 1) == np.mean(2 * exact - 1)
    np.testing.assert_array_equal(list(pickle.loads(pickle.dumps(lazy))), exact)
    with pytest.raises(IndexError):
        lazy[40]
    (path / "u" / "1.0").unlink()
    np.testing.assert_array_equal(rd.load(path)["u"][-1], exact[-1])
    with pytest.raises(rd.StoreError, match=r"damaged, in u/1\.0"):
        rd.load(path)["u"][:]


def test_memory_is_flat_in_the_frames_and_the_events(path):
    model = rd.Model("u' = laplace(u)", impulses=rd.Impulse({"u": "u + 1"}, every=1))
    peaks = []
    for t_end in (2, 4, 60):
        tracemalloc.start()
        rd.solve(
            model,
            {"u": 0},
            t_end,
            grid=rd.Grid(900, (200, 200)),
            save_at=t_end,
            store=path,
            overwrite=True,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 8 * 200**2


def test_nothing_is_overwritten_unless_asked_or_by_a_bad_call(path):
    first = rd.solve(**HEAT, store=path)
    for write in (lambda: rd.solve(**HEAT, store=path), lambda: first.save(path)):
        with pytest.raises(rd.StoreError, match="overwrite=True"):
            write()
    with pytest.raises(rd.ModelError, match="stability limit"):
        rd.solve(**HEAT, method="euler", dt=1, store=path, overwrite=True)
    stale = rd.load(path)
    first.save(path, overwrite=True)
    assert_same(rd.load(path), rd.solve(**HEAT))
    with pytest.raises(rd.StoreError, match="replaced since"):
        stale["u"][0]
    (path.parent / "thesis.tex").write_text("precious")
    for other in (path.parent, path.parent / "thesis.tex"):
        with pytest.raises(rd.StoreError, match="not a store"):
            rd.solve(**HEAT, store=other, overwrite=True)
        with pytest.raises(rd.StoreError, match="not a store"):
            rd.load(other)
    with pytest.raises(rd.StoreError, match="cannot be written"):
        rd.solve(**HEAT, store=path.parent / "thesis.tex" / "run")
    for bad in (5, "", "s3://bucket/run"):
        with pytest.raises(rd.ModelError, match="path of a folder"):
            rd.solve(**HEAT, store=bad)


def test_a_missing_a_foreign_and_a_newer_store(path):
    with pytest.raises(rd.StoreError, match="no store at"):
        rd.load(path)
    xarray.Dataset({"u": ("t", [1.0])}).to_zarr(path, zarr_format=2)
    with pytest.raises(rd.StoreError, match="not a store that rdcore wrote"):
        rd.load(path)
    shutil.rmtree(path)
    rd.solve(**HEAT, store=path)
    index = json.loads((path / ".zmetadata").read_text())
    index["metadata"][".zattrs"]["rdcore_format"] = 3
    (path / ".zmetadata").write_text(json.dumps(index))
    with pytest.raises(rd.StoreError, match=r"format 3.*Upgrade"):
        rd.resume(path)


@pytest.mark.parametrize("damage", ["remove", "cut", "flip"])
def test_damage_to_any_file_is_an_error_or_changes_nothing(damage, path):
    case = on_grid(method="euler", dt=0.02)
    exact = rd.solve(**case)
    noticed = 0
    exact.save(path)
    for file in sorted(each for each in path.rglob("*") if each.is_file()):
        whole = file.read_bytes()
        middle = file.stat().st_size // 2
        flipped = whole[:middle] + bytes([whole[middle] ^ 0x80]) + whole[middle + 1 :]
        if damage == "remove":
            file.unlink()
        elif damage == "cut":
            file.write_bytes(whole[:middle])
        else:
            file.write_bytes(flipped)
        try:
            assert_same(rd.load(path), exact)
        except rd.StoreError as error:
            assert "damaged" in str(error)
            noticed += 1
        file.write_bytes(whole)
    assert noticed >= 12


def test_a_failed_run_keeps_its_frames_in_the_store(path):
    for options in ({}, dict(grid=rd.Grid(1, 4))):
        with pytest.raises(rd.SolverError) as caught:
            rd.solve(
                rd.Model("u' = u^2"),
                {"u": 1},
                2,
                save_at=[0.5, 1.5],
                store=path,
                overwrite=True,
                **options,
            )
        for sol in (caught.value.solution, rd.load(path)):
            assert not sol.is_finished
            assert sol.t_final == 0.5
            assert "stopped" in repr(sol)
            np.testing.assert_allclose(sol["u"], 2, rtol=1e-2)


def test_results_as_datasets_reach_netcdf_and_csv(tmp_path):
    logistic = rd.Model("x[n+1] = r*x*(1 - x)", dict(r=3))
    diagram = rd.analysis.orbit_diagram(
        logistic, {"x": 0.3}, {"r": [2.8, 3.2]}, transient=300, keep=4
    )
    over = {"b": [0.8, 3.6], "s": [2, 10, 20]}
    regions = rd.analysis.stability_map(rd.models.HollingTannerAllee(), over).to_xarray()
    assert diagram.to_xarray()["x"].dims == ("r", "sample")
    assert diagram.to_xarray()["period"][1] == 2
    assert regions["region"].sel(b=0.8, s=10) == "turing"
    paths = rd.analysis.ensemble(rd.Model("u' = 1", noise={"u": 1}), {"u": 0}, 1, 9, dt=0.1)
    for data in (
        diagram.to_xarray(),
        regions,
        paths.to_xarray(),
        rd.solve(**CASES["adi"]).to_xarray(),
    ):
        data.to_netcdf(tmp_path / "data.nc", engine="scipy")
        xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "data.nc", engine="scipy"), data)
        assert data.to_dataframe().to_csv().count("\n") == 1 + np.prod(list(data.sizes.values()))
