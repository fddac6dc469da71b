"""The likelihood of an observed series."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import kernel, layout
from pyjabba.engines.density.equations import student_deviance
from pyjabba.model.series import Observations, Series

OBSERVATION = layout(year=int, log_value=float, variance=float)
#: A series' range of observations, and where x holds its log scale and its log additional
#: variance (-1 for none).
SERIES = layout(start=int, stop=int, scale_at=int, variance_at=int)

#: Sums over a series: its deviance, the product of its variances (so that one log serves many),
#: and the derivatives by its log scale and by its additional variance.
Tally = tuple[float, float, float, float]
NOTHING_SEEN: Tally = (0.0, 1.0, 0.0, 0.0)


def tables(
    part: Observations, members: Sequence[Series], at: dict[str, int]
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """SERIES and OBSERVATION arrays, given where each block starts in x."""
    table, observations, start = [], [np.empty(0, OBSERVATION)], 0
    for series in members:
        years = np.flatnonzero(~np.isnan(series.fitted))
        seen = np.empty(len(years), OBSERVATION)
        seen["year"], seen["variance"] = years, series.variance[years]
        seen["log_value"] = np.log(series.fitted[years])
        observations.append(seen)
        scale_at, variance_at = at[part.scale_node] + series.scale_group, -1
        if part.estimates_variance:
            variance_at = at[part.variance_node] + series.variance_group
        table.append((start, start + len(years), scale_at, variance_at))
        start += len(years)
    return np.array(table, SERIES), np.concatenate(observations)


@kernel
def additional_variance(series: np.record, x: Array) -> float:
    return math.exp(x[series.variance_at]) if series.variance_at >= 0 else 0.0


@kernel
def observe(
    tally: Tally, seen: np.record, log_expected: float, additional: float, df: float
) -> tuple[Tally, float]:
    """The tally with one more observation, and its term's derivative by ``log_expected``.

    The error is normal where ``df`` is 0, and else Student t.
    """
    deviance, product, d_scale, d_additional = tally
    variance = seen.variance + additional
    precision, residual = 1 / variance, seen.log_value - log_expected
    pull = residual * precision
    misfit = squared = residual * pull
    if df:
        misfit, pull = student_deviance(squared, df), pull * (df + 1) / (df + squared)
    deviance, product = deviance + misfit, product * variance
    if not 1e-100 < product < 1e100:
        deviance, product = deviance + math.log(product), 1.0
    return (
        deviance,
        product,
        d_scale + pull,
        d_additional + (pull * residual - 1) * precision,
    ), pull


@kernel
def log_likelihood(tally: Tally, series: np.record, additional: float, gradient: Array) -> float:
    """That of a whole series, whose parameters' derivatives are added to ``gradient``."""
    deviance, product, d_scale, d_additional = tally
    gradient[series.scale_at] += d_scale
    if series.variance_at >= 0:
        gradient[series.variance_at] += 0.5 * additional * d_additional
    return -0.5 * (deviance + math.log(product))
