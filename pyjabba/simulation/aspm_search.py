"""Finding an age-structured production model's posterior mode, and the uncertainty about it.

Rounds of least squares alternate with updates of what they hold fixed. The posterior is taken to
be normal, with the expected information J'J as its precision.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pyjabba.arrays import Array
from pyjabba.simulation.aspm_model import AspmModel, Weights

#: Closely fitted catches make a narrow, curved valley, which is easier to enter by stages.
_LOOSEST_CATCH_SD, _TIGHTENING = 0.3, 0.3
_ROUNDS, _EVALUATIONS = 25, 40
#: The search ends when a further step would move no estimate by this many of its sds.
_TOLERANCE = 0.02
_LARGEST_TAU = 3.0


@dataclass(frozen=True, eq=False)
class Mode:
    """Where the search ended."""

    x: Array
    covariance: Array
    weights: Weights
    converged: bool


def find_mode(model: AspmModel, catch_sd: float, sigma_est: bool) -> Mode:
    """The mode, with each index's additional variance estimated if ``sigma_est``."""
    x, deviations = model.start(), model.at["deviations"]
    tau2 = np.full(model.indices.shape[1], 0.04 * sigma_est)
    weights = Weights(max(_LOOSEST_CATCH_SD, catch_sd), tau2, np.zeros_like(x[deviations]))
    for _ in range(_ROUNDS):
        found = _least_squares(model, x, weights)
        x, J, was_final = found.x, found.jac, weights.catch_sd == catch_sd
        covariance = np.linalg.inv(J.T @ J)
        if sigma_est:
            leverage = np.einsum("ij,ij->i", J @ covariance, J)
            tau2 = _additional_variances(model, weights, found.fun, leverage)
        informed = 1 - np.diag(covariance)[deviations] / model.sigma_R**2
        weights = Weights(max(_TIGHTENING * weights.catch_sd, catch_sd), tau2, informed)
        if was_final and _remaining_step(model, x, weights) < _TOLERANCE:
            return Mode(x, covariance, weights, converged=True)
    return Mode(x, covariance, weights, converged=False)


def linearised(function: Callable[[Array], Array], x: Array, step: float) -> tuple[Array, Array]:
    """A function of rows at x, and its forward differences with the elements of x first."""
    values = function(np.vstack([x, x + step * np.eye(len(x))]))
    return values[0], (values[1:] - values[0]) / step


def _residuals_and_slopes(model: AspmModel, x: Array, weights: Weights) -> tuple[Array, Array]:
    residuals, slopes = linearised(lambda rows: model.residuals(rows, weights), x, 1e-7)
    return residuals, slopes.T


def _least_squares(model: AspmModel, x: Array, weights: Weights) -> optimize.OptimizeResult:
    with np.errstate(all="ignore"):  # the solver backs away from a step that overflows
        return optimize.least_squares(
            lambda x: model.residuals(x[None], weights)[0],
            x,
            lambda x: _residuals_and_slopes(model, x, weights)[1],
            bounds=model.bounds(),
            ftol=1e-5,
            max_nfev=_EVALUATIONS,
        )


def _remaining_step(model: AspmModel, x: Array, weights: Weights) -> float:
    """The length of the Gauss-Newton step, in posterior sds."""
    residuals, J = _residuals_and_slopes(model, x, weights)
    gradient = J.T @ residuals
    return float(np.sqrt(gradient @ np.linalg.solve(J.T @ J, gradient)))


def _additional_variances(
    model: AspmModel, weights: Weights, residuals: Array, leverage: Array
) -> Array:
    """For each index, the tau^2 that minimises sum((1 - leverage) log(v) + miss^2 / v).

    v is the fixed variance plus tau^2. Repeated, this is restricted maximum likelihood, which
    allows for the share of each miss that the fit has absorbed.
    """
    which, fixed = model.observed[1], model.variances[model.observed]
    misses = residuals[: len(which)] * model.index_sd(weights.tau2)
    freedom = 1 - leverage[: len(which)]

    def deviance(tau: float, index: int) -> float:
        v = fixed + tau**2
        return float(np.sum(freedom * np.log(v) + misses**2 / v, where=which == index))

    found = [
        optimize.minimize_scalar(deviance, bounds=(0, _LARGEST_TAU), args=(index,)).x
        for index in range(len(weights.tau2))
    ]
    return np.square(found)
