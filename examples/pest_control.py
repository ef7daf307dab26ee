"""A pest that is sprayed every T: a time series, its phase plane, a route to chaos, and basins."""

import matplotlib.pyplot as plt
import numpy as np

import rdcore as rd

model = rd.Model(
    """
    eaten = alpha*x*y/(1 + h*x^beta)
    dx/dt = x*(a - b*x) - eaten
    dy/dt = k*eaten - d*y
    """,
    dict(a=3.1, b=1.5, alpha=1.05, k=0.85, beta=2.15, h=0.97, d=0.3, q=0.55, T=6.6),
    impulses=[rd.Impulse({"x": "0.15*x", "y": "0.45*y + q"}, every="T")],
)
start = {"x": 0.5, "y": 0.5}
print("The pest dies out below T =", rd.analysis.threshold(model, "T", (0.5, 1.5), "floquet"))
print(rd.analysis.periodic_orbit(model, start, pulses=2))

sol = rd.solve(model, start, 50)
over = {"T": np.linspace(1, 11, 1000)}
diagram = rd.analysis.orbit_diagram(model, start, over, transient=400, keep=100)
starts = {"x": np.linspace(0.01, 2, 120), "y": np.linspace(0.01, 4, 120)}
basins = rd.analysis.basins(model.with_params(T=7.14), starts, transient=300)

figure, axes = plt.subplots(2, 2, figsize=(12, 7.5), layout="constrained")
rd.plot.time_series(sol, ax=axes[0, 0])
rd.plot.phase_portrait(sol, ax=axes[0, 1])
rd.plot.orbit_diagram(diagram, "y", ax=axes[1, 0])
rd.plot.basins(basins, ax=axes[1, 1])
figure.savefig("pest_control.png")
print("Wrote pest_control.png")
