"""The Shapiro-Wilk test, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from pyjabba.diagnostics.normality import shapiro_wilk


@pytest.mark.parametrize("n", [*range(3, 14), 30, 200, 1000])
@pytest.mark.parametrize("shape", ["normal", "exponential", "tied"])
def test_it_equals_scipys(n, shape):
    rng = np.random.default_rng(n)
    x = np.arange(n) // 2 if shape == "tied" else getattr(rng, shape)(size=n)
    W, p = stats.shapiro(x)  # its normal scores are good to seven figures
    assert shapiro_wilk(x) == (pytest.approx(W, rel=1e-6), pytest.approx(p, rel=1e-4, abs=1e-12))


def test_evenly_spaced_values_are_as_normal_as_three_can_be():
    assert shapiro_wilk(np.array([1.0, 2, 3])) == pytest.approx((1, 1))
