"""Nonlinear models, against closed forms and solutions that SymPy manufactures."""

import functools
import math

import numpy as np
import pytest
import sympy
from scipy.special import ive

import rdcore as rd
from tests.support import orders

T, *XYZ = sympy.symbols("t x y z", real=True)
ZERO = rd.Dirichlet(0)
MEDIUM = "1 + cos(x)/2"  # the array K


def solve(model, start, t_end, grid, **options):
    model = rd.Model(model) if isinstance(model, str) else model
    return rd.solve(model, start, t_end, grid=grid, method="spectral", **options)


@functools.cache
def manufactured(equations, solution, ndim):
    """The equations with the forcing that makes `solution` theirs, and that as a function."""
    axes = XYZ[:ndim]

    def div(flux):
        return sum(component.diff(axis) for component, axis in zip(flux, axes, strict=False))

    def grad(e):
        return sympy.Matrix([e.diff(axis) for axis in axes])

    def drift(e, *velocity):
        return -div(e * sympy.Matrix(velocity))

    names = {str(each): each for each in (T, *XYZ)}
    names |= {f"d{axis}": lambda e, axis=axis: e.diff(axis) for axis in axes}
    names |= dict(div=div, grad=grad, drift=drift, laplace=lambda e: div(grad(e)))
    names["K"] = sympy.sympify(MEDIUM, names)
    fields = dict(zip("uv", (sympy.sympify(text, names) for text in solution), strict=False))
    lines = [
        f"{name}' = {rhs} + ({exact.diff(T) - sympy.sympify(rhs, names | fields)})"
        for (name, exact), rhs in zip(fields.items(), equations, strict=True)
    ]
    return "\n".join(lines), sympy.lambdify([T, *axes], list(fields.values()))


def error_of(name, shape=None, **options):
    equations, solution, size, own_shape, boundary = CASES[name]
    grid = rd.Grid(size, shape or own_shape, boundary=boundary)
    text, exact = manufactured(equations, solution, grid.ndim)
    params = {"K": 1 + np.cos(grid.coords[0]) / 2} if "K" in text else {}
    start = dict(zip("uv", exact(0, *grid.coords), strict=False))
    sol = solve(rd.Model(text, params), start, 1, grid, **options)
    pairs = zip(sol.final.values(), exact(1, *grid.coords), strict=True)
    return max(np.abs(found - expected).max() for found, expected in pairs)


EVEN = "1 + cos(x)*cos(2*t)/2"
OTHER = "1 + cos(2*x)*exp(-t)/3"
WAVE = "1 + sin(x - t)/2"
PLANE = "1 + cos(x)*sin(y + t)/2"
PI = np.pi

# The equations, their solution, and the grid's size, shape and sides.
CASES = {
    "reactions": (("laplace(u)/5 + u*(1 - u**2)",), (EVEN,), PI, 13, "neumann"),
    "poles": (("laplace(u) - u**2",), ("1/(2 + cos(x)*cos(t))",), PI, 30, "neumann"),
    "porous medium": (("laplace(u**2)/4",), (EVEN,), PI, 17, "neumann"),
    "diffusivity": (("div((1 + u**2)*grad(u))/4",), (WAVE,), 2 * PI, 23, "periodic"),
    "not a divergence": (("u*laplace(u) + dx(u)**2",), (EVEN,), PI, 14, "neumann"),
    "cross-diffusion": (
        ("laplace((1 + u/2 + v/3)*u) - u*v", "div(grad(v) + v*grad(u)/3) + u*v"),
        (EVEN, OTHER),
        PI,
        19,
        "neumann",
    ),
    "taxis": (
        ("laplace(u) + drift(u, 2*v*grad(v))", "laplace(v) + u - v"),
        (PLANE, "1 + cos(2*x)*cos(y)*exp(-t)/3"),
        (PI, 2 * PI),
        (17, 22),
        {"y": "periodic"},
    ),
    "changing medium": (
        ("div((2 + cos(x)*sin(3*t))*grad(u)) + (1 + t)*laplace(u)",),
        (EVEN,),
        PI,
        11,
        "neumann",
    ),
    "array": (("div(K*grad(u)) + laplace(K*u) + u*(K - u)",), (EVEN,), PI, 12, "neumann"),
    "up a map": (("laplace(u) + drift(u, grad(K))",), (EVEN,), PI, 12, "neumann"),
    "a flow that stops at the walls": (
        ("laplace(u) + drift(u, sin(x)*cos(t))",),
        (EVEN,),
        PI,
        10,
        "neumann",
    ),
    "a stirred plane": (
        ("laplace(u)/9 + drift(u, sin(x)*cos(y), u - cos(x)*sin(y))",),
        (PLANE,),
        (PI, 2 * PI),
        (11, 18),
        {"y": "periodic"},
    ),
    "Cahn-Hilliard": (
        ("laplace(u**3 - u - laplace(u)/10)",),
        ("cos(x)*cos(y)*cos(t)",),
        (PI, PI),
        (9, 13),
        "neumann",
    ),
    "thin film": (("-div(u**2*grad(laplace(u)))/20",), (WAVE,), 2 * PI, 16, "periodic"),
    "Kuramoto-Sivashinsky": (
        ("-u*dx(u) - laplace(u) - laplace(laplace(u))",),
        ("sin(x - t) + cos(2*x)*t",),
        2 * PI,
        21,
        "periodic",
    ),
    "a gradient squared": (
        ("laplace(u) + dx(dx(u)**3)/3 + dx(dx(u)**2)/3 + dx(sin(x)*dx(u)**2)",),
        (EVEN,),
        PI,
        16,
        "neumann",
    ),
    "different sides": (
        ("laplace(u) + u*v + dx(v)", "laplace(v) - u**2 + dx(u)"),
        ("sin(x)*cos(t)", OTHER),
        PI,
        15,
        {"u": ZERO},
    ),
    "fixed values": (
        ("div((1 + (u - 2)**2)*grad(u)) + laplace((u - 2)**3)",),
        ("2 + sin(x/2)*cos(t)/2",),
        PI,
        14,
        {"x-": rd.Dirichlet(2)},
    ),
    "a slope between fixed values": (
        ("laplace(u) + u*dx(u) - u**2",),
        ("1 + 2*x/pi + sin(x)*cos(t)",),
        PI,
        12,
        {"x-": rd.Dirichlet(1), "x+": rd.Dirichlet(3)},
    ),
    "three dimensions": (
        ("div((1 + u**2)*grad(u))/4 + u*dy(u) - u**3",),
        ("cos(x)*sin(y - t)*sin(z)/2",),
        (PI, 2 * PI, PI),
        (7, 13, 9),
        {"y": "periodic", "z": ZERO},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_manufactured_solution(name):
    assert error_of(name, rtol=1e-8) < 1e-7


@pytest.mark.parametrize("name", ["array", "changing medium", "Cahn-Hilliard", "three dimensions"])
def test_each_kind_of_kernel(name, kernel):
    assert error_of(name, rtol=1e-8) < 1e-7


@pytest.mark.parametrize("name", ["reactions", "diffusivity", "cross-diffusion", "taxis"])
def test_fourth_order_in_time(name):
    errors = [error_of(name, dt=2.0**-k) for k in (5, 6, 7)]
    assert orders(errors).min() > 3.6


@pytest.mark.parametrize("name", ["reactions", "porous medium", "taxis", "Cahn-Hilliard"])
def test_the_error_follows_rtol(name):
    for rtol in (1e-3, 1e-5, 1e-7, 1e-9):
        assert 1e-3 * rtol < error_of(name, rtol=rtol, max_dt=1) < 10 * rtol


@pytest.mark.filterwarnings("ignore:.*modes along:rdcore.GridWarning")
def test_each_mode_gains_as_much_as_the_last():
    """The amplitudes of 1/(2 + cos x) fall by 2 + √3 from each mode to the next."""
    errors = np.array([error_of("poles", cells, rtol=1e-11) for cells in (4, 6, 8, 10)])
    assert (errors[:-1] / errors[1:]).min() > (2 + np.sqrt(3)) ** 2


def test_a_nonlinear_profile_between_fixed_values():
    """At rest u² is linear. Its modes hold that exactly, and those of u only to second order."""
    sides = {"x-": rd.Dirichlet(1), "x+": rd.Dirichlet(2)}
    for text, allowed in (("laplace(u^2)", 1e-8), ("div(u*grad(u))", 2e-4)):
        grid = rd.Grid(1, 48, boundary=sides)
        sol = solve(f"u' = {text}", {"u": "1 + x"}, 5, grid, rtol=1e-8)
        np.testing.assert_allclose(sol.final["u"], np.sqrt(1 + 3 * grid.coords[0]), atol=allowed)


def test_means_and_screening_inside_products():
    """With u = 1 + a cos x, mean(u²) is 1 + a²/2, and screening over a range of 2 leaves a/5."""
    model = """
        a = exp(-t)
        U = 1 + a*cos(x)
        S = 1 + a*cos(x)/5
        forcing = -a*cos(x) + (2 + a^2/2)*a*cos(x) + U*S + a*(a*sin(x)^2 - U*cos(x))/5 - a*cos(x)
        u' = (mean(u^2)*laplace(u) + laplace(u*mean(u)) - u*screened(u, 2) + a*cos(x)
              + drift(u, grad(screened(u, 2))) + forcing)
    """
    grid = rd.Grid(PI, 11)
    sol = solve(model, {"u": "1 + cos(x)"}, 1, grid, rtol=1e-9)
    np.testing.assert_allclose(sol.final["u"], 1 + np.cos(*grid.coords) / np.e, atol=1e-8)


def test_a_soliton_goes_round_and_keeps_its_shape():
    grid = rd.Grid(40, 192, origin=-20, boundary="periodic")
    soliton = 2 / np.cosh(*grid.coords) ** 2  # of speed 4
    sol = solve("u' = -6*u*dx(u) - dx(dx(dx(u)))", {"u": soliton}, 10, grid, rtol=1e-7)
    np.testing.assert_allclose(sol.final["u"], soliton, atol=1e-4)


@pytest.mark.parametrize("term", ["-u*dx(u)", "-dx(u^2)/2", "drift(u, u/2)"])
@pytest.mark.parametrize(("length", "sides"), [(2 * PI, "periodic"), (PI, ZERO)])
def test_burgers_against_cole_and_hopf(term, length, sides):
    grid = rd.Grid(length, round(30 * length), boundary=sides)
    sol = solve(f"u' = 0.1*laplace(u) + {term}", {"u": "sin(x)"}, 2, grid, rtol=1e-8)
    k = np.arange(1, 40)[:, None]
    weights = 2 * ive(k, 5) * np.exp(-0.2 * k**2)
    phi = ive(0, 5) + (weights * np.cos(k * grid.coords[0])).sum(axis=0)
    exact = 0.2 * (k * weights * np.sin(k * grid.coords[0])).sum(axis=0) / phi
    np.testing.assert_allclose(sol.final["u"], exact, atol=1e-7)


@pytest.mark.parametrize("term", ["-u*dx(u)", "-dx(u^2)/2", "drift(u, u/2)"])
@pytest.mark.parametrize("linear", ["0.002*laplace(u)", "-0.002*dx(dx(dx(u)))"])
@pytest.mark.parametrize("cells", [32, 45])
def test_aliasing_does_not_feed_an_unresolved_wave(term, linear, cells):
    """Neither Burgers' equation nor KdV can gain energy."""
    grid = rd.Grid(2 * PI, cells, boundary="periodic")
    with pytest.warns(rd.GridWarning, match="do not resolve u"):
        sol = solve(f"u' = {linear} + {term}", {"u": "sin(x) + 0.3"}, 6, grid, save_at=7)
    energy = (sol["u"] ** 2).mean(axis=1)
    assert energy.max() < 1.01 * energy[0]
    np.testing.assert_allclose(sol["u"].mean(axis=1), 0.3, rtol=1e-12)


@pytest.mark.parametrize("sides", ["periodic", "neumann", ZERO], ids=str)
@pytest.mark.parametrize("c", ["1 + u^2", "1 + cos(2*pi*x)/2", "1 + t"])
@pytest.mark.parametrize("shape", [(16,), (8, 6)], ids=str)
def test_the_last_mode_decays(sides, c, shape):
    grid = rd.Grid(1, shape, boundary=sides)
    checkerboard = 0.1 * (-1.0) ** np.indices(shape).sum(axis=0)
    if sides == "neumann":  # whose last cosine has an envelope
        checkerboard *= math.prod(np.sin(PI * x) for x in grid.coords)
    sol = solve(f"u' = div(({c})*grad(u))", {"u": checkerboard}, 0.05, grid)
    assert np.ptp(sol.final["u"]) < 2e-3
