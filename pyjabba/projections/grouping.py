"""The draws of each run and year in a long table, found quickly where they lie together."""

from typing import TypeAlias

import numpy as np
import pandas as pd

#: By (run, year), the positions of its rows.
Groups: TypeAlias = dict[tuple[str, int], slice | np.ndarray]


def by_run_and_year(table: pd.DataFrame) -> Groups:
    """In order of appearance. A forecast's are slices, which spares copying half a million rows."""
    runs, years = table["run"], table["year"].to_numpy()
    if isinstance(runs.dtype, pd.CategoricalDtype) and years.dtype.kind == "i" and len(years):
        codes = runs.array.codes
        starts = np.flatnonzero(np.r_[True, (codes[1:] != codes[:-1]) | (years[1:] != years[:-1])])
        keys = pd.MultiIndex.from_arrays([runs.array[starts], years[starts]])
        if keys.is_unique and codes.min() >= 0:
            rows = map(slice, starts, [*starts[1:], len(years)])
            return {(str(run), year): at for (run, year), at in zip(keys, rows, strict=True)}
    scattered = table.groupby(["run", "year"], observed=True).indices.items()
    return {(str(run), year): at for (run, year), at in sorted(scattered, key=lambda x: x[1][0])}


def known_median(draws: np.ndarray) -> float:
    """Without any NaN, and so NaN only if all are."""
    known = draws[~np.isnan(draws)]
    return float(np.median(known)) if len(known) else np.nan
