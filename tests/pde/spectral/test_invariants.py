"""What the spectral method keeps: sums, uniform states, states of rest, and its bits."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd
from tests.support import final

pytestmark = pytest.mark.filterwarnings("ignore:.*modes along:rdcore.GridWarning")

EXCHANGE = """
    u' = div((0.1 + u*v)*grad(u)) + drift(u, 0.3*grad(v)) - u^2*v + v
    v' = laplace((0.2 + u/5)*v) + u^2*v - v
"""
SHAPES = [(37,), (26, 35), (9, 14, 11)]


def solve(model, start, t_end, grid, **options):
    model = rd.Model(model) if isinstance(model, str) else model
    return rd.solve(model, start, t_end, grid=grid, method="spectral", **options)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("sides", ["neumann", "periodic"])
@pytest.mark.parametrize("options", [dict(rtol=1e-2), dict(dt=0.1)], ids=str)
def test_a_sum_is_conserved_at_any_step(shape, sides, options):
    grid = rd.Grid(shape, shape, boundary=sides)
    sol = solve(EXCHANGE, rd.perturb({"u": 1, "v": 0.5}, grid, 0.3, seed=1), 5, grid, **options)
    before, after = (sol["u"] + sol["v"]).reshape(2, -1).mean(axis=1)
    assert after == pytest.approx(before, rel=1e-14)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_same_bits_on_any_number_of_threads(shape):
    grid = rd.Grid(shape, shape, boundary={"x-": rd.Dirichlet(1), "x+": rd.Dirichlet(0.5)})
    start = rd.perturb({"u": 1, "v": 0.5}, grid, 0.3, seed=1)
    model = EXCHANGE.replace("- v\n", "- mean(u*v)\n")
    one, *more = (solve(model, start, 1, grid, threads=threads) for threads in (1, 2, 3))
    for sol in more:
        np.testing.assert_array_equal(final(sol), final(one))
        assert sol.stats.threads > 1 or len(shape) == 1


TURING = "u' = div((1 + u/9)*grad(u)) + 2 - 5.5*u + u^2*v; v' = 16*laplace(v) + 4.5*u - u^2*v"


@pytest.mark.parametrize("shape", [*SHAPES, (64,), (97,), (16, 58)], ids=str)
@pytest.mark.parametrize("sides", ["neumann", "periodic"])
def test_a_uniform_state_stays_uniform_where_any_pattern_would_grow(shape, sides):
    sol = solve(TURING, {"u": 2.1, "v": 2.3}, 40, rd.Grid(shape, shape, boundary=sides))
    assert np.ptp(sol.final["u"]) == 0 == np.ptp(sol.final["v"])
    assert sol.final["u"].flat[0] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(
    ("text", "level", "sides"),
    [
        ("laplace(u) + 9*u*(u - 0.3)*(1 - u)", 0.3, "neumann"),
        ("laplace(u^2) + 9*u*(u/0.7 - 1)", 0.7, "periodic"),
        ("div(u*grad(u)) + 9*u*(u - 0.3)", 0.3, "neumann"),
        ("laplace(u) + 9*(u - 0.3)", 0.3, "neumann"),
        ("laplace(u) + 9*u*(1 - u)", 0, rd.Dirichlet(0)),
    ],
)
def test_an_unstable_state_of_rest_stays_to_the_bit(shape, text, level, sides):
    sol = solve(f"u' = {text}", {"u": level}, 50, rd.Grid(shape, shape, boundary=sides))
    np.testing.assert_array_equal(sol.final["u"], level)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("sides", [rd.Dirichlet(0.3), {"x-": rd.Dirichlet(0.3)}], ids=str)
def test_a_level_that_the_sides_fix_stays_to_rounding(shape, sides):
    """It is no single sine, so the transforms round it."""
    sol = solve("u' = div(u*grad(u))", {"u": 0.3}, 50, rd.Grid(shape, shape, boundary=sides))
    np.testing.assert_allclose(sol.final["u"], 0.3, rtol=1e-13)


def test_an_absent_species_stays_absent_beside_a_pattern():
    model = "u' = laplace(u + u*v) + u*(1 - u - v); v' = laplace(v + u*v) + v*(9*u - 1)"
    sol = solve(model, {"u": "1 + cos(x)*cos(y)/2", "v": 0}, 20, rd.Grid(np.pi, (12, 10)))
    np.testing.assert_array_equal(sol.final["v"], 0)


@pytest.mark.parametrize(
    ("a", "b", "length", "time"), [(1e9, 1e-9, 1e4, 1e-5), (1e-12, 1, 1e-6, 1e7)]
)
def test_units_do_not_matter(a, b, length, time):
    text = """
        U = u/a; V = v/b
        u' = (L^2*div((1 + V)*grad(u)) + u*(1 - U - V))/T
        v' = (L^2*(laplace(v) + drift(v, grad(U))) + v*(2*U - 1))/T
    """

    def run(a, b, length, time):
        model = rd.Model(text, dict(a=a, b=b, L=length, T=time))
        start = {"u": "a*(1 + cos(pi*x/L/9)/2)", "v": "b/3"}
        sol = solve(model, start, 9 * time, rd.Grid(9 * length, 24))
        return final(sol) / [[a], [b]], sol.stats.steps

    expected, steps = run(1, 1, 1, 1)
    found, own_steps = run(a, b, length, time)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert own_steps == pytest.approx(steps, rel=0.1)


def second_derivative(cells):
    """That of cosines on (0, π), as a matrix on the cells."""
    k = np.arange(cells)
    cosines = np.cos(np.outer(np.pi * (k + 0.5) / cells, k))
    return cosines * -(k**2.0) @ np.linalg.inv(cosines)


@pytest.mark.parametrize(
    ("rhs", "rtol"),
    [
        ("exp(4*cos(x))*laplace(u)/100", 1e-6),
        ("exp(7*cos(x))*laplace(u)/100", 1e-3),
        ("laplace(exp(6*u))/1000", 1e-5),
        ("laplace(u)/100 - exp(8*cos(x))*(u - 1)", 1e-3),
        ("laplace(u)/100 + exp(8*cos(x))*u*(1 - u)", 1e-5),
        ("laplace(u)/100 + u*(1 - u) - 1000*u*exp(-9*x^2)", 1e-4),
        ("exp(-20*t)*(laplace(u) + 10*(1 - u)) + cos(3*x)/9", 1e-4),
    ],
)
def test_slow_cells_are_not_held_back_by_fast_ones(rhs, rtol):
    grid = rd.Grid(np.pi, 32)
    (x,) = grid.coords
    start = 0.6 + 0.4 * np.cos(x) + 0.1 * np.cos(4 * x)
    names = dict(x=x, exp=np.exp, cos=np.cos, laplace=second_derivative(32).dot)
    code = compile(rhs.replace("^", "**"), "<rhs>", "eval")
    exact = solve_ivp(
        lambda t, u: eval(code, names | dict(t=t, u=u)),
        (0, 2),
        start,
        "LSODA",
        rtol=1e-9,
        atol=1e-11,
    )
    sol = solve(f"u' = {rhs}", {"u": start}, 2, grid, rtol=rtol)
    np.testing.assert_allclose(sol.final["u"], exact.y[:, -1], atol=10 * rtol)


@pytest.mark.filterwarnings("ignore::rdcore.GridWarning")
@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((32, 35), "periodic"), ((32, 40), "neumann"), ((32, 2, 35), "periodic")],
    ids=str,
)
def test_nothing_grows_in_the_slots_that_hold_no_mode(shape, boundary):
    """The derivatives alone amplify by e to the 150. With its axes reversed the grid has no slot to
    spare, and the pattern must be the same."""
    model = rd.Model("u' = -0.7*u - 2*laplace(u) - laplace(laplace(u)) - u^3")
    start = np.random.default_rng(0).uniform(-0.5, 0.5, shape)
    finals = []
    for values in (start, start.T):
        grid = rd.Grid(15, values.shape, boundary=boundary)
        sol = rd.solve(model, {"u": values}, 150, grid=grid, method="spectral", dt=1)
        finals.append(sol.final["u"])
    np.testing.assert_allclose(finals[0], finals[1].T, atol=1e-6, rtol=0)
