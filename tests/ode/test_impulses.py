"""Timed and triggered impulses, without a grid and on one."""

import math
import pickle

import numpy as np
import pytest

import rdcore as rd
from rdcore import Impulse
from tests.support import METHODS, accurately

E = math.e
GRID = rd.Grid(3, 3)

WAYS = [dict(method="dop853"), dict(method="rosenbrock"), dict(dt=0.03)]
WAYS += [dict(grid=GRID, **accurately(method, 3e-6)) for method in METHODS]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: way.get("method", "fixed"))
both = pytest.mark.parametrize("method", ["dop853", "rosenbrock"])


def model(text, *impulses, **params):
    return rd.Model(text, params, impulses=impulses)


def first_cell(values):
    return np.reshape(values, (len(values), -1))[:, 0]


@every_way
def test_listed_times_fire_at_both_ends_and_on_a_second_run(way):
    decay = model("u' = -u", Impulse({"u": "u + 1"}, at=[2, 0, 1, 7, -1]))
    for _ in range(2):
        sol = rd.solve(decay, dict(u=0), 2, save_at=2, **way)
        assert sol.final["u"] == pytest.approx(1 + 1 / E + 1 / E**2, rel=1e-5)
        assert sol.events.t.tolist() == [0, 1, 2]
        assert first_cell(sol["u"])[0] == 1


@every_way
def test_the_last_pulse_is_not_lost_to_rounding(way):
    counter = model("u' = 0", Impulse({"u": "u + 1"}, every=0.1))
    sol = rd.solve(counter, dict(u=0), 0.3, save_at=[0, 0.1, 0.2, 0.3], **way)
    assert first_cell(sol["u"]).tolist() == [0, 1, 2, 3]
    longer = rd.solve(counter, dict(u=0), 0.75, save_at=[0.3, 0.6, 0.7], **way)
    assert first_cell(longer["u"]).tolist() == [3, 6, 7]


@every_way
def test_a_frame_at_a_pulse_is_the_state_after_it(way):
    sol = rd.solve(
        model("u' = -u", Impulse({"u": "2*u"}, at=1)), dict(u=1), 2, save_at=[0, 1, 2], **way
    )
    np.testing.assert_allclose(first_cell(sol["u"]), [1, 2 / E, 2 / E**2], rtol=1e-5)
    assert np.array_equal(sol.events.after["u"], 2 * sol.events.before["u"])
    assert np.array_equal(sol.events.after["u"][0], sol["u"][1])


@every_way
def test_schedules_phases_and_the_order_of_one_instant(way):
    pulses = [
        Impulse({"u": "2*u", "v": "u"}, every="3*T"),
        Impulse({"u": "u + 1"}, every="T"),
        Impulse({"v": "v + 10"}, every=0.3, phase="T/2"),
    ]
    sol = rd.solve(model("u' = 0; v' = 0", *pulses, T=0.1), dict(u=0, v=0), 0.36, save_at=1, **way)
    np.testing.assert_allclose(sol.events.t, [0.05, 0.1, 0.2, 0.3, 0.3, 0.35])
    assert sol.events.impulse.tolist() == [2, 1, 1, 0, 1, 2]
    assert (first_cell(sol["u"]), first_cell(sol["v"])) == (5, 12)


@every_way
def test_a_continued_run_fires_nothing_twice(way):
    counter = model(
        "u' = 0", Impulse({"u": "u + 1"}, every=0.1), Impulse({"u": "u + 10"}, at=[0.3])
    )
    first = pickle.loads(pickle.dumps(rd.solve(counter, dict(u=0), 0.3, **way)))
    assert np.all(rd.solve(counter, first, 0.5, **way).final["u"] == 15)


@every_way
def test_a_terminal_impulse_ends_the_run(way):
    sol = rd.solve(
        model("u' = 1", Impulse({"u": 7}, at=[0.5], terminal=True)), dict(u=0), 2, save_at=3, **way
    )
    assert (sol.t.tolist(), sol.t_final, first_cell(sol["u"]).tolist()) == ([0, 0.5], 0.5, [0, 7])


@every_way
def test_an_effect_that_is_not_finite(way):
    with pytest.raises(rd.SolverError, match="effect of impulse 1") as caught:
        rd.solve(
            model("u' = 0", Impulse({"u": "1/u"}, every=0.1)), dict(u=0), 1, save_at=[0, 1], **way
        )
    assert (caught.value.t, caught.value.solution.t.tolist()) == (0.1, [0])


def test_a_million_pulses_do_not_drift():
    sol = rd.solve(model("u' = 1", Impulse({"u": 0}, every=0.1)), dict(u=0), 1e5, save_at=1)
    assert np.array_equal(sol.events.t, np.arange(1, 10**6 + 1) * 0.1)
    np.testing.assert_allclose(sol.events.before["u"], 0.1, atol=3e-11)
    assert len(rd.solve(sol.model, sol, 1e5 + 1, save_events=False).events) == 0


@pytest.mark.parametrize("method", METHODS)
def test_spraying_one_field(method):
    spray = Impulse({"u": "where(x < 2, (1 - p)*u, u) + 0*mean(u)", "v": "mean(u)"}, every=1)
    grid = rd.Grid((4, 3), (8, 6), mask=np.arange(6)[None, :] < 5)
    sprayed = model("u' = laplace(u); v' = 0", spray, p=np.full(grid.shape, 0.5))
    sol = rd.solve(sprayed, dict(u=1, v=0), 1.5, grid=grid, **accurately(method, 0.03))
    assert sol.events.after["u"][0, :, 0].tolist() == [0.5] * 4 + [1] * 4
    assert sol.final["u"][grid.mask].mean() == pytest.approx(0.75, rel=1e-12)
    np.testing.assert_allclose(sol.final["v"], grid.mask, rtol=1e-12)
    assert 0.5 < sol.final["u"][0, 0] < sol.final["u"][-1, 0] < 1


@pytest.mark.parametrize("options", [dict(dt=0.25), {}, dict(method="rosenbrock")], ids=str)
@pytest.mark.parametrize("condition", ["u > 1", "u >= 1", "1 < u^3"])
def test_a_crossing_at_the_end_of_a_step_fires_once(options, condition, kernel):
    sol = rd.solve(model("u' = 1", Impulse({"u": 0}, when=condition)), dict(u=0), 3.5, **options)
    np.testing.assert_allclose(sol.events.t, [1, 2, 3], rtol=1e-13)
    assert sol.final["u"] == pytest.approx(0.5)


@both
def test_events_that_pile_up(method):
    zeno = model("u' = 1; w' = 0", Impulse({"u": "1 - w", "w": "w/2"}, when="u > 1"))
    with pytest.raises(rd.SolverError, match="pile up at t = 2,") as caught:
        rd.solve(zeno, dict(u=0, w=0.5), 3, method=method)
    np.testing.assert_allclose(caught.value.solution.events.t[:3], [1, 1.5, 1.75])


def test_a_bouncing_ball_does_not_fall_through_the_floor():
    ball = model("h' = v; v' = -2", Impulse({"v": "-0.8*v"}, when="h < 0"))
    with pytest.raises(rd.SolverError, match="pile up") as caught:
        rd.solve(ball, dict(h=1, v=0), 20)
    assert caught.value.t == pytest.approx(9, abs=1e-7)


def test_jumps_that_set_each_other_off_for_ever():
    loop = model("u' = 1", Impulse({"u": -2}, when="u > 1"), Impulse({"u": 2}, when="u < -1"))
    with pytest.raises(rd.SolverError, match="pile up at t = 1,"):
        rd.solve(loop, dict(u=0), 2)


@pytest.mark.parametrize("level", [0.5, 0.999999])
@pytest.mark.parametrize("options", [{}, dict(dt=100)], ids=str)
def test_many_crossings_within_one_step(level, options):
    sol = rd.solve(
        model("u' = 1", Impulse({}, when=f"sin(u) > {level}")), dict(u=0), 1000, **options
    )
    np.testing.assert_allclose(
        sol.events.t, np.arcsin(level) + 2 * np.pi * np.arange(159 + (level < 0.8))
    )


def test_a_brief_excursion_of_the_state():
    sol = rd.solve(
        model("u' = 2*(1 - t)", Impulse({}, when="u > 1 - 1e-10")), dict(u=0), 3, max_dt=9
    )
    np.testing.assert_allclose(sol.events.t, [1 - 1e-5], rtol=1e-9)


@both
def test_coincident_and_consequent_events(method):
    pulses = [
        Impulse({"k": "10*k + 1"}, when="w > 0.5"),
        Impulse({"k": "10*k + 2", "u": 0}, when="u > 1"),
        Impulse({"k": "10*k + 3", "w": 1}, when="3*u > 3 and t < 5"),
    ]
    sol = rd.solve(
        model("u' = u; w' = 0; k' = 0", *pulses), dict(u=0.3, w=0, k=0), 2, method=method
    )
    assert sol.final["k"] == 231
    assert np.ptp(sol.events.t) == 0
    assert sol.events.t[0] == pytest.approx(-np.log(0.3), rel=1e-8)


def test_a_condition_fires_only_as_it_turns_true():
    swing = model("u' = v; v' = -u", Impulse({}, when="u > ET"), ET=0.5)
    sol = rd.solve(swing, dict(u=1, v=0), 13)
    np.testing.assert_allclose(sol.events.t, 2 * np.pi * np.array([1, 2]) - np.pi / 3, rtol=1e-9)
    pushed = model(
        "u' = 0", Impulse({"u": "u + 1"}, every=1), Impulse({}, when="u > 1.5", terminal=True)
    )
    assert rd.solve(pushed, dict(u=0), 9).t_final == 2


def test_parameters_and_definitions_of_impulses_belong_to_the_model():
    text = "kept = 1 - p; u' = D*laplace(u)"
    spatial = rd.Model(text, dict(D=1, p=0.5, T=1), impulses=Impulse({"u": "kept*u"}, every="T"))
    mixed = pickle.loads(pickle.dumps(spatial.with_params(p=0.75, T=2).kinetics()))
    assert (dict(mixed.params), mixed.impulses) == (dict(p=0.75, T=2), spatial.impulses)
    assert rd.solve(mixed, dict(u=1), 4).final["u"] == 1 / 16
    with pytest.raises(rd.ModelError, match="period of impulse 1 must be positive"):
        mixed.with_params(T=0)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (dict(every=0), "positive"),
        (dict(every=-1), "positive"),
        (dict(every="-T"), "positive"),
        (dict(every="T/(T - 1)"), "finite"),
        (dict(every=1e-300), "rounding"),
        (dict(every="u"), "uses the variable u|only on parameters"),
        (dict(every="t"), "only on parameters"),
        (dict(every="P"), "'P' is not a variable, a parameter"),
        (dict(), "exactly one"),
        (dict(every=1, at=[1]), "exactly one"),
        (dict(at=[1], phase=1), "needs every="),
        (dict(at=[np.nan]), "finite"),
        (dict(when="u"), "must be a comparison"),
        (dict(when="u == 1"), "which way it crosses"),
        (dict(when=True), "as text"),
        (dict(every=1, effect={"U": 0}), "no variable. Did you mean 'u'"),
        (dict(every=1, effect={"u": "2u"}), "a product needs its"),
        (dict(every=1, effect={"u": "laplace(u)"}), "derivative in space"),
        (dict(every=1, effect={"u": "x"}), "no grid"),
        (dict(every=1, effect="u/2"), "maps variables"),
    ],
)
def test_bad_impulses(arguments, advice):
    with pytest.raises(rd.ModelError, match=advice):
        rd.solve(
            model("u' = 1", Impulse(**dict(effect={"u": "u/2"}) | arguments), T=1), dict(u=1), 1
        )


def test_what_a_grid_cannot_do_with_impulses():
    with pytest.raises(rd.ModelError, match=r"use mean\(u\) or total\(u\)"):
        rd.solve(model("u' = 1", Impulse({}, when="u > 1")), dict(u=0), 1, grid=GRID)
    with pytest.raises(rd.ModelError, match="save_events=False"):
        rd.solve(model("u' = 1", Impulse({}, every=1)), dict(u=0), 1e6, grid=rd.Grid(1, (999, 999)))


@every_way
def test_nothing_fires_before_its_phase(way):
    sol = rd.solve(
        model("u' = 0", Impulse({}, every=0.1, phase=0.25)), dict(u=0), 0.4, save_at=1, **way
    )
    np.testing.assert_allclose(sol.events.t, [0.25, 0.35])


@pytest.mark.parametrize(("condition", "events"), [("u >= 0.8", 0), ("u > 0.8", 1)])
def test_a_start_on_the_threshold(condition, events):
    assert (
        len(rd.solve(model("u' = 1", Impulse({}, when=condition)), dict(u=0.8), 1).events) == events
    )


def test_a_condition_near_its_rounding_does_not_shrink_the_steps():
    """It is u - v = 1e-13 t (t/2 - 1), as a difference of terms that are near one."""
    near_rounding = Impulse({}, when="u*(1 + v) - v*(1 + u) > 0")
    sol = rd.solve(model("u' = 1e-13; v' = 1e-13*(2 - t)", near_rounding), dict(u=0.7, v=0.7), 100)
    assert sol.events.t[-1] == pytest.approx(2, abs=0.05)
    assert sol.stats.steps < 1000
