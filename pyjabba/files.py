"""Writing files safely: atomically, under harmless names, and without live formulas."""

import contextlib
import hashlib
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pyjabba.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

_MAX_NAME_BYTES = 80
_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces ``path`` only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def refuse_overwrite(paths: Iterable[Path], force: bool) -> None:
    """Stop a command before it replaces a file, unless the user gave --force."""
    existing = next((path for path in paths if path.exists()), None)
    if existing is not None and not force:
        raise InputError(f"{existing} already exists. Choose another place, or add --force.")


def safe_name(text: str) -> str:
    """A user's text as part of a file name.

    Text that has to be altered gains a short digest, so that different names stay different.
    """
    cleaned = re.sub(r"[^\w.\- ]+", "_", text).replace("..", "_").strip(". ")
    cleaned = cleaned.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    if cleaned and cleaned == text:
        return text
    return f"{cleaned}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:6]}"


def write_csv(table: "pd.DataFrame", path: PathLike, *, index: bool = True) -> Path:
    """Write a table atomically, quoting text that a spreadsheet would run as a formula."""
    inert = table.rename(index=_inert, columns=_inert)
    inert.index.names = [_inert(name) for name in inert.index.names]
    for position, dtype in enumerate(inert.dtypes):
        if dtype.kind not in "biuf":
            inert.isetitem(position, inert.iloc[:, position].astype(object).map(_inert))
    with atomic_path(path) as scratch:
        inert.to_csv(scratch, index=index)
    return Path(path)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def file_label(labels: Mapping[str, Any], runs: Sequence[str] = ()) -> str:
    """ASSESSMENT_SCENARIO, or the names of the runs where those are not known."""
    parts = [labels[key] for key in ("assessment", "scenario") if key in labels]
    return "_".join(map(safe_name, parts or ["-".join(runs)]))
