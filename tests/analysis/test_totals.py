"""The totals that a model conserves are found from its equations and impulses."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis._totals import totals_of

SIRS = "S' = 0.05*R - 0.5*S*I; I' = I*(0.5*S - 0.25); R' = 0.25*I - 0.05*R"
NUTRIENT = "N' = m*P/e - a*N*P; P' = P*(e*a*N - m)"


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        (SIRS, [[1, 1, 1]]),
        ("u' = u*(1 - u - v); v' = v*(2*u - 1)", []),
        ("S' = -S*I; I' = S*I - I; R' = I - 1e-9*R", []),
        ("S' = 0.02*(1 - S) - S*I; I' = S*I - 0.02*I", []),  # it tends to 1, but is not conserved
        ("a' = b - a; b' = a - b - where(b > 1e20, b, 0)", []),
        ("a' = b - a; b' = a - b - where(116 <= t < 117, b, 0)", []),
        ("a' = where(a > b, -a, b); b' = where(a <= b, -b, a)", [[1, 1]]),
        ("a' = 1e12*b - a; b' = 1e-12*a - b", [[1, 1e12]]),
        ("a' = b - a^2; b' = (a^2 - b)/2; c' = 0", [[1, 2, 0], [0, 0, 1]]),
        (
            "E' = 3*C - E*S; S' = 2*C - E*S; C' = E*S - 3*C; P' = C",
            [[1, 0, 1, 0], [0, 1, 1, 1]],
        ),
        ("a' = laplace(a) + b(t - 1) - a; b' = a - b(t - 1)", [[1, 1]]),
        ("a[n+1] = 0.7*a[n] + 0.2*b[n]; b[n+1] = 0.3*a[n] + 0.8*b[n]", [[1, 1]]),
        ("a' = exp(b) - exp(a); b' = exp(a) - exp(b)", [[1, 1]]),
    ],
)
def test_weights(text, weights):
    model = rd.Model(text)
    expected = np.reshape(weights, (-1, len(model.variables)))
    np.testing.assert_allclose(totals_of(model).weights, expected, rtol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_random_networks_in_random_units(seed):
    """Each flow leaves one pool for another, so their sum is conserved, and nothing else."""
    generator = np.random.default_rng(seed)
    n = int(generator.integers(2, 12))
    units = 10.0 ** generator.integers(-12, 13, n)
    terms = [[] for _ in range(n)]
    pairs = [(i, (i + 1) % n) for i in range(n)]
    pairs += [generator.choice(n, 2, replace=False) for _ in range(n)]
    for i, j in pairs:
        rate = 10 ** generator.uniform(-3, 3)
        flow = f"{rate}*{units[i]}*p{i}*{units[j]}*p{j}/(1 + {units[i]}*p{i})"
        terms[i].append(f"- {flow}/{units[i]}")
        terms[j].append(f"+ {flow}/{units[j]}")
    text = "; ".join(f"p{i}' = 0 {' '.join(own)}" for i, own in enumerate(terms))
    np.testing.assert_allclose(totals_of(rd.Model(text)).weights, [units / units[0]], rtol=1e-9)
    assert not totals_of(rd.Model(f"{text} - 1e-6*p{n - 1}"))


def test_an_impulse_keeps_or_breaks_a_total():
    moves = rd.Impulse({"S": "0.7*S", "R": "R + 0.3*S"}, every=10)
    assert str(totals_of(rd.Model(SIRS, impulses=[moves]))) == "S + I + R"
    culls = rd.Impulse({"S": "0.7*S"}, every=10)
    assert not totals_of(rd.Model(SIRS, impulses=[culls]))


def test_weights_may_hold_parameters_that_are_not_varied():
    model = rd.Model(NUTRIENT, dict(a=1, e=0.4, m=0.1))
    assert str(totals_of(model, [{"m": 0.2}, {"m": 0.3}])) == "N + 2.5*P"
    with pytest.raises(rd.ModelError, match="weights change with e"):
        totals_of(model, [{"e": 0.2}, {"e": 0.3}])


def test_a_total_at_one_special_value_does_not_count_when_that_is_varied():
    model = rd.Model("a' = b - a; b' = a - b - m*b", dict(m=0))
    assert len(totals_of(model)) == 1
    assert not totals_of(model, [{"m": 0.2}, {"m": 0.3}])


@pytest.mark.parametrize("pulse", ["exp(-1e6*(t - 500)^2)", "max(0, 1 - abs(t - 500))"])
def test_a_brief_pulse_in_time_breaks_a_total(pulse):
    assert not totals_of(rd.Model(f"x' = -{pulse}*x"))
    assert str(totals_of(rd.Model(f"x' = -{pulse}*x; y' = {pulse}*x"))) == "x + y"
