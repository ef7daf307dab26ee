"""A model without a grid stays on the engine without a grid."""

import numpy as np
import pytest

import rdcore as rd

LOGISTIC = rd.Model("N' = N*(1 - N)")


def test_euler_fires_an_impulse_on_a_condition():
    model = rd.Model("u' = u", impulses=[rd.Impulse({"u": 1}, when="u > 2")])
    sol = rd.solve(model, dict(u=1), 1, method="euler", dt=0.25)
    crossing = 0.75 + (2 / 1.25**3 - 1)  # on the straight line of the fourth step
    assert sol.stats.method == "euler"
    assert sol.events.t == pytest.approx([crossing], rel=1e-13)
    assert sol.final["u"] == pytest.approx(1 + (1 - crossing), rel=1e-13)


def test_euler_takes_the_textbook_steps():
    sol = rd.solve(LOGISTIC, dict(N=0.1), 5, method="euler", dt=0.1, save_at=51)
    expected = [0.1]
    for _ in range(50):
        expected.append(expected[-1] * (1 + 0.1 * (1 - expected[-1])))
    np.testing.assert_allclose(sol["N"], expected, rtol=1e-13)
    assert sol.seed is None


@pytest.mark.parametrize(
    ("text", "exact"),
    [("u' = -u(t - 1 - t/2)", 0), ("u' = -integral(u(t - s), s, 0, 1)", 1 - np.sin(1))],
)
def test_euler_takes_varying_and_distributed_delays(text, exact):
    sol = rd.solve(rd.Model(text), dict(u=1), 1, method="euler", dt=1e-3)
    assert sol.final["u"] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("dt", "words"), [(None, "needs a step dt, at most 0.02"), (0.1, "0.02,")])
def test_euler_refuses_an_unstable_step(dt, words):
    with pytest.raises(rd.ModelError, match=words) as caught:
        rd.solve(rd.Model("u' = -100*u"), dict(u=1), 1, method="euler", dt=dt)
    assert "diffusion" not in str(caught.value)


@pytest.mark.parametrize("method", ["auto", "dop853", "rosenbrock", "euler"])
def test_until_steady_stops_when_it_does_on_a_grid(method):
    dt = 0.01 if method == "euler" else None
    options = dict(until_steady=True, save_at=[0, 3, 900])
    sol = rd.solve(LOGISTIC, dict(N=0.1), 1000, method=method, dt=dt, **options)
    on_grid = rd.solve(LOGISTIC, dict(N=0.1), 1000, grid=rd.Grid(1, 1), rtol=1e-9, **options)
    assert sol.stats.method.startswith(method.replace("auto", "dop853"))
    assert sol.is_steady
    assert sol.is_finished
    assert sol.t.tolist() == [0, 3, sol.t_final] == on_grid.t.tolist()
    assert sol["N"][-1] == sol.final["N"]
    np.testing.assert_allclose(sol["N"], 1 / (1 + 9 * np.exp(-sol.t)), rtol=3e-3 if dt else 1e-7)


def test_until_steady_takes_few_steps_even_if_stiff():
    model = rd.Model("u' = 1e6*(v - u); v' = 1 - v")
    sol = rd.solve(model, dict(u=0, v=0), 1e4, until_steady=True)
    assert sol.is_steady
    assert 14 < sol.t_final < 20  # exp(-t) falls below 1e-6 at 13.8
    assert sol.final["u"] == pytest.approx(1 - np.exp(-sol.t_final), rel=1e-8)
    assert sol.stats.steps < 2000


def test_a_cycle_is_not_steady_and_watching_it_changes_nothing():
    model = rd.Model("u' = v; v' = -u")
    watched = rd.solve(model, dict(u=1, v=0), 100, until_steady=True)
    assert not watched.is_steady
    assert np.array_equal(watched["u"], rd.solve(model, dict(u=1, v=0), 100)["u"])


def test_a_steady_run_is_stored_as_it_is_held(tmp_path):
    held = rd.solve(LOGISTIC, dict(N=0.1), 1000, until_steady=True)
    stored = rd.solve(LOGISTIC, dict(N=0.1), 1000, until_steady=True, store=tmp_path / "run")
    assert stored.is_steady
    assert np.array_equal(stored.t, held.t)
    assert np.array_equal(stored["N"], held["N"])


@pytest.mark.parametrize(
    ("text", "method", "time"),
    [
        *(("u' = u", method, np.log(2)) for method in ("rkc", "adi", "rk3")),
        ("w = u + w(t - 1)/2; u' = w", "auto", np.log(1.5)),  # w = 2 before the start
    ],
)
def test_a_condition_is_located_in_a_single_cell(text, method, time):
    model = rd.Model(text, impulses=[rd.Impulse({"u": 1}, when="u > 2")])
    start = dict(zip(model.variables, (1, 2), strict=False))
    sol = rd.solve(model, start, 1, method=method, rtol=1e-7)
    assert sol.events.t[0] == pytest.approx(time, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "method", "advice"),
    [
        *(("u' = u(t/2)", method, "method='auto'") for method in ("rkc", "adi", "rk3")),
        ("w = u + w(t - 1)/2; u' = w + u(t/2)", "auto", "equation of its own"),
    ],
)
def test_a_refusal_without_a_grid_does_not_speak_of_one(text, method, advice):
    with pytest.raises(rd.ModelError, match=advice) as caught:
        rd.solve(rd.Model(text), {"u": 1}, 1, method=method)
    assert "grid" not in str(caught.value)
