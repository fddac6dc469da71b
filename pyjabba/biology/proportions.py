"""Maturity and sex ratio at length (Ducharme-Barth and Vincent, section 1.2.2)."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from jags_models import biology as text
from pyjabba.arrays import Array, Real
from pyjabba.biology.model import CurveModel, Values
from pyjabba.biology.priors import CurvePrior
from pyjabba.errors import InputError, warn

#: The paper's priors on lengths and slopes are for a fish of about this length.
_SWORDFISH_LENGTH = 150


class Proportion(CurveModel):
    """A curve fitted to fish that each count as 1 or 0."""

    x = "length"

    def statistics(self) -> dict[str, Real]:
        rows = self.parts[""]
        if rows[self.y].nunique() < 2:
            raise InputError(
                f"All {len(rows):,} usable fish in {self.fish.source} have the same {self.y}, so "
                f"{self.title} cannot be estimated. Check the samples and their codes."
            )
        groups = self.grouped(rows)
        return {
            "x": groups["x"].to_numpy(),
            "n": groups["n"].to_numpy(),
            "successes": np.rint(groups["n"] * groups["mean"]).to_numpy(),
            "n.groups": len(groups),
            "one": 1,
        }

    def observed(self, values: Values, x: Array) -> Array:
        """The chance that a fish is recorded as 1."""
        return self.curve(values, x)

    def log_likelihood(self, values: Values) -> float:
        chance = np.clip(self.observed(values, self.data["x"]), 1e-12, 1 - 1e-12)
        ones, zeros = self.data["successes"], self.data["n"] - self.data["successes"]
        return float(ones @ np.log(chance) + zeros @ np.log1p(-chance))


class Maturity(Proportion):
    """Females mature along 1 / (1 + exp(-slope (length - L50))), and are sometimes misread.

    A mature fish is read as mature with probability ``sensitivity``, and an immature one as
    immature with probability ``specificity``. The paper's phi is -slope.
    """

    name = title = y = "maturity"
    likelihood = text.MATURITY

    def split(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        if "sex" not in rows:
            warn(f"{self.fish.source} has no sex column, so its maturity is taken as the females'.")
            return {"": rows}
        return {"": rows[rows["sex"] == 1]}

    def statistics(self) -> dict[str, Real]:
        data = super().statistics()
        immature, mature = self.parts[""].groupby("maturity")["length"].mean()
        if mature <= immature:
            raise InputError(
                f"In {self.fish.source}, the mature females average no longer ({mature:.4g}) "
                f"than the immature ones ({immature:.4g}). Check the codes for maturity."
            )
        return data

    def default_priors(self) -> dict[str, CurvePrior]:
        length = float(self.parts[""]["length"].median())
        return {
            "L50": CurvePrior("normal", length, length),
            # One sd puts L95 6% above L50. Most of the paper's prior is on knife edges.
            "slope": CurvePrior("positive normal", 0, 50 / length),
            "sensitivity": CurvePrior("logitnormal", 0.9, 1.5),
            "specificity": CurvePrior("logitnormal", 0.9, 1.5),
        }

    def derived(self, values: Values) -> dict[str, Array]:
        return {"L95": values["L50"] + np.log(19) / values["slope"]}

    def curve(self, values: Values, x: Array, suffix: str = "") -> Array:
        return expit(values["slope"] * (x - values["L50"]))

    def observed(self, values: Values, x: Array) -> Array:
        mature = self.curve(values, x)
        return values["sensitivity"] * mature + (1 - values["specificity"]) * (1 - mature)

    def allows(self, values: Values) -> bool:
        return bool(values["sensitivity"] + values["specificity"] > 1)


class SexRatio(Proportion):
    """The females' share is omega + (lambda - omega) / (1 + exp(-kappa (length - delta)))^nu.

    kappa and nu are positive, so that omega is the share among small fish, and lambda among large.
    """

    name, title, y = "sex_ratio", "sex ratio", "sex"
    likelihood = text.SEX_RATIO

    def split(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {"": rows}

    def default_priors(self) -> dict[str, CurvePrior]:
        length = float(self.parts[""]["length"].median())
        return {
            "omega": CurvePrior("logitnormal", 0.5, 0.05),
            "lambda": CurvePrior("logitnormal", 0.5, 2),
            "kappa": CurvePrior("positive normal", 0, 0.1 * _SWORDFISH_LENGTH / length),
            "delta": CurvePrior("normal", length, length),
            "nu": CurvePrior("positive normal", 0, 1),
        }

    def shifts(self, values: Values) -> dict[str, Real]:
        halving = np.log(2) / values["nu"]
        return {"delta": (halving + np.log(-np.expm1(-halving))) / values["kappa"]}

    def curve(self, values: Values, x: Array, suffix: str = "") -> Array:
        rise = np.exp(values["nu"] * log_expit(values["kappa"] * (x - values["delta"])))
        return values["omega"] + (values["lambda"] - values["omega"]) * rise
