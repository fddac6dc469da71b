"""Natural mortality from growth or longevity, and the other assumptions of a life history.

Source: Ducharme-Barth and Vincent, section 1.3.
"""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyjabba.base import Array, InputError, PathLike, checks, warn
from pyjabba.life import MAX_AGE, MIN_AGES, log_sd
from pyjabba.studies.biology.curves import length_at
from pyjabba.studies.biology.samples import SIZES
from pyjabba.tables import read_table

#: (a, b, c) in M = a k^b Linf^c with Linf in cm, which the paper takes from Then et al. (2015).
GROWTH_COEFFICIENTS = (4.118, 0.73, -0.33)
#: M times the greatest age, which it takes from Hamel and Cope.
LONGEVITY_COEFFICIENT = 5.4


def checked_covariance(given: ArrayLike) -> Array:
    """The covariance matrix of (a, b, c), or an error that says what is wrong with it."""
    what = "M_cov must be the 3 by 3 covariance matrix of a, b and c in M = a k^b Linf^c"
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}.") from error
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
        raise InputError(f"{what}.")
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise InputError(f"{what}, but it is not symmetric, or not positive definite.")
    return matrix


def draw_coefficients(covariance: Array, n: int, rng: np.random.Generator) -> Array:
    """Rows of (a, b, c). The normal distribution is for (log a, b, c), so that M stays positive.

    Its covariance follows from that of (a, b, c) by the delta method.
    """
    a, b, c = GROWTH_COEFFICIENTS
    gradient = np.array([1 / a, 1, 1])
    drawn = rng.multivariate_normal([np.log(a), b, c], covariance * np.outer(gradient, gradient), n)
    return np.column_stack([np.exp(drawn[:, 0]), drawn[:, 1:]])


def from_growth(Linf_cm: Array, k: Array, coefficients: Array) -> Array:
    """M = a k^b Linf^c."""
    a, b, c = coefficients.T
    return a * k**b * Linf_cm**c


def lorenzen(ages: Array, reference_age: float, Linf: Array, k: Array, t0: Array) -> Array:
    """M at age relative to M at the reference age, as Stock Synthesis has it; (draw, age).

    Mortality is inversely proportional to length. Over a year of growth from length L it adds
    up to a multiple of log(1 + Linf (exp(k) - 1) / L), where L is the length at mid-year.
    """
    Linf, k, t0 = Linf[:, None], k[:, None], t0[:, None]
    length = length_at(np.append(ages, reference_age) + 0.5, Linf, k, t0)
    if impossible := (length <= 0).any(axis=1).sum():
        raise InputError(
            f"In {impossible:,} of the {len(length):,} draws of growth, fish have no length at "
            f"age {ages[0] + 0.5:g}, so Lorenzen's M is undefined. Set amin to "
            f"{np.floor(t0.max() + 0.5):g}, give t0 a tighter prior, or switch lorenzen off."
        )
    pattern = np.log1p(Linf * np.expm1(k) / length)
    return pattern[:, :-1] / pattern[:, -1:]


# The coefficients of M from growth, with their uncertainty, from a table of species.
#
# Source: Ducharme-Barth and Vincent, section 1.3. They draw from a model of the residuals. Here
# whole species are resampled, which needs no such model although the scatter grows with M.


#: The headings of each column, without case.
_HEADINGS = {"M": ("m",), "k": ("k",), "Linf": ("linf", "loo", "l_inf")}
MIN_SPECIES = 10
#: No fish is this long in cm.
_LONGEST = 2500


@checks.suggests_arguments
def bootstrap_mortality(
    species: pd.DataFrame | PathLike, n: int = 1000, seed: int = 123
) -> pd.DataFrame:
    """Bootstrap draws of a, b and c in M = a k^b Linf^c, each fitted by least squares on M.

    Whole species are resampled, so nothing is assumed about their scatter. The bootstrap of
    Ducharme-Barth and Vincent is parametric.

    Args:
        species: A table or its path, such as that of Then et al. (2015). It needs ten species or
            more, with the columns M, k and Linf (in cm). A row with a blank among those is left
            out, with a warning.
        n: The number of resamples.
        seed: The seed of the resampling.

    Returns:
        The columns a, b and c, with a row for each resample.
    """
    n = checks.integer("n, the number of resamples,", n, at_least=2, at_most=100_000)
    rng = np.random.default_rng(checks.integer("seed", seed, at_least=0))
    M, k, Linf = _measurements(species).to_numpy().T
    X = np.column_stack([np.ones(len(M)), np.log(k), np.log(Linf)])
    if np.linalg.matrix_rank(X) < 3:
        raise InputError("The species' k and Linf must both vary, and not in step.")
    whole = _fitted(X, M, np.linalg.lstsq(X, np.log(M))[0])
    resamples = (rng.integers(len(M), size=len(M)) for _ in range(n))
    draws = pd.DataFrame([_fitted(X[i], M[i], whole) for i in resamples], columns=list("abc"))
    return draws.assign(a=np.exp(draws["a"]))


def _fitted(X: Array, M: Array, start: Array) -> Array:
    """The (log a, b, c) that minimise the sum of (M - exp(X coefficients))^2."""
    from scipy.optimize import leastsq  # slow to import

    with np.errstate(over="ignore"):
        found, *_, status = leastsq(
            lambda x: np.exp(X @ x) - M,
            start,
            Dfun=lambda x: np.exp(X @ x)[:, None] * X,
            full_output=True,
            maxfev=5000,
        )
    if status not in (1, 2, 3, 4):
        raise InputError("M cannot be fitted to these species. Check for outliers, or add more.")
    return found


def _measurements(species: pd.DataFrame | PathLike) -> pd.DataFrame:
    if not isinstance(species, pd.DataFrame | str | os.PathLike):
        raise InputError(f"The species must be a table or its path, not {type(species).__name__}.")
    table = species if isinstance(species, pd.DataFrame) else read_table(species, by_year=False)
    place = table.attrs.get("source", "the table of species")
    given = table[[_column(table, name, place) for name in _HEADINGS]]
    numbers = given.apply(pd.to_numeric, errors="coerce").astype(float)
    possible = (numbers > 0) & (numbers < [np.inf, np.inf, _LONGEST])
    for row, column in np.argwhere((given.notna() & ~possible).to_numpy())[:1]:
        raise InputError(
            f"In {place}, {given.columns[column]} is '{given.iat[row, column]}' in data row "
            f"{row + 1}. M and k must be above 0, per year, and Linf must be a length in cm."
        )
    usable = numbers.dropna()
    if len(usable) < MIN_SPECIES:
        raise InputError(f"{place} has {len(usable)} complete rows. It needs {MIN_SPECIES}.")
    if left_out := len(numbers) - len(usable):
        warn(f"In {place}, {left_out} rows lack M, k or Linf, and are left out.")
    return usable


def _column(table: pd.DataFrame, name: str, place: str) -> Hashable:
    found = [x for x in table.columns if str(x).strip().casefold() in _HEADINGS[name]]
    if len(found) != 1:
        listed = ", ".join(map(str, table.columns))
        raise InputError(f"{place} needs exactly one column named {name}. It has {listed}.")
    return found[0]


# What samples of fish cannot tell: the ages to model, natural mortality and steepness.


#: The shapes of the beta in h = 0.2 + 0.8 Beta (Ducharme-Barth and Vincent, Eqs. 12 and 13).
SWORDFISH_STEEPNESS = (12.878788, 2.484848)

MAX_DRAWS = 100_000


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The arguments of ``biology_draws``, checked without needing a fit."""

    amax: int
    amin: int = 0
    plus_group: bool = False
    nsexes: int = 1
    M: str | float = "growth"
    length_unit: str | None = None
    M_cov: ArrayLike | None = None
    M_species: pd.DataFrame | PathLike | None = None
    M_cv: float | None = None
    longevity: float | None = None
    lorenzen: bool = True
    M_age: float | None = None
    h: float | None = None
    h_beta: str | Sequence[float] | None = None
    max_length: float | None = None
    n: int = 4000
    seed: int = 123

    def __post_init__(self) -> None:
        amin = checks.integer("amin", self.amin, at_least=0)
        vars(self).update(
            amin=amin,
            amax=checks.integer("amax", self.amax, at_least=amin + MIN_AGES - 1, at_most=MAX_AGE),
            nsexes=checks.integer("nsexes", self.nsexes, at_least=1, at_most=2),
            n=checks.integer("n, the number of draws,", self.n, at_least=2, at_most=MAX_DRAWS),
            seed=checks.integer("seed", self.seed, at_least=0),
        )
        for name in ("plus_group", "lorenzen"):
            checks.flag(name, getattr(self, name))
        limits = {"M_cv": {"at_least": 0}, "M_age": {"at_least": amin}}
        for name in ("M_cv", "M_age", "longevity", "max_length"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), **limits.get(name, {"above": 0}))
        self._check_mortality()
        self._check_steepness()

    @property
    def ages(self) -> Array:
        return np.arange(self.amin, self.amax + 1.0)

    def steepness(self, rng: np.random.Generator) -> Array:
        """h = 0.2 + 0.8 x, where x is beta; or the fixed h."""
        if self.h is not None:
            return np.full(self.n, float(self.h))
        alpha, beta = map(float, self.h_beta or SWORDFISH_STEEPNESS)
        return 0.2 + 0.8 * rng.beta(alpha, beta, self.n)

    def reference_M(
        self, Linf: Array, k: Array, rng: np.random.Generator, stated: str = ""
    ) -> Array:
        """M at the reference age, by (sex, draw). The sexes share coefficients and errors.

        ``stated`` is the unit of length that the samples state, if they do.
        """
        unit = self.length_unit or stated
        if stated and unit != stated:
            raise InputError(
                f"length_unit is {unit!r}, but the samples state their lengths, and the curves "
                f"were fitted in {stated}. Leave length_unit out, and give every other length, "
                f"such as those of selectivity, in {stated}."
            )
        error = rng.lognormal(0, log_sd(self.M_cv or 0), self.n)
        if self.M == "growth":
            if not unit:
                raise InputError(
                    "M from growth depends on the unit of length. Give length_unit: "
                    f"{', '.join(map(repr, SIZES['length']))}."
                )
            in_cm = Linf * SIZES["length"][unit]
            return from_growth(in_cm, k, self._coefficients(rng)) * error
        by_longevity = LONGEVITY_COEFFICIENT / (self.longevity or self.amax)
        M = by_longevity if isinstance(self.M, str) else self.M
        return np.broadcast_to(M * error, k.shape)

    def _coefficients(self, rng: np.random.Generator) -> Array:
        if self._resampled is not None:
            return rng.choice(self._resampled, self.n)
        covariance = np.zeros((3, 3)) if self.M_cov is None else np.asarray(self.M_cov)
        return draw_coefficients(covariance, self.n, rng)

    @cached_property
    def _resampled(self) -> Array | None:
        if self.M_species is None:
            return None
        return bootstrap_mortality(self.M_species, seed=self.seed).to_numpy()

    def announce(self) -> None:
        """Warn of what the user left to a default that may not suit the stock."""
        if self.M_cov is None and self.M_cv is None and self.M_species is None:
            source = "the uncertainty of growth alone" if self.M == "growth" else "no uncertainty"
            warn(
                f"M carries {source}, which understates it. Give M_cv"
                f"{', M_cov or M_species' if self.M == 'growth' else ''}; "
                "M_cv = 0 confirms this choice."
            )
        if self.h is None and self.h_beta is None:
            warn("Steepness has the swordfish's distribution, with median 0.88. Give h or h_beta.")

    def _check_mortality(self) -> None:
        if isinstance(self.M, str):
            checks.choice("M", self.M, ("growth", "longevity"))
        else:
            checks.number("M", self.M, above=0)
        if self.length_unit is not None:
            checks.choice("length_unit", self.length_unit, SIZES["length"])
        methods = {"M_cov": "growth", "M_species": "growth", "longevity": "longevity"}
        for name, method in methods.items():
            if getattr(self, name) is not None and method != self.M:
                raise InputError(f'{name} applies only with M = "{method}". Leave it out.')
        if self.M_age is not None and not self.lorenzen:
            raise InputError("M_age applies only with lorenzen. Leave it out.")
        if self.M_cov is not None and self.M_species is not None:
            raise InputError("M_cov and M_species both set the coefficients. Keep one.")
        self._resampled  # noqa: B018 (a fault in the table is then found before any sampling)
        if self.M_cov is not None:
            vars(self)["M_cov"] = checked_covariance(self.M_cov)

    def _check_steepness(self) -> None:
        if self.h is not None and self.h_beta is not None:
            raise InputError("Give h for a fixed steepness or h_beta for a drawn one, not both.")
        if self.h is not None:
            checks.number("Steepness h", self.h, above=0.2, at_most=1)
        if isinstance(self.h_beta, str):
            checks.choice("h_beta", self.h_beta, ["swordfish"])
            vars(self)["h_beta"] = SWORDFISH_STEEPNESS
        elif self.h_beta is not None:
            vars(self)["h_beta"] = checks.pair("h_beta", self.h_beta, "(alpha, beta)", above=0)
