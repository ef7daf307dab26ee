"""drift is conservative, of second order, free of overshoot and positive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd

RING = rd.Grid(1, 50, boundary="periodic")
RIVER = {"x-": rd.Dirichlet(1), "x+": rd.Outflow()}
PULSE = {"u": "where(0.2 < x < 0.4, 1, 0)"}
METHODS = ["auto", "rk3", "rkc", "adi", "euler"]


def run(rhs, initial, t_end, grid, params=None, **options):
    return rd.solve(rd.Model(f"u' = {rhs}", params), initial, t_end, grid=grid, **options)


def assert_within_0_and_1(u, slack=1e-12):
    assert u.min() >= -slack
    assert u.max() <= 1 + slack


def order(error, cells):
    return np.log2(error(cells) / error(2 * cells))


@pytest.mark.parametrize("method", METHODS)
def test_a_pulse_keeps_its_mass_and_bounds_and_arrives(method):
    dt = 0.002 if method == "euler" else None
    sol = run("drift(u, 2)", PULSE, 0.2, RING, method=method, dt=dt, save_at=9)
    assert_within_0_and_1(sol["u"])
    assert_allclose(sol["u"].sum(axis=1), 10, rtol=1e-12)
    assert sol.final["u"] @ RING.coords[0] / 10 == pytest.approx(0.7, abs=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_river_stays_within_0_and_1_where_dx_reaches_2(method):
    grid = rd.Grid(1, 250, boundary={"x-": rd.Dirichlet(1), "x+": rd.Dirichlet(0)})
    options = dict(method=method, dt=1e-3 if method == "euler" else None, save_at=21)
    sol = run("0.001*laplace(u) + drift(u, 1)", {"u": 1}, 5, grid, **options)
    assert_within_0_and_1(sol["u"])
    assert_allclose(sol.final["u"][:240], 1, atol=1e-4)


@pytest.mark.parametrize(
    ("rhs", "exact"),
    [
        ("drift(u, -cos(t))", lambda x: np.exp(np.sin(2 * np.pi * (x + np.sin(0.5))))),
        ("drift(u, grad(x))", lambda x: np.exp(np.sin(2 * np.pi * (x - 0.5)))),
    ],
)
def test_second_order_on_a_ring(rhs, exact):
    def error(n):
        grid = rd.Grid(1, n, boundary="periodic")
        u = run(rhs, {"u": "exp(sin(2*pi*x))"}, 0.5, grid, rtol=1e-7).final["u"]
        return np.abs(u - exact(grid.coords[0])).mean()

    assert order(error, 80) > 1.9


@pytest.mark.parametrize(
    ("rhs", "exact"),
    [
        ("drift(u, 1 + x) - u", lambda x: (1 + x) ** -2),
        ("drift(u, u) - u", lambda x: 1 - x / 2),
        ("drift(u^2, exp(x))", lambda x: np.exp(-x / 2)),
    ],
)
def test_second_order_in_every_cell_of_a_river(rhs, exact):
    def error(n):
        grid = rd.Grid(1, n, boundary=RIVER)
        u = run(rhs, {"u": 1}, 8, grid, rtol=1e-7).final["u"]
        return np.abs(u - exact(grid.coords[0])).max()

    assert error(40) < 3e-4
    assert error(40) < 1e-7 or order(error, 40) > 1.8


@pytest.mark.parametrize(
    "rhs", ["-drift(u, -1)", "c*drift(u, -0.5)", "1 - (1 + drift(u, -grad(x)))"]
)
def test_a_minus_sign_outside_reverses_the_flow(rhs):
    u = run(f"{rhs} + 0*c", PULSE, 0.4, RING, dict(c=-2)).final["u"]
    assert_within_0_and_1(u)
    assert u @ RING.coords[0] / 10 == pytest.approx(0.7, abs=2e-3)


def test_a_point_where_the_flow_turns_round_is_no_barrier():
    """In the flow v = x a uniform state thins out as exp(-t). The middle cell has v = 0."""
    grid = rd.Grid(21, 21, origin=-10.5, boundary=rd.Outflow())
    u = run("drift(u, max(-20, x))", {"u": 1}, 1, grid, rtol=1e-7).final["u"]
    assert_allclose(u, np.exp(-1), rtol=1e-5)


@pytest.mark.parametrize("rhs", ["drift(u*(1 - u), 1)", "drift(u, 1 - u)"])
def test_a_crowd_jams_against_a_wall_without_passing_capacity(rhs):
    sol = run(rhs, PULSE, 3, rd.Grid(1, 50), save_at=13)
    assert_within_0_and_1(sol["u"])
    assert_allclose(sol.final["u"], np.arange(50) >= 40, atol=1e-4)


def test_a_jam_dissolves_in_a_fan():
    grid = rd.Grid(4, 200, origin=-2)
    u = run("drift(u*(1 - u), 1)", {"u": "where(x < 0, 1, 0)"}, 1, grid).final["u"]
    assert_allclose(u[60:140], (1 - grid.coords[0][60:140]) / 2, atol=0.01)


@pytest.mark.parametrize("velocity", ["3*grad(w)", "3*dx(w)", "grad(w) + grad(2*w)"])
def test_taxis_reaches_the_boltzmann_profile(velocity):
    model = rd.Model(f"u' = laplace(u) + drift(u, {velocity}); w' = 0")

    def error(n):
        grid = rd.Grid(1, n)
        u = rd.solve(model, {"u": 1, "w": "cos(pi*x)"}, 3, grid=grid, rtol=1e-6).final["u"]
        exact = np.exp(3 * np.cos(np.pi * grid.coords[0]))
        return np.abs(u / (exact / exact.mean()) - 1).max()

    assert order(error, 100) > 1.9


@pytest.mark.parametrize("method", ["auto", "rk3", "rkc", "adi"])
def test_strong_prey_taxis_stays_positive(method):
    model = rd.Model(
        "u' = 0.001*laplace(u) + drift(u, 5*grad(v)) + u*v - 0.3*u\n"
        "v' = 0.01*laplace(v) + v*(1 - v) - u*v"
    )
    initial = {**PULSE, "v": "exp(-50*(x - 0.6)^2)"}
    sol = rd.solve(model, initial, 3, grid=rd.Grid(1, 100), method=method, save_at=61)
    assert sol["u"].max() > 2
    assert sol["u"].min() > -1e-12


def test_rotation_on_a_disc_keeps_its_mass_and_turns_by_the_right_angle():
    box = rd.Grid((2, 2), (48, 48), origin=-1)
    x, y = box.coords
    grid = rd.Grid((2, 2), (48, 48), origin=-1, mask=x**2 + y**2 < 1)
    sol = run("drift(u, -y, x)", {"u": "where((x - 0.4)^2 + y^2 < 0.05, 1, 0)"}, 1, grid)
    first, u = sol["u"][0], sol.final["u"]
    assert_within_0_and_1(u)
    assert u.sum() == pytest.approx(first.sum(), rel=1e-12)
    assert np.sum(u * (x + 1j * y)) == pytest.approx(np.sum(first * x) * np.exp(1j), rel=5e-3)


def test_each_axis_in_three_dimensions_is_like_a_line():
    line = run("drift(u, -1)", PULSE, 0.3, rd.Grid(1, 20, boundary=rd.Outflow()), dt=0.01)
    for axis, name in enumerate("xyz"):
        shape = np.roll((20, 3, 2), axis).tolist()
        grid = rd.Grid((1, 1, 1), shape, boundary=rd.Outflow())
        initial = {"u": PULSE["u"].replace("x", name)}
        u = run(f"drift(u,{'0,' * axis}-1)", initial, 0.3, grid, dt=0.01).final["u"]
        assert_allclose(np.moveaxis(u, axis, 0)[:, 1, 1], line.final["u"], atol=1e-13)


@pytest.mark.parametrize("boundary", ["periodic", RIVER | {"y": "periodic"}])
def test_a_uniform_state_in_a_uniform_flow_stays_so_to_the_bit(boundary):
    grid = rd.Grid((1, 0.7), (13, 11), boundary=boundary)
    sol = run("drift(0.7*u, 0.3, -1.7) + 40*(u - 1)", {"u": 1}, 3, grid)
    assert_array_equal(sol.final["u"], 1)


def test_nothing_enters_by_an_outflow_and_nothing_diffuses_out():
    grid = rd.Grid(1, 20, boundary={"x-": rd.Outflow()})
    u = run("0.1*laplace(u) + drift(u, 1)", {"u": 1}, 1, grid).final["u"]
    assert u.sum() == pytest.approx(20, rel=1e-12)


def test_a_robin_condition_sets_the_total_flux():
    boundary = {"x-": rd.Robin(0.1, 0.05, 0.02), "x+": rd.Robin(-0.1, 0.05, 0)}
    grid = rd.Grid(10, 100, boundary=boundary)
    u = run("0.05*laplace(u) + drift(u, 0.1)", {"u": 1}, 20, grid).final["u"]
    assert u.sum() * grid.cell_volume == pytest.approx(10 + 0.02 * 20, rel=1e-10)


def test_each_variable_meets_its_own_boundary():
    """Both equations hold u*w, but the wall stops u alone."""
    model = rd.Model("u' = drift(u*w, 1); w' = drift(w, 1)")
    grid = rd.Grid(1, 20, boundary={"w": RIVER})
    sol = rd.solve(model, {"u": 1, "w": 1}, 1, grid=grid)
    assert sol.final["u"].sum() == pytest.approx(20, rel=1e-12)
    assert_array_equal(sol.final["w"], 1)


@pytest.mark.parametrize(
    "rhs",
    [
        "drift(u, open)",
        "drift(open*u, 1)",
        "drift(u, open, 0.3)",
        "drift(u, where(0.5 < x < 0.55, 0, 2 - u))",
        "drift(u, where(0.5 < x < 0.55, 0, 1 + mean(u)))",
        "drift(u, open*grad(x))",
        "drift(u, where(0.5 < x < 0.55 and t < 9, 0, 1 + t))",
    ],
)
def test_a_fence_holds_against_drift(rhs):
    grid = rd.Grid((1, 1), (20, 3), boundary={"y": "periodic"})
    u = run(f"{rhs}; open = where(0.5 < x < 0.55, 0, 1)", PULSE, 1, grid).final["u"]
    assert_array_equal(u[11:], 0)
    assert u[7:].sum() > 11


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("velocity", ["1", "where(t > 0.5, 1, 0)", "grad(x)"])
def test_a_step_past_the_cfl_limit_is_refused(method, velocity):
    with pytest.raises(rd.ModelError, match="past the stability limit"):
        run(f"drift(u, {velocity})", PULSE, 1, RING, method=method, dt=0.025)


def test_the_step_that_a_refusal_names_keeps_the_bounds():
    rhs = "0.01*laplace(u) + drift(u, 1)"
    with pytest.raises(rd.ModelError, match=r"0\.006666, which is set by drift"):
        run(rhs, PULSE, 1, RING, method="euler", dt=0.01)
    assert_within_0_and_1(run(rhs, PULSE, 1, RING, method="euler", dt=0.006666)["u"])


@pytest.mark.parametrize(
    ("rhs", "advice"),
    [
        ("drift(u)", "then its velocity"),
        ("drift(u, 1, 2, 3, 4)", "then its velocity"),
        ("drift(u, grad(u), 1)", "then its velocity"),
        ("drift(grad(u), 1)", "then its velocity"),
        ("drift(u, u > 1)", "comparison is not a number"),
        ("drift(u, 0,5)", "drift along y.*decimal points"),
    ],
)
def test_mistakes(rhs, advice):
    with pytest.raises(rd.ModelError, match=advice):
        run(rhs, PULSE, 1, RING)


def test_dx_warns_at_a_high_cell_peclet_number():
    grid = rd.Grid(1, 250, boundary={"x-": rd.Dirichlet(1), "x+": rd.Dirichlet(0)})
    with pytest.warns(rd.GridWarning, match=r"Péclet number.* is 4 .*500 cells.*drift\(u, v\)"):
        run("0.001*laplace(u) - dx(u)", {"u": 1}, 0.1, grid)
    run("0.001*laplace(u) - dx(u)", {"u": 1}, 0.1, rd.Grid(1, 500, boundary=grid.boundary))


@pytest.mark.parametrize(
    ("rhs", "expected"),
    [
        ("0.01*laplace(u) - dy(2*u)", r"is 10 along y.*100 cells.*drift\(u, 0, v\)"),
        ("0.01*laplace(u) - u*dy(u)", "is 5 along y"),  # the speed comes in from the boundary
        ("0.01*laplace(u) - where(t > 0.05, 3, 0)*dx(u)", "is 30 along x"),
        ("dx(dx(u)) + 0.01*dy(dy(u)) - dy(u)", "is 5 along y"),
    ],
)
@pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")
def test_the_warning_names_the_axis(rhs, expected):
    grid = rd.Grid((1, 1), (10, 20), boundary={"y-": rd.Dirichlet(1)})
    with pytest.warns(rd.GridWarning, match=expected):
        run(rhs, {"u": 0}, 0.1, grid)


@pytest.mark.parametrize("method", ["auto", "rkc", "imex"])
def test_a_root_drifts_into_empty_cells(method):
    """The inflow spreads as the fan u = (t/2x)². From a jump, the order is one."""
    errors = []
    for cells in (50, 200):
        grid = rd.Grid(1, cells, boundary=RIVER)
        u = run("drift(sqrt(u), 1)", {"u": 0}, 0.4, grid, method=method).final["u"]
        errors.append(np.abs(u - np.minimum(1, (0.2 / grid.coords[0]) ** 2)).mean())
    assert errors[1] < min(0.005, errors[0] / 3)


@pytest.mark.parametrize("method", ["auto", "rkc", "imex"])
def test_a_root_empties_the_cells_behind_it(method):
    """The rear of the pulse is a shock of speed one."""
    grid = rd.Grid(1, 50)
    u = run("drift(u^0.5, 1)", {"u": "where(x < 0.3, 1, 0)"}, 0.3, grid, method=method).final["u"]
    assert np.abs(u[:12]).max() < 1e-4
    assert u[16] == pytest.approx(1, abs=0.1)
    assert u.sum() == pytest.approx(15, rel=1e-12)


@pytest.mark.parametrize("method", ["euler", "rkc"])
def test_a_taxis_that_outgrows_a_fixed_step_warns(method):
    """The speed is t, so a step of 0.001 on cells of 0.02 is too long from t = 10 or 15."""
    model = rd.Model("u' = drift(u, grad(w)); w' = x")
    options = dict(grid=rd.Grid(1, 50), method=method, dt=1e-3, save_at=2)
    rd.solve(model, {"u": 1, "w": 0}, 9.9, **options)
    with pytest.warns(rd.GridWarning, match="too fast for dt = 0.001"):
        rd.solve(model, {"u": 1, "w": 0}, 16, **options)


def test_a_whole_power_given_as_a_parameter_keeps_negative_values():
    """Burgers' equation from u = x - 1/2 has the solution u = (x - 1/2)/(1 + t)."""
    grid = rd.Grid(1, 50, boundary=rd.Outflow())
    u = run("drift(u^m, 0.5)", {"u": "x - 0.5"}, 1, grid, {"m": 2}).final["u"]
    assert_allclose(u[5:-5], (grid.coords[0][5:-5] - 0.5) / 2, atol=2e-3)


def test_a_stability_map_with_taxis():
    """Patterns start at c = (1 + √D)²."""
    model = rd.Model(
        "u' = D*laplace(u) + drift(u, c*grad(v)) + u*(1 - u); v' = laplace(v) + u - v",
        dict(D=1, c=1),
    )
    region = rd.analysis.stability_map(model, {"D": [1, 4], "c": [3.9, 4.1, 8.9, 9.1]}).region
    assert (region == "turing").tolist() == [[0, 1, 1, 1], [0, 0, 0, 1]]
