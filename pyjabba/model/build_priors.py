"""The prior arguments of ``build_jabba``, checked and turned into the model's data."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, warn
from pyjabba.model.observation import STATUS_NODES
from pyjabba.model.production import bmsy_over_k
from pyjabba.priors.distributions import (
    RESILIENCE,
    beta_shapes,
    log_sd,
    lognormal_from_mean,
    lognormal_from_range,
)
from pyjabba.tables.align import Years

MODEL_TYPES = ("Schaefer", "Fox", "Pella", "Pella_m")

_FIXED_SHAPES = {"Schaefer": 2.0, "Fox": 1.001}
_DEFAULT_BMSYK, _DEFAULT_SHAPE_CV = 0.4, 0.3
# The model divides by m - 1, so 1 is left out of R's grid of shapes.
_SHAPE_GRID = np.delete(np.arange(100, 10001), 900) / 1000
_BMSYK_GRID = bmsy_over_k(_SHAPE_GRID)


def shape_arguments(args: SimpleNamespace) -> dict[str, Any]:
    """``model_type``, ``BmsyK`` and ``shape_CV`` with their defaults, which an ASEM prior sets."""
    asem = args.r_prior if hasattr(args.r_prior, "BmsyK") else None
    defaults = {"model_type": "Schaefer", "BmsyK": _DEFAULT_BMSYK, "shape_CV": _DEFAULT_SHAPE_CV}
    if asem is not None:
        defaults = {"model_type": "Pella", "BmsyK": asem.BmsyK, "shape_CV": asem.shape_CV}
    given = {name: getattr(args, name) for name in defaults}
    resolved = defaults | {name: value for name, value in given.items() if value is not None}
    model_type = checks.choice("model_type", resolved["model_type"], MODEL_TYPES)
    BmsyK = checks.number("BmsyK", resolved["BmsyK"], at_least=0.078, at_most=0.774)
    if model_type in _FIXED_SHAPES and BmsyK != _DEFAULT_BMSYK:
        fixed = bmsy_over_k(_FIXED_SHAPES[model_type])
        if abs(BmsyK - fixed) > 0.005:
            warn(
                f"The {model_type} model fixes Bmsy/K at {fixed:.3f}, so BmsyK = {BmsyK:.3g} is "
                'not used. Set model_type to "Pella" to use it.'
            )
    return resolved if asem is None else resolved | {"r_prior": asem.r_prior, "r_dist": "lnorm"}


def prior_data(args: SimpleNamespace, years: Years, catch: Array) -> dict[str, Any]:
    """The entries of ``jagsdata`` that describe the priors."""
    bounds = bound_data(args, "K_bounds")
    pairs = {
        "r.pr": _r_prior(args.r_prior, args.r_dist),
        "psi.pr": _psi_prior(args.psi_prior, args.psi_dist),
        "K.pr": _K_prior(args.K_prior, args.K_dist, catch),
        "q1.pr": _q1_prior(args.q1_prior, args.q1_dist, bounds["q_bounds"]),
        "igamma": checks.pair("igamma", args.igamma, "(shape, rate)", above=0),
    }
    data: dict[str, Any] = {name: np.array(pair) for name, pair in pairs.items()} | bounds
    data["mu.m"] = _FIXED_SHAPES.get(args.model_type) or float(
        _SHAPE_GRID[np.argmin(np.abs(_BMSYK_GRID - args.BmsyK))]
    )
    if args.model_type == "Pella_m":
        data["m.CV"] = checks.number("shape_CV", args.shape_CV, above=0)
    return data | _b_prior(args.b_prior, years, catch)


def bound_data(args: SimpleNamespace, K_bounds: str) -> dict[str, Any]:
    """The entries of ``jagsdata`` for bounds. ``K_bounds`` names the argument that bounds K."""
    arguments = {"P_bound": "P_bound", "q_bounds": "q_bounds", "K_bounds": K_bounds}
    intervals = {
        key: np.array(checks.interval(name, getattr(args, name), at_least=0))
        for key, name in arguments.items()
    }
    limits = ("sigmaobs_bound", "sigmaproc_bound")
    return intervals | {name: checks.number(name, getattr(args, name), above=0) for name in limits}


def _r_prior(prior: Any, dist: str) -> tuple[float, float]:
    checks.choice("r_dist", dist, ("lnorm", "range"))
    if isinstance(prior, str):
        resilience = checks.choice("The resilience in r_prior", prior, RESILIENCE)
        return lognormal_from_range(*RESILIENCE[resilience])
    if dist == "range":
        return lognormal_from_range(*checks.interval("r_prior", prior, above=0))
    return checks.pair("r_prior", prior, "(median, log sd)", above=0)


def _K_prior(prior: Any, dist: str, catch: Array) -> tuple[float, float]:
    if checks.choice("K_dist", dist, ("lnorm", "range")) == "range":
        centre, sd = lognormal_from_range(*checks.interval("K_prior", prior, above=0))
        return centre * math.exp(sd**2 / 2), sd
    numbers = [8 * catch.max()] if prior is None else checks.sequence(prior)
    median, cv = checks.pair(
        "K_prior", [*numbers, 1] if len(numbers) == 1 else prior, "(median, CV)", above=0
    )
    if cv > 100:
        raise InputError(
            f"K_prior is (median, CV), and a CV of {cv:g} looks like a biomass. "
            'Set K_dist to "range" to give (lower, upper).'
        )
    if median < catch.max():
        warn(
            f"The median of K_prior, {median:.4g}, is below the largest catch, {catch.max():.4g}. "
            "Check that the two are in the same units."
        )
    return median, log_sd(cv)


def _psi_prior(prior: Any, dist: str) -> tuple[float, float]:
    if checks.choice("psi_dist", dist, ("lnorm", "beta")) == "beta":
        return beta_shapes(*checks.pair("psi_prior", prior, "(mean, CV)"), "A beta psi_prior")
    median, cv = checks.pair("psi_prior", prior, "(median, CV)", above=0)
    return median, log_sd(cv)


def _q1_prior(prior: Any, dist: str, q_bounds: tuple[float, float]) -> tuple[float, float]:
    if checks.choice("q1_dist", dist, ("range", "lnorm")) == "lnorm":
        return lognormal_from_mean(*checks.pair("q1_prior", prior, "(mean, CV)", above=0))
    return q_bounds if prior is None else checks.interval("q1_prior", prior, at_least=0)


def _b_prior(prior: Any, years: Years, catch: Array) -> dict[str, Array]:
    items = checks.sequence(prior)
    if not items or items[0] is None or items[0] is False:
        return {"b.yr": np.zeros(len(years)), "b.pr": np.array([0.5, 0.1, 0, 0])}
    quantity = items.pop() if isinstance(items[-1], str) else "bk"
    if len(items) not in (2, 3):
        raise InputError(f"b_prior must be (value, log sd, year, type), not {prior!r}.")
    checks.choice("The type of b_prior", quantity, STATUS_NODES)
    value, sd = checks.pair("b_prior", items[:2], "(value, log sd)", above=0)
    year = years[-1] if len(items) == 2 or _is_missing(items[2]) else items[2]
    year = checks.integer("The year of b_prior", year, at_least=years[0], at_most=years[-1])
    if quantity == "ffmsy" and catch[year - years[0]] == 0:
        raise InputError(
            f"b_prior is on F/Fmsy in {year}, when the catch was 0. Pick another year."
        )
    code = list(STATUS_NODES).index(quantity)
    return {"b.yr": (years == year).astype(float), "b.pr": np.array([value, sd, year, code])}


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))
