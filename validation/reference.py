"""Where the reference data are. Other people own them, so they sit beside the checkout."""

import os
from pathlib import Path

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
