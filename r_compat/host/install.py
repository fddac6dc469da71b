"""Installing the R package from the source that ships with this one. It needs no network."""

import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

from r_compat.errors import RUnavailableError
from r_compat.session.requirements import require_r

SOURCE = Path(__file__).parents[1] / "package"


def install_package(version: str, library: Path | None = None) -> Path:
    """Install it so that it uses this Python, and return the R library that holds it.

    Raises:
        RUnavailableError: R is missing, or could not install it.
    """
    library = (library or _default_library()).resolve()
    try:
        library.mkdir(parents=True, exist_ok=True)
        _probe(library)
    except OSError as error:
        raise RUnavailableError(
            f"The R library {library} cannot be written to ({error.strerror}). Name another with "
            "--library."
        ) from error
    with tempfile.TemporaryDirectory(prefix="r_compat-") as folder:
        _run_r("CMD", "INSTALL", "-l", library, prepared_source(version, Path(folder)))
    return library


def _default_library() -> Path:
    """The library that ``install.packages`` would choose, without its question."""
    listing = "writeLines(c(.libPaths()[1], path.expand(Sys.getenv('R_LIBS_USER'))))"
    first, personal = _run_r("--no-echo", "--no-restore", "-e", listing).splitlines()[-2:]
    try:
        _probe(Path(first))
    except OSError:
        return Path(personal.split(os.pathsep)[0])
    return Path(first)


def _probe(folder: Path) -> None:
    """Raise OSError unless a folder can be written to.

    On Windows, ``os.access`` ignores permissions, and ``tempfile`` tries again almost for ever.
    """
    probe = folder / f"probe-{uuid.uuid4().hex}"
    probe.mkdir()
    probe.rmdir()


def _run_r(*arguments: str | Path) -> str:
    done = subprocess.run([require_r(), *arguments], capture_output=True)
    if done.returncode:
        said = " ".join(done.stderr.decode(errors="replace").strip().splitlines()[-4:])
        raise RUnavailableError(f"R could not install the package: {said}")
    return os.fsdecode(done.stdout)


def prepared_source(version: str, folder: Path) -> Path:
    """A copy of the source with its version, and the record that ``find_python`` in R reads."""
    source = folder / "pyjabba"
    for file in filter(Path.is_file, SOURCE.rglob("*")):  # copytree would keep them read-only
        copy = source / file.relative_to(SOURCE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    with (source / "DESCRIPTION").open("a", encoding="utf-8") as description:
        description.write(f"Version: {version}\n")
    (source / "inst").mkdir(exist_ok=True)
    record = f"{sys.executable}\n{os.environ.get('LD_LIBRARY_PATH', '')}\n"
    (source / "inst" / "python").write_bytes(os.fsencode(record))
    return source
