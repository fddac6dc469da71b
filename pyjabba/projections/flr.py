"""Arrays of draws as the long tables that FLR's kobe package reads."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pyjabba import checks
from pyjabba.errors import InputError


@checks.r_function
def kobeJabba(x: ArrayLike) -> pd.DataFrame:
    """The columns iter, year, stock and harvest, from an array by draw, year and quantity.

    The quantities are B/K, B/Bmsy and F/Fmsy. Draws and years are numbered from 1, unless ``x``
    is a DataArray that labels them.
    """
    return _long(x, ["iter", "year"]).drop(columns="bk")


@checks.r_function
def kobeJabbaProj(x: ArrayLike) -> pd.DataFrame:
    """As ``kobeJabba``, from an array by draw, year, TAC and quantity. It adds tac and bk."""
    return _long(x, ["iter", "year", "tac"])


def _long(x: ArrayLike, keys: list[str]) -> pd.DataFrame:
    array = xr.DataArray(x)
    if array.ndim != len(keys) + 1 or array.shape[-1] < 3:
        raise InputError(
            f"x must be an array by {', '.join(keys)} and quantity (B/K, B/Bmsy, F/Fmsy), not one "
            f"of shape {array.shape}. fit.kbtrj is such a table already."
        )
    labels = [array.indexes.get(dim, np.arange(1, n + 1)) for dim, n in array.sizes.items()][:-1]
    columns = dict(zip(keys, np.meshgrid(*labels, indexing="ij"), strict=True))
    columns |= {name: array.values[..., i] for name, i in (("stock", 1), ("harvest", 2), ("bk", 0))}
    return pd.DataFrame({name: values.ravel(order="F") for name, values in columns.items()})
