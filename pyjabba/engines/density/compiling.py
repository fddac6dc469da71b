"""Compiling with numba once, and handing data to the compiled code.

Data travel as one C struct behind a pointer, so a single compiled function serves every input.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Protocol, TypeVar, cast

import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import extending
from numba.core import cgutils, event, types
from numba.core.typing import Signature
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pyjabba.arrays import Array
from pyjabba.errors import warn
from pyjabba.progress import notice

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
}

#: The type of a struct's field that holds an array, as its address and length.
ARRAY = np.dtype((np.int64, 2))

#: The types of a struct's fields, and values for them.
FieldTypes = dict[str, DTypeLike]
Fields = dict[str, ArrayLike]

_COMPILER = threading.Lock()
_INLINED: dict[str, Any] = _OPTIONS | {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

Function = TypeVar("Function", bound=Callable[..., object])


class CFunction(Protocol):
    """A compiled function."""

    @property
    def address(self) -> int: ...

    def ctypes(self, *arguments: int) -> object: ...


# numba's annotations leave out the typing context of an intrinsic.
_intrinsic: Any = extending.intrinsic


@contextlib.contextmanager
def _settings(**values: object) -> Iterator[None]:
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
    with _settings(DISABLE_JIT=0):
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


def c_function(
    result: types.Type, *arguments: types.Type | np.dtype
) -> Callable[[Callable[..., object]], Callable[[], CFunction]]:
    """Turn a function into a getter of its C form, which is compiled once and kept on disk.

    Types are numba's; a ``layout`` stands for a pointer to such a struct.
    """
    signature = result(*(numba.from_dtype(x) if isinstance(x, np.dtype) else x for x in arguments))

    def decorate(function: Callable[..., object]) -> Callable[[], CFunction]:
        @functools.cache
        def load() -> CFunction:
            return _compile_cached(function, signature, _fingerprint(function, str(signature)))

        def get() -> CFunction:
            with _COMPILER:
                return load()

        return get

    return decorate


def _compile_cached(function: Callable[..., object], signature: Signature, name: str) -> CFunction:
    """The cache lies outside the installation. One that is read-only or full stops nothing."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("pyjabba"))
    folder = root / "nuts" / name
    try:
        # Left to itself, numba would fall back on the installation.
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        try:
            return _compile(function, signature, folder)
        except (EOFError, pickle.UnpicklingError):  # numba's files were cut short
            shutil.rmtree(folder, ignore_errors=True)
            return _compile(function, signature, folder)
    except OSError:
        warn(
            f"{root} cannot be written to, so the NUTS engine is compiled anew in each session. "
            "Set the environment variable NUMBA_CACHE_DIR to a folder that can."
        )
        return _compile(function, signature, None)


def _compile(
    function: Callable[..., object], signature: Signature, folder: Path | None
) -> CFunction:
    with (
        _settings(DISABLE_JIT=0, CACHE_DIR=str(folder or "")),
        event.install_listener("numba:run_pass", _Announcer(function)),
    ):
        compiler = numba.cfunc(signature, cache=folder is not None, **_OPTIONS)
        return cast(CFunction, compiler(function))


class _Announcer(event.Listener):
    """Explains the wait, if numba starts to compile what it did not find on disk."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._engine = "Laplace" if ".laplace." in function.__module__ else "sampling"

    def on_start(self, event: event.Event) -> None:
        _announce(self._engine)

    def on_end(self, event: event.Event) -> None:
        """Nothing more needs saying."""


@functools.cache
def _announce(engine: str) -> None:
    notice(f"Compiling the {engine} engine. This takes about 10 s, once on each machine.")


def _fingerprint(function: Callable[..., object], context: str = "") -> str:
    """A digest of all that is compiled into a function.

    numba checks only the function's own file, and would run stale code after a change to a
    kernel, an equation or a constant elsewhere.
    """
    parts = [context, repr(sorted(_OPTIONS["fastmath"])), *_sources(function, set())]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _sources(value: object, seen: set[FunctionType]) -> Iterator[str]:
    """A constant's value, or the source of a function of ours and of all that it names."""
    value = getattr(value, "py_func", value)
    if isinstance(value, int | float | tuple | np.dtype):
        yield repr(value)
    elif isinstance(value, FunctionType) and value not in seen and not _is_library(value):
        seen.add(value)
        yield value.__module__ + inspect.getsource(value)  # cached code imports it by that name
        names = value.__code__.co_names
        named = [value.__globals__.get(name) for name in names]
        ours = [x for x in named if isinstance(x, ModuleType) and x.__name__.startswith("pyjabba")]
        for each in named + [vars(module).get(name) for module in ours for name in names]:
            yield from _sources(each, seen)


def _is_library(function: FunctionType) -> bool:
    return function.__module__.partition(".")[0] in ("numba", "numpy", "scipy")
