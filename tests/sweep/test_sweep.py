import _thread
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import rdcore as rd
from tests.support import IS_THOROUGH

GROWTH = rd.Model("u' = k*u^2", dict(k=0.1))
NOISY = rd.Model("u' = laplace(u) + r*u*(1 - u(t - 0.5))", dict(r=1), noise={"u": "0.05*u"})
GRID = rd.Grid(8, (8, 6))
OVER = {"r": [0.5, 1, 1.5], "seed": [3, 2**60]}
SPAWN = multiprocessing.get_context("spawn")


def perturbed(model, seed):
    return rd.perturb({"u": model.params["r"]}, GRID, seed=seed)


def fields(**options):
    return rd.sweep(NOISY, perturbed, 1, OVER, grid=GRID, dt=0.05, save_at=3, **options)


def summary(sol):
    u = sol.final["u"]
    return {
        "kind": "high" if sol["u"][0].mean() > 1.2 else "rather low",
        "field": u,
        "ends": [u.min(), u.max()],
    }


def die_once(sol):
    """Ends its worker at k = 0.3, unless it has done so before."""
    folder = os.environ["RDCORE_TEST_FOLDER"]
    k = sol.model.params["k"]
    is_first = not os.path.exists(f"{folder}/{k}")
    with open(f"{folder}/{k}", "a") as log:
        log.write("x")
    if k == 0.3 and is_first:
        time.sleep(0.2)
        os._exit(1)
    return sol.final["u"]


def test_members_are_the_runs_that_solve_gives():
    result = fields()
    assert result["u"].shape == (3, 2, 3, 8, 6)
    assert result.t.tolist() == [0, 0.5, 1]
    for i, j in np.ndindex(3, 2):
        model = NOISY.with_params(r=OVER["r"][i])
        seed = OVER["seed"][j]
        sol = rd.solve(model, perturbed(model, seed), 1, grid=GRID, dt=0.05, save_at=3, seed=seed)
        np.testing.assert_array_equal(result["u"][i, j], sol["u"])
        np.testing.assert_array_equal(result.final["u"][i, j], sol.final["u"])
    data = result.to_xarray()
    assert data["u"].dims == ("r", "seed", "t", "x", "y")
    assert data["seed"].values.tolist() == OVER["seed"]


def test_initial_conditions_delays_and_runs_that_end_early():
    model = rd.Model(
        "u' = -u(t - tau); v' = 1",
        dict(tau=1),
        impulses=rd.Impulse({}, when="v > 2", terminal=True),
    )
    over = {"initial": [{"u": 1, "v": 9}, {"u": 2, "v": 9}], "tau": [0, 1], "v": [0, 1]}
    result = rd.sweep(model, None, 3, over, save_at=4)
    np.testing.assert_allclose(result["u"][1, 1, 0], [2, 0, -1, -1], atol=1e-9)
    np.testing.assert_allclose(result.final["u"][0, 0], np.exp([-2, -1]))
    np.testing.assert_allclose(result.t_final[0, 0], [2, 1])
    earlier = rd.solve(GROWTH, {"u": 1}, 5)
    assert rd.sweep(GROWTH, earlier, 6, {"k": [0, 0.1]}).final["u"] == pytest.approx([2, 2.5])


def test_measures_of_every_kind(tmp_path):
    import xarray  # not at the top, since every worker imports this module

    whole = fields()
    for result in (fields(measure=summary), fields(measure=summary, store=tmp_path / "s")):
        assert result["kind"][:, 0].tolist()[::2] == ["rather low", "high"]
        np.testing.assert_array_equal(result.measure["field"], whole.final["u"])
        assert result.to_xarray()["field"].dims == ("r", "seed", "x", "y")
        with pytest.raises(KeyError, match="only its measure"):
            result["u"]
    xarray.testing.assert_equal(xarray.open_zarr(tmp_path / "s"), result.to_xarray())
    patterns = fields(measure=lambda sol: rd.analysis.classify(sol.final["u"], sol.grid)).measure
    assert patterns.shape == (3, 2)
    assert isinstance(patterns[0, 0], rd.analysis.Pattern)
    with pytest.raises(rd.ModelError, match="cannot be stored"):
        fields(measure=lambda sol: sol, store=tmp_path / "objects")


def test_a_failed_member_is_marked_and_the_rest_finish(tmp_path):
    for store in (None, tmp_path / "s", tmp_path / "s"):
        with pytest.warns(rd.FailedMemberWarning, match="1 of 3"):
            result = rd.sweep(GROWTH, {"u": 1}, 1, {"k": [2, 0, 0.5]}, store=store)
        assert "grows without bound" in result.failures[0]
        assert np.isnan(result["u"][0]).all()
        assert result.final["u"][1:] == pytest.approx([1, 2])
    with pytest.warns(rd.FailedMemberWarning, match="ZeroDivisionError"):
        rd.sweep(GROWTH, {"u": 1}, 1, {"k": [0, 0.5]}, measure=lambda s: 1 / s.model.params["k"])
    with pytest.warns(rd.FailedMemberWarning, match="another member"):
        rd.sweep(GROWTH, {"u": 1}, 1, {"k": [0, 0.5]}, measure=lambda s: s["u"][s["u"] < 1.5])


def test_the_cores_are_not_oversubscribed():
    def threads(count, **options):
        model = rd.Model("u' = k*laplace(u)", dict(k=1))
        grid = rd.Grid(900, (64, 300))
        found = rd.sweep(
            model,
            {"u": 1},
            1,
            {"k": range(1, count + 1)},
            grid=grid,
            measure=lambda s: s.stats.threads,
            **options,
        )
        return set(found.measure)

    assert threads(8, threads=4) == {1}
    assert threads(2, threads=4) == {2}
    with ThreadPoolExecutor(2) as pool:
        assert threads(2, executor=pool) == {1}


def test_ctrl_c_stops_running_members_and_keeps_those_done(tmp_path):
    model = rd.Model("u' = v; v' = -k*u", dict(k=1))
    calls = []

    def measure(sol):
        calls.append(sol.model.params["k"])
        if len(calls) == 2:
            threading.Timer(0.3, _thread.interrupt_main).start()
        return sol.final["u"]

    with pytest.raises(KeyboardInterrupt) as caught:
        rd.sweep(
            model, {"u": 1, "v": 0}, 1, {"k": [1, 4, 1e19]}, measure=measure, store=tmp_path / "s"
        )
    for result in (caught.value.solution, rd.load(tmp_path / "s")):
        assert result.measure[:2] == pytest.approx(np.cos([1, 2]))
        assert list(result.failures) == [2]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("rdcore")]


def test_a_store_belongs_to_one_sweep_and_remembers_its_seed(tmp_path):
    model = rd.Model("u' = k", dict(k=1), noise={"u": 1})
    path = tmp_path / "s"
    first, again = (
        rd.sweep(model, {"u": 0}, 1, {"k": [1, 2]}, dt=0.1, store=path) for _ in range(2)
    )
    assert first.seed == again.seed
    assert np.diff(again.final["u"]) == pytest.approx(1)  # the members share their noise
    with pytest.raises(rd.StoreError, match="another dt and over"):
        rd.sweep(model, {"u": 0}, 1, {"k": [1, 3]}, dt=0.2, store=path)
    with pytest.raises(rd.StoreError, match=r"rd\.sweep again"):
        rd.resume(path)
    replaced = rd.sweep(model, {"u": 0}, 1, {"k": [1]}, dt=0.2, store=path, overwrite=True)
    assert replaced.shape == (1,)


def test_a_process_pool_and_a_worker_that_dies(tmp_path, monkeypatch):
    monkeypatch.setenv("RDCORE_TEST_FOLDER", str(tmp_path))
    call = dict(over={"k": [0.1, 0.2, 0.3, 0.4]}, measure=die_once, store=tmp_path / "s")
    with ProcessPoolExecutor(1, SPAWN) as pool:
        np.testing.assert_array_equal(fields(executor=pool)["u"], fields(threads=1)["u"])
        with pytest.raises(Exception, match=r"(?i)pickle|local"):
            fields(executor=pool, measure=lambda sol: 0)
        with pytest.warns(rd.FailedMemberWarning, match="BrokenProcessPool"):
            assert list(rd.sweep(GROWTH, {"u": 1}, 1, executor=pool, **call).failures) == [2, 3]
    result = rd.sweep(GROWTH, {"u": 1}, 1, **call)
    assert result.measure == pytest.approx(1 / (1 - result.over["k"]))
    assert [(tmp_path / str(k)).read_text() for k in call["over"]["k"]] == ["x", "x", "xx", "x"]


def test_a_dask_cluster_and_a_worker_that_dies(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("RDCORE_TEST_FOLDER", str(tmp_path))
    options = dict(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=dict(dashboard_address="127.0.0.1:0"),
    )
    with (
        distributed.LocalCluster(
            n_workers=2 if IS_THOROUGH else 1,
            threads_per_worker=1,
            local_directory=tmp_path,
            **options,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        np.testing.assert_array_equal(fields(executor=client)["u"], fields(threads=1)["u"])
        over = {"k": [0.1, 0.1, 0.3, 0.4]}
        result = rd.sweep(
            GROWTH, {"u": 1}, 1, over, measure=die_once, executor=client.get_executor()
        )
    assert result.measure == pytest.approx(1 / (1 - result.over["k"]))
    assert len((tmp_path / "0.1").read_text()) >= 2  # equal members were not merged


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        (dict(over={}), "over must"),
        (dict(over={"K": [1]}), "Did you mean 'k'"),
        (dict(over={"k": 1}), "a list"),
        (dict(over={"k": [np.nan]}), "finite"),
        (dict(over={"seed": [1, 2]}), "change nothing"),
        (dict(initial={"w": 1}), "no variable"),
        (dict(tol=1e-3), "Did you mean 'rtol'|Did you mean 'atol'"),
        (dict(method="fast"), "no method"),
        (dict(measure="mean"), "function"),
        (dict(executor=ThreadPoolExecutor), "executor must"),
        (dict(over={"k": range(10**4), "u": range(10**3)}, save_at=10**6), "measure= or store="),
    ],
)
def test_refusals(changes, advice):
    with pytest.raises(rd.ModelError, match=advice):
        rd.sweep(**dict(model=GROWTH, initial={"u": 1}, t_end=1, over={"k": [0.1]}) | changes)


def test_a_continued_run_keeps_its_time_and_history(tmp_path):
    model = rd.Model("u' = -a*u(t - 1)", dict(a=1))
    rising, falling = (rd.solve(model, {"u": text}, 5, t0=5) for text in ("t - 4", "6 - t"))
    assert rd.sweep(model, rising, 6, {"u": [1, 3]}).final["u"] == pytest.approx([0.5, 2.5])
    rd.sweep(model, rising, 6, {"a": [1]}, store=tmp_path / "s")
    with pytest.raises(rd.StoreError, match="another initial"):
        rd.sweep(model, falling, 6, {"a": [1]}, store=tmp_path / "s")


def test_a_store_tells_one_lambda_from_another(tmp_path):
    def run(measure):
        return rd.sweep(GROWTH, {"u": 1}, 1, {"k": [0.1]}, measure=measure, store=tmp_path / "s")

    assert run(lambda sol: sol["u"].min()).measure == run(lambda sol: sol["u"].min()).measure == 1
    with pytest.raises(rd.StoreError, match="another measure"):
        run(lambda sol: sol["u"].max())
