"""The reports of a closed-loop test, and of a catch limit from an adopted procedure."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba.analysis import unreported_note
from pyjabba.base import InputError, PathLike, checks, staged
from pyjabba.contract import joined
from pyjabba.plots import (
    Exhibit,
    jbplot_mse_estimates,
    jbplot_mse_exceptions,
    jbplot_mse_kobe,
    jbplot_mse_paths,
    jbplot_mse_tradeoffs,
)
from pyjabba.report.blocks import Block, Bullets, Cell, DataFile, Heading, Paragraph, Section, Table
from pyjabba.report.document import Document, prepare_report, report_names
from pyjabba.results import percent, rounded
from pyjabba.studies import (
    REFERENCE,
    STATISTICS,
    CatchLimit,
    MseResult,
    Period,
    Tuning,
    checked_period,
    exceptional_circumstances,
    require_result,
)

_MAIN = ["green", "below_limit", "mean_catch", "catch_change", "closure"]
_RISKS = ["below_limit", "ever_below_limit", "worst_below_limit", "stock"]
#: ICES calls a rule precautionary if the chance of being below the limit never exceeds this.
_PRECAUTIONARY = 0.05
_GIVE_OR_TAKE = "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}"
#: How many procedures' paths fit on a page.
_ROWS = 4


@checks.suggests_arguments
def write_mse_report(
    result: MseResult,
    output_dir: PathLike,
    *,
    periods: Sequence[Period] | None = None,
    tunings: Mapping[str, Tuning] | None = None,
    notes: Sequence[str] = (),
    format: str = "html",
) -> Path:
    """Write a self-contained report.html, with its PNG and CSV files, and return its path.

    Args:
        result: The result of ``run_mse``.
        output_dir: The folder, which is made if need be. Files of the same names are replaced.
        periods: The (first, last) years of periods to show besides the whole. By default, the
            first and the last third.
        tunings: By a procedure's name, the result of ``tune`` that gave it.
        notes: Warnings to show the reader.
        format: "html", or "docx" for a Word file as well.

    Example:
        >>> result = jb.run_mse(fit, {"Constant": 6000}, years=5, n=10, cores=1, verbose=False)
        >>> jb.write_mse_report(result, "mse_results").name
        'report.html'
    """
    report_names(format)
    spans, tunings = _periods(require_result(result), periods), tunings or {}
    if not isinstance(tunings, Mapping) or not all(isinstance(x, Tuning) for x in tunings.values()):
        raise InputError("tunings must map the names of procedures to results of tune.")
    sections = [
        Section("Summary", _summary(result, notes)),
        Section("The procedures", _procedures(result, tunings)),
        Section("Status and catch by year", _paths(result)),
        Section("Risk, and shorter periods", _risks(result, spans)),
        Section("Estimation error", _estimation(result)),
        Section("Robustness", _robustness(result)),
        Section("How the test was run", _method(result, spans)),
    ]
    title = ": ".join(filter(None, ["Test of harvest rules", result.labels.assessment]))
    return _written(sections, title, output_dir, format)


def _written(sections: Iterable[Section], title: str, output_dir: PathLike, format: str) -> Path:
    prepare_report(output_dir, format)
    with staged(output_dir) as new:
        document = Document(new)
        for section in sections:
            document.add(section)
        return Path(output_dir, document.write(title, format).name)


def _periods(result: MseResult, periods: Sequence[Period] | None) -> list[tuple[int, int]]:
    first, last = result.managed
    if periods is None:
        third = (last - first + 1) // 3
        return [(first, first + third - 1), (last - third + 1, last)] if third > 1 else []
    return [checked_period(x, result.years) or result.managed for x in checks.sequence(periods)]


def _summary(result: MseResult, notes: Sequence[str]) -> Iterator[Block]:
    table, (first, last) = result.summary(), result.managed
    yield Paragraph(
        f"Each way of setting the catch was tried on the same {result.n:,} possible futures of "
        f"the stock, from {first} to {last}. {_leaders(table, result)}",
        "lead",
    )
    yield Paragraph(_precaution(table, result))
    for name, share in table["fallback"][table["fallback"] > 0].items():
        text = f"{percent(share)} of the limits of {name} came from its fallback, not its rule."
        yield Paragraph(text, "warning")
    currency = [unreported_note(result.unreported)] if result.unreported else []
    yield from (Paragraph(note, "warning") for note in dict.fromkeys([*currency, *notes]))
    yield Table(
        f"Performance from {first} to {last}. The green quadrant has biomass at or above Bmsy and "
        "fishing at or below Fmsy. Each figure is followed by its Monte Carlo standard error: how "
        "much it might change with other random futures.",
        _readable(table, _MAIN, result),
    )
    caption = "Trade-offs: what each procedure's catch costs. Bars are 95% Monte Carlo intervals."
    yield Exhibit("MSE", caption, jbplot_mse_tradeoffs(result))


def _leaders(table: pd.DataFrame, result: MseResult) -> str:
    def described(name: Hashable) -> str:
        row = table.loc[name]
        catch = f"{rounded(row['mean_catch'])} {result.labels.catch_metric.strip('()')}".rstrip()
        return (
            f"a {percent(row['green'], 0)} chance of a healthy stock (the green quadrant) and a "
            f"mean catch of {catch}"
        )

    safest, richest = table["green"].idxmax(), table["mean_catch"].idxmax()
    if len(table) == 1:
        return f"{safest} gives {described(safest)}."
    if safest == richest:
        return f"{safest} leads on both status and catch, with {described(safest)}."
    return (
        f"{safest} does best for the stock, with {described(safest)}. {richest} catches the most, "
        f"with {described(richest)}."
    )


def _precaution(table: pd.DataFrame, result: MseResult) -> str:
    safe = table["worst_below_limit"] <= _PRECAUTIONARY
    # The error is that at the threshold, since a risk that was never seen has none of its own.
    se = np.sqrt(_PRECAUTIONARY * (1 - _PRECAUTIONARY) / result.n)
    doubtful = abs(table["worst_below_limit"] - _PRECAUTIONARY) < 2 * se
    groups = {"Met by": safe & ~doubtful, "Not met by": ~safe & ~doubtful}
    groups["Too close to call with this many futures"] = doubtful
    verdicts = [f"{x}: {', '.join(table.index[y])}." for x, y in groups.items() if y.any()]
    return (
        f"ICES asks that the chance of being below the limit, here {result.limit:g} Bmsy, be at "
        f"most {_PRECAUTIONARY:.0%} in every year. {' '.join(verdicts)}"
    )


def _readable(table: pd.DataFrame, names: Sequence[str], result: MseResult) -> pd.DataFrame:
    def cell(name: str, value: float, se: float) -> Cell:
        if name in ("mean_catch", "stock"):
            digits = max(0, 2 - int(np.floor(np.log10(value)))) if value else 0
            text, error = f"{value:,.{digits}f}", f"{se:,.{digits}f}"
        else:
            text, error = percent(value), f"{100 * se:.1f}"
        risky = name == "worst_below_limit" and value > _PRECAUTIONARY
        return Cell(text if np.isnan(se) else f"{text}{_GIVE_OR_TAKE}{error}", "fail" * bool(risky))

    headers = STATISTICS | {"mean_catch": f"Mean catch {result.labels.catch_metric}".rstrip()}
    columns = {
        headers[name]: [cell(name, *x) for x in table[[name, f"{name}_se"]].to_numpy()]
        for name in names
    }
    return pd.DataFrame(columns, index=table.index).rename_axis(index=str.title)


def _procedures(result: MseResult, tunings: Mapping[str, Tuning]) -> Iterator[Block]:
    yield Bullets([f"{name}: {procedure}" for name, procedure in result.procedures.items()])
    rows = {
        name: {
            "Goal": f"{STATISTICS[x.statistic]}: {x.goal:g}",
            "Tuned value": f"{x.control} = {x.value:.5g}",
            "In the search": f"{x.achieved:.3g} ± {x.achieved_se:.2g}",
            "On fresh futures": Cell(
                f"{x.confirmed:.3g} ± {x.confirmed_se:.2g}", "pass" if x.holds else "fail"
            ),
        }
        for name, x in tunings.items()
    }
    if rows:
        table = pd.DataFrame(rows.values(), index=pd.Index(rows, name="Procedure"))
        yield Table("Tuning, and its confirmation on futures that the search did not see.", table)
    decisions = {
        name: [int(result.arrays(name)[x].sum()) for x in ("decided", "fell_back", "capped")]
        for name in result.procedures
    }
    columns = ["Limits set", "Of which by the fallback", "Years in which the harvest was capped"]
    yield Table(
        "Counts over all futures. The fallback sets the limit where a fit fails or warns.",
        pd.DataFrame(decisions, index=columns).T.rename_axis("Procedure"),
    )


def _paths(result: MseResult) -> Iterator[Block]:
    names = list(result.procedures)
    for start in range(0, len(names), _ROWS):
        yield Exhibit(
            "MSE",
            "The true biomass, fishing and catch. The procedures start at the vertical line. The "
            "coloured lines are single futures, the same in each row: any one future will be as "
            "uneven as they are.",
            jbplot_mse_paths(result, names[start : start + _ROWS]),
        )
    caption = "The share of the futures in each quadrant of the Kobe plot, by year."
    yield Exhibit("MSE", caption, jbplot_mse_kobe(result))


def _risks(result: MseResult, periods: Sequence[tuple[int, int]]) -> Iterator[Block]:
    yield Table(
        f"ICES's three kinds of risk of being below {result.limit:g} Bmsy: in the mean year, at "
        "least once, and in the worst year.",
        _readable(result.summary(), _RISKS, result),
    )
    for period in periods:
        table = _readable(result.summary(period), _MAIN, result)
        yield Table("Performance from {} to {}.".format(*period), table)


def _estimation(result: MseResult) -> Iterator[Block]:
    errors, change = result.estimation_error(), "{:+z.0%}".format
    if errors.empty:
        return
    yield Paragraph(
        "Each assessment within a procedure is set beside the true stock. B/Bmsy and biomass are "
        "those at the start of the limit's year, and F/Fmsy is that of the year before. Biomass "
        "is compared only where the estimator is the same kind of model as the true stock."
    )
    shown = {
        "Median error": errors["bias"].map(change),
        "Median size of error": errors["MARE"].map("{:.0%}".format),
        "90% of errors": errors["lower"].map(change) + " to " + errors["upper"].map(change),
        "Assessments": errors["assessments"],
    }
    table = pd.DataFrame(shown).rename_axis(index=str.title)
    caption = "Errors as shares of the true value. A positive one is an overestimate."
    yield Table(caption, table.droplevel(0) if len(result.trials) == 1 else table)
    names = [name for trial, name in errors.index.droplevel(2).unique() if trial == REFERENCE]
    for start in range(0, len(names), _ROWS):
        figure = jbplot_mse_estimates(result, names[start : start + _ROWS])
        yield Exhibit("MSE", "Estimates against the truth, in the reference run.", figure)
    yield DataFile("estimates", "Each assessment's estimates beside the truth", result.estimates)


def _robustness(result: MseResult) -> Iterator[Block]:
    if len(result.trials) > 1:
        yield Paragraph(
            "Each trial repeats the same futures with one thing gone wrong, of which the "
            "procedures are not told. Bmsy and Fmsy stay those of the reference."
        )
        yield Bullets([f"{name}: {x}." for name, x in result.trials.items() if name != REFERENCE])
        table = result.robustness().swaplevel().loc[list(result.procedures)]
        names = ["green", "worst_below_limit", "mean_catch", "fallback"]
        yield Table("Performance in each trial.", _readable(table, names, result))


def _method(result: MseResult, periods: Sequence[tuple[int, int]]) -> Iterator[Block]:
    conditions = result.conditions
    facts = [
        f"{result.n:,} futures (replicates) were drawn with the seed {result.seed}.",
        f"The indices that go on are: {', '.join(result.indices) or 'none'}.",
        f"The catch strays from its limit with a log sd of {conditions.implementation_sd:g}, and "
        f"is reported with one of {conditions.catch_sd:g}.",
        f"At most {conditions.max_harvest:.0%} of the exploitable biomass is caught in a year.",
    ]
    facts += [
        f"The catch of {year} is set at {rounded(catch)}."
        for year, catch in zip(result.years, conditions.interim_catch, strict=False)
    ]
    yield Bullets(facts + ["All random errors were switched off."] * (not conditions.stochastic))
    used = pd.Series([past.source for past in result.pasts]).value_counts()
    sources = {"Weight": result.weights.map(percent), "Futures": used}
    table = pd.DataFrame(sources).reindex(result.weights.index).fillna(0).rename_axis("True stock")
    yield Table("Where the true stocks came from.", table.astype({"Futures": int}))
    spans = dict.fromkeys([result.managed, *periods])
    summary = pd.concat({x: result.robustness(x) for x in spans}, names=["first", "last"])
    yield DataFile("summary", "Every statistic, by period, trial and procedure", summary)
    by_year = pd.concat({x: result.by_year(x) for x in result.trials}, names=["trial"])
    yield DataFile("by_year", "Kobe shares, risk and fallbacks by year", by_year)
    yield DataFile("trajectories", "Every year of every future", result.trajectories)


# The report of a catch limit.


class Exceptions(NamedTuple):
    """The check for exceptional circumstances: its conclusion, and its part of the report."""

    verdict: str
    blocks: Sequence[Block] = ()
    found: bool = False


def exceptions_section(
    test: MseResult | None, procedure: str, tables: Mapping[str, pd.DataFrame]
) -> Exceptions:
    """Check the tables "cpue" and "catch" against a procedure's test, as far as that can be."""
    unchecked = "Exceptional circumstances were not checked, since"
    if test is None:
        return Exceptions(f"{unchecked} there is no saved test of this procedure.")
    first, last = test.years[[0, -1]]
    given = {x: tables[x] for x in ["catch", *["cpue"] * bool(test.indices)] if x in tables}
    if not any(x.set_index(x.columns[0]).loc[first:last].count().any() for x in given.values()):
        return Exceptions(f"{unchecked} there are no data of the test's years, {first} to {last}.")
    table = exceptional_circumstances(test, procedure, **given)
    outside = [f"{x.series} in {x.year}" for x in table[table["outside"]].itertuples()]
    verdict = (
        f"The data show no exceptional circumstances. Of {len(table)} new values, none lies "
        "outside the central 95% of those simulated."
    )
    if outside:
        verdict = (
            f"Exceptional circumstances may apply. Of {len(table)} new values, these lie outside "
            f"the central 95% of those simulated: {joined(outside)}. By chance alone, about one "
            "value in twenty does."
        )
    shown = table.set_index(["series", "year"]).rename(index=str, level="year")
    shown["outside"] = [Cell("Yes", "fail") if x else Cell("No") for x in shown["outside"]]
    figure = jbplot_mse_exceptions(test, procedure, **given)
    blocks: list[Block] = [
        Exhibit("MSE", "The real data, and the range that the test simulated.", figure),
        Table(
            f"New values, and the central 95% of the {test.n:,} that were simulated for each.",
            shown.rename(columns=str.title).rename_axis(index=str.title),
        ),
        DataFile("exceptional_circumstances", "New values against those simulated", table),
    ]
    return Exceptions(verdict, blocks, bool(outside))


def write_limit_report(
    procedure: str,
    limit: CatchLimit,
    check: Exceptions,
    notes: Iterable[str],
    output_dir: PathLike,
    format: str,
) -> Path:
    """Write the report of ``pyjabba advise``, and return its path."""
    numbers = {name: [x] for name, x in vars(limit).items() if name != "steps"}
    summary: list[Block] = [
        Paragraph(limit.headline, "lead"),
        Paragraph(check.verdict, "warning" if check.found else ""),
        *(Paragraph(note, "warning") for note in dict.fromkeys(notes)),
        Heading("From the data to the limit"),
        *(Paragraph(text, lead_in=f"{name}.") for name, text in limit.steps.items()),
        DataFile("limit", "The limit, and the numbers that led to it", pd.DataFrame(numbers)),
    ]
    sections = [Section("Summary", summary), Section("Exceptional circumstances", check.blocks)]
    return _written(sections, f"Catch limit under the procedure {procedure}", output_dir, format)
