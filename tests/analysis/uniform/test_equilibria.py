import numpy as np
import pytest
from scipy.special import lambertw

import rdcore as rd
from rdcore import models
from rdcore.analysis import equilibria


def table(found):
    return np.array([list(each.values()) for each in found])


@pytest.mark.parametrize(
    ("text", "states", "kinds"),
    [
        ("u' = u*(1 - u)*(u - 0.2)", [[0], [0.2], [1]], "stable unstable stable"),
        ("u' = -u^2", [[0]], "degenerate"),
        ("u' = u*(u - 0.3)^2", [[0], [0.3]], "unstable degenerate"),
        ("u' = 1 - u; v' = v*(2*u - 1 - v)", [[1, 0], [1, 1]], "saddle stable"),
        ("u' = u*(1 - u - v); v' = v*(u - 1)", [[0, 0], [1, 0]], "saddle degenerate"),
        (
            "u' = u*(1 - u/1e9 - 1e7*v); v' = v*(u/5e8 - 1)",
            [[0, 0], [1e9, 0], [5e8, 5e-8]],
            "saddle saddle stable",
        ),
        (
            "u' = u*(1 - u) - u*v/(u + v); v' = v*(2*u/(u + v) - 1)",
            [[0, 0], [1, 0], [0.5, 0.5]],
            "singular saddle stable",
        ),
        (
            "u' = u*(1 - u) - sqrt(u)*v; v' = v*(sqrt(u) - 0.8)",
            [[0, 0], [1, 0], [0.64, 0.288]],
            "singular saddle stable",
        ),
        ("u' = v - 2*u; v' = u - v", [[0, 0]], "stable"),
    ],
)
def test_every_state_and_its_kind(text, states, kinds):
    found = equilibria(rd.Model(text))
    np.testing.assert_allclose(table(found), states, rtol=1e-7)
    assert " ".join(each.kind.split()[0] for each in found) == kinds
    assert all(np.isfinite(each.eigenvalues).all() for each in found)


def test_weak_competitors_coexist_in_every_combination():
    names = "abcde"
    text = "\n".join(f"{n}' = {n}*(1 - 0.5*{n} - 0.5*({' + '.join(names)}))" for n in names)
    found = equilibria(rd.Model(text))
    assert len({tuple(row > 0) for row in table(found)}) == len(found) == 32
    for row in table(found):
        np.testing.assert_allclose(row[row > 0], 2 / (1 + np.count_nonzero(row)), rtol=1e-12)
    assert [each.stable for each in found] == [False] * 31 + [True]


def test_a_guard_at_zero_does_not_hide_the_slope():
    prey_only = equilibria(models.HollingTannerSmith())[1]
    np.testing.assert_allclose(prey_only.jacobian, [[-1 / 1.8, -1], [0, 1]], rtol=1e-12)


def test_a_ratio_that_is_singular_beside_a_living_species():
    model = rd.Model("x' = x*(1 - x - y); y' = y*(2*x - 1) - y*z/(y + z); z' = z*(y/(y + z) - 0.9)")
    kinds = {tuple(np.round(list(each.values()), 9)): each.kind for each in equilibria(model)}
    assert kinds[1, 0, 0] == "singular"
    assert kinds[0.5, 0.5, 0] == "saddle"
    assert (0.55, 0.45, 0.05) in kinds


def test_bounds_reach_negative_and_huge_values_and_narrow_the_list():
    cubic = rd.Model("u' = u - u^3")
    assert table(equilibria(cubic, bounds=(-5, 5))).ravel() == pytest.approx([0, -1, 1])
    assert table(equilibria(cubic, bounds={"u": (0.5, np.inf)})).ravel() == pytest.approx([1])
    found = equilibria(rd.Model("u' = sin(u)"), bounds=(1, 20))
    assert table(found).ravel() == pytest.approx(np.pi * np.arange(1, 7))
    assert equilibria(rd.Model("u' = 1 - u/3e30"), bounds=(0, 1e31))[0]["u"] == pytest.approx(3e30)


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("u' = 1 + u", {}, "bounds="),
        ("S' = -S*I; I' = S*I - I", {}, "S not zero form a continuum"),
        ("u' = -u", dict(bounds=(1, 0)), r"\(low, high\)"),
        ("u' = -u", dict(bounds={"w": (0, 1)}), "no variable 'w'"),
        ("\n".join(f"n{i}' = -n{i}" for i in range(13)), {}, "8,192 ways"),
        ("u' = -u(t - 1 - 0.1*t)", {}, "depend on t"),
        ("u' = 1 - u(t - (0 - k))", {}, "future"),
        ("w' = -u; u = w + 0.5*u(t - 1)", {}, "neutral"),
        ("u' = 1 - integral(abs(s - 0.3)*u(t - s), s, 0, 1)", {}, "Split it"),
    ],
)
def test_refusals(text, options, advice):
    with pytest.raises(rd.ModelError, match=advice):
        equilibria(rd.Model(text, dict(k=1)), **options)


@pytest.mark.parametrize("tau", [1e-4, 0.2, 1, 1.65, 40])
def test_characteristic_roots_are_the_branches_of_lamberts_w(tau):
    (found,) = equilibria(rd.Model("u' = -u(t - tau)", dict(tau=tau)))
    exact = np.array([lambertw(-tau, k) / tau for k in range(-8, 8)])
    exact = exact[np.lexsort((-exact.imag, -exact.real.round(9)))][: len(found.eigenvalues)]
    np.testing.assert_allclose(found.eigenvalues, exact, rtol=1e-10)
    assert found.stable == (tau < np.pi / 2)


def test_roots_with_no_delay_several_delays_and_a_distributed_one():
    (found,) = equilibria(rd.Model("u' = -u(t - tau)", dict(tau=0)))
    assert found.eigenvalues == pytest.approx([-1])
    text = "u' = -v(t - 0.7) - integral(exp(-s)*u(t - s), s, 0, 2); v' = u(t - 0.2) - 3*v"
    z = equilibria(rd.Model(text))[0].eigenvalues
    memory = (1 - np.exp(-2 * (z + 1))) / (z + 1)
    assert len(z) == 6
    np.testing.assert_allclose((z + memory) * (z + 3), -np.exp(-0.9 * z), rtol=1e-9)


@pytest.mark.parametrize("roots", [[1, 1.01, 1.02, 1.03, 1.04], [1, 1.0001, 1.0002]])
def test_roots_between_close_neighbours(roots):
    model = rd.Model("u' = -" + "*".join(f"(u - {root})" for root in roots))
    assert table(equilibria(model)).ravel() == pytest.approx(roots, rel=1e-12)
