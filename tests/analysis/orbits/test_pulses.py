"""The analyses of orbits stop at brief smooth pulses in time, as `solve` does."""

import numpy as np
import pytest
from scipy.special import i0e

import rdcore as rd

PULSE = "p = exp(k*(cos(2*pi*(t - at)) - 1))"  # once a unit of time, with the area i0e(k)
SHARP = 1e6
CENSUS = [rd.Impulse({"x": "x/100"}, every=1)]


@pytest.mark.parametrize("gate", ["1", "where(sin(2*pi*t) > 0, 1, 0)"])
def test_each_member_of_an_orbit_diagram_meets_its_own_pulses(gate):
    model = rd.Model(f"{PULSE}; x' = {gate}*p", {"k": 1, "at": 0}, impulses=CENSUS)
    over = {"k": np.geomspace(1e4, 1e7, 5), "at": np.linspace(0.1, 0.9, 8)}
    one, two = (
        rd.analysis.orbit_diagram(model, {"x": 1e-3}, over, transient=6, keep=2, threads=threads)
        for threads in (1, 2)
    )
    is_open = (over["at"] < 0.5) | (gate == "1")
    settled = np.outer(i0e(over["k"]), is_open) / 99
    assert one["x"][..., -1] == pytest.approx(settled, rel=1e-6, abs=1e-15)
    assert np.array_equal(one["x"], two["x"])


def test_the_maxima_of_a_flow_follow_its_pulses():
    model = rd.Model(f"{PULSE}; x' = p - m*x", {"k": SHARP, "at": 0.37, "m": 1})
    deaths = np.array([0.5, 1])
    diagram = rd.analysis.orbit_diagram(model, {"x": 1e-3}, {"m": deaths}, transient=40, keep=4)
    after_instant_pulse = i0e(SHARP) / (1 - np.exp(-deaths))
    assert diagram["x"][:, -1] == pytest.approx(after_instant_pulse, rel=2e-3)
    assert diagram.period.tolist() == [1, 1]


def test_a_single_late_pulse_decides_the_basin():
    text = "x' = 1e-3*x*(1 - x^2) + 0.5*exp(-((t - 116.3)/1e-3)^2)/(1e-3*sqrt(pi))"
    model = rd.Model(text, impulses=[rd.Impulse({"x": "x"}, every=500)])
    starts = np.array([-0.9, -0.6, -0.3, -0.1, 0.4])
    result = rd.analysis.basins(model, {"x": starts}, transient=40, keep=4)
    before = starts / np.sqrt(starts**2 + (1 - starts**2) * np.exp(-2e-3 * 116.3))
    ends = [result.attractors[label].states["x"][0] for label in result.labels]
    assert ends == pytest.approx(np.sign(before + 0.5))


def test_a_member_at_rest_ends_although_the_pulses_go_on():
    model = rd.Model(f"{PULSE}; x' = -(20 + p)*x", {"k": SHARP, "at": 0.37})
    result = rd.analysis.basins(model, {"x": [0, 1]}, transient=2, keep=2)
    assert not result.failures
    assert result.attractors[0].states["x"].tolist() == [0]


def test_exponents_and_multipliers_count_the_pulses():
    model = rd.Model(f"{PULSE}; x' = -1000*p*x", {"k": SHARP, "at": 0.37})
    exponent = -1000 * i0e(SHARP)
    assert rd.analysis.lyapunov(model, {"x": 1}, 20) == pytest.approx([exponent], rel=1e-6)
    stocked = rd.Model(f"{PULSE}; x' = 1000*p*(1 - x)", {"k": SHARP, "at": 0.37})
    orbit = rd.analysis.periodic_orbit(stocked, {"x": 0.5}, period=1)
    assert orbit.multipliers == pytest.approx([np.exp(exponent)], rel=1e-6)
