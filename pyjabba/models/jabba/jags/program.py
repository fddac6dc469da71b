"""The JAGS program of a model: which blocks of code it calls for, and where its chains start.

The chains start far apart, or in each mode where the posterior has several.
"""

import numpy as np
from scipy.special import logit
from threadpoolctl import threadpool_limits

from jags_models.catch import CatchOptions
from jags_models.coordinates import StateSpaceModel
from jags_models.jabba import JabbaOptions, jabba_model
from jags_models.observations import AuxiliaryOptions, IndexOptions
from jags_models.process import ProcessOptions
from pyjabba.base import Array, Nodes, SamplerError
from pyjabba.contract import Inits
from pyjabba.engines import Request
from pyjabba.models.jabba.catch import Catch
from pyjabba.models.jabba.density.running import starting_point
from pyjabba.models.jabba.fleets import FleetProduction
from pyjabba.models.jabba.model import JabbaModel

#: Each such state is computed from those before it, so the cost grows with their square.
_MOST_UNSEEN = 8


def monitored(model: JabbaModel) -> dict[str, str]:
    """The text's name for each sampled node. In ``jagsdata``, "creep" holds the prior's mean."""
    return {name: "creep.fitted" if name == "creep" else name for name in model.sampled}


def jags_model(model: JabbaModel) -> StateSpaceModel:
    production = model.production
    by_fleet = production if isinstance(production, FleetProduction) else None
    return jabba_model(
        JabbaOptions(
            process=_process_options(model),
            catch=_catch_options(model.catch),
            indices=_index_options(model),
            auxiliary=_auxiliary_options(model),
            estimate_shape="m" in model.sampled,
            selectivities=len(by_fleet.selectivities) if by_fleet else 0,
            joint_ratios=bool(by_fleet and by_fleet.has_joint_ratios),
            regimes="r_past" in model.sampled,
            MSY_prior="MSY" in model.priors,
            status_priors=tuple(prior.node for prior in model.status_priors),
        )
    )


def _process_options(model: JabbaModel) -> ProcessOptions:
    process, prior = model.process, model.priors.get("sigma2")
    return ProcessOptions(
        beta_psi=process.psi.family == "beta",
        variance="fixed" if prior is None else "lnorm" if prior.family == "lognormal" else "igamma",
        quiet_start=process.quiet_years > 0,
        hockey_stick=model.production.Plim > 0,
        proc_dyn=process.grows_when_depleted,
        bias_corrected=process.bias_corrected,
        lagged=model.production.lag > 0,
        rho=None if process.rho is None else "estimated" if "rho" in model.sampled else "fixed",
        unseen=unseen_states(model),
    )


def unseen_states(model: JabbaModel) -> int:
    """How many of the last states no series holds. An index may see into the following year."""
    seen = [np.flatnonzero(~np.isnan(x.fitted)) for x in model.data_series]
    last_held = max([model.process.quiet_years + 1, *(x[-1] + 1 for x in seen if len(x))])
    count = min(len(model.years) - int(last_held), _MOST_UNSEEN)
    return count if count > 1 and model.catch.walk is None else 0


def _catch_options(catch: Catch) -> CatchOptions:
    error = catch.error
    return CatchOptions(
        error=None if error is None else "under" if error.under_reported else "random",
        gaps=tuple(catch.gaps),
        walk=catch.walk is not None,
    )


def _index_options(model: JabbaModel) -> IndexOptions:
    indices = model.indices
    creeping = indices.series if indices.creep else ()
    return IndexOptions(
        catch_only=indices.catch_only,
        uniform_q=indices.q_prior.family == "uniform",
        lognormal_q=tuple(prior.family == "lognormal" for prior in model.q_priors),
        estimate_variance=indices.estimates_variance,
        exploitable=indices.exploitable is not None,
        timed=any(series.timing for series in indices.series),
        estimate_creep=tuple(series.column in indices.creep_priors for series in creeping),
        student=indices.df is not None,
    )


def _auxiliary_options(model: JabbaModel) -> AuxiliaryOptions | None:
    if (auxiliary := model.auxiliary) is None:
        return None
    return AuxiliaryOptions(
        quantity=auxiliary.quantity,
        lagged=auxiliary.lag > 0,
        estimate_variance=auxiliary.estimates_variance,
    )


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


def dispersed_point(model: JabbaModel, rng: np.random.Generator, given: Inits) -> Nodes:
    """A random starting value of each main node."""

    def variances(name: str) -> Array:
        low, high = np.log(_SDS)
        return np.exp(2 * rng.uniform(low, high, model.sampled.get(name, ())))

    start = starting_point(model, rng, given, _SPREAD)
    point = start._asdict() | {name: variances(name) for name in ("sigma2", "tau2", "eta2")}
    past = np.full(model.sampled.get("r_past", 0), start.r)
    point |= {"Hmsy1": start.r / start.m, "r_past": past}
    return {name: np.asarray(value) for name, value in point.items()}


def several_modes(model: JabbaModel, request: Request) -> list[Nodes]:
    """The modes that carry weight, heaviest first; none unless the search finds two or more."""
    try:
        from pyjabba.engines import compile_search, find_modes
        from pyjabba.models.jabba.density import joint  # numba is slow to import

        target, rng = joint.target(model), np.random.default_rng(request.seed)
        if request.has_spare_core:
            compile_search(joint.density)
        with threadpool_limits(1):  # or rounding would depend on the cores
            modes = find_modes(target, rng)
    except (ImportError, SamplerError):  # JAGS can do without the search
        return []
    points = [{name: x[0] for name, x in target.nodes(mode.x[None], rng).items()} for mode in modes]
    return list(points) if len(points) > 1 else []


def starting_values(model: JabbaModel, point: Nodes) -> dict[str, Array]:
    """Starting values of the untuned text's nodes. Any left out start at their prior's centre."""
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
