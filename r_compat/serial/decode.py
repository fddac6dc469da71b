"""Serialized bytes to R objects.

The rdata package is not used for this. Its parser alone takes twice the time allowed for loading
an r4ss object, trusts the lengths that a file declares, and stops at a raw vector or a long
workspace. The tests check this reader against it, and against R.
"""

from typing import IO

import numpy as np

from r_compat.errors import FormatError
from r_compat.serial.objects import DTYPES, HAS_ATTRIBUTES, HAS_TAG, NA_INTEGER, RObject, Type
from r_compat.serial.streams import AsciiStream, BinaryStream

_STREAMS = {b"X": BinaryStream, b"A": AsciiStream}
_WORKSPACE_MARKS = {b"RDX2", b"RDX3", b"RDA2", b"RDA3"}
_BYTES_PER_ITEM = 56  # R's own overhead for an object, which limits their number too

_CELLS = {Type.PAIRLIST, Type.CALL, Type.CLOSURE, Type.PROMISE, Type.DOTS}
_CELLS_WITH_ATTRIBUTES = {Type.PAIRLIST_WITH_ATTRIBUTES, Type.CALL_WITH_ATTRIBUTES}
_CODE_CELLS = {Type.PAIRLIST, Type.CALL, Type.REPEAT_DEFINITION, *_CELLS_WITH_ATTRIBUTES}
_NAMED_ENVIRONMENTS = {Type.NAMESPACE, Type.PACKAGE, Type.PERSISTENT}
_CONSTANTS = {
    Type.NULL,
    Type.BASE_ENVIRONMENT,
    Type.EMPTY_ENVIRONMENT,
    Type.GLOBAL_ENVIRONMENT,
    Type.BASE_NAMESPACE,
    Type.MISSING_ARGUMENT,
    Type.UNBOUND,
}


def decode(file: IO[bytes]) -> RObject:
    """Read one object from an unpacked stream. A workspace comes back as a named pairlist."""
    mark = file.readline(8).rstrip()
    if mark in _WORKSPACE_MARKS:
        mark = file.readline(8).rstrip()
    if mark not in _STREAMS:
        raise FormatError("it is not a file that R's save() or saveRDS() wrote")
    stream = _STREAMS[mark](file)
    version, _written_by, _readable_by = (stream.integer() for _ in range(3))
    if version not in (2, 3):
        raise FormatError(f"it is damaged, or in a new version of R's format ({version})")
    if version == 3:
        stream.encoding = stream.text(stream.integer()).decode()
    result = _Decoder(stream).item()
    # Reading to the end also makes the decompressor verify its checksum.
    if file.read(1):
        raise ValueError("bytes after the end of the object")
    return result


class _Decoder:
    def __init__(self, stream: BinaryStream) -> None:
        self.stream = stream
        self.references: list[RObject] = []

    def item(self, flags: int | None = None) -> RObject:
        flags = self.stream.integer() if flags is None else flags
        kind = Type(flags & 0xFF)
        if kind in _CONSTANTS:
            return RObject(kind)
        if kind is Type.REFERENCE:
            return self.references[((flags >> 8) or self.stream.integer()) - 1]
        if kind in _CELLS:
            return self._pairlist(flags)
        if kind is Type.ALTREP:
            return self._compact_vector()
        result = RObject(kind)
        result.value = self._body(result, flags)
        if flags & HAS_ATTRIBUTES:
            result.attributes = self._attributes()
        return result

    def _body(self, result: RObject, flags: int) -> object:
        stream = self.stream
        match kind := result.type:
            case _ if kind in DTYPES:
                return stream.array(DTYPES[kind], self._length(0))
            case Type.CHARACTER:
                return stream.strings(self._length())
            case Type.LIST | Type.EXPRESSION:
                return [self.item() for _ in range(self._length())]
            case Type.STRING:
                return stream.string(flags, stream.integer())
            case Type.SYMBOL:
                self.references.append(result)
                return stream.strings(1)[0]
        self._skip_code(result)
        return None

    def _length(self, cost: int = _BYTES_PER_ITEM) -> int:
        length = self.stream.integer()
        if length == -1:
            length = (self.stream.integer() << 32) + self.stream.integer() % 2**32
        self.stream.reserve(length * cost)
        return length

    def _attributes(self) -> dict[str, RObject]:
        pairs = self.item()
        return dict(zip(pairs.strings("names"), pairs.value or [], strict=True))

    def _pairlist(self, flags: int) -> RObject:
        """Follow the cells in a loop, since a workspace has one for each of its objects."""
        kind, names, values = Type(flags & 0xFF), [], []
        while flags & 0xFF in _CELLS:
            self.stream.reserve(_BYTES_PER_ITEM)
            if flags & HAS_ATTRIBUTES:
                self.item()
            tag = self.item().value if flags & HAS_TAG else ""
            names.append(tag if isinstance(tag, str) else "")
            values.append(self.item())
            flags = self.stream.integer()
        tail = self.item(flags)
        if kind is not Type.PAIRLIST:
            return RObject(kind)
        if tail.type is not Type.NULL:
            names.append("")
            values.append(tail)
        return RObject(kind, values, {"names": RObject(Type.CHARACTER, names)})

    def _compact_vector(self) -> RObject:
        """Expand what R stores as a recipe, such as ``1:n`` or ``as.character(x)``."""
        recipe, state = self.item().value[0].value, self.item()
        if recipe in ("compact_intseq", "compact_realseq"):
            kind = Type.INTEGER if recipe == "compact_intseq" else Type.DOUBLE
            length, start, step = map(int, state.value)
            self.stream.reserve(length * 8)
            result = RObject(kind, (start + step * np.arange(length)).astype(DTYPES[kind]))
        elif recipe == "deferred_string":
            numbers, penalty = state.value
            self.stream.reserve(len(numbers.value) * _BYTES_PER_ITEM)
            texts = [_as_character(x, int(penalty.value[0])) for x in numbers.value.tolist()]
            result = RObject(Type.CHARACTER, texts)
        elif recipe.startswith("wrap_"):
            result = RObject(state.value[0].type, state.value[0].value)
        else:
            result = RObject(Type.ALTREP)
        result.attributes = self._attributes()
        return result

    def _skip_code(self, result: RObject) -> None:
        """Step over functions and environments, which a workspace may hold beside a fit."""
        stream = self.stream
        match kind := result.type:
            case Type.ENVIRONMENT:
                self.references.append(result)
                stream.integer()
                self._skip(4)  # enclosure, frame, hash table, attributes
            case Type.POINTER | Type.WEAK_REFERENCE:
                self.references.append(result)
                self._skip(2 if kind is Type.POINTER else 0)
            case _ if kind in _NAMED_ENVIRONMENTS:
                self.references.append(result)
                stream.integer()
                stream.strings(self._length())
            case Type.SPECIAL | Type.BUILTIN:
                stream.text(stream.integer())
            case Type.BYTECODE:
                stream.integer()
                self._skip_bytecode()
            case _ if kind is not Type.S4:
                raise ValueError(f"a misplaced {kind.name}")

    def _skip(self, items: int) -> None:
        for _ in range(items):
            self.item()

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self._length()):
            kind = self.stream.integer()
            if kind == Type.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind in _CODE_CELLS:
            self.stream.reserve(_BYTES_PER_ITEM)
            if kind == Type.REPEAT_DEFINITION:
                self.stream.integer()
                kind = self.stream.integer()
            self._skip(2 if kind in _CELLS_WITH_ATTRIBUTES else 1)  # attributes, tag
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        if kind == Type.REPEAT_USE:
            self.stream.integer()
        else:
            self.item()


def _as_character(number: float, penalty: int) -> str | None:
    """A number as R's ``as.character`` gives it: 15 digits, in the shorter notation."""
    if isinstance(number, int):
        return None if number == NA_INTEGER else str(number)
    if not np.isfinite(number):
        return None if np.isnan(number) else str(number).title()
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
