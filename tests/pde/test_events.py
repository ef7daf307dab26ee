"""Impulses with when= on a grid. The mean of u' = laplace(u) + u is its start times exp(t)."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd

pytestmark = pytest.mark.filterwarnings("ignore:v started non-negative")  # it is a velocity

GROWTH = "u' = 0.1*laplace(u) + u"
START = {"u": "1 + 0.5*cos(pi*x/2)"}
FIELD = rd.Grid((2, 1.5), (12, 4))
STEPS = {
    "euler": (dict(dt=1e-4), 3e-4),
    **{name: (dict(rtol=1e-7), 1e-4) for name in ("rkc", "adi", "imex", "auto")},
    **{name: (dict(rtol=1e-7), 1e-5) for name in ("rk3", "spectral")},
}


def sprayed(when="mean(u) > 2", effect="u/2", text=GROWTH, **options):
    return rd.Model(text, impulses=rd.Impulse({"u": effect}, when=when, **options))


@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize("method", STEPS)
def test_spraying_at_a_threshold(method, is_fixed):
    options, error = STEPS[method]
    if is_fixed and method != "euler":
        options = dict(dt=2e-3)
    sol = rd.solve(sprayed("total(u) > 6"), START, 3, grid=FIELD, method=method, **options)
    np.testing.assert_allclose(sol.events.t, np.log(2) * np.arange(1, 5), atol=error)
    np.testing.assert_allclose(sol.events.before["u"].mean(axis=(1, 2)), 2, rtol=1e-13)
    np.testing.assert_array_equal(sol.events.after["u"], sol.events.before["u"] / 2)
    assert sol.final["u"].mean() == pytest.approx(np.exp(3) / 16, abs=2 * error)


def test_pests_and_enemies_against_scipy():
    mask = np.arange(10) != 3
    text = "u' = 0.05*laplace(u) + u*(1 - u/4 - v); v' = 0.2*laplace(v) + v*(u/2 - 0.9)"
    model = rd.Model(text, impulses=rd.Impulse({"u": "u*x/3"}, when="mean(u^2) > 3 + mean(v)"))
    grid = rd.Grid(2, 10, mask=mask)
    sol = rd.solve(model, {"u": 1, "v": "x/9"}, 6, grid=grid, rtol=1e-8)

    x = grid.coords[0][mask]
    links = np.diag(np.diff(x) < 0.3, 1) * 25.0
    laplace = links + links.T - np.diag((links + links.T).sum(axis=1))

    def rates(t, y):
        u, v = y.reshape(2, -1)
        return np.append(
            0.05 * laplace @ u + u * (1 - u / 4 - v), 0.2 * laplace @ v + v * (u / 2 - 0.9)
        )

    def crossing(t, y):
        return np.mean(y[:9] ** 2) - 3 - np.mean(y[9:])

    crossing.terminal = True
    times = [0]
    y = np.append(np.ones(9), x / 9)
    while (run := solve_ivp(rates, (times[-1], 6), y, events=crossing, rtol=1e-10)).status:
        times.append(run.t[-1])
        y = run.y[:, -1] * np.append(x / 3, np.ones(9))
    assert len(times) > 3
    np.testing.assert_allclose(sol.events.t, times[1:], atol=1e-4)


# The means are polynomials in t, so error control alone would take a few long steps.
@pytest.mark.parametrize("method", ["rkc", "adi", "imex", "rk3", "spectral"])
@pytest.mark.parametrize(
    ("when", "times"),
    [
        ("mean(u) > 24.99", [4.9]),  # u = t (10 - t), so this is true for a moment
        ("mean(u) < 24.99", [5.1]),  # and this is false for one, and true from the start
        ("mean(u) < 9", [9]),
        ("t > 7 and t < 7.0001", [7]),
        ("sin(2*pi*t) > 0.5 and mean(u) > 23", np.arange(4, 7) + 1 / 12),
        ("mean((u - mean(u))^2) + mean(u) > 16 or t >= 9.5", [2, 9.5]),
    ],
)
def test_when_a_condition_turns_true(method, when, times):
    model = rd.Model("u' = v; v' = -2", impulses=rd.Impulse({}, when=when))
    sol = rd.solve(model, {"u": 0, "v": 10}, 9.9, grid=rd.Grid(1, 4), method=method, rtol=1e-6)
    np.testing.assert_allclose(sol.events.t, times, atol=1e-4)


@pytest.mark.parametrize("method", ["rk3", "spectral", "dop853", "rosenbrock"])
def test_no_peak_is_missed_by_long_steps(method):
    """The prey of Lotka and Volterra come back to 2, four times by t = 30."""
    grid = rd.Network(2) if method in ("dop853", "rosenbrock") else rd.Grid(1, 8)
    for level in np.linspace(1.9, 1.99, 19):
        model = sprayed(f"mean(u) > {level}", "u", "u' = u*(1 - v); v' = v*(u - 1)")
        sol = rd.solve(model, {"u": 2, "v": 1}, 30, grid=grid, method=method, rtol=3e-4)
        assert len(sol.events) == 4


@pytest.mark.parametrize(
    ("when", "time"),
    [("mean(where(u > 1, 1, 0)) > 0.5", 0.55), ("total(max(u - 1, 0)) > 0", 0.05)],
)
def test_a_share_of_the_field_or_any_cell(when, time):
    sol = rd.solve(sprayed(when, text="u' = 1", terminal=True), {"u": "x"}, 5, grid=rd.Grid(1, 10))
    assert sol.t_final == sol.t[-1] == sol.events.t[0] == pytest.approx(time)
    np.testing.assert_array_equal(sol["u"][-1], sol.events.after["u"][0])


@pytest.mark.parametrize("options", [{}, dict(method="euler", dt=0.03)])
def test_impulses_set_each_other_off_in_the_order_of_the_list(options):
    impulses = [
        rd.Impulse({"v": "v + 1"}, when="mean(u) > 1.5"),
        rd.Impulse({"u": "u + 2"}, at=[0, 1]),
        rd.Impulse({"u": 0}, when="mean(v) > 0.5 and t > 0.4"),
        rd.Impulse({"v": "10*v"}, at=[1]),
    ]
    model = rd.Model("u' = 0.1; v' = 0", impulses=impulses)
    plain = rd.solve(model, {"u": 0, "v": 0}, 2)
    sol = rd.solve(model, {"u": 0, "v": 0}, 2, grid=rd.Grid(1, 3), **options)
    assert sol.events.impulse.tolist() == plain.events.impulse.tolist() == [1, 0, 2, 1, 0, 3]
    np.testing.assert_allclose(sol.events.t, [0, 0, 0.4, 1, 1, 1])
    np.testing.assert_allclose(sol.final["v"], 20)


@pytest.mark.parametrize("options", [{}, dict(method="adi"), dict(method="euler", dt=0.01)])
def test_chattering_is_refused(options):
    with pytest.raises(rd.SolverError, match=r"impulse 1 pile up at t = 0\.69.*mean\(u\) = 2"):
        rd.solve(sprayed(effect="u - 1e-12"), START, 3, grid=FIELD, **options)


@pytest.mark.parametrize("method", ["rk3", "spectral"])
def test_a_conserved_total_does_not_cross_its_own_value(method):
    model = sprayed("total(u + v) > 3", text="u' = v - u; v' = u - v")
    assert not rd.solve(model, {"u": 2, "v": 1}, 30, grid=rd.Grid(1, 8), method=method).events


@pytest.mark.parametrize("method", ["rkc", "adi", "imex", "rk3"])
def test_a_condition_that_rounding_decides_is_refused(method):
    model = sprayed("mean(u) + mean(v) > 3", "u", "u' = v - u; v' = u - v")
    with pytest.raises(rd.SolverError, match=r"stays on its threshold|pile up"):
        rd.solve(model, {"u": 2, "v": 1}, 30, grid=rd.Grid(1, 8), method=method, rtol=1e-7)


def test_a_table_in_a_condition():
    """A storm lasts far less than a step would."""
    rain = rd.Table([0, 41.3, 41.301, 41.302, 100], [0, 0, 10, 0, 0])
    model = rd.Model("u' = 0", dict(rain=rain), impulses=rd.Impulse({}, when="rain(t) >= mean(u)"))
    assert rd.solve(model, {"u": 5}, 100, grid=FIELD).events.t == pytest.approx([41.3005])
    with pytest.raises(rd.ModelError, match="rain"):
        rd.solve(model, {"u": 5}, 200, grid=FIELD)


def test_many_events_each_within_one_fixed_step():
    model = sprayed("mean(u) > 0.03", 0, "u' = 1")
    sol = rd.solve(model, {"u": 0}, 18.01, grid=rd.Grid(1, 2), method="rkc", dt=0.1)
    np.testing.assert_allclose(sol.events.t, 0.03 * np.arange(1, 601))


def test_a_mean_that_levels_off_at_its_threshold_does_not_shorten_the_steps():
    model = sprayed("mean(u) > 0.7", text="u' = laplace(u)/99 + u*(1 - u/0.7)")
    sol = rd.solve(model, {"u": "0.1 + x/9"}, 500, grid=rd.Grid(1, 30), method="spectral")
    assert sol.stats.steps < 2000


def test_a_bouncing_ball_comes_to_rest_in_a_finite_time():
    bounce = rd.Impulse({"v": "-v/2"}, when="mean(u) < 0")
    with pytest.raises(rd.SolverError, match="pile up") as stop:
        rd.solve(rd.Model("u' = v; v' = -2", impulses=bounce), {"u": 1, "v": 0}, 9, grid=FIELD)
    assert stop.value.t == pytest.approx(3, rel=0.01)


def test_frames_do_not_change_a_noisy_path():
    model = rd.Model(GROWTH, impulses=sprayed().impulses, noise={"u": "0.05*u"})
    few, many = (
        rd.solve(model, START, 3, grid=FIELD, dt=0.01, seed=1, save_at=n) for n in (2, 999)
    )
    np.testing.assert_allclose(few.events.before["u"].mean(axis=(1, 2)), [2] * 4)
    np.testing.assert_allclose(few.events.t, many.events.t, rtol=1e-12)
    np.testing.assert_allclose(few.final["u"], many.final["u"], rtol=1e-10)


def test_a_delay_carries_the_jump_onward():
    """v' = u(t - 1), where u = t is set to zero on reaching 0.7."""
    model = sprayed("mean(u) > 0.7", 0, "u' = 1; v' = u(t - 1)")
    sol = rd.solve(model, {"u": 0, "v": 0}, 2.6, grid=rd.Grid(1, 3), rtol=1e-6)
    np.testing.assert_allclose(sol.final["v"], 0.7**2 + 0.2**2 / 2, rtol=1e-5)


def test_on_a_network_and_in_one_cell():
    ring = rd.Network(np.roll(np.eye(4), 1, axis=1))
    sol = rd.solve(sprayed("total(u) > 8"), {"u": [4, 0, 0, 0]}, 1.5, grid=ring, rtol=1e-7)
    alone = rd.solve(sprayed("u > 2", text="u' = u"), {"u": 1}, 1.5, method="rkc", rtol=1e-7)
    for each in (sol, alone):
        np.testing.assert_allclose(each.events.t, np.log([2, 4]), atol=1e-4)


def test_accuracy_stores_and_sweeps(tmp_path):
    sol = rd.solve(sprayed(), START, 3, grid=FIELD, accuracy=1e-5, store=tmp_path / "run")
    wave = 0.5 * np.exp(-0.3 * np.pi**2 / 4) * np.cos(np.pi * FIELD.coords[0] / 2)
    assert np.abs(sol.final["u"] - np.exp(3) / 16 * (1 + wave)).max() < 2e-5
    assert len(rd.load(tmp_path / "run").events) == 4
    assert len(rd.solve(sprayed(), sol, 4).events) == 1
    model = rd.Model(GROWTH, dict(c=2), impulses=rd.Impulse({}, when="mean(u) > c", terminal=True))
    swept = rd.sweep(
        model,
        START,
        3,
        over={"c": [2, 3]},
        grid=FIELD,
        rtol=1e-7,
        measure=lambda s: {"end": s.t_final},
    )
    np.testing.assert_allclose(swept["end"], np.log([2, 3]), atol=1e-4)


@pytest.mark.parametrize(("when", "name"), [("u > 2", "u"), ("mean(u) > x", "x")])
def test_a_condition_on_one_cell_is_refused(when, name):
    with pytest.raises(rd.ModelError, match=rf"uses {name}, .*mean\({name}\) or total"):
        rd.solve(sprayed(when), START, 1, grid=FIELD)
