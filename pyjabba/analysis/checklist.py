"""The checklist of a fit: ICES's seven points, then its fit and its prediction skill.

The points are those of SPiCT's guidelines (Mildenberger et al., "Guidelines for the stochastic
production model in continuous time"). Convergence, fit, retrospective consistency and prediction
skill are the four criteria of Carvalho et al. (2021), Fisheries Research 240: 105959.
"""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba import engines
from pyjabba.analysis.residuals import (
    CLEAR,
    LEVEL,
    SLIGHT,
    jbrunstest,
    p_value,
    ppc_table,
    process_runstest,
    rmse_table,
)
from pyjabba.analysis.retrospective import prediction_skill, rho_table
from pyjabba.analysis.subjects import Hindcast, fits_by_peel, require_fit
from pyjabba.base import InputError, MissingResultError, SamplerError, checks, printable
from pyjabba.contract import Terms, Words, labelled_draws, public
from pyjabba.engines import ESS_GOAL, ESS_WARNING, RHAT_GOAL, RHAT_WARNING, LaplaceRecord
from pyjabba.results import JabbaFit, parameter_table, stationarity_by_chain

_RMSE_GOAL, _PPC_TAIL = 30, 0.025

#: For a long-lived stock; Hurtado-Ferro et al. (2015), ICES J. Mar. Sci. 72: 99-110.
_RHO_RANGE = (-0.15, 0.20)

_LONGER = (
    'Raise ni, or use engine="nuts" if you have not. If that does not help, look for two modes in '
    "the traces."
)
NO_HINDCAST = "Pass hindcast=hindcast_jabba(fit.input, fit)."

_CURVE, _WIDEST = (0.1, 0.9), 10
#: A process or observation sd above these explains nothing.
_LARGEST_PROCESS_SD, _LARGEST_OBSERVATION_SD = 0.3, 1.0
#: Two runs agree within this relative change. One lower by this much log density has no weight.
_SAME, _NO_WEIGHT = 0.02, 10
#: Beyond this many observations, the checks that refit the model would take minutes.
_MOST_OBSERVATIONS = 1500

_STATUS = {"B/Bmsy": "BBmsy", "F/Fmsy": "FFmsy"}
#: The advice for a model that has none of its own.
_REMEDIES = {
    "divergences": "Look for biomass paths near collapse, and give firmer priors.",
    "bias": "The model keeps expecting too much or too little. Check its priors.",
    "autocorrelation": "Look for a change in catchability or productivity.",
    "normality": "Look for outliers with jbplot_osa.",
    "curve": "Fix the shape of the production curve, or give it a firmer prior.",
}

# The rows of the checklist.


class Check(NamedTuple):
    """One row of the checklist."""

    check: str
    status: str
    result: str
    threshold: str = ""
    advice: str = ""
    #: The number that was judged.
    figure: float = np.nan


def graded(
    check: str,
    figure: float,
    result: str,
    threshold: str,
    advice: str,
    *,
    good: bool | np.bool_,
    bad: bool | np.bool_ = False,
) -> Check:
    """A row that fails if ``bad``, passes if ``good``, and else warns, as it does for NaN."""
    status = "fail" if bad else "pass" if good else "warn"
    return Check(check, status, result, threshold, "" if status == "pass" else advice, figure)


def skipped(check: str, why: str, advice: str = "") -> Check:
    return Check(check, "skipped", why, advice=advice)


def _remedy(fit: JabbaFit, fault: str) -> str:
    return fit.model.remedies.get(fault, _REMEDIES[fault])


def _limited(
    check: str, figure: float, result: str, advice: str, side: str, form: str = "{}", **at: float
) -> Check:
    """A row that warns, or fails, on one ``side`` ("above" or "below") of the limits ``at``."""
    sign = 1 if side == "above" else -1
    threshold = ", ".join(f"{status} {side} {form.format(limit)}" for status, limit in at.items())
    good = all(sign * figure <= sign * limit for limit in at.values())
    bad = "fail" in at and sign * figure > sign * at["fail"]
    return graded(check, figure, result, threshold, advice, good=good, bad=bad)


def _within(check: str, figure: float, result: str, advice: str, low: float, high: float) -> Check:
    """A row that fails outside a range."""
    threshold, good = f"fail outside {low} to {high}", low <= figure <= high
    return graded(check, figure, result, threshold, advice, good=good, bad=not good)


def _all_of(check: str, met: Sequence[bool], result: str, advice: str) -> Check:
    """A row that fails unless every condition is met. ``result`` follows "3 of 4"."""
    failures, result = len(met) - sum(met), f"{sum(met)} of {len(met)}{result}"
    good = not failures
    return graded(check, failures, result, "fail unless all are", advice, good=good, bad=not good)


# Point 1: convergence.


@checks.suggests_arguments
def convergence_table(fit: JabbaFit, by_chain: bool = False) -> pd.DataFrame:
    """Convergence of each estimated parameter, of MSY and of the final status.

    Args:
        fit: A fit whose draws are in order.
        by_chain: False gives R-hat, bulk and tail ESS, and the two tests of ``fit.pars``, which
            run on the chains laid end to end. True gives those tests on the logs of each chain, as
            R's coda does; "Heidel.start" is the draw from which the chain passes.

    Returns:
        A row for each quantity, with the columns rhat, ess_bulk, ess_tail, Geweke.p and Heidel.p.
        With ``by_chain``, there is a row for each quantity and chain.

    Raises:
        MissingResultError: For a fit made by R JABBA, which shuffles its draws.
    """
    if not require_fit(fit).run.ordered:
        raise MissingResultError(
            "R JABBA shuffled this fit's draws, so their convergence cannot be tested. "
            "Fit it again with fit_jabba(fit.input)."
        )
    parameters = labelled_draws(fit.posteriors, fit.model.parameter_nodes)
    draws = {str(name): x.to_numpy() for name, x in parameters.items() if np.ptp(x) > 0}
    draws |= fit.model.key_quantities(fit.posteriors)
    if checks.flag("by_chain", by_chain):
        return stationarity_by_chain(draws, fit.chains)
    tests = parameter_table(pd.DataFrame(draws), ordered=True)[["Geweke.p", "Heidel.p"]]
    return engines.mixing_table(draws, fit.chains).join(tests)


def convergence_checks(fit: JabbaFit) -> Iterator[Check]:
    """Do the draws describe the posterior?"""
    if fit.run.laplace is not None:
        yield from _approximation(fit.run.laplace)
        return
    if not fit.run.ordered:
        yield skipped("R-hat", "R shuffled the draws", "Fit again with fit_jabba(fit.input).")
        return
    everything = convergence_table(fit)
    table = everything.loc[list(fit.model.key_quantities(fit.posteriors))]
    name = Words(fit.model, fit.labels).name
    others = everything.drop(table.index).filter(fit.model.priors, axis=0)  # no dummy index's q
    yield from _mixing(table.rename(index=name), others.rename(index=name))
    yield _stationarity(table.rename(index=name))
    if "diverging" in fit.sampler_stats:
        diverging = np.asarray(fit.sampler_stats["diverging"], dtype=bool)
        yield _divergences(diverging, _remedy(fit, "divergences"))


def _approximation(record: LaplaceRecord) -> Iterator[Check]:
    """The checks of a Laplace fit, which fail exactly where the fit warned."""
    advice, found = record.cure, record.converged and record.positive_definite
    result = "converged" if record.converged else "did not converge"
    result += f", and the Hessian is {'' if record.positive_definite else 'not '}positive definite"
    yield graded("Mode", np.nan, result, "fail unless both hold", advice, good=found, bad=not found)
    if record.pareto_k is None:
        return
    k, worth = record.pareto_k, f"{record.effective:,.0f} of {record.proposed:,}"
    yield _limited("Pareto k", k, f"{k:.2f}", advice, "above", fail=engines.K_LIMIT)
    name, least = "Effective weighted draws", engines.LEAST_WORTH * record.kept
    yield _limited(name, record.effective, worth, advice, "below", "{:,.0f}", fail=least)
    if (error := record.width_error) is not None:
        sure = error <= engines.WIDTH_ERROR_LIMIT
        limit = f"fail above {engines.WIDTH_ERROR_LIMIT:.0%}"
        name = "Error of the intervals' widths"
        yield graded(name, error, f"{error:.1%}", limit, advice, good=sure, bad=not sure)


def _mixing(table: pd.DataFrame, others: pd.DataFrame) -> Iterator[Check]:
    """The quantities that advice rests on are held to a higher standard than the others."""
    rhat = table["rhat"].fillna(np.inf)
    result = f"{rhat.max():.3f} for {rhat.idxmax()}"
    yield _limited("R-hat", rhat.max(), result, _LONGER, "above", warn=RHAT_GOAL, fail=RHAT_WARNING)
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    result = f"{ess.min():.0f} for {ess.idxmin()}, the least of bulk and tail"
    yield _limited("ESS", ess.min(), result, _LONGER, "below", warn=ESS_GOAL, fail=ESS_WARNING)
    if len(rest := others["rhat"].fillna(np.inf)):
        name, result = "R-hat of other parameters", f"{rest.max():.3f} for {rest.idxmax()}"
        yield _limited(name, rest.max(), result, _LONGER, "above", warn=RHAT_WARNING)


def _stationarity(table: pd.DataFrame) -> Check:
    p = table[["Geweke.p", "Heidel.p"]].fillna(0).min(axis=1)
    level = LEVEL / (2 * len(p))
    name, result = "Geweke and Heidelberger-Welch", f"least p = {p.min():.3f}, for {p.idxmin()}"
    advice = "Raise nb and ni, since the chains may still be drifting."
    form = f"{{:.3f}}, which is {LEVEL} shared among {2 * len(p)} tests"
    return _limited(name, p.min(), result, advice, "below", form, warn=level)


def _divergences(diverging: np.ndarray, advice: str) -> Check:
    return graded(
        "Divergences",
        diverging.mean(),
        f"{diverging.sum()} of {diverging.size} draws",
        f"warn at any, fail above {engines.DIVERGENCE_LIMIT:.0%}",
        advice,
        good=not diverging.any(),
        bad=diverging.mean() > engines.DIVERGENCE_LIMIT,
    )


# Points 2 and 3: finite variances, and one-step-ahead residuals.


def variance_checks(fit: JabbaFit) -> Iterator[Check]:
    """Has every parameter a finite variance?"""
    if fit.mode is not None:
        finite = np.isfinite(fit.mode["se"])
    else:
        draws = labelled_draws(fit.posteriors, fit.model.parameter_nodes)
        with np.errstate(all="ignore"):
            finite = np.isfinite(draws.drop(columns=fit.model.idle, errors="ignore").std())
    advice = 'Give firmer priors, estimate fewer variances, or use engine="nuts".'
    yield _all_of("Finite variances", list(finite), " are finite", advice)


def residual_checks(fit: JabbaFit) -> Iterator[Check]:
    """Are the one-step-ahead residuals independent standard normals?"""
    names = {test: f"One-step-ahead {test}" for test in ("bias", "autocorrelation", "normality")}
    tests = _at_mode(fit, "osa_tests")
    for test, name in names.items():
        if isinstance(tests, str):
            yield skipped(name, tests)
            continue
        made = tests[tests["test"] == test].dropna().sort_values("p")
        if made.empty:
            yield skipped(name, "every series is too short")
            continue
        series, p = made[["series", "p"]].iloc[0]
        passed = f"{(made['status'] == 'pass').sum()} of {len(made)} series pass"
        result = f"{passed}; least for {series} ({p_value(p)})"
        threshold = f"warn below p = {SLIGHT}, fail below {CLEAR}"
        yield graded(
            name, p, result, threshold, _remedy(fit, test), good=p >= SLIGHT, bad=p < CLEAR
        )


# Point 4: retrospective consistency.


def _without_hindcast(name: str, fit: JabbaFit) -> Check:
    if not fit.model.data_series:
        return skipped(name, "a catch-only fit has no observations to hide")
    return skipped(name, "no hindcast", NO_HINDCAST)


def consistency_checks(full: JabbaFit, fits: dict[int, JabbaFit] | None) -> Iterator[Check]:
    """Do the estimates hold as years are added? ``fits`` is a hindcast by peel."""
    if fits is None:
        yield _without_hindcast("Mohn's rho", full)
        return
    advice = "Look for a recent change in catchability, catch reporting or productivity."
    means = rho_table(fits, ["B", "BBmsy", "FFmsy"], ahead=0).iloc[-1]
    for label, rho in zip(("B", "B/Bmsy", "F/Fmsy"), means, strict=True):
        if np.isnan(rho):
            yield skipped(f"Mohn's rho of {label}", "there was no catch in the peels' last years")
            continue
        result = f"mean {rho:+z.3f} over {len(fits) - 1} peel{'s' * (len(fits) > 2)}"
        yield _within(f"Mohn's rho of {label}", rho, result, advice, *_RHO_RANGE)
    yield _peels_inside(fits)
    yield from _convergence_of_peels(fits)


def _convergence_of_peels(fits: dict[int, JabbaFit]) -> Iterator[Check]:
    records = [fit.run.laplace for peel, fit in fits.items() if peel and fit.run.laplace]
    if records:
        trusted = [not record.faults for record in records]
        result = f"{sum(trusted)} of {len(trusted)} can be trusted"
        name, advice = "Approximation of the peels", 'Pass engine="nuts" to hindcast_jabba.'
        doubtful = trusted.count(False)
        yield graded(name, doubtful, result, "warn unless all can", advice, good=not doubtful)
        return
    mixing = [fit.mixing for peel, fit in fits.items() if peel and fit.mixing is not None]
    if mixing:
        rhat = np.max([table["rhat"].to_numpy() for table in mixing])
        name, result = "R-hat of the peels", f"at most {rhat:.3f}"
        advice = "rho may be Monte Carlo noise. Raise ni in hindcast_jabba."
        yield _limited(name, rhat, result, advice, "above", warn=RHAT_WARNING)


def _peels_inside(fits: dict[int, JabbaFit]) -> Check:
    """Does each peel end inside the full fit's 95% intervals?"""
    full, inside = fits[0].timeseries, []
    for peel, fit in list(fits.items())[1:]:
        place = {"year": fit.yr[-1] - peel, "quantity": list(_STATUS.values())}
        low, high = (full.sel(place).sel(stat=stat) for stat in ("lci", "uci"))
        median = fit.timeseries.sel(place).sel(stat="mu")
        inside.append(bool(((low <= median) & (median <= high)).all()))
    advice = (
        "The intervals are too narrow. Look for a recent change in catchability or productivity."
    )
    result = ", in both biomass and fishing status"
    return _all_of("Peels within the intervals", inside, result, advice)


# Points 5 to 7: the production curve, uncertainty and starting values.


def curve_checks(fit: JabbaFit) -> Iterator[Check]:
    """Is the production curve realistic?"""
    peak = float(fit.refpts["bmsy"].iloc[0] / fit.refpts["k"].iloc[0])
    yield _within("Bmsy/K", peak, f"{peak:.2f}", _remedy(fit, "curve"), *_CURVE)


def uncertainty_checks(fit: JabbaFit) -> Iterator[Check]:
    """Is the final status known to an order of magnitude, and is every sd realistic?"""
    last = fit.timeseries.sel(year=fit.yr[-1])
    for name, quantity in _STATUS.items():
        low, high = (float(last.sel(quantity=quantity, stat=stat)) for stat in ("lci", "uci"))
        if high == 0:
            yield skipped(f"Interval of {name}", f"{Terms(fit.labels).F} is 0 in the last year")
            continue
        span = high / low if low else np.inf
        # The guidelines count orders of magnitude with calc.om, as powers of ten between the ends.
        powers = np.floor(np.log10(high)) - np.floor(np.log10(low)) if low else np.inf
        yield graded(
            f"Interval of {name}",
            span,
            f"{low:.3g} to {high:.3g}, a factor of {span:.1f}",
            f"warn above a factor of {_WIDEST}, fail if it holds two powers of ten",
            "The data say little. Add an index with contrast, or priors that you can defend.",
            good=span <= _WIDEST,
            bad=not powers <= 1,
        )
    yield from _largest_sd(fit)


def _largest_sd(fit: JabbaFit) -> Iterator[Check]:
    medians = fit.pars["Median"].drop(fit.model.idle, errors="ignore")
    estimated = "sigma2|tau2" if any(x.startswith("tau2") for x in fit.model.priors) else "sigma2"
    sd = np.sqrt(medians[medians.index.str.match(estimated)])
    if sd.empty:
        return
    shares = sd / np.where(sd.index == "sigma2", _LARGEST_PROCESS_SD, _LARGEST_OBSERVATION_SD)
    worst = str(shares.idxmax())
    name = Words(fit.model, fit.labels).name(worst)
    yield graded(
        "Size of the variances",
        sd[worst],
        f"an sd of {sd[worst]:.2f} from the {name[0].lower()}{name[1:]}",
        f"warn above {_LARGEST_PROCESS_SD}, or {_LARGEST_OBSERVATION_SD:g} for an index",
        "The model treats the signal as noise. Look for indices in conflict, with profile.",
        good=shares.max() <= 1,
    )


def start_checks(fit: JabbaFit) -> Iterator[Check]:
    """Do searches from other starting values end at the same estimates?"""
    name, runs = "Jitter", _at_mode(fit, "jitter")
    if isinstance(runs, str):
        yield skipped(name, runs)
        return
    if not runs.at[0, "converged"]:
        yield skipped(name, "the search for the posterior's mode does not converge")
        return
    tried, runs = len(runs) - 1, runs.iloc[1:].query("converged")
    others = runs[runs["change"] > _SAME]
    yield graded(
        name,
        runs["change"].max(),
        f"{len(runs)} of {tried} searches converge, {len(runs) - len(others)} to one optimum",
        f"warn if one differs by {_SAME:.0%}, fail if that one is about as probable",
        'See jitter and profile. Where two optima compete, use engine="nuts" and report both.',
        good=others.empty and not runs.empty,
        bad=(others["log_posterior"] > -_NO_WEIGHT).any(),
    )


def _at_mode(fit: JabbaFit, diagnostic: str) -> pd.DataFrame | str:
    """The table of a diagnostic that searches for the mode, or else why there is none."""
    if fit.model.observed_values > _MOST_OBSERVATIONS:
        return f"there are over {_MOST_OBSERVATIONS:,} observations, so it is left to {diagnostic}"
    try:
        engines.sampler("laplace")  # first, since it explains a missing numba
        return public(diagnostic)(fit)
    except (MissingResultError, SamplerError) as error:
        return str(error)[0].lower() + str(error)[1:].rstrip(".")


# The choice of model, its fit to the observations, and prediction skill.


def model_checks(fit: JabbaFit) -> Iterator[Check]:
    """Does the model suit what is known of the stock? A wrong one can pass every other check."""
    for x in fit.model.assumptions:
        yield graded(x.name, x.figure, x.finding, x.limit, x.advice, good=x.holds, bad=not x.holds)


def fit_checks(fit: JabbaFit) -> Iterator[Check]:
    """Does the model describe the observations?"""
    if fit.diags is None:
        yield skipped("Runs test", "a catch-only fit has no residuals")
        return
    parts = {
        "Runs test": _runs,
        "RMSE": _rmse,
        "Posterior predictive p": _predictive,
        "Process deviations": _process,
    }
    for name, make in parts.items():
        try:
            yield make(name, fit)
        except MissingResultError as error:
            yield skipped(name, "R did not save what it needs", str(error))


def _runs(name: str, fit: JabbaFit) -> Check:
    p = jbrunstest(fit).set_index("Index")["runs.p"].dropna()
    if p.empty:
        return skipped(name, "no series has more than 3 observations")
    failed = p[p < LEVEL]
    result = f"{len(p) - len(failed)} of {len(p)} series pass" + _named(failed, "; not", p_value)
    advice = (
        "Look for a change in catchability and split the index there, or for indices that "
        "conflict, with jackknife_jabba."
    )
    return _limited(name, p.min(), result, advice, "below", "p = {}", fail=LEVEL)


def _rmse(name: str, fit: JabbaFit) -> Check:
    rmse = rmse_table(fit)["RMSE"].iloc[-1]
    if np.isnan(rmse):
        return skipped(name, "there are no more observations than parameters")
    advice = "The indices are noisy or in conflict. See rmse_table, and try jackknife_jabba."
    return _limited(name, rmse, f"{rmse:.1f}%", advice, "above", "{}%", warn=_RMSE_GOAL)


def _predictive(name: str, fit: JabbaFit) -> Check:
    p = ppc_table(fit).iloc[:-1].set_index("Index")["Bayesian.p"].dropna()
    extreme = p[~p.between(_PPC_TAIL, 1 - _PPC_TAIL)]
    return graded(
        name,
        p[(p - 0.5).abs().idxmax()] if len(p) else np.nan,
        f"{p.min():.2f} to {p.max():.2f}" + _named(extreme, "; extreme for", "{:.3f}".format),
        f"warn outside {_PPC_TAIL} to {1 - _PPC_TAIL}",
        "Near 0, allow more observation error (sigma_est); near 1, less (se, fixed_obsE).",
        good=extreme.empty,
    )


def _process(name: str, fit: JabbaFit) -> Check:
    p = process_runstest(fit)["runs.p"].iloc[-1]
    if np.isnan(p):
        return skipped(name, "there are too few years")
    advice = "Productivity or catchability may have shifted. Consider projecting with AR1=True."
    result = f"runs test by draw, median p = {p:.3f}"
    return _limited(name, p, result, advice, "below", fail=LEVEL)


def skill_checks(full: JabbaFit, fits: dict[int, JabbaFit] | None) -> Iterator[Check]:
    """Does the model predict observations that it has not seen?"""
    if fits is None:
        yield _without_hindcast("MASE", full)
        return
    table = prediction_skill(fits).mase.set_index("Index")
    joint, each = table.iloc[-1], table["MASE"].iloc[:-1]
    if joint["n.eval"] == 0:
        yield skipped("MASE", "too few observations in the peeled years", "Use more peels.")
        return
    result = f"{joint['MASE']:.2f} over {joint['n.eval']:.0f} predictions"
    result += _named(each[each > 1], "; no skill for", "{:.2f}".format)
    advice = (
        "The model predicts no better than last year's value. Look for a recent change in "
        "catchability, compare scenarios by MASE, and treat projections with caution."
    )
    yield _limited("MASE", joint["MASE"], result, advice, "above", fail=1)


def _named(values: pd.Series, lead: str, layout: Callable[[float], str]) -> str:
    """The series with their values after the words ``lead``, or nothing if there are none."""
    listed = ", ".join(f"{name} ({layout(value)})" for name, value in values.items())
    return listed and f"{lead} {listed}"


# The checklist as a whole.

_COLUMNS = ["criterion", *Check._fields, "point"]


class Checklist(pd.DataFrame):
    """A table of checks: criterion, check, status, result, threshold, advice, figure and point."""

    def __repr__(self) -> str:
        if list(self.columns) != _COLUMNS:
            return super().__repr__()
        lines = []
        for criterion, rows in self.groupby("criterion", sort=False):
            point = rows["point"].iloc[0]
            lines.append(
                str(criterion).capitalize() + ("" if pd.isna(point) else f" (ICES {point})")
            )
            for _, check, status, result, threshold, advice, *_ in rows.itertuples(index=False):
                text = f"{check}: {result}" + f" [{threshold}]" * bool(threshold) + f". {advice}"
                lines.append(textwrap.fill(f"  {status:8}{text}", 100, subsequent_indent=" " * 10))
        return printable("\n".join(lines))


@checks.suggests_arguments
def acceptance(fit: JabbaFit, hindcast: Hindcast | None = None) -> Checklist:
    """Check a fit on ICES's seven points, and on its fit and prediction skill.

    ICES asks that the points be considered. They are not a pass mark. ``check_fit`` is another
    name for this function.

    A check that cannot be made is skipped. Point 4 and MASE need a hindcast, a catch-only fit has
    no residuals, and the convergence of a fit that R made is unknown. Points 3 and 7 need the
    posterior's mode, so their first use compiles the Laplace engine. They are skipped without
    numba, above 1,500 observations, and where the search for the mode fails. Point 6 counts orders
    of magnitude as SPiCT's ``calc.om`` does.

    Args:
        fit: A fit from any engine.
        hindcast: The result of ``hindcast_jabba`` for this fit.

    Returns:
        A row for each ``check``, under its ``criterion`` and ICES's number for it (``point``). The
        ``status`` is "pass", "warn", "fail" or "skipped". ``result`` says what was found,
        ``figure`` is the number that was judged, and ``threshold`` gives its limits. Unless the
        check passed, ``advice`` says what to try.

    Example:
        >>> checklist = jb.acceptance(fit)
        >>> failed = checklist.query("status == 'fail'")[["check", "result", "advice"]]
    """
    require_fit(fit)
    peels = None if hindcast is None else fits_by_peel(hindcast)
    if peels and not np.array_equal(peels[0].posteriors["K"], fit.posteriors["K"]):
        raise InputError(f"This hindcast belongs to another fit. {NO_HINDCAST}")
    groups: list[tuple[int | None, str, Iterator[Check]]] = [
        (1, "convergence", convergence_checks(fit)),
        (2, "finite variances", variance_checks(fit)),
        (3, "residuals", residual_checks(fit)),
        (4, "retrospective consistency", consistency_checks(fit, peels)),
        (5, "production curve", curve_checks(fit)),
        (6, "uncertainty", uncertainty_checks(fit)),
        (7, "starting values", start_checks(fit)),
        (None, "choice of model", model_checks(fit)),
        (None, "fit", fit_checks(fit)),
        (None, "prediction skill", skill_checks(fit, peels)),
    ]
    rows = [(criterion, *check, point) for point, criterion, made in groups for check in made]
    return Checklist(
        pd.DataFrame(rows, columns=_COLUMNS).astype({"figure": float, "point": "Int64"})
    )


check_fit = acceptance
