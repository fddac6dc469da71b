"""The joint distribution of a Stock Synthesis run's status, year by year."""

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.ensembles.lognormal import ROUNDING, Lognormal, correlation_of, matched
from pyjabba.errors import InputError, MissingResultError, warn
from pyjabba.ss3.run import SS3Run
from pyjabba.ss3.status import Powers, b_powers, f_powers


def ss3_lognormals(run: SS3Run, year: int | None) -> dict[int, Lognormal]:
    """For each year up to ``year``, SSB/SSBmsy, F/Fmsy and SSB over the virgin SSB."""
    first, last = int(run.years[0]), int(run.years[-1])
    last = checks.integer("year", last if year is None else year, at_least=first, at_most=last)
    run.covariance([])  # which explains a run that lacks a Hessian or its covar.sso
    points = run.reference_points["Value"]
    means = run.status.loc[:last, ["BtoBmsy", "FtoFmsy"]]
    means["BtoB0"] = means["BtoBmsy"] * points["SSBmsy"] / points["SSB0"]
    relative = _relative_covariances(run, means)
    if np.isnan(relative[last]).any() or means.loc[last].isna().any():
        raise MissingResultError(
            f"The run {run.name} does not report the covariance of B/Bmsy and F/Fmsy in {last}. "
            "Widen the years of its sd report in starter.ss, or choose an earlier year."
        )
    if (meaning := run.basis["MSY"]).startswith("not the peak"):  # status warns of a proxy
        warn(f"In the run {run.name}, MSY is {meaning}. Its status is relative to that.")
    years = means.dropna().index.tolist()
    if unknown := [year for year in years if np.isnan(relative[year]).any()]:
        warn(
            f"The run {run.name} reports no uncertainty for a ratio in {len(unknown)} of its "
            f"years, from {unknown[0]} to {unknown[-1]}. There, its draws equal its estimate."
        )
    return {year: _lognormal(means.loc[year].to_numpy(), relative[year]) for year in years}


def _relative_covariances(run: SS3Run, means: pd.DataFrame) -> dict[int, Array]:
    """By year, the covariance of the three ratios, each divided by its estimate.

    A ratio is a product of powers p of reported quantities x, so by the delta method this is
    p C p', where C is the covariance of x / estimate. It is NaN where the run lacks what it needs.
    """
    table, estimates = run.output.table("CoVar"), run.output.quantities["Value"]
    reported = set(table.loc[table["label.j"] == "_", "label.i"]) & set(estimates.index)
    unknown = run.output.quantities["StdDev"].filter(regex=r"^(SSB|F|Bratio)_\d+$").isna()
    reported -= set(unknown.index[unknown])  # unlike a reference point, these are never fixed
    virgin = run.reference_points.at["SSB0", "Label"]
    if not {virgin, f"SSB_{means.index[-1]}"} <= reported:
        warn(f"The run {run.name} has no covariance for {virgin}, so SSBmsy/SSB0 is held fixed.")
        virgin = None
    ratios = {year: _ratios(run, year, F, virgin) for year, F in means["FtoFmsy"].items()}
    needed = pd.Index(sorted({x for three in ratios.values() for ratio in three for x in ratio}))
    covariance = run.covariance([x for x in needed if x in reported])
    scale = estimates[covariance.index].where(lambda x: x > 0).to_numpy()
    known = (covariance / np.outer(scale, scale)).reindex(index=needed, columns=needed).to_numpy()

    def entry(a: Powers, b: Powers) -> float:
        block = known[np.ix_(needed.get_indexer(list(a)), needed.get_indexer(list(b)))]
        return float(np.array(list(a.values())) @ block @ np.array(list(b.values())))

    for year, three in ratios.items():
        used = needed.get_indexer(list({x for ratio in three for x in ratio}))
        _require_positive_definite(known[np.ix_(used, used)], run, year)
    return {y: np.array([[entry(a, b) for a in x] for b in x]) for y, x in ratios.items()}


def _ratios(run: SS3Run, year: int, F: float, virgin: str | None) -> list[Powers]:
    stock = b_powers(run.output, year)
    harvest = {} if F == 0 else f_powers(run.output, year)  # without catch, F is exactly 0
    return [stock, harvest, stock if virgin is None else {f"SSB_{year}": 1, virgin: -1}]


def _require_positive_definite(covariance: Array, run: SS3Run, year: int) -> None:
    if np.isfinite(covariance).all() and (
        np.linalg.eigvalsh(correlation_of(covariance))[0] < -ROUNDING
    ):
        raise InputError(
            f"In the run {run.name}, the covariance behind the status in {year} is not positive "
            "definite. Check that the run converged, and that its covar.sso is complete."
        )


def _lognormal(mean: Array, relative: Array) -> Lognormal:
    # A ratio of nearly equal quantities, such as the first year's depletion, has a variance that
    # is all rounding error, and may be below 0.
    variances, axes = np.linalg.eigh(np.nan_to_num(relative))
    varies = np.diag(relative) > 0
    covariance = (axes * np.maximum(variances, 0) @ axes.T) * np.outer(varies, varies)
    return matched(mean, mean * np.sqrt(np.diag(covariance)), correlation_of(covariance))
