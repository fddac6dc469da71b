"""The likelihood of the auxiliary series."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import START_VARIANCE, Blocks, series_scale
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, kernel, rows
from pyjabba.engines.density.equations import lag_window
from pyjabba.engines.density.path import Path
from pyjabba.engines.density.quantities import pull_quantity, quantity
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
from pyjabba.model.auxiliary import AUXILIARY_TYPES, Auxiliary
from pyjabba.model.series import VAGUE_VARIANCE

FIELDS: FieldTypes = {
    "auxiliaries": ARRAY,
    "auxiliary_values": ARRAY,
    "auxiliary_type": int,
    "auxiliary_lag": int,
}


def blocks(auxiliary: Auxiliary | None, start: Start) -> Blocks:
    """The scales and the additional variances."""
    if auxiliary is None:
        return {}
    prior, series = auxiliary.scale_prior, auxiliary.series
    if prior.family == "lognormal":
        qA = [Parameter(1.0, prior, auxiliary.applied_bounds)] * len(series)
    else:
        qA = [series_scale(start.qA[x.column], prior, x.has_data) for x in series]
    if not auxiliary.estimates_variance:
        return {"qA": qA}
    seen = {x.variance_group for x in series if x.has_data}
    groups = range(auxiliary.variance_groups)
    eta2 = [Parameter(START_VARIANCE, VAGUE_VARIANCE, fixed=i not in seen) for i in groups]
    return {"qA": qA, "eta2": eta2}


def fields(auxiliary: Auxiliary | None, at: dict[str, int]) -> Fields:
    if auxiliary is None:
        return {}
    series, values = tables(auxiliary, auxiliary.series, at)
    return {
        "auxiliaries": series,
        "auxiliary_values": values,
        "auxiliary_type": AUXILIARY_TYPES.index(auxiliary.quantity),
        "auxiliary_lag": auxiliary.lag,
    }


@kernel
def log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """An auxiliary series is lognormal about qA times the lagged mean of its quantity."""
    observations, total = rows(data.auxiliary_values, OBSERVATION), 0.0
    if len(observations) == 0:
        return total
    for year in path:
        year.measured, year.d_measured = quantity(data.auxiliary_type, year, x)[0], 0.0
    for series in rows(data.auxiliaries, SERIES):
        tally, additional = NOTHING_SEEN, additional_variance(series, x)
        for seen in observations[series.start : series.stop]:
            first, last = lag_window(seen.year, data.auxiliary_lag)
            in_window = 0.0
            for t in range(first, last):
                in_window += path[t].measured
            log_expected = x[series.scale_at] + math.log(in_window / (last - first))
            tally, pull = observe(tally, seen, log_expected, additional, 0.0)
            for t in range(first, last):
                path[t].d_measured += pull / in_window
        total += log_likelihood(tally, series, additional, gradient)
    for year in path:
        pull_quantity(data.auxiliary_type, year, year.d_measured, x, gradient)
    return total
