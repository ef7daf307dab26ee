"""Orders in time and space, by manufactured solutions, for each method and kind of boundary."""

import functools

import numpy as np
import pytest
import sympy

import rdcore as rd
from tests.support import METHODS, accurately, every_pair, orders

T, *AXES = sympy.symbols("t x y z")
SIZES = (1.0, 1.5, 0.8)
KINDS = ["neumann", "periodic", "Dirichlet", "Neumann", "Robin"]

# Each operator as typed, and as SymPy applies it.
D = 0.1 * (1.5 + sympy.cos(2 * sympy.pi * AXES[0]))
OPERATORS = {
    "plain": ("0.1*laplace(u)", lambda u, a: 0.1 * u.diff(a, 2)),
    "medium": (f"div(({D})*grad(u))", lambda u, a: (D * u.diff(a)).diff(a)),
    "weighted": (f"laplace(({D})*u)", lambda u, a: (D * u).diff(a, 2)),
    "crowding": ("0.05*div(u*grad(u))", lambda u, a: 0.05 * (u * u.diff(a)).diff(a)),
    "square": ("0.03*laplace(u^2)", lambda u, a: 0.03 * (u**2).diff(a, 2)),
    "advection": (
        "0.1*laplace(u) - dx(u^2)/9",
        lambda u, a: 0.1 * u.diff(a, 2) - int(a == AXES[0]) * (u**2).diff(a) / 9,
    ),
    "twice": ("dx(u*dx(u)/20 - u/9)", lambda u, a: (u * u.diff(a) / 20 - u / 9).diff(a)),
    "bent": ("dx(tanh(dx(u)/9))", lambda u, a: sympy.tanh(u.diff(a) / 9).diff(a)),
}


@functools.cache
def manufactured(kind, ndim, operator):
    """A model with a known solution, its boundary conditions, and that solution."""
    axes = AXES[:ndim]
    shift = 0 if kind == "neumann" else 0.4
    k = 2 * sympy.pi if kind == "periodic" else sympy.pi
    shape = sympy.prod(
        sympy.cos(k * a / size + shift) for a, size in zip(axes, SIZES, strict=False)
    )
    u = 2 + sympy.sin(2 * T) / 3 + sympy.cos(3 * T + 1) * shape / 2
    typed, applied = OPERATORS[operator]
    source = u.diff(T) - sum(applied(u, a) for a in axes) - u * (1 - u / 2)
    model = rd.Model(f"u' = {typed} + u*(1 - u/2) + {source}")

    def condition(outward):
        if kind == "Robin":
            return rd.Robin(2, 0.5, str(2 * u + 0.5 * outward))
        return rd.Dirichlet(str(u)) if kind == "Dirichlet" else rd.Neumann(str(outward))

    sides = {f"{a}{end}": int(end + "1") * u.diff(a) for a in axes for end in "-+"}
    boundary = kind if kind.islower() else {side: condition(g) for side, g in sides.items()}
    return model, boundary, str(u), sympy.lambdify([T, *axes], u)


def error(kind, ndim, operator, n, **options):
    model, boundary, initial, exact = manufactured(kind, ndim, operator)
    grid = rd.Grid(SIZES[:ndim], n, boundary=boundary)
    sol = rd.solve(model, dict(u=initial), 0.5, grid=grid, **options)
    return sol.final["u"] - exact(0.5, *grid.coords)


def order_in_time(method, kind, ndim, operator):
    """The error of the grid is the same in every run, and drops out of their differences."""
    errors = [error(kind, ndim, operator, 7, method=method, dt=0.004 / 2**k) for k in range(4)]
    return orders(np.abs(np.diff(errors, axis=0)).reshape(3, -1).max(axis=1))


def order_in_space(method, kind, ndim, operator):
    cells = {1: (32, 64, 128), 2: (16, 32), 3: (10, 20)}[ndim]
    options = accurately(method, euler_dt={1: 1e-6, 2: 2e-5, 3: 1e-4}[ndim])
    if ndim == 1 and method != "euler":  # these grids are finer, so time must be too
        options["rtol"] = 1e-10
    errors = []
    for n in cells:
        # Euler's error in time is then the same small share of the error on every grid.
        step = dict(dt=options["dt"] * (cells[-1] / n) ** 2) if method == "euler" else {}
        errors.append(error(kind, ndim, operator, n, **options | step))
    return orders([np.sqrt(np.mean(each**2)) for each in errors])


@every_pair(ndim=[1, 2, 3], kind=KINDS, method=METHODS)
def test_constant_diffusion(ndim, kind, method):
    expected = 1 if method == "euler" else 2
    assert order_in_time(method, kind, ndim, "plain") == pytest.approx(expected, abs=0.2)
    assert order_in_space(method, kind, ndim, "plain") == pytest.approx(2, abs=0.2)


@every_pair(
    operator=["medium", "weighted", "crowding", "square", "advection"],
    kind=KINDS,
    method=["adi", "rkc"],
)
def test_other_operators(operator, kind, method):
    assert order_in_time(method, kind, 2, operator) == pytest.approx(2, abs=0.2)
    assert order_in_space(method, kind, 2, operator) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("operator", ["twice", "bent"])
def test_a_derivative_of_a_derivative(operator, kind):
    assert order_in_space("rkc", kind, 1, operator) == pytest.approx(2, abs=0.2)
