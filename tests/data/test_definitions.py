"""Definitions are read from results as variables are."""

import json
import pickle
import weakref

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd
from rdcore._store.reading import Reader

DECAY = "loss = k*u; tagged = t + loss; is_low = u < 0.5; u' = -loss"
HARVEST = "H = where(N > 0.5, 0.8*N, 0); N' = N*(1 - N) - H"


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def test_without_a_grid(tmp_path):
    sol = rd.solve(rd.Model(f"{DECAY}; α₁ = 2*k; m = mean(u)", dict(k=2)), {"u": 1}, 1, save_at=11)
    sol.save(tmp_path / "run")
    u = np.exp(-2 * sol.t)
    for each in (sol, rd.load(tmp_path / "run"), pickle.loads(pickle.dumps(sol))):
        assert_allclose([each["tagged"], each["m"]], [sol.t + 2 * u, u], rtol=1e-7)
        assert_array_equal([each["is_low"], each["α₁"]], [u < 0.5, np.full(11, 4)])
        assert each.final["tagged"] == pytest.approx(1 + 2 * u[-1])
        assert isinstance(each.final["α₁"], float)
        assert list(each) == list(each.final) == list(json.loads(json.dumps(each.final))) == ["u"]
    assert type(pickle.loads(pickle.dumps(sol.final))) is dict
    assert rd.solve(sol.model, sol.final, 1).final["u"] == pytest.approx(np.exp(-4))
    with pytest.raises(KeyError, match="Did you mean 'loss'"):
        sol.final["los"]


def test_the_final_state_does_not_keep_its_run_alive():
    sol = rd.solve(rd.Model(DECAY, dict(k=2)), {"u": 1}, 1, grid=rd.Grid(1, 4))
    run = weakref.ref(sol)
    final = sol.final
    del sol
    assert run() is None and final["loss"].shape == (4,)


def test_a_map_has_its_index():
    sol = rd.solve(rd.Model("g = n*x[n]; x[n+1] = 2*x[n]"), {"x": 1}, 3)
    assert_array_equal(sol["g"], [0, 2, 8, 24])


def test_position_arrays_means_and_a_mask():
    mask = np.tri(5, 4, 1, dtype=bool)
    grid = rd.Grid((5, 2), mask.shape, origin=(1, 2), mask=mask)
    x, y = grid.coords
    k = np.where(mask, x + y, np.nan)
    text = f"{DECAY}; place = x*y + t; share = u/mean(u*x); stock = total(u); one = 1"
    sol = rd.solve(rd.Model(text, dict(k=k)), {"u": 1}, 0.2, grid=grid, rtol=1e-10)
    u = np.exp(-0.2 * k)
    right = {
        "loss": k * u,
        "place": x * y + 0.2,
        "share": u / np.nanmean(u * x),
        "stock": 0.5 * np.nansum(u),
        "one": 1,
    }
    for name, values in right.items():
        assert_allclose([sol[name][-1], sol.final[name]], [np.where(mask, values, 0)] * 2, 1e-6)


def test_operators_use_the_boundary_conditions_of_their_time(kernel):
    grid = rd.Grid((2, 3), (8, 6), boundary={"x-": rd.Dirichlet("1 + t"), "y": "periodic"})
    model = rd.Model("spread = laplace(u); slope = dx(u); u' = 0.1*spread")
    sol = rd.solve(model, {"u": "x^2 + sin(y)"}, 1, grid=grid, save_at=3)
    for t, u, spread, slope in zip(sol.t, sol["u"], sol["spread"], sol["slope"], strict=True):
        padded = np.vstack([2 * (1 + t) - u[:1], u, u[-1:]])
        along_y = (np.roll(u, 1, 1) - 2 * u + np.roll(u, -1, 1)) / 0.5**2
        assert_allclose(spread, np.diff(padded, 2, 0) / 0.25**2 + along_y, atol=1e-11)
        assert_allclose(slope, (padded[2:] - padded[:-2]) / 0.5, atol=1e-12)


def test_a_screened_term():
    grid = rd.Grid(np.pi, 32)
    sol = rd.solve(rd.Model("w = screened(u, 2); u' = -w"), {"u": "cos(x)"}, 0.1, grid=grid)
    (h,) = grid.spacing
    eigenvalue = (2 / h * np.sin(h / 2)) ** 2
    assert_allclose(sol["w"][0], np.cos(*grid.coords) / (1 + 4 * eigenvalue), atol=1e-13)


@pytest.mark.parametrize(
    ("term", "sign"),
    [
        ("drift(u, 1)", -1),
        ("drift(u*v, 1 + x)", 1),
        ("drift(u, grad(v))", 1),
        ("div(where(v > 1.5, 0, 1 + u)*grad(u))", 1),
    ],
)
def test_a_term_is_what_the_run_used(term, sign):
    """One Euler step changes u by dt times the term."""
    model = rd.Model(f"v' = 0; move = {term}; u' = {sign}*move")
    start = {"u": "1 + where(x < 0.4, x, 0)", "v": "where(0.5 < x < 0.7, 2, 1)"}
    sol = rd.solve(model, start, 1e-4, grid=rd.Grid(1, 12), method="euler", dt=1e-4)
    assert_allclose(sign * sol["move"][0], np.diff(sol["u"], axis=0)[0] / 1e-4, atol=1e-9)


def test_a_network():
    weights = np.array([[0, 2, 0], [1, 0, 3], [0, 0, 0]])
    model = rd.Model("net = laplace(u); share = u/total(u); u' = net")
    sol = rd.solve(model, {"u": [3, 1, 0]}, 1, grid=rd.Network(weights), save_at=3)
    assert_allclose(sol["net"], sol["u"] @ weights - sol["u"] * weights.sum(axis=1))
    assert_allclose(sol["share"], sol["u"] / 4)


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 2)])
def test_tables(grid):
    tables = dict(rain=rd.Table([0, 1, 2], [0, 4, 1]), g=rd.Table([0, 9], [0, 18]), k=1)
    model = rd.Model("wet = k*rain(t) + g(u); average = mean(wet); u' = 1", tables)
    sol = rd.solve(model, {"u": 1}, 2, grid=grid, save_at=5)
    swept = rd.sweep(model, {"u": 1}, 2, {"k": [0, 1]}, grid=grid, save_at=5)
    right = np.interp(sol.t, [0, 1, 2], [0, 4, 1]) + 2 * (1 + sol.t)
    for found in (sol["wet"], sol["average"], swept["wet"][1]):
        assert_allclose(found.reshape(5, -1)[:, -1], right)


def test_a_table_of_maps():
    maps = rd.Table([0, 2], [[1, 2, 4], [3, 6, 12]])
    model = rd.Model("K = cover(t); relative = K/mean(K); u' = K - u", dict(cover=maps))
    sol = rd.solve(model, {"u": 1}, 2, grid=rd.Grid(1, 3), save_at=3)
    assert_allclose(sol["K"], np.outer(1 + sol.t, [1, 2, 4]))
    assert_allclose(sol["relative"], [np.array([3, 6, 12]) / 7] * 3)


def test_the_derivatives_of_a_spectral_run_come_with_a_warning():
    model = rd.Model("d = laplace(u); twice = 2*u; u' = d")
    sol = rd.solve(model, {"u": "cos(x)"}, 1, grid=rd.Grid(np.pi, 16), method="spectral")
    assert_allclose(sol["twice"][0], 2 * np.cos(*sol.grid.coords))
    with pytest.warns(rd.GridWarning, match="finite differences"):
        assert_allclose(sol["d"][0], -np.cos(*sol.grid.coords), rtol=0.01)


def test_a_store_is_read_a_frame_at_a_time(tmp_path, monkeypatch):
    grid = rd.Grid(1, (300, 300))
    options = dict(grid=grid, save_at=6, method="euler", dt=0.1, store=tmp_path / "run")
    sol = rd.solve(rd.Model(DECAY, dict(k=1)), {"u": "x"}, 0.5, **options)
    read = []
    chunk = Reader.chunk
    monkeypatch.setattr(Reader, "chunk", lambda *args: read.append(args[2]) or chunk(*args))
    tagged = sol["tagged"]
    assert tagged.shape == (6, 300, 300) and not read
    assert_allclose(tagged[3, :, 0], 0.3 + 0.9**3 * grid.coords[0].ravel())
    assert len(read) == 1
    whole = pickle.loads(pickle.dumps(tagged))
    assert type(whole) is np.ndarray and (2 * tagged).max() == 2 * whole.max()


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-4}, {"method": "rosenbrock", "rtol": 1e-6}])
def test_a_sliding_state_gives_the_harvest_that_holds_it_there(options):
    """At N = ½ the population grows by ¼, and all of that is taken."""
    text = f"{HARVEST}; resting = where(2*N <= 1, 1, 0)"
    sol = rd.solve(rd.Model(text), {"N": 0.1}, 10, **options)
    slides = sol.t > np.log(9)
    assert_allclose(sol["H"], np.where(slides, 0.25, 0), rtol=1e-7)
    assert sol.final["H"] == pytest.approx(0.25)
    assert sol.final["resting"] == pytest.approx(1 - 0.25 / 0.4)


def test_sliding_on_a_moving_curve():
    """u = v² + t needs u' = 2v + 1, with v = t."""
    model = rd.Model("push = where(u < v^2 + t, 10, 0); u' = push; v' = 1")
    sol = rd.solve(model, {"u": 0, "v": 0}, 3)
    assert_allclose(sol["push"][1:], 2 * sol.t[1:] + 1, rtol=1e-6)


def test_sliding_on_a_curve_at_a_loose_tolerance(tmp_path):
    """The product uv stays put if (1 - u - f) + (1 - v - 2f) = 0."""
    model = rd.Model(
        "f = where(u*v > c, 1, 0); u' = u*(1 - u - f); v' = v*(1 - v - 2*f)", dict(c=0.3)
    )
    options = dict(rtol=1e-3, save_at=np.linspace(3, 6, 13))
    sol = rd.solve(model, {"u": 0.1, "v": 0.2}, 6, **options)
    swept = rd.sweep(model, {"u": 0.1, "v": 0.2}, 6, {"c": [0.3]}, store=tmp_path / "s", **options)
    for each in (sol, swept):
        assert_allclose(each["f"], (2 - each["u"] - each["v"]) / 3)


def test_sliding_on_a_grid_warns_once():
    sol = rd.solve(
        rd.Model(f"{HARVEST} + laplace(N); landed = total(H)"),
        {"N": "0.1*x"},
        9,
        grid=rd.Grid(1, 8),
        save_at=10,
    )
    with pytest.warns(RuntimeWarning, match="may slide") as caught:
        assert_allclose(sol["H"], np.where(sol["N"] > 0.5, 0.8 * sol["N"], 0))
    assert len(caught) == 1
    with pytest.warns(RuntimeWarning, match="threshold of landed"):
        sol["landed"]


@pytest.mark.filterwarnings("ignore::rdcore.AccuracyWarning")  # of the run's own crossings
def test_sliding_on_a_network_warns():
    model = rd.Model(f"{HARVEST} + laplace(N)")
    sol = rd.solve(model, {"N": [0.4, 0.45]}, 1, grid=rd.Network([[0, 0.1], [0.05, 0]]))
    with pytest.warns(RuntimeWarning, match="may slide"):
        sol.final["H"]


def test_sliding_on_two_thresholds_is_right_or_warns():
    text = f"{HARVEST}; G = where(M > 0.2, 1, 0); M' = 0.3 - G; both = G + H"
    sol = rd.solve(rd.Model(text), {"N": 0.1, "M": 0}, 10)
    assert_allclose([sol.final["H"], sol.final["G"]], [0.25, 0.3])
    with pytest.warns(RuntimeWarning, match="C' = both"):
        sol.final["both"]


def test_crossing_a_threshold_is_read_as_typed():
    sol = rd.solve(rd.Model("s = where(u > 0, 2, 1); u' = s"), {"u": 0}, 1, save_at=2)
    assert_array_equal(sol["s"], [1, 2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("d = u(t - 1); u' = -d", "past values"),
        ("d = integral(u(t - s), s, 0, 1); u' = -d", "past values"),
        ("d = u[n-1]; u[n+1] = d", "past values"),
        ("d(v) = 2*v; u' = -d(u)", "is a function"),
        ("d = grad(u); u' = -u", "is a vector"),
        ("d = x*u; u' = -u", "there is no grid"),
        ("d = laplace(u); u' = -u", "needs grid="),
    ],
)
def test_what_a_state_does_not_determine_is_refused(text, words):
    sol = rd.solve(rd.Model(text), {"u": 1}, 2)
    for read in (sol.__getitem__, sol.final.__getitem__, sol.plot, sol.to_dataframe):
        with pytest.raises(rd.ModelError, match=words):
            read("d")


def test_a_model_with_delays_still_gives_its_other_definitions():
    model = rd.Model("s = laplace(u) + 2*u; u' = -u(t - 1)")
    assert_allclose(rd.solve(model, {"u": 1}, 0.5, grid=rd.Grid(1, 4)).final["s"], 1)


def test_a_division_by_zero_warns():
    sol = rd.solve(rd.Model("ratio = 1/u; u' = 1"), {"u": 0}, 1, save_at=2)
    with pytest.warns(RuntimeWarning, match="ratio is inf at t = 0"):
        assert_allclose(sol["ratio"], [np.inf, 1])


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 3)])
@pytest.mark.parametrize("is_stored", [False, True])
def test_each_member_of_a_sweep_has_its_own_parameters(grid, is_stored, tmp_path):
    store = tmp_path / "sweep" if is_stored else None
    over = {"u": [1, 5], "k": [1, 2, 3]}
    model = rd.Model(DECAY, dict(k=9))
    result = rd.sweep(model, None, 1, over, grid=grid, save_at=4, rtol=1e-10, store=store)
    u, k, t = np.ix_([1, 5], [1, 2, 3], result.t)
    right = t + k * u * np.exp(-k * t)
    cell = (0,) if grid else ()
    assert_allclose(result["tagged"][:, :, :, *cell], right, rtol=1e-6)
    assert_allclose(result.final["tagged"][:, :, *cell], right[..., -1], rtol=1e-6)
    assert list(result) == list(result.final) == ["u"]


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 3)])
@pytest.mark.parametrize("is_stored", [False, True])
def test_each_member_of_a_sweep_has_its_own_tables(grid, is_stored, tmp_path):
    line = rd.Table([0, 3], [0, 3])
    rains = [rd.Table([0, 2], [1, 5]), rd.Table([0, 1], [7, 8], kind="step", period=2)]
    over = {"rain": rains, "k": [1, 2, 3], "g": [line, rd.Table([0, 3], [0, 6])]}
    model = rd.Model("wet = k*rain(t) + g(u); u' = 1", dict(rain=line, g=line, k=9))
    store = tmp_path / "sweep" if is_stored else None
    result = rd.sweep(model, {"u": 0}, 2, over, grid=grid, save_at=3, store=store)
    _, k, slope, t = np.ix_([0], [1, 2, 3], [1, 2], result.t)
    right = k * np.reshape([[1, 3, 5], [7, 8, 7]], (2, 1, 1, 3)) + slope * t
    cell = (0,) if grid else ()
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_allclose(each["wet"][:, :, :, :, *cell], right)
        assert_allclose(each.final["wet"][:, :, :, *cell], right[..., -1])


def test_members_that_fail_or_end_early():
    stop = rd.Impulse({}, at=["end"], terminal=True)
    model = rd.Model("clock = t; u' = k*u^2", dict(k=0, end=9), impulses=stop)
    with pytest.warns(rd.FailedMemberWarning):
        result = rd.sweep(model, {"u": 1}, 2, {"k": [0, 9], "end": [0.5, 9]}, save_at=3)
    assert_array_equal(result["clock"], [[[0, 0.5, 0.5], [0, 1, 2]], np.full((2, 3), np.nan)])


def test_an_ensemble_gives_the_statistics_of_a_definition():
    """For Brownian motion, u² has the mean t and the deviation t√2."""
    model = rd.Model("square = u^2; later = u + t; u' = 0", noise={"u": 1})
    first = rd.analysis.ensemble(model, {"u": 0}, 2, 10_000, dt=0.5, save_at=3)
    for result in (pickle.loads(pickle.dumps(first)), first, pickle.loads(pickle.dumps(first))):
        assert_array_equal(result.final["square"], result.final["u"] ** 2)
        assert_allclose(result.mean["square"], result.t, rtol=0.1)
        assert_allclose(result.std["square"], result.t * np.sqrt(2), rtol=0.15)
        median = result.quantile(0.5)
        assert_allclose(median["later"], median["u"] + result.t, atol=1e-12)
        assert list(result.mean) == list(result.final) == list(median) == ["u"]
    assert_array_equal(
        rd.plot.ensemble(first, "later").axes[0].lines[0].get_ydata(), first.mean["later"]
    )


def test_steady_states_and_branches():
    model = rd.Model("catch = h*N; N' = N*(1 - N) - catch", dict(h=0.2))
    state = rd.analysis.steady_state(model, {"N": 1}, rd.Grid(1, 3))
    assert_allclose(state["catch"], [0.16] * 3)
    assert "catch" not in state and list(state) == ["N"]
    for grid in (None, rd.Grid(1, 3)):
        branch = rd.analysis.continuation(model, "h", (0.1, 0.9), {"N": 0.8}, grid=grid)
        assert_allclose(
            branch["catch"].T,
            np.broadcast_to(branch.values * (1 - branch.values), branch["N"].T.shape),
        )
        line = rd.plot.bifurcation_diagram(branch, "catch").axes[0].lines[0]
        assert_allclose(line.get_ydata(), line.get_xdata() * (1 - line.get_xdata()))


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 3)])
def test_a_time_series_shows_a_definition_on_both_sides_of_an_impulse(grid):
    model = rd.Model("d = 10*u + t; u' = 1", impulses=rd.Impulse({"u": "0"}, at=[1]))
    sol = rd.solve(model, {"u": 0}, 2, grid=grid, save_at=2)
    arcs, jump = rd.plot.time_series(sol, "d").axes[0].lines
    assert_allclose(arcs.get_ydata(), [0, 11, np.nan, 1, 12])
    assert_allclose(jump.get_ydata()[:2], [11, 1])
    orbit = rd.plot.phase_portrait(sol, ["u", "d"]).axes[0].lines[0]
    assert_allclose(orbit.get_xydata()[-1], [1, 12])


def test_pictures_of_a_definition():
    model = rd.Model("d = a*u + b*x; u' = 0", dict(a=2, b=3))
    grid = rd.Grid((2, 3), spacing=1)
    right = (2 + 3 * grid.coords[0] + 0 * grid.coords[1]).T
    sol = rd.solve(model, {"u": 1}, 1, grid=grid)
    assert_allclose(sol.plot("d").axes[-1].images[0].get_array(), right)
    result = rd.sweep(model, {"u": 1}, 1, {"a": [2], "b": [3]}, grid=grid)
    (thumbnail,) = rd.plot.atlas(result, "d", stability=False).axes[0].child_axes
    assert_allclose(thumbnail.images[0].get_array(), right)


def test_an_atlas_over_tables_has_no_stability_map():
    tables = [rd.Table([0, 9], [k, k]) for k in (1, 2)]
    model = rd.Model("u' = laplace(u) + g(u) - k*u", dict(g=tables[0], k=1))
    result = rd.sweep(model, {"u": 1}, 1, {"g": tables, "k": [1]}, grid=rd.Grid((1, 1), 4))
    with pytest.raises(rd.ModelError, match="stability=False"):
        rd.plot.atlas(result)
    assert len(rd.plot.atlas(result, stability=False).axes[0].child_axes) == 2
