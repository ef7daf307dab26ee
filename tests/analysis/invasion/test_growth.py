"""Growth rates and R0 without a grid, against closed forms and SciPy."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

import rdcore as rd
from rdcore.analysis import equilibria, invasion, periodic_orbit

SEIR = rd.Model(
    """
    new = beta*(1 + a*cos(2*pi*t))*S*I
    S' = mu*(1 - S) - new; E' = new - (sigma + mu)*E; I' = sigma*E - (gamma + mu)*I
    """,
    dict(mu=0.02, beta=1250, sigma=365 / 8, gamma=73, a=0.8),
)
SIRS = "S' = 0.05*R - 0.5*S*I; I' = 0.5*S*I - 0.25*I; R' = 0.25*I - 0.05*R"
CYCLE = "u' = u*(1 - u/4) - 2*u*v/(1 + u); v' = v*(2*u/(1 + u) - 1)"
RICKER = rd.Model("x[n+1] = x*exp(r*(1 - x) - y); y[n+1] = 0.6*x*y + 0.5*y", dict(r=1.5))


def integrate(rhs, span, start, **options):
    return solve_ivp(rhs, span, start, "DOP853", rtol=1e-11, atol=1e-13, **options)


def test_seir():
    model = rd.Model(SEIR.equations.replace("cos(2*pi*t)", "0"), SEIR.params)
    found = invasion(model, ["I", "E"], births={"E": "new"})
    values, vectors = np.linalg.eig([[-365 / 8 - 0.02, 1250], [365 / 8, -73.02]])
    vector = vectors[:, values.argmax()]
    assert approx(17.1110969, abs=5e-8) == found.R0
    assert found.growth_rate == approx(values.max(), rel=1e-12)
    assert found.profile == approx({"E": 1, "I": vector[1] / vector[0]})
    assert (found.resident, found.invades, found.speed, found.period) == (
        approx({"S": 1}),
        True,
        None,
        None,
    )
    assert repr(found) == "<Invasion of E, I at S = 1: grows, growth rate 179.872, R0 17.1111>"
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_seasons_change_r0_from_that_of_the_average():
    def growth(divisor):
        def rhs(t, y):
            beta = 1250 * (1 + 0.8 * np.cos(2 * np.pi * t)) / divisor
            return (np.array([[-45.645, beta], [45.625, -73.02]]) @ y.reshape(2, 2)).ravel()

        end = integrate(rhs, (0, 1), np.eye(2).ravel()).y[:, -1].reshape(2, 2)
        return np.log(np.abs(np.linalg.eigvals(end)).max())

    found = invasion(SEIR, ["E", "I"], births={"E": "new"})
    assert found.growth_rate == approx(growth(1), rel=1e-9)
    assert growth(found.R0) == approx(0, abs=1e-7)
    assert found.R0 < 16 and found.period == approx(1)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_units_do_not_matter(scale):
    text = "T' = 1e4*s - 0.01*T - k*T*V; J' = k*T*V - J; V' = 3000/s*J - 23*V"
    model = rd.Model(text, dict(s=scale, k=2.4e-8))
    found = invasion(model, ["J", "V"], births={"J": "k*T*V"})
    assert (found.R0, found.growth_rate) == approx((72 / 23, np.sqrt(193) - 12), rel=1e-10)


def test_births_in_two_hosts_give_the_root_of_their_product():
    model = rd.Model("h' = 0.3*m*(1 - h) - 0.01*h; m' = 0.2*h*(1 - m) - 0.1*m")
    births = {"h": "0.3*m*(1 - h)", "m": "0.2*h*(1 - m)"}
    assert approx(np.sqrt(60)) == invasion(model, ["h", "m"], births=births).R0


def test_totals_are_those_of_the_state_given():
    found = invasion(rd.Model(SIRS), "I", {"S": 0.9, "R": 2.1}, births="0.5*S*I")
    assert (found.resident["S"], found.R0, found.growth_rate) == approx((3, 6, 1.25))
    closed = rd.Model("N = S + I + R; S' = -S*I/N; I' = S*I/N - 0.25*I; R' = 0.25*I")
    assert approx(3.2) == invasion(closed, "I", {"S": 800, "R": 200}, births="S*I/N").R0


@pytest.mark.parametrize("phase", [0, 3.7])
@pytest.mark.parametrize("p", [0.2, 0.406751, 0.7])
def test_pulse_vaccination(p, phase):
    pulse = rd.Impulse({"S": "(1 - p)*S", "R": "R + p*S"}, every=10, phase=phase)
    model = rd.Model(SIRS, dict(p=p), impulses=pulse)
    found = invasion(model, "I", {"S": 0.3, "R": 0.7}, births="0.5*S*I")
    immune = p / (1 - (1 - p) * np.exp(-0.5))
    mean = 1 - immune * (1 - np.exp(-0.5)) / 0.5
    assert (found.R0, found.resident["R"]) == approx((2 * mean, immune), rel=1e-8)
    assert found.growth_rate == approx(0.5 * mean - 0.25, abs=1e-9)


def test_impulses_on_the_invaders_and_growth_that_would_overflow():
    pulses = [rd.Impulse({"u": "u/2"}, every=1000), rd.Impulse({"v": "v/10"}, every=400, phase=7)]
    model = rd.Model("u' = u*(1 - u); v' = 5*u*v - v", impulses=pulses)
    found = invasion(model, "v", births="5*u*v")
    gain, loss = 5 * (1 - np.log(2) / 1000), 1 + np.log(10) / 400
    assert (found.growth_rate, found.R0, found.period) == approx((gain - loss, gain / loss, 2000))
    assert "counts as transitions" in repr(found)


def test_an_impulse_that_a_condition_fires():
    cull = rd.Impulse({"u": "0.2", "v": "0.9*v"}, when="u > 0.6")
    found = invasion(rd.Model("u' = u*(1 - u); v' = v*(u - 0.3)", impulses=cull), "v")
    assert found.growth_rate == approx(np.log(2 * 0.9) / np.log(6) - 0.3, rel=1e-8)


@pytest.mark.parametrize("left", [0.3, 0.367])
def test_a_resident_that_is_harvested_to_extinction(left):
    harvest = rd.Impulse({"u": f"{left}*u"}, every=1)
    found = invasion(rd.Model("u' = u*(1 - u); v' = v*(1 - u - v)", impulses=harvest), "v")
    assert (found.resident, found.growth_rate) == ({"u": 0}, approx(1))


def test_a_short_season_of_births():
    births = "where(sin(2*pi*t) > 0.999999, 4000, 0)*u"
    found = invasion(rd.Model(f"u' = {births} - u"), "u", births=births)
    assert approx(4000 * np.arccos(0.999999) / np.pi, rel=1e-7) == found.R0


@pytest.mark.parametrize("given", ["nothing", "state", "orbit", "own orbit"])
def test_a_free_cycle(given):
    def rhs(_, y):
        u, v, _ = y
        return [u * (1 - u / 4) - 2 * u * v / (1 + u), v * (2 * u / (1 + u) - 1), u]

    run = integrate(rhs, (0, 200), [2, 1, 0], events=lambda _, y: y[0] - 1)
    mean = np.ptp(run.y_events[0][-3::2, 2]) / np.ptp(run.t_events[0][-3::2])
    model = rd.Model(f"{CYCLE}; w' = u*w - 1.2*w")
    resident = {
        "nothing": lambda: None,
        "state": lambda: {"u": 2, "v": 1},
        "orbit": lambda: periodic_orbit(model, {"u": 2, "v": 1, "w": 0}),
        "own orbit": lambda: periodic_orbit(rd.Model(CYCLE), {"u": 2, "v": 1}),
    }[given]()
    found = invasion(model, "w", resident, births="u*w")
    assert (found.growth_rate, found.R0) == approx((mean - 1.2, mean / 1.2), rel=1e-7)
    assert (found.period, found.notes) == (approx(13.078099), ())


def test_an_unstable_resident_is_used_and_named():
    model = rd.Model(f"{CYCLE}; w' = u*w - 1.2*w")
    inside = next(e for e in equilibria(model) if e["v"] and not e["w"])
    found = invasion(model, "w", inside)
    assert found.growth_rate == approx(-0.2) and "unstable" in found.notes[0]


def test_a_copy_of_the_resident_is_neutral():
    found = invasion(rd.Model(f"{CYCLE}; w' = w*(2*u/(1 + u) - 1)"), "w")
    assert found.invades is None and abs(found.growth_rate) < 1e-9


def test_a_switch_that_the_cycle_crosses():
    text = "x' = x*(1 - x^2 - y^2) - y; y' = y*(1 - x^2 - y^2) + x; w' = w*where(x > 0.5, 5, -1)"
    assert invasion(rd.Model(text), "w", {"x": 0.5, "y": 0}).growth_rate == approx(1, rel=1e-8)


@pytest.mark.parametrize(("r", "period"), [(1.5, 1), (2.3, 2), (2.6, 4)])
def test_maps(r, period):
    x = [0.5]
    for _ in range(2000):
        x.append(x[-1] * np.exp(r * (1 - x[-1])))
    orbit = np.array(x[-period:])
    found = invasion(RICKER.with_params(r=r), "y", births="0.6*x[n]*y[n]")
    assert found.growth_rate == approx(np.log(0.6 * orbit + 0.5).mean())
    assert approx(brentq(lambda d: np.prod(0.6 * orbit / d + 0.5) - 1, 0.5, 2)) == found.R0


def test_maps_with_ages_and_lags():
    leslie = rd.Model("a[n+1] = 20*c; b[n+1] = 0.5*a; c[n+1] = 0.4*b")
    found = invasion(leslie, ["a", "b", "c"], births={"a": "20*c"})
    factor = 4 ** (1 / 3)
    assert (found.growth_rate, found.R0) == approx((np.log(factor), 4))
    assert list(found.profile.values()) == approx([1, 0.5 / factor, 0.2 / factor**2])
    lagged = rd.Model("x[n+1] = x*exp(0.5*(1 - x[n-1])); y[n+1] = 4*x*y[n-2]")
    for resident in (None, periodic_orbit(lagged, {"x": 0.9, "y": 0})):
        assert invasion(lagged, "y", resident).growth_rate == approx(np.log(factor))
    assert invasion(rd.Model("a[n+1] = a^2"), "a").growth_rate == -np.inf


def test_delays():
    births = "3*u(t - 2)*exp(-u(t - 2))"
    found = invasion(rd.Model(f"u' = {births} - u"), "u", births=births)
    assert (found.growth_rate, found.R0) == approx((lambertw(6 * np.e**2).real / 2 - 1, 3))
    births = "integral(2*exp(-s)*u(t - s), s, 0, 3)"
    found = invasion(rd.Model(f"u' = {births} - u"), "u", births=births)
    z = brentq(lambda z: 2 * (1 - np.exp(-3 * z)) - z * z, 1, 2)
    assert (found.growth_rate, found.R0) == approx((z - 1, 2 - 2 * np.exp(-3)))


def test_ratio_dependence_is_linear_beside_a_resident():
    model = rd.Model("f = where(v == 0, 0, u*v/(u + v)); u' = u*(1 - u) - f; v' = 2*f - v")
    assert invasion(model, "v").growth_rate == approx(1)


@pytest.mark.parametrize("resident", [None, {"u": 0.5}, {"u": 0.1}])
def test_a_resident_that_slides_along_a_threshold(resident):
    model = rd.Model("u' = u*(1 - u) - where(u > 0.5, 0.8*u, 0); v' = v*(u - 0.2)")
    assert invasion(model, "v", resident).growth_rate == approx(0.3)


PREY = "u' = u*(1 - u) - u*v; "
REFUSED = [
    ("u' = 0.01 + u", "u", {}, "does not stay absent"),
    (SEIR, "I", {}, "comes from E"),
    ("u' = laplace(u) + 1 - u; v' = laplace(u) - v", "v", {}, "comes from u"),
    (rd.Model("u' = -u", impulses=rd.Impulse({"u": "u + 1"}, every=1)), "u", {}, "Impulse 1"),
    (rd.Model("u' = -u", impulses=rd.Impulse({"u": "u/2"}, at=[1])), "u", {}, "listed times"),
    (rd.Model("u' = u", noise={"u": "u"}), "u", {}, "Noise changes"),
    (PREY + "v' = u*sqrt(v) - v", "v", {}, "no derivative"),
    ("u' = -u*log(u)", "u", {}, "no derivative"),
    ("u' = u*v/(u + v) - u; v' = u*v/(u + v) - v", ["u", "v"], {}, "no derivative"),
    (PREY + "v' = v*where(u < 1, 1, -1)", "v", {}, "on a switch"),
    ("u' = u*(u - 0.2)*(1 - u); v' = v*u", "v", {}, "2 stable states"),
    ("u' = u*(u - 0.2)*(1 - u) - u*v; v' = v*(u - 0.58); w' = w*v", "w", {}, "an orbit of period"),
    ("u' = u; v' = v*u", "v", {}, "no stable state"),
    (RICKER.with_params(r=3), "y", {}, "chaotic"),
    (SIRS, "I", {}, r"conserves S \+ R"),
    (SIRS, "I", dict(resident={"S": 0.9, "I": 0.1, "R": 0}), "must be absent"),
    (SIRS, "I", dict(resident={"S": 1}), "no value for R"),
    (SIRS, "I", dict(resident=[1, 0]), "must be a state"),
    (SIRS, "i", {}, "no variable"),
    (SIRS, [], {}, "list of them"),
    ("u' = u*(1 - t/100)", "u", {}, "period="),
    ("u' = u*(sin(t) + where(t < 50, 1, -1))", "u", {}, "does not repeat"),
    ("u' = u*(sin(t) + sin(sqrt(2)*t))", "u", {}, "no common multiple"),
    (CYCLE + "; w' = w*u*sin(t)", "w", {}, "never repeat"),
    ("u' = u(t - 1)*sin(t)", "u", {}, "With delays"),
    ("u' = u*(1 - u(t - 2)); v' = v*u", "v", {}, "With delays"),
    ("u' = x*u", "u", {}, "grid="),
    (PREY + "v' = 2*u*v - v", "v", dict(births="2*u"), "do not vanish"),
    (PREY + "v' = 2*u*v - v", "v", dict(births="-v"), "negative"),
    (PREY + "v' = 2*u*v - v", "v", dict(births="3*u*v"), "exceed"),
    (PREY + "v' = 2*u*v - v", "v", dict(births="0.5*u*v"), "still do not die out"),
    (PREY + "v' = 2*u*v - v", "v", dict(births={"u": "u"}), "no invader"),
    (SEIR, ["E", "I"], dict(births="new"), "must map invaders"),
    ("u' = 0.1*u - 3*u(t - 1) + 2.5*u(t - 0.01)", "u", dict(births="0.1*u"), "R0"),
]


@pytest.mark.parametrize(("model", "invaders", "options", "words"), REFUSED)
def test_refusals(model, invaders, options, words):
    with pytest.raises(rd.ModelError, match=words):
        invasion(rd.Model(model) if isinstance(model, str) else model, invaders, **options)


def test_an_orbit_of_other_parameters_is_refused():
    orbit = periodic_orbit(rd.Model(CYCLE.replace("u/4", "u/5")), {"u": 2, "v": 1})
    with pytest.raises(rd.ModelError, match="no periodic orbit of this model"):
        invasion(rd.Model(f"{CYCLE}; w' = u*w - w"), "w", orbit)


@pytest.mark.parametrize("harvest", ["where(u > 0, 1, 0)", "heaviside(u)", "sign(u)", "ceil(u)"])
def test_a_fixed_harvest_leaves_no_growth_rate(harvest):
    """Rare invaders die out at once, though the slope at zero is 1."""
    with pytest.raises(rd.ModelError, match="u jumps as soon as"):
        rd.analysis.invasion(rd.Model(f"u' = u*(1 - u) - 0.1*{harvest}"), "u")


def test_the_period_is_read_from_mod():
    found = rd.analysis.invasion(rd.Model("u' = u*(where(mod(t, 10) < 3, 1, -0.2) - u)"), "u")
    assert [found.period, found.growth_rate] == pytest.approx([10, 0.3 - 0.2 * 0.7])


def test_residents_beyond_the_end_of_a_table():
    model = rd.Model("u' = 10 - u - f(u)*v; v' = (f(u) - 0.4)*v", dict(f=rd.Table([0, 8], [0, 1])))
    with pytest.raises(rd.ModelError, match=r"table f covers 0 to 8, but .* at 10"):
        rd.analysis.invasion(model, "v")
