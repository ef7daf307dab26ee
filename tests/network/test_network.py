"""What a network is built from, its two operators, and the input that it refuses."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import expm

import rdcore as rd
from rdcore._compile.program import compile_formulas
from tests.network.support import integrated, laplacian, random_weights, star

DIFFUSION = rd.Model("du/dt = laplace(u)")
PAIR = rd.Network([[0, 1], [2, 0]])


@pytest.mark.parametrize("is_directed", [False, True])
@pytest.mark.parametrize(("nodes", "links"), [(1, 1), (7, 5), (61, 3), (70, 60)])
def test_laplace_is_arrivals_less_departures(nodes, links, is_directed):
    weights = random_weights(nodes, links, is_directed=is_directed)
    start = np.linspace(1, 2, nodes) ** 4
    sol = rd.solve(DIFFUSION, {"u": start}, 0.2, grid=rd.Network(weights))
    assert sol.final["u"] == pytest.approx(expm(0.2 * laplacian(weights)) @ start, rel=1e-6)
    assert sol.final["u"].sum() == pytest.approx(start.sum(), rel=1e-13)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, sparse.csc_matrix])
@pytest.mark.parametrize("links", [3, 40])
def test_dot_multiplies_by_a_matrix_of_any_form(form, links):
    a = random_weights(45, links, 1) - random_weights(45, links, 2)
    r = np.linspace(0.5, 1, 45)
    model = rd.Model("dN/dt = N*(r - N + 0.2*dot(A, N))", dict(A=form(a), r=r))
    sol = rd.solve(model, {"N": 0.3}, 2, grid=rd.Network(45))
    exact = integrated(lambda n: n * (r - n + 0.2 * a @ n), np.full(45, 0.3), 2)
    assert sol.final["N"] == pytest.approx(exact, rel=1e-6)


def test_operators_nest_and_take_any_operand():
    weights = random_weights(20, 4)
    a = random_weights(20, 4, 3)
    k = np.linspace(1, 2, 20)
    text = "du/dt = laplace(u*dot(A, u))/9 + laplace(1) + dot(A, K) - total(u)/9 + dot(A, 1)"
    sol = rd.solve(rd.Model(text, dict(A=a, K=k)), {"u": k}, 0.3, grid=rd.Network(weights))
    moves = laplacian(weights)

    def rhs(u):
        return moves @ (u * (a @ u) / 9 + 1) + a @ (k + 1) - u.sum() / 9

    assert sol.final["u"] == pytest.approx(integrated(rhs, k, 0.3), rel=1e-6)


def test_a_larger_network_compiles_nothing():
    rd.solve(DIFFUSION, {"u": [1, 2]}, 1, grid=PAIR)
    before = compile_formulas.cache_info().misses
    rd.solve(DIFFUSION, {"u": np.arange(500)}, 1, grid=rd.Network(random_weights(500, 3)))
    assert compile_formulas.cache_info().misses == before


def test_a_map_runs_on_a_network():
    weights = random_weights(30, 4)
    a = random_weights(30, 4, 5)
    model = rd.Model("f = 3*u*exp(-dot(A, u) - u[n-1])\nu[n+1] = f + 0.1*laplace(f)", dict(A=a))
    u = before = np.linspace(0.1, 1, 30)
    sol = rd.solve(model, {"u": u}, 12, grid=rd.Network(weights))
    for _ in range(12):
        born = 3 * u * np.exp(-a @ u - before)
        u, before = born + 0.1 * laplacian(weights) @ born, u
    assert sol.final["u"] == pytest.approx(u, rel=1e-11)


def test_a_graph_gives_its_order_weights_and_positions():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([("lake", {"pos": (0, 1)}), ((1, 2), {"pos": (2, 3)})])
    graph.add_edges_from([("lake", (1, 2)), ("lake", (1, 2), {"weight": 2}), ("lake", "lake")])
    for network in (rd.Network(graph), pickle.loads(pickle.dumps(rd.Network(graph)))):
        assert network.nodes == ("lake", (1, 2))
        assert network.weights.toarray().tolist() == [[0, 3], [0, 0]]
        assert network.positions.tolist() == [[0, 1], [2, 3]]
    assert np.array_equal(rd.Network(nx.star_graph(4)).weights.toarray(), star(5))


def test_data_frames_are_matched_by_their_labels():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(random_weights(4, 3), list("abcd"), list("abcd"))
    model = rd.Model("u[n+1] = dot(A, u)", dict(A=table.loc[list("cabd"), list("dcba")]))
    sol = rd.solve(model, {"u": [1, 2, 3, 4]}, 1, grid=rd.Network(table))
    assert sol.final["u"] == pytest.approx(table.to_numpy() @ [1, 2, 3, 4])
    with pytest.raises(rd.ModelError, match="another order"):
        rd.Network(table[list("dcba")])


def test_a_store_keeps_the_network_and_a_sparse_parameter(tmp_path):
    network = rd.Network(nx.grid_2d_graph(2, 2), positions=np.arange(8).reshape(4, 2))
    model = rd.Model("du/dt = laplace(u) - dot(A, u)", dict(A=sparse.eye_array(4)))
    rd.solve(model, {"u": [4, 0, 0, 0]}, 30, grid=network, store=tmp_path / "run")
    sol = pickle.loads(pickle.dumps(rd.load(tmp_path / "run")))
    assert sol.grid.nodes == network.nodes
    assert np.array_equal(sol.grid.positions, network.positions)
    assert sol.to_xarray()["u"].dims == ("t", "node")
    assert rd.solve(sol.model, sol, 31).final["u"] == pytest.approx(np.exp(-31), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones((2, 3)), r"square matrix.*\(2, 3\)"),
        (sparse.csr_array((2, 3)), "square matrix"),
        ([1, 2], "square matrix"),
        ([[0, -1], [1, 0]], r"-1 at \[0, 1\].*negative"),
        (laplacian(star(3)), "not their Laplacian"),
        ([[0, 1], [np.nan, 0]], r"nan at \[1, 0\]"),
        (sparse.csr_array([[0, np.inf], [1, 0]]), r"inf at \[0, 1\]"),
        (np.eye(2) * 1j, "real number"),
        (nx.Graph([(0, 1, {"weight": "far"})]), "edge from 0 to 1"),
        (nx.Graph(), "no nodes"),
        (0, "at least 1"),
        (2.5, "whole number"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.Network(weights)


@pytest.mark.parametrize(
    ("rhs", "matrix", "message"),
    [
        ("div(u*grad(u))", 1, "grad.*no directions"),
        ("dx(u)", 1, "dx.*no directions"),
        ("x*u", 1, "x, but a network has no coordinates"),
        ("y*u", 1, "y, but a network has no coordinates"),
        ("drift(u, 1)", 1, "drift.*into the weights"),
        ("screened(u, 1)", 1, "screened.*no distances"),
        ("dot(A, u)", 1, "square matrix.*single number"),
        ("dot(A, u)", np.ones(2), "square matrix"),
        ("dot(A, u)", np.eye(3), "network has 2 nodes"),
        ("dot(A, u)", [[0, np.nan], [0, 0]], r"nan at \[0, 1\]"),
        ("dot(2*A, u)", np.eye(2), "name of a matrix"),
        ("dot(A, u) + A", np.eye(2), "matrix A as a number"),
        ("A*u", np.eye(2), r"only stand in dot\(A"),
        ("A*u", sparse.eye_array(2), r"only stand in dot\(A"),
    ],
)
def test_terms_without_meaning_on_a_network_are_refused(rhs, matrix, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.solve(rd.Model(f"du/dt = {rhs}", dict(A=matrix)), {"u": 1}, 1, grid=PAIR)


@pytest.mark.parametrize("grid", [None, rd.Grid(1, 2)])
def test_dot_needs_a_network(grid):
    with pytest.raises(rd.ModelError, match=r"rd\.Network\(n\)"):
        rd.solve(rd.Model("du/dt = dot(A, u)", dict(A=np.eye(2))), {"u": 1}, 1, grid=grid)


def test_labels_are_not_matched_by_position():
    path = nx.path_graph("abc")
    places = pd.DataFrame({"x": [2, 1, 0], "y": 0}, index=list("cba"))
    assert rd.Network(path, positions=places).positions[:, 0].tolist() == [0, 1, 2]
    sol = rd.solve(DIFFUSION, {"u": [1, 0, 0]}, 1, grid=rd.Network(path))
    assert rd.solve(DIFFUSION, sol, 2, grid=rd.Network(nx.cycle_graph("abc"))).t_final == 2
    reordered = rd.Network(nx.path_graph("acb"))
    with pytest.raises(rd.ModelError, match="'c' is number 2 in the earlier result, but 1"):
        rd.solve(DIFFUSION, sol, 2, grid=reordered)
    with pytest.raises(rd.ModelError, match="one order"):
        rd.analysis.steady_state(DIFFUSION, sol, reordered)
