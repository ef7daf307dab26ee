"""The spectral method and accuracy= with the rest of rdcore. Stores are in tests/store."""

import signal
import threading

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdcore as rd

GRID = rd.Grid(np.pi, 12)
MODE = np.cos(*GRID.coords)
HEAT = rd.Model("u' = D*laplace(u)", dict(D=1))
START = {"u": "cos(x)"}
WAYS = {
    "error control": dict(method="spectral", rtol=1e-8),
    "fixed steps": dict(method="spectral", dt=0.013),
    "accuracy": dict(accuracy=1e-7),
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


@every_way
def test_impulses_and_a_switch_in_time_across_a_continued_run(way):
    kick = rd.Impulse({"u": "2*u + mean(u)"}, every=0.5)
    model = rd.Model("u' = div(where(t < 0.7, 1, 3)*grad(u))", impulses=kick)
    first = rd.solve(model, {"u": "2 + cos(x)"}, 0.5, grid=GRID, **way)
    sol = rd.solve(model, first, 1.2, save_at=[0.6, 1.2], **way)
    assert_allclose(sol.events.t, [1])
    assert_allclose(sol.events.before["u"][0], 6 + 2 * np.exp(-1.6) * MODE, atol=1e-5)
    expected = [6 + 2 * np.exp(-0.6) * MODE, 18 + 4 * np.exp(-2.2) * MODE]
    assert_allclose(sol["u"], expected, atol=1e-5)


@every_way
def test_a_terminal_impulse(way):
    model = rd.Model("u' = laplace(u)", impulses=rd.Impulse({"u": "u/2"}, at=[0.7], terminal=True))
    sol = rd.solve(model, START, 2, grid=GRID, save_at=5, **way)
    assert_allclose(sol.t, [0, 0.5, 0.7])
    assert_allclose(sol["u"][-1], np.exp(-0.7) / 2 * MODE, atol=1e-7)
    assert sol.error is None or sol.error.shape == (3,)


@pytest.mark.parametrize("options", [{}, dict(dt=0.1)], ids=str)
def test_until_steady(options):
    model = rd.Model("u' = laplace(u) + 1 + cos(x) - u")
    sol = rd.solve(model, {"u": 1}, 1e4, grid=GRID, method="spectral", until_steady=True, **options)
    assert sol.is_steady and sol.t_final < 100
    assert_allclose(sol.final["u"], 1 + MODE / 2, atol=1e-5)


def test_runs_continue_from_stencils_to_modes_and_back():
    sol = START
    for t, method in enumerate(["spectral", "rkc", "spectral"], 1):
        sol = rd.solve(HEAT, sol, t, grid=GRID, method=method, rtol=1e-8)
    stencil_rate = (24 / np.pi * np.sin(np.pi / 24)) ** 2
    assert_allclose(sol.final["u"], np.exp(-2 - stencil_rate) * MODE, atol=1e-6)


@every_way
def test_a_sweep(way):
    swept = rd.sweep(HEAT, START, 1, {"D": [0, 1, 2]}, grid=GRID, **way)
    assert_allclose(swept.final["u"], np.outer(np.exp([0, -1, -2]), MODE), atol=1e-6)


def test_a_sweep_through_a_fixed_value_of_zero():
    model = rd.Model("side = a; u' = laplace(u)", dict(a=1))
    grid = rd.Grid(np.pi, 8, boundary=rd.Dirichlet("side"))
    swept = rd.sweep(model, {"u": "a + sin(x)"}, 1, {"a": [0, 2, 0]}, grid=grid, method="spectral")
    assert_allclose(swept.final["u"], [[0], [2], [0]] + np.sin(*grid.coords) / np.e, atol=1e-12)


def test_a_measure_can_read_the_error():
    options = dict(grid=GRID, accuracy=1e-3, measure=lambda sol: sol.error.max())
    assert rd.sweep(HEAT, START, 1, {"D": [1, 2]}, **options).measure.max() <= 1e-3


def test_a_plot_shows_the_frames_on_the_given_cells():
    sol = rd.solve(HEAT, START, 1, grid=GRID, accuracy=1e-6)
    figure = sol.plot()
    assert_allclose(figure.axes[0].lines[-1].get_ydata(), MODE / np.e, atol=1e-6)
    plt.close(figure)


@pytest.mark.parametrize("way", [dict(method="spectral"), dict(accuracy=1e-3)], ids=str)
def test_ctrl_c_leaves_the_frames_so_far(way):
    model = rd.Model("u' = laplace(u) + u*cos(t)")
    options = dict(grid=GRID, max_dt=0.1, **way)
    rd.solve(model, {"u": "2 + cos(x)"}, 0.1, **options)
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            rd.solve(model, {"u": "2 + cos(x)"}, 1e7, save_at=[0, 1, 1e7], **options)
    finally:
        timer.cancel()
    sol = caught.value.solution
    assert not sol.is_finished and sol.error is None and sol.t_final > 1
    assert_allclose(sol["u"], [2 + MODE, np.exp(np.sin(1)) * (2 + MODE / np.e)], rtol=0.01)
