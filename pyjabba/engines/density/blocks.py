"""A model's parameters in named blocks."""

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.target import Parameter
from pyjabba.model.bounds import SOFT_BOUND_SD
from pyjabba.model.nodes import Shapes
from pyjabba.priors.distributions import Prior

#: The parameters, in the order of x, under the name of their node.
Blocks = dict[str, list[Parameter]]

START_VARIANCE = 0.02


def bounded_variance(start: float, prior: Prior, sd_bound: float) -> Parameter:
    """A variance whose square root has a soft upper bound."""
    return Parameter(start, prior, (0.0, sd_bound**2), 2 * SOFT_BOUND_SD)


def series_scale(start: float, prior: Prior, observed: bool) -> Parameter:
    """A flat prior with no data is too wide to sample well, so ``block_draws`` draws from it."""
    return Parameter(start, prior, fixed=not observed and prior.family != "lognormal")


def positions(blocks: Blocks) -> dict[str, int]:
    """Where each block starts in x, and where the "states" follow them."""
    starts = np.cumsum([0, *map(len, blocks.values())])
    return dict(zip([*blocks, "states"], starts.tolist(), strict=True))


def block_draws(
    blocks: Blocks, shapes: Shapes, x: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """Each block's node, from draws of x."""
    at, nodes = positions(blocks), {}
    for name, block in blocks.items():
        columns = [
            _unsampled(parameter, len(x), rng) if parameter.fixed else np.exp(x[:, at[name] + i])
            for i, parameter in enumerate(block)
        ]
        nodes[name] = np.column_stack(columns) if shapes.get(name) else columns[0]
    return nodes


def _unsampled(parameter: Parameter, count: int, rng: np.random.Generator) -> Array:
    """Draws of a parameter that the chains leave alone: its value, or its prior if it has one."""
    prior = parameter.prior
    if prior is None:
        return np.full(count, parameter.start)
    if prior.family == "uniform":
        return rng.uniform(prior.a, prior.b, count)
    if prior.family == "log-uniform":
        return np.exp(rng.uniform(np.log(prior.a), np.log(prior.b), count))
    # Half the draws of a vague precision underflow to 0.
    return 1 / np.maximum(rng.gamma(prior.a, 1 / prior.b, count), 1e-300)
