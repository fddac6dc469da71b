"""Choosing a whitening from the curvature of the posterior.

The precision of a state-space posterior is an arrow: a band for the states, bordered by the
parameters. Finite differences of the gradient find it in a number of evaluations that does not
grow with the years, because states further apart than the bandwidth can be moved together.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from pyjabba.arrays import Array
from pyjabba.engines.nuts.whitening import Posterior, Whitening
from pyjabba.errors import SamplerError

_STEP = 1e-6
_NEWTON_STEPS = 60
#: The search stops when a step gains less log density than this.
_GAIN = 0.02
#: First guesses at sds on the log scale: of the process variance, and the most of anything.
_VARIANCE_SD, _LARGEST_SD = 0.5, 1.5


def initial_whitening(plain: Posterior) -> Whitening:
    """The Laplace approximation with the process variance held at its starting value.

    The joint mode would put that variance near 0, far from where the posterior's mass lies.
    """
    point, k = _mode(plain), len(plain.links)
    return _whitening(plain, point[:k], plain.natural(point), _Curvature(plain, point).covariance)


def refined_whitening(plain: Posterior, previous: Whitening, u: Array, x: Array) -> Whitening:
    """A whitening about the mean of some draws, one to a row."""
    weight = len(u) / (len(u) + 3 * u.shape[1])  # few draws say little about many parameters
    covariance = weight * np.cov(u.T) + (1 - weight) * previous.factor.T @ previous.factor
    return _whitening(plain, u.mean(axis=0), x.mean(axis=0), covariance)


def _whitening(plain: Posterior, centre: Array, x: Array, covariance: Array) -> Whitening:
    free, first_state = plain.links["at"], len(plain.target.parameters)
    width = plain.target.bandwidth
    border, band = _arrow(plain.evaluate_model, x, free, first_state, width)
    root = _BandRoot(band)
    share = np.zeros(band.shape[1])
    if plain.variance >= 0:
        halved = x.copy()
        halved[free[plain.variance]] -= np.log(2)
        tighter = _BandRoot(_arrow(plain.evaluate_model, halved, free[:0], first_state, width)[1])
        share = np.clip((tighter.band[0] / root.band[0]) ** 2 - 1, 0, 1)
    return Whitening(
        centre=centre,
        factor=np.linalg.cholesky(covariance).T.astype(float),
        state_mean=x[first_state:],
        theta_0=x[free],
        response=-root.solve(border[:, first_state:].T).T,
        band=root.band,
        process_share=share,
    )


def _mode(plain: Posterior) -> Array:
    """Newton's method, with a search along each step."""
    point = plain.start
    (value,), (gradient,) = plain.evaluate(point[None])
    if not np.isfinite(value + gradient.sum()):
        raise SamplerError(
            "The posterior density is 0 at the starting values. Check the bounds, the units of "
            "the priors, and any starting values that you gave."
        )
    lengths = 0.5 ** np.arange(-1, 14)[:, None]
    for _ in range(_NEWTON_STEPS):
        step = _Curvature(plain, point).newton_step(gradient)
        trials = point + lengths * step / max(1, np.abs(step).max())
        values, gradients = plain.evaluate(trials)
        gains = np.where(np.isfinite(values + gradients.sum(axis=1)), values - value, -np.inf)
        best = gains.argmax()
        if gains[best] > 0:
            point, value, gradient = trials[best], values[best], gradients[best]
        if gains[best] < _GAIN:
            break
    return point


class _Curvature:
    """A positive definite precision of (u, states) at a point, given the process variance."""

    def __init__(self, plain: Posterior, point: Array) -> None:
        k = len(plain.links)
        border, band = _arrow(plain.evaluate, point, np.arange(k), k, plain.target.bandwidth)
        self._held = np.arange(k) == plain.variance
        border[self._held], border[:, :k][:, self._held] = 0, 0
        self._root = _BandRoot(band)
        self._response = -self._root.solve(border[:, k:].T)
        marginal = border[:, :k] + border[:, k:] @ self._response
        sizes, axes = np.linalg.eigh(marginal + np.diag(self._held / _VARIANCE_SD**2))
        self.covariance = axes / np.maximum(np.abs(sizes), _LARGEST_SD**-2) @ axes.T

    def newton_step(self, gradient: Array) -> Array:
        by_u, by_states = np.split(gradient, [len(self._held)])
        step = self.covariance @ np.where(self._held, 0, by_u + by_states @ self._response)
        return np.r_[step, self._root.solve(by_states) + self._response @ step]


def _arrow(
    evaluate: Callable[[Array], tuple[Array, Array]],
    point: Array,
    parameters: NDArray[np.integer],
    first_state: int,
    width: int,
) -> tuple[Array, Array]:
    """Minus the Hessian: its rows for ``parameters``, and band[j, t] for states t and t - j."""
    t = np.arange(len(point) - first_state)
    width, k = min(width, max(len(t) - 1, 0)), len(parameters)
    colour = t % (2 * width + 1)
    points = np.tile(point, (k + 2 * width + 2, 1))
    points[np.arange(k), parameters] += _STEP
    points[k + colour, first_state + t] += _STEP
    gradients = evaluate(points)[1]
    slopes = np.nan_to_num((gradients[-1] - gradients[:-1]) / _STEP, posinf=0, neginf=0)
    band = np.zeros((width + 1, len(t)))
    for lag in range(width + 1):
        band[lag, lag:] = slopes[k + colour[lag:], first_state + t[lag:] - lag]
    return slopes[:k], band


class _BandRoot:
    """The lower triangular L for which L' L is a banded precision, damped if need be."""

    def __init__(self, precision: Array) -> None:
        flipped = precision[:, ::-1].copy()  # LAPACK's lower form, with time reversed
        diagonal = np.maximum(np.abs(flipped[0]), _LARGEST_SD**-2)
        for damping in np.r_[0, np.logspace(-4, 12, 33)]:
            flipped[0] = diagonal * (1 + damping)
            self._factor, failed = linalg.lapack.dpbtrf(flipped, lower=True)
            if not failed:
                break
        self.band = self._factor[:, ::-1]

    def solve(self, right: Array) -> Array:
        """(L' L)^-1 right."""
        factor = (self._factor, True)
        return linalg.cho_solve_banded(factor, right[::-1], check_finite=False)[::-1]
