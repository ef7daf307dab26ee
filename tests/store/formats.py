"""The stores in format_2.tar.xz, which release 0.2.0 wrote by

    python -m tests.store.formats tests/store/format_2.tar.xz

The archive is never written again, so these calls must not change.
"""

import contextlib
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.sparse import csr_array

import rdcore as rd
from rdcore._pde.run import GridRun
from rdcore._store import writing

HEAT = dict(
    model=rd.Model("u' = D*laplace(u)", dict(D=1)),
    initial={"u": "cos(x)"},
    t_end=2,
    grid=rd.Grid(np.pi, 8),
    save_at=5,
)
RIVER = dict(
    model=rd.Model("u' = drift(u, 2) - u"),
    initial={"u": 0},
    t_end=2,
    grid=rd.Grid(1, 20, boundary={"x-": rd.Dirichlet(1), "x+": rd.Outflow()}),
)
SEASON = rd.Table([0, 1], [1, 3], period=2)
RESERVE = rd.Grid(2, 20, mask=np.arange(20) < 10, boundary={"mask": rd.Dirichlet(0)})
HARVEST = rd.Impulse({"u": "u/2"}, when="total(u) > 2")
ONE_OF_EACH = {
    "table": dict(model=rd.Model("f(r) = -r*u; u' = f(r(t))", dict(r=SEASON)), initial={"u": 1}),
    "network": dict(
        model=rd.Model("u' = laplace(u); v' = dot(A, v)", dict(A=csr_array([[0, 1], [-1, 0]]))),
        initial={"u": [3, 0], "v": [0, -1]},
        grid=rd.Network([[0, 2], [1, 0]]),
    ),
    "edge": dict(model=HEAT["model"], initial={"u": "cos(pi*x/2)"}, grid=RESERVE),
    "harvest": dict(
        model=rd.Model("u' = laplace(u) + 1", impulses=[HARVEST]),
        initial={"u": 0.5},
        grid=rd.Grid(1, 4),
    ),
    "generations": dict(
        model=rd.Model("k(x) = exp(-x^2)/sqrt(pi); u[n+1] = convolve(k, u[n])"),
        initial={"u": "cos(x)"},
        grid=rd.Grid(2 * np.pi, 32, boundary="periodic"),
    ),
}
SWEEP = HEAT | dict(over={"D": [1, 2]}, accuracy=1e-4)


@contextlib.contextmanager
def stopping_after(t_stop):
    """Press Ctrl-C in the first run on a grid that passes this time, just after a checkpoint."""
    advance = GridRun._advance

    def advance_or_stop(run, t):
        if t > t_stop:
            run._observe(run.stepper.t)
            raise KeyboardInterrupt
        return advance(run, t)

    with (
        mock.patch.object(GridRun, "_advance", advance_or_stop),
        mock.patch.object(writing.Throttle, "is_due", True),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def write_stores(folder):
    rd.solve(**RIVER, store=folder / "river.zarr")
    rd.solve(**HEAT, method="imex", rtol=1e-6, store=folder / "imex.zarr")
    for name, options in (("spectral", dict(method="spectral")), ("accuracy", dict(accuracy=1e-4))):
        rd.solve(**HEAT, **options, store=folder / f"{name}.zarr")
        with stopping_after(1):
            rd.solve(**HEAT, **options, store=folder / f"stopped_{name}.zarr")
    rd.sweep(**SWEEP, store=folder / "sweep.zarr")
    for name, case in ONE_OF_EACH.items():
        rd.solve(**case, t_end=2, save_at=3, store=folder / f"{name}.zarr")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tarfile.open(sys.argv[1], "x:xz") as archive:
        write_stores(Path(folder))
        for store in sorted(Path(folder).iterdir()):
            archive.add(store, store.name)
