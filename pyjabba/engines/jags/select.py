"""JABBA-Select's model as a JAGS program."""

from typing import Any

import numpy as np

from jags_models.select import SelectOptions, select_model
from pyjabba.engines.jags.runner import Program
from pyjabba.engines.select_starts import select_starting_point
from pyjabba.select.model import SelectInput


def program(jbinput: SelectInput, given: dict[str, Any]) -> Program:
    """The program for one input. ``given`` holds the user's starting values."""
    settings, data = jbinput.settings, jbinput.sampler_data
    options = SelectOptions(
        several_selectivities=data["nSel"] > 1,
        beta_psi=settings["psi.dist"] == "beta",
        process_variance="fixed" if data["sigma.fixed"] else settings["proc.type"],
        uniform_q=settings["q.dist"] == "uniform",
        estimate_index_variance=settings["sigma.est"],
    )
    monitors: dict[str, tuple[int, ...]] = dict.fromkeys(("K", "Hmsy1", "m", "psi", "sigma2"), ())
    monitors |= {"q": (data["nq"],), "tau2": (data["nvar"],), "P": (data["N"] + 1,)}
    if options.several_selectivities:
        monitors["dHmsy"] = (data["nSel"] - 1,)
    return Program(
        text=select_model(options),
        data=data,
        inits=lambda rng: _inits(jbinput, options, rng, given),
        monitors=monitors,
    )


def _inits(
    jbinput: SelectInput, options: SelectOptions, rng: np.random.Generator, given: dict[str, Any]
) -> dict[str, Any]:
    data, start = jbinput.jagsdata, select_starting_point(jbinput, rng, given)
    follows_from_parameters = np.arange(1, data["N"] + 2) < data["stI"]
    inits = {
        "logK": np.log(start["K"]),
        "logHK": np.log(start["Hmsy1"] * start["K"]),
        "level": 0.0,
        "xq": np.log(start["q"] * start["K"]),
        "x": np.ma.masked_where(follows_from_parameters, np.log(start["P"])),
        "itau2": rng.uniform(20, 200, data["nvar"]),
    }
    if not options.beta_psi:
        inits["psi"] = start["psi"]
    if options.process_variance == "igamma":
        inits["isigma2"] = rng.uniform(50, 200)
    return inits
