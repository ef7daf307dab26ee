"""One object of each kind that a user can pickle, from problems with closed-form answers.

The archives beside this file were written from these calls, each by its own release:

    python -m tests.store.pickled tests/store/pickles_0.1.0.tar.xz

Each holds only the cases that no earlier one does. An archive is never written again, so a call
must not change either. Add new ones instead.
"""

import functools
import io
import pickle
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import sparse

import rdcore as rd
from rdcore import analysis

STORE = Path(tempfile.gettempdir(), "pickled.zarr")  # a loaded run's pickle refers to its store
TIMES = np.linspace(0, 2, 9)


def decay():
    return rd.Model("u' = -k*u", dict(k=0.5))


def halved_decay():
    return rd.Model("u' = -k*u", dict(k=0.5), impulses=rd.Impulse({"u": "u/2"}, every=0.75))


def brusselator():
    text = "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = D*laplace(v) + b*u - u^2*v"
    return rd.Model(text, dict(a=2, b=4, D=8))


def logistic_map():
    return rd.Model("u[n+1] = r*u[n]*(1 - u[n])", dict(r=3.2))


def delayed(term=""):
    return rd.Model(f"u' = {term} - u(t - 1)")


def habitat():
    boundary = {"u": {"x-": rd.Dirichlet("sin(t)"), "y": rd.Robin(1, 2, 3)}, "v": rd.Neumann(4)}
    return rd.Grid((3, 2), (3, 4), origin=(-1, 5), boundary=boundary, mask=np.tri(3, 4, 1))


def river():
    grid = rd.Grid(1, 20, boundary={"x-": rd.Dirichlet(1), "x+": rd.Outflow()})
    return rd.solve(rd.Model("u' = drift(u, 2) - u"), {"u": 0}, 2, grid=grid)


def cosine(**options):
    model = rd.Model("u' = laplace(u)")
    return rd.solve(model, {"u": "cos(x)"}, 2, grid=rd.Grid(np.pi, 8), save_at=TIMES, **options)


def failure():
    try:
        rd.solve(rd.Model("u' = u^2"), {"u": 1}, 2, save_at=[0, 0.5, 2])
    except rd.SolverError as error:
        return error


def fold():
    model = rd.Model("u' = p - u^2", dict(p=1))
    return analysis.continuation(model, "p", (1, -1), {"u": 1})


def pitchfork():
    model = rd.Model("u' = laplace(u) + p*u - u^3", dict(p=0.5))
    return analysis.continuation(model, "p", (0.5, 1.5), {"u": 0}, grid=rd.Grid(np.pi, 16))


def stripes():
    grid = rd.Grid((40, 40), (40, 40), boundary="periodic")
    return analysis.classify(2 + np.cos(np.pi * grid.coords[0] / 5) + 0 * grid.coords[1], grid)


def fitted():
    data = {"t": TIMES, "u": np.exp(-0.7 * TIMES)}
    return analysis.fit(decay(), {"u": 1}, data, ["k"], sigma=0.1)


def island():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "island.png")
        Image.fromarray(np.array([[1, 0], [2, 3]], np.uint8)).save(path, transparency=0)
        return rd.read_raster(path, spacing=5)


def patches():
    model = rd.Model("u' = laplace(u) - dot(A, u)", dict(A=sparse.eye_array(2)))
    return rd.solve(model, {"u": [3, 0]}, 2, grid=rd.Network([[0, 2], [1, 0]], positions=np.eye(2)))


def rained():
    days = np.datetime64("2020-01-01") + np.arange(3)
    model = rd.Model("u' = rain(t)", dict(rain=rd.Table(days, [0, 4, 2], kind="step", period=4)))
    return rd.solve(model, {"u": 0}, 2)


def fitted_by_site():
    dates = ["2020-01-01", "2020-01-03", "2020-01-02", "2020-01-03"]
    data = {"Site": ["A", "A", "B", "B"], "Date": dates, "U": [8, 2, 20, 10]}
    return analysis.fit(decay(), {"u": 5}, data, ["k", "u"], by="Site", likelihood="poisson")


def loaded():
    model = rd.Model("u' = laplace(u) - u")
    options = dict(grid=rd.Grid(1, 4), rtol=1e-8, save_at=TIMES, store=STORE, overwrite=True)
    return rd.solve(model, {"u": 1}, 2, **options)


BUILDERS = {
    "model": lambda: rd.Model(
        "u' = laplace(u) - K*u(t - 1)",
        dict(K=np.arange(3.0), T=2),
        impulses=[rd.Impulse({"u": "u/2"}, every="T", phase=1), rd.Impulse({}, when="u > 2")],
        noise={"u": "0.1*u"},
    ),
    "catalogue model": lambda: rd.models.LeslieGowerAllee(m=0.3),
    "preset": lambda: rd.models.LeslieGowerAllee.preset("spots"),
    "criteria": lambda: rd.models.LeslieGowerAllee().criteria(),
    "grid": habitat,
    "raster": island,
    "network": patches,
    "table": rained,
    "impulses": lambda: rd.solve(halved_decay(), {"u": 1}, 2, save_at=TIMES),
    "delay": lambda: rd.solve(delayed(), {"u": "1 + t"}, 0.5),
    "delay on a grid": lambda: rd.solve(
        delayed("laplace(u)"), {"u": "1 + t"}, 0.5, grid=rd.Grid(1, 4), rtol=1e-8
    ),
    "noise": lambda: rd.solve(rd.Model("u' = 0", noise={"u": 1}), {"u": 0}, 1, dt=0.125, seed=3),
    "noise on a grid": lambda: rd.solve(
        rd.Model("u' = 0", noise={"u": 1}), {"u": 0}, 1, grid=rd.Grid(4, 4), dt=0.125, seed=3
    ),
    "map": lambda: rd.solve(rd.Model("u[n+1] = u[n] + u[n-1]"), {"u": [0, 1]}, 5),
    "loaded": loaded,
    "failure": failure,
    "sweep": lambda: rd.sweep(decay(), {"u": 1}, 2, {"k": [0, 1, 2]}, save_at=TIMES),
    "function": lambda: functools.partial(analysis.equilibria, brusselator()),
    "equilibrium": lambda: analysis.coexistence(brusselator()),
    "dispersion": lambda: analysis.dispersion(brusselator()),
    "modes": lambda: analysis.dispersion(brusselator()).modes(rd.Grid(np.pi, 50), continuous=True),
    "threshold": lambda: analysis.threshold(brusselator(), "b", (1, 4.5), "turing"),
    "invasion": lambda: analysis.invasion(
        rd.Model("u' = laplace(u) + 3*u - u*(2 + u)"), "u", births="3*u"
    ),
    "amplitude equations": lambda: analysis.amplitude_equations(brusselator(), "b", (1, 4.5)),
    "stability map": lambda: analysis.stability_map(
        brusselator(), {"a": [1.9, 2, 2.1], "b": [2, 4, 6]}
    ),
    "bifurcation curves": lambda: analysis.bifurcation_curves(
        rd.Model("u' = p + q*(u - 2) - (u - 2)^3", dict(p=0, q=0)),
        {"p": (-1, 1), "q": (-1, 1)},
        step=0.1,
    ),
    "steady state": lambda: analysis.steady_state(
        rd.Model("u' = laplace(u) + u*(1 - u)"), {"u": 0.9}, rd.Grid(1, 8)
    ),
    "fold": fold,
    "pitchfork": pitchfork,
    "time map": lambda: analysis.time_map(rd.Model("u' = laplace(u) + 4*u"), {"u": [1, 2]}),
    "periodic orbit": lambda: analysis.periodic_orbit(logistic_map(), {"u": 0.5}, pulses=2),
    "orbit diagram": lambda: analysis.orbit_diagram(
        logistic_map(), {"u": 0.4}, {"r": [2, 3.2]}, transient=200, keep=8
    ),
    "basins": lambda: analysis.basins(rd.Model("u' = u - u^3"), {"u": [-0.5, 0.5, 2]}),
    "pattern": stripes,
    "ensemble": lambda: analysis.ensemble(
        rd.Model("u' = 0", noise={"u": 1}), {"u": 0}, 1, paths=400, dt=0.25, seed=1, save_at=2
    ),
    "fit": fitted,
    "fit by site": fitted_by_site,
    "river": river,
    "spectral": lambda: cosine(method="spectral"),
    "accuracy": lambda: cosine(accuracy=1e-4),
    "cycles": lambda: analysis.cycles(logistic_map(), "r", (2.5, 3.4)),
    "convergence": lambda: analysis.convergence(cosine(rtol=1e-8)),
}


def write_archive(path):
    archived = set()
    for earlier in Path(__file__).parent.glob("pickles_*.tar.xz"):
        with tarfile.open(earlier) as archive:
            archived.update(archive.getnames())
    with tarfile.open(path, "x:xz") as archive:
        for name, build in BUILDERS.items():
            if f"{name}.pickle" in archived:
                continue
            data = pickle.dumps(build())
            entry = tarfile.TarInfo(f"{name}.pickle")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))


if __name__ == "__main__":
    write_archive(sys.argv[1])
