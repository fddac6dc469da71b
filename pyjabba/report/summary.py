"""The report's summary, and its sections on stock status and on the checks."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from pyjabba.analysis import (
    NO_HINDCAST,
    compare_fits,
    in_years,
    kobe_probabilities,
    shared_year,
    status_in,
    unlike_note,
)
from pyjabba.base import safe_name
from pyjabba.contract import joined
from pyjabba.plots import scenario_figures
from pyjabba.report.advice import advice_in_words, collapse_in_words, goal_in_words
from pyjabba.report.blocks import Block, Cell, DataFile, Paragraph, Table, filed
from pyjabba.report.executive import estimate, risks, summary_tables
from pyjabba.report.findings import Analysis, Case, Findings, Notes, Pooled
from pyjabba.report.style import Style
from pyjabba.results import (
    JabbaFit,
    in_columns,
    named_estimates,
    percent,
    r_tables,
    rounded,
    side_by_side,
)

#: Beyond this many, scenarios are counted and not named.
_MOST_NAMED = 6
#: The word for a probability of at least each level.
_LIKELIHOODS = {0.9: "very likely", 0.6: "probably", 0.4: "as likely as not", 0.1: "probably not"}

_R_TABLES = {
    "Results": "The main estimates.",
    "Estimates": "Every parameter.",
    "Stock_trj": "Median trajectories.",
    "GoodnessFit": "Statistics of the goodness of fit.",
}


def summary_blocks(findings: Findings, notes: Notes) -> Iterator[Block]:
    cases, style = findings.cases, findings.style
    compared = _in_shared_year(findings)
    yield Paragraph(_status(cases, compared, findings.pooled, style), "lead", "Status.")
    yield Paragraph(advice_in_words(cases, style), "lead", "Advice.")
    if goal := goal_in_words(cases, style):
        yield Paragraph(goal, "lead", "Goal.")
    if collapse := collapse_in_words(cases):
        yield Paragraph(collapse, "warning", "Risk of collapse.")
    yield from _cautions(findings)
    yield from _verdicts(findings.analyses)
    if findings.pooled and findings.pools_others:
        yield from _member_verdicts(findings.pooled)
    if count := len(notes.messages):
        gave = "one message" if count == 1 else f"{count} messages"
        yield Paragraph(f'Read also the {gave} under "Record of the run".')
    yield from summary_tables(cases, compared, style)
    if findings.analyses:
        name = f"KobeProbabilities_{safe_name(findings.analyses[0].fit.assessment)}"
        shares = kobe_probabilities(findings.fits)
        yield DataFile(name, "The probability of each Kobe quadrant.", shares)


def _in_shared_year(findings: Findings) -> list[Case]:
    """The cases with the status of the last year that they share; none if that cannot be had."""
    cases, fits = findings.cases, [analysis.fit for analysis in findings.analyses]
    if len({case.year for case in cases}) == 1:
        return cases
    pools = [findings.pooled.ensemble] if findings.pooled and len(cases) > len(fits) else []
    year = shared_year([*(x.years for x in pools), *(fit.yr for fit in fits)])
    if year is None:
        return []
    draws = [in_years(x.kbtrj, year) for x in pools] + [status_in(fit, year) for fit in fits]
    pairs = zip(cases, draws, strict=True)
    found = [case._replace(year=year, final=x) for case, x in pairs if x is not None]
    return found if len(found) == len(cases) else []


def _status(
    cases: Sequence[Case], compared: Sequence[Case], pooled: Pooled | None, style: Style
) -> str:
    case, *others = cases
    terms, (overfished, overfishing) = case.terms, risks(case)
    opening = f"In {case.year}"
    if pooled and (counted := pooled.ensemble.counted):
        opening += f", pooled over {len(counted)} of {len(pooled.ensemble.design)} members,"
    elif others:
        opening += f", under scenario {case.name},"
    stock, harvest = (map(style.ratio, estimate(case, x, style)) for x in ("stock", "harvest"))
    sentences = [
        f"{opening} the stock was {_likelihood(overfished)} overfished, and "
        f"{_likelihood(overfishing)} subject to overfishing.",
        "{1} was {2} ({0} interval {3} to {4})".format(style.width, terms.stock, *stock),
        "and {} was {} ({} to {}).".format(terms.harvest, *harvest),
        f"The probability that it was overfished is {percent(overfished, 0)}, and that of "
        f"overfishing is {percent(overfishing, 0)}.",
    ]
    if case.labels.target is not None:
        sentences.append(f"Bref is a target of {case.labels.target:g} K, in place of Bmsy.")
    return " ".join([*sentences, *_agreement(cases, compared)])


def _agreement(cases: Sequence[Case], compared: Sequence[Case]) -> Iterator[str]:
    """Whether the other scenarios' medians lie in the same quadrant."""

    def quadrant(x: Case) -> tuple[bool, ...]:
        return tuple(risk > 0.5 for risk in risks(x))

    if not compared:
        yield "The scenarios end in different years, so their status is not compared."
        return
    (case, *others), opening = compared, "The"
    if any(x.year != case.year for x in cases):
        opening = f"In {case.year}, the last year that all scenarios share, the"
    if apart := [x.name for x in others if quadrant(x) != quadrant(case)]:
        yield f"{opening} status differs under {_named(apart)}."
    elif others:
        names = _named([x.name for x in others])
        yield f"{opening} median status is in the same quadrant under {names}."


def _named(names: Sequence[str]) -> str:
    return joined(names) if len(names) <= _MOST_NAMED else f"{len(names)} scenarios"


def _likelihood(probability: float) -> str:
    return next((x for level, x in _LIKELIHOODS.items() if probability >= level), "very likely not")


def _cautions(findings: Findings) -> Iterator[Block]:
    def caution(names: Sequence[str], text: str) -> Iterator[Block]:
        whose = f" ({_named(names)})" * (len(findings.cases) > 1)
        yield from [Paragraph(f"{text}{whose}.", "warning", "Caution.")] * bool(names)

    unmixed = "status == 'fail' and criterion == 'convergence'"
    yield from caution(
        [x.name for x in findings.analyses if len(x.checklist.query(unmixed))],
        "The fit fails a check of convergence, so its estimates are not reliable yet",
    )
    yield from caution(
        [name for name, fit in findings.fits.items() if fit.diags is None],
        "With no index of abundance, the status rests on the catches and the priors alone",
    )
    fits = (findings.pooled.fits if findings.pooled else {}) | findings.fits
    yield from _wrong_models(fits)
    if note := unlike_note(fits):
        yield Paragraph(note, "warning", "Caution.")
    if findings.pooled:
        yield from (Paragraph(x, "warning", "Caution.") for x in _left_out(findings.pooled))


def _wrong_models(fits: Mapping[str, JabbaFit]) -> Iterator[Block]:
    """A caution for each model whose assumptions fail, with the first such fit's reasons."""
    failed = {name: [x for x in fit.model.assumptions if not x.holds] for name, fit in fits.items()}
    by_family: dict[str, list[str]] = {}
    for name in (name for name in fits if failed[name]):
        by_family.setdefault(fits[name].model.family, []).append(name)
    for family, names in by_family.items():
        whose, reasons = f" ({_named(names)})" * (len(fits) > 1), failed[names[0]]
        text = f"{family} is the wrong model for this stock{whose}: "
        text += f"{'; '.join(x.finding for x in reasons)}. {reasons[0].advice}"
        yield Paragraph(text, "warning", "Caution.")


def _left_out(pooled: Pooled) -> Iterator[str]:
    ensemble = pooled.ensemble
    looks_ahead = pooled.forecast is not None or pooled.advice is not None
    if dropped := len(ensemble.dropped):
        yield f"Screening dropped {dropped} of the ensemble's {len(ensemble.design)} members."
    if looks_ahead and (others := [x for x in ensemble.counted if x not in pooled.fits]):
        yield f"The advice and projections leave out {joined(others)}, which cannot be projected."


def _verdicts(analyses: Sequence[Analysis]) -> Iterator[Block]:
    """Every check that any scenario does not pass, under the checklist's own word for it."""
    if not analyses:
        return
    checks = pd.concat(x.checklist.assign(scenario=x.name) for x in analyses)
    listed = {}
    for status in "fail", "warn", "skipped":
        by_check = checks[checks["status"] == status].groupby("check", sort=False)
        listed[status] = "; ".join(
            f"{check}{_detail(rows, len(analyses))}" for check, rows in by_check
        )
    rest = [f"{x.capitalize()}: {listed[x]}." for x in ("warn", "skipped") if listed[x]]
    if listed["fail"]:
        yield Paragraph(" ".join([f"Fail: {listed['fail']}.", *rest]), "warning", "Checks.")
    else:
        yield Paragraph(" ".join(["No check fails.", *rest]), "", "Checks.")


def _member_verdicts(pooled: Pooled) -> Iterator[Block]:
    """The checks that pooled members fail. By default, screening looks only at convergence."""
    members = pooled.ensemble.diagnostics.loc[pooled.ensemble.counted]
    failures = {"Runs test": members["runs"] < 1, "MASE": members["mase"] > 1}
    counts = [f"{name} ({x.sum()} of {len(members)})" for name, x in failures.items() if x.any()]
    if counts:
        yield Paragraph(f"Fail: {'; '.join(counts)}.", "warning", "Pooled members.")


def _detail(rows: pd.DataFrame, scenarios: int) -> str:
    """Which scenarios a verdict concerns; with only one, the result behind a failure."""
    if scenarios > 1:
        return " (all)" if len(rows) == scenarios else f" ({joined(rows['scenario'])})"
    failed = rows["status"].item() == "fail"
    return f" ({rows['result'].item().partition(';')[0]})" if failed else ""


# Stock status: the Kobe plot, trajectories and estimates.


def estimate_blocks(analyses: Sequence[Analysis]) -> Iterator[Block]:
    if len(analyses) == 1:
        yield from analyses[0].figures("Kobe")
        table = in_columns(named_estimates(analyses[0].fit))
        yield Table("Estimates of the parameters, the reference points and status.", table)
        yield from analyses[0].figures("Summary")
    elif analyses:
        yield from _scenarios(analyses)
    for analysis in analyses:
        for name, table in r_tables(analysis.fit).items():
            yield analysis.file(name, _R_TABLES[name], table)


def _scenarios(analyses: Sequence[Analysis]) -> Iterator[Block]:
    fits = {analysis.name: analysis.fit for analysis in analyses}
    figures = iter(scenario_figures(fits))
    yield from itertools.islice(figures, 1)
    year = shared_year(fit.yr for fit in fits.values())
    table = side_by_side({name: named_estimates(fit, year) for name, fit in fits.items()})
    caption = f"Estimates by scenario: medians, with 95% intervals. {unlike_note(fits)}"
    yield Table(caption.rstrip(), table)
    yield from figures
    for analysis in analyses:
        yield from filed(analysis.figures("Kobe", "Summary"))
    assessment, changes = safe_name(analyses[0].fit.assessment), compare_fits(fits)
    texts = changes[["mu", "lci", "uci"]].map(rounded)
    brief = texts.apply(lambda row: "{} ({} to {})".format(*row), axis=1).unstack("run", sort=False)
    when = f" Status is that of {year or 'the last year of each'}."
    yield DataFile(f"Scenarios_{assessment}", f"Estimates by scenario, rounded.{when}", brief)
    description = f"Estimates by scenario, with each median's change from the first scenario.{when}"
    yield DataFile(f"ScenarioChanges_{assessment}", description, changes)


# The checklist of every scenario, in one table.


def checklist_blocks(analyses: Sequence[Analysis]) -> Iterator[Block]:
    if not analyses:
        return
    checks = _all_checks(analyses)
    names = [analysis.name for analysis in analyses]
    rows: dict[str, list[Cell | str | None]] = {}
    for check, group in checks.groupby("check", sort=False):
        by_name = group.set_index("scenario")
        cells = {x: Cell(f"{r.status}: {r.result}", r.status) for x, r in by_name.iterrows()}
        limits = "; ".join(dict.fromkeys(filter(None, group["threshold"])))
        point = "".join(map(str, group["point"].dropna().unique()))
        rows[str(check)] = [*map(cells.get, names), limits, point]
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("Check")
    table.columns = [*(names if len(names) > 1 else ["Verdict"]), "Threshold", "ICES point"]
    caption = (
        "Checks of convergence, residuals, retrospective consistency, uncertainty, fit and "
        "prediction skill. Each verdict is pass, warn, fail or skipped. ICES asks that its seven "
        "points be considered before a fit is accepted; they are not a pass mark."
    )
    yield Table(caption, table)
    for analysis in analyses:
        yield analysis.file("Checklist", "The checks, with what to try.", analysis.checklist)


def remedy_blocks(analyses: Sequence[Analysis], from_toml: bool) -> Iterator[Block]:
    """A table of what to try for the checks that did not pass."""
    if not analyses:
        return
    checks = _all_checks(analyses).query("advice != ''")
    if from_toml:
        checks = checks.replace({"advice": {NO_HINDCAST: "Add [retrospective] to the TOML file."}})
    by_advice = checks.groupby("advice", sort=False)["check"]
    rows = [("; ".join(names.unique()), advice) for advice, names in by_advice]
    if rows:
        table = pd.DataFrame(rows, columns=["Check", "What to try"]).set_index("Check")
        yield Table("What the analyst might try, for the checks that did not pass.", table)


def _all_checks(analyses: Sequence[Analysis]) -> pd.DataFrame:
    """Every scenario's checks in one table, in the order of the criteria."""
    checks = pd.concat([x.checklist.assign(scenario=x.name) for x in analyses], ignore_index=True)
    return pd.concat(group for _, group in checks.groupby("criterion", sort=False))
