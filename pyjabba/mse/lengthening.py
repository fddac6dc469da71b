"""A model with more years of data, made without building it again."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pyjabba.arrays import Array
from pyjabba.model.fleet_production import FleetProduction
from pyjabba.model.model import Model
from pyjabba.model.production import PellaTomlinson, Production
from pyjabba.model.series import Series
from pyjabba.mse.data import Record, recent

Number = TypeVar("Number", bound=np.generic)


def lengthened(model: Model, record: Record) -> Model:
    """The model, with its own priors and data, followed by the record's later years.

    Where the record ends before the model does, the values of the years between are hidden.
    """
    later, last = record.years > model.years[-1], int(record.years[-1])
    years = np.append(model.years, record.years[later])

    def updated(series: Series) -> Series:
        known = series.kind == "index" and series.name in record.indices
        new = record.indices[series.name][later] if known else np.full(later.sum(), np.nan)
        fitted = np.where(years <= last, np.append(series.fitted, new), np.nan)
        return replace(lengthened_series(series, len(years)), fitted=fitted, observed=fitted)

    catch, error, auxiliary = model.catch, model.catch.error, model.auxiliary
    return replace(
        model,
        years=years,
        production=_production(model.production, len(years)),
        catch=replace(
            catch,
            reported=np.append(catch.reported, record.catch[later]),
            error=error and replace(error, sd=_continued(error.sd, len(years))),
        ),
        indices=replace(model.indices, series=tuple(map(updated, model.indices.series))),
        auxiliary=auxiliary and replace(auxiliary, series=tuple(map(updated, auxiliary.series))),
        quotas=None,
    )


def lengthened_series(series: Series, years: int) -> Series:
    """The series over more years, in which it has no values and its recent variance."""

    def padded(values: Array, fill: float = np.nan) -> Array:
        return np.append(values, np.full(years - len(values), fill))

    variance = padded(series.variance, recent(series.variance, series.observed))
    observed, fitted = padded(series.observed), padded(series.fitted)
    return replace(series, observed=observed, fitted=fitted, variance=variance)


def _production(production: Production, years: int) -> Production:
    if isinstance(production, FleetProduction):
        return replace(production, shares=_continued(production.shares, years))
    if isinstance(production, PellaTomlinson) and production.regimes is not None:
        return replace(production, regimes=_continued(production.regimes, years))
    return production


def _continued(by_year: NDArray[Number], years: int) -> NDArray[Number]:
    return by_year[np.minimum(np.arange(years), len(by_year) - 1)]
