"""Check an installed rdcore on a small version of the README's example. Exits 1 if it is wrong."""

import argparse
import importlib.util
import io
import os
import sys
import sysconfig
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import rdcore as rd

EQUATIONS = """
    du/dt = d1*laplace(u) + u*(1 - u - m/(u + b) - c*v/(u + k1))
    dv/dt = d2*laplace(v) + s*v*(1 - v/(u + k2))
"""
PARAMS = dict(m=0.32, b=0.495, c=0.5, k1=0.3, k2=0.2, s=0.25, d1=0.1, d2=2)
SIZE, CELLS, DT = 64, 96, 0.04


def check(is_right: object, claim: str) -> None:
    if not is_right:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}")


def laplace(field: NDArray[np.float64]) -> NDArray[np.float64]:
    f = np.pad(field, 1, mode="edge")
    return (f[2:, 1:-1] + f[:-2, 1:-1] + f[1:-1, 2:] + f[1:-1, :-2] - 4 * field) * (
        CELLS / SIZE
    ) ** 2


def prey_by_numpy(start: dict[str, NDArray[np.float64]], t: float) -> NDArray[np.float64]:
    m, b, c, k1, k2, s, d1, d2 = PARAMS.values()
    u, v = start["u"], start["v"]
    for _ in range(round(t / DT)):
        du = d1 * laplace(u) + u * (1 - u - m / (u + b) - c * v / (u + k1))
        dv = d2 * laplace(v) + s * v * (1 - v / (u + k2))
        u, v = u + DT * du, v + DT * dv
    return u


def check_files(is_bundled: bool) -> None:
    package = Path(rd.__file__).resolve().parent
    check(package.parent == Path(sysconfig.get_path("platlib")).resolve(), "it is installed")
    check(all((package / f).exists() for f in ("py.typed", "_core/native.pyi")), "it has types")
    if is_bundled:
        folders = (package.with_name("rdcore.libs"), package / ".dylibs")
        runtimes = [path for folder in folders for path in folder.glob("*omp*")]
        check(runtimes, "it carries an OpenMP runtime")
        if sys.platform == "linux":
            check(str(runtimes[0]) in Path("/proc/self/maps").read_text(), "that one is loaded")


def check_job(threads: int, kernel: str) -> None:
    model, grid = rd.Model(EQUATIONS, PARAMS), rd.Grid((SIZE, SIZE), (CELLS, CELLS))
    start = rd.perturb(rd.analysis.coexistence(model), grid, amplitude=1e-3, seed=0)

    running = len(os.listdir("/proc/self/task")) if sys.platform == "linux" else None
    euler = rd.solve(model, start, 40, grid=grid, method="euler", dt=DT, threads=2)
    check(euler.stats.threads == threads, f"the run has {threads} thread(s)")
    if running is not None:
        started = len(os.listdir("/proc/self/task")) - running
        check(started == threads - 1, "the operating system counts the same")
    check(euler.stats.kernel == kernel, f"the kernel is {kernel}")
    error = np.abs(euler.final["u"] - prey_by_numpy(start, 40)).max()
    check(error < 1e-11, f"Euler's steps match NumPy's, to {error:.0e}")

    spots = rd.solve(model, start, 1000, grid=grid, save_at=[0, 40, 1000])
    error = np.abs(spots["u"][1] - euler.final["u"]).max()  # the noise is 8e-4 from top to bottom
    check(error < 1e-5, f"large steps match Euler's, to {error:.0e}")
    check(0.2 < np.ptp(spots.final["u"]) < 0.3, "the noise grows into a pattern")
    picture = io.BytesIO()
    rd.plot.snapshots(spots, "u").savefig(picture, format="png")
    check(picture.getvalue().startswith(b"\x89PNG"), "it is drawn")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--openmp", choices=["bundled", "system", "none"], default="bundled")
    default = "llvm" if importlib.util.find_spec("llvmlite") else "evaluator"
    parser.add_argument("--kernel", choices=["llvm", "evaluator"], default=default)
    options = parser.parse_args()
    os.environ["MPLBACKEND"] = "Agg"
    check_files(is_bundled=options.openmp == "bundled")
    check_job(1 if options.openmp == "none" else 2, options.kernel)
