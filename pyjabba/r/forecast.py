"""Forecasts, which in both languages are long tables of draws."""

from typing import TypeGuard

import pandas as pd

from pyjabba.r.summaries import typed_table
from pyjabba.results.trajectories import TRAJECTORY_NODES

FORECAST_COLUMNS = ("year", "run", "type", "iter", "stock", "harvest")


def is_forecast(value: object) -> TypeGuard[pd.DataFrame]:
    """Whether a value is laid out like the result of ``fw_jabba``."""
    return isinstance(value, pd.DataFrame) and set(FORECAST_COLUMNS) <= set(value.columns)


def forecast_from_r(table: pd.DataFrame) -> pd.DataFrame:
    """R's forecast, with its runs in R's order. R does not record any shortfall of catch."""
    numeric = ["year", "iter", *table.columns.intersection(list(TRAJECTORY_NODES))]
    forecast = typed_table(table, numeric).reset_index(drop=True)
    return forecast.assign(run=_factor(table["run"]), type=_factor(table["type"]))


def forecast_to_r(forecast: pd.DataFrame) -> pd.DataFrame:
    """R's columns only, since R cannot stack tables whose columns differ."""
    table = forecast.drop(columns="shortfall", errors="ignore").reset_index(drop=True)
    return table.assign(run=_factor(table["run"]), type=table["type"].astype(str))


def _factor(column: pd.Series) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    return pd.Categorical(column, categories=column.dropna().unique())
