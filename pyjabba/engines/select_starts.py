"""Starting values for JABBA-Select."""

import dataclasses
from typing import Any

import numpy as np

from pyjabba.engines.starts import starting_point
from pyjabba.select.model import SelectInput


def select_starting_point(
    jbinput: SelectInput, rng: np.random.Generator, given: dict[str, Any]
) -> dict[str, Any]:
    """JABBA's starting point under the first selectivity, with Hmsy1 and dHmsy added."""
    data = jbinput.jagsdata
    mean, cov = data["mu.prod.prior"], data["cov.prod.prior"]
    # log r = log Hmsy1 + log m is normal too.
    productivity = {"r.pr": (np.exp(mean.sum()), np.sqrt(cov.sum())), "mu.m": np.exp(mean[1])}
    seen = np.column_stack([curve.at(0.5) for curve in jbinput.curves])
    as_jabba: Any = dataclasses.replace(
        jbinput, jagsdata=jbinput.sampler_data | productivity | {"I": data["I"] / seen}
    )
    start = starting_point(as_jabba, rng, given)
    shape, rate = data.get("dHmsy.pr", np.empty((2, 0)))
    return start | {"Hmsy1": start["r"] / start["m"], "dHmsy": shape / rate}
