"""Reading an SS3 output file as text: gzipped or not, in any usual encoding, within a limit."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from r_compat.errors import FormatError

MAX_BYTES = 2**30
TRUNCATED = "it is truncated. Copy it again, or let Stock Synthesis finish"

_GZIP_MAGIC = b"\x1f\x8b"
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**24
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]+")
_VERSION_LINE = re.compile(r"^[ \t]*(?:#V|SS-V|#?SS3?_?V?)?(\d\.\d\d[^\n]*)", re.MULTILINE)


def supported_version(path: Path) -> str:
    """A file's SS3 version. Only its first lines are read, so a foreign file is refused at once."""
    version = version_of(_decode(_read(path, _HEAD_BYTES)))
    if version is None:
        raise FormatError("it does not start as Stock Synthesis output does, with a version")
    if not "3.24" <= version[:4] <= "3.30":
        raise FormatError(f"it comes from Stock Synthesis {version}; 3.24 to 3.30 can be read")
    return version


def start_time(text: str) -> str | None:
    """When the run started, in the words of Report.sso."""
    found = re.search(r"^start_?time:\s*(.*\S)", text[:_HEAD_BYTES], re.MULTILINE | re.IGNORECASE)
    return f"StartTime: {found[1]}" if found else None


def version_of(text: str) -> str | None:
    """The SS3 version that opens an output file, such as "3.24U" or "3.30.25.00"."""
    head = text[:_HEAD_BYTES]
    if not re.search(r"Stock.Synthesis|^#V\d", head, re.MULTILINE):
        return None
    found = _VERSION_LINE.search(head)
    return re.split(r"[;\-\s]", found[1])[0] if found else None


def read_text(path: Path) -> str:
    """The whole of a file, with Unix line ends."""
    too_large = FormatError("it is over the limit of 1 GB unpacked")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    data = _read(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise too_large
    return _decode(data)


def _read(path: Path, limit: int) -> bytearray:
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP_MAGIC
    data = bytearray()
    try:
        with gzip.open(path) if packed else path.open("rb") as file:
            while chunk := file.read(min(_CHUNK_BYTES, limit - len(data))):
                data += chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FormatError("its gzip data are truncated or damaged. Copy it again") from error
    return data


def _decode(data: bytearray) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:  # SS3 copies names and comments byte for byte
            text = _NOT_UTF8.sub(_as_windows, data.decode("utf-8-sig", errors="surrogateescape"))
    if "\r" in text:
        return text.replace("\r", "" if "\n" in text else "\n")
    return text


def _as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
