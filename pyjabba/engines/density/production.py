"""The parameters of production, each year's r, and the derivatives of the production curve."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import Blocks
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, floats, kernel
from pyjabba.engines.density.equations import bmsy_over_k, hockey_stick, production_given_log
from pyjabba.engines.density.path import RATE, SIGMA2, M, Path
from pyjabba.engines.density.target import Parameter
from pyjabba.engines.starts import Start
from pyjabba.model.bounds import SOFT_BOUND_SD
from pyjabba.model.fleet_production import FleetProduction
from pyjabba.model.model import Model

#: Where x holds the logs of JABBA-Select's ratios dHmsy.
RATIOS = SIGMA2 + 1

FIELDS: FieldTypes = {
    "Plim": float,
    # The rest are JABBA-Select's. Its shares are by year and selectivity, and JABBA has none.
    "shares": ARRAY,
    # Given Hmsy1, log m ~ Normal(m_intercept + m_slope log Hmsy1, 1 / m_precision).
    "m_intercept": float,
    "m_slope": float,
    "m_precision": float,
    "ratio_priors": ARRAY,  # each ratio's shape and rate
}


def blocks(model: Model, start: Start) -> Blocks:
    """K, the rate and m."""
    priors = model.production.priors
    K = Parameter(start.K, priors["K"], model.K_bounds, SOFT_BOUND_SD)
    if isinstance(model.production, FleetProduction):
        Hmsy1 = Parameter(start.r / start.m, priors["Hmsy1"])
        return {"K": [K], "Hmsy1": [Hmsy1], "m": [Parameter(start.m)]}  # see _fleet_priors
    m = Parameter(start.m, priors.get("m"), fixed="m" not in priors)
    return {"K": [K], "r": [Parameter(start.r, priors["r"])], "m": [m]}


def ratio_blocks(model: Model) -> Blocks:
    """The ratios dHmsy, where there are any. ``_fleet_priors`` applies their priors."""
    production = model.production
    ratios = production.ratios if isinstance(production, FleetProduction) else ()
    return {"dHmsy": [Parameter(gamma.a / gamma.b) for gamma in ratios]} if ratios else {}


def fields(model: Model) -> Fields:
    production = model.production
    if not isinstance(production, FleetProduction):
        return {"Plim": production.Plim}
    mean, covariance = production.log_mean, production.log_covariance
    slope = covariance[0, 1] / covariance[0, 0]
    return {
        "shares": production.shares,
        "m_intercept": mean[1] - slope * mean[0],
        "m_slope": slope,
        "m_precision": 1 / (covariance[1, 1] - slope * covariance[0, 1]),
        "ratio_priors": np.array([(gamma.a, gamma.b) for gamma in production.ratios]),
    }


@kernel
def set_rates(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """Set each year's r. Returns the log of the priors that the engine does not apply."""
    shares = floats(data.shares)
    count = len(shares) // len(path)
    r = math.exp(x[RATE]) if count == 0 else 0.0
    for year in path:
        year.r, year.d_log_r = r, 0.0
    for s in range(count):
        rate = _selectivity_rate(s, x)
        for t in range(len(path)):
            path[t].r += shares[t * count + s] * rate
    return _fleet_priors(data, x, gradient) if count else 0.0


@kernel
def pull_rates(data: np.record, x: Array, gradient: Array, path: Path) -> None:
    """The chain rule through ``set_rates``."""
    shares = floats(data.shares)
    count, d_log_r = len(shares) // len(path), 0.0
    for year in path:
        d_log_r += year.d_log_r
    gradient[RATE] += d_log_r
    if count:
        gradient[M] += d_log_r
    for s in range(1, count):
        d_rate = 0.0
        for t in range(len(path)):
            d_rate += path[t].d_log_r * shares[t * count + s] / path[t].r
        gradient[RATIOS + s - 1] += d_rate * _selectivity_rate(s, x)


@kernel
def _selectivity_rate(s: int, x: Array) -> float:
    """r = m Hmsy1 dHmsy, if all the catch is taken with selectivity s."""
    return math.exp(x[M] + x[RATE] + (x[RATIOS + s - 1] if s > 0 else 0.0))


@kernel
def _fleet_priors(data: np.record, x: Array, gradient: Array) -> float:
    """Those of log m given Hmsy1, and of the log of each ratio."""
    miss = x[M] - data.m_intercept - data.m_slope * x[RATE]
    total = -0.5 * data.m_precision * miss * miss
    gradient[M] -= data.m_precision * miss
    gradient[RATE] += data.m_precision * miss * data.m_slope
    gammas = floats(data.ratio_priors)
    for i in range(len(gammas) // 2):
        shape, scaled = gammas[2 * i], gammas[2 * i + 1] * math.exp(x[RATIOS + i])
        total += shape * x[RATIOS + i] - (scaled - shape)
        gradient[RATIOS + i] += shape - scaled
    return total


@kernel
def surplus(P: float, log_P: float, r: float, m: float, Plim: float) -> tuple[float, float, float]:
    """SP, and its derivatives by log P and by m. Its derivative by log r is SP itself."""
    SP = production_given_log(P, log_P, r, m, Plim)
    linear = r * P * hockey_stick(P, Plim)
    crowding = linear - (m - 1) * SP  # which is linear * P^(m - 1)
    by_log_P = SP * (2.0 if Plim > P else 1.0) - crowding
    if abs(m - 1) < 1e-6:
        return SP, by_log_P, 0.5 * SP * log_P
    return SP, by_log_P, (SP + crowding * log_P) * (1 / (1 - m))


@kernel
def peak(m: float) -> tuple[float, float]:
    """Bmsy / K, and the derivative of its log by log m."""
    value, e = bmsy_over_k(m), m - 1
    if abs(e) < 1e-4:
        return value, m * (1 / 2 - e * (2 / 3 - e * 3 / 4))
    return value, -(1 + m * math.log(value)) / e
