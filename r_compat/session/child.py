"""Running R in a child process.

Once pyjags is imported, loading rjags into the same process breaks it. A child also keeps R's
crashes, global options and signal handlers out of the caller, and may be started from any thread.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from r_compat.errors import RError, RUnavailableError
from r_compat.rfiles import load_r_file, save_rds
from r_compat.session.requirements import INSTALL, load_failure, require_rpy2

_WORKER = Path(__file__).with_name("worker.py")


@dataclass(frozen=True)
class Reply:
    """What an R function returned, the warnings it gave, and the child's peak memory in bytes."""

    value: Any
    warnings: tuple[str, ...]
    peak_memory: int


def run_r(
    script: Path, arguments: Mapping[str, object] | None = None, packages: Sequence[str] = ()
) -> Reply:
    """Call the function that an R script ends with, in a fresh R and a temporary folder.

    Args:
        script: An R file whose last expression is a function.
        arguments: Plain data, by argument name. Paths must be absolute.
        packages: The R packages that the function needs.

    Raises:
        RUnavailableError: R, rpy2 or one of the packages is missing.
        RError: The function stopped, or R crashed.
    """
    require_rpy2()
    request = {
        "script": str(script.resolve()),
        "arguments": arguments or {},
        "packages": np.array(packages, dtype=object),
    }
    with tempfile.TemporaryDirectory(prefix="r_compat-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        save_rds(request, folder / "request.rds", compress=False)
        _run_worker(folder)
        reply = load_r_file(folder / "reply.rds")
        peak = int((folder / "peak").read_text())
    if "absent" in reply:
        package = reply["absent"][0]
        raise RUnavailableError(
            f"R cannot load the package {package} ({_tidy(reply['error'][0])}). "
            + INSTALL.get(package, "Install it in R.")
        )
    warnings = tuple(map(_tidy, reply["warnings"]))
    if "error" in reply:
        notes = "".join(f" It also warned: {warning}" for warning in warnings)
        raise RError(f"R stopped: {_tidy(reply['error'][0])}{notes}")
    return Reply(reply["value"], warnings, peak)


def _run_worker(folder: Path) -> None:
    console = folder / "console.txt"
    with (
        console.open("wb") as output,
        subprocess.Popen(
            [sys.executable, "-P", "-Wignore", _WORKER, str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=folder,
            env=_environment(folder),
            start_new_session=True,  # Ctrl-C reaches the parent alone, which then ends the child
        ) as child,
    ):
        try:
            status = child.wait()
        finally:
            child.kill()
            child.wait()
    if (folder / "peak").exists():
        return
    last_words = console.read_text("utf-8", "replace").strip().splitlines()[-3:] or ["no message"]
    if not (folder / "started").exists():
        raise load_failure(last_words[-1])
    raise RError(f"R ended unexpectedly, with status {status}: {_tidy(' '.join(last_words))}")


def _environment(folder: Path) -> dict[str, str]:
    # Settings that point at the JAGS bundled with pyjags would misdirect rjags.
    kept = {name: value for name, value in os.environ.items() if "pyjags" not in value.lower()}
    return kept | {"TMPDIR": str(folder), "PYTHONIOENCODING": "utf-8"}


def _tidy(message: str) -> str:
    return " ".join(message.split())
