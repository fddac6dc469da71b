"""The likelihood of the abundance indices."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import START_VARIANCE, Blocks, bounded_variance, series_scale
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, kernel, layout, rows
from pyjabba.engines.density.equations import exploitable_ratio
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
from pyjabba.engines.starts import Start
from pyjabba.model.indices import Indices
from pyjabba.model.model import Model

CURVE = layout(limit=float, height=float, rate=float, floor=float)

FIELDS: FieldTypes = {"indices": ARRAY, "index_values": ARRAY, "curves": ARRAY}


def blocks(model: Model, start: Start) -> Blocks:
    """The catchabilities and the additional variances."""
    indices = model.indices
    seen = {x.scale_group for x in indices.series if x.kind == "index" and x.has_data}
    q = [series_scale(start.q[i], prior, i in seen) for i, prior in enumerate(model.q_priors)]
    tau2 = bounded_variance(START_VARIANCE, indices.variance_prior, model.bounds.observation_sd)
    return {"q": q, "tau2": [tau2] * indices.variance_groups}


def fields(indices: Indices, at: dict[str, int]) -> Fields:
    series, values = tables(indices, () if indices.catch_only else indices.series, at)
    curves = [curve.multiplied_out for curve in indices.exploitable or ()]
    return {"indices": series, "index_values": values, "curves": np.array(curves, CURVE)}


@kernel
def log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """An index is lognormal about q K P, times EB / SB in JABBA-Select."""
    table, observations = rows(data.indices, SERIES), rows(data.index_values, OBSERVATION)
    curves, total = rows(data.curves, CURVE), 0.0
    for i in range(len(table)):
        series, tally = table[i], NOTHING_SEEN
        log_qK, additional = x[series.scale_at] + x[K], additional_variance(series, x)
        for seen in observations[series.start : series.stop]:
            year = path[seen.year]
            log_ratio, slope = _exploitable(curves[i], year.P) if len(curves) else (0.0, 0.0)
            tally, pull = observe(tally, seen, log_qK + year.log_P + log_ratio, additional)
            year.d_log_P += pull * (1 + slope)
        total += log_likelihood(tally, series, additional, gradient)
        gradient[K] += tally[2]
    return total


@kernel
def _exploitable(curve: np.record, P: float) -> tuple[float, float]:
    """log(EB / SB), and its derivative by log P."""
    ratio = exploitable_ratio(P, curve.limit, curve.height, curve.rate, curve.floor)
    slope = curve.rate * P * (curve.limit - ratio) / ratio if ratio > curve.floor else 0.0
    return math.log(ratio), slope
