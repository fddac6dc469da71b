"""A prior's own formulas, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyjabba.priors.distributions import Prior


@given(
    st.sampled_from(["lognormal", "inverse gamma", "beta"]), st.floats(0.5, 50), st.floats(0.01, 3)
)
def test_quantiles_density_and_moments_equal_scipys(family, a, b):
    prior, levels = Prior(family, a, b), [0.002, 0.5, 0.99]
    reference = prior.distribution
    x = np.r_[-1, reference.ppf(levels[:2]) / 2]
    assert prior.quantiles(levels) == pytest.approx(reference.ppf(levels))
    assert prior.density(x) == pytest.approx(reference.pdf(x))
    assert prior.moments == pytest.approx(reference.stats("mv"))
