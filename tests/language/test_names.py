"""Wherever a name is taken, `h₁` is `h1`, as it is in the text."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rdcore as rd
from rdcore import analysis, plot

TEXT = """
    u₁' = laplace(u₁) + a₁ - (h₁ + 1)*u₁ + u₁^2*v₁
    v₁' = 9*laplace(v₁) + h₁*u₁ - u₁^2*v₁
    w₁ = u₁ + v₁
"""
SPACE = rd.Model(TEXT, {"a₁": 3, "h₁": 3})
MIXED = rd.Model(TEXT.replace("laplace", "0*"), {"a₁": 1, "h₁": 1})
NOISY = rd.Model("u₁' = -h₁*u₁", {"h₁": 1}, noise={"u₁": "h₁"})
LOGISTIC = rd.Model("u₁' = laplace(u₁) + h₁*u₁*(1 - u₁)", {"h₁": 20})
MAP = rd.Model("u₁[n+1] = h₁*u₁*(1 - u₁)", {"h₁": 2})
START = {"u₁": 1.1, "v₁": 1}
LINE = rd.Grid(4, 8)
BOX = {"u₁": (0, 5), "v₁": (0, 5)}
BOTH = {"a₁": [1, 2], "h₁": [1, 3]}


def run(grid=None):
    return rd.solve(SPACE if grid else MIXED, START, 0.1, grid=grid, save_at=3)


def branch():
    return analysis.continuation(MIXED, "h₁", (1, 1.5), START)


def orbits():
    return analysis.orbit_diagram(MAP, {"u₁": 0.1}, {"h₁": [2, 3.2]}, transient=9, keep=2)


def swept():
    return rd.sweep(SPACE, START, 0.1, grid=rd.Grid((4, 4), 4), over={"h₁": [1, 2], "a₁": [1, 2]})


def fitted():
    data = {"t": np.arange(4), "u₁": [1.1, 1.2, 1.0, 0.9]}
    return analysis.fit(MIXED, START, data, ["h₁"], bounds={"h₁": (0, 2)}, sigma={"u₁": 0.1})


USES = {
    "with_params": lambda: MIXED.with_params({"h₁": 2}),
    "solution": lambda: (run()["u₁"], run()["w₁"], run().final["u₁"], run().to_dataframe("u₁")),
    "boundary": lambda: run(rd.Grid(4, 8, boundary={"u₁": rd.Dirichlet("h₁")})),
    "impulse": lambda: rd.Model("u₁' = 1", impulses=[rd.Impulse({"u₁": "u₁/2"}, every=1)]),
    "perturb": lambda: rd.solve(SPACE, rd.perturb(START, LINE, 0.1), 0.1, grid=LINE),
    "sweep": lambda: (swept()["u₁"], swept().to_dataframe("u₁"), plot.atlas(swept(), "u₁")),
    "equilibria": lambda: analysis.equilibria(MIXED, bounds=BOX)[0]["u₁"],
    "dispersion": lambda: analysis.dispersion(SPACE, {"u₁": 3, "v₁": 1}),
    "threshold": lambda: analysis.threshold(MIXED, "h₁", (1, 3), "hopf", guess=START),
    "stability_map": lambda: analysis.stability_map(MIXED, BOTH, guess=START)["u₁"],
    "continuation": lambda: (branch()["u₁"], branch().to_dataframe("u₁")),
    "bifurcation_diagram": lambda: plot.bifurcation_diagram(branch(), "u₁"),
    "steady_state": lambda: analysis.steady_state(SPACE, {"u₁": 3, "v₁": 1}, grid=LINE)["u₁"],
    "amplitude": lambda: analysis.amplitude_equations(SPACE, "h₁", (3, 5), variable="v₁"),
    "curves": lambda: analysis.bifurcation_curves(
        MIXED, {"a₁": (1, 1.2), "h₁": (1, 3)}, bounds=BOX
    ).curves[0]["h₁"],
    "cycles": lambda: plot.bifurcation_diagram(analysis.cycles(MIXED, "h₁", (1.9, 2.05)), "u₁"),
    "orbit_diagram": lambda: (orbits()["u₁"], plot.orbit_diagram(orbits(), "u₁")),
    "periodic_orbit": lambda: analysis.periodic_orbit(MAP, {"u₁": 0.4}),
    "basins": lambda: analysis.basins(MIXED, {"u₁": [1, 2], "v₁": [1, 2]}),
    "invasion": lambda: analysis.invasion(LOGISTIC, "u₁"),
    "ensemble": lambda: plot.ensemble(
        analysis.ensemble(NOISY, {"u₁": 1}, 1, paths=4, dt=0.1), ["u₁"]
    ),
    "fit": lambda: plot.fit(fitted(), ["u₁"]),
    "time_series": lambda: plot.time_series(run(), ["u₁", "w₁"]),
    "phase_portrait": lambda: plot.phase_portrait(MIXED, ["u₁", "v₁"], limits=[(0, 5), (0, 5)]),
    "space_time": lambda: (plot.space_time(run(LINE), "u₁"), plot.mean_and_range(run(LINE), "u₁")),
    "snapshots": lambda: plot.snapshots(run(rd.Grid((4, 4), 4)), "u₁"),
}


@pytest.mark.parametrize("use", USES)
def test_a_subscript(use):
    assert USES[use]() is not None
    plt.close("all")
