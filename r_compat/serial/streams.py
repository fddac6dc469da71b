"""The numbers and strings of a serialized object, read within a size limit."""

import codecs
import contextlib
import struct
from collections.abc import Iterator
from typing import IO, TypeVar

import numpy as np

from r_compat.errors import FormatError
from r_compat.serial.objects import LATIN1, NA_INTEGER, Type

MAX_UNPACKED_BYTES = 10**9

T = TypeVar("T")
_CHUNK = 2**20
_LONGEST_SYMBOL = 10_000
_INTEGER = struct.Struct(">i").unpack
_TWO_INTEGERS = struct.Struct(">ii").unpack


class BinaryStream:
    """R's default big-endian format."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.encoding = "utf-8"
        #: Whether vectors are passed over, and come back empty.
        self.skipping = False
        self._may_skip = False
        self._allowance = MAX_UNPACKED_BYTES

    @contextlib.contextmanager
    def optional(self, wanted: bool) -> Iterator[None]:
        """Read an object that is skipped, not refused, if it is unwanted or passes the limit."""
        before = self._allowance
        self._may_skip, self.skipping = True, not wanted
        yield
        if self.skipping:
            self._allowance = before
        self._may_skip = self.skipping = False

    def reserve(self, size: int) -> None:
        """Count bytes against the limit before they are read, so that refusal is immediate."""
        if size < 0:
            raise ValueError("a negative length")
        self._allowance -= size
        if self._allowance < 0 and self._may_skip:
            self.skipping = True
        elif self._allowance < 0:
            raise FormatError(
                f"it is damaged, or unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} "
                "GB. In R, save only the object that you need, with saveRDS()"
            )

    def integer(self) -> int:
        return _INTEGER(self.file.read(4))[0]

    def array(self, dtype: np.dtype, length: int) -> np.ndarray:
        return np.frombuffer(self.text(length * dtype.itemsize), dtype)

    def text(self, size: int) -> bytes:
        self.reserve(size)
        if not self.skipping:
            return self._read(size)
        for start in range(0, size, _CHUNK):
            self._read(min(_CHUNK, size - start))
        return b""

    def _read(self, size: int) -> bytes:
        data = self.file.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def symbol(self) -> str | None:
        """A name. It is read even while skipping, since later objects refer back to it."""
        flags, size = self.integer(), self.integer()
        if not -1 <= size <= _LONGEST_SYMBOL:
            raise ValueError("a name longer than R allows")
        return None if size == -1 else self._decoded(self._read(size), flags)

    def string(self, flags: int, size: int) -> str | None:
        """The body of one string; None for NA."""
        if flags & 0xFF != Type.STRING:
            raise ValueError("something other than a string in a character vector")
        return None if size == -1 else self._decoded(self.text(size), flags)

    def _decoded(self, data: bytes, flags: int) -> str:
        if data.isascii():
            return data.decode()
        # Old files do not name their encoding. What is not UTF-8 mostly comes from Windows.
        for encoding in ("cp1252",) if flags & LATIN1 else ("utf-8", self.encoding, "cp1252"):
            try:
                return data.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return data.decode("latin-1")

    def strings(self, length: int) -> list[str | None]:
        """A character vector. A saved r4ss object spends nearly all its loading time here."""
        read, string = self.file.read, self.string
        return self._kept(string(*_TWO_INTEGERS(read(8))) for _ in range(length))

    def _kept(self, values: Iterator[T]) -> list[T]:
        return [value for value in values if not self.skipping]


class AsciiStream(BinaryStream):
    """The format of ``save(ascii = TRUE)``: one value a line."""

    _LONGEST_NUMBER = 64

    def _line(self, longest: int = _LONGEST_NUMBER) -> bytes:
        line = self.file.readline(longest + 2)
        if not line.endswith(b"\n"):
            raise EOFError
        return line.rstrip(b"\r\n")

    def integer(self) -> int:
        word = self._line()
        return NA_INTEGER if word == b"NA" else int(word)

    def _double(self) -> float:
        word = self._line().decode()
        return float.fromhex(word) if "x" in word else float(word.replace("NA", "nan"))

    def array(self, dtype: np.dtype, length: int) -> np.ndarray:
        self.reserve(length * dtype.itemsize)
        if dtype.kind == "i":
            return np.array(self._kept(self.integer() for _ in range(length)), dtype)
        if dtype.kind == "u":
            return np.array(self._kept(int(self._line(), 16) for _ in range(length)), dtype)
        doubles = self._kept(self._double() for _ in range(length * dtype.itemsize // 8))
        return np.array(doubles, ">f8").view(dtype)

    def text(self, size: int) -> bytes:
        self.reserve(size)
        if not self.skipping:
            return self._read(size)
        while (part := self.file.readline(_CHUNK)) and not part.endswith(b"\n"):
            pass
        return b""

    def _read(self, size: int) -> bytes:
        escaped = self._line(4 * size).replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def strings(self, length: int) -> list[str | None]:
        return self._kept(self.string(self.integer(), self.integer()) for _ in range(length))
