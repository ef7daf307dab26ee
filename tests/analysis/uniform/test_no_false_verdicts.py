"""Inputs on which a plain search or a plain linearisation gives a confident, wrong answer."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import rdcore as rd
from rdcore.analysis import amplitude_equations, dispersion, equilibria, stability_map, threshold

TAXIS = rd.Model("u' = laplace(u) + D*div(u*grad(u(t - 1))) + u*(1 - u)", dict(D=1.1))


@pytest.mark.parametrize("strength", [-1.1, -0.9, 0.9, 1.001, 1.1])
def test_delayed_taxis_is_unstable_if_it_outweighs_diffusion(strength):
    found = dispersion(TAXIS.with_params(D=strength))
    assert (found.turing, found.wave) == (strength < -1, strength > 1)
    assert found.max_growth == pytest.approx(np.log(abs(strength)), abs=1e-6)
    q = np.array([0.5, 20, 400])  # λ + q + 1 = -D·q·exp(-λ)
    exact = lambertw(-strength * q * np.exp(q + 1)).real - q - 1
    np.testing.assert_allclose(found.growth(q**0.5), exact, atol=1e-9)


def test_the_edge_of_the_band_of_delayed_taxis():
    q = brentq(lambda q: lambertw(-1.1 * q * np.exp(q + 1)).real - q - 1, 1, 100)
    assert dispersion(TAXIS).bands == [(pytest.approx(q**0.5), np.inf)]


def test_a_fast_root_that_leads_is_not_missed():
    model = rd.Model("u' = laplace(u) - 40*v + 0.5*u(t - 1); v' = laplace(v) + 40*u")
    found = dispersion(model, dict(u=0, v=0))
    z = 40j
    for _ in range(200):  # (λ + 1)² + 40² = 0.5·(λ + 1)·exp(-λ), at k = 1
        z = 1j * np.sqrt(1600 - 0.5 * (z + 1) * np.exp(-z)) * 0.2 - 0.2 + 0.8 * z
    assert (found.growth(1), found.frequency(1)) == pytest.approx((z.real, z.imag), 1e-7)


@pytest.mark.parametrize(
    ("term", "criticality"),
    [
        ("-2*abs(x)*x + x^3", None),
        ("-2*max(x, 0)^2 + x^3", None),
        ("min(x^2, y^2) + x^3", None),
        ("where(x > 0, -3, 1)*x^3", None),
        ("-2*x*(x^4)^0.25 + x^3", None),
        ("-abs(1 + x)*x^3", "supercritical"),
        ("max(x, -1)^3 + x^5", "subcritical"),
    ],
)
def test_no_verdict_from_a_taylor_series_that_does_not_exist(term, criticality):
    model = rd.Model(f"x' = mu*x - y + {term}; y' = x + mu*y", dict(mu=-0.1))
    if "^0.25" in term:
        model = rd.Model(
            f"x = u - 1; u' = mu*x - y + where(x == 0, 0, {term}); y' = x + mu*y", model.params
        )
    guess = dict(zip(model.variables, (1, 0) if "^0.25" in term else (0.01, 0.01), strict=True))
    found = threshold(model, "mu", (-0.3, 0.4), "hopf", guess)
    assert found == pytest.approx(0, abs=1e-12) and found.criticality == criticality


def test_no_amplitude_equations_on_a_kink():
    text = "u' = laplace(u) + 2 - (b + 1)*u + u^2*v + abs(u - 2)*(u - 2)"
    model = rd.Model(text + "; v' = 8*laplace(v) + b*u - u^2*v", dict(b=3))
    with pytest.raises(rd.ModelError, match="no Taylor series"):
        amplitude_equations(model, "b", (2, 4), dict(u=2, v=1.5))


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("u' = abs(u - 1)", ["singular"]),
        ("u' = 1 - u - abs(u - 1)*(u - 1)", ["stable node"]),
        ("u' = -abs(u) - v; v' = u", ["singular"]),
        ("u' = u*(3*a - m - u)", ["degenerate"]),  # 3·0.1 - 0.3 is 6e-17
        ("u' = u*(1 - u - v); v' = v*(3*a*u - m)", ["saddle", "degenerate"]),
        ("u' = v; v' = 1 - u - v", ["stable focus"]),
        ("u' = 1e-35 - u + u^2", ["stable node", "unstable node"]),
    ],
)
def test_kinds_that_rounding_or_one_side_would_decide(text, kinds):
    assert [each.kind for each in equilibria(rd.Model(text, dict(a=0.1, m=0.3)))] == kinds


@pytest.mark.parametrize(
    "rates",
    [
        ("0.1*a*(14*c - 1) - 3.6*a*c", "0.1*a - b/(0.2 + a)"),  # b = 1e-17 leaves a = 0
        ("2.8*a*b - 0.15*a + 33*c*a^2 - 2.5*a/(0.5 + b)", "0.15*a - 4*b*c^2 - 2.8*a*b"),
        ("0.3*c - 16*a*b^2", "16*a*b^2 - 0.3*b"),
    ],
)
def test_eliminating_a_variable_adds_no_states(rates):
    text = f"f = {rates[0]}; g = {rates[1]}; b' = g; c' = -f - g"
    whole = equilibria(rd.Model(text + "; a' = f"), totals_from=dict(a=1, b=0, c=0))
    less = [
        each
        for each in equilibria(rd.Model(text + "; a = 1 - b - c"))
        if sum(each.values()) < 1 + 1e-9
    ]
    one, other = (
        sorted((round(e["b"], 9), round(e["c"], 9), e.kind) for e in found)
        for found in (whole, less)
    )
    assert one == other


def test_a_root_at_infinity_is_none():
    found = equilibria(rd.Model("u' = u*(8*v - 0.3); v' = u*(0.3 - 8*v) - 0.2*v"))
    assert [list(each.values()) for each in found] == [[0, 0]]


def test_every_state_of_weakly_coupled_switches():
    lines = [
        f"{x}' = -({x} - 0.1)*({x} - 1)*({x} - 8) + 0.001*{y}" for x, y in ("ab", "bc", "cd", "da")
    ]
    found = [list(each.values()) for each in equilibria(rd.Model("\n".join(lines)))]
    assert sorted(map(tuple, np.round(found, 1))) == list(itertools.product((0.1, 1, 8), repeat=4))


def test_an_endless_list_says_so():
    with pytest.warns(RuntimeWarning, match="there may be more"):
        equilibria(rd.Model("u' = sin(u)"))


@pytest.mark.parametrize(
    ("text", "guess", "root"),
    [
        ("0.1*(1 - u) - 5*u/(0.001 + u)", 1, np.roots([0.1, 4.9001, -1e-4]).max()),
        ("1/(u - 2) - 1", 10, 3),
        (
            "0.01 - u - u^2 + u^3*exp(-u)",
            3,
            brentq(lambda u: 0.01 - u - u**2 + u**3 * np.exp(-u), 0, 1),
        ),
        ("a - u", 1, -1),  # a constant loss does lead below zero
    ],
)
def test_newtons_method_crosses_no_pole_and_keeps_densities_positive(text, guess, root):
    model = rd.Model(f"u' = {text} + 0*b*a", dict(a=-1, b=1))
    found = stability_map(model, {"a": [-1, -1.1], "b": [1, 2]}, dict(u=guess))
    assert found["u"][0, 0] == pytest.approx(root, 1e-9)


def test_a_map_leaves_undecided_cells_undecided():
    centers = rd.Model("u' = u*(a - v); v' = v*(u - b)", dict(a=1, b=1))
    assert set(stability_map(centers, dict(a=[1, 2, 3], b=[0.3, 1])).region.flat) == {"undecided"}
    harvest = rd.Model("u' = r*u*(1 - u) - h", dict(r=1, h=0.1))
    found = stability_map(harvest, dict(r=[1, 2], h=[0.1, 0.25, 0.5]))
    assert found.region.tolist() == [
        ["stable", "undecided", "none"],
        ["stable", "stable", "undecided"],
    ]
    text = "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = 4*laplace(v) + b*u - u^2*v"
    found = stability_map(rd.Model(text, dict(a=2, b=3)), dict(a=[2, 3], b=[3, 4, 4.5, 5, 6]))
    assert found.region[0].tolist() == ["stable", "undecided", "turing", "undecided", "both"]


def test_a_phase_portrait_names_each_kind_and_shows_every_state():
    (ax,) = rd.plot.phase_portrait(rd.Model("u' = u*(1 - u - v); v' = v*(u - 1)")).axes
    dots = {
        line.get_label(): tuple(line.get_xydata()[0])
        for line in ax.lines
        if line.get_marker() == "o"
    }
    assert dots == {"saddle": (0, 0), "degenerate": (1, 0)} and ax.get_xlim()[1] > 1


@pytest.mark.parametrize(
    ("p", "q", "rate", "length"),
    [(1e-9, 1e9, 1e6, 1e-6), (1e9, 1e-9, 1e-6, 1e5), (1e-9, 1e-9, 1, 1)],
)
def test_answers_do_not_depend_on_units(p, q, rate, length):
    """The Brusselator, with u = p·x and v = q·y."""
    model = rd.Model(
        "X = u/p; Y = v/q; u' = r*(L^2*laplace(u) + p*(a - (b + 1)*X + X^2*Y));"
        "v' = r*(8*L^2*laplace(v) + q*(b*X - X^2*Y))",
        dict(p=p, q=q, r=rate, L=length, a=2, b=3.5),
    )
    guess = dict(u=2.05 * p, v=1.7 * q)
    (state,) = equilibria(model)
    assert (state["u"] / p, state["v"] / q) == pytest.approx((2, 1.75), 1e-12)
    assert state.kind == "stable focus" and state.eigenvalues.real / rate == pytest.approx(
        [-0.75] * 2
    )
    band = np.square(dispersion(model, guess).band) * length**2
    assert band == pytest.approx(np.sort(np.roots([8, -16, 4])), 1e-10)
    hopf = threshold(model, "b", (3, 7), "hopf", guess)
    assert hopf == pytest.approx(5, 1e-10) and hopf.criticality == "supercritical"
    found = stability_map(model, dict(a=[2, 2.1], b=[2, 4, 6]), guess)
    assert found.region[0].tolist() == ["stable", "turing", "both"]
    assert found["v"][0] / q == pytest.approx([1, 2, 3], 1e-12)
    plain = amplitude_equations(model.with_params(p=1, q=1, r=1, L=1), "b", (2, 4))
    scaled = amplitude_equations(model, "b", (2, 4))
    assert np.array([scaled.g, scaled.h]) * p**2 / rate == pytest.approx((plain.g, plain.h), 1e-7)
