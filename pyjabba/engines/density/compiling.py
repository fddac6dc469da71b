"""Writing code for numba to compile, and handing data to it.

Data travel as one C struct behind a pointer, so a single compiled function serves every input.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing import Signature
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pyjabba.arrays import Array

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
}

#: The type of a struct's field that holds an array, as its address and length.
ARRAY = np.dtype((np.int64, 2))

#: The types of a struct's fields, and values for them.
FieldTypes = dict[str, DTypeLike]
Fields = dict[str, ArrayLike]

_INLINED: dict[str, Any] = OPTIONS | {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

Function = TypeVar("Function", bound=Callable[..., object])


# numba's annotations leave out the typing context of an intrinsic.
_intrinsic: Any = extending.intrinsic


@contextlib.contextmanager
def numba_settings(**values: object) -> Iterator[None]:
    """Change numba's settings for our code alone.

    NUMBA_DISABLE_JIT is set aside in this way: the compiled parts call each other by address.
    """
    users = {name: getattr(numba.config, name) for name in values}
    vars(numba.config).update(values)
    try:
        yield
    finally:
        vars(numba.config).update(users)


def kernel(function: Function) -> Function:
    """Mark a function for use inside compiled code."""
    with numba_settings(DISABLE_JIT=0):
        return cast(Function, numba.njit(**_INLINED)(function))


def compiled(equation: Callable[..., object]) -> Callable[..., Any]:
    """Let compiled code call one of the model's equations, which it does on single numbers."""
    return extending.register_jitable(**_INLINED)(equation)


def layout(**fields: DTypeLike) -> np.dtype:
    """The layout of a struct, whose fields are each ``float``, ``int`` or ``ARRAY``."""
    return np.dtype(list(fields.items()), align=True)


class Struct:
    """Values laid out for compiled code. It keeps its arrays alive.

    A field that is not given is 0, or an empty array.
    """

    def __init__(self, fields: np.dtype, **values: ArrayLike) -> None:
        self.record = np.zeros(1, fields)
        self.address = self.record.ctypes.data
        self.arrays = {}
        for name, value in values.items():
            if fields[name] == ARRAY:
                array = self.arrays[name] = np.ascontiguousarray(value)
                value = array.ctypes.data, array.size
            self.record[name] = value

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name] if name in self.arrays else self.record[name][0]


_Generated = tuple[Signature, Callable[..., ir.Value]]


@_intrinsic
def _pointer(typing_context: object, address: types.Type) -> _Generated:
    def generate(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@_intrinsic
def call(typing_context: object, function: types.Type, a: types.Type, b: types.Type) -> _Generated:
    """Call ``double function(void *a, void *b)``, given the three addresses."""

    def generate(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), [cgutils.voidptr_t] * 2)
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in values[1:]]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), pointers)

    return types.float64(function, a, b), generate


@kernel
def rows(field: NDArray[np.int64], dtype: np.dtype) -> NDArray[np.record]:
    """The array in a struct's field, as a flat array of ``dtype``."""
    return numba.carray(_pointer(field[0]), field[1], dtype)


@kernel
def floats(field: NDArray[np.int64]) -> Array:
    """The float64 array in a struct's field, flattened."""
    return numba.carray(_pointer(field[0]), field[1], np.float64)


@kernel
def matrix(field: NDArray[np.int64], columns: int) -> Array:
    """The float64 array in a struct's field, with this many columns."""
    return numba.carray(_pointer(field[0]), (field[1] // columns, columns), np.float64)


@kernel
def copy(source: Array, destination: Array) -> None:
    """Fill the start of ``destination``. A slice assignment takes seconds to compile."""
    for i in range(len(source)):
        destination[i] = source[i]
