"""Reading and writing ``.rds`` and ``.rdata`` files, without R.

``r_compat.plain`` says which Python type stands for which R type.
"""

import bz2
import gzip
import io
import lzma
import os
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

from r_compat.errors import FormatError
from r_compat.plain import from_python, to_python
from r_compat.serial.decode import decode
from r_compat.serial.encode import encode, encode_workspace
from r_compat.serial.objects import RObject

WORKSPACE_SUFFIXES = (".rdata", ".rda")
SUFFIXES = (".rds", *WORKSPACE_SUFFIXES)

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZSTD = b"\x28\xb5\x2f\xfd"
_CUT_SHORT = (EOFError, struct.error)
_DAMAGED = (
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError),
    *(OSError, zlib.error, lzma.LZMAError),
)


def load_r_file(path: str | os.PathLike[str]) -> Any:
    """The contents of an ``.rds`` file, or a mapping of the objects in an ``.rdata`` file.

    The format and compression are recognised from the contents. Elements of named lists are
    converted when they are asked for. No code in the file is run.

    Raises:
        FormatError: The file is missing, foreign, damaged, or over 1 GB when unpacked.
    """
    return to_python(load_r_object(path), str(path))


def load_r_object(path: str | os.PathLike[str], only: str | None = None) -> RObject:
    """``load_r_file`` without the conversion. Of a workspace, ``only`` reads one object."""
    try:
        with Path(path).open("rb") as file:
            return _decode_packed(file, only)
    except OSError as error:
        # Of a folder, Windows says that permission is denied.
        reason = "Is a directory" if os.path.isdir(path) else error.strerror  # noqa: PTH112
        raise FormatError(f"Cannot read {path}: {reason}.") from error
    except FormatError as error:
        raise FormatError(f"Cannot read {path}: {error}.") from error


def _decode_packed(file: io.BufferedReader, only: str | None) -> RObject:
    start = file.peek(8)
    if start.startswith(_ZSTD):
        raise FormatError('it is packed with zstd. In R, save it with compress = "gzip"')
    unpack = next((opener for mark, opener in _UNPACKERS.items() if start.startswith(mark)), None)
    try:
        # The outer buffer keeps the many small reads out of the decompressors' Python code.
        return decode(io.BufferedReader(unpack(file), 2**16) if unpack else file, only)
    except FormatError:
        raise
    except _CUT_SHORT as error:
        raise FormatError("it is cut short or damaged. Copy or save it again") from error
    except _DAMAGED as error:
        raise FormatError(f"it is damaged ({error}). Copy or save it again") from error


def save_rds(value: object, path: str | os.PathLike[str], *, compress: bool = True) -> None:
    """Write one object, as R's ``saveRDS`` does."""
    _write(encode(from_python(value)), path, compress)


def save_rdata(values: Mapping[str, object], path: str | os.PathLike[str]) -> None:
    """Write named objects, as R's ``save`` does."""
    _write(encode_workspace({name: from_python(x) for name, x in values.items()}), path, True)


def save_r_file(value: object, path: str | os.PathLike[str], name: str) -> None:
    """Write a workspace that holds ``name`` if the suffix is ``.rdata``, else an ``.rds``."""
    if Path(path).suffix.lower() in WORKSPACE_SUFFIXES:
        save_rdata({name: value}, path)
    else:
        save_rds(value, path)


def _write(pieces: Iterable[bytes], path: str | os.PathLike[str], compress: bool) -> None:
    with Path(path).open("wb") as file:
        if not compress:
            file.writelines(pieces)
            return
        # Draws barely compress, so the fastest level costs little. No name or time is stored.
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
            packed.writelines(pieces)
