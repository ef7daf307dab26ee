"""A threshold is where a root crosses the axis, whatever the bracket, the units or the totals."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import threshold
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._uniform.threshold import hopf_points

SIRS = rd.Model("S' = 0.1*R - b*S*I^2; I' = b*S*I^2 - I; R' = I - 0.1*R", dict(b=150))
HARVEST = rd.Model("u' = u*(1 - u) - h", dict(h=0.1))
HUTCHINSON = rd.Model("u' = u*(1 - u(t - tau))", dict(tau=1))
PREDATOR = "u' = u*(1 - u/(K*U)) - 2*u*v/V/(1 + u/U); v' = v*(2*u/(U + u) - 1)"
SEIR = "S' = 0.02*(1 - S) - b*S*I; E' = b*S*I - 45.02*E; I' = 45*E - 73.02*I"


def test_a_hopf_point_with_a_total_is_that_of_the_reduced_model():
    # With S = 1 - I - R, the trace 1 - b I² - 0.1 vanishes, where b I (1 - 11 I) = 1.
    infected = 0.9 / (1 + 11 * 0.9)
    reduced = rd.Model("I' = b*(1 - I - R)*I^2 - I; R' = I - 0.1*R", dict(b=150))
    expected = threshold(reduced, "b", (100, 200), "hopf")
    for bracket in ((100, 200), (1e4, 1)):
        for given in (
            {"guess": dict(S=0.08, I=0.08, R=0.84)},
            {"totals_from": dict(S=1, I=0, R=0)},
        ):
            found = threshold(SIRS, "b", bracket, "hopf", **given)
            assert found == pytest.approx(0.9 / infected**2, rel=1e-11)
            assert sum(found.equilibrium.values()) == pytest.approx(1, rel=1e-12)
            assert found.criticality == expected.criticality is not None
    with pytest.raises(rd.ModelError, match="conserves S \\+ I \\+ R"):
        threshold(SIRS, "b", (100, 200), "hopf")


@pytest.mark.parametrize(("bracket", "turns"), [((25, 60), 4), ((60, 25), 9), ((2, 300), 1)])
def test_later_critical_delays(bracket, turns):
    found = threshold(HUTCHINSON, "tau", bracket, "hopf")
    assert (found, found.frequency) == pytest.approx((np.pi / 2 + 2 * np.pi * turns, 1), rel=1e-11)


@pytest.mark.parametrize(
    "bracket", [(0.1, 0.25), (0.25, 0.1), (0.25, 1), (1, 0.25), (0, 1e9), (0.2499999, 0.2500001)]
)
def test_a_fold_is_found_anywhere_in_its_bracket(bracket):
    found = threshold(HARVEST, "h", bracket, "fold")
    assert (found, found.equilibrium["u"]) == pytest.approx((0.25, 0.5), rel=1e-7)
    assert found == pytest.approx(0.25, rel=1e-13)
    assert found.equilibrium.kind == "degenerate" and not found.equilibrium.stable


def test_other_thresholds_at_the_very_end():
    model = rd.Model(PREDATOR, dict(K=2, U=1, V=1))
    for bracket, kind, value in (((2, 3), "hopf", 3), ((3, 5), "hopf", 3), ((2, 1), "fold", 1)):
        assert threshold(model, "K", bracket, kind) == pytest.approx(value, rel=1e-11)
    assert threshold(model, "K", (1, 2), "fold", dict(u=1, v=0.1)) == pytest.approx(1, rel=1e-9)
    normal_form = rd.Model("x' = mu - x^2", dict(mu=1))
    assert threshold(normal_form, "mu", (1, 0), "fold") == pytest.approx(0, abs=1e-12)
    assert threshold(normal_form, "mu", (1, 0), "fold", {"x": 1}) == pytest.approx(0, abs=1e-12)
    with pytest.raises(rd.ModelError, match="No fold"):
        threshold(HARVEST, "h", (0.1, 0.25 - 1e-8), "fold")


def test_a_search_can_go_on_from_the_threshold_before():
    first = threshold(HUTCHINSON, "tau", (0, 10), "hopf")
    assert threshold(HUTCHINSON, "tau", (first, 10), "hopf") == pytest.approx(2.5 * np.pi)


@pytest.mark.parametrize(("prey", "predator"), [(1e-12, 1e9), (1e10, 1e-14)])
def test_units_do_not_matter(prey, predator):
    model = rd.Model(PREDATOR, dict(K=2, U=prey, V=predator))
    guess = dict(u=1.1 * prey, v=0.4 * predator)
    found = threshold(model, "K", (1.5, 1e5), "hopf", guess)
    assert (found, found.criticality) == (pytest.approx(3, rel=1e-11), "supercritical")
    assert threshold(model, "K", (2, 0), "fold", guess) == pytest.approx(1, rel=1e-11)


def test_a_fast_variable_does_not_blur_the_threshold():
    model = rd.Model(PREDATOR + "; w' = 1e7*(u - w)", dict(K=2, U=1, V=1))
    assert threshold(model, "K", (2, 5), "hopf") == pytest.approx(3, rel=1e-8)


@pytest.mark.parametrize("bracket", [(0.5, 3), (0, 1000), (-50, 20)])
def test_a_window_narrower_than_a_step_is_found(bracket):
    text = "g = 1e-6 - (p - 1.234)^2; x' = g*(x - 1) - (y - 1); y' = x - 1"
    found = threshold(rd.Model(text, dict(p=1)), "p", bracket, "hopf")
    assert found == pytest.approx(1.233, rel=1e-10)


def test_an_epidemic_dies_out_at_the_same_value_from_either_equilibrium():
    model = rd.Model(SEIR, dict(b=500))
    for guess in (None, dict(S=0.15, E=4e-4, I=2e-4), dict(S=1, E=0, I=0)):
        found = threshold(model, "b", (1000, 1), "fold", guess)
        assert found == pytest.approx(45.02 * 73.02 / 45, rel=1e-11)
        assert list(found.equilibrium.values()) == [pytest.approx(1), 0, 0]


@pytest.mark.parametrize("bracket", [(2, 0), (2, -100), (1.5, 0.9)])
def test_a_branch_ends_at_the_tip_of_its_pitchfork(bracket):
    model = rd.Model("x' = (mu - 1)*(x - 2) - (x - 2)^3", dict(mu=bracket[0]))
    assert threshold(model, "mu", bracket, "fold", {"x": 3}) == pytest.approx(1, abs=1e-10)


def test_a_species_may_die_out_with_a_root_of_second_order():
    model = rd.Model("u' = 1 - u - v; v' = v^2*(u - m)", dict(m=0.5))
    assert threshold(model, "m", (0.5, 2), "fold") == pytest.approx(1, rel=1e-11)


def test_a_negative_diffusivity_is_no_turing_threshold():
    text = "u' = laplace(u) + 2 - 5*u + u^2*v; v' = d*laplace(v) + 4*u - u^2*v"
    assert threshold(rd.Model(text, dict(d=8)), "d", (-1, 100), "turing") == pytest.approx(4)


def test_a_point_of_a_continuum_stays_where_it_is():
    model = rd.Model("S' = -b*S*I; I' = b*S*I - I; R' = I", dict(b=1))
    assert threshold(model, "b", (1, 9), "fold", dict(S=0.4, I=0, R=0.6)) == pytest.approx(2.5)


def test_a_kink_gives_no_verdict():
    kinked = rd.Model("x' = mu*x - y - 2*abs(x)*x + x^3; y' = x + mu*y", dict(mu=0))
    found = threshold(kinked, "mu", (-1, 0.7), "hopf", dict(x=0, y=0))
    assert (found, found.frequency) == pytest.approx((0, 1), abs=1e-12)
    assert found.criticality is None and found.lyapunov_coefficient is None


def test_a_jump_in_stability_is_no_threshold():
    text = "x' = where(x < 1, -0.5, 0.5)*(x - 1) - y + 2; y' = x - p"
    with pytest.raises(rd.ModelError, match="jumps at p = 1 "):
        threshold(rd.Model(text, dict(p=0.5)), "p", (0.5, 2), "hopf")


def test_a_sharp_corner_is_passed():
    text = "x' = (p - 2)*(x - c) - (y - 1); y' = x - c; c = 1 + 500*max(0.1 - abs(p - 1), 0)"
    assert threshold(rd.Model(text, dict(p=0.5)), "p", (0.5, 3), "hopf") == pytest.approx(2)


def test_the_hopf_points_of_every_equilibrium():
    # The equilibria lie on p = x³ - 6x² + 9x - 3, and the trace is 0 where 3(x - 2)² = 3.5.
    text = "x' = p + 3 - x^3 + 6*x^2 - 8*x - y; y' = 0.5*(x - y)"
    model = rd.Model(text, dict(p=0))
    states = 2 + np.array([1, -1]) * np.sqrt(3.5 / 3)
    values = states**3 - 6 * states**2 + 9 * states - 3
    found = hopf_points(model, ContinuationParameter.checked(model, "p", (-4, 3)))
    assert found == pytest.approx(values.tolist(), rel=1e-10)
    assert [each.equilibrium["x"] for each in found] == pytest.approx(states.tolist())
    assert [each.frequency for each in found] == pytest.approx([0.5, 0.5])


def test_where_one_equilibrium_ends_the_next_takes_over():
    # The lower branch of x ends in a fold at p = 1. The upper one has a Hopf point at x = 4.2.
    text = "x' = p + 3 - x^3 + 6*x^2 - 9*x; y' = (x - 4.2)*(y - 1) - z + 1; z' = y - 1"
    found = threshold(rd.Model(text, dict(p=-2)), "p", (-2.9, 9), "hopf")
    assert found == pytest.approx(4.2**3 - 6 * 4.2**2 + 9 * 4.2 - 3, rel=1e-11)
