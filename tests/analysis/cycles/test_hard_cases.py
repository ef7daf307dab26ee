"""Orbits that are easily mistaken for others, and ends that cannot be reached."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd
from rdcore.analysis import cycles, invasion, lyapunov, periodic_orbit, threshold
from tests.analysis.cycles.test_flows import PREDATOR_PREY, found, polar

RICKER = rd.Model("x[n+1] = x[n]*exp(r*(1 - x[n]))", dict(r=1.5))
FOOD_CHAIN = rd.Model(
    """
    grazing = 5*x*y/(1 + b*x); hunting = 0.1*y*z/(1 + 2*y)
    x' = x*(1 - x) - grazing; y' = grazing - hunting - 0.4*y; z' = hunting - 0.01*z
    """,
    dict(b=2.2),
)


def test_an_orbit_that_the_parameter_does_not_move_is_followed_past_a_bifurcation():
    branch = cycles(RICKER, "r", (1, 3))
    assert found(branch) == [("doubling", 2)]
    assert branch.values[[0, -1]].tolist() == [1, 3]
    np.testing.assert_allclose(branch.multipliers[:, 0], 1 - branch.values, atol=1e-9)


@pytest.mark.parametrize("first", [0, -1])
def test_a_hopf_point_whose_cycles_stay_at_its_value_is_passed_over(first):
    branch = cycles(rd.Model("x' = y; y' = m*(1 - x^2)*y - x", dict(m=1)), "m", (first, 2))
    assert branch.at(1).period == pytest.approx(6.6632868593)  # van der Pol's
    assert found(branch) == [("branch", 0)] * -first


def test_the_hopf_point_with_most_species_comes_first():
    # Without z, the first is at b = 1.215.
    assert cycles(FOOD_CHAIN, "b", (1, 2.15)).least["z"].min() > 10


def test_pulses_are_not_ignored():
    branch = cycles(FOOD_CHAIN.with_params(b=2.35), "b", (2, 2.36), pulses=2)
    assert [each.kind for each in branch.bifurcations] == ["doubling"]
    hopf = threshold(PREDATOR_PREY, "K", (2, 5), "hopf")
    with pytest.raises(rd.ModelError, match="have pulses=1, not 2"):
        cycles(PREDATOR_PREY, "K", (2, 5), hopf, pulses=2)


def test_a_common_species_of_the_guess_is_not_dropped():
    def field(t, state):
        x, y, z = state
        grazing = 5 * x * y / (1 + 2.2 * x)
        hunting = 0.1 * y * z / (1 + 2 * y)
        return [x * (1 - x) - grazing, grazing - hunting - 0.4 * y, hunting - 0.01 * z]

    orbit = periodic_orbit(FOOD_CHAIN, dict(x=0.8, y=0.2, z=9))
    state = list(orbit.state.values())
    run = solve_ivp(field, (0, orbit.period), state, "DOP853", rtol=1e-11, atol=1e-13)
    assert orbit.stable
    assert orbit.state["z"] > 9
    np.testing.assert_allclose(run.y[:, -1], state, rtol=1e-7)


@pytest.mark.parametrize("capacity", [3 - 1e-5, 3])
def test_a_slow_spiral_is_no_cycle(capacity):
    with pytest.raises(rd.ModelError, match="ended on an equilibrium"):
        periodic_orbit(PREDATOR_PREY.with_params(K=capacity), dict(u=1, v=1))


def test_a_slow_alternation_is_no_orbit_of_two_steps():
    with pytest.raises(rd.ModelError, match="closes with pulses=1"):
        periodic_orbit(RICKER.with_params(r=2 - 1e-5), dict(x=0.8), 2)
    orbit = periodic_orbit(RICKER.with_params(r=2 + 1e-5), dict(x=0.8), 2)
    assert abs(orbit.state["x"] - 1) == pytest.approx(math.sqrt(1.5e-5), rel=1e-4)


def test_residents_that_spiral_in_slowly_are_at_their_equilibrium():
    text = "u' = u*(1 - u/K) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1); w' = w*(u - 0.5)"
    result = invasion(rd.Model(text, dict(K=3 - 1e-5)), "w")
    assert result.period is None
    assert result.growth_rate == pytest.approx(0.5)


def test_a_rate_is_not_followed_all_the_way_to_zero():
    model = polar("p*(1 - q)", "p", p=1)
    with pytest.raises(rd.SolverError, match="without bound as p nears 0") as caught:
        cycles(model, "p", (0, 1), step=0.2)
    branch = caught.value.solution
    np.testing.assert_allclose(branch.periods, 2 * np.pi / branch.values, rtol=1e-7)


def test_a_triggered_orbit_is_lost_where_it_grazes_its_threshold():
    spray = rd.Impulse({"x": "x/2", "y": "0.8*y + 0.5"}, when="x > h")
    model = rd.Model("x' = x*(1 - y/2); y' = y*(x/4 - 0.6)", dict(h=2), impulses=spray)
    with pytest.raises(rd.SolverError, match=r"ceases to fire\. The orbit may graze") as caught:
        cycles(model, "h", (1, 6))
    # It then arrives at y = 2, where x' = 0, and leaves from y = 2.1, with the same first integral.
    h = (0.6 * math.log(2) + 0.05 - math.log(1.05)) * 8
    # A difference of 1e-6 in h misses the threshold from about its square root away.
    assert h - 1e-3 < caught.value.solution.values.max() < h


def test_exponents_warn_of_a_species_that_is_lost_to_underflow():
    with pytest.warns(RuntimeWarning, match="u falls below 1e-280"):
        lyapunov(PREDATOR_PREY.with_params(K=1000), dict(u=1, v=1), 5000)
    dying = rd.Model("u' = u*(1 - u); v' = v*(u - 3)")
    np.testing.assert_allclose(lyapunov(dying, dict(u=1, v=1), 2000), [-1, -2], atol=1e-6)
