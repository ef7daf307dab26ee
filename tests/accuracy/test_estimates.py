"""`accuracy=` against solutions that are known."""

import numpy as np
import pytest

from tests.accuracy.problems import PROBLEMS

ROUNDING = 1e-13


def check(problem, accuracy):
    sol = problem.solve(accuracy=accuracy)
    true = problem.true_errors(sol)
    assert sol.grid is problem.grid
    assert sol.error.shape == sol.t.shape
    assert sol.error.max() <= accuracy
    assert true.max() <= accuracy
    assert np.all(sol.error >= true / 3 - ROUNDING)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_accuracy_is_reached_and_the_estimate_is_not_far_too_low(name):
    check(PROBLEMS[name], PROBLEMS[name].accuracy)


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        ("a pulse that flows out", 6e-4),
        ("degenerate diffusion", 1e-2),
        ("degenerate diffusion", 3e-3),
        ("a step at 0.26", 1e-5),
        ("a square patch", 5e-4),
        ("a uniform state on a grid", 1e-4),
        ("taxis", 2e-4),
    ],
)
def test_runs_that_agree_by_chance_are_not_believed(name, accuracy):
    check(PROBLEMS[name], accuracy)
