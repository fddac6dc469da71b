"""Where the chains start: far apart, or in each mode where the posterior has several."""

import numpy as np
from scipy.special import logit
from threadpoolctl import threadpool_limits

from pyjabba.arrays import Array, Nodes
from pyjabba.engines.jags.program import jags_model, unseen_states
from pyjabba.engines.mcmc import Inits, Request
from pyjabba.engines.starts import starting_point
from pyjabba.errors import SamplerError
from pyjabba.model.model import Model

#: The widest log sd of the starting K and r, and the range of the starting error sds.
_SPREAD, _SDS = 0.7, (0.03, 0.2)

#: Each of these coordinates is the log of a node, plus that of K so many times.
_LOGS = {
    "logrK": ("r", 1),
    "logrK.past": ("r_past", 1),
    "logHK": ("Hmsy1", 1),
    "logm": ("m", 0),
    "logpsi": ("psi", 0),
    "log.fresh": ("sigma2", 0),
    "logqK": ("q", 1),
    "log.tau2": ("tau2", 0),
    "logqA": ("qA", 0),
    "logqA_K": ("qA", -1),
    "log.eta2": ("eta2", 0),
}


def dispersed_point(model: Model, rng: np.random.Generator, given: Inits) -> Nodes:
    """A value of each main node."""

    def variances(name: str) -> Array:
        low, high = np.log(_SDS)
        return np.exp(2 * rng.uniform(low, high, model.sampled.get(name, ())))

    start = starting_point(model, rng, given, _SPREAD)
    point = start._asdict() | {name: variances(name) for name in ("sigma2", "tau2", "eta2")}
    past = np.full(model.sampled.get("r_past", 0), start.r)
    point |= {"Hmsy1": start.r / start.m, "r_past": past}
    return {name: np.asarray(value) for name, value in point.items()}


def several_modes(model: Model, request: Request) -> list[Nodes]:
    """The modes that carry weight, heaviest first; none unless the search finds two or more."""
    try:
        from pyjabba.engines.approximation.modes import weighty_modes  # numba is slow to import
        from pyjabba.engines.density import joint

        if request.has_spare_core:
            joint.density.start_elsewhere()
        with threadpool_limits(1):  # or rounding would depend on the cores
            modes = weighty_modes(model, {}, np.random.default_rng(request.seed))
    except (ImportError, SamplerError):  # JAGS can do without the search
        return []
    return list(modes) if len(modes) > 1 else []


def starting_values(model: Model, point: Nodes) -> dict[str, Array]:
    """Of the plain text's nodes, from a point. Those left out start at their prior's centre."""
    logs = {name: np.log(x) for name, x in point.items() if np.all(x > 0)}
    K, noisy = logs["K"], np.arange(len(point["P"])) >= model.process.quiet_years
    held = len(point["P"]) - unseen_states(model)
    values = {
        "logK": K,
        "logit.psi": logit(np.minimum(point["psi"], 0.99)),
        "x": np.where(noisy, logs["P"], np.nan)[:held],
    }
    if "estC" in point:  # a mode, whose path has deviations
        deviations = model.derive({name: x[None] for name, x in point.items()})["Proc.Dev"][0]
        values["unseen"] = np.r_[np.full(held, np.nan), deviations[held:], 0]
    for name, (node, times) in _LOGS.items():
        if node in logs:
            values[name] = logs[node] + times * K
    names = {coordinate.name for coordinate in jags_model(model).coordinates}
    return {f"{name}.own": np.atleast_1d(x) for name, x in values.items() if name in names}
