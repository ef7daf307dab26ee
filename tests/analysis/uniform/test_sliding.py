"""Equilibria of equations that jump at a threshold."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import coexistence, dispersion, equilibria

HARVEST = "u' = u*(1 - u - v) - where(u > 0.5, 0.6*u, 0); v' = v*(u - 0.3 - v)"


def check(found, expected):
    """Each expected row has the state, and its kind with a final ! if it slides."""
    np.testing.assert_allclose([list(each.values()) for each in found], [r[:-1] for r in expected])
    assert [each.kind + "!" * each.sliding for each in found] == [row[-1] for row in expected]
    assert all(each.stable == each.kind.startswith("stable") for each in found)


@pytest.mark.parametrize(
    ("harvest", "expected"),
    [
        ("where(N > 0.5, 0.8*N, 0)", [(0.5, "stable node!")]),  # 0.2 and 1 are virtual
        ("where(N > 0.5, 0.3*N, 0)", [(0.7, "stable node")]),
        ("where(N > 0.5, 0.5*N, 0)", [(0.5, "singular")]),  # the two kinds of state meet
        ("where(N > 0.5, N*(N - 0.5), 0)", [(0.75, "stable node")]),
        (
            "where(N < 0.5, 0.8*N, 0)",
            [(0.2, "stable node"), (0.5, "unstable node!"), (1, "stable node")],
        ),
        (
            "where(0.3 < N < 0.3001, N*(1 - N) + N - 0.30005, 0)",
            [(0.30005, "stable node"), (0.3001, "unstable node!"), (1, "stable node")],
        ),
        ("where(N(t - 1) > 0.5, 0.8*N, 0)", []),  # a late switch overshoots, and never slides
    ],
)
def test_threshold_harvests(harvest, expected):
    check(equilibria(rd.Model(f"N' = N*(1 - N) - {harvest}")), [(0, "unstable node"), *expected])


def test_a_fixed_harvest_holds_a_species_at_zero():
    found = equilibria(rd.Model("N' = N*(1 - N) - where(N > 0, 0.16, 0)"))
    check(found, [(0, "stable node!"), (0.2, "unstable node"), (0.8, "stable node")])


def test_the_motion_along_the_threshold_decides():
    found = equilibria(rd.Model(HARVEST))
    check(found, [(0, 0, "saddle"), (0.5, 0, "saddle!"), (0.5, 0.2, "stable node!")])
    np.testing.assert_allclose(found[2].jacobian, [[0, 0], [0.2, -0.2]], atol=1e-15)
    assert found[2].eigenvalues == pytest.approx([-0.2]) and "sliding" in repr(found[2])


def test_one_threshold_in_two_forms_and_two_equations():
    model = rd.Model(HARVEST + " + where(0.25 >= u^2, 0, 0.1)*v")
    # The fraction of time under harvest is (0.5 - v)/0.6, so v' = v*(0.2 - v + (0.5 - v)/6).
    found = coexistence(model)
    check([found], [(0.5, 1.7 / 7, "stable node!")])
    assert found.eigenvalues == pytest.approx([-1.7 / 6])
    final = rd.solve(model, dict(u=0.8, v=0.1), 200).final
    assert final["v"] == pytest.approx(found["v"], 1e-6)


def test_two_thresholds_at_once():
    text = "u' = u*(1 - u) - where(u > 0.5, 0.8*u, 0); v' = v*(2 - u - v) - where(v > 1, 0.9*v, 0)"
    expected = [(0, 0, "unstable node"), (0, 1.1, "saddle"), (0.5, 0, "saddle!")]
    check(equilibria(rd.Model(text)), [*expected, (0.5, 1, "stable node!")])
    crossed = "u' = 1 - where(u > 1, 0.1, 0) - where(v > 1, 2, 0); v' = where(u > 1, 2, 0) - 1"
    check(equilibria(rd.Model(crossed)), [(1, 1, "degenerate!")])


def test_a_lockdown_with_a_conserved_total():
    text = "b = where(I > 0.02, 0.2, 0.5); S' = 0.05*R - b*S*I; I' = b*S*I - 0.25*I"
    model = rd.Model(text + "; R' = 0.25*I - 0.05*R")
    found = equilibria(model, totals_from=dict(S=1, I=0, R=0))
    check(found, [(1, 0, 0, "saddle"), (0.88, 0.02, 0.1, "stable node!")])
    assert found[1].eigenvalues == pytest.approx([-0.05])


@pytest.mark.parametrize("tau", [7, 9])
def test_a_delay_along_the_threshold(tau):
    found = coexistence(rd.Model(HARVEST.replace("0.3 - v", f"0.3 - v(t - {tau})")))
    z = found.eigenvalues
    np.testing.assert_allclose(z, -0.2 * np.exp(-tau * z), rtol=1e-9)
    assert found.sliding and found.stable == (0.2 * tau < np.pi / 2)


def test_dry_friction_sticks_on_a_continuum():
    with pytest.warns(RuntimeWarning, match="sliding states with u not zero form a continuum"):
        equilibria(rd.Model("u' = v; v' = -u - where(v > 0, 0.3, -0.3)"), bounds=(-2, 2))


def test_a_switch_on_the_second_derivative_gives_no_verdict():
    found = equilibria(rd.Model("u' = v; v' = -v - where(u > 0, 1, -1)"), bounds=(-2, 2))
    check(found, [(0, 0, "singular!")])


def test_a_sliding_state_has_no_dispersion_relation():
    with pytest.raises(rd.ModelError, match=r"(?s)slides on a threshold.*u = 0\.5"):
        dispersion(rd.Model("u' = laplace(u) + 1 - where(u > 0.5, 3, 0)"))


def test_a_phase_portrait_marks_sliding_states():
    (ax,) = rd.plot.phase_portrait(rd.Model(HARVEST)).axes
    squares = {line.get_label(): line.get_xydata() for line in ax.lines if line.get_marker() == "s"}
    assert squares.keys() == {"saddle, sliding", "stable, sliding"}
    np.testing.assert_allclose(squares["stable, sliding"], [(0.5, 0.2)])
