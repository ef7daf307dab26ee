"""Estimates, standard errors and AIC against regression formulas and SciPy; and false minima."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import rdcore as rd
from rdcore.analysis import fit

GROWTH = rd.Model("u' = r*u", dict(r=0.1))
T = np.arange(15.0)


def test_a_normal_fit_has_the_statistics_of_linear_regression():
    y = np.random.default_rng(0).normal(3 + 2 * T, 4)
    line = stats.linregress(T, y)
    curve = line.intercept + line.slope * T
    rss = np.sum((y - curve) ** 2)
    model = rd.Model("u' = a", dict(a=1))
    found = fit(model, {"u": 1}, {"t": T, "u": y}, ["u", "a"])
    assert (found.rss, found.r_squared) == pytest.approx((rss, line.rvalue**2))
    assert found.aic == pytest.approx(15 * np.log(2 * np.pi * rss / 15) + 15 + 2 * 3)
    assert f"R² = {line.rvalue**2:.4f}" in repr(found)
    table = found.to_dataframe().set_index("unknown")
    assert list(table.loc["a"]) == pytest.approx([line.slope, line.stderr])
    known = fit(model, {"u": 1}, {"t": T, "u": y}, ["u", "a"], sigma=4)
    assert known.aic == pytest.approx(2 * 2 - 2 * stats.norm.logpdf(y, curve, 4).sum())
    assert "scatter" not in repr(known)
    ratio = np.sqrt(rss / 13)
    understated = fit(model, {"u": 1}, {"t": T, "u": y}, ["u", "a"], sigma=1)
    assert f"scatter {ratio:.1f} times as much as sigma" in repr(understated)


def test_each_column_has_its_own_sigma_in_the_likelihood():
    generator = np.random.default_rng(0)
    data = {"t": T, "u": generator.normal(2 * T, 0.5), "v": generator.normal(20 * T, 30)}

    def deviance(a):
        pairs = (data["u"] - a * T, data["v"] - 10 * a * T)
        return sum(15 * np.log(2 * np.pi * np.mean(each**2)) + 15 for each in pairs)

    best = optimize.minimize_scalar(deviance, (1.9, 2.1))
    found = fit(rd.Model("u' = a; v' = 10*a", dict(a=1)), {"u": 0, "v": 0}, data, "a")
    assert found.values["a"] == pytest.approx(best.x, rel=1e-6)
    assert found.aic == pytest.approx(best.fun + 2 * 3)


def test_a_lognormal_fit_is_a_regression_of_the_logarithms():
    y = np.random.default_rng(0).lognormal(2 + 0.4 * T, 0.3)
    line = stats.linregress(T, np.log(y))
    start = np.exp(line.intercept)
    median = start * np.exp(line.slope * T)
    found = fit(GROWTH, {"u": 1}, {"t": T, "u": y}, ["u", "r"], likelihood="lognormal")
    assert found.values == pytest.approx({"u": start, "r": line.slope}, rel=1e-5)
    errors = {"u": start * line.intercept_stderr, "r": line.stderr}
    assert found.errors == pytest.approx(errors, rel=1e-4)
    density = stats.lognorm.logpdf(y, np.std(np.log(y / median)), scale=median).sum()
    assert found.aic == pytest.approx(2 * 3 - 2 * density)
    assert found.rss == pytest.approx(np.sum((y - median) ** 2), rel=1e-4)
    expected = stats.lognorm.logpdf(y, found.sigma["u"], scale=7 * np.exp(0.4 * T)).sum()
    assert found.log_likelihood([7, 0.4]) == pytest.approx(expected, rel=1e-5)
    assert found.log_likelihood([-7, 0.4]) == -np.inf
    assert found.aic < fit(GROWTH, {"u": 5}, {"t": T, "u": y}, ["u", "r"]).aic - 10
    with pytest.warns(rd.ModelWarning, match=r"that of log\(u\)"):
        fit(GROWTH, {"u": 1}, {"t": T, "u": y}, ["u", "r"], likelihood="lognormal", sigma=0.3 * y)


def test_a_poisson_fit_is_a_poisson_regression():
    y = np.random.default_rng(0).poisson(30 * np.exp(-0.4 * T))
    assert (y == 0).sum() > 2
    design = np.column_stack([np.ones(15), T])
    beta = optimize.root(lambda b: design.T @ (y - np.exp(design @ b)), [3, -0.4]).x
    mean = np.exp(design @ beta)
    errors = np.sqrt(np.linalg.inv(design.T @ (mean[:, None] * design)).diagonal())
    found = fit(GROWTH, {"u": 5}, {"t": T, "u": y}, ["u", "r"], likelihood="poisson")
    assert found.values == pytest.approx({"u": mean[0], "r": beta[1]}, rel=1e-5)
    assert found.errors == pytest.approx({"u": mean[0] * errors[0], "r": errors[1]}, rel=1e-4)
    assert found.aic == pytest.approx(2 * 2 - 2 * stats.poisson.logpmf(y, mean).sum())
    assert found.sigma == {} and "scatter" not in repr(found)
    assert found.log_likelihood([0, -0.4]) == found.log_likelihood([-1, -0.4]) == -np.inf


def test_an_expected_count_of_zero_and_overdispersed_counts():
    y = np.random.default_rng(0).negative_binomial(3, 3 / (3 + 20 * T))
    model = rd.Model("u' = a", dict(a=1))
    found = fit(model, {"u": 0}, {"t": T, "u": y}, "a", likelihood="poisson")
    assert found.values["a"] == pytest.approx(y.sum() / T.sum())
    assert found.errors["a"] == pytest.approx(np.sqrt(y.sum()) / T.sum())
    assert "times as much as a Poisson distribution" in repr(found)
    for likelihood in ("poisson", "lognormal"):
        with pytest.raises(rd.ModelError, match=r"Row 0 .*'u' holds 1, .*prediction of u is 0"):
            fit(model, {"u": 0}, {"t": T, "u": y + 1}, "a", likelihood=likelihood)


def test_weekly_cases_are_a_difference_of_the_cumulative_count():
    days = np.arange(0, 85, 7)

    def weekly(b, p):
        def rates(t, state):
            new = b * state[0] * state[1] / 1e4
            return [-new, new - 0.2 * state[1], new]

        run = integrate.solve_ivp(rates, (0, 84), [9990, 10, 0], "DOP853", days, rtol=1e-11)
        return p * np.diff(run.y[2], prepend=0)

    y = np.random.default_rng(0).poisson(weekly(0.4, 0.3))
    best = optimize.minimize(
        lambda x: -stats.poisson.logpmf(y, weekly(*x)).sum(),
        [0.4, 0.3],
        method="Nelder-Mead",
        options=dict(xatol=1e-7, fatol=1e-9),
    )
    text = "new = b*S*I/1e4; S' = -new; I' = new - 0.2*I; C' = new; cases = p*(C - C(t - 7))"
    model = rd.Model(text, dict(b=0.3, p=0.5))
    initial = {"S": 9990, "I": 10, "C": 0}
    found = fit(model, initial, {"Day": days, "Cases": y}, ["b", "p"], likelihood="poisson")
    assert_allclose(list(found.values.values()), best.x, rtol=1e-5)
    assert found.aic == pytest.approx(2 * 2 + 2 * best.fun, abs=1e-3)
    assert_allclose(found.predict(days)["cases"], weekly(*best.x), rtol=1e-4)


def test_a_false_minimum_warns_and_restarts_leave_it():
    truth = {"a": 0.55, "b": 0.028, "c": 0.026, "m": 0.82}
    a, b, c, m = truth.values()
    years = np.arange(1900, 1921)
    exact = integrate.odeint(
        lambda u, t: [a * u[0] - b * u[0] * u[1], c * u[0] * u[1] - m * u[1]], [30, 4], years
    )
    hare, lynx = np.random.default_rng(0).normal(exact, 1).T
    text = "hare' = a*hare - b*hare*lynx; lynx' = c*hare*lynx - m*lynx"
    model = rd.Model(text, dict(a=0.1, b=0.01, c=0.01, m=0.1))
    given = (model, {"hare": 30, "lynx": 4}, {"Year": years, "hare": hare, "lynx": lynx}, [*truth])
    with pytest.warns(rd.ModelWarning, match="no better than the mean"):
        poor = fit(*given)
    assert poor.r_squared < 0.01 and "no better than the mean" in repr(poor)
    assert f"R² = {poor.r_squared:.4f}" in repr(poor)
    found = fit(*given, restarts=2)
    assert found.values == pytest.approx(truth, rel=0.05) and found.r_squared > 0.99
    assert "of 3 searches" in repr(found)
    assert fit(*given, restarts=2).values == found.values


def test_restarts_rescue_a_first_guess_that_fails_and_keep_to_the_bounds():
    model = rd.Model("u' = a*u^2", dict(a=0.2))
    data = {"t": T, "u": 1 / (1 - 0.05 * T)}
    with pytest.raises(rd.SolverError):
        fit(model, {"u": 1}, data, "a")
    for seed in (0, 1):
        assert fit(model, {"u": 1}, data, "a", restarts=2, seed=seed).values["a"] == pytest.approx(
            0.05
        )
    held = fit(model, {"u": 1}, data, "a", restarts=9, bounds={"a": (0.052, 0.2)})
    assert held.values["a"] == pytest.approx(0.052)


def test_a_rate_that_turns_negative_is_pointed_out():
    found = fit(GROWTH, {"u": 1}, {"t": T, "u": np.exp(-0.2 * T)}, "r")
    assert "Negative, from a positive first guess: r." in repr(found)
