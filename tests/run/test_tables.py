"""Runs of models with tables, against closed forms and SciPy."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

import rdcore as rd
from rdcore._compile import jit
from tests.test_table import AT, VALUES, interpolant

KINDS = ["linear", "step", "cubic"]
LINE = rd.Grid(1, 11)
RAIN = rd.Table(AT, VALUES)
ONE = rd.Table([0, 1], [1, 1])


def area(kind, at=AT, values=VALUES):
    if kind == "cubic":
        return PchipInterpolator(at, values).integrate(at[0], at[-1])
    return np.diff(at) @ (values[:-1] if kind == "step" else (values[:-1] + values[1:]) / 2)


def final(text, t_end, start=0, *, tables=None, impulses=(), noise=None, **options):
    model = rd.Model(text, tables or dict(rain=RAIN, one=ONE), impulses=impulses, noise=noise)
    return rd.solve(model, dict.fromkeys(model.variables, start), t_end, **options).final["u"]


@pytest.mark.parametrize("kernel", ["auto", "baseline", "evaluator"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kernel_reads_the_values(kind, kernel, monkeypatch):
    """One step of a map gives the table's value, of the state and of maps in time."""
    monkeypatch.setenv("RDCORE_KERNEL", kernel)
    for at in (AT, np.linspace(0, 7, 6)):
        u = np.concatenate([at, np.linspace(0, 7, 31)])
        options = dict(grid=rd.Grid(1, len(u)))
        expected = interpolant(kind, at, VALUES)(u)
        found = final(
            "u[n+1] = f(u[n])", 1, u, tables=dict(f=rd.Table(at, VALUES, kind=kind)), **options
        )
        assert_allclose(found, expected, atol=1e-13)
        maps = dict(f=rd.Table(at, VALUES[:, None] * u, kind=kind, period=8))
        found = final("u[n+1] = f(u[n])", 1, 16.25, tables=maps, **options)
        wrapped = interpolant(kind, np.append(at[-1] - 8, at), np.append(VALUES[-1], VALUES))
        assert_allclose(found, wrapped(0.25) * u, atol=1e-13)


@pytest.mark.parametrize("method", ["dop853", "rosenbrock"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_response_to_measured_forcing_agrees_with_scipy(kind, method):
    levels, rates = np.array([0, 1.5, 4, 9]), np.array([0.1, 1, 0.3, 0.2])
    tables = dict(temp=rd.Table(AT, VALUES, kind=kind), g=rd.Table(levels, rates, kind="cubic"))
    temp, g = interpolant(kind, AT, VALUES), PchipInterpolator(levels, rates)
    u = [0.5]
    for a, b in itertools.pairwise(AT):
        span = (a, b - 1e-13)
        u = solve_ivp(lambda t, u: g(temp(t)) - u * g(u), span, u, rtol=1e-11, atol=0).y[:, -1]
    found = final("u' = g(temp(t)) - u*g(u)", 7, 0.5, tables=tables, method=method)
    assert found == pytest.approx(u[0], rel=2e-8)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("u' = rain(t)", {}),
        ("u' = rain(t)", dict(method="euler", dt=7)),
        ("u' = rain(t)", dict(grid=LINE)),
        ("u' = rain(s); s' = 1", {}),
        ("u' = where(rain(t) > 0.5, 1, 0)", {}),
        ("u' = 0", dict(impulses=rd.Impulse({"u": "u + 1"}, when="rain(t) > 0.5"))),
        ("u' = 0; s' = 1", dict(impulses=rd.Impulse({"u": "u + 1"}, when="rain(s) > 0.5"))),
    ],
)
@pytest.mark.parametrize("kind", ["linear", "step"])
def test_one_wet_day_in_thirty_years_is_found(kind, text, options):
    days = np.arange(10958)
    rain = rd.Table(days, days == 7001, kind=kind)
    assert_allclose(final(text, days[-1], tables=dict(rain=rain), **options), 1, atol=1e-8)


@pytest.mark.parametrize("kind", ["linear", "step"])
def test_a_wet_day_that_travels_is_found_in_every_cell(kind):
    """Its edges are not located, so the error is that of a few steps at the tolerance."""
    days = np.arange(-30, 1000)
    tables = dict(rain=rd.Table(days, days == 701, kind=kind))
    assert_allclose(final("u' = rain(t - 30*x)", 999, tables=tables, grid=LINE), 1, atol=1e-3)


def test_a_condition_on_a_grid_sees_one_wet_day():
    days = np.arange(1000)
    tables = dict(rain=rd.Table(days, days == 701))
    count = rd.Impulse({"u": "u + 1"}, when="rain(t) > 0.5")
    assert_array_equal(final("u' = 0", 999, tables=tables, impulses=count, grid=LINE), 1)


@pytest.mark.parametrize("call", ["rain(t)", "rain(t + 0.001)"])
def test_the_points_of_every_period_are_found(call):
    rain = rd.Table([0.3, 0.3001, 0.3002], [0, 1e4, 0], period=0.7)
    assert final(f"u' = {call}", 700, t0=-7, tables=dict(rain=rain)) == pytest.approx(1010)
    with pytest.raises(rd.ModelError, match="over 20,000,000 points"):
        final("u' = rain(t)", 1e9, tables=dict(rain=rain))


@pytest.mark.parametrize("kind", KINDS)
def test_a_state_meets_every_piece_however_narrow(kind):
    generator = np.random.default_rng(1)
    for _ in range(40):
        widths = np.append(10 ** generator.uniform(-6, 1, generator.integers(3, 12)), 5)
        at = np.append(0, np.cumsum(widths))
        wider = np.maximum(widths[1:], widths[:-1])
        values = np.pad((wider < 0.01) / wider, 1)  # spikes of about unit area
        found = final("u' = f(s); s' = 1", at[-1], tables=dict(f=rd.Table(at, values, kind=kind)))
        assert found == pytest.approx(area(kind, at, values), abs=1e-8)


@pytest.mark.parametrize("kind", ["linear", "step"])
@pytest.mark.parametrize("method", ["auto", "adi", "imex", "spectral"])
def test_maps_change_in_time(kind, method):
    grid = rd.Grid((3, 2), (6, 4))
    x, y = grid.coords
    shape = 2 + np.cos(np.pi * x / 3) * np.cos(np.pi * y / 2)
    tables = dict(rain=rd.Table(AT, VALUES[:, None, None] * shape, kind=kind))
    found = final("u' = 1e-12*laplace(u) + rain(t)", 7, tables=tables, grid=grid, method=method)
    assert_allclose(found, area(kind) * shape, rtol=1e-8)


def test_maps_are_refined_for_accuracy():
    grid = rd.Grid(np.pi, 24)
    wave = np.cos(grid.coords[0])
    tables = dict(rain=rd.Table([0, 2], [0 * wave, 2 * wave]))  # t cos x
    found = final("u' = laplace(u) + rain(t)", 2, 5, tables=tables, grid=grid, accuracy=1e-4)
    assert_allclose(found, 5 + (1 + np.exp(-2)) * wave, atol=3e-4)


def test_maps_are_placed_by_their_names_and_may_lack_cells_outside_a_mask():
    values = np.arange(12.0).reshape(2, 2, 3)
    values[:, 0, 0] = np.nan
    days = np.array(["2020-01-01", "2020-01-03"], "datetime64[ns]")
    cube = xr.DataArray(values, dict(time=days, y=[1.5, 0.5], x=[0.5, 1.5, 2.5]))
    expected = np.nan_to_num(values.sum(axis=0)[::-1].T)
    grid = rd.Grid((3, 2), (3, 2), mask=expected > 0)
    for rain in (rd.Table(cube), rd.Table(cube.T), rd.Table([0, 2], list(cube))):
        assert_allclose(final("u' = rain(t)", 2, tables=dict(rain=rain), grid=grid), expected)
    with pytest.raises(rd.ModelError, match=r"map of rain at 0 is nan in cell \(0, 1\)"):
        final("u' = rain(t)", 2, tables=dict(rain=rain), grid=rd.Grid((3, 2), (3, 2)))
    with pytest.raises(rd.ModelError, match="holds maps and so needs a grid"):
        final("u' = rain(t)", 2, tables=dict(rain=rain))
    with pytest.raises(rd.ModelError, match=r"Each map of the table rain has shape \(2, 3\)"):
        final("u' = rain(t)", 2, tables=dict(rain=rd.Table([0, 2], values)), grid=grid)


def test_boundaries_starts_and_histories_take_tables():
    inflow = rd.Grid(1, 11, boundary={"x-": rd.Neumann("rain(t)")})
    found = final("u' = laplace(u)", 7, "rain(7*x)", grid=inflow, rtol=1e-7)
    start = np.interp(7 * inflow.coords[0], AT, VALUES).mean()
    assert found.mean() == pytest.approx(start + area("linear"), rel=1e-6)
    assert final("u' = u(t - 7)", 7, "rain(t + 7)") == pytest.approx(0.5 + area("linear"), rel=1e-7)
    assert final("u' = integral(rain(s)*v(t - s), s, 0, 7); v' = 0", 1, 1) == pytest.approx(
        1 + area("linear"), rel=1e-5
    )


def test_noise_takes_a_table():
    model = rd.Model("u' = 0", dict(f=rd.Table(AT, VALUES, kind="step")), noise={"u": "f(t)"})
    paths = rd.analysis.ensemble(model, {"u": 0}, 7, 20000, dt=0.25, seed=0).final["u"]
    assert paths.var() == pytest.approx(area("step", AT, VALUES**2), rel=0.04)
    found = final("u' = 0", 7, 0.01, noise={"u": "rain(t)*sqrt(u)"}, dt=0.01, seed=0)
    assert found == 0  # it is absorbed


@pytest.mark.parametrize("grid", [None, LINE])
def test_a_dose_for_each_date(grid):
    dosing = rd.Impulse({"u": "u + rain(t)"}, at="rain")
    model = rd.Model("u' = -u", dict(rain=ONE), impulses=dosing).with_params(rain=RAIN)
    found = rd.solve(model, {"u": 0}, 9, grid=grid, rtol=1e-9).final["u"]
    assert_allclose(found, VALUES @ np.exp(AT - 9), rtol=1e-5)
    # 3*0.7 is less than 2.1.
    doses = dict(dose=rd.Table(np.round(0.7 * np.arange(101), 1), np.arange(101), kind="step"))
    regular = rd.Impulse({"u": "u + dose(t)"}, every=0.7)
    assert_allclose(final("u' = 0", 70, tables=doses, impulses=regular, grid=grid), 5050)
    assert_allclose(
        final("u[n+1] = u[n] + rain(n)", 8, grid=grid), np.interp(range(8), AT, VALUES).sum()
    )
    with pytest.raises(rd.ModelError, match="repeat without end"):
        model.with_params(rain=rd.Table(AT, VALUES, period=9))
    with pytest.raises(rd.ModelError, match="give its name"):
        rd.Impulse({}, at=RAIN)


@pytest.mark.parametrize("grid", [None, LINE])
def test_another_table_compiles_nothing(grid):
    model = rd.Model("u' = rain(t) - 0*g(u)", dict(rain=RAIN, g=ONE))
    rd.solve(model, {"u": 0}, 7, grid=grid)
    before = jit.make_kernel.cache_info()
    longer = rd.Table(np.arange(99), np.arange(99))
    found = rd.solve(model.with_params(rain=longer), {"u": 0}, 98, grid=grid).final["u"]
    assert jit.make_kernel.cache_info() == before
    assert_allclose(found, 98**2 / 2)


def test_a_sweep_over_tables_is_stored(tmp_path):
    model = rd.Model("u' = rain(t)", dict(rain=RAIN))
    tables = [rd.Table(AT, VALUES, kind=kind) for kind in KINDS]
    for _ in range(2):
        result = rd.sweep(model, {"u": 0}, 7, {"rain": tables}, store=tmp_path / "sweep")
        assert_allclose(result.final["u"], list(map(area, KINDS)))
        assert result.over["rain"].tolist() == [0, 1, 2]
    with pytest.raises(rd.StoreError, match="over"):
        rd.sweep(model, {"u": 0}, 7, {"rain": tables[::-1]}, store=tmp_path / "sweep")
    with pytest.raises(rd.ModelError, match="only another"):
        rd.sweep(model, {"u": 0}, 7, {"rain": [1, 2]})


def test_tables_are_saved_and_loaded(tmp_path):
    days = np.datetime64("2020-01-01") + np.arange(3)
    maps = rd.Table(days, np.arange(33).reshape(3, 11), kind="cubic", period=4)
    model = rd.Model("u' = a(t) + b(t)", dict(a=maps, b=RAIN))
    first = rd.solve(model, {"u": 0}, 3, grid=LINE)
    first.save(tmp_path / "run")
    loaded = rd.load(tmp_path / "run")
    assert loaded.model.params == model.params
    assert xr.open_zarr(tmp_path / "run").attrs["rdcore_format"] == 2
    assert_array_equal(*(rd.solve(sol.model, sol, 7).final["u"] for sol in (first, loaded)))


@pytest.mark.parametrize("grid", [None, LINE])
@pytest.mark.parametrize(
    ("text", "t_end", "options", "message"),
    [
        ("u' = rain(t)", 7.001, {}, r"covers 0 to 7, but rain\(t\) needs its value at 7.001\."),
        ("u' = rain(t - 1)", 2, {}, r"at -1 when t = 0\. .* rain\(max\(t - 1, 0\)\)"),
        ("u' = one(rain(t))", 7, {}, "at 9 when t = 0.51"),
        ("u' = one(u)", 2, {}, r"one\(u\) needs its value at 1.001 when t = 1.001"),
        ("u' = one(u)", 2, dict(dt=0.15), r"at (1\.[01]\d+) when t = \1"),
        ("u' = one(u)", 2, dict(dt=0.15, method="euler"), "at 1.05 when t = 1.05"),
        ("u' = one(u)/1000", 5, dict(start=0.9999), "at 1.001 when t = 1.1"),
        ("u' = one(u(t - 1))", 5, {}, "soon after t = 2.001"),
        ("u' = where(one(u) > 0, 1, 2)", 2, {}, r"one\(u\) needs"),
        ("u' = -u(t - 2)", 1, dict(start="rain(t)"), "at -2"),
        ("u' = 0", 1, dict(start="one(2)"), "at 2"),
        ("u' = 0", 9, dict(impulses=rd.Impulse({"u": "rain(t)"}, every=4)), "at 8"),
        ("u[n+1] = u[n] + one(u[n])", 5, {}, "at 2 when t = 2"),
    ],
)
def test_a_run_that_leaves_a_table_is_told_where(text, t_end, options, message, grid):
    with pytest.raises(rd.ModelError, match=message):
        final(text, t_end, grid=grid, **options)


def test_leaving_a_table_names_the_cell_and_keeps_the_frames():
    with pytest.raises(rd.ModelError, match=r"in cell \(10,\)") as caught:
        final("u' = x*one(u)", 2, grid=LINE, save_at=5)
    assert caught.value.solution.t.tolist() == [0, 0.5, 1]
    with pytest.raises(rd.ModelError, match=r"one\(2\*x\) needs its value at 1.909\d+ in cell"):
        final("u' = one(2*x)", 2, grid=LINE)
    with pytest.raises(rd.ModelError, match="needs its value at 8"):
        final("u' = integral(rain(s)*u(t - s), s, 0, 8)", 2)


def test_a_run_may_be_kept_from_the_ends_of_a_table_or_tend_to_them():
    assert final("u' = where(t < 7, rain(t), 0)", 9) == pytest.approx(area("linear"))
    assert final("u' = rain(min(t, 7))", 9) == pytest.approx(area("linear") + 1)
    stop = rd.Impulse({}, when="u > 3", terminal=True)
    assert final("u' = rain(t)", 99, impulses=stop) == pytest.approx(3)
    hump = dict(g=rd.Table([0, 0.3, 1], [0, 0.2, 0]))
    start = "where(x < 0.2, 1, 0)"
    found = final("u' = laplace(u)/1e4 + g(u)", 200, start, tables=hump, grid=rd.Grid(1, 100))
    assert_allclose(found, 1)


@pytest.mark.parametrize("grid", [None, LINE])
def test_a_slow_approach_to_where_the_equations_end_fails_soon(grid):
    with pytest.raises(rd.SolverError, match=r"at t = 0\.09999") as caught:
        final("u' = 0.001 + 1e-9*sqrt(1 - u)", 5, 0.9999, grid=grid)
    assert caught.value.solution.stats.steps < 5000


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 3)])
@pytest.mark.parametrize(
    "parts",
    [
        dict(impulses=rd.Impulse({"u": "u + where(g(u) > 1, 1, 0)"}, every=2)),
        dict(impulses=rd.Impulse({"u": "u + heaviside(g(t))"}, every=2)),
        dict(impulses=rd.Impulse({"u": "0"}, every="g(2)")),
        dict(noise={"u": "where(g(u) > 1, 0.01, 0)"}),
    ],
)
def test_no_part_of_a_model_takes_a_value_outside_a_table_for_false(parts, grid):
    with pytest.raises(rd.ModelError, match="table g covers 0 to 1"):
        model = rd.Model("u' = 1", dict(g=rd.Table([0, 1], [0, 2])), **parts)
        rd.solve(model, {"u": 0}, 3, grid=grid, dt=0.01 if model.noise else None)


def test_a_definition_that_compares_a_table_ends_with_it():
    text = "warm = g(t) > 1; early = where(t <= 1, heaviside(g(t) - 1), 7); u' = 1"
    sol = rd.solve(rd.Model(text, dict(g=rd.Table([0, 1], [0, 2]))), {"u": 0}, 2, save_at=3)
    assert sol["early"].tolist() == [0, 1, 7]
    with pytest.warns(RuntimeWarning, match="warm is nan at t = 2"):
        assert sol["warm"] == pytest.approx([0, 1, np.nan], nan_ok=True)
