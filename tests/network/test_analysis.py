"""Steady states, modes and invasion on networks."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import fsolve

import rdcore as rd
from rdcore import analysis
from tests.network.support import chain, laplacian, random_weights, star

BRUSSELATOR = rd.Model(
    "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = D*laplace(v) + b*u - u^2*v", dict(a=3, b=4, D=9)
)
STAR = rd.Network(star(10))


def leading(matrix, count=1):
    return np.sort(np.linalg.eigvals(matrix).real)[::-1][:count]


def brusselator_jacobian(b, weights):
    reactions = np.kron([[b - 1, 9], [-b, -9]], np.eye(len(weights)))
    return reactions + np.kron(np.diag([1, 9]), laplacian(weights))


def test_patterns_on_a_star_start_at_four():
    """The Laplacian has the eigenvalue -1 eight times, where the determinant is 36 - 9b."""
    assert not analysis.dispersion(BRUSSELATOR.with_params(b=3.99)).modes(STAR)
    (mode,) = analysis.dispersion(BRUSSELATOR.with_params(b=4.01)).modes(STAR)
    assert (mode.k, mode.multiplicity) == (pytest.approx(1), 8)
    assert mode.growth == pytest.approx(leading(brusselator_jacobian(4.01, star(10)))[0])
    model = BRUSSELATOR.with_params(b=3)
    branch = analysis.continuation(model, "b", (3, 5), {"u": 3, "v": 1}, grid=STAR)
    (point,) = branch.bifurcations
    assert point.value == pytest.approx(4, abs=1e-7)
    patterned = analysis.continuation(model, "b", (3, 5), point)
    assert np.ptp(patterned["u"], axis=1).max() > 1


@pytest.mark.parametrize(
    "weights",
    [np.roll(np.eye(9), 1, 1), np.kron(np.eye(2), star(3)), random_weights(12, 3, 0, False)],
    ids=["one-way ring", "two parts", "random"],
)
@pytest.mark.parametrize("b", [6, 11])
def test_modes_are_the_growing_eigenvectors(weights, b):
    modes = analysis.dispersion(BRUSSELATOR.with_params(b=b)).modes(rd.Network(weights))
    q = np.linalg.eigvals(laplacian(weights))
    q = q[np.argsort(np.abs(q))][1:]
    rates = [leading(np.array([[b - 1 + each, 9], [-b, 9 * each - 9]]))[0] for each in q]
    found = [mode.growth for mode in modes for _ in range(mode.multiplicity)]
    assert found and sorted(found) == pytest.approx(sorted(r for r in rates if r > 0))


def test_modes_need_a_steady_uniform_state():
    with pytest.raises(rd.ModelError, match="receive more than they send"):
        analysis.dispersion(BRUSSELATOR).modes(rd.Network(chain(4, 2, 1)))


def test_a_turing_pattern_is_a_stable_steady_state():
    model = BRUSSELATOR.with_params(b=5)
    network = rd.Network(nx.barabasi_albert_graph(80, 2, seed=1))
    start = rd.perturb({"u": 3, "v": 5 / 3}, network, seed=0)
    sol = rd.solve(model, start, 1e4, grid=network, until_steady=1e-9)
    state = analysis.steady_state(model, sol)
    assert sol.is_steady and state.stable and np.ptp(state["u"]) > 1
    assert state["u"] == pytest.approx(sol.final["u"], abs=1e-5)


@pytest.mark.parametrize("nodes", [8, 150])
def test_a_steady_state_with_every_kind_of_coupling(nodes):
    weights = random_weights(nodes, 3)
    a = random_weights(nodes, 3, 1)
    k = np.linspace(1, 2, nodes)
    text = "u' = K - u^2 + laplace(u*mean(u)) - 0.1*dot(A, laplace(u) + u) + mean(dot(A, u))/9"
    model = rd.Model(text, dict(A=sparse.csr_array(a), K=k))
    state = analysis.steady_state(model, {"u": 1}, rd.Network(weights), eigenvalues=3)
    moves = laplacian(weights)

    def rhs(u):
        return k - u**2 + moves @ u * u.mean() - 0.1 * a @ (moves @ u + u) + (a @ u).mean() / 9

    u = fsolve(rhs, np.ones(nodes), xtol=1e-12)
    jacobian = np.array([rhs(u + 1e-20j * unit).imag * 1e20 for unit in np.eye(nodes)]).T
    assert state["u"] == pytest.approx(u, rel=1e-8)
    assert state.eigenvalues.real[:3] == pytest.approx(leading(jacobian, 3), rel=1e-7)


def test_a_community_loses_a_species_at_a_branch_point():
    a = np.array([[-1, -0.5], [-0.8, -1]])
    model = rd.Model("N' = N*(1 + c*s + dot(A, N))", dict(A=a, s=np.array([1, 0]), c=0))
    guess = {"N": -np.linalg.solve(a, [1, 1])}
    branch = analysis.continuation(model, "c", (0, 1), guess, grid=rd.Network(2))
    assert branch.bifurcations[0].value == pytest.approx(0.25)


@pytest.mark.parametrize("up", [0, 0.25])
@pytest.mark.parametrize("nodes", [60, 300])
def test_a_long_river_has_its_true_eigenvalues(nodes, up):
    """With losses at both ends the matrix is Toeplitz, and far from normal."""
    loss = np.zeros(nodes)
    loss[[0, -1]] = up, 1
    model = rd.Model("u' = laplace(u) + (0.2 - m)*u - u^2", dict(m=loss))
    network = rd.Network(chain(nodes, 1, up))
    exact = 0.2 - 1 - up + 2 * np.sqrt(up) * np.cos(np.pi / (nodes + 1))
    state = analysis.steady_state(model, {"u": 0}, network, eigenvalues=1)
    assert state.stable and state.eigenvalues[0] == pytest.approx(exact, rel=1e-7)
    found = analysis.invasion(model, "u", grid=network)
    assert found.growth_rate == pytest.approx(exact, rel=1e-7)
    assert np.argmax(found.profile["u"]) > nodes - 3


def test_a_one_way_river_keeps_its_total():
    rates = np.linspace(1, 2, 199)
    network = rd.Network(sparse.diags_array(rates, offsets=1))
    state = analysis.steady_state(rd.Model("u' = laplace(u)"), {"u": 1}, network, eigenvalues=2)
    assert state["u"] == pytest.approx(200 * np.eye(200)[-1], abs=1e-9)
    assert state.eigenvalues == pytest.approx(-rates[:2])


def test_a_branch_leaves_extinction_down_a_one_way_river():
    network = rd.Network(chain(3, 1, 0))
    model = rd.Model("u' = laplace(u) + (r - m)*u - u^2", dict(r=0, m=np.array([0, 2, 4])))
    (point,) = analysis.continuation(model, "r", (0, 2), {"u": 0}, grid=network).bifurcations
    assert point.value == pytest.approx(1)
    first, second, _ = analysis.continuation(model, "r", (0, 2), point)["u"][-1]
    assert (first, second) == pytest.approx((1, (5**0.5 - 1) / 2))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_r0_is_the_radius_of_the_next_generation_matrix(form):
    weights = random_weights(12, 3)
    contacts = random_weights(12, 5, 1)
    births = np.linspace(1, 2, 12)
    text = """
        S' = B - S - S*dot(C, I) + laplace(S)
        E' = S*dot(C, I) - 2*E + laplace(E)
        I' = E - 1.5*I
    """
    model = rd.Model(text, dict(C=form(contacts), B=births))
    found = analysis.invasion(
        model, ["E", "I"], grid=rd.Network(weights), births={"E": "S*dot(C, I)"}
    )
    one = np.eye(12)
    infection = np.linalg.solve(one - laplacian(weights), births)[:, None] * contacts
    leaving = 2 * one - laplacian(weights)
    assert pytest.approx(leading(infection @ np.linalg.inv(leaving) / 1.5)[0], rel=1e-8) == found.R0
    whole = np.block([[-leaving, infection], [one, -1.5 * one]])
    assert found.growth_rate == pytest.approx(leading(whole)[0], rel=1e-8)
    assert found.speed is None and "12 nodes" in repr(found)


def test_an_invader_meets_a_resident_community():
    a = random_weights(6, 4) / 3 + np.eye(6)
    model = rd.Model("N' = N*(1 - dot(A, N) - P); P' = P*(dot(A, N) + N - 1.2)", dict(A=a))
    found = analysis.invasion(model, "P", grid=rd.Network(6))
    assert found.growth_rate == pytest.approx(np.linalg.solve(a, np.ones(6)).max() - 0.2)


def test_newton_refuses_a_network_that_would_fill_in():
    rng = np.random.default_rng(0)
    pairs = rng.integers(0, 20_000, (2, 120_000))
    network = rd.Network(sparse.coo_array((np.ones(120_000), pairs), (20_000, 20_000)))
    with pytest.raises(rd.ModelError, match="until_steady"):
        analysis.steady_state(rd.Model("u' = laplace(u) + 1 - u"), {"u": 1}, network)


def test_what_needs_distances_refuses_a_network():
    sol = rd.solve(BRUSSELATOR, {"u": 3, "v": 1}, 1, grid=STAR)
    for call in (
        lambda: analysis.classify(sol.final["u"], STAR),
        lambda: rd.plot.power_spectrum(sol.final["u"], STAR),
        lambda: rd.plot.surface(sol),
        lambda: rd.plot.slices(sol),
    ):
        with pytest.raises(rd.ModelError, match="a network has no distances"):
            call()
