"""A model as a JAGS program: its text, its data and its starting values."""

import numpy as np

from jags_models.jabba import JabbaOptions, jabba_model
from jags_models.select import SelectOptions, select_model
from pyjabba.engines.jags.runner import Program
from pyjabba.engines.mcmc import Inits
from pyjabba.engines.starts import starting_point
from pyjabba.model.fleet_production import FleetProduction
from pyjabba.model.model import Model
from pyjabba.model.to_layout import sampler_data


def program(model: Model, given: Inits) -> Program:
    """The program for one model. ``given`` holds the user's starting values."""
    return Program(
        text=model_text(model),
        data=sampler_data(model),
        inits=lambda rng: _inits(model, rng, given),
        monitors=model.sampled,
    )


def model_text(model: Model) -> str:
    if isinstance(model.production, FleetProduction):
        return select_model(_select_options(model))
    return jabba_model(_jabba_options(model))


def _jabba_options(model: Model) -> JabbaOptions:
    error, auxiliary = model.catch.error, model.auxiliary
    return JabbaOptions(
        estimate_shape="m" in model.sampled,
        beta_psi=model.process.psi.family == "beta",
        estimate_process_variance="sigma2" in model.priors,
        proc_dyn=model.process.grows_when_depleted,
        hockey_stick=model.production.Plim > 0,
        catch_error=None if error is None else "under" if error.under_reported else "random",
        catch_only=model.indices.catch_only,
        uniform_q=model.indices.q_prior.family == "uniform",
        lognormal_q1=model.q_priors[0].family == "lognormal",
        estimate_index_variance=model.indices.estimates_variance,
        status_prior=next((prior.node for prior in model.status_priors), None),
        auxiliary_type=None if auxiliary is None else auxiliary.quantity,
        auxiliary_lagged=auxiliary is not None and auxiliary.lag > 0,
        estimate_auxiliary_variance=auxiliary is not None and auxiliary.estimates_variance,
    )


def _select_options(model: Model) -> SelectOptions:
    prior = model.priors.get("sigma2")
    return SelectOptions(
        several_selectivities="dHmsy" in model.sampled,
        beta_psi=model.process.psi.family == "beta",
        process_variance=(
            "fixed" if prior is None else "lnorm" if prior.family == "lognormal" else "igamma"
        ),
        uniform_q=model.indices.q_prior.family == "uniform",
        estimate_index_variance=model.indices.estimates_variance,
    )


def _inits(model: Model, rng: np.random.Generator, given: Inits) -> dict[str, object]:
    """The runner leaves out those that the text does not name."""
    start, auxiliary = starting_point(model, rng, given), model.auxiliary
    K, log_P = start.K, np.log(start.P)
    if isinstance(model.production, FleetProduction):  # whose quiet years are not sampled
        log_P = np.ma.masked_where(np.arange(len(log_P)) < model.process.quiet_years, log_P)
    inits: dict[str, object] = {
        "logK": np.log(K),
        "logrK": np.log(start.r * K),
        "logHK": np.log(start.r / start.m * K),
        "level": 0.0,
        "xq": np.log(start.q * K),
        "x": log_P,
        "itau2": rng.uniform(20, 200, model.indices.variance_groups),
        "logqA_K": np.log(start.qA / K),
    }
    if model.process.psi.family != "beta":
        inits["psi"] = start.psi
    if "sigma2" in model.priors and model.priors["sigma2"].family == "inverse gamma":
        inits["isigma2"] = rng.uniform(50, 200)
    if auxiliary is not None and auxiliary.estimates_variance:
        inits["ieta2"] = rng.uniform(20, 200, auxiliary.variance_groups)
    return inits
