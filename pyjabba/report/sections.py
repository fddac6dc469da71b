"""The sections of an assessment's report, in the order in which a reader needs them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import cast

import pandas as pd

from pyjabba.diagnostics.comparison import compare_fits
from pyjabba.diagnostics.convergence import convergence_table
from pyjabba.diagnostics.goodness import ppc_table, rmse_table
from pyjabba.diagnostics.prior_influence import prior_posterior_table
from pyjabba.diagnostics.retrospective import Retrospective, jbretro
from pyjabba.diagnostics.runs import jbrunstest
from pyjabba.diagnostics.skill import jbmase
from pyjabba.errors import MissingResultError, warn
from pyjabba.plots.gallery import forecast_figures, hindcast_figures, jackknife_figures
from pyjabba.projections.kobe import kobe_matrices, trajectory_summary
from pyjabba.report.analysis import Analysis
from pyjabba.report.blocks import Block, Heading, Paragraph, Section
from pyjabba.report.status import checklist_blocks, estimate_blocks, status_blocks
from pyjabba.results.summary import r_tables

Blocks = Callable[[Analysis], Iterable[Block]]

_MATRICES = {
    "stock": "B \N{GREATER-THAN OR EQUAL TO} Bmsy",
    "harvest": "F \N{LESS-THAN OR EQUAL TO} Fmsy",
    "green": "both",
}


def result_sections(analyses: Sequence[Analysis]) -> list[Section]:
    """From stock status to projections."""
    several = len(analyses) > 1
    return [
        Section("Stock status", status_blocks(analyses)),
        Section("Kobe plot and trajectories", estimate_blocks(analyses)),
        _by_scenario("Data used", analyses, _sources),
        _by_scenario("Checklist", analyses, checklist_blocks),
        _by_scenario("Fits", analyses, lambda x: _estimates(x, several), _fits),
        _by_scenario("Diagnostics", analyses, _residuals, _priors, _chains, _refits),
        _by_scenario("Projections", analyses, _projections),
    ]


def closing_sections(analyses: Sequence[Analysis]) -> list[Section]:
    """What it takes to repeat the assessment."""
    return [_by_scenario("Inputs", analyses, _inputs), Section("Versions", _versions(analyses[0]))]


def _by_scenario(title: str, analyses: Sequence[Analysis], *parts: Blocks) -> Section:
    def blocks() -> Iterator[Block]:
        for analysis in analyses:
            heading = [Heading(f"Scenario {analysis.fit.scenario}")] * (len(analyses) > 1)
            for block in (block for part in parts for block in _as_far_as_known(part, analysis)):
                yield from heading
                heading = []
                yield block

    return Section(title, blocks())


def _as_far_as_known(part: Blocks, analysis: Analysis) -> Iterator[Block]:
    try:
        yield from part(analysis)
    except MissingResultError as error:
        warn(f"Part of the report is left out. {error}")


def _sources(analysis: Analysis) -> Iterator[Block]:
    return map(Paragraph, analysis.fit.input.sources)


def _estimates(analysis: Analysis, with_status: bool) -> Iterator[Block]:
    tables = r_tables(analysis.fit)
    yield analysis.table("Results", "Medians (mu) and 95% intervals.", tables["Results"])
    yield analysis.table("Stock_trj", "Median trajectories.", tables["Stock_trj"], shown=False)
    yield analysis.table("Estimates", "Every parameter.", tables["Estimates"], shown=False)
    yield analysis.table("GoodnessFit", "R JABBA's statistics.", tables["GoodnessFit"], shown=False)
    yield from analysis.figures(*["Kobe", "Summary"] * with_status, "SPphase", "SPdyn", "Select")


def _fits(analysis: Analysis) -> Iterator[Block]:
    yield from analysis.figures("Fits", "logFits", "Catch.fit")
    if analysis.fit.diags is not None:
        caption = "Each observation with its fitted value."
        yield analysis.table("Fitted", caption, analysis.fit.diags, shown=False)


def _residuals(analysis: Analysis) -> Iterator[Block]:
    fit = analysis.fit
    yield from analysis.figures("Residuals", "StandardizedResids", "ResRunsTests", "PPC", "ProcDev")
    if fit.diags is not None:
        yield analysis.table(
            "RMSE", "Root mean squared log residuals, in percent.", rmse_table(fit)
        )
        yield analysis.table("RunsTests", "Runs tests of the residuals.", jbrunstest(fit))
        yield analysis.table("PPC", "Posterior predictive p-values.", ppc_table(fit), shown=False)


def _priors(analysis: Analysis) -> Iterator[Block]:
    yield from analysis.figures("Posteriors", "Bprior")
    table = prior_posterior_table(analysis.fit)
    yield analysis.table("Priors", "Priors against posteriors.", table, shown=False)


def _chains(analysis: Analysis) -> Iterator[Block]:
    if analysis.fit.run.ordered:
        yield from analysis.figures("MCMC")
        yield analysis.table("Convergence", "Convergence.", convergence_table(analysis.fit))


def _refits(analysis: Analysis) -> Iterator[Block]:
    if analysis.hindcast is not None:
        yield from hindcast_figures(analysis.hindcast)
        rho, forecast_rho = cast(Retrospective, jbretro(analysis.hindcast))
        caption = "Each peel's relative error, and their mean, Mohn's rho."
        yield analysis.table("MohnsRho", caption, rho)
        caption = "The same for each peel's forecast of the next year: forecast rho."
        yield analysis.table("ForecastRho", caption, forecast_rho)
        caption = "Prediction skill. A MASE below 1 beats a random walk."
        yield analysis.table("MASE", caption, cast(pd.DataFrame, jbmase(analysis.hindcast)))
    if analysis.jackknife is not None:
        yield from jackknife_figures(analysis.jackknife)
        table = compare_fits(analysis.jackknife)
        medians = table["mu"].unstack(sort=False)[["K", "r", "MSY", "B_Bmsy.cur", "H_Hmsy.cur"]]
        yield analysis.table("Jackknife", "Medians without each index in turn.", medians)


def _projections(analysis: Analysis) -> Iterator[Block]:
    if analysis.fit.model.quotas is not None:
        yield from analysis.figures("prj", "KobeII", "RiskBmsyFmsyBfrac")
        yield from _projection_tables(analysis, "TAC", analysis.fit)
    if analysis.forecast is not None:
        yield from forecast_figures(analysis.forecast)
        yield from _projection_tables(analysis, "Forecast", analysis.forecast)


def _projection_tables(analysis: Analysis, name: str, draws: object) -> Iterator[Block]:
    for event, matrix in kobe_matrices(draws).items():
        caption = f"The probability of {_MATRICES[event]}, by strategy and year."
        yield analysis.table(f"KobeII_{name}_{event}", caption, matrix, shown=False)
    caption = "Projected medians and 95% intervals."
    yield analysis.table(name, caption, trajectory_summary(draws), shown=False)


def _inputs(analysis: Analysis) -> Iterator[Block]:
    jbinput, run = analysis.fit.input, analysis.fit.run
    yield Paragraph(repr(jbinput), "code")
    yield Paragraph(
        f"Sampled by {run.engine} with seed {run.seed}: {run.nc} chains of {run.ni:,} iterations, "
        f"less {run.nb:,} of burn-in, thinned by {run.nt}."
    )
    arguments = {
        name: f"table from {value.attrs.get('source', 'memory')}"
        if isinstance(value, pd.DataFrame)
        else str(value)
        for name, value in jbinput.arguments.items()
        if value is not None and name != "verbose"
    }
    table = pd.DataFrame({"argument": list(arguments), "value": list(arguments.values())})
    yield analysis.table("Settings", "Every argument of the model.", table, shown=False)
    yield from analysis.figures("Landings", "Index", "IndexTrends", "SelectPriors")
    for name, data in jbinput.data.items():
        if isinstance(data, pd.DataFrame):
            yield analysis.table(
                f"Input_{name}", f"The {name} table, as fitted.", data, shown=False
            )


def _versions(analysis: Analysis) -> Iterator[Block]:
    versions = analysis.fit.run.versions
    if versions:
        yield Paragraph(", ".join(f"{name} {version}" for name, version in versions.items()))
