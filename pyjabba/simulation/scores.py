"""How estimates compare with the truth: relative errors, and the coverage of intervals.

Source: Winker et al. (2020), "JABBA-Select", section 2.4.4.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.batch.outcomes import Fits
from pyjabba.errors import MissingResultError
from pyjabba.printing import printable
from pyjabba.simulation.estimators import LEVELS, QUANTILES
from pyjabba.simulation.replicates import Replicates

CONVERGED, NOT_CONVERGED, FAILED = STATUSES = ("converged", "not converged", "failed")


@dataclass(frozen=True, eq=False, repr=False)
class SimulationTest:
    """The result of ``simulation_test``.

    Attributes:
        replicates: The simulated data and their ``truth``.
        estimates: A row for each estimator, replicate, quantity and year: the ``true`` value, the
            ``estimate``, its 50%, 80% and 95% intervals, its relative ``error``, and whether the
            fit ``converged``.
        log: A row for each estimator and replicate: its ``status`` ("converged", "not
            converged" or "failed"), whether it was ``resumed``, and what ``fit_many`` logs.
    """

    replicates: Replicates
    estimates: pd.DataFrame
    log: pd.DataFrame

    @property
    def convergence(self) -> pd.DataFrame:
        """For each estimator, how many fits converged, did not converge, and failed."""
        counts = {status: self.log["status"] == status for status in STATUSES}
        return pd.DataFrame(counts).groupby("estimator", sort=False).sum()

    def in_year(self, year: int | None = None, fits: str = "converged") -> pd.DataFrame:
        """The rows of ``estimates`` for one year, by default the last. See ``summary``."""
        first, last = self.replicates.years[[0, -1]]
        year = checks.integer("year", last if year is None else year, at_least=first, at_most=last)
        rows = self._counted(fits)
        return rows[rows["year"] == year]

    def summary(self, year: int | None = None, fits: str = "converged") -> pd.DataFrame:
        """Accuracy, bias and coverage, for each quantity and estimator.

        The relative error is (estimate - true) / true. ``MARE`` is the median of its size, and
        ``MRE`` its median. ``cover95`` is the share p of the ``n`` replicates whose 95% interval
        holds the truth, and ``se95`` is its binomial error, sqrt(p (1 - p) / n).

        Args:
            year: By default, the last.
            fits: Which fits count: those that "converged"; "common", those of the replicates in
                which every estimator converged; or "all" that did not fail.
        """
        return _scores(self.in_year(year, fits), ["quantity", "estimator"])

    def by_year(self, fits: str = "converged") -> pd.DataFrame:
        """``summary`` for every year."""
        return _scores(self._counted(fits), ["quantity", "estimator", "year"])

    def _counted(self, fits: str) -> pd.DataFrame:
        rows = self.estimates
        if checks.choice("fits", fits, (CONVERGED, "common", "all")) == "common":
            everywhere = (self.log["status"] == CONVERGED).groupby("replicate").all()
            return rows[rows["replicate"].map(everywhere)]
        return rows[rows["converged"]] if fits == CONVERGED else rows

    def __repr__(self) -> str:
        table = self.summary()
        shown = table[["n"]].join(table[["MARE", "MRE"]].map("{:.3f}".format))
        for level in LEVELS:
            pairs = zip(table[f"cover{level}"], table[f"se{level}"], strict=True)
            shown[f"{level}% cover"] = [f"{share:.2f} ± {error:.2f}" for share, error in pairs]
        scores = shown.to_string() if len(shown) else "No fit converged."
        return printable(
            f"Simulation test of {len(self.replicates)} replicates, scored in the last year "
            f"({self.replicates.years[-1]})\n\n{scores}\n\n{self.convergence.to_string()}"
        )


def scored(replicates: Replicates, fits: Fits, quantities: Sequence[str]) -> SimulationTest:
    """Join what ``estimators.estimate`` kept of each fit to the truth."""
    log = fits.log
    if not fits:
        raise MissingResultError(f"Every fit failed. The first: {log['error'].iloc[0]}")
    log["resumed"] = log["status"] == "resumed"
    log["status"] = [_status(fits.get(name)) for name in log.index]
    log.index = pd.MultiIndex.from_tuples(log.index, names=["estimator", "replicate"])
    rows = pd.concat([_rows(name, i, kept, quantities) for (name, i), kept in fits.items()])
    truth = replicates.truth[list(quantities)].melt(
        var_name="quantity", value_name="true", ignore_index=False
    )
    rows = rows.merge(truth.reset_index(), on=["replicate", "quantity", "year"])
    rows["error"] = rows["estimate"] / rows["true"].where(rows["true"] > 0) - 1
    rows["estimator"] = pd.Categorical(rows["estimator"], log.index.unique("estimator"))
    rows["quantity"] = pd.Categorical(rows["quantity"], quantities)
    columns = ["estimator", "replicate", "quantity", "year", "converged", "true", "error"]
    return SimulationTest(replicates, rows[[*columns, *QUANTILES]], log.drop(columns="path"))


def _status(kept: dict[str, Any] | None) -> str:
    if kept is None:
        return FAILED
    return CONVERGED if kept["converged"] else NOT_CONVERGED


def _rows(
    estimator: str, replicate: int, kept: dict[str, Any], quantities: Sequence[str]
) -> pd.DataFrame:
    names, years = [name for name in quantities if name in kept["quantiles"]], kept["years"]
    values = np.reshape([kept["quantiles"][name].T for name in names], (-1, len(QUANTILES)))
    labels = {"estimator": estimator, "replicate": replicate, "converged": kept["converged"]}
    labels |= {"quantity": np.repeat(names, len(years)), "year": np.tile(years, len(names))}
    return pd.DataFrame(labels | dict(zip(QUANTILES, values.T, strict=True)))


def _scores(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    rows = rows.dropna(subset="error")  # a true value of 0, as F has in a closure, gives none
    inside = {
        f"cover{level}": rows["true"].between(rows[f"lower{level}"], rows[f"upper{level}"])
        for level in LEVELS
    }
    groups = rows.assign(size=rows["error"].abs(), **inside).groupby(by, observed=True)
    table = groups.agg(n=("error", "size"), MARE=("size", "median"), MRE=("error", "median"))
    for level in LEVELS:
        share = table[f"cover{level}"] = groups[f"cover{level}"].mean()
        table[f"se{level}"] = np.sqrt(share * (1 - share) / table["n"])
    return table
