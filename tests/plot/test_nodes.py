"""A network is drawn as its nodes, coloured by value."""

import networkx as nx
import numpy as np
import pytest
from PIL import Image

import rdcore as rd


def run_on(network):
    start = np.linspace(1, 2, network.shape[0])
    return rd.solve(rd.Model("u' = laplace(u) - u"), {"u": start}, 1, grid=network, save_at=3)


def test_nodes_lie_at_their_positions_with_arrows_down_the_links():
    positions = np.array([[0.0, 0], [2, 0], [2, 3]])
    sol = run_on(rd.Network([[0, 1, 0], [1, 0, 0], [0, 2, 0]], positions=positions))
    links, arrows, nodes = sol.plot(times=1).axes[0].collections
    assert np.array_equal(nodes.get_offsets(), positions)
    assert np.array_equal(nodes.get_array(), sol.final["u"])
    assert len(links.get_segments()) == 2
    assert (arrows.U.tolist(), arrows.V.tolist()) == ([0], [-1])


@pytest.mark.parametrize("graph", [nx.cycle_graph(20), nx.path_graph(700), nx.star_graph(9)])
def test_without_positions_linked_nodes_lie_near_each_other(graph):
    points = run_on(rd.Network(graph)).plot(times=1).axes[0].collections[-1].get_offsets()
    lengths = [np.hypot(*(points[i] - points[j])) for i, j in graph.edges]
    assert max(lengths) < 3 * np.ptp(points, axis=0).max() / nx.diameter(graph, usebounds=True)


@pytest.mark.parametrize("count", [1, 7])
def test_unlinked_nodes_in_every_figure(count, tmp_path):
    sol = run_on(rd.Network(count))
    assert [ax.get_title() for ax in sol.plot().axes] == [f"u at t = {t}" for t in (0, 0.5, 1)]
    assert rd.plot.space_time(sol).axes[0].get_xlabel() == "node"
    with Image.open(rd.plot.movie(sol, "u", tmp_path / "run.gif", dpi=30).path) as movie:
        assert movie.n_frames == 3
