"""The whole posterior, as a target for a sampler.

x holds the logs of the parameters, block by block, and then year by year log P and, where catch is
uncertain, the deviate of that year's catch.
"""

import functools

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density import auxiliary, catch, indices, process, production, status
from pyjabba.engines.density.blocks import Blocks, block_draws, positions
from pyjabba.engines.density.compiling import Struct, c_function, floats, layout, rows
from pyjabba.engines.density.path import SIGMA2, YEAR
from pyjabba.engines.density.target import POINT, Target
from pyjabba.engines.mcmc import Inits
from pyjabba.engines.starts import starting_point
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.model.model import Model

DATA = layout(
    first_state=int,
    stride=int,
    **production.FIELDS | process.FIELDS | catch.FIELDS,
    **indices.FIELDS | auxiliary.FIELDS | status.FIELDS,
)


def target(model: Model, inits: Inits, rng: np.random.Generator) -> Target:
    """The posterior of a model. ``inits`` holds the user's starting values."""
    start = starting_point(model, rng, inits)
    blocks = (
        production.blocks(model, start)
        | process.blocks(model, start)
        | production.ratio_blocks(model)
        | indices.blocks(model, start)
        | auxiliary.blocks(model.auxiliary, start)
    )
    at, stride = positions(blocks), 1 + catch.has_states(model.catch)
    fields = (
        {"first_state": at["states"], "stride": stride}
        | {**production.fields(model), **process.fields(model), **catch.fields(model.catch)}
        | {**indices.fields(model.indices, at), **auxiliary.fields(model.auxiliary, at)}
        | status.fields(model)
    )
    states = np.zeros((len(model.years), stride))
    states[:, 0] = np.log(start.P[:-1])
    auxiliary_lag = 0 if model.auxiliary is None else model.auxiliary.lag
    return Target(
        density=density,
        data=Struct(DATA, **fields),
        parameters=[parameter for block in blocks.values() for parameter in block],
        states=states.ravel(),
        stride=stride,
        bandwidth=max(stride, stride * auxiliary_lag - 1),
        process_variance=SIGMA2,
        work=np.zeros(len(states), YEAR),
        nodes=functools.partial(_nodes, model, blocks, stride),
    )


@c_function(numba.float64, DATA, POINT)
def density(data: np.record, point: np.record) -> float:
    x, gradient, path = floats(point.x), floats(point.gradient), rows(point.work, YEAR)
    states, d_states = x[data.first_state :], gradient[data.first_state :]

    total = process.set_depletion(data, states, data.stride, path)
    total += catch.set_removals(data, x, states, d_states, path)
    total += production.set_rates(data, x, gradient, path)

    total += process.log_density(data, x, gradient, path)
    total += indices.log_density(data, x, gradient, path)
    total += auxiliary.log_density(data, x, gradient, path)
    total += status.log_density(data, x, gradient, path)

    production.pull_rates(data, x, gradient, path)
    catch.pull_removals(data, gradient, d_states, path)
    for t in range(len(path)):
        d_states[data.stride * t] = path[t].d_log_P
    return total


def _nodes(
    model: Model, blocks: Blocks, stride: int, x: Array, rng: np.random.Generator
) -> dict[str, Array]:
    nodes = block_draws(blocks, model.sampled, x, rng)
    states = x[:, positions(blocks)["states"] :]
    log_P = states[:, ::stride]
    nodes["estC"] = catch.draws(model.catch, states[:, 1::stride])

    # No data or bound touches the year after the last, so it follows from the process equation.
    dynamics, last = model.dynamics(model.derive(nodes)), np.exp(log_P[:, -1])
    noise = dynamics.process_sd(last) * rng.standard_normal(len(x))
    following = dynamics.log_mean(last, nodes["estC"][:, -1], FIT_FLOOR) + noise
    nodes["P"] = np.exp(np.column_stack([log_P, following]))
    return {name: nodes[name] for name in model.sampled}
