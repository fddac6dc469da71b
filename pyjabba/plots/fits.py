"""Plots of each index and auxiliary series against its fitted values."""

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba import checks
from pyjabba.diagnostics.arguments import SeriesChoice, require_fit
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Painters, Sheet
from pyjabba.plots.data import observations
from pyjabba.plots.options import Output
from pyjabba.plots.subjects import shown
from pyjabba.results.fit import JabbaFit

_HIDDEN = marks.point(markerfacecolor=style.colour(1))


@plot
def jbplot_cpuefits(
    jabba: JabbaFit, index: SeriesChoice = None, plotCIs: bool = True, **output: Unpack[Output]
) -> Figure:
    """Each series with its fit, the fit's 95% interval and the 95% predictive interval.

    Args:
        jabba: A fit.
        index: The series to show, by name or by position from 1; by default all.
        plotCIs: Draw the 95% intervals of the observations' input errors.
    """
    fit = require_fit(jabba)
    names = subjects.series_names(fit.input, index)

    def draw(name: str, ax: Axes) -> None:
        expected, predicted = (x.sel(name=name).to_pandas() for x in (fit.cpue_hat, fit.cpue_ppd))
        _draw_observations(ax, fit, observations(fit.input, name), plotCIs)
        ax.fill_between(fit.yr, expected["lci"], expected["uci"], color=marks.DARK_BAND, lw=0)
        ax.plot(fit.yr, expected["mu"], color=style.INK, linewidth=1.3)
        cap = 3 * ax.dataLim.ymax  # a vague variance would flatten everything else
        high = np.minimum(predicted["uci"], 2 * cap)
        ax.fill_between(fit.yr, predicted["lci"], high, color=style.BAND, lw=0, zorder=0)
        marks.year_axes(ax, measure(fit, name), fit.yr, pad=0.8)
        marks.from_zero(ax, cap)
        marks.heading(ax, shown(name))

    key = [
        *_key(fit, style.INK),
        marks.patch_key("95% interval of the fit", marks.DARK_BAND),
        marks.patch_key("95% predictive interval", style.BAND),
    ]
    panels = {name: partial(draw, name) for name in names}
    return _sheet("Fits", fit, panels, key).render(output)


@plot
def jbplot_logfits(
    jabba: JabbaFit, index: SeriesChoice = None, plotCIs: bool = True, **output: Unpack[Output]
) -> Figure:
    """Each series with its fit on the log scale, relative to the mean fitted value.

    Args:
        jabba: A fit.
        index: The series to show, by name or by position from 1; by default all.
        plotCIs: Draw the 95% intervals of the observations' input errors.
    """
    fit = require_fit(jabba)
    names = subjects.series_names(fit.input, index)

    def draw(name: str, ax: Axes) -> None:
        expected = fit.cpue_hat.sel(name=name, stat="mu").to_pandas()
        seen = np.log(observations(fit.input, name) / expected.mean())
        relative = (expected / expected.mean()).loc[seen.index[0] : seen.index[-1]]
        line = np.log(relative.where(relative > 0))
        ax.plot(line, color=style.colour(0), marker="_" if len(line) == 1 else "")
        _draw_observations(ax, fit, seen, plotCIs)
        marks.year_axes(ax, f"log {measure(fit, name).lower()}", seen.index, pad=0.8)
        marks.heading(ax, shown(name))

    panels = {name: partial(draw, name) for name in names}
    return _sheet("logFits", fit, panels, _key(fit, style.colour(0))).render(output)


def measure(fit: JabbaFit, name: str) -> str:
    """What a series is, for its axis."""
    is_index = any(series.name == name and series.kind == "index" for series in fit.model.series)
    auxiliary = fit.model.auxiliary
    return "Index" if is_index or auxiliary is None else f"Auxiliary ({auxiliary.quantity})"


def _draw_observations(ax: Axes, fit: JabbaFit, seen: pd.DataFrame, intervals: bool) -> None:
    if checks.flag("plotCIs", intervals):
        ax.vlines(seen.index, seen["lci"], seen["uci"], color=style.INK, linewidth=0.6, zorder=3)
    hidden = seen.index > fit.yr[-1] - fit.input.peels
    ax.plot(seen["obs"][~hidden], zorder=4, **marks.POINT)
    if hidden.any():
        ax.plot(seen["obs"][hidden], zorder=4, **_HIDDEN)


def _key(fit: JabbaFit, colour: str) -> list[Artist]:
    hidden = [marks.line_key("Not fitted", **_HIDDEN)] if fit.input.peels else []
    return [marks.line_key("Observed", **marks.POINT), *hidden, marks.line_key("Fit", color=colour)]


def _sheet(prefix: str, fit: JabbaFit, panels: Painters, key: list[Artist]) -> Sheet:
    label = fit.labels.file_label()
    return Sheet(prefix, label, panels, key, panel_file="{prefix}{label}_{panel}")
