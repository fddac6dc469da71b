"""Draws from FishLife (Thorson), under its own column names and on its own scales."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from pyjabba.errors import InputError, warn
from pyjabba.priors.numbers import finite_numbers

#: The parameter whose log is in each column: of FishLife's first databases, then of its latest.
_SHORT = {"Loo": "Linf", "K": "k", "M": "M", "Lm": "L50", "tm": "A50", "tmax": "amax"}
_LONG = {
    "log(length_infinity)": "Linf",
    "log(growth_coefficient)": "k",
    "log(natural_mortality)": "M",
    "log(length_maturity)": "L50",
    "log(age_maturity)": "A50",
    "log(age_max)": "amax",
}
_STEEPNESS = "logitbound_h"
# K and M alone could be anyone's columns, on any scale.
_TELLTALE = {*_SHORT, "Winfinity", _STEEPNESS} - {"K", "M"}
#: FishLife's lengths may be this many times a life history's before a warning, and an error.
_DOUBTFUL, _OTHER_UNIT = 2, 5


def is_export(table: pd.DataFrame) -> bool:
    """Whether a table has columns that only FishLife has."""
    return any(name in _TELLTALE or name in _LONG for name in map(_unmangled, table))


def translated(table: pd.DataFrame, parameters: Mapping[str, float], place: str) -> pd.DataFrame:
    """The columns that set a parameter, under its name: exp(x), and h = 0.2 + 0.8 expit(x)."""
    table = table.rename(columns=_unmangled)
    logs = _LONG if any(name in _LONG for name in table) else _SHORT
    names = {column: (logs | {_STEEPNESS: "h"}).get(column, column) for column in table}
    if _STEEPNESS in names:  # normal draws of h itself stray outside its range
        names.pop("h", None)
    used = {column: name for column, name in names.items() if name in parameters}
    _announce(list(table.columns), used, place)
    numbers = finite_numbers(table[list(used)], place)
    logged = [column for column in used if column in logs]
    own = pd.Series({column: parameters[used[column]] for column in logged}, dtype=float)
    _check_scale(numbers[logged].median(), own[own > 0], place)
    numbers[logged] = np.exp(numbers[logged])
    if _STEEPNESS in numbers:
        numbers[_STEEPNESS] = 0.2 + 0.8 * expit(numbers[_STEEPNESS])
    for column in (x for x in logged if used[x] in ("Linf", "L50")):
        _check_unit(used[column], numbers[column].median(), own[column], place)
    return numbers.rename(columns=used)


def _announce(columns: list[str], used: Mapping[str, str], place: str) -> None:
    if not used:
        raise InputError(f"No column of {place}, from FishLife, is a parameter of this stock.")
    if unused := [column for column in columns if column not in used]:
        warn(
            f"{place} is read as FishLife's, and sets {', '.join(used.values())}. "
            f"These columns are not used: {', '.join(unused)}."
        )


def _unmangled(column: str) -> str:
    """R's data.frame turns log(age_max) into log.age_max."""
    return re.sub(r"^log\.(\w+)\.$", r"log(\1)", column)


def _check_scale(medians: pd.Series, own: pd.Series, place: str) -> None:
    """Refuse values that are nearer the life history's as they stand than as logs."""
    if own.empty or (medians <= 0).any():
        return
    as_logs, as_given = (abs(x - np.log(own)).sum() for x in (medians, np.log(medians)))
    if as_given < as_logs:
        raise InputError(
            f"{place} has FishLife's column names, which stand for logs, but the median of "
            f"{own.index[0]} is {medians[own.index[0]]:.3g}. Give the logs, or rename the columns "
            "to Linf, k, M, L50, A50 and amax."
        )


def _check_unit(name: str, drawn: float, own: float, place: str) -> None:
    factor = max(drawn / own, own / drawn) if own > 0 else 1
    message = (
        f"The median {name} in {place} is {drawn:.4g} cm, but the life history has {own:.4g}. "
        "Give the life history and the selectivity in cm, and check the species."
    )
    if factor > _OTHER_UNIT:
        raise InputError(message)
    if factor > _DOUBTFUL:
        warn(message)
