"""The cells of a table of draws, as numbers."""

import numpy as np
import pandas as pd

from pyjabba.errors import InputError


def finite_numbers(table: pd.DataFrame, place: str) -> pd.DataFrame:
    """The table as floats, or an error that names the first cell that is not one."""
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        raise InputError(
            f"Draw {row + 1} of {table.columns[column]} in {place} is '{table.iat[row, column]}', "
            "not a finite number. Correct it, or remove that draw."
        )
    return numbers
