"""Finding the modes of a posterior, by climbing from dispersed starts.

Second modes arise where the data can be explained in two ways: a small, productive stock or a
large, slow one; process error or observation error; one index or another that contradicts it.
So the starts spread over the priors of K and r, and over which variances are small.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyjabba.arrays import Array
from pyjabba.engines.approximation.climbing import Normal, climb
from pyjabba.engines.approximation.posterior import Posterior
from pyjabba.engines.density import joint
from pyjabba.engines.mcmc import Inits
from pyjabba.errors import SamplerError
from pyjabba.model.model import Model

_DISPERSED_STARTS = 8
#: The starts of K and r reach this many of their priors' sds, of which none counts as above 1.
_REACH = 2.0
#: In largest catches. From a smaller K the stock starts on the floor, which has no slope to climb.
_LEAST_K = 5
_SMALL_VARIANCE, _LARGE_VARIANCE = 0.03**2, 0.4**2
#: A mode with less of the posterior than this is left out.
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Mode:
    normal: Normal
    #: Its share of the posterior, by Laplace's approximation, and so only roughly.
    weight: float


def find_modes(
    model: Model, inits: Inits, rng: np.random.Generator
) -> tuple[Posterior, list[Mode]]:
    """A model's posterior in (u, states), and its modes that carry weight, heaviest first."""
    plain = Posterior(joint.target(model, inits, rng))
    found: list[Normal] = []
    for start in (plain.start, *_dispersed_starts(model, plain, rng)):
        if summit := _new_summit(plain, start, found):
            found = [other for other in found if not _covers(summit, other)] + [summit]
    if not found:
        raise SamplerError(
            "The posterior density is 0 at the starting values. Check the bounds, the units of "
            "the priors, and any starting values that you gave."
        )
    weights = special.softmax([normal.log_mass for normal in found])
    modes = sorted(map(Mode, found, weights), key=lambda mode: -mode.weight)
    return plain, [mode for mode in modes if mode.weight >= _LEAST_WEIGHT]


def weighty_modes(model: Model, inits: Inits, rng: np.random.Generator) -> list[dict[str, Array]]:
    """For each mode that carries weight, heaviest first, a value of every sampled node."""
    plain, modes = find_modes(model, inits, rng)
    nodes = plain.target.nodes(np.array([mode.normal.x for mode in modes]), rng)
    return [{name: values[i] for name, values in nodes.items()} for i in range(len(modes))]


def _new_summit(plain: Posterior, start: Array, found: list[Normal]) -> Normal | None:
    """Where a climb ends; None if it joins a known mode, lags far below one, or cannot start."""
    here, heights = None, []
    best = max((known.log_mass for known in found), default=-np.inf)
    for here in climb(plain, start):
        heights.append(here.log_mass)
        # At the pace of the last three steps, thirty more would leave it without weight.
        hopeless = (
            len(heights) > 3 and heights[-1] + 10 * abs(heights[-1] - heights[-4]) < best - 20
        )
        if hopeless or any(_covers(known, here) for known in found):
            return None
    return here


def _covers(mode: Normal, other: Normal) -> bool:
    """Whether a point lies where draws from a mode would, and is not clearly the higher."""
    near = mode.squared_distance(other.u) < len(mode.u) + 10
    return bool(near and other.log_mass < mode.log_mass + 3)


def _dispersed_starts(model: Model, plain: Posterior, rng: np.random.Generator) -> Iterator[Array]:
    """K and r form a Latin square, and the variances a factorial design of two levels."""
    levels = np.linspace(-_REACH, _REACH, _DISPERSED_STARTS)
    K, r = (
        prior.a * np.exp(min(prior.b, 1) * rng.permutation(levels))
        for prior in (model.production.K, model.production.rate_prior)
    )
    K = np.maximum(K, _LEAST_K * model.catch.centre.max())
    # Any three of the first columns, and any two in a row, meet at every combination of levels.
    columns = np.resize([1, 2, 4, 7, 3, 5, 6], len(plain.variances)).tolist()
    for i in range(_DISPERSED_STARTS):
        start = Posterior(joint.target(model, {"K": K[i], "r": r[i]}, rng)).start
        large = [(i & column).bit_count() % 2 for column in columns]
        start[plain.variances] = np.log(np.where(large, _LARGE_VARIANCE, _SMALL_VARIANCE))
        yield start
