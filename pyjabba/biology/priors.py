"""Priors for the biological models: their families, the swordfish preset and the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from pyjabba import checks
from pyjabba.arrays import Array, Real
from pyjabba.errors import InputError
from pyjabba.life.varying import SEXES

#: (centre, sd) for each parameter of each model. The swordfish's are from section 1.2 of
#: Ducharme-Barth and Vincent's appendix, for lengths in cm and weights in kg.
PRESETS: dict[str, dict[str, dict[str, tuple[float, float]]]] = {
    "swordfish": {
        "length_weight": {"alpha": (1e-5, 0.5), "bW": (3, 0.5), "sigma": (0.5, 0.5)},
        "maturity": {
            "L50": (180, 180),
            "slope": (0, 5),
            "sensitivity": (0.5, 1),
            "specificity": (0.5, 1),
        },
        "sex_ratio": {
            "omega": (0.5, 0.05),
            "lambda": (float(expit(1)), 1),
            "kappa": (0, 0.1),
            "delta": (150, 150),
            "nu": (0, 1),
        },
        "growth": {
            **{"Linf_f": (276, 0.5), "k_f": (0.16, 0.5), "t0_f": (-2.13, 5)},
            **{"Linf_m": (212, 0.5), "k_m": (0.24, 0.5), "t0_m": (-2.10, 5)},
            "sigma": (26, 0.5),
        },
    }
}

_CENTRE_LIMITS: dict[str, dict[str, float]] = {
    "normal": {},
    "positive normal": {"at_least": 0},
    "lognormal": {"above": 0},
    "logitnormal": {"above": 0, "below": 1},
}


@dataclass(frozen=True)
class CurvePrior:
    """A normal prior on a parameter, on its log or on its logit; or one that is cut off at 0.

    ``centre`` is in the parameter's own units, and ``sd`` on the scale on which it is normal.
    The sampler works with u, the parameter on a scale without bounds.
    """

    family: str
    centre: float
    sd: float

    @property
    def mean(self) -> float:
        """The mean of the normal distribution."""
        return self.centre if self.family == "positive normal" else self.unbounded(self.centre)

    @property
    def start(self) -> float:
        """A typical value of u."""
        if self.family == "positive normal":
            return self.unbounded(self.centre or self.sd / 4)
        return self.mean

    @property
    def width(self) -> float:
        """Roughly, the sd of u."""
        return 1.0 if self.family == "positive normal" else self.sd

    def unbounded(self, value: float) -> float:
        """u for a value of the parameter."""
        if self.family == "normal":
            return value
        return float(logit(value) if self.family == "logitnormal" else np.log(value))

    def value(self, u: Array) -> Array:
        """The parameter at ``u``."""
        if self.family == "normal":
            return u
        return expit(u) if self.family == "logitnormal" else np.exp(u)

    def distance(self, u: Real) -> Real:
        """How many sds ``u`` lies from the centre."""
        return ((np.exp(u) if self.family == "positive normal" else u) - self.mean) / self.sd

    def log_density(self, u: Real) -> Real:
        """The log density of ``u``, up to a constant."""
        return -(self.distance(u) ** 2) / 2 + (u if self.family == "positive normal" else 0)


def chosen_priors(
    model: str, defaults: dict[str, CurvePrior], preset: str | None, given: object
) -> dict[str, CurvePrior]:
    """The defaults, overruled by a preset and then by the user. "k" stands for k_f and k_m."""
    if not isinstance(given, Mapping):
        raise InputError(f"The priors for {model} must map parameters to (centre, sd): {given!r}.")
    known = dict.fromkeys([*map(without_sex, defaults), *defaults])
    checks.known_names(given, known, f"parameter in the priors for {model}")
    priors = dict(defaults)
    for source in (PRESETS[preset][model] if preset else {}, given):
        for name, prior in priors.items():
            pair = source.get(name, source.get(without_sex(name)))
            if pair is not None:
                priors[name] = _changed(prior, pair, f"prior for {name} in {model}")
            elif preset and source is not given:
                raise InputError(
                    f"The {preset} priors for {model} are by sex, but the samples do not have "
                    "both sexes. Leave the preset out."
                )
    return priors


def without_sex(name: str) -> str:
    """The name of a parameter without its "_f" or "_m"."""
    return name[:-2] if name.endswith(SEXES) else name


def _changed(prior: CurvePrior, pair: object, what: str) -> CurvePrior:
    centre, sd = checks.pair(f"The {what}", pair, "(centre, sd)")
    return replace(
        prior,
        centre=checks.number(f"The centre of the {what}", centre, **_CENTRE_LIMITS[prior.family]),
        sd=checks.number(f"The sd of the {what}", sd, above=0),
    )
