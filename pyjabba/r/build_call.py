"""The call to R JABBA's ``build_jabba`` that corresponds to an input."""

import inspect

import numpy as np

from pyjabba.model.jabba import JabbaInput, build_jabba
from pyjabba.r.arguments import b_prior_argument, q1_arguments, quota_arguments
from pyjabba.r.input_from_r import edited_entries
from pyjabba.r.input_to_r import input_to_r, r_typed

#: The arguments that R lacks are the keyword-only ones.
_NOT_IN_R = [
    name
    for name, parameter in inspect.signature(build_jabba).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]


def input_step(jbinput: JabbaInput) -> dict[str, object]:
    """The step that gives R its input: its own build, or ours where that cannot express it."""
    starts_in_a_year = not isinstance(jbinput.arguments["proc_dev_all"], bool | np.bool_)
    if starts_in_a_year or edited_entries(jbinput):
        return {"input": input_to_r(jbinput)}
    return {"build": r_arguments(jbinput)}


def r_arguments(jbinput: JabbaInput) -> dict[str, object]:
    """The user's arguments under R's names, with the tables joined on year as R needs them."""
    years, jagsdata, settings = jbinput.years, jbinput.jagsdata, jbinput.settings
    arguments = jbinput.arguments | dict.fromkeys(["verbose", *_NOT_IN_R])
    if jbinput.arguments.get("q_priors"):  # any but the first was refused
        arguments |= q1_arguments(jagsdata, settings)
    if isinstance(arguments["r_prior"], str):
        arguments["r_dist"] = "range"
    if settings["projection"]:
        arguments |= quota_arguments(years, jagsdata, settings)
    b_prior = b_prior_argument(years, jagsdata)
    # R's c(value, sd, year, type) is a character vector.
    arguments["b_prior"] = b_prior and [str(part) for part in b_prior]
    return {
        name if "_bound" in name else name.replace("_", "."): r_typed(value)
        for name, value in arguments.items()
        if value is not None
    }
