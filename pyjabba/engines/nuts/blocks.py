"""A model's parameters in named blocks, and the blocks that JABBA and JABBA-Select share."""

from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.nuts.pieces import series_tables
from pyjabba.engines.nuts.target import Parameter
from pyjabba.model.base import VAGUE_VARIANCE, ModelInput
from pyjabba.model.observation import SOFT_BOUND_SD
from pyjabba.priors.distributions import Prior

#: The parameters, in the order of x, under the name of their node.
Blocks = dict[str, list[Parameter]]

START_VARIANCE = 0.02
#: The prior of a tau2 that is reported but not used.
_UNUSED_VARIANCE = Prior("inverse gamma", 4, 0.01)
_VECTOR_NODES = {"q", "tau2", "qA", "eta2", "dHmsy"}


def bounded_variance(start: float, prior: Prior, sd_bound: float) -> Parameter:
    """A variance whose square root has a soft upper bound."""
    return Parameter(start, prior, (0.0, sd_bound**2), 2 * SOFT_BOUND_SD)


def series_scale(start: float, prior: Prior, observed: bool) -> Parameter:
    """A flat prior with no data is too wide to sample well, so ``block_draws`` draws from it."""
    return Parameter(start, prior, fixed=not observed and prior.family != "lognormal")


def carrying_capacity(jbinput: ModelInput, start: dict[str, Any]) -> Parameter:
    """K, within its soft bounds."""
    bounds = tuple(jbinput.sampler_data["K_bounds"])
    return Parameter(start["K"], jbinput.priors["K"], bounds, SOFT_BOUND_SD)


def initial_depletion(jbinput: ModelInput, start: dict[str, Any]) -> Parameter:
    """psi. A lognormal prior, unlike a beta, reaches past the upper bound on depletion."""
    prior = jbinput.priors["psi"]
    cliff = jbinput.sampler_data["P_bound"][1] if prior.family == "lognormal" else None
    return Parameter(start["psi"], prior, cliff=cliff)


def index_blocks(jbinput: ModelInput, start: dict[str, Any]) -> Blocks:
    """The catchabilities and additional variances of the indices."""
    data, settings = jbinput.sampler_data, jbinput.settings
    if settings["CatchOnly"]:
        q = [series_scale(1.0, Prior("uniform", *data["q_bounds"]), observed=False)]
    else:
        seen = set(data["sets.q"][~np.isnan(data["I"]).all(axis=0)] - 1)
        q = [series_scale(start["q"][i], x, i in seen) for i, x in enumerate(jbinput.q_priors)]
    prior = VAGUE_VARIANCE if settings["sigma.est"] else _UNUSED_VARIANCE
    tau2 = bounded_variance(START_VARIANCE, prior, data["sigmaobs_bound"])
    return {"q": q, "tau2": [tau2] * data["nvar"]}


def index_tables(jbinput: ModelInput, at: dict[str, int]) -> tuple[Any, Any]:
    """The indices as ``series_tables``, given the blocks' ``positions``."""
    data, settings = jbinput.sampler_data, jbinput.settings
    return series_tables(
        (
            data["I"][:, i],
            data["SE2"][:, i],
            at["q"] + data["sets.q"][i] - 1,
            at["tau2"] + data["sets.var"][i] - 1 if settings["sigma.est"] else -1,
        )
        for i in range(0 if settings["CatchOnly"] else data["nI"])
    )


def positions(blocks: Blocks) -> dict[str, int]:
    """Where each block starts in x, and where the "states" follow them."""
    starts = np.cumsum([0, *map(len, blocks.values())])
    return dict(zip([*blocks, "states"], starts.tolist(), strict=True))


def block_draws(blocks: Blocks, x: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Each block's node, from draws of x."""
    at, nodes = positions(blocks), {}
    for name, block in blocks.items():
        columns = [
            _unsampled(parameter, len(x), rng) if parameter.fixed else np.exp(x[:, at[name] + i])
            for i, parameter in enumerate(block)
        ]
        nodes[name] = np.column_stack(columns) if name in _VECTOR_NODES else columns[0]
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
