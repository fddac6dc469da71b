"""The opening of the report: stock status, and the checklist."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pyjabba.diagnostics.comparison import compare_fits
from pyjabba.diagnostics.criteria import NO_HINDCAST
from pyjabba.files import safe_name
from pyjabba.plots.gallery import scenario_figures
from pyjabba.plots.subjects import harvest_symbol
from pyjabba.projections.kobe import kobe_probabilities
from pyjabba.report.analysis import Analysis
from pyjabba.report.blocks import Block, Paragraph, Table
from pyjabba.results.summary import percent, rounded, target_note


def status_blocks(analyses: Sequence[Analysis]) -> Iterator[Block]:
    """Each scenario's status in words, then the tables and figures behind it."""
    several = len(analyses) > 1
    for analysis in analyses:
        name = f"{analysis.fit.scenario}: " * several
        yield Paragraph(name + _status_in_words(analysis), "lead")
        failed = analysis.checklist.query("status == 'fail'")["check"]
        if len(failed):
            yield Paragraph(f"{name}Fails these checks: {'; '.join(failed)}.", "warning")


def estimate_blocks(analyses: Sequence[Analysis]) -> Iterator[Block]:
    """The scenarios side by side."""
    fits = {analysis.fit.scenario: analysis.fit for analysis in analyses}
    first = analyses[0]
    assessment = safe_name(first.fit.assessment)
    yield from scenario_figures(fits) if len(fits) > 1 else first.figures("Kobe", "Summary")
    yield Table(
        f"KobeProbabilities_{assessment}",
        "The probability of each Kobe quadrant. Green: B \N{GREATER-THAN OR EQUAL TO} Bmsy and F "
        "\N{LESS-THAN OR EQUAL TO} Fmsy. Yellow: B is lower. Orange: F is higher. Red: both.",
        kobe_probabilities(fits),
        percent=True,
    )
    if len(fits) > 1:
        table = compare_fits(fits)
        caption = "Medians and 95% intervals by scenario."
        yield Table(f"Scenarios_{assessment}", caption, _in_brackets(table))
        caption = "The same at full precision, with each median's change from the first scenario."
        yield Table(f"ScenarioChanges_{assessment}", caption, table, shown=False)


def checklist_blocks(analysis: Analysis) -> Iterator[Block]:
    caption = "Convergence, fit, retrospective consistency and prediction skill."
    table = pd.DataFrame(analysis.checklist)
    table["advice"] = table["advice"].replace(NO_HINDCAST, "Add [retrospective] to the TOML file.")
    yield analysis.table("Checklist", caption, table)


def _status_in_words(analysis: Analysis) -> str:
    fit = analysis.fit
    F, unit = harvest_symbol(fit.labels), fit.labels.catch_metric.strip("() ")
    stock, harvest, MSY = (
        _interval(fit.estimates.loc[row]) for row in ("B_Bmsy.cur", "H_Hmsy.cur", "MSY")
    )
    return (
        f"{target_note(fit.labels.target)}"
        f"In {fit.yr[-1]}, B/Bmsy is {stock} and {F}/{F}msy is {harvest}. The probability that the "
        f"stock is overfished is {percent((fit.kobe['stock'] < 1).mean(), 0)}, and that of "
        f"overfishing is {percent((fit.kobe['harvest'] > 1).mean(), 0)}. MSY is {MSY} {unit}, "
        f"against a last catch of {rounded(fit.catch[-1])} {unit}."
    )


def _interval(row: pd.Series) -> str:
    return f"{rounded(row['mu'])} ({rounded(row['lci'])} to {rounded(row['uci'])})"


def _in_brackets(comparison: pd.DataFrame) -> pd.DataFrame:
    """A column of "median (lower to upper)" for each run."""
    return comparison.apply(_interval, axis=1).unstack("run", sort=False)
