import warnings

import pytest
from hypothesis import settings

import pyjabba as jb
from validation.reference import REFERENCE

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data. Tests that ask for it skip where it is absent."""
    if not REFERENCE.is_dir():
        pytest.skip(f"the reference data are not in {REFERENCE}")
    return REFERENCE


@pytest.fixture(scope="session")
def example_input():
    """The bundled example: 40 years and two indices."""
    return jb.build_jabba(
        **jb.example_data(),
        assessment="example",
        scenario="base",
        model_type="Fox",
        r_prior=(0.25, 0.3),
        psi_prior=(1, 0.1),
        verbose=False,
    )


@pytest.fixture(scope="session")
def example_fit(example_input):
    """A short JAGS fit of the example. It is shared, so leave it unchanged."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        return jb.fit_jabba(example_input, ni=1300, nb=500, nt=2, engine="jags", verbose=False)
