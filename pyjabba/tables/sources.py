"""Saying what was taken from each table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyjabba.tables.names import listed
from pyjabba.tables.reading import Reading
from pyjabba.tables.years import year_list

_ROLES = {
    "catch": "Catch",
    "catch_cv": "Catch CVs",
    "cpue": "Indices",
    "se": "Standard errors",
    "auxiliary": "Auxiliary series",
    "auxiliary_se": "Auxiliary standard errors",
}
_MOST = 30


def describe(tables: Mapping[str, object]) -> tuple[str, ...]:
    """A sentence for each table, from those that ``joined_tables`` returns."""
    return tuple(
        _sentence(role, table)
        for role in _ROLES
        if isinstance(table := tables.get(role), pd.DataFrame)
    )


def _sentence(role: str, table: pd.DataFrame) -> str:
    years, values = table.iloc[:, 0].to_numpy(), table.iloc[:, 1:]
    if role == "catch":
        total = float(np.nansum(values.to_numpy()))
        amount = f"{total:,.0f}" if total >= 1000 else f"{total:.4g}"
        columns = "the sum of " * (values.shape[1] > 1) + listed(values.columns, most=_MOST)
        taken = f"{columns}, {year_list(years)}, total catch {amount}"
        if (unknown := values.isna().all(axis=1).to_numpy()).any():
            taken += f", with no catch reported in {year_list(years[unknown])}"
    else:
        taken = ", ".join(f"{name!r} ({_span(years[values[name].notna()])})" for name in values)
    source = table.attrs.get("source", "a table")
    return f"{_ROLES[role]} from {source}: {'; '.join([taken, *Reading.of(table).notes])}."


def _span(years: np.ndarray) -> str:
    if not years.size:
        return "none"
    gaps = years[-1] - years[0] + 1 > years.size
    return f"{years.size} years from {years[0]} to {years[-1]}" if gaps else year_list(years)
