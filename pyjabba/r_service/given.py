"""The arguments of a call from R, as the values that pyjabba's functions take."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.r.elements import reading, without_factors
from pyjabba.r.input_from_r import input_as_built
from pyjabba.r.objects import from_r
from pyjabba.r_service.results import READERS
from pyjabba.r_service.wording import r_name
from r_compat.plain import RList, has_elements, to_python
from r_compat.serial.objects import RObject, Type

#: Marks an input that pyjabba built, and so need not check against R's reading of it.
BUILT_HERE = "pyjabba"

_JABBA_OBJECTS = ("jbinput", "fit", "jabba", "hindcast", "forecast")
_BY_SCENARIO = ("hindcast", "forecast", "advice")
_TABLES = ("catch", "cpue", "se", "auxiliary", "auxiliary_se", "catch_cv", "draws")
_PATHS = (*_TABLES, "output_dir", "jagsdir")
#: The names of a vector mean something in these. Elsewhere they are left over from R's sums.
_BY_NAME = (
    *("index_timing", "q_creep", "q_priors", "weights", "catches", "rule"),
    *("life", "cv", "dist"),
)
#: NULL is a value in these. Elsewhere it asks for the default.
_NULLABLE = ("seed",)


class Given:
    """What R sent with one call."""

    def __init__(self, request: RList) -> None:
        self._function: str = request["name"].item()
        #: Whether R JABBA is loaded, and so may be handed the result.
        self.beside_jabba: bool = request["beside_jabba"].item()
        sent = request.exact["arguments"]
        self._sent = list(zip(sent.strings("names"), sent.value, strict=True))

    def arguments(self, function: Callable[..., object], *more: str) -> dict[str, Any]:
        """By their names in Python, which must be those of ``function`` or ``more``."""
        parameters = inspect.signature(function).parameters
        known = [*(x for x, p in parameters.items() if p.kind is not p.VAR_KEYWORD), *more]
        values = {}
        for spelt, item in self._sent:
            name = python_name(spelt, known, f"argument of {self._function}")
            if name in values:
                raise InputError(f"{name} is given twice, with dots and with underscores.")
            if item.type is not Type.NULL or name in _NULLABLE:
                values[name] = _argument(name, item)
        for name, parameter in parameters.items():
            if parameter.default is parameter.empty and name in known and name not in values:
                raise InputError(f"{self._function} needs {name}, which is missing or NULL.")
        return values


def python_name(spelt: str, known: Collection[str], what: str) -> str:
    """The known name that is spelt so, with dots or with underscores."""
    name = spelt.replace(".", "_")
    if name not in known:
        checks.known_names([spelt], [r_name(each) for each in known], what)
    return name


def _argument(name: str, item: RObject) -> object:
    if name == "jbinput" and BUILT_HERE in item.attributes and has_elements(item, "jagsdata"):
        with reading(name):
            return input_as_built(RList(item))
    if kinds := READERS.keys() & item.strings("class"):
        with reading(name):
            return READERS[kinds.pop()](RList(item), _plain)
    if name in _BY_SCENARIO and _is_by_scenario(item):
        return {scenario: _argument(name, x) for scenario, x in RList(item).exact.items()}
    if name in _JABBA_OBJECTS:
        return from_r(item, name, None)
    value = to_python(item, name)
    if value is None:
        raise InputError(f"{name} is a function or other code, and only data can go to Python.")
    if name in _TABLES and np.ndim(value) == 2:
        return _table(value)
    value = _plain(value, named=name in _BY_NAME)
    if name in _PATHS and isinstance(value, str) and value.startswith(("~/", f"~{os.sep}")):
        return Path(value).expanduser()
    return value


def _is_by_scenario(item: RObject) -> bool:
    """Whether this is a named list of results. A hindcast, a list of fits, is one result."""
    named = item.type is Type.LIST and bool(item.strings("names"))
    return named and all(has_elements(x) and not has_elements(x, "settings") for x in item.value)


def _table(value: pd.DataFrame | xr.DataArray | np.ndarray) -> pd.DataFrame:
    frame = value.to_pandas() if isinstance(value, xr.DataArray) else value
    return without_factors(pd.DataFrame(frame).rename_axis(index=None, columns=None))


def _plain(value: object, named: bool = False) -> object:
    """R has no scalars, and writes whole numbers as doubles."""
    if value is None or isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, Mapping) or (named and isinstance(value, pd.Series)):
        return {name: _plain(element) for name, element in value.items()}
    if isinstance(value, list):
        return [_plain(element) for element in value]
    array = np.asarray(value)
    if array.size != 1:
        return [_plain(element) for element in array]
    item = array.item()
    return (
        int(item) if isinstance(item, float) and item.is_integer() and abs(item) < 2**53 else item
    )
