"""Importing the samplers' libraries, whatever the state of the user's folders."""

import importlib
import importlib.metadata
import sys
import tempfile
import warnings
from types import ModuleType


def import_library(name: str) -> ModuleType:
    """Import a library that imports ArviZ."""
    if "arviz" not in sys.modules and importlib.metadata.version("arviz").startswith("0."):
        _import_early_arviz()
    return importlib.import_module(name)


def _import_early_arviz() -> None:
    """ArviZ 0.23 warns of its next release, and notes the date in the user's cache folder.

    If that folder cannot be written, it is lent a temporary one.
    """
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            importlib.import_module("arviz")
        except OSError:
            from unittest import mock

            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                importlib.import_module("arviz")
