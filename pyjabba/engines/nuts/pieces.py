"""Compiled terms that surplus production models share, each with its derivatives."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.nuts.compiling import kernel, layout
from pyjabba.model.observation import SOFT_BOUND_SD

OBSERVATION = layout(year=int, log_value=float, variance=float)
#: A series' range of observations, and where x holds its log scale and its log additional
#: variance (-1 for none).
SERIES = layout(start=int, stop=int, scale_at=int, variance_at=int)


def series_tables(series: Iterable[tuple[Array, Array, int, int]]) -> tuple[Any, Any]:
    """SERIES and OBSERVATION arrays, from each (values, fixed variances, scale_at, variance_at).

    Values run over the years, with NaN for gaps.
    """
    table, observations, start = [], [np.empty(0, OBSERVATION)], 0
    for values, variances, scale_at, variance_at in series:
        years = np.flatnonzero(~np.isnan(values))
        seen = np.empty(len(years), OBSERVATION)
        seen["year"], seen["variance"] = years, variances[years]
        seen["log_value"] = np.log(values[years])
        observations.append(seen)
        table.append((start, start + len(years), scale_at, variance_at))
        start += len(years)
    return np.array(table, SERIES), np.concatenate(observations)


@kernel
def series_likelihood(
    series: Any,
    observations: Any,
    offset: float,
    log_model: Array,
    d_log_model: Array,
    x: Array,
    gradient: Array,
) -> tuple[float, float]:
    """log value ~ Normal(log scale + offset + log_model[year], variance + additional variance).

    Returns the log likelihood and its derivative by ``offset``, and adds its other derivatives to
    ``d_log_model`` and ``gradient``.
    """
    log_scale = x[series.scale_at] + offset
    additional = math.exp(x[series.variance_at]) if series.variance_at >= 0 else 0.0
    deviance, d_scale, d_additional, product = 0.0, 0.0, 0.0, 1.0
    for seen in observations[series.start : series.stop]:
        variance = seen.variance + additional
        precision = 1 / variance
        residual = seen.log_value - log_scale - log_model[seen.year]
        pull = residual * precision
        deviance += residual * pull
        d_log_model[seen.year] += pull
        d_scale += pull
        d_additional += pull * pull - precision
        product *= variance  # one log serves many observations
        if not 1e-100 < product < 1e100:
            deviance, product = deviance + math.log(product), 1.0
    gradient[series.scale_at] += d_scale
    if series.variance_at >= 0:
        gradient[series.variance_at] += 0.5 * additional * d_additional
    return -0.5 * (deviance + math.log(product)), d_scale


@kernel
def growth_rate(log_P: float, m: float) -> tuple[float, float, float]:
    """g = (1 - P^(m - 1)) / (m - 1), and its derivatives by log P and by m.

    Pella-Tomlinson surplus production is r P g. Near m = 1, g = -log P exprel((m - 1) log P)
    comes from the series of exprel.
    """
    y = (m - 1) * log_P
    if abs(y) < 0.01:
        exprel = 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720)))))
        d_exprel = 1 / 2 + y * (1 / 3 + y * (1 / 8 + y * (1 / 30 + y * (1 / 144))))
        return -log_P * exprel, -(1 + y * exprel), -log_P * log_P * d_exprel
    power, inverse = math.exp(y), 1 / (m - 1)
    g = (1 - power) * inverse
    return g, -power, -(g + power * log_P) * inverse


@kernel
def log_bmsy_over_k(m: float) -> tuple[float, float]:
    """log(Bmsy / K) = -log(m) / (m - 1), and its derivative by log m."""
    e = m - 1
    if abs(e) < 1e-4:
        return -1 + e * (1 / 2 - e * (1 / 3 - e / 4)), m * (1 / 2 - e * (2 / 3 - e * 3 / 4))
    value = -math.log(m) / e
    return value, -(1 + m * value) / e


@kernel
def soft_bound(
    x: float, lower: float, upper: float, sd: float = SOFT_BOUND_SD
) -> tuple[float, float]:
    """-(d / sd)^2 / 2, where d is the distance of x beyond the bounds, and its derivative."""
    beyond = x - min(max(x, lower), upper)
    pull = -beyond * (1 / (sd * sd))
    return 0.5 * beyond * pull, pull


@kernel
def softplus(x: float) -> tuple[float, float]:
    """log(1 + e^x), and its derivative 1 / (1 + e^-x)."""
    small = math.exp(-abs(x))
    return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1 + small)
