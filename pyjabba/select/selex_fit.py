"""JABBA-Select's five-parameter selectivity, fitted to values at length."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyjabba.arrays import Array
from pyjabba.life import curves
from pyjabba.life.selectivity import Selectivity

#: A dome must lower the root mean square error by this much to be preferred to a logistic.
_WORTH_A_DOME = 0.005

# The limits of SL50, SL95 - SL50, SL_desc - SL50 (all relative to the greatest length), CV_desc
# and min_desc.
_LOWER, _UPPER = np.array([[0, 1e-3, 1e-3, 0.01, 0], [2, 2, 2, 10, 1]])


class SelexFit(NamedTuple):
    selectivity: Selectivity
    #: The root mean square of the fitted minus the given values.
    rmse: float


def fit_selectivity(length: Array, selected: Array) -> SelexFit:
    """The logistic or dome that is nearest to ``selected`` by least squares.

    Both arrays have the axes (sex, age). The dome has a kink, and so local optima, which a few
    starting points get past.
    """
    from scipy.optimize import least_squares  # slow to import

    longest = length.max()

    def parameters(x: Array) -> list[Any]:
        return [*(longest * (x[0] + np.r_[0, x[1:3]])), *x[3:]]

    def misses(x: Array) -> Array:
        curve: Any = curves.logistic if len(x) == 2 else curves.dome
        return (curve(length, *parameters(x)) - selected).ravel()

    def best(starts: list[list[float]]) -> SelexFit:
        bounds = _LOWER[: len(starts[0])], _UPPER[: len(starts[0])]
        search = partial(least_squares, misses, bounds=bounds, ftol=1e-6, max_nfev=60)
        fits = (search(np.clip(x, *bounds)) for x in starts)
        fit = min(fits, key=lambda fit: fit.cost)
        return SelexFit(Selectivity(*parameters(fit.x)), float(np.sqrt(np.mean(fit.fun**2))))

    half, full = (
        length[selected >= share * selected.max()].min() / longest for share in (0.5, 0.95)
    )
    rises = [[0.9 * half, width] for width in (0.03, 0.15)]
    peaks = np.linspace(full, 0.9, 4) - 0.9 * half
    logistic = best(rises)
    dome = best(
        [[*rise, peak, cv, 0.1] for rise, peak, cv in itertools.product(rises, peaks, (0.1, 0.4))]
    )
    return dome if dome.rmse < logistic.rmse - _WORTH_A_DOME else logistic
