"""The summary's tables, in the report's own layout or in that of ICCAT, IOTC or ICES."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from pyjabba.analysis import kobe_probabilities, summary_table, yearly_status
from pyjabba.base import MissingResultError, checks, warn
from pyjabba.contract import Terms, joined, plain_number
from pyjabba.report.blocks import Block, Cell, DataFile, Table
from pyjabba.report.findings import Case
from pyjabba.report.style import Style, ices_rounded
from pyjabba.results import percent, with_interval

Rows = dict[str, str]

AT_LEAST, AT_MOST = "\N{GREATER-THAN OR EQUAL TO}", "\N{LESS-THAN OR EQUAL TO}"
_RECENT_YEARS = 5
_TONNES = ("t", "mt", "tonnes", "tons")


def summary_tables(
    cases: Sequence[Case], compared: Sequence[Case], style: Style
) -> Iterator[Block]:
    """A column for each case. If they end in different years, it adds the year that they share."""
    yields, status = _LAYOUTS[style.body]
    dated = len({case.year for case in cases}) > 1

    def dated_rows(case: Case) -> Rows:
        when = f", in {case.year}" * dated
        return status(case, style, when) | _limit_rows(case, style)

    columns = [
        pd.Series(yields(case, style) | dated_rows(then) | dated_rows(case))
        for case, then in zip(cases, compared or cases, strict=True)
    ]
    table = pd.concat(columns, axis=1, keys=[case.name for case in cases], sort=False)
    if len(cases) == 1:
        table.columns = [f"Median ({style.width} interval)"]
    caption = f"Stock status: medians with {style.width} intervals"
    if style.body:
        caption += f", in the layout of {style.body}."
    else:
        caption += ", and the probability of each Kobe quadrant."
    yield Table(caption + _limits_note(cases[0].terms, style), table.rename_axis("Quantity"))
    if style.body == "IOTC":
        yield _colour_key(cases[0], named=len(cases) > 1)
    numbers = {case.name: summary_table(case.source, style.interval) for case in cases}
    dated_numbers = {name: x.assign(year=x.attrs["year"]) for name, x in numbers.items()}
    description = f"The summary's numbers in full, with {style.width} intervals."
    yield DataFile("Summary_table", description, pd.concat(dated_numbers, names=["run"]))


def estimate(case: Case, column: str, style: Style) -> list[float]:
    """The median and the interval of a ratio in the case's year."""
    return case.final[column].quantile(checks.interval_levels(style.interval)).tolist()


def risks(case: Case) -> tuple[float, float]:
    """The probabilities of being overfished, and of overfishing."""
    shares = kobe_probabilities(case.final).iloc[0]
    return shares["yellow"] + shares["red"], shares["orange"] + shares["red"]


def limits_in_words(terms: Terms, style: Style) -> str:
    """As in "Blim = 0.4 Bmsy and Flim = 1.4 Fmsy"."""
    symbols = {"B": ("B", terms.Bref), "F": (terms.F, terms.Fref)}
    return joined(f"{symbols[x][0]}lim = {y:g} {symbols[x][1]}" for x, y in style.limits.items())


def _limits_note(terms: Terms, style: Style) -> str:
    return f" {limits_in_words(terms, style)}." * bool(style.limits)


def _limit_rows(case: Case, style: Style) -> Rows:
    rows, F, final = {}, case.terms.F, case.final
    if B_limit := style.limits.get("B"):
        rows[f"Probability of B < Blim in {case.year}"] = (final["stock"].dropna() < B_limit).mean()
    if F_limit := style.limits.get("F"):
        above = final["harvest"].dropna() > F_limit
        rows[f"Probability of {F} > {F}lim in {case.year}"] = above.mean()
    return {name: percent(share) for name, share in rows.items()}


def _amount(catch: float) -> str:
    return plain_number(catch, 3)


def _catch(case: Case, years: int) -> tuple[str, str] | None:
    """The span of the last years with a catch, and their mean; its range, if members differ."""
    recent = case.catches.dropna().tail(years)
    if recent.empty:
        return None
    span = dict.fromkeys(map(str, recent.index[[0, -1]]))
    ends = dict.fromkeys(map(_amount, (recent.mean().min(), recent.mean().max())))
    return " to ".join(span), " to ".join(ends)


def _catch_rows(case: Case, last: str, mean: str = "") -> Rows:
    """The last catch and any recent mean, under names with a place for their years."""
    rows = {}
    for name, years in (last, 1), (mean, _RECENT_YEARS):
        if name and (found := _catch(case, years)):
            rows[case.terms.in_unit(name.format(found[0]))] = found[1]
    return rows


def _point_rows(
    case: Case, style: Style, names: Sequence[str], thousands: bool = False, suffix: str = ""
) -> Rows:
    """The reference points that the case has among these, and a target's with their MSY's."""
    table, terms, rows = summary_table(case.source, style.interval), case.terms, {}
    wanted = [x for name in names for x in dict.fromkeys([name, name.replace("msy", "ref")])]
    for name in (x for x in wanted if x in table.index):
        values = table.loc[name]
        if name.startswith("F"):
            rows[terms.F + name[1:] + suffix] = with_interval(values)
        elif thousands and terms.unit.lower() in _TONNES:
            rows[f"{name} (1,000 t){suffix}"] = with_interval(values / 1000)
        else:
            rows[terms.in_unit(name) + suffix] = with_interval(values)
    return rows


def _own_yields(case: Case, style: Style) -> Rows:
    return _point_rows(case, style, ["MSY"]) | _catch_rows(case, "Catch in {}", "Mean catch, {}")


def _ratio_rows(case: Case, style: Style) -> Rows:
    names = {"stock": case.terms.stock, "harvest": case.terms.harvest}
    return {f"{y} in {case.year}": style.ratios(estimate(case, x, style)) for x, y in names.items()}


def _own_status(case: Case, style: Style, when: str) -> Rows:
    terms, shares = case.terms, kobe_probabilities(case.final).iloc[0]
    healthy, low = f"B {AT_LEAST} {terms.Bref}", f"B < {terms.Bref}"
    gentle, high = f"{terms.F} {AT_MOST} {terms.Fref}", f"{terms.F} > {terms.Fref}"
    quadrants = {
        "green": f"Green: {healthy}, {gentle}",
        "yellow": f"Yellow: {low}, {gentle}",
        "orange": f"Orange: {healthy}, {high}",
        "red": f"Red: {low}, {high}",
    }
    return _ratio_rows(case, style) | {y + when: percent(shares[x]) for x, y in quadrants.items()}


def _iccat_yields(case: Case, style: Style) -> Rows:
    MSY = _point_rows(case, style, ["MSY"])
    rows = {name.replace("MSY", "Maximum sustainable yield", 1): x for name, x in MSY.items()}
    return (
        rows | _catch_rows(case, "Current ({}) yield") | _point_rows(case, style, ["Bmsy", "Fmsy"])
    )


def _iccat_status(case: Case, style: Style, _: str) -> Rows:
    terms, year = case.terms, case.year
    stock, harvest = (style.ratios(estimate(case, x, style)) for x in ("stock", "harvest"))
    overfished, overfishing = (
        f"{'Yes' if x > 0.5 else 'No'} ({percent(x, 0)} probability)" for x in risks(case)
    )
    return {
        f"Relative biomass (B{year}/{terms.Bref})": stock,
        f"Relative fishing mortality ({terms.F}{year}/{terms.Fref})": harvest,
        f"Stock status ({year}): overfished": overfished,
        f"Stock status ({year}): overfishing": overfishing,
    }


def _iotc_yields(case: Case, style: Style) -> Rows:
    points = _point_rows(case, style, ["MSY", "Fmsy", "Bmsy"], True, f" ({style.width} CI)")
    return _catch_rows(case, "Catch {}", "Average catch {}") | points


def _iotc_status(case: Case, style: Style, _: str) -> Rows:
    terms, year = case.terms, case.year
    depletion = f"B{year}/B0"
    names = {"harvest": f"{terms.F}{year}/{terms.Fref}", "stock": f"B{year}/{terms.Bref}"}
    return {
        f"{name} ({style.width} CI)": style.ratios(estimate(case, column, style))
        for column, name in (names | {"bk": depletion, "BB0": depletion}).items()
        if column in case.final
    }


def _colour_key(case: Case, named: bool) -> Table:
    """IOTC's table of the four quadrants, laid out as the Kobe plot is."""
    terms, shares = case.terms, kobe_probabilities(case.final).iloc[0]
    colours = "red", "orange", "yellow", "green"
    red, orange, yellow, green = (Cell(f"{percent(shares[x])} ({x})", x) for x in colours)
    table = pd.DataFrame(
        {
            f"Overfished ({terms.stock} < 1)": [red, yellow],
            f"Not overfished ({terms.stock} {AT_LEAST} 1)": [orange, green],
        },
        [
            f"Subject to overfishing ({terms.harvest} > 1)",
            f"Not subject to overfishing ({terms.harvest} {AT_MOST} 1)",
        ],
    )
    caption = f"The probability of each Kobe quadrant in {case.year}." + f" {case.name}." * named
    return Table(caption, table.rename_axis("Stock"))


def _ices_yields(case: Case, style: Style) -> Rows:
    rows = _catch_rows(case, "Catch in {}") | _point_rows(case, style, ["MSY"])
    with contextlib.suppress(MissingResultError):  # which ``yearly_blocks`` reports
        stock = yearly_status(case.source, style.interval)["stock"]
        for year, after in stock[stock.index > case.year].iterrows():
            rows[f"{case.terms.stock} at the start of {year}"] = style.ratios(after)
    return rows


def yearly_blocks(case: Case, style: Style) -> Iterator[Block]:
    """ICES's assessment summary: status and catch by year, and biomass one year past the data."""
    try:
        status = yearly_status(case.source, style.interval)
    except MissingResultError as error:
        warn(f"ICES's summary by year, and its XML file, are left out. {error}")
        return

    def columns(ratio: str, name: str) -> dict[str, pd.Series]:
        stats = {f"{name} low": "lower", name: "median", f"{name} high": "upper"}
        return {x: status[ratio, stat].dropna().map(ices_rounded) for x, stat in stats.items()}

    terms = case.terms
    catch = {} if case.catch is None else {terms.in_unit("Catch"): case.catch.map(_amount)}
    table = columns("stock", terms.stock) | catch | columns("harvest", terms.harvest)
    caption = (
        f"Assessment summary: medians, with the ends of their {style.width} intervals. Biomass is "
        "that at the start of each year."
    )
    yield Table(caption, pd.DataFrame(table, status.index).rename_axis("Year"))


#: By body, the rows of catch and reference points, and the rows of one year's status.
_LAYOUTS: dict[
    str | None, tuple[Callable[[Case, Style], Rows], Callable[[Case, Style, str], Rows]]
] = {
    None: (_own_yields, _own_status),
    "ICCAT": (_iccat_yields, _iccat_status),
    "IOTC": (_iotc_yields, _iotc_status),
    "ICES": (_ices_yields, lambda case, style, _: _ratio_rows(case, style)),
}
