import warnings

import pytest

from pyjabba import ConvergenceWarning, example_fish, fit_biology


@pytest.fixture(scope="session")
def fish():
    return example_fish()


@pytest.fixture(scope="session")
def fits(fish, needs_jags):
    """Short fits of all four models. Lengths in 10 cm classes make the proportions quick."""
    coarse = {
        x: fish[x].assign(length=fish[x]["length"].round(-1)) for x in ("maturity", "sex_ratio")
    }
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return fit_biology(**fish | coarse, ni=700, nb=100, verbose=False)
