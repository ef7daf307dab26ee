"""The patterns of a Holling-Tanner model over two parameters, on its Turing diagram."""

import numpy as np

import rdcore as rd

model = rd.Model(
    """
    du/dt = d1*laplace(u) + u*(1 - u) - m*u*v/(a + u)
    dv/dt = d2*laplace(v) + s*v*(v/(v + b) - h*v/u)
    """,
    dict(a=0.03, m=0.1, h=0.066, b=3.6, s=0.9, d1=0.015, d2=1),
)
grid = rd.Grid(size=10, shape=(64, 64))
over = {"b": np.linspace(0.3, 3.8, 8), "s": np.linspace(1.5, 12, 8)}


def initial(model: rd.Model, seed: int) -> dict[str, np.ndarray]:
    return rd.perturb(rd.analysis.coexistence(model), grid, 0.01, seed)


if __name__ == "__main__":
    runs = rd.sweep(model, initial, 300, over, grid=grid, seed=0, method="spectral", rtol=1e-2)
    rd.plot.atlas(runs, "u").savefig("atlas.png", dpi=90)
