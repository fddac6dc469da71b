"""The likelihood of the abundance indices."""

import math

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import START_VARIANCE, Blocks, bounded_variance, series_scale
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, kernel, layout, rows
from pyjabba.engines.density.equations import exploitable_ratio, log_creep_factor, within_year
from pyjabba.engines.density.path import K, Path
from pyjabba.engines.density.series import (
    NOTHING_SEEN,
    OBSERVATION,
    SERIES,
    additional_variance,
    log_likelihood,
    observe,
    tables,
)
from pyjabba.engines.density.target import Parameter
from pyjabba.engines.starts import Start
from pyjabba.model.indices import Indices
from pyjabba.model.model import Model
from pyjabba.model.series import Series
from pyjabba.priors.distributions import Prior

CURVE = layout(limit=float, height=float, rate=float, floor=float)

#: ``creep_at`` is where x holds log(1 + creep), whose prior is normal; 0 where creep is fixed.
OPTIONS = layout(timing=float, first_year=int, creep=float, creep_sd=float, creep_at=int)

FIELDS: FieldTypes = {
    "indices": ARRAY,
    "index_values": ARRAY,
    "index_options": ARRAY,
    "curves": ARRAY,
    "df": float,
    "plain_indices": int,
}


def blocks(model: Model, start: Start) -> Blocks:
    """The catchabilities, the additional variances and any estimated creep."""
    indices = model.indices
    seen = {x.scale_group for x in indices.series if x.kind == "index" and x.has_data}
    q = [series_scale(start.q[i], prior, i in seen) for i, prior in enumerate(model.q_priors)]
    tau2 = bounded_variance(START_VARIANCE, indices.variance_prior, model.bounds.observation_sd)
    creep = [Parameter(1 + prior.a) for prior in indices.creep_priors.values()]  # see _creep_prior
    return {"q": q, "tau2": [tau2] * indices.variance_groups} | ({"creep": creep} if creep else {})


def fields(indices: Indices, at: dict[str, int]) -> Fields:
    series, values = tables(indices, () if indices.catch_only else indices.series, at)
    curves = [curve.multiplied_out for curve in indices.exploitable or ()]
    return {
        "indices": series,
        "index_values": values,
        "index_options": np.array([_options(x, indices, at) for x in indices.series], OPTIONS),
        "curves": np.array(curves, CURVE),
        "df": indices.df or 0.0,
        "plain_indices": not (
            curves or indices.df or any(x.timing or x.creep for x in indices.series)
        ),
    }


def _options(series: Series, indices: Indices, at: dict[str, int]) -> tuple[float, ...]:
    if not isinstance(series.creep, Prior):
        return series.timing, series.first_position, series.creep, 0.0, 0
    creep_at = at["creep"] + list(indices.creep_priors).index(series.column)
    return series.timing, series.first_position, series.creep.a, series.creep.b, creep_at


@kernel
def log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    total = 0.0
    for i in range(len(rows(data.indices, SERIES))):
        if data.plain_indices:
            total += _plain_index(data, i, x, gradient, path)
        else:
            total += _index(data, i, x, gradient, path)
    return total


@kernel
def _plain_index(data: np.record, i: int, x: Array, gradient: Array, path: Path) -> float:
    """An index is lognormal about q K P. This is ``_index`` without options, and faster."""
    series, tally = rows(data.indices, SERIES)[i], NOTHING_SEEN
    log_qK, additional = x[series.scale_at] + x[K], additional_variance(series, x)
    for seen in rows(data.index_values, OBSERVATION)[series.start : series.stop]:
        year = path[numba.uint64(seen.year)]
        tally, pull = observe(tally, seen, log_qK + year.log_P, additional, 0.0)
        year.d_log_P += pull
    gradient[K] += tally[2]
    return log_likelihood(tally, series, additional, gradient)


@kernel
def _index(data: np.record, i: int, x: Array, gradient: Array, path: Path) -> float:
    """An index is lognormal about q K P, times its creep and, in JABBA-Select, EB / SB."""
    series, options = rows(data.indices, SERIES)[i], rows(data.index_options, OPTIONS)[i]
    curves, timing, df = rows(data.curves, CURVE), options.timing, data.df
    log_qK, additional = x[series.scale_at] + x[K], additional_variance(series, x)
    log_growth = x[options.creep_at] if options.creep_at else math.log1p(options.creep)
    tally, d_log_growth, first_year = NOTHING_SEEN, 0.0, options.first_year
    for seen in rows(data.index_values, OBSERVATION)[series.start : series.stop]:
        year, following = path[seen.year], path[seen.year + (timing > 0)]
        log_P, years_on = within_year(year.log_P, following.log_P, timing), seen.year - first_year
        log_ratio, slope = 0.0, 0.0
        if len(curves):
            log_ratio, slope = _exploitable(curves[i], math.exp(log_P) if timing else year.P)
        log_expected = log_qK + log_creep_factor(log_growth, years_on) + log_P + log_ratio
        tally, pull = observe(tally, seen, log_expected, additional, df)
        d_log_growth += pull * years_on
        year.d_log_P += pull * (1 + slope) * (1 - timing)
        if timing:
            following.d_log_P += pull * (1 + slope) * timing
    gradient[K] += tally[2]
    total = log_likelihood(tally, series, additional, gradient)
    if options.creep_at:
        prior, d_prior = _creep_prior(log_growth, options)
        gradient[options.creep_at] += d_log_growth + d_prior
        total += prior
    return total


@kernel
def _creep_prior(log_growth: float, options: np.record) -> tuple[float, float]:
    """The log density of log(1 + creep), where creep is normal, and its derivative."""
    growth = math.exp(log_growth)
    miss = (growth - 1 - options.creep) / options.creep_sd
    return log_growth - 0.5 * miss * miss, 1 - miss * growth / options.creep_sd


@kernel
def _exploitable(curve: np.record, P: float) -> tuple[float, float]:
    """log(EB / SB), and its derivative by log P."""
    ratio = exploitable_ratio(P, curve.limit, curve.height, curve.rate, curve.floor)
    slope = curve.rate * P * (curve.limit - ratio) / ratio if ratio > curve.floor else 0.0
    return math.log(ratio), slope
