"""The log density of JABBA-Select's states and observations, with its gradient.

x holds the logs of K, Hmsy1, m, psi and sigma2, then of the ratios dHmsy, then of the scales and
variances of the indices, and then log P year by year.
"""

import math
from typing import Any

import numba

from pyjabba.arrays import Array
from pyjabba.engines.nuts.compiling import ARRAY, c_function, floats, kernel, layout, rows
from pyjabba.engines.nuts.jabba_density import QUIET_PRECISION
from pyjabba.engines.nuts.pieces import (
    OBSERVATION,
    SERIES,
    growth_rate,
    series_likelihood,
    soft_bound,
)
from pyjabba.engines.nuts.target import POINT
from pyjabba.model.dynamics import FIT_FLOOR

K, HMSY1, M, PSI, SIGMA2, RATIOS = range(6)

#: ``point.work`` holds this many values for each year, and then one for each selectivity.
WORK_ROWS = 4

#: An index's EB / SB is max(limit - height exp(-rate P), floor), which is Eq. 12 multiplied out.
CURVE = layout(limit=float, height=float, rate=float, floor=float)

DATA = layout(
    catch=ARRAY,
    shares=ARRAY,  # by year and selectivity
    quiet_years=int,
    log_P_lower=float,
    log_P_upper=float,
    # Given Hmsy1, log m ~ Normal(m_intercept + m_slope log Hmsy1, 1 / m_precision).
    m_intercept=float,
    m_slope=float,
    m_precision=float,
    ratio_priors=ARRAY,  # each ratio's shape and rate
    indices=ARRAY,
    index_values=ARRAY,
    curves=ARRAY,
)


@c_function(numba.float64, DATA, POINT)
def density(data: Any, point: Any) -> float:
    x, gradient, work = floats(point.x), floats(point.gradient), floats(point.work)
    N = len(floats(data.catch))
    log_P, d_log_P, P = x[len(x) - N :], gradient[len(x) - N :], work[:N]

    total = _priors(data, x, gradient)
    for t in range(N):
        P[t] = math.exp(log_P[t])
        penalty, d_log_P[t] = soft_bound(log_P[t], data.log_P_lower, data.log_P_upper)
        total += penalty
    path = (P, log_P, d_log_P)
    total += _process(data, x, gradient, path, work[WORK_ROWS * N :])
    indices, curves = rows(data.indices, SERIES), rows(data.curves, CURVE)
    for i in range(len(indices)):
        total += _index(indices[i], curves[i], data, x, gradient, path, work[N:])
    return total


@kernel
def _priors(data: Any, x: Array, gradient: Array) -> float:
    """The priors that the engine does not apply: log m given Hmsy1, and the log of each ratio."""
    miss = x[M] - data.m_intercept - data.m_slope * x[HMSY1]
    total = -0.5 * data.m_precision * miss * miss
    gradient[M] -= data.m_precision * miss
    gradient[HMSY1] += data.m_precision * miss * data.m_slope
    gammas = floats(data.ratio_priors)
    for i in range(len(gammas) // 2):
        shape, scaled = gammas[2 * i], gammas[2 * i + 1] * math.exp(x[RATIOS + i])
        total += shape * x[RATIOS + i] - (scaled - shape)
        gradient[RATIOS + i] += shape - scaled
    return total


@kernel
def _process(data: Any, x: Array, gradient: Array, path: Any, Hmsy: Array) -> float:
    """Eq. 15: log P[t] ~ Normal(log max(P + SP(P) - C / K, floor) - sigma2 / 2, sigma2)."""
    P, log_P, d_log_P = path
    catch, shares, count = floats(data.catch), floats(data.shares), len(Hmsy)
    m, sigma2, inverse_K = math.exp(x[M]), math.exp(x[SIGMA2]), math.exp(-x[K])
    for s in range(count):
        Hmsy[s] = math.exp(x[HMSY1] + (x[RATIOS + s - 1] if s > 0 else 0.0))

    total, pull = _deviation(log_P[0] - x[PSI], data.quiet_years > 0, sigma2, gradient)
    d_log_P[0] -= pull
    gradient[PSI] += pull
    for t in range(len(P) - 1):
        weighted = 0.0
        for s in range(count):
            weighted += shares[t * count + s] * Hmsy[s]
        g, g_by_P, g_by_m = growth_rate(log_P[t], m)
        rP, removal = m * weighted * P[t], catch[t] * inverse_K
        remaining = P[t] + rP * g - removal
        deviation = log_P[t + 1] - math.log(max(remaining, FIT_FLOOR))
        term, pull = _deviation(deviation, t + 1 < data.quiet_years, sigma2, gradient)
        total += term
        d_log_P[t + 1] -= pull
        if remaining > FIT_FLOOR:
            by_remaining = pull / remaining
            d_log_P[t] += by_remaining * (P[t] + rP * (g + g_by_P))
            gradient[K] += by_remaining * removal
            gradient[M] += by_remaining * rP * (g + m * g_by_m)
            gradient[HMSY1] += by_remaining * rP * g
            by_weighted = by_remaining * m * P[t] * g
            for s in range(1, count):
                gradient[RATIOS + s - 1] += by_weighted * shares[t * count + s] * Hmsy[s]

    noisy_years = len(P) - data.quiet_years
    gradient[SIGMA2] -= 0.5 * noisy_years
    return total - 0.5 * noisy_years * x[SIGMA2]


@kernel
def _deviation(raw: float, quiet: bool, sigma2: float, gradient: Array) -> tuple[float, float]:
    """One year's exponent in the normal density, and minus its derivative by ``raw``."""
    if quiet:
        return -0.5 * QUIET_PRECISION * raw * raw, QUIET_PRECISION * raw
    error = raw + 0.5 * sigma2
    pull = error / sigma2
    gradient[SIGMA2] += 0.5 * error * (pull - 1)
    return -0.5 * pull * error, pull


@kernel
def _index(
    series: Any, curve: Any, data: Any, x: Array, gradient: Array, path: Any, work: Array
) -> float:
    """Eqs. 17 and 18: an index is lognormal about q K P EB/SB(P)."""
    P, log_P, d_log_P = path
    N, observations = len(P), rows(data.index_values, OBSERVATION)
    log_EB, d_log_EB, slope = work[:N], work[N:], work[2 * N :]
    for seen in observations[series.start : series.stop]:
        t = seen.year
        gap = curve.height * math.exp(-curve.rate * P[t])
        ratio = curve.limit - gap
        log_EB[t], d_log_EB[t] = log_P[t] + math.log(max(ratio, curve.floor)), 0.0
        slope[t] = 1 + curve.rate * P[t] * gap / ratio if ratio > curve.floor else 1.0
    total, d_log_K = series_likelihood(series, observations, x[K], log_EB, d_log_EB, x, gradient)
    gradient[K] += d_log_K
    for seen in observations[series.start : series.stop]:
        d_log_P[seen.year] += d_log_EB[seen.year] * slope[seen.year]
    return total
