"""Networks, and solutions on them by SciPy alone."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


def random_weights(nodes, links_each, seed=0, is_directed=True):
    rng = np.random.default_rng(seed)
    is_linked = rng.random((nodes, nodes)) < links_each / nodes
    weights = rng.uniform(0.2, 1, (nodes, nodes)) * is_linked
    np.fill_diagonal(weights, 0)
    return weights if is_directed else (weights + weights.T) / 2


def chain(nodes, down=1.0, up=1.0):
    return sparse.diags_array(np.outer([down, up], np.ones(nodes - 1)), offsets=[1, -1])


def star(nodes):
    weights = np.zeros((nodes, nodes))
    weights[0, 1:] = weights[1:, 0] = 1
    return weights


def laplacian(weights):
    weights = weights.toarray() if sparse.issparse(weights) else np.asarray(weights, float)
    return weights.T - np.diag(weights.sum(axis=1))


def integrated(rhs, start, t_end, method="DOP853", **options):
    options = {"rtol": 1e-12, "atol": 1e-200} | options
    return solve_ivp(lambda t, y: rhs(y), (0, t_end), start, method, **options).y[:, -1]
