"""The analyses, on response curves and on periodic tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

import rdcore as rd
from rdcore import analysis

PREY = np.linspace(0, 12, 49)
EATEN = PREY / (1 + PREY)


def predation(K):
    text = "u' = u*(1 - u/K) - f(u)*v; v' = v*(f(u) - 0.52)"
    return rd.Model(text, dict(f=rd.Table(PREY, EATEN, kind="cubic"), K=K))


def test_equilibria_are_the_zeros_within_the_table():
    zigzag = rd.Table(1e5 * np.arange(1, 6), [1, -1, 1, -1, 0.5])
    found = analysis.equilibria(rd.Model("u' = g(u)", dict(g=zigzag)))
    assert_allclose(sorted(each["u"] for each in found), [1.5e5, 2.5e5, 3.5e5, 14e5 / 3])
    assert_allclose(
        sorted(each.eigenvalues[0].real for each in found), [-2e-5, -2e-5, 1.5e-5, 2e-5]
    )
    steps = rd.Table([0, 1, 3], [1, -1, -1], kind="step")
    (sliding,) = analysis.equilibria(rd.Model("u' = g(u)", dict(g=steps)))
    assert sliding["u"] == pytest.approx(1) and "sliding" in repr(sliding)


def test_a_hopf_point_of_a_measured_functional_response():
    f = PchipInterpolator(PREY, EATEN)
    u = brentq(lambda u: f(u) - 0.52, 0, 12)
    share = u * f(u, 1) / f(u)
    expected = u * (2 - share) / (1 - share)  # where the trace is zero
    found = analysis.threshold(predation(2), "K", (2, 5), "hopf")
    assert found == pytest.approx(expected, rel=1e-8)
    assert found.criticality == "supercritical"
    with pytest.raises(rd.ModelError, match="f covers 0 to 12"):
        analysis.periodic_orbit(predation(40), {"u": 1, "v": 1})


def test_a_table_with_one_piece_gives_the_results_of_its_formula():
    text = "u' = laplace(u) + a - (b + 1)*u + u*f(u)*v; v' = 8*laplace(v) + b*u - u*f(u)*v"
    model = rd.Model(text, dict(a=2, b=3, f=rd.Table([0, 9], [0, 9])))
    assert analysis.threshold(model, "b", (2, 4), "turing") == pytest.approx((1 + 2 / 8**0.5) ** 2)
    # The Brusselator's coefficient of u^3 for stripes, up to the scale of the critical mode.
    typed = rd.Model("f(u) = u; " + text, dict(a=2, b=3))
    ours, theirs = (analysis.amplitude_equations(each, "b", (2, 4)) for each in (model, typed))
    assert (ours.g, ours.h) == pytest.approx((theirs.g, theirs.h))


def test_curves_cross_the_points_of_a_cubic_table_but_not_of_a_linear_one():
    text = "u' = u*(1 - u/K) - f(u)*v; v' = v*(f(u) - m)"
    over = {"m": (0.4, 0.6), "K": (2, 5)}
    model = rd.Model(text, dict(predation(3).params, m=0.5))
    (hopf,) = [c for c in analysis.bifurcation_curves(model, over).curves if c.kind == "hopf"]
    f = PchipInterpolator(PREY, EATEN)
    share = hopf["u"] * f(hopf["u"], 1) / f(hopf["u"])
    assert_allclose(hopf["K"], hopf["u"] * (2 - share) / (1 - share), rtol=1e-6)
    assert hopf["m"].min() < 0.41 and hopf["m"].max() > 0.59
    with pytest.raises(rd.ModelError, match="table that is not cubic"):
        analysis.bifurcation_curves(model.with_params(f=rd.Table(PREY, EATEN)), over)


@pytest.mark.parametrize(("kind", "mean"), [("linear", 1), ("step", 1.5)])
def test_a_periodic_table_is_a_season(kind, mean):
    """On the orbit, the mean of u is that of r."""
    r = rd.Table([0, 0.75], [0, 2], kind=kind, period=3)
    model = rd.Model("u' = u*(r(t) - u); v' = v*(u/5 - 0.5)", dict(r=r))
    orbit = analysis.periodic_orbit(model, {"u": 1, "v": 0}, period=3)
    assert_allclose(sorted(abs(orbit.multipliers)), np.exp([-3 * mean, 3 * (mean / 5 - 0.5)]))
    assert analysis.invasion(model, "v").growth_rate == pytest.approx(mean / 5 - 0.5)


def test_steady_states_on_a_grid():
    grid = rd.Grid(np.pi, 40)
    (x,) = grid.coords
    tables = dict(g=rd.Table([0, 1, 5], [0, 1, 5]), k=rd.Table([0, 2], [0 * x, 4 + 2 * np.cos(x)]))
    model = rd.Model("u' = laplace(u) + k(1) - g(u); v' = v*(mean(u) - 1)", tables)
    state = analysis.steady_state(model, {"u": 1.5, "v": 0}, grid=grid)
    assert_allclose(state["u"], 2 + np.cos(x) / 2, atol=3e-4)
    with pytest.raises(rd.ModelError, match=r"g\(u\) needs its value at 7"):
        analysis.steady_state(model, {"u": 7, "v": 0}, grid=grid)
    with pytest.raises(rd.ModelError, match="the maps of k"):
        analysis.equilibria(model)
    with pytest.raises(rd.ModelError, match="never turns back"):  # g has no negative half
        analysis.time_map(rd.Model("u' = laplace(u) + g(u)", dict(g=tables["g"])), {"u": 0.5})


@pytest.mark.parametrize("analysis", ["equilibria", "coexistence", "dispersion"])
@pytest.mark.parametrize("rate", ["g(T)", "where(g(T) > 1, 2, 1)"])
def test_a_parameter_beyond_the_end_of_a_table(analysis, rate):
    model = rd.Model(f"u' = laplace(u) + {rate} - u", dict(T=15, g=rd.Table([0, 10], [0, 2])))
    with pytest.raises(rd.ModelError, match="table g covers 0 to 10"):
        getattr(rd.analysis, analysis)(model)


def test_no_equilibrium_lies_where_a_compared_table_has_no_value():
    model = rd.Model("u' = where(g(u) > 1, 1.5, 5) - u", dict(g=rd.Table([0, 2], [0, 2])))
    assert [each["u"] for each in rd.analysis.equilibria(model)] == pytest.approx([1.5])


def test_no_state_is_analysed_where_a_compared_table_has_no_value():
    params = dict(g=rd.Table([0, 2], [0, 2]))
    invaded = rd.Model("u' = 5 - u; v' = where(g(u) > 1, 1, -1)*v", params)
    with pytest.raises(rd.ModelError, match="table g covers 0 to 2"):
        rd.analysis.invasion(invaded, "v")
    spread = rd.Model("u' = laplace(u) + 5 + where(g(u) > 1, 1, 0) - u", params)
    with pytest.raises(rd.ModelError, match="table g covers 0 to 2"):
        rd.analysis.steady_state(spread, {"u": 1.5}, rd.Grid(1, 5))
