"""Run every pattern in the catalogue at full size, and compare `classify` with its name."""

import rdcore as rd

KINDS = ("uniform", "spots", "stripes", "holes", "mixed")

agreed = []
for family in (getattr(rd.models, name) for name in rd.models.__all__):
    for name, preset in getattr(family, "presets", {}).items():
        sol = preset.solve(method="auto", rtol=1e-3, threads=1)
        pattern = rd.analysis.classify(sol.final[sol.variables[0]], preset.grid)
        if name in KINDS:
            agreed.append(pattern.kind == name)
        print(f"{family.__name__} {name}: {pattern}", flush=True)
print(f"{sum(agreed)} of the {len(agreed)} presets that are named for a kind agree.")
