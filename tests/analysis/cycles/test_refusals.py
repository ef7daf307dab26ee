"""What `cycles` refuses, and what it keeps when it cannot finish."""

import numpy as np
import pytest

import rdcore as rd
from rdcore.analysis import cycles, threshold
from rdcore.analysis._arclength import loop
from tests.analysis.cycles.test_driven import LOGISTIC
from tests.analysis.cycles.test_flows import PREDATOR_PREY, polar


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("k", (2, 5)), {}, "Did you mean 'K'"),
        (("K", (2, 2)), {}, "two different values"),
        (("K", (2, 5)), dict(step=2), "step is a fraction"),
        (("K", (2, 5)), dict(pulses=0), "pulses"),
        (("K", (2, 5)), dict(period="u"), "only on parameters"),
        (("K", (2, 5), dict(u=1)), {}, "v"),
        (("K", (2, 5), dict(u=1, v=1)), dict(totals_from=dict(u=1, v=1)), "Leave out totals_from"),
        (("K", (1.5, 2.5)), {}, "No Hopf point was found in the bracket"),
    ],
)
def test_bad_arguments(arguments, options, words):
    with pytest.raises(rd.ModelError, match=words):
        cycles(PREDATOR_PREY, *arguments, **options)


def test_guesses_that_start_no_branch():
    hopf = threshold(PREDATOR_PREY, "K", (2, 5), "hopf")
    with pytest.raises(rd.ModelError, match=r"lies at K = 3\. Widen"):
        cycles(PREDATOR_PREY, "K", (4, 5), hopf)
    other = rd.Model("u' = u*(1 - u/K) - 3*u*v/(1 + u); v' = v*(3*u/(1 + u) - 1)", dict(K=2))
    with pytest.raises(rd.ModelError, match="Hopf point of other equations"):
        cycles(other, "K", (2, 5), hopf)
    with pytest.raises(rd.ModelError, match="born at a Hopf point"):
        cycles(LOGISTIC, "r", (2, 4), threshold(LOGISTIC, "r", (2, 4), "floquet"))
    model = polar("p + q - s*q^2", s=1)
    birth, fold = cycles(model, "p", (-1, 0.1)).bifurcations
    with pytest.raises(rd.ModelError, match="No other branch"):
        cycles(model, "p", (-1, 1), fold)
    with pytest.raises(rd.ModelError, match="for other parameters"):
        cycles(model.with_params(s=2), "p", (-1, 1), birth)
    with pytest.raises(rd.ModelError, match="in p, not in s"):
        cycles(model, "s", (0.5, 2), birth)


def test_a_continuum_of_orbits_is_no_branch():
    model = rd.Model("x' = x*(a - y); y' = y*(x - 1)", dict(a=1))
    with pytest.raises(rd.ModelError, match="continuum"):
        cycles(model, "a", (0.5, 2), dict(x=2, y=1))


def test_values_that_the_branch_does_not_have():
    branch = cycles(LOGISTIC, "r", (2, 2.5))
    with pytest.raises(rd.ModelError, match=r"runs from 2 to 2\.5"):
        branch.at(3)
    with pytest.raises(rd.ModelError, match="from 0 to 0, not 1"):
        branch.at(2.2, 1)


def test_a_lost_branch_keeps_what_it_found():
    """The population stops at 1, so a higher threshold is never reached."""
    harvest = rd.Impulse({"x": "x/2"}, when="x > p")
    model = rd.Model("x' = sqrt(2 - x)*where(x < 1, 1, -1)", dict(p=0.5), impulses=[harvest])
    with pytest.raises(
        rd.SolverError, match=r"lost at p = (1|0\.9999\d+), .*ceases to fire"
    ) as lost:
        cycles(model, "p", (0.2, 1.5), dict(x=0.25))
    branch = lost.value.solution
    p = branch.values
    assert p[[0, -1]] == pytest.approx([0.2, 1])
    np.testing.assert_allclose(branch.periods, 2 * (np.sqrt(2 - p / 2) - np.sqrt(2 - p)), 1e-8)


def test_ctrl_c_keeps_what_it_found(monkeypatch):
    def interrupt(bar, reached):
        if reached > 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop.ProgressBar, "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt) as stop:
        cycles(PREDATOR_PREY, "K", (2, 30))
    assert 4 < stop.value.solution.values[-1] < 6
    assert stop.value.solution.at(4).period == pytest.approx(13.078099, abs=1e-6)


def test_progress_is_shown(capsys):
    cycles(LOGISTIC, "r", (2, 2.5), progress=True)
    assert "r = " in capsys.readouterr().err


def test_a_branch_that_only_creeps_is_given_up():
    """The sliding cycle shrinks as the threshold falls to the equilibrium's u = 2/3."""
    text = "u' = u*(1 - u/4) - u*v/(1 + u) - where(u > c, 0.6, 0)*u; v' = v*(u/(1 + u) - 0.4)"
    with pytest.raises(rd.SolverError, match="only for very short steps") as lost:
        cycles(rd.Model(text, dict(c=0.8)), "c", (0.3, 0.8), dict(u=0.8, v=1.3))
    assert lost.value.solution.values.min() == pytest.approx(2 / 3, abs=2e-3)
