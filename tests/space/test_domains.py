"""Boundaries, masks, arrays and the other operators, with every method."""

import numpy as np
import pytest

import rdcore as rd
from tests.support import METHODS, accurately, euler, final, laplace, random_start

HEAT = rd.Model("u' = laplace(u)")
PAIR = rd.Model("u' = laplace(u); v' = laplace(v)")

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_each_species_has_its_own_conditions(method, kernel):
    grid = rd.Grid(1, 10, boundary={"u": {"x-": rd.Dirichlet(1)}, "v": {"x+": rd.Dirichlet(2)}})
    sol = rd.solve(PAIR, dict(u=0, v=0), 12, grid=grid, **accurately(method, 0.004))
    np.testing.assert_allclose(final(sol), [[1] * 10, [2] * 10], rtol=1e-7)


@every_method
@pytest.mark.parametrize("as_array", [False, True])
def test_the_flux_through_a_discontinuity_in_the_medium(method, as_array):
    grid = rd.Grid(1, 20, boundary={"x-": rd.Dirichlet(0), "x+": rd.Dirichlet(1)})
    (x,) = grid.coords
    model = rd.Model("D = where(x < 1/2, 1, 4); u' = div(D*grad(u))")
    if as_array:
        model = rd.Model("u' = div(D*grad(u))", dict(D=np.where(x < 0.5, 1, 4)))
    u = rd.solve(model, dict(u=0), 3, grid=grid, **accurately(method, 2e-4)).final["u"]
    np.testing.assert_allclose(u, np.where(x < 0.5, 1.6 * x, 0.8 + 0.4 * (x - 0.5)), atol=1e-7)


@every_method
def test_an_inflow_adds_exactly_its_mass(method):
    model = rd.Model("u' = D*laplace(u); inflow = g*y", dict(D=0.5, g=3))
    grid = rd.Grid((1, 2), (8, 9), boundary={"x-": rd.Neumann("inflow"), "y+": rd.Neumann(-1)})
    sol = rd.solve(model, dict(u=5), 2, grid=grid, **accurately(method, 0.005))
    assert sol.final["u"].sum() * grid.cell_volume == pytest.approx(
        10 + 2 * 0.5 * (6 - 1), rel=1e-12
    )


def test_one_species_periodic_and_one_not():
    grid = rd.Grid((9, 40), (9, 40), boundary={"u": "periodic", "v": {"x": "periodic"}})
    initial = random_start(PAIR, grid)

    def rhs(t, u, v):
        return laplace(u, grid, [0, 1]), laplace(v, grid, [0])

    expected = euler(rhs, initial.values(), 1e-4, 20_000)
    for method in METHODS:
        sol = rd.solve(PAIR, initial, 2, grid=grid, **accurately(method, 1e-4))
        np.testing.assert_allclose(final(sol), expected, atol=2e-5, err_msg=method)


def habitat(shape):
    return np.random.default_rng(1).random(shape) < 0.75


@every_method
@pytest.mark.parametrize("shape", [(60,), (21, 70), (6, 7, 33)], ids=str)
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_a_mask_conserves_mass_and_ignores_what_is_outside(method, shape, boundary):
    mask = habitat(shape)
    grid = rd.Grid(shape, shape, mask=mask, boundary=boundary)
    varied = np.where(mask, np.random.default_rng(2).uniform(0.5, 1, shape), np.nan)
    text = "u' = div(K*grad(u) - 0.2*u*grad(v)) - u/v*K; v' = laplace(K*v) + u/v*K"
    initial = {name: np.where(mask, 1 + varied, np.nan) for name in "uv"}
    options = dict(method=method, dt=0.1 if method == "euler" else None)
    sol = rd.solve(rd.Model(text, dict(K=varied)), initial, 5, grid=grid, **options)
    total = sol["u"] + sol["v"]
    assert total[1].sum() == pytest.approx(total[0].sum(), rel=1e-13)
    assert not total[:, ~mask].any()


@every_method
def test_a_rectangular_mask_is_a_smaller_grid(method):
    model = rd.Model("u' = laplace(u) + 0.1*dx(v) + u*(mean(v) - u); v' = 2*laplace(v) + u - v")
    inner = rd.Grid((10, 12), (10, 12))
    box = (slice(3, 13), slice(20, 32))
    mask = np.zeros((15, 40), dtype=bool)
    initial = random_start(model, inner)
    mask[box] = True
    padded = {name: np.pad(field, ((3, 2), (20, 8))) for name, field in initial.items()}
    options = accurately(method, 0.05)
    small = rd.solve(model, initial, 2, grid=inner, **options)
    large = rd.solve(model, padded, 2, grid=rd.Grid(mask.shape, mask.shape, mask=mask), **options)
    np.testing.assert_allclose(final(large)[:, *box], final(small), atol=2e-6)


@every_method
def test_islands_do_not_mix(method):
    grid = rd.Grid((8, 9), (8, 9), mask=np.arange(9)[None, :] != 4)
    sol = rd.solve(HEAT, dict(u="where(y < 4, x/4, 5)"), 200, grid=grid, **accurately(method, 0.2))
    np.testing.assert_allclose(sol.final["u"], [[1] * 4 + [0] + [5] * 4] * 8, atol=1e-7)


@pytest.mark.parametrize("shape", [(50,), (5, 40), (40, 5), (4, 35, 3)], ids=str)
def test_position_time_arrays_and_means_against_numpy(shape, kernel):
    grid = rd.Grid([n / 2 for n in shape], shape, origin=-1)
    x = grid.coords[0]
    last = grid.coords[-1]
    capacity = np.random.default_rng(0).uniform(1, 2, shape)
    name = "xyz"[len(shape) - 1]
    text = (
        f"u' = 0.1*laplace(u) + u*(mean(K) - u/K) + sin(x - t)*{name}/99 - mean((u - mean(u))^2*K)"
    )
    model = rd.Model(text, dict(K=capacity))

    def rhs(t, u):
        spread = np.mean((u - u.mean()) ** 2 * capacity)
        growth = u * (capacity.mean() - u / capacity) + np.sin(x - t) * last / 99
        return [0.1 * laplace(u, grid) + growth - spread]

    sol = rd.solve(model, dict(u="K + cos(x)/2"), 1, grid=grid, method="euler", dt=0.05)
    expected = euler(rhs, [capacity + np.cos(x) / 2], 0.05, 20)
    np.testing.assert_allclose(final(sol), expected, rtol=0, atol=1e-12)


def test_first_derivatives_along_each_axis():
    model = rd.Model("u' = 0; p' = dx(u); q' = dy(u); r' = dz(u + z)")
    grid = rd.Grid((1, 2, 3), (4, 40, 5))
    sol = rd.solve(
        model, dict(u="2*x - 3*y + 4*z", p=0, q=-1, r=0), 1, grid=grid, method="euler", dt=1
    )
    inside = final(sol)[1:, 1:-1, 1:-1, 1:-1].reshape(3, -1)
    np.testing.assert_allclose(inside, np.broadcast_to([[2], [-4], [5]], inside.shape), rtol=1e-12)


@every_method
def test_advection_against_a_zero_flux_boundary_keeps_its_mass(method):
    model = rd.Model("u' = laplace(u) - div(2*u*grad(x))")
    grid = rd.Grid(1, 50)
    u = rd.solve(model, dict(u=1), 3, grid=grid, **accurately(method, 1e-4)).final["u"]
    np.testing.assert_allclose(u, 2 * np.exp(2 * grid.coords[0]) / np.expm1(2), rtol=3e-4)


@every_method
def test_a_front_of_degenerate_diffusion_advances(method):
    """u = max(t - x, 0) solves u_t = (u u_x)_x."""
    grid = rd.Grid(2, 200, boundary={"x-": rd.Dirichlet("t")})
    options = dict(method=method, dt=2e-5 if method == "euler" else None)
    sol = rd.solve(rd.Model("u' = div(u*grad(u))"), dict(u=0), 1, grid=grid, **options)
    np.testing.assert_allclose(sol.final["u"], np.maximum(1 - grid.coords[0], 0), atol=0.006)


def test_a_variable_may_share_an_axis_name():
    model = rd.Model("x' = laplace(x); y' = laplace(y)")
    grid = rd.Grid(1, 4, boundary={"x": {"x": rd.Dirichlet(3)}})
    np.testing.assert_allclose(
        final(rd.solve(model, dict(x=1, y=1), 9, grid=grid))[:, 0], [3, 1], 1e-4
    )
    with pytest.raises(rd.ModelError, match="could be the variable or the axis"):
        rd.solve(model, dict(x=1, y=1), 1, grid=rd.Grid(1, 4, boundary={"x": "periodic"}))


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        (dict(boundary={"left": rd.Dirichlet(1)}), "neither a side of the grid nor a variable"),
        (dict(boundary={"U": rd.Dirichlet(1)}), "Did you mean 'u'"),
        (dict(boundary={"u": {"x_": rd.Dirichlet(1)}}), "no side 'x_'"),
        (dict(boundary={"z-": rd.Dirichlet(1)}), "2D grid has no side 'z-'"),
        (dict(boundary={"x-": "periodic"}), "only one side of x is periodic"),
        (dict(boundary={"x": "periodic", "x+": rd.Dirichlet(0)}), "contradict"),
        (dict(boundary={"x": "periodic", "u": "neumann"}), "mixes sides and variables"),
        (dict(boundary={"u": "periodic"}, text="laplace(u*v)"), "only some are periodic"),
        (dict(boundary=rd.Dirichlet("dx(v)")), "uses a spatial operator"),
        (dict(boundary=rd.Dirichlet("2t")), r"condition of u at x-: a product needs its"),
        (dict(boundary=rd.Robin(1, -0.5, 0)), "cannot be met on this grid"),
        (dict(boundary=0), "not a boundary condition"),
        (dict(mask=np.ones((4, 3))), "mask has shape .*transpose"),
        (dict(mask=np.zeros((3, 4))), "False everywhere"),
        (dict(mask=np.full((3, 4), 0.5)), "only True and False"),
        (dict(params=dict(K=np.ones(4)), text="K"), r"parameter K has shape \(4,\)"),
        (dict(params=dict(K=np.full((3, 4), np.nan)), text="K"), "parameter K is nan in cell"),
        (dict(initial="log(x - 1)"), r"initial condition of u is nan in cell \(0, 0\)"),
        (dict(initial="v"), "initial condition of u uses the variable v"),
        (dict(text="-laplace(u)"), r"ill-posed: .*real part -1\b"),
        (dict(text="div((x - 1)*grad(u))"), r"ill-posed in cell \(0, 0\)"),
        (dict(text="laplace(laplace(u))"), "ill-posed"),
    ],
)
def test_bad_domains(changes, advice):
    def attempt(text="laplace(u)", params=None, initial=1, **options):
        model = rd.Model(f"u' = {text}; v' = laplace(v)", params)
        rd.solve(model, dict(u=initial, v=1), 1, grid=rd.Grid((3, 4), (3, 4), **options))

    with pytest.raises(rd.ModelError, match=advice):
        attempt(**changes)


@pytest.mark.parametrize("d12", [0.8, 0.9])
def test_cross_diffusion_that_is_too_strong(d12):
    model = rd.models.RatioDependentCross(d12=d12)
    with pytest.raises(rd.ModelError, match=rf"ill-posed.*\[\[0.2 ?, {d12} ?\], \[0.05, 0.2 ?\]\]"):
        rd.solve(model, dict(u=0.5, v=0.1), 1, grid=rd.Grid(5, (8, 8)))


@pytest.mark.parametrize(
    "text",
    ["u' = 1e-14*laplace(u); v' = 1e3*laplace(v)",
     "u' = laplace(u) + 1e12*laplace(v); v' = laplace(v)",
     "u' = -laplace(u) - laplace(laplace(u)); v' = laplace(v)", "u' = laplace(v); v' = laplace(v)"],
)  # fmt: skip
def test_well_posed_models_of_unlike_scales_are_let_through(text):
    sol = rd.solve(rd.Model(text), dict(u=1, v=0), 1e-3, grid=rd.Grid(8, 8))
    np.testing.assert_allclose(sol.final["u"], 1)


@every_method
def test_a_density_that_goes_negative_gets_one_warning_and_is_not_clipped(method):
    model = rd.Model("u' = laplace(u) - cos(t); v' = -1")
    options = accurately(method, 0.001)
    with pytest.warns(rd.NegativeDensityWarning, match="u started non-negative.* -0.5") as caught:
        sol = rd.solve(
            model, dict(u=0.5, v=4), 9, grid=rd.Grid(3, 3), save_at=[np.pi, 9], **options
        )
    assert (len(caught), caught[0].filename) == (1, __file__)  # u is positive in both frames
    assert sol.final["v"] == pytest.approx(-5)


@every_method
def test_a_second_derivative_couples_neighbours(method):
    grid = rd.Grid((10, 4), (50, 8))
    options = accurately(method, 0.005)
    initial = dict(u=1.0 * (np.arange(50) == 20)[:, None] * (1 + grid.coords[1]))
    along_x = rd.solve(rd.Model("u' = dx(dx(u))"), initial, 1, grid=grid, **options).final["u"]
    in_1d = rd.solve(HEAT, dict(u=np.arange(50) == 20), 1, grid=rd.Grid(10, 50), **options)
    line = in_1d.final["u"]
    np.testing.assert_allclose(along_x, line[:, None] * (1 + grid.coords[1]), atol=1e-6)
    with pytest.raises(rd.ModelError, match=r"Euler, 0\.125,"):
        rd.solve(rd.Model("u' = dy(dy(u))"), initial, 1, grid=grid, method="euler", dt=0.13)


@pytest.mark.parametrize("shape", [(50,), (40, 3), (3, 40)], ids=str)
def test_advection_goes_round_a_periodic_axis(shape):
    grid = rd.Grid(1, shape, boundary="periodic")
    runs = [
        rd.solve(rd.Model(f"u' = laplace(u)/9 - {drift}"), dict(u="2 + sin(2*pi*x)"), 1, grid=grid)
        for drift in ("div(u*grad(x))", "dx(u)", "dx(x)*dx(u)")
    ]
    np.testing.assert_allclose([final(sol) for sol in runs], [final(runs[1])] * 3, rtol=1e-9)
