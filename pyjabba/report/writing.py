"""An assessment's report: the order of its sections, and ``write_report``."""

import dataclasses
import datetime
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import loky
import numpy as np
import pandas as pd

from pyjabba import __version__
from pyjabba.analysis import (
    CONVERGED,
    LIMIT,
    Advice,
    Bridge,
    Ensemble,
    Fits,
    named_fits,
    pool_runs,
    require_bridge,
    shared_labels,
    status_draws,
    unreported_note,
)
from pyjabba.base import (
    Array,
    InputError,
    PathLike,
    blamed_on,
    checks,
    claimed,
    distinct_name,
    safe_name,
    staged,
)
from pyjabba.contract import joined
from pyjabba.report.advice import projection_blocks, rule_blocks
from pyjabba.report.blocks import Block, Heading, Paragraph, Section, as_far_as_known, captioned
from pyjabba.report.details import detail_blocks
from pyjabba.report.document import Document, prepare_report, report_names
from pyjabba.report.ensemble import bridge_blocks, ensemble_blocks
from pyjabba.report.executive import yearly_blocks
from pyjabba.report.findings import ENSEMBLE, Analysis, Case, Findings, Notes, Pooled
from pyjabba.report.inputs import input_blocks
from pyjabba.report.record import record_blocks
from pyjabba.report.sag import write_sag
from pyjabba.report.style import Goal, Limits, Style, checked_style
from pyjabba.report.summary import checklist_blocks, estimate_blocks, summary_blocks
from pyjabba.results import JabbaFit, LocalPool

#: These sections are slow and have no figures, so they are set while the last figures are drawn.
_SET_LAST = ("Summary", "Diagnostics")

T = TypeVar("T")
#: One result, or one for each of some scenarios, by their names.
ByScenario: TypeAlias = T | Mapping[str, T] | None
Refits: TypeAlias = Mapping[str, JabbaFit]


def compose(
    folder: Path, findings: Findings, notes: Notes, format: str, background: Iterable[Section] = ()
) -> Path:
    """Write a report and its files. ``background`` is where the priors came from."""
    findings = _with_distinct_labels(findings)
    with LocalPool(1) as pool:
        document = Document(folder, pool if loky.cpu_count() > 1 else None)
        for name, description in findings.saved.items():
            document.list_file(name, description)
        with notes.about("The report"):
            sections = [*_results(findings, notes, document), *background, *_details(findings)]
            places = [(section, document.reserve(section.title)) for section in sections]
            for section, fill in sorted(places, key=lambda place: place[0].title in _SET_LAST):
                fill(section.blocks)
            document.add(Section("Record of the run", record_blocks(findings, notes, document)))
        title = ": ".join(filter(None, ["Stock assessment", findings.assessment]))
        return document.write(title, format, _subtitle(findings))


def _with_distinct_labels(findings: Findings) -> Findings:
    """A scenario's TOML file finds its tables by their label, which no other may resemble."""
    analyses: list[Analysis] = []
    for each in findings.analyses:
        label = distinct_name(each.label, (x.label for x in analyses))
        analyses.append(dataclasses.replace(each, label=label))
    return dataclasses.replace(findings, analyses=analyses)


def _results(findings: Findings, notes: Notes, document: Document) -> Iterator[Section]:
    analyses, cases, style = findings.analyses, findings.cases, findings.style
    yield Section("Summary", summary_blocks(findings, notes))
    if style.body == "ICES" and cases:
        yield Section("Summary by year", _for_ices(findings, document))
    if findings.pooled:
        base = analyses[0].fit if analyses else None
        yield Section(ENSEMBLE, ensemble_blocks(findings.pooled, base))
    yield Section("Stock status", _unpooled(findings, estimate_blocks(analyses)))
    if findings.bridge:
        yield Section("From the last assessment", bridge_blocks(findings.bridge))
    yield Section("Catch advice", _by_case(cases, partial(_rule, style)))
    yield Section("Projections", _by_case(cases, partial(_projections, style)))
    yield Section("Diagnostics", _unpooled(findings, checklist_blocks(analyses)))
    yield Section("Data and model", input_blocks(findings))


def _unpooled(findings: Findings, blocks: Iterable[Block]) -> Iterator[Block]:
    """The scenarios' blocks, with a note that they are not pooled if there is an ensemble too."""
    names = [analysis.name for analysis in findings.analyses]
    if not (findings.pooled and names):
        yield from blocks
        return
    whose = f"the single fit of scenario {names[0]}" if len(names) == 1 else "each scenario alone"
    yield Paragraph(f'This section shows {whose}. The pooled results are under "{ENSEMBLE}".')
    yield from captioned(f"Scenario {names[0]}" if len(names) == 1 else None, blocks)


def _details(findings: Findings) -> Iterator[Section]:
    for analysis in findings.analyses:
        name = f"Scenario {analysis.name}" if len(findings.cases) > 1 else None
        yield Section(f"{name or 'The fit'} in detail", captioned(name, detail_blocks(analysis)))


def _for_ices(findings: Findings, document: Document) -> Iterator[Block]:
    """The table by year of the case that gives the conclusion, and its XML file."""
    case, style = findings.cases[0], findings.style
    if not (blocks := list(yearly_blocks(case, style))):
        return
    yield from captioned(case.name if len(findings.cases) > 1 else None, blocks)
    stock = case.labels.assessment or "unnamed"
    path = document.list_file(f"SAG_{safe_name(stock)}.xml", "The summary by year, for ICES.")
    settings = {"advice": case.advice, "interval": style.interval, "limits": style.limits}
    write_sag(case.source, path, stock=stock, **settings)  # type: ignore[arg-type]
    yield Paragraph(
        f"{path.name} holds this table for ICES's Stock Assessment Graphs. Its stock code is the "
        "assessment's name, and its StockCategory and ContactPerson are left to be filled in."
    )


def _rule(style: Style, case: Case) -> Iterable[Block]:
    return () if case.advice is None else rule_blocks(case, case.advice, style)


def _projections(style: Style, case: Case) -> Iterator[Block]:
    for projection in case.projections:
        yield from as_far_as_known(projection_blocks(case, projection, style))


def _by_case(cases: Sequence[Case], part: Callable[[Case], Iterable[Block]]) -> Iterator[Block]:
    for case in cases:
        name = case.name if case.name == ENSEMBLE else f"Scenario {case.name}"
        heading = [Heading(name)] * (len(cases) > 1)
        currency = [Paragraph(unreported_note(case.unreported))] * bool(case.unreported)
        opening: list[Block] = [*heading, *currency]
        for block in captioned(name if heading else None, part(case)):
            yield from opening
            opening = []
            yield block


def _subtitle(findings: Findings) -> str:
    names = [analysis.name for analysis in findings.analyses]
    parts = [f"Ensemble of {len(findings.pooled.ensemble.design)}"] if findings.pooled else []
    if names:
        listed = joined(names) if len(names) <= 6 else f"{names[0]} and {len(names) - 1} others"
        parts.append(f"Scenario{'s' * (len(names) > 1)} {listed}")
    today = datetime.datetime.now(datetime.UTC)
    return " \N{MIDDLE DOT} ".join([*parts, f"{today:%Y-%m-%d}", f"pyjabba {__version__}"])


# Matching the results that a user gives to their scenarios.


@checks.suggests_arguments
def write_report(
    fit: Fits | Ensemble,
    output_dir: PathLike,
    *,
    hindcast: ByScenario[Refits] = None,
    jackknife: ByScenario[Refits] = None,
    forecast: ByScenario[pd.DataFrame] = None,
    advice: ByScenario[Advice] = None,
    bridge: Bridge | None = None,
    format: str = "html",
    style: str | None = None,
    interval: float | None = None,
    goal: Goal = None,
    limits: Limits = None,
) -> Path:
    """Write a report that stands alone, with its PNG and CSV files, and return its path.

    With several scenarios, each of the four results may be a dict by the scenarios' names. A
    single result goes to the scenario that it was made from, or else to the first. If a forecast
    or advice pools the scenarios, their pool gives the conclusion. Given a second core, a worker
    process shares the drawing, under your settings of Matplotlib.

    Args:
        fit: A fit, from any engine or from R; a dict or list of scenarios, of which the first
            gives the conclusion; or an ensemble.
        output_dir: The folder, which is made if need be. Files of the same names are replaced, all
            together or not at all.
        hindcast: The result of ``hindcast_jabba``.
        jackknife: The result of ``jackknife_jabba``.
        forecast: The result of ``fw_jabba``, or of an ensemble's ``forecast``.
        advice: The result of ``catch_advice``.
        bridge: The result of ``bridge``, for a section on what changed since the last assessment.
        format: "html" for report.html, or "docx" for report.docx as well.
        style: "ICCAT", "IOTC" or "ICES", for the summary table and the strategy matrices in that
            body's layout and rounding.
        interval: The probability of the summary's intervals: by default 0.95, or 0.8 for IOTC.
            Figures and most other tables keep 95%.
        goal: The probability of the green quadrant that a strategy must reach, and in which year,
            as in ``{"probability": 0.6, "year": 2030}``. By default, 0.6 in the last year.
            A number alone is the probability. A goal is reported beside a rule's advice too.
        limits: Limits as multiples of Bmsy and Fmsy, as in ``{"B": 0.4, "F": 1.4}``. Those are
            the defaults for IOTC, and 0.3 and 1.7 are those for ICES. Each limit adds its risk to
            the summary table, and a matrix.

    Raises:
        InputError: If the folder cannot be written. On Windows, also if a file of the earlier
            report is open in another program, such as Excel or Word.

    Example:
        >>> other = jb.delta_mvln(mean=(0.95, 1.2), sd=(0.1, 0.2), correlation=-0.7, year=2024)
        >>> pool = jb.pool_runs({"JABBA": fit, "Other": other})
        >>> jb.write_report(pool, "results", style="IOTC").name  # or one fit in place of the pool
        'report.html'
    """
    report_names(format)
    chosen = checked_style(style, interval, goal, limits)
    if isinstance(fit, Ensemble):
        if hindcast is not None or jackknife is not None:
            raise InputError("An ensemble has no hindcast or jackknife. Give fit_ensemble peels.")
        findings = _of_an_ensemble(fit, forecast, advice)
    else:
        fits = _scenarios(fit)
        hindcasts = _refits(hindcast, "hindcast", fits)
        jackknives = _refits(jackknife, "jackknife", fits)
        forecasts = _by_name(forecast, "forecast", pd.DataFrame, list(fits))
        advices = _by_name(advice, "advice", Advice, list(fits))
        pooled = _pool(fits, forecast, advice)
        if isinstance(forecast, pd.DataFrame):
            forecasts = _own(forecast, _forecast_weights(forecast, fits))
        if isinstance(advice, Advice):
            advices = _own(advice, _advice_weights(advice, fits))
        analyses = [
            Analysis(
                name,
                _label(name, each, output_dir),
                each,
                hindcasts.get(name),
                jackknives.get(name),
                forecasts.get(name),
                advices.get(name),
            )
            for name, each in fits.items()
        ]
        findings = Findings(analyses, pooled)
    bridge = None if bridge is None else require_bridge(bridge)
    findings, notes = dataclasses.replace(findings, style=chosen, bridge=bridge), Notes()
    with notes.listening():
        with notes.about("The report"):
            chosen.check_goal([x.schedule.years for y in findings.cases for x in y.projections])
        prepare_report(output_dir, format)
        with staged(output_dir) as new:
            return Path(output_dir, compose(new, findings, notes, format).name)


def _scenarios(given: Fits) -> dict[str, JabbaFit]:
    items = given.values() if isinstance(given, Mapping) else checks.sequence(given)
    wrong = [given] if isinstance(given, pd.DataFrame) or not items else items
    for item in (x for x in wrong if not isinstance(x, JabbaFit)):
        raise InputError(
            "A report needs the result of fit_jabba, a dict or list of those, or an ensemble, "
            f"not a {type(item).__name__}."
        )
    return named_fits(given)


def _label(name: str, fit: JabbaFit, folder: PathLike) -> str:
    """The label of a scenario's files, from its key, which may differ from its built name."""
    renamed = name not in (fit.scenario, f"{fit.assessment} {fit.scenario}")
    labels = dataclasses.replace(fit.labels, scenario=name) if renamed else fit.labels
    return claimed(labels.file_label(), folder)


def _of_an_ensemble(
    ensemble: Ensemble, forecast: ByScenario[pd.DataFrame], advice: ByScenario[Advice]
) -> Findings:
    ensemble.weights  # noqa: B018 (it raises where screening left no member)
    forecasts = _by_name(forecast, "forecast", pd.DataFrame, [ENSEMBLE])
    own = _by_name(advice, "advice", Advice, [ENSEMBLE]).get(ENSEMBLE)
    return Findings([], Pooled(ensemble, LIMIT, forecasts.get(ENSEMBLE), own))


def _by_name(
    given: ByScenario[T], argument: str, kind: type[T], names: Sequence[str]
) -> dict[str, T]:
    """Results by the name of their scenario. A single result belongs to the first of ``names``."""
    if given is None:
        return {}
    results = dict(given) if isinstance(given, Mapping) else {names[0]: given}
    for result in (x for x in results.values() if not isinstance(x, kind)):
        raise InputError(f"{argument} must be a {kind.__name__}, not a {type(result).__name__}.")
    checks.known_names(map(str, results), names, f"scenario in {argument}")
    return {str(name): cast(T, result) for name, result in results.items()}


def _own(result: T, weights: pd.Series) -> dict[str, T]:
    """A result by the name of its scenario, unless it pools several."""
    return {weights.index[0]: result} if len(weights) == 1 else {}


def _pool(
    fits: Mapping[str, JabbaFit], forecast: ByScenario[pd.DataFrame], advice: ByScenario[Advice]
) -> Pooled | None:
    """The pool of scenarios that a forecast or advice was made from, if either was."""
    weights = []
    if isinstance(advice, Advice) and len(found := _advice_weights(advice, fits)) > 1:
        weights.append(found)
    else:
        advice = None
    if isinstance(forecast, pd.DataFrame) and len(found := _forecast_weights(forecast, fits)) > 1:
        weights.append(found)
    else:
        forecast = None
    if not weights:
        return None
    if weights[0].sub(weights[-1], fill_value=0).abs().max() > 0.02:  # draws come in whole numbers
        raise InputError(
            "The forecast and the advice pool the scenarios differently. Make both from the same "
            "fits, with the same weights."
        )
    members = {name: fits[name] for name in weights[0].index}
    ensemble = pool_runs(members, weights=weights[0], screen=dict.fromkeys(CONVERGED, False))
    return Pooled(ensemble, LIMIT, forecast, advice)


def _advice_weights(advice: Advice, fits: Mapping[str, JabbaFit]) -> pd.Series:
    """The weight of each scenario in the advice. Advice from other fits goes to the first."""
    by_scenario = {fit.scenario: name for name, fit in reversed(list(fits.items()))}
    weights = pd.Series(advice.weights, dtype=float).rename(by_scenario | {x: x for x in fits})
    if len(weights) and weights.index.isin(fits).all() and weights.index.is_unique:
        return weights
    return pd.Series({next(iter(fits)): 1.0})


def _forecast_weights(forecast: pd.DataFrame, fits: Mapping[str, JabbaFit]) -> pd.Series:
    """The weight of each scenario in a forecast. R keeps its draws, but not its labels."""
    if len(fits) == 1:
        return pd.Series(1.0, list(fits))
    table = status_draws(forecast, ["stock"])
    fitted = table.loc[table["type"] == "fit", ["year", "stock"]]
    start = fitted.loc[fitted["year"] == fitted["year"].max(), "stock"]
    counts = pd.Series({name: start.isin(_last_stock(fit)).sum() for name, fit in fits.items()})
    if counts.sum() == len(start) > 0:
        return counts[counts > 0] / len(start)
    labels = shared_labels([forecast])
    names = [name for name, fit in fits.items() if fit.labels == labels]
    if len(names) != 1:
        raise InputError(
            "It is not clear which scenario this forecast belongs to. Make it from these fits, or "
            f"give it by name, as the element {next(iter(fits))!r} of a dict or a named list."
        )
    return pd.Series(1.0, names)


def _last_stock(fit: JabbaFit) -> Array:
    stock = fit.posteriors.get("BtoBmsy")
    return np.empty(0) if stock is None else stock[:, len(fit.yr) - 1]


def _refits(
    given: ByScenario[Refits], argument: str, fits: Mapping[str, JabbaFit]
) -> dict[str, Refits]:
    """Sets of refits by scenario. Each holds its full fit, whose draws identify the scenario."""
    if given is None:
        return {}
    items = list(given.values()) if isinstance(given, Mapping) else checks.sequence(given)
    several = not any(isinstance(item, JabbaFit) for item in items)
    found: dict[str, Refits] = {}
    for each in items if several else [given]:
        with blamed_on(f"In {argument}"):
            refits = named_fits(cast(Fits, each))
        owners = [name for name, fit in fits.items() if any(_same(fit, x) for x in refits.values())]
        if len(fits) == 1 and argument == "jackknife":  # which need not hold its full fit
            owners = list(fits)
        if not owners:
            raise InputError(
                f"This {argument} belongs to another fit than {joined(fits)}. "
                f"Make it with {argument}_jabba(fit.input, fit)."
            )
        found |= dict.fromkeys(owners, refits)
    return found


def _same(a: JabbaFit, b: JabbaFit) -> bool:
    return np.array_equal(a.posteriors["K"], b.posteriors["K"])
