"""Starting values for JABBA's model that are dispersed, feasible and free of units."""

from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.model.jabba import JabbaInput
from pyjabba.model.production import surplus_production
from pyjabba.priors.distributions import Prior

#: A starting trajectory stays above this depletion, well away from the process equation's floor.
_LEAST_DEPLETION = 0.2


def starting_point(
    jbinput: JabbaInput, rng: np.random.Generator, given: dict[str, Any]
) -> dict[str, Any]:
    """K, r, m, psi, P and q from near the priors, on a trajectory that survives the catches."""
    data = jbinput.sampler_data
    r = given.get("r") or _near(data["r.pr"], rng)
    K = given.get("K") or _near(data["K.pr"], rng)
    psi = min(_near((jbinput.settings["psi.prior.raw"][0], 0.1), rng), 1.0)
    P = _trajectory(data, K, r, psi)
    largest_K = min(data["K.pr"][0] * np.exp(3 * data["K.pr"][1]), data["K_bounds"][1])
    while "K" not in given and P.min() <= min(_LEAST_DEPLETION, psi / 2) and largest_K > K * 1.2:
        K *= 1.2
        P = _trajectory(data, K, r, psi)
    start = {"K": K, "r": r, "m": data["mu.m"], "psi": psi, "P": P}
    return start | {"q": _catchability(jbinput, K * P[:-1], given.get("q"))}


def scale_between(observed: Array, model: Array, prior: Prior) -> float:
    """The geometric mean of observed / model, moved inside the prior's bounds if need be."""
    with np.errstate(divide="ignore"):
        log_ratio = np.log(observed / model)
    seen = np.isfinite(log_ratio)
    if prior.family == "lognormal":
        return float(np.exp(log_ratio[seen].mean())) if seen.any() else prior.a
    low, high = np.log(prior.a), np.log(prior.b)
    margin = min((high - low) / 4, 0.1)
    best = log_ratio[seen].mean() if seen.any() else high
    return float(np.exp(np.clip(best, low + margin, high - margin)))


def _near(lognormal: tuple[float, float], rng: np.random.Generator) -> float:
    median, log_sd = lognormal
    return median * float(np.exp(min(log_sd, 0.3) * rng.standard_normal()))


def _trajectory(data: dict[str, Any], K: float, r: float, psi: float) -> Array:
    P = [psi]
    for catch in data["TC"]:
        remaining = P[-1] + surplus_production(P[-1], r, data["mu.m"]) - catch / K
        P.append(min(max(float(remaining), min(_LEAST_DEPLETION, psi / 2)), 1.0))
    return np.array(P)


def _catchability(jbinput: JabbaInput, biomass: Array, given: Array | None) -> Array:
    data, priors = jbinput.jagsdata, jbinput.q_priors
    if given is None:
        groups = (data["I"][:, data["sets.q"] == group + 1] for group in range(data["nq"]))
        pairs = zip(groups, priors, strict=True)
        return np.array([scale_between(seen, biomass[:, None], prior) for seen, prior in pairs])
    if len(given) != len(priors):
        raise InputError(f"init_q needs {len(priors)} values, one for each q, not {len(given)}.")
    for q, prior in zip(given, priors, strict=True):
        if prior.family != "lognormal" and not prior.a < q < prior.b:
            raise InputError(f"init_q holds {q:g}, which is outside its prior: {prior}.")
    return given
