"""ADI and RKC: their agreement, their stability at large steps, and the control of their error."""

import re

import numpy as np
import pytest
import scipy.linalg

import rdcore as rd
from rdcore._pde.methods.diffusion import sort_diffusion
from rdcore._pde.methods.line_operators import LineOperator
from rdcore._space.model_on_grid import ModelOnGrid
from tests.space.test_domains import habitat
from tests.support import IS_THOROUGH, KERNELS, METHODS, accurately, every_pair, final, random_start

HEAT = rd.Model("u' = laplace(u)")

both = pytest.mark.parametrize("method", ["adi", "rkc"])

DIFFUSIONS = {
    "self": ("laplace(u)", "0.1*laplace(v)"),
    "cross": ("laplace(u + 0.4*v)", "0.3*laplace(u) + laplace(v)/2"),
    "complex": ("laplace(u) - 0.8*laplace(v)", "0.8*laplace(u) + laplace(v)"),
    "defective": ("laplace(u) + laplace(v)", "laplace(v)"),
    "varying": ("div((2 + sin(x))*grad(u)) + laplace(K*v)/9", "K*laplace(v) + div(K*grad(u))/9"),
    "anisotropic": ("dx(dx(u)) + laplace(u)/9", "dx(2*dx(v) + dx(u)/2)"),
    "sessile": ("laplace(u)", "0"),
}
BOUNDARIES = {"u": {"x-": rd.Dirichlet(0), "x+": rd.Robin(1, 2, 0)}, "v": {"x+": rd.Dirichlet(0)}}
DOMAINS = {
    "zero_flux": lambda shape: {},
    "periodic": lambda shape: dict(boundary="periodic"),
    "dirichlet_robin": lambda shape: dict(boundary=BOUNDARIES),
    "mask": lambda shape: dict(mask=habitat(shape), boundary={"x": "periodic"}),
}


def problem(diffusion, domain, shape, reactions=("", "")):
    grid = rd.Grid([n / 2 for n in shape], shape, **DOMAINS[domain](shape))
    pairs = zip("uv", DIFFUSIONS[diffusion], reactions, strict=True)
    capacity = np.random.default_rng(3).uniform(0.5, 1.5, shape)
    model = rd.Model("\n".join(f"{v}' = {d} {r}" for v, d, r in pairs), dict(K=capacity))
    return model, grid, {name: field - 0.5 for name, field in random_start(model, grid).items()}


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("diffusion", DIFFUSIONS)
@pytest.mark.parametrize("shape", [(9,), (5, 6), (2, 4, 3)], ids=str)
def test_the_line_operators_add_up_to_the_kernels_stencil(diffusion, domain, shape):
    model, grid, initial = problem(diffusion, domain, shape)
    sol = rd.solve(model, initial, 0.001, grid=grid, method="euler", dt=0.001)
    before = np.array([sol[name][0] for name in "uv"])
    on_grid = ModelOnGrid(model, grid)
    rhs = np.zeros_like(before)
    sorted_terms = sort_diffusion(on_grid.geometry, on_grid.rhs)
    for group in sorted_terms.groups:
        fields = ["uv".index(name) for name in group]
        for axis in range(len(shape)):
            blocks = LineOperator(on_grid, group, sorted_terms.implicit, axis).blocks()
            near = [np.roll(before[fields], shift, axis + 1) for shift in (1, 0, -1)]
            rhs[fields] += np.einsum("...kij,kj...->i...", blocks, near)
    np.testing.assert_allclose(rhs, (final(sol) - before) / 0.001, atol=1e-11)


@every_pair(shape=[(2,), (40,), (19, 70), (5, 2, 9)], domain=DOMAINS, diffusion=DIFFUSIONS)
def test_the_three_methods_agree(diffusion, domain, shape):
    model, grid, initial = problem(diffusion, domain, shape, ("+ u - u^3 - v", "+ u/2 - v"))
    euler, adi, rkc = (
        final(rd.solve(model, initial, 0.5, grid=grid, **accurately(method, 1e-4)))
        for method in METHODS
    )
    np.testing.assert_allclose(adi, rkc, rtol=0, atol=1e-6)
    np.testing.assert_allclose(euler, rkc, rtol=0, atol=1e-4)


@every_pair(shape=[(33,), (19, 70), (6, 5, 9)], domain=DOMAINS, diffusion=DIFFUSIONS)
def test_adi_is_stable_far_past_the_explicit_limit(diffusion, domain, shape):
    model, grid, initial = problem(diffusion, domain, shape)
    dt = 20
    if len(shape) == 3 and (domain == "mask" or diffusion == "varying"):  # then there is a limit
        with pytest.raises(rd.ModelError, match="in 3D") as caught:
            rd.solve(model, initial, 1000, grid=grid, method="adi", dt=dt)
        dt = float(re.search(r"ADI, ([\d.]+),", str(caught.value))[1])
    runs = [
        final(rd.solve(model, initial, 500 * dt, grid=grid, method="adi", dt=dt, threads=threads))
        for threads in (1, 3)
    ]
    assert np.abs(runs[0]).max() < 0.5
    assert np.array_equal(*runs)


@pytest.mark.parametrize("shape", [(64,), (64, 64), (15, 15, 15)], ids=str)
@pytest.mark.parametrize("masked", [False, True])
def test_a_rough_initial_condition_does_not_ring(shape, masked):
    """Crank-Nicolson and Douglas would keep most of this checkerboard for hundreds of steps."""
    grid = rd.Grid(1, shape)
    if masked:
        grid = rd.Grid(1, shape, mask=sum((c - 0.5) ** 2 for c in grid.coords) < 0.2)
    initial = dict(u=np.indices(shape).sum(axis=0) % 2 + 1.0 * (grid.coords[0] < 0.5))
    options = dict(grid=grid, save_at=[0.01, 0.02, 0.03, 0.1])
    ours = rd.solve(HEAT, initial, 0.1, method="adi", dt=0.01, **options)
    exact = rd.solve(HEAT, initial, 0.1, method="rkc", rtol=1e-7, **options)
    np.testing.assert_allclose(ours["u"], exact["u"], atol=4e-3)


def test_complex_eigenvalues_against_the_matrix_exponential():
    model = rd.Model("u' = 0.1*laplace(u) - laplace(v); v' = laplace(u) + 0.1*laplace(v)")
    grid = rd.Grid((20, 20), (64, 64))
    mode = np.cos(np.pi * grid.coords[0] / 20) * np.cos(np.pi * grid.coords[1] / 20)
    k2 = 2 * (2 * 3.2 * np.sin(np.pi / 128)) ** 2
    exact = scipy.linalg.expm(-k2 * 50 * np.array([[0.1, -1], [1, 0.1]]))[:, 0, None, None] * mode
    sol = rd.solve(model, dict(u=mode, v=0 * mode - 1e-30), 50, grid=grid, rtol=1e-6)
    assert sol.stats.method == "adi"
    np.testing.assert_allclose(final(sol), exact, atol=1e-4)


@both
def test_the_error_follows_the_tolerance(method):
    model = rd.models.HollingTannerAllee(b=0.8, s=2)
    grid = rd.Grid(4, (40, 40))
    initial = rd.perturb(rd.analysis.coexistence(model), grid, seed=0)
    exact = rd.solve(model, initial, 30, grid=grid, method="rkc", rtol=1e-9).final["u"]
    for rtol in (1e-3, 1e-5, 1e-7):
        u = rd.solve(model, initial, 30, grid=grid, method=method, rtol=rtol).final["u"]
        assert 0.1 < np.abs(u - exact).max() / np.ptp(exact) / rtol ** (2 / 3) < 5


@pytest.mark.parametrize("method", ["adi", "rkc", "auto"])
@pytest.mark.parametrize("options", [{}, dict(atol=1e-6)], ids=["default", "atol"])
def test_a_pattern_grows_at_its_true_rate_from_tiny_noise(method, options):
    model = rd.models.LeslieGowerAllee()
    k = 0.45333
    grid = rd.Grid((2 * np.pi / k, 5), (64, 16))
    state = rd.analysis.coexistence(model)
    initial = rd.perturb(state, grid, amplitude=1e-10, seed=0)
    sol = rd.solve(model, initial, 1200, grid=grid, method=method, save_at=[400, 1200], **options)
    early, late = (sol["u"] - state["u"]).mean(axis=2) @ np.cos(k * grid.coords[0].ravel())
    assert np.log(late / early) / 800 == pytest.approx(0.012767, rel=5e-3)
    assert sol.stats.evaluations < 120_000 / 10


@pytest.mark.parametrize("method", METHODS)
def test_the_speed_of_a_fisher_front(method):
    """It tends to 2 - 3/(2t), with Ebert and van Saarloos's next term of (3/2)√π t^(-3/2)."""
    model = rd.Model("u' = laplace(u) + u*(1 - u)")
    grid = rd.Grid(520, 5200)
    options = dict(method=method, **(dict(dt=5e-4) if method == "euler" else dict(rtol=1e-6)))
    sol = rd.solve(
        model, dict(u="where(x < 5, 1, 0)"), 200, grid=grid, save_at=[150, 200], **options
    )
    early, late = sol["u"].sum(axis=1) * grid.cell_volume
    lag = 1.5 * np.log(200 / 150) + 3 * np.sqrt(np.pi) * (200**-0.5 - 150**-0.5)
    assert (late - early) / 50 == pytest.approx(2 - lag / 50, abs=3e-3)


def test_nonlinear_cross_diffusion_by_rkc_matches_euler():
    model = rd.models.AlleeCrossDiffusion(c3=100)
    grid = rd.Grid(32, (32, 32))
    initial = rd.perturb(dict(u=0.5, v=0.5), grid, amplitude=0.05, seed=0)
    euler = rd.solve(model, initial, 100, grid=grid, method="euler", dt=0.001)
    for options in (dict(rtol=1e-6), dict(dt=0.1)):
        sol = rd.solve(model, initial, 100, grid=grid, **options)
        assert sol.stats.method == "rkc"
        np.testing.assert_allclose(final(sol), final(euler), atol=2e-3 * np.ptp(final(euler)))


@pytest.mark.parametrize("options", [dict(dt=0.05), {}], ids=["fixed", "controlled"])
@both
def test_stiffness_that_grows_during_the_run(method, options):
    model = rd.Model("u' = 0.01*laplace(u^3) + u")
    grid = rd.Grid(1, (30, 30))
    initial = rd.perturb(dict(u=1), grid, amplitude=0.1, seed=0)
    sol = rd.solve(model, initial, 3, grid=grid, method=method, **options)
    np.testing.assert_allclose(sol.final["u"], initial["u"].mean() * np.exp(3), rtol=5e-3)


@both
def test_chemotaxis(method):
    model = rd.Model("u' = div(grad(u) - 4*u*grad(v)) + u*(1 - u); v' = laplace(v) + u - v")
    grid = rd.Grid(8, (24, 24))
    initial = random_start(model, grid)
    exact = final(rd.solve(model, initial, 5, grid=grid, method="euler", dt=1e-4))
    sol = rd.solve(model, initial, 5, grid=grid, method=method, rtol=1e-6)
    np.testing.assert_allclose(final(sol), exact, atol=1e-4)


@every_pair(shape=[(9000,), (70, 90), (9, 20, 33)], method=["adi", "rkc"], kernel=KERNELS)
def test_controlled_steps_have_the_same_bits_on_any_threads(method, shape, kernel):
    model = rd.Model("u' = laplace(u^2) + u*(1 - u - mean(v)); v' = 3*laplace(v) + u - v")
    grid = rd.Grid(shape, shape, boundary={"x": rd.Dirichlet(0.5)})
    options = dict(grid=grid, method=method)
    runs = [rd.solve(model, random_start(model, grid), 5, threads=n, **options) for n in (1, 2, 3)]
    assert all(np.array_equal(final(sol), final(runs[0])) for sol in runs)


@both
def test_frames_fall_on_their_times(method):
    times = [0, 1e-9, 0.33, 0.33 + 1e-12, 1]
    for options in ({}, dict(dt=0.1)):
        grid = rd.Grid(3, (3, 3))
        sol = rd.solve(
            rd.Model("u' = laplace(u) + 1"),
            dict(u=0),
            1,
            grid=grid,
            method=method,
            save_at=times,
            **options,
        )
        assert sol.t.tolist() == times
        np.testing.assert_allclose(sol["u"][:, 0, 0], times, rtol=1e-13)


@both
def test_a_forcing_that_switches_on_late_is_not_missed(method):
    model = rd.Model("u' = laplace(u) + where(500 < t < 500 + width, x, 0)", dict(width=20))
    options = dict(grid=rd.Grid(2, 8), method=method)
    assert rd.solve(model, dict(u=0), 1000, **options).final["u"] == pytest.approx(20, rel=1e-3)
    brief = rd.solve(model.with_params(width=1), dict(u=0), 1000, max_dt=0.5, **options)
    assert brief.final["u"] == pytest.approx(1, rel=1e-3)


@both
def test_a_blow_up_ends_near_its_time(method):
    initial = np.array([0.1, 1, 0.2])
    times = [0, 0.5, 0.9, 1.5]
    with pytest.raises(rd.SolverError, match=r"u .* in cell \(1,\).*without bound") as caught:
        rd.solve(
            rd.Model("u' = u^2"),
            dict(u=initial),
            2,
            grid=rd.Grid(3, 3),
            method=method,
            save_at=times,
        )
    assert caught.value.t == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(caught.value.solution["u"][:, 1], [1, 2, 10], rtol=0.03)


@both
@pytest.mark.parametrize(
    ("rhs", "advice"),
    [("sqrt(u - 2)", "root"), ("-1/u", "singular")],
)
@pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")
def test_a_run_that_cannot_go_on_says_why(method, rhs, advice):
    with pytest.raises(rd.SolverError, match=advice):
        rd.solve(rd.Model(f"u' = {rhs}"), dict(u=1), 5, grid=rd.Grid(2, 2), method=method)


@both
def test_a_power_of_a_density_that_starts_at_zero(method):
    model = rd.Model("u' = laplace(u) + max(u, 0)^1.5*(1 - u)")
    grid = rd.Grid(20, 200)
    initial = dict(u="where(x < 3, 1, 0)")
    exact = rd.solve(model, initial, 5, grid=grid, method="euler", dt=1e-4).final["u"]
    np.testing.assert_allclose(
        rd.solve(model, initial, 5, grid=grid, method=method).final["u"], exact, atol=2e-3
    )


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        (
            "u' = laplace(u*v); v' = laplace(u*v + v)",
            {},
            "nonlinear cross-diffusion. Use method='rkc'",
        ),
        ("u' = -laplace(laplace(u)); v' = 0", {}, "operator inside another. Use method='rkc'"),
        ("u' = tanh(laplace(u)); v' = 0", {}, "not linear.*'rkc'"),
        ("u' = laplace(u - 2*v); v' = laplace(2*u + v)", {}, "in 3D.*'rkc'"),
        ("u' = laplace(u) - 10*u; v' = 0", dict(dt=0.2), r"ADI, 0\.1333, .*reactions"),
        ("u' = laplace(u - v); v' = laplace(u + v)", dict(method="rkc", dt=1), "complex.*'adi'"),
        ("u' = 0; v' = 0", dict(dt=1, rtol=1e-3), "rtol would do nothing"),
        ("u' = 0; v' = 0", dict(rtol=0), "at least 1e-14"),
        ("u' = 0; v' = 0", dict(atol=dict(u=1)), "no value for v"),
        ("u' = t; v' = 0", dict(until_steady=True), "depends on t"),
    ],
)
def test_what_a_method_cannot_do_is_refused(text, options, advice):
    options = dict(grid=rd.Grid(3, (3, 3, 3)), method="adi") | options
    with pytest.raises(rd.ModelError, match=advice):
        rd.solve(rd.Model(text), dict(u=1, v=1), 1, **options)


@pytest.mark.parametrize(("cells", "chosen"), [(16, "rkc"), (256, "adi")])
def test_auto_turns_to_adi_on_fine_grids(cells, chosen):
    model = rd.models.LeslieGowerAllee()
    grid = rd.Grid(16, (cells, cells))
    assert rd.solve(model, dict(u=0.07, v=0.27), 50, grid=grid).stats.method == chosen


@pytest.mark.parametrize("method", METHODS)
def test_a_run_stops_at_its_steady_pattern_and_not_at_the_noise(method):
    model = rd.models.LeslieGowerAllee()
    grid = rd.Grid(14, 42)
    initial = rd.perturb(rd.analysis.coexistence(model), grid, amplitude=1e-9, seed=0)
    options = dict(grid=grid, method=method, dt=0.02 if method == "euler" else None)
    sol = rd.solve(model, initial, 1e6, until_steady=True, save_at=[0, 10, 9e5], **options)
    assert sol.is_steady
    assert sol.t.tolist() == [0, 10, sol.t_final]
    assert 1500 < sol.t_final < 10_000
    later = rd.solve(model, sol, 30_000, method="rkc", rtol=1e-7)
    assert np.ptp(sol.final["u"]) > 0.1
    np.testing.assert_allclose(final(sol), final(later), atol=1e-4)


@both
@pytest.mark.parametrize(
    ("text", "level"),
    [("u' = laplace(u) + u*(1 - u); v' = -v", 1), ("u' = laplace(u); v' = 0", 2e-9),
     ("u' = laplace(u) + v; v' = -u", None)],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")
def test_steady_states_that_are_uniform_and_cycles_that_are_not(method, text, level):
    initial = dict(u="1e-9*(1 + x)", v=1)
    grid = rd.Grid(2, 16)
    sol = rd.solve(rd.Model(text), initial, 500, grid=grid, method=method, until_steady=True)
    assert sol.is_steady == (level is not None) == (sol.t_final < 100)
    assert level is None or sol.final["u"] == pytest.approx(level, rel=1e-4, abs=0)


@both
@pytest.mark.parametrize("shape", [(200,), (50, 50), (12, 12, 12)], ids=str)
@pytest.mark.parametrize("level", [1, 1.1, 1.99e-7])
def test_rounding_noise_on_a_uniform_state_does_not_hold_the_steps_back(method, shape, level):
    model = rd.Model("u' = laplace(u) + (K - u)/100", dict(K=level))
    grid = rd.Grid(5, shape)
    initial = rd.perturb(dict(u=1.2 * level), grid, seed=0, relative=True)
    sol = rd.solve(model, initial, 1000, grid=grid, method=method)
    assert sol.stats.steps < 2000


@every_pair(
    shape=[(1,), (3,), (1001,), (1, 1), (1, 7), (7, 1), (2, 1001), (1001, 3), (1, 3, 1),
           (1, 17, 65)],
    domain=["zero_flux", "periodic", "dirichlet_robin"],
    diffusion=["cross", "varying"],
)  # fmt: skip
def test_grids_of_awkward_shapes(diffusion, domain, shape):
    model, grid, initial = problem(diffusion, domain, shape, ("- u^3", "+ u"))
    t_end = 0.1 if IS_THOROUGH or np.prod(shape) < 1000 else 0.02
    euler, adi, rkc = (
        final(rd.solve(model, initial, t_end, grid=grid, threads=3, **accurately(method, 2e-5)))
        for method in METHODS
    )
    np.testing.assert_allclose(adi, rkc, rtol=0, atol=1e-6)
    np.testing.assert_allclose(euler, rkc, rtol=0, atol=1e-4)


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize(
    "text", ["u' = 1e308; v' = div(u*grad(v))", "u' = 0; v' = 1e20*laplace(v)"]
)
def test_rkc_gives_up_on_stiffness_that_it_could_never_cross(text, dt):
    with pytest.raises(rd.SolverError, match="so stiff") as caught:
        rd.solve(rd.Model(text), {"u": 1, "v": 1}, 0.03, grid=rd.Grid(9, 3), method="rkc", dt=dt)
    assert caught.value.t == caught.value.solution.t_final < 0.011  # within the first step or two
