"""Seeded Monte Carlo draws of life-history and selectivity parameters."""

import zlib
from collections.abc import Mapping
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory
from pyjabba.life.varying import SIGNED
from pyjabba.priors import joint_draws
from pyjabba.priors.distributions import beta_shapes, lognormal_from_mean
from pyjabba.priors.moments import get_gamma

FAMILIES = ("gamma", "lognormal", "normal", "beta")
DEFAULT_DRAWS, MAX_DRAWS = 5000, 2_000_000

# The papers' choices. Every other parameter is lognormal by default.
_USUAL = {"M": "gamma", "h": "beta", "min_desc": "beta"} | dict.fromkeys(SIGNED, "normal")


@runtime_checkable
class Drawable(Protocol):
    """A frozen SciPy distribution."""

    def rvs(self, size: int, random_state: np.random.Generator) -> ArrayLike: ...


#: By parameter, the name of a family or a whole distribution.
Distributions: TypeAlias = Mapping[str, str | Drawable]


def draw_parameters(
    life: LifeHistory,
    others: Mapping[str, float] | None = None,
    *,
    cv: Mapping[str, float] | None = None,
    dist: Distributions | None = None,
    draws: joint_draws.Source | None = None,
    n: int | None = None,
    seed: int | None = 123,
) -> pd.DataFrame:
    """A row for each draw, and a column for each parameter that varies.

    ``others`` holds the means of parameters beyond the life history's, such as a selectivity's.
    The remaining arguments are those of ``asem_prior``. Each parameter has its own random stream,
    so that varying one more leaves the draws of the others as they were.
    """
    means = life.parameters() | dict(others or {})
    cvs, dists = _by_parameter("cv", cv, means), _by_parameter("dist", dist, means)
    table = None if draws is None else joint_draws.read(draws, life, means)
    if n is None:
        n = DEFAULT_DRAWS if table is None else len(table)
    n = checks.integer("n, the number of draws,", n, at_least=2, at_most=MAX_DRAWS)
    seed = None if seed is None else checks.integer("seed", seed, at_least=0)
    independent = list(dict.fromkeys([*cvs, *dists]))
    joint_draws.refuse_overlap([*independent, *([] if table is None else table.columns)])

    def stream(name: str) -> np.random.Generator:
        key = zlib.crc32(name.encode())
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[key]))

    result = pd.DataFrame(index=range(n)) if table is None else _rows(table, n, stream("rows"))
    for name in independent:
        result[name] = _draw(name, means[name], cvs.get(name), dists.get(name), n, stream(name))
    return result.rename_axis("draw")


def _by_parameter(argument: str, given: object, means: Mapping[str, float]) -> Mapping[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must map parameter names, such as M, to values: {given!r}.")
    joint_draws.refuse_unknown(given, means, f"parameter in {argument}")
    return given


def _rows(table: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """``n`` whole rows of a table, using each as evenly as possible."""
    rows = np.arange(n) if n == len(table) else np.resize(rng.permutation(len(table)), n)
    return table.iloc[rows].reset_index(drop=True)


def _draw(
    name: str, mean: float, cv: object, dist: object, n: int, rng: np.random.Generator
) -> Array:
    if isinstance(cv, Drawable):
        raise InputError(f"cv holds numbers. Give the distribution of {name} in dist.")
    if isinstance(dist, Drawable):
        if cv is not None:
            raise InputError(f"{name} has a full distribution in dist, so remove it from cv.")
        return _from_scipy(name, dist, n, rng)
    usual = _USUAL.get(name.removesuffix("_f").removesuffix("_m"), "lognormal")
    family = checks.choice(f"The distribution of {name}", usual if dist is None else dist, FAMILIES)
    if cv is None:
        raise InputError(f"{name} has a {family} distribution in dist, so it needs a CV in cv.")
    cv = checks.number(f"The CV of {name}", cv, at_least=0)
    if cv == 0:
        return np.full(n, mean)
    if mean == 0 or (mean < 0 and family != "normal"):
        raise InputError(
            f"{name} is {mean:g}, so it cannot be {family} with a CV. "
            "Give it a SciPy distribution in dist."
        )
    match family:
        case "normal":
            return rng.normal(mean, abs(mean) * cv, n)
        case "beta":
            return rng.beta(*beta_shapes(mean, cv, f"The beta distribution of {name}"), n)
        case "gamma":
            shape, rate = get_gamma(mean, cv)
            return rng.gamma(shape, 1 / rate, n)
        case _:
            median, sd = lognormal_from_mean(mean, cv)
            return rng.lognormal(np.log(median), sd, n)


def _from_scipy(name: str, distribution: Drawable, n: int, rng: np.random.Generator) -> Array:
    cure = "It must be univariate and frozen with valid parameters, like scipy.stats.norm(2, 0.1)."
    try:
        values = np.asarray(distribution.rvs(size=n, random_state=rng), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot draw from the distribution of {name}. {cure}") from error
    if values.shape != (n,) or not np.isfinite(values).all():
        raise InputError(f"The distribution of {name} does not give one number per draw. {cure}")
    return values
