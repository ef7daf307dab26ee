"""The two-parameter diagrams of Bazykin's predator and prey, and of Gray and Scott's reaction."""

import matplotlib.pyplot as plt

import rdcore as rd

bazykin = rd.Model(
    """
    x' = x - x*y/(1 + a*x) - 0.01*x^2
    y' = -y + x*y/(1 + a*x) - d*y^2
    """,
    dict(a=0.3, d=0.1),
)
gray_scott = rd.Model(
    """
    u' = 2e-5*laplace(u) - u*v^2 + F*(1 - u)
    v' = 1e-5*laplace(v) + u*v^2 - (F + k)*v
    """,
    dict(F=0.04, k=0.06),
)
panels = {
    "Bazykin": (bazykin, {"a": (0, 1.1), "d": (3e-4, 1)}),
    "Gray–Scott": (gray_scott, {"k": (0.02, 0.07), "F": (0, 0.1)}),
}

figure, axes = plt.subplots(2, figsize=(7.6, 7.6), layout="constrained")
for ax, (title, (model, over)) in zip(axes, panels.items(), strict=True):
    result = rd.analysis.bifurcation_curves(model, over)
    print(result)
    rd.plot.bifurcation_curves(result, ax=ax)
    ax.set_title(title)
figure.savefig("curves.png", dpi=100)
print("Wrote curves.png")
