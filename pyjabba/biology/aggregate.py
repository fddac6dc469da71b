"""One curve for both sexes, refitted to each draw (Ducharme-Barth and Vincent, Eqs. 3 and 11).

Least squares on the two sexes' curves together is least squares on their mean. Each curve is
linear in all but one parameter, so the search is in one dimension, for all draws at once.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pyjabba.arrays import Array
from pyjabba.biology.curve_fit import columns
from pyjabba.biology.model import CurveModel
from pyjabba.biology.size import length_at


def aggregate_weight(model: CurveModel, draws: pd.DataFrame, lengths: Array) -> pd.DataFrame:
    """aW and bW that minimise the sum of (W - aW length^bW)^2 over both sexes' weights W."""
    if len(model.parts) == 1:
        return draws[["aW", "bW"]]
    target, relative = _mean_curve(model, draws, lengths), lengths / lengths.max()

    def fitted(bW: Array, weights: Array) -> Array:
        shape = relative**bW
        return shape * _slope(shape, weights)

    bW = _best(fitted, target, draws[["bW_f", "bW_m"]])
    aW = _slope(relative**bW, target) / lengths.max() ** bW
    return pd.DataFrame({"aW": aW[:, 0], "bW": bW[:, 0]}, index=draws.index)


def aggregate_growth(model: CurveModel, draws: pd.DataFrame, ages: Array) -> pd.DataFrame:
    """Linf, k and t0 that minimise the squared distance to both sexes' lengths at ``ages``."""
    if len(model.parts) == 1:
        return draws[["Linf", "k", "t0"]]
    target = _mean_curve(model, draws, ages)

    def parameters(k: Array, lengths: Array) -> tuple[Array, Array, Array]:
        """Length is Linf - deficit * exp(-k age), a straight line in exp(-k age)."""
        decay = np.exp(-k * ages)
        centre = decay.mean(axis=1, keepdims=True)
        deficit = -_slope(decay - centre, lengths)
        Linf = lengths.mean(axis=1, keepdims=True) + deficit * centre
        return Linf, k, np.log(deficit / Linf) / k

    def fitted(k: Array, lengths: Array) -> Array:
        return length_at(ages, *parameters(k, lengths))

    best = parameters(_best(fitted, target, draws[["k_f", "k_m"]]), target)
    return pd.DataFrame(np.hstack(best), index=draws.index, columns=["Linf", "k", "t0"])


def _mean_curve(model: CurveModel, draws: pd.DataFrame, x: Array) -> Array:
    return np.mean([model.curve(columns(draws), x, suffix) for suffix in model.parts], axis=0)


def _slope(x: Array, y: Array) -> Array:
    """For each row, the least-squares slope of a line through the origin."""
    return (x * y).sum(axis=1, keepdims=True) / (x * x).sum(axis=1, keepdims=True)


def _best(fitted: Callable[[Array, Array], Array], target: Array, sexes: pd.DataFrame) -> Array:
    """The positive parameter that fits each row of ``target`` best, as (draw, 1)."""
    from scipy.optimize import elementwise  # slow to import

    def misfit(log_x: Array, rows: Array) -> Array:
        wanted = target[rows.astype(int)]
        return np.sum((fitted(np.exp(log_x)[:, None], wanted) - wanted) ** 2, axis=1)

    start, rows = np.log(sexes.to_numpy()).mean(axis=1), np.arange(len(target))
    around = elementwise.bracket_minimum(
        misfit, start, xl0=start - 0.1, xr0=start + 0.1, args=(rows,)
    )
    found = elementwise.find_minimum(
        misfit, around.bracket, args=(rows,), tolerances={"xatol": 1e-8}
    )
    return np.exp(found.x)[:, None]
