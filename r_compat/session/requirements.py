"""What R needs, and how to install it."""

import importlib.util
import os
import shutil
from pathlib import Path

from r_compat.errors import RUnavailableError

#: As the "r" extra pins it.
RPY2 = "rpy2==3.5.17"

INSTALL = {
    "R": "Install R from https://www.r-project.org (on Debian or Ubuntu: apt install r-base).",
    "rpy2": f"Install R first, and then run: pip install {RPY2}",
    "rjags": "Install JAGS (on Debian or Ubuntu: apt install r-cran-rjags), and in R run: "
    'install.packages("rjags")',
    "JABBA": 'In R, run: remotes::install_github("jabbamodel/JABBA@85189df")',
    "r4ss": 'In R, run: remotes::install_github("r4ss/r4ss")',
}


def require_r() -> str:
    """The R program that rpy2 will use. Raises RUnavailableError if there is none."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=Path(home, "bin") if home else None)
    if program is not None:
        return program
    if home:
        raise RUnavailableError(
            f"R_HOME is set to {home}, which holds no R. Unset it, or set it to what "
            f"`R RHOME` prints. If R is missing: {INSTALL['R']}"
        )
    raise RUnavailableError(
        f"R was not found. If it is installed, add it to PATH or set R_HOME. {INSTALL['R']}"
    )


def require_rpy2() -> None:
    """Raise RUnavailableError unless both R and rpy2 are installed."""
    require_r()
    if importlib.util.find_spec("rpy2") is None:
        raise RUnavailableError(f"rpy2 is not installed. {INSTALL['rpy2']}")


def load_failure(detail: object) -> RUnavailableError:
    """The error for an rpy2 that is installed but cannot start this R."""
    return RUnavailableError(
        f"rpy2 could not start R ({detail}). It has to be built for the R that it runs: "
        f"pip install --force-reinstall --no-deps --no-cache-dir {RPY2}"
    )
