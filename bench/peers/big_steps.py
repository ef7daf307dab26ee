"""py-pde's adaptive solver and SciPy's BDF, on any two-species model with `laplace` terms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.integrate
import scipy.sparse
import sympy

import rdcore as rd

Runner = Callable[[], np.ndarray]


def pypde(
    model: rd.Model, grid: rd.Grid, start: np.ndarray, t_end: float, tolerance: float
) -> Runner:
    """Adaptive Euler, compiled before the run.

    Stability sets the steps, so py-pde's Runge-Kutta pair takes about nine times as long.
    """
    import pde

    pde.config["backend.numba.multithreading"] = "always"
    rates = {name: str(rate.subs(dict(model.params))) for name, rate in model.symbolic().items()}
    mesh = pde.CartesianGrid([(0, size) for size in grid.size], grid.shape)
    state = pde.FieldCollection([pde.ScalarField(mesh, field) for field in start])
    equations = pde.PDE(rates, bc={"derivative": 0})
    solver = pde.EulerSolver(equations, backend="numba", adaptive=True, tolerance=tolerance)
    stepper = solver.make_stepper(state, 1e-4)
    stepper(state, 0.0, 1e-3)

    def run() -> np.ndarray:
        state.data[...] = start
        stepper(state, 0.0, t_end)
        return state.data[0]

    return run


def _laplacian(grid: rd.Grid) -> scipy.sparse.csr_array:
    def along(n: int, h: float) -> scipy.sparse.sparray:
        difference = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) / h
        return -(difference.T @ difference)

    x, y = map(along, grid.shape, grid.spacing)
    return scipy.sparse.csr_array(scipy.sparse.kronsum(y, x))


def bdf(model: rd.Model, grid: rd.Grid, start: np.ndarray, t_end: float, rtol: float) -> Runner:
    """With the exact sparse Jacobian. Each rate is written as laplace(spread) + reaction."""
    symbols, laplace = sympy.symbols(model.variables), sympy.Function("laplace")
    rates = [rate.subs(dict(model.params)) for rate in model.symbolic().values()]
    reactions = [rate.replace(laplace, lambda e: 0) for rate in rates]
    spreads = [(r - f).replace(laplace, lambda e: e) for r, f in zip(rates, reactions, strict=True)]
    parts = sympy.Matrix([*spreads, *reactions])
    values = sympy.lambdify(symbols, list(parts), cse=True)
    slopes = sympy.lambdify(symbols, list(parts.jacobian(symbols)), cse=True)
    matrix = _laplacian(grid)

    def rate(t: float, y: np.ndarray) -> np.ndarray:
        p, q, f, g = values(*y.reshape(2, -1))
        return np.concatenate([matrix @ p + f, matrix @ q + g])

    def jacobian(t: float, y: np.ndarray) -> scipy.sparse.sparray:
        cells = np.ones(y.size // 2)
        diagonal = [scipy.sparse.diags_array(each * cells) for each in slopes(*y.reshape(2, -1))]
        a, b, c, d = (matrix @ diagonal[k] + diagonal[k + 4] for k in range(4))
        return scipy.sparse.block_array([[a, b], [c, d]], format="csc")

    def run() -> np.ndarray:
        options = {"method": "BDF", "jac": jacobian, "rtol": rtol, "atol": 1e-9, "t_eval": [t_end]}
        result = scipy.integrate.solve_ivp(rate, (0, t_end), start.ravel(), **options)
        return result.y[:, -1].reshape(start.shape)[0]

    return run
