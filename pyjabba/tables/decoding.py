"""From a file's bytes to its text."""

import codecs
import os
import re
from pathlib import Path

from pyjabba.errors import InputError, warn
from pyjabba.tables import limits
from pyjabba.tables.cells import quoted

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\x1f\x8b": "a compressed or R data file",
    b"\xfd7zXZ": "a compressed or R data file",
    b"%PDF": "a PDF document",
}
SAVE_AS = "Save the table as CSV or xlsx."


def read_bytes(name: str) -> bytes:
    """The whole of a file that is within the size limit."""
    try:
        with Path(_on_disk(name)).expanduser().open("rb") as file:
            data = file.read(limits.MAX_FILE_MB * 10**6 + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', error)}.") from error
    limits.enforce(name, len(data) / 10**6, limits.MAX_FILE_MB, "MB")
    return data


def _on_disk(name: str) -> str:
    """Under an ASCII locale, a name in another script is looked for as UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def decode(data: bytes, source: str, encoding: str | None) -> str:
    """Text with plain line ends. A byte-order mark settles the encoding, whatever was asked."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{source} is {kind}. {SAVE_AS}")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text, guessed = data.decode(known or "utf-8"), False
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Usual ones are 'utf-8', 'cp1252' and 'shift_jis'."
        ) from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{source} is not valid {known} text ({error}). "
                "Save it as CSV UTF-8, or give the right encoding."
            ) from error
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{source} is not a text file or a workbook. {SAVE_AS}")
    if re.match(r"\s*<(!doctype|html|table|\?xml)", text.lstrip("\ufeff"), re.IGNORECASE):
        raise InputError(f"{source} is a web page or XML, whatever its extension. {SAVE_AS}")
    if guessed:
        _announce_code_page(text, source)
    return re.sub("[\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}]", "", text)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters in UTF-16 leave a zero in every other byte."""
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _announce_code_page(text: str, source: str) -> None:
    number, line = next(item for item in enumerate(text.split("\n"), 1) if not item[1].isascii())
    word = next(word for word in re.split(r"[,;\t]", line) if not word.isascii())
    warn(
        f"{source} is not UTF-8, so it was read as Western European text (cp1252), which gives "
        f"{quoted(word)} on line {number}. Set encoding to confirm that or to name another, "
        "such as 'cp1251' or 'shift_jis'."
    )
