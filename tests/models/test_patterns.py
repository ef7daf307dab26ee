"""The pattern-forming models against their published figures."""

import dataclasses

import numpy as np
import pytest

import rdcore as rd
from rdcore import models
from tests.support import IS_THOROUGH

PATTERN_MODELS = [
    models.LeslieGowerAllee,
    models.HollingTannerAllee,
    models.HollingTannerSmith,
    models.HollingTannerCross,
    models.RatioDependentCross,
    models.AlleeCrossDiffusion,
]
SMITH = (0.210526, 0.300752)

FIGURES = [  # a model, its equilibrium, and the ends of its unstable band of k²
    (models.LeslieGowerAllee.preset("spots").model, (0.066566, 0.266566), (0.061493, 0.483581)),
    (models.LeslieGowerAllee.preset("stripes").model, (0.142318, 0.342318), (0.155105, 0.592935)),
    (models.LeslieGowerAllee.preset("holes").model, (0.2, 0.4), (0.230911, 0.577422)),
    (models.HollingTannerAllee.preset("holes").model, (0.408818, 2.594213), (1.774217, 7.531083)),
    (
        models.HollingTannerAllee.preset("stripes").model,
        (0.156723, 1.574593),
        (1.219718, 34.638749),
    ),
    (models.HollingTannerAllee.preset("spots").model, (0.156723, 1.574593), (9.082754, 23.258099)),
    (models.HollingTannerSmith.preset("stripes").model, SMITH, (0.189006, 18.462050)),
    (models.HollingTannerSmith.preset("mixed").model, SMITH, (0.266412, 18.009644)),
    (models.HollingTannerSmith.preset("spots").model, SMITH, (0.524685, 16.626372)),
    (models.HollingTannerCross(D12=-0.08, r=0.1), (0.370156, 0.370156), (0.124403, 0.380858)),
    (models.RatioDependentCross.preset("spots").model, (0.479253, 0.104582), (0.692918, 3.301031)),
    (models.RatioDependentCross.preset("spirals").model, (0.097997, 0.041786), None),
    (models.AlleeCrossDiffusion(), (0.5, 0.5), None),
]


@pytest.mark.parametrize(("model", "state", "band"), FIGURES)
def test_equilibria_and_unstable_bands(model, state, band):
    found = rd.analysis.coexistence(model)
    assert list(found.values()) == pytest.approx(state, abs=5e-7)
    if band:
        assert np.square(rd.analysis.dispersion(model).band) == pytest.approx(band, abs=5e-7)


@pytest.mark.parametrize("model", PATTERN_MODELS)
def test_each_model_is_documented_and_each_preset_starts(model):
    described = [line.split(":")[0] for line in model.__doc__.splitlines() if ": float" in line]
    assert {name.strip() for line in described for name in line.split(",")} == set(model().params)
    assert model.source
    for preset in model.presets.values():
        assert preset.solve(t_end=10 * preset.dt).stats.steps == 10


@pytest.mark.parametrize(
    ("model", "name", "cells", "low", "high"),
    [
        (models.LeslieGowerAllee, "spots", 120, 0.012, 0.278),
        (models.HollingTannerAllee, "holes", 100, 0.012, 0.577),
        (models.HollingTannerSmith, "spots", 50, 0.04, 1.12),
        (models.HollingTannerCross, "mixed", 100, 0.18, 0.75),
        (models.AlleeCrossDiffusion, "spots", 64, 0.29, 0.68),
    ],
)
def test_patterns_have_the_published_range_on_part_of_the_domain(model, name, cells, low, high):
    preset = model.preset(name)
    cells = cells if IS_THOROUGH else cells // 2
    grid = rd.Grid(cells * preset.grid.spacing[0], (cells, cells))
    prey = dataclasses.replace(preset, grid=grid).solve().final[preset.model.variables[0]]
    assert [prey.min(), prey.max()] == pytest.approx([low, high], abs=0.1 * (high - low))


def test_smith_reactions_vanish_in_an_empty_cell():
    model = models.HollingTannerSmith().kinetics()
    assert rd.solve(model, dict(u=0, v=0), 1, method="euler", dt=0.1).final == dict(u=0, v=0)


def test_values_and_presets_by_name():
    assert models.LeslieGowerAllee(m=0.3).params == models.LeslieGowerAllee.preset("stripes").params
    with pytest.raises(rd.ModelError, match="Did you mean 'k1'"):
        models.LeslieGowerAllee(K1=1)
    with pytest.raises(rd.ModelError, match="Did you mean 'spots'"):
        models.LeslieGowerAllee.preset("spot")
