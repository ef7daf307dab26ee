"""Stiff reactions on a grid: the method "imex", and how "auto" changes method."""

import itertools
import pickle
import re

import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import rdcore as rd
from rdcore._pde.driver import Driver
from rdcore._store import writing
from tests.store.cases import assert_same

LINE = rd.Grid(1, 12)
X = (np.arange(12) + 0.5) / 12


def laplace(u):
    padded = np.concatenate([u[:1], u, u[-1:]])
    return np.diff(padded, 2) * len(u) ** 2


def by_scipy(rates, start, t_end, atol=1e-12):
    def rhs(t, y):
        return np.concatenate(rates(*y.reshape(len(start), -1)))

    found = solve_ivp(rhs, (0, t_end), np.concatenate(start), "LSODA", rtol=1e-8, atol=atol)
    assert found.success
    return found.y[:, -1].reshape(len(start), -1)


def assert_near(sol, expected, fraction):
    for name, field in zip(sol.variables, expected, strict=True):
        assert np.abs(sol.final[name] - field).max() <= fraction * np.abs(field).max()


def chemostat(uptake="S/(1e-4 + S)", d=1, **more):
    text = f"""
        use = 0.4*X*{uptake}
        S' = {d}*laplace(S) + 0.1*(1 - S) - use
        X' = {d}*laplace(X) + use - 0.1*X
    """
    start = {"S": 1, "X": "0.01*(1 + x)"}
    return dict(model=rd.Model(text, **more), initial=start, t_end=100, grid=rd.Grid(1, 50))


def test_the_chemostat_changes_method_when_its_nutrient_runs_out():
    sol = rd.solve(**chemostat())
    assert sol.stats.method == "adi+imex"
    assert sol.stats.steps < 2165  # which RKC needs
    # Growth balances the dilution at S = K/3, and the mean of S + X relaxes to one.
    np.testing.assert_allclose(sol.final["S"], 1e-4 / 3, rtol=1e-4)
    np.testing.assert_allclose(sol.final["X"], 1 - 1e-4 / 3 + 0.015 * np.exp(-10), rtol=3e-5)


@pytest.mark.parametrize("method", ["auto", "imex"])
@pytest.mark.parametrize(
    ("uptake", "level"), [("S/(1e-9 + S)", 1e-9 / 3), ("S^2/(1e-12 + S^2)", 1e-6 / np.sqrt(3))]
)
def test_a_step_does_not_jump_past_a_tiny_half_saturation_constant(uptake, level, method):
    case = chemostat(uptake, d=1e-3) | dict(initial={"S": 1, "X": "0.01 + 0.2*x"})
    sol = rd.solve(**case, method=method)
    np.testing.assert_allclose(sol.final["S"], level, rtol=1e-3)
    assert sol.stats.steps < 5000


def test_a_variable_that_is_meant_to_pass_zero_still_does():
    model = rd.Model("u' = laplace(u) - w; w' = 0; s' = u/sqrt(1e-10 + u^2)")
    sol = rd.solve(model, {"u": 1, "w": 1, "s": 2}, 1.5, grid=LINE)
    assert_near(sol, [-0.5, 1, 2.5], 2e-3)


@pytest.mark.parametrize("method", ["auto", "imex"])
def test_the_brusselator_with_b_of_twenty_million(method):
    model = rd.Model(
        "u' = 0.1*laplace(u) + 1.3 + u^2*v - (B + 1)*u; v' = 0.1*laplace(v) + B*u - u^2*v",
        {"B": 2e7},
    )
    grid = rd.Grid((1, 1), (32, 32), boundary="periodic")
    start = {"u": "22*y*(1 - y)^1.5", "v": "27*x*(1 - x)^1.5"}
    sol = rd.solve(model, start, 2, grid=grid, method=method)
    # u turns into v at once, which then diffuses and is fed at the rate 1.3, up to terms in 1/B.
    decay = 0.4 * 32**2 * np.sin(np.pi * np.arange(32) / 32) ** 2
    modes = np.fft.fft2(sol["u"][0] + sol["v"][0]) * np.exp(-2 * np.add.outer(decay, decay))
    assert_near(sol, [1.3 / 2e7, np.fft.ifft2(modes).real + 2.6], 1e-5)
    assert sol.stats.method.endswith("imex")
    assert sol.stats.evaluations < 10_000  # stability alone would cost RKC more than ten times that


def test_robertson_kinetics_keep_their_total():
    model = rd.Model("""
        a' = 1e-3*laplace(a) - 0.04*a + 1e4*b*c
        b' = 2e-3*laplace(b) + 0.04*a - 1e4*b*c - 3e7*b^2
        c' = 5e-4*laplace(c) + 3e7*b^2
    """)

    def rates(a, b, c):
        first = 0.04 * a - 1e4 * b * c
        second = 3e7 * b * b
        return [
            1e-3 * laplace(a) - first,
            2e-3 * laplace(b) + first - second,
            5e-4 * laplace(c) + second,
        ]

    start = [1 + X, 0 * X, 0 * X]
    sol = rd.solve(model, dict(zip("abc", start, strict=True)), 400, grid=LINE)
    assert sol.stats.method == "rkc+imex"
    assert_near(sol, by_scipy(rates, start, 400), 1e-3)
    assert sum(sol.final[name].mean() for name in "abc") == pytest.approx(1.5, rel=1e-12)


def test_the_oregonator():
    model = rd.Model("""
        a' = 1e-3*laplace(a) + 77.27*(b + a*(1 - 8.375e-6*a - b))
        b' = 1e-3*laplace(b) + (c - (1 + a)*b)/77.27
        c' = 1e-3*laplace(c) + 0.161*(a - c)
    """)

    def rates(a, b, c):
        own = [77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)]
        return [1e-3 * laplace(u) + rate for u, rate in zip((a, b, c), own, strict=True)]

    start = [np.ones(3), np.array([2, 2.05, 2.1]), np.full(3, 3.0)]
    sol = rd.solve(model, dict(zip("abc", start, strict=True)), 100, grid=rd.Grid(1, 3))
    assert "imex" in sol.stats.method
    assert_near(sol, by_scipy(rates, start, 100), 5e-3)


EXCHANGE = "a' = 0.1*laplace(a) - k*a + 2*k*b - a; b' = 0.02*laplace(b) + k*a - 2*k*b"


def exchange_exactly(k, t):
    lap = np.array([laplace(row) for row in np.eye(12)])
    reactions = np.kron([[-k - 1, 2 * k], [k, -2 * k]], np.eye(12))
    matrix = np.kron(np.diag([0.1, 0.02]), lap) + reactions
    return (linalg.expm(t * matrix) @ np.concatenate([2 * X, X])).reshape(2, 12)


@pytest.mark.parametrize("k", [1, 1e6])
def test_the_order_is_two_whether_or_not_the_reactions_are_stiff(k):
    model = rd.Model(EXCHANGE, {"k": k})
    errors = []
    for dt in (1 / 400, 1 / 800):
        sol = rd.solve(model, {"a": "2*x", "b": "x"}, 2, grid=LINE, method="imex", dt=dt)
        errors.append(np.abs(sol.final["a"] - exchange_exactly(k, 2)[0]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


def test_a_state_of_rest_is_kept_to_the_bit_ahead_of_a_front():
    model = rd.Model("p' = laplace(p) - p*(1 - p)")
    grid = rd.Grid(100, 1000)
    sol = rd.solve(model, {"p": "where(x < 10, 0, 1)"}, 40, grid=grid, method="imex", rtol=1e-6)
    assert (1 - sol.final["p"]).sum() / 10 == pytest.approx(81.97, abs=0.05)
    rest = rd.solve(model, {"p": 1}, 100, grid=grid, method="imex")
    assert (rest.final["p"] == 1).all()


def test_fast_growth_from_a_small_seed_is_not_damped():
    """Beside the cells at one, the error in those at 1e-30 is far below the tolerance."""
    model = rd.Model("u' = 1e4*u*(1 - u); v' = 1e4*v*(1 - v); absent' = 1e9*absent")
    start = {"u": "where(x < 0.5, 1, 1e-30)", "v": "where(x < 0.5, 1, 1e-30)", "absent": 0}
    sol = rd.solve(model, start, 10, grid=LINE, method="imex")
    assert_near(sol, [1, 1, 0], 1e-6)
    assert sol.stats.steps < 5000


def test_an_infinite_derivative_does_no_harm():
    model = rd.Model("u' = laplace(u) + 1 - sqrt(u); v' = laplace(v) + sqrt(u)")
    sol = rd.solve(model, {"u": 0, "v": 0}, 60, grid=LINE, method="imex")
    assert_near(sol, [1, 59], 1e-6)


def test_it_goes_back_when_the_stiffness_has_passed():
    methods = []
    change = Driver._load_method
    model = rd.Model("u' = laplace(u) - 1e6*exp(-t)*(u - v) + sin(3*t); v' = laplace(v) + cos(3*t)")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Driver, "_load_method", lambda *args: methods.append(args[1]) or change(*args)
        )
        sol = rd.solve(model, {"u": "x", "v": "x"}, 100, grid=LINE)
    assert methods == ["imex", "rkc"]
    assert sol.stats.method == "rkc+imex"
    np.testing.assert_allclose(sol.final["v"], 0.5 + np.sin(300) / 3, atol=5e-3)


def test_a_smooth_model_keeps_its_method_and_its_bits():
    model = rd.Model("u' = 0.01*laplace(u) + u*(1 - u/4) - u*v/(1 + u); v' = v*(u/(1 + u) - 0.4)")
    case = dict(model=model, initial={"u": "1 + x", "v": 1}, t_end=600, grid=rd.Grid(1, 30))
    sol = rd.solve(**case)
    assert sol.stats.steps > 2000  # so that there were reviews
    assert_same(sol, rd.solve(**case, method=sol.stats.method))


def test_a_model_too_stiff_for_rkc_is_handed_over():
    model = rd.Model("u' = laplace(u) - 1e18*(u - v); v' = laplace(v) - v")
    sol = rd.solve(model, {"u": 1, "v": 1}, 1, grid=LINE)
    assert_near(sol, [np.exp(-1)] * 2, 2e-3)


def test_a_run_that_fails_by_one_method_is_finished_by_another():
    model = rd.Model("u' = laplace(u) - where(t > 5, 1e15, 0)*(u - 1)")
    case = dict(model=model, initial={"u": "x"}, t_end=10, grid=rd.Grid(1, 100))
    with pytest.raises(rd.SolverError):
        rd.solve(**case, method="adi")
    assert_near(rd.solve(**case), [1], 1e-9)


def test_stiff_reactions_with_complex_eigenvalues():
    model = rd.Model("""
        u' = laplace(u) - 1e5*(u - w) + 3e5*v
        v' = laplace(v) - 1e5*v - 3e5*(u - w)
        w' = laplace(w) - 0.1*u
    """)
    sol = rd.solve(model, {"u": "x", "v": 0, "w": "x"}, 1, grid=LINE)
    np.testing.assert_allclose(sol.final["w"], 0.5 * np.exp(-0.1), rtol=1e-3)
    assert sol.stats.steps < 5000  # RKC would take over 100,000


def test_a_fixed_step_that_fails_by_one_method_is_taken_again_by_another(tmp_path):
    model = rd.Model("u' = laplace(u) - t^3*(u - 1)")
    case = dict(model=model, initial={"u": "x"}, t_end=20, grid=rd.Grid(1, 200), dt=0.01, save_at=9)
    with pytest.raises(rd.SolverError), pytest.warns(rd.NegativeDensityWarning):
        rd.solve(**case, method="adi")
    expected = rd.solve(**case, method="rkc")
    np.testing.assert_allclose(expected.final["u"], 1, rtol=1e-9)
    assert_same(rd.solve(**case), expected)
    assert_same(rd.solve(**case, store=tmp_path / "run"), expected)


@pytest.mark.parametrize(
    "options", [{}, {"dt": 0.01}, {"method": "imex"}, {"method": "imex", "dt": 0.01}]
)
def test_no_method_steps_over_a_blow_up(options):
    with pytest.raises(rd.SolverError) as caught:
        rd.solve(rd.Model("u' = laplace(u) + u^2"), {"u": 1}, 2, grid=LINE, **options)
    assert caught.value.t == pytest.approx(1, abs=0.1)


def test_too_many_reacting_variables_are_refused():
    names = [f"u{k}" for k in range(36)]
    text = "; ".join(f"{u}' = laplace({u}) - {u}*({u} + {' + '.join(names)})" for u in names)
    with pytest.raises(rd.ModelError, match=r"too many of its variables.*'rkc'"):
        rd.solve(rd.Model(text), dict.fromkeys(names, 1), 1, grid=LINE, method="imex")


def fast_copy(equation, **more):
    """The equation of u, whose reactions read a variable that follows u closely."""
    return rd.Model(f"{equation}; w' = 1e9*(u - w)", **more)


MASKED = rd.Grid((1, 1), (9, 40), mask=np.add.outer(np.arange(9), np.arange(40)) % 7 > 0)
PAIRS = {
    "mask": ("u' = 0.01*laplace(u) + w*(1 - w)", MASKED, {}),
    "delay": ("u' = 0.01*laplace(u) + w*(1 - u(t - 0.7))", LINE, {}),
    "mean": ("u' = 0.01*laplace(u) + w*(1 - mean(u))", LINE, {}),
    "nonlinear diffusion": ("u' = div(0.1*u*grad(u)) - w", LINE, {}),
    "seasons": ("u' = 0.01*laplace(u) + where(sin(3*t) > 0, 1, -1)*w", LINE, {}),
    "boundary": (
        "u' = 0.1*laplace(u) - w",
        rd.Grid(1, 12, boundary={"u": rd.Dirichlet("2 + sin(t)"), "w": "neumann"}),
        {},
    ),
    "drift": ("u' = drift(u, 0.2) + w*(1 - w)", rd.Grid(1, 30, boundary="periodic"), {}),
    "impulses": (
        "u' = 0.01*laplace(u) + w*(1 - w)",
        LINE,
        {"impulses": [rd.Impulse({"u": "u/2"}, every=1.3)]},
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_change_of_method_works_with(name, tmp_path, monkeypatch):
    equation, grid, more = PAIRS[name]
    slow = rd.Model(re.sub(r"\bw\b", "u", equation) + "; w' = 0", **more)
    case = dict(initial={"u": "0.5 + x", "w": "0.5 + x"}, t_end=3, grid=grid, save_at=7)
    expected = rd.solve(slow, **case, method="rkc", rtol=1e-7)
    case["model"] = fast_copy(equation, **more)
    sol = rd.solve(**case, threads=1)
    assert sol.stats.method.endswith("+imex")
    np.testing.assert_allclose(sol["u"], expected["u"], rtol=5e-3)

    # Stop twice after the change, and resume with other threads.
    calls = itertools.count(1)
    advance = Driver.advance

    def advance_or_stop(driver, t):
        if driver.choice.method == "imex" and next(calls) in (1, 3):
            driver._observer(driver.stepper.t)
            raise KeyboardInterrupt
        return advance(driver, t)

    monkeypatch.setattr(writing.Throttle, "is_due", True)
    monkeypatch.setattr(Driver, "advance", advance_or_stop)
    with pytest.raises(KeyboardInterrupt):
        rd.solve(**case, store=tmp_path / "run")
    with pytest.raises(KeyboardInterrupt):
        rd.resume(tmp_path / "run", threads=2)
    assert_same(rd.resume(tmp_path / "run", threads=3), sol)


def test_a_run_that_changed_method_can_be_pickled_and_continued():
    case = chemostat()
    half = pickle.loads(pickle.dumps(rd.solve(**case | {"t_end": 50})))
    assert half.stats.method == "adi+imex"
    rest = rd.solve(case["model"], half, 1000, until_steady=True)
    assert rest.is_steady
    np.testing.assert_allclose(rest.final["S"], 1e-4 / 3, rtol=1e-4)


@pytest.mark.parametrize("rate", [3e3, 1e4, 3e4])
def test_a_step_that_explodes_is_not_excused_by_its_own_rounding(rate):
    model = rd.Model("u' = laplace(u) + where(t > 1, K, 0)*(u - u^3)", dict(K=rate))
    sol = rd.solve(model, {"u": [3, 2, 4, 3]}, 1.5, grid=rd.Grid(4, 4), method="spectral")
    assert sol.final["u"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ["adi", "imex", "spectral"])
@pytest.mark.parametrize(
    ("reaction", "start"), [("1 - exp(u - 1)", [-3, 2, 4, -3]), ("1 - u^2", 0)], ids=["exp", "zero"]
)
def test_nor_is_one_that_only_its_terms_show_to_explode(method, reaction, start):
    model = rd.Model(f"u' = laplace(u) + where(t > 1, 4e4, 0)*({reaction})")
    sol = rd.solve(model, {"u": start}, 1.05, grid=rd.Grid(4, 4), method=method)
    assert sol.final["u"] == pytest.approx(1, abs=1e-3)
