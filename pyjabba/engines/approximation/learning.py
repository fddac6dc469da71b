"""A better whitening, learnt from draws."""

import dataclasses
import itertools

import numpy as np
from scipy import linalg

from pyjabba.arrays import Array
from pyjabba.engines.approximation.curvature import whitening_about
from pyjabba.engines.approximation.posterior import Posterior
from pyjabba.engines.approximation.whitening import Whitening
from pyjabba.engines.density.path import PSI, RATE, K, M

#: How many draws the curvature is averaged over.
_POINTS = 24
#: The states follow these parameters along a curve, not a line.
_BENDING = (K, RATE, M, PSI)


def refined_whitening(plain: Posterior, previous: Whitening, u: Array, x: Array) -> Whitening:
    """A whitening about the mean of some draws, one to a row.

    The curvature is averaged over the draws. Taken at their mean it would miss the soft bounds,
    and where the posterior bends, the mean does not even lie in it.
    """
    weight = len(u) / (len(u) + 3 * u.shape[1])  # few draws say little about many parameters
    covariance = weight * np.cov(u.T) + (1 - weight) * previous.factor.T @ previous.factor
    points = x[:: max(len(x) // _POINTS, 1)]
    straight = whitening_about(plain, u.mean(axis=0), x.mean(axis=0), covariance, points)
    return _bent(Posterior(plain.target, straight), u, x)


def _bent(posterior: Posterior, u: Array, x: Array) -> Whitening:
    """Add to the states' mean a quadratic in the parameters that bend it, by ridge regression.

    A state's gradient averages 0 given the parameters, and where z is standard normal it is -z.
    So z plus the gradient has the mean of z, with almost none of its noise.
    """
    w, at = posterior.whitening, posterior.links["at"]
    z, shift = posterior.whiten(u, x), x[:, at] - w.theta_0
    misses = (z + posterior.evaluate(z)[1])[:, len(at) :] * w.scale(shift)

    bending = np.flatnonzero(np.isin(at, _BENDING))
    pairs = np.array(list(itertools.combinations_with_replacement(bending, 2)))
    terms = np.column_stack([np.ones(len(x)), shift[:, bending], shift[:, pairs].prod(axis=2)])
    products = terms.T @ terms
    ridge = np.diag(3 * products.diagonal() / len(x) + 1e-12)
    slopes = np.linalg.solve(products + ridge, terms.T @ misses)
    # From units of z to those of the states, by L^-1. LAPACK's lower form has time reversed.
    slopes = linalg.lapack.dtbtrs(w.band[:, ::-1], slopes.T[::-1], uplo="L", trans="T")[0][::-1].T

    (offset,), tilts, bends = np.split(slopes, [1, 1 + len(bending)])
    response = w.response.copy()
    response[bending] += tilts
    return dataclasses.replace(
        w, middle=w.middle + offset, response=response, pairs=pairs, bends=bends
    )
