"""An R object exactly as R holds it: a type, a value and attributes."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NA_INTEGER = -(2**31)
NA_REAL = np.array(0x7FF00000000007A2, dtype=np.uint64).view(np.float64)
#: R's own overhead for an object, which limits their number too.
BYTES_PER_ITEM = 56


class Type(enum.IntEnum):
    """The code that starts each serialized item."""

    UNREAD = -1  # not one of R's: an object of a workspace that was passed over
    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEAT_USE = 243
    REPEAT_DEFINITION = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


# Bits beside the type code.
HAS_CLASS, HAS_ATTRIBUTES, HAS_TAG = 1 << 8, 1 << 9, 1 << 10
LATIN1, UTF8, ASCII = 1 << 14, 1 << 15, 1 << 18

#: How the elements of each numeric type are stored.
DTYPES: dict[Type, np.dtype] = {
    Type.LOGICAL: np.dtype(">i4"),
    Type.INTEGER: np.dtype(">i4"),
    Type.DOUBLE: np.dtype(">f8"),
    Type.COMPLEX: np.dtype(">c16"),
    Type.RAW: np.dtype("u1"),
}


@dataclass(slots=True, eq=False)
class RObject:
    """One R object.

    ``value`` is a flat array for the numeric types, with R's own codes for NA; a list of ``str``
    or None for a character vector; a list of objects for a list; and None for code and
    environments, which are passed over and never run. For an ALTREP vector that could not be
    expanded, it is the name of the R package that can.
    """

    type: Type
    value: Any = field(default=None, repr=False)
    attributes: dict[str, "RObject"] = field(default_factory=dict, repr=False)

    def strings(self, attribute: str) -> list[str]:
        """A character attribute such as ``names`` or ``class``; empty if there is none."""
        found = self.attributes.get(attribute)
        if found is None or found.type is not Type.CHARACTER:
            return []
        return ["NA" if text is None else text for text in found.value]
