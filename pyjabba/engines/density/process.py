"""The process equation, and the soft bounds on depletion."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import Blocks, bounded_variance
from pyjabba.engines.density.compiling import Fields, FieldTypes, kernel
from pyjabba.engines.density.equations import (
    fresh_share,
    log_median,
    remaining_stock,
    soft_bound,
    variance_inflation,
)
from pyjabba.engines.density.path import PSI, SIGMA2, M, Path
from pyjabba.engines.density.production import peak, surplus
from pyjabba.engines.density.target import Parameter
from pyjabba.engines.starts import Start
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.model.model import Model
from pyjabba.model.process import QUIET_VARIANCE
from pyjabba.priors.distributions import Prior

FIELDS: FieldTypes = {
    "bounded_years": int,
    "quiet_years": int,
    "rho": float,
    "rho_at": int,  # where x holds log((1 + rho) / 2); 0 where rho is fixed
    "grows_when_depleted": int,
    "bias_corrected": int,
    "log_P_lower": float,
    "log_P_upper": float,
}


def blocks(model: Model, start: Start) -> Blocks:
    """psi and sigma2. A lognormal psi, unlike a beta, reaches past the bound on depletion."""
    psi, variance = model.process.psi, model.process.variance
    cliff = model.bounds.P[1] if psi.family == "lognormal" else None
    if isinstance(variance, Prior):
        sigma2 = bounded_variance(_typical(variance), variance, model.bounds.process_sd)
    else:
        sigma2 = Parameter(variance, fixed=True)
    return {"psi": [Parameter(start.psi, psi, cliff=cliff)], "sigma2": [sigma2]}


def rho_blocks(model: Model) -> Blocks:
    """Parameters are positive, so an estimated rho is sampled as (1 + rho) / 2."""
    rho = model.process.rho
    return {"rho": [Parameter(0.5, Prior("beta", rho.a, rho.b))]} if isinstance(rho, Prior) else {}


def _typical(variance: Prior) -> float:
    """A lognormal's median; for an inverse gamma, as if two deviations of 0.07 had been seen."""
    return variance.a if variance.family == "lognormal" else (variance.b + 0.005) / (variance.a + 1)


def fields(model: Model, at: dict[str, int]) -> Fields:
    (lower, upper), rho = model.bounds.log_P, model.process.rho
    return {
        "bounded_years": len(model.years),
        "rho": 0.0 if rho is None or isinstance(rho, Prior) else rho,
        "rho_at": at.get("rho", 0),
        "quiet_years": model.process.quiet_years,
        "grows_when_depleted": model.process.grows_when_depleted,
        "bias_corrected": model.process.bias_corrected,
        "log_P_lower": lower,
        "log_P_upper": upper,
    }


@kernel
def set_depletion(data: np.record, states: Array, stride: int, path: Path) -> float:
    """Set each year's P from its state. Returns the soft bounds' penalty."""
    total, lower, upper, bounded_years = 0.0, data.log_P_lower, data.log_P_upper, data.bounded_years
    for t in range(len(path)):
        year = path[t]
        year.log_P = states[stride * t]
        year.P = math.exp(year.log_P)
        year.d_log_P = 0.0
        if not lower <= year.log_P <= upper and t < bounded_years:
            penalty, year.d_log_P = soft_bound(year.log_P, lower, upper)
            total += penalty
    return total


@kernel
def log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """That of each year's log P, given the years before."""
    _set_deviations(data, x, path)
    total = _deviations_log_density(data, x, gradient, path)
    _pull_deviations(data, x, gradient, path)
    return total


@kernel
def _bias(data: np.record, x: Array) -> float:
    return 0.5 * math.exp(x[SIGMA2]) if data.bias_corrected else 0.0


@kernel
def _set_deviations(data: np.record, x: Array, path: Path) -> None:
    """d[t] = log P[t] - log max(P[t-1] + SP(P[t-1-lag]) - C[t-1] / K, floor)."""
    m, psi, bias = math.exp(x[M]), math.exp(x[PSI]), _bias(data, x)
    lag, Plim, quiet_years, log_psi = data.lag, data.Plim, data.quiet_years, x[PSI]
    path[0].deviation = path[0].log_P - log_psi + (bias if quiet_years == 0 else 0.0)
    for t in range(1, len(path)):
        year, before, lagged = path[t], path[t - 1], path[max(t - 1 - lag, 0)]
        P, log_P = (lagged.P, lagged.log_P) if t > lag else (psi, log_psi)
        year.SP, year.SP_by_log_P, year.SP_by_m = surplus(P, log_P, before.r, m, Plim)
        year.remaining = remaining_stock(before.P, year.SP, before.removal)
    for t in range(1, len(path)):  # in a loop of their own, the logarithms overlap in the processor
        year = path[t]
        year.deviation = year.log_P - log_median(year.remaining, FIT_FLOOR)
        year.deviation += bias if t >= quiet_years else 0.0


@kernel
def _deviations_log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """d[t] ~ Normal(rho d[t-1], sigma2 (1 - rho^2)), and the first has the marginal variance."""
    rho = 2 * math.exp(x[data.rho_at]) - 1 if data.rho_at else data.rho
    first_precision = math.exp(-x[SIGMA2])
    later_precision, first = first_precision / fresh_share(rho), data.quiet_years
    BmsyK, d_log_BmsyK = peak(math.exp(x[M])) if data.grows_when_depleted else (1.0, 0.0)
    total, first_squares, later_squares, d_rho = 0.0, 0.0, 0.0, 0.0
    grows = data.grows_when_depleted
    for t in range(len(path)):
        year, before = path[t], path[max(t - 1, 0)]
        if t > first:
            precision, fresh = later_precision, year.deviation - rho * before.deviation
        else:
            precision, fresh = first_precision if t == first else 1 / QUIET_VARIANCE, year.deviation
        if t and grows:
            inflation = variance_inflation(before.P / BmsyK)
            precision /= inflation
            total -= 0.5 * math.log(inflation)
            by_log_status = 0.5 * (1 - precision * fresh**2) * BmsyK / before.P / inflation
            before.d_log_P += by_log_status
            gradient[M] -= by_log_status * d_log_BmsyK
        pull = precision * fresh
        total -= 0.5 * pull * fresh
        year.d_deviation = -pull
        if t > first:
            before.d_deviation += rho * pull
            later_squares += pull * fresh
            d_rho += pull * before.deviation
        elif t == first:
            first_squares = pull * fresh

    later = len(path) - first - 1
    gradient[SIGMA2] += 0.5 * (first_squares + later_squares - later - 1)
    if data.rho_at:
        d_rho += rho * (later - later_squares) / fresh_share(rho)
        gradient[data.rho_at] += d_rho * (1 + rho)
    return total - 0.5 * (later + 1) * x[SIGMA2] - 0.5 * later * math.log(fresh_share(rho))


@kernel
def _pull_deviations(data: np.record, x: Array, gradient: Array, path: Path) -> None:
    """The chain rule through ``_set_deviations``."""
    lag, quiet_years = data.lag, data.quiet_years
    d_bias, d_m = path[0].d_deviation if quiet_years == 0 else 0.0, 0.0
    path[0].d_log_P += path[0].d_deviation
    gradient[PSI] -= path[0].d_deviation
    for t in range(1, len(path)):
        year, before = path[t], path[t - 1]
        year.d_log_P += year.d_deviation
        d_bias += year.d_deviation if t >= quiet_years else 0.0
        if year.remaining > FIT_FLOOR:
            by_remaining = -year.d_deviation / year.remaining
            before.d_log_P += by_remaining * before.P
            before.d_log_removal -= by_remaining * before.removal
            before.d_log_r += by_remaining * year.SP
            d_m += by_remaining * year.SP_by_m
            if t > lag:
                path[t - 1 - lag].d_log_P += by_remaining * year.SP_by_log_P
            else:
                gradient[PSI] += by_remaining * year.SP_by_log_P
    gradient[M] += d_m * math.exp(x[M])
    gradient[SIGMA2] += d_bias * _bias(data, x)
