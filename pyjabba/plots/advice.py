"""Plots of what forecasts imply: risk against catch, and the Kobe II strategy matrices."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pyjabba import checks
from pyjabba.diagnostics.arguments import SeriesChoice
from pyjabba.files import safe_name
from pyjabba.plots import marks, palettes, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.options import Output
from pyjabba.plots.palettes import Colours
from pyjabba.plots.ribbons import strategy_names
from pyjabba.plots.style import Look
from pyjabba.plots.subjects import math
from pyjabba.projections import draws
from pyjabba.projections.draws import Runs
from pyjabba.projections.kobe import forecast_risks, kobe_matrices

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
    labels = draws.shared_labels(draws.named_runs(prjc).values())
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
            palettes.ordered_colours(col, n), marks.line_looks(lty, lwd, n), strict=True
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
    labels = draws.shared_labels(draws.named_runs(forecast).values())
    table = draws.projected(forecast, ("stock", "harvest"), ("Catch", "shortfall"))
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
