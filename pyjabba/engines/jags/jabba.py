"""JABBA's model as a JAGS program."""

from typing import Any

import numpy as np

from jags_models.jabba import JabbaOptions, jabba_model
from pyjabba.engines.jags.runner import Program
from pyjabba.engines.starts import scale_between, starting_point
from pyjabba.model.jabba import JabbaInput
from pyjabba.model.observation import lagged_mean
from pyjabba.priors.distributions import Prior


def program(jbinput: JabbaInput, given: dict[str, Any]) -> Program:
    """The program for one input. ``given`` holds the user's starting values."""
    options = _options(jbinput)
    return Program(
        text=jabba_model(options),
        data=jbinput.sampler_data,
        inits=lambda rng: _inits(jbinput, options, rng, given),
        monitors=_monitors(jbinput.jagsdata, options),
    )


def _options(jbinput: JabbaInput) -> JabbaOptions:
    settings, data = jbinput.settings, jbinput.jagsdata
    status_prior: Any = jbinput.status_prior_node
    return JabbaOptions(
        estimate_shape=settings["model.type"] == "Pella_m",
        beta_psi=settings["psi.dist"] == "beta",
        estimate_process_variance=data["sigma.fixed"] == 0,
        proc_dyn=settings["proc.dyn"],
        hockey_stick=data["Plim"] > 0,
        catch_error=settings["catch.error"] if settings["add.catch.CV"] else None,
        catch_only=settings["CatchOnly"],
        uniform_q=settings.get("q.dist") != "loguniform",
        lognormal_q1=settings["q1.dist"] == "lnorm",
        estimate_index_variance=settings["sigma.est"],
        status_prior=status_prior,
        auxiliary_type=settings["auxiliary.type"] if settings["Auxiliary"] else None,
        auxiliary_lagged="A.lag" in data,
        estimate_auxiliary_variance="sets.varA" in data,
    )


def _monitors(data: dict[str, Any], options: JabbaOptions) -> dict[str, tuple[int, ...]]:
    monitors: dict[str, tuple[int, ...]] = dict.fromkeys(("K", "r", "psi", "sigma2"), ())
    monitors |= {"q": (data["nq"],), "tau2": (data["nvar"],), "P": (data["N"] + 1,)}
    if options.estimate_shape:
        monitors["m"] = ()
    if options.catch_error:
        monitors["estC"] = (data["N"],)
    if options.auxiliary_type:
        monitors["qA"] = (data["nA"],)
        if options.estimate_auxiliary_variance:
            monitors["eta2"] = (max(data["sets.varA"]),)
    return monitors


def _inits(
    jbinput: JabbaInput, options: JabbaOptions, rng: np.random.Generator, given: dict[str, Any]
) -> dict[str, Any]:
    data = jbinput.sampler_data
    start = starting_point(jbinput, rng, given)
    K = start["K"]
    inits = {
        "logK": np.log(K),
        "logrK": np.log(start["r"] * K),
        "level": 0.0,
        "xq": np.log(start["q"] * K),
        "x": np.log(start["P"]),
        "itau2": rng.uniform(20, 200, data["nvar"]),
    }
    if not options.beta_psi:
        inits["psi"] = start["psi"]
    if options.estimate_process_variance:
        inits["isigma2"] = rng.uniform(50, 200)
    if options.estimate_auxiliary_variance:
        inits["ieta2"] = rng.uniform(20, 200, max(data["sets.varA"]))
    if options.auxiliary_type == "effort":
        H = lagged_mean(data["TC"] / (K * start["P"][:-1]), data.get("A.lag", 0))
        prior = Prior("uniform", *data["qA_bounds"])
        inits["logqA_K"] = np.log([scale_between(effort, H, prior) / K for effort in data["A"].T])
    return inits
