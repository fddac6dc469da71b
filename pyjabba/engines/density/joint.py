"""The whole posterior, as a target for a sampler.

x holds the logs of the parameters, block by block, and then year by year log P and, where catch is
uncertain, the deviate of that year's catch. The year after the data is among them only where an
index sees into it.
"""

import functools

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density import auxiliary, catch, indices, process, production, status
from pyjabba.engines.density.blocks import Blocks, block_draws, positions
from pyjabba.engines.density.c_functions import c_function
from pyjabba.engines.density.compiling import Struct, floats, layout, rows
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
        | production.further_blocks(model, start)
        | process.rho_blocks(model)
        | catch.blocks(model.catch)
        | indices.blocks(model, start)
        | auxiliary.blocks(model.auxiliary, start)
    )
    at, stride = positions(blocks), 1 + catch.has_states(model.catch)
    years = len(model.years) + model.indices.look_past(-1)
    fields = (
        {"first_state": at["states"], "stride": stride}
        | {**production.fields(model, years), **process.fields(model, at)}
        | catch.fields(model.catch, years, at)
        | {**indices.fields(model.indices, at), **auxiliary.fields(model.auxiliary, at)}
        | status.fields(model)
    )
    states = np.zeros((years, stride))
    states[:, 0] = np.log(start.P[:years])
    return Target(
        density=density,
        data=Struct(DATA, **fields),
        parameters=[parameter for block in blocks.values() for parameter in block],
        states=states.ravel(),
        stride=stride,
        bandwidth=_bandwidth(model, stride),
        process_variance=SIGMA2,
        work=np.zeros(len(states), YEAR),
        nodes=functools.partial(_nodes, model, blocks, stride),
    )


def _bandwidth(model: Model, stride: int) -> int:
    """The greatest distance between two states that share a term."""
    in_process = 1 + model.production.lag + (model.process.rho is not None)
    in_walk = int(np.diff(model.catch.steps).max(initial=0))
    in_auxiliary = 0 if model.auxiliary is None else model.auxiliary.lag
    return max(stride * in_process, stride * (in_walk + 1) - 1, stride * in_auxiliary - 1)


@c_function(numba.float64, DATA, POINT)
def density(data: np.record, point: np.record) -> float:
    x, gradient, path = floats(point.x), floats(point.gradient), rows(point.work, YEAR)
    states, d_states = x[data.first_state :], gradient[data.first_state :]

    total = process.set_depletion(data, states, data.stride, path)
    total += catch.set_removals(data, x, states, d_states, path)
    total += production.set_rates(data, x, gradient, path)

    total += process.log_density(data, x, gradient, path)
    total += catch.walk_log_density(data, x, gradient, path)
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
    nodes["P"] = np.exp(states[:, ::stride])
    nodes["estC"] = catch.draws(model.catch, states[:, 1::stride])
    if "rho" in nodes:
        nodes["rho"] = 2 * nodes["rho"] - 1
    if "walk_sd" in nodes:
        nodes["walk_sd"] = np.sqrt(nodes["walk_sd"])
    if "creep" in nodes:
        nodes["creep"] = nodes["creep"] - 1
    if nodes["P"].shape[1] == len(model.years):
        # No data or bound touches the next year, so it follows from the process equation.
        noise = rng.standard_normal(len(x))
        following = model.next_state(model.derive(nodes), noise, floor=FIT_FLOOR)
        nodes["P"] = np.column_stack([nodes["P"], following.P])
    return {name: nodes[name] for name in model.sampled}
