"""What R needs, and how to install it."""

import contextlib
import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from r_compat.errors import RUnavailableError

Version = tuple[int, ...]

#: What the "r" extra accepts, and the two lines within it. pip cannot see which R is installed.
RPY2 = "rpy2>=3.5.17,<3.7"
_OLD_LINE, _NEW_LINE = "rpy2==3.5.17", "rpy2>=3.6.7,<3.7"
#: From 3.6, rpy2 is three distributions that share one folder.
_RPY2_PARTS = ("rpy2", "rpy2-rinterface", "rpy2-robjects")

INSTALL = {
    "R": "Install R from https://www.r-project.org (on Debian or Ubuntu: apt install r-base).",
    "rpy2": f'Install R first. Then, for R 4.5 or later, run: pip install "{_NEW_LINE}" '
    f"(for an older R: pip install {_OLD_LINE})",
    "rjags": "Install JAGS (on Debian or Ubuntu: apt install r-cran-rjags), and in R run: "
    'install.packages("rjags")',
    "JABBA": 'In R, run: remotes::install_github("jabbamodel/JABBA@85189df")',
    "r4ss": 'In R, run: remotes::install_github("r4ss/r4ss")',
}


def require_r() -> str:
    """The R program that rpy2 will use. Raises RUnavailableError if there is none."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=Path(home, "bin") if home else None)
    if program is None and not home and (registered := _registered_home()):
        program = shutil.which("R", path=Path(registered, "bin"))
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


def _registered_home() -> str | None:
    """Where Windows's installer put R. It leaves the PATH as it is."""
    if sys.platform == "win32":
        import winreg

        for root in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            with contextlib.suppress(OSError), winreg.OpenKey(root, r"Software\R-core\R") as key:
                return winreg.QueryValueEx(key, "InstallPath")[0]
    return None


def require_rpy2() -> None:
    """Raise RUnavailableError unless both R and rpy2 are installed."""
    require_r()
    if importlib.util.find_spec("rpy2") is None:
        raise RUnavailableError(f"rpy2 is not installed. {_cure(r_version(), rpy2_versions())}")


def load_failure(detail: Exception | str) -> RUnavailableError:
    """The error for an rpy2 that is installed but cannot start this R."""
    if re.search("CXXABI_|GLIBCXX_", str(detail)):
        return RUnavailableError(
            f"rpy2 could not start R ({detail}). This R needs a newer C++ library than Python has "
            "loaded. If R comes from conda, use the Python of the same conda environment."
        )
    r, installed = r_version(), rpy2_versions()
    cause = _mismatch(r, installed) or (
        "It was built for another R, or lost files when it was upgraded in place."
    )
    return RUnavailableError(f"rpy2 could not start R ({detail}). {cause} {_cure(r, installed)}")


def rpy2_caution() -> str | None:
    """Why an rpy2 that starts this R should still be replaced, and how."""
    r, installed = r_version(), rpy2_versions()
    cause = _mismatch(r, installed)
    return cause and f"{cause} {_cure(r, installed)}"


def r_version() -> Version | None:
    """The major and minor version of the R that rpy2 will use; None if it does not say."""
    try:
        done = subprocess.run([require_r(), "--version"], capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    # Windows's R answers on stderr.
    found = re.search(rb"R version (\d+)\.(\d+)", done.stdout + done.stderr)
    return tuple(map(int, found.groups())) if found else None


def rpy2_versions() -> dict[str, Version]:
    """The version of each of rpy2's distributions that is installed."""
    return {
        name: tuple(map(int, re.findall(r"\d+", found.version)[:3]))
        for name in _RPY2_PARTS
        for found in importlib.metadata.distributions(name=name)
    }


def _mismatch(r: Version | None, installed: dict[str, Version]) -> str | None:
    """What does not go together, by rpy2's release notes."""
    if "rpy2" not in installed:
        return None
    if installed["rpy2"] < (3, 6) and len(installed) > 1:
        return "Parts of rpy2 3.5 and 3.6 are installed over each other."
    if installed["rpy2"] < (3, 5, 17):
        return "rpy2 must be 3.5.17 or later."
    is_new = installed.get("rpy2-rinterface", installed["rpy2"]) >= (3, 6, 7)
    if r and r < (4, 5) and is_new:
        return f"rpy2 3.6.7 and later need R 4.5, and this is R {r[0]}.{r[1]}."
    if r and r >= (4, 6) and not is_new:
        return f"R {r[0]}.{r[1]} needs rpy2 3.6.7 or later."
    return None


def _cure(r: Version | None, installed: dict[str, Version]) -> str:
    """How to install rpy2 afresh. An upgrade in place breaks it, as may pip's cached build."""
    if r is None:
        return INSTALL["rpy2"]
    install = f'pip install --no-cache-dir "{_NEW_LINE if r >= (4, 5) else _OLD_LINE}"'
    if not installed:
        return f"Run: {install}"
    return f"Run `pip uninstall -y {' '.join(installed)}`, and then: {install}"
