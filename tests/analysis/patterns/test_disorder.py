"""Fields that have structure, but are neither spots nor stripes."""

import numpy as np
import pytest
from scipy import ndimage

import rdcore as rd
from tests.analysis.patterns.test_classify import GRIDS, SQUARE, X, Y

classify = rd.analysis.classify
Z = X - 27 + 1j * (Y - 33)

PREDATION = rd.Model(
    "u' = laplace(u) + u*(1 - u) - u*v/(u + 0.4); v' = laplace(v) + 2*u*v/(u + 0.4) - 0.6*v"
)


def smoothed_noise(shape, width, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)


@pytest.mark.parametrize("shape", [(400,), (96, 96), (28, 28, 28)])
@pytest.mark.parametrize("width", [1, 2, 3, 6])
def test_smoothed_noise_is_irregular(shape, width):
    width = min(width, shape[0] / 14)
    for seed in range(3):
        pattern = classify(smoothed_noise(shape, width, seed), rd.Grid(shape, shape))
        assert (pattern.kind, pattern.spots, pattern.holes) == ("irregular", 0, 0)


@pytest.mark.parametrize("grid", [SQUARE, GRIDS["ring"]], ids=["square", "ring"])
@pytest.mark.parametrize("bend", [np.exp, np.tanh, np.abs])
def test_any_function_of_smoothed_noise_is_irregular(bend, grid):
    noise = smoothed_noise(X.shape, 3)
    assert classify(bend(noise / noise.std()), grid).kind == "irregular"


def test_noise_with_a_wavelength_is_irregular():
    pattern = classify(smoothed_noise(X.shape, 1.5) - smoothed_noise(X.shape, 3), SQUARE)
    assert (pattern.kind, pattern.reason) == ("irregular", "the peaks have all heights")


@pytest.mark.parametrize("grid", [SQUARE, GRIDS["ring"]], ids=["square", "ring"])
@pytest.mark.parametrize("wavelength", [4, 8, 14])
@pytest.mark.parametrize(("arms", "kind"), [(0, "rings"), (1, "spirals"), (-2, "spirals")])
def test_spirals_and_targets(arms, kind, wavelength, grid):
    pattern = classify(np.cos(2 * np.pi * abs(Z) / wavelength + arms * np.angle(Z)), grid)
    if grid is SQUARE:
        assert (pattern.kind, pattern.wavelength) == (kind, pytest.approx(wavelength, rel=0.1))
    else:  # the island hides the core
        assert pattern.kind in ("rings", "spirals")


def test_a_spiral_in_an_excitable_medium():
    barkley = rd.Model("u' = laplace(u) + 50*u*(1 - u)*(u - (v + 0.06)/0.75); v' = u - v")
    grid = rd.Grid((40, 40), 100)
    start = {"u": "where(y > 20, 1, 0)", "v": "where(x < 20, 0.4, 0)"}
    final = rd.solve(barkley, start, 25, grid=grid, rtol=1e-2, threads=1).final
    assert [classify(final[name], grid).kind for name in "uv"] == ["spirals"] * 2


def test_predators_and_prey_from_a_spiral_to_chaos():
    grid = rd.Grid((400, 400), 110)
    start = {"u": "6/35 + 5e-4*(x - 200)", "v": "116/245 + 1e-3*(y - 200)"}
    times = [150, 300, 450, 1000]
    sol = rd.solve(PREDATION, start, 1000, grid=grid, save_at=times, rtol=1e-2, threads=1)
    kinds = [classify(frame, grid).kind for name in "uv" for frame in sol[name][-4:]]
    assert set(kinds) <= {"spirals", "irregular"}
    assert kinds[-1] == "irregular"


def test_scattered_spots_need_no_wavelength():
    centres = np.array([5 + 7j, 14 + 50j, 22 + 44j, 30 + 12j, 51 + 20j, 48 + 55j, 40 + 9j])
    field = np.exp(-(abs((X + 1j * Y)[..., None] - centres) ** 2) / 4).sum(axis=-1)
    assert [classify(each, SQUARE).kind for each in (field, -field)] == ["spots", "holes"]


def test_one_wide_spot_and_one_with_a_rim():
    wide = np.exp(-(abs(Z) ** 2) / 170)
    assert classify(wide, rd.Grid((60, 60), 90, boundary="periodic")).kind == "spots"
    rimmed = (1 - abs(Z) ** 2 / 16) * np.exp(-(abs(Z) ** 2) / 32)
    assert classify(rimmed, SQUARE).kind == "spots"


def test_a_labyrinth_that_fades_is_still_stripes():
    text = "u' = (0.01*x - 1.1)*u - 2*laplace(u) - laplace(laplace(u)) - u^3"
    grid = rd.Grid((60, 60), 64)
    start = rd.perturb({"u": 0}, grid, 0.01, seed=0)
    final = rd.solve(rd.Model(text), start, 200, grid=grid, rtol=1e-2, threads=1).final
    assert classify(final["u"], grid).kind == "stripes"
