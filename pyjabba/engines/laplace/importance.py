"""Weighted draws of the whole posterior, by adaptive importance sampling.

Each round draws parameters from a proposal, and states from their normal approximation given
those. The weights are Pareto-smoothed (Vehtari et al. 2024, JMLR 25(72)). Early rounds only teach
the proposal: one that was fitted to the final draws would flatter their weights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.laplace.marginal import Marginal
from pyjabba.engines.laplace.proposal import Proposal
from pyjabba.engines.laplace.record import K_LIMIT
from pyjabba.engines.laplace.search import Mode
from pyjabba.errors import SamplerError

#: The first round has this many draws for each parameter, and no round has fewer than the least.
_PILOT, _LEAST = 40, 200
#: Learning ends once the final draws would cost at most this many times the latest round.
_AFFORDABLE = 4
#: The draws that may be made: for each effective one that is asked for, and in any case.
_PATIENCE, _LEAST_BUDGET = 40, 4000


@dataclass(frozen=True, eq=False)
class Weighted:
    """Draws from one proposal, a row for each."""

    u: Array
    x: Array
    log_ratios: Array

    @property
    def weights(self) -> Array:
        """They sum to 1."""
        return self._smoothed[0]

    @property
    def pareto_k(self) -> float:
        return self._smoothed[1]

    @property
    def effective(self) -> float:
        """Kish's effective sample size."""
        return float(1 / (self.weights @ self.weights))

    def __add__(self, other: "Weighted") -> "Weighted":
        return Weighted(
            np.r_[self.u, other.u], np.r_[self.x, other.x], np.r_[self.log_ratios, other.log_ratios]
        )

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of x with equal weights, by systematic resampling.

        The copies of a draw stay together, so a chain's ESS and R-hat count them as what they are.
        """
        reached = np.cumsum(self.weights)
        return self.x[
            np.searchsorted(reached, reached[-1] * (np.arange(count) + rng.random()) / count)
        ]

    @cached_property
    def _smoothed(self) -> tuple[Array, float]:
        return smoothed_weights(self.log_ratios)


def smoothed_weights(log_ratios: Array) -> tuple[Array, float]:
    """Pareto-smoothed weights that sum to 1, and k; which is infinite if a few draws have all."""
    from arviz_stats.base import array_stats  # slow to import

    if not np.isfinite(log_ratios.max()):
        raise SamplerError(
            'The Laplace engine drew nothing that the model allows. Use engine="nuts".'
        )
    floored = np.maximum(log_ratios - log_ratios.max(), -700)
    with np.errstate(all="ignore"):
        log_weights, k = array_stats.psislw(-floored)  # ArviZ expects a log likelihood
    return np.exp(log_weights) * (floored > -700), float(k) if np.isfinite(k) else math.inf


def weighted_draws(
    marginal: Marginal, modes: Sequence[Mode], goal: int, rng: np.random.Generator
) -> Weighted:
    """Draws that are worth ``goal`` independent ones, or the best that patience allows."""

    def draw(count: float) -> Weighted:
        u, density = proposal.draw(math.ceil(count), rng)
        x, values = marginal.draw(u, _guesses(modes, u), rng)
        return Weighted(u, x, values - density)

    proposal, budget = Proposal.about(modes), max(_PATIENCE * goal, _LEAST_BUDGET)
    rounds = [draw(max(_PILOT * len(modes[0].u), _LEAST))]
    while True:
        latest, left = rounds[-1], budget - sum(len(each.u) for each in rounds)
        size, needed = len(latest.u), len(latest.u) * goal / latest.effective
        last = left < 6 * size
        if needed > size and (last or needed < _AFFORDABLE * size):
            latest = rounds[-1] = latest + draw(max(min(needed - size, left), _LEAST))
        if last or (latest.effective > 0.8 * goal and latest.pareto_k < K_LIMIT):
            return latest
        weights = np.concatenate([each.weights * each.effective for each in rounds])
        u = np.concatenate([each.u for each in rounds])
        proposal = proposal.fitted(u, weights / weights.sum(), rng)
        rounds.append(draw(min(2 * len(latest.u), left / 2)))


def _guesses(modes: Sequence[Mode], u: Array) -> Array:
    """For each row of u, the guess at x of the mode that is nearest to it."""
    if len(modes) == 1:
        return modes[0].guess(u)
    nearest = np.argmin([mode.distance(u) for mode in modes], axis=0)
    return np.array([mode.guess(u) for mode in modes])[nearest, np.arange(len(u))]
