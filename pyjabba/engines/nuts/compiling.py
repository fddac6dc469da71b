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
from typing import Any

import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from pyjabba.errors import warn

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
}

#: The type of a struct's field that holds an array, as its address and length.
ARRAY = np.dtype((np.int64, 2))

_COMPILER = threading.Lock()

# numba's annotations leave out the typing context of an intrinsic.
_intrinsic: Any = extending.intrinsic


@contextlib.contextmanager
def _settings(**values: object) -> Iterator[None]:
    """Change numba's settings for our code alone.

    NUMBA_DISABLE_JIT is set aside in this way: nutpie can call only machine code.
    """
    users = {name: getattr(numba.config, name) for name in values}
    vars(numba.config).update(values)
    try:
        yield
    finally:
        vars(numba.config).update(users)


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function for use inside compiled code. Python can call only its ``py_func``."""
    inner: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    with _settings(DISABLE_JIT=0):
        return numba.njit(**_OPTIONS | inner)(function)


def layout(**fields: Any) -> np.dtype:
    """The layout of a struct, whose fields are each ``float``, ``int`` or ``ARRAY``."""
    return np.dtype(list(fields.items()), align=True)


class Struct:
    """Values laid out for compiled code. It keeps its arrays alive."""

    def __init__(self, fields: np.dtype, **values: Any) -> None:
        self.record = np.zeros(1, fields)
        self.address = self.record.ctypes.data
        self.arrays = {}
        for name in fields.names or ():
            value = values[name]
            if fields[name] == ARRAY:
                array = self.arrays[name] = np.ascontiguousarray(value)
                value = array.ctypes.data, array.size
            self.record[name] = value

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name] if name in self.arrays else self.record[name][0]


@_intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@_intrinsic
def call(context: Any, function: Any, first: Any, second: Any) -> Any:
    """Call ``double function(void *first, void *second)``, given the three addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [cgutils.voidptr_t] * 2)
        pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[1:]]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    return types.float64(function, first, second), generate


@kernel
def rows(field: Any, dtype: Any) -> Any:
    """The array in a struct's field, as a flat array of ``dtype``."""
    return numba.carray(_pointer(field[0]), field[1], dtype)


@kernel
def floats(field: Any) -> Any:
    """The float64 array in a struct's field, flattened."""
    return numba.carray(_pointer(field[0]), field[1], np.float64)


def c_function(result: Any, *arguments: Any) -> Callable[[Any], Callable[[], Any]]:
    """Turn a function into a getter of its C form, which is compiled once and kept on disk.

    Types are numba's; a ``layout`` stands for a pointer to such a struct.
    """
    signature = result(*(numba.from_dtype(x) if isinstance(x, np.dtype) else x for x in arguments))

    def decorate(function: Any) -> Callable[[], Any]:
        @functools.cache
        def load() -> Any:
            return _compile_cached(function, signature, _fingerprint(function, str(signature)))

        def get() -> Any:
            with _COMPILER:
                return load()

        return get

    return decorate


def _compile_cached(function: Any, signature: Any, name: str) -> Any:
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


def _compile(function: Any, signature: Any, folder: Path | None) -> Any:
    with _settings(DISABLE_JIT=0, CACHE_DIR=str(folder or "")):
        return numba.cfunc(signature, cache=folder is not None, **_OPTIONS)(function)


def _fingerprint(function: Any, context: str = "") -> str:
    """A digest of all that is compiled into a function.

    numba checks only the function's own file, and would run stale code after a change to a
    kernel or a constant elsewhere.
    """
    parts = [context, inspect.getsource(function), repr(sorted(_OPTIONS["fastmath"]))]
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if extending.is_jitted(value):
            parts.append(_fingerprint(value.py_func))
        elif isinstance(value, int | float | tuple | np.dtype):
            parts.append(repr(value))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
