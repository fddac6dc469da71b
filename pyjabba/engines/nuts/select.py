"""JABBA-Select's model as a target for the NUTS engine."""

import functools
from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.nuts import select_density as model
from pyjabba.engines.nuts.blocks import (
    Blocks,
    block_draws,
    bounded_variance,
    carrying_capacity,
    index_blocks,
    index_tables,
    initial_depletion,
    positions,
)
from pyjabba.engines.nuts.compiling import Struct
from pyjabba.engines.nuts.target import Parameter, Target
from pyjabba.engines.select_starts import select_starting_point
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.results.posteriors import Posteriors
from pyjabba.select.model import SelectInput
from pyjabba.select.ratio import RatioCurve

#: Where an inverse gamma leaves the process variance open, the search starts from this one.
_TYPICAL_VARIANCE = 0.01


def target(jbinput: SelectInput, inits: dict[str, Any], rng: np.random.Generator) -> Target:
    """The posterior of one input. ``inits`` holds the user's starting values."""
    start = select_starting_point(jbinput, rng, inits)
    blocks = _stock(jbinput, start) | index_blocks(jbinput, start)
    return Target(
        density=model.density,
        data=_data(jbinput, positions(blocks)),
        parameters=[parameter for block in blocks.values() for parameter in block],
        states=np.log(start["P"][:-1]),
        bandwidth=1,
        process_variance=model.SIGMA2,
        work=model.WORK_ROWS * len(jbinput.years) + len(jbinput.selectivities),
        nodes=functools.partial(_nodes, jbinput, blocks),
    )


def _stock(jbinput: SelectInput, start: dict[str, Any]) -> Blocks:
    blocks = {
        "K": [carrying_capacity(jbinput, start)],
        "Hmsy1": [Parameter(start["Hmsy1"], jbinput.priors["Hmsy1"])],
        "m": [Parameter(start["m"])],  # the density holds its prior, given Hmsy1
        "psi": [initial_depletion(jbinput, start)],
        "sigma2": [_process_variance(jbinput)],
        "dHmsy": [Parameter(ratio) for ratio in start["dHmsy"]],  # and their gamma priors
    }
    return {name: block for name, block in blocks.items() if block}


def _process_variance(jbinput: SelectInput) -> Parameter:
    data, prior = jbinput.jagsdata, jbinput.priors.get("sigma2")
    if prior is None:
        return Parameter(data["sigma.fixed"] ** 2, fixed=True)
    typical = (prior.b + _TYPICAL_VARIANCE) / (prior.a + 1)  # as if two deviations had been seen
    start = prior.a if prior.family == "lognormal" else typical
    return bounded_variance(start, prior, data["sigmaproc_bound"])


def _data(jbinput: SelectInput, at: dict[str, int]) -> Struct:
    data = jbinput.sampler_data
    indices, index_values = index_tables(jbinput, at)
    mean, cov = data["mu.prod.prior"], data["cov.prod.prior"]
    slope = cov[0, 1] / cov[0, 0]
    return Struct(
        model.DATA,
        catch=np.asarray(data["TC"], dtype=float),
        shares=data["share"],
        quiet_years=data["stI"] - 1,
        log_P_lower=np.log(data["P_bound"][0]),
        log_P_upper=np.log(data["P_bound"][1]),
        m_intercept=mean[1] - slope * mean[0],
        m_slope=slope,
        m_precision=1 / (cov[1, 1] - slope * cov[0, 1]),
        ratio_priors=data.get("dHmsy.pr", np.empty((2, 0))).T,
        indices=indices,
        index_values=index_values,
        curves=np.array([_multiplied_out(curve) for curve in jbinput.curves], model.CURVE),
    )


def _multiplied_out(curve: RatioCurve) -> tuple[float, float, float, float]:
    v1, v2, v3, P1, P2 = curve
    rise = (v2 - v1) / -np.expm1(-v3 * (P2 - P1))
    return v1 + rise, rise * np.exp(v3 * P1), v3, curve.floor


def _nodes(
    jbinput: SelectInput, blocks: Blocks, x: Array, rng: np.random.Generator
) -> dict[str, Array]:
    at, nodes = positions(blocks), block_draws(blocks, x, rng)

    # No data or bound touches the year after the last, so it follows from the process equation.
    dynamics, log_P = jbinput.dynamics(Posteriors(jbinput, nodes, 0)), x[:, at["states"] :]
    mean = dynamics.log_mean(np.exp(log_P[:, -1]), jbinput.jagsdata["TC"][-1], FIT_FLOOR)
    following = mean + dynamics.sigma * rng.standard_normal(len(x))
    return nodes | {"P": np.exp(np.column_stack([log_P, following]))}
