"""A better whitening, learnt from draws."""

import dataclasses
import itertools

import numpy as np
from scipy import linalg

from pyjabba.arrays import Array
from pyjabba.engines.approximation.curvature import whitening_about
from pyjabba.engines.approximation.drift import DRIFT, drift_terms
from pyjabba.engines.approximation.posterior import Posterior
from pyjabba.engines.approximation.whitening import Whitening
from pyjabba.engines.density.path import PSI, RATE, K, M

#: How many draws the curvature is averaged over.
_POINTS = 24
#: The states follow these parameters along a curve, not a line.
_BENDING = (K, RATE, M, PSI)
#: The drift slows a gradient by a fifth, so it must save this much variance of z in all.
_LEAST_GAIN = 0.5
_IDLE_DRAWS = 3
#: The parameters drag the states along, so they are made to move this much faster. The series'
#: variances are not: their priors rise so steeply that the step size would have to fall.
_HASTE, _PROCESS_HASTE = 1.25, 1.5


def refined_whitening(plain: Posterior, previous: Whitening, u: Array, x: Array) -> Whitening:
    """A whitening about the mean of some draws, one to a row.

    The curvature is averaged over the draws. Taken at their mean it would miss the soft bounds,
    and where the posterior bends, the mean does not even lie in it.
    """
    weight = len(u) / (len(u) + 3 * u.shape[1])  # few draws say little about many parameters
    covariance = weight * np.cov(u.T) + (1 - weight) * previous.factor.T @ previous.factor
    points = x[:: max(len(x) // _POINTS, 1)]
    straight = whitening_about(plain, u.mean(axis=0), x.mean(axis=0), covariance, points)
    bent = _bent(Posterior(plain.target, straight), u, x)
    return _balanced(Posterior(plain.target, bent), u, x)


def _balanced(posterior: Posterior, u: Array, x: Array) -> Whitening:
    """Give the parameters the covariance S for which S cov(gradient) S = cov(z).

    The noise of the two covariances cancels where the posterior is normal, so a short pilot run
    serves many parameters.
    """
    z, k = posterior.whiten(u, x), u.shape[1]
    of_z, of_gradient = (
        np.cov(values[:, :k].T) + _IDLE_DRAWS / len(z) * np.eye(k)
        for values in (z, posterior.evaluate(z)[1])
    )
    root = _power(of_z, 0.5)
    balanced = root @ _power(root @ of_gradient @ root, -0.5) @ root
    haste = np.full(k, _HASTE)
    haste[posterior.variances] = 1
    haste[posterior.links["at"] == posterior.target.process_variance] = _PROCESS_HASTE
    factor = _power(balanced, 0.5) @ posterior.whitening.factor * haste
    return dataclasses.replace(posterior.whitening, factor=factor)


def _power(symmetric: Array, exponent: float) -> Array:
    sizes, axes = np.linalg.eigh(symmetric)
    return np.asarray(axes * np.maximum(sizes, 1e-12) ** exponent @ axes.T)


def _bent(posterior: Posterior, u: Array, x: Array) -> Whitening:
    """Regress what the states' mean misses on a quadratic in the parameters, and on the drift.

    A state's gradient averages 0 given what comes before it, and where z is standard normal it is
    -z. So z plus the gradient has the mean of z, with almost none of its noise.
    """
    w, at, stride = posterior.whitening, posterior.links["at"], posterior.target.stride
    z, shift = posterior.whiten(u, x), x[:, at] - w.theta_0
    scale = w.scale(shift)
    weights = 1 / scale.mean(axis=1, keepdims=True)  # a miss counts most where the states are tight
    misses = (z + posterior.evaluate(z)[1])[:, len(at) :] * scale * weights

    bending = np.flatnonzero(np.isin(at, _BENDING))
    pairs = np.array(list(itertools.combinations_with_replacement(bending, 2)))
    products = shift[:, pairs].prod(axis=2)
    terms = weights * np.column_stack([np.ones(len(x)), shift[:, bending], products])
    slopes = _ridge(terms, misses)

    before = x[:, len(posterior.target.parameters) :: stride][:, :-1]
    drift, later = np.zeros(before.shape[1], DRIFT), slice(stride, None, stride)
    drift["anchor"] = before.mean(axis=0)
    own = weights * drift_terms(before - drift["anchor"], shift).transpose(1, 0, 2)
    fuller, gain = _with_own_terms(terms, own, misses[:, later], slopes[:, later])
    if gain > _LEAST_GAIN:
        slopes[:, later] = fuller[:-3]
        drift["a"], drift["b"], drift["c"] = fuller[-3:] / w.band[0, later]
        w = dataclasses.replace(w, drift=drift)

    # From units of z to those of the states, by L^-1. LAPACK's lower form has time reversed.
    slopes = linalg.lapack.dtbtrs(w.band[:, ::-1], slopes.T[::-1], uplo="L", trans="T")[0][::-1].T
    (offset,), tilts, bends = np.split(slopes, [1, 1 + len(bending)])
    response = w.response.copy()
    response[bending] += tilts
    middle = w.middle + offset
    return dataclasses.replace(w, middle=middle, response=response, pairs=pairs, bends=bends)


def _with_own_terms(terms: Array, own: Array, misses: Array, slopes: Array) -> tuple[Array, float]:
    """Each year's slopes once it also has its own terms, and the mean square that they save."""
    fuller, saved = np.empty((terms.shape[1] + own.shape[2], len(own))), 0.0
    for year, (more, miss) in enumerate(zip(own, misses.T, strict=True)):
        both = np.hstack([terms, more])
        fuller[:, year] = _ridge(both, miss)
        saved += np.square(miss - terms @ slopes[:, year]).mean()
        saved -= np.square(miss - both @ fuller[:, year]).mean()
    return fuller, saved


def _ridge(terms: Array, values: Array) -> Array:
    """Least squares, as if a few more draws had shown each term to have no effect."""
    products = terms.T @ terms
    ridge = np.diag(_IDLE_DRAWS * products.diagonal() / len(terms) + 1e-12)
    return np.asarray(np.linalg.solve(products + ridge, terms.T @ values), float)
