"""From typed equations to Turing spots, within 1% of the true solution, on 300 by 300 cells.

With --euler it takes the paper's 300,000 Euler steps on those cells instead.
"""

import sys

import rdcore as rd

model = rd.Model(
    """
    du/dt = d1*laplace(u) + u*(1 - u - m/(u + b) - c*v/(u + k1))
    dv/dt = d2*laplace(v) + s*v*(1 - v/(u + k2))
    """,
    dict(m=0.32, b=0.495, c=0.5, k1=0.3, k2=0.2, s=0.25, d1=0.1, d2=2),
)
grid = rd.Grid(size=(100, 100), shape=(300, 300))
initial = rd.perturb(rd.analysis.coexistence(model), grid, amplitude=1e-3, seed=0)
options = dict(method="euler", dt=0.01) if "--euler" in sys.argv else dict(accuracy=0.01)
sol = rd.solve(model, initial, 3000, grid=grid, save_at=[0, 300, 1000, 3000], **options)
rd.plot.snapshots(sol, "u").savefig("turing_spots.png")
print(sol)
print("Wrote turing_spots.png")
