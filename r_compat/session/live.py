"""Plain data to and from objects in an R that is embedded in this process.

Both directions go through R's serialized form, so they give exactly what files give, and do not
depend on which of rpy2's converters is active in the calling thread.
"""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from r_compat.rfiles import load_r_object, save_rds
from r_compat.serial.objects import RObject
from r_compat.session.requirements import load_failure, require_rpy2

_R_LOCK = threading.Lock()  # R is single-threaded


def is_live(value: object) -> bool:
    """Whether a value is an rpy2 object. Asking does not start R."""
    return hasattr(type(value), "__sexp__")


def to_live(value: object) -> object:
    """Plain data as an rpy2 object."""
    with _exchange() as (base, path):
        save_rds(value, path, compress=False)
        return base["readRDS"](path)


def from_live(value: object) -> RObject:
    """An rpy2 object, as a file would hold it."""
    with _exchange() as (base, path):
        base["saveRDS"](value, path, compress=False)
        return load_r_object(path)


@contextlib.contextmanager
def _exchange() -> Iterator[tuple[Any, str]]:
    """R's base environment under rpy2's plain converter, and a scratch file."""
    require_rpy2()
    with _R_LOCK:
        try:
            from rpy2 import robjects
        except Exception as error:  # rpy2 and cffi raise several types of their own
            raise load_failure(error) from error
        plain = robjects.conversion.localconverter(robjects.default_converter)
        with plain, tempfile.TemporaryDirectory() as folder:
            yield robjects.baseenv, str(Path(folder) / "value.rds")
