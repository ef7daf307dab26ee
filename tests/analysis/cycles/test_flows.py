"""Branches of limit cycles, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd
from rdcore.analysis import continuation, cycles, periodic_orbit, threshold

PREDATOR_PREY = rd.Model("u' = u*(1 - u/K) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)", dict(K=30))


def polar(growth, turning="1", extra="", **params):
    """r' = growth·r and θ' = turning, with q = r²."""
    text = f"q = x^2 + y^2; g = {growth}; w = {turning}; x' = g*x - w*y; y' = g*y + w*x{extra}"
    return rd.Model(text, dict(p=0) | params)


def found(branch):
    return [(each.kind, pytest.approx(each.value, abs=1e-7)) for each in branch.bifurcations]


@pytest.fixture(scope="module")
def enrichment():
    return cycles(PREDATOR_PREY, "K", (0.5, 30))


def test_a_cycle_is_born_at_the_hopf_point(enrichment):
    assert found(enrichment) == [("hopf", 3)]
    assert enrichment.periods[0] == pytest.approx(2 * math.pi * math.sqrt(3))
    assert enrichment.least["u"][0] == enrichment.most["u"][0] == pytest.approx(1)
    assert enrichment.stable[1:].all()
    assert not enrichment.stable[0]
    assert np.all(np.diff(enrichment.values) > 0)
    orbit = enrichment.at(4)
    assert orbit.period == pytest.approx(13.078099, abs=1e-6)
    assert orbit.multipliers == pytest.approx([1, 0.199970], abs=1e-6)
    assert enrichment.at(3 + 1e-5).period == pytest.approx(enrichment.periods[0], rel=1e-5)


def test_a_trough_of_1e_minus_16(enrichment):
    def in_logs(_, z):
        u, v = np.exp(z)
        return [1 - u / 30 - 2 * v / (1 + u), 2 * u / (1 + u) - 1]

    events = [lambda t, z: in_logs(t, z)[0], lambda t, z: in_logs(t, z)[1]]
    run = solve_ivp(in_logs, (0, 400), [0.7, 0], "DOP853", events=events, rtol=1e-11, atol=1e-11)
    assert enrichment.values[-1] == 30
    assert enrichment.periods[-1] == pytest.approx(83.8226, abs=1e-4)
    for k, name in enumerate("uv"):
        extremes = np.exp(np.sort(run.y_events[k][-2:, k]))
        ours = [enrichment.least[name][-1], enrichment.most[name][-1]]
        np.testing.assert_allclose(ours, extremes, rtol=1e-6)
    assert enrichment.least["u"][-1] < 4e-16
    assert periodic_orbit(PREDATOR_PREY, dict(u=2, v=1)).period == pytest.approx(83.8226, abs=1e-4)


GUESSES = {
    "a state": lambda: dict(u=2, v=1),
    "a run": lambda: rd.solve(PREDATOR_PREY.with_params(K=4), dict(u=2, v=1), 100),
    "an orbit": lambda: periodic_orbit(PREDATOR_PREY.with_params(K=4), dict(u=2, v=1)),
    "a threshold": lambda: threshold(PREDATOR_PREY, "K", (2, 5), "hopf"),
    "a bifurcation": lambda: continuation(PREDATOR_PREY, "K", (2, 5)).bifurcations[0],
    "an end": lambda: cycles(PREDATOR_PREY, "K", (2, 4), dict(u=2, v=1)).bifurcations[0],
}


@pytest.mark.parametrize("guess", GUESSES)
def test_every_kind_of_guess_gives_the_same_branch(guess):
    branch = cycles(PREDATOR_PREY, "K", (2, 5), GUESSES[guess]())
    assert found(branch) == [("hopf", 3)]
    assert branch.periods[0] == pytest.approx(2 * math.pi * math.sqrt(3), rel=1e-8)
    assert branch.values[-1] == 5
    assert branch.at(4).period == pytest.approx(13.078099, abs=1e-6)


@pytest.mark.parametrize(
    ("prey", "predators", "time"), [(1e9, 1e-9, 1), (1e-9, 1, 1e6), (1, 1, 1e-6)]
)
@pytest.mark.parametrize("guess", [False, True])
def test_units_do_not_matter(prey, predators, time, guess):
    text = "f = 2*u/(a + u); u' = (u*(1 - u/K) - f*v*a/b)/c; v' = v*(f - 1)/c"
    model = rd.Model(text, dict(a=prey, b=predators, c=time, K=5 * prey))
    state = dict(u=2 * prey, v=predators) if guess else None
    branch = cycles(model, "K", (2 * prey, 5 * prey), state)
    assert [each.value / prey for each in branch.bifurcations] == pytest.approx([3])
    assert branch.at(4 * prey).period / time == pytest.approx(13.078099, abs=1e-6)


@pytest.mark.parametrize("size", [1, 1e-7, 1e7])
def test_an_unstable_cycle_turns_stable_at_a_fold(size):
    branch = cycles(polar("p + q/s^2 - q^2/s^4", s=size), "p", (-1, 1))
    assert found(branch) == [("hopf", 0), ("fold", -0.25)]
    q = (branch.most["x"] / size) ** 2
    np.testing.assert_allclose(branch.values, q**2 - q, atol=1e-7)
    np.testing.assert_allclose(
        branch.multipliers.prod(axis=1), np.exp(4 * math.pi * (q - 2 * q**2)), rtol=1e-5, atol=1e-10
    )
    assert np.array_equal(branch.stable, q > 0.5 + 1e-6)
    radii = [math.hypot(*branch.at(-0.16, k).state.values()) / size for k in (0, 1, None)]
    assert radii == pytest.approx(np.sqrt([0.2, 0.8, 0.8]))


def test_a_cycle_with_a_multiplier_of_1e_27():
    branch = cycles(polar("p + q", extra="; z' = (p + 2)*z + x"), "p", (-5, 1))
    assert found(branch) == [("hopf", 0), ("branch", -2)]
    expected = np.exp([20 * math.pi, 0, -6 * math.pi])
    np.testing.assert_allclose(branch.multipliers[-1], expected, rtol=1e-6)


def test_a_branch_between_two_hopf_points():
    branch = cycles(polar("p*(1 - p) - q", "1 + p"), "p", (-1, 2))
    assert found(branch) == [("hopf", 0), ("hopf", 1)]
    np.testing.assert_allclose(branch.periods, 2 * math.pi / (1 + branch.values), rtol=1e-8)


def test_an_isola_closes():
    branch = cycles(polar("1 - p^2 - (q - 2)^2", p=0.3), "p", (-2, 2), dict(x=2, y=0))
    assert found(branch) == [("fold", 1), ("fold", -1)]
    assert branch.values[[0, -1]] == pytest.approx([0.3, 0.3])


def test_a_torus():
    extra = "; a' = (q - 0.5)*a - 0.3*b + x; b' = (q - 0.5)*b + 0.3*a"
    branch = cycles(polar("p - q", extra=extra, p=0.2), "p", (0.1, 1), dict(x=1, y=0, a=0, b=0))
    assert found(branch) == [("torus", 0.5)]
    assert np.array_equal(branch.stable, branch.values < 0.5 - 1e-6)


def test_a_heteroclinic_loop():
    model = rd.Model("u' = u*(u - 0.2)*(1 - u) - u*v; v' = v*(u - m)", dict(m=0.7))
    for bracket in ((0.3, 0.9), (0.61, 0.5)):
        birth, end = cycles(model, "m", bracket).bifurcations
        assert (birth.kind, end.kind) == ("hopf", "infinite period")
        assert [birth.value, end.value] == pytest.approx([0.6, 0.538416], abs=5e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_homoclinic_loop_stable_or_not(sign):
    """The level H = p attracts or repels, and H = 0 is the saddle's loop."""
    text = "H = y^2/2 - x^2/2 + x^3/3; x' = y; y' = x - x^2 - s*y*(H - p)"
    model = rd.Model(text, dict(p=-0.2, s=sign))
    branch = cycles(model, "p", (-0.2, 0.1))
    assert found(branch) == [("hopf", -1 / 6), ("infinite period", 0)]
    assert np.all(branch.stable[1:] == (sign > 0))
    assert branch.most["x"][-1] == pytest.approx(1.5, abs=1e-6)


def test_a_saddle_node_on_the_cycle():
    branch = cycles(polar("1 - q", "p - x", p=1.01), "p", (0.9, 1.01), dict(x=1, y=0), step=0.2)
    (end,) = branch.bifurcations
    assert (end.kind, end.value) == ("infinite period", pytest.approx(1, abs=1e-6))
    np.testing.assert_allclose(branch.values, np.hypot(1, 2 * np.pi / branch.periods), rtol=1e-9)


def test_relaxation_cycles():
    model = rd.Model("x' = y; y' = mu*(1 - x^2)*y - x", dict(mu=1))
    branch = cycles(model, "mu", (1, 100), step=0.2)
    # Dorodnitsyn's expansion, whose next term is of the order of mu^(-4/3).
    period = (
        (3 - 2 * math.log(2)) * 100
        + 7.014322 / 100 ** (1 / 3)
        - (2 / 3 * math.log(100) + 1.3232) / 100
    )
    assert branch.periods[[0, -1]] == pytest.approx([6.6632868593, period], abs=3e-3)
    assert branch.most["x"][0] == pytest.approx(2.00861986, abs=1e-7)
    assert branch.stable.all()
    assert not branch.bifurcations


def test_a_canard_explosion_is_no_bifurcation():
    model = rd.Model("x' = (y - x^3/3 + x)/0.05; y' = a - x", dict(a=1.1))
    branch = cycles(model, "a", (0.9, 1.1))
    assert found(branch) == [("hopf", 1)]
    assert branch.stable[1:].all()
    amplitude = branch.most["x"] - branch.least["x"]
    explosion = branch.values[(amplitude > 1.5) & (amplitude < 3.5)]
    assert len(explosion) > 5
    assert explosion == pytest.approx(
        1 - 0.05 / 8 - 3 * 0.05**2 / 32 - 173 * 0.05**3 / 1024, abs=1e-5
    )
    assert branch.values[-1] == 0.9


def test_the_doublings_of_a_flow():
    model = rd.Model("x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - c)", dict(c=2.5))
    branch = cycles(model, "c", (2.5, 4.2), dict(x=1, y=1, z=1))
    values = []
    for _ in range(3):
        doubling = branch.bifurcations[-1]
        values.append(doubling.value)
        assert np.abs(doubling.orbit.multipliers + 1).min() < 1e-7
        branch = cycles(model, "c", (2.5, 4.2), doubling)
        assert branch.periods[0] == pytest.approx(2 * doubling.orbit.period)
        assert branch.stable[1]
    assert values == pytest.approx([2.8324, 3.8374, 4.1242], abs=1e-4)
    back = cycles(model.with_params(c=3.2), "c", (2.5, 3.2), dict(x=1, y=1, z=1), pulses=2)
    assert found(back) == [("doubling", values[0])]


def test_a_third_species_invades_a_cycle():
    model = polar("1 - q", extra="; z' = z*(p - x^2 - z)", p=0)
    without = cycles(model, "p", (0, 1), dict(x=1, y=0, z=0))
    assert found(without) == [("branch", 0.5)]
    assert not without.most["z"].any()
    with_it = cycles(model, "p", (0, 1), without.bifurcations[0])
    assert found(with_it) == [("branch", 0.5)]
    assert with_it.stable[1:].all()
    assert with_it.values[-1] == 1
    back = cycles(model, "p", (0, 1), with_it.at(0.8))
    assert found(back) == [("branch", 0.5)]
    assert back.most["z"][0] == 0
    assert found(cycles(model, "p", (0, 1), back.bifurcations[0])) == [("branch", 0.5)]


def test_a_symmetry_breaks():
    model = polar("1 - q", extra="; z' = (p - x^2)*z - z^3 + y/10", p=0)
    symmetric = cycles(model, "p", (0, 1), dict(x=1, y=0, z=0))
    (point,) = symmetric.bifurcations
    assert point.kind == "branch"
    broken = cycles(model, "p", (0, 1), point)
    assert found(broken) == [("branch", point.value)]
    assert broken.values[[0, -1]].tolist() == [1, 1]
    assert broken.most["z"][0] == pytest.approx(-broken.least["z"][-1])
    through = cycles(model, "p", (0, 1), broken.at(0.9))
    assert [(p.kind, p.value) for p in through.bifurcations] == [
        ("branch", pytest.approx(point.value, abs=1e-5))
    ]


def test_a_total_is_held():
    closed = rd.Model("S' = 0.1*R - b*S*I^2; I' = b*S*I^2 - I; R' = I - 0.1*R", dict(b=150))
    reduced = rd.Model("I' = b*(1 - I - R)*I^2 - I; R' = I - 0.1*R", dict(b=150))
    with pytest.raises(rd.ModelError, match=r"conserves S \+ I \+ R.*totals_from="):
        cycles(closed, "b", (100, 200))
    ours = cycles(closed, "b", (100, 200), totals_from=dict(S=1, I=0, R=0))
    theirs = cycles(reduced, "b", (100, 200))
    assert ours.bifurcations[0].value == pytest.approx(132.0111, abs=1e-4)
    assert [each.kind for each in ours.bifurcations] == [each.kind for each in theirs.bifurcations]
    assert ours.values[-1] == pytest.approx(theirs.values[-1], rel=1e-6)
    value = (ours.values[0] + ours.values[-1]) / 2
    one, other = ours.at(value), theirs.at(value)
    assert sum(one.state.values()) == pytest.approx(1, abs=1e-12)
    assert (one.period, one.stable) == (pytest.approx(other.period), other.stable)
    assert sorted(one.multipliers.real) == pytest.approx(sorted([1, *other.multipliers.real]))


def test_a_cycle_through_a_switch():
    text = "u' = u*(1 - u/4) - u*v/(1 + u) - where(u > 1.5, h, 0)*u; v' = v*(u/(1 + u) - 0.4)"
    model = rd.Model(text, dict(h=0.15))
    assert periodic_orbit(model, dict(u=1, v=1)).multipliers == pytest.approx(
        [1, 0.212817], abs=1e-6
    )
    branch = cycles(model, "h", (0, 0.5), dict(u=1, v=1))
    assert branch.at(0.15).multipliers[1] == pytest.approx(0.212817, abs=1e-6)
    assert branch.values[[0, -1]].tolist() == [0, 0.5]
    assert branch.most["u"][-1] == pytest.approx(1.5)  # it slides along the threshold
    assert abs(branch.multipliers[-1, 1]) < 1e-9
