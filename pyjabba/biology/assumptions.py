"""What samples of fish cannot tell: the ages to model, natural mortality and steepness."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.biology import mortality
from pyjabba.errors import InputError, warn
from pyjabba.life.expand import MAX_AGE, MIN_AGES
from pyjabba.priors.distributions import log_sd

#: The shapes of the beta in h = 0.2 + 0.8 Beta (Ducharme-Barth and Vincent, Eqs. 12 and 13).
SWORDFISH_STEEPNESS = (12.878788, 2.484848)

MAX_DRAWS = 100_000


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The arguments of ``biology_draws``, checked without needing a fit."""

    amax: Any
    amin: int = 0
    plus_group: bool = False
    nsexes: int = 1
    M: Any = "growth"
    length_unit: str | None = None
    M_cov: Any = None
    M_cv: float | None = None
    longevity: float | None = None
    lorenzen: bool = True
    M_age: float | None = None
    h: float | None = None
    h_beta: Any = None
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
        alpha, beta = self.h_beta or SWORDFISH_STEEPNESS
        return 0.2 + 0.8 * rng.beta(alpha, beta, self.n)

    def reference_M(self, Linf: Array, k: Array, rng: np.random.Generator) -> Array:
        """M at the reference age, by (sex, draw). The sexes share coefficients and errors."""
        error = rng.lognormal(0, log_sd(self.M_cv or 0), self.n)
        if self.M == "growth":
            covariance = np.zeros((3, 3)) if self.M_cov is None else self.M_cov
            coefficients = mortality.draw_coefficients(covariance, self.n, rng)
            in_cm = Linf * mortality.CENTIMETRES[str(self.length_unit)]
            return mortality.from_growth(in_cm, k, coefficients) * error
        by_longevity = mortality.LONGEVITY_COEFFICIENT / (self.longevity or self.amax)
        return np.broadcast_to((by_longevity if self.M == "longevity" else self.M) * error, k.shape)

    def announce(self) -> None:
        """Warn of what the user left to a default that may not suit the stock."""
        if self.M_cov is None and self.M_cv is None:
            source = "the uncertainty of growth alone" if self.M == "growth" else "no uncertainty"
            warn(
                f"M carries {source}, which understates it. Give M_cv"
                f"{' or M_cov' if self.M == 'growth' else ''}; M_cv = 0 confirms this choice."
            )
        if self.h is None and self.h_beta is None:
            warn("Steepness has the swordfish's distribution, with median 0.88. Give h or h_beta.")

    def _check_mortality(self) -> None:
        if isinstance(self.M, str):
            checks.choice("M", self.M, ("growth", "longevity"))
        else:
            checks.number("M", self.M, above=0)
        if self.length_unit is not None:
            checks.choice("length_unit", self.length_unit, mortality.CENTIMETRES)
        elif self.M == "growth":
            raise InputError(
                "M from growth depends on the unit of length. Give length_unit: "
                f"{', '.join(map(repr, mortality.CENTIMETRES))}."
            )
        for name, method in {"M_cov": "growth", "longevity": "longevity"}.items():
            if getattr(self, name) is not None and method != self.M:
                raise InputError(f'{name} applies only with M = "{method}". Leave it out.')
        if self.M_age is not None and not self.lorenzen:
            raise InputError("M_age applies only with lorenzen. Leave it out.")
        if self.M_cov is not None:
            vars(self)["M_cov"] = mortality.checked_covariance(self.M_cov)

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
