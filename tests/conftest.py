import ctypes
import gc
import inspect
import os
import sys
import warnings

import pytest
from hypothesis import settings

import pyjabba as jb
from pyjabba.engines.jags import backend, has_pyjags
from validation.reference import REFERENCE

IN_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("fresh", settings.get_profile("seeded"), derandomize=False)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command does, since figures set off many full collections


def shift_streams(offset):
    """Move each of NumPy's streams far ahead. The engines and JAGS are seeded from those."""
    import numpy as np

    if np.random.PCG64.__name__ == "Shifted":  # as in a worker of pytest-xdist
        return

    class Shifted(np.random.PCG64):
        def __init__(self, seed=None):
            super().__init__(seed)
            if not (isinstance(seed, list) and seed[0] == 3):  # the bundled example is data
                self.advance(offset * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)  # NumPy's jump

    def default_rng(seed=None):
        return seed if isinstance(seed, np.random.Generator) else np.random.Generator(Shifted(seed))

    np.random.PCG64, np.random.default_rng = Shifted, default_rng


def pytest_addoption(parser):
    parser.addoption("--seed-offset", type=int, default=0, help="give every seed other draws")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "jags: needs JAGS, from pyjags or as a program")
    config.addinivalue_line("markers", "not_in_wine(reason): runs on Windows, but not under Wine")
    if offset := config.getoption("--seed-offset"):
        settings.load_profile("fresh")
        shift_streams(offset)
        # Worker processes must draw the same numbers, and Python runs this file as each starts.
        folder = config.cache.mkdir(f"seed-offset-{offset}")
        code = f"{inspect.getsource(shift_streams)}\nshift_streams({offset})\n"
        (folder / "sitecustomize.py").write_text(code)
        os.environ["PYTHONPATH"] = os.pathsep.join([str(folder), os.getenv("PYTHONPATH", "")])


def pytest_runtest_setup(item):
    """With PYJABBA_JAGS=jags, the tests that are marked run in the program, and not in pyjags."""
    if item.get_closest_marker("jags"):
        skip_without_jags()
    if IN_WINE and (marker := item.get_closest_marker("not_in_wine")):
        pytest.skip(*marker.args)


@pytest.fixture(scope="session")
def needs_jags():
    """For a fixture, which cannot be marked."""
    skip_without_jags()


def skip_without_jags():
    if not has_pyjags():
        try:
            backend()
        except jb.SamplerError:
            pytest.skip("neither pyjags nor the JAGS program is installed")


@pytest.fixture
def rounding():
    """The most by which JAGS's rounding changes a draw. The program writes six digits."""
    return 5e-6 * ("JAGS program" in backend().versions)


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
    """A short fit of the example, by the default engine. It is shared, so leave it unchanged."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        return jb.fit_jabba(example_input, ni=1300, nb=500, nt=2, nc=2, verbose=False)
