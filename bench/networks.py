"""A sparse network of 100,000 patches and a dense community of 1,000 species, against solve_ivp.

Each solver gets the loosest tolerance, in half powers of ten, at which the largest relative error
in any node is below a target. SciPy's time is that of its quickest method, and rdcore's is the
whole call to `solve`. rdcore and SciPy's BLAS get the same threads; its sparse product has one.

rdcore steps a community in its logarithms. The rows marked as rewritten show SciPy on equations
that were rewritten so by hand; the speed-ups are against SciPy on the equations as typed.

    OPENBLAS_NUM_THREADS=2 python -m bench.networks
    OPENBLAS_NUM_THREADS=1 python -m bench.networks
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import rdcore as rd
from bench.harness import describe_machine, print_table, race, verdict

THREADS = int(os.environ.get("OPENBLAS_NUM_THREADS", os.cpu_count() or 1))
TARGET = 1e-6
TOLERANCES = 10.0 ** -np.arange(3, 10.5, 0.5)
REFERENCE_RTOL = 1e-11
ROUNDS = 5

Solver = Callable[[float | None], np.ndarray]


@dataclass(frozen=True)
class Problem:
    model: rd.Model
    network: rd.Network
    initial: dict[str, np.ndarray]
    t_end: float
    rhs: Callable[[float, np.ndarray], np.ndarray]
    methods: tuple[str, ...]  # of SciPy's; LSODA would allocate a dense Jacobian
    in_logarithms: Callable[[float, np.ndarray], np.ndarray] | None = None


def metacommunity(nodes: int = 100_000, links: int = 8) -> Problem:
    """Rosenzweig and MacArthur's prey and predator, in patches with random one-way links."""
    rng = np.random.default_rng(0)
    pairs = np.array([np.repeat(np.arange(nodes), links), rng.integers(0, nodes, nodes * links)])
    rates = rng.uniform(0, 2 / links, nodes * links)
    weights = sparse.csr_array((rates, pairs.astype(np.int32)), (nodes, nodes))
    moves = sparse.csr_array(weights.T - sparse.diags_array(weights.sum(axis=1)))
    capacity = rng.uniform(2, 5, nodes)
    crowding = 1 / capacity
    text = """
        du/dt = u*(1 - u/K) - u*v/(1 + u) + 0.1*laplace(u)
        dv/dt = u*v/(1 + u) - 0.5*v + 0.3*laplace(v)
    """
    prey_moves = 0.1 * moves
    predator_moves = 0.3 * moves

    def rhs(t: float, y: np.ndarray) -> np.ndarray:
        u, v = y.reshape(2, nodes)
        eaten = u * v / (1 + u)
        du = u * (1 - u * crowding) - eaten + prey_moves @ u
        return np.concatenate([du, eaten - 0.5 * v + predator_moves @ v])

    initial = {name: rng.uniform(0.5, 2, nodes) for name in "uv"}
    model = rd.Model(text, dict(K=capacity))
    return Problem(model, rd.Network(weights), initial, 20, rhs, ("RK45", "DOP853"))


def community(species: int = 1000) -> Problem:
    """Lotka and Volterra's competition with random coefficients, in which some species die out."""
    rng = np.random.default_rng(0)
    a = rng.normal(-4 / species, 1 / species**0.5, (species, species))
    np.fill_diagonal(a, -1)
    model = rd.Model("dN/dt = N*(1 + dot(A, N))", dict(A=a))
    initial = {"N": rng.uniform(0.01, 1, species)}

    def rhs(t: float, n: np.ndarray) -> np.ndarray:
        return n * (1 + a @ n)

    def in_logarithms(t: float, x: np.ndarray) -> np.ndarray:
        return 1 + a @ np.exp(x)

    methods = ("RK45", "DOP853", "LSODA")
    return Problem(model, rd.Network(species), initial, 100, rhs, methods, in_logarithms)


def by_rdcore(problem: Problem, rtol: float | None) -> np.ndarray:
    options = dict(grid=problem.network, rtol=rtol, threads=THREADS, progress=False)
    sol = rd.solve(problem.model, problem.initial, problem.t_end, **options)
    return np.concatenate(list(sol.final.values()))


def by_scipy(problem: Problem, method: str, rtol: float | None) -> np.ndarray:
    start = np.concatenate(list(problem.initial.values()))
    options = dict(rtol=rtol, atol=1e-100, t_eval=[problem.t_end])
    return solve_ivp(problem.rhs, (0, problem.t_end), start, method, **options).y[:, -1]


def by_scipy_in_logarithms(problem: Problem, method: str, tolerance: float | None) -> np.ndarray:
    start = np.log(np.concatenate(list(problem.initial.values())))
    options = dict(rtol=1e-13, atol=tolerance, t_eval=[problem.t_end])
    found = solve_ivp(problem.in_logarithms, (0, problem.t_end), start, method, **options)
    return np.exp(found.y[:, -1])


def error_of(solver: Solver, rtol: float | None, exact: np.ndarray) -> float:
    return float(np.abs(solver(rtol) / exact - 1).max())


def loosest(solver: Solver, exact: np.ndarray) -> float:
    """The loosest tolerance that meets the target, by bisection."""
    low, high = -1, len(TOLERANCES) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if error_of(solver, TOLERANCES[middle], exact) <= TARGET:
            high = middle
        else:
            low = middle
    return float(TOLERANCES[high])


def compare(name: str, problem: Problem) -> list[list[object]]:
    exact = by_scipy(problem, "DOP853", REFERENCE_RTOL)
    ours = functools.partial(by_rdcore, problem)
    solvers = {method: functools.partial(by_scipy, problem, method) for method in problem.methods}
    for method in problem.methods[1:] if problem.in_logarithms else ():
        solvers[f"{method}, rewritten"] = functools.partial(by_scipy_in_logarithms, problem, method)
    entries: dict[str, tuple[Solver, float | None]] = {
        who: (solver, loosest(solver, exact))
        for who, solver in (solvers | {"rdcore": ours}).items()
    }
    entries["rdcore, by default"] = (ours, None)
    seconds = race({who: functools.partial(*each) for who, each in entries.items()}, ROUNDS)
    best = min(seconds[method] for method in problem.methods)
    rows = []
    for who, (solver, rtol) in entries.items():
        error = error_of(solver, rtol, exact)
        if not error <= TARGET:
            raise SystemExit(f"{who} has an error of {error:.3g} on {name}; allowed: {TARGET:g}")
        gain = best / seconds[who]
        row = [name, who, f"{rtol:.0e}" if rtol else "", f"{error:.1e}", f"{seconds[who]:.3f}"]
        rows.append([*row, f"{gain:.2f}", verdict(gain, 2 if who == "rdcore" else None)])
    return rows


def main() -> None:
    describe_machine(["rdcore", "numpy", "scipy"])
    rows = compare("Dense, 1,000", community()) + compare("Sparse, 100,000", metacommunity())
    header = ["Network", "Solver", "rtol", "Error", "Seconds", "Speed-up", "Target"]
    print_table(
        f"To a relative error of {TARGET:g} in every node, with {THREADS} threads", header, rows
    )


if __name__ == "__main__":
    main()
