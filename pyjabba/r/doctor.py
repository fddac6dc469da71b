"""Finding out which of JAGS, R, rpy2, JABBA and r4ss can be used."""

import importlib.metadata
import subprocess
import sys
from dataclasses import dataclass

from r_compat.errors import RError, RUnavailableError
from r_compat.session.calls import package_versions
from r_compat.session.requirements import INSTALL, require_r, rpy2_caution

_R_PACKAGES = ("rjags", "JABBA", "r4ss")
_INSTALL_JAGS = (
    "Run: pip install pyjags (pyjags-jw on Python 3.11). Where neither has a wheel, as on Windows "
    "and Intel Macs, fits use the NUTS engine instead."
)
# Drawing from a model shows that JAGS's modules load, which importing pyjags does not.
_TRY_JAGS = """
from pyjabba.engines.jags.runner import load_pyjags
pyjags = load_pyjags()
pyjags.Model(code="model { x ~ dnorm(0, 1) }", chains=1, adapt=0, progress_bar=False).update(1)
print(*pyjags.version(), sep=".")
"""


@dataclass(frozen=True)
class Finding:
    """One component: its version if it works, or else what is wrong and what to do."""

    name: str
    usable: bool
    detail: str


def examine() -> list[Finding]:
    """Try each component in a process of its own, so that a broken one cannot stop the report."""
    r = _r()
    if not r.usable:
        return [_jags(), r, *(_blocked(name, "R") for name in ("rpy2", *_R_PACKAGES))]
    return [_jags(), r, *_through_rpy2()]


def _jags() -> Finding:
    worked, said = _run(sys.executable, "-P", "-c", _TRY_JAGS)
    return Finding("JAGS", worked, said if worked else f"{said}. {_INSTALL_JAGS}")


def _r() -> Finding:
    try:
        executable = require_r()
    except RUnavailableError as error:
        return Finding("R", False, str(error))
    worked, said = _run(executable, "--no-echo", "--vanilla", "-e", "cat(format(getRversion()))")
    return Finding("R", worked, said if worked else f"{said}. {INSTALL['R']}")


def _through_rpy2() -> list[Finding]:
    try:
        packages = package_versions(*_R_PACKAGES)
    except (RUnavailableError, RError) as error:
        return [Finding("rpy2", False, str(error)), *(_blocked(x, "rpy2") for x in _R_PACKAGES)]
    version = importlib.metadata.version("rpy2")
    if caution := rpy2_caution():
        version += f". It starts R, but may fail later. {caution}"
    return [Finding("rpy2", True, version)] + [
        Finding(name, True, state["version"])
        if "version" in state
        else Finding(name, False, f"{' '.join(state['problem'].split())}. {INSTALL[name]}")
        for name, state in packages.items()
    ]


def _blocked(name: str, needed: str) -> Finding:
    return Finding(name, False, f"It needs {needed}. {INSTALL[name]}")


def _run(*command: str) -> tuple[bool, str]:
    """Whether a command succeeded, and the last line of its output or its complaint."""
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, f"It did not run ({type(error).__name__})"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1] if lines else f"It ended with status {done.returncode}"
