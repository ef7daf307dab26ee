"""The analyses of models with kernels, against the kernels' transforms in closed form."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import i1, j1, lambertw

import rdcore as rd
from rdcore import analysis

COMPETITION = "u' = D*laplace(u) + u*(1 - convolve(k, u))"
TOP_HAT = rd.Model(f"k(d) = where(d < R, 0.5/R, 0); {COMPETITION}", dict(D=0.005, R=1))
ONSET = 0.01187650
GENERATIONS = "u[n+1] = convolve(k, R*u[n]/(1 + u[n]))"

# Each has an integral of one, and a transform as a function of k². That is its moment below zero.
TRANSFORMS = {
    "k(d) = exp(-d^2/8)/sqrt(8*pi)": lambda q: np.exp(-2 * q),
    "k(d) = exp(-d/2)/4": lambda q: 1 / (1 + 4 * q),
    "k(d) = where(d < 1.3, 1/2.6, 0)": lambda q: np.sinc(1.3 * np.emath.sqrt(q) / np.pi).real,
    "k(d) = exp(-d/2)/(8*pi)": lambda q: (1 + 4 * q) ** -1.5,
    "k(d) = where(d < 1, 1/pi, 0)": lambda q: (
        2 * (j1 if np.all(q > 0) else i1)(abs(q) ** 0.5) / abs(q) ** 0.5
    ),
    "k(p, q) = exp(-(p^2 + q^2)/8)/(8*pi)": lambda q: np.exp(-2 * q),
    "k(d) = exp(-d/2)/(16*pi*d)": lambda q: 1 / (1 + 4 * q),
}


def least(function, steepest):
    options = {"xatol": 1e-10}
    return minimize_scalar(function, bounds=(0, steepest), method="bounded", options=options).fun


def test_the_onset_of_patterns_under_a_top_hat():
    model = rd.Model(f"k(d) = where(d < 1, 0.5, 0); {COMPETITION}", dict(D=0.1))
    onset = analysis.threshold(model, "D", (0.001, 0.1), "turing")
    assert (onset, onset.wavenumber) == pytest.approx((ONSET, 4.078150), rel=1e-6)
    over = {"D": [0.005, 0.02], "R": [0.7, 1]}
    kinds = analysis.stability_map(TOP_HAT, over).region
    is_unstable = np.divide.outer(over["D"], np.square(over["R"])) < ONSET
    np.testing.assert_array_equal(kinds, np.where(is_unstable, "turing", "stable"))


@pytest.mark.parametrize("kernel", [*TRANSFORMS, "k(d) = 2/pi/(4 + d^2)"])
def test_dispersion_relations(kernel):
    k = np.geomspace(0.01, 1000, 41)
    expected = TRANSFORMS.get(kernel, lambda q: np.exp(-2 * q**0.5))(k**2)
    relation = analysis.dispersion(rd.Model(f"{kernel}; {COMPETITION}", dict(D=1e-6)))
    assert relation.equilibrium["u"] == 1
    copy = pickle.loads(pickle.dumps(relation))
    np.testing.assert_allclose(copy.growth(k), -1e-6 * k**2 - expected, atol=1e-9, rtol=0)


def test_a_run_grows_a_mode_at_its_rate():
    grid = rd.Grid(3, 300, boundary="periodic")
    relation = analysis.dispersion(TOP_HAT)
    assert [mode.indices for mode in relation.modes(grid)] == [((2,), (-2,))]
    sol = rd.solve(TOP_HAT, {"u": "1 + 1e-6*cos(4*pi*x/3)"}, 10, grid=grid, rtol=1e-7)
    rate = np.log(np.ptp(sol["u"][1]) / np.ptp(sol["u"][0])) / 10
    assert rate == pytest.approx(relation.growth(4 * np.pi / 3), rel=1e-3)


def test_kernels_that_depend_on_direction():
    box = rd.Model(
        f"k(x, y) = where(abs(x) < 1 and abs(y) < 2, 1/8, 0); {COMPETITION}", dict(D=0.001)
    )
    relation = analysis.dispersion(box, direction=(3, 4))
    assert relation.turing
    expected = -0.004 - np.sinc(1.2 / np.pi) * np.sinc(3.2 / np.pi)
    assert relation.growth(2) == pytest.approx(expected, abs=1e-5)
    # Cells that stick together move towards the side that has more of them.
    text = "k(x) = where(abs(x) < 1, -sign(x), 0); u' = laplace(u) + drift(u, 3*convolve(k, u))"
    adhesion = analysis.dispersion(rd.Model(text + " + u*(1 - u)"))
    assert adhesion.growth(2) == pytest.approx(-5 + 6 * (1 - np.cos(2)))


def test_an_odd_kernel_under_drift_makes_stationary_patterns():
    text = "k(x) = where(abs(x) < 1, -sign(x), 0); u' = D*laplace(u) + u*(1 - u) + drift(u, "
    adhesion = rd.Model(text + "convolve(k, u))", dict(D=0.1))
    relation = analysis.dispersion(adhesion)
    assert relation.turing and not relation.wave
    onset = -least(lambda k: (2 * np.cos(k) - 1) / k**2, 4)
    assert analysis.threshold(adhesion, "D", (0.1, 2), "turing") == pytest.approx(onset)
    carried = analysis.dispersion(rd.Model(text + "1 + convolve(k, u))", dict(D=0.1)))
    assert carried.wave and not carried.turing


@pytest.mark.parametrize(("survival", "width"), [(1, 0.4), (0.8, 2), (0.8, 0.32)])
def test_a_kernel_that_is_normalised_in_a_plane_lies_there(survival, width):
    """The first and the last also have an integral near one on a line, by chance."""
    text = f"k(d) = c*exp(-d^2/(2*s^2))/(2*pi*s^2); {GENERATIONS}"
    found = analysis.invasion(rd.Model(text, dict(c=survival, s=width, R=2)), "u")
    assert found.speed == pytest.approx(width * np.sqrt(2 * np.log(2 * survival)))
    assert "over a plane" in repr(found)


def test_a_kernel_of_offsets_is_not_quietly_mirrored():
    with pytest.warns(rd.ModelWarning, match=r"name it x: k\(x\)"):
        rd.Model(f"k(z) = exp(-abs(z - 1))/2; {GENERATIONS}", dict(R=2))
    in_wind = rd.Model(GENERATIONS, dict(R=2, k=rd.Table([-1, 3], [0.25, 0.25])))
    speed = least(lambda s: np.log((np.exp(3 * s) - np.exp(-s)) / (2 * s)) / s, 9)
    assert analysis.invasion(in_wind, "u").speed == pytest.approx(speed)


def test_a_kernel_is_not_normalised():
    model = rd.Model(f"k(x) = c*exp(-abs(x)); {COMPETITION}", dict(c=2, D=1))
    assert [each["u"] for each in analysis.equilibria(model)] == pytest.approx([0, 0.25])
    mixed = model.kinetics()
    assert not mixed.params
    assert rd.solve(mixed, {"u": 1}, 40).final["u"] == pytest.approx(0.25)
    prey = "u' = u*(1 - convolve(k, u)) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)"
    prey += "; k(x) = c*exp(-abs(x))"
    onset = analysis.threshold(rd.Model(prey, dict(c=0.3)), "c", (0.1, 0.4), "hopf")
    assert (onset, onset.criticality) == (pytest.approx(1 / 6), "supercritical")


def test_a_kernel_that_does_not_show_its_space():
    """Its integral is 2 on a line, and 2π in a plane."""
    text = "u' = u*(1 - convolve({}, u)); k(d) = exp(-d)"
    for analyse in (analysis.equilibria, rd.Model.kinetics, lambda m: analysis.invasion(m, "u")):
        with pytest.warns(rd.ModelWarning, match="taken on a line"):
            analyse(rd.Model(text.format("k")))
    text += "; line(x) = k(abs(x)); plane(x, y) = k(sqrt(x^2 + y^2))"
    for name, mass in (("line", 2), ("plane", 2 * np.pi)):
        assert analysis.coexistence(rd.Model(text.format(name)))["u"] == pytest.approx(1 / mass)


@pytest.mark.parametrize("kernel", TRANSFORMS)
def test_the_speed_of_invasions(kernel):
    def moment(s):
        return TRANSFORMS[kernel](np.float64(-s * s))

    steepest = 0.5 if "exp(-d/2)" in kernel else 10
    by_generations = analysis.invasion(rd.Model(f"{kernel}; {GENERATIONS}", dict(R=3)), "u")
    assert by_generations.growth_rate == pytest.approx(np.log(3))
    expected = least(lambda s: np.log(3 * moment(s)) / s, steepest)
    assert by_generations.speed == pytest.approx(expected, rel=1e-8)
    assert not by_generations.notes
    text = f"{kernel}; u' = 0.1*laplace(u) + 2*convolve(k, u) - u - u^2"
    in_time = analysis.invasion(rd.Model(text), "u", births="2*convolve(k, u)")
    assert pytest.approx(2) == in_time.R0
    expected = least(lambda s: 0.1 * s + (2 * moment(s) - 1) / s, steepest)
    assert in_time.speed == pytest.approx(expected, rel=1e-8)


def test_speeds_in_a_wind_and_against_a_resident():
    wind = rd.Model(f"k(x) = exp(-(x - w)^2/2)/sqrt(2*pi); {GENERATIONS}", dict(w=0, R=3))
    speed = np.sqrt(2 * np.log(3))
    found = analysis.invasion(wind.with_params(w=20), "u").speeds
    assert found == pytest.approx({"x+": speed + 20, "x-": speed - 20})
    text = """
        k(d) = exp(-d^2/2)/sqrt(2*pi); far(d) = 1/pi/(1 + d^2)
        u[n+1] = convolve(far, 2*u/(1 + u + v))
        v[n+1] = convolve(k, 6*v/(1 + convolve(far, u + v)))
    """
    assert analysis.invasion(rd.Model(text), "v").speed == pytest.approx(speed)


@pytest.mark.parametrize(
    "tail", ["1/(1 + d^2)", "exp(-sqrt(d))", "exp(-d^0.9)", "exp(-log(1 + d)^2)"]
)
def test_a_fat_tail_has_no_finite_speed(tail):
    for text in (GENERATIONS, "u' = R*convolve(k, u) - u - u^2"):
        found = analysis.invasion(
            rd.Model(f"k(x) = f(abs(x)); f(d) = {tail}; {text}", dict(R=3)), "u"
        )
        assert found.speed == np.inf
        assert "accelerates" in found.notes[-1]
    competing = analysis.invasion(
        rd.Model(f"k(x) = f(abs(x)); f(d) = {tail}; {COMPETITION}", dict(D=1)), "u"
    )
    assert competing.speed == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("k(x) = (2 - x^2)*exp(-x^2); u' = convolve(k, u) - u^2", "negative in places"),
        ("k(x) = exp(-x^2); u' = laplace(convolve(k, u)) + u - u^2", "gradient of a convolution"),
    ],
)
def test_kernels_without_a_linear_speed(text, reason):
    found = analysis.invasion(rd.Model(text), "u")
    assert found.speed is None
    assert reason in found.notes[-1]


def test_offspring_that_settle_after_a_delay():
    """λ = s² - 1 + 3 exp(s²/2 - λ), which Lambert's function solves."""
    text = """
        k(d) = exp(-d^2/2)/sqrt(2*pi)
        u' = laplace(u) - u + convolve(k, 3*u(t - 1)/(1 + u(t - 1)))
    """
    expected = least(lambda s: (s * s - 1 + lambertw(3 * np.exp(1 - s * s / 2)).real) / s, 5)
    assert analysis.invasion(rd.Model(text), "u").speed == pytest.approx(expected, rel=1e-8)
    relation = analysis.dispersion(rd.Model(text))
    assert relation.growth(1) == pytest.approx(lambertw(np.exp(1.5) / 3).real - 2)


def test_the_rounding_of_a_transform_is_no_delayed_feedback():
    text = "k(x) = exp(-x^2); u' = 0.01*laplace(u) + u*(1 - convolve(k, u(t - 1)))"
    assert analysis.dispersion(rd.Model(text)).growth(100) == pytest.approx(-100)


def test_a_table_of_the_distance():
    """A tent is a top-hat convolved with itself."""
    tent = rd.Table([0, 2], [0.5, 0])
    relation = analysis.dispersion(rd.Model(COMPETITION, dict(k=tent, D=1)))
    assert relation.growth(2) == pytest.approx(-4 - (np.sin(2) / 2) ** 2)
    speed = analysis.invasion(rd.Model(GENERATIONS, dict(k=tent, R=3)), "u").speed
    assert speed == pytest.approx(least(lambda s: np.log(3 * (np.sinh(s) / s) ** 2) / s, 10))


def test_the_speed_on_a_coupled_map_lattice():
    model = rd.Model("f = 2*u*(1 - u); u[n+1] = f + e*laplace(f)", dict(e=0.1))
    expected = least(lambda s: np.log(2 * (0.8 + 0.2 * np.cosh(s))) / s, 20)
    assert analysis.invasion(model, "u").speed == pytest.approx(expected, rel=1e-8)
    wider = analysis.invasion(model.with_params(e=0.4), "u", grid=rd.Grid(20, 10))
    assert wider.speed == pytest.approx(2 * expected, rel=1e-8)
    sol = rd.solve(model, {"u": "where(x < 5, 0.5, 0)"}, 800, grid=rd.Grid(600, 600), save_at=3)
    assert 2 * np.diff(sol["u"].sum(axis=1))[1] / 400 == pytest.approx(expected, rel=0.005)
    fecund = rd.Model("f = 9*u/(1 + u); u[n+1] = f + 0.3*laplace(f)")
    assert analysis.invasion(fecund, "u").speed == 1
    assert "more than it has" in analysis.invasion(model.with_params(e=0.6), "u").notes[-1]
    with pytest.raises(rd.ModelError, match="loses nothing at its edge"):
        analysis.invasion(model, "u", grid=rd.Grid(9, 9, boundary=rd.Dirichlet(0)))


SHARED = rd.Model("k(x) = exp(-abs(x)/a); u' = u*(a - convolve(k, u))", dict(a=2))
LINE = rd.Grid(10, 100)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: analysis.steady_state(TOP_HAT, {"u": 1}, LINE), "convolve.*rd.solve"),
        (lambda: analysis.invasion(TOP_HAT, "u", grid=LINE), "convolve.*Leave out the grid"),
        (lambda: analysis.amplitude_equations(TOP_HAT, "D", (0.001, 0.1)), "convolve"),
        (lambda: analysis.bifurcation_curves(TOP_HAT, {"D": (1, 2), "R": (1, 2)}), "convolve"),
        (lambda: analysis.cycles(TOP_HAT, "R", (1, 2)), "only through a kernel"),
        (lambda: analysis.dispersion(TOP_HAT).modes(LINE), "periodic 1D grid"),
        (lambda: analysis.dispersion(TOP_HAT, direction=(1, 0)), "taken over a line"),
        (SHARED.kinetics, "a changes the integral"),
        (lambda: rd.solve(TOP_HAT, {"u": 1}, 1), "needs grid="),
        (lambda: rd.solve(TOP_HAT, {"u": 1}, 1, grid=rd.Network(3)), "no distances"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(rd.ModelError, match=words):
        call()
