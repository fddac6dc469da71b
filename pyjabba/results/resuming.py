"""The output folder of a batch.

Each result has a record, NAME-FINGERPRINT.json, which is written last and so marks it finished.
A fit goes beside it as NetCDF; any other result goes inside it. Changed inputs, settings or code
give another fingerprint, so nothing that is still valid is ever overwritten.
"""

import dataclasses
import dis
import functools
import hashlib
import json
import sys
import sysconfig
import types
from collections.abc import Hashable, Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jags_models
import pyjabba
import r_compat
from pyjabba.base import (
    InputError,
    PathLike,
    file_digest,
    not_a_device,
    prepare,
    reachable,
    safe_name,
    warn,
    write_text,
    writing_to,
)
from pyjabba.results.fit import JabbaFit
from pyjabba.results.storage import pack, unpack
from pyjabba.results.tasks import Outcome, Task

# A digest of everything that decides a result, which is the same in every run of a script.
#
# A pickle will not do: its bytes depend on which objects are shared and on what has been cached.
# Where in doubt the digest changes, since a needless fit is better than a stale one.


_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(value: object) -> str:
    """Hex digits that change with a value's contents, and with the source code of pyjabba."""
    return _digest((_source_digests(), value), ()).hex()[:16]


@functools.cache
def _source_digests() -> str:
    """The digests of all our modules, wherever installed. A version number can miss a change."""
    folders = [Path(package.__path__[0]) for package in (pyjabba, jags_models, r_compat)]
    return " ".join(file_digest(path) for x in folders for path in sorted(x.rglob("*.py")))


def _digest(value: object, parents: tuple[int, ...]) -> bytes:
    if id(value) in parents:  # such as a function that calls itself
        return f"parent {parents.index(id(value))}".encode()
    digest = hashlib.sha256(type(value).__qualname__.encode())
    if type(value) in _PLAIN:
        digest.update(value if isinstance(value, bytes) else ascii(value).encode())
    elif isinstance(value, Set):
        digest.update(b"".join(sorted(_digest(item, parents) for item in value)))
    else:
        for part in _parts(value):
            digest.update(_digest(part, (*parents, id(value))))
    return digest.digest()


def _parts(value: object) -> list[object]:
    match value:
        case list() | tuple():
            return list(value)
        case Mapping():
            return list(value.items())
        case np.ndarray() | np.generic():
            contents = value.tolist() if value.dtype.kind in "OT" else value.tobytes()
            return [str(value.dtype), value.shape, contents, getattr(value, "mask", None)]
        case pd.DataFrame():
            return [value.columns, *(column for _, column in value.items())]
        case pd.Series():
            return [value.name, value.index, value.to_numpy()]
        case pd.Index():
            return [list(value.names), value.to_numpy()]
        case Path():
            return [str(value), value.is_file() and file_digest(value)]
        case types.ModuleType():
            return _module(value)
        case types.CodeType():
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        case type() | types.FunctionType():
            return _definition(value)
    if dataclasses.is_dataclass(value):
        return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if hasattr(value, "__wrapped__"):  # a cached or compiled function
        return [value.__wrapped__]
    recipe = value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _module(module: types.ModuleType) -> list[object]:
    """A library by name and version; the user's own by its source."""
    if _is_installed(module.__name__):
        return [module.__name__, vars(module).get("__version__")]
    return [module.__name__, Path(vars(module).get("__file__") or "")]


def _definition(defined: type | types.FunctionType) -> list[object]:
    """A library's function or class by name and version; the user's by what it does and uses."""
    parts: list[object] = [defined.__module__, defined.__qualname__]
    if _is_installed(defined.__module__):
        parts.append(sys.modules.get(defined.__module__.partition(".")[0]))
        if "<" not in defined.__qualname__ or isinstance(defined, type):
            return parts
    elif isinstance(defined, type):
        return [*parts, defined.__bases__, _members(defined)]
    else:
        known = defined.__globals__
        parts += [known[name] for name in _globals_read(defined.__code__) if name in known]
    enclosed = [cell.cell_contents for cell in defined.__closure__ or ()]
    return [*parts, defined.__code__, defined.__defaults__, defined.__kwdefaults__, enclosed]


def _members(cls: type) -> dict[str, object]:
    """A class's methods, properties and constants, without what Python adds for its own use."""
    members: dict[str, object] = {}
    for name, member in vars(cls).items():
        behind = (getattr(member, x, None) for x in ("fget", "func", "__func__", "__wrapped__"))
        functions = [x for x in (member, *behind) if isinstance(x, types.FunctionType)]
        if functions:
            members[name] = functions[0]
        elif not name.startswith(("__", "_abc_")) and not hasattr(member, "__get__"):
            members[name] = member
    return members


def _is_installed(module: str | None) -> bool:
    if module in (None, "__main__"):
        return False
    file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    package = str(module).partition(".")[0]
    return package in {"pyjabba", *sys.stdlib_module_names} or file.startswith(_INSTALLED)


def _globals_read(code: types.CodeType) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return list(dict.fromkeys(names + [name for nested in inner for name in _globals_read(nested)]))


# Saving each outcome, and finding it again.


def prepared_folder(output_dir: PathLike) -> Path:
    """Create the folder, and find out before any fit whether it can be written to."""
    folder = Path(output_dir).absolute()
    with writing_to(f"to output_dir {output_dir}"):
        reachable(folder).mkdir(parents=True, exist_ok=True)
    prepare(folder)
    return folder


def record_path(folder: Path, name: Hashable, task: Task) -> Path:
    """Where the record of a task belongs."""
    try:
        digest = fingerprint(task)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"Fit {name!r} cannot be resumed safely, since there is no telling whether all that it "
            f"uses is unchanged ({error}). Give it plain data and functions, or omit output_dir."
        ) from error
    label = "_".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return reachable(folder / not_a_device(f"{safe_name(label.lstrip('-'))}-{digest}.json"))


def save_outcome(path: Path, outcome: Outcome, hold: bool) -> Outcome:
    """Write a result, and return the outcome as a later run will find it.

    With ``hold``, a fit also stays in memory.
    """
    record: dict[str, object] = {
        name: getattr(outcome, name) for name in ("seed", "seconds", "warnings")
    }
    try:
        if isinstance(outcome.value, JabbaFit):
            record["fit_sha256"] = file_digest(outcome.value.save(path.with_suffix(".nc")))
        else:
            arrays: list[np.ndarray] = []
            record["value"] = pack(outcome.value, arrays)
            record["arrays"] = [array.tolist() for array in arrays]
        text = json.dumps(record | {"sha256": _checksum(record)})
    except TypeError as error:
        raise InputError(
            f"Cannot save {path}: {error} With output_dir, a result must be a fit, or be made of "
            "numbers, text, arrays, tables, lists and dicts. Use summarise to make it so."
        ) from error
    write_text(text, path)
    saved = _outcome(path, json.loads(text))
    return dataclasses.replace(saved, value=outcome.value) if hold else saved


def saved_outcome(path: Path) -> Outcome | None:
    """The outcome that an earlier run saved, if it is there and whole."""
    if not path.exists():
        return None
    try:
        record = json.loads(path.read_bytes())
        if record.pop("sha256") == _checksum(record):
            outcome = _outcome(path, record)
            if outcome.path is None or file_digest(outcome.path) == record["fit_sha256"]:
                return dataclasses.replace(outcome, resumed=True)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        pass
    warn(f"The saved result {path.with_suffix('')} is damaged or incomplete, so it is run again.")
    return None


def _checksum(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record).encode()).hexdigest()


def _outcome(path: Path, record: dict[str, Any]) -> Outcome:
    heard = tuple((category, text) for category, text in record["warnings"])
    outcome = Outcome(seed=record["seed"], seconds=record["seconds"], warnings=heard)
    if "fit_sha256" in record:
        return dataclasses.replace(outcome, path=path.with_suffix(".nc"))
    arrays = [np.array(values) for values in record["arrays"]]
    return dataclasses.replace(outcome, value=unpack(record["value"], arrays))
