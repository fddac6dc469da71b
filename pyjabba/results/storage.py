"""Saving a fit or other results as NetCDF, and loading them. docs/files.md has the format."""

import dataclasses
import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba.base import InputError, PathLike, atomic_path, reachable
from pyjabba.contract import ModelInput, input_class
from pyjabba.engines import LaplaceRecord

if TYPE_CHECKING:
    from pyjabba import JabbaFit

T = TypeVar("T")

# Nested Python data as JSON plus a list of numeric arrays, so that files need no pickle.


#: Shorter arrays stay in the JSON: a NetCDF variable costs a millisecond and a kilobyte.
_LEAST_SEPARATE_SIZE = 2000


def pack(value: object, arrays: list[np.ndarray]) -> object:
    """A value as JSON data. Large numeric arrays are appended to ``arrays`` and referred to."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | range):
        return [pack(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        return _pack_array(value, arrays)
    kind, parts = _parts(value)
    return {"is": kind, "parts": pack(parts, arrays)}


def unpack(data: Any, arrays: list[np.ndarray]) -> Any:
    """The value that ``pack`` was given."""
    if isinstance(data, list):
        return [unpack(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    if data["is"] == "array":
        values = arrays[data["at"]] if "at" in data else np.array(data["values"], data["dtype"])
        return values.astype(data["dtype"], copy=False).reshape(data["shape"])
    return _BUILDERS[data["is"]](*unpack(data["parts"], arrays))


def _pack_array(array: np.ndarray, arrays: list[np.ndarray]) -> dict[str, object]:
    packed = {"is": "array", "dtype": array.dtype.str, "shape": list(array.shape)}
    if array.dtype.kind in "iuf" and array.size >= _LEAST_SEPARATE_SIZE:
        arrays.append(array.ravel())
        return packed | {"at": len(arrays) - 1}
    return packed | {"values": array.ravel().tolist()}


def _parts(value: object) -> tuple[str, list[object]]:
    """The name of a builder, and what it needs to make the value again."""
    match value:
        case tuple():
            return "tuple", list(value)
        case Mapping():
            return "dict", [list(value), list(value.values())]
        case pd.DataFrame():
            columns = [_column(value.iloc[:, i]) for i in range(value.shape[1])]
            return "table", [value.index, value.columns, columns, value.attrs]
        case pd.Series():
            return "series", [_column(value), value.index, value.name]
        case pd.RangeIndex():
            return "range", [value.start, value.stop, value.step, value.name]
        case pd.Index():
            return "index", [value.tolist(), value.name]
        case pd.Categorical():
            return "categorical", [value.codes, value.categories, value.ordered]
        case _Text():
            return "text", [pd.Categorical(value.column)]
        case xr.DataArray():
            coords = {dim: value[dim].to_numpy() for dim in value.dims if dim in value.coords}
            return "labelled", [value.to_numpy(), coords, value.dims, value.name, value.attrs]
    raise TypeError(f"A {type(value).__name__} cannot be stored in a file.")


class _Text:
    """A column of text, which is stored as codes because its values repeat."""

    def __init__(self, column: pd.Series) -> None:
        self.column = column


def _column(column: pd.Series) -> object:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    return column.to_numpy() if column.to_numpy().dtype.kind in "biuf" else _Text(column)


def _table(index: pd.Index, names: pd.Index, columns: list[object], attrs: dict) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(names, axis=1)
    table.attrs = attrs
    return table


_BUILDERS: dict[str, Callable[..., object]] = {
    "tuple": lambda *items: items,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "table": _table,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": lambda values, name: pd.Index(values, name=name),
    "categorical": pd.Categorical.from_codes,
    "text": np.asarray,
    "labelled": xr.DataArray,
}


# The record of how a fit's draws were made.


@dataclass(frozen=True, kw_only=True)
class Run:
    """How the draws were made."""

    #: "jags", "nuts", "laplace", or "R" for a fit that R JABBA made.
    engine: str
    ni: int
    nt: int
    nb: int
    nc: int
    #: None where a file does not record it.
    seed: int | None
    #: False where the draws were shuffled, as R does; they then form a single "chain".
    ordered: bool = True
    #: The wall time of sampling, where known.
    seconds: float | None = None
    versions: dict[str, str] = field(default_factory=dict)
    #: The optimum and Pareto k, where the Laplace engine made the draws.
    laplace: LaplaceRecord | None = None

    def __post_init__(self) -> None:
        if isinstance(self.laplace, dict):  # as a file holds it
            object.__setattr__(self, "laplace", LaplaceRecord(**self.laplace))


# The file itself.

#: Version 2 adds the options beyond JABBA v2, and version 3 the checksum.
FORMAT_VERSION = 3

#: A file ends in this label and the SHA-256 of all before it, which NetCDF's readers pass over.
_CHECKSUM_LABEL = b"\npyjabba sha256 "
_CHECKSUM_BYTES = len(_CHECKSUM_LABEL) + 64

_DEFLATED = {"zlib": True, "complevel": 1, "shuffle": True}


def write(fit: "JabbaFit", path: PathLike, compress: bool = False) -> Path:
    """Write a fit atomically. Compression loses nothing, but is too slow for a batch."""
    if Path(path).suffix.casefold() in (".rds", ".rdata", ".rda"):
        raise InputError(f"fit.save writes NetCDF. For {path}, use write_r(fit, path).")
    groups = {
        "/": xr.Dataset(attrs=_attributes(fit)),
        "posterior": _by_chain(fit.draws, compress),
        "sample_stats": _by_chain(fit.sampler_stats),
        "record": _record({"input": input_fields(fit.input), "stored": fit.stored}),
    }
    return _write_groups(groups, path)


def write_plain(contents: object, path: PathLike, kind: str, version: int) -> Path:
    """Write whatever ``pack`` takes, as a ``kind`` of result with its own format version."""
    root = xr.Dataset(attrs={f"pyjabba_{kind}_version": version})
    record = _record(contents)
    for variable in record.data_vars.values():
        variable.encoding = _DEFLATED
    return _write_groups({"/": root, "record": record}, path)


def _write_groups(groups: Mapping[str, xr.Dataset], path: PathLike) -> Path:
    # HDF5 cannot close a file that it failed to write, and crashes at exit, so it writes to memory.
    contents = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(contents, engine="h5netcdf")
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.writelines([contents.getbuffer(), _checksum(contents.getbuffer())])
    return Path(path)


def read(path: PathLike) -> dict[str, Any]:
    """The fields of a fit, from a file of this format version or an earlier one."""
    cure = "Use another copy, or fit the model again. For an R file, use read_r."
    complaint = f"fit that pyjabba saved. {cure}"
    return _read(path, "format", FORMAT_VERSION, 3, _fit, complaint)


def read_plain(path: PathLike, kind: str, version: int, make: Callable[[Any], T]) -> T:
    """What ``make`` makes of the contents that ``write_plain`` wrote."""
    complaint = f"{kind} that pyjabba saved. Use another copy."
    return _read(path, kind, version, 1, lambda tree: make(_unpacked(tree)), complaint)


def _read(
    path: PathLike,
    kind: str,
    latest: int,
    checked_from: int,
    make: Callable[[xr.DataTree], T],
    complaint: str,
) -> T:
    """``checked_from`` is the first format version that has a checksum."""
    file = reachable(path)
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        checked = _verify(file.read_bytes())
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            version = int(tree.attrs[f"pyjabba_{kind}_version"])
            _check_version(version, latest, checked or version < checked_from, path)
            return make(tree.load())
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or is not a {complaint}") from error


def _checksum(netcdf: memoryview) -> bytes:
    return _CHECKSUM_LABEL + hashlib.sha256(netcdf).hexdigest().encode()


def _verify(contents: bytes) -> bool:
    """Whether a file has a checksum. A wrong one raises ValueError.

    This comes before HDF5 sees the file, since damaged metadata can crash or hang it. A checksum
    that has lost its label still shows, as bytes past the length that HDF5's superblock states
    (HDF5 File Format Specification, II.A, "End of File Address").
    """
    place = {0: 40, 1: 44}.get(contents[8], 28)  # by the superblock's version
    stated_length = int.from_bytes(contents[place : place + 8], "little")
    ending = contents[-_CHECKSUM_BYTES:]
    if len(contents) == stated_length and not ending.startswith(_CHECKSUM_LABEL):
        return False
    if ending != _checksum(memoryview(contents)[:-_CHECKSUM_BYTES]):
        raise ValueError("The file does not match its checksum.")
    return True


def _check_version(version: int, latest: int, whole: bool, path: PathLike) -> None:
    if version > latest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{latest}. Upgrade pyjabba."
        )
    if not whole:
        raise InputError(
            f"{path} has lost its checksum, so it is damaged or another program has rewritten it. "
            "Use the file as pyjabba saved it."
        )


def _attributes(fit: "JabbaFit") -> dict[str, int | str]:
    return {
        "pyjabba_format_version": FORMAT_VERSION,
        "model": fit.input.kind,
        "run": json.dumps(dataclasses.asdict(fit.run)),
    }


def _by_chain(nodes: dict[str, np.ndarray], compress: bool = False) -> xr.Dataset:
    """Arrays laid out as (chain, draw, ...), with ArviZ's default names for further axes."""
    variables = {}
    for name, values in nodes.items():
        axes = ["chain", "draw", *(f"{name}_dim_{i}" for i in range(values.ndim - 2))]
        deflated = _DEFLATED if compress else {}
        variables[name] = xr.Variable(axes, values, encoding={"_FillValue": None} | deflated)
    return xr.Dataset(variables)


def input_fields(jbinput: ModelInput) -> dict[str, object]:
    """An input as plain data, from which its class makes it again."""
    return {field.name: getattr(jbinput, field.name) for field in dataclasses.fields(jbinput)}


def _record(contents: object) -> xr.Dataset:
    arrays: list[np.ndarray] = []
    text = json.dumps(pack(contents, arrays))
    variables = {f"array_{i}": (f"length_{i}", array) for i, array in enumerate(arrays)}
    return xr.Dataset(variables | {"json": ("byte", np.frombuffer(text.encode(), np.uint8))})


def _arrays_in(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    return {str(name): x.to_numpy() for name, x in tree[group].data_vars.items()}


def _unpacked(tree: xr.DataTree) -> Any:
    record = _arrays_in(tree, "record")
    arrays = [record[f"array_{i}"] for i in range(len(record) - 1)]
    return unpack(json.loads(record["json"].tobytes()), arrays)


def _fit(tree: xr.DataTree) -> dict[str, Any]:
    contents = _unpacked(tree)
    return {
        "input": input_class(tree.attrs["model"])(**contents["input"]),
        "draws": _arrays_in(tree, "posterior"),
        "run": Run(**json.loads(tree.attrs["run"])),
        "sampler_stats": _arrays_in(tree, "sample_stats"),
        "stored": contents["stored"],
    }
