"""R objects to serialized bytes, in version 2 of the format, which every R since 2.3 reads."""

import struct
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from r_compat.errors import FormatError
from r_compat.serial.objects import (
    ASCII,
    DTYPES,
    HAS_ATTRIBUTES,
    HAS_CLASS,
    HAS_TAG,
    UTF8,
    RObject,
    Type,
)

_HEADER = b"X\n" + struct.pack(">iii", 2, 0x040000, 0x020300)


def encode(item: RObject) -> Iterator[bytes]:
    """The pieces of an unpacked ``.rds`` file."""
    yield _HEADER
    yield from _item(item)


def encode_workspace(items: Mapping[str, RObject]) -> Iterator[bytes]:
    """The pieces of an unpacked ``.rdata`` file."""
    yield b"RDX2\n" + _HEADER
    yield from _pairlist(items.items())


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _item(item: RObject) -> Iterator[bytes]:
    if item.value is None or item.type in (Type.SYMBOL, Type.ALTREP):  # NULL, or never read
        yield _integers(Type.NULL)
        return
    if item.type is Type.PAIRLIST:
        yield from _pairlist(zip(item.strings("names"), item.value, strict=True))
        return
    flags = item.type | HAS_ATTRIBUTES * bool(item.attributes)
    yield _integers(flags | HAS_CLASS * ("class" in item.attributes), len(item.value))
    if item.type in DTYPES:
        yield np.asarray(item.value, DTYPES[item.type]).tobytes()
    elif item.type is Type.CHARACTER:
        known = {text: _string(text) for text in set(item.value)}
        yield b"".join(map(known.__getitem__, item.value))
    else:
        for element in item.value:
            yield from _item(element)
    if item.attributes:
        yield from _pairlist(item.attributes.items())


def _pairlist(pairs: Iterable[tuple[str, RObject]]) -> Iterator[bytes]:
    for name, item in pairs:
        if name:
            yield _integers(Type.PAIRLIST | HAS_TAG, Type.SYMBOL) + _string(name)
        else:
            yield _integers(Type.PAIRLIST)
        yield from _item(item)
    yield _integers(Type.NULL)


def _string(text: str | None) -> bytes:
    if text is None:
        return _integers(Type.STRING, -1)
    if "\0" in text:
        raise FormatError(f"R cannot hold the text {text!r}, which has a null character.")
    data = text.encode(errors="replace")
    return _integers(Type.STRING | (ASCII if data.isascii() else UTF8), len(data)) + data
