"""Real R, for the tests that need it. Each fixture skips, with a reason, where it is absent."""

import functools
import shutil
import subprocess
import warnings

import pytest

import pyjabba as jb
from r_compat.errors import RUnavailableError
from r_compat.session.requirements import require_rpy2


@functools.cache
def _installed_packages():
    listing = "cat(.packages(all.available = TRUE))"
    return subprocess.check_output(["Rscript", "-e", listing], text=True).split()


@pytest.fixture(scope="session")
def needs():
    """Skip unless R has the given packages."""
    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed")

    def check(*packages):
        for package in packages:
            if package not in _installed_packages():
                pytest.skip(f"the R package {package} is not installed")

    return check


@pytest.fixture(scope="session")
def rscript(needs):
    """Run R code in a folder, apart from all of the project's code, and return what it prints."""

    def run(code, folder, *arguments, packages=()):
        needs(*packages)
        (folder / "test.R").write_text(code, encoding="utf-8")
        command = ["Rscript", "--encoding=UTF-8", "test.R", *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def rpy2():
    try:
        require_rpy2()
    except RUnavailableError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def small_hindcast(example_input):
    """A fit of 40 draws with a biomass prior and TACs, and two peels of it."""
    changes = {"b_prior": (0.4, 0.5, 2000), "projection": True, "TACs": [5000, 9000], "pyrs": 3}
    jbinput = example_input.rebuild(**changes)
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        return {
            name: jb.fit_jabba(jbinput, ni=120, nb=100, nt=1, peels=peels, verbose=False)
            for peels, name in enumerate(["base", "-2024", "-2023"])
        }


@pytest.fixture(scope="session")
def small_fit(small_hindcast):
    return small_hindcast["base"]
