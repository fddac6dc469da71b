"""Plots of a Stock Synthesis run.

They are Figures 1 to 6 and 8 of Winker, Carvalho and Kerwath, on shortfin mako, for any run.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyjabba.analysis import Fits, jbruns_sig3, named_fits
from pyjabba.base import InputError, MissingResultError, checks, safe_name
from pyjabba.bridges import AgeGroups, SS3Run, by_age_group, stock_biomass, weighted_by_fleet
from pyjabba.plots import marks, style
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Output, Painters, Sheet
from pyjabba.plots.marks import density
from pyjabba.plots.style import Look
from pyjabba.plots.subjects import math, shown
from pyjabba.results import JabbaFit

KINDS = ("life", "indices", "selectivity", "fishing", "recruitment", "biomass", "yield")

_AT_AGE = {
    "length": "Length",
    "weight": "Weight",
    "maturity": "Proportion mature",
    "M": "Natural mortality",
}
_MATURITY: Look = {"color": style.INK, "linestyle": ":", "linewidth": 2}
_RUN: Look = {"color": style.INK, "linewidth": 2}


@plot
def jbplot_ss3(
    run: SS3Run,
    kind: str = "biomass",
    fits: Fits | None = None,
    ages: AgeGroups | None = None,
    **output: Unpack[Output],
) -> Figure:
    """One figure of the age-structured dynamics behind a Stock Synthesis run.

    Args:
        run: The result of ``read_ss3``.
        kind: "life", "indices", "selectivity", "fishing", "recruitment", "biomass" or "yield".
            "life" shows the biology at age. The others are Figures 1 to 6 of the mako paper of
            Winker, Carvalho and Kerwath. They show the fitted indices, each fleet's selectivity
            against maturity, catch and F by fleet, the recruitment deviations with their runs
            test, the biomass of age groups, and the yield curve.
        fits: For "yield", fits whose production curves, and any r, to show beside the run's.
        ages: For "biomass", the (youngest, oldest) of each age group. By default, ever wider
            groups from the age at which fish enter the fishery.
    """
    if not isinstance(run, SS3Run):
        raise InputError(f"jbplot_ss3 needs the result of read_ss3, not a {type(run).__name__}.")
    kind = checks.choice("kind", kind, KINDS)
    for name, given, owner in ("fits", fits, "yield"), ("ages", ages, "biomass"):
        if given is not None and kind != owner:
            raise InputError(f'{name} applies only with kind="{owner}". Leave it out.')
    sheets = {
        "life": lambda: _life(run),
        "indices": lambda: _indices(run),
        "selectivity": lambda: _selectivity(run),
        "fishing": lambda: _fishing(run),
        "recruitment": lambda: _recruitment(run),
        "biomass": lambda: _biomass(run, ages),
        "yield": lambda: _yield(run, {} if fits is None else named_fits(fits)),
    }
    return sheets[kind]().render(output)


def _life(run: SS3Run) -> Sheet:
    biology, sexes = run.biology, list(run.output.sex_names.values())

    def draw(name: str, ax: Axes) -> None:
        for i, sex in enumerate(sexes[: 1 if name == "maturity" else None]):
            ax.plot(biology.loc[sex, name], **_line(i))
        _age_axes(ax, run, _AT_AGE[name])

    panels = {name: partial(draw, name) for name in _AT_AGE if biology[name].notna().any()}
    key = _key([sex.capitalize() for sex in sexes]) if len(sexes) > 1 else []
    return Sheet("SS3Life", safe_name(run.name), panels, key)


def _indices(run: SS3Run) -> Sheet:
    table = run.indices.query("Use > 0")
    if table.empty:
        raise MissingResultError(f"The run {run.name} fits no index.")
    weights = run.fleets.set_index("number")["index_weight"].dropna()

    def draw(name: str, rows: pd.DataFrame, ax: Axes) -> None:
        ax.plot(rows["Yr"], rows["Obs"], **marks.POINT)
        for _, season in rows.groupby("Seas"):
            ax.plot(season["Yr"], season["Exp"], color=style.colour(0), marker=".", markersize=2)
        marks.year_axes(ax, "Index", table["Yr"], pad=1)
        weight = weights.get(rows["Fleet"].iloc[0], 1)
        marks.heading(
            ax,
            shown(name) + ("" if weight == 1 else f" (\N{GREEK SMALL LETTER LAMDA} = {weight:g})"),
        )

    panels = {x: partial(draw, x, rows) for x, rows in table.groupby("Fleet_name", sort=False)}
    key = [marks.line_key("Observed", **marks.POINT), *_key(["Fitted"])]
    return Sheet("SS3Indices", safe_name(run.name), panels, key)


def _selectivity(run: SS3Run) -> Sheet:
    catch, terms = weighted_by_fleet(run.output, None)
    curves = terms.div(terms.max(axis=1).groupby("fleet").max(), axis=0, level="fleet")
    sexes, whole = list(run.output.sex_names.values()), run.catch_weighted_selectivity()

    def draw(sex: str, ax: Axes) -> None:
        for i, fleet in enumerate(catch.index):
            ax.plot(curves.loc[fleet, sex], linewidth=1, **_line(i))
        ax.plot(whole.loc[sex], **_RUN)
        if sex == sexes[0]:
            ax.plot(run.biology.loc[sex, "maturity"], **_MATURITY)
        _age_axes(ax, run, "Selectivity and maturity")
        marks.heading(ax, f"{sex.capitalize()}s" if len(sexes) > 1 else "")

    key = [*_key(catch.index), marks.line_key("All fleets, by catch", **_RUN)]
    key.append(marks.line_key("Maturity", **_MATURITY))
    panels = {sex: partial(draw, sex) for sex in sexes}
    return Sheet("SS3Selectivity", safe_name(run.name), panels, key)


def _fishing(run: SS3Run) -> Sheet:
    catch = run.catch.loc[:, lambda table: table.any()]
    F = run.fishing_mortality[catch.columns]

    def draw_catch(ax: Axes) -> None:
        tops = catch.cumsum(axis=1)
        for i, fleet in enumerate(catch):
            low, high = tops[fleet] - catch[fleet], tops[fleet]
            hatch = None if style.dashes(i) == "-" else "////"
            ax.fill_between(run.years, low, high, fc=style.colour(i), ec="white", lw=0, hatch=hatch)
        marks.year_axes(ax, "Dead catch", run.years)
        marks.from_zero(ax)

    panels: Painters = {
        "catch": draw_catch,
        "F": partial(_by_year, F, "F at a selectivity of 1", 0),
    }
    return Sheet("SS3Fishing", safe_name(run.name), panels, _key(catch), (6.5, 2.6), ncols=1)


def _recruitment(run: SS3Run) -> Sheet:
    deviations = run.recruitment["deviation"].dropna().loc[lambda x: x != 0]
    if len(deviations) < 4:
        raise MissingResultError(f"The run {run.name} has under four recruitment deviations.")
    (low, high), p = jbruns_sig3(deviations)
    outside = marks.point(markerfacecolor=style.KOBE["red"])

    def draw(ax: Axes) -> None:
        ax.axhspan(low, high, color=style.BAND, linewidth=0)
        marks.whiskers(ax, deviations.index, 0, deviations)
        ax.plot(deviations, **marks.POINT)
        ax.plot(deviations[~deviations.between(low, high)], **outside)
        marks.year_axes(ax, "Recruitment deviation (log)", deviations.index, pad=1)
        marks.about_zero(ax, 1.1 * high)
        marks.note(ax, "Runs test: p < 0.001" if p < 0.001 else f"Runs test: p = {p:.3f}")

    key = [marks.patch_key("3-sigma limits", style.BAND), marks.line_key("Outside", **outside)]
    return Sheet("SS3Recruitment", safe_name(run.name), {"all": draw}, key)


def _biomass(run: SS3Run, ages: AgeGroups | None) -> Sheet:
    stock, groups = stock_biomass(run), by_age_group(run, ages)
    groups = groups.drop(columns=stock.columns, errors="ignore") if ages is None else groups
    relative, first = f"Relative to {run.years[0]}", stock.shape[1]
    panels = {  # spawning output may be in eggs or pups, so it has no place among the weights
        "stock": partial(_by_year, stock.iloc[:, :-1], "Biomass", 0),
        "ages": partial(_by_year, groups, "Biomass", first),
        "stock relative": partial(_by_year, stock / stock.iloc[0], relative, 0),
        "ages relative": partial(_by_year, groups / groups.iloc[0], relative, first),
    }
    return Sheet("SS3Biomass", safe_name(run.name), panels, _key([*stock, *groups]))


def _yield(run: SS3Run, fits: Mapping[str, JabbaFit]) -> Sheet:
    curve = run.yield_curve
    if curve.empty:
        raise MissingResultError(f"The run {run.name} has no yield curve.")
    peak = curve.loc[curve["catch"].idxmax()]

    def draw_curves(ax: Axes) -> None:
        ax.plot(curve["depletion"], curve["catch"], **_RUN)
        ax.vlines(peak["depletion"], 0, peak["catch"], **marks.REFERENCE)
        ax.axhline(peak["catch"], **marks.REFERENCE)
        for i, fit in enumerate(fits.values()):
            biomass = fit.pfunc["SB_i"]
            ax.plot(biomass / biomass.max(), fit.pfunc["SP"], **_line(i))
        ax.set_xlim(0, max(1, curve["depletion"].max()))
        marks.from_zero(ax)
        marks.plain_numbers(ax.yaxis)
        style.label(ax, math("B/B_0"), "Equilibrium yield")
        marks.note(ax, f"The run's curve peaks at {peak['depletion']:.2f}")

    def draw_r(ax: Axes) -> None:
        for i, fit in enumerate(fits.values()):
            if "r" in fit.posteriors:
                ax.plot(*density(fit.posteriors["r"]), **_line(i))
        ax.set(xlim=(0, None), ylim=(0, None), yticks=[])
        style.label(
            ax, f"r (per {'year' if run.output.step == 1 else 'step'})", "Posterior density"
        )

    has_r = any("r" in fit.posteriors for fit in fits.values())
    panels = {"yield": draw_curves} | ({"r": draw_r} if has_r else {})
    key = [marks.line_key("Stock Synthesis", **_RUN), *_key(fits)] if fits else []
    return Sheet("SS3Yield", safe_name(run.name), panels, key)


def _by_year(table: pd.DataFrame, label: str, first_colour: int, ax: Axes) -> None:
    for i, (_, values) in enumerate(table.items(), first_colour):
        ax.plot(values.where(np.isfinite(values)), linewidth=1.3, **_line(i))
    marks.year_axes(ax, label, table.index)
    marks.from_zero(ax)


def _age_axes(ax: Axes, run: SS3Run, label: str) -> None:
    marks.from_zero(ax)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.label(ax, "Age (years)" if run.output.step == 1 else "Age (steps)", label)


def _line(i: int) -> Look:
    return {"color": style.colour(i), "linestyle": style.dashes(i)}


def _key(names: Iterable[str]) -> list[Artist]:
    return [marks.line_key(shown(name), **_line(i)) for i, name in enumerate(names)]
