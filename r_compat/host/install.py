"""Installing the R package from the source that ships with this one. It needs no network."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from r_compat.errors import RUnavailableError
from r_compat.session.requirements import require_r

SOURCE = Path(__file__).parents[1] / "package"


def install_package(library: Path | None = None) -> Path:
    """Install it so that it uses this Python, and return the R library that holds it.

    Raises:
        RUnavailableError: R is missing, or could not install it.
    """
    script = Path(__file__).with_name("install.R")
    with tempfile.TemporaryDirectory(prefix="r_compat-") as folder:
        settings = {
            "PYJABBA_SOURCE": str(_prepared_source(Path(folder))),
            "PYJABBA_LIBRARY": str(library.resolve() if library else ""),
        }
        done = subprocess.run(
            [require_r(), "--no-echo", "--no-restore", "--no-save"],
            input=b"{\n" + script.read_bytes() + b"}\n",  # the braces make an error end it all
            env=os.environ | settings,
            capture_output=True,
        )
    if done.returncode:
        said = " ".join(done.stderr.decode(errors="replace").strip().splitlines()[-4:])
        raise RUnavailableError(
            f"R could not install the package ({said}). With --library, name a folder for it."
        )
    return Path(os.fsdecode(done.stdout.splitlines()[-1]))


def _prepared_source(folder: Path) -> Path:
    """A copy of the source, with the record that ``find_python`` in ``child.R`` reads."""
    source = folder / "pyjabba"
    for file in filter(Path.is_file, SOURCE.rglob("*")):  # copytree would keep them read-only
        copy = source / file.relative_to(SOURCE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    (source / "inst").mkdir(exist_ok=True)
    record = f"{sys.executable}\n{os.environ.get('LD_LIBRARY_PATH', '')}\n"
    (source / "inst" / "python").write_bytes(os.fsencode(record))
    return source
