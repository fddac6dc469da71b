"""Weighted draws of the whole posterior, by adaptive importance sampling.

Each round draws parameters from a proposal, and states from their normal approximation given
those. The weights are Pareto-smoothed (Vehtari et al. 2024, JMLR 25(72)). Only the last round is
kept: a proposal flatters the weights of the draws that it was fitted to.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pyjabba.arrays import Array
from pyjabba.engines.laplace.marginal import Marginal
from pyjabba.engines.laplace.proposal import Proposal
from pyjabba.engines.laplace.record import K_LIMIT
from pyjabba.engines.laplace.search import Mode
from pyjabba.errors import SamplerError

#: The first round has this many draws for each parameter, and no round has fewer than the least.
_PILOT, _LEAST = 35, 200
#: The proposal learns again while the goal would take over this many times the latest round.
_STRETCH = 8
#: And only while the budget holds this many times that round.
_RESERVE = 6
#: The work allowed, in plain draws: for each effective one that is asked for, and at the extremes.
_PATIENCE, _BUDGETS = 50, (4000, 150_000)
#: The share of the goal that will do.
_NEARLY = 0.9
#: Where a round is worth less than this share of its draws, so many pairs of draws test the states.
_POOR, _PAIRS = 0.15, 60
#: Above this discord between such pairs, the stages double. Each costs this share of a plain draw.
_DISCORD, _FEWEST_STAGES, _MOST_STAGES, _STAGE_COST = 0.2, 3, 12, 0.7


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
    if not np.isfinite(log_weights.sum() + k):  # too few draws have weight for a tail to be fitted
        return special.softmax(log_ratios), math.inf
    return np.exp(log_weights) * (floored > -700), float(k)


def weighted_draws(
    marginal: Marginal, modes: Sequence[Mode], goal: int, rng: np.random.Generator
) -> Weighted:
    """Draws that are worth ``goal`` independent ones, or the best that patience allows."""
    budget = max(np.clip(_PATIENCE * goal, *_BUDGETS), 5 * goal)
    sampler = _Sampler(marginal, modes, rng, budget)
    rounds = [sampler.draw(_PILOT * len(modes[0].u))]
    while True:
        latest, size = rounds[-1], len(rounds[-1].u)
        if sampler.affordable < _RESERVE * size or latest.effective * _STRETCH > goal:
            latest = rounds[-1] = sampler.topped_up(latest, goal)
        sound = latest.effective > _NEARLY * goal and latest.pareto_k < K_LIMIT
        if sound or sampler.affordable < _RESERVE * size:
            return latest
        sampler.learn(rounds)
        rounds.append(sampler.draw(min(max(2 * size, goal / 2), sampler.affordable / 2)))


class _Sampler:
    """A proposal for the parameters, a number of stages for the states, and a budget of work."""

    def __init__(
        self, marginal: Marginal, modes: Sequence[Mode], rng: np.random.Generator, budget: float
    ) -> None:
        self._marginal, self._modes, self._rng, self._budget = marginal, modes, rng, budget
        self._proposal, self._stages = Proposal.about(marginal, modes), 0

    @property
    def affordable(self) -> float:
        """How many more draws the budget allows."""
        return self._budget / (1 + _STAGE_COST * self._stages)

    def draw(self, count: float) -> Weighted:
        u, density = self._proposal.draw(max(math.ceil(count), _LEAST), self._rng)
        x, values = self._states(u)
        return Weighted(u, x, values - density)

    def topped_up(self, draws: Weighted, goal: int) -> Weighted:
        """With as many more as the goal needs, unless they show that the proposal is unsound."""
        while draws.effective < _NEARLY * goal and self.affordable > 0:
            missing = len(draws.u) * min(goal / draws.effective - 1, _STRETCH)
            draws += self.draw(min(missing, self.affordable))
            if draws.pareto_k > K_LIMIT:
                break
        return draws

    def learn(self, rounds: Sequence[Weighted]) -> None:
        """Fit the proposal to all draws so far, and anneal further if the states are at fault."""
        weights = np.concatenate([each.weights * each.effective for each in rounds])
        u, latest = np.concatenate([each.u for each in rounds]), rounds[-1]
        self._proposal = self._proposal.fitted(u, weights / weights.sum(), self._rng)
        if latest.effective < _POOR * len(latest.u) and self._discord(latest) > _DISCORD:
            self._stages = min(max(2 * self._stages, _FEWEST_STAGES), _MOST_STAGES)

    def _discord(self, draws: Weighted) -> float:
        """The mean of ((v - w) / (v + w))^2, for the weights of two draws with equal parameters."""
        u = self._rng.choice(draws.u, _PAIRS, p=draws.weights / draws.weights.sum())
        first, second = np.maximum(self._states(np.r_[u, u])[1], -1e300).reshape(2, -1)
        return float(np.mean(np.tanh((first - second) / 2) ** 2))

    def _states(self, u: Array) -> tuple[Array, Array]:
        self._budget -= len(u) * (1 + _STAGE_COST * self._stages)
        return self._marginal.draw(u, _guesses(self._modes, u), self._rng, self._stages)


def _guesses(modes: Sequence[Mode], u: Array) -> Array:
    """For each row of u, the guess at x of the mode that is nearest to it."""
    if len(modes) == 1:
        return modes[0].guess(u)
    nearest = np.argmin([mode.distance(u) for mode in modes], axis=0)
    return np.array([mode.guess(u) for mode in modes])[nearest, np.arange(len(u))]
