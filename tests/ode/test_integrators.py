"""DOP853 and Rosenbrock on equations without impulses, and maps."""

import re

import numpy as np
import pytest
import scipy.integrate

import rdcore as rd
from tests.support import ROOT, final, orders, python

both = pytest.mark.parametrize("method", ["dop853", "rosenbrock"])

# With the solution u = 2 + sin t, v = exp(-t).
KNOWN = rd.Model("u' = cos(t) + (u*v)^2 - ((2 + sin(t))*exp(-t))^2; v' = -v*u/(2 + sin(t))")


def known_error(sol):
    return np.abs([sol["u"] - 2 - np.sin(sol.t), sol["v"] - np.exp(-sol.t)]).max()


def test_the_tableau_meets_its_order_conditions():
    text = (ROOT / "src_c" / "ode" / "dop853_tableau.h").read_text()

    def table(name):
        body = re.search(rf"{name}\S* = (.*?);", text, re.DOTALL)[1]
        rows = [np.array(row.split(","), dtype=float) for row in re.findall(r"{([^{}]+)}", body)]
        return np.array([np.pad(row, (0, 16 - len(row))) for row in rows])

    (c,), a, (e5, e3) = table("NODES"), table("STAGES"), table("ERRORS")
    np.testing.assert_allclose(a.sum(axis=1), c, atol=1e-13)
    for k in range(8):
        assert a[12] @ c**k == pytest.approx(1 / (k + 1), abs=1e-14)
        assert a[12] @ np.linalg.matrix_power(a, k) @ np.ones(16) == pytest.approx(
            1 / np.prod(np.arange(1.0, k + 2)), abs=1e-14
        )
    assert [abs(e5 @ c**k) < 1e-14 for k in range(6)] == [True] * 5 + [False]
    assert [abs(e3 @ c**k) < 1e-14 for k in range(4)] == [True] * 3 + [False]


@pytest.mark.parametrize(("method", "dt", "order"), [("dop853", 0.5, 8), ("rosenbrock", 0.02, 4)])
def test_orders_of_the_steps_and_of_the_dense_output(method, dt, order, kernel):
    model = rd.Model("u' = -v*(2 + cos(t)); v' = u*(2 + cos(t))") if order == 8 else KNOWN
    start = dict(u=1, v=0) if order == 8 else dict(u=2, v=1)
    at_steps, between = [], []
    for h in (dt / 2, dt / 4):
        for errors, times in ((at_steps, [1, 2, 3, 4]), (between, np.linspace(0, 4, 3001))):
            sol = rd.solve(model, start, 4, method=method, dt=h, save_at=times)
            turned = np.abs(sol["u"] + 1j * sol["v"] - np.exp(1j * (2 * sol.t + np.sin(sol.t))))
            errors.append(turned.max() if order == 8 else known_error(sol))
            assert sol.stats.steps == round(4 / h)
    assert orders(at_steps) == pytest.approx(order, abs=0.2)
    assert orders(between) == pytest.approx(order, abs=0.2)


@both
@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance(method, rtol):
    """At the end of a step, that is: nothing controls the interpolant between."""
    sol = rd.solve(KNOWN, dict(u=2, v=1), 3, method=method, rtol=rtol, max_dt=3, save_at=1)
    assert known_error(sol) < 30 * rtol


@both
def test_saving_never_changes_the_path(method):
    model, start = rd.models.GroupDefenseIPM(T=7), dict(x=0.5, y=0.5)
    runs = [rd.solve(model, start, 100, method=method, save_at=n) for n in (1, 7, 5000)]
    assert all(sol.final == runs[0].final for sol in runs)


@pytest.mark.parametrize("method", ["auto", "dop853", "rosenbrock"])
def test_a_population_keeps_its_relative_accuracy_however_small(method):
    model = rd.Model("x' = x*(1 - y); y' = y*(x - 1)")
    sol = rd.solve(model, dict(x=50, y=1), 60, method=method, save_at=60_001)
    x, y = sol["x"], sol["y"]
    assert x.min() == pytest.approx(9.64e-21, rel=1e-3, abs=0)
    assert x[np.argmax(x < 1e-20) :].max() > 40
    np.testing.assert_allclose(x - np.log(x) + y - np.log(y), 51 - np.log(50), rtol=2e-8)


@pytest.mark.parametrize(
    "rate", ["-3*u", "u - u^2 - 4*u", "-(1 - exp(-3*u)) - 0*t", "-3*u/(1 + u^1.5)"]
)
def test_factors_are_recognised_in_any_form(rate):
    sol = rd.solve(rd.Model(f"u' = {rate}"), dict(u=1e-3), 200, save_at=[100, 200], rtol=1e-10)
    if "exp" in rate:  # as typed, 1 - exp(-3u) is zero below 1e-16, and the decay stops there
        assert 0 < sol.final["u"] < 1e-15
    else:
        assert np.log(sol["u"][1] / sol["u"][0]) == pytest.approx(-300, abs=1e-6)


def test_a_population_that_underflows_stays_non_negative():
    sol = rd.solve(rd.Model("u' = -10*u"), dict(u=1), 1000)
    assert sol["u"].min() >= 0
    assert sol.final["u"] < 1e-290


@both
def test_nan_in_a_trial_step_is_a_rejected_step(method, kernel):
    for rtol, within in ((None, 1e-6), (1e-3, 0.2)):
        sol = rd.solve(rd.Model("u' = -sqrt(u)"), dict(u=1), 1.9, method=method, rtol=rtol)
        assert sol.final["u"] == pytest.approx(0.0025, rel=within)
        assert np.isfinite(sol["u"]).all()


ROBERTSON = rd.Model("a' = -0.04*a + 1e4*b*c; b' = 0.04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2")


@pytest.fixture(scope="module")
def radau():
    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    times = [1e-3, 1, 40, 1e5]
    return scipy.integrate.solve_ivp(
        rates, (0, 1e5), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-16
    )


@pytest.mark.parametrize(("method", "used"), [("auto", "dop853+rosenbrock"), ("rosenbrock",) * 2])
def test_a_stiff_system_against_radau(method, used, kernel, radau):
    sol = rd.solve(ROBERTSON, dict(a=1, b=0, c=0), 1e5, method=method, save_at=radau.t)
    np.testing.assert_allclose([sol[name] for name in sol], radau.y, rtol=2e-7)
    assert (sol.stats.method, sol.stats.steps < 3000) == (used, True)


def test_auto_turns_back_when_the_stiffness_ends():
    model = rd.Model("u' = -1e6*exp(-t^2)*(u - cos(t)) - sin(t)")
    auto, stiff = (rd.solve(model, dict(u=1), 1000, method=m) for m in ("auto", "rosenbrock"))
    np.testing.assert_allclose(auto["u"], np.cos(auto.t), atol=1e-7)
    assert auto.stats.steps < stiff.stats.steps / 4


@pytest.mark.parametrize("method", ["auto", "rosenbrock"])
def test_a_blow_up_keeps_its_frames(method):
    with pytest.raises(rd.SolverError, match=r"^u .*without bound") as caught:
        rd.solve(
            rd.Model("v' = 1; u' = u^2"), dict(u=1, v=0), 2, method=method, save_at=[0, 0.5, 1.5]
        )
    assert (caught.value.variable, caught.value.t) == ("u", pytest.approx(1, abs=1e-7))
    np.testing.assert_allclose(caught.value.solution["u"], [1, 2], rtol=1e-8)


@both
@pytest.mark.parametrize(
    ("rate", "advice"),
    [
        ("sqrt(u - 2)", "root"),
        ("-1/u", "singular"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(method, rate, advice):
    with pytest.raises(rd.SolverError, match=advice):
        rd.solve(rd.Model(f"u' = {rate}"), dict(u=1), 30, method=method)


@both
def test_a_forcing_that_switches_on_late(method):
    sol = rd.solve(rd.Model("u' = where(500 < t < 520, 1, 0)"), dict(u=0), 1000, method=method)
    assert sol.final["u"] == pytest.approx(20, rel=1e-6)


@pytest.mark.skipif(not hasattr(__import__("signal"), "setitimer"), reason="needs timers")
def test_ctrl_c_leaves_the_frames():
    code = """
        import signal, rdcore as rd
        model = rd.Model("u' = v; v' = -u")
        rd.solve(model, dict(u=1, v=0), 1)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        try:
            rd.solve(model, dict(u=1, v=0), 3e8, save_at=[0, 1, 3e8])
        except KeyboardInterrupt as stop:
            print(stop.solution["u"].round(4).tolist(), stop.solution.t_final > 1)
    """
    assert python(code) == "[1.0, 0.5403] True"


def test_a_map_with_a_past_and_an_index(kernel):
    model = rd.Model(
        "births = x[n - 2]*r; x[n+1] = x[n]/2 + births - n/9; y[n + 1] = y + x", dict(r=0.4)
    )
    x, y = [3.0, 2.0, 1.0], [0.0]
    for n in range(20):
        y.append(y[-1] + x[-1])
        x.append(x[-1] / 2 + 0.4 * x[-3] - n / 9)
    sol = rd.solve(model, dict(x=[3, 2, 1], y=0), 20)
    assert (sol.t.tolist(), sol.stats.method, model.variables) == (
        list(range(21)),
        "map",
        ("x", "y"),
    )
    np.testing.assert_allclose([sol["x"], sol["y"]], [x[2:], y], rtol=1e-13)
    halves = rd.solve(model, rd.solve(model, dict(x="1 - n", y=0), 7), 20, save_at=[9, 20])
    assert np.array_equal(final(halves), final(sol))
    assert halves["x"][0] == sol["x"][9]


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("x[n+1] = x[n+1]", {}, "minus a whole number"),
        ("x[n+1] = x[n-0.5]", {}, "minus a whole number"),
        ("x[n+2] = x[n]", {}, r"as in x\[n\+1\]"),
        ("x[n+1] = 1; y' = 1", {}, "form of the first"),
        ("x[n+1] = laplace(x[n])", {}, "spatial terms"),
        ("x[n+1] = x[n-1]", dict(initial=dict(x=[1, 2, 3])), "list of 2 values"),
        ("x[n+1] = x[n]", dict(t_end=2.5), "whole numbers"),
        ("x[n+1] = x[n]", dict(save_at=[0.5]), "whole numbers"),
        ("x[n+1] = x[n]", dict(dt=0.5), "steps of one"),
        ("x[n+1] = x[n]", dict(method="euler"), "simply iterated"),
        ("x' = 1", dict(grid=rd.Grid(1, 1), method="dop853"), "without a grid"),
        ("x' = 1", dict(initial=dict(x=np.nan)), "must be finite"),
        ("x' = 1", dict(initial=dict(x=[1, 2])), "grid="),
        ("x' = 1", dict(initial=dict(x=10**400)), "must be finite"),
        ("x' = y", {}, "there is no grid"),
    ],
)
def test_bad_input(text, options, advice):
    with pytest.raises(rd.ModelError, match=advice):
        rd.solve(rd.Model(text), **dict(initial=dict(x=1), t_end=3) | options)


def test_a_map_that_overflows():
    with pytest.raises(rd.SolverError, match=r"x stopped being finite at n = 9,.*without bound"):
        rd.solve(rd.Model("x[n+1] = x[n]^2"), dict(x=2), 100)


def test_an_array_parameter_needs_a_grid():
    with pytest.raises(rd.ModelError, match="K is an array"):
        rd.solve(rd.Model("u' = K", dict(K=[1, 2])), dict(u=1), 1)
