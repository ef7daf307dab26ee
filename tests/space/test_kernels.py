"""convolve(k, e) and screened(e, a) on grids, against closed forms and dense matrices."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve
from scipy.special import j1, ndtr

import rdcore as rd
from rdcore._compile.program import compile_formulas
from tests.support import KERNELS, orders

NORMAL = "k(d) = exp(-d^2/(2*s^2))/(2*pi*s^2)^(ndim/2)"


def applied(kernel, u, grid, term="convolve(k, u)", threads=None, **params):
    model = rd.Model(f"{kernel}; u[n+1] = {term}", params)
    return rd.solve(model, {"u": u}, 1, grid=grid, threads=threads).final["u"]


def normal_matrix(n, deviation, is_periodic=False, shift=0):
    """Between n cells of width one. It is accurate far out in the tails too."""
    offsets = np.arange(1 - n, n) - shift
    images = (abs(offsets + m * n) for m in (range(-40, 41) if is_periodic else [0]))
    weights = sum(ndtr((0.5 - d) / deviation) - ndtr((-0.5 - d) / deviation) for d in images)
    return weights[np.subtract.outer(np.arange(n), np.arange(n)) + n - 1]


def along_each_axis(matrices, u):
    for axis, matrix in enumerate(matrices):
        u = np.moveaxis(np.tensordot(matrix, u, (1, axis)), 0, axis)
    return u


def unit_cells(shape, **options):
    return rd.Grid(shape, shape, **options)


@pytest.mark.parametrize("sides", ["sealed", "periodic", "channel", "mask"])
@pytest.mark.parametrize(
    ("shape", "deviation", "tolerance"),
    [
        ((50,), 2, 1e-13),  # by sums
        ((7,), 9, 1e-13),  # many images
        ((2203,), 90, 1e-13),  # by transforms, of a prime length
        ((21, 37), 0.9, 1e-9),
        ((70, 45), 4, 1e-8),
        ((58, 7), 5, 1e-8),  # with its axes exchanged in memory
        ((10, 17, 33), 1.5, 1e-5),
    ],
)
def test_a_normal_kernel(shape, deviation, tolerance, sides):
    generator = np.random.default_rng(0)
    mask = generator.uniform(size=shape) > (0.3 if sides == "mask" else -1)
    wraps = [sides == "periodic" or (sides == "channel" and not a) for a in range(len(shape))]
    boundary = {"xyz"[a]: "periodic" for a, each in enumerate(wraps) if each}
    grid = unit_cells(shape, boundary=boundary or "neumann", mask=None if mask.all() else mask)
    u = mask * generator.uniform(size=shape)
    found = applied(NORMAL, u, grid, s=deviation, ndim=len(shape))
    matrices = [normal_matrix(n, deviation, each) for n, each in zip(shape, wraps, strict=True)]
    np.testing.assert_allclose(found, mask * along_each_axis(matrices, u), atol=tolerance, rtol=0)


@pytest.mark.parametrize("shape", [(40,), (30, 41), (40, 9), (12, 9, 11)])
def test_a_function_of_the_offsets(shape):
    names = "xyz"[: len(shape)]
    shifts = (2, -1, 0.5)
    squares = " + ".join(f"({name} - {s})^2" for name, s in zip(names, shifts, strict=False))
    kernel = f"k({', '.join(names)}) = exp(-({squares})/2)/(2*pi)^({len(shape)}/2)"
    u = np.random.default_rng(0).uniform(size=shape)
    matrices = [normal_matrix(n, 1, shift=s) for n, s in zip(shape, shifts, strict=False)]
    found = applied(kernel, u, unit_cells(shape))
    np.testing.assert_allclose(found, along_each_axis(matrices, u), atol=1e-5)


def test_one_argument_is_the_distance_unless_it_is_x_and_dies_away_on_both_sides():
    grid = unit_cells((9,))
    spike = np.eye(9)[4]
    ring = [0, 0, 1, 1, 0, 1, 1, 0, 0]
    np.testing.assert_allclose(applied("k(d) = where(0.5 < d < 2.5, 1, 0)", spike, grid), ring)
    ahead = applied("k(x) = where(0.5 < x < 2.5, 1, 0)", spike, grid)
    np.testing.assert_allclose(ahead, [0] * 5 + ring[5:])
    around = applied("k(x) = where(x < 1.5, 1, 0)", spike, grid)
    np.testing.assert_allclose(around, [0, 0, 0, 1, 1, 1, 0, 0, 0])


def test_a_definition_is_read_with_the_kernel_of_the_run():
    model = rd.Model("k(x) = where(0.5 < x < 2.5, 1, 0); w = convolve(k, u); u[n+1] = w")
    sol = rd.solve(model, {"u": [1, 2, 3]}, 1, grid=unit_cells((3,)))
    np.testing.assert_allclose(sol["w"], [[0, 1, 3], [0, 0, 1]])


def test_a_table_is_zero_beyond_its_last_point():
    table = rd.Table([0, 1, 2], [4, 2, 2])
    model = rd.Model("u[n+1] = convolve(seeds, u)", dict(seeds=table))
    found = rd.solve(model, {"u": np.eye(7)[3]}, 1, grid=unit_cells((7,))).final["u"]
    np.testing.assert_allclose(found, [0, 1, 2.25, 3.5, 2.25, 1, 0], atol=1e-12)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_top_hat_converges_at_second_order(ndim):
    radius = 1.37
    z = radius  # times the wavenumber, which is one
    factor = [2 * np.sin(z), 2 * np.pi * z * j1(z), 4 * np.pi * (np.sin(z) - z * np.cos(z))]
    errors = []
    for n in (16, 32, 64) if ndim == 3 else (64, 128, 256):
        grid = rd.Grid((2 * np.pi,) * ndim, n, boundary="periodic")
        wave = np.cos(grid.coords[0]) + np.zeros(grid.shape)
        found = applied("k(d) = where(d < R, 1, 0)", 2 + wave, grid, R=radius)
        volume = [2, np.pi, 4 * np.pi / 3][ndim - 1] * radius**ndim
        assert found.mean() == pytest.approx(2 * volume, rel=1e-12)
        errors.append(np.abs(found - 2 * volume - factor[ndim - 1] * wave).max() * n**2)
    # The error is h²/24 times a factor that depends on where the edge falls within its cell.
    assert max(errors) < (2 * np.pi) ** 2 / 6 * volume
    if ndim > 1:
        np.testing.assert_allclose(orders(errors), 0, atol=0.25)


def test_a_fat_tail_wraps_with_all_its_images():
    """The images of a Cauchy kernel add up to Poisson's kernel, whose integral is an angle."""
    grid = rd.Grid(2 * np.pi, 64, boundary="periodic")
    ends = (np.arange(-31, 33) - 0.5) * grid.spacing[0]
    expected = np.diff(np.arctan(np.tan(ends / 2) / np.tanh(0.25))) / np.pi
    found = applied("k(d) = 0.5/pi/(0.25 + d^2)", np.eye(64)[31], grid)
    np.testing.assert_allclose(found[:-1], expected, rtol=1e-9)
    assert found.sum() == pytest.approx(1, rel=1e-13)


def test_a_pole_at_zero_that_can_be_integrated():
    found = applied("k(d) = where(d < 6.5, d^-0.5, 0)", np.eye(9)[0], unit_cells((9,)))
    expected = np.diff(2 * np.sqrt(np.arange(7) + 0.5), prepend=-2 * np.sqrt(0.5))
    np.testing.assert_allclose(found, [*expected, 0, 0], rtol=1e-9)


@pytest.mark.parametrize(("shape", "deviation"), [((6000,), 80), ((260, 40), 3)])
def test_faint_results_keep_their_digits_and_any_thread_count_its_bits(shape, deviation):
    grid = unit_cells(shape)
    u = np.exp(-grid.coords[0] * (100 / shape[0])) + np.zeros(shape)
    found = applied(NORMAL, u, grid, s=deviation, ndim=len(shape), threads=1)
    if len(shape) == 1:
        d = np.abs(np.arange(-2000, 2001))
        weights = ndtr((0.5 - d) / deviation) - ndtr((-0.5 - d) / deviation)
        expected = np.convolve(u, weights, "same")
    else:
        expected = along_each_axis([normal_matrix(n, deviation) for n in shape], u)
    assert expected.min() < 1e-42
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    again = applied(NORMAL, u, grid, s=deviation, ndim=len(shape), threads=3)
    np.testing.assert_array_equal(again, found)


@pytest.mark.parametrize("shape", [(1600,), (1600, 6)], ids=["sums", "transforms"])
def test_an_invasion_keeps_its_speed_and_the_land_ahead_stays_empty(shape):
    """The front lags c n by 3 ln(n)/(2 s), where s = c/σ² (Bramson's correction)."""
    model = rd.Model(
        f"{NORMAL}; u[n+1] = convolve(k, R*u[n]/(1 + u[n]))", dict(s=6, R=4, ndim=len(shape))
    )
    grid = unit_cells(shape, boundary={"y": "periodic"} if len(shape) > 1 else "neumann")
    sol = rd.solve(model, {"u": "where(x < 20, 3, 0)"}, 120, grid=grid, save_at=[5, 60, 120])
    frames = sol["u"].reshape(3, 1600, -1)[..., 0]
    assert frames.min() == 0 and not frames[0, 600:].any()
    _, early, late = frames.sum(axis=1) / 3
    speed = np.sqrt(36 + 1 / 12) * np.sqrt(2 * np.log(4))
    lag = 1.5 * 36 / speed * np.log(2)
    assert (late - early + lag) / 60 == pytest.approx(speed, rel=1e-3)


def test_a_uniform_state_stays_uniform_though_it_is_unstable():
    model = rd.Model("k(d) = where(d < 1, 1/pi, 0); u' = u*(1 - convolve(k, u))")
    grid = rd.Grid((5, 5), 45, boundary="periodic")
    assert np.ptp(rd.solve(model, {"u": 0.7}, 50, grid=grid).final["u"]) == 0


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("method", ["euler", "rkc", "rk3", "adi", "imex"])
def test_every_method(method, kernel, monkeypatch):
    monkeypatch.setenv("RDCORE_KERNEL", kernel)
    text = f"{NORMAL}; u' = 0.3*laplace(u) + convolve(k, r*u) - u + 0.1*convolve(k, 1)"
    r = np.linspace(0.5, 1.5, 12)
    start = np.cos(np.arange(12.0)) + 2
    options = dict(dt=1e-4) if method == "euler" else dict(rtol=1e-8)
    model = rd.Model(text, dict(s=1.5, ndim=1, r=r))
    found = rd.solve(model, {"u": start}, 1, grid=unit_cells((12,)), method=method, **options)
    weights = normal_matrix(12, 1.5)
    matrix = np.zeros((13, 13))
    matrix[:12, :12] = 0.3 * second_difference(12).toarray() + weights * r - np.eye(12)
    matrix[:12, 12] = 0.1 * weights.sum(axis=1)
    expected = (expm(matrix) @ np.append(start, 1))[:12]
    np.testing.assert_allclose(found.final["u"], expected, rtol=1e-4 if "dt" in options else 3e-6)


@pytest.mark.parametrize("shape", [(16,), (12, 20), (12, 20, 18)])
@pytest.mark.parametrize("options", [dict(method="spectral", rtol=1e-9), dict(accuracy=1e-6)])
def test_modes_have_the_exact_transform(shape, options):
    ndim = len(shape)
    wave = f"cos({' + '.join(('x', '2*y', 'z')[:ndim])})"
    k2 = sum((1, 4, 1)[:ndim])
    text = f"{NORMAL}; u' = convolve(k, u) + laplace(screened(u, 0.5)); v' = v*convolve(k, u)"
    grid = rd.Grid((2 * np.pi,) * ndim, shape, boundary="periodic")
    model = rd.Model(text, dict(s=0.7, ndim=ndim))
    sol = rd.solve(model, {"u": f"0.01*{wave}", "v": 1}, 1, grid=grid, **options)
    factor = np.exp(-0.49 * k2 / 2)
    rate = factor - k2 / (1 + k2 / 4)
    np.testing.assert_allclose(sol.final["u"], np.exp(rate) * sol["u"][0], atol=1e-8)
    gain = factor * np.expm1(rate) / rate * sol["u"][0]
    np.testing.assert_allclose(sol.final["v"], np.exp(gain), atol=1e-7)


def test_a_sweep_over_a_kernel_compiles_once(tmp_path):
    model = rd.Model(f"{NORMAL}; u[n+1] = 1.25*convolve(k, u)", dict(s=1, ndim=1))
    before = compile_formulas.cache_info().misses
    over = {"s": [1, 2, 3]}
    options = dict(grid=unit_cells((9,)), store=tmp_path / "sweep", threads=1)
    swept = rd.sweep(model, {"u": np.eye(9)[2]}, 1, over, **options)
    assert compile_formulas.cache_info().misses == before + 1
    expected = [1.25 * normal_matrix(9, s)[2] for s in over["s"]]
    np.testing.assert_allclose(swept.final["u"], expected, atol=1e-13, rtol=0)


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        ("k(d) = 1", "cannot be integrated over a plane.*far away"),
        ("k(d) = 1/(1 + d^2)", "cannot be integrated over a plane.*1/d\\^2"),
        ("k(d) = exp(d)", "cannot be integrated"),
        ("k(d) = exp(-d)/d^2", "near zero"),
        ("k(d) = exp(-d)/(d - 1.1)^2", "cannot be integrated.*distance of 1.1"),
        ("k(d) = sqrt(5 - d^2)", "nan at a distance of 2.2"),
        ("k(d) = exp(-d*u)", "only on its arguments and on parameters"),
        ("k(d) = exp(-d*t)", "only on its arguments and on parameters"),
        ("k(d) = exp(-d*a)", "the array a"),
        ("k = 3", "must name a function or a Table"),
        ("k(x) = exp(-(x - 1)^2)", "offsets in 1D, but the grid is 2D"),
        ("k(p, q, r) = exp(-p^2 - q^2 - r^2)", "offsets in 3D"),
    ],
)
def test_a_bad_kernel_is_refused(kernel, words):
    params = dict(a=np.ones((8, 8))) if "*a" in kernel else {}
    with pytest.raises(rd.ModelError, match=words):
        applied(kernel, 1, unit_cells((8, 8)), **params)


def test_a_narrow_kernel_warns_and_keeps_its_integral():
    u = np.arange(64.0).reshape(8, 8)
    with pytest.warns(rd.GridWarning, match="k is narrower than a cell"):
        np.testing.assert_allclose(applied(NORMAL, u, unit_cells((8, 8)), s=1e-4, ndim=2), u)


@pytest.mark.parametrize("ring", ["1 < d < 1.05", "1.01 < d < 1.011"])
def test_a_thin_ring_warns(ring):
    with pytest.warns(rd.GridWarning, match="narrower than a cell"):
        applied(f"k(d) = where({ring}, 1, 0)", 1, rd.Grid(20, 100))


def test_the_spectral_method_needs_a_torus():
    model = rd.Model("k(d) = exp(-d); u' = convolve(k, u)")
    with pytest.raises(rd.ModelError, match="every axis is periodic"):
        rd.solve(model, {"u": 1}, 1, grid=rd.Grid(8, 16), method="spectral")


def second_difference(n, is_periodic=False):
    ahead = sparse.eye(n, k=1) + is_periodic * sparse.eye(n, k=1 - n)
    links = ahead + ahead.T
    return links - sparse.diags(np.ravel(links.sum(axis=1)))


@pytest.mark.parametrize("has_mask", [False, True])
@pytest.mark.parametrize("reach", [0, 0.03, 2])
@pytest.mark.parametrize("shape", [(23, 40), (40, 6), (7, 9, 12)])
def test_screening_in_two_and_three_dimensions(shape, reach, has_mask):
    generator = np.random.default_rng(0)
    mask = generator.uniform(size=shape) > (0.3 if has_mask else -1)
    size = (5, 6, 7)[: len(shape)]
    grid = rd.Grid(size, shape, boundary={"y": "periodic"}, mask=mask if has_mask else None)
    parts = [second_difference(n, a == 1) / grid.spacing[a] ** 2 for a, n in enumerate(shape)]
    whole = functools.reduce(lambda a, b: sparse.kronsum(b, a), parts).tocsr()
    links = whole[mask.ravel()][:, mask.ravel()]
    laplacian = links - sparse.diags(np.ravel(links.sum(axis=1)))
    u = mask * generator.uniform(size=shape)
    expected = spsolve((sparse.eye(mask.sum()) - reach**2 * laplacian).tocsc(), u[mask])
    found = applied("", u, grid, "screened(u, a)", a=reach)
    np.testing.assert_allclose(found[mask], expected, rtol=1e-11)


def test_a_kernel_carries_no_variable_round_an_axis_that_it_does_not_wrap():
    model = rd.Model("k(d) = exp(-d)/2; u' = laplace(u); v' = convolve(k, v) - v")
    with pytest.raises(rd.ModelError, match="wraps round x"):
        rd.solve(model, {"u": 1, "v": 1}, 1, grid=rd.Grid(20, 80, boundary={"u": "periodic"}))
