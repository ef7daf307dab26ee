"""The eigenvalues of stacks of small matrices, against closed forms."""

import numpy as np
import pytest

from rdcore._space.spectra import eigenvalues


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_powers_sum_to_the_traces(size, unit):
    matrices = np.random.default_rng(size).integers(-3, 4, (7, 300, size, size)).astype(float)
    found = eigenvalues(unit * matrices) / unit
    # The coefficients of the characteristic polynomial are well conditioned, unlike double roots.
    for power in range(1, size + 1):
        traces = np.trace(np.linalg.matrix_power(matrices, power), axis1=-2, axis2=-1)
        np.testing.assert_allclose((found**power).sum(axis=-1), traces, atol=1e-11)


def test_a_slow_mode_beside_a_fast_one_keeps_its_digits():
    found = eigenvalues(np.array([[[-1e20, 1e-150], [1e150, -2e-20]]]))
    np.testing.assert_allclose(np.sort(found[0].real), [-1e20, -1e-20], rtol=1e-14)


def test_a_stack_of_equal_matrices():
    found = eigenvalues(np.tile(np.diag([1.0, 2, 3]), (4, 5, 1, 1)))
    np.testing.assert_array_equal(np.sort(found), np.tile([1, 2, 3], (4, 5, 1)))
