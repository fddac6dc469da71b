"""What R scripts pass to the builders, turned into plain arguments."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from pyjabba import checks
from pyjabba.errors import InputError, warn
from pyjabba.model.auxiliary import AUXILIARY_TYPES
from pyjabba.priors.distributions import log_sd

P = ParamSpec("P")
T = TypeVar("T")
Arguments = dict[str, object]

_FLAGS = (
    *("add_catch_CV", "sigma_est", "auxiliary_sigma", "proc_dyn", "projection", "verbose"),
    "SELECT",
)
#: Switches that may also be a number, and that R compares with TRUE and FALSE.
_FLAGS_OR_NUMBERS = ("sigma_proc", "proc_dev_all")
_CHOICES = (
    *("model_type", "r_dist", "K_dist", "psi_dist", "q1_dist", "q_dist", "catch_error"),
    *("harvest_label", "auxiliary_type", "proc_type"),
)
#: Scripts set these to NULL or NA where the model does not use them.
_OPTIONAL = (
    *("BmsyK", "shape_CV", "catch_error", "auxiliary_type", "auxiliary_obsE", "auxiliary_sigma"),
    *("auxiliary_lag", "qA_cv", "sets_varA", "qA_bounds", "TACs", "TACint", "imp_yr", "pyrs"),
)


def accepted(build: Callable[P, T]) -> Callable[P, T]:
    """Make a builder take its arguments in the forms that R JABBA's ``build_jabba`` does."""
    signature = inspect.signature(build)
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}

    @functools.wraps(build)
    def plain(*args: P.args, **kwargs: P.kwargs) -> T:
        bound = signature.bind(*args, **kwargs)
        given = bound.arguments
        given |= {x: defaults[x] for x in _OPTIONAL if x in given and checks.is_missing(given[x])}
        for make_plain in (_switches, _choices, _priors, _errors_without_series):
            given |= make_plain(given)
        return build(*bound.args, **bound.kwargs)

    return plain


def _switches(given: Arguments) -> Arguments:
    names = [name for name in _FLAGS if name in given]
    names += [x for x in _FLAGS_OR_NUMBERS if np.isscalar(given.get(x)) and given.get(x) in (0, 1)]
    return {name: checks.flag(name, given[name]) for name in names}


def _choices(given: Arguments) -> Arguments:
    """A list of choices, as in R's own signature, means the first."""
    types = checks.sequence(given.get("auxiliary_type"))
    whole_menu = types[:1] == list(AUXILIARY_TYPES[:1]) and len(types) >= len(AUXILIARY_TYPES) - 1
    if given.get("auxiliary") is not None and len(set(types)) > 1 and not whole_menu:
        raise InputError(
            f"auxiliary_type is {types}, but all auxiliary series must measure the same thing. "
            "Give one type."
        )
    listed = {name: checks.sequence(given[name]) for name in _CHOICES if name in given}
    return {name: choices[0] for name, choices in listed.items() if choices}


def _priors(given: Arguments) -> Arguments:
    """R reads two numbers of a prior, and scripts pass on the three of ``range2prior``."""
    plain: Arguments = {}
    for name in ("r", "K", "psi", "q1"):
        items = checks.sequence(given.get(f"{name}_prior"))
        is_range = given.get(f"{name}_dist", "range" if name == "q1" else "lnorm") == "range"
        if len(items) == 1 and isinstance(items[0], str):
            plain[f"{name}_prior"] = items[0]
        elif len(items) == 3 and not is_range:
            _, cv, sd = (checks.number(f"Each number in {name}_prior", x) for x in items)
            if name == "r" or not math.isclose(sd, log_sd(cv), rel_tol=0.01):
                spread = "log sd" if name == "r" else "CV"
                warn(f"{name}_prior has three numbers. As in R, {cv:.3g} is taken as its {spread}.")
            plain[f"{name}_prior"] = tuple(items[:2])
    return plain


def _errors_without_series(given: Arguments) -> Arguments:
    """Scripts make a catch-only run by leaving out the indices alone."""
    pairs = {"se": "cpue", "auxiliary_se": "auxiliary"}
    unused = [se for se, x in pairs.items() if given.get(se) is not None and given.get(x) is None]
    for se in unused:
        warn(f"{se} was given without {pairs[se]}, so it is not used.")
    return dict.fromkeys(unused)
