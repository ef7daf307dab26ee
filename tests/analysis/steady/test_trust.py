"""Steady states and branches are right whatever the units, the bracket and the step, or refused."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq

import rdcore as rd
from rdcore.analysis import continuation, steady_state

HARVEST = rd.Model("N' = N*(1 - N) - where(N > 0.5, E*N, 0)", dict(E=0.8))


def found(branch):
    points = sorted(branch.bifurcations, key=lambda point: point.value)
    return [p.kind for p in points], [p.value for p in points]


@pytest.mark.parametrize(("amount", "time"), [(1, 1), (1e-9, 1e6), (1e9, 1e-6)])
def test_uptake_by_a_biofilm_does_not_jump_its_pole(amount, time):
    biomass = np.where(np.arange(100) >= 90, 1000.0, 0)
    text = "s' = T*(1e-4*laplace(s) - 14.1*A*B*s/(5.8e-4*A + s))"
    model = rd.Model(text, dict(B=biomass, A=amount, T=time))
    grid = rd.Grid(3e-4, 100, boundary={"x-": rd.Dirichlet(amount)})
    state = steady_state(model, {"s": amount}, grid)

    def at_the_boundary(last):  # march the difference equations from the sealed end
        s, difference = last, 0
        for b in biomass[::-1]:
            difference += 3e-6**2 / 1e-4 * 14.1 * b * s / (5.8e-4 + s)
            s += difference
        return s - difference / 2

    last = brentq(lambda s: at_the_boundary(s) - 1, 0, 1, xtol=1e-16)
    assert last == pytest.approx(3.094e-4, 1e-3)
    assert state["s"][-1] / amount == pytest.approx(last, 1e-9) and state.stable


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 50)])
@pytest.mark.parametrize(
    ("text", "guess", "root"),
    [
        ("0.1*(1 - u) - u/(0.01 + u)", 1, (np.sqrt(0.901**2 + 4e-4) - 0.901) / 0.2),
        ("0.5 - (u + 3)/(u + 3.01)", 1, -2.99),  # no density, and beyond the pole is no root
        ("0.01 - u*(1 - u)", 0.45, 0.5 - np.sqrt(0.24)),
        ("u*(1 - u)", 1e12, 1),
        ("1e-15 - u", 1, 1e-15),
    ],
)
def test_newtons_method_keeps_to_the_side_of_its_guess(text, guess, root, grid):
    state = steady_state(rd.Model(f"u' = {text}"), {"u": guess}, grid)
    np.testing.assert_allclose(state["u"], root, 1e-10)


def test_a_density_is_not_made_negative_but_a_boundary_can_do_so():
    with pytest.raises(rd.SolverError, match="density u negative"):
        steady_state(rd.Model("u' = 1 + u"), {"u": 1})
    assert steady_state(rd.Model("u' = 1 + u"), {"u": -2})["u"] == pytest.approx(-1)
    grid = rd.Grid(1, 50, boundary={"x-": rd.Dirichlet(-1), "x+": rd.Dirichlet(1)})
    state = steady_state(rd.Model("u' = laplace(u)"), {"u": 1}, grid)
    np.testing.assert_allclose(state["u"], 2 * grid.coords[0] - 1, atol=1e-12)


@pytest.mark.parametrize("text", ["exp(-u)", "1/(1 + u)", "-sqrt(u) - 1", "2 + tanh(1e9*(u - 1))"])
def test_small_steps_or_small_rates_are_not_taken_for_a_root(text):
    with pytest.raises(rd.SolverError, match="No steady state"):
        steady_state(rd.Model(f"u' = {text}"), {"u": 1})


@pytest.mark.parametrize("cells", [50, 1000, (20, 20)])
@pytest.mark.parametrize(("text", "root"), [("u*(1 - u) - 0.25", 0.5), ("-u^2", 0)])
def test_a_double_root_is_degenerate_on_any_grid(text, root, cells):
    model = rd.Model(f"u' = laplace(u) + {text}")
    state = steady_state(model, {"u": "0.7 + 0.1*cos(3*x)"}, rd.Grid(1, cells))
    np.testing.assert_allclose(state["u"], root, atol=2e-4)
    assert not state.stable and "degenerate" in repr(state)


def catalysis_folds():
    """Along the branch, y and q are explicit in z, but for a quadratic equation in x."""

    def q(z):
        rest = 1 - 3.5 * z  # x + y
        x = (10 * rest - np.sqrt(100 * rest**2 - 160 * z**2)) / 16
        return (rest - x) * (0.1 + 10 * x) / z

    return [q(brentq(lambda z: q(z + 1e-6) - q(z - 1e-6), *ends)) for ends in BESIDE_FOLDS]


BESIDE_FOLDS = [(0.13, 0.165), (0.165, 0.195)]


@pytest.mark.parametrize(
    ("bracket", "step"),
    [((0.5, 2), 0.04), ((2, 0.5), 0.5), ((1, 1.5), 0.13), ((0.1, 100), 0.3), ((0.3, 1e4), 0.5)],
)
def test_slow_folds_are_folds_for_any_bracket_and_step(bracket, step):
    model = rd.Model(
        "z = 1 - x - y - s; x' = 5*z^2 - 2*x^2 - 10*x*y; y' = q*z - 0.1*y - 10*x*y;"
        "s' = 0.0675*(z - 0.4*s)",
        dict(q=1.4707),
    )
    guess = dict(x=0.0029538, y=0.76211, s=0.16781)
    kinds, values = found(continuation(model, "q", bracket, guess, step=step))
    assert kinds == ["hopf", "fold", "hopf", "fold"]
    np.testing.assert_allclose(values[1::2], catalysis_folds(), 1e-9)


@pytest.mark.parametrize("bracket", [(0.05, 2), (0, 1000)])
def test_a_narrow_window_of_instability_is_not_stepped_over(bracket):
    model = rd.Model("u' = 0.19 - u + u^2*v; v' = b - u^2*v", dict(b=0.1))
    totals = np.sort(np.roots([1, 0, -1, 0.38]).real)[1:]  # (a + b)^3 = b - a
    kinds, values = found(continuation(model, "b", bracket, step=0.5))
    assert kinds == ["hopf"] * 2 and values == pytest.approx(totals - 0.19, 1e-8)


@pytest.mark.parametrize("step", [0.04, 0.17, 0.5])
def test_a_fold_beside_another_bifurcation(step):
    takens = rd.Model("u' = v; v' = p + u^2 + (u + 0.002)*v", dict(p=-1))
    branch = continuation(takens, "p", (-1, 1), {"u": -1, "v": 0}, step=step)
    assert found(branch) == (["hopf", "fold"], pytest.approx([-4e-6, 0], abs=1e-12))
    backward = rd.Model("u' = u*(p + 0.002*u - u^2)", dict(p=1))
    branch = continuation(backward, "p", (-1, 1), {"u": 1}, step=step)
    assert found(branch) == (["fold", "branch"], pytest.approx([-1e-6, 0], abs=1e-10))


@pytest.mark.parametrize("predators", [0, 0.5])
@pytest.mark.parametrize(("a", "b", "time"), [(1e9, 1e-9, 1), (1e-9, 1e9, 1e6), (1e-9, 1e-9, 1e-6)])
def test_a_diagram_does_not_depend_on_the_units(a, b, time, predators):
    model = rd.Model(
        "U = u/a; u' = T*u*(1 - U/K - 2*v/b/(1 + U)); v' = T*v*(2*U/(1 + U) - 1)",
        dict(a=a, b=b, T=time, K=2),
    )
    guess = {"u": 1.3 * a, "v": predators * b}
    branch = continuation(model, "K", (0.5, 5), guess, step=0.3)
    if not predators:
        assert list(branch.stable) == list(branch.values < 1 - 1e-6)
        branch = continuation(model, "K", (0.5, 5), *branch.bifurcations, step=0.3)
    assert found(branch) == (["branch", "hopf"], pytest.approx([1, 3], 1e-8))
    np.testing.assert_allclose(branch["v"] / b, 1 - 1 / branch.values, atol=1e-7)


def test_a_species_that_starts_rare_is_followed_to_the_end_of_the_bracket():
    model = rd.Model("u' = 1e-9 + u*(p - u)", dict(p=-1))
    branch = continuation(model, "p", (-1, 1), {"u": 1}, step=0.5)
    assert branch.values[-1] == 1 and branch["u"][-1] == pytest.approx(1)


@pytest.mark.parametrize("grid", [None, rd.Grid(0.1, 3)])
def test_a_total_that_is_held_gives_the_branch_with_a_variable_eliminated(grid):
    text = "I' = laplace(I) + b*S*I^2 - I; R' = laplace(R) + I - 0.1*R"
    whole = rd.Model(f"S' = laplace(S) + 0.1*R - b*S*I^2; {text}", dict(b=200))
    reduced = rd.Model(f"S = 1 - I - R; {text}", dict(b=200))
    guess = dict(I=0.085, R=0.85)
    branches = [
        continuation(whole, "b", (30, 200), dict(guess, S=0.065), grid=grid, step=0.3),
        continuation(reduced, "b", (30, 200), guess, grid=grid, step=0.3),
    ]
    for branch in branches:  # the trace is zero where b*I^2 = 0.9, and 11*I + I/0.9 = 1
        assert found(branch) == (["fold", "hopf"], pytest.approx([44, 0.9 * (11 + 1 / 0.9) ** 2]))
    np.testing.assert_allclose(sum(branches[0][name] for name in "SIR"), 1, 1e-13)


def test_the_boundary_decides_whether_a_total_is_kept():
    model = rd.Model("u' = laplace(u) - u + v; v' = u - v; w' = laplace(w)")
    guess = dict(u="x", v=1, w="3*x")
    state = steady_state(model, guess, rd.Grid(2, 50, boundary={"u": rd.Dirichlet(0.3)}))
    np.testing.assert_allclose(list(state.values()), np.outer([0.3, 0.3, 3], np.ones(50)))
    assert state.stable
    balanced = rd.Grid(2, 50, boundary=rd.Neumann(-1))
    state = steady_state(rd.Model("u' = laplace(u) + 1"), {"u": 5}, balanced)
    assert state["u"].mean() == pytest.approx(5) and state.stable


def test_a_total_that_only_a_switch_breaks_is_not_conserved():
    model = rd.Model("u' = laplace(u) + v - u - where(u > 5, u, 0); v' = laplace(v) + u - v")
    assert "degenerate" in repr(steady_state(model, dict(u=1, v=1), rd.Grid(1, 10)))


def test_an_immobile_enzyme_keeps_its_total_in_each_cell():
    model = rd.Model("S' = laplace(S) + 1 - S - S*E + C; E' = 3*C - S*E; C' = S*E - 3*C")
    guess = dict(S=1, E="1 + x", C=0)
    grid = rd.Grid(1, 30)
    state = steady_state(model, guess, grid)
    np.testing.assert_allclose(state["E"] + state["C"], 1 + grid.coords[0], 1e-12)
    assert state.stable
    grid = rd.Grid(1, 1200)
    with pytest.warns(UserWarning, match="total of their own"):
        state = steady_state(model, guess, grid, eigenvalues=1)
    np.testing.assert_allclose(state["E"] + state["C"], 1 + grid.coords[0], 1e-8)


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("u' = div(where(1 < x < 1.1, 0, p + u)*grad(u))", {}),
        ("u' = div((1 - w)*(p + u)*grad(u)); w' = 0", {"w": "where(1 < x < 1.1, 1, 0)"}),
    ],
)
def test_a_fence_holds_as_it_does_in_a_run(text, more):
    model, grid = rd.Model(text, dict(p=1)), rd.Grid(2, 20)
    guess = {"u": "where(x < 1, 1 + x, 0)", **more}
    expected = np.repeat([1.5, 0], 10)
    run = rd.solve(model, guess, 5, grid=grid, method="euler", dt=5e-4, threads=1)
    state = steady_state(model, guess, grid)
    branch = continuation(model, "p", (1, 2), guess, grid=grid, step=0.5)
    for u in (run.final["u"], state["u"], *branch["u"]):
        np.testing.assert_allclose(u, expected, atol=1e-10)
    assert state.stable and branch.stable.all()


@pytest.mark.parametrize(
    ("model", "guess", "message"),
    [
        (HARVEST, 0.5, "sliding state.*0.5 < N"),
        (HARVEST.with_params(E=0.5), 0.7, "on the switch 0.5 < N, where the equations jump"),
        (rd.Model("N' = where(N > 1, -N, 1 + exp(-N))"), 2, "beside the switch 1 < N"),
        (rd.Model("N' = -abs(N - 1)"), 2, "two sides differ"),
    ],
)
@pytest.mark.parametrize("grid", [None, rd.Grid(1, 4)])
def test_a_state_on_a_switch_is_refused(model, guess, message, grid):
    with pytest.raises(rd.SolverError, match=message):
        steady_state(model, {"N": guess}, grid)


def test_a_state_on_a_kink_or_a_guard():
    with pytest.warns(UserWarning, match="on the kink"):
        assert steady_state(rd.Model("u' = min(1 - u, 2 - 2*u)"), {"u": 2}).stable
    guarded = steady_state(rd.Model("u' = where(u > 0, u*(1 - u), 0)"), {"u": 0})
    assert guarded.eigenvalues == pytest.approx([1])


@pytest.mark.parametrize(
    ("model", "guess"),
    [
        (HARVEST.with_params(E=0.1), 1),
        (rd.Model("N' = E - N - where(N > 0.5, 1e-3, 0)", {"E": 0}), 0),
    ],
)
def test_a_branch_ends_where_the_equations_jump(model, guess):
    with pytest.raises(rd.SolverError, match=r"ends on the switch 0\.5 < N") as caught:
        continuation(model, "E", (0, 1), {"N": guess}, step=0.3)
    part = caught.value.solution
    assert part.values.max() == pytest.approx(0.5) and not part.bifurcations and part.stable.all()


def test_eigenvalues_that_jump_at_a_kink_make_no_hopf_point():
    model = rd.Model("u' = 0.1*abs(u - 1) - v + 2; v' = u - p", dict(p=0.5))
    with pytest.warns(UserWarning, match=r"At p = 1 the branch crosses the kink"):
        branch = continuation(model, "p", (0, 2), {"u": 0.5, "v": 2}, step=0.3)
    assert not branch.bifurcations and list(branch.stable) == list(branch.values < 1 - 1e-8)


def test_a_branch_turns_the_corner_before_a_pole():
    model = rd.Model("u' = p - u - u/(1e-4 + u)", dict(p=2))
    branch = continuation(model, "p", (0.5, 2), {"u": 1}, step=0.3)
    b = 1 + 1e-4 - branch.values
    np.testing.assert_allclose(branch["u"], (np.sqrt(b**2 + 4e-4 * branch.values) - b) / 2, 1e-8)
    assert branch.values.min() == 0.5


def test_particles_that_settle_keep_their_total_and_their_rate_of_mixing(capsys):
    model = rd.Model("u' = laplace(u) + drift(u, 3)")
    state = steady_state(model, {"u": 1}, rd.Grid(30, 600), progress=True)
    assert state["u"].mean() == pytest.approx(1, 1e-12)
    assert state.eigenvalues[0] == pytest.approx(-(1.5**2) - (np.pi / 30) ** 2, 1e-3)
    assert "stages done = 2 of 2" in capsys.readouterr().err


def test_a_river_has_the_eigenvalues_of_its_symmetric_form():
    n, h, speed = 400, 10 / 400, 10
    below, above = 1 / h**2 + speed / (2 * h), 1 / h**2 - speed / (2 * h)
    diagonal = np.full(n, 1 - 2 / h**2)
    diagonal[[0, -1]] -= below, above
    exact = eigvalsh_tridiagonal(diagonal, np.full(n - 1, np.sqrt(below * above)))[::-1]
    model = rd.Model(f"u' = laplace(u) - {speed}*dx(u) + u*(1 - u)")
    state = steady_state(model, {"u": 0}, rd.Grid(10, n, boundary=rd.Dirichlet(0)))
    np.testing.assert_allclose(state.eigenvalues, exact[:6], 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_leading_eigenvalues_of_random_linear_systems(seed):
    generator = np.random.default_rng(seed)
    reactions = generator.normal(size=(3, 3)) * [1, 3, 10][seed % 3]
    diffusion = np.diag(10 ** generator.uniform(-2, 1, 3))
    diffusion[0, 1] = seed % 2 * generator.normal()
    rates = [
        " + ".join(f"({a})*{v} + ({d})*laplace({v})" for a, d, v in zip(*rows, "uvw", strict=True))
        for rows in zip(reactions, diffusion, strict=True)
    ]
    model = rd.Model("; ".join(f"{v}' = {rate}" for v, rate in zip("uvw", rates, strict=True)))
    grid = rd.Grid(8, (32, 32), boundary="periodic")  # too many unknowns to find them all
    state = steady_state(model, dict(u=0, v=0, w=0), grid)
    k2 = (8 * np.sin(np.pi * np.arange(32) / 32)) ** 2
    exact = np.linalg.eigvals(reactions - (k2 + k2[:, None]).reshape(-1, 1, 1) * diffusion)
    leading = np.sort(exact.real, None)[::-1][: len(state.eigenvalues)]
    np.testing.assert_allclose(state.eigenvalues.real, leading, atol=1e-8)


def test_old_factors_lead_to_the_state_that_a_run_reaches():
    grid = rd.Grid(12, (40, 40))
    x, y = np.broadcast_arrays(*grid.coords)
    growth = np.where(np.sin(x) * np.sin(y / 2) > 0.2, 1, -0.5)
    model = rd.Model("u' = laplace(u) + u*(r - u)", dict(r=growth))

    def rates(_, flat):
        u = np.pad(flat.reshape(40, 40), 1, "edge")
        around = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2]
        return (around.ravel() - 4 * flat) / 0.3**2 + flat * (growth.ravel() - flat)

    end = solve_ivp(rates, (0, 100), np.ones(1600), t_eval=[100], rtol=1e-7, atol=1e-9).y
    state = steady_state(model, {"u": 1}, grid)
    np.testing.assert_allclose(state["u"].ravel(), end.ravel(), atol=1e-5)
    assert np.abs(rates(0, state["u"].ravel())).max() < 1e-12
