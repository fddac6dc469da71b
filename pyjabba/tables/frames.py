"""Tables that users hand over in memory."""

import decimal
import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyjabba.errors import InputError
from pyjabba.tables import limits
from pyjabba.tables.cells import Cell, as_text
from pyjabba.tables.companions import with_owners
from pyjabba.tables.grid import Column, Grid, Origin, Row
from pyjabba.tables.labels import may_label
from pyjabba.tables.wide import find_wide_header, unpivoted, year_positions
from pyjabba.tables.years import (
    are_calendar_years,
    are_consecutive,
    is_year_name,
    may_name_rows,
    mentions_year,
)


def as_frame(source: object, name: str) -> pd.DataFrame:
    """A DataFrame, from one or from a Series, a dict or a matrix. It may share their data."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping) and source and all(map(np.isscalar, source.values())):
        source = pd.Series(source)
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    if not (isinstance(source, Mapping) or (isinstance(source, np.ndarray) and source.ndim == 2)):
        raise InputError(
            f"Give {name} as a path, a DataFrame, a Series indexed by year or a dict of columns, "
            f"not as {type(source).__name__}."
        )
    try:
        return pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot line up the columns of {name}: {error}.") from error


def is_clean(frame: pd.DataFrame) -> bool:
    """Whether a DataFrame already has the clean form, judged without visiting each cell."""
    names = frame.columns.tolist()
    if not (1 < len(names) <= limits.MAX_COLUMNS and len(frame) and frame.columns.is_unique):
        return False
    if not all(isinstance(name, str) and name and name == name.strip() for name in names):
        return False
    first, *others = frame.dtypes.tolist()
    if first != np.int64 or any(dtype != np.float64 for dtype in others):
        return False
    values = frame.to_numpy()
    years, steps = values[:, 0], np.diff(values[:, 0])
    if years[0] < 0 or years[-1] > min(9999, years[0] + limits.MAX_YEARS - 1) or (steps <= 0).any():
        return False
    # An empty column might be a margin to drop, which only the full reading can tell.
    if np.isinf(values).any() or np.isnan(values).all(axis=0).any():
        return False
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        return False
    if may_name_rows(names[0]):
        return False
    if "source" in frame.attrs:  # It has been read before, perhaps with the year option.
        return True
    codes = (may_label(name) and (frame[name].dropna() % 1 == 0).all() for name in names[1:])
    rivals = any(map(mentions_year, names[1:])) or any(codes)
    return not rivals and (is_year_name(names[0]) or _counts_unrivalled(values))


def _counts_unrivalled(values: np.ndarray) -> bool:
    """Whether the first column counts in ones, and no other could be calendar years."""
    years, others = values[:, 0], values[:, 1:]
    near_now = (np.nanmin(others, axis=0) >= 1500) & (np.nanmax(others, axis=0) <= 2200)
    whole = (others % 1 == 0).any(axis=0)
    return years[-1] - years[0] == len(years) - 1 and not (near_now & whole).any()


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    """The cells of a DataFrame, with its index first if that holds the years."""
    if frame.empty:
        raise InputError(f"There are no data in {name}.")
    limits.enforce(name, len(frame), limits.MAX_LINES, "rows")
    limits.enforce(name, frame.shape[1], limits.MAX_COLUMNS, "columns")
    columns = [
        Column(position, _name(label), _cells(values))
        for position, (label, values) in enumerate(frame.items())
    ]
    origin, in_index = Origin(name, is_file=False), []
    if not any(is_year_name(column.name) for column in columns):
        in_index = _years_in_index(frame.index, columns[0])
    columns = in_index + _labels_in_index(frame.index, in_index) + columns
    numbers = range(1, len(frame) + 1)
    header = Row(0, [column.name for column in columns])
    if not in_index and year_positions(header):
        rows = [Row(n, [column.cells[n - 1] for column in columns]) for n in numbers]
        if find_wide_header([header, *rows]) == 0:
            return unpivoted(header, rows, origin)
    names = with_owners([column.name for column in columns])
    return Grid(origin, [c._replace(name=x) for c, x in zip(columns, names, strict=True)], numbers)


def _labels_in_index(index: pd.Index, years: list[Column]) -> list[Column]:
    """The levels that tell rows apart, as after a ``groupby`` or a ``pivot``."""
    levels = [_cells(index.get_level_values(level)) for level in range(index.nlevels)]
    return [
        Column(level, _name(label), cells)
        for level, (label, cells) in enumerate(zip(index.names, levels, strict=True))
        if not any(cells == year.cells for year in years)
        and (len(set(cells)) > 1 or not years)
        and (index.nlevels > 1 or all(isinstance(cell, str) for cell in cells))
    ]


def _years_in_index(index: pd.Index, first: Column) -> list[Column]:
    """The level that holds the years. What is left of a default index after a filter does not."""
    for level, label in enumerate(index.names):
        name, cells = _name(label), _cells(index.get_level_values(level))
        if is_year_name(name) or are_calendar_years(cells):
            return [Column(-1, name or "year", cells)]
        counts = are_consecutive(cells) if name else cells == list(range(1, len(cells) + 1))
        if counts and not (are_calendar_years(first.cells) or are_consecutive(first.cells)):
            return [Column(-1, name or "year", cells)]
    return []


def _name(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return "_".join(filter(None, (as_text(_cell(part)) for part in parts)))


def _cells(values: pd.Series | pd.Index) -> list[Cell]:
    return [_cell(value) for value in values.tolist()]


def _cell(value: object) -> Cell:
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, pd.Period):
        return float(value.year)
    return str(value).strip()
