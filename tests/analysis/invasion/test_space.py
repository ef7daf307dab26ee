"""Speeds of spread, and growth in patchy habitats."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw, mathieu_a

import rdcore as rd
from rdcore.analysis import invasion, steady_state

PREDATION = "u' = laplace(u) + u*(1 - u) - u*v; v' = laplace(v) + v*(u - 0.5)"


def least_speed(growth):
    options = dict(bounds=(0.01, 8), method="bounded", options={"xatol": 1e-10})
    return minimize_scalar(lambda s: growth(s) / s, **options).fun


@pytest.mark.parametrize(
    ("text", "invaders", "forward", "backward"),
    [
        (PREDATION, "v", np.sqrt(2), np.sqrt(2)),
        ("u' = 1e-12*laplace(u) + 1e-6*u*(1 - u/1e9)", "u", 2e-9, 2e-9),
        ("u' = laplace(u) + drift(u, 3) + u*(1 - u)", "u", 5, -1),
        ("u' = dx(dx(u)) + 0.5*dx(u) + u*(1 - u)", "u", 1.5, 2.5),
        ("u' = drift(u, 0.5) + u*(1 - u)", "u", 0.5, -0.5),
        ("u' = laplace(u) + u*(1 - u - v); v' = v*(u - 0.5)", "v", 0, 0),
        ("u' = (1 + cos(t))*laplace(u) + u*(1 + 5*sin(t) - u)", "u", 2, 2),
        ("u' = screened(u, 1) - u^2", "u", 27**0.5 / 2, 27**0.5 / 2),
        ("u' = laplace(u) + u*(1 - screened(u, 5))", "u", 2, 2),
        # Neither of these gives rise to the other, and waste does not carry its maker along.
        ("u' = 0.1*laplace(u) + 5*u; v' = laplace(v) + v", ["u", "v"], 2, 2),
        ("u' = laplace(u) + u*(1 - u); w' = 100*laplace(w) + u - w", ["u", "w"], 2, 2),
    ],
)
def test_speeds_in_closed_form(text, invaders, forward, backward):
    found = invasion(rd.Model(text), invaders)
    assert found.speeds == approx({"x+": forward, "x-": backward}, rel=1e-8, abs=0)
    assert found.speed == found.speeds["x+"] and not found.speed_is_lower_bound


def test_speeds_with_a_delay_a_seed_bank_and_a_pulse():
    nicholson = invasion(rd.Model("u' = laplace(u) - u + 3*u(t - 2)*exp(-u(t - 2))"), "u")
    exact = least_speed(lambda s: s * s - 1 + lambertw(6 * np.exp(2 - 2 * s * s)).real / 2)
    assert nicholson.speed == approx(exact)
    plants = invasion(rd.Model("p' = s - p; s' = laplace(s) + 3*p/(1 + p) - 2*s"), ["p", "s"])
    assert plants.speed == approx(
        least_speed(lambda s: np.linalg.eigvals([[-1, 1], [3, s * s - 2]]).max())
    )
    culled = rd.Model("u' = laplace(u) + u*(1 - u)", impulses=rd.Impulse({"u": "u/2"}, every=2))
    found = invasion(culled, "u")
    assert (found.speed / 2, found.decay_rate) == approx([np.sqrt(1 - np.log(2) / 2)] * 2, rel=1e-5)


def test_drift_across_gives_each_direction_its_speed():
    found = invasion(rd.Model("u' = laplace(u) + drift(u, 0, 1) + u*(1 - u)"), "u")
    assert found.speeds == approx({"x+": 2, "x-": 2, "y+": 3, "y-": 1})


@pytest.mark.parametrize(
    ("feeding", "speed"),
    [
        ("a = 1; b = 0", 11 / np.sqrt(20)),  # where the growth of the two edges is equal
        ("a = 0; b = 1", np.sqrt(2)),
    ],
)
def test_one_invader_that_feeds_another_against_simulation(feeding, speed):
    text = "u' = 0.1*laplace(u) + (5*u + a*v)*(1 - u); v' = laplace(v) + (0.5*v + b*u)*(1 - v); "
    model = rd.Model(text + feeding)
    assert invasion(model, ["u", "v"]).speed == approx(speed, rel=1e-7)
    grid = rd.Grid(160, 3200)
    start = dict.fromkeys("uv", "where(x < 2, 1, 0)")
    sol = rd.solve(model, start, 50, grid=grid, save_at=[30, 50], method="euler", dt=1e-3)
    assert np.diff(sol["u"][-2:].sum(axis=1))[0] * 0.05 / 20 == approx(speed, rel=0.04)


@pytest.mark.parametrize(
    "text",
    [
        "v' = laplace(v) + v*(1 - v)*(1 + 4*v)",
        "v' = laplace(v^2) + v*(1 - v)",
        "u' = laplace(u) + u*(1 - u - 5*v); v' = laplace(v) + v*(1 - v - 0.9*u)",
        "v' = laplace(v) + drift(v, -3*grad(c)) + v*(1 - v); c' = laplace(c) + v - c",
    ],
)
def test_a_front_that_may_be_pushed(text):
    found = invasion(rd.Model(text), "v")
    assert found.speed_is_lower_bound and "only a lower bound" in repr(found)


@pytest.mark.parametrize(
    ("text", "invades", "words"),
    [
        ("u' = laplace(u) + u*(u - 0.2)*(1 - u)", False, "dies out"),
        ("u' = laplace(u) + mean(u) - u^2", True, "every place at once"),
        ("u' = -0.9*u - 2*laplace(u) - laplace(laplace(u))", None, "Other Fourier modes"),
        ("u' = laplace(u) + 2*u - u(t - 1)", True, "lessen one another"),
    ],
)
def test_no_linear_speed(text, invades, words):
    found = invasion(rd.Model(text), "u")
    assert (found.speed, found.speeds, found.invades) == (None, {}, invades)
    assert words in repr(found)


def test_residents_that_form_patterns_are_named():
    text = "u' = laplace(u) + 2 - 4*u + u^2*v; v' = 8*laplace(v) + 3*u - u^2*v; w' = w*(u - 1)"
    assert "form patterns" in repr(invasion(rd.Model(text), "w"))


def test_a_good_patch_beside_a_bad_one():
    model = rd.Model("good = where(x < 0.5, 3, 0)*u; u' = D*laplace(u) + good - 2*u", dict(D=1))
    grid = rd.Grid(1, 1000)
    at_threshold = invasion(model.with_params(D=0.3276610), "u", grid=grid, births="good")
    assert (at_threshold.growth_rate, at_threshold.R0) == approx((0, 1), abs=2e-6)

    def mismatch(gain, loss):
        k, q = np.sqrt(np.array([gain, loss]) / 0.2)
        return k * np.tan(k / 2) - q * np.tanh(q / 2)

    found = invasion(model.with_params(D=0.2), "u", grid=grid, births="good")
    rate = brentq(lambda r: mismatch(1 - r, 2 + r), 0, 0.9)
    number = brentq(lambda d: mismatch(3 / d - 2, 2), 1, 1.4)
    assert (found.growth_rate, found.R0) == approx((rate, number), rel=2e-5)
    (x,) = grid.coords
    assert found.profile["u"][:500] == approx(np.cos(np.sqrt(5 - 5 * rate) * x[:500]), abs=1e-5)
    assert found.speed is None and "bounded" in repr(found)


def test_a_fast_river_whose_eigenvectors_span_forty_decades():
    grid = rd.Grid(1, 4000, boundary=rd.Dirichlet(0))
    model = rd.Model("u' = 0.005*laplace(u) + drift(u, 1) + 60*u*(1 - u)")
    found = invasion(model, "u", grid=grid)
    assert found.growth_rate == approx(60 - 50 - 0.005 * np.pi**2, abs=0.04)
    (x,) = grid.coords
    exact = np.exp(100 * (x - 1)) * np.sin(np.pi * x)
    assert np.log(found.profile["u"] * exact.max() / exact)[200:] == approx(0, abs=0.1)
    assert "finer grid" not in repr(found)
    assert "finer grid" in repr(invasion(model, "u", grid=rd.Grid(1, 200, boundary=grid.boundary)))


@pytest.mark.parametrize("given", [False, True])
def test_the_slower_disperser_invades(given):
    text = (
        "m = 1 + cos(x)*cos(y); u' = laplace(u) + u*(m - u - v); v' = d*laplace(v) + v*(m - u - v)"
    )
    grid = rd.Grid((4, 3), (16, 12), mask=np.hypot(*np.indices((16, 12))) > 3)
    found = []
    for d in (0.5, 1, 2):
        model = rd.Model(text, dict(d=d))
        resident = steady_state(model, {"u": 1, "v": 0}, grid) if given else None
        found.append(invasion(model, "v", resident, grid=None if given else grid))
    assert [each.invades for each in found] == [True, None, False]
    u = found[1].resident["u"]
    assert found[1].profile["v"] == approx(u / u.max(), abs=1e-7)
    start = {"u": u, "v": 1e-9 * found[2].profile["v"]}
    final = rd.solve(model, start, 5, grid=grid, method="rkc", rtol=1e-8, atol=1e-18).final
    assert np.log(final["v"].max() / 1e-9) / 5 == approx(found[2].growth_rate, rel=1e-4)


def test_each_variable_has_its_own_boundary():
    grid = rd.Grid(5, 400, boundary={"u": rd.Dirichlet(1), "v": rd.Dirichlet(0)})
    found = invasion(rd.Model(PREDATION), "v", grid=grid, births="u*v")
    loss = 0.5 + (np.pi / 5) ** 2
    assert (found.growth_rate, found.R0) == approx((1 - loss, 1 / loss), rel=1e-4)


def test_an_epidemic_keeps_the_total_on_a_grid():
    model = rd.Model(
        "new = (1 + cos(2*x))*S*I; S' = laplace(S) - new + I; I' = laplace(I) + new - I"
    )
    found = invasion(model, "I", {"S": "4*x/pi"}, grid=rd.Grid(np.pi, 400))
    assert found.growth_rate == approx(1 - mathieu_a(0, 1), rel=1e-4)


def test_a_landscape_that_repeats():
    def growth(s):
        k = np.arange(-12, 13)
        matrix = np.diag((1j * k - s) ** 2 + 1) + np.eye(25, k=1) + np.eye(25, k=-1)
        return np.linalg.eigvals(matrix).real.max()

    model = rd.Model("u' = laplace(u) + u*(1 + 2*cos(x) - u)")
    found = invasion(model, "u", grid=rd.Grid(2 * np.pi, 100, boundary="periodic"))
    assert (found.growth_rate, found.speed) == approx((growth(0), least_speed(growth)), rel=1e-3)


@pytest.mark.parametrize("cells", [1, 2, 8])
def test_few_cells(cells):
    found = invasion(rd.Model(PREDATION), "v", grid=rd.Grid(5, cells), births="u*v")
    assert (found.growth_rate, found.R0) == approx((0.5, 2))
    assert found.profile["v"] == approx(np.ones(cells))


def test_invaders_that_stay_put_or_mix_at_once():
    grid = rd.Grid((3, 1), (60, 50))
    assert invasion(rd.Model("u' = u*(x - u)"), "u", grid=grid).growth_rate == approx(2.975)
    model = rd.Model("u' = laplace(u) + x*mean(u) - u")
    found = invasion(model, "u", grid=rd.Grid(3, 200), births="x*mean(u)")
    assert (found.growth_rate, found.R0) == approx((0.5, 1.5))


@pytest.mark.parametrize(
    ("text", "boundary", "words"),
    [
        (PREDATION, rd.Dirichlet(1), "through the boundary"),
        (PREDATION.replace("0.5", "sin(t)"), "neumann", "depends on t"),
        (PREDATION.replace("v*(u", "v(t - 1)*(u"), "neumann", "has delays"),
        (PREDATION.replace("(1 - u)", "(1 - u)*(u - 0.2)"), "neumann", "2 stable steady"),
        ("u' = laplace(u) - u*v + v; v' = laplace(v) + u*v - v", "neumann", "conserves u"),
    ],
)
def test_refusals_on_a_grid(text, boundary, words):
    with pytest.raises(rd.ModelError, match=words):
        invasion(rd.Model(text), "v", grid=rd.Grid(5, 20, boundary=boundary))
