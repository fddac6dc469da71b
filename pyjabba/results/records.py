"""Nested Python data as JSON plus a list of numeric arrays, so that files need no pickle."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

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
