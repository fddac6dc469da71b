"""Newton's method on the posterior of the parameters, with the states integrated out.

The joint mode would put a variance near 0, far from where the posterior's mass lies. So the climb
is on Laplace's approximation, log p(u, states) - log det(L' L) / 2, where L' L is the precision of
the states. Only the variances' effect on that determinant steers it: the rest is small, but
for a correlation's, and that is held at its start.
"""

from collections.abc import Iterator

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.approximation.curvature import LARGEST_SD, BandRoot, arrow, variance_shares
from pyjabba.engines.approximation.posterior import Posterior
from pyjabba.engines.density.path import PSI

_STEPS = 40
#: For this many steps the variances stay as they are, while the states settle under them.
_SETTLING_STEPS = 2
#: The climb stops when a step gains less log density than this.
_GAIN = 0.03
#: The shares of a Newton step that are tried, and the furthest that it moves anything.
_LENGTHS, _FURTHEST = np.array([2, 1, 0.5, 0.2, 0.05, 0.01])[:, None], 1.0
_LINK_STEP = 1e-3


def climb(plain: Posterior, start: Array) -> Iterator["Normal"]:
    """The approximation at each point on the way up, once the variances move. The last is a mode.

    Nothing comes of a start at which the density is 0.
    """
    point = start
    for taken in range(_STEPS):
        (value,), (gradient,) = plain.evaluate(point[None])
        if not np.isfinite(value + gradient.sum()):
            return
        settling = taken < _SETTLING_STEPS
        here = Normal(plain, point, value, gradient, hold_variances=settling)
        if not settling:
            yield here
        point, gain = here.best_step()
        if gain < _GAIN and not settling:
            return


class Normal:
    """A normal approximation about a point of (u, states), which need not be a mode."""

    def __init__(
        self, plain: Posterior, point: Array, value: float, gradient: Array, hold_variances: bool
    ) -> None:
        k, variances = len(plain.links), plain.variances
        self._plain, self._point, self._value = plain, point, value
        self._at = plain.links["at"][variances]
        x = plain.natural(point + _LINK_STEP * np.array([[0], [1], [-1]]))[1]
        self.u, self.x = point[:k], x[0]

        (border,), (band,) = arrow(
            plain.evaluate, point[None], np.arange(k), k, plain.target.bandwidth
        )
        root = BandRoot(band)
        response = -root.solve(border[:, k:].T)
        precision = border[:, :k] + border[:, k:] @ response
        slope = gradient[:k] + gradient[k:] @ response
        # A correlation would run to 1, where the joint density has no bound.
        held = (plain.links["a"] > 0) & (plain.links["at"] != PSI)
        if hold_variances:
            self._shares = np.zeros((len(variances), band.shape[1]))
            held[variances] = True
        else:
            self._shares = variance_shares(plain, x[:1])
            more_slope, more_precision = self._determinant_terms(x[:, self._at])
            slope[variances] += more_slope
            precision[np.ix_(variances, variances)] += more_precision
        precision[held], precision[:, held], slope[held] = 0, 0, 0
        precision[held, held] = 1

        sizes, axes = np.linalg.eigh(precision)
        sizes = np.maximum(np.abs(sizes), LARGEST_SD**-2)
        #: Of u.
        self.covariance, self._whitener = axes / sizes @ axes.T, axes * np.sqrt(sizes)
        #: The log of the posterior's mass about a mode, up to a constant.
        self.log_mass = value - np.log(root.band[0]).sum() - 0.5 * np.log(sizes).sum()
        step = self.covariance @ slope
        self._step = np.r_[step, root.solve(gradient[k:]) + response @ step]

    def squared_distance(self, u: Array) -> Array:
        """Mahalanobis's, to u or to each of its rows."""
        return np.square((u - self.u) @ self._whitener).sum(axis=-1)

    def best_step(self) -> tuple[Array, float]:
        """The highest of a few points along Newton's step, and its gain."""
        trials = self._point + _LENGTHS * self._step / max(1, np.abs(self._step).max() / _FURTHEST)
        values, gradients = self._plain.evaluate(trials)
        shifts = self._plain.natural(trials)[1][:, self._at] - self.x[self._at]
        determinants = np.log1p(np.expm1(-shifts) @ self._shares).sum(axis=1)
        gains = values - 0.5 * determinants - self._value
        gains[~np.isfinite(gains + gradients.sum(axis=1))] = -np.inf
        best = gains.argmax()
        return (trials[best], gains[best]) if gains[best] > 0 else (self._point, 0.0)

    def _determinant_terms(self, log_variances: Array) -> tuple[Array, Array]:
        """The gradient by u, and minus the Hessian, of the whitening's sum_t log s_t.

        ``log_variances`` holds their values at the point, and a small step of u to either side.
        """
        here, above, below = log_variances
        slope, bend = (above - below) / (2 * _LINK_STEP), (above + below - 2 * here) / _LINK_STEP**2
        held = self._shares.sum(axis=1)
        by_logs = np.diag(held) - self._shares @ self._shares.T
        return held * slope / 2, (by_logs * np.outer(slope, slope) - np.diag(held * bend)) / 2
