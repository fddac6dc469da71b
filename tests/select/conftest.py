import warnings

import pytest

import pyjabba as jb
from tests.select.stock import build


@pytest.fixture(scope="session")
def select_input():
    return build()


@pytest.fixture(scope="session")
def select_fit(select_input):
    """It is shared, so leave it unchanged."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        return jb.fit_jabba(select_input, engine="nuts", verbose=False)
