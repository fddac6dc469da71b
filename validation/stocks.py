"""A bank of real stocks, from the RAM Legacy Stock Assessment Database.

The rule for priors is the plainest there is: each stock has its catch and one index, and every
argument of ``build_jabba`` keeps its default. A gap in the catch is estimated.
"""

import functools
import warnings

import pandas as pd

import pyjabba as jb
from validation.reference import reference_path


@functools.cache
def catalogue(with_gaps: bool = False) -> pd.DataFrame:
    """A row for each stock, in order of name; by default for those whose catch has no gaps."""
    stocks = pd.read_csv(reference_path("stocks", "stocks.csv"), index_col="stock")
    return stocks[with_gaps | (stocks["n_catch_gaps"] == 0)].sort_index()


def stock_series(name: str) -> pd.DataFrame:
    """One stock's year, catch and index."""
    return _series().loc[name, ["year", "catch", "index"]].reset_index(drop=True)


def build_stock(name: str) -> jb.JabbaInput:
    """One stock's input, without the notices that its tables give rise to."""
    series = stock_series(name)
    catch, index = series[["year", "catch"]], series[["year", "index"]]
    gaps = None if name in catalogue().index else "estimate"
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        return jb.build_jabba(catch, index, scenario=name, catch_gaps=gaps, verbose=False)


@functools.cache
def _series() -> pd.DataFrame:
    return pd.read_csv(reference_path("stocks", "series.csv"), index_col="stock")
