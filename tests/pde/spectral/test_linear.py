"""Linear models, on which the spectral method is exact at any step."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

import rdcore as rd

pytestmark = pytest.mark.filterwarnings("ignore:.*modes along:rdcore.GridWarning")

HEAT = rd.Model("du/dt = 0.01*laplace(u)")
ZERO = rd.Dirichlet(0)
SIDES = {
    "cos": ("neumann", "neumann"),
    "sin": (ZERO, ZERO),
    "cos quarter": ("neumann", ZERO),
    "sin quarter": (ZERO, "neumann"),
    "periodic": ("periodic", "periodic"),
}


def modes(kind, n, length):
    """Every mode in the columns of a matrix, and its wavenumber."""
    x = (np.arange(n)[:, None] + 0.5) * length / n
    m = np.arange(n)
    if kind == "periodic":
        k = 2 * np.pi * ((m + 1) // 2) / length
        return np.where(m % 2, np.sin(k * x), np.cos(k * x)), k
    k = np.pi * (m + {"cos": 0, "sin": 1}.get(kind, 0.5)) / length
    return (np.cos if kind.startswith("cos") else np.sin)(k * x), k


def boundary(kinds):
    return {
        axis + end: side
        for axis, kind in zip("xyz", kinds, strict=False)
        for end, side in zip("-+", SIDES[kind], strict=True)
    }


def check_heat(kinds, shape):
    """Noise holds every mode, so this checks the whole transform."""
    size = tuple(0.1 * n * (1 + axis / 3) for axis, n in enumerate(shape))
    start = np.random.default_rng(0).normal(size=shape)
    expected = start
    for axis, each in enumerate(zip(kinds, shape, size, strict=True)):
        matrix, k = modes(*each)
        decay = matrix * np.exp(-0.01 * k**2 * 0.2) @ np.linalg.inv(matrix)
        expected = np.moveaxis(np.tensordot(decay, expected, (1, axis)), 0, axis)
    grid = rd.Grid(size, shape, boundary=boundary(kinds))
    sol = rd.solve(HEAT, {"u": start}, 0.2, grid=grid, method="spectral", dt=0.2)
    np.testing.assert_allclose(sol.final["u"], expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("kind", SIDES)
def test_every_number_of_cells_on_a_line(kind):
    for n in [*range(1, 34), 49, 58, 64, 97, 120, 128, 143, 250]:
        check_heat([kind], (n,))


@pytest.mark.parametrize("kind", SIDES)
def test_every_radix_in_every_place_on_lines_side_by_side(kind):
    for n in [*range(1, 26), 36, 54, 60, 77, 81, 96, 100, 144, 216, 1000]:
        check_heat([kind, kind], (n, 3))


@pytest.mark.parametrize("kinds", list(itertools.product(SIDES, repeat=2)), ids=str)
def test_every_pair_of_sides_in_a_plane(kinds):
    for shape in [(32, 48), (29, 35), (37, 6), (1, 33), (2, 1)]:
        check_heat(kinds, shape)


@pytest.mark.parametrize("first", range(len(SIDES)))
def test_three_dimensions(first):
    kinds = (list(SIDES) * 2)[first : first + 3]
    for shape in [(8, 6, 32), (5, 7, 9), (33, 3, 2), (3, 1, 4)]:
        check_heat(kinds, shape)


def test_cross_diffusion_with_reactions_in_one_step():
    model = rd.Model(
        """
        du/dt = laplace(u - 3*v) + 0.5*u - v
        dv/dt = 2*laplace(u) + 0.7*laplace(v) + 2*u - 1.5*v
        """
    )
    grid = rd.Grid((np.pi, 2 * np.pi), (12, 20))
    x, y = grid.coords
    mode = np.cos(x) * np.cos(y / 2)
    sol = rd.solve(model, {"u": mode, "v": -2 * mode}, 1.5, grid=grid, method="spectral", dt=1.5)
    matrix = np.array([[0.5, -1], [2, -1.5]]) - 1.25 * np.array([[1, -3], [2, 0.7]])
    for name, amplitude in zip("uv", expm(1.5 * matrix) @ [1, -2], strict=True):
        np.testing.assert_allclose(sol.final[name], amplitude * mode, atol=1e-13)


def test_a_defective_diffusion_matrix():
    model = rd.Model("du/dt = laplace(u) + laplace(v); dv/dt = laplace(v)")
    grid = rd.Grid(np.pi, 16)
    sol = rd.solve(model, {"u": 1, "v": "cos(x)"}, 2, grid=grid, method="spectral", dt=2)
    expected = 1 - 2 * np.exp(-2) * np.cos(*grid.coords)
    np.testing.assert_allclose(sol.final["u"], expected, atol=1e-14)


@pytest.mark.parametrize("shape", [(15,), (16, 9), (7, 8, 10)])
def test_drift_and_higher_derivatives(shape):
    velocity = [3, -2, 0.5][: len(shape)]
    wave = np.array([2, 1, -3][: len(shape)])
    model = rd.Model(
        f"du/dt = drift(u, {', '.join(map(str, velocity))}) - 0.3*dx(dx(dx(u)))"
        " - 0.001*laplace(laplace(u)) + 0.01*laplace(u)"
    )
    grid = rd.Grid(2 * np.pi, shape, boundary="periodic")
    phase = sum(k * x for k, x in zip(wave, grid.coords, strict=True))
    sol = rd.solve(model, {"u": np.sin(phase)}, 7, grid=grid, method="spectral", dt=7)
    k2 = wave @ wave
    rate = -1j * (wave @ velocity) + 0.3j * wave[0] ** 3 - 0.001 * k2**2 - 0.01 * k2
    np.testing.assert_allclose(sol.final["u"], np.exp(1j * phase + 7 * rate).imag, atol=1e-12)


def test_a_wave_between_two_bases():
    model = rd.Model("du/dt = dx(v); dv/dt = dx(u)")
    grid = rd.Grid(np.pi, 10, boundary={"v": ZERO})
    sol = rd.solve(model, {"u": "cos(2*x)", "v": 0}, 5, grid=grid, method="spectral", dt=5)
    (x,) = grid.coords
    np.testing.assert_allclose(sol.final["u"], np.cos(2 * x) * np.cos(10), atol=1e-13)
    np.testing.assert_allclose(sol.final["v"], -np.sin(2 * x) * np.sin(10), atol=1e-13)


@pytest.mark.parametrize(
    ("sides", "steady", "k"),
    [
        ({"x-": rd.Dirichlet(2), "x+": rd.Dirichlet(-1)}, "2 - 3*(x - 1)", np.pi),
        ({"x-": rd.Dirichlet("2*a")}, "2", np.pi / 2),
        ({"x-": rd.Robin(2, 0, 4), "x+": ZERO}, "2 - 2*(x - 1)", np.pi),
    ],
)
def test_fixed_values(sides, steady, k):
    model = rd.Model("du/dt = a*laplace(u)", dict(a=1))
    grid = rd.Grid(1, (12, 5), origin=1, boundary=sides)
    start = {"u": f"{steady} + sin({k!r}*(x - 1))*cos(pi*y)"}
    sol = rd.solve(model, start, 0.1, grid=grid, method="spectral", dt=0.1)
    x, y = grid.coords
    decayed = np.exp(-0.1 * (k**2 + np.pi**2)) * np.sin(k * (x - 1)) * np.cos(np.pi * y)
    np.testing.assert_allclose(sol.final["u"], eval(steady) + decayed, atol=1e-12)


def test_means_and_screening():
    model = rd.Model("du/dt = 2*mean(u) - u + laplace(screened(u, 0.5))")
    grid = rd.Grid(np.pi, 9)
    sol = rd.solve(model, {"u": "1 + cos(2*x)"}, 1, grid=grid, method="spectral", dt=1)
    expected = np.e + np.exp(-1 - 4 / (1 + 0.25 * 4)) * np.cos(2 * grid.coords[0])
    np.testing.assert_allclose(sol.final["u"], expected, atol=1e-13)


def test_a_long_decay_keeps_its_digits():
    model = rd.Model("du/dt = laplace(u) - u")
    grid = rd.Grid(np.pi, 8, boundary=ZERO)
    sol = rd.solve(model, {"u": "sin(x)"}, 200, grid=grid, method="spectral", rtol=1e-8)
    np.testing.assert_allclose(sol.final["u"], np.exp(-400) * np.sin(*grid.coords), rtol=1e-6)
