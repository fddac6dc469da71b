"""JABBA's model as a target for the NUTS engine."""

import functools
from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.nuts import jabba_density as model
from pyjabba.engines.nuts.compiling import Struct
from pyjabba.engines.nuts.pieces import series_tables
from pyjabba.engines.nuts.target import Parameter, Target
from pyjabba.engines.starts import scale_between, starting_point
from pyjabba.model import observation
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.model.jabba import VAGUE_VARIANCE, JabbaInput
from pyjabba.model.observation import SOFT_BOUND_SD
from pyjabba.priors.distributions import Prior

#: The prior of a tau2 that is reported but not used.
_UNUSED_VARIANCE = Prior("inverse gamma", 4, 0.01)
_START_VARIANCE = 0.02

#: The parameters, in the order of x, under the name of their node.
Blocks = dict[str, list[Parameter]]


def target(jbinput: JabbaInput, inits: dict[str, Any], rng: np.random.Generator) -> Target:
    """The posterior of one input. ``inits`` holds the user's starting values."""
    start = starting_point(jbinput, rng, inits)
    blocks = _stock(jbinput, start) | _indices(jbinput, start) | _auxiliaries(jbinput, start)
    data = _data(jbinput, _positions(blocks))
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
        sigma2 = _variance(typical, priors["sigma2"], data["sigmaproc_bound"])
    else:
        sigma2 = Parameter(data["sigma.fixed"] ** 2, fixed=True)
    cliff = data["P_bound"][1] if priors["psi"].family == "lognormal" else None
    return {
        "K": [Parameter(start["K"], priors["K"], tuple(data["K_bounds"]), SOFT_BOUND_SD)],
        "r": [Parameter(start["r"], priors["r"])],
        "m": [Parameter(start["m"], priors.get("m"), fixed="m" not in priors)],
        "psi": [Parameter(start["psi"], priors["psi"], cliff=cliff)],
        "sigma2": [sigma2],
    }


def _indices(jbinput: JabbaInput, start: dict[str, Any]) -> Blocks:
    data, settings = jbinput.sampler_data, jbinput.settings
    if settings["CatchOnly"]:
        q = [_scale(1.0, Prior("uniform", *data["q_bounds"]), observed=False)]
    else:
        seen = set(data["sets.q"][~np.isnan(data["I"]).all(axis=0)] - 1)
        q = [_scale(start["q"][i], prior, i in seen) for i, prior in enumerate(jbinput.q_priors)]
    prior = VAGUE_VARIANCE if settings["sigma.est"] else _UNUSED_VARIANCE
    tau2 = _variance(_START_VARIANCE, prior, data["sigmaobs_bound"])
    return {"q": q, "tau2": [tau2] * data["nvar"]}


def _auxiliaries(jbinput: JabbaInput, start: dict[str, Any]) -> Blocks:
    data, settings = jbinput.sampler_data, jbinput.settings
    if not settings["Auxiliary"]:
        return {}
    if settings["auxiliary.type"] == "effort":
        prior = Prior("uniform", *data["qA_bounds"])
        H = data["TC"] / (start["K"] * start["P"][:-1])
        H = observation.lagged_mean(H, settings["auxiliary.lag"])
        qA = [_scale(scale_between(A, H, prior), prior, not np.isnan(A).all()) for A in data["A"].T]
    else:
        prior = Prior("lognormal", 1.0, data["qA.cv"])
        qA = [Parameter(1.0, prior, tuple(data["qA_bounds"]))] * data["nA"]
    if "sets.varA" not in data:
        return {"qA": qA}
    seen = set(data["sets.varA"][~np.isnan(data["A"]).all(axis=0)] - 1)
    groups = range(max(data["sets.varA"]))
    eta2 = [Parameter(_START_VARIANCE, VAGUE_VARIANCE, fixed=i not in seen) for i in groups]
    return {"qA": qA, "eta2": eta2}


def _variance(start: float, prior: Prior, sd_bound: float) -> Parameter:
    """A variance whose square root has a soft upper bound."""
    return Parameter(start, prior, (0.0, sd_bound**2), 2 * SOFT_BOUND_SD)


def _scale(start: float, prior: Prior, observed: bool) -> Parameter:
    """A flat prior with no data is too wide to sample well, so ``_nodes`` draws from it."""
    return Parameter(start, prior, fixed=not observed and prior.family != "lognormal")


def _positions(blocks: Blocks) -> dict[str, int]:
    starts = np.cumsum([0, *map(len, blocks.values())])
    return dict(zip([*blocks, "states"], starts.tolist(), strict=True))


def _catch_error(jbinput: JabbaInput) -> int:
    if not np.any(jbinput.jagsdata.get("CV.C", 0)):
        return model.KNOWN
    return model.UNDER if jbinput.settings["catch.error"] == "under" else model.RANDOM


def _data(jbinput: JabbaInput, at: dict[str, int]) -> Struct:
    data, settings = jbinput.sampler_data, jbinput.settings
    indices, index_values = series_tables(
        (
            data["I"][:, i],
            data["SE2"][:, i],
            at["q"] + data["sets.q"][i] - 1,
            at["tau2"] + data["sets.var"][i] - 1 if settings["sigma.est"] else -1,
        )
        for i in range(0 if settings["CatchOnly"] else data["nI"])
    )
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
    data, at = jbinput.sampler_data, _positions(blocks)
    nodes = {}
    for name, block in blocks.items():
        values = np.exp(x[:, at[name] : at[name] + len(block)])
        for i, parameter in enumerate(block):
            if parameter.fixed:
                values[:, i] = _unsampled(parameter, len(x), rng)
        nodes[name] = values[:, 0] if at[name] <= model.SIGMA2 else values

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
