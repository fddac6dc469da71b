"""Saving a fit as NetCDF, and loading it. docs/files.md describes the format."""

import dataclasses
import json
from pathlib import Path
from typing import NamedTuple, SupportsInt

import numpy as np
import xarray as xr

from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.files import PathLike, atomic_path
from pyjabba.model.inputs import ModelInput
from pyjabba.model.jabba import JabbaInput
from pyjabba.results.netcdf import Variable, encoded
from pyjabba.results.records import pack, unpack
from pyjabba.results.run import Run
from pyjabba.select.build import SelectInput

#: Version 2 adds the options beyond JABBA v2, which a reader of version 1 would pass over.
FORMAT_VERSION = 2

#: The only classes that a file can ask for.
_INPUT_CLASSES = {JabbaInput.kind: JabbaInput, SelectInput.kind: SelectInput}


class Contents(NamedTuple):
    """What a file holds: the fields of a fit."""

    input: ModelInput
    draws: dict[str, Array]
    run: Run
    sampler_stats: dict[str, np.ndarray]
    stored: dict[str, object]


def write(fit: Contents, path: PathLike, compress: bool = False) -> Path:
    """Write a fit atomically. Compression loses nothing, but is too slow for a batch."""
    if Path(path).suffix.casefold() in (".rds", ".rdata", ".rda"):
        raise InputError(f"fit.save writes NetCDF. For {path}, use write_r(fit, path).")
    groups = {
        "posterior": _by_chain(fit.draws),
        "sample_stats": _by_chain(fit.sampler_stats),
        "record": _record(fit),
    }
    contents = encoded(_attributes(fit), groups, compressed=["posterior"] * compress)
    with atomic_path(path) as scratch:
        scratch.write_bytes(contents)
    return Path(path)


def read(path: PathLike) -> Contents:
    """Read a file of this format version, or of an earlier one."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            _check_version(tree.attrs["pyjabba_format_version"], path)
            return _fit(tree.load())
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a fit that pyjabba saved. For an R file, use read_r."
        ) from error


def _check_version(version: SupportsInt, path: PathLike) -> None:
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pyjabba."
        )


def _attributes(fit: Contents) -> dict[str, int | str]:
    return {
        "pyjabba_format_version": FORMAT_VERSION,
        "model": fit.input.kind,
        "run": json.dumps(dataclasses.asdict(fit.run)),
    }


def _by_chain(nodes: dict[str, np.ndarray]) -> dict[str, Variable]:
    """Arrays laid out as (chain, draw, ...), with ArviZ's default names for further axes."""
    return {
        name: Variable(["chain", "draw", *(f"{name}_dim_{i}" for i in range(x.ndim - 2))], x)
        for name, x in nodes.items()
    }


def _record(fit: Contents) -> dict[str, Variable]:
    arrays: list[np.ndarray] = []
    fields = {field.name: getattr(fit.input, field.name) for field in dataclasses.fields(fit.input)}
    text = json.dumps(pack({"input": fields, "stored": fit.stored}, arrays))
    variables = {f"array_{i}": Variable([f"length_{i}"], array) for i, array in enumerate(arrays)}
    return variables | {"json": Variable(["byte"], np.frombuffer(text.encode(), np.uint8))}


def _fit(tree: xr.DataTree) -> Contents:
    def arrays_in(group: str) -> dict[str, np.ndarray]:
        return {str(name): x.to_numpy() for name, x in tree[group].data_vars.items()}

    record = arrays_in("record")
    arrays = [record[f"array_{i}"] for i in range(len(record) - 1)]
    contents = unpack(json.loads(record["json"].tobytes()), arrays)
    input_class = _INPUT_CLASSES[tree.attrs["model"]]
    return Contents(
        input=input_class(**contents["input"]),
        draws=arrays_in("posterior"),
        run=Run(**json.loads(tree.attrs["run"])),
        sampler_stats=arrays_in("sample_stats"),
        stored=contents["stored"],
    )
