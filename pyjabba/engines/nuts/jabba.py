"""JABBA's model as a target for the NUTS engine."""

import functools
from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.nuts import jabba_density as model
from pyjabba.engines.nuts.blocks import (
    START_VARIANCE,
    Blocks,
    block_draws,
    bounded_variance,
    carrying_capacity,
    index_blocks,
    index_tables,
    initial_depletion,
    positions,
    series_scale,
)
from pyjabba.engines.nuts.compiling import Struct
from pyjabba.engines.nuts.pieces import series_tables
from pyjabba.engines.nuts.target import Parameter, Target
from pyjabba.engines.starts import scale_between, starting_point
from pyjabba.model import observation
from pyjabba.model.base import VAGUE_VARIANCE
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.model.jabba import JabbaInput
from pyjabba.priors.distributions import Prior


def target(jbinput: JabbaInput, inits: dict[str, Any], rng: np.random.Generator) -> Target:
    """The posterior of one input. ``inits`` holds the user's starting values."""
    start = starting_point(jbinput, rng, inits)
    blocks = _stock(jbinput, start) | index_blocks(jbinput, start) | _auxiliaries(jbinput, start)
    data = _data(jbinput, positions(blocks))
    stride = 1 if data["catch_error"] == model.KNOWN else 2
    states = np.zeros((len(jbinput.years), stride))
    states[:, 0] = np.log(start["P"][:-1])
    return Target(
        density=model.density,
        data=data,
        parameters=[parameter for block in blocks.values() for parameter in block],
        states=states.ravel(),
        bandwidth=max(stride, stride * int(data["auxiliary_lag"]) - 1),
        process_variance=model.SIGMA2,
        work=model.WORK_ROWS * len(jbinput.years),
        nodes=functools.partial(_nodes, jbinput, blocks),
    )


def _stock(jbinput: JabbaInput, start: dict[str, Any]) -> Blocks:
    data, priors = jbinput.sampler_data, jbinput.priors
    if "sigma2" in priors:
        shape, rate = data["igamma"]
        typical = (rate + 0.005) / (shape + 1)  # as if two deviations of 0.07 had been seen
        sigma2 = bounded_variance(typical, priors["sigma2"], data["sigmaproc_bound"])
    else:
        sigma2 = Parameter(data["sigma.fixed"] ** 2, fixed=True)
    return {
        "K": [carrying_capacity(jbinput, start)],
        "r": [Parameter(start["r"], priors["r"])],
        "m": [Parameter(start["m"], priors.get("m"), fixed="m" not in priors)],
        "psi": [initial_depletion(jbinput, start)],
        "sigma2": [sigma2],
    }


def _auxiliaries(jbinput: JabbaInput, start: dict[str, Any]) -> Blocks:
    data, settings = jbinput.sampler_data, jbinput.settings
    if not settings["Auxiliary"]:
        return {}
    if settings["auxiliary.type"] == "effort":
        prior = Prior("uniform", *data["qA_bounds"])
        H = data["TC"] / (start["K"] * start["P"][:-1])
        H = observation.lagged_mean(H, settings["auxiliary.lag"])
        qA = [
            series_scale(scale_between(A, H, prior), prior, not np.isnan(A).all())
            for A in data["A"].T
        ]
    else:
        prior = Prior("lognormal", 1.0, data["qA.cv"])
        qA = [Parameter(1.0, prior, tuple(data["qA_bounds"]))] * data["nA"]
    if "sets.varA" not in data:
        return {"qA": qA}
    seen = set(data["sets.varA"][~np.isnan(data["A"]).all(axis=0)] - 1)
    groups = range(max(data["sets.varA"]))
    eta2 = [Parameter(START_VARIANCE, VAGUE_VARIANCE, fixed=i not in seen) for i in groups]
    return {"qA": qA, "eta2": eta2}


def _catch_error(jbinput: JabbaInput) -> int:
    if not np.any(jbinput.jagsdata.get("CV.C", 0)):
        return model.KNOWN
    return model.UNDER if jbinput.settings["catch.error"] == "under" else model.RANDOM


def _data(jbinput: JabbaInput, at: dict[str, int]) -> Struct:
    data, settings = jbinput.sampler_data, jbinput.settings
    indices, index_values = index_tables(jbinput, at)
    auxiliaries, auxiliary_values = series_tables(
        (
            data["A"][:, i],
            data["A.SE2"][:, i],
            at["qA"] + i,
            at["eta2"] + data["sets.varA"][i] - 1 if "eta2" in at else -1,
        )
        for i in range(data["nA"] if settings["Auxiliary"] else 0)
    )
    status_type = list(observation.STATUS_NODES)[int(data["b.pr"][3])]
    return Struct(
        model.DATA,
        catch=np.asarray(data["TC"], dtype=float),
        catch_cv=np.asarray(data.get("CV.C", []), dtype=float),
        catch_error=_catch_error(jbinput),
        quiet_years=data["stI"] - 1,
        Plim=data["Plim"],
        proc_dyn=settings["proc.dyn"],
        log_P_lower=np.log(data["P_bound"][0]),
        log_P_upper=np.log(data["P_bound"][1]),
        indices=indices,
        index_values=index_values,
        auxiliaries=auxiliaries,
        auxiliary_values=auxiliary_values,
        auxiliary_type=model.QUANTITIES.index(settings["auxiliary.type"]) if "qA" in at else 0,
        auxiliary_lag=data.get("A.lag", 0),
        status_year=np.argmax(data["b.yr"]) if jbinput.status_prior_node else -1,
        status_type=model.QUANTITIES.index(status_type),
        status_log_median=np.log(data["b.pr"][0]),
        status_sd=data["b.pr"][1],
    )


def _nodes(
    jbinput: JabbaInput, blocks: Blocks, x: Array, rng: np.random.Generator
) -> dict[str, Array]:
    data, at = jbinput.sampler_data, positions(blocks)
    nodes = block_draws(blocks, x, rng)
    states = x[:, at["states"] :].reshape(len(x), data["N"], -1)
    catch = np.tile(np.asarray(data["TC"], dtype=float), (len(x), 1))
    if (kind := _catch_error(jbinput)) != model.KNOWN:
        error = np.logaddexp(0, states[..., 1]) if kind == model.UNDER else states[..., 1]
        catch *= np.exp(data["CV.C"] * error)
    if jbinput.settings["add.catch.CV"]:
        nodes["estC"] = catch

    # No data or bound touches the year after the last, so it follows from the process equation.
    dynamics, last = jbinput.dynamics(nodes), np.exp(states[:, -1, 0])
    noise = dynamics.process_sd(last) * rng.standard_normal(len(x))
    following = dynamics.log_mean(last, catch[:, -1], FIT_FLOOR) + noise
    nodes["P"] = np.exp(np.column_stack([states[..., 0], following]))
    if blocks["m"][0].fixed:
        del nodes["m"]
    return nodes
