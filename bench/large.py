"""From text to result for rings of up to 1,000 typed-out species. Times are CPU seconds.

Each answer is checked against SciPy's BDF, with the same stencil.

    python -m bench.large
"""

from __future__ import annotations

import itertools
import time

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import rdcore as rd
from bench.harness import describe_machine, print_table, require_agreement, verdict

SIZES = (200, 1000)
CELLS = 8
MOST_SECONDS = 3  # for 200 stiff species

_names = itertools.count()


def ring(u: list[str], has_total: bool, has_grid: bool) -> str:
    n = len(u)
    lines = [f"N = {' + '.join(u)}"] if has_total else []
    for i, own in enumerate(u):
        crowding = f"N/{n}" if has_total else own
        line = f"{own}' = {own}*({1 + i / n} - {crowding})"
        line += f" + k*({u[i - 1]} - 2*{own} + {u[(i + 1) % n]})"
        lines.append(line + f" + laplace({own})" * has_grid)
    return "\n".join(lines)


def reference(start: np.ndarray, k: float, has_total: bool) -> np.ndarray:
    """Newton's method gets the linear terms alone, since the others are not stiff."""
    n, cells = start.shape
    around = sparse.diags_array([1.0, 1, -2, 1, 1], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
    differences = np.diff(np.eye(cells), axis=0)
    linear = sparse.kronsum(-differences.T @ differences, k * around, "csc")
    capacities = 1 + np.arange(n)[:, None] / n

    def rates(t: float, flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(n, cells)
        return linear @ flat + (u * (capacities - (u.mean(axis=0) if has_total else u))).ravel()

    found = solve_ivp(rates, (0, 1), start.ravel(), "BDF", [1], jac=linear, rtol=1e-9, atol=1e-12)
    return found.y.reshape(n, cells)


def seconds(n: int, k: float, has_total: bool, has_grid: bool) -> float:
    prefix = f"u{next(_names)}_"  # new names, so that nothing is found in a cache
    u = [f"{prefix}{i}" for i in range(n)]
    cells = CELLS if has_grid else 1
    start = np.outer(0.5 + 0.4 * np.sin(np.arange(n)), 1 + 0.1 * np.cos(np.arange(cells)))
    initial = dict(zip(u, start if has_grid else start[:, 0], strict=True))
    grid = rd.Grid(cells, cells) if has_grid else None
    text = ring(u, has_total, has_grid)
    started = time.process_time()
    sol = rd.solve(rd.Model(text, {"k": k}), initial, 1, grid=grid, threads=1)
    spent = time.process_time() - started
    ours = np.reshape([sol.final[name] for name in u], start.shape)
    require_agreement("BDF", reference(start, k, has_total), ours, 2e-3 if has_grid else 1e-6)
    return spent


def main() -> None:
    describe_machine(["rdcore", "scipy"])
    seconds(40, 1e4, True, False)  # imports what the others need
    rows = []
    for has_grid, is_stiff, has_total in itertools.product([False, True], repeat=3):
        few, many = (seconds(n, 1e4 if is_stiff else 1, has_total, has_grid) for n in SIZES)
        power = np.log(many / few) / np.log(SIZES[1] / SIZES[0])
        kind = ["yes" if each else "no" for each in (has_grid, is_stiff, has_total)]
        target = verdict(few, MOST_SECONDS if is_stiff else None, at_most=True)
        rows.append([*kind, f"{few:.2f}", f"{many:.2f}", f"{power:.2f}", target])
    header = ["Grid", "Stiff", "Shared total", *map(str, SIZES), "Power of n", "Target for 200"]
    print_table("Seconds from text to result", header, rows)


if __name__ == "__main__":
    main()
