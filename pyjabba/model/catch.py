"""The catch, which is known, or lognormal about what was reported."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array, Real
from pyjabba.model.nodes import Rule, Shapes
from pyjabba.model.part import Frozen, Part


def true_catch(reported: Real, sd: Real, error: Real) -> Array:
    """C = reported * exp(sd * error), where the error is standard normal. A catch of 0 stays 0."""
    return reported * np.exp(sd * error)


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchError(Frozen):
    #: The log sd of each year's catch.
    sd: Array
    #: Whether the true catch is never below the reported one, which makes the error half-normal.
    under_reported: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Catch(Part):
    """Its node estC is the true catch, and H is the harvest rate C / B."""

    #: The total of all fleets, by year.
    reported: Array
    error: CatchError | None = None

    @property
    def sampled(self) -> Shapes:
        return {} if self.error is None else {"estC": self.reported.shape}

    @property
    def rules(self) -> dict[str, Rule]:
        N = len(self.reported)
        rules: dict[str, Rule] = {"H": lambda n: n["estC"] / n["SB"][:, :N]}
        if self.error is None:
            rules["estC"] = lambda n: np.broadcast_to(self.reported, (len(n["K"]), N))
        return rules


def checked_catch(
    table: pd.DataFrame,
    add_catch_CV: bool = False,
    catch_cv: float | pd.DataFrame = 0.0,
    catch_error: str = "random",
) -> Catch:
    """From a table with a column for each fleet, and a CV for all years or a table of them."""
    reported = table.iloc[:, 1:].to_numpy(dtype=float).sum(axis=1)
    if not add_catch_CV:
        return Catch(reported=reported)
    under = checks.choice("catch_error", catch_error, ("random", "under")) == "under"
    cv = catch_cv.iloc[:, 1] if isinstance(catch_cv, pd.DataFrame) else catch_cv
    sd = np.full(len(reported), cv, dtype=float)
    return Catch(reported=reported, error=CatchError(sd=sd, under_reported=under))
