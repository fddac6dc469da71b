"""How surely some draws fix the widths of the 95% intervals, and so how many draws a fit needs."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.laplace.record import WIDTH_ERROR_LIMIT
from pyjabba.engines.mixing import key_quantities
from pyjabba.model.model import Model

DRAWS = 1000
#: A fit tries each number of draws in turn, until the widths' error is within that one's goal. The
#: quick first try stands unless it would warn.
_GOALS = {DRAWS: WIDTH_ERROR_LIMIT, 4000: 0.05, 12000: 0.0}
#: What is foreseen from the mode is held to a stricter goal, as it knows nothing of long tails.
_FORESEEN_GOAL, _FEW_PARAMETERS = 0.036, 8
_KEY_QUANTITIES = ("K", "r", "MSY", "BtoBmsy_last", "HtoHmsy_last")
_TAIL, _SPAN = 0.025, 0.015


def attempts(optimum: dict[str, list[float]], parameters: int) -> dict[int, float]:
    """The numbers of draws to try, with their goals. The mode may show the first to be too few.

    From n draws, a normal's 97.5% quantile has an error of 2.67 / sqrt(n) sds. The width of a wide
    lognormal rests on that end alone. Many parameters make the weights less even in the tails,
    which takes up to twice the draws.
    """
    values, errors = np.array([optimum[name] for name in _KEY_QUANTITIES]).T
    log_sd = min(np.nan_to_num(errors[values > 0] / values[values > 0]).max(), 2) or 0.1
    error = 2.67 * log_sd * math.sqrt(2 * math.cosh(3.92 * log_sd)) / 2 / math.sinh(1.96 * log_sd)
    needed = (error / _FORESEEN_GOAL) ** 2 * np.clip(parameters / _FEW_PARAMETERS, 1, 2)
    return {count: goal for count, goal in _GOALS.items() if count > DRAWS or needed <= DRAWS}


def worst_width_error(model: Model, draws: dict[str, Array]) -> float:
    """The largest ``width_error`` among the quantities that advice rests on."""
    quantities = key_quantities(model.derive(draws), len(model.years))
    return max((width_error(quantities[x]) for x in _KEY_QUANTITIES if x in quantities), default=0)


def width_error(draws: Array) -> float:
    """The Monte Carlo error of a 95% interval's width, over that width, for resampled draws.

    A value that makes up a share w of the draws is one importance draw of weight w. The share
    below the quantile Q(p) then has the variance sum w^2 (1[x <= Q(p)] - p)^2, by the delta
    method, and the slope of Q carries that over to Q(p).
    """
    values, copies = np.unique(draws, return_counts=True)
    levels = np.array([_TAIL, 1 - _TAIL])
    below, ends, above = np.quantile(draws, levels + _SPAN * np.array([[-1], [0], [1]]))
    misses = (values[:, None] <= ends) - levels
    variances = np.square(copies / len(draws)) @ np.square(misses)
    slopes = (above - below) / (2 * _SPAN)
    return float(np.sqrt(variances @ slopes**2) / (ends[1] - ends[0])) if np.ptp(ends) else math.inf
