"""Plots of tables of draws: runs and forecasts through time, and the risks that they imply."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.typing import ColorType

from pyjabba.analysis import (
    Runs,
    SeriesChoice,
    addBfrac,
    constant_catches,
    forecast_risks,
    joint_draws,
    kobe_matrices,
    limit_ratio,
    named_runs,
    projected,
    quantiles_by_year,
    shared_labels,
    status_draws,
)
from pyjabba.base import MissingResultError, checks, safe_name
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Output, Sheet
from pyjabba.plots.style import Colours, Look
from pyjabba.plots.subjects import QUANTITIES, axis_label, math

_SUBPLOTS = ("stock", "harvest", "B", "H", "Bdev", "Catch", "BB0", "BBfrac")

_RATIOS = ("stock", "harvest", "BBfrac")
#: More overlapping bands than this mix to mud, so they are drawn in grey.
_MOST_COLOURED_BANDS = 4

_RISKS = ("riskBmsy", "riskFmsy", "riskBfrac")
#: Lower edges of the matrices' classes of probability. Lightness alone orders the greens.
_CLASSES = {
    0: "#f4b0a8",
    0.25: "#fce3dc",
    0.5: "#edf6e4",
    0.6: "#c7e5b4",
    0.75: "#94ce86",
    0.9: "#5cb85c",
}


@plot
def jbplot_ensemble(
    kb: Runs,
    subplots: SeriesChoice = None,
    joint: bool = False,
    plotCIs: bool = True,
    quantiles: Sequence[float] = (0.025, 0.975),
    bfrac: float | None = 0.5,
    bref: checks.Choice = "bmsy",
    reflines: bool = True,
    ylabs: checks.Choice | None = None,
    col: Colours = None,
    xlim: Sequence[float] | None = None,
    legendlabels: checks.Choice | None = None,
    filenameprefix: str = "",
    run: str | None = "Joint",
    fmax: float = 5,
    *,
    kbout: bool = False,
    ylab_bref: str | None = None,
    lty: checks.Numbers | checks.Choice | None = None,
    lwd: checks.Numbers | None = None,
    shadealpha: float | None = None,
    bref_col: Colours = None,
    **output: Unpack[Output],
) -> Figure | pd.DataFrame:
    """Medians and intervals through time, for each run or pooled, with any forecasts.

    Args:
        kb: A fit, a forecast, a table like ``fit.kbtrj``, or a list or dict of them. Runs may
            cover different years, lack columns, or have a single draw.
        subplots: The panels, by name or number: 1 stock, 2 harvest, 3 B, 4 H, 5 Bdev, 6 Catch,
            7 BB0 and 8 BBfrac. The default is those of the first six that there are draws of.
        joint: Pool all runs into one. Several fits or tables count equally, and the rows of one
            table are pooled as they stand.
        plotCIs: Draw the intervals.
        quantiles: Their lower and upper ends.
        bfrac: The biomass limit of panel 8, as a fraction of ``bref``.
        bref: "bmsy" or "b0".
        reflines: Draw the reference levels.
        ylabs: A y label for each panel.
        col: A colour for each run.
        xlim: The first and last years to show.
        legendlabels: A name for each run.
        filenameprefix: Text to put before the file's name.
        run: The name of the pooled run.
        fmax: Where forecasts take F/Fmsy beyond this, the axes stop there.
        kbout: Return the table of draws, with the limit's columns, in place of the figure.
        ylab_bref: The y label of the biomass limit's panel.
        lty: R's line types, by number or name.
        lwd: Line widths.
        shadealpha: The opacity of the intervals.
        bref_col: The colour of the limit's line.
    """
    labels = shared_labels(named_runs(kb).values())
    pooled = checks.flag("joint", joint)
    table = joint_draws(kb, (), run or "Joint") if pooled else status_draws(kb)
    bfrac = checks.number("bfrac", 0.5 if bfrac is None else bfrac, above=0)
    bref = checks.first_choice("bref", bref, ("bmsy", "b0"))
    mixed = kb.attrs.get("mixed", []) if isinstance(kb, pd.DataFrame) and subplots is None else []
    columns = [x for x in _columns(table, subplots) if x not in (mixed and [*mixed, "Bdev"])]
    if "BBfrac" in columns:
        table = table.assign(BBfrac=limit_ratio(table, bfrac, bref))
    limit = ylab_bref or subjects.math(f"B/({subjects.limit_name(bfrac, bref, labels)})")
    ylabels = {x: limit if x == "BBfrac" else axis_label(x, labels) for x in columns}
    looks = lty, lwd, shadealpha, bref_col
    ribbons = Ribbons(table, columns, col, plotCIs, fmax, quantiles, xlim, reflines, *looks)
    names = subjects.own_names(legendlabels, strategy_names(table, labels))
    panels = {
        x: partial(ribbons.draw, x, y) for x, y in subjects.own_labels(ylabs, ylabels).items()
    }
    prefix = safe_name(filenameprefix + ("ModelJoint" if joint else "ModelComp"))
    sheet = Sheet(prefix, labels.file_label(list(names)), panels, ribbons.key(names))
    figure = sheet.render(output)
    if not checks.flag("kbout", kbout):
        return figure
    table = addBfrac(table, bfrac, bref).kb
    table.attrs.update(labels.entries())
    return table


@plot
def jbplot_prj(
    jabba: Runs,
    type: checks.Choice = ("BB0", "BBmsy", "FFmsy"),
    CIs: bool = True,
    flim: float = 6,
    cols: Colours = None,
    **output: Unpack[Output],
) -> Figure:
    """Projected medians and 95% intervals for each TAC or strategy. Each panel gets its own file.

    Args:
        jabba: The result of ``fw_jabba``, or a fit that was built with ``projection=True``.
        type: One or more of "BB0", "BBmsy", "FFmsy", "B", "F" and "Catch".
        CIs: Draw the intervals.
        flim: The most that the F/Fmsy axis may show.
        cols: A colour for each run.
    """
    labels = shared_labels(named_runs(jabba).values())
    by_type = {QUANTITIES.get(column, column): column for column in _SUBPLOTS[:7]}
    columns = {name: by_type[name] for name in checks.chosen("type", type, list(by_type))}
    table = status_draws(jabba, list(columns.values()))
    table = table[table["run"].isin(projected(table, ())["run"].unique())]
    ribbons = Ribbons(table, list(columns.values()), cols, CIs, flim)
    panels = {name: partial(ribbons.draw, x, axis_label(x, labels)) for name, x in columns.items()}
    names = strategy_names(table, labels)
    prefix = "prj" + (next(iter(panels)) if len(panels) == 1 else "")
    output.setdefault("single_plots", len(panels) > 1)
    label, ncols = labels.file_label(list(names)), 3 if len(panels) == 3 else None
    sheet = Sheet(
        prefix, label, panels, ribbons.key(names), ncols=ncols, panel_file="prj{panel}_{label}"
    )
    return sheet.render(output)


def _columns(table: pd.DataFrame, subplots: SeriesChoice) -> list[str]:
    present = [x for x in _SUBPLOTS[:7] if x in table and table[x].notna().any()]
    wanted = (present[:6] or ["stock"]) if subplots is None else subplots
    columns = checks.chosen("subplots", wanted, _SUBPLOTS)
    for column in set(columns) - {*present, "BBfrac"}:
        raise MissingResultError(f"There are no draws of {column!r} to plot.")
    return columns


def strategy_names(table: pd.DataFrame, labels: subjects.Labels) -> dict[str, str]:
    """Each run's name for display. One that is named after a TAC shows it in full."""
    names = {str(run): subjects.shown(run) for run in table["run"].unique()}
    if "Catch" in table and (table["type"] == "prj").any():
        unit = style.literal(labels.catch_metric.strip("()[] "))
        for run, catch in constant_catches(table).dropna().items():
            if re.fullmatch(r"C[\d.]+", run):
                names[run] = f"{catch:,.12g} {unit}".strip()
    return names


@dataclass(frozen=True, eq=False)
class Ribbons:
    """The runs of a table, ready to draw. The fields are arguments of ``jbplot_ensemble``."""

    table: pd.DataFrame
    #: The table's columns that will be drawn.
    columns: Sequence[str]
    cols: Colours
    intervals: bool
    fmax: float
    quantiles: Sequence[float] = (0.025, 0.975)
    xlim: Sequence[float] | None = None
    reflines: bool = True
    lty: checks.Numbers | checks.Choice | None = None
    lwd: checks.Numbers | None = None
    shadealpha: float | None = None
    bref_col: Colours = None

    def draw(self, column: str, ylabel: str, ax: Axes) -> None:
        """Draw every run's median and interval of one column."""
        first, last = marks.year_window(self.xlim, self.table["year"])
        summaries = {
            run: summary[column].loc[first:last] for run, summary in self._summaries.items()
        }
        for run, summary in summaries.items():
            self._draw_run(ax, run, summary)
        marks.year_axes(ax, ylabel, (first, last))
        self._draw_shared_start(ax, [summaries[run].iloc[:, 0] for run in self._forecasts], first)
        if checks.flag("reflines", self.reflines) and column in _RATIOS:
            marks.reference_line(ax, 1)
            if column == "BBfrac" and self.bref_col is not None:
                ax.lines[-1].set_color(style.colours(self.bref_col, 1)[0])
        if column == "Bdev":
            marks.about_zero(ax, 0.1)
        else:
            marks.from_zero(ax, self._cap(column))

    def key(self, names: dict[str, str]) -> list[Artist]:
        """The legend's entries. There are none for a single fitted run."""
        if len(names) == 1 and not self._forecasts:
            return []
        return [marks.line_key(names[run], **look) for run, look in self._looks.items()]

    @cached_property
    def _summaries(self) -> dict[str, pd.DataFrame]:
        levels = [0.5, *checks.interval("quantiles", self.quantiles, at_least=0, at_most=1)]
        return quantiles_by_year(self.table, self.columns, levels)

    @cached_property
    def _future(self) -> pd.DataFrame:
        needed = self.table.columns.intersection(["run", "year", "H", "harvest"])
        return self.table.loc[self.table["type"] == "prj", needed]

    @cached_property
    def _forecasts(self) -> list[str]:
        return [str(run) for run in self._future["run"].unique()]

    @cached_property
    def _looks(self) -> dict[str, Look]:
        runs = [str(run) for run in self.table["run"].unique()]
        fitted = [run for run in runs if run not in self._forecasts]
        colours: list[ColorType] = (
            [style.INK] if len(fitted) == 1 else style.colours(None, len(fitted))
        )
        colours += style.ordered_colours(None, len(self._forecasts))
        by_run = dict(zip(fitted + self._forecasts, colours, strict=True))
        if self.cols is not None:
            by_run = dict(zip(runs, style.colours(self.cols, len(runs)), strict=True))
        dashes = {run: style.own_dashes(i) for i, run in enumerate(fitted)}
        return {
            run: {"color": by_run[run], "linestyle": dashes.get(run, "-"), "linewidth": 1.4} | own
            for run, own in zip(runs, marks.line_looks(self.lty, self.lwd, len(runs)), strict=True)
        }

    def _draw_run(self, ax: Axes, run: str, summary: pd.DataFrame) -> None:
        years, look = summary.index, self._looks[run]
        median, low, high = summary.to_numpy().T
        ahead = len(self._forecasts)
        alike = ahead if run in self._forecasts else len(self._looks) - ahead
        if checks.flag("The choice to plot intervals", self.intervals):
            colour = look["color"] if alike <= _MOST_COLOURED_BANDS else style.MUTED
            if len(years) == 1:
                marks.whiskers(ax, years, low, high, look["color"])
            elif 1 < alike <= _MOST_COLOURED_BANDS:
                marks.outlined_band(ax, years, low, high, look, self._opacity(alike))
            else:
                marks.band(ax, years, low, high, colour, self._opacity(alike))
        ax.plot(years, median, marker="o" if len(years) == 1 else "", **look)

    def _opacity(self, bands: int) -> float:
        if self.shadealpha is None:
            return max(0.01, min(0.2, 0.3 / bands))
        return checks.number("shadealpha", self.shadealpha, at_least=0, at_most=1)

    def _draw_shared_start(self, ax: Axes, medians: list[pd.Series], first: float) -> None:
        """Mark where the data end, and draw in black the years in which no forecast differs."""
        if medians and (last_fitted := self._future["year"].min() - 1) > first:
            ax.axvline(last_fitted, color=style.MUTED, linewidth=0.7, linestyle=":")
        if len(medians) > 1:
            same = (
                (runs := pd.concat(medians, axis=1))
                .eq(runs.iloc[:, 0], axis=0)
                .all(axis=1)
                .cummin()
            )
            ax.plot(medians[0].reindex(same.index[same]), color=style.INK, linewidth=1.5)

    def _cap(self, column: str) -> float:
        """The upper limit of a column's axis. Only F has one, as it soars where draws collapse."""
        fmax = checks.number("The limit on F/Fmsy", self.fmax, above=0)
        if not self._forecasts or column not in ("H", "harvest") or "harvest" not in self._future:
            return np.inf
        cap = fmax * (self._future[column] / self._future["harvest"]).median()
        return cap if cap > 0 else np.inf


@plot
def jbplot_Crisk(
    prjc: Runs,
    subplots: SeriesChoice = 2,
    bfrac: float = 0.5,
    bref: checks.Choice = "bmsy",
    years: checks.Numbers | None = None,
    ylabs: checks.Choice | None = None,
    xlab: str | None = None,
    col: Colours = None,
    filenameprefix: str = "",
    *,
    riskout: bool = False,
    ylab_bref: str | None = None,
    lty: checks.Numbers | checks.Choice | None = None,
    lwd: checks.Numbers | None = None,
    xlim: Sequence[float] | None = None,
    legendlabels: checks.Choice | None = None,
    **output: Unpack[Output],
) -> Figure | pd.DataFrame:
    """Risk against catch, with a line for each forecast year. ``forecast_risks`` has the numbers.

    Args:
        prjc: The result of ``fw_jabba``, or a fit that was built with ``projection=True``.
        subplots: One or more of 1 (B < Bmsy), 2 (F > Fmsy) and 3 (B below the limit).
        bfrac: The biomass limit, as a fraction of ``bref``.
        bref: "bmsy" or "b0".
        years: The years to show. The default is those in which the runs' catches differ.
        ylabs: A y label for each panel.
        xlab: The x label.
        col: A colour for each year.
        filenameprefix: Text to put before the file's name.
        riskout: Return the table of risks in place of the figure.
        ylab_bref: The y label of the biomass limit's panel.
        lty: R's line types, by number or name.
        lwd: Line widths.
        xlim: The least and greatest catch to show.
        legendlabels: A name for each year.
    """
    labels = shared_labels(named_runs(prjc).values())
    bref = checks.first_choice("bref", bref, ("bmsy", "b0"))
    risks = forecast_risks(prjc, bfrac, bref, years)
    by_year = {year: rows.sort_values("Catch") for year, rows in risks.groupby("year")}
    if years is None:
        differing = {
            y: x for y, x in by_year.items() if np.ptp(x["Catch"]) > 1e-9 * x["Catch"].max()
        }
        by_year = differing or by_year
    n = len(by_year)
    looks: list[Look] = [
        {"color": colour, "marker": "o", "markersize": 3, "linewidth": 1.2} | own
        for colour, own in zip(
            style.ordered_colours(col, n), marks.line_looks(lty, lwd, n), strict=True
        )
    ]
    F, (Bref, Fref) = subjects.harvest_symbol(labels), subjects.references(labels)
    events = (f"B < {Bref}", f"{F} > {Fref}", f"B < {subjects.limit_name(bfrac, bref, labels)}")
    ylabels = {name: f"Risk of {math(event)}" for name, event in zip(_RISKS, events, strict=True)}
    ylabels["riskBfrac"] = ylab_bref or ylabels["riskBfrac"]
    ylabels = {name: ylabels[name] for name in checks.chosen("subplots", subplots, _RISKS)}

    def draw(name: str, ylabel: str, ax: Axes) -> None:
        for rows, look in zip(by_year.values(), looks, strict=True):
            ax.plot(rows["Catch"].to_numpy(), rows[name].to_numpy(), **look)
        ax.set_ylim(-0.02, 1.02)
        if xlim is not None:
            ax.set_xlim(checks.interval("xlim", xlim))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        marks.plain_numbers(ax.xaxis, 4)
        style.label(ax, xlab or subjects.axis_label("Catch", labels), ylabel)

    panels = {x: partial(draw, x, y) for x, y in subjects.own_labels(ylabs, ylabels).items()}
    names = subjects.own_names(legendlabels, {str(year): str(year) for year in by_year})
    key = [marks.line_key(name, **look) for name, look in zip(names.values(), looks, strict=True)]
    prefix = safe_name(filenameprefix + "Risk" + "".join(x.removeprefix("risk") for x in panels))
    label = labels.file_label(list(risks.index.unique("run")))
    figure = Sheet(prefix, label, panels, key, ncols=3).render(output)
    return risks.reset_index() if checks.flag("riskout", riskout) else figure


@plot
def jbplot_matrices(
    forecast: Runs,
    type: checks.Choice = ("harvest", "stock", "green"),
    years: checks.Numbers | None = None,
    **output: Unpack[Output],
) -> Figure:
    """The Kobe II strategy matrices, in percent. ``kobe_matrices`` has the numbers.

    Percentages are rounded down, so that a cell reads 60 only if it reaches 60%.

    Args:
        forecast: The result of ``fw_jabba``, or a fit that was built with ``projection=True``.
        type: One or more of "harvest" (F <= Fmsy), "stock" (B >= Bmsy) and "green" (both).
        years: The forecast years to show; all by default.
    """
    labels = shared_labels(named_runs(forecast).values())
    table = projected(forecast, ("stock", "harvest"), ("Catch", "shortfall"))
    matrices, names = kobe_matrices(table, years), strategy_names(table, labels)
    F, (Bref, Fref) = subjects.harvest_symbol(labels), subjects.references(labels)
    events = {"harvest": math(rf"{F} \leq {Fref}"), "stock": math(rf"B \geq {Bref}")}
    events["green"] = " and ".join(events.values())
    panels = {
        name: partial(_draw_matrix, matrices[name].rename(index=names), events[name])
        for name in checks.chosen("type", type, list(events))
    }
    rows, columns = matrices["green"].shape
    size = (max(4.5, 1.6 + 0.42 * columns), 0.9 + 0.22 * rows)
    prefix = "KobeII" + (next(iter(panels)) if len(panels) == 1 else "")
    return Sheet(prefix, labels.file_label(list(names)), panels, size=size, ncols=1).render(output)


def _draw_matrix(matrix: pd.DataFrame, event: str, ax: Axes) -> None:
    percent = np.floor(100 * matrix.to_numpy() + 1e-9)
    norm = BoundaryNorm([round(100 * edge) for edge in _CLASSES] + [101], len(_CLASSES))
    colours = ListedColormap(list(_CLASSES.values()))
    ax.pcolormesh(percent, cmap=colours, norm=norm, edgecolors="white", linewidth=0.8)
    for row, column in np.argwhere(np.isfinite(percent)):
        text = f"{percent[row, column]:.0f}"
        ax.text(
            column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8, in_layout=False
        )
    ax.set_xticks(np.arange(matrix.shape[1]) + 0.5, map(str, matrix.columns))
    ax.set_yticks(np.arange(len(matrix)) + 0.5, matrix.index)
    ax.set_ylim(len(matrix), 0)
    ax.tick_params(length=0, labelsize=8)
    ax.spines[:].set_visible(False)
    style.label(ax, "Year", "", f"Probability (%) of {event}")
