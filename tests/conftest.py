import pytest
from hypothesis import settings

from validation.reference import REFERENCE

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data. Tests that ask for it skip where it is absent."""
    if not REFERENCE.is_dir():
        pytest.skip(f"the reference data are not in {REFERENCE}")
    return REFERENCE
