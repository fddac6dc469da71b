"""Where the reference data are. Other people own them, so they sit beside the checkout."""

import os
from pathlib import Path

from r_compat.errors import RUnavailableError
from r_compat.session.calls import package_versions
from r_compat.session.requirements import INSTALL

REFERENCE = Path(
    os.environ.get("PYJABBA_REFERENCE", Path(__file__).resolve().parents[2] / "shared/reference")
)


class ReferenceMissing(FileNotFoundError):
    """The reference data are not on this machine."""


def reference_path(*parts: str) -> Path:
    """A file or folder of the reference data."""
    if not REFERENCE.is_dir():
        raise ReferenceMissing(f"No reference data in {REFERENCE}; set PYJABBA_REFERENCE.")
    return REFERENCE.joinpath(*parts)


def require_r_jabba() -> None:
    """A study that is timed against R JABBA has no result without it."""
    try:
        state = package_versions("JABBA")["JABBA"]
    except RUnavailableError as error:
        raise ReferenceMissing(f"This study runs R JABBA. {error}") from error
    if "version" not in state:
        raise ReferenceMissing(f"This study runs R JABBA. {INSTALL['JABBA']}")
