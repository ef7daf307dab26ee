"""`analysis.convergence` against closed forms."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import convergence
from tests.accuracy.problems import HEAT, LINE, PROBLEMS

# The stencil's rate of decay for cos(x), and that cosine's largest value over its range.
RATE = (2 * np.sin(np.pi / 32) / (np.pi / 16)) ** 2
HEIGHT = 0.5

RUNS = [
    ("zero flux", {}),
    ("zero flux", {"method": "euler", "dt": 0.002}),
    ("zero flux", {"method": "rkc", "dt": 0.1}),
    ("zero flux", {"method": "adi", "dt": 0.3}),
    ("zero flux", {"method": "rk3", "dt": 0.01}),
    ("zero flux", {"rtol": 0.01}),
    ("zero flux", {"atol": 0.01}),
    ("zero flux", {"method": "rkc", "accuracy": 1e-3}),
    ("a bistable front", {"method": "spectral"}),
    ("a bistable front", {"method": "spectral", "dt": 0.2}),
    ("a bistable front", {"accuracy": 0.01}),
    ("seasons", {"method": "spectral"}),
    ("3D by auto", {}),
    ("Robin", {}),
    ("Fisher's front", {}),
    ("a step at 0.26", {}),
    ("a square patch", {"accuracy": 0.02}),
    ("a release between the centres, by auto", {}),
    ("a mask with a smooth solution", {}),
    ("a delay on a grid", {}),
    ("an impulse that ends the run", {}),
    ("logistic by auto", {"rtol": 1e-3}),
    ("logistic by auto", {"dt": 2}),
    ("logistic by auto", {"method": "euler", "dt": 0.01}),
    ("logistic by auto", {"accuracy": 1e-3}),
    ("logistic by rosenbrock", {"dt": 0.5}),
    ("a neutral term", {"rtol": 1e-5}),
    ("a threshold that ends the run", {"rtol": 1e-4}),
]


@pytest.mark.parametrize(("name", "options"), RUNS, ids=str)
def test_the_error_is_true_and_the_settings_do_about_ten_times_better(name, options):
    problem = PROBLEMS[name]
    sol = problem.solve(**options)
    true = problem.true_errors(sol)
    found = convergence(sol)
    assert found.t is sol.t
    assert found.error == pytest.approx(true, abs=0.3 * true.max())
    assert np.all(found.error <= found.space + found.time + 1e-14)
    better = problem.solve(**options | found.settings)
    assert problem.true_errors(better).max() < true.max() / 7


@pytest.mark.parametrize(
    "options",
    [
        {"method": "euler", "dt": 0.01},
        {"method": "rkc", "dt": 0.1},
        {"method": "rkc", "dt": 5},
        {"method": "imex", "dt": 0.1},
        {"rtol": 0.01},
        {},
    ],
    ids=str,
)
def test_the_parts_in_space_and_in_time(options):
    sol = PROBLEMS["zero flux"].solve(**options)
    with_exact_steps = np.exp(-RATE * sol.t)
    amplitude = sol["u"][:, 0] / sol["u"][0, 0]
    found = convergence(sol)
    in_time = HEIGHT * np.abs(amplitude - with_exact_steps)
    in_space = HEIGHT * (with_exact_steps - np.exp(-sol.t))
    assert found.time == pytest.approx(in_time, abs=0.05 * found.error.max())
    assert found.space == pytest.approx(in_space, abs=0.05 * found.error.max())


def test_a_run_with_accuracy_has_the_parts_of_its_own_cells(runs):
    sol = PROBLEMS["by rkc"].solve(accuracy=1e-3)
    width = np.pi / runs[-1].setting.shape[0]
    rate = (2 * np.sin(width / 2) / width) ** 2
    in_space = HEIGHT * (np.exp(-rate * sol.t) - np.exp(-sol.t))
    assert convergence(sol).space == pytest.approx(in_space, abs=0.3 * in_space.max())


def test_modes_and_models_without_a_grid_have_no_error_in_space():
    found = convergence(PROBLEMS["seasons"].solve(method="spectral", dt=0.2))
    assert found.space.max() < 0.05 * found.time.max()
    assert list(found.settings) == ["dt"]
    found = convergence(PROBLEMS["a delay"].solve(rtol=1e-4))
    assert not found.space.any()
    assert found.time.tolist() == found.error.tolist()


@pytest.mark.parametrize("options", [{}, {"accuracy": 1e-3}], ids=str)
def test_no_run_is_made_twice(options, runs):
    sol = PROBLEMS["Robin"].solve(**options)
    runs.clear()
    convergence(sol)
    assert len({run.setting for run in runs}) == len(runs) <= 8


@pytest.mark.parametrize("options", [{}, {"accuracy": 1e-3}], ids=str)
def test_a_stored_run(options, tmp_path):
    problem = PROBLEMS["smooth arrays, by rkc"]
    problem.solve(store=tmp_path / "run.zarr", **options)
    stored = convergence(rd.load(tmp_path / "run.zarr"))
    assert stored.error.tolist() == convergence(problem.solve(**options)).error.tolist()


@pytest.mark.parametrize("method", ["auto", "rkc"])
def test_a_continued_run_with_a_history(method):
    model = rd.Model("u' = -u(t - 1)")
    first = rd.solve(model, {"u": 1}, 1.5, method=method)
    assert convergence(rd.solve(model, first, 4, method=method, rtol=1e-5)).error.max() < 1e-3


def test_exact_runs_need_no_better_settings():
    for sol in (PROBLEMS["a map"].solve(), PROBLEMS["zero flux"].solve(accuracy=0.01)):
        found = convergence(sol)
        assert found.error.max() < 1e-13
        assert found.settings == {}


def test_runs_with_no_frames_no_length_or_an_early_end():
    model = rd.Model(HEAT + " + 1 - u")
    start = {"u": "cos(x)"}
    assert convergence(rd.solve(model, start, 1, grid=LINE, save_at=[])).error.size == 0
    assert convergence(rd.solve(model, start, 0, grid=LINE)).error < 1e-14
    assert convergence(rd.solve(model, start, 99, grid=LINE, until_steady=True)).error[-1] < 1e-6


def test_chaos_makes_the_error_uncertain():
    model = rd.Model("x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z")
    sol = rd.solve(model, {"x": 1, "y": 1, "z": 1}, 60)
    with pytest.warns(rd.AccuracyWarning, match=r"uncertain from t = 3\d.*chaotic"):
        found = convergence(sol)
    assert found.error[100] < 1e-6 < 0.3 < found.error[-1]


def test_steps_that_passed_over_a_blow_up():
    sol = rd.solve(rd.Model("u' = u^2"), {"u": 1}, 1.02, method="euler", dt=0.05)
    with pytest.raises(rd.SolverError, match=r"A finer run failed.*without bound"):
        convergence(sol)


def test_refusals():
    with pytest.raises(rd.ModelError, match=r"result of rd\.solve"):
        convergence(rd.Model(HEAT))
    noisy = rd.solve(rd.Model("u' = -u", noise={"u": "0.1*u"}), {"u": 1}, 1, dt=0.1)
    with pytest.raises(rd.ModelError, match="has noise"):
        convergence(noisy)
    with pytest.raises(rd.SolverError) as caught:
        rd.solve(rd.Model("u' = u^2"), {"u": 1}, 2)
    with pytest.raises(rd.ModelError, match="was stopped"):
        convergence(caught.value.solution)
