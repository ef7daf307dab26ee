"""The two values of h, and the choice between them."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import rdcore as rd
from rdcore.analysis import amplitude_equations

BRUSSELATOR = "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = 8*laplace(v) + b*u - u^2*v"


def stripes_growth(reactions, diffusivities, k, guess):
    """How fast the hexagons' other modes grow on stripes, by Fourier collocation over two waves."""
    n = guess.shape[1]
    q = np.fft.fftfreq(n, 2 / n) * k
    second = np.fft.ifft(-(q[:, None] ** 2) * np.fft.fft(np.eye(n), axis=0), axis=0).real
    d = np.array(diffusivities)[:, None]
    state = fsolve(
        lambda x: (reactions(*x.reshape(2, n)) + d * (x.reshape(2, n) @ second)).ravel(),
        guess.ravel(),
    ).reshape(2, n)
    slopes = [reactions(*(state + 1e-20j * unit[:, None])).imag / 1e-20 for unit in np.eye(2)]
    matrix = np.block([[np.diag(slopes[j][i]) for j in (0, 1)] for i in (0, 1)])
    matrix += np.kron(np.diag(diffusivities), second - 0.75 * k**2 * np.eye(n))
    return np.linalg.eigvals(matrix).real.max()


def true_limit(found, reactions, diffusivities, bracket):
    """How far past onset stripes become stable."""
    wave = np.cos(4 * np.pi * np.arange(32) / 32)

    def growth(past):
        size = 2 * np.sqrt(found.slope * past / found.g)
        guess = np.array([found.onset.equilibrium[v] + size * found.mode[v] * wave for v in "uv"])
        return stripes_growth(
            lambda u, v: reactions(u, v, found.onset + past),
            diffusivities,
            found.onset.wavenumber,
            guess,
        )

    return brentq(growth, *bracket, xtol=1e-5)


def limits(found):
    return [
        found.a**2 * found.g / (h - found.g) ** 2 / found.slope for h in (found.h, found.h_textbook)
    ]


def test_the_brusselator_has_both_values_and_uses_the_textbook_one():
    found = amplitude_equations(rd.Model(BRUSSELATOR, dict(a=4.5, b=7)), "b", (5, 8))
    assert (found.h, found.h_textbook) == pytest.approx((0.29721, 0.37574), abs=5e-6)
    true = true_limit(
        found,
        lambda u, v, b: np.array([4.5 - (b + 1) * u + u * u * v, b * u - u * u * v]),
        (1, 8),
        (0.1, 0.6),
    )
    assert true == pytest.approx(0.266, abs=1e-3)
    assert limits(found) == pytest.approx([0.944, 0.437], abs=1e-3)
    assert found.uses_textbook
    assert found.ranges["stripes"][0] - found.onset == pytest.approx(0.437, abs=1e-3)
    assert "0.3757 in textbooks; the ranges use the textbooks'" in repr(found)


def test_the_normal_form_is_used_where_it_is_nearer():
    """Here a is small although the resonant wave is not, so the textbook value is wrong."""
    found = amplitude_equations(rd.models.HollingTannerAllee(b=1), "s", (2, 20))

    def reactions(u, v, s):
        prey = u * (1 - u) - 0.1 * u * v / (0.03 + u)
        return np.array([prey, s * v * (v / (v + 1) - 0.066 * v / u)])

    true = true_limit(found, reactions, (0.015, 1), (-0.05, -0.005))
    assert true == pytest.approx(-0.018, abs=1e-3)
    own, textbook = limits(found)
    assert abs(own - true) < 0.5 * abs(textbook - true)
    assert not found.uses_textbook
    assert found.ranges["stripes"][1] - found.onset == pytest.approx(own)


def test_with_delays_the_normal_form_is_used():
    model = rd.Model(BRUSSELATOR.replace("+ b*u", "+ b*u(t - 0.001)"), dict(a=4.5, b=7))
    found = amplitude_equations(model, "b", (5, 8))
    assert found.h_textbook > found.h and not found.uses_textbook
