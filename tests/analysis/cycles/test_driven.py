"""Branches of orbits of maps, of forced models and of impulsive ones."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import rdcore as rd
from rdcore import Impulse
from rdcore.analysis import cycles, orbit_diagram, periodic_orbit, threshold
from tests.analysis.cycles.test_flows import found

LOGISTIC = rd.Model("x[n+1] = r*x[n]*(1 - x[n])", dict(r=2))
VACCINATED = rd.Model(
    "S' = 0.05*R - 0.5*S*I; I' = 0.5*S*I - 0.25*I; R' = 0.25*I - 0.05*R",
    dict(p=0.3),
    impulses=[Impulse({"S": "(1 - p)*S", "R": "R + p*S"}, every=10)],
)
SEASONAL = rd.Model(
    "new = 1800*(1 + e*cos(2*pi*t))*S*I; S' = 0.02*(1 - S) - new; I' = new - 100*I", dict(e=0.02)
)
ENDEMIC = dict(S=1 / 18, I=1.9e-4)


def test_the_cascade_of_the_logistic_map():
    branch = cycles(LOGISTIC, "r", (0.5, 3.6))
    assert found(branch) == [("branch", 1), ("doubling", 3)]
    np.testing.assert_allclose(branch.most["x"], 1 - 1 / branch.values, atol=1e-9)
    for period, value in ((2, 1 + 6**0.5), (4, 3.544090360), (8, 3.564407266), (16, 3.568759420)):
        born = branch.bifurcations[-1]
        branch = cycles(LOGISTIC, "r", (0.5, 3.6), born)
        assert found(branch) == [("doubling", born.value), ("doubling", value)]
        assert branch.samples["x"].shape == (len(branch.values), period)
        x, r = branch.samples["x"], branch.values[:, None]
        np.testing.assert_allclose(r * x * (1 - x), np.roll(x, -1, axis=1), atol=1e-8)


def test_a_window_opens_at_a_fold_and_a_long_orbit_halves():
    window = cycles(LOGISTIC.with_params(r=3.835), "r", (3.8, 3.85), pulses=3)
    assert sorted(found(window), key=str) == [("doubling", 3.841499008), ("fold", 1 + 8**0.5)]
    back = cycles(LOGISTIC.with_params(r=3.3), "r", (2.5, 3.4), pulses=2)
    assert found(back) == [("doubling", 3)]
    assert found(cycles(LOGISTIC, "r", (2.5, 3.4), back.bifurcations[0])) == [("doubling", 3)]


def test_a_map_with_a_lag_gives_a_torus():
    branch = cycles(rd.Model("x[n+1] = r*x[n]*(1 - x[n-1])", dict(r=1.5)), "r", (1.2, 2.2))
    assert found(branch) == [("torus", 2)]
    assert np.angle(branch.bifurcations[0].orbit.multipliers[0]) == pytest.approx(math.pi / 3)


def test_a_multiplier_that_jumps_at_a_switch():
    model = rd.Model("x[n+1] = p + where(x < 0, 0.5, -2)*x", dict(p=-0.5))
    assert found(cycles(model, "p", (-1, 0.7))) == [("border collision", 0)]


def test_the_doublings_of_a_pulsed_pest_agree_with_its_orbit_diagram():
    model = rd.models.GroupDefenseIPM()
    branch = cycles(model, "T", (0.5, 7))
    assert found(branch)[0] == ("branch", model.T_max)
    assert branch.at(6.4).multipliers == pytest.approx([-0.783292, -0.450844], abs=1e-6)
    for period, value in ((2, 6.6), (4, 6.83), (8, 6.885)):
        branch = cycles(model, "T", (0.5, 7), branch.bifurcations[-1])
        orbit = branch.at(value)
        diagram = orbit_diagram(model, dict(x=0.5, y=0.5), {"T": [value]}, transient=3000, keep=32)
        assert diagram.period.tolist() == [period]
        assert (orbit.period, orbit.stable) == (pytest.approx(period * value), True)
        assert np.abs(diagram["y"] - orbit.state["y"]).min() < 1e-6


@pytest.mark.parametrize("bracket", [(0.1, 0.9), (0.5, 0.3), (0, 1)])
def test_a_total_is_left_out_of_the_threshold(bracket):
    free = dict(S=0.3, I=0, R=0.7)
    assert threshold(VACCINATED, "p", bracket, "floquet", free) == pytest.approx(0.406751, abs=1e-6)


def test_a_disease_invades_a_closed_population():
    orbit = periodic_orbit(VACCINATED.with_params(p=0.5), dict(S=0.3, I=0, R=0.7))
    assert sum(orbit.state.values()) == pytest.approx(1, abs=1e-12)
    assert (orbit.stable, orbit.multipliers[0]) == (True, 1)
    free = cycles(VACCINATED, "p", (0.05, 0.9), orbit)
    endemic = cycles(VACCINATED, "p", (0.05, 0.9), free.bifurcations[0])
    assert found(endemic) == found(free)
    np.testing.assert_allclose(sum(endemic.samples.values()), 1, atol=1e-9)
    run = rd.solve(VACCINATED, dict(S=0.3, I=0.1, R=0.6), 5000)
    assert endemic.at(0.3).state == pytest.approx(run.final, rel=1e-6)


def first_doubling_by_scipy():
    def year(z, e):
        def rates(t, z):
            beta = 1800 * (1 + e * math.cos(2 * math.pi * t))
            S, I = np.exp(z[:2])  # noqa: E741
            jacobian = np.array([[-0.02 / S, -beta * I], [beta * S, 0]])
            return [
                0.02 / S - 0.02 - beta * I,
                beta * S - 100,
                *(jacobian @ z[2:].reshape(2, 2)).flat,
            ]

        end = solve_ivp(rates, (0, 1), [*z, 1, 0, 0, 1], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        return [*(end[:2] - z), np.linalg.det(end[2:].reshape(2, 2) + np.eye(2))]

    return fsolve(lambda u: year(u[:2], u[2]), [math.log(1 / 18), math.log(1.9e-4), 0.12])[2]


def test_a_seasonal_epidemic_turns_biennial():
    annual = cycles(SEASONAL, "e", (0, 0.3), ENDEMIC, period=1)
    assert found(annual) == [("doubling", first_doubling_by_scipy())]
    biennial = cycles(SEASONAL, "e", (0, 0.3), annual.bifurcations[0])
    assert set(biennial.periods) == {2}
    orbit = biennial.at(0.28)
    run = rd.solve(SEASONAL.with_params(e=0.28), orbit.state, 2, save_at=[1, 2], rtol=1e-11)
    assert run["I"][1] == pytest.approx(orbit.state["I"], rel=1e-6)
    assert run["I"][0] != pytest.approx(orbit.state["I"], rel=0.1)
    assert found(cycles(SEASONAL, "e", (0, 0.3), orbit))[0] == found(annual)[0]


def test_an_orbit_that_is_shorter_than_the_period_given_says_so():
    with pytest.warns(UserWarning, match="The orbit has period 1,"):
        orbit = periodic_orbit(SEASONAL, ENDEMIC, period=2)
    annual = periodic_orbit(SEASONAL, ENDEMIC, period=1)
    assert orbit.period == 1
    assert orbit.multipliers == pytest.approx(annual.multipliers)


def test_the_frequency_of_a_forcing_can_be_varied():
    model = rd.Model("x' = cos(w*t) - x", dict(w=1))
    branch = cycles(model, "w", (0.5, 3), period="2*pi/w")
    np.testing.assert_allclose(branch.most["x"], (1 + branch.values**2) ** -0.5, rtol=1e-7)
    np.testing.assert_allclose(branch.multipliers[:, 0], np.exp(-2 * np.pi / branch.values), 1e-6)
    assert branch.at(2).period == pytest.approx(math.pi)
    with pytest.raises(rd.ModelError, match=r"does not repeat.*give it as text"):
        cycles(model, "w", (1, 3), period=2 * math.pi)


def test_a_period_that_misses_a_brief_pulse_is_refused():
    model = rd.Model("x' = exp(1e6*(cos(2*pi*t - 2) - 1)) - x")
    with pytest.raises(rd.ModelError, match="does not repeat"):
        periodic_orbit(model, dict(x=1), period=0.5)


def test_a_triggered_orbit_doubles():
    """From one firing to the next, v follows the logistic map, and the time is 1/v."""
    reset = Impulse({"u": 0, "v": "r*v*(1 - v)"}, when="u > 1")
    model = rd.Model("u' = v; v' = 0", dict(r=2.5), impulses=[reset])
    branch = cycles(model, "r", (2, 3.5), dict(u=0, v=0.5))
    assert found(branch) == [("doubling", 3)]
    np.testing.assert_allclose(branch.periods, 1 / (1 - 1 / branch.values), rtol=1e-8)
    np.testing.assert_allclose(branch.most["u"], 1, rtol=1e-8)
    twice = cycles(model, "r", (2, 3.5), branch.bifurcations[0])
    assert found(twice) == [("doubling", 3), ("doubling", 1 + 6**0.5)]


def test_an_impulse_that_leaves_its_condition_true():
    """Each time that x turns positive, the radius moves toward p."""
    kick = Impulse({"y": "(y - p)/2"}, when="x > 0")
    model = rd.Model("x' = -y; y' = x", dict(p=1), impulses=[kick])
    branch = cycles(model, "p", (0.5, 2), dict(x=0, y=-1.3))
    np.testing.assert_allclose(branch.most["x"], branch.values, rtol=1e-7)
    np.testing.assert_allclose(branch.periods, 2 * math.pi)
    np.testing.assert_allclose(branch.multipliers[:, 1], 0.5)
