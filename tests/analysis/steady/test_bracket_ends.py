"""A bracket may start at zero, or span many decades, without adding or hiding a bifurcation."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import continuation

CHEMOSTAT = rd.Model(
    "S' = D*(10 - S) - S*X/(Y*(K + S)); X' = S*X/(K + S) - D*X", dict(D=0.3, Y=0.5, K=1)
)


def found(branch):
    return {point.kind: point.value for point in branch.bifurcations}, len(branch.bifurcations)


@pytest.mark.parametrize("bracket", [(0, 0.85), (1, 0)])
def test_a_pair_that_shrinks_to_zero_with_a_death_rate_is_no_hopf_point(bracket):
    model = rd.Model("u' = u*(1 - u/4) - u*v/(1 + u); v' = v*(u/(1 + u) - d)", dict(d=0.5))
    expected = {"hopf": 1.5 / 2.5, "branch": 4 / 5}  # at u = (K - 1)/2, and at u = K
    assert found(continuation(model, "d", bracket)) == (pytest.approx(expected), 2)


def test_a_true_hopf_point_at_zero_is_kept():
    model = rd.Model("x' = mu*x - y - x^3; y' = x + mu*y", dict(mu=0.5))
    branch = continuation(model, "mu", (0, 1), dict(x=0, y=0))
    assert found(branch) == (pytest.approx({"hopf": 0}, abs=1e-10), 1)


def test_a_branch_does_not_wander_along_the_line_of_states_at_a_rate_of_zero():
    branch = continuation(CHEMOSTAT, "D", (0, 1))
    assert found(branch) == (pytest.approx({"branch": 10 / 11}), 1)
    assert branch.values.min() == 0


@pytest.mark.parametrize(("name", "end"), [("Y", 2.5), ("K", 5)])
def test_a_branch_stops_just_short_of_a_zero_at_which_the_model_is_singular(name, end):
    branch = continuation(CHEMOSTAT, name, (0, end))
    params = CHEMOSTAT.params | {name: branch.values}
    assert branch.values.min() < 1e-4 and branch.values.max() == end
    assert branch["X"] == pytest.approx(params["Y"] * (10 - params["K"] * 0.3 / 0.7), rel=1e-5)


def test_an_invasion_threshold_eight_decades_below_the_end_of_the_bracket():
    text = "T' = 1e4 - 0.01*T - b*T*V; I' = b*T*V - I; V' = 3000*I - 23*V"
    model = rd.Model(text, dict(b=2.4e-8))
    infected = continuation(model, "b", (0, 1))
    expected = 23 / 3000 / 1e6
    assert found(infected) == (pytest.approx({"branch": expected}, rel=1e-6, abs=0), 1)
    assert np.abs(np.diff(infected.values)).max() < 0.06
    healthy = continuation(model, "b", (0, 1), infected.bifurcations[0])
    assert healthy["T"] == pytest.approx(1e6)
    assert np.array_equal(healthy.stable, healthy.values < 0.999 * expected)


def test_folds_nine_decades_below_it():
    model = rd.Model("u' = 1e9*r*u*(1 - u/10) - u^2/(1 + u^2)", dict(r=3e-10))
    u = np.sort(np.roots([2, -10, 0, 10]))[1:]  # q = 2u³/(u² - 1)
    folds = continuation(model, "r", (0, 1)).bifurcations
    assert [each.kind for each in folds] == ["fold", "fold"]
    assert [1e9 * each.value for each in folds] == pytest.approx(2 * u**3 / (1 + u**2) ** 2)
