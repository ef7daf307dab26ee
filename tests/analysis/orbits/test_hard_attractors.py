"""Units, rare species, conserved totals and sliding mislead no exponent, period or basin."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rdcore as rd
from rdcore import Impulse
from rdcore._language.expr import leaf
from rdcore._language.impulses import ParsedImpulse
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import dynamics_of
from rdcore.analysis import basins, lyapunov, orbit_diagram

SIRS = "S' = 0.05*R - 0.5*S*I; I' = 0.5*S*I - 0.25*I; R' = 0.25*I - 0.05*R"
RING = "g = s*(1 - x^2 - y^2); x' = g*x - 2*y; y' = g*y + 2*x"  # settles on the unit circle


def mean_on_cycle(field, quantity, start, t_end):
    """The mean of a quantity between the last two times that the first variable falls past 0."""

    def section(t, x):
        return x[0]

    section.direction = -1
    run = solve_ivp(
        lambda t, x: [*field(x), quantity(x)],
        (0, t_end),
        [*start, 0],
        "DOP853",
        events=section,
        max_step=1,
        rtol=1e-10,
        atol=1e-10,
    )
    return np.diff(run.y_events[0][:, -1])[-1] / np.diff(run.t_events[0])[-1]


@pytest.mark.parametrize(("prey", "predator"), [(1, 1), (1e12, 1e-9)])
def test_exponents_of_a_cycle_on_which_the_prey_falls_to_1e_50(prey, predator):
    """In a plane the second exponent is the mean divergence, in logarithms as well."""

    def field(x):
        u, v = np.exp(x[:2])
        return 1 - u / 100 - 2 * v / (1 + u), 2 * u / (1 + u) - 1

    def divergence(x):
        u, v = np.exp(x[:2])
        return -u / 100 + 2 * u * v / (1 + u) ** 2

    model = rd.Model(
        "U = u/a; V = v/b; u' = u*(1 - U/100 - 2*V/(1 + U)); v' = v*(2*U/(1 + U) - 1);"
        "w' = U + V - w",
        dict(a=prey, b=predator),
    )
    expected = [0, mean_on_cycle(field, divergence, [1, 0], 900), -1]
    assert lyapunov(model, dict(u=prey, v=predator, w=0), 2e4) == pytest.approx(expected, abs=2e-5)


def test_a_total_has_the_exponent_zero():
    """Without S, the Jacobian at the focus has the trace -(I/2 + 0.05), where I = 1/12."""
    exponents = lyapunov(rd.Model(SIRS), dict(S=0.9, I=0.1, R=0), 3000)
    assert exponents[0] == 0
    assert exponents[1:] == pytest.approx([-(1 / 24 + 0.05) / 2] * 2, abs=1e-6)
    chain = rd.Model("x[n+1] = 0.7*x[n] + 0.1*y[n]; y[n+1] = 0.3*x[n] + 0.9*y[n]")
    assert lyapunov(chain, dict(x=1, y=0), 1000).tolist() == [0, pytest.approx(math.log(0.6))]
    assert lyapunov(rd.Model("x' = 0; y' = 0"), dict(x=1, y=0), 1).tolist() == [0, 0]


def test_two_totals_that_share_a_variable():
    """At the equilibrium (1, 2, 2), binding relaxes at the rate a + b + 1."""
    model = rd.Model("a' = c - a*b; b' = c - a*b; c' = a*b - c")
    assert lyapunov(model, dict(a=3, b=4, c=0), 100).tolist() == [0, 0, pytest.approx(-4)]


def test_a_total_that_holds_only_for_small_states_is_none():
    assert lyapunov(rd.Model("x' = -max(x - 1e12, 0)/1e3"), dict(x=2e12), 100) == pytest.approx(
        -1e-3
    )


def test_the_direction_that_an_impulse_leaves_goes_on_turning():
    model = rd.Model("x' = y - x; y' = x - 2*y + 1", impulses=[Impulse({"x": 0}, every=1)])
    expected = [math.log(expm([[-1, 1], [1, -2]])[1, 1]), -math.inf]
    assert lyapunov(model, dict(x=1, y=1), 100) == pytest.approx(expected)


def test_a_map_of_rank_one():
    model = rd.Model("s = x[n] + y[n]; x[n+1] = 0.75*s*(1 - s); y[n+1] = 1.75*s*(1 - s)")
    assert lyapunov(model, dict(x=0.1, y=0.2), 1000) == pytest.approx([math.log(0.5), -math.inf])


@pytest.mark.parametrize("root", ["where(x > 0, sqrt(x), 0)", "sqrt(max(x, 0))"])
def test_a_root_with_an_infinite_slope_on_its_threshold(root):
    def period_map(x):
        def field(t, x):
            return np.cos(t) - np.sqrt(np.maximum(x, 0)) - 0.4 * x

        return solve_ivp(field, (0, 2 * np.pi), [x], "DOP853", rtol=1e-12, atol=1e-13).y[0, -1]

    x = period_map(period_map(period_map(0.5)))
    expected = math.log((period_map(x + 1e-3) - period_map(x - 1e-3)) / 2e-3) / (2 * math.pi)
    found = lyapunov(rd.Model(f"x' = cos(t) - {root} - 0.4*x"), dict(x=0.5), 40 * math.pi)
    assert found == pytest.approx([expected], abs=1e-4)


def test_a_spiral_into_the_meeting_of_two_thresholds():
    model = rd.Model(
        "a = where(x > 0, 1, -1); b = where(y > 0, 1, -1); x' = -b - a/2; y' = a - b/2; z' = x - z"
    )
    assert lyapunov(model, dict(x=1, y=0.2, z=0), 100) == pytest.approx([-1, -math.inf, -math.inf])
    assert rd.solve(model, dict(x=0, y=0, z=1), 1).final["z"] == pytest.approx(1 / math.e)


@pytest.mark.parametrize(
    ("rate", "least", "most"),
    [
        ("where(x < 0.5, cos(t), -5)", -1.5, 0.5),  # it slides at its greatest
        ("where(t < 1, 1, -2*t)", -47, 1),  # a corner in time
        ("where(y < 3, 1, -1)", -1, 3),  # and one in the state
        ("where(x > -1, -1, 1)*where(y < 3, 1, 0) + where(y > 3, 1, 0)", -1, 3),
    ],
)
def test_hidden_variables_record_extrema_at_corners(rate, least, most):
    dynamics = dynamics_of(rd.Model(f"x' = {rate}; y' = 1"))
    x, y, low, high = (leaf("var", name) for name in ("x", "y", "the least", "the most"))
    recording = replace(
        dynamics,
        variables=("x", "y", low.value, high.value),
        rhs=(*dynamics.rhs, 0 * x, 0 * x),
        keeps_sign=(False,) * 4,
        impulses=(
            ParsedImpulse("when", (x, y, x, high), event_function=dynamics.rhs[0]),
            ParsedImpulse("when", (x, y, low, x), event_function=-dynamics.rhs[0]),
        ),
    )
    end, _, *seen = jobs.run(jobs.Job(recording, {}, np.zeros((1, 4)), 0, 7)).finals[0]
    assert [min(end, *seen), max(end, *seen)] == pytest.approx([least, most], abs=1e-7)


def test_a_pause_on_the_way_down_is_no_maximum():
    """Friction holds w at 0 on its way both up and down, between its extrema."""
    model = rd.Model(f"{RING}; w' = 3*x - 5*w - where(w > 0, 1, -1)", dict(s=1))
    diagram = orbit_diagram(model, dict(x=1, y=0, w=0), {"s": [1]}, transient=20, keep=6)
    assert np.ptp(diagram["w"]) < 1e-7 < diagram["w"].min()


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        ("2 + x - where(w > 1, 5, 0)", 1),
        ("0", 0.5),
        ("-w*(2 + x)", 0),
        ("(0.3 - 0.9*w)*(2 + x) + 0.1*y - 0.3*w*y", 1 / 3),
    ],
)
def test_a_first_variable_that_stands_still_while_the_others_cycle(rate, end):
    model = rd.Model(f"w' = {rate}; {RING}", dict(s=1))
    diagram = orbit_diagram(model, dict(w=0.5, x=0.3, y=0), {"s": [1, 2]}, transient=30, keep=8)
    assert diagram.period.tolist() == [1, 1]
    np.testing.assert_allclose(diagram["w"], end, atol=1e-9)
    np.testing.assert_allclose(diagram["x"], 1, rtol=1e-7)
    found = basins(model, {"x": [0.1, 2], "y": [0, 1]}, dict(w=0.5), transient=30)
    assert [attractor.period for attractor in found.attractors] == [1]


def test_a_variable_that_is_zero_at_the_start_and_in_each_sample():
    model = rd.Model("x' = y; y' = m*(1 - x^2)*y - x", dict(m=1))
    diagram = orbit_diagram(model, dict(x=2, y=0), {"m": [0.5, 1, 2, 3]}, transient=50, keep=8)
    assert diagram.period.tolist() == [1] * 4
    assert len(basins(model, {"x": [1, 2, 3]}, dict(y=0), transient=50).attractors) == 1


def test_an_attractor_far_smaller_than_the_start():
    model = rd.Model("s = 1e9*x[n]; x[n+1] = where(s < 1, r*x[n]*(1 - s), 3e-10)", dict(r=3))
    diagram = orbit_diagram(
        model, dict(x=1), {"r": [0.999, 2.8, 3.2, 3.5, 4]}, transient=500, keep=32
    )
    assert diagram.period.tolist() == [1, 1, 2, 4, 0]
    allee = rd.Model("u' = u*(u - 0.3)*(1 - u)")
    assert basins(allee, {"u": [0.01, 0.2, 0.4, 10, 1e4]}).labels.tolist() == [1, 1, 0, 0, 0]


def test_a_sliding_equilibrium_is_an_attractor():
    model = rd.Model("u' = u*(u - 0.3)*(1 - u) - where(u > 0.8, 1, 0)")
    found = basins(model, {"u": [0.1, 0.5, 0.8, 2]})
    assert found.labels.tolist() == [1, 0, 0, 0]
    assert [each.states["u"][0] for each in found.attractors] == pytest.approx([0.8, 0])


def test_basins_say_when_the_starts_differ_in_a_total():
    with pytest.warns(RuntimeWarning, match=r"conserves S \+ I \+ R, which differs"):
        found = basins(rd.Model(SIRS), {"S": [0.7, 0.9]}, dict(I=0.1, R=0))
    assert [each.states["I"][0] for each in found.attractors] == pytest.approx([0.05, 1 / 12])
