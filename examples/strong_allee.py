"""Prey with a strong Allee effect: a time map, the profile that it predicts, and its branch."""

import matplotlib.pyplot as plt
import numpy as np

import rdcore as rd

shadow = rd.models.StrongAllee().shadow()
family = rd.analysis.time_map(shadow, {"u": np.linspace(0.005, 0.425, 60), "v": 0.6})

# One profile fixes the length of the habitat, and the death rate at which the predator is at rest.
one = rd.analysis.time_map(shadow, {"u": 0.2, "v": 0.6})
grid, d = rd.Grid(one.length, 40), one.mean("m*u/(a + u)")
predicted = one.profile(grid)

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained", width_ratios=(1, 1, 1.2))
rd.plot.time_map(family, ax=axes[0])
axes[1].plot(grid.coords[0], predicted["u"], "k.", label="time map")
for d2 in (0.1, 0.3, 10):
    model = rd.models.StrongAllee(d=d, d2=d2)
    state = rd.analysis.steady_state(model, predicted, grid)
    axes[1].plot(grid.coords[0], state["u"], label=f"d2 = {d2}")
    print(state)
axes[1].set(xlabel="x", ylabel="u")
axes[1].legend(frameon=False)

uniform = rd.analysis.continuation(model, "d", (0.33, 0.62), grid=grid)
turing = next(point for point in uniform.bifurcations if point.kind == "branch")
patterned = rd.analysis.continuation(model, "d", (0.33, 0.62), turing)
rd.plot.bifurcation_diagram([uniform, patterned], "u", ax=axes[2])
figure.savefig("strong_allee.png")
print("Wrote strong_allee.png")
