"""Explicit Euler against NumPy, exact solutions and conserved quantities."""

import numpy as np
import pytest

import rdcore as rd
from tests.support import KERNELS, euler, every_pair, final, laplace, orders, random_start

HEAT = rd.Model("u' = laplace(u)")

# Self-diffusion, linear and nonlinear cross-diffusion, divisions, a function and the time.
WEB = rd.Model(
    """
    u' = 0.1*laplace(u) + 0.02*laplace(v) + u*(1 - u - 0.3/(u + 0.5) - v/(u + 2))
    v' = laplace((0.1 + 0.2/(1 + w^2))*v) + v*(1 - v/(u + 0.2))*cos(t)
    w' = 0.2*laplace(u*w) + (1 - exp(-v))*w - w^2
    """
)


def web_in_numpy(grid, periodic):
    def rhs(t, u, v, w):
        a, b, c = (
            laplace(f, grid, periodic)
            for f in (0.1 * u + 0.02 * v, (0.1 + 0.2 / (1 + w**2)) * v, u * w)
        )
        return [
            a + u * (1 - u - 0.3 / (u + 0.5) - v / (u + 2)),
            b + v * (1 - v / (u + 0.2)) * np.cos(t),
            0.2 * c + (1 - np.exp(-v)) * w - w**2,
        ]

    return rhs


SHAPES = [(1,), (2,), (3,), (7,), (1001,), (1, 1), (2, 3), (7, 7), (1, 40), (1001, 3), (2, 1001)]
SHAPES += [(45, 67), (1, 1, 1), (3, 2, 7), (40, 3, 2), (9, 11, 35), (1, 5, 40), (5, 1, 40)]


@every_pair(shape=SHAPES, wrapped=["none", "first", "all"], kernel=KERNELS)
def test_against_numpy(shape, wrapped, kernel):
    periodic = {"none": [], "first": [0], "all": range(len(shape))}[wrapped]
    spacing = (0.5, 0.5, 0.5) if wrapped == "none" else (0.5, 0.4, 0.7)
    size = [n * h for n, h in zip(shape, spacing, strict=False)]
    grid = rd.Grid(size, shape, boundary={"xyz"[axis]: "periodic" for axis in periodic})
    initial = random_start(WEB, grid)
    sol = rd.solve(WEB, initial, 1.5, grid=grid, method="euler", dt=0.02)
    expected = euler(web_in_numpy(grid, periodic), initial.values(), 0.02, 75)
    np.testing.assert_allclose(final(sol), expected, rtol=0, atol=1e-12)
    assert (sol.stats.steps, sol.stats.kernel, sol.stats["method"]) == (75, kernel, "euler")


def test_a_grid_of_1001_cells_a_side():
    grid = rd.Grid((500.5, 500.5), (1001, 1001))
    initial = random_start(WEB, grid)
    sol = rd.solve(WEB, initial, 0.1, grid=grid, method="euler", dt=0.02)
    expected = euler(web_in_numpy(grid, []), initial.values(), 0.02, 5)
    np.testing.assert_allclose(final(sol), expected, rtol=0, atol=1e-12)


def test_operators_inside_operators(kernel):
    model = rd.Model("u' = laplace(u^3 - u - 0.5*laplace(u))")
    grid = rd.Grid((20, 37), (20, 37), boundary={"y": "periodic"})
    initial = random_start(model, grid)
    expected = euler(
        lambda t, u: [laplace(u**3 - u - 0.5 * laplace(u, grid, [1]), grid, [1])],
        [initial["u"]],
        0.02,
        50,
    )
    sol = rd.solve(model, initial, 1, grid=grid, method="euler", dt=0.02)
    np.testing.assert_allclose(final(sol), expected, rtol=0, atol=1e-12)


def test_many_species(kernel):
    n = 30
    grid = rd.Grid((6, 9), (6, 9))
    lines = [f"u{i}' = 0.1*laplace(u{i}) - u{i}*u{(i + 1) % n}/(1 + u{i})" for i in range(n)]
    model = rd.Model("\n".join(lines))
    initial = random_start(model, grid)

    def rhs(t, *u):
        return [0.1 * laplace(u[i], grid) - u[i] * u[(i + 1) % n] / (1 + u[i]) for i in range(n)]

    sol = rd.solve(model, initial, 2, grid=grid, method="euler", dt=0.1)
    np.testing.assert_allclose(
        final(sol), euler(rhs, initial.values(), 0.1, 20), rtol=0, atol=1e-12
    )


def test_order_one_in_time():
    model = rd.Model("u' = 0.01*laplace(u) + cos(t)*u")
    grid = rd.Grid(1, 8)
    mode = np.cos(np.pi * grid.coords[0])
    decay = 0.01 * 4 * 64 * np.sin(np.pi / 16) ** 2  # of this mode, on this grid
    exact = 2 * np.exp(np.sin(1)) + mode * np.exp(np.sin(1) - decay)
    runs = [
        rd.solve(model, dict(u=2 + mode), 1, grid=grid, method="euler", dt=0.02 / 2**k)
        for k in range(4)
    ]
    assert orders([np.abs(s.final["u"] - exact).max() for s in runs]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_order_two_in_space(boundary):
    errors = []
    for n in (16, 32, 64):
        grid = rd.Grid((1, 2), (n, n), boundary=boundary)
        x, y = grid.coords
        mode = np.cos(2 * np.pi * x) * np.cos(np.pi * y)
        sol = rd.solve(HEAT, dict(u=1 + mode), 0.02, grid=grid, method="euler", dt=2e-7)
        errors.append(np.abs(sol.final["u"] - 1 - mode * np.exp(-5 * np.pi**2 * 0.02)).max())
    assert orders(errors) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("shape", [(50,), (30, 41)])
def test_mass_is_conserved(shape, boundary, kernel):
    model = rd.Model(
        """
        u' = laplace((1 + v^2)*u) - u*v
        v' = laplace(v) + 0.1*laplace(u) + u*v - v^2/2
        w' = 0.3*laplace(w) + v^2/2
        """
    )
    grid = rd.Grid(shape, shape, boundary=boundary)
    sol = rd.solve(model, random_start(model, grid), 200, grid=grid, method="euler", dt=0.02)
    first, last = sum(sol[name] for name in sol).reshape(2, -1).sum(axis=1)
    assert last == pytest.approx(first, rel=1e-13)


def test_a_symmetric_initial_condition_stays_symmetric_to_the_bit():
    grid = rd.Grid((20, 20), (60, 60))
    quarter = np.random.default_rng(0).uniform(0.05, 0.1, (30, 30))
    u = np.pad(quarter + quarter.T, ((0, 30), (0, 30)), mode="symmetric")
    model = rd.models.LeslieGowerAllee()
    u = rd.solve(model, dict(u=u, v=0.3), 20, grid=grid, method="euler", dt=0.01).final["u"]
    assert np.array_equal(u, u.T)
    assert np.array_equal(u, u[::-1])


def test_subnormals_are_flushed_and_the_callers_mode_is_kept(kernel):
    model = rd.Model("u' = 0.1*laplace(u) - u")
    grid = rd.Grid((40, 40), (40, 40))
    sol = rd.solve(model, dict(u=1e-300), 20, grid=grid, method="euler", dt=0.5, threads=2)
    assert not sol.final["u"].any()  # unflushed it would be 1e-312
    assert np.float64(1e-300) * 1e-12 > 0
