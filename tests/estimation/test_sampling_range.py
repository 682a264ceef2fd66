import numpy as np
from scipy.stats import binom

from microsim.estimation.proportions import sampling_range


def test_the_sampling_range_is_the_binomials():
    p = np.array([0, 1e-9, 0.001, *np.random.default_rng(1).random(200), 0.999, 1, np.nan])
    for n in (1, 2, 7, 100, 12_345, 10**8, np.nan):
        expected = [binom.ppf(level, n, p) / n for level in (0.025, 0.975)]
        np.testing.assert_array_equal(sampling_range(p, n), expected)
