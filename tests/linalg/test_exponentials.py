"""The vector kernel for exponentials, against NumPy."""

import numpy as np
import pytest

from mmodels_pymc.linalg.exponentials import exponentials

SIZE = 100_003  # Large enough for the kernel, and no whole number of vectors.


@pytest.mark.parametrize("spread", [1e-9, 1, 30, 200])
def test_the_exponentials_are_numpys(spread):
    x = np.random.default_rng(0).normal(0, spread, (3, SIZE)).clip(-700, 700)
    np.testing.assert_allclose(exponentials(x), np.exp(x), rtol=1e-15)


def test_overflow_and_missing_values_keep_their_meaning_and_spare_their_neighbours():
    x = np.resize([0, np.nan, 1, np.inf, 2, -np.inf, 3, 710, 4, -750, 5, 6, 7], SIZE)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(exponentials(x), np.exp(x), rtol=1e-15)


@pytest.mark.parametrize(
    "change", [np.transpose, lambda x: x[:, ::2], lambda x: x.astype("float32"), lambda x: x[0, 0]]
)
def test_any_other_array_is_left_to_numpy(change):
    x = change(np.random.default_rng(0).normal(size=(2, SIZE)))
    np.testing.assert_array_equal(exponentials(x), np.exp(x), strict=True)
