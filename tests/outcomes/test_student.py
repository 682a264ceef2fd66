import numpy as np
from scipy import special

from microsim.outcomes.student import t95


def test_the_quantile_is_scipys():
    freedoms = [0, *range(1, 40), 99, 100, 998, 999, 1000, 1001, 10**4, 10**10, np.inf]
    np.testing.assert_allclose(list(map(t95, freedoms)), special.stdtrit(freedoms, 0.975), 1e-12)
