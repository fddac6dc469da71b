"""R objects as plain Python data, and back.

| R                        | Python                                       |
|--------------------------|----------------------------------------------|
| NULL, function           | None                                         |
| vector, even of length 1 | 1-d array (a Python scalar is written too)   |
| named vector             | Series                                       |
| factor                   | Categorical                                  |
| matrix or array          | array, or DataArray where it has dimnames    |
| data frame               | DataFrame; automatic row names are 0, 1, ... |
| named list               | RList, a mapping (any mapping is written)    |
| unnamed list             | list                                         |

NA is NaN, so an integer or logical vector with an NA is read as floats. In text it is None. To
write an integer or logical NA, use pandas' ``Int64`` or ``boolean`` type.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from r_compat.errors import FormatError
from r_compat.serial.objects import DTYPES, NA_INTEGER, NA_REAL, RObject, Type

_LISTS = (Type.LIST, Type.PAIRLIST)
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


class RList(Mapping[str, Any]):
    """A named list that converts an element when it is first asked for.

    As in R, a repeated name gives its first element. ``exact`` holds the elements unconverted.
    """

    def __init__(self, source: RObject) -> None:
        self.source = source
        self.exact: dict[str, RObject] = {}
        for name, element in zip(source.strings("names"), source.value, strict=True):
            self.exact.setdefault(name, element)
        self._converted: dict[str, object] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._converted:
            self._converted[name] = to_python(self.exact[name], f"The R element {name!r}")
        return self._converted[name]

    def __contains__(self, name: object) -> bool:
        return name in self.exact

    def __iter__(self) -> Iterator[str]:
        return iter(self.exact)

    def __len__(self) -> int:
        return len(self.exact)

    def __repr__(self) -> str:
        return f"RList({', '.join(self)})"


def to_python(item: RObject, label: str = "The R object") -> Any:
    """Convert an R object. ``label`` names it in the error if its parts do not agree."""
    try:
        return _convert(item)
    except FormatError as error:
        raise FormatError(f"{label} {error}") from error
    except _MALFORMED as error:
        raise FormatError(f"{label} has no counterpart in Python ({error}).") from error


def has_elements(item: RObject, *names: str) -> bool:
    """Whether an object is a list with all these names. Unlike converting it, this cannot fail."""
    return item.type in _LISTS and set(names) <= set(item.strings("names"))


def _convert(item: RObject) -> object:
    if item.type in _LISTS:
        if "data.frame" in item.strings("class"):
            return _data_frame(item)
        return RList(item) if any(item.strings("names")) else [_convert(x) for x in item.value]
    if item.type is Type.UNREAD:
        raise FormatError("does not fit in the size limit. In R, save it alone, with saveRDS().")
    if item.type not in (*DTYPES, Type.CHARACTER, Type.ALTREP):
        return None
    values = _vector(item)
    if "dim" in item.attributes:
        return _array(np.asarray(values), item)
    if "names" in item.attributes:
        return pd.Series(values, index=item.strings("names"))
    return values


def _vector(item: RObject) -> np.ndarray | pd.Categorical:
    if item.type is Type.ALTREP:
        raise FormatError(
            f"holds a vector that only the R package {item.value} can unpack. In R, replace each "
            "such vector x by x[seq_along(x)], and save again."
        )
    if item.type is Type.CHARACTER:
        return np.array(item.value, dtype=object)
    values = item.value.astype(item.value.dtype.newbyteorder("="))
    if item.type is Type.DOUBLE:
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        values[np.isnan(values)] = np.nan
    if item.type not in (Type.INTEGER, Type.LOGICAL):
        return values
    missing = values == NA_INTEGER
    if "factor" in item.strings("class"):
        levels = pd.Index(item.strings("levels"))
        merged = levels.unique()  # old versions of R allowed a level twice
        codes = np.append(-1, merged.get_indexer(levels))[np.where(missing, 0, values)]
        return pd.Categorical.from_codes(codes, merged, "ordered" in item.strings("class"))
    if missing.any():
        return np.where(missing, np.nan, values)
    return values.astype(bool if item.type is Type.LOGICAL else np.int64)


def _array(values: np.ndarray, item: RObject) -> np.ndarray | xr.DataArray:
    values = values.reshape(item.attributes["dim"].value.tolist(), order="F")
    if "dimnames" not in item.attributes:
        return values
    dimnames = item.attributes["dimnames"]
    dims = dimnames.strings("names")
    if len(set(dims) - {""}) != values.ndim:
        dims = [f"dim_{axis}" for axis in range(values.ndim)]
    labels = zip(dims, map(_convert, dimnames.value), strict=True)
    return xr.DataArray(
        values, dims=dims, coords={dim: np.asarray(x) for dim, x in labels if x is not None}
    )


def _columns(frame: RObject) -> Iterator[tuple[str, object]]:
    """A column that is itself a matrix or a data frame is spread out, as R prints it."""
    names = frame.strings("names") or [""] * len(frame.value)
    for name, column in zip(names, frame.value, strict=True):
        if "data.frame" in column.strings("class"):
            yield from ((f"{name}.{inner}", values) for inner, values in _columns(column))
        elif column.type in _LISTS:
            yield name, pd.Series([_convert(x) for x in column.value], dtype=object)
        elif "dim" in column.attributes and column.attributes["dim"].value[1:].prod() != 1:
            matrix = _vector(column).reshape(-1, column.attributes["dim"].value[0])
            yield from ((f"{name}.{i}", part) for i, part in enumerate(matrix, 1))
        else:
            yield name, _vector(column)


def _data_frame(item: RObject) -> pd.DataFrame:
    columns = list(_columns(item))
    frame = pd.DataFrame({position: values for position, (_, values) in enumerate(columns)})
    frame.columns = pd.Index([name for name, _ in columns])
    rows = item.attributes.get("row.names")
    if rows is not None and len(rows.value) and rows.value[0] != NA_INTEGER:
        index = pd.Index(_vector(rows))
        return frame.set_axis(index) if columns else pd.DataFrame(index=index)
    return frame


def from_python(value: object) -> RObject:
    """Convert plain data. Python's types decide R's: ``1`` is an integer and ``1.0`` a double."""
    match value:
        case RObject():
            return value
        case RList():
            return value.source
        case None:
            return RObject(Type.NULL)
        case pd.DataFrame():
            return _from_frame(value)
        case xr.DataArray():
            return _from_labelled_array(value)
        case pd.Series():
            named = not isinstance(value.index, pd.RangeIndex)
            return with_attributes(value.array, names=_text(value.index) if named else None)
        case Mapping():
            return with_attributes(list(value.values()), names=_text(value))
        case list() | tuple():
            return RObject(Type.LIST, [from_python(element) for element in value])
        case pd.Categorical():
            classes = _text(["ordered", "factor"] if value.ordered else ["factor"])
            codes = np.where(value.codes < 0, NA_INTEGER, value.codes.astype(int) + 1)
            return RObject(
                Type.INTEGER, codes, {"levels": _text(value.categories), "class": classes}
            )
        case pd.arrays.IntegerArray() | pd.arrays.BooleanArray():
            return _from_whole_numbers(value.to_numpy(float, na_value=np.nan), value.dtype.kind)
    return _from_array(np.asarray(value))


def with_attributes(value: object, **attributes: object) -> RObject:
    """Convert plain data and set attributes on it. Those given as None are left out."""
    item = from_python(value)
    extra = {name: from_python(x) for name, x in attributes.items() if x is not None}
    return RObject(item.type, item.value, item.attributes | extra)


def _text(labels: Iterable[object]) -> RObject:
    return RObject(Type.CHARACTER, [str(label) for label in labels])


def _from_array(array: np.ndarray) -> RObject:
    flat = array.ravel(order="F")
    if array.dtype.kind in "biu":
        item = _from_whole_numbers(flat, array.dtype.kind)
    elif array.dtype.kind == "f":
        item = RObject(Type.DOUBLE, np.where(np.isnan(flat), NA_REAL, flat.astype(float)))
    elif array.dtype.kind == "c":
        item = RObject(Type.COMPLEX, flat)
    else:
        item = _from_objects(flat)
    return with_attributes(item, dim=np.array(array.shape) if array.ndim > 1 else None)


def _from_whole_numbers(values: np.ndarray, kind: str) -> RObject:
    numbers = values.astype(float)
    if (np.abs(numbers) >= -NA_INTEGER).any():  # R's integers have 32 bits
        return _from_array(numbers)
    codes = np.where(np.isnan(numbers), NA_INTEGER, numbers).astype(np.int32)
    return RObject(Type.LOGICAL if kind == "b" else Type.INTEGER, codes)


def _from_objects(flat: np.ndarray) -> RObject:
    kind = pd.api.types.infer_dtype(flat, skipna=True)
    if kind in ("string", "empty") or pd.isna(flat).all():
        texts = flat.astype(object)
        texts[pd.isna(flat)] = None
        return RObject(Type.CHARACTER, texts.tolist())
    if kind in ("integer", "boolean", "floating", "mixed-integer-float"):
        return from_python(pd.array(flat.tolist()))
    raise TypeError(f"R has no vector for values of type {kind}, such as {flat[0]!r}.")


def _from_labelled_array(array: xr.DataArray) -> RObject:
    labels = [_text(array[dim].values) if dim in array.coords else None for dim in array.dims]
    anonymous = all(dim == f"dim_{axis}" for axis, dim in enumerate(array.dims))
    dimnames = with_attributes(labels, names=None if anonymous else _text(array.dims))
    return with_attributes(array.values, dim=np.array(array.shape), dimnames=dimnames)


def _from_frame(frame: pd.DataFrame) -> RObject:
    if frame.index.equals(pd.RangeIndex(len(frame))) or not frame.index.is_unique:
        rows = RObject(Type.INTEGER, np.array([NA_INTEGER, -len(frame)] if len(frame) else []))
    elif frame.index.dtype.kind in "iu":
        rows = from_python(frame.index.to_numpy())
    else:
        rows = _text(frame.index)
    columns = [column.array for _, column in frame.items()]
    attributes = {"names": _text(frame.columns), "class": "data.frame", "row.names": rows}
    return with_attributes(columns, **attributes)
