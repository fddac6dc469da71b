"""Plots of tables of draws through time: ensembles, comparisons and forecasts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba import checks
from pyjabba.errors import MissingResultError
from pyjabba.files import safe_name
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.canvas import Output, Sheet, plot
from pyjabba.plots.subjects import QUANTITIES, axis_label, file_label
from pyjabba.projections import draws
from pyjabba.projections.kobe import constant_catches
from pyjabba.projections.reference_points import limit_ratio

_SUBPLOTS = ("stock", "harvest", "B", "H", "Bdev", "Catch", "BB0", "BBfrac")
_LEVELS = {"stock": 1, "harvest": 1, "BBfrac": 1}


@plot
def jbplot_ensemble(
    kb: Any,
    subplots: Any = None,
    joint: bool = False,
    plotCIs: bool = True,
    quantiles: Any = (0.025, 0.975),
    bfrac: float = 0.5,
    bref: str = "bmsy",
    reflines: bool = True,
    ylabs: Any = None,
    col: Any = None,
    xlim: Any = None,
    legendlabels: Any = None,
    filenameprefix: str = "",
    run: str = "Joint",
    fmax: float = 5,
    **output: Unpack[Output],
) -> Figure:
    """Medians and intervals through time, for each run or pooled, with any forecasts.

    Args:
        kb: A fit, a forecast, a table like ``fit.kbtrj``, or a list or dict of them. Runs may
            cover different years, lack columns, or have a single draw.
        subplots: The panels, by name or number: 1 stock, 2 harvest, 3 B, 4 H, 5 Bdev, 6 Catch,
            7 BB0 and 8 BBfrac. The default is those of the first six that there are draws of.
        joint: Pool all runs into one.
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
    """
    labels = draws.shared_labels(draws.named_runs(kb).values())
    table = (
        draws.joint_draws(kb, (), run) if checks.flag("joint", joint) else draws.status_draws(kb)
    )
    columns = _columns(table, subplots)
    if "BBfrac" in columns:
        table = table.assign(BBfrac=limit_ratio(table, bfrac, bref))
    ylabels = {
        x: subjects.math(f"B/({limit_name(bfrac, bref)})")
        if x == "BBfrac"
        else axis_label(x, labels)
        for x in columns
    }
    ribbons = _Ribbons.of(table, columns, quantiles, col, plotCIs, xlim, fmax, reflines)
    names = strategy_names(table, labels)
    if legendlabels is not None:
        names = dict(zip(names, map(subjects.shown, _one_each(legendlabels, names)), strict=True))
    panels = {
        x: partial(ribbons.draw, x, y) for x, y in subjects.own_labels(ylabs, ylabels).items()
    }
    prefix = safe_name(filenameprefix + ("ModelJoint" if joint else "ModelComp"))
    return Sheet(prefix, file_label(labels, list(names)), panels, ribbons.key(names)).render(output)


@plot
def jbplot_prj(
    jabba: Any,
    type: Any = ("BB0", "BBmsy", "FFmsy"),
    CIs: bool = True,
    flim: float = 6,
    cols: Any = None,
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
    labels = draws.shared_labels(draws.named_runs(jabba).values())
    by_type = {QUANTITIES.get(column, column): column for column in _SUBPLOTS[:7]}
    columns = {name: by_type[name] for name in subjects.chosen("type", type, list(by_type))}
    table = draws.status_draws(jabba, list(columns.values()))
    table = table[table["run"].isin(draws.projected(table, ())["run"].unique())]
    ribbons = _Ribbons.of(
        table, list(columns.values()), (0.025, 0.975), cols, CIs, None, flim, True
    )
    panels = {name: partial(ribbons.draw, x, axis_label(x, labels)) for name, x in columns.items()}
    names = strategy_names(table, labels)
    prefix = "prj" + (next(iter(panels)) if len(panels) == 1 else "")
    output.setdefault("single_plots", len(panels) > 1)
    label, ncols = file_label(labels, list(names)), 3 if len(panels) == 3 else None
    sheet = Sheet(
        prefix, label, panels, ribbons.key(names), ncols=ncols, panel_file="prj{panel}_{label}"
    )
    return sheet.render(output)


def limit_name(bfrac: float, bref: str) -> str:
    """A biomass limit in Matplotlib's mathematics."""
    return rf"{bfrac:g}\,B_{{{'MSY' if bref == 'bmsy' else 0}}}"


def strategy_names(table: pd.DataFrame, labels: Mapping[str, Any]) -> dict[str, str]:
    """Each run's name for display. One that is named after a TAC shows it in full."""
    names = {str(run): subjects.shown(run) for run in table["run"].unique()}
    if "Catch" in table and (table["type"] == "prj").any():
        for run, catch in constant_catches(table).dropna().items():
            if re.fullmatch(r"C[\d.]+", run):
                names[run] = subjects.with_unit(f"{catch:,.9g}", labels)
    return names


def ordered_colours(cols: Any, n: int) -> list[Any]:
    """Colours from dark to light, for things that have an order, such as TACs."""
    if cols is not None:
        return marks.colours(cols, n)
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0.12, 0.9, n))]


def _one_each(given: Any, names: Mapping[str, str]) -> list[Any]:
    items = checks.sequence(given)
    checks.integer(
        "The number of legendlabels", len(items), at_least=len(names), at_most=len(names)
    )
    return items


def _columns(table: pd.DataFrame, subplots: Any) -> list[str]:
    present = [x for x in _SUBPLOTS[:7] if x in table and table[x].notna().any()]
    wanted = (present[:6] or ["stock"]) if subplots is None else subplots
    columns = subjects.chosen("subplots", wanted, _SUBPLOTS)
    for column in set(columns) - {*present, "BBfrac"}:
        raise MissingResultError(f"There are no draws of {column!r} to plot.")
    return columns


@dataclass(frozen=True, eq=False)
class _Ribbons:
    """Each run's quantiles by year, and how to draw them."""

    summaries: dict[str, pd.DataFrame]
    looks: dict[str, dict[str, Any]]
    #: The opacity of each run's interval.
    alphas: dict[str, float]
    window: tuple[float, float]
    #: The last fitted year, if forecasts follow it.
    present: int | None
    #: The most that an axis may show, by column.
    caps: dict[str, float]
    reflines: bool

    @classmethod
    def of(
        cls, table: pd.DataFrame, columns: list[str], quantiles: Any, cols: Any, intervals: Any,
        xlim: Any, fmax: Any, reflines: Any,
    ) -> "_Ribbons":  # fmt: skip
        levels = [0.5, *checks.interval("quantiles", quantiles, at_least=0, at_most=1)]
        fmax = checks.number("The limit on F/Fmsy", fmax, above=0)
        window = marks.year_window(xlim, table["year"])
        summaries = {
            run: summary.loc[window[0] : window[1]]
            for run, summary in draws.quantiles_by_year(table, columns, levels).items()
        }
        future = table.loc[
            table["type"] == "prj", table.columns.intersection(["run", "year", "H", "harvest"])
        ]
        forecasts = [str(run) for run in future["run"].unique()]
        looks, alphas = _looks(list(summaries), forecasts, cols)
        if not checks.flag("plotCIs", intervals):
            alphas = {}
        present = int(future["year"].min()) - 1 if forecasts else None
        caps = {"harvest": fmax} if forecasts else {}
        if forecasts and {"H", "harvest"} <= set(future) and "H" in columns:
            caps["H"] = fmax * (future["H"] / future["harvest"]).median()
        return cls(
            summaries, looks, alphas, window, present, caps, checks.flag("reflines", reflines)
        )

    def draw(self, column: str, ylabel: str, ax: Axes) -> None:
        for run, summary in self.summaries.items():
            years, look = summary.index, self.looks[run]
            median, low, high = summary[column].to_numpy().T
            if run in self.alphas and len(years) == 1:
                marks.whiskers(ax, years, low, high, look["color"])
            elif run in self.alphas:
                marks.band(ax, years, low, high, look["color"], self.alphas[run])
            ax.plot(years, median, marker="o" if len(years) == 1 else "", **look)
        marks.year_axes(ax, ylabel, self.window)
        if self.present is not None and self.present > self.window[0]:
            ax.axvline(self.present, color=style.MUTED, linewidth=0.7, linestyle=":")
        if self.reflines and column in _LEVELS:
            marks.reference_line(ax, _LEVELS[column])
        if column == "Bdev":
            marks.about_zero(ax, 0.1)
        else:
            marks.from_zero(ax, np.nan_to_num(self.caps.get(column, np.inf), nan=np.inf))

    def key(self, names: dict[str, str]) -> list[Any]:
        if len(names) == 1 and self.present is None:
            return []
        return [marks.line_key(names[run], **look) for run, look in self.looks.items()]


def _looks(runs: list[str], forecasts: list[str], cols: Any) -> tuple[dict[str, Any], Any]:
    fitted = [run for run in runs if run not in forecasts]
    if cols is None:
        own = [style.INK] if len(fitted) == 1 else marks.colours(None, len(fitted))
        colours = dict(
            zip(fitted + forecasts, own + ordered_colours(None, len(forecasts)), strict=True)
        )
    else:
        colours = dict(zip(runs, marks.colours(cols, len(runs)), strict=True))
    dashes = {run: style.dashes(i) for i, run in enumerate(fitted)}
    looks = {
        run: {"color": colours[run], "linestyle": dashes.get(run, "-"), "linewidth": 1.4}
        for run in runs
    }
    return looks, {
        run: min(0.2, 0.6 / len(group)) for group in (fitted, forecasts) for run in group
    }
