"""The R functions that are called in a child process."""

import os
from pathlib import Path

import numpy as np

from r_compat.session.child import Reply, run_r

_SCRIPTS = Path(__file__).parent


def run_jabba(**steps: object) -> Reply:
    """Run R JABBA's build, fit and hindcast. ``jabba.R`` describes the arguments."""
    return run_r(_SCRIPTS / "jabba.R", steps, ["rjags", "JABBA"])


def ss_output(folder: str | os.PathLike[str], **arguments: object) -> Reply:
    """Call ``r4ss::SS_output`` on a run folder, quietly unless the arguments say otherwise."""
    defaults = {"dir": str(Path(folder).resolve()), "verbose": False, "printstats": False}
    return run_r(_SCRIPTS / "ss_output.R", {"arguments": defaults | arguments}, ["r4ss"])


def package_versions(*packages: str) -> dict[str, dict[str, str]]:
    """For each R package, its ``version`` or else the ``problem`` that stops it loading."""
    found = run_r(_SCRIPTS / "versions.R", {"packages": np.array(packages)}).value
    return {name: {key: text[0] for key, text in state.items()} for name, state in found.items()}
