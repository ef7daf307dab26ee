"""Pickles from every release load whole, and new ones name no private module."""

import io
import math
import os
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd
from tests.store import pickled
from tests.store.pickled import BUILDERS, TIMES
from tests.support import python

ARCHIVES = sorted(Path(__file__).parent.glob("pickles_*.tar.xz"))
TURING_ONSET = (1 + 2 / math.sqrt(8)) ** 2  # the Brusselator's (1 + a/√D)²
CHECKS = {}


def check(*names):
    def register(function):
        CHECKS.update(dict.fromkeys(names, function))

    return register


@check("model")
def _(model):
    assert model.equations == "u' = laplace(u) - K*u(t - 1)"
    assert_array_equal(model.params["K"], [0, 1, 2])
    assert model.impulses == (
        rd.Impulse({"u": "u/2"}, every="T", phase=1),
        rd.Impulse({}, when="u > 2"),
    )
    assert model.with_params(T=3).noise == {"u": "0.1*u"}


@check("catalogue model")
def _(model):
    assert type(model) is rd.models.LeslieGowerAllee and model.params["m"] == 0.3
    assert model.criteria()["weak_allee"]


@check("preset")
def _(preset):
    assert preset.params["m"] == 0.32 and preset.start()["u"].shape == preset.grid.shape


@check("criteria")
def _(criteria):
    assert criteria["weak_allee"] is True and "m < b" in repr(criteria)


@check("grid")
def _(grid):
    assert (grid.size, grid.shape, grid.origin) == ((3, 2), (3, 4), (-1, 5))
    assert grid.boundary == pickled.habitat().boundary
    assert_array_equal(grid.mask, np.tri(3, 4, 1))


@check("raster")
def _(raster):
    assert_array_equal(raster.values, [[2, 1], [3, np.nan]])
    assert raster.grid.size == (10, 10) and raster.grid.mask.sum() == 3


@check("table")
def _(sol):
    rain = sol.model.params["rain"]
    assert rain.start == np.datetime64("2020-01-01") and rain(5.5) == 4
    assert rd.solve(sol.model, sol, 4).final["u"] == pytest.approx(8)


@check("network")
def _(sol):
    assert sol.grid.weights.toarray().tolist() == [[0, 2], [1, 0]]
    assert_array_equal(sol.grid.positions, np.eye(2))
    for each in (sol, rd.solve(sol.model, sol, 3)):
        t = each.t_final
        assert_allclose(
            each.final["u"], np.exp(-t) * ([1, 2] + np.exp(-3 * t) * np.r_[2, -2]), 1e-6
        )


@check("river")
def _(sol):
    assert sol.grid.boundary["x+"] == rd.Outflow()
    for each in (sol, rd.solve(sol.model, sol, 3)):
        assert_allclose(each.final["u"], np.exp(-sol.grid.coords[0] / 2), atol=1e-3)


@check("spectral", "accuracy")
def _(sol):
    mode = np.cos(*sol.grid.coords)
    assert_allclose(sol["u"], np.outer(np.exp(-TIMES), mode), atol=2e-4)
    later = rd.solve(sol.model, sol, 3, method="spectral")
    assert_allclose(later.final["u"], math.exp(-3) * mode, atol=2e-4)
    if "accuracy" in sol.to_xarray().attrs:
        assert sol.error.shape == TIMES.shape and sol.error.max() <= 1e-4
    else:
        assert sol.error is None and sol.stats.method == "spectral"


@check("convergence")
def _(found):
    """On 8 cells the stencil's cosine decays at the rate (16 sin(π/16)/π)², and not 1."""
    error = (np.exp(-TIMES * (16 / math.pi * math.sin(math.pi / 16)) ** 2) - np.exp(-TIMES)) / 2
    assert_allclose([found.error, found.space, found.time], [error, error, 0 * error], atol=1e-4)
    assert_array_equal(found.t, TIMES)
    assert found.settings["grid"].shape[0] > 8 and "in space" in repr(found)


@check("impulses")
def _(sol):
    assert_allclose(sol["u"], np.exp(-TIMES / 2) / 2 ** (TIMES // 0.75), rtol=1e-8)
    assert_allclose(sol.events.after["u"], [math.exp(-0.375) / 2, math.exp(-0.75) / 4], rtol=1e-8)
    assert sol.stats["method"] == "dop853"
    assert_allclose(rd.solve(sol.model, sol, 2.5).final["u"], math.exp(-1.25) / 8, rtol=1e-8)


@check("delay", "delay on a grid")
def _(sol):
    """With the history 1 + t, u = 1 - t²/2 until t = 1, and then 1/2 - s + s³/6 at 1 + s."""
    assert_allclose(sol.final["u"], 0.875, rtol=1e-6)
    assert_allclose(rd.solve(sol.model, sol, 1.25, rtol=1e-9).final["u"], 97 / 384, atol=1e-5)


@check("noise", "noise on a grid")
def _(sol):
    """The continued path is the one that the seed gives without a break."""
    whole = rd.solve(sol.model, {"u": 0}, 2, grid=sol.grid, dt=0.125, seed=3)
    assert sol.seed == 3
    assert_allclose(rd.solve(sol.model, sol, 2, dt=0.125).final["u"], whole.final["u"], atol=1e-12)


@check("map")
def _(sol):
    assert_array_equal(sol["u"], [1, 1, 2, 3, 5, 8])
    assert rd.solve(sol.model, sol, 7).final["u"] == 21


@check("loaded")
def _(sol):
    assert_allclose(sol.final["u"], math.exp(-2), rtol=1e-4)
    assert sol["u"].shape == (9, 4) and "pickled.zarr" in repr(sol["u"])


@check("failure")
def _(error):
    assert isinstance(error, rd.SolverError) and error.variable == "u"
    assert_allclose([error.t, *error.solution["u"]], [1, 1, 2], rtol=1e-7)


@check("sweep")
def _(sweep):
    assert_allclose(sweep["u"], np.exp(-np.outer([0, 1, 2], TIMES)), rtol=1e-7)
    assert_allclose(sweep.final["u"], np.exp([0, -2, -4]), rtol=1e-7)


@check("function")
def _(function):
    assert function.func is rd.analysis.equilibria
    assert_allclose(list(function()[0].values()), [2, 2])


@check("equilibrium")
def _(equilibrium):
    assert_allclose([equilibrium["u"], equilibrium["v"]], [2, 2])
    assert_allclose(equilibrium.jacobian, [[3, 4], [-4, -4]])
    assert equilibrium.stable and "stable focus" in repr(equilibrium)


@check("dispersion")
def _(dispersion):
    """The determinant is 8k⁴ - 20k² + 4, and at k = 1 the trace is -10."""
    assert_allclose(np.square(dispersion.band), np.sort(np.roots([8, -20, 4])))
    assert_allclose(dispersion.growth(1), math.sqrt(33) - 5)
    assert len(dispersion.modes(rd.Grid(np.pi, 50))) == 1


@check("modes")
def _(modes):
    assert_allclose([modes[0].k, modes[0].growth, modes.total], [1, math.sqrt(33) - 5, 1])


@check("threshold")
def _(threshold):
    assert_allclose([threshold, threshold.wavenumber**4], [TURING_ONSET, 0.5])
    assert threshold.param == "b" and threshold.equilibrium.stable


@check("invasion")
def _(found):
    assert_allclose([found.growth_rate, found.R0, found.speed], [1, 1.5, 2])
    assert found.invades and "speed 2" in repr(found)


@check("amplitude equations")
def _(equations):
    assert_allclose(equations.onset, TURING_ONSET)
    assert equations.ranges["spots"][0] < TURING_ONSET < equations.ranges["stripes"][0]
    assert equations.amplitude("stripes", 3) > 0 and "h = " in repr(equations)


@check("stability map")
def _(plane):
    assert plane.region[1].tolist() == ["stable", "turing", "both"]
    assert_allclose(plane["v"][1], [1, 2, 3])


@check("bifurcation curves")
def _(diagram):
    (fold,) = diagram.curves
    (cusp,) = diagram.points
    assert_allclose(27 * fold["p"] ** 2, 4 * fold["q"] ** 3, atol=1e-8)
    assert_allclose([*cusp.params.values(), cusp.equilibrium["u"]], [0, 0, 2], atol=1e-6)
    assert "1 fold; cusp" in repr(diagram) and "fold" in repr(fold) and "cusp" in repr(cusp)


@check("steady state")
def _(state):
    assert_allclose(state["u"], np.ones(8))
    assert_allclose(state.eigenvalues[0], -1)
    assert state.stable and ": stable" in repr(state)


@check("fold")
def _(branch):
    assert_allclose(branch["u"] ** 2, branch.values, atol=1e-8)
    assert [each.kind for each in branch.bifurcations] == ["fold"] and "fold" in repr(branch)


@check("pitchfork")
def _(branch):
    (point,) = branch.bifurcations
    assert_allclose(point.value, (32 / math.pi * math.sin(math.pi / 32)) ** 2)
    onward = rd.analysis.continuation(branch.model, "p", (0.5, 1.5), point)
    assert np.ptp(onward["u"], axis=1).max() > 1


@check("time map")
def _(family):
    assert_allclose(family.length, math.pi / 2)
    assert_allclose(family.mean("u^2"), [0.5, 2])
    grid = rd.Grid(math.pi, 8)
    assert_allclose(family.profile(grid)["u"][0], np.cos(2 * grid.coords[0]), atol=1e-7)


@check("periodic orbit")
def _(orbit):
    assert_allclose(orbit.multipliers, [4 + 2 * 3.2 - 3.2**2])
    assert orbit.period == 2 and "stable" in repr(orbit)
    branch = rd.analysis.cycles(pickled.logistic_map(), "r", (3.1, 3.5), orbit, pulses=2)
    assert_allclose(branch.bifurcations[0].value, 1 + math.sqrt(6))


@check("cycles")
def _(branch):
    assert_allclose(branch.most["u"], 1 - 1 / branch.values)
    assert_allclose(branch.at(2.7).multipliers, [-0.7])
    doubled = rd.analysis.cycles(branch.model, "r", (2.5, 3.4), branch.bifurcations[0])
    assert_allclose(doubled.at(3.2).multipliers, [4 + 2 * 3.2 - 3.2**2])


@check("orbit diagram")
def _(diagram):
    assert diagram.period.tolist() == [1, 2]
    assert_allclose(diagram["u"].mean(axis=1), [0.5, 4.2 / 6.4])


@check("basins")
def _(basins):
    ends = [basins.attractors[label].states["u"][0] for label in basins.labels]
    assert_allclose(ends, [-1, 1, 1], rtol=1e-6)


@check("pattern")
def _(pattern):
    assert pattern.kind == "stripes" and pattern.wavelength == pytest.approx(10, rel=0.01)


@check("ensemble")
def _(ensemble):
    ends = ensemble.final["u"]
    assert_allclose([ensemble.mean["u"][-1], ensemble.std["u"][-1]], [0, 1], atol=0.2)
    assert_allclose(ensemble.quantile([0.1, 0.5])["u"][:, -1], np.quantile(ends, [0.1, 0.5]))


@check("fit")
def _(fit):
    assert_allclose(fit.values["k"], 0.7, rtol=1e-6)
    misfit = np.sum((np.exp(-0.7 * TIMES) - np.exp(-TIMES)) ** 2) / (2 * 0.1**2)
    assert_allclose(fit.log_likelihood([0.7]) - fit.log_likelihood([1]), misfit, rtol=1e-6)
    assert_allclose(fit.aic, 2 + len(TIMES) * math.log(2 * math.pi * 0.1**2))
    assert_allclose(fit.predict([3])["u"], math.exp(-2.1), rtol=1e-5)
    assert fit.t0 == 0 and "R² = 1.0000" in repr(fit)


@check("fit by site")
def _(fit):
    assert_allclose(list(fit.values.values()), [math.log(2), 8, 20], rtol=1e-5)
    assert fit.t0 == {"A": 0, "B": 1} and fit.likelihood == "poisson"
    assert_allclose(fit.predict("2020-01-04", "B")["u"], 5, rtol=1e-5)


def archived():
    for path in ARCHIVES:
        with tarfile.open(path) as archive:
            for entry in archive:
                name = entry.name.removesuffix(".pickle")
                data = archive.extractfile(entry).read()
                yield pytest.param(name, data, id=f"{path.name.removesuffix('.tar.xz')}-{name}")


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("rdcore"):
            assert "._" not in f"{module}.{name}"
        return super().find_class(module, name)


@pytest.mark.parametrize(("name", "data"), list(archived()))
def test_a_released_pickle_loads_whole(name, data, tmp_path):
    if name == "loaded" and os.name == "nt":
        pytest.skip("it holds a POSIX path")
    loaded = pickle.loads(data)
    CHECKS[name](loaded)
    CHECKS[name](PublicUnpickler(io.BytesIO(pickle.dumps(loaded))).load())
    if isinstance(loaded, rd.Solution) and name != "loaded":
        loaded.save(tmp_path / "run")
        CHECKS[name](rd.load(tmp_path / "run"))


@pytest.mark.parametrize("name", BUILDERS)
def test_a_new_pickle_names_only_public_modules(name, tmp_path, monkeypatch):
    monkeypatch.setattr(pickled, "STORE", tmp_path / "pickled.zarr")
    built = BUILDERS[name]()
    for protocol in (2, pickle.HIGHEST_PROTOCOL):
        CHECKS[name](PublicUnpickler(io.BytesIO(pickle.dumps(built, protocol))).load())


@pytest.mark.parametrize("name", ["delay on a grid", "ensemble"])
def test_a_released_pickle_loads_before_rdcore_is_imported(name):
    printed = python(f"""
        import pickle, tarfile
        archive = tarfile.open({str(ARCHIVES[0])!r})
        print(type(pickle.load(archive.extractfile("{name}.pickle"))).__name__)
    """)
    assert printed == ("Ensemble" if name == "ensemble" else "Solution")


def test_every_public_name_pickles_by_its_public_module():
    for module in (rd, rd.analysis, rd.models, rd.plot):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                assert value.__module__ == module.__name__
                assert pickle.loads(pickle.dumps(value)) is value


def test_every_public_class_is_in_an_archive():
    seen = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            seen.add(name)
            return super().find_class(module, name)

    for case in archived():
        if case.values[0] != "loaded":
            Recorder(io.BytesIO(case.values[1])).load()
    for module in (rd, rd.analysis):
        for name in module.__all__:
            value = getattr(module, name)
            assert name in seen or not isinstance(value, type) or issubclass(value, Exception), name
