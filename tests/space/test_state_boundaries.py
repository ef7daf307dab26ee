"""Boundary conditions that use the variables, mean and total."""

import numpy as np
import pytest
import zarr
from scipy.optimize import brentq

import rdcore as rd

METHODS = ["euler", "rkc", "adi", "imex", "rk3", "auto"]


def steps(method, dt):
    return dict(method=method, dt=dt) if method == "euler" else dict(method=method, rtol=1e-6)


# McKendrick-von Foerster, with x for age. Euler-Lotka: ∫ b x exp(-(r + m) x) dx = 1 up to age 4.
AGES = rd.Model("births = total(b*x*n); n' = drift(n, 1) - m*n", dict(b=1.5, m=0.4))
LOTKA = brentq(lambda s: 1.5 * (1 - (1 + 4 * s) * np.exp(-4 * s)) / s**2 - 1, 0.1, 5) - 0.4


def ages(cells):
    return rd.Grid(4, cells, boundary={"x-": rd.Dirichlet("births"), "x+": rd.Outflow()})


@pytest.mark.parametrize("method", METHODS)
def test_births_at_age_zero_give_the_root_of_euler_lotka(method):
    sol = rd.solve(AGES, {"n": 1}, 13, grid=ages(80), save_at=[12, 13], **steps(method, 1e-3))
    assert np.log(sol["n"][1].sum() / sol["n"][0].sum()) == pytest.approx(LOTKA, abs=1e-3)


def test_invasion_finds_that_root_at_second_order():
    with pytest.raises(rd.ModelError, match="exceed all that its equation gains"):
        rd.analysis.invasion(AGES, "n", grid=ages(50), births="births")
    errors = [rd.analysis.invasion(AGES, "n", grid=ages(n)).growth_rate - LOTKA for n in (50, 100)]
    assert abs(errors[1]) < 3e-4
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_a_steady_age_distribution_and_its_threshold():
    """With births b N/(1 + N), the total is N = b (1 - exp(-4 m))/m - 1."""
    model = rd.Model("N = total(n); births = b*N/(1 + N); n' = drift(n, 1) - n/2", dict(b=2))
    lifetime = 2 * (1 - np.exp(-2))
    state = rd.analysis.steady_state(model, {"n": "exp(-x/2)"}, ages(100))
    assert state.stable
    assert state["n"].sum() * 0.04 == pytest.approx(2 * lifetime - 1, rel=2e-4)
    branch = rd.analysis.continuation(model, "b", (0.3, 1), {"n": 0}, grid=ages(100))
    assert branch.bifurcations[0].value == pytest.approx(1 / lifetime, rel=2e-4)


def membrane(cells, side="x+", mask=None):
    boundary = {"u": {side: rd.Neumann("k*(v - u)")}, "v": {side: rd.Neumann("k*(u - v)/4")}}
    return rd.Grid(np.ones(np.size(cells)), cells, boundary=boundary, mask=mask)


COMPARTMENTS = rd.Model("u' = laplace(u); v' = 4*laplace(v)", dict(k=3))
# The mode u = cos(q x), v = -c cos(q x/2) decays at the rate q².
Q = brentq(lambda q: q - 3 / np.tan(q) - 1.5 / np.tan(q / 2), 0.1, 3.1)


def test_exchange_across_a_membrane_is_of_second_order():
    start = {"u": 1, "v": 0}
    states = [rd.analysis.steady_state(COMPARTMENTS, start, membrane(n)) for n in (20, 40)]
    np.testing.assert_allclose([states[0]["u"], states[0]["v"]], 0.5)
    errors = [state.eigenvalues[0].real + Q**2 for state in states]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [3, 1e4])
def test_exchange_conserves_mass_however_fast(method, k):
    x, y = rd.Grid((1, 1), 12).coords
    grid = membrane((12, 12), "mask", np.hypot(x - 0.5, y - 0.5) > 0.3)
    model = rd.Model(COMPARTMENTS.equations, dict(k=k))
    sol = rd.solve(model, {"u": "2*x", "v": 0}, 3, grid=grid, **steps(method, 4e-4))
    assert sol.final["u"].sum() + sol.final["v"].sum() == pytest.approx(grid.mask.sum(), rel=1e-11)
    np.testing.assert_allclose(sol.final["v"][grid.mask], 0.5, atol=1e-3)


@pytest.mark.parametrize(
    "condition", [rd.Neumann("-2*u^2"), rd.Robin("2*u", 1, 0), rd.Robin(0, "1/u", "-2*u")]
)
def test_a_nonlinear_condition_is_of_second_order(condition):
    """u = exp(-x) solves u'' = u, and meets each of these conditions where it is 1/2."""
    model = rd.Model("u' = laplace(u) - u")
    errors = []
    for cells in (20, 40):
        grid = rd.Grid(np.log(2), cells, boundary={"x-": rd.Dirichlet(1), "x+": condition})
        state = rd.analysis.steady_state(model, {"u": 1}, grid)
        errors.append(np.abs(state["u"] - np.exp(-grid.coords[0])).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_what_flows_out_and_is_fed_back_is_conserved():
    """Walkers who go right or left, and turn round at the ends."""
    boundary = {
        "right": {"x-": rd.Dirichlet("left"), "x+": rd.Outflow()},
        "left": {"x+": rd.Dirichlet("right"), "x-": rd.Outflow()},
    }
    model = rd.Model(
        "right' = drift(right, 1) + left - right; left' = drift(left, -1) + right - left"
    )
    start = {"right": "2*sin(pi*x)^2", "left": 0}
    final = rd.solve(model, start, 1.7, grid=rd.Grid(1, 25, boundary=boundary)).final
    assert np.mean(final["right"] + final["left"]) == pytest.approx(1, rel=1e-12)


def test_a_switch_in_a_condition_holds_the_state_at_its_threshold():
    grid = rd.Grid(1, 20, boundary={"x-": rd.Neumann("where(mean(u) < 1, 1, 0)")})
    sol = rd.solve(rd.Model("u' = laplace(u) - u/4"), {"u": 0}, 9, grid=grid)
    exact = np.cosh((1 - grid.coords[0]) / 2) / (2 * np.sinh(0.5))
    np.testing.assert_allclose(sol.final["u"], exact, rtol=3e-3)
    assert sol.stats.steps < 1e6


def test_adi_keeps_its_order_with_a_mean_on_the_boundary():
    mask = np.add.outer(np.arange(8), np.arange(8)) < 10
    grid = rd.Grid((1, 1), 8, mask=mask, boundary={"mask": rd.Dirichlet("2*mean(u)")})
    model = rd.Model("u' = 0.1*laplace(u)")

    def final(**options):
        return rd.solve(model, {"u": 1}, 1, grid=grid, **options).final["u"]

    exact = final(method="rk3", rtol=1e-10)
    errors = [np.abs(final(method="adi", dt=dt) - exact).max() for dt in (2e-3, 1e-3)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_the_limit_of_euler_counts_the_feedback():
    grid = rd.Grid(1, 10, boundary={"x-": rd.Dirichlet("-60*total(u)")})
    model = rd.Model("u' = laplace(u)")
    with pytest.raises(rd.ModelError, match="stability limit") as refusal:
        rd.solve(model, {"u": "x"}, 1, grid=grid, method="euler", dt=0.005)
    limit = float(str(refusal.value).split("Euler, ")[1].split(",")[0])
    matrix = 100 * (np.eye(10, k=1) + np.eye(10, k=-1) - np.diag([3, *[2] * 8, 1]))
    matrix[0] -= 2 * 100 * 60 * 0.1
    exact = 2 / np.abs(np.linalg.eigvals(matrix)).max()
    assert 0.8 * exact < limit <= exact


def test_accuracy_and_stores(tmp_path):
    mode = {"u": f"cos({Q}*x)", "v": f"{-np.sin(Q) / 2 / np.sin(Q / 2)}*cos({Q / 2}*x)"}
    grid = membrane(8)
    sol = rd.solve(COMPARTMENTS, mode, 0.2, grid=grid, accuracy=1e-4)
    np.testing.assert_allclose(sol["u"][-1], sol["u"][0] * np.exp(-0.2 * Q**2), atol=1e-4)
    stored = rd.solve(COMPARTMENTS, mode, 0.2, grid=grid, store=tmp_path / "run")
    assert zarr.open(tmp_path / "run").attrs["rdcore_format"] == 2
    assert stored.grid.boundary == grid.boundary


@pytest.mark.parametrize(
    ("text", "boundary", "method", "words"),
    [
        ("u' = laplace(u)", rd.Dirichlet("dx(u)"), "auto", "spatial operator.*Robin"),
        ("u' = laplace(u)", rd.Dirichlet("u(t - 1)"), "auto", "past value"),
        ("u' = laplace(u(t - 1) + 2*u)", rd.Neumann("-u"), "auto", "past is not kept"),
        ("u' = laplace(u)", rd.Dirichlet("u"), "auto", "conditions determine u"),
        ("u' = laplace(u)", rd.Neumann("30*u"), "auto", "finer grid"),
        ("u' = laplace(u)", rd.Neumann("-u^2"), "adi", "not linear.*'rkc'"),
        ("u' = laplace(u)", rd.Dirichlet("mean(u)"), "spectral", "uses the state"),
    ],
)
def test_refusals(text, boundary, method, words):
    with pytest.raises(rd.ModelError, match=words):
        rd.solve(rd.Model(text), {"u": 1}, 1, grid=rd.Grid(1, 10, boundary=boundary), method=method)
