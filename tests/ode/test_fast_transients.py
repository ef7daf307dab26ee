"""Transients that are briefer than the rounding of t, or than a stiff method's first step."""

import numpy as np
import pytest

import rdcore as rd

both = pytest.mark.parametrize("method", ["auto", "rosenbrock"])

RATES = [1e10, 1e14, 1e15, 1e18, 1e30]
TIMES = np.array([4, 5, 5.001, 5.02, 7, 10])
IS_AFTER = TIMES > 5

# What the transient leaves in q depends on its whole course: ∫k(1 - c)² dt = (1 - c₀)²/2.
RELAXATION = rd.Model("r = where(t > 5, k, 0); c' = r*(1 - c); q' = r*(1 - c)^2", {"k": 1})


@both
@pytest.mark.parametrize("start", [0, 0.5])
def test_a_huge_rate_that_is_switched_on_is_followed(method, start):
    for rate in RATES:
        model = RELAXATION.with_params(k=rate)
        sol = rd.solve(model, {"c": start, "q": 0}, 10, method=method, save_at=TIMES)
        assert sol["c"] == pytest.approx(np.where(IS_AFTER, 1, start), abs=1e-8)
        if rate < 1e20:  # beyond that, k times the square of c's rounding counts
            assert sol["q"] == pytest.approx(IS_AFTER * (1 - start) ** 2 / 2, abs=1e-8)


@both
def test_a_huge_death_rate_leaves_no_negative_frame(method):
    model = rd.Model("c' = -where(t > 5, 1e14, 0)*c")
    sol = rd.solve(model, {"c": 1}, 10, method=method, save_at=TIMES, rtol=1e-6)
    assert sol["c"].tolist() == [1, 1, 0, 0, 0, 0]


@both
def test_a_fast_nonlinear_decay_after_a_late_start(method):
    sol = rd.solve(rd.Model("c' = -1e16*c^2"), {"c": 1}, 2001, t0=2000, method=method)
    assert sol["c"] == pytest.approx(1 / (1 + 1e16 * (sol.t - 2000)), rel=1e-6, abs=0)


@both
def test_a_threshold_within_a_fast_transient_is_located(method):
    model = rd.Model("c' = where(t > 5 and c < 0.7, k, 0)*(1 - c)", {"k": 1})
    for rate in RATES:
        sol = rd.solve(model.with_params(k=rate), {"c": 0.1}, 10, method=method)
        assert sol.final["c"] == pytest.approx(0.7, rel=1e-8)


def test_each_member_of_an_ensemble_has_its_own_clock():
    refill = rd.Impulse({"c": "0.5", "q": "q/2"}, every=1)
    model = rd.Model("c' = k*(1 - c); q' = k*(1 - c)^2", {"k": 1}, impulses=[refill])
    over = {"k": np.geomspace(1e3, 1e17, 40)}
    one, two = (
        rd.analysis.orbit_diagram(model, {"c": 0.5, "q": 0}, over, transient=2, keep=1, threads=n)
        for n in (1, 2)
    )
    assert one["q"] == pytest.approx(np.full((40, 1), (1 / 2 + 1 / 4 + 1 / 8) / 8), rel=1e-7)
    assert np.array_equal(one["q"], two["q"])


@pytest.mark.parametrize("text", ["u' = u^2", "u' = -1/(2*u)"])
def test_a_singularity_still_ends_the_run_at_its_time(text):
    with pytest.raises(rd.SolverError) as caught:
        rd.solve(rd.Model(text), {"u": 1}, 2)
    assert caught.value.solution.t_final == pytest.approx(1, abs=1e-8)
