"""Writing code for numba to compile, and keeping the result.

A ``kernel`` is inlined into its callers. A ``c_function`` is compiled once on each machine, kept on
disk, and called by address. ``plain_target`` needs neither, and is the short way to supply a model.
"""

import atexit
import contextlib
import functools
import hashlib
import inspect
import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import extending, types
from numba.core import event
from numba.core.typing import Signature
from numpy.typing import ArrayLike, NDArray

from pyjabba.base import Array, InputError, OutputError, file_digest, notice, require_writable, warn
from pyjabba.contract import ARRAY, POINT, CFunction, Density, Parameter, Struct, Target, layout

# Arithmetic may be reordered, but infinities and NaN keep their meaning.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
}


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


_Generated = tuple[Signature, Callable[..., ir.Value]]
_POINTER = ir.IntType(8).as_pointer()


@_intrinsic
def _pointer(typing_context: object, address: types.Type) -> _Generated:
    def generate(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
        return builder.inttoptr(values[0], _POINTER)

    return types.voidptr(address), generate


@_intrinsic
def call(typing_context: object, function: types.Type, a: types.Type, b: types.Type) -> _Generated:
    """Call ``double function(void *a, void *b)``, given the three addresses."""

    def generate(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), [_POINTER] * 2)
        pointers = [builder.inttoptr(address, _POINTER) for address in values[1:]]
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


_COMPILER = threading.Lock()


class Deferred:
    """Call it for the C form of a function, which is compiled or loaded on first use."""

    def __init__(self, function: Callable[..., object], signature: Signature) -> None:
        self._function, self._signature = function, signature
        self._compiled: CFunction | None = None
        self._helper: subprocess.Popen | None = None

    def __call__(self) -> CFunction:
        with _COMPILER:
            if self._compiled is None:
                if self._helper is not None:
                    self._helper.wait()  # if it failed, the cache is still empty
                self._compiled = _compile_cached(self._function, self._signature, self._folder)
            return self._compiled

    @property
    def _is_missing(self) -> bool:
        return not (self._compiled or self._helper or any(self._folder.rglob("*.nbc")))

    @functools.cached_property
    def _folder(self) -> Path:
        return _cache_root() / "compiled" / _fingerprint(self._function, str(self._signature))


def c_function(
    result: types.Type, *arguments: types.Type | np.dtype
) -> Callable[[Callable[..., object]], Deferred]:
    """Declare a C function. Types are numba's; a ``layout`` stands for a pointer to its struct."""
    signature = result(*(numba.from_dtype(x) if isinstance(x, np.dtype) else x for x in arguments))
    return functools.partial(Deferred, signature=signature)


def compile_together(here: Iterable[Deferred], *elsewhere: Iterable[Density]) -> None:
    """Compile some functions in this process, and meanwhile each group of others in its own.

    Threads would not help, since numba holds the GIL. A process takes about as long to start as a
    small function takes to compile, so the groups should be few.
    """
    for group in elsewhere:
        with _COMPILER, contextlib.suppress(OSError):
            if missing := [x for x in group if isinstance(x, Deferred) and x._is_missing]:
                _start_helper(missing)
    for function in here:
        function()


def _start_helper(functions: list[Deferred]) -> None:
    """Start a process that puts some functions into the cache."""
    _announce()
    names = [(x._function.__module__, x._function.__name__) for x in functions]
    calls = "".join(f"from {module} import {name}; {name}(); " for module, name in names)
    helper = subprocess.Popen(
        # Collecting garbage would take a tenth of its short life.
        [sys.executable, "-P", "-c", f"import gc; gc.disable(); {calls}gc.freeze()"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    atexit.register(helper.kill)  # it is still running only after an interruption
    for function in functions:
        function._helper = helper


def _cache_root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("pyjabba"))


def _compile_cached(
    function: Callable[..., object], signature: Signature, folder: Path
) -> CFunction:
    """The cache lies outside the installation. One that is read-only or full stops nothing."""
    try:
        # Left to itself, numba would fall back on the installation.
        folder.mkdir(parents=True, exist_ok=True)
        for each in (folder, *folder.glob("*/")):  # on Windows, its own probe hangs if denied
            require_writable(each, room=0)
        for path in _unvouched(folder):  # numba would run damaged machine code as it stands
            path.unlink(missing_ok=True)
        compiled = _compile(function, signature, folder)
        if not compiled.cache_hits:
            for voucher in _unvouched(folder).values():
                voucher.touch()
        return compiled
    except (OSError, OutputError):
        warn(
            f"{_cache_root()} cannot be written to, so the NUTS engine is compiled anew in each "
            "session. Set the environment variable NUMBA_CACHE_DIR to a folder that can."
        )
        return _compile(function, signature, None)


def _unvouched(folder: Path) -> dict[Path, Path]:
    """numba's files that are new or damaged, each with the voucher that it lacks.

    A voucher is an empty file that is named after the digest which a file had when it was written.
    """
    vouchers = {}
    for path in folder.rglob("*.nb[ic]"):
        with contextlib.suppress(FileNotFoundError):  # another process has just removed it
            vouchers[path] = path.with_name(f"{path.name}.{file_digest(path)[:16]}")
    return {path: voucher for path, voucher in vouchers.items() if not voucher.exists()}


def _compile(
    function: Callable[..., object], signature: Signature, folder: Path | None
) -> CFunction:
    with (
        numba_settings(DISABLE_JIT=0, CACHE_DIR=str(folder or "")),
        event.install_listener("numba:run_pass", _Announcer()),
    ):
        compiler = numba.cfunc(signature, cache=folder is not None, **OPTIONS)
        return cast(CFunction, compiler(function))


class _Announcer(event.Listener):
    """Explains the wait, if numba starts to compile what it did not find on disk."""

    def on_start(self, event: event.Event) -> None:
        _announce()

    def on_end(self, event: event.Event) -> None:
        """Nothing more needs saying."""


@functools.cache
def _announce() -> None:
    notice("Compiling what this job needs. Later runs on this computer skip this wait.")


def _fingerprint(function: Callable[..., object], context: str = "") -> str:
    """A digest of all that is compiled into a function.

    numba checks only the function's own file, and would run stale code after a change to a
    kernel, an equation or a constant elsewhere.
    """
    parts = [context, repr(sorted(OPTIONS["fastmath"])), *_sources(function, set())]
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


#: ``log_density(x, gradient, data)``, which adds its derivatives by x to ``gradient``.
LogDensity = Callable[[Array, Array, Array], float]
_TABLE = layout(values=ARRAY, columns=int)


def plain_target(
    log_density: LogDensity,
    parameters: Mapping[str, Parameter],
    states: Mapping[str, ArrayLike],
    data: ArrayLike,
    bandwidth: int = 1,
    **options: Any,
) -> Target:
    """A target whose density is a plain function, which numba compiles once in each session.

    Its nodes are the parameters, on their natural scale, and the states as they are.

    Args:
        log_density: A function of x, a gradient and the data. x holds the logs of the parameters,
            and then the states, step by step. The function adds its derivatives by x to the
            gradient, and returns the log density without the priors that the parameters carry.
        parameters: The parameters by name, in the order of x.
        states: The starting values of each kind of state, by name, with one for each step of time.
        data: A table of numbers, which the function gets as a 2-D array. A vector is one column.
        bandwidth: The greatest distance in x between two states that share a term.
        **options: Further fields of ``Target``.

    Raises:
        InputError: If the target lacks a state or a free parameter, or if the gradient at the
            start is not that of the density.
    """
    paths, table = [np.ravel(x) for x in states.values()], np.c_[data].astype(float)
    free = [name for name, parameter in parameters.items() if not parameter.fixed]
    if not (free and len({len(path) for path in paths}) == 1 and len(paths[0])):
        raise InputError("A target needs a free parameter, and states of one length above 0.")

    def nodes(x: Array, rng: np.random.Generator) -> dict[str, Array]:
        own = {name: np.exp(x[:, at]) for at, name in enumerate(parameters)}
        return own | {name: x[:, len(own) + i :: len(paths)] for i, name in enumerate(states)}

    target = Target(
        density=_plain_density(log_density),
        data=Struct(_TABLE, values=table, columns=table.shape[1]),
        parameters=[replace(parameter, name=name) for name, parameter in parameters.items()],
        states=np.column_stack(paths).ravel().astype(float),
        stride=len(paths),
        bandwidth=bandwidth,
        nodes=nodes,
        headline=free,
    )
    _require_gradient(log_density, target.start, table)
    return replace(target, **options)


class _PlainDensity:
    """It is not kept on disk, where a change to a global that it reads would go unnoticed."""

    def __init__(self, log_density: LogDensity) -> None:
        with _COMPILER, numba_settings(DISABLE_JIT=0):
            inner = numba.njit(**OPTIONS)(getattr(log_density, "py_func", log_density))

            @numba.cfunc(numba.float64(*map(numba.from_dtype, (_TABLE, POINT))), **OPTIONS)
            def density(data: np.record, point: np.record) -> float:
                table = matrix(data.values, data.columns)
                return inner(floats(point.x), floats(point.gradient), table)

        self._compiled = cast(CFunction, density)

    def __call__(self) -> CFunction:
        return self._compiled


_plain_density = functools.lru_cache(_PlainDensity)


def _require_gradient(log_density: LogDensity, start: Array, data: Array) -> None:
    """Compare the gradient with central differences, near the start, where fewer terms vanish."""
    x = start + 1e-3 * np.random.default_rng(0).standard_normal(len(start))
    gradient, spare, step = np.zeros_like(x), np.zeros_like(x), 1e-6
    value = log_density(x, gradient, data)
    for at, stated in enumerate(gradient):
        moved = step * (np.arange(len(x)) == at)
        above, below = (log_density(x + side * moved, spare, data) for side in (1, -1))
        found = (above - below) / (2 * step)
        if not math.isclose(stated, found, rel_tol=1e-3, abs_tol=1e-4 + 1e-8 * abs(value)):
            raise InputError(
                f"Near the starting values, the density's gradient by x[{at}] is {stated:.6g}, "
                f"but the density changes at a rate of {found:.6g}. Check that derivative."
            )
