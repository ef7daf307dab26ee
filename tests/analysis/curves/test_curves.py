"""Bifurcation curves against closed forms."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import bifurcation_curves
from rdcore.analysis._curves import diagram

BUDWORM = rd.Model("u' = r*u*(1 - u/q) - u^2/(1 + u^2)", dict(r=0.5, q=10))
BUDWORM_OVER = {"q": (1, 30), "r": (0.1, 1)}
SQUARE = {"p": (-1, 1), "q": (-1, 1)}


def curves_of(text, over, **options):
    return bifurcation_curves(rd.Model(text, dict.fromkeys(over, 0.5)), over, step=0.04, **options)


def points_of(found):
    return [(point.kind, *point.params.values()) for point in found.points]


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-8)


def approx(kind, *values):
    return kind, *(pytest.approx(value, rel=1e-8, abs=1e-9) for value in values)


def test_the_cusp_of_the_budworm():
    found = bifurcation_curves(BUDWORM, BUDWORM_OVER)
    (fold,) = found.curves
    u = fold["u"]
    close(fold.values.T, [2 * u**3 / (u**2 - 1), 2 * u**3 / (1 + u**2) ** 2])
    assert points_of(found) == [approx("cusp", 27**0.5, 27**0.5 / 8)]
    assert found.points[0].equilibrium["u"] == pytest.approx(3**0.5)
    assert repr(fold).startswith("<BifurcationCurve, fold: from q = 30, r = 0.")
    with pytest.raises(rd.ModelError, match="has no 'w'"):
        fold["w"]


def test_turing_meets_hopf_in_the_brusselator():
    text = "u' = laplace(u) + 3 - (b + 1)*u + u^2*v; v' = D*laplace(v) + b*u - u^2*v"
    found = curves_of(text, {"D": (1, 10), "b": (1, 15)})
    hopf, turing = found.curves
    close(hopf["b"], 10)
    close(hopf.frequency, 3)
    close(turing["b"], (1 + 3 / turing["D"] ** 0.5) ** 2)
    close(turing.wavenumber**2, 3 / turing["D"] ** 0.5)
    assert points_of(found) == [approx("turing-hopf", (3 / (10**0.5 - 1)) ** 2, 10)]
    assert found.points[0].frequency == pytest.approx(3)


def test_the_three_points_of_gray_and_scott():
    text = "u' = 2e-5*laplace(u) - u*v^2 + F*(1 - u); v' = 1e-5*laplace(v) + u*v^2 - (F + k)*v"
    found = curves_of(text, {"k": (0, 0.07), "F": (0, 0.3)})
    fold, hopf, _ = found.curves
    close(fold["k"], fold["F"] ** 0.5 / 2 - fold["F"])
    close((hopf["F"] + hopf["k"]) ** 2, hopf["F"] * hopf["k"] ** 0.5)
    assert points_of(found)[:2] == [
        approx("bogdanov-takens", 1 / 16, 1 / 16),
        approx("bautin", 9 / 256, 3 / 256),
    ]


def test_normal_forms_whose_variables_change_sign():
    found = curves_of("x' = y; y' = p + q*x + x^2 - x*y", SQUARE, bounds=(-5, 5))
    fold, hopf = found.curves
    close(4 * fold["p"], fold["q"] ** 2)
    close(hopf["p"], 0)
    close(np.sort(hopf["q"][[0, -1]]), [-1, 0])  # it does not go on along the neutral saddles
    assert points_of(found) == [approx("bogdanov-takens", 0, 0)]
    found = curves_of("r = x^2 + y^2; g = p + q*r - r^2; x' = g*x - y; y' = x + g*y", SQUARE)
    assert points_of(found) == [approx("bautin", 0, 0)]


def test_negative_densities_are_left_out():
    (whole,) = curves_of("x' = p + q*x - x^3", SQUARE, bounds=(-5, 5)).curves
    (half,) = curves_of("x' = p + q*x - x^3", SQUARE).curves
    (part,) = curves_of("x' = p + q*x - x^3", SQUARE, bounds=(0.1, 0.5)).curves
    for curve, ends in ((whole, [-(3**-0.5), 3**-0.5]), (half, [0, 3**-0.5]), (part, [0.1, 0.5])):
        close(curve.values.T, [-2 * curve["x"] ** 3, 3 * curve["x"] ** 2])
        close(np.sort(curve["x"][[0, -1]]), ends)


@pytest.mark.parametrize(
    ("kind", "text"),
    [("fold", "x' = g - (x - 2)^2"), ("hopf", "x' = g*(x - 1) - y + 1; y' = x - 1")],
)
def test_a_small_closed_curve(kind, text):
    (curve,) = curves_of(f"g = 1e-4 - (p - 0.3)^2 - (q - 0.7)^2; {text}", SQUARE).curves
    offsets = curve["p"] - 0.3 + 1j * (curve["q"] - 0.7)
    close(np.abs(offsets), 0.01)
    assert np.ptp(np.unwrap(np.angle(offsets))) == pytest.approx(2 * np.pi)
    assert curve.kind == kind and "closed" in repr(curve)


def test_a_food_chain_has_curves_for_each_set_of_species():
    text = """
        x' = x*(1 - x/K) - 5*x*y/(1 + 3*x)
        y' = 5*x*y/(1 + 3*x) - 0.1*y*z/(1 + 2*y) - d*y
        z' = 0.1*y*z/(1 + 2*y) - 0.01*z
    """
    consumer, top, cycle, all_three = curves_of(text, {"K": (0.05, 1.5), "d": (0.05, 1.2)}).curves
    assert [c.invaders for c in (consumer, top, cycle)] == [("y",), ("z",), ()]
    close(consumer["d"], 5 * consumer["K"] / (1 + 3 * consumer["K"]))
    close(top["y"], 0.125)
    close(cycle["K"], 1 / 3 + 2 * cycle["d"] / (5 - 3 * cycle["d"]))
    assert (all_three.kind, all_three.present) == ("hopf", ("x", "y", "z"))


def test_infected_classes_invade_together_and_a_fold_ends_where_they_die_out():
    text = "S' = 1 - S - b*S*I; E' = b*S*I - 3*E; I' = 2*E - I - c*I/(1 + 50*I)"
    threshold, fold, *_ = curves_of(text, {"b": (1, 9), "c": (0, 4)}).curves
    assert threshold.invaders == ("E", "I")
    close(threshold["b"], 1.5 * (1 + threshold["c"]))
    # The bifurcation turns backward where 50c = 1.5(1 + c)².
    (end,) = np.flatnonzero(fold["I"] == 0)
    c = np.roots([1.5, -47, 1.5]).min()
    close(fold.values[end], [1.5 * (1 + c), c])


def test_a_total_is_held():
    text = "S' = g*R - b*S*I^2; I' = b*S*I^2 - I; R' = I - g*R"
    over = {"b": (1, 100), "g": (0.01, 1)}
    found = curves_of(text, over, totals_from=dict(S=2, I=0, R=0))
    reduced = curves_of("I' = b*(2 - I - R)*I^2 - I; R' = I - g*R", over)
    fold, hopf = found.curves
    close(fold["b"], 1 + 1 / fold["g"])
    close(hopf["b"] * hopf["I"] ** 2, 1 - hopf["g"])
    close(hopf["S"] + hopf["I"] + hopf["R"], 2)
    assert points_of(found) == [approx(*point) for point in points_of(reduced)]
    assert found.points[0].params["g"] == pytest.approx((5**0.5 - 1) / 2)
    with pytest.raises(rd.ModelError, match="totals_from"):
        curves_of(text, over)


def test_each_critical_delay_has_its_curve():
    found = curves_of("u' = u*(r - u(t - tau))", {"r": (-1, 3), "tau": (0, 6)})
    invasion, *hopf = found.curves
    close(invasion["r"], 0)
    assert len(hopf) == 3
    for turns, curve in enumerate(sorted(hopf, key=lambda curve: curve.unstable[0])):
        close(curve["r"] * curve["tau"], np.pi / 2 + 2 * np.pi * turns)
        assert np.all(curve.unstable == 2 * turns)


def test_a_broken_symmetry_is_no_fold():
    text = "u' = u*(u - a)*(1 - u) + d*(v - u); v' = v*(v - a)*(1 - v) + d*(u - v)"
    found = curves_of(text, {"a": (0.05, 0.95), "d": (0.001, 0.2)})
    (pitchfork,) = (curve for curve in found.curves if curve.kind == "branch")
    close(2 * pitchfork["d"], pitchfork["a"] * (1 - pitchfork["a"]))
    assert points_of(found) == [approx("cusp", 0.5, 1 / 12)] * 2  # mirror images


def test_patterns_that_start_with_the_longest_or_the_shortest_waves():
    text = "u' = a - (b + 1)*u + u^2*v; v' = laplace(v) + b*u - u^2*v"
    _, short = curves_of(text, {"a": (0.2, 3), "b": (0.2, 5)}).curves
    close(short["b"], 1)
    text = "f = v - a*u/(1 + u)^2; u' = d*laplace(u) + f; v' = laplace(v) - f"
    over = {"a": (0.5, 6), "d": (0.005, 0.2)}
    (long,) = curves_of(text, over, totals_from=dict(u=3, v=0)).curves
    close(long["d"], long["a"] * (long["u"] - 1) / (1 + long["u"]) ** 3)
    assert (short.wavenumber[0], long.wavenumber[0]) == (np.inf, 0)


def test_a_center_is_no_hopf_point():
    found = curves_of("u' = u*(a - v); v' = v*(u - m)", {"a": (0, 10), "m": (0, 2)})
    assert repr(found) == "<BifurcationCurves over a, m: none>"


def test_noise_and_a_switch_that_is_never_reached_change_nothing():
    text = "u' = r*u*(1 - u/q) - min(u^2/(1 + u^2), 2)"
    found = bifurcation_curves(rd.Model(text, BUDWORM.params, noise={"u": "0.1*u"}), BUDWORM_OVER)
    assert points_of(found) == [approx("cusp", 27**0.5, 27**0.5 / 8)]


def test_a_kink_that_only_an_invader_feels():
    text = "g = max(u - m, 0); u' = u*(1 - u/K) - g*v; v' = v*(g - 1)"
    (invasion,) = curves_of(text, {"m": (0, 4), "K": (0.5, 3)}).curves
    close(invasion["K"], invasion["m"] + 1)


def test_a_curve_runs_into_a_corner_where_the_equations_have_a_pole():
    text = "u' = u*(1 - u/K) - sqrt(u)*v; v' = v*(sqrt(u) - m)"
    invasion, hopf = curves_of(text, {"K": (0, 4), "m": (0, 2)}).curves
    close(invasion["K"], invasion["m"] ** 2)
    close(hopf["K"], 3 * hopf["m"] ** 2)
    assert hopf["K"].min() < 1e-6


def test_rounding_beside_an_end_of_zero_is_no_loss():
    text = "f = 1 - exp(-u); u' = u*(1 - u/K) - f*v; v' = v*(f - m)"
    found = curves_of(text, {"m": (0, 0.9), "K": (0.5, 9)})
    _, hopf = found.curves
    assert hopf["m"].min() < 1e-3 and not found.losses
    u, m = (hopf[name][hopf["m"] > 0.01] for name in "um")
    close(u, -np.log(1 - m))


def test_a_lost_curve_says_where_and_keeps_its_part():
    with pytest.warns(rd.AccuracyWarning, match=r"fold curve was lost at p = 1, q = 0.5"):
        found = curves_of("x' = p - 1 - sqrt(q - 0.5)^3 - (x - 1)^2", {"p": (0, 3), "q": (0, 2)})
    (fold,) = found.curves
    close(fold["p"], 1 + (fold["q"] - 0.5) ** 1.5)
    assert fold["q"].max() == 2 and "incomplete" in repr(found)


def test_ctrl_c_keeps_what_was_found(monkeypatch):
    class Interrupting(diagram.ProgressBar):
        calls = 0

        def __call__(self, reached):
            self.calls += 1
            if self.calls > 40:
                raise KeyboardInterrupt

    monkeypatch.setattr(diagram, "ProgressBar", Interrupting)
    with pytest.raises(KeyboardInterrupt) as stop:
        bifurcation_curves(BUDWORM, BUDWORM_OVER)
    (part,) = stop.value.solution.curves
    assert 30 < len(part.values) < 45
    close(part["q"], 2 * part["u"] ** 3 / (part["u"] ** 2 - 1))


def test_progress(capsys):
    bifurcation_curves(BUDWORM, {"q": (1, 2), "r": (0.1, 1)}, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("u[n+1] = r*u[n]*(1 - u[n]/q)", {}, "is a map"),
        ("u' = r*u*(1 - u/q) + sin(t)", {}, "depend on t"),
        ("u' = r*u*(1 - u/q)", {"impulses": [rd.Impulse({"u": "u/2"}, every=1)]}, "has impulses"),
        ("u' = r*u*(1 - u/q) - 0.01*min(u, 5)", {}, "both sides of a switch"),
        ("u' = r + q + u^2", {}, "No steady state was found anywhere"),
        ("S' = -r*S*I; I' = r*S*I - q*I", {}, "continuum"),
    ],
)
def test_models_that_are_refused(text, options, advice):
    with pytest.raises(rd.ModelError, match=advice):
        bifurcation_curves(rd.Model(text, BUDWORM.params, **options), BUDWORM_OVER)


@pytest.mark.parametrize(
    ("over", "options", "advice"),
    [
        ({"q": (1, 2)}, {}, "two parameters"),
        ([("q", (1, 2)), ("r", (1, 2))], {}, "two parameters"),
        ({"q": (1, 2), "K": (1, 2)}, {}, "K"),
        ({"q": (1, 2), "r": [1, 2, 3]}, {}, "two different values"),
        ({"q": (1, np.inf), "r": (1, 2)}, {}, "finite"),
        (BUDWORM_OVER, {"step": 2}, "fraction of the bracket"),
        (BUDWORM_OVER, {"bounds": (1, 0)}, "low, high"),
        (BUDWORM_OVER, {"progress": "yes"}, "progress"),
    ],
)
def test_bad_input(over, options, advice):
    with pytest.raises(rd.ModelError, match=advice):
        bifurcation_curves(BUDWORM, over, **options)
