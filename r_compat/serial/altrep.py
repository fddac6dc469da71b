"""Vectors that R stores as a recipe and its state, such as ``1:n`` or ``as.character(x)``."""

import numpy as np

from r_compat.serial.objects import BYTES_PER_ITEM, DTYPES, NA_INTEGER, RObject, Type
from r_compat.serial.streams import BinaryStream

_SEQUENCES = {"compact_intseq": Type.INTEGER, "compact_realseq": Type.DOUBLE}


def expand(recipe: RObject, state: RObject, stream: BinaryStream) -> RObject:
    """The plain vector. One that only its package can rebuild keeps that package's name."""
    name = recipe.value[0].value
    if name in _SEQUENCES:
        length, start, step = map(int, state.value)
        stream.reserve(length * 8)
        values = start + step * np.arange(0 if stream.skipping else length)
        return RObject(_SEQUENCES[name], values.astype(DTYPES[_SEQUENCES[name]]))
    package, kind = recipe.value[1].value, recipe.value[2].value[0]
    if package != "base":
        # Most packages, arrow among them, save the plain vector as the state.
        if state.type == kind:
            return RObject(state.type, state.value)
    elif name.startswith("wrap_"):
        return RObject(state.value[0].type, state.value[0].value)
    elif name == "deferred_string":
        return _deferred_strings(*state.value, stream=stream)
    return RObject(Type.ALTREP, package)


def _deferred_strings(numbers: RObject, penalty: RObject, *, stream: BinaryStream) -> RObject:
    if numbers.type is Type.ALTREP:
        return RObject(Type.ALTREP, numbers.value)
    stream.reserve(len(numbers.value) * BYTES_PER_ITEM)
    kept = [] if stream.skipping else numbers.value.tolist()
    return RObject(Type.CHARACTER, [_as_character(x, int(penalty.value[0])) for x in kept])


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
