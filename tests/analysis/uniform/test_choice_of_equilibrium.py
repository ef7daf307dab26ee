"""Which equilibrium a threshold or a map follows, with a guess and without."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import stability_map, threshold

SIS = rd.Model("S' = g*I - b*S*I; I' = b*S*I - g*I", dict(b=3, g=1))
OUTBREAK = dict(S=0.99, I=0.01)


def test_a_guess_beside_the_disease_free_state_leads_to_it():
    assert threshold(SIS, "b", (0, 5), "fold", OUTBREAK) == pytest.approx(1, rel=1e-9)
    with pytest.raises(rd.ModelError, match="It has I = 0"):
        threshold(SIS, "b", (0.5, 5), "hopf", OUTBREAK)


def test_a_map_from_such_a_guess_does_not_start_from_a_trace_of_infection():
    b, g = np.linspace(0, 5, 11), np.linspace(0.1, 5, 11)  # only the last cell has b = g
    region = stability_map(SIS, dict(b=b, g=g), OUTBREAK).region
    expected = np.select([b[:, None] < g, b[:, None] > g], ["stable", "unstable"], "undecided")
    assert np.array_equal(region, expected)


def test_a_malformed_guess_is_not_blamed_on_the_bracket():
    with pytest.raises(rd.ModelError, match=r"^The guess must map"):
        threshold(SIS, "b", (0, 5), "fold", [1, 1])


def test_the_fold_of_the_other_stable_state_is_found():
    budworm = rd.Model("u' = r*u*(1 - u/10) - u^2/(1 + u^2)", dict(r=0.3))
    u = np.sort(np.roots([2, -10, 0, 10]))[1]  # q = 2u³/(u² - 1)
    found = threshold(budworm, "r", (0.39, 0.7), "fold")
    assert found == pytest.approx(2 * u**3 / (1 + u**2) ** 2, rel=1e-9)


def test_an_equilibrium_that_ends_on_a_switch_is_said_to():
    model = rd.Model("N' = N*(1 - N) - where(N > 0.4, E*N, 0)", dict(E=0.25))
    with pytest.raises(rd.ModelError, match=r"ends at E = 0\.(6|59999)\d* on a switch"):
        threshold(model, "E", (0, 1), "fold")


def test_a_map_that_starts_at_a_saddle_shows_stable_coexistence_too():
    model = rd.Model("u' = u*(1 - u - a*v); v' = v*(1 - b*u - v)", dict(a=2, b=2))
    values = np.linspace(0.1, 1.9, 10)
    result = stability_map(model, dict(a=values, b=values))
    a, b = np.meshgrid(values, values, indexing="ij")
    expected = np.select([(a < 1) & (b < 1), (a > 1) & (b > 1)], ["stable", "unstable"], "none")
    assert np.array_equal(result.region, expected)
    assert np.abs(np.concatenate(result.curves["fold"]) - 1).min(axis=1).max() < 1e-4


def test_extinction_does_not_stand_in_for_a_sliding_state():
    model = rd.Model("u' = laplace(u) + u*(1 - u) - where(u > 0.5, 0.8*u, 0)")
    with pytest.raises(rd.ModelError, match="slides on a threshold"):
        rd.analysis.dispersion(model)
