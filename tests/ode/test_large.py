"""Models with many variables: right answers, and work that grows as their size does."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rdcore as rd
from rdcore._compile import jit
from rdcore._language import expr
from rdcore._language.conservation import conserved_sums
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import dynamics_of
from rdcore._ode.sparse import sparse_jacobian
from rdcore._space import spectra
from tests.store.test_resume import finish, stop_at_checkpoints

N = 40


def ring(n, more="", total="", letter="u"):
    """Species that compete through their total, and turn into their neighbours."""
    u = [f"{letter}{i}" for i in range(n)]
    lines = [f"N = {' + '.join(u)}{total}"]
    for i in range(n):
        exchange = f"k*({u[i - 1]} - 2*{u[i]} + {u[(i + 1) % n]})"
        growth = f"r*{u[i]}*(1 - N/{n}) + {i / n}*{u[i]}/(1 + {u[i]})"
        lines.append(f"{u[i]}' = {growth} + {exchange}{more.format(u=u[i])}")
    return "\n".join(lines)


def ring_rates(u, r, k, added=0):
    exchange = np.roll(u, 1, -1) - 2 * u + np.roll(u, -1, -1)
    crowding = (u.sum(-1, keepdims=True) + added) / N
    return r * u * (1 - crowding) + np.arange(N) / N * u / (1 + u) + k * exchange


START = 0.5 + 0.4 * np.sin(np.arange(N))


def named(values, letter="u"):
    return {f"{letter}{i}": value for i, value in enumerate(values)}


def final(sol):
    return np.array([sol.final[name] for name in sol.model.variables])


def radau(rates, start, t_end):
    return solve_ivp(rates, (0, t_end), start, "Radau", rtol=1e-9, atol=1e-12).y[:, -1]


@pytest.mark.parametrize(("r", "k"), [(1, 1e4), (1e7, 0.1)], ids=["exchange", "total"])
def test_a_stiff_ring_with_a_forced_total(r, k):
    model = rd.Model(ring(N, total=" + 5*sin(t)"), dict(r=r, k=k))
    sol = rd.solve(model, named(START), 1)
    expected = radau(lambda t, u: ring_rates(u, r, k, 5 * np.sin(t)), START, 1)
    np.testing.assert_allclose(final(sol), expected, rtol=1e-6)
    assert sol.stats.method == "dop853+rosenbrock" and sol.stats.steps < 2000


def test_members_in_lanes_have_factors_of_their_own():
    rates = np.array([1e3, 0.1, 1e5])
    dynamics = dynamics_of(rd.Model(ring(N), dict(r=1, k=1)))
    job = jobs.Job(dynamics, dict(r=1.0), np.tile(START, (3, 1)), 0, 1, swept={"k": rates})
    for k, found in zip(rates, jobs.run(job).finals, strict=True):
        expected = radau(lambda t, u, k=k: ring_rates(u, 1, k), START, 1)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("options", [{"atol": 1e-10}, {"dt": 0.005}])
def test_oscillators_with_nothing_on_the_diagonal(options):
    """Each u is held at cos(t) by a fast spring. Long steps make the pivots grow."""
    pairs = (f"u{i}' = 1e7*v{i}; v{i}' = 1e7*(cos(t) - u{i}) - v{i}" for i in range(N))
    initial = named(np.ones(N)) | named(np.zeros(N), "v")
    model = rd.Model("\n".join(pairs))
    sol = rd.solve(model, initial, 1, method="rosenbrock", **options)
    np.testing.assert_allclose(final(sol)[::2], np.cos(1), rtol=1e-7)
    np.testing.assert_allclose(final(sol)[1::2], -1e-7 * np.sin(1), rtol=1e-3)
    assert sol.stats.steps < 1000


def test_a_random_network_of_reactions_keeps_its_total():
    rng = np.random.default_rng(1)
    matrix = np.zeros((60, 60))
    for source in range(60):
        matrix[rng.choice(60, 2), source] = 10 ** rng.uniform(-1, 5, 2)
    np.fill_diagonal(matrix, 0)
    lines = []
    for i in range(60):
        gains = [f" + {matrix[i, j]}*u{j}" for j in np.flatnonzero(matrix[i])]
        losses = [f" - {rate}*u{i}" for rate in matrix[:, i] if rate]
        lines.append(f"u{i}' = 0{''.join(gains + losses)}")
    sol = rd.solve(rd.Model("\n".join(lines)), named(np.ones(60)), 1)
    expected = expm(matrix - np.diag(matrix.sum(axis=0))).sum(axis=1)
    np.testing.assert_allclose(final(sol), expected, rtol=1e-6, atol=1e-9)
    assert final(sol).sum() == pytest.approx(60, rel=1e-13)


def test_a_large_stiff_model_slides():
    """The harvest holds N at 0.9 of its capacity, and the exchange spreads it evenly."""
    model = rd.Model(ring(N, more=f" - where(N > {0.9 * N}, 3, 0)"), dict(r=1, k=1e7))
    np.testing.assert_allclose(final(rd.solve(model, named(START), 5)), 0.9, rtol=1e-5)


def test_a_kink_leaves_a_large_model_sparse():
    model = rd.Model(ring(N, more=" - max({u} - 0.7, 0)"), dict(r=1, k=1e3))
    expected = radau(lambda t, u: ring_rates(u, 1, 1e3) - np.maximum(u - 0.7, 0), START, 1)
    np.testing.assert_allclose(final(rd.solve(model, named(START), 1)), expected, rtol=1e-6)


@pytest.mark.parametrize(("method", "r", "k"), [("auto", 1, 1), ("imex", 1e5, 1), ("imex", 1, 1e5)])
def test_a_shared_total_on_a_grid(method, r, k):
    model = rd.Model(ring(N, more=" + laplace({u})"), dict(r=r, k=k))
    start = np.outer([0.8, 1.2], START)

    def rates(t, flat):
        u = flat.reshape(2, N)
        return (ring_rates(u, r, k) + u[::-1] - u).ravel()

    sol = rd.solve(model, named(start.T), 1, grid=rd.Grid(2, 2), method=method, rtol=1e-6)
    np.testing.assert_allclose(final(sol).T.ravel(), radau(rates, start.ravel(), 1), rtol=3e-4)


def test_the_jacobian_and_its_factors_grow_as_the_model_does():
    dynamics = dynamics_of(rd.Model(ring(300), dict(r=1, k=1)))
    jacobian = sparse_jacobian(dynamics.rhs, dynamics.variables)
    assert len(jacobian.outputs) == 6 * 300  # itself, time, two neighbours, to and from the total
    assert len(jacobian.columns) < 8 * 300


@pytest.mark.parametrize("grid", [None, rd.Grid(4, 4)])
def test_twice_the_species_take_twice_the_visits(grid, monkeypatch):
    walk = expr._walk
    visits = []

    def counted(roots, stop):
        nodes = list(walk(roots, stop))
        visits[-1] += len(nodes)
        return iter(nodes)

    monkeypatch.setattr(expr, "_walk", counted)
    for n in (50, 100):
        visits.append(0)
        letter = f"{'w' if grid else 'v'}{n}_"  # so that nothing is found in a cache
        model = rd.Model(
            ring(n, " + laplace({u})" if grid else "", letter=letter), dict(r=1, k=1e3)
        )
        rd.solve(model, named(np.linspace(0.1, 1, n), letter), 1, grid=grid)
    assert visits[1] < 2.06 * visits[0]


def test_pairs_are_conserved_around_a_shared_total():
    lines = [f"N = {' + '.join(f'b{i}' for i in range(N))}"]
    lines += [f"a{i}' = -a{i}*N; b{i}' = 2*N*a{i}" for i in range(N)]
    weights = conserved_sums(dynamics_of(rd.Model("\n".join(lines))).rhs)
    np.testing.assert_array_equal(weights, np.kron(np.eye(N), [2, 1]))


def test_the_outermost_eigenvalues_of_a_large_matrix_in_any_units():
    shift = np.roll(np.eye(300), 1, axis=0)
    units = 10.0 ** np.random.default_rng(0).uniform(-2, 2, 300)
    matrix = (shift + shift.T - 2 * np.eye(300)) * units / units[:, None]
    assert np.abs(spectra.eigenvalues(matrix, outermost=True)).max() == pytest.approx(4, rel=0.01)
    chain = np.eye(300, k=-1) * 1e6 - np.eye(300)
    np.testing.assert_array_equal(spectra.eigenvalues(chain, outermost=True), -1)


@pytest.fixture
def compiles(monkeypatch):
    pytest.importorskip("llvmlite")
    monkeypatch.delenv("RDCORE_KERNEL", raising=False)
    found = []
    write = jit.write_kernel
    monkeypatch.setattr(jit, "write_kernel", lambda *args: found.append(1) or write(*args))
    return found


def test_a_short_run_compiles_nothing_until_it_is_repeated(compiles):
    model = rd.Model("u' = 0.731*u*(1 - u) - 0.1*u/(1 + u)")
    first = rd.solve(model, {"u": 0.1}, 10).final["u"]
    assert not compiles
    assert rd.solve(model, {"u": 0.1}, 10).final["u"] == first
    assert len(compiles) == 1


LORENZ = "a' = 10.01*(b - a) + exp(-c)/(1 + a^2); b' = a*(28 - c) - b; c' = a*b - 2.6*abs(c)^1.01"
CHAOS = dict(initial=dict(a=1, b=1, c=20), t_end=500)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rd.Model(LORENZ), {}),
        (rd.Model(ring(250), dict(r=1, k=1)), {"initial": named(np.arange(250) % 3), "dt": 0.1}),
        (rd.Model(LORENZ + " + where(a > 0, 0.1, 0)"), {"method": "rosenbrock", "t_end": 30}),
        (rd.Model(LORENZ + " + 0.01*c(t - 1)"), {}),
        (rd.Model(LORENZ, noise={"a": "0.1*a"}), {"dt": 1e-3, "seed": 1}),
        (rd.Model(LORENZ + " + 1", impulses=rd.Impulse({"c": "1.01*c"}, when="a > 9")), {}),
    ],
)
def test_changing_to_machine_code_changes_no_bit(model, options, compiles, monkeypatch):
    changed = rd.solve(model, **CHAOS | options)
    assert compiles
    monkeypatch.setenv("RDCORE_KERNEL", "llvm")
    np.testing.assert_array_equal(final(changed), final(rd.solve(model, **CHAOS | options)))


def test_a_large_ensemble_compiles_nothing(compiles):
    text = "\n".join(f"u{i}' = -k*u{i}^2*{i}" for i in range(400))
    dynamics = dynamics_of(rd.Model(text, {"k": 1}))
    job = jobs.Job(dynamics, {}, np.ones((2, 400)), 0, 1, swept={"k": np.array([0.01, 0.02])})
    expected = 1 / (1 + np.outer([0.01, 0.02], np.arange(400)))
    np.testing.assert_allclose(jobs.run(job).finals, expected, rtol=1e-6)
    assert not compiles


def test_a_resumed_sparse_run_has_the_same_bits(tmp_path, monkeypatch):
    model = rd.Model(ring(N, total=" + 5*sin(9*t)"), dict(r=1, k=1e5))
    case = dict(model=model, initial=named(START), t_end=100, method="rosenbrock")
    stop_at_checkpoints(monkeypatch, 1)
    sol, stops = finish(case, tmp_path / "run")
    assert stops > 0
    np.testing.assert_array_equal(final(sol), final(rd.solve(**case)))


@pytest.mark.parametrize("most_dense", [32, 99], ids=["sparse", "dense"])
def test_species_far_below_their_atol_do_not_spoil_the_factors(most_dense, monkeypatch):
    """In these random reactions some species fall to 1e-300, among rates of up to 1e8."""
    monkeypatch.setattr("rdcore._ode.sparse._MOST_ALWAYS_DENSE", most_dense)
    rng = np.random.default_rng(3)
    units = 10 ** rng.uniform(-6, 6, 45)
    u = [f"(w{most_dense}_{i}/{unit})" for i, unit in enumerate(units)]
    changes = np.zeros((45, 50))
    reactions = []
    for column in changes.T:
        a, b, c = rng.choice(45, 3, replace=False)
        k = 10 ** rng.uniform(-2, 8)
        kind = rng.integers(3)
        column[[a, b, c]] = [(-1, -1, 1), (-1, 1, 0), (-1, 0, 1)][kind]
        back = f"{k * 10 ** rng.uniform(-3, 1)}*{u[c]}" if kind == 0 else f"{k / 100}*{u[b]}"
        reactions.append(f"{k}*{u[a]}*{u[b]} - {back}" if kind < 2 else f"{k}*{u[a]}/(1 + N)")
    start = np.array([rng.uniform() * (rng.uniform() > 0.2) for _ in u])
    lines = [f"N = {' + '.join(u)}", *(f"R{j} = {each}" for j, each in enumerate(reactions))]
    names = list(named(start, f"w{most_dense}_"))
    for name, row in zip(names, changes * units[:, None], strict=True):
        lines.append(f"{name}' = 0" + "".join(f" + {row[j]}*R{j}" for j in np.flatnonzero(row)))
    initial, atol = (dict(zip(names, each * units, strict=True)) for each in (start, 1e-12))
    sol = rd.solve(rd.Model(lines), initial, 1e4, method="rosenbrock", rtol=1e-8, atol=atol)
    formulas = compile(", ".join(reactions), "reactions", "eval")

    def rates(t, y):
        return changes @ eval(formulas, dict(zip(names, y * units, strict=True), N=y.sum(axis=0)))

    expected = solve_ivp(rates, (0, 1e4), start, "Radau", rtol=1e-8, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(final(sol) / units, expected, rtol=1e-6, atol=1e-10)
