"""The log density of JABBA's states and observations, with its gradient.

x holds the logs of K, r, m, psi and sigma2, then of the scales and variances of the series, and
then year by year log P and, where catch is uncertain, the deviate of that year's catch.
"""

import math
from typing import Any

import numba

from pyjabba.arrays import Array
from pyjabba.engines.nuts.compiling import ARRAY, c_function, floats, kernel, layout, rows
from pyjabba.engines.nuts.pieces import (
    OBSERVATION,
    SERIES,
    growth_rate,
    log_bmsy_over_k,
    series_likelihood,
    soft_bound,
    softplus,
)
from pyjabba.engines.nuts.target import POINT
from pyjabba.model.dynamics import FIT_FLOOR

K, R, M, PSI, SIGMA2 = range(5)
KNOWN, RANDOM, UNDER = range(3)
QUANTITIES = ("z", "effort", "f", "bk", "bbmsy", "ffmsy")
_Z, _EFFORT, _F, _BK, _BBMSY, _FFMSY = range(6)

#: The process precision in the years before process error starts.
QUIET_PRECISION = 10000.0
#: ``point.work`` holds this many values for each year.
WORK_ROWS = 8

DATA = layout(
    catch=ARRAY,
    catch_cv=ARRAY,
    catch_error=int,
    quiet_years=int,
    Plim=float,
    proc_dyn=int,
    log_P_lower=float,
    log_P_upper=float,
    indices=ARRAY,
    index_values=ARRAY,
    auxiliaries=ARRAY,
    auxiliary_values=ARRAY,
    auxiliary_type=int,
    auxiliary_lag=int,
    status_year=int,  # -1 without a prior on status
    status_type=int,
    status_log_median=float,
    status_sd=float,
)


@c_function(numba.float64, DATA, POINT)
def density(data: Any, point: Any) -> float:
    x, gradient = floats(point.x), floats(point.gradient)
    catch, catch_cv = floats(data.catch), floats(data.catch_cv)
    N, stride = len(catch), 1 if data.catch_error == KNOWN else 2
    states, d_states = x[len(x) - stride * N :], gradient[len(x) - stride * N :]
    work = floats(point.work)
    # The removal is the true catch over K.
    log_P, d_log_P, removal, d_log_removal = work[:N], work[N:], work[2 * N :], work[3 * N :]
    log_catch_slope = work[4 * N :]

    total, inverse_K = 0.0, math.exp(-x[K])
    for t in range(N):
        log_P[t] = states[stride * t]
        penalty, d_log_P[t] = soft_bound(log_P[t], data.log_P_lower, data.log_P_upper)
        total += penalty
        removal[t], d_log_removal[t] = catch[t] * inverse_K, 0.0
    if data.catch_error != KNOWN:
        for t in range(N):
            error, slope, prior, d_states[2 * t + 1] = _catch_error(states[2 * t + 1], data)
            removal[t] *= math.exp(catch_cv[t] * error)
            log_catch_slope[t] = catch_cv[t] * slope
            total += prior

    path = (log_P, d_log_P, removal, d_log_removal)
    total += _process(data, x, gradient, path)
    for series in rows(data.indices, SERIES):
        total += _index(series, rows(data.index_values, OBSERVATION), x, gradient, path)
    if len(rows(data.auxiliary_values, OBSERVATION)):
        total += _auxiliary(data, x, gradient, path, work[5 * N :])
    if data.status_year >= 0:
        total += _status_prior(data, x, gradient, path)

    d_log_K = 0.0
    for t in range(N):
        d_states[stride * t] = d_log_P[t]
        d_log_K -= d_log_removal[t]
        if stride == 2:
            d_states[2 * t + 1] += d_log_removal[t] * log_catch_slope[t]
    gradient[K] += d_log_K
    return total


@kernel
def _catch_error(deviate: float, data: Any) -> tuple[float, float, float, float]:
    """The standardised error of log catch, and the log prior, each with its derivative.

    The error is normal, or half-normal through a softplus where catch is under-reported.
    """
    if data.catch_error == RANDOM:
        return deviate, 1.0, -0.5 * deviate * deviate, -deviate
    error, slope = softplus(deviate)
    return error, slope, deviate - error - 0.5 * error * error, 1 - slope - error * slope


@kernel
def _process(data: Any, x: Array, gradient: Array, path: Any) -> float:
    """log P[t] ~ Normal(log max(P + SP(P) - C / K, floor), sigma2), from the year before."""
    log_P, d_log_P, removal, d_log_removal = path
    r, m, process_precision = math.exp(x[R]), math.exp(x[M]), math.exp(-x[SIGMA2])
    log_shape, d_log_shape = log_bmsy_over_k(m)
    shape, Plim = math.exp(log_shape), data.Plim

    precision = QUIET_PRECISION if data.quiet_years > 0 else process_precision
    residual = log_P[0] - x[PSI]
    total = -0.5 * precision * residual * residual
    d_log_P[0] -= precision * residual
    gradient[PSI] += precision * residual
    d_variance, d_r, d_m = -total if data.quiet_years == 0 else 0.0, 0.0, 0.0

    for t in range(len(log_P) - 1):
        P = math.exp(log_P[t])
        g, g_by_P, g_by_m = growth_rate(log_P[t], m)
        weight, exponent = (r * P * P / Plim, 2.0) if Plim > P else (r * P, 1.0)
        remaining = P + weight * g - removal[t]
        residual = log_P[t + 1] - math.log(max(remaining, FIT_FLOOR))
        precision = QUIET_PRECISION if t + 1 < data.quiet_years else process_precision
        if data.proc_dyn:
            inflation = shape / P + 0.01
            precision /= inflation
            total -= 0.5 * math.log(inflation)
            by_log_ratio = 0.5 * (precision * residual * residual - 1) * shape / P / inflation
            d_log_P[t] -= by_log_ratio
            gradient[M] += by_log_ratio * d_log_shape
        pull = precision * residual
        total -= 0.5 * pull * residual
        d_log_P[t + 1] -= pull
        if t + 1 >= data.quiet_years:
            d_variance += 0.5 * pull * residual
        if remaining > FIT_FLOOR:
            by_remaining = pull / remaining
            d_log_P[t] += by_remaining * (P + weight * (exponent * g + g_by_P))
            d_log_removal[t] -= by_remaining * removal[t]
            d_r += by_remaining * weight * g
            d_m += by_remaining * weight * g_by_m

    noisy_years = len(log_P) - data.quiet_years
    gradient[R] += d_r
    gradient[M] += d_m * m
    gradient[SIGMA2] += d_variance - 0.5 * noisy_years
    return total - 0.5 * noisy_years * x[SIGMA2]


@kernel
def _index(series: Any, observations: Any, x: Array, gradient: Array, path: Any) -> float:
    """An index is lognormal about q K P."""
    total, d_log_K = series_likelihood(series, observations, x[K], path[0], path[1], x, gradient)
    gradient[K] += d_log_K
    return total


@kernel
def _quantity(kind: int, t: int, x: Array, path: Any) -> tuple[float, float, float, float, float]:
    """One of QUANTITIES in year t, and its derivatives by log P, log H, log Hmsy and log m."""
    log_P = path[0][t]
    if kind == _BK:
        P = math.exp(log_P)
        return P, P, 0.0, 0.0, 0.0
    if kind == _BBMSY:
        log_shape, d_log_shape = log_bmsy_over_k(math.exp(x[M]))
        ratio = math.exp(log_P - log_shape)
        return ratio, ratio, 0.0, 0.0, -ratio * d_log_shape
    H = path[2][t] * math.exp(-log_P)
    if kind == _EFFORT:
        return H, 0.0, H, 0.0, 0.0
    if kind == _F:
        return -math.log1p(-min(H, 0.99)), 0.0, H / (1 - H) if H < 0.99 else 0.0, 0.0, 0.0
    Hmsy = math.exp(x[R] - x[M])
    if kind == _FFMSY:
        return H / Hmsy, 0.0, H / Hmsy, -H / Hmsy, 0.0
    z = 1 - (1 - Hmsy) * (1 - H)
    return (
        (z, 0.0, (1 - Hmsy) * H, (1 - H) * Hmsy, 0.0) if z > 0.001 else (0.001, 0.0, 0.0, 0.0, 0.0)
    )


@kernel
def _pull_quantity(kind: int, t: int, pull: float, x: Array, gradient: Array, path: Any) -> None:
    """The chain rule through ``_quantity``."""
    _, by_P, by_H, by_Hmsy, by_m = _quantity(kind, t, x, path)
    path[1][t] += pull * (by_P - by_H)
    path[3][t] += pull * by_H
    gradient[R] += pull * by_Hmsy
    gradient[M] += pull * (by_m - by_Hmsy)


@kernel
def _status_prior(data: Any, x: Array, gradient: Array, path: Any) -> float:
    status = _quantity(data.status_type, data.status_year, x, path)[0]
    miss = (math.log(status) - data.status_log_median) / data.status_sd
    pull = -miss / data.status_sd / status
    _pull_quantity(data.status_type, data.status_year, pull, x, gradient, path)
    return -0.5 * miss * miss


@kernel
def _window(t: int, lag: int) -> tuple[int, int]:
    """The years that an auxiliary value of year t is compared with."""
    if lag == 0:
        return t, t + 1
    return (t - lag, t) if t >= lag else (0, 1)


@kernel
def _auxiliary(data: Any, x: Array, gradient: Array, path: Any, work: Array) -> float:
    """An auxiliary series is lognormal about qA times the lagged mean of its quantity."""
    N, kind, lag = len(path[0]), data.auxiliary_type, data.auxiliary_lag
    values, log_mean, d_log_mean = work[:N], work[N:], work[2 * N :]
    for t in range(N):
        values[t] = _quantity(kind, t, x, path)[0]
        first, last = _window(t, lag)
        in_window = 0.0
        for year in range(first, last):
            in_window += values[year]
        log_mean[t], d_log_mean[t] = math.log(in_window / (last - first)), 0.0

    total, observations = 0.0, rows(data.auxiliary_values, OBSERVATION)
    for series in rows(data.auxiliaries, SERIES):
        total += series_likelihood(series, observations, 0.0, log_mean, d_log_mean, x, gradient)[0]

    pulls = values
    for t in range(N):
        pulls[t] = 0.0
    for t in range(N):
        if d_log_mean[t] != 0:  # the mean may be 0 in a year without an observation
            first, last = _window(t, lag)
            pull = d_log_mean[t] * math.exp(-log_mean[t]) / (last - first)
            for year in range(first, last):
                pulls[year] += pull
    for t in range(N):
        _pull_quantity(kind, t, pulls[t], x, gradient, path)
    return total
