"""Stores of what release 0.1.0 lacks."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd
from rdcore._store import runs
from tests.store.cases import assert_same, by_modes, in_time
from tests.store.formats import HEAT, RIVER, SWEEP, stopping_after

TIMES = np.linspace(0, 2, 5)
EXACT = np.outer(np.exp(-TIMES), np.cos(*HEAT["grid"].coords))


def slowest_mode(t, grid):
    wave = np.exp(-t * np.pi**2 / 4) * np.cos(np.pi * grid.coords[0] / 2)
    return wave * grid.mask


def dispersed_wave(t, grid):
    """The kernel is integrated over each cell, which gives the sinc."""
    return (np.exp(-1 / 4) * np.sinc(1 / 32)) ** t * np.cos(*grid.coords)


def unpack(folder):
    with tarfile.open(Path(__file__).with_name("format_2.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)


@pytest.mark.parametrize(
    ("name", "variable", "exact", "rtol"),
    [
        ("table", "u", lambda t, _: np.exp(-2 * t), 1e-7),
        ("network", "u", lambda t, _: [1 + 2 * np.exp(-3 * t), 2 - 2 * np.exp(-3 * t)], 1e-6),
        ("network", "v", lambda t, _: [-np.sin(t), -np.cos(t)], 1e-6),
        ("edge", "u", slowest_mode, 0.02),
        ("harvest", "u", lambda t, _: np.full(4, 1.5), 1e-6),
        ("generations", "u", dispersed_wave, 1e-6),
    ],
)
def test_each_feature_in_the_archive_opens_and_runs_on(name, variable, exact, rtol, tmp_path):
    unpack(tmp_path)
    assert json.loads((tmp_path / f"{name}.zarr/.zattrs").read_text())["rdcore_format"] == 2
    sol = rd.load(tmp_path / f"{name}.zarr")
    assert_allclose(sol[variable][2], exact(2, sol.grid), rtol)
    assert_allclose(rd.solve(sol.model, sol, 3).final[variable], exact(3, sol.grid), rtol)


def test_the_archive_opens_whole_and_can_be_finished(tmp_path, monkeypatch):
    unpack(tmp_path)
    monkeypatch.setattr(runs, "__version__", "99")  # a checkpoint is no part of the format
    river = rd.load(tmp_path / "river.zarr")
    assert river.grid.boundary == RIVER["grid"].boundary
    for sol in (river, rd.solve(river.model, river, 3)):
        assert_allclose(sol.final["u"], np.exp(-river.grid.coords[0] / 2), atol=1e-3)
    assert_allclose(rd.load(tmp_path / "imex.zarr")["u"], EXACT, atol=0.005)
    for name, frames in (("spectral", 3), ("accuracy", 0)):
        stopped = rd.load(tmp_path / f"stopped_{name}.zarr")
        assert (stopped.is_finished, len(stopped.t), stopped.error) == (False, frames, None)
        for sol in (
            rd.load(tmp_path / f"{name}.zarr"),
            rd.resume(tmp_path / f"stopped_{name}.zarr"),
        ):
            assert_allclose(sol["u"], EXACT, atol=2e-4)
            assert sol.error is None if name == "spectral" else sol.error.max() <= 1e-4
    swept = rd.sweep(**SWEEP, store=tmp_path / "sweep.zarr")
    assert_allclose(swept["u"][1, :3], EXACT[::2], atol=2e-4)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 1),
        (dict(method="adi"), 1),
        (dict(model=rd.Model("u' = laplace(u) - Outflow*u  # no drift(u, 1)", dict(Outflow=1))), 1),
        (dict(method="imex"), 2),
        (dict(method="spectral"), 2),
        (dict(accuracy=0.1), 2),
        (dict(grid=rd.Grid(np.pi, 8, boundary={"u": {"x+": rd.Outflow()}})), 2),
        (dict(model=rd.Model("u' = laplace(u) + drift(u, 1)")), 2),
        (dict(model=rd.Model("u' = laplace(u) + drift(u, 0)")), 2),
    ],
)
def test_a_store_has_the_oldest_format_that_holds_it(changes, expected, tmp_path):
    case = HEAT | dict(t_end=0.01, initial={"u": 1}) | changes
    rd.solve(**case, store=tmp_path / "run").save(tmp_path / "saved")
    rd.sweep(**case, over={"u": [1]}, store=tmp_path / "sweep")
    for name in ("run", "saved", "sweep"):
        assert json.loads((tmp_path / name / ".zattrs").read_text())["rdcore_format"] == expected


HALVED = rd.Impulse({"u": "u/2"}, every="T")
TO_AN_ACCURACY = {
    "modes": by_modes(accuracy=0.01),
    "stencils": RIVER | dict(accuracy=0.02, t_end=0.2, initial={"u": 1}),
    "no frames": HEAT | dict(accuracy=0.01, save_at=[]),
    "delay": in_time("u' = -u(t - T)/9", 3, [HALVED], accuracy=1e-6, save_at=7),
    "map": in_time("u[n+1] = 2.5*u[n-1]*(1 - u[n-1])", 9, accuracy=1e-6, save_at=4),
}


@pytest.mark.parametrize("name", TO_AN_ACCURACY)
def test_a_stored_and_a_saved_search_are_the_search(name, tmp_path):
    case = TO_AN_ACCURACY[name]
    plain = rd.solve(**case)
    assert plain.error.shape == plain.t.shape
    plain.save(tmp_path / "saved")
    later = rd.solve(plain.model, plain, plain.t_final + 1)
    for sol in (rd.solve(**case, store=tmp_path / "run"), rd.load(tmp_path / "saved")):
        assert_same(sol, plain)
        assert_same(rd.solve(sol.model, sol, sol.t_final + 1), later)
    assert later.error is None


def test_a_stopped_search_starts_again(tmp_path):
    case = TO_AN_ACCURACY["modes"]
    with stopping_after(2):
        rd.solve(**case, store=tmp_path / "run")
    stopped = rd.load(tmp_path / "run")
    assert not stopped.is_finished and not len(stopped.t)
    stopped.save(tmp_path / "copy")
    expected = rd.solve(**case)
    for name in ("run", "copy"):
        assert_same(rd.resume(tmp_path / name), expected)


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 8)], ids=["no grid", "grid"])
def test_a_failed_search_leaves_its_frames(grid, tmp_path):
    options = dict(grid=grid, accuracy=0.01, save_at=[0, 0.5, 2], store=tmp_path / "run")
    with pytest.raises(rd.SolverError, match="without bound") as caught:
        rd.solve(rd.Model("u' = u^2"), {"u": 1}, 2, **options)
    for sol in (caught.value.solution, rd.load(tmp_path / "run")):
        assert not sol.is_finished and sol.error is None
        assert_allclose(np.reshape(sol["u"], (2, -1))[:, 0], [1, 2], rtol=0.01)


def test_xarray_has_the_error_under_a_free_name(tmp_path):
    model = rd.Model("u' = laplace(u); error' = u")
    case = HEAT | dict(model=model, initial={"u": "cos(x)", "error": 0})
    sol = rd.solve(**case, accuracy=0.01, store=tmp_path / "run")
    for data in (sol.to_xarray(), xarray.open_zarr(tmp_path / "run")):
        assert data["error_"].dims == ("t",) and data.attrs["accuracy"] == "0.01"
        assert_array_equal(data["error_"], sol.error)
        assert_array_equal(data["error"], sol["error"])
    assert "error" not in rd.solve(**HEAT).to_xarray().variables


@pytest.mark.parametrize("first", [None, 0.01])
def test_a_stored_sweep_notices_another_accuracy(first, tmp_path):
    case = SWEEP | dict(store=tmp_path / "sweep")
    before = np.array(rd.sweep(**case | dict(accuracy=first))["u"])
    assert_array_equal(rd.sweep(**case | dict(accuracy=first))["u"], before)
    for other in {None, 0.01, 0.001} - {first}:
        with pytest.raises(rd.StoreError, match="another accuracy"):
            rd.sweep(**case | dict(accuracy=other))
