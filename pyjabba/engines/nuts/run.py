"""The chains of one fit, taken from stage to stage under an ever better whitening."""

from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from pyjabba.arrays import Array
from pyjabba.engines.approximation.curvature import whitening_about
from pyjabba.engines.approximation.learning import refined_whitening
from pyjabba.engines.approximation.modes import Mode
from pyjabba.engines.approximation.posterior import Posterior
from pyjabba.engines.nuts.chains import Chain, Stage
from pyjabba.engines.threads import run_chains

#: The chains' parameters start this many times further apart than draws would lie.
_DISPERSION = 2.0


class Draws(NamedTuple):
    """Of u, x and the sampler's STATS, each laid out as (chain, draw, ...)."""

    u: Array
    x: Array
    stats: np.ndarray

    def followed_by(self, later: "Draws") -> "Draws":
        """Both runs as one, with every second draw kept."""
        u, x, stats = (np.concatenate(pair, axis=1) for pair in zip(self, later, strict=True))
        kept = stats[:, 1::2].copy()
        kept["diverging"] |= stats["diverging"][:, ::2]
        return Draws(u[:, 1::2], x[:, 1::2], kept)


class Run:
    """Chains that start in each mode in turn. Each stage starts where the last one ended."""

    def __init__(
        self,
        plain: Posterior,
        modes: list[Mode],
        chains: int,
        threads: int,
        rng: np.random.Generator,
        bar: tqdm,
    ) -> None:
        self._plain, self._threads, self._rng, self._bar = plain, threads, rng, bar
        whitenings = [
            whitening_about(plain, normal.u, normal.x, normal.covariance, normal.x[None])
            for normal in (mode.normal for mode in modes[:chains])
        ]
        self._posteriors = [
            Posterior(plain.target, whitenings[i % len(whitenings)]) for i in range(chains)
        ]
        self._starts = [self._dispersed_start(posterior) for posterior in self._posteriors]
        # What suits a standard normal of this dimension.
        self._step_size = len(plain.start) ** -0.25
        self.iterations = 0

    def advance(self, stage: Stage) -> Draws:
        """Run every chain through one stage."""
        chains = [
            Chain(posterior, start, self._step_size, stage, int(self._rng.integers(2**63)))
            for posterior, start in zip(self._posteriors, self._starts, strict=True)
        ]
        run_chains(chains, self._threads, self._bar)
        self.iterations += stage.iterations
        self._step_size = float(np.median([chain.step_size for chain in chains]))
        self._starts = [chain.z[-1] for chain in chains]
        natural = [p.natural(chain.z) for p, chain in zip(self._posteriors, chains, strict=True)]
        u, x = map(np.stack, zip(*natural, strict=True))
        return Draws(u, x, np.stack([chain.stats for chain in chains]))

    def learn_from(self, draws: Draws) -> None:
        """Fit one whitening to all the draws, which end where the chains now stand."""
        previous = self._posteriors[0].whitening
        whitening = refined_whitening(
            self._plain, previous, np.concatenate(draws.u), np.concatenate(draws.x)
        )
        self._posteriors = [Posterior(self._plain.target, whitening) for _ in self._posteriors]
        self._starts = list(self._posteriors[0].whiten(draws.u[:, -1], draws.x[:, -1]))

    def _dispersed_start(self, posterior: Posterior) -> Array:
        """A wide draw from the approximation, pulled in while it is implausible."""
        z = self._rng.standard_normal(len(posterior.start))
        z[: len(posterior.links)] *= _DISPERSION
        candidates = np.r_[0.8 ** np.arange(30), 0][:, None] * z
        density = posterior.evaluate(candidates)[0]
        return candidates[np.argmax(density >= density[-1] - z @ z)]
